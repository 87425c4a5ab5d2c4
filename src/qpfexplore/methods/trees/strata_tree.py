"""The public ``StrataTree``, which users grow, edit, read and save."""

from __future__ import annotations

import json
from dataclasses import dataclass, field, replace
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from qpfexplore.docstrings import with_shared_docs
from qpfexplore.messages import InputError, counted
from qpfexplore.methods.base import check_level
from qpfexplore.methods.design_files import TREE_FORMAT, design_as_json, read_design
from qpfexplore.methods.runs.experiment import Experiment, make_experiment
from qpfexplore.methods.trees.held_out import MEASURES, measure_strata, training_attrs
from qpfexplore.methods.trees.method import Tree
from qpfexplore.methods.trees.search import TreeSearch
from qpfexplore.methods.trees.splits import branch_paths, split_at, without_branches_of
from qpfexplore.methods.trees.training_cases import TrainingCases
from qpfexplore.methods.trees.words import rule_in_words
from qpfexplore.sources.common.reading import errors_naming_file
from qpfexplore.sources.store.write import write_text

TEXT_SETTINGS = ("lines", "grown_until")


@dataclass(frozen=True)
class StrataTree(Tree):
    """A method that sorts cases into strata by a tree of questions. ``grow_strata`` makes one, or you can write one.

    In each stratum, the square root of the observation is regressed on the forecast, with all points pooled. The
    bounds come from that stratum's own held-out errors, so they need not be symmetric. The tree holds only the
    questions: like any method, it is fitted afresh under the training scheme that it is verified or saved with.

    Parameters
    ----------
    id : str
        Its name in results.
    splits : list of tuple
        Each is a path, a predictor, and an edge or a list of categories. The *path* names the branch to split by the
        answers that lead to it: "" is all cases, "y" those that answered yes to the first question, "yn" those of
        them that then answered no. A case answers yes if it reaches the edge (in mm for an amount), or is in one of
        the categories. The predictors are ``qpf``, ``spread``, ``ensemble_mean``, ``nearby_mean``, ``nearby_max``,
        ``nearby_wide_mean``, ``nearby_wide_max``, ``climate``, ``season``, ``cycle``, ``lat``, ``lon``, and any other
        variable of the cases.
    lines : {"full", "plain"}
        Full fits also read the ensemble mean, the rain nearby and the point's climate, and let the errors' size vary
        within a stratum. Plain ones read only the QPF and the spread.
    grown_until : str, optional
        The time of the last observation that helped to choose the splits. Verifying earlier starts gives a warning.
    label, description : str, optional
        Its name in figures (by default the id), and one sentence for the dashboard.
    measured : str, optional
        The numbers that ``rules`` gives, as JSON. ``grow_strata`` fills this in.

    Examples
    --------
    >>> tree = StrataTree("mine", splits=[("", "qpf", 5), ("y", "season", ["JJA"])])
    >>> tree.rules()["rule"].tolist()
    ['QPF under 5 mm', 'QPF of 5 mm or more, season DJF or MAM or SON', 'QPF of 5 mm or more, season JJA']
    """

    measured: str = field(default="", kw_only=True, compare=False, repr=False)

    @property
    def attrs(self) -> dict[str, Any]:
        """What the numbers in ``rules`` rest on. It is empty unless the tree is just as it was grown."""
        return json.loads(self.measured or "{}").get("attrs", {})

    def path_of(self, branch: int | str) -> str:
        """Return the path of a branch that is given by its path, or of a stratum that is given by its number."""
        if isinstance(branch, Integral) and 1 <= int(branch) <= len(self.paths):
            return self.paths[int(branch) - 1]
        if isinstance(branch, str) and branch in branch_paths(self.splits):
            return branch
        raise InputError(
            f"{self.label} has no branch {branch!r}; give a stratum's number, from 1 to {len(self.paths)}, or a path"
        )

    def _with_splits(self, splits: Any) -> StrataTree:
        return StrataTree(self.id, self.label, splits=splits, lines=self.lines, grown_until=self.grown_until)

    def renamed(self, name: str) -> StrataTree:
        """Return the same tree under another name, so that two trees can be verified together.

        Parameters
        ----------
        name : str
            Its id and label.

        Returns
        -------
        StrataTree
        """
        return replace(self, id=name, label=name)

    def divide(self, branch: int | str, predictor: str, at: Any, *, units: str = "") -> StrataTree:
        """Return a copy in which one branch is split. If it is split already, the new question replaces the old.

        Parameters
        ----------
        branch : int or str
            A stratum's number, or any branch's path.
        predictor : str
            What to split on.
        at : float or list of str
            The edge, in mm for an amount, or the categories that answer yes.
        units : str, optional
            Those of a variable of your own. They are shown in the rules, and checked against later data.

        Returns
        -------
        StrataTree
        """
        path = self.path_of(branch)
        others = [split for split in self.splits if split.path != path]
        return self._with_splits([*others, (path, predictor, at, units)])

    def merge(self, branch: int | str) -> StrataTree:
        """Return a copy in which a branch is one stratum. A stratum is merged back with the other side of its split.

        Parameters
        ----------
        branch : int or str
            A stratum's number, or any branch's path.

        Returns
        -------
        StrataTree
        """
        path = self.path_of(branch)
        if split_at(self.splits, path) is None:
            path = path[:-1]
        return self._with_splits(without_branches_of(self.splits, path))

    @with_shared_docs
    def suggest_split(
        self, cases: xr.Dataset, branch: int | str = "", *, predictors: Any = None, **settings: Any
    ) -> StrataTree:
        """Return the tree with one more split, if one clearly helps in cross-validation, and otherwise unchanged.

        Parameters
        ----------
        {cases}
        branch : int or str
            The stratum's number, or the path of the branch whose strata may be split. By default, any may be.
        {predictors}
        {settings}

        Returns
        -------
        StrataTree
        """
        search = TreeSearch(make_experiment(cases, **settings), self, predictors)
        split = search.next_split(self.path_of(branch))
        if split is None:
            return self
        grown_until = max(self.grown_until, search.training.last_observed)
        return replace(self._with_splits([*self.splits, split]), grown_until=grown_until)

    def with_measures(self, experiment: Experiment, level: float) -> StrataTree:
        """Return the same tree with each stratum's numbers on an experiment's training cases."""
        check_level(level)
        training = TrainingCases(experiment, self, range(len(experiment.leads)))
        numbers = measure_strata(self, training, level)
        measured = {
            "strata": np.where(np.isnan(numbers), np.array(None), numbers).tolist(),  # JSON has no NaN
            "attrs": training_attrs(experiment, training, level),
        }
        return replace(self, measured=json.dumps(measured, default=lambda value: np.asarray(value).tolist()))

    @with_shared_docs
    def rules(
        self, cases: xr.Dataset | None = None, *, level: float = 0.95, units: str = "mm", **settings: Any
    ) -> pd.DataFrame:
        """Return each stratum in words and numbers.

        The numbers are for the training cases of all leads, each forecast from the folds that do not hold it. For
        those of the verified cases, see ``Verification.scores(by="stratum")``.

        Parameters
        ----------
        cases : xarray.Dataset, optional
            The cases to take the numbers from. Without them, a grown tree gives the numbers that it was grown with,
            and a tree that was written or edited by hand has none.
        level : float
            That of the intervals whose misses are counted, if ``cases`` are given.
        {units}
        {settings}

        Returns
        -------
        pandas.DataFrame
            A row a stratum, numbered from 1: its ``rule``, its number of ``cases``, the ``share_below`` and
            ``share_above`` its interval, the ``mean_width`` in mm, its ``path``, and a ``summary`` in one line.
        """
        if cases is not None:
            return self.with_measures(make_experiment(cases, **settings), level).rules(units=units)
        if settings or level not in (0.95, self.attrs.get("level")):
            raise InputError("the numbers for another level or scheme need the cases; call rules(cases, ...)")
        numbers = json.loads(self.measured or "{}").get("strata", np.nan)
        table = pd.DataFrame(numbers, pd.RangeIndex(1, len(self.paths) + 1, name="stratum"), list(MEASURES), float)
        if self.measured:
            table["cases"] = table["cases"].astype(int)
        table.insert(0, "rule", [rule_in_words(self.splits, path, units) for path in self.paths])
        table["path"] = self.paths
        table["summary"] = [self._summarise(row) for _, row in table.iterrows()]
        table.attrs = self.attrs
        return table

    def _summarise(self, row: pd.Series) -> str:
        """Write a row of the rules in one line, as in "QPF of 5 mm or more: 1,240 cases, 2.7% above"."""
        if not self.measured:
            return row["rule"]
        summary = f"{row['rule']}: {counted(row['cases'], 'case')}"
        if np.isfinite(row["share_above"]):
            summary += f", {row['share_above']:.1%} above"
        if self.attrs.get("synthetic"):
            summary += " (synthetic)"
        return summary

    def settings(self) -> dict[str, Any]:
        """Return the settings that differ from the defaults, in a form that JSON can hold. The splits always do."""
        settings: dict[str, Any] = {"splits": [split.as_list() for split in self.splits]}
        for name in TEXT_SETTINGS:
            if getattr(self, name) != getattr(Tree, name):
                settings[name] = getattr(self, name)
        return settings

    def as_json(self) -> str:
        """Return the text of the tree's file."""
        settings = self.settings()
        if self.measured:
            settings["measured"] = json.loads(self.measured)
        return design_as_json(TREE_FORMAT, self.id, settings)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the tree as versioned JSON.

        Parameters
        ----------
        path : path
            A name that ends in ``.json`` can stand for the method, as in ``--methods m4,tree.json``.
        """
        write_text(self.as_json() + "\n", path)

    @staticmethod
    def load(path: str | PathLike[str]) -> StrataTree:
        """Read a tree that ``save``, ``qpfexplore grow`` or the Strata tab wrote.

        Parameters
        ----------
        path : path
            Its file.

        Returns
        -------
        StrataTree
        """
        with errors_naming_file(path):
            stored = read_design(path)
            if stored.version != TREE_FORMAT:
                raise InputError("this is a stratification of the QPF, and no tree; read it with Stratification.load")
            measured = stored.settings.pop("measured", None)
            tree = tree_from_settings(stored.name, stored.settings)
            if measured is None:
                return tree
            if not isinstance(measured, dict) or np.shape(measured.get("strata", [])) != (
                len(tree.paths),
                len(MEASURES),
            ):
                raise InputError("its numbers are not those of its strata; if you edited the splits, delete 'measured'")
            return replace(tree, measured=json.dumps(measured))


def tree_from_settings(name: object, settings: dict[str, Any]) -> StrataTree:
    """Make a tree from settings that were read from a file or a link, after checking their names and types."""
    for key, value in settings.items():
        if key != "splits" and not (key in TEXT_SETTINGS and isinstance(value, str)):
            raise InputError(f"{key}={value!r} is no setting of a tree; it has splits, {' and '.join(TEXT_SETTINGS)}")
    return StrataTree(str(name), **settings)
