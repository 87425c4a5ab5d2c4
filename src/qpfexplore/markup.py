"""Small pieces of HTML. All text is escaped, so that a name from a user's file can never act as markup."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from html import escape

import pandas as pd
import xarray as xr

from qpfexplore.cases.layout import SHOWN_WARNING_PREFIX, notes_in, warnings_in

STYLE = """
:host, body { font-family: system-ui, -apple-system, "Segoe UI", Roboto, Arial, sans-serif; color: #1d2733; }
p { margin: 0 0 5px; line-height: 1.35; }
h2 { margin: 0; padding-top: 10px; border-top: 1px solid #dfe4e9; font-size: 17px; font-weight: 650; }
h2.plain { border: 0; padding-top: 4px; }
h2 small { margin-left: 6px; font-size: 12.5px; font-weight: 400; }
h3 { margin: 0 0 4px; font-size: 13.5px; }
h4 { margin: 0; font-size: 10.5px; letter-spacing: 0.06em; text-transform: uppercase; color: #5d6874; }
.numbers { display: flex; flex-wrap: wrap; gap: 2px 26px; align-items: baseline; color: #4d5966; font-size: 12.5px; }
.numbers b { font-size: 18px; color: #1d2733; font-weight: 650; font-variant-numeric: tabular-nums; }
.downloads { float: right; white-space: nowrap; }
button { font: inherit; cursor: pointer; background: none; }
.link { border: 0; padding: 0 0 0 6px; font-size: 10px; color: #66727f; }
.link:hover, .link:focus-visible { color: #0072b2; text-decoration: underline; }
.chip { border: 1px solid #c3cad2; border-radius: 12px; padding: 2px 8px; margin: 2px 4px 0 0; font-size: 12px; }
.chip:hover { border-color: #0072b2; }
.large table { font-size: 17px; } .large td, .large th { padding-top: 4px; padding-bottom: 4px; }
.qr svg { display: block; width: 100%; max-width: 52vh; }
.qr a { overflow-wrap: anywhere; }
.scrolls { overflow-x: auto; } .scrolls td:first-child { min-width: 5em; }
.unbroken td { white-space: nowrap; } .named-rows td:first-child { min-width: 11em; }
summary { cursor: pointer; } details.warning { margin-bottom: 5px; }
.caption { font-size: 11px; color: #56626f; line-height: 1.3; }
.score { white-space: nowrap; }
.key { white-space: nowrap; margin-right: 7px; color: #1d2733; }
table { border-collapse: collapse; width: 100%; font-size: 12.5px; font-variant-numeric: tabular-nums; }
th { text-align: left; font-weight: 600; border-bottom: 1.5px solid #8c96a1; padding: 2px 8px 2px 0; }
td { border-bottom: 1px solid #e3e8ed; padding: 2px 8px 2px 0; vertical-align: top; }
small { color: #4d5966; font-size: 11px; }
pre { background: #f3f5f8; padding: 10px; margin: 0; font-size: 11.5px; }
pre { white-space: pre-wrap; overflow-wrap: anywhere; }
.fails { color: #b44500; font-weight: 600; }
.not-rejected { font-weight: 600; white-space: nowrap; }
.untested { color: #5d6874; }
.note, .warning { padding: 6px 10px; border-left: 4px solid #0072b2; background: #eef6fb; }
.warning { border-color: #d55e00; background: #fdf1e8; }
.alert { margin: 6px 0; padding: 2px 12px; border: 2px solid #b00020; border-radius: 4px; background: #fdecee; }
.alert p { color: #8a0019; font-weight: 600; }
/* Out of the flow, so that the page does not jump under the pointer. */
.working { position: absolute; right: 0; top: 2px; box-shadow: 0 1px 4px #0004; }
:host(.served) .working { position: fixed; right: 10px; top: auto; bottom: 6px; }
.waiting { padding: 12px; color: #4d5966; font-size: 12.5px; } progress { width: 90px; vertical-align: middle; }
:host > div { visibility: inherit !important; } /* Panel would show the text even in a part that is hidden */
.on-narrow-screens { display: none; float: right; margin: -3px 4px 0 0; }
.on-narrow-screens .chip { padding: 5px 10px; }
@media (max-width: 760px) { .on-narrow-screens { display: block; } }
.badge { background: #ffe9b8; color: #5c4100; padding: 1px 7px; border-radius: 9px; font-size: 11.5px; }
"""
CELL_STYLE = """
.qpfexplore table { margin: 6px 0; } .qpfexplore td, .qpfexplore th { text-align: left !important; }
.qpfexplore p { margin: 5px 0; max-width: 60em; } .qpfexplore h3 { margin: 8px 0 4px !important; font-size: 1.1em; }
.qpfexplore .score { white-space: nowrap; }
.qpfexplore small, .qpfexplore .caption { opacity: 0.75; font-size: 0.85em; }
.qpfexplore .note, .qpfexplore .warning { padding: 5px 10px; border-left: 4px solid #0072b2; background: #0072b214; }
.qpfexplore .warning { border-color: #d55e00; background: #d55e0014; }
.qpfexplore .fails { color: #d55e00; font-weight: 600; }
"""


class Html(str):
    """Markup that is already safe."""


def safe(content: object) -> Html:
    """Escape anything that is not ``Html`` already."""
    if isinstance(content, Html):
        return content
    return Html(escape(str(content)))


def tag(name: str, *content: object, kind: str = "") -> Html:
    """Make an element. ``kind`` is its CSS class."""
    inside = "".join(safe(part) for part in content)
    if kind:
        return Html(f'<{name} class="{kind}">{inside}</{name}>')
    return Html(f"<{name}>{inside}</{name}>")


def _table_row(cell_tag: str, cells: Iterable[object]) -> Html:
    return tag("tr", *(tag(cell_tag, cell) for cell in cells))


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Html:
    return tag("table", _table_row("th", header), *(_table_row("td", row) for row in rows))


def format_number(value: float, pattern: str = ".3g") -> str:
    """Format a number, or give a dash if there is none."""
    if not math.isfinite(value):
        return "–"
    return format(value, pattern)


def key_numbers(*entries: tuple[str, str, str]) -> Html:
    """Make a line of large figures. Each entry is a name, the figure, and a remark to follow it."""
    figures = [tag("span", name, " ", tag("b", figure), " ", remark) for name, figure, remark in entries]
    return tag("div", *figures, kind="numbers")


def _with_small_interval(cell: object) -> object:
    """Set the bracket of a cell such as "12.3 [11.0, 14.1]" in small type."""
    value, bracket, bounds = str(cell).partition(" [")
    if not bracket:
        return cell
    return tag("span", value, " ", tag("small", f"[{bounds}"), kind="score")


def frame_table(cells: pd.DataFrame) -> Html:
    """Make a table from a DataFrame whose cells are text already."""
    rows = []
    for row in cells.to_numpy():
        rows.append([_with_small_interval(cell) for cell in row])
    return table(list(cells.columns), rows)


def folded_warnings(warnings: Sequence[str]) -> Html:
    """Show one or two warnings in full. Of more, show the first and put the rest a click away."""
    boxes = [tag("p", warning, kind="warning") for warning in warnings]
    if len(boxes) < 3:
        return tag("div", *boxes)
    summary = tag("summary", f"{len(boxes) - 1} more to read before quoting")
    return tag("div", boxes[0], tag("details", summary, *boxes[1:]))


def data_alert(cases: xr.Dataset) -> Html:
    """Show any doubts about how the data was read, in a red box that cannot be mistaken for a routine note."""
    doubts = warnings_in(notes_in(cases.attrs))
    if not doubts:
        return Html()
    return tag("div", *(tag("p", f"{SHOWN_WARNING_PREFIX}{doubt}.") for doubt in doubts), kind="alert")


def for_notebook_cell(*content: object) -> Html:
    """Wrap content for a notebook, so that our styles stay inside and a user's text is not typeset as mathematics."""
    return tag("div", tag("style", Html(CELL_STYLE)), *content, kind="qpfexplore tex2jax_ignore mathjax_ignore")
