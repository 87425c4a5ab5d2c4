"""HPC's methods as data: which cases train the regression that serves each range of QPF."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from qpfexplore.cases.amounts import MEASURABLE, ON_EDGE, format_amount, mm_per
from qpfexplore.messages import InputError

MAX_EDGES = 40


@dataclass(frozen=True)
class Stratum:
    """The cases with ``low <= QPF < high`` (mm); those with QPF = 0 only if ``zero``."""

    low: float
    high: float
    zero: bool = False
    log: bool = False

    def holds(self, qpf: np.ndarray) -> np.ndarray:
        qpf = np.asarray(qpf, float)
        return np.where(qpf == 0, self.zero, (qpf >= self.low * ON_EDGE) & (qpf < self.high * ON_EDGE))

    def untransformed(self) -> Stratum:
        return replace(self, log=False)

    def label(self, units: str = "in") -> str:
        low, high = format_amount(self.low, units), format_amount(self.high, units)
        if self.high == 0:
            text = "QPF = 0"
        elif math.isinf(self.high):
            text = "all QPF" if self.zero else f"QPF ≥ {low} {units}" if self.low else "QPF > 0"
        else:
            text = f"{low} {'≤' if self.zero or self.low else '<'} QPF < {high} {units}"
        return text + (", logarithms" if self.log else "")


ZERO = Stratum(0, 0, zero=True)
DRY = Stratum(0, MEASURABLE, zero=True)
ALL = Stratum(0, math.inf, zero=True)


@dataclass(frozen=True)
class Rule:
    """Forecasts in ``serves`` get the fit on the first stratum of ``chain`` that has enough cases."""

    serves: Stratum
    chain: tuple[Stratum, ...]
    cap: float = math.inf
    """The hybrid's E: the fit on all cases takes over where MSE > (E / t)^2."""


@dataclass(frozen=True)
class Stratification:
    """A regression of absolute error on spread, fitted apart for ranges of QPF.

    A QPF of 0 always gets the dry fit. HPC's Methods 1 to 4 are such stratifications (Im, Brill and Danaher 2006).

    Parameters
    ----------
    id : str
        Its name in results.
    edges : sequence of float
        They cut the wet amounts into categories.
    units : {"in", "mm"}
        Those of the edges.
    cumulative : bool
        Train a category on all wet cases below its upper edge, and not on its own cases alone.
    log : bool
        Regress ln(AE + c) on ln(spread + c), with c = 0.01 inch.
    label, description : str, optional
        Its name in figures (by default the id), and one sentence for the dashboard.

    Examples
    --------
    >>> Stratification("mine", edges=[2, 10], units="mm", cumulative=False, log=True).label
    'mine'
    """

    id: str
    _: KW_ONLY
    edges: Sequence[float] = ()
    units: str = "in"
    cumulative: bool = True
    log: bool = False
    label: str = ""
    description: str = ""

    def __post_init__(self) -> None:
        if not self.id.strip():
            raise InputError("a stratification needs a name")
        try:
            edges = tuple(float(edge) for edge in self.edges if edge != math.inf)
        except (TypeError, ValueError):
            raise InputError(f"edges {self.edges!r} are not a list of numbers, such as [0.1, 0.5, 1]") from None
        if len(edges) > MAX_EDGES or not all(a < b < math.inf for a, b in itertools.pairwise((0, *edges))):
            raise InputError(f"edges {list(edges)} must be above 0, ascending and at most {MAX_EDGES} in number")
        mm_per(self.units)
        object.__setattr__(self, "edges", edges)
        object.__setattr__(self, "label", self.label or self.id)
        object.__setattr__(self, "description", self.description or self._summary())

    def _summary(self) -> str:
        edges = ", ".join(f"{edge:g}" for edge in self.edges)
        strata = f"{'Cumulative' if self.cumulative else 'Disjoint'} strata with edges {edges} {self.units}"
        return (strata if edges else "One wet stratum") + (", on logarithms." if self.log else ".")

    def rules(self) -> list[Rule]:
        bounds = [0, *(edge * mm_per(self.units) for edge in self.edges), math.inf]
        wet = [self._wet_rule(Stratum(low, high)) for low, high in itertools.pairwise(bounds)]
        return [Rule(ZERO, (DRY, ALL)), *wet]

    def _wet_rule(self, category: Stratum) -> Rule:
        own = Stratum(0 if self.cumulative else category.low, category.high, log=self.log)
        return Rule(category, tuple(dict.fromkeys([own, Stratum(0, math.inf, log=self.log), ALL])))


class DryAndAll(Stratification):
    """Method 0: wet forecasts are trained on the dry cases too."""

    def _wet_rule(self, category: Stratum) -> Rule:
        return Rule(category, (ALL,))


class Hybrid(Stratification):
    """HPC's Upgrade 1: Method 0's fit replaces one whose scatter is larger than the category's amounts."""

    def _wet_rule(self, category: Stratum) -> Rule:
        return Rule(category, super()._wet_rule(category).chain, cap=category.high)


HPC_EDGES = (0.10, 0.25, 0.50, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5)
HPC_METHODS = (
    DryAndAll("m0", label="Method 0", description="One fit for dry forecasts; wet ones get the fit on all cases."),
    Stratification("m1", label="Method 1", description="One fit for dry forecasts and one for wet."),
    Stratification(
        "m2", edges=[0.10], cumulative=False, label="Method 2", description="Separate fits for dry, light and heavier."
    ),
    Stratification("m3", log=True, label="Method 3", description="Dry and wet fits; the wet one is on logarithms."),
    Stratification("m4", edges=HPC_EDGES, label="Method 4", description="15 cumulative categories of QPF."),
    Hybrid("hybrid", edges=HPC_EDGES, label="Hybrid", description="Method 4, or Method 0 where its MSE is large."),
)
