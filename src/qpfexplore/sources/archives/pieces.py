"""What each fetched chunk adds to each total. It is kept on disk, so that a killed run need not fetch it again."""

import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Piece(NamedTuple):
    total: str
    chunk: str
    sums: bytes
    """Float32 over (2, targets, members): the amount times the area, and the area that has values."""
    absent: str
    """The object that the archive lacked, if any."""


class Pieces:
    def __init__(self, path: Path) -> None:
        self._path, self._connection = path, sqlite3.connect(path)
        self._connection.execute("PRAGMA journal_mode = TRUNCATE")
        self._connection.execute(
            "CREATE TABLE IF NOT EXISTS pieces (total, chunk, sums, absent, UNIQUE (total, chunk))"
        )

    def chunks_of(self, total: str) -> set[str]:
        return {chunk for (chunk,) in self._connection.execute("SELECT chunk FROM pieces WHERE total = ?", (total,))}

    def of(self, total: str) -> dict[str, Piece]:
        rows = self._connection.execute("SELECT * FROM pieces WHERE total = ?", (total,))
        return {piece.chunk: piece for piece in map(Piece._make, rows)}

    def add(self, pieces: Iterable[Piece]) -> None:
        with self._connection:
            self._connection.executemany("INSERT OR REPLACE INTO pieces VALUES (?, ?, ?, ?)", pieces)

    def close(self, dropping: Iterable[str] = ()) -> None:
        with self._connection:
            self._connection.executemany("DELETE FROM pieces WHERE total = ?", ((total,) for total in dropping))
        is_empty = not self._connection.execute("SELECT 1 FROM pieces LIMIT 1").fetchone()
        self._connection.close()
        if is_empty:
            self.delete()

    def delete(self) -> None:
        self._connection.close()
        for suffix in ("", "-journal"):
            self._path.with_name(self._path.name + suffix).unlink(missing_ok=True)
