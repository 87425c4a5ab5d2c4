"""A Zarr store that lets no failure pass for a fill value, and reads each shard's index once."""

import asyncio
from typing import Any

from cachetools import LRUCache
from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.core.sync import sync
from zarr.storage import WrapperStore

_INDEXES_KEPT = 4096


class CheckedStore(WrapperStore):
    # Newer releases of zarr would go past ``get`` by these two ways.
    _supports_sync_io = False
    get_ranges: Any = getattr(Store, "get_ranges", None)

    def __init__(self, store: Store, knows_its_chunks: bool = False) -> None:
        super().__init__(store)
        self.knows_its_chunks = knows_its_chunks
        """Whether an absent object was surely never written, as against a server's saying 404."""
        self.absent: set[str] = set()
        self._indexes: LRUCache[tuple[str, int], asyncio.Future] = LRUCache(_INDEXES_KEPT)
        self._exists: dict[str, bool] = {}

    async def get(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None) -> Buffer | None:
        if not isinstance(byte_range, SuffixByteRequest):
            return await self._checked(key, prototype, byte_range)
        if (index := (key, byte_range.suffix)) not in self._indexes:
            self._indexes[index] = asyncio.ensure_future(self._checked(key, prototype, byte_range))
        return await self._indexes[index]

    async def _checked(self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None) -> Buffer | None:
        content = await self._store.get(key, prototype, byte_range)
        is_range = isinstance(byte_range, RangeByteRequest)
        if content is None:
            if is_range and self._exists.get(key):
                raise OSError(f"{key} vanished after its index was read")
            self.absent.add(key)
        elif not len(content) or (isinstance(byte_range, RangeByteRequest) and _is_short(content, byte_range)):
            raise OSError(f"{key} came cut short")
        self._exists[key] = content is not None
        return content

    def has(self, key: str) -> bool:
        if key not in self._exists:
            self._exists[key] = sync(self._store.exists(key))
        return self._exists[key]

    def forget_indexes(self) -> None:
        """After a failure, since a shard may have been replaced."""
        self._indexes = LRUCache(_INDEXES_KEPT)


def _is_short(content: Buffer, asked: RangeByteRequest) -> bool:
    return len(content) < asked.end - asked.start
