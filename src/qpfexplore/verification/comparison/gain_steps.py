"""What bought the gain: go from Method 4 to a user's design one change at a time, and score each step."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import mm_per
from qpfexplore.messages import InputError
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.pooled_regression import PooledRegression
from qpfexplore.methods.hpc.strata import TRANSFORMS
from qpfexplore.methods.hpc.stratification import HPC_EDGES_INCHES, Stratification
from qpfexplore.methods.runs.experiment import Experiment
from qpfexplore.methods.trees.splits import NO, YES, Split, Splits
from qpfexplore.methods.trees.strata_tree import StrataTree
from qpfexplore.verification.runner import run_verification
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.uncertainty.intervals import Uncertainty, UncertaintyLike

METHOD_4 = Stratification.starting_from("m4", "Method 4")
ORDER_MATTERS = "The order matters: each step gets the credit for what the earlier ones left undone."
JUST_ABOVE_ZERO_MM = 1e-9
"""The edge that sets a QPF of exactly 0 apart, as HPC's methods do."""


class Step(NamedTuple):
    """A method that differs from the one before in one thing. Its id is the name of the step."""

    method: Method
    change: str


def _splits_at_edges(edges: Sequence[float], path: str = "") -> Splits:
    """Return a balanced tree that cuts the QPF at these ascending edges."""
    if not edges:
        return ()
    middle = len(edges) // 2
    below = _splits_at_edges(edges[:middle], path + NO)
    above = _splits_at_edges(edges[middle + 1 :], path + YES)
    return Split(path, "qpf", edges[middle]), *below, *above


def _steps_to_tree(tree: StrataTree, experiment: Experiment) -> list[Step]:
    """Return the steps to a tree. Its own strata come last, so they get only the credit that is theirs alone."""
    on_roots = METHOD_4.changed("transform", transform="sqrt")
    pooled = PooledRegression(
        "pooling", design=on_roots, min_cases=experiment.min_cases, equal_cover=experiment.equal_cover
    )
    hpc_splits = _splits_at_edges([JUST_ABOVE_ZERO_MM, *(edge * mm_per("in") for edge in HPC_EDGES_INCHES)])
    steps = [
        Step(on_roots, "regress on square roots"),
        Step(pooled, "one fit for all points"),
        Step(
            StrataTree("empirical bounds", splits=hpc_splits, lines="plain"),
            "fit the amount, and bound it by each category's held-out errors",
        ),
    ]
    if tree.lines == "full":
        fuller = StrataTree("fuller fits", splits=hpc_splits)
        steps.append(Step(fuller, "also read the ensemble mean, the rain nearby and the climate"))
    return [*steps, Step(replace(tree, id="strata"), f"the strata of {tree.label}, in place of Method 4's categories")]


def _steps_to_stratification(design: Stratification) -> list[Step]:
    """Return the steps to a stratification of the QPF, leaving out those that would change nothing."""
    transformed = METHOD_4.changed("transform", transform=design.transform)
    pooled = transformed.changed("pooling", radius_km=design.radius_km)
    steps = []
    if design.transform != METHOD_4.transform:
        steps.append(Step(transformed, f"regress on {TRANSFORMS[design.transform]}"))
    if design.radius_km:
        steps.append(Step(pooled, f"one fit for the points within {design.radius_km:g} km"))
    if design.changed("same", units="mm") != pooled.changed("same", units="mm"):
        steps.append(Step(design.changed("strata"), f"the strata of {design.label}, in place of Method 4's categories"))
    if not steps:
        raise InputError(f"{design.label} is Method 4, so there is no step between the two")
    return steps


def gain_steps_dataset(
    experiment: Experiment, design: Method, level: float, selection: Selection, uncertainty: UncertaintyLike
) -> xr.Dataset:
    """Make the result of ``qx.gain_steps``."""
    if isinstance(design, StrataTree):
        steps = _steps_to_tree(design, experiment)
    elif isinstance(design, Stratification):
        steps = _steps_to_stratification(design)
    else:
        raise InputError(f"{design.id} is no design of strata; give a StrataTree or a Stratification")
    methods = [METHOD_4, *(step.method for step in steps)]
    result = run_verification(
        experiment, methods, level, selection=selection, maps=False, distribution_scores=False, progress=None
    )
    settings = Uncertainty.of(uncertainty)
    widened = settings.for_many(len(steps))
    names = [method.id for method in methods]
    differences = [result.difference(after, before, uncertainty=widened) for before, after in itertools.pairwise(names)]
    difference, low, high = np.transpose([(np.nan, np.nan, np.nan), *differences])
    scores = result.table()
    in_mm = {"units": "mm"}
    variables = {
        "interval_score": ("step", scores["interval_score"].to_numpy(), {"long_name": "Interval score", **in_mm}),
        "difference": ("step", difference, {"long_name": "Interval score less the step before's", **in_mm}),
        "low": ("step", low, {"long_name": "Lower confidence bound of the difference", **in_mm}),
        "high": ("step", high, {"long_name": "Upper confidence bound of the difference", **in_mm}),
        "share_above": ("step", scores["share_above"].to_numpy(), {"long_name": "Share above", "units": "1"}),
        "n": ((), scores["n"].iloc[0], {"long_name": "Verified cases", "units": "1"}),
    }
    coords = {"step": names, "change": ("step", ["HPC's method as it is", *(step.change for step in steps)])}
    attrs = result.attrs | {"design": design.label, "comment": ORDER_MATTERS}
    return xr.Dataset(variables, coords, attrs | {"uncertainty": settings.kind, "confidence": settings.confidence})
