"""HPC's six methods at once: on maps, by category of QPF, and at one point."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from qpfexplore import plot
from qpfexplore.app.shell.state import Choices
from qpfexplore.app.tabs.downloads import Table
from qpfexplore.cases.amounts import mm_per
from qpfexplore.markup import Html, number, tag
from qpfexplore.messages import Progress
from qpfexplore.methods.hpc.stratification import HPC_METHODS, Stratification
from qpfexplore.methods.registry import METHODS
from qpfexplore.plot.drawing import key
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.strata import CONTRASTED, SHOWN_BY_CATEGORY
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.comparison import best_map as best
from qpfexplore.verification.diagnostics.serving import rule_for
from qpfexplore.verification.diagnostics.strata_at_point import StrataAtPoint, strata_at_point
from qpfexplore.verification.report import Verification, comparison_warnings
from qpfexplore.verification.selection import EVERYTHING
from qpfexplore.verification.wording import heavy_rain_title


def score_maps(choices: Choices, progress: Progress) -> list:
    workspace, setup = choices.workspace, choices.setup
    like, maps = workspace.overview(setup, METHODS["m4"], progress).maps, []
    for method in HPC_METHODS:
        own = workspace.overview(setup, method, progress).maps
        maps.append(
            plot.score_map.definition(own, choices.strata_map, method=method.id, units=choices.units, like=like)
        )
    return [
        *maps,
        key.caption(replace(maps[0], caption=f"{maps[0].caption} All six share a scale, and zoom together.")),
    ]


def best_map(choices: Choices, _progress: Progress) -> Map:
    workspace, setup = choices.workspace, choices.setup
    workspace.windows(setup)
    found = workspace.cached(
        ("best", setup), lambda: best.best_map(workspace.experiment(setup), HPC_METHODS, setup.lead_index, setup.level)
    )
    return plot.best_map.definition(found)


def _lesson(result: Verification, units: str) -> Html:
    """The mechanism is always the same, but its outcome is this data's own."""
    widths, heavy = result.table()["mean_width"], result.scores("intensity").sel(intensity="heavy")
    text = (
        "Method 1 fits one line to all wet cases. Method 4 trains each forecast only on cases up to its own size, so "
        "light forecasts are spared the errors of downpours, while heavy ones still learn mostly from light cases."
    )
    finding = ""
    if widths["m1"] > 0:
        change = widths["m4"] / widths["m1"] - 1
        finding = f" Here its intervals are {abs(change):.0%} {'narrower' if change <= 0 else 'wider'} than Method 1's."
    if heavy["n"][0]:
        one, four = (heavy["hit_rate"].sel(method_id=each).item() for each in CONTRASTED)
        finding += (
            f" {heavy_rain_title(units)} it hits {four:.1%} of {heavy['n'][0].item():,} cases, against Method 1's "
            f"{one:.1%}."
        )
    lesson = tag("p", text, tag("b", finding), " The data is synthetic." if result.attrs.get("synthetic") else "")
    resting_on = " ".join([basis_sentences(result.attrs), *comparison_warnings(result, units)])
    return tag("div", lesson, tag("p", resting_on, kind="caption"))


def pooled(choices: Choices, progress: Progress) -> list:
    result = choices.workspace.comparison(choices.setup, HPC_METHODS, EVERYTHING, progress)
    shown: dict = {"highlight": CONTRASTED, "units": choices.units}
    charts = [plot.scores_by.definition(result, "category", name, **shown) for name in SHOWN_BY_CATEGORY]
    return [_lesson(result, choices.units), *charts]


def _table(strata: StrataAtPoint, method: Stratification, units: str) -> Table:
    numbers, per = strata.table(units=units), mm_per(units)
    own = numbers[numbers.index.get_level_values("method_id") == method.id].reset_index()
    is_plain = ~own["trained_on"].astype(str).str.contains(",")
    shown = {
        "Forecasts with": own["serves"],
        "n": own["n"],
        "Slope": own["slope"].map(number),
        f"MSE ({units}²)": own["mse"].where(~is_plain, own["mse"] / per**2).map(number)
        + is_plain.map({True: "", False: " *"}),
        f"Width ({units})": (own["mean_width"] / per).map(number),
        **{name.title(): own[name] for name in ("verified", "fallbacks", "below", "above")},
    }
    caption = "n, slope and MSE are of the stratum that trains each row; below and above are its misses. "
    caption += "" if is_plain.all() else "* On the transformed scale. "
    return Table(
        f"{method.label} by stratum", pd.DataFrame(shown), numbers, caption + "The buttons on top pick the method."
    )


def at_the_point(choices: Choices, _progress: Progress) -> list:
    workspace, setup, units = choices.workspace, choices.setup, choices.units
    workspace.windows(setup)
    where = (setup.lead_index, choices.point, choices.row, choices.amount, setup.level)
    experiment, method = workspace.experiment(setup), choices.chosen
    strata = strata_at_point(experiment, HPC_METHODS, *where)
    listed = method if isinstance(method, Stratification) else HPC_METHODS[4]
    table = _table(strata if listed in HPC_METHODS else strata_at_point(experiment, [listed], *where), listed, units)
    scatters = plot.scatters.definition(strata, units=units).figures
    served = rule_for(HPC_METHODS[4], choices.amount).serves.label(units)
    place = tag("h3", f"{strata.issued.attrs['place']}: each method's fit for {served}")
    return [place, *scatters, key.caption(scatters[-1]), plot.error_bounds.definition(strata, units=units), table]
