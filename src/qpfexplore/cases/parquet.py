"""A Parquet file to named columns."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from qpfexplore.cases.limits import CELL_BYTES, require_within
from qpfexplore.cases.reading import Reading, listing
from qpfexplore.cases.roles import NAMES, PLAIN_TIMES, named
from qpfexplore.messages import InputError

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
    for batch in file.iter_batches(_batch_rows(file.metadata, row_bytes, reading.max_bytes), columns=plain.names):
        batch = batch.cast(plain)
        size += max(batch.nbytes, batch.num_rows * row_bytes)
        require_within(size, reading.max_bytes, "its columns")
        yield batch


def _cell_bytes(kind: Any) -> int:
    import pyarrow as pa

    is_packed = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind)
    return 8 if is_packed or pa.types.is_duration(kind) else CELL_BYTES


def _batch_rows(metadata: Any, row_bytes: int, max_bytes: int | None) -> int:
    """How many rows can be decoded at once within the limit, after refusing what declares itself too large."""
    if max_bytes is None:
        return _BATCH_ROWS
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    rows = max(metadata.num_rows, sum(group.num_rows for group in groups))
    require_within(rows * row_bytes, max_bytes, f"its {rows:,} rows")
    chunks = [[group.column(number) for number in range(group.num_columns)] for group in groups]
    require_within(sum(chunk.total_uncompressed_size for group in chunks for chunk in group), max_bytes, "its columns")
    # A dictionary can repeat one long text on every row, but no text is longer than the chunk that holds it.
    texts = [sum(c.total_uncompressed_size for c in group if "BYTE_ARRAY" in c.physical_type) for group in chunks]
    return max(1, min(_BATCH_ROWS, max_bytes // max([1, *texts])))


def _without_unnamed_index(table: pd.DataFrame) -> pd.DataFrame:
    unnamed = [name for name in table.columns if name.startswith(_UNNAMED_INDEX)]
    dated = [name for name in table.select_dtypes(["datetime", "datetimetz"]) if name in unnamed]
    if dated and not named(list(table.columns), (*PLAIN_TIMES, *NAMES["time"])):
        table = table.rename(columns={dated[0]: "time"})
    return table.drop(columns=unnamed, errors="ignore")
