"""From an archive of GRIB and NetCDF files to a store of cases. ecCodes is loaded only when GRIB is read."""

from qpfexplore.cases.archive.inspection import inspect_file
from qpfexplore.cases.archive.preparation import prepare
from qpfexplore.cases.archive.summary import Summary

__all__ = ["Summary", "inspect_file", "prepare"]
