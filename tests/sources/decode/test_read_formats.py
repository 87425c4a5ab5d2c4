import datetime as dt
import gzip
import io
import random
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
import xlwt

from qpfexplore.messages import InputError
from qpfexplore.sources.opening import open_cases, source_names

HEADER = ["time", "lead", "station", "lat", "lon", "qpf", "obs", "spread"]
ROWS = [
    [dt.datetime(2020, 1, 13, 12), 24, "007", 47.5, -122.25, 1.234, 0, 0.5],
    [dt.datetime(2020, 1, 13, 12), 24, "12", 40.5, 8.5, 2.25, 3.5, 1.5],
    [dt.datetime(2020, 1, 14), 48, "007", 47.5, -122.25, 4.5, None, 2.5],
]
TABLE = [HEADER, *ROWS]
FRAME = pd.DataFrame(ROWS, columns=HEADER)
LIMIT = 10**6


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "upload").write_bytes(content)
        return tmp_path / "upload"

    return save


@pytest.fixture
def clean(saved):
    return open_cases(saved(FRAME.to_csv(index=False).encode()))


def xlsx(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def xls(**sheets):
    book, file, dated = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="M/D/YY h:mm")
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for line, row in enumerate(rows):
            for column, value in enumerate(row):
                if value == "#DIV/0!":
                    sheet.row(line).set_cell_error(column, value)
                else:
                    sheet.write(line, column, value, *[dated] * isinstance(value, dt.datetime))
    book.save(file)
    return file.getvalue()


def with_cell(row, name, value):
    table = [list(cells) for cells in TABLE]
    table[row][HEADER.index(name)] = value
    return table


def rewritten(content, pattern, replacement):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, re.sub(pattern, replacement, source.read(name)))
    return file.getvalue()


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, compression="zstd")
    return file.getvalue()


WORKBOOKS = {
    "plain": {"data": TABLE},
    "text": {"data": [[None if cell is None else str(cell) for cell in row] for row in TABLE]},
    "decimal comma among numbers": {"data": with_cell(2, "qpf", "2,25")},
    "title and gaps": {"data": [["Rain by station"], [], *([None, *row[:3], None, *row[3:]] for row in TABLE), []]},
    "error": {"data": with_cell(3, "obs", "#DIV/0!")},
    "notes": {"notes": [["time", "the start"], ["qpf", "the forecast"]], "empty": [], "data": TABLE},
}


@pytest.mark.parametrize("write", [xlsx, xls])
@pytest.mark.parametrize("sheets", WORKBOOKS.values(), ids=WORKBOOKS)
def test_workbooks_equal_the_csv(saved, clean, write, sheets):
    xr.testing.assert_equal(open_cases(saved(write(**sheets)), max_bytes=LIMIT), clean)


@pytest.mark.parametrize("write", [xlsx, xls])
def test_several_sheets(saved, write):
    path = saved(write(north=TABLE, south=TABLE[:2]))
    with pytest.raises(InputError, match=r"north, south .*--sheet north"):
        open_cases(path)
    with pytest.raises(InputError, match="no sheet 'west'"):
        open_cases(path, sheet="west")
    assert open_cases(path, sheet="South").qpf.size == 1


def test_units_on_a_sheet_of_notes(saved, clean):
    cases = open_cases(saved(xlsx(notes=[["All amounts in inches"]], data=TABLE)))
    xr.testing.assert_allclose(cases.qpf, clean.qpf * 25.4)


def test_formulas(saved, clean):
    content, no_value = xlsx(data=with_cell(2, "obs", "=7/2")), rb"<v ?/>|<v></v>"
    xr.testing.assert_equal(open_cases(saved(rewritten(content, no_value, b"<v>3.5</v>"))), clean)
    for uncomputed in (content, rewritten(content, no_value, b"<v>0</v>")):
        with pytest.raises(InputError, match=r"line 3, column obs: .*formula without a value"):
            open_cases(saved(uncomputed))
    empty_text = rewritten(content, rb'<c r="G3"', b'<c r="G3" t="str"')
    assert open_cases(saved(empty_text)).obs.count() == 1
    unused = xlsx(data=[[*HEADER, "error"], *([*row, "=1+1"] for row in ROWS)])
    xr.testing.assert_equal(open_cases(saved(unused)), clean)


FRAMES = {
    "plain": FRAME,
    "index": FRAME.set_index(["time", "lead", "station"]),
    "unnamed index": FRAME.set_index("time").rename_axis(None),
    "row numbers": FRAME.set_axis([5, 3, 9]),
    "zone": FRAME.assign(time=FRAME.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    "categories": FRAME.astype({"station": "category", "lead": "category"}),
    "durations": FRAME.assign(lead=pd.to_timedelta(FRAME.lead, "h")),
    "nullable": FRAME.convert_dtypes(),
    "text": FRAME.astype("string"),
}


@pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)
def test_parquet_equals_the_csv(saved, clean, frame):
    xr.testing.assert_equal(open_cases(saved(frame.to_parquet()), max_bytes=LIMIT), clean)


def test_integer_stations(saved):
    assert open_cases(saved(FRAME.astype({"station": int}).to_parquet())).station.values.tolist() == ["12", "7"]


def test_names_without_roles(saved):
    frame = pd.DataFrame({"when": ["2020-01-01"], "a": [1.0], "b": [2.0]})
    book = xlsx(notes=[["Some notes"]], data=[list(frame), *frame.values.tolist()])
    for content in (frame.to_csv(index=False).encode(), frame.to_parquet(), book):
        assert source_names(saved(content), max_bytes=LIMIT) == ["when", "a", "b"]
    frame.set_index("when").to_xarray().to_netcdf(path := saved(b""))
    assert set(source_names(path, max_bytes=LIMIT)) == {"when", "a", "b"}


SPARSE = "time,lead,station,qpf,spread\n" + "".join(f"{1800 + n}-01-01,{n},{n},1,1\n" for n in range(100))
TOO_LARGE = {
    "gzip": lambda: gzip.compress(b"0" * 2 * LIMIT),
    "cells": lambda: b"time,qpf,spread\n" + b"1," * 100_000,
    "line ends": lambda: b"time,qpf,spread" + b"\n" * 100_000,
    "short rows": lambda: b"time,qpf,spread" + b",x" * 1000 + b"\n1" * 1000,
    "sparse": SPARSE.encode,
    "zip member": lambda: rewritten(xlsx(data=TABLE), b"<sheetData>", b"<sheetData>" + b" " * LIMIT),
    "declared sheet": lambda: rewritten(xlsx(data=TABLE), b"A1:H4", b"A1:XFD1048576"),
    "far cells": lambda: rewritten(xlsx(data=TABLE), rb'<c r="H', b'<c r="XFD'),
    "far row": lambda: rewritten(xlsx(data=TABLE), b'<row r="4"', b'<row r="4000000000"'),
    "run lengths": lambda: parquet(qpf=np.zeros(LIMIT, np.int8)),
    "dictionary": lambda: parquet(station=pa.DictionaryArray.from_arrays([0] * 5000, ["x" * 100_000])),
}


@pytest.mark.parametrize("make", TOO_LARGE.values(), ids=TOO_LARGE)
def test_tables_over_the_limit(saved, make):
    with pytest.raises(InputError, match="limit of 1 MB"):
        open_cases(saved(make()), max_bytes=LIMIT)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_netcdf_under_a_limit(saved, clean, tmp_path, pack):
    import netCDF4

    clean.to_netcdf(source := tmp_path / "source.nc")
    cases = open_cases(path := saved(pack(source.read_bytes())), max_bytes=LIMIT, lazy=True)
    path.write_bytes(b"")
    assert not cases.qpf.chunks
    xr.testing.assert_equal(cases, clean)
    with netCDF4.Dataset(source, "a") as file:
        file.createDimension("x", 10**10)
        file.createVariable("x", "f8", ("x",), chunksizes=(1000,))
    for read in (open_cases, source_names):
        with pytest.raises(InputError, match="limit of 1 MB"):
            read(saved(pack(source.read_bytes())), max_bytes=LIMIT)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("way", ["link", "storage", "virtual", "circle"])
def test_netcdf_that_leads_elsewhere(saved, tmp_path, way, pack):
    import h5py

    other = str(tmp_path / "other.h5")
    with h5py.File(source := tmp_path / "source.nc", "w") as file:
        group = file.create_group("inner")
        if way == "link":
            group["qpf"] = h5py.ExternalLink(other, "qpf")
        elif way == "storage":
            group.create_dataset("qpf", (4,), "f8", external=[(other, 0, 32)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((4,), "f8")
            layout[:] = h5py.VirtualSource(other, "qpf", (4,))
            group.create_virtual_dataset("qpf", layout)
        else:
            group["again"] = file["/"]
    with pytest.raises(InputError, match="one plain NetCDF file"):
        open_cases(saved(pack(source.read_bytes())), max_bytes=LIMIT)


ODD_CELLS = [None, "", "T", "x", "#REF!", "=A1", "1,5", "(mm)", "time", "member", True, -1, 1e300, 43843, 0.5]
ODD_CELLS += [dt.datetime(1901, 1, 1), dt.datetime(9999, 1, 1), dt.time(12), dt.timedelta(days=2)]


def odd_workbook(rng):
    return xlsx(data=with_cell(rng.randrange(4), rng.choice(HEADER), rng.choice(ODD_CELLS)))


def odd_parquet(rng):
    columns = FRAME.to_dict("list")
    columns[rng.choice([*HEADER, "member"])] = rng.choices([rng.choice([*ODD_CELLS, b"\xff", [1]]), None], (3, 1), k=3)
    return parquet(**columns)


def damaged(content, rng):
    at = rng.randrange(len(content))
    return content[:at] + rng.randbytes(1) + content[at + 1 :] if rng.random() < 0.9 else content[:at]


FUZZERS = {
    "xlsx cells": odd_workbook,
    "parquet columns": odd_parquet,
    "xlsx bytes": lambda rng: damaged(xlsx(data=TABLE), rng),
    "xls bytes": lambda rng: damaged(xls(data=TABLE), rng),
    "parquet bytes": lambda rng: damaged(FRAME.to_parquet(), rng),
}


@pytest.mark.slow
@pytest.mark.parametrize("make", FUZZERS.values(), ids=FUZZERS)
def test_odd_files_end_in_cases_or_a_specific_message(saved, make):
    rng, outcomes = random.Random(1), set()
    for _ in range(60):
        try:
            assert not (open_cases(saved(make(rng)), max_bytes=100 * LIMIT).qpf < 0).any()
            outcomes.add("read")
        except InputError as error:
            if "\n" in str(error) or "cannot be read" in str(error):  # the catch-all, which means a bug here
                raise
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
