"""Tables on their way out."""

import pandas as pd


def _as_text(cell: object) -> object:
    starts_formula = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if starts_formula else cell


def safe_csv(table: pd.DataFrame, *, synthetic: bool = False) -> str:
    """CSV in which no text can run as a spreadsheet formula, and synthetic data says so in every row."""
    table = table.reset_index(drop=not any(table.index.names)).rename(columns=_as_text)
    for name in table.select_dtypes(exclude=["number", "datetime", "bool"]):
        table[name] = table[name].map(_as_text)
    return (table.assign(synthetic=1) if synthetic else table).to_csv(index=False)
