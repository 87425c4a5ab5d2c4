"""Stratifications as users make, save and tune them; and HPC's own six."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import xarray as xr

from qpfexplore.cases.amounts import mm_per
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.messages import InputError
from qpfexplore.methods.hpc.edge_search import best_edges
from qpfexplore.methods.hpc.strata import Design, warn_of_inches
from qpfexplore.methods.runs.experiment import make_experiment
from qpfexplore.sources.common.reading import blaming
from qpfexplore.sources.decode.files import local_path
from qpfexplore.sources.store.write import write_text

DESIGN_FORMAT_KEY, DESIGN_FORMAT_VERSION = "qpfexplore_design_format", 1


@dataclass(frozen=True)
class Stratification(Design):
    """A regression of absolute error on spread, fitted apart for ranges of QPF.

    A QPF of 0 always gets the dry fit. HPC's Methods 1 to 4 are such stratifications (Im, Brill and Danaher 2006).

    Parameters
    ----------
    id : str
        Its name in results.
    edges : sequence of float
        They cut the wet amounts into categories.
    units : {"in", "mm"}
        Those of the edges. If it is left out they are inches, with a warning.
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

    def changed(self, name: str | None = None, **settings: Any) -> Stratification:
        """Another stratification that starts from this one.

        Parameters
        ----------
        name : str, optional
            Its id; by default this one's.
        **settings
            What to change: ``edges``, ``units``, ``cumulative``, ``transform`` or ``log``, ``radius_km``,
            ``with_dry``, ``hybrid``. New ``units`` without new ``edges`` convert the edges. New ``edges`` without
            ``units`` are in this one's, with a warning if those are inches.

        Returns
        -------
        Stratification
        """
        per = mm_per(self.units) / mm_per(settings.get("units", self.units))
        edges = [float(f"{edge * per:.10g}") for edge in self.edges]
        merged: dict[str, Any] = self.settings() | {"edges": edges} | settings
        if "log" in settings:
            merged["transform"] = self._transform_given_log(settings["log"], settings.get("transform"))
        design = Stratification(name or self.id, **merged)
        if "edges" in settings and "units" not in settings and self.units == "in":
            warn_of_inches(design.id, design.edges)
        return design

    def _transform_given_log(self, log: bool, transform: str | None) -> str:
        """``log`` is another way to set the transform, so it overrules the one that this design has."""
        if transform is not None:
            if bool(log) != (transform == "log"):
                raise InputError(f"log={log} contradicts transform={transform!r}; give one of the two")
            return transform
        if log:
            return "log"
        return "none" if self.log else self.transform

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
        experiment = make_experiment(cases, **settings)
        return self.changed(edges=best_edges(experiment, self, experiment.lead_index(lead), level), units=self.units)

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
        "m2",
        edges=[0.10],
        units="in",
        cumulative=False,
        label="Method 2",
        description="Separate fits for dry, light and heavier.",
    ),
    Stratification("m3", log=True, label="Method 3", description="Dry and wet fits; the wet one is on logarithms."),
    Stratification("m4", edges=HPC_EDGES, units="in", label="Method 4", description="15 cumulative categories of QPF."),
    Hybrid(
        "hybrid",
        edges=HPC_EDGES,
        units="in",
        label="Hybrid",
        description="Method 4, or Method 0 where its MSE is large.",
    ),
)
