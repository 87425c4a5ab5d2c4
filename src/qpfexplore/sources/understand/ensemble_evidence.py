"""What the values say of an ensemble: a "member" that is none, and a "spread" that is another quantity."""

import re
from collections.abc import Callable

import numpy as np

from qpfexplore.sources.common.names import name_key
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.runs import longest_run
from qpfexplore.sources.common.units import split_header
from qpfexplore.sources.decode.cells import cell_text
from qpfexplore.sources.log import Log
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.ledger import NAME, VALUES
from qpfexplore.sources.understand.period_clues import Groups
from qpfexplore.sources.understand.values import NO_LIMITS, in_mm

SAMPLED_FIELDS, SAMPLED_CASES, SAMPLED_FILES = 200, 4000, 30
FEWEST_CASES, MOST_MEMBERS = 20, 200
WET_MM, ROUNDING_MM = 0.5, 0.06
FAR_FROM_THE_MEAN = 1.5
ALWAYS_DRY, OUT_OF_SCALE = "always dry", "nearly always far above the others"
PADDED = "0 throughout a long stretch in which the others are wet, as if that were a gap"
"""These may be true members that have gone wrong, so they get a warning."""
_STATISTIC_LABEL = re.compile(
    r"(?i)(^|[\W_]|ens|^ge)(mean|avg|average|median|std|stdev|stddev|sd|spr|sprd|spread|min|max)$"
)
_STATISTICS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "spread": lambda members: members.std(axis=1, ddof=1),
    "standard deviation": lambda members: members.std(axis=1),
    "largest": lambda members: members.max(axis=1),
    "smallest": lambda members: members.min(axis=1),
    "median": lambda members: np.median(members, axis=1),
}


def weigh_ensemble(groups: Groups, reading: Reading) -> None:
    members = [amount for amount in groups.get("members", []) if amount.members is not None]
    if members:
        _drop_false_members(members, reading)
    if groups.get("spread") and not {"spread", "spread.amount"} & reading.options.variables.keys():
        _weigh_spread(groups, reading)
    if members and groups.get("ensemble_mean") and "ensemble_mean" not in reading.options.variables:
        _weigh_mean(members, groups["ensemble_mean"], reading)


def _sample(amounts: list[Amount]) -> np.ndarray:
    """In mm over (field, place, member). Small files are taken together, where they are alike."""
    parts: list[np.ndarray] = []
    for amount in amounts[:SAMPLED_FILES]:
        clock, sizes = amount.clock, amount.layout.sizes
        fields = min(clock.stamps.size, SAMPLED_FIELDS)
        side = max(1, round((SAMPLED_CASES / fields) ** (1 / len(sizes))))
        chosen = {dim: slice(None, None, -(-size // side)) for dim, size in sizes.items()}
        if not amount.values._in_memory:  # the middle, so that few chunks are read
            chosen = {dim: slice(max(0, (size - side) // 2), (size + side + 1) // 2) for dim, size in sizes.items()}
        if clock.dims:
            longest = clock.dims[int(np.argmax(clock.stamps.shape))]
            chosen[longest] = slice(None, None, -(-clock.stamps.size // SAMPLED_FIELDS))
        try:
            raw = amount.values.isel(chosen).values
        except (OSError, RuntimeError, ValueError):  # a damaged file is named when it is read
            continue
        values = in_mm(raw, amount.unit.mm, amount.values.attrs.get("limits", NO_LIMITS))[0]
        count = 1 if amount.members is None else len(amount.members)
        values = values.reshape(int(np.prod(raw.shape[: len(clock.dims)])), -1, count).astype(float)
        if not parts or values.shape[1:] == parts[0].shape[1:]:
            parts.append(values)
        if sum(map(len, parts)) >= SAMPLED_FIELDS / 2:
            break
    return np.concatenate(parts) if parts else np.empty((0, 0, 1))


def false_members(labels: list[str], take_sample: Callable[[], np.ndarray]) -> dict[str, tuple[str, str]]:
    """What each label that is no member is, and the evidence. The sample is in mm over (field, place, member)."""
    found = {label: ("a statistic of the members", NAME) for label in labels if _STATISTIC_LABEL.search(label)}
    if len(found) >= len(labels) - 1:
        found = {}
    if 2 < len(labels) <= MOST_MEMBERS:
        sample = take_sample()
        rest = [index for index, label in enumerate(labels) if label not in found]
        if sample.size:
            for position, what in _false_by_their_values(sample[..., rest]).items():
                found[labels[rest[position]]] = (what, VALUES)
    return found


def say_it_is_no_member(label: str, what: str, log: Log) -> None:
    name = f"number {label}" if label.isdigit() else label
    text = f"{name} is {what}, so it is not taken as a member"
    if what in (ALWAYS_DRY, OUT_OF_SCALE, PADDED):
        log.warn(text)
    else:
        log.note(text)


def _drop_false_members(amounts: list[Amount], reading: Reading) -> None:
    labels = _labels(amounts[0])
    found = false_members(labels, lambda: _sample([amount for amount in amounts if _labels(amount) == labels]))
    listed = [name.strip() for name in reading.options.variables.get("members", "").split(",")]
    for label, (what, evidence) in list(found.items()):
        if label in listed:
            reading.warn(f"{label} is {what}, and is kept as a member only since --var members= names it")
            del found[label]
            continue
        say_it_is_no_member(label, what, reading.log)
        _set_aside(label, what, evidence, reading)
    for amount in amounts if found else []:
        kept = [index for index, label in enumerate(_labels(amount)) if label not in found]
        assert amount.members is not None
        amount.values, amount.members = amount.values.isel(member=kept), amount.members[kept]


def _labels(amount: Amount) -> list[str]:
    return [] if amount.members is None else [cell_text(label) for label in amount.members]


def _set_aside(name: str, what: str, evidence: str, reading: Reading) -> None:
    for ledger in reading.log.ledgers.values():
        for own in [own for own in ledger.entries if name in (own, split_header(own)[0])]:
            ledger.set_aside(own, what, evidence)
    for key, value in list(reading.understood.items()):
        if key.endswith(("members", "spread")) and isinstance(value, list):
            reading.understood[key] = [own for own in value if split_header(own)[0] != name]
        elif key.endswith("spread") and value == name:
            del reading.understood[key]


def _false_by_their_values(sample: np.ndarray) -> dict[int, str]:
    """What each is, by its place along the last axis."""
    found = dict.fromkeys(_padded_members(sample), PADDED) | _constant_members(sample)
    rest = [index for index in range(sample.shape[-1]) if index not in found]
    cases = sample[..., rest].reshape(-1, len(rest))
    cases = cases[np.isfinite(cases).all(axis=1)]
    cases = cases[np.ptp(cases, axis=1) > WET_MM] if cases.size else cases
    if len(cases) < FEWEST_CASES or len(rest) < 4:
        return found
    stray = _out_of_scale(cases)
    if stray is not None:
        found[rest.pop(stray)] = OUT_OF_SCALE
        cases = np.delete(cases, stray, axis=1)
    mean, true_members = _mean_among(cases)
    if mean is not None:
        found[rest[mean]] = "the mean of the others"
    for index in (index for index in range(len(rest)) if index != mean and index not in true_members):
        others = true_members or [other for other in range(len(rest)) if other != index]
        statistic = _statistic_of(cases[:60, index], cases[:60, others])
        if statistic:
            found[rest[index]] = f"the {statistic} of the others"
    return found


def _constant_members(sample: np.ndarray) -> dict[int, str]:
    """Those that never change at any place, while most of the others do and are often wet."""
    highest, lowest = np.fmax.reduce(sample, axis=0), np.fmin.reduce(sample, axis=0)
    is_constant = ~(highest > lowest).any(axis=0) & np.isfinite(highest).any(axis=0)
    varying = sample[..., ~is_constant]
    if (
        varying.shape[-1] < 2
        or len(sample) < 10
        or np.count_nonzero((varying > WET_MM).all(axis=-1)) < FEWEST_CASES / 2
    ):
        return {}
    is_dry = ~(highest > 0).any(axis=0)
    return {int(index): ALWAYS_DRY if is_dry[index] else "constant" for index in np.flatnonzero(is_constant)}


def _padded_members(sample: np.ndarray) -> list[int]:
    """Where an ensemble grew, a store may hold 0 for the members that it did not have yet."""
    is_dry_field = np.count_nonzero(sample > 0, axis=1) == 0
    padded = []
    for member in range(sample.shape[-1]):
        stretch = longest_run(is_dry_field[:, member])
        others = sample[stretch][..., ~is_dry_field[stretch].all(axis=0)]
        is_contradicted = (others > WET_MM).all(axis=-1) & (sample[stretch, :, member] == 0)
        # The places of one field share their weather, so it is the fields that count.
        if others.shape[-1] >= 2 and np.count_nonzero(is_contradicted.any(axis=1)) >= FEWEST_CASES:
            padded.append(member)
    return padded


def _out_of_scale(cases: np.ndarray) -> int | None:
    """The column, if any, that is nearly always the largest, and far above the middle of the rest."""
    largest = int(np.bincount(cases.argmax(axis=1)).argmax())
    others = np.delete(cases, largest, axis=1)
    is_far_above = cases[:, largest] > np.maximum(3 * np.median(others, axis=1), others.max(axis=1))
    return largest if is_far_above.mean() > 0.9 and not _keep_their_order(others) else None


def _keep_their_order(members: np.ndarray) -> bool:
    """Members that are only multiples of one another can pass for any statistic."""
    ranks = members.argsort(axis=1, kind="stable")
    return bool((ranks == ranks[0]).all(axis=1).mean() > 0.8)


def _matches(values: np.ndarray, expected: np.ndarray) -> bool:
    return bool(np.mean(np.abs(values - expected) <= ROUNDING_MM + 0.005 * expected) >= 0.98)


def _mean_among(cases: np.ndarray) -> tuple[int | None, list[int]]:
    """The column that is the mean of some others, and those others.

    Such a column makes just one linear relation among the columns, which the last singular vector gives.
    """
    if len(cases) < 2 * cases.shape[1]:
        return None, []
    _, sizes, vectors = np.linalg.svd(cases[:1000], full_matrices=False)
    if sizes[-2] < max(3 * sizes[-1], 1e-3 * sizes[0]):
        return None, []
    mean = int(np.abs(vectors[-1]).argmax())
    weights = -vectors[-1] / vectors[-1, mean]
    others = np.flatnonzero(weights > 0.5 * weights.max()).tolist()
    if len(others) >= 3 and _matches(cases[:, mean], cases[:, others].mean(axis=1)):
        return mean, others
    return None, []


def _statistic_of(values: np.ndarray, others: np.ndarray) -> str | None:
    if np.count_nonzero(values > ROUNDING_MM) < FEWEST_CASES / 2 or _keep_their_order(others):
        return None
    return next((name for name, statistic in _STATISTICS.items() if _matches(values, statistic(others))), None)


def _common_cases(forecasts: list[Amount], statistics: list[Amount]) -> tuple[np.ndarray, np.ndarray] | None:
    """Samples over (case, member) and over the same cases, where both are known. None if their axes differ."""
    if forecasts[0].clock is not statistics[0].clock or forecasts[0].layout is not statistics[0].layout:
        return None
    members, statistic = _sample(forecasts), _sample(statistics)
    if members.shape[:2] != statistic.shape[:2]:
        return None
    members, statistic = members.reshape(-1, members.shape[-1]), statistic.ravel()
    is_known = np.isfinite(members).all(axis=1) & np.isfinite(statistic)
    return members[is_known], statistic[is_known]


def _weigh_spread(groups: Groups, reading: Reading) -> None:
    """A spread that was found by its name must agree with its members, or else at least go with the rain."""
    spreads = groups["spread"]
    role = next((role for role in ("members", "qpf", "ensemble_mean") if groups.get(role)), None)
    cases = role and _common_cases(groups[role], spreads)
    if not cases:
        return
    name = spreads[0].name
    forecasts, spread = cases
    is_abbreviated = "spr" not in name_key(name) and "ens" not in name_key(name)
    has_members = forecasts.shape[1] > 1
    if has_members and _is_contradicted(spread, forecasts.std(axis=1, ddof=1)):
        own = forecasts.std(axis=1, ddof=1).mean()
        finding = f"{name} (mean {spread.mean():.3g} mm) is not the spread of the members (mean {own:.3g} mm)"
    elif not has_members and is_abbreviated and _ignores_the_rain(spread, forecasts[:, 0]):
        finding = f"{name} is as large where no rain is forecast as elsewhere, which a spread is not"
    else:
        return
    if is_abbreviated:
        del groups["spread"]
        _set_aside(name, "no spread of this forecast", VALUES, reading)
        say = reading.note if has_members else reading.warn
        say(f"{finding}, so it is not used; --var spread={name} uses it, and --var spread=none says that it is none")
    elif not spreads[0].values.attrs.get("long_name", "").startswith("spread made from"):
        reading.warn(f"{finding}; --var spread=none takes the members' own, and --var spread={name} keeps this one")


def _weigh_mean(members: list[Amount], means: list[Amount], reading: Reading) -> None:
    """A mean of square roots, or of another quantity, would otherwise serve as the QPF."""
    cases = _common_cases(members, means)
    if not cases:
        return
    of_members, stated = cases
    own, name = of_members.mean(axis=1), means[0].name
    if np.count_nonzero(own > WET_MM) < FEWEST_CASES:
        return
    if not 1 / FAR_FROM_THE_MEAN < stated.sum() / own.sum() < FAR_FROM_THE_MEAN:
        reading.warn(
            f"{name} (mean {stated.mean():.3g} mm) is not the mean of the members ({own.mean():.3g} mm); "
            f"--var ensemble_mean=none takes the members' own, and --var ensemble_mean={name} keeps this one"
        )


def _is_contradicted(spread: np.ndarray, of_members: np.ndarray) -> bool:
    """A larger ensemble's spread would differ by chance, but would be of the same size and rise and fall with it."""
    if np.count_nonzero(of_members > ROUNDING_MM) < FEWEST_CASES or np.ptp(of_members) < ROUNDING_MM:
        return False
    if not 1 / 2.5 < spread.sum() / of_members.sum() < 2.5 or not np.ptp(spread):
        return True
    return bool(np.corrcoef(np.sqrt(spread), np.sqrt(of_members))[0, 1] < 0.3)


def _ignores_the_rain(spread: np.ndarray, qpf: np.ndarray) -> bool:
    if qpf.size < 2 * FEWEST_CASES:
        return False
    driest, wettest = qpf <= np.quantile(qpf, 0.25), qpf > max(np.quantile(qpf, 0.75), WET_MM)
    return bool(wettest.sum() >= FEWEST_CASES / 2 and spread[driest].mean() > 0.75 * spread[wettest].mean() > 0)
