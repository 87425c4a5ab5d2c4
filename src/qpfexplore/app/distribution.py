"""Distribution: what is the full range of outcomes for this case?"""

from __future__ import annotations

from functools import partial

import pandas as pd

from qpfexplore.app.canvas import ChartCanvas
from qpfexplore.app.controls import amount_box, column, control, row, text_pane
from qpfexplore.app.downloads import Table, TableView
from qpfexplore.app.section import Status
from qpfexplore.app.state import SETUP, Choices, State
from qpfexplore.app.tab import Tab, show_each
from qpfexplore.cases.amounts import category_labels, format_amount, mm_per
from qpfexplore.messages import InputError, Progress
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.metagaussian import MetaGaussian
from qpfexplore.methods.training import format_time
from qpfexplore.plots.distributions import cdf_chart, metagaussian_charts, pit_chart, reliability_chart
from qpfexplore.plots.markup import number, tag
from qpfexplore.verification.calibration import calibration_dataset
from qpfexplore.verification.case_study import case_distribution, metagaussian_fit
from qpfexplore.verification.selection import EVERYTHING
from qpfexplore.verification.uncertainty import GUARDED
from qpfexplore.verification.wording import cells


class DistributionTab(Tab):
    key, title = "distribution", "Distribution"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        synthetic, featured = self.workspace.synthetic, [*SETUP, "method", "against"]
        controls = row(
            *(amount_box(state.param[name], width=130) for name in ("typed_qpf", "threshold")),
            *(control(state.param[name], width=160) for name in ("marginal", "dry_form")),
        )
        headline, cdf, chances = text_pane(css_classes=["case"]), ChartCanvas(240, 34), TableView("chances", synthetic)
        case = column(headline, row(cdf.view, chances.view))
        self.section(
            [*featured, "point", "row", "typed_qpf"], _case, partial(show_each, [headline, cdf, chances]), case
        )

        charts, by_category = [ChartCanvas(200, 60), ChartCanvas(200, 60)], TableView("categories", synthetic, flex=2)
        calibration = row(*(chart.view for chart in charts), by_category.view)
        self.section([*featured, "threshold"], _calibration, partial(show_each, [*charts, by_category]), calibration)
        scores = TableView("distribution_scores", synthetic)
        scored = self.section(SETUP, _scores, scores.show, row(scores.view))

        about, parts = text_pane(), [ChartCanvas(200, 34) for _ in range(3)]
        inside = column(about, row(*(each.view for each in parts)))
        self.section([*SETUP, "row"], _metagaussian, partial(show_each, [about, *parts]), inside)
        self.view = column(controls, case, calibration, scored, inside)


def _trained(choices: Choices, progress: Progress) -> list[DistributionMethod]:
    methods = [method for method in choices.methods.values() if isinstance(method, DistributionMethod)]
    for done, method in enumerate(methods):
        progress(done, len(methods))
        choices.workspace.train(choices.setup, [method], lambda *_: None)
    return methods


def _featured(choices: Choices) -> set[str]:
    return {choices.method, choices.against, "blend"}


def _by_category(title: str, rows: dict, units: str, caption: str) -> Table:
    numbers = pd.DataFrame.from_dict(rows, orient="index", columns=category_labels()).rename_axis("method")
    shown = numbers.map("{:.1%}".format).set_axis(category_labels(units), axis=1).rename_axis(f"Amount ({units})")
    return Table(title, shown.reset_index(), numbers, caption)


def _case(choices: Choices, progress: Progress) -> list:
    workspace, setup, units, typed = choices.workspace, choices.setup, choices.units, choices.typed_qpf
    experiment, day = workspace.experiment(setup), workspace.forecast_row(setup, choices.row)
    where, place = (setup.lead_index, choices.point), workspace.places.describe(choices.point)
    found = {
        method.id: case_distribution(experiment, method, *where, day, typed) for method in _trained(choices, progress)
    }
    forecasts = {name: forecast for name, forecast in found.items() if forecast}
    if not forecasts:
        raise InputError(f"{place} has no forecast for this start; choose another point or start")
    case = next(iter(forecasts.values())).cases
    obs = float(experiment.point(*where).obs[0, day]) if typed is None else float("nan")
    qpf, spread, seen = (number(value / mm_per(units)) for value in (case.qpf[0], case.spread[0], obs))
    facts = f"observed {seen} {units}." if typed is None else "as similar training forecasts here had."
    headline = tag(
        "p", tag("b", f"{place}, start {format_time(workspace.starts[day])}"), f": QPF {qpf}, spread {spread}, {facts}"
    )
    chances = {forecast.method.label: forecast.category_probabilities()[0] for forecast in forecasts.values()}
    caption = "HPC's regressions give only an interval, so they are not on this tab."
    chart = choices.labelled(cdf_chart(forecasts, _featured(choices), case.qpf[0], obs, units))
    return [headline, chart, _by_category("Chance of each category", chances, units, caption)]


def _calibration(choices: Choices, progress: Progress) -> list:
    workspace, setup, methods = choices.workspace, choices.setup, tuple(_trained(choices, progress))
    calibration = workspace.cached(
        ("calibration", setup, methods, choices.threshold),
        lambda: calibration_dataset(workspace.experiment(setup), methods, [setup.lead_index], choices.threshold),
    )
    labels, featured = {method.id: method.label for method in methods}, _featured(choices)
    rows = dict(zip(labels.values(), calibration["category_probability"].values, strict=True))
    rows["Observed frequency"] = calibration["category_frequency"].values[0]
    caption = f"On {int(calibration['n'][0]):,} unseen cases. Rows that match the last have no overall bias."
    charts = [pit_chart(calibration, labels, featured), reliability_chart(calibration, labels, featured, choices.units)]
    return [*map(choices.labelled, charts), _by_category("Mean probability by category", rows, choices.units, caption)]


def _scores(choices: Choices, progress: Progress) -> Table:
    result = choices.workspace.comparison(choices.setup, _trained(choices, progress), EVERYTHING, progress, whole=True)
    table = result.table(uncertainty=GUARDED).sort_values("crps").filter(regex="^(n$|crps|rps|brier)")
    shown = {
        "Method": [result.labels[name] for name in table.index],
        f"CRPS ({choices.units})": cells(table, "crps", per=mm_per(choices.units)),
        "RPS": cells(table, "rps"),
        "Brier score": cells(table, "brier"),
        "CRPS skill: persistence": cells(table, "crps_skill_persistence", percent=True),
        "CRPS skill: climatology": cells(table, "crps_skill_climatology", percent=True),
    }
    caption = (
        "Lower is better. CRPS judges the whole distribution, RPS the six categories, and the Brier score the chance "
        f"of {format_amount(0.254, choices.units)} {choices.units} or more. Skill is the share of a reference's CRPS "
        "that is saved; persistence repeats the latest observation, and climatology knows the place and season."
    )
    return Table("Scores of the distributions", pd.DataFrame(shown), table, caption)


def _metagaussian(choices: Choices, _progress: Progress) -> list:
    workspace, setup, method = choices.workspace, choices.setup, choices.methods["metagaussian"]
    assert isinstance(method, MetaGaussian)
    experiment, day = workspace.experiment(setup), workspace.forecast_row(setup, choices.row)
    trained_for = experiment.pooled(method, setup.lead_index).serving(day).first_row
    fit = workspace.cached(
        ("inside", setup, method, trained_for), lambda: metagaussian_fit(experiment, method, setup.lead_index, day)
    )
    (p11, p10, p01, p00), (a, b) = fit.parameters["p11_p10_p01_p00"], fit.parameters["a_b"]
    text = (
        f"X is the QPF and Y the observation. Of {fit.x.size:,} training cases, {p11:.1%} had both wet, "
        f"{p10:.1%} only X, {p01:.1%} only Y and {p00:.1%} neither; a = {a:.3f} and "
        f"b = {b * mm_per(choices.units):.3g} per {choices.units}."
    )
    about = tag("div", tag("h3", "Inside the meta-Gaussian method"), tag("p", text))
    return [about, *map(choices.labelled, metagaussian_charts(fit, choices.units))]
