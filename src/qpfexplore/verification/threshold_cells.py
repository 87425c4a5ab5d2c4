"""Scores by threshold and by group as the text of table cells, for the command line, the app and the report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd
import xarray as xr

from qpfexplore.cases.amounts import format_amount
from qpfexplore.messages import counted
from qpfexplore.verification.result import Verification, thresholds_of
from qpfexplore.verification.score_tables import as_table
from qpfexplore.verification.scores.definitions import headline_scores
from qpfexplore.verification.table_cells import score_columns
from qpfexplore.verification.thresholds.definitions import THRESHOLD_SCORES
from qpfexplore.verification.thresholds.rare_events import FEWEST_EVENT_STARTS
from qpfexplore.verification.uncertainty.intervals import Uncertainty

SHOWN_FOR_METHODS = ("twcrps", "brier", "brier_skill", "miscalibration", "discrimination", "roc_area")
SHOWN_FOR_THE_QPF = ("frequency_bias", "pod", "far", "csi", "ets")
THRESHOLD_GLOSSARY = (
    "twCRPS is the CRPS of the amounts above the threshold; like the Brier score of reaching it, lower is better. "
    "Skill is against each place's climatology. Miscalibration is what recalibrating would save of the Brier score."
)


def _threshold_columns(table: pd.DataFrame, names: Sequence[str], units: str) -> dict[str, list[str]]:
    return score_columns(table, {name: THRESHOLD_SCORES[name] for name in names}, units)


def threshold_title(at_threshold: xr.Dataset, units: str) -> str:
    """Name one threshold of ``threshold_scores``, and say how rare it is."""
    amount = format_amount(at_threshold["threshold"].item(), units)
    frequency = at_threshold["event_frequency"].values[0]
    starts = counted(at_threshold["event_starts"].item(), "start")
    return f"Reaching {amount} {units}, as {100 * frequency:.2g}% of the cases did, on {starts}"


def chance_table(at_threshold: xr.Dataset) -> pd.DataFrame:
    """Return one threshold's scores with a row for each method that gives chances, best twCRPS first."""
    table = as_table(at_threshold)
    if "twcrps" not in table:
        return table.iloc[:0]
    return table.dropna(subset="brier").sort_values("twcrps", kind="stable")


def chance_cells(
    table: pd.DataFrame, labels: Mapping[str, str], units: str, names: Sequence[str] = SHOWN_FOR_METHODS
) -> pd.DataFrame:
    """Write what ``chance_table`` gives as text."""
    methods = [labels[method_id] for method_id in table.index]
    return pd.DataFrame({"Method": methods, **_threshold_columns(table, names, units)})


def qpf_event_table(scores: xr.Dataset) -> pd.DataFrame:
    """Return the QPF's own scores with a row for each threshold, from ``threshold_scores`` or ``qpf_scores``."""
    variables = [name for name in scores if str(name).removesuffix("_ci") in SHOWN_FOR_THE_QPF]
    return as_table(scores[variables].isel(method_id=0, drop=True, missing_dims="ignore"))


def qpf_event_cells(table: pd.DataFrame, units: str) -> pd.DataFrame:
    amounts = [format_amount(threshold, units) for threshold in table.index]
    return pd.DataFrame({f"At least ({units})": amounts, **_threshold_columns(table, SHOWN_FOR_THE_QPF, units)})


def _group_cells(scores: xr.Dataset, groupings: Sequence[str], labels: Mapping[str, str]) -> pd.DataFrame:
    """Write the headline scores, or else those at a threshold, with a row for each method in each group with cases."""
    row_levels = [*groupings, "method_id"]
    rows_by_group = pd.MultiIndex.from_product([scores[level].values for level in row_levels], names=row_levels)
    table = as_table(scores).reorder_levels(row_levels).reindex(rows_by_group)
    if "twcrps" in table:
        table = table.dropna(subset="brier")
        of_scores = _threshold_columns(table, SHOWN_FOR_METHODS, "mm")
    else:
        table = table[table["n"] > 0]
        of_scores = score_columns(table, headline_scores(), "mm")
    columns = {name.capitalize(): [str(label) for label in table.index.get_level_values(name)] for name in groupings}
    columns["Method"] = [labels[method_id] for method_id in table.index.get_level_values("method_id")]
    columns["Cases"] = [f"{count:,}" for count in table["n"]]
    return pd.DataFrame(columns | of_scores)


def further_tables(
    result: Verification, groupings: Sequence[str], labels: Mapping[str, str], uncertainty: Uncertainty | None
) -> dict[str, pd.DataFrame]:
    """Return, by their titles, the tables in mm that a verification's thresholds and these groupings call for."""
    tables = {}
    by_what = f"by {' and '.join(groupings)}"
    if groupings:
        in_groups = result.scores(groupings, uncertainty=uncertainty)
        tables[f"Scores {by_what}"] = _group_cells(in_groups, groupings, labels)
    if not thresholds_of(result):
        return tables
    scores = result.threshold_scores(uncertainty=uncertainty)
    for threshold in thresholds_of(result):
        at_threshold = scores.sel(threshold=threshold)
        table = chance_table(at_threshold)
        if table.empty:
            continue
        tables[threshold_title(at_threshold, "mm")] = chance_cells(table, labels, "mm")
        if groupings:
            in_groups = result.threshold_scores(groupings, uncertainty=uncertainty).sel(threshold=threshold)
            title = f"Reaching {threshold:g} mm, {by_what}"
            if uncertainty and (in_groups["brier"].notnull() & in_groups["brier_ci"].isnull()).any():
                title += (
                    f". A confidence interval needs {FEWEST_EVENT_STARTS} starts with an event, and as many without"
                )
            tables[title] = _group_cells(in_groups, groupings, labels)
    tables["The QPF's own yes or no, on the same cases"] = qpf_event_cells(qpf_event_table(scores), "mm")
    return tables
