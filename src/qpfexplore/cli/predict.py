"""qpfexplore predict"""

import argparse

from qpfexplore.cli.common import add_cdo_argument, add_data_arguments, add_level_arguments, check_outputs, read_data
from qpfexplore.messages import tell
from qpfexplore.methods.saved.opening import open_model
from qpfexplore.sources.store.export import product_table, safe_csv
from qpfexplore.sources.store.write import replacing, write_dataset, write_text
from qpfexplore.verification.basis import basis


def numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL.nc")
    add_data_arguments(parser, required=True)
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="NetCDF, or CSV if it ends in .csv")
    add_level_arguments(parser)
    parser.add_argument("--quantiles", type=numbers, default=(), metavar="LEVELS", help="e.g. 0.1,0.5,0.9")
    parser.add_argument(
        "--thresholds", type=numbers, default=(), metavar="MM", help="give the chance of reaching these"
    )
    parser.add_argument("--newest", action="store_true", help="only the newest start, as for a daily product")
    parser.add_argument("--png", metavar="OUT.png", help="draw the newest start's maps")
    add_cdo_argument(parser)


def run(options: argparse.Namespace) -> None:
    check_outputs([options.output, options.png], [options.model, *options.data, *options.obs])
    settings = {name: getattr(options, name) for name in ("level", "quantiles", "thresholds", "newest", "equal_cover")}
    product = open_model(options.model).predict(read_data(options), **settings)
    if options.output.lower().endswith(".csv"):
        write_text(safe_csv(product_table(product), product.attrs), options.output)
    else:
        write_dataset(product, options.output, for_cdo=options.cdo)
    if options.png:
        from qpfexplore.plot import forecast
        from qpfexplore.plot.drawing.saving import as_bytes

        with replacing(options.png) as scratch:
            scratch.write_bytes(as_bytes(forecast(product), "png", dpi=110))
    issued, forecasts = int(product["upper"].count()), int(product["qpf"].count())
    outcome = f"Wrote intervals for {issued:,} forecasts to {options.output}. They are {basis(product.attrs)}."
    if forecasts > issued:
        outcome += f" {forecasts - issued:,} more have no spread, or no fit at their point."
    tell(outcome)
    if outside := int((product["outside_training"] == 1).sum()):
        tell(
            f"Warning: {outside:,} of them lie outside the training range, with a QPF or spread larger than any that "
            "the model was fitted to. Their intervals may be far off; outside_training marks them."
        )
