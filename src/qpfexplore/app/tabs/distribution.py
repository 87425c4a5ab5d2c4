"""Distribution: what is the full range of outcomes for this case?"""

from __future__ import annotations

from functools import partial

import pandas as pd

from qpfexplore import plot
from qpfexplore.api.closer import distributions_at, metagaussian_fit
from qpfexplore.api.runs import calibration
from qpfexplore.app.bridge.chart_canvas import ChartCanvas
from qpfexplore.app.bridge.controls import column, heading, row, text_pane
from qpfexplore.app.shell.pictures import shown_in_turn
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.status import Status
from qpfexplore.app.shell.view import View
from qpfexplore.app.tabs.downloads import Table, TableView
from qpfexplore.app.tabs.tab import Tab, show_each
from qpfexplore.cases.amounts import category_labels, format_amount, mm_per
from qpfexplore.markup import tag
from qpfexplore.messages import listed
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.verification.basis import basis_sentences
from qpfexplore.verification.report import comparison_warnings
from qpfexplore.verification.uncertainty.intervals import GUARDED
from qpfexplore.verification.wording import cells


class DistributionTab(Tab):
    key, title = "distribution", "Distribution"
    methods_offered = DistributionMethod

    def __init__(self, state: State, status: Status) -> None:
        super().__init__(state, status)
        attrs = self.workspace.cases.attrs
        headline = text_pane(css_classes=["case"])
        cdf = ChartCanvas(240, 34)
        chances = TableView("chances", attrs)
        drivers = self._drivers = ChartCanvas(240, 34, least_width=300, is_narrow=True)
        case = column(headline, row(cdf.view, drivers.view), row(chances.view))
        self._show_case = partial(show_each, [headline, cdf, drivers, chances])

        charts = [ChartCanvas(200, 60), ChartCanvas(200, 60)]
        by_category = TableView("categories", attrs, flex=2)
        come_true = column(heading("Do the chances come true?"), row(*(each.view for each in charts), by_category.view))
        scores = TableView("distribution_scores", attrs)

        about, parts = text_pane(), [ChartCanvas(200, 34) for _ in range(3)]
        inside = column(heading("Inside the meta-Gaussian method"), about, row(*(each.view for each in parts)))
        self.view = self.framed(
            self.section("The case's distributions", _case, self._show, case),
            self.section("Calibration", _calibration, partial(show_each, [*charts, by_category]), come_true),
            self.section("The scores of the distributions", _scores, scores.show, row(scores.view, min_height=190)),
            self.section("The meta-Gaussian fit", _metagaussian, partial(show_each, [about, *parts]), inside),
        )

    def _show(self, pictures: list) -> None:
        self._show_case(pictures)
        self._drivers.view.visible = pictures[2] is not None


def _featured(view: View) -> list[str]:
    return list(dict.fromkeys([view.method, view.against, "spatial"]))


def _by_category(title: str, numbers: pd.DataFrame, units: str, caption: str) -> Table:
    shown = numbers.map("{:.1%}".format).set_axis(category_labels(units), axis=1).rename_axis(f"Amount ({units})")
    return Table(title, shown.reset_index(), numbers, caption)


@shown_in_turn
def _case(view: View) -> list:
    methods = view.calls.name("methods", view.ready(view.distributions))
    case = view.run("case", distributions_at, methods=methods, **view.place, start=view.start, qpf=view.typed_qpf)
    which, facts = case.heading(view.units)
    if view.to_come:
        facts += f" Still to come: {listed([method.label for method in view.to_come])}."
    caption = "HPC's regressions give only an interval, so they are not on this tab."
    return [
        tag("p", tag("b", which), f": {facts}"),
        view.draw(plot.cdf, case, highlight=_featured(view)),
        view.draw(plot.shares, case, level=view.level) if case.has_shares else None,
        _by_category("Chance of each category", view.calls.ask(case.table), view.units, caption),
    ]


def _calibration(view: View) -> list:
    methods = view.calls.name("methods", view.distributions)
    checked = view.calls.show(view.run("calibration", calibration, methods=methods, threshold=view.threshold))
    rows = [*checked["category_probability"].values, checked["category_frequency"].values[0]]
    names = pd.Index([*(method.label for method in methods), "Observed frequency"], name="method")
    chances = pd.DataFrame(rows, names, category_labels())
    caption = f"On {int(checked['n'][0]):,} unseen cases. Rows that match the last have no overall bias."
    return [
        view.calls.draw(plot.pit, checked, highlight=_featured(view)),
        view.draw(plot.reliability, checked, highlight=_featured(view)),
        _by_category("Mean probability by category", chances, view.units, caption),
    ]


def _scores(view: View) -> Table:
    result = view.verified("result", view.calls.name("methods", view.distributions), distribution_scores=True)
    table = view.calls.ask(result.table, uncertainty=GUARDED).sort_values("crps").filter(regex="^(n$|crps|rps|brier)")
    shown = {
        "Method": [result.labels[name] for name in table.index],
        f"CRPS ({view.units})": cells(table, "crps", per=mm_per(view.units)),
        "RPS": cells(table, "rps"),
        "Brier score": cells(table, "brier"),
        "CRPS skill: persistence": cells(table, "crps_skill_persistence", percent=True),
        "CRPS skill: climatology": cells(table, "crps_skill_climatology", percent=True),
    }
    caption = (
        "Lower is better. CRPS judges the whole distribution, RPS the six categories, and the Brier score the chance "
        f"of {format_amount(0.254, view.units)} {view.units} or more. Skill is the share of a reference's CRPS "
        "that is saved; persistence repeats the latest observation, and climatology knows the place and season."
    )
    caption = " ".join([caption, basis_sentences(result.attrs), *comparison_warnings(result, view.units)])
    return Table("Scores of the distributions", pd.DataFrame(shown), table, caption)


def _metagaussian(view: View) -> list:
    site = view.place if view.sites == "apart" else {}
    fit = view.run("inside", metagaussian_fit, view.methods["metagaussian"], **site, start=view.start)
    about = tag("p", view.calls.ask(fit.in_words, view.units))
    return [about, *view.draw(plot.metagaussian, fit).figures]
