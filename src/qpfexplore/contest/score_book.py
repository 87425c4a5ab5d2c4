"""Contests and their entries in one SQLite file. An entry is on the disk before it is called accepted.

This module has what all contests share, and the entries of one that replays past cases. ``live.book`` has the rest.
"""

from __future__ import annotations

import json
import os
import sqlite3
from pathlib import Path

import pandas as pd
import platformdirs

from qpfexplore.contest import seats
from qpfexplore.contest.database import transaction
from qpfexplore.contest.drawing import DrawnContest
from qpfexplore.contest.entries import ContestEntry, ContestOutcome, ContestQuestion, tidy_player_name
from qpfexplore.contest.seats import Seat
from qpfexplore.contest.standings import CONSENSUS, PERSISTENCE_PLAYER
from qpfexplore.messages import InputError

PATH_VARIABLE = "QPFEXPLORE_SCORE_BOOK"


def default_score_book_path() -> Path:
    """Return the file that the environment names, or else one in the user's data folder."""
    stated_path = os.environ.get(PATH_VARIABLE)
    if stated_path:
        return Path(stated_path)
    return platformdirs.user_data_path("qpfexplore") / "contests.sqlite"


class ScoreBook:
    """The file of contests."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def create(self, title: str, description: str, is_synthetic: bool, drawn: DrawnContest) -> tuple[str, str]:
        """Store a new contest with the methods' entries. Return its id, which players get, and the teacher's key."""
        contest_id = seats.new_contest_id()
        with transaction(self.path, is_writing=True) as database:
            reserved_names = [PERSISTENCE_PLAYER, CONSENSUS]
            teacher_key = seats.add_contest(database, contest_id, title, description, is_synthetic, reserved_names)
            for question, outcome in zip(drawn.questions, drawn.outcomes, strict=True):
                _add_case(database, contest_id, question, outcome)
            for label, entries in drawn.answers.items():
                player_id = seats.add_player(database, contest_id, label, None)
                if player_id is None:
                    continue
                for question, entry in zip(drawn.questions, entries, strict=True):
                    _add_entry(database, player_id, question.number, entry)
        return contest_id, teacher_key

    def join(self, contest_id: str, name: str) -> str:
        """Add a player and return their key, without which nobody can enter under that name."""
        name = tidy_player_name(name)
        key = seats.new_key()
        self.seat(contest_id, "")  # This refuses a contest that does not exist.
        with transaction(self.path, is_writing=True) as database:
            if seats.add_player(database, contest_id, name, seats.hash_key(key)) is None:
                raise InputError(f"the name {name} is taken; choose another, or ask the teacher for your link")
        return key

    def seat(self, contest_id: str, key: str) -> Seat:
        """Look up what a key gives its holder."""
        with transaction(self.path, is_writing=False) as database:
            return seats.find_seat(database, contest_id, key)

    def people(self, seat: Seat) -> list[str]:
        """Return the names of the players who have joined. Automatic ones have no key, and so are left out."""
        query = "SELECT name FROM players WHERE contest = ? AND key IS NOT NULL ORDER BY name_key"
        with transaction(self.path, is_writing=False) as database:
            return [name for (name,) in database.execute(query, (seat.contest_id,))]

    def replace_key(self, teacher: Seat, name: str) -> str:
        """Give a player a new key for their seat, and return it. The old key stops working, and the entries stay."""
        seats.require_teacher(teacher)
        key = seats.new_key()
        query = "UPDATE players SET key = ? WHERE contest = ? AND name = ? AND key IS NOT NULL"
        with transaction(self.path, is_writing=True) as database:
            if database.execute(query, (seats.hash_key(key), teacher.contest_id, name)).rowcount == 0:
                raise InputError("choose one of the players who have joined")
        return key

    def next_question(self, seat: Seat) -> ContestQuestion | None:
        """Return the first case that the player has not answered, or None once they have answered all."""
        query = """SELECT number, round, qpf, spread, recent FROM cases WHERE contest = ?
            AND number NOT IN (SELECT number FROM entries WHERE player = ?) ORDER BY number"""
        with transaction(self.path, is_writing=False) as database:
            case_row = database.execute(query, (seat.contest_id, seat.player_id)).fetchone()
        if case_row is None:
            return None
        number, round_number, qpf, spread, recent_json = case_row
        return ContestQuestion(number, round_number, qpf, spread, tuple(json.loads(recent_json)))

    def enter(self, seat: Seat, number: int, entry: ContestEntry) -> None:
        """Store a player's entry for the case with this number. A second entry for the same case is refused."""
        if not 1 <= number <= seat.case_count:
            raise InputError(f"this contest has no case {number}")
        with transaction(self.path, is_writing=True) as database:
            was_added = _add_entry(database, seats.require_player(database, seat), number, entry)
            if not was_added:
                raise InputError(f"case {number} has your entry already, and an entry is final")

    def entries(self, seat: Seat) -> pd.DataFrame:
        """Return everyone's entries with their outcomes, a row for each player and case.

        The teacher gets all the cases. A player gets only those that they have answered, so that nothing is given away.
        """
        query = """SELECT name, key IS NULL AS automatic, entries.*,
                round, qpf, spread, recent, obs, start, place, season_width
            FROM entries JOIN players ON players.id = player
            JOIN cases ON cases.contest = players.contest AND cases.number = entries.number
            WHERE players.contest = ? AND (? OR entries.number IN (SELECT number FROM entries WHERE player = ?))
            ORDER BY player, entries.number"""
        with transaction(self.path, is_writing=False) as database:
            entries = pd.read_sql_query(query, database, params=(seat.contest_id, seat.is_teacher, seat.player_id))
        latest_observations = [json.loads(recent_json)[-1] for recent_json in entries["recent"]]
        return entries.assign(persistence=latest_observations).drop(columns=["player", "recent"])


def _add_case(
    database: sqlite3.Connection, contest_id: str, question: ContestQuestion, outcome: ContestOutcome
) -> None:
    asked = (question.number, question.round, question.qpf, question.spread, json.dumps(question.recent))
    revealed = (outcome.obs, outcome.start, outcome.place, outcome.season_width)
    database.execute("INSERT INTO cases VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", (contest_id, *asked, *revealed))


def _add_entry(database: sqlite3.Connection, player_id: int, number: int, entry: ContestEntry) -> bool:
    """Add an entry, unless the player has one for that case already. Return whether it was added."""
    tenths = [int(count) for count in entry.tenths]
    values = (player_id, number, entry.lower, entry.upper, *tenths)
    cursor = database.execute("INSERT OR IGNORE INTO entries VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)
    return cursor.rowcount > 0
