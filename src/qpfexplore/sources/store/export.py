"""Tables on their way out."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from qpfexplore.cases.credit import credit_in


def _as_text(cell: object) -> object:
    starts_formula = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r"))
    return f"'{cell}" if starts_formula else cell


def safe_csv(table: pd.DataFrame, attrs: Mapping[str, Any]) -> str:
    """No text can run as a spreadsheet formula. Synthetic data says so in every row, and the first has the credit."""
    table = table.reset_index(drop=not any(table.index.names)).rename(columns=_as_text)
    for name, text in credit_in(attrs).items():
        table[name] = pd.Series([" ".join(text.splitlines())], dtype=object)
    for name in table.select_dtypes(exclude=["number", "datetime", "bool"]):
        table[name] = table[name].map(_as_text)
    return (table.assign(synthetic=1) if attrs.get("synthetic") else table).to_csv(index=False)


def product_table(product: xr.Dataset) -> pd.DataFrame:
    """A row for each forecast, with a column for each quantile and threshold."""
    columns = {
        name: product[name] for name in ("qpf", "lower", "upper", "ae", "ae_lower", "ae_upper") if name in product
    }
    for name, dim, pattern in (
        ("quantiles", "level", "quantile_{:g}"),
        ("probability", "threshold", "chance_of_{:g}_mm"),
    ):
        for index, label in enumerate(product[dim].values if name in product else ()):
            columns[pattern.format(label)] = product[name].isel({dim: index}, drop=True)
    columns["outside_training"] = product["outside_training"]
    flat = xr.Dataset(columns).drop_vars(["crs", "method_id"], errors="ignore")
    table = flat.to_dataframe(dim_order=product["qpf"].dims).dropna(subset="qpf")
    return table[[*(name for name in ("lat", "lon") if name in table), *columns]]
