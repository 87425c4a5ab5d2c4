"""The score book's SQLite file: its tables in each format, the step from one format to the next, and transactions."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from qpfexplore.contest.entries import TENTHS
from qpfexplore.messages import InputError

APPLICATION_ID = 0x51504658
"""The letters QPFX, which mark a database as a score book."""
_TENTHS_COLUMNS = ", ".join(f"{name} INTEGER" for name in TENTHS)
TABLES_ADDED_BY_FORMAT = {
    1: (
        "contests (id TEXT PRIMARY KEY, title TEXT, about TEXT, synthetic INTEGER, teacher_key TEXT)",
        """cases (contest TEXT, number INTEGER, round INTEGER, qpf REAL, spread REAL, recent TEXT,
            obs REAL, start TEXT, place TEXT, season_width REAL, PRIMARY KEY (contest, number))""",
        """players (id INTEGER PRIMARY KEY, contest TEXT, name TEXT, name_key TEXT, key TEXT UNIQUE,
            UNIQUE (contest, name_key))""",
        f"entries (player INTEGER, number INTEGER, lower REAL, upper REAL, {_TENTHS_COLUMNS}, "
        "PRIMARY KEY (player, number))",
    ),
    2: (
        "further_teacher_keys (contest TEXT, key TEXT)",
        "live_contests (id TEXT PRIMARY KEY, rules TEXT, rehearsal_time TEXT, record_name TEXT, record_count INTEGER)",
        f"""live_entries (id INTEGER PRIMARY KEY, player INTEGER, day TEXT, entered_at TEXT,
            tmax_lower REAL, tmax_upper REAL, tmin_lower REAL, tmin_upper REAL, {_TENTHS_COLUMNS})""",
        """live_observations (id INTEGER PRIMARY KEY, contest TEXT, day TEXT, element TEXT, value REAL,
            entered_at TEXT, remark TEXT)""",
        "live_records (contest TEXT, day TEXT, tmax REAL, tmin REAL, rain REAL, PRIMARY KEY (contest, day))",
    ),
}
"""A player with no key is automatic: a method, guidance, persistence or the consensus. Keys are kept as their SHA-256.

Rows of ``live_entries`` and ``live_observations`` are only ever added. The last one for a day counts, and the earlier
ones are its history. ``record_count`` counts the climate records that a contest has been given.
"""
SCORE_BOOK_VERSION = max(TABLES_ADDED_BY_FORMAT)
NO_SUCH_CONTEST = "this server has no such contest; check the link, or make a new one"


@contextmanager
def transaction(path: Path, *, is_writing: bool) -> Iterator[sqlite3.Connection]:
    """Open the file for one transaction, which is committed at the end, or rolled back on an error.

    Each has its own connection, so that threads and processes can share the file.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(path, timeout=30, isolation_level=None)
        with closing(database), database:
            database.execute("PRAGMA synchronous = EXTRA")
            if is_writing:
                # Taking the lock at once makes writers wait for each other, where they might otherwise fail.
                database.execute("BEGIN IMMEDIATE")
            else:
                database.execute("BEGIN")
            _bring_up_to_date(database, _format_of(database, path), is_writing)
            yield database
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"the score book {path.name} cannot be used ({error}); check --score-book") from error


def select_value(database: sqlite3.Connection, query: str, *parameters: object) -> Any:
    """Run a query whose answer is one value."""
    return database.execute(query, parameters).fetchone()[0]


def _format_of(database: sqlite3.Connection, path: Path) -> int:
    """Return the file's format, or 0 if it is empty. Refuse one that another program or a newer release has made."""
    if select_value(database, "SELECT count(*) FROM sqlite_master") == 0:
        return 0
    if select_value(database, "PRAGMA application_id") != APPLICATION_ID:
        raise InputError(f"{path.name} is another program's database; choose another --score-book")
    version = select_value(database, "PRAGMA user_version")
    if version > SCORE_BOOK_VERSION:
        raise InputError(f"{path.name} has score book format {version}, newer than this release; upgrade")
    return version


def _bring_up_to_date(database: sqlite3.Connection, version: int, is_writing: bool) -> None:
    """Add the tables of every later format. This is part of the caller's transaction, so a kill cannot halve it.

    A reader gets them as temporary tables, which leaves the file as it is. So a read-only score book opens too.
    """
    if version == SCORE_BOOK_VERSION:
        return
    create = "CREATE TEMPORARY TABLE"
    if is_writing:
        create = "CREATE TABLE"
        database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        database.execute(f"PRAGMA user_version = {SCORE_BOOK_VERSION}")
    for later_version in range(version + 1, SCORE_BOOK_VERSION + 1):
        for table in TABLES_ADDED_BY_FORMAT[later_version]:
            database.execute(f"{create} {table}")
