"""Find the strata of a user's design that the cases leave empty, as edges in the wrong units do."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import category_of, mm_per
from qpfexplore.cases.tiles import Block, blocks
from qpfexplore.messages import listed
from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.strata import Design, designs_among
from qpfexplore.methods.hpc.stratification import HPC_METHODS
from qpfexplore.parallel import map_in_order

MOST_NAMED = 3


def _wet_cases_by_category(design: Design, rows: slice, block: Block) -> np.ndarray:
    history = block.read().at_starts(rows)
    wet_qpf = history.qpf[history.complete() & (history.qpf > 0)]
    edges_mm = np.multiply(design.edges, mm_per(design.units))
    return np.bincount(category_of(wet_qpf, edges_mm), minlength=edges_mm.size + 1)


def _sentence(design: Design, counts: np.ndarray, min_cases: int) -> str:
    categories = [rule.serves for rule in design.rules() if not rule.serves.zero]
    thin = np.flatnonzero(counts < min_cases)
    named = [f"{categories[index].label(design.units)} has {counts[index]}" for index in thin[:MOST_NAMED]]
    if thin.size > MOST_NAMED:
        named.append(f"{thin.size - MOST_NAMED} more are as thin")
    sentence = (
        f"{design.label} has empty or nearly empty strata, with under {min_cases} training cases at all points "
        f"together: {listed(named)}."
    )
    if thin.size >= counts.size - 1:
        sentence += " So its edges make next to no difference. Check their units."
    return sentence


def empty_strata_warnings(
    methods: Sequence[Method], cases: xr.Dataset, training_rows: Mapping[int, slice], predictor: str, min_cases: int
) -> list[str]:
    """``training_rows`` has the starts that train at each lead index. A stratum counts at its fullest lead.

    HPC's own methods are passed over: their edges are no one's slip, and their top strata are nearly always empty.
    """
    found = []
    for design in designs_among(methods):
        if design in HPC_METHODS or not design.edges:
            continue
        counts = np.zeros(len(design.edges) + 1, int)
        for lead_index, rows in training_rows.items():
            pieces = blocks(cases, lead_index, predictor=predictor)
            by_block = map_in_order(partial(_wet_cases_by_category, design, rows), pieces)
            counts = np.maximum(counts, sum(by_block))
        if counts.min() < min_cases:
            found.append(_sentence(design, counts, min_cases))
    return found
