"""The only place that opens an address. It is always anonymous, so no client searches for credentials."""

import os
import sys
from datetime import timedelta
from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

import zarr.storage
from zarr.abc.store import Store

from qpfexplore.messages import InputError
from qpfexplore.sources.archives.checked_store import CheckedStore
from qpfexplore.sources.archives.names import Named
from qpfexplore.sources.decode.files import is_address, local_path

RETRIES, FIRST_WAIT, LONGEST_WAIT = 8, timedelta(seconds=0.25), timedelta(seconds=15)
SILENCE, WHOLE_REQUEST = timedelta(seconds=30), timedelta(minutes=30)
_PUBLIC_GS = "https://storage.googleapis.com"


def open_store(source: str, row: Named | None) -> CheckedStore:
    where = row.where if row else source
    if is_address(where):
        return CheckedStore(_at_address(where), knows_its_chunks=False)
    if row is None:
        return CheckedStore(zarr.storage.LocalStore(local_path(where), read_only=True), knows_its_chunks=True)
    if sys.version_info < (3, 12):
        raise InputError("this archive needs Python 3.12 or later, with qpfexplore[archives] installed there")
    return CheckedStore(_client("dynamical_catalog").get_store(where), knows_its_chunks=True)


def _client(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError("it needs the extra `archives`; in the clone, run: pip install '.[archives]'") from None


def _at_address(address: str) -> Store:
    scheme, stores = urlsplit(address).scheme, _client("obstore.store")
    if scheme not in ("http", "https", "s3", "gs"):
        raise InputError(f"{scheme}:// is not read; give an address with http, https, s3 or gs, or a plain path")
    if scheme == "gs":
        host = os.environ.get("STORAGE_EMULATOR_HOST", _PUBLIC_GS).rstrip("/")
        address = f"{host if '://' in host else f'http://{host}'}/{address.partition('://')[2]}"
    backoff = {"base": 2, "init_backoff": FIRST_WAIT, "max_backoff": LONGEST_WAIT}
    options = {
        "client_options": {"allow_http": True, "read_timeout": SILENCE, "timeout": WHOLE_REQUEST},
        "retry_config": {"max_retries": RETRIES, "backoff": backoff, "retry_timeout": timedelta(minutes=3)},
    }
    if scheme == "s3":
        store = stores.S3Store.from_url(address, skip_signature=True, **options)
    else:
        store = stores.HTTPStore.from_url(address.rstrip("/"), **options)
    return zarr.storage.ObjectStore(store, read_only=True)
