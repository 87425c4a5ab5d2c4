"""HPC's methods as data: which cases train the regression that serves each range of QPF."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from qpfexplore.cases.amounts import MEASURABLE, ON_EDGE, format_amount, mm_per
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.messages import InputError
from qpfexplore.sources.common.reading import blaming
from qpfexplore.sources.decode.files import local_path
from qpfexplore.sources.store.write import write_text

MAX_EDGES, MAX_RADIUS_KM = 40, 5000
TRANSFORMS = {"none": "amounts", "log": "logarithms", "sqrt": "square roots"}
"""In the order of their slots in the kernels' sums."""
DESIGN_FORMAT_KEY, DESIGN_FORMAT_VERSION = "qpfexplore_design_format", 1


@dataclass(frozen=True)
class Stratum:
    """The cases with ``low <= QPF < high`` (mm); those with QPF = 0 only if ``zero``."""

    low: float
    high: float
    zero: bool = False
    transform: str = "none"

    def holds(self, qpf: np.ndarray) -> np.ndarray:
        qpf = np.asarray(qpf, float)
        return np.where(qpf == 0, self.zero, (qpf >= self.low * ON_EDGE) & (qpf < self.high * ON_EDGE))

    def untransformed(self) -> Stratum:
        return replace(self, transform="none")

    def label(self, units: str = "in") -> str:
        low, high = format_amount(self.low, units), format_amount(self.high, units)
        if self.high == 0:
            text = "QPF = 0"
        elif math.isinf(self.high):
            text = "all QPF" if self.zero else f"QPF ≥ {low} {units}" if self.low else "QPF > 0"
        else:
            text = f"{low} {'≤' if self.zero or self.low else '<'} QPF < {high} {units}"
        return text + ("" if self.transform == "none" else f", {TRANSFORMS[self.transform]}")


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
        The same as ``transform="log"``.
    transform : {"none", "sqrt", "log"}
        For wet forecasts, regress the error's square root on the spread's, or ln(AE + c) on ln(spread + c) with
        c = 0.01 inch.
    radius_km : float
        Each point's fits also take the cases of all points within this distance.
    with_dry : bool
        Cases with a QPF of 0 also train the strata that start at 0, as in Method 0.
    hybrid : bool
        The fit on all cases takes over where a stratum's MSE > (its upper edge / t)², as in HPC's hybrid.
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
    transform: str = "none"
    radius_km: float = 0
    with_dry: bool = False
    hybrid: bool = False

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
        if self.transform not in TRANSFORMS or (self.log and self.transform == "sqrt"):
            raise InputError(f"transform {self.transform!r} must be one of {', '.join(TRANSFORMS)}, and agree with log")
        if not isinstance(self.radius_km, Real) or not 0 <= float(self.radius_km) <= MAX_RADIUS_KM:
            raise InputError(f"a radius of {self.radius_km!r} cannot be used; give 0 to {MAX_RADIUS_KM} km")
        if self.hybrid and (self.log or self.transform != "none"):
            raise InputError("the hybrid's switch compares an MSE with amounts, so it takes no transform; drop one")
        object.__setattr__(self, "transform", "log" if self.log else self.transform)
        object.__setattr__(self, "log", self.transform == "log")
        object.__setattr__(self, "radius_km", float(self.radius_km))
        object.__setattr__(self, "edges", edges)
        object.__setattr__(self, "label", self.label or self.id)
        object.__setattr__(self, "description", self.description or self._summary())

    def _summary(self) -> str:
        edges = ", ".join(f"{edge:g}" for edge in self.edges)
        strata = f"{'Cumulative' if self.cumulative else 'Disjoint'} strata with edges {edges} {self.units}"
        options = {
            f"on {TRANSFORMS[self.transform]}": self.transform != "none",
            f"pooled within {self.radius_km:g} km": self.radius_km,
            "with the dry cases": self.with_dry,
            "with the hybrid's switch": self.hybrid,
        }
        return ", ".join([strata if edges else "One wet stratum", *(text for text, on in options.items() if on)]) + "."

    def settings(self) -> dict[str, Any]:
        """All that decides its intervals."""
        names = ("units", "cumulative", "transform", "radius_km", "with_dry", "hybrid")
        return {"edges": list(self.edges), **{name: getattr(self, name) for name in names}}

    def changed(self, name: str | None = None, **settings: Any) -> Stratification:
        """Another stratification that starts from this one.

        Parameters
        ----------
        name : str, optional
            Its id; by default this one's.
        **settings
            What to change: ``edges``, ``units``, ``cumulative``, ``transform``, ``radius_km``, ``with_dry``,
            ``hybrid``. New ``units`` without new ``edges`` convert the edges.

        Returns
        -------
        Stratification
        """
        per = mm_per(self.units) / mm_per(settings.get("units", self.units))
        edges = [float(f"{edge * per:.10g}") for edge in self.edges]
        merged: dict[str, Any] = self.settings() | {"edges": edges} | settings
        return Stratification(name or self.id, **merged)

    @staticmethod
    def starting_from(method: str, name: str = "My design", **settings: Any) -> Stratification:
        """A stratification that starts from one of HPC's methods.

        Parameters
        ----------
        method : {"m0", "m1", "m2", "m3", "m4", "hybrid"}
            With no ``settings``, the result issues the same intervals as this.
        name : str
            Its id.
        **settings
            As for ``changed``.

        Returns
        -------
        Stratification
        """
        if not (found := [each for each in HPC_METHODS if each.id == method]):
            raise InputError(f"{method!r} is none of HPC's methods: {', '.join(each.id for each in HPC_METHODS)}")
        return found[0].changed(name, **settings)

    @with_shared_docs
    def suggest_edges(
        self, cases: xr.Dataset, *, lead: float | None = None, level: float = 0.95, **settings: Any
    ) -> Stratification:
        """The same design with the edges that do best in cross-validation, on cases from before all that is verified.

        Those starts are cut into five blocks, and each block is forecast from the others. From no edge, the best of a
        list of round amounts is added for as long as it lowers the interval score by 0.2% or more.

        Parameters
        ----------
        {cases}
        {lead}
        {level}
        {settings}

        Returns
        -------
        Stratification
        """
        from qpfexplore.methods.edge_search import suggest_edges  # which needs this module
        from qpfexplore.methods.experiment import make_experiment

        experiment = make_experiment(cases, **settings)
        return suggest_edges(experiment, self, experiment.lead_index(lead), level)

    def as_json(self) -> str:
        return json.dumps({DESIGN_FORMAT_KEY: DESIGN_FORMAT_VERSION, "name": self.id, **self.settings()}, indent=2)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the design as versioned JSON.

        Parameters
        ----------
        path : path
            A name that ends in ``.json`` can stand for the method, as in ``--methods m4,design.json``.
        """
        write_text(self.as_json() + "\n", path)

    @staticmethod
    def load(path: str | PathLike[str]) -> Stratification:
        """Read a design that ``save`` or the Strata tab wrote.

        Parameters
        ----------
        path : path
            Its file.

        Returns
        -------
        Stratification
        """
        with blaming(path):
            stored = json.loads(local_path(path).read_bytes())
            version = stored.pop(DESIGN_FORMAT_KEY, None) if isinstance(stored, dict) else None
            if version is None:
                raise InputError("this is no design; save one from the Strata tab, or with Stratification.save")
            if version > DESIGN_FORMAT_VERSION:
                raise InputError(f"it has design format {version}, but this release reads {DESIGN_FORMAT_VERSION}")
            return from_settings(stored.pop("name", ""), stored)

    def rules(self) -> list[Rule]:
        bounds = [0, *(edge * mm_per(self.units) for edge in self.edges), math.inf]
        wet = [self._wet_rule(Stratum(low, high)) for low, high in itertools.pairwise(bounds)]
        return [Rule(ZERO, (DRY, ALL)), *wet]

    def _wet_rule(self, category: Stratum) -> Rule:
        low = 0 if self.cumulative else category.low
        own = Stratum(low, category.high, self.with_dry and not low, self.transform)
        chain = tuple(dict.fromkeys([own, Stratum(0, math.inf, self.with_dry, self.transform), ALL]))
        return Rule(category, chain, category.high if self.hybrid else math.inf)


def from_settings(name: object, settings: dict[str, Any]) -> Stratification:
    """From a file or a link, where a setting of the wrong name or kind must not pass for another."""
    usual = Stratification("usual").settings()
    for key, value in settings.items():
        kind = int | float if key == "radius_km" else type(usual.get(key))
        if key not in usual or not isinstance(value, kind):
            raise InputError(f"{key}={value!r} is no setting of a design; they are like {json.dumps(usual)}")
    return Stratification(str(name), **settings)


@dataclass(frozen=True)
class DryAndAll(Stratification):
    """Method 0, by the name that saved models know."""

    with_dry: bool = field(default=True, kw_only=True)


@dataclass(frozen=True)
class Hybrid(Stratification):
    """HPC's Upgrade 1, by the name that saved models know."""

    hybrid: bool = field(default=True, kw_only=True)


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
