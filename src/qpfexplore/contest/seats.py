"""Who is who in a contest of either kind.

There are no logins. The teacher and each player get a secret key, and whoever shows that key has their seat.
"""

from __future__ import annotations

import hashlib
import secrets
import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass

from qpfexplore.contest.database import NO_SUCH_CONTEST, select_value
from qpfexplore.contest.entries import player_name_key
from qpfexplore.messages import InputError

MAX_CONTEST_TITLE_LENGTH = 80


@dataclass(frozen=True)
class Seat:
    """A contest as the holder of one key has it: as its teacher, as a player, or as neither."""

    contest_id: str
    title: str
    description: str
    is_synthetic: bool
    is_live: bool
    case_count: int
    """The number of past cases that are replayed. A live contest has none, and no rounds."""
    round_count: int
    is_teacher: bool
    player_id: int | None
    player_name: str | None
    hashed_key: str


def new_key() -> str:
    return secrets.token_urlsafe(16)


def new_contest_id() -> str:
    return secrets.token_hex(4)


def hash_key(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


def add_contest(
    database: sqlite3.Connection,
    contest_id: str,
    title: str,
    description: str,
    is_synthetic: bool,
    reserved_names: Iterable[str],
) -> str:
    """Add a contest, and return its teacher's key.

    The standings work out the entries of the ``reserved_names``. They are added so that nobody can take those names.
    """
    teacher_key = new_key()
    title = title.strip()[:MAX_CONTEST_TITLE_LENGTH] or "Contest"
    values = (contest_id, title, description, is_synthetic, hash_key(teacher_key))
    database.execute("INSERT INTO contests VALUES (?, ?, ?, ?, ?)", values)
    for name in reserved_names:
        add_player(database, contest_id, name, None)
    return teacher_key


def add_player(database: sqlite3.Connection, contest_id: str, name: str, hashed_key: str | None) -> int | None:
    """Add a player and return their id, or None if the name is taken."""
    values = (contest_id, name, player_name_key(name), hashed_key)
    cursor = database.execute("INSERT OR IGNORE INTO players VALUES (NULL, ?, ?, ?, ?)", values)
    if cursor.rowcount == 0:
        return None
    return cursor.lastrowid


def hashed_teacher_keys(database: sqlite3.Connection, contest_id: str) -> list[str]:
    """Return every key that opens the teacher's seat. A restored contest has its earlier ones beside a new one."""
    query = """SELECT teacher_key FROM contests WHERE id = :contest
        UNION SELECT key FROM further_teacher_keys WHERE contest = :contest"""
    return [hashed_key for (hashed_key,) in database.execute(query, {"contest": contest_id})]


def find_seat(database: sqlite3.Connection, contest_id: str, key: str) -> Seat:
    """Look up what a key gives its holder. An unknown key gives a seat that is no teacher's and no player's."""
    hashed_key = hash_key(key)
    contest_query = "SELECT title, about, synthetic FROM contests WHERE id = ?"
    contest_row = database.execute(contest_query, (contest_id,)).fetchone()
    if contest_row is None:
        raise InputError(NO_SUCH_CONTEST)
    title, description, is_synthetic = contest_row
    cases_query = "SELECT count(*), coalesce(max(round), 0) FROM cases WHERE contest = ?"
    case_count, round_count = database.execute(cases_query, (contest_id,)).fetchone()
    player_query = "SELECT id, name FROM players WHERE contest = ? AND key = ?"
    player_id, player_name = database.execute(player_query, (contest_id, hashed_key)).fetchone() or (None, None)
    return Seat(
        contest_id=contest_id,
        title=title,
        description=description,
        is_synthetic=bool(is_synthetic),
        is_live=bool(select_value(database, "SELECT count(*) FROM live_contests WHERE id = ?", contest_id)),
        case_count=case_count,
        round_count=round_count,
        is_teacher=hashed_key in hashed_teacher_keys(database, contest_id),
        player_id=player_id,
        player_name=player_name,
        hashed_key=hashed_key,
    )


def require_player(database: sqlite3.Connection, seat: Seat) -> int:
    """Return the id of the seat's player. Refuse a page that is still open on a link that has since been replaced."""
    if seat.player_id is None:
        raise InputError("only a player of this contest can enter; join it first")
    if select_value(database, "SELECT key FROM players WHERE id = ?", seat.player_id) != seat.hashed_key:
        raise InputError("the teacher has given this player a new link; open that one")
    return seat.player_id


def require_teacher(seat: Seat) -> None:
    if not seat.is_teacher:
        raise InputError("only the teacher of this contest can do that")
