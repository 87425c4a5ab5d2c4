"""What the values say about their period: a running total never falls, and an amount falls as often as it rises."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from qpfexplore.sources.common.reading import blaming
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.period import EPOCH, HOUR, Period
from qpfexplore.sources.understand.times import Clock
from qpfexplore.sources.understand.values import NO_LIMITS, Survey, combined, in_mm, surveyed

SampledRun = tuple[Amount, np.ndarray]
SAMPLED_VALUES, SAMPLED_MEMBERS = 1_000_000, 4
SAMPLED_FILES, SAMPLED_FIELDS = 20, 64
CARRIED_OVER_MM, EMPTIED_MM = 0.1, 1
CYCLES = (2, 3, 6, 12, 24)
SELDOM, OFTEN = 0.05, 0.2
"""Shares of falls among the changes. The first allows for the odd bad value."""


@dataclass(frozen=True)
class Behaviour:
    period: Period | None = None
    """Running totals, or totals that restart, if the values go on as those would."""
    falls: float = np.nan
    is_clear: bool = False
    """Whether there are too many changes for chance to have arranged them."""

    def rules_out(self, is_cumulative: bool) -> bool:
        return self.is_clear and (not self.period and self.falls >= OFTEN if is_cumulative else bool(self.period))


def _sample(amount: Amount, budget: int) -> np.ndarray:
    """In mm over (field, some places and members), spread over the whole domain."""
    sizes, fields = amount.layout.sizes, amount.clock.stamps.size
    members = 1 if amount.members is None else min(SAMPLED_MEMBERS, len(amount.members))
    step = int(np.ceil((fields * members * np.prod(list(sizes.values())) / budget) ** (1 / len(sizes))))
    chosen = {dim: slice(min(step, size) // 2, None, step) for dim, size in sizes.items()} | {"member": slice(members)}
    values = amount.values.isel(chosen, missing_dims="ignore").values
    return in_mm(values, amount.unit.mm, amount.values.attrs.get("limits", NO_LIMITS))[0].reshape(fields, -1)


def _successive_fields(amounts: list[Amount]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The earlier and the later field of each step within a run, indexed by their places among all the fields."""
    stamps = np.concatenate([amount.clock.stamps.ravel() for amount in amounts])
    origins = [EPOCH if amount.clock.starts is None else amount.clock.starts for amount in amounts]
    starts = np.concatenate(
        [np.broadcast_to(o, a.clock.stamps.shape).ravel() for o, a in zip(origins, amounts, strict=True)]
    )
    fields = pd.DataFrame({"start": starts, "hours": (stamps - starts) / HOUR}).dropna()
    # Files that repeat a time are members, in the order of their names.
    fields = fields.assign(copy=fields.groupby(["start", "hours"]).cumcount()).sort_values(["start", "copy", "hours"])
    follows = fields.duplicated(["start", "copy"]).to_numpy()[1:]
    return fields.iloc[:-1][follows], fields.iloc[1:][follows]


def _changes(amounts: list[Amount], budget: int) -> pd.DataFrame:
    """For each step from one time to the next: its hours, and how many wet places rose and fell."""
    values = np.concatenate([_sample(amount, budget) for amount in amounts])
    before, after = _successive_fields(amounts)
    largest = np.fmax.reduce(values, axis=None, initial=0)
    noise = max(0.005 * largest, min(0.1, 0.05 * largest))
    earlier = values[before.index]
    change = np.where(earlier > 2 * noise, values[after.index] - earlier, 0)
    counts = {"rises": (change > noise).sum(axis=1), "falls": (change < -noise).sum(axis=1)}
    return pd.DataFrame({"before": before["hours"].to_numpy(), "after": after["hours"].to_numpy(), **counts})


def _judged(changes: pd.DataFrame, period: Period | None = None) -> Behaviour:
    count = changes["rises"] + changes["falls"]
    steps, total = int(np.count_nonzero(count)), int(count.sum())
    # The places of one field share their weather, so it takes several steps.
    return Behaviour(
        period, changes["falls"].sum() / total if total else np.nan, steps >= 12 or (steps >= 7 and total >= 50)
    )


def behaviour_of(amounts: list[Amount]) -> Behaviour:
    """Files that hold one time each are taken together."""
    groups: dict[object, list[Amount]] = {}
    for amount in amounts:
        if not amount.unit.is_rate:
            group = amount if amount.clock.stamps.size > 1 else amount.values.shape
            groups.setdefault(group, []).append(amount)
    if not groups:
        return Behaviour()
    changes = pd.concat([_changes(group, max(SAMPLED_VALUES // len(amounts), 10_000)) for group in groups.values()])
    changes = changes[changes["rises"] + changes["falls"] > 0]
    restarting = _clear_cycle(changes)
    if restarting:
        return restarting
    whole = _judged(changes)
    return replace(whole, period=Period("running")) if whole.falls <= SELDOM else whole


def _clear_cycle(changes: pd.DataFrame) -> Behaviour | None:
    """Totals that seldom fall within a cycle, and often across it. Of several, the one that holds the most steps."""
    best, most_steps = None, 0
    for hours in CYCLES:
        for offset in np.unique(changes["before"] % hours)[:24]:
            cycle, next_cycle = (np.ceil((changes[edge] - offset) / hours) for edge in ("before", "after"))
            within = cycle == next_cycle
            inside, across = _judged(changes[within], Period("reset", hours, offset)), changes[~within]
            restarts = _judged(across).falls >= 2 * OFTEN and across["falls"].sum() >= 5
            if inside.is_clear and inside.falls <= SELDOM and restarts and within.sum() > most_steps:
                best, most_steps = inside, within.sum()
    return best


def survey_by_sample(amounts: list[Amount]) -> Survey:
    """For amounts that stay in their files, and for running totals and rates, by each step's own amount."""
    surveys = []
    for whole in _some_of(amounts):
        hours_of_a_rate = np.nanmedian(whole.mm_per_unit) / whole.unit.mm
        amount = _first_times(whole)
        try:
            values = hours_of_a_rate * _sample(amount, SAMPLED_VALUES // min(len(amounts), SAMPLED_FILES))
        except (OSError, RuntimeError, ValueError):  # pairing names the damaged field, and skips it alone
            continue
        if amount.is_cumulative:
            before, after = _successive_fields([amount])
            values = np.maximum(values[after.index] - values[before.index], 0)
        surveys.append(surveyed(values, 1, NO_LIMITS))
    # A sample cannot show that every value is missing.
    survey = combined(surveys)
    return survey._replace(present=max(survey.present, 1))


def _some_of(amounts: list[Amount]) -> list[Amount]:
    return amounts[:: 1 + len(amounts) // SAMPLED_FILES]


def _first_times(amount: Amount) -> Amount:
    """If it is still in its file, the first few along its longest axis of time. A sample of all would read it whole."""
    clock = amount.clock
    if amount.values._in_memory or not clock.dims:
        return amount
    longest = int(np.argmax(clock.stamps.shape))
    kept = (*[slice(None)] * longest, slice(max(2, SAMPLED_FIELDS * clock.stamps.shape[longest] // clock.stamps.size)))
    starts = None if clock.starts is None else clock.starts[kept]
    return replace(amount, values=amount.values[kept], clock=Clock(clock.dims, clock.stamps[kept], starts))


def sampled_runs(amounts: list[Amount]) -> list[SampledRun]:
    """Of some of the forecasts among these, each with a sample of its values."""
    runs = []
    for whole in _some_of(amounts):
        if whole.clock.starts is None:
            continue
        amount = _first_times(whole)
        with blaming(amount.origin):
            runs.append((amount, _sample(amount, SAMPLED_VALUES // SAMPLED_FILES)))
    return runs


def carries_over(runs: list[SampledRun]) -> bool:
    """Whether running totals are above 0 at their start already, as in a run that was restarted from another."""
    for amount, values in runs:
        at_the_start = (amount.clock.stamps == amount.clock.starts).ravel()
        if np.count_nonzero(values[at_the_start] > CARRIED_OVER_MM):
            return True
    return False


def first_emptied_field(runs: list[SampledRun]) -> np.datetime64 | None:
    """The valid time of a forecast's running total that is 0 everywhere, though it held rain a step before.

    A longer period is the difference of its two ends alone, so pairing would not see that fall.
    """
    for amount, values in runs:
        before, after = _successive_fields([amount])
        was_wet = (values[before.index] > EMPTIED_MM).sum(axis=1) > 1
        is_emptied = was_wet & (values[after.index] == 0).all(axis=1)
        if is_emptied.any():
            return amount.clock.stamps.ravel()[after.index[is_emptied][0]]
    return None
