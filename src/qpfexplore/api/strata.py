"""The public functions that grow a tree of strata, look into one stratum, and ask what bought a design's gain."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Unpack

import xarray as xr

from qpfexplore.api.settings import TrainingSettings
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.messages import InputError, Progress, tell
from qpfexplore.methods.base import check_level
from qpfexplore.methods.registry import MethodLike, resolve_method
from qpfexplore.methods.runs.experiment import make_experiment
from qpfexplore.methods.trees.search import TreeSearch, user_variable_reminder
from qpfexplore.methods.trees.splits import MOST_STRATA
from qpfexplore.methods.trees.strata_tree import StrataTree
from qpfexplore.notebook import shows_progress
from qpfexplore.verification.comparison.gain_steps import gain_steps_dataset
from qpfexplore.verification.diagnostics.stratum_cases import stratum_dataset
from qpfexplore.verification.selection import EVERYTHING, Selection
from qpfexplore.verification.uncertainty.intervals import GUARDED, UncertaintyLike


@shows_progress("Growing the tree")
@with_shared_docs
def grow_strata(
    cases: xr.Dataset,
    *,
    max_strata: int = 12,
    predictors: str | Sequence[str] | None = None,
    name: str = "tree",
    lines: str = "full",
    level: float = 0.95,
    progress: Progress | None = None,
    **settings: Unpack[TrainingSettings],
) -> StrataTree:
    """Grow a tree of strata on the training cases alone, and prune it to the splits that clearly help.

    It reads only what was observed before the scheme's first verified forecast, at all leads. Those starts are dealt
    into five folds in spells of up to 15 days, and a split is judged by how well it forecasts each fold from the
    others. Verify the tree with the same settings.

    Parameters
    ----------
    {cases}
    max_strata : int
        The most strata that it may have. It has fewer if no more clearly help, and may have just one.
    {predictors}
    name : str
        Its id in results.
    lines : {"full", "plain"}
        What each stratum's fit reads; see ``StrataTree``.
    level : float
        That of the intervals whose misses ``rules`` counts. The tree itself serves every level.
    {progress}
    {settings}

    Returns
    -------
    StrataTree
        A method, for ``verify``, ``fit`` and all the rest. Its ``rules()`` gives each stratum in words and numbers.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> cases = qx.open_sample().sel(lead=[12])
    >>> tree = qx.grow_strata(cases, max_strata=2, predictors="qpf")
    >>> tree.rules()["path"].tolist()
    ['n', 'y']
    """
    if not isinstance(max_strata, Integral) or not 1 <= max_strata <= MOST_STRATA:
        raise InputError(f"max_strata cannot be {max_strata!r}; give a whole number from 1 to {MOST_STRATA}")
    check_level(level)
    experiment = make_experiment(cases, **settings)
    search = TreeSearch(experiment, StrataTree(name, lines=lines), predictors)
    splits = search.grow(max_strata, progress)
    tree = StrataTree(name, splits=splits, lines=lines, grown_until=search.training.last_observed)
    if tree.user_variables:
        tell(user_variable_reminder(tree))
    return tree.with_measures(experiment, level)


@with_shared_docs
def stratum_cases(
    cases: xr.Dataset,
    tree: MethodLike,
    branch: int | str,
    *,
    lead: float | None = None,
    level: float = 0.95,
    **settings: Unpack[TrainingSettings],
) -> xr.Dataset:
    """The training cases of one stratum of a tree, with their held-out intervals, and where and when they occur.

    Looking at these spends nothing of the verified period.

    Parameters
    ----------
    {cases}
    tree : StrataTree
        Or the path of its file.
    branch : int or str
        A stratum's number, or any branch's path.
    {lead}
    {level}
    {settings}

    Returns
    -------
    xarray.Dataset
        Over ``case``, a fair sample of up to 1,500: ``qpf``, ``obs``, ``lower`` and ``upper`` in mm, and the ``error``
        of the square root in units of its usual size. ``share`` over space, and ``monthly_share``, say how many of
        the cases there belong to the branch. ``split_cases`` is a histogram of the predictor that divides the branch
        or, for a stratum, that made it. The attributes give the ``rule`` and the branch's held-out misses.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> tree = qx.StrataTree(splits=[("", "qpf", 5)])
    >>> qx.stratum_cases(qx.open_sample(), tree, 2, lead=12).attrs["rule"]
    'QPF of 5 mm or more'
    """
    check_level(level)
    method = resolve_method(tree)
    if not isinstance(method, StrataTree):
        raise InputError(f"{method.id} is no tree of strata; for one of HPC's regressions, see strata_at")
    experiment = make_experiment(cases, **settings)
    return stratum_dataset(experiment, method, method.path_of(branch), experiment.lead_index(lead), level)


@shows_progress("Verifying each step")
@with_shared_docs
def gain_steps(
    cases: xr.Dataset,
    design: MethodLike,
    *,
    level: float = 0.95,
    selection: Selection = EVERYTHING,
    uncertainty: UncertaintyLike = GUARDED,
    **settings: Unpack[TrainingSettings],
) -> xr.Dataset:
    """Go from Method 4 to a design one change at a time, and give each step's paired difference in interval score.

    The order matters: a change gets the credit for whatever the earlier ones left undone, and in another order it
    would get more or less.

    Parameters
    ----------
    {cases}
    design : StrataTree or Stratification
        Or the path of its file.
    {level}
    {selection}
    {uncertainty}
    {settings}

    Returns
    -------
    xarray.Dataset
        Over ``step``, of which the first is Method 4: the ``interval_score`` after it, and its ``difference`` from the
        step before, with the bounds ``low`` and ``high``, in mm. The bounds allow for the number of steps
        (Bonferroni). All the steps are scored on the same cases.

    Examples
    --------
    >>> import qpfexplore as qx
    >>> design = qx.Stratification("mine", edges=[5], units="mm", transform="sqrt")
    >>> qx.gain_steps(qx.open_sample().sel(lead=[12]), design)["step"].values.tolist()
    ['Method 4', 'transform', 'strata']
    """
    return gain_steps_dataset(make_experiment(cases, **settings), resolve_method(design), level, selection, uncertainty)
