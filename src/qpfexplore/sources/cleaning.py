"""Read the amounts' values, bring them to mm, join the files of each role, and judge what was read."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from qpfexplore.messages import InputError
from qpfexplore.sources.check.plausibility import judge_amounts
from qpfexplore.sources.common.chunking import case_chunks
from qpfexplore.sources.common.reading import Reading, blaming
from qpfexplore.sources.decode.limits import require_within
from qpfexplore.sources.inputs import Inputs
from qpfexplore.sources.options import Defaults
from qpfexplore.sources.pair.merging import have_repeats, merged
from qpfexplore.sources.understand.amount import Amount
from qpfexplore.sources.understand.behaviour import survey_by_sample
from qpfexplore.sources.understand.codes import take_out_repeated_peak
from qpfexplore.sources.understand.given_as import is_predictor
from qpfexplore.sources.understand.values import Survey, clean_amount, combined, survey_of

LAZY_ABOVE_BYTES = 10**9
SMALL_BYTES = 2**28


def stays_lazy(data: Iterable[xr.Variable], lazy: bool | None) -> bool:
    if lazy is not None:
        return lazy
    on_disk = [each for each in data if not each._in_memory]
    return any(each.chunks for each in on_disk) or sum(each.nbytes for each in on_disk) > LAZY_ABOVE_BYTES


def _all_amounts(inputs: Inputs) -> list[Amount]:
    return [amount for amounts in inputs.amounts.values() for amount in amounts]


def load_or_chunk(inputs: Inputs, lazy: bool | None) -> bool:
    """Read the values now, or leave that to dask. True in that case."""
    amounts = _all_amounts(inputs)
    require_within(sum(amount.values.nbytes for amount in amounts), inputs.options.max_bytes, "its arrays")
    is_lazy = stays_lazy((amount.values for amount in amounts), lazy)
    for amount in amounts:
        if not is_lazy:
            amount.values = amount.values.compute()
        elif not amount.values.chunks and not amount.values._in_memory:
            amount.values = amount.values.chunk(case_chunks(xr.DataArray(amount.values)))
    return is_lazy


def load_if_small(inputs: Inputs) -> None:
    """Reading a small variable at once is far quicker than a field at a time. The others stay in their files."""
    amounts, room = _all_amounts(inputs), SMALL_BYTES
    if sum(amount.values.nbytes for amount in amounts) > room:
        amounts = [amount for amount in amounts if amount.clock.stamps.size > 1]
    for amount in amounts:
        room -= amount.values.nbytes
        if room > 0:
            with suppress(OSError, RuntimeError, ValueError):  # a damaged field is then skipped alone
                amount.values = amount.values.compute()


def clean(inputs: Inputs, defaults: Defaults, *, streams: bool) -> None:
    """With ``streams``, what is still in its file is only sampled here, and is cleaned a field at a time later."""
    surveys = {}
    for role, amounts in list(inputs.amounts.items()):
        if streams and not all(amount.values._in_memory for amount in amounts):
            surveys[role] = survey_by_sample(amounts)
        else:
            surveys[role] = _clean_role(inputs, role, defaults)
    # A store may be given today's analysis before that has any values.
    if inputs.reading.obs_apart and not streams and "obs" in surveys and not surveys["obs"].present:
        obs = inputs.amounts["obs"][0]
        refusal = f"every value of {obs.name} is missing in {obs.origin}; check --obs and --var obs=NAME"
        raise InputError(". Also, ".join([refusal, *inputs.log.doubts()[:2]]))
    firsts = {role: amounts[0] for role, amounts in inputs.amounts.items()}
    judge_amounts(surveys, firsts, _count_of_starts(inputs), inputs.reading)


def _clean_role(inputs: Inputs, role: str, defaults: Defaults) -> Survey:
    amounts, surveys, complaints = [], [], []
    are_rates = inputs.amounts[role][0].unit.is_rate
    for amount in inputs.amounts[role]:
        try:
            with blaming(amount.origin):
                surveys.append(_clean_amount(amount, role, inputs.reading))
            amounts.append(amount)
        except InputError as error:
            complaints.append(error)
    if complaints and not (amounts and defaults.skips_bad_files):
        raise complaints[0]
    for complaint in complaints:
        inputs.log.skip(complaint)
    survey = combined(surveys)
    if amounts[0].is_cumulative or are_rates:  # neither is as large as the amount of one step
        by_step = survey_by_sample(amounts)
        survey = by_step._replace(fills=survey.fills, negative=survey.negative, present=survey.present)
    inputs.amounts[role] = _joined(amounts, role, inputs, defaults)
    return survey


def _clean_amount(amount: Amount, role: str, reading: Reading) -> Survey:
    survey = survey_of(amount)
    if not is_predictor(role) and take_out_repeated_peak(amount, role, survey, reading):
        survey = survey_of(amount)
    return clean_amount(amount, role, survey, reading, is_predictor=is_predictor(role))


def _joined(amounts: list[Amount], role: str, inputs: Inputs, defaults: Defaults) -> list[Amount]:
    are_single_members = role == "members" and amounts[0].members is None
    if len(amounts) == 1 or are_single_members:
        return amounts
    reading = inputs.reading
    if defaults.skips_bad_files:
        if have_repeats(amounts):  # pairing tells members apart by their paths, and leaves out what conflicts
            return amounts
        reading = replace(reading, options=replace(inputs.options, duplicates="drop"))
    with blaming(amounts[0].origin):
        return merged(amounts, reading)


def _count_of_starts(inputs: Inputs) -> int:
    runs = [amount.clock.runs for amount in inputs.forecasts()]
    return np.unique(np.concatenate(runs)).size if runs else 0
