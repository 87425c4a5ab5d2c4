"""The Python lines that reproduce each view, with public names alone. Each leaves its figures in ``page``."""

from __future__ import annotations

from collections.abc import Callable, Iterable

from qpfexplore.app.shell.state import COEFFICIENTS, LEVELS, Choices, design_of
from qpfexplore.cases.dates import format_time
from qpfexplore.markup import Html, tag
from qpfexplore.methods.base import Method
from qpfexplore.methods.distribution import DistributionMethod
from qpfexplore.methods.hpc.stratification import HPC_METHODS, Stratification
from qpfexplore.methods.probabilistic.metagaussian import MetaGaussian
from qpfexplore.methods.registry import KNOWN
from qpfexplore.methods.yours.given import Given
from qpfexplore.plot.scores import CHARTED
from qpfexplore.plot.strata import CONTRASTED, SHOWN_BY_CATEGORY
from qpfexplore.verification.report import TAILS


def _keywords(**values: object) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


def _call(function: str, *arguments: str) -> str:
    return f"{function}({', '.join(filter(None, arguments))})"


def _page(figures: Iterable[str], columns: int) -> list[str]:
    lines = [f"    {'+ ' if index else ''}qx.plot.{figure}" for index, figure in enumerate(figures)]
    return ["page = (", *lines, f").cols({columns})" if lines[1:] else ")"]


class _Writer:
    """The choices, as pieces of code."""

    def __init__(self, choices: Choices) -> None:
        self.choices, self.workspace = choices, choices.workspace
        self.place = _keywords(**self.workspace.places.keywords(choices.point))
        self.units = _keywords(units=choices.units) if choices.units != "mm" else ""
        self.level = _keywords(level=choices.level)
        self.kind = _keywords(uncertainty=choices.uncertainty)
        self.bold = _keywords(highlight=[choices.method, choices.against])
        self.a, self.b = self.method(choices.chosen), self.method(choices.methods[choices.against])

    @property
    def day(self) -> str:
        return format_time(self.workspace.starts[self.workspace.forecast_row(self.choices.setup, self.choices.row)])

    def method(self, method: Method) -> str:
        if KNOWN.get(method.id) == method:
            return repr(method.id)
        if isinstance(method, Given) and method.file:
            return _call("qx.given", repr(method.id), repr(method.file), _keywords(level=method.level))
        if method in self.workspace.own and type(method) is not Stratification:
            return f"your_methods[{self.workspace.own.index(method)}]"
        if isinstance(method, MetaGaussian):
            names = ("label", "marginal", "dry_form", "per_site")
            return _call(
                "qx.MetaGaussian", repr(method.id), _keywords(**{each: getattr(method, each) for each in names})
            )
        assert isinstance(method, Stratification)
        return _call("qx.Stratification", repr(method.id), _keywords(**method.settings()))

    def methods(self, methods: Iterable[Method]) -> str:
        return f"[{', '.join(map(self.method, methods))}]"

    def run(self, function: str, *arguments: str) -> str:
        return _call(f"qx.{function}", "cases", *arguments, "**training")

    def figure(self, function: str, *arguments: str) -> str:
        return _call(function, *arguments, self.units)

    def opening(self, looks_around: bool) -> list[str]:
        training, predictor = self.choices.setup.training, self.choices.predictor
        settings: dict[str, object] = {"training": training.scheme}
        if training.split is not None:
            settings["split"] = format_time(training.split)
        if training.scheme == "rolling":
            settings["window_days"] = training.window_days
        if predictor != "spread":
            settings["predictor"] = predictor
        if self.choices.dry_below:
            settings["dry_below"] = self.choices.dry_below
        if self.choices.equal_cover:
            settings["equal_cover"] = True
        others = ", all_leads=data" if looks_around and self.workspace.leads[1:] else ""
        return [
            f"data = {self.workspace.opened_by}",
            f"cases = data.sel(lead=[{self.choices.lead!r}])",
            f"training = dict({_keywords(**settings)}{others})",
        ]

    def selection(self) -> str:
        stated = {name: value for name, value in vars(self.choices.selection).items() if value}
        return f"selection = qx.Selection({_keywords(**stated)})"

    def verify(self, methods: str) -> list[str]:
        return [
            self.selection(),
            f"result = {self.run('verify', f'methods={methods}', self.level, 'selection=selection')}",
        ]


def _explore(write: _Writer) -> list[str]:
    choices, method = write.choices, write.choices.chosen
    shown = _keywords(method=method.id)
    is_hpc = method in HPC_METHODS
    is_regression = isinstance(method, Stratification)
    lines = [f"result = {write.run('verify', '' if is_hpc else f'methods=[{write.a}]', write.level)}", "print(result)"]
    stratum, ring = _keywords(qpf=choices.amount, start=write.day), "ring=fit" if is_regression else ""
    if is_regression:
        lines += [f"fit = {write.run('fit_at', write.a, write.place, stratum, write.level)}", "print(fit)"]
    else:
        lines.append(f"series = {write.run('intervals_at', write.a, write.place, write.level)}")
    names, figures = [choices.left_map, choices.right_map] if write.workspace.frame else [], []
    if is_regression and COEFFICIENTS.keys() & names:
        peers = "" if is_hpc else f"methods={write.methods([*HPC_METHODS, method])}"
        lines.append(f"coefficients = {write.run('coefficient_maps', peers, stratum, write.level)}")
    if not is_hpc and set(names) - COEFFICIENTS.keys():
        lines.append(f"hpc = {write.run('verify', write.level)}  # for the colour scales")
    for name in names:
        if name not in COEFFICIENTS:
            figures.append(write.figure("score_map", "result", repr(name), shown, "" if is_hpc else "like=hpc", ring))
        elif is_regression:
            figures.append(write.figure("coefficient_map", "coefficients", repr(COEFFICIENTS[name]), shown, ring))
    if is_regression:
        figures += [write.figure(each, "fit") for each in ("scatter", "summary")]
        return [
            *lines,
            *_page(figures, 3),
            "if fit.n >= 10 and fit.residuals.size >= 3:  # fewer cannot be diagnosed",
            f"    page = (page + qx.plot.{write.figure('residuals', 'fit')}).cols(3)",
        ]
    figures.append(write.figure("intervals_against_qpf", "series"))
    if isinstance(method, DistributionMethod):
        figures.append(f"pit({write.run('calibration', f'methods=[{write.a}]', write.place)})")
    return [*lines, *_page(figures, 2)]


def _strata(write: _Writer) -> list[str]:
    choices, bold = write.choices, _keywords(highlight=CONTRASTED)
    stratum, pair = _keywords(qpf=choices.amount, start=write.day), "methods=[design, 'm4']"
    lines = [
        f"result = {write.run('verify', write.level)}",
        f"strata = {write.run('strata_at', write.place, stratum, write.level)}",
        f"design = {write.method(design_of(choices.design))}",
        f"trial = {write.run('verify', pair, write.level)}",
        "print(strata, trial, trial.difference(design.id, 'm4'), sep='\\n')",
    ]
    figures = [write.figure("scores_by", "result", "'category'", repr(name), bold) for name in SHOWN_BY_CATEGORY]
    figures += [write.figure(each, "strata") for each in ("error_bounds", "scatters")]
    figures.append(write.figure("design_edges", write.run("qpf_histogram"), "design"))
    if write.workspace.frame:
        maps = [
            write.figure("score_map", "result", repr(choices.strata_map), _keywords(method=each.id))
            for each in HPC_METHODS
        ]
        figures = [*maps, *figures, f"best_map({write.run('best_method_map', write.level)})"]
        figures.append(write.figure("difference_map", write.run("difference_map", "design", "'m4'", write.level)))
    return [*lines, *_page(figures, 3)]


def _forecast(write: _Writer) -> list[str]:
    choices, start = write.choices, _keywords(start=write.day)
    lines, figures = [f"series = {write.run('intervals_at', write.a, write.place, write.level)}"], []
    if write.workspace.frame:
        whole = write.a if isinstance(choices.chosen, DistributionMethod) else "'blend'"
        thresholds = _keywords(thresholds=[choices.threshold])
        lines += [
            f"day = {write.run('intervals_on', write.a, start, write.level)}",
            f"chance = {write.run('intervals_on', whole, start, write.level, thresholds)}",
        ]
        figures = [write.figure("forecast_map", "day", repr(name)) for name in ("qpf", "ae", "obs", "lower", "upper")]
        figures.append(write.figure("forecast_map", "chance", "'probability'"))
    lines.append(f"print(series.sel(time={write.day!r}))")
    return [*lines, *_page([*figures, write.figure("intervals_in_time", "series", _keywords(around=write.day))], 3)]


def _distribution(write: _Writer) -> list[str]:
    choices, start = write.choices, _keywords(start=write.day)
    typed = "" if choices.typed_qpf is None else _keywords(qpf=choices.typed_qpf)
    bold, metagaussian = _keywords(highlight=choices.featured), choices.methods["metagaussian"]
    site = write.place if choices.sites == "apart" else ""
    return [
        f"methods = {write.methods(choices.distributions)}",
        f"case = {write.run('distributions_at', 'methods=methods', write.place, start, typed)}",
        f"calibration = {write.run('calibration', 'methods=methods', _keywords(threshold=choices.threshold))}",
        f"result = {write.run('verify', 'methods=methods', write.level)}",
        f"inside = {write.run('metagaussian_fit', write.method(metagaussian), site, start)}",
        "print(case, result.table(uncertainty='guarded').filter(regex='crps|rps|brier'), inside, sep='\\n')",
        *_page(
            [
                write.figure("cdf", "case", bold),
                _call("pit", "calibration", bold),
                write.figure("reliability", "calibration", bold),
                write.figure("metagaussian", "inside"),
            ],
            3,
        ),
        "if case.has_shares:",
        f"    page = (page + qx.plot.{write.figure('shares', 'case', write.level)}).cols(3)",
    ]


def _ranking(write: _Writer) -> list[str]:
    choices, rest = write.choices, "selection=selection, maps=False, **training"
    lines = [f"methods = {write.methods(choices.compared)}", *write.verify("methods")]
    lines.append(f"print(result.leaderboard({write.kind}), result.conclusion(), *result.warnings(), sep='\\n')")
    groups = [f"(result, {group!r})" for group in choices.groups]
    if write.workspace.leads[1:]:
        lines.append(f"every_lead = qx.verify(data, methods=methods, {write.level}, {rest})")
        lines.append("print(every_lead.conclusion())")
        groups.append("(every_lead, 'lead')")
    own = "methods" if choices.at_every_level == choices.compared else write.methods(choices.at_every_level)
    return [
        *lines,
        f"by_level = [qx.verify(cases, methods={own}, level=each, {rest}) for each in {LEVELS}]",
        f"page = qx.plot.{write.figure('tradeoff', 'result', write.kind)}",
        f"for score in {tuple(TAILS)}:",
        f"    page += qx.plot.level_curves(by_level, score, {write.bold})",
        f"for scored, by in [{', '.join(groups)}]:",
        f"    for score in {tuple(CHARTED)}:",
        f"        page += qx.plot.{write.figure('scores_by', 'scored, by, score', write.bold, write.kind)}",
    ]


def _pair(write: _Writer) -> list[str]:
    choices = write.choices
    ids, score = f"{choices.method!r}, {choices.against!r}", _keywords(score=choices.score)
    lines = [*write.verify(f"[{write.a}, {write.b}]"), f"print(result.difference({ids}, {score}, {write.kind}))"]
    figures = [write.figure("difference", "result", ids, score, write.kind)]
    if write.workspace.frame:
        test = (score, _keywords(correction=choices.correction), write.level, "selection=selection")
        lines.append(f"tested = {write.run('difference_map', write.a, write.b, *test)}")
        figures.insert(0, write.figure("difference_map", "tested"))
    return [*lines, *_page(figures, 2)]


def _kinds(write: _Writer) -> list[str]:
    score = repr(write.choices.score)
    figures = [write.figure(each, "result", score) for each in ("interval_kinds", "score_series")]
    return [
        *write.verify(f"[{write.a}]"),
        f"print(result.table({write.kind}).filter(like={score}))  # or any other kind",
        f"series = result.scores('time')[{score}].isel(method_id=0).assign_attrs(result.attrs)",
        *_page([*figures, "acf(series)", "pacf(series)", "qq(series)"], 3),
    ]


def _signals(write: _Writer) -> list[str]:
    choices, chosen = write.choices, f"selection=selection, {write.kind}"
    pair = write.methods(dict.fromkeys([choices.chosen, choices.methods[choices.against]]))
    lines = [
        write.selection(),
        f"screened = qx.screen_predictors(cases, {chosen})",
        "fields = qx.field_uncertainty(cases, selection=selection)",
        f"correlations = {write.run('error_correlations', f'methods={pair}', write.level, chosen)}",
        f"print(screened, correlations, qx.qpf_scores(cases, {chosen}), fields, sep='\\n')",
    ]
    figures = [f"predictor_map(screened, {choices.predictor!r})"] if write.workspace.frame else []
    figures.append(write.figure("field_errors", "fields"))
    if write.workspace.has_second_qpf:
        lines.append(f"two = qx.compare_qpfs(cases, 'ensemble_mean', {chosen})")
        figures += [write.figure("qpf_comparison", "two", repr(score)) for score in ("frequency_bias", "pod")]
    return [*lines, *_page(figures, 2)]


VIEWS: dict[str, Callable[[_Writer], list[str]]] = {
    "explore": _explore,
    "strata": _strata,
    "forecast": _forecast,
    "distribution": _distribution,
    "ranking": _ranking,
    "pair": _pair,
    "kinds": _kinds,
    "signals": _signals,
}
SAVING = "# Show page in a notebook, or write it with qx.plot.save(page, 'figure.pdf')."


def _shown(lines: Iterable[str]) -> Html:
    code = "\n".join(["import qpfexplore as qx", "", *lines, SAVING])
    return tag("div", tag("h3", "This view in Python"), tag("pre", code))


def recipe(choices: Choices) -> Html:
    write = _Writer(choices)
    lines = VIEWS[choices.question if choices.tab == "compare" else choices.tab](write)
    lines[:0] = write.opening(looks_around=any("'spatial'" in line for line in lines))
    if any("your_methods[" in line for line in lines):
        lines.insert(0, "# your_methods is the list that you gave to qx.dashboard.")
    return _shown(lines)


def contest_recipe(player: str | None, units: str) -> Html:
    """It holds nothing of the cases, which would give answers away."""
    name = repr(player) if player else "standings.index[0]"
    return _shown(
        [
            "import pandas as pd",
            "",
            "entries = pd.read_csv('entries.csv')  # from All entries (CSV), once a case has been answered",
            "standings = qx.contest_standings(entries)",
            "print(standings)",
            f"page = qx.plot.contest_habits(entries, {name}, units={units!r})",
        ]
    )
