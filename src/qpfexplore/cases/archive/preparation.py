"""Pair forecasts, ensembles and analyses into a store of cases."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from qpfexplore.cases.archive.catalogue import by_run, ensemble_runs, one_series
from qpfexplore.cases.archive.field import HOUR, Field, Hints, check_hours
from qpfexplore.cases.archive.filling import fill
from qpfexplore.cases.archive.inputs import ROLES, ByRole, chosen_grid, hints_by_role, scan_roles
from qpfexplore.cases.archive.netcdf import close_files
from qpfexplore.cases.archive.pairing import Key, Pairing, Recipe
from qpfexplore.cases.archive.regrid import Target
from qpfexplore.cases.archive.scan import PathLike, Sources, find_files
from qpfexplore.cases.archive.stations import read_stations
from qpfexplore.cases.archive.store import Store, locked_store
from qpfexplore.cases.archive.summary import Summary
from qpfexplore.cases.files import local_path
from qpfexplore.cases.region import check_region
from qpfexplore.messages import InputError, Progress

AFFORDABLE_MEMBER_BYTES = 2**31


def prepare(
    *,
    qpf: Sources = (),
    obs: Sources = (),
    ensemble: Sources = (),
    output: PathLike,
    mean: Sources = (),
    spread: Sources = (),
    delay_hours: float = 0,
    accumulation_hours: float | None = None,
    leads: Sequence[float] | None = None,
    grid: PathLike | None = None,
    region: str | Sequence[float] | None = None,
    stations: PathLike | None = None,
    keep_members: bool | None = None,
    lagged_runs: int = 2,
    variables: ByRole = None,
    units: ByRole = None,
    period: ByRole = None,
    progress: Progress | None = None,
) -> Summary:
    """Build a store of cases from GRIB and NetCDF files, or add to one. Print the result to see what was done.

    Parameters
    ----------
    qpf, obs, ensemble
        Files, folders or patterns. With no ``qpf`` the ensemble mean serves; with no ``ensemble`` the spread comes
        from ``lagged_runs`` runs of the QPF; ``obs`` alone are added to the forecasts in ``output``.
    output
        A Zarr store, or a NetCDF file if it ends in ``.nc``. It stays whole if the run is killed.
    mean, spread
        Files of an ensemble's published mean and spread that are not coded as such.
    delay_hours
        How long before the QPF an ensemble run must have started.
    accumulation_hours, leads
        The length of the periods (by default the QPF's step), and the leads to keep, in hours.
    grid, region, stations
        ``"ensemble"`` (the default), ``"qpf"``, ``"obs"``, ``"store"`` or a file; west, south, east, north;
        a table of station, lat, lon to sample at.
    keep_members
        By default, members are kept if they take under 2 GB, or if the store has them already.
    variables, units, period
        For files that do not say: the NetCDF variable, its units, and ``"HOURS"``, ``"HOURS:start"`` or
        ``"running"``. Each is one text for all files, or a mapping such as ``{"obs": "in"}``.

    Raises
    ------
    InputError
        If nothing can be paired, or ``output`` has another grid or accumulation period.
    """
    path, summary, report = local_path(output).resolve(), Summary(str(output)), progress or (lambda *_: None)
    delay, hints = check_hours(delay_hours, "--delay"), hints_by_role(variables, units, period)
    length = None if accumulation_hours is None else check_hours(accumulation_hours, "--accumulation-hours")
    if lagged_runs < 2 or length == timedelta(0):
        raise InputError("--lagged-runs must be 2 or more, and --accumulation-hours above 0")
    box = None if region is None else check_region(region)
    places = None if stations is None else read_stations(local_path(stations))
    sources = zip(ROLES, (qpf, ensemble, mean, spread, obs), strict=True)
    files = {role: [file for file in find_files(given) if file.resolve() != path] for role, given in sources}
    if not any(files.values()):
        raise InputError("there are no input files; give --qpf or --ensemble, and --obs")
    try:
        with locked_store(path) as store:
            # Scanning is the first quarter of the progress, as a rough share of the time.
            fields = scan_roles(files, hints, summary, lambda done, total: report(250 * done // total, 1000))
            pairing = _pairing(fields, delay, lagged_runs, summary)
            target = places or _grid(grid, fields, store, hints["qpf"])
            length = _settle(store, target.cut_to(box) if box else target, pairing, length, summary)
            recipes = {key: one for key, one in pairing.recipes(length, summary) if not leads or key[1] in leads}
            keep = _keeps_members(keep_members, recipes, store, summary)
            fill(
                store, recipes, pairing.obs, keep, summary, lambda done, total: report(250 + 750 * done // total, 1000)
            )
    finally:
        close_files()
    return summary


def _pairing(fields: dict[str, list[Field]], delay: timedelta, lagged_runs: int, summary: Summary) -> Pairing:
    qpf = {run: one_series(of_run, "QPF", summary) for run, of_run in by_run(fields["qpf"], summary).items()}
    ensemble = ensemble_runs(fields["ensemble"], summary)
    if (fields["qpf"] and not qpf) or (fields["ensemble"] and not ensemble):
        raise InputError(summary.skipped_files[-1])
    if ensemble and not qpf:
        summary.note("no QPF was given, so the ensemble mean serves as QPF")
    if qpf and not ensemble:
        summary.note(f"no ensemble was given, so the spread is that of the QPF's {lagged_runs} newest runs, weighted")
    return Pairing(qpf, ensemble, one_series(fields["obs"], "observed", summary), delay, lagged_runs)


def _grid(choice: PathLike | None, fields: dict[str, list[Field]], store: Store, hints: Hints) -> Target:
    if choice == "store" or not (fields["qpf"] or fields["ensemble"]):
        return store.stored_target()
    return chosen_grid(choice, fields, hints)


def _settle(store: Store, target: Target, pairing: Pairing, length: timedelta | None, summary: Summary) -> timedelta:
    """Fix the accumulation period and the grid, and check them against the store."""
    if pairing.qpf or pairing.ensemble:
        length = length or pairing.accumulation()
        attrs = {
            "qpf_source": "QPF files" if pairing.qpf else "the ensemble mean",
            "spread_source": "an ensemble" if pairing.ensemble else f"{pairing.lagged_runs} runs of the QPF",
        }
    elif store.cases is not None:
        length = length or store.cases.attrs["accumulation_hours"] * HOUR
        attrs = {name: store.cases.attrs[name] for name in ("qpf_source", "spread_source")}
    else:
        raise InputError(f"{store.path} does not exist yet; give --qpf or --ensemble files to start it")
    if not length:
        raise InputError("; ".join(["the forecasts give no period to pair", *summary.reasons()[:2]]))
    store.expect(target, attrs | {"accumulation_hours": length / HOUR})
    summary.accumulation_hours, summary.target = length / HOUR, str(target)
    return length


def _keeps_members(wish: bool | None, recipes: dict[Key, Recipe], store: Store, summary: Summary) -> bool:
    if wish is not None:
        return wish
    if store.cases is not None:
        return "members" in store.cases
    labels = {name for recipe in recipes.values() for name in recipe.members}
    size = 4 * len(recipes) * len(labels) * int(np.prod(store.target.shape))
    if size > AFFORDABLE_MEMBER_BYTES:
        summary.note(f"members would take {size / 1e9:.1f} GB and are not kept; --keep-members keeps them, for `raw`")
    return size <= AFFORDABLE_MEMBER_BYTES
