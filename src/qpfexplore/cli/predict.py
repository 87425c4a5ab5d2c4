"""``qpfexplore predict``: apply a saved model to forecasts, and write their intervals."""

import argparse
from contextlib import ExitStack

import numpy as np
import xarray as xr

import qpfexplore as qx
from qpfexplore.cases.dates import format_time
from qpfexplore.cases.layout import space_dims
from qpfexplore.cli.data_arguments import add_data_arguments, read_data
from qpfexplore.cli.method_arguments import add_level_arguments
from qpfexplore.cli.outputs import add_cdo_argument, check_outputs
from qpfexplore.cli.parser import numbers
from qpfexplore.messages import InputError, format_range, join_with_and, tell
from qpfexplore.sources.options import check_hours
from qpfexplore.sources.store.export import product_table, safe_csv
from qpfexplore.sources.store.replacing import replacing
from qpfexplore.sources.store.write import write_dataset, write_text
from qpfexplore.verification.basis import describe_basis


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.nc")
    add_data_arguments(parser, required=True)
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="NetCDF, or CSV if it ends in .csv")
    add_level_arguments(parser)
    parser.add_argument("--quantiles", type=numbers, default=(), metavar="LEVELS", help="e.g. 0.1,0.5,0.9")
    parser.add_argument(
        "--thresholds", type=numbers, default=(), metavar="MM", help="give the chance of reaching these"
    )
    parser.add_argument(
        "--members", type=int, metavar="N", help="add so many members, which can be added up over places and leads"
    )
    parser.add_argument("--seed", type=int, default=0, help="for the ties among those members (default: 0)")
    parser.add_argument("--newest", action="store_true", help="only the newest start, as for a daily product")
    parser.add_argument(
        "--max-age", type=float, metavar="HOURS", help="fail, and write nothing, if the newest start is older than this"
    )
    parser.add_argument("--png", metavar="OUT.png", help="draw the newest start's maps")
    add_cdo_argument(parser)


def run(options: argparse.Namespace) -> None:
    check_outputs([options.output, options.png], [options.model, *options.data, *options.obs])
    model = qx.open_model(options.model)
    cases = read_data(options)
    if options.max_age is not None:
        _require_recent(cases["time"].values[-1], options.max_age)
    names = ("level", "quantiles", "thresholds", "members", "seed", "newest", "equal_cover")
    product = model.predict(cases, **{name: getattr(options, name) for name in names})
    if options.newest and not product["upper"].count():
        raise InputError(
            f"its newest start, {_starts_of(product)}, has no forecast with a spread and a fit, so nothing was written"
        )
    _write(product, options)
    _report(product, options.output)


def utc_now() -> np.datetime64:
    return np.datetime64("now", "s")


def _require_recent(newest: np.datetime64, max_age_hours: float) -> None:
    """Refuse a stale forecast, so that a daily job fails when its data has stopped coming."""
    age = utc_now() - newest
    if age > np.timedelta64(check_hours(max_age_hours, "--max-age")):
        raise InputError(
            f"its newest start, {format_time(newest)}, is {age / np.timedelta64(1, 'h'):,.1f} h old, over the "
            f"--max-age of {max_age_hours:g} h, so nothing was written; add the newer runs with `qpfexplore prepare`"
        )


def _starts_of(product: xr.Dataset) -> str:
    starts = np.datetime_as_string(product["time"].values, "m")
    return format_range(f"{starts[0]}Z", f"{starts[-1]}Z")


def _write(product: xr.Dataset, options: argparse.Namespace) -> None:
    """Write the numbers and any picture. Neither file is replaced until both are whole, so they show the same start."""
    with ExitStack() as afterwards:
        if options.png:
            from qpfexplore.plot.drawing.saving import as_bytes

            picture = as_bytes(qx.plot.forecast(product), "png", dpi=110)
            afterwards.enter_context(replacing(options.png)).write_bytes(picture)
        if options.output.lower().endswith(".csv"):
            write_text(safe_csv(product_table(product), product.attrs), options.output)
        else:
            write_dataset(product, options.output, for_cdo=options.cdo)


def _warn_of_empty_leads(product: xr.Dataset) -> None:
    """Name the leads at which a product of one start has no interval anywhere."""
    has_intervals = product["upper"].isel(time=0).notnull().any(space_dims(product)).values
    empty_leads = [f"{lead:g}" for lead in product["lead"].values[~has_intervals]]
    if empty_leads:
        tell(f"Warning: this start has no interval at {join_with_and(empty_leads)} h.")


def _report(product: xr.Dataset, output: str) -> None:
    """Say what was written, what it rests on, and which forecasts got no interval or a doubtful one."""
    interval_count = int(product["upper"].count())
    forecast_count = int(product["qpf"].count())
    is_one_start = product.sizes["time"] == 1
    starts = "the start" if is_one_start else "starts"
    summary = (
        f"Wrote intervals for {interval_count:,} forecasts of {starts} {_starts_of(product)} to {output}. "
        f"They are {describe_basis(product.attrs)}."
    )
    if forecast_count > interval_count:
        summary += f" {forecast_count - interval_count:,} more have no spread, or no fit at their point."
    if "members" in product:
        summary += f" Each has {product.sizes['member']} members, ordered by {product.attrs['ordering']}."
    tell(summary)
    if is_one_start:
        _warn_of_empty_leads(product)
    outside_count = int((product["outside_training"] == 1).sum())
    if outside_count:
        tell(
            f"Warning: {outside_count:,} of them lie outside the training range, with a QPF or spread larger than any "
            "that the model was fitted to. Their intervals may be far off; outside_training marks them."
        )
