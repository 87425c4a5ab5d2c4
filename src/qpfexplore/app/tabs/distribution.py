"""Distribution: what is the full range of outcomes for this case?"""

from __future__ import annotations

from functools import partial

import pandas as pd

from qpfexplore import plot
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, heading, row, text_pane
from qpfexplore.app.shell.section import Status
from qpfexplore.app.shell.state import SETUP, Choices, State
from qpfexplore.app.tabs.downloads import Table, TableView
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.amounts import category_labels, format_amount, mm_per
from qpfexplore.markup import tag
from qpfexplore.messages import Progress
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.probabilistic.metagaussian import MetaGaussian
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.diagnostics.calibration import calibration_dataset
from qpfexplore.verification.diagnostics.case_study import case_distributions, opened_metagaussian
from qpfexplore.verification.report import comparison_warnings
from qpfexplore.verification.selection import EVERYTHING
from qpfexplore.verification.uncertainty.intervals import GUARDED
from qpfexplore.verification.wording import cells


class DistributionTab(Tab):
    key, title = "distribution", "Distribution"

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        attrs, featured = self.workspace.cases.attrs, [*SETUP, "method", "against"]
        headline = text_pane(css_classes=["case"])
        cdf = ChartCanvas(240, 34)
        chances = TableView("chances", attrs)
        drivers = self._drivers = ChartCanvas(240, 34, least_width=300)
        case = column(headline, row(cdf.view, drivers.view), row(chances.view))
        self._show_case = partial(show_each, [headline, cdf, drivers, chances])
        self.section([*featured, "point", "row", "typed_qpf"], _case, self._show, case)

        charts = [ChartCanvas(200, 60), ChartCanvas(200, 60)]
        by_category = TableView("categories", attrs, flex=2)
        calibration = row(*(chart.view for chart in charts), by_category.view)
        self.section([*featured, "threshold"], _calibration, partial(show_each, [*charts, by_category]), calibration)
        scores = TableView("distribution_scores", attrs)
        scored = self.section(SETUP, _scores, scores.show, row(scores.view))

        about, parts = text_pane(), [ChartCanvas(200, 34) for _ in range(3)]
        inside = column(about, row(*(each.view for each in parts)))
        self.section([*SETUP, "row", "point"], _metagaussian, partial(show_each, [about, *parts]), inside)
        self.view = column(
            case,
            heading("Do the chances come true?"),
            calibration,
            scored,
            heading("Inside the meta-Gaussian method"),
            inside,
            self.recipe(),
        )

    def _show(self, pictures: list) -> None:
        self._show_case(pictures)
        self._drivers.view.visible = pictures[2] is not None


def _trained(choices: Choices, progress: Progress) -> tuple[DistributionMethod, ...]:
    for done, method in enumerate(choices.distributions):
        progress(done, len(choices.distributions))
        choices.workspace.train(choices.setup, [method], lambda *_: None)
    return choices.distributions


def _by_category(title: str, numbers: pd.DataFrame, units: str, caption: str) -> Table:
    shown = numbers.map("{:.1%}".format).set_axis(category_labels(units), axis=1).rename_axis(f"Amount ({units})")
    return Table(title, shown.reset_index(), numbers, caption)


def _case(choices: Choices, progress: Progress) -> list:
    setup, units, methods = choices.setup, choices.units, _trained(choices, progress)
    where = (setup.lead_index, choices.point, choices.row)
    case = case_distributions(choices.workspace.experiment(setup), methods, *where, choices.typed_qpf)
    which, facts = case.heading(units)
    caption = "HPC's regressions give only an interval, so they are not on this tab."
    return [
        tag("p", tag("b", which), f": {facts}"),
        plot.cdf.definition(case, highlight=choices.featured, units=units),
        plot.shares.definition(case, level=choices.level, units=units) if case.has_shares else None,
        _by_category("Chance of each category", case.table(), units, caption),
    ]


def _calibration(choices: Choices, progress: Progress) -> list:
    workspace, setup, methods = choices.workspace, choices.setup, _trained(choices, progress)
    calibration = workspace.cached(
        ("calibration", setup, methods, choices.threshold),
        lambda: calibration_dataset(workspace.experiment(setup), methods, [setup.lead_index], choices.threshold),
    )
    rows = [*calibration["category_probability"].values, calibration["category_frequency"].values[0]]
    names = pd.Index([*(method.label for method in methods), "Observed frequency"], name="method")
    caption = f"On {int(calibration['n'][0]):,} unseen cases. Rows that match the last have no overall bias."
    return [
        plot.pit.definition(calibration, highlight=choices.featured),
        plot.reliability.definition(calibration, highlight=choices.featured, units=choices.units),
        _by_category(
            "Mean probability by category", pd.DataFrame(rows, names, category_labels()), choices.units, caption
        ),
    ]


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
    caption = " ".join([caption, basis_sentences(result.attrs), *comparison_warnings(result, choices.units)])
    return Table("Scores of the distributions", pd.DataFrame(shown), table, caption)


def _metagaussian(choices: Choices, _progress: Progress) -> list:
    workspace, setup, method = choices.workspace, choices.setup, choices.methods["metagaussian"]
    assert isinstance(method, MetaGaussian)
    experiment, day = workspace.experiment(setup), workspace.forecast_row(setup, choices.row)
    trained_for = experiment.pooled(method, setup.lead_index).serving(day).first_row
    site = choices.point if method.per_site else None
    fit = workspace.cached(
        ("inside", setup, method, trained_for, site),
        lambda: opened_metagaussian(experiment, method, setup.lead_index, day, site),
    )
    about = tag("p", fit.in_words(choices.units))
    return [about, *plot.metagaussian.definition(fit, units=choices.units).figures]
