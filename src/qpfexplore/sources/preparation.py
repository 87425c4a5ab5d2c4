"""Pair forecasts, ensembles and observations into a store of cases."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qpfexplore.cases.dates import DateLike, Starts
from qpfexplore.cases.layout import ENSEMBLE_SPREAD, MADE_SPREADS, WARNING, spread_source
from qpfexplore.cases.region import check_region
from qpfexplore.messages import InputError, Progress
from qpfexplore.notebook import shows_progress
from qpfexplore.sources.archives.archive import Archive, open_archives
from qpfexplore.sources.archives.order import Order
from qpfexplore.sources.archives.selection import Archives, Wanted, add_archived_fields, split_sources
from qpfexplore.sources.check.agreement import disagreements
from qpfexplore.sources.common.reading import ByRole, Reading, by_role, check_hours, check_length, require_choice
from qpfexplore.sources.common.summary import Summary
from qpfexplore.sources.decode.files import PathLike, Paths, find_files, local_path
from qpfexplore.sources.inputs import GIVEN_AS, Inputs
from qpfexplore.sources.pair.observations import Observations
from qpfexplore.sources.pair.recipes import Key, Pairing, Recipe, pairing_of
from qpfexplore.sources.ready import NO_LEAD, times_are_starts
from qpfexplore.sources.store.filling import fill
from qpfexplore.sources.store.growing import Store, locked_store
from qpfexplore.sources.target import cells_around, chosen_target
from qpfexplore.sources.understand.field import HOUR, Field
from qpfexplore.sources.understand.places.layout import Places
from qpfexplore.sources.understand.places.stations import Stations
from qpfexplore.sources.understand.tables.station_list import read_stations

AFFORDABLE_MEMBER_BYTES = 2**31


@shows_progress("Preparing")
def prepare(
    *,
    qpf: Paths = (),
    obs: Paths = (),
    ensemble: Paths = (),
    output: PathLike,
    mean: Paths = (),
    spread: Paths = (),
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
    make_spread: str | None = None,
    first: DateLike | None = None,
    last: DateLike | None = None,
    dry_run: bool = False,
    progress: Progress | None = None,
    **table_options: Any,
) -> Summary:
    """Build a store of cases from any files that ``open_cases`` reads, and from Zarr archives; or add to one.

    Parameters
    ----------
    qpf, obs, ensemble
        Files, folders or patterns. With no ``qpf`` the ensemble mean serves; ``obs`` alone are added
        to the forecasts in ``output``. Each may instead be a Zarr store's address (http, https, s3, gs), or an open
        archive's name, such as ``"archive:gefs"``. Only then is the network used.
    output
        A Zarr store, or a NetCDF file if it ends in ``.nc``. It stays whole if the run is killed.
    mean, spread
        Files of an ensemble's published mean and spread that are not coded as such.
    delay_hours
        How long before the QPF an ensemble run must have started.
    accumulation_hours, leads
        The length of the periods (by default the QPF's step), and the leads to keep, in hours.
    grid, region, stations
        ``"ensemble"``, ``"qpf"``, ``"obs"``, ``"store"`` or a file (by default the gauges, if the observations are
        such, else the ensemble's); west, south, east, north; a table of station, lat, lon to sample at.
    keep_members
        By default, members are kept if they take under 2 GB, or if the store has them already.
    make_spread, lagged_runs
        With no ensemble: ``"lagged"``, from so many runs of the QPF; ``"neighbourhood"``; or ``"none"``. The default
        is the store's own, else ``"lagged"`` for a grid whose runs overlap, else ``"none"``.
    variables, units, period
        As for ``open_cases``. Each is one text for all files, or a mapping such as ``{"obs": "in"}``.
    first, last
        The earliest and latest forecast start. A ``last`` with no hour takes in its whole day.
    dry_run
        Only say what would be fetched, and about how much.
    progress
        Called with the steps done and their total. By default, long work shows a bar in a notebook.
    **table_options
        ``duplicates``, ``date_order``, ``decimal``, ``encoding`` and ``sheet``, as for ``open_cases``.

    Returns
    -------
    Summary
        Printed, it says what was paired, and what was left out and why.

    Raises
    ------
    InputError
        If nothing can be paired, ``output`` has another grid or accumulation period, or a chunk fails to arrive.
    """
    path, summary = local_path(output).resolve(), Summary(str(output), is_dry_run=dry_run)
    delay, length = check_hours(delay_hours, "--delay"), check_length(accumulation_hours)
    reading = Reading(by_role(variables), by_role(units), by_role(period), notes=summary.notes, **table_options)
    require_choice("--make-spread", make_spread or "none", tuple(MADE_SPREADS))
    if lagged_runs < 2:
        raise InputError("--lagged-runs must be 2 or more")
    if (starts := Starts.between(first, last)).first > starts.last:
        raise InputError(f"--from {first} is after --to {last}")
    box = None if region is None else check_region(region)
    places = None if stations is None else read_stations(local_path(stations))
    local, addresses = split_sources(dict(zip(GIVEN_AS, (qpf, ensemble, mean, spread, obs), strict=True)))
    files = {role: [file for file in find_files(given) if file.resolve() != path] for role, given in local.items()}
    if not any(files.values()) and not addresses:
        raise InputError("there are no input files; give --qpf or --ensemble, and --obs")
    archives = {option: open_archives(address, option, reading) for option, address in addresses.items()}
    scanning, fetching, filling = _phases(progress, (1, 17, 2) if archives else (1, 0, 3))
    with closing(Store(path)) if dry_run else locked_store(path) as store, Inputs(reading, summary) as inputs:
        if archives.keys() - {"obs"} and store.cases is not None:  # carry on as it began, and not with a whole archive
            leads = leads or store.cases["lead"].values.tolist()
            length = length or store.cases.attrs["accumulation_hours"] * HOUR
            starts = starts if first else replace(starts, first=store.cases["time"].values[0])
            grid = grid or (None if box else "store")
        stored = None if store.cases is None else spread_source(store.cases)
        has_ensemble = files["ensemble"] or files["spread"] or archives.keys() & {"ensemble", "spread"}
        with_ensemble = not (has_ensemble or make_spread) and stored in (None, ENSEMBLE_SPREAD)
        _scan(inputs, files, archives, with_ensemble, scanning)
        fields = _local_fields(inputs, leads)
        reach = delay + lagged_runs * 24 * HOUR if files["qpf"] or "qpf" in archives else timedelta(0)
        add_archived_fields(fields, archives, Wanted(starts, leads, reach), store, summary)
        pairing = pairing_of(fields["qpf"], fields["ensemble"], Observations(fields["obs"], summary), summary)
        pairing = replace(pairing, delay=delay, lagged_runs=lagged_runs, starts=starts, leads=leads)
        _choose_spread(pairing, make_spread, stored, length, summary)
        target = places or chosen_target(grid, fields, store, reading)
        length = _settle(store, target.cut_to(box) if box else target, pairing, length, inputs)
        recipes = _recipes(pairing, length, summary)
        keep = _keeps_members(keep_members, recipes, store, summary)
        if not keep:
            _record_ensemble_size(recipes, store)
        with Order(_places_to_fetch(archives, store, pairing), store, keep, summary) as order:
            order.place(recipes, pairing.obs, starts)
            if dry_run:
                summary.plan, summary.written = order.describe(), order.forecast_count
                return summary
            order.fetch(fetching)
            observations = order.observations() if "obs" in archives else pairing.obs if files["obs"] else None
            must_pair = not (archives and store.keys("obs"))
            fill(store, order.recipes(), observations, keep, summary, filling, must_pair=must_pair)
        for finding in disagreements(store.cases) if summary.paired_cells and store.cases is not None else []:
            reading.warn(finding)
    return summary


def _phases(progress: Progress | None, shares: tuple[int, ...]) -> list[Progress]:
    """One bar for several phases, each with its rough share of the time."""

    def report(phase: int, done: int, total: int) -> None:
        if progress:
            progress(int(1000 * (sum(shares[:phase]) + shares[phase] * done / total) / sum(shares)), 1000)

    return [partial(report, phase) for phase in range(len(shares))]


def _local_fields(inputs: Inputs, leads: Sequence[float] | None) -> dict[str, list[Field]]:
    fields = {role: inputs.fields(role) for role in ("qpf", "obs")}
    fields["ensemble"] = inputs.fields("ensemble", "mean", "spread")
    for role in ("qpf", "ensemble") if leads and not leads[1:] else ():
        fields[role] = [one if one.run else _at_lead(one, min(leads or ()), inputs.reading) for one in fields[role]]
    return fields


def _recipes(pairing: Pairing, length: timedelta, summary: Summary) -> dict[Key, Recipe]:
    recipes = dict(pairing.recipes(length, summary))
    for lead in sorted(set(pairing.leads or ()) - {lead for _, lead in recipes}) if recipes else ():
        summary.leave_out(f"no forecast of {length / HOUR:g} h ends at that lead", f"{lead:g} h")
    return recipes


def _places_to_fetch(archives: Archives, store: Store, pairing: Pairing) -> dict[Archive, Places]:
    places = {archive: store.target for found in archives.values() for archive in found}
    for archive in archives.get("qpf", []) if pairing.made_spread == "neighbourhood" else []:
        places[archive] = cells_around(archive.amount.layout.geometry[0], store.target)
    return places


def _scan(
    inputs: Inputs, files: dict[str, list[Path]], archives: Archives, with_ensemble: bool, progress: Progress
) -> None:
    jobs = [(role, path) for role, paths in files.items() for path in paths]
    complaints: dict[tuple[str, Path], InputError] = {}
    for done, (role, path) in enumerate(jobs):
        progress(done, len(jobs))
        try:
            inputs.add(path, role, with_ensemble=with_ensemble and role == "qpf")
        except InputError as error:
            inputs.summary.skip(complaints.setdefault((role, path), error))
    for role in (role for role, paths in files.items() if paths and role not in inputs.given):
        complaint = complaints[role, files[role][0]]
        raise InputError(f"no --{role} file can be used; {complaint}") if files[role][1:] else complaint
    for option, found in archives.items():
        for archive in found:
            inputs.add_archive(option, archive.amount.name, archive.attrs)
    inputs.settle(is_raw=True)
    inputs.assume_periods()
    inputs.load_if_small()


def _at_lead(field: Field, hours: float, reading: Reading) -> Field:
    shift = hours * HOUR if times_are_starts(reading) else timedelta(0)
    return replace(field, run=field.end + shift - hours * HOUR, start=field.start + shift, end=field.end + shift)


def _choose_spread(
    pairing: Pairing, wish: str | None, stored: str | None, length: timedelta | None, summary: Summary
) -> None:
    if not pairing.has_starts:
        summary.note(NO_LEAD.replace("--lead", "--leads"))
    if pairing.ensemble and not pairing.qpf:
        if wish:
            raise InputError("--make-spread is for one forecast; give that as --qpf")
        summary.note("no QPF was given, so the ensemble mean serves as QPF")
    if not pairing.qpf or (pairing.ensemble and not wish):
        return
    pairing.made_spread = wish or next((kind for kind, source in MADE_SPREADS.items() if source == stored), "lagged")
    if not wish and not stored and not _is_grid_with_overlapping_runs(pairing, length):
        pairing.made_spread = "none"
        summary.note("no ensemble was given, so HPC's methods will fit the intercept alone; see --make-spread")
    else:
        summary.note(f"no ensemble is used, so the spread is made from {_spread_source(pairing)}")


def _is_grid_with_overlapping_runs(pairing: Pairing, length: timedelta | None) -> bool:
    if any(isinstance(one.grid, Stations) for series in pairing.qpf.values() for one in series.fields.values()):
        return False
    length = length or pairing.accumulation()
    return bool(length and any(pairing.recipes(length, Summary(""))))


def _spread_source(pairing: Pairing) -> str:
    if pairing.made_spread == "lagged":
        return f"{pairing.lagged_runs} runs of the QPF"
    return MADE_SPREADS.get(pairing.made_spread or "", ENSEMBLE_SPREAD)


def _settle(store: Store, target: Places, pairing: Pairing, length: timedelta | None, inputs: Inputs) -> timedelta:
    """Fix the accumulation period and the grid, and check them against the store."""
    summary = inputs.summary
    attrs: dict[str, Any] = {
        "qpf_source": "QPF files" if pairing.qpf else "the ensemble mean",
        "spread_source": _spread_source(pairing),
    }
    if pairing.qpf or pairing.ensemble:
        length = length or pairing.accumulation()
    elif store.cases is not None:
        length = length or store.cases.attrs["accumulation_hours"] * HOUR
        attrs = {name: store.cases.attrs[name] for name in attrs}
    if not length:
        raise InputError("; ".join(["the forecasts give no period to pair", *summary.reasons()[:2]]))
    if isinstance(target, Stations) and len(target.shape) > 1:
        raise InputError("the forecast's grid has no positions; give it latitudes and longitudes, or a grid mapping")
    doubts = "\n".join(note for note in summary.notes if note.startswith(WARNING))
    attrs |= ({"notes": doubts} if doubts else {}) | ({"synthetic": 1} if inputs.is_synthetic else {})
    store.expect(target, attrs | inputs.credit | {"accumulation_hours": length / HOUR})
    summary.accumulation_hours, summary.target = length / HOUR, str(target)
    return length


def _record_ensemble_size(recipes: dict[Key, Recipe], store: Store) -> None:
    """A model that is fitted to a store without members must still know how many made its spread."""
    sizes = [recipe.member_count for recipe in recipes.values() if recipe.members]
    if sizes:
        store.record_ensemble_size(int(np.median(sizes)))


def _keeps_members(wish: bool | None, recipes: dict[Key, Recipe], store: Store, summary: Summary) -> bool:
    if wish is not None:
        return wish
    if store.cases is not None:
        return "members" in store.cases
    size = 4 * sum(recipe.member_count for recipe in recipes.values()) * int(np.prod(store.target.shape))
    if size > AFFORDABLE_MEMBER_BYTES:
        summary.note(f"members would take {size / 1e9:.1f} GB and are not kept; --keep-members keeps them, for `raw`")
    return size <= AFFORDABLE_MEMBER_BYTES
