"""Put the branches of a tree into words, such as "QPF of 5 mm or more, dry all around"."""

import math

from qpfexplore.cases.amounts import MEASURABLE, mm_per
from qpfexplore.methods.trees.predictors import Predictor
from qpfexplore.methods.trees.splits import YES, Split, Splits, splits_above

WHOLE_TREE = "All cases"


def format_edge(predictor: Predictor, edge: float, units: str) -> str:
    """Write an edge with its units. An amount of rain is given in ``units``."""
    if predictor.is_amount:
        return f"{edge / mm_per(units):.4g} {units}"
    if predictor.units in ("", "1"):
        return f"{edge:.8g}"
    if predictor.units == "°":
        return f"{edge:.8g}°"
    return f"{edge:.8g} {predictor.units}"


def _describe_range(predictor: Predictor, low: float, high: float, units: str) -> str:
    """Describe the values from ``low`` up to ``high``, either of which may be infinite."""
    if low >= high:
        return f"no possible {predictor.label}"
    if math.isinf(high):
        return f"{predictor.label} of {format_edge(predictor, low, units)} or more"
    if not math.isinf(low):
        return f"{predictor.label} from {format_edge(predictor, low, units)} to {format_edge(predictor, high, units)}"
    if predictor.name == "nearby_max" and high <= MEASURABLE:
        return f"dry all around (under {format_edge(predictor, high, units)})"
    return f"{predictor.label} under {format_edge(predictor, high, units)}"


def _describe_categories(predictor: Predictor, answers: list[tuple[tuple[str, ...], bool]]) -> str:
    """Describe the categories that give these answers. A user's variable may have more than the splits name."""
    allowed = None
    if predictor.name == "season":
        allowed = list(predictor.categories)
    excluded: list[str] = []
    for categories, is_yes in answers:
        if is_yes:
            allowed = [name for name in categories if allowed is None or name in allowed]
        else:
            excluded += [name for name in categories if name not in excluded]
    if allowed is None:
        return f"not {' or '.join(excluded)}"
    return " or ".join(name for name in allowed if name not in excluded) or "none"


def _describe_answers(answers: list[tuple[Split, bool]], units: str) -> str:
    """Join all that a path says of one predictor into one phrase."""
    predictor = answers[0][0].described
    low = -math.inf
    high = math.inf
    category_answers = []
    for split, is_yes in answers:
        if isinstance(split.at, tuple):
            category_answers.append((split.at, is_yes))
        elif is_yes:
            low = max(low, split.at)
        else:
            high = min(high, split.at)
    if category_answers:
        return f"{predictor.label} {_describe_categories(predictor, category_answers)}"
    return _describe_range(predictor, low, high, units)


def rule_in_words(splits: Splits, path: str, units: str = "mm") -> str:
    """Say which cases belong to a branch."""
    answers_by_predictor: dict[str, list[tuple[Split, bool]]] = {}
    for split in splits_above(splits, path):
        is_yes = path[len(split.path)] == YES
        answers_by_predictor.setdefault(split.predictor, []).append((split, is_yes))
    return ", ".join(_describe_answers(answers, units) for answers in answers_by_predictor.values()) or WHOLE_TREE


def answer_in_brief(split: Split, is_yes: bool, units: str) -> str:
    """Write one side of a split without its predictor, as in "≥ 5 mm"."""
    if isinstance(split.at, tuple):
        return _describe_categories(split.described, [(split.at, is_yes)])
    sign = "≥" if is_yes else "<"
    return f"{sign} {format_edge(split.described, split.at, units)}"


def stratum_labels(splits: Splits, paths: list[str], units: str = "mm") -> list[str]:
    """Name the strata in results by their numbers and rules, as in "2: QPF of 5 mm or more"."""
    return [f"{number}: {rule_in_words(splits, path, units)}" for number, path in enumerate(paths, start=1)]
