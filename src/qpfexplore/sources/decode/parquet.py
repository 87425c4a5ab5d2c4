"""A Parquet file to named columns."""

import json
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from qpfexplore.messages import InputError, listing
from qpfexplore.sources.common.names import NAMES, PLAIN_TIMES, named
from qpfexplore.sources.common.reading import Reading
from qpfexplore.sources.decode.limits import CELL_BYTES, require_within

_BATCH_ROWS = 2**16
_UNNAMED_INDEX = "__index_level_"


def parquet_columns(content: bytes, reading: Reading) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        batches = list(_batches(file, reading))
        arrow = pa.Table.from_batches(batches) if batches else file.schema_arrow.empty_table()
        arrow.validate(full=True)
        # Without pandas' metadata, the levels of an index are columns like any other.
        table = arrow.replace_schema_metadata().to_pandas()
        table.attrs = dict(json.loads((file.schema_arrow.metadata or {}).get(b"PANDAS_ATTRS", "{}")))
    except (InputError, MemoryError):
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"the Parquet data is damaged or cut short ({cause}); copy or write it again") from error
    return _without_unnamed_index(table)


def _batches(file: Any, reading: Reading) -> Iterator[Any]:
    import pyarrow as pa

    flat = [field for field in file.schema_arrow if not pa.types.is_nested(field.type)]
    if nested := [field.name for field in file.schema_arrow if pa.types.is_nested(field.type)]:
        reading.note(f"columns of lists or records are not read: {listing(nested)}")
    plain = pa.schema([(f.name, f.type.value_type if pa.types.is_dictionary(f.type) else f.type) for f in flat])
    row_bytes = sum(map(_cell_bytes, plain.types))
    size = 0
    for batch in file.iter_batches(
        _batch_rows(file, plain.names, row_bytes, reading.options.max_bytes), columns=plain.names
    ):
        batch = batch.cast(plain)
        size += max(batch.nbytes, batch.num_rows * row_bytes)
        require_within(size, reading.options.max_bytes, "its columns")
        yield batch


def _cell_bytes(kind: Any) -> int:
    import pyarrow as pa

    is_packed = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind)
    return 8 if is_packed or pa.types.is_duration(kind) else CELL_BYTES


def _batch_rows(file: Any, names: list[str], row_bytes: int, max_bytes: int | None) -> int:
    """How many rows can be decoded at once within the limit, after refusing what declares itself too large."""
    if max_bytes is None:
        return _BATCH_ROWS
    groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
    rows = max(file.metadata.num_rows, sum(group.num_rows for group in groups))
    require_within(rows * row_bytes, max_bytes, f"its {rows:,} rows")
    require_within(sum(group.total_byte_size for group in groups), max_bytes, "its columns")
    # A dictionary can repeat one long text on every row, but no text is longer than the chunk that holds it.
    texts = [_text_bytes(file, names, number) for number in range(len(groups))]
    return max(1, min(_BATCH_ROWS, max_bytes // max([1, *texts])))


def _text_bytes(file: Any, names: list[str], group: int) -> int:
    leaves = [file.schema.column(number) for number in range(len(file.schema))]
    texts = {at: leaf.path for at, leaf in enumerate(leaves) if leaf.path in names and "BYTE" in leaf.physical_type}
    # Asked for the metadata of a damaged chunk, pyarrow aborts the process. Reading a row first raises instead.
    if not texts or next(file.iter_batches(1, [group], list(texts.values())), None) is None:
        return 0
    return sum(file.metadata.row_group(group).column(at).total_uncompressed_size for at in texts)


def _without_unnamed_index(table: pd.DataFrame) -> pd.DataFrame:
    unnamed = [name for name in table.columns if name.startswith(_UNNAMED_INDEX)]
    dated = [name for name in table.select_dtypes(["datetime", "datetimetz"]) if name in unnamed]
    if dated and not named(list(table.columns), (*PLAIN_TIMES, *NAMES["time"])):
        table = table.rename(columns={dated[0]: "time"})
    return table.drop(columns=unnamed, errors="ignore")


def with_partitions(table: pd.DataFrame, path: Path, reading: Reading) -> pd.DataFrame:
    """A partitioned table keeps some columns only in the names of its folders, such as lead=24."""
    for folder in takewhile(lambda folder: "=" in folder, reversed(path.parent.parts)):
        name, _, value = folder.partition("=")
        if name not in table.columns:
            table[name] = unquote(value)
            reading.note(f"the column {name} is taken from the names of the folders")
    return table
