"""The public ``Stratification``, which users make, tune and save, and HPC's own six methods as instances of it."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import xarray as xr

from qpfexplore.cases.amounts import mm_per
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.messages import InputError
from qpfexplore.methods.design_files import STRATIFICATION_FORMAT, TREE_FORMAT, design_as_json, read_design
from qpfexplore.methods.hpc.edge_search import search_edges
from qpfexplore.methods.hpc.strata import Design, warn_of_inches
from qpfexplore.methods.runs.experiment import make_experiment
from qpfexplore.sources.common.reading import errors_naming_file
from qpfexplore.sources.store.write import write_text


@dataclass(frozen=True)
class Stratification(Design):
    """A regression of absolute error on spread, fitted separately for each range of QPF.

    A QPF of 0 always gets the dry fit. HPC's Methods 1 to 4 are such stratifications (Im, Brill and Danaher 2006).

    Parameters
    ----------
    id : str
        Its name in results.
    edges : sequence of float
        The amounts that cut the wet QPFs into categories.
    units : {"in", "mm"}
        The units of the edges. If it is left out they are inches, with a warning.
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
        """Return a copy of this stratification with some settings changed.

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
        to_new_units = mm_per(self.units) / mm_per(settings.get("units", self.units))
        converted_edges = [float(f"{edge * to_new_units:.10g}") for edge in self.edges]  # drops rounding error
        new_settings: dict[str, Any] = self.settings() | {"edges": converted_edges} | settings
        if "log" in settings:
            new_settings["transform"] = self._transform_given_log(settings["log"], settings.get("transform"))
        design = Stratification(name or self.id, **new_settings)
        if "edges" in settings and "units" not in settings and self.units == "in":
            warn_of_inches(design.id, design.edges)
        return design

    def _transform_given_log(self, log: bool, transform: str | None) -> str:
        """Return the transform after a change of ``log``, which overrules the transform that this design has."""
        if transform is not None:
            if bool(log) != (transform == "log"):
                raise InputError(f"log={log} contradicts transform={transform!r}; give one of the two")
            return transform
        if log:
            return "log"
        if self.log:
            return "none"
        return self.transform

    @staticmethod
    def starting_from(method: str, name: str = "My design", **settings: Any) -> Stratification:
        """Return one of HPC's methods under a new name, with some settings changed.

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
        for hpc_method in HPC_METHODS:
            if hpc_method.id == method:
                return hpc_method.changed(name, **settings)
        known_ids = ", ".join(hpc_method.id for hpc_method in HPC_METHODS)
        raise InputError(f"{method!r} is none of HPC's methods: {known_ids}")

    @with_shared_docs
    def suggest_edges(
        self, cases: xr.Dataset, *, lead: float | None = None, level: float = 0.95, **settings: Any
    ) -> Stratification:
        """Return the same design with the edges that clearly help in cross-validation, which may be none.

        Only cases from before the first verified forecast are used. Their starts are cut into five blocks, and each
        block is forecast from the others. The search begins with no edges, and adds the best of a list of round
        amounts for as long as that clearly lowers the interval score, allowing for the number of amounts tried.

        Parameters
        ----------
        {cases}
        lead : float, optional
            In hours; by default all the leads are scored together.
        {level}
        {settings}

        Returns
        -------
        Stratification
        """
        experiment = make_experiment(cases, **settings)
        lead_indices = list(range(len(experiment.leads)))
        if lead is not None:
            lead_indices = [experiment.lead_index(lead)]
        edges = search_edges(experiment, self, lead_indices, level)
        return self.changed(edges=edges, units=self.units)

    def as_json(self) -> str:
        """Return the text of the design's file."""
        return design_as_json(STRATIFICATION_FORMAT, self.id, self.settings())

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
        with errors_naming_file(path):
            stored = read_design(path)
            if stored.version == TREE_FORMAT:
                raise InputError("this is a tree of strata; read it with StrataTree.load")
            return from_settings(stored.name, stored.settings)


def from_settings(name: object, settings: dict[str, Any]) -> Stratification:
    """Make a stratification from settings that were read from a file or a link.

    Their names and types are checked first. Otherwise the text "false", for one, would count as true.
    """
    defaults = Stratification("usual").settings()
    allowed_types: dict[str, Any] = {key: type(default) for key, default in defaults.items()}
    allowed_types["radius_km"] = int | float
    for key, value in settings.items():
        if key not in allowed_types or not isinstance(value, allowed_types[key]):
            raise InputError(f"{key}={value!r} is no setting of a design; they are like {json.dumps(defaults)}")
    return Stratification(str(name), **settings)


@dataclass(frozen=True)
class DryAndAll(Stratification):
    """Method 0. It is a class of its own because saved models record this name."""

    with_dry: bool = field(default=True, kw_only=True)


@dataclass(frozen=True)
class Hybrid(Stratification):
    """The hybrid, which is HPC's Upgrade 1. It is a class of its own because saved models record this name."""

    hybrid: bool = field(default=True, kw_only=True)


HPC_EDGES_INCHES = (0.10, 0.25, 0.50, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4, 5)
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
    Stratification(
        "m4", edges=HPC_EDGES_INCHES, units="in", label="Method 4", description="15 cumulative categories of QPF."
    ),
    Hybrid(
        "hybrid",
        edges=HPC_EDGES_INCHES,
        units="in",
        label="Hybrid",
        description="Method 4, or Method 0 where its MSE is large.",
    ),
)
