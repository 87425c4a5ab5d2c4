"""The Python lines that reproduce what the Compare tab shows."""

from __future__ import annotations

from qpfexplore.app.state import Choices
from qpfexplore.methods.base import Method
from qpfexplore.methods.metagaussian import MetaGaussian
from qpfexplore.methods.registry import METHODS
from qpfexplore.methods.strata import Stratification
from qpfexplore.methods.training import format_time


def _written(method: Method) -> str:
    if isinstance(method, MetaGaussian) and method != METHODS[method.id]:
        return f"qx.MetaGaussian({method.id!r}, marginal={method.marginal!r}, dry_form={method.dry_form!r})"
    if method.id in METHODS or not isinstance(method, Stratification):
        return repr(method.id)
    options = f"edges={list(method.edges)}, units={method.units!r}, cumulative={method.cumulative}, log={method.log}"
    return f"qx.Stratification({method.id!r}, {options})"


def recipe(choices: Choices) -> str:
    training, a, b = choices.setup.training, choices.chosen, choices.methods[choices.against]
    settings = {"training": training.scheme, "level": choices.level, "predictor": choices.predictor}
    if training.split is not None:
        settings["split"] = format_time(training.split)
    if training.scheme == "rolling":
        settings["window_days"] = training.window_days
    selected = ", ".join(f"{name}={value!r}" for name, value in vars(choices.selection).items() if value)
    pair, kind, score = f"{_written(a)}, {_written(b)}", f"uncertainty={choices.uncertainty!r}", repr(choices.score)
    views = {
        "ranking": [
            f"result = qx.verify(cases, methods=[{', '.join(map(_written, choices.compared))}], **settings)",
            f"print(result.leaderboard({kind}), result.conclusion(), result.warnings())",
            f"print(result.scores(by='category', {kind}))  # or 'season', or 'lead' on all leads",
        ],
        "pair": [
            f"result = qx.verify(cases, methods=[{pair}], **settings)",
            f"sure = qx.Uncertainty(kind={choices.uncertainty!r}, confidence=0.95, replicates=20_000)",
            f"print(result.difference({a.id!r}, {b.id!r}, score={score}, uncertainty=sure))",
            f"print(qx.difference_map(cases, {pair}, score={score}, correction={choices.correction!r}, **settings))",
        ],
        "kinds": [
            f"result = qx.verify(cases, methods=[{_written(a)}], **settings)",
            "for kind in ['guarded', 'wald', 'wilson', 'normal', 'percentile', 'bca', 'inflated', 'block', 'ar']:",
            f"    print(kind, result.scores(uncertainty=kind)['{choices.score}_ci'].values)",
        ],
        "signals": [
            f"print(qx.screen_predictors(cases, selection=selection, {kind}))",
            f"print(qx.error_correlations(cases, methods=[{pair}], {kind}, **settings))",
            f"print(qx.qpf_scores(cases, selection=selection, {kind}))",
            "print(qx.field_uncertainty(cases, selection=selection))",
        ],
    }
    opening = [
        "import qpfexplore as qx",
        f"cases = {choices.workspace.opened_by}.sel(lead=[{choices.lead:g}])",
        f"selection = qx.Selection({selected})",
        f"settings = dict({', '.join(f'{name}={value!r}' for name, value in settings.items())}, selection=selection)",
    ]
    return "\n".join(opening + views[choices.question])
