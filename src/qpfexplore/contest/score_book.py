"""Contests and their entries in one SQLite file. An entry is on the disk before it is called accepted."""

from __future__ import annotations

import hashlib
import json
import os
import secrets
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path

import pandas as pd
import platformdirs

from qpfexplore.contest.drawing import Draw
from qpfexplore.contest.entries import TENTHS, Entry, Question, name_key, tidy_name
from qpfexplore.contest.standings import CONSENSUS
from qpfexplore.messages import InputError

FORMAT_VERSION = 1
APPLICATION_ID = 0x51504658
PATH_VARIABLE = "QPFEXPLORE_SCORE_BOOK"
SCHEMA = (
    "CREATE TABLE contests (id TEXT PRIMARY KEY, title TEXT, about TEXT, synthetic INTEGER, teacher_key TEXT)",
    """CREATE TABLE cases (contest TEXT, number INTEGER, round INTEGER, qpf REAL, spread REAL, recent TEXT,
        obs REAL, start TEXT, place TEXT, season_width REAL, PRIMARY KEY (contest, number))""",
    """CREATE TABLE players (id INTEGER PRIMARY KEY, contest TEXT, name TEXT, name_key TEXT, key TEXT UNIQUE,
        UNIQUE (contest, name_key))""",
    f"""CREATE TABLE entries (player INTEGER, number INTEGER, lower REAL, upper REAL,
        {", ".join(f"{name} INTEGER" for name in TENTHS)}, PRIMARY KEY (player, number))""",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {FORMAT_VERSION}",
)
"""A player with no key is automatic. Keys are stored as their SHA-256."""


def default_path() -> Path:
    return Path(os.environ.get(PATH_VARIABLE) or platformdirs.user_data_path("qpfexplore") / "contests.sqlite")


def _hashed(key: str) -> str:
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()


@dataclass(frozen=True)
class Seat:
    """What a key gives its holder in a contest."""

    contest: str
    title: str
    about: str
    synthetic: bool
    cases: int
    rounds: int
    is_teacher: bool
    player: int | None
    name: str | None


class ScoreBook:
    def __init__(self, path: Path) -> None:
        self.path = path

    @contextmanager
    def _transaction(self, *, writing: bool) -> Iterator[sqlite3.Connection]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with closing(sqlite3.connect(self.path, timeout=30, isolation_level=None)) as book, book:
                book.execute("PRAGMA synchronous = EXTRA")
                book.execute("BEGIN IMMEDIATE" if writing else "BEGIN")
                self._check_format(book, writing)
                yield book
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"the score book {self.path.name} cannot be used ({error}); check --score-book") from error

    def _check_format(self, book: sqlite3.Connection, writing: bool) -> None:
        if not book.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            if not writing:
                raise _no_contest()
            for statement in SCHEMA:
                book.execute(statement)
        if book.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(f"{self.path.name} is another program's database; choose another --score-book")
        if (version := book.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise InputError(f"{self.path.name} has score book format {version}, newer than this release; upgrade")

    def create(self, title: str, about: str, synthetic: bool, draw: Draw) -> tuple[str, str]:
        """The new contest's id, which players get, and the teacher's key."""
        contest, key = secrets.token_hex(4), secrets.token_urlsafe(16)
        with self._transaction(writing=True) as book:
            book.execute(
                "INSERT INTO contests VALUES (?, ?, ?, ?, ?)", (contest, title, about, synthetic, _hashed(key))
            )
            for question, outcome in zip(draw.questions, draw.outcomes, strict=True):
                values = (contest, *astuple(question)[:-1], json.dumps(question.recent), *astuple(outcome))
                book.execute("INSERT INTO cases VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)
            _add_player(book, contest, "Persistence", None)  # it is the yardstick; this only takes its name
            _add_player(book, contest, CONSENSUS, None)
            for name, entries in draw.answers.items():
                if player := _add_player(book, contest, name, None):
                    for question, entry in zip(draw.questions, entries, strict=True):
                        _add_entry(book, player, question.number, entry)
        return contest, key

    def join(self, contest: str, name: str) -> str:
        """The player's key, without which nobody can enter under that name."""
        name, key = tidy_name(name), secrets.token_urlsafe(16)
        self.seat(contest, "")
        with self._transaction(writing=True) as book:
            if not _add_player(book, contest, name, _hashed(key)):
                raise InputError(f"the name {name} is taken; choose another, or reopen the page that you joined on")
        return key

    def seat(self, contest: str, key: str) -> Seat:
        with self._transaction(writing=False) as book:
            found = book.execute(
                "SELECT title, about, synthetic, teacher_key FROM contests WHERE id = ?", (contest,)
            ).fetchone()
            size = book.execute("SELECT count(*), max(round) FROM cases WHERE contest = ?", (contest,)).fetchone()
            player = book.execute(
                "SELECT id, name FROM players WHERE contest = ? AND key = ?", (contest, _hashed(key))
            ).fetchone()
        if not found:
            raise _no_contest()
        (title, about, synthetic, teacher_key), (number, name) = found, player or (None, None)
        return Seat(contest, title, about, bool(synthetic), size[0], size[1], teacher_key == _hashed(key), number, name)

    def people(self, seat: Seat) -> int:
        with self._transaction(writing=False) as book:
            return book.execute("SELECT count(key) FROM players WHERE contest = ?", (seat.contest,)).fetchone()[0]

    def next_question(self, seat: Seat) -> Question | None:
        query = """SELECT number, round, qpf, spread, recent FROM cases WHERE contest = ?
            AND number NOT IN (SELECT number FROM entries WHERE player = ?) ORDER BY number"""
        with self._transaction(writing=False) as book:
            found = book.execute(query, (seat.contest, seat.player)).fetchone()
        if not found:
            return None
        number, in_round, qpf, spread, recent = found
        return Question(number, in_round, qpf, spread, tuple(json.loads(recent)))

    def enter(self, seat: Seat, number: int, entry: Entry) -> None:
        if seat.player is None or not 1 <= number <= seat.cases:
            raise InputError("only a player of this contest can enter, and only for one of its cases; join it first")
        with self._transaction(writing=True) as book:
            if not _add_entry(book, seat.player, number, entry):
                raise InputError(f"case {number} has your entry already, and an entry is final")

    def entries(self, seat: Seat) -> pd.DataFrame:
        """Everyone's entries and outcomes: all for the teacher, else only for the cases that one has answered."""
        query = """SELECT name, key IS NULL AS automatic, entries.*,
                round, qpf, spread, recent, obs, start, place, season_width
            FROM entries JOIN players ON players.id = player
            JOIN cases ON cases.contest = players.contest AND cases.number = entries.number
            WHERE players.contest = ? AND (? OR entries.number IN (SELECT number FROM entries WHERE player = ?))
            ORDER BY player, entries.number"""
        with self._transaction(writing=False) as book:
            table = pd.read_sql_query(query, book, params=(seat.contest, seat.is_teacher, seat.player))
        return table.assign(persistence=[json.loads(each)[-1] for each in table["recent"]]).drop(
            columns=["player", "recent"]
        )


def _no_contest() -> InputError:
    return InputError("this server has no such contest; check the link, or make a new one")


def _add_player(book: sqlite3.Connection, contest: str, name: str, key: str | None) -> int | None:
    added = book.execute(
        "INSERT OR IGNORE INTO players VALUES (NULL, ?, ?, ?, ?)", (contest, name, name_key(name), key)
    )
    return added.lastrowid if added.rowcount else None


def _add_entry(book: sqlite3.Connection, player: int, number: int, entry: Entry) -> bool:
    values = (player, number, entry.lower, entry.upper, *map(int, entry.tenths))
    return bool(book.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values).rowcount)
