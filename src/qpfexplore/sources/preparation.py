"""Pair forecasts, ensembles and observations into a store of cases."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from qpfexplore.cases.layout import ENSEMBLE_SPREAD, MADE_SPREADS, WARNING, spread_source
from qpfexplore.cases.region import check_region
from qpfexplore.messages import InputError, Progress
from qpfexplore.notebook import shows_progress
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
    progress: Progress | None = None,
    **table_options: Any,
) -> Summary:
    """Build a store of cases from any files that ``open_cases`` reads, or add to one. Print the result.

    Parameters
    ----------
    qpf, obs, ensemble
        Files, folders or patterns. With no ``qpf`` the ensemble mean serves; ``obs`` alone are added
        to the forecasts in ``output``.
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
        If nothing can be paired, or ``output`` has another grid or accumulation period.
    """
    path, summary, report = local_path(output).resolve(), Summary(str(output)), progress or (lambda *_: None)
    delay, length = check_hours(delay_hours, "--delay"), check_length(accumulation_hours)
    reading = Reading(by_role(variables), by_role(units), by_role(period), notes=summary.notes, **table_options)
    require_choice("--make-spread", make_spread or "none", tuple(MADE_SPREADS))
    if lagged_runs < 2:
        raise InputError("--lagged-runs must be 2 or more")
    box = None if region is None else check_region(region)
    places = None if stations is None else read_stations(local_path(stations))
    sources = zip(GIVEN_AS, (qpf, ensemble, mean, spread, obs), strict=True)
    files = {role: [file for file in find_files(given) if file.resolve() != path] for role, given in sources}
    if not any(files.values()):
        raise InputError("there are no input files; give --qpf or --ensemble, and --obs")
    with locked_store(path) as store, Inputs(reading, summary) as inputs:
        stored = None if store.cases is None else spread_source(store.cases)
        with_ensemble = not (files["ensemble"] or files["spread"] or make_spread) and stored in (None, ENSEMBLE_SPREAD)
        # Scanning is the first quarter of the progress, as a rough share of the time.
        _scan(inputs, files, with_ensemble, lambda done, total: report(250 * done // total, 1000))
        fields = {role: inputs.fields(role) for role in ("qpf", "obs")}
        fields["ensemble"] = inputs.fields("ensemble", "mean", "spread")
        for role in ("qpf", "ensemble") if leads and not leads[1:] else ():
            fields[role] = [one if one.run else _at_lead(one, min(leads or ()), reading) for one in fields[role]]
        pairing = pairing_of(fields["qpf"], fields["ensemble"], Observations(fields["obs"], summary), summary)
        pairing.delay, pairing.lagged_runs = delay, lagged_runs
        _choose_spread(pairing, make_spread, stored, length, summary)
        target = places or _target(grid, fields, store, reading)
        length = _settle(store, target.cut_to(box) if box else target, pairing, length, inputs)
        recipes = {key: one for key, one in pairing.recipes(length, summary) if not leads or key[1] in leads}
        keep = _keeps_members(keep_members, recipes, store, summary)
        observations = pairing.obs if files["obs"] else None
        fill(store, recipes, observations, keep, summary, lambda done, total: report(250 + 750 * done // total, 1000))
        for finding in disagreements(store.cases) if summary.paired_cells and store.cases is not None else []:
            reading.warn(finding)
    return summary


def _scan(inputs: Inputs, files: dict[str, list[Path]], with_ensemble: bool, progress: Progress) -> None:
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


def _target(choice: PathLike | None, fields: dict[str, list[Field]], store: Store, reading: Reading) -> Places:
    """The commonest places of a role's fields, or of another file's."""
    forecasts = fields["ensemble"] or fields["qpf"]
    if choice == "store" or not forecasts:
        return store.stored_target()
    are_gauges = any(isinstance(one.grid, Stations) for one in fields["obs"])
    at_gauges = are_gauges and not isinstance(forecasts[0].grid, Stations)
    role = str(choice or ("obs" if at_gauges else "ensemble" if fields["ensemble"] else "qpf"))
    if role in fields:
        places = [one.grid for one in fields[role]]
    elif local_path(role).exists():
        with Inputs(replace(reading, notes=[]), Summary("")) as other:
            other.add(local_path(role), "ensemble")
            places = [each[0].layout.geometry[0] for each in other.amounts.values()]
            places += [one.grid for one in other.grib["ensemble"]]
    else:
        raise InputError(f"--grid cannot be {role!r}; use ensemble, qpf, obs, store or a file of precipitation")
    if not places:
        raise InputError(f"--grid {role} needs --{role} files; give some, or choose another grid")
    counts = Counter(places)
    return Stations.union(list(counts)) or counts.most_common(1)[0][0]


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
    store.expect(target, attrs | {"accumulation_hours": length / HOUR})
    summary.accumulation_hours, summary.target = length / HOUR, str(target)
    return length


def _keeps_members(wish: bool | None, recipes: dict[Key, Recipe], store: Store, summary: Summary) -> bool:
    if wish is not None:
        return wish
    if store.cases is not None:
        return "members" in store.cases
    size = 4 * sum(recipe.member_count for recipe in recipes.values()) * int(np.prod(store.target.shape))
    if size > AFFORDABLE_MEMBER_BYTES:
        summary.note(f"members would take {size / 1e9:.1f} GB and are not kept; --keep-members keeps them, for `raw`")
    return size <= AFFORDABLE_MEMBER_BYTES
