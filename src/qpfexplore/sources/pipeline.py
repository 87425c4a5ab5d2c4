"""Run the steps by which inputs become cases: scan, account, plan, execute and check.

Every way of reading takes these steps in this order. ``open_cases``, the upload and ``inspect`` send the cases to
memory, and ``prepare`` sends them to a store. Beyond that destination, they differ only in their ``Defaults``.
"""

from collections.abc import Mapping
from contextlib import ExitStack

import xarray as xr

from qpfexplore.cases.layout import notes_in, warnings_in
from qpfexplore.messages import Progress
from qpfexplore.sources.accounting import account_for_inputs
from qpfexplore.sources.check.agreement import find_disagreements
from qpfexplore.sources.check.dry_days import DRY_DAYS_LEFT_OUT
from qpfexplore.sources.check.idle_options import note_idle_options
from qpfexplore.sources.check.strict import refuse_doubts_if_strict
from qpfexplore.sources.cleaning import clean_amounts
from qpfexplore.sources.common.reading import errors_naming_file
from qpfexplore.sources.inputs import Inputs
from qpfexplore.sources.options import PairingOptions
from qpfexplore.sources.pair.destination import Destination
from qpfexplore.sources.pair.execute import execute_plan
from qpfexplore.sources.pair.kept import gather_kept_variables
from qpfexplore.sources.pair.plan import make_plan
from qpfexplore.sources.pair.plan_record import CasePlan
from qpfexplore.sources.scanning import OptionInput, scan_files


def understand_inputs(
    inputs: Inputs,
    sources: Mapping[str, OptionInput],
    pairing_options: PairingOptions,
    destination: Destination,
    *,
    blamed_name: str = "",
    progress: Progress | None = None,
) -> None:
    """Scan the files and account for them. Afterwards each amount has its role, units, times, period and places.

    An error that belongs to no one file starts with ``blamed_name``, if that is given.
    """
    all_options = sources.keys() | inputs.given_options
    has_ensemble_files = "ensemble" in all_options or "spread" in all_options
    has_spread_from_elsewhere = has_ensemble_files or pairing_options.make_spread or destination.has_made_spread
    scan_files(
        inputs, sources, pairing_options.defaults, with_ensemble=not has_spread_from_elsewhere, progress=progress
    )
    with ExitStack() as context:
        if blamed_name:
            context.enter_context(errors_naming_file(blamed_name))
        destination.load_amounts(inputs)
        account_for_inputs(inputs, pairing_options)


def plan_cases(inputs: Inputs, pairing_options: PairingOptions, destination: Destination) -> CasePlan:
    """Clean the amounts, and choose the cases' places, period, leads and spread."""
    kept = gather_kept_variables(inputs, destination.existing_cases)
    clean_amounts(inputs, pairing_options.defaults, is_streaming=destination.is_streaming)
    # A file that this program wrote carries the doubts of its own reading. They hold until the user settles them.
    if not (inputs.options.units or inputs.options.period):
        for doubt in warnings_in(notes_in(inputs.attrs)):
            inputs.log.warn(doubt)
    plan = make_plan(inputs, pairing_options, destination, kept)
    refuse_doubts_if_strict(inputs.options, inputs.log)  # it is better to refuse before a long run than after it
    return plan


def make_cases(inputs: Inputs, plan: CasePlan, destination: Destination) -> xr.Dataset | None:
    """Carry out the plan. The destination has the cases checked before it returns or keeps them."""

    def check_cases(cases: xr.Dataset) -> None:
        has_suggested_dry_code = any("--dry-code" in note for note in inputs.log.notes)
        for warning in find_disagreements(cases):
            is_said_already = warning == DRY_DAYS_LEFT_OUT and has_suggested_dry_code
            if not is_said_already:
                inputs.log.warn(warning)
        refuse_doubts_if_strict(inputs.options, inputs.log)

    execute_plan(plan, inputs, destination)
    note_idle_options(inputs.options, inputs.log)
    return destination.finish(plan, inputs, check_cases)
