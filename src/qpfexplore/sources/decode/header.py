"""A grid of text cells to named columns: find the header and set aside what is not data."""

import re

import pandas as pd

from qpfexplore.messages import InputError, counted
from qpfexplore.sources.common.names import TIMES, header_score, named
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.common.units import known_amount_unit
from qpfexplore.sources.decode.delimited import HEADER_SEARCH_ROWS, Row
from qpfexplore.sources.decode.limits import CELL_BYTES, require_within

_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_COLUMN_FORMAT = re.compile(r"\d+[sdn]")  # under the header of the USGS's tab-separated files


def named_columns(rows: list[Row], separator: str, reading: Reading) -> pd.DataFrame:
    """Columns of text, indexed by line number."""
    rows = [row for row in rows if not _is_blank(row[1])]
    if not rows:
        raise InputError("the file is empty; a table needs a header and a row a case")
    position = _header_position(rows[:HEADER_SEARCH_ROWS], reading)
    header = rows[position][1]
    body, comments = _cases_and_comments(rows[position + 1 :], header)
    require_within(len(body) * len(header) * CELL_BYTES, reading.options.max_bytes, "the cells of the table")
    reading.remarks += [" ".join(cells) for _, cells in (*rows[:position], *comments)]
    header = _lined_up_with_the_rows(header, body, separator, reading)
    header, body = _with_its_further_lines(header, body, reading)
    while len(body) > 1 and _is_summary(body[-1][1]):
        reading.note(f"line {body.pop()[0]} is skipped, since it sums up the table")
    short = [line for line, cells in body if len(cells) < len(header)]
    if short and header[-1]:
        reading.note(
            f"{counted(len(short), 'row')} with fewer cells than the header (first: line {short[0]}); "
            "the last columns are taken as missing there"
        )
    lines = pd.Index([line for line, _ in body], name="line")
    table = pd.DataFrame([_fitted(row, len(header)) for row in body], index=lines, columns=header, dtype=object)
    table.attrs = {"separator": separator, "preamble": [cells for _, cells in rows[:position]]}
    return table


def _cases_and_comments(rows: list[Row], header: list[str]) -> tuple[list[Row], list[Row]]:
    """A row that repeats the header is neither."""
    cases, comments = [], []
    for line, cells in rows:
        if cells == header:
            continue
        if _is_comment(cells, header):
            comments.append((line, cells))
        else:
            cases.append((line, cells))
    return cases, comments


def _lined_up_with_the_rows(header: list[str], body: list[Row], separator: str, reading: Reading) -> list[str]:
    """CDO sets its # apart, as if that were a name. R writes no name over its row names."""
    header = [header[0].lstrip("# "), *header[1:]]
    if not body:
        return header
    first_row = body[0][1]
    if separator == " " and not header[0] and len(first_row) < len(header):
        header = header[1:]
    # A decimal comma gives a cell too many as well, but under a time's name.
    has_time = named(header, TIMES) or reading.variables.keys() & {"time", "valid_time"}
    has_a_cell_too_many = all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body)
    if has_a_cell_too_many and not has_time and _DATE.match(first_row[0]):
        return ["", *header]
    return header


def _with_its_further_lines(header: list[str], body: list[Row], reading: Reading) -> tuple[list[str], list[Row]]:
    """A row of units joins the names. The other lines that belong to the header are taken out of the body."""
    if body and all(_COLUMN_FORMAT.fullmatch(cell) for cell in body[0][1]):
        reading.note(f"line {body[0][0]} is skipped, since it gives the columns' widths")
        body = body[1:]
    if not body or not _is_units_row(body[0][1]):
        return header, body
    units, body = _fitted(body[0], len(header)), body[1:]
    header = [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(header, units, strict=True)]
    if body and _names_statistics(body[0][1]):
        reading.note(f"line {body[0][0]} is skipped, since it is part of the header")
        body = body[1:]
    return header, body


def _names_statistics(cells: list[str]) -> bool:
    """As a data logger's row of "Tot" and "Avg" does, which has nothing under the time."""
    return not cells[0] and not re.search(r"\d", "".join(cells))


def is_case_row(first_cells: list[str], header: list[str]) -> bool:
    """Whether none of these cells would start a row that is set aside: a comment, a repeated header or a total."""
    return all(
        cell.strip("-= ") and cell not in header and cell[0] != "#" and not _is_summary([cell]) for cell in first_cells
    )


def _header_position(rows: list[Row], reading: Reading) -> int:
    def merit(position: int) -> tuple[int, int]:
        cells = rows[position][1]
        words = sum(cell[:1].isalpha() for cell in cells)
        return (header_score(cells, reading.variables) if words > 1 else 0), words

    return max(range(len(rows)), key=merit)


def _is_blank(cells: list[str]) -> bool:
    """Empty, or only a rule of dashes or the fence around pasted text."""
    return not any(cell.strip("-=") for cell in cells) or cells[0].startswith("```")


def _is_comment(cells: list[str], header: list[str]) -> bool:
    # A full row that starts with "#" is data: "#12" may be a station, "#N/A" a gap.
    return cells[0].startswith("#") and (len(cells) != len(header) or not any(cells[1:]))


def _is_summary(cells: list[str]) -> bool:
    """A closing row such as "Total". With a date it is a case, at a station of that name."""
    labelled = re.fullmatch(r"(?i)((grand )?totals?|sum|mean|average):?", next(filter(None, cells)))
    return bool(labelled) and not any(re.match(r"\d+[-/. ]\w+[-/. ]\d|\d{8}|[A-Za-z]+ \d", cell) for cell in cells)


def _is_units_row(cells: list[str]) -> bool:
    has_unit = any(
        known_amount_unit(cell.strip("()[]")) or re.fullmatch(r"\(.+\)|\[.+\]", cell) for cell in cells if cell != "M"
    )
    return has_unit and not any(re.match(r"[-+.]?\d", cell) for cell in cells)


def _fitted(row: Row, width: int) -> list[str]:
    line, cells = row
    if len(cells) == width:
        return cells
    if any(cells[width:]):
        raise InputError(
            f"line {line} has {len(cells)} cells but the header has {width}; "
            "quote cells that contain the separator, such as numbers with a decimal comma"
        )
    return cells[:width] + [""] * (width - len(cells))
