"""Pair forecasts, ensembles and observations into a store of cases."""

from collections.abc import Collection, Sequence
from typing import Any

from qpfexplore.cases.dates import DateLike
from qpfexplore.messages import Progress
from qpfexplore.notebook import shows_progress
from qpfexplore.sources.common.summary import Summary
from qpfexplore.sources.decode.files import PathLike, Paths
from qpfexplore.sources.into_store import read_into_store
from qpfexplore.sources.options import ByRole, Codes, Conditions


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
    time_zone: ByRole = None,
    time_of_day: ByRole = None,
    missing_code: Codes = None,
    dry_code: Codes = None,
    select: Conditions = None,
    ignore: str | Collection[str] | None = None,
    keep: str | Collection[str] | None = None,
    strict: bool = False,
    make_spread: str | None = None,
    first: DateLike | None = None,
    last: DateLike | None = None,
    dry_run: bool = False,
    max_fetch_gb: float | None = None,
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
    time_zone, time_of_day, missing_code, dry_code, select, ignore, keep
        As for ``open_cases``.
    strict
        Refuse whatever would otherwise get a warning or be skipped, and leave ``output`` as it was.
    first, last
        The earliest and latest forecast start. A ``last`` with no hour takes in its whole day.
    dry_run
        Only say what would be fetched, and about how much.
    max_fetch_gb
        The most to fetch from archives, unpacked. By default it is 50, and a fetch with no region is refused.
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
        If nothing can be paired, ``output`` has another grid or accumulation period, a fetch is too large, a chunk
        fails to arrive, or the store cannot be written.
    """
    keywords = dict(locals())  # every argument, by name
    return read_into_store(**keywords.pop("table_options"), **keywords)
