"""Export a whole live contest as one JSON file, and restore it into any score book. docs/formats.md has the format."""

from __future__ import annotations

import json
import math
import re
import sqlite3
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

from qpfexplore.contest import seats
from qpfexplore.contest.database import select_value, transaction
from qpfexplore.contest.entries import tidy_player_name
from qpfexplore.contest.live import book
from qpfexplore.contest.live.elements import ELEMENTS, RAIN
from qpfexplore.contest.live.forecasts import FORECAST_COLUMNS, LiveForecast
from qpfexplore.contest.live.rules import YEARS, LiveRules
from qpfexplore.messages import InputError, cause_of

FORMAT_KEY = "qpfexplore_live_contest_format"
BACKUP_VERSION = 1
TABLE_QUERIES = {
    "players": "SELECT name, key AS hashed_key FROM players WHERE contest = ? ORDER BY id",
    "entries": f"""SELECT name, day, entered_at, {", ".join(FORECAST_COLUMNS)}
        FROM live_entries JOIN players ON players.id = player WHERE contest = ? ORDER BY live_entries.id""",
    "observations": """SELECT day, element, value, entered_at, remark FROM live_observations
        WHERE contest = ? ORDER BY id""",
    "record": "SELECT day, tmax, tmin, rain FROM live_records WHERE contest = ? ORDER BY day",
}
NOT_A_BACKUP = "this is not a whole export of a live contest; give the file from Export the whole contest"


class Restored(NamedTuple):
    """Where a restored contest is, and a new key for its teacher's seat."""

    contest_id: str
    teacher_key: str
    is_a_copy: bool
    """Whether the score book had the contest already. That one is left alone, and keeps the players' links."""


def export_contest(contest: book.LiveContest) -> bytes:
    """Return all that the score book holds of a contest, with the entries for open days and every earlier version."""
    seats.require_teacher(contest.seat)
    contest_id = contest.seat.contest_id
    settings_query = "SELECT rehearsal_time, record_name FROM live_contests WHERE id = ?"
    with transaction(contest.path, is_writing=False) as database:
        rehearsal_time, record_name = database.execute(settings_query, (contest_id,)).fetchone()
        content = {
            FORMAT_KEY: BACKUP_VERSION,
            "id": contest_id,
            "title": contest.seat.title,
            "synthetic": contest.seat.is_synthetic,
            "rules": contest.rules.to_plain(),
            "rehearsal_time": rehearsal_time,
            "record_name": record_name,
            "hashed_teacher_keys": seats.hashed_teacher_keys(database, contest_id),
        }
        database.row_factory = sqlite3.Row
        for name, query in TABLE_QUERIES.items():
            content[name] = [dict(row) for row in database.execute(query, (contest_id,))]
    return json.dumps(content, ensure_ascii=False).encode()


def restore_contest(path: Path, exported: bytes) -> Restored:
    """Add an exported contest to a score book: all of it, or nothing if any part is damaged."""
    content = _read_export(exported)
    with transaction(path, is_writing=True) as database:
        try:
            return _add_exported_contest(database, content)
        except InputError as error:
            raise InputError(f"the export is damaged, and nothing was restored: {error}") from error
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError, sqlite3.IntegrityError) as error:
            raise InputError(f"the export is damaged, and nothing was restored ({cause_of(error)})") from error


def _read_export(exported: bytes) -> dict[str, Any]:
    try:
        content = json.loads(exported)
    except (ValueError, RecursionError):
        raise InputError(NOT_A_BACKUP) from None
    if not isinstance(content, dict) or not isinstance(content.get(FORMAT_KEY), int):
        raise InputError(NOT_A_BACKUP)
    if content[FORMAT_KEY] > BACKUP_VERSION:
        raise InputError(f"this export has format {content[FORMAT_KEY]}, newer than this release; upgrade")
    return content


def _add_exported_contest(database: sqlite3.Connection, content: dict[str, Any]) -> Restored:
    """Check and add each part. Under the contest's own id, all the links that were handed out go on working."""
    rules = LiveRules.from_plain(content["rules"])
    contest_id = content["id"]
    title = content["title"]
    if not re.fullmatch(r"\w{1,32}", contest_id):
        raise InputError("its id is not one that a link can hold")
    is_a_copy = select_value(database, "SELECT count(*) FROM contests WHERE id = ?", contest_id) > 0
    if is_a_copy:
        contest_id = seats.new_contest_id()
        title = f"Copy of {title}"

    rehearsal_time = None
    if content["rehearsal_time"] is not None:
        rehearsal_time = _instant(content["rehearsal_time"])
    teacher_key = book.add_live_contest(database, contest_id, title, rules, rehearsal_time)
    if not is_a_copy:
        earlier_keys = [(contest_id, str(hashed_key)) for hashed_key in content["hashed_teacher_keys"]]
        database.executemany("INSERT INTO further_teacher_keys VALUES (?, ?)", earlier_keys)

    player_ids = _add_players(database, contest_id, content["players"], keeps_links=not is_a_copy)
    for entry in content["entries"]:
        forecast = LiveForecast.from_row([entry[column] for column in FORECAST_COLUMNS])
        forecast.check(rules.temperature_units)
        day = _day_among(entry["day"], rules.days)
        book.add_entry(database, player_ids[entry["name"]], day, _instant(entry["entered_at"]), forecast)
    observed_days = tuple(rules.observed_days())
    for row in content["observations"]:
        element = row["element"]
        observation = book.Observation(_day_among(row["day"], observed_days), element, _value(row["value"], element))
        book.add_observation(database, contest_id, observation, _instant(row["entered_at"]), row["remark"])
    record = [_record_row(row) for row in content["record"]]
    book.replace_record(database, contest_id, str(content["record_name"]), record)
    return Restored(contest_id, teacher_key, is_a_copy)


def _add_players(
    database: sqlite3.Connection, contest_id: str, players: list[dict], *, keeps_links: bool
) -> dict[str, int]:
    """Add the people and the guidance, and return their ids by name."""
    player_ids = {}
    for player in players:
        if player["name"] in book.RESERVED_NAMES:
            continue
        hashed_key = player["hashed_key"]
        if hashed_key is not None and not keeps_links:
            hashed_key = seats.hash_key(seats.new_key())  # Nobody has this key, until the teacher replaces it.
        player_id = seats.add_player(database, contest_id, tidy_player_name(player["name"]), hashed_key)
        if player_id is None:
            raise InputError(f"the name or the link of {player['name']} is another player's")
        player_ids[player["name"]] = player_id
    return player_ids


def _record_row(row: dict[str, Any]) -> tuple:
    return date.fromisoformat(row["day"]), *(_value(row[element], element) for element in ELEMENTS)


def _day_among(text: str, days: tuple[date, ...]) -> date:
    day = date.fromisoformat(text)
    if day not in days:
        raise InputError(f"{day} is not a day of the contest")
    return day


def _instant(text: str) -> datetime:
    instant = datetime.fromisoformat(text)
    if instant.tzinfo is None or not YEARS[0] - 1 <= instant.year <= YEARS[-1] + 1:
        raise InputError(f"the time {text} lacks its zone, or is out of range")
    return instant


def _value(value: Any, element: str) -> float:
    """Return an element's value, with NaN for none."""
    if element not in ELEMENTS:
        raise InputError(f"{element!r} is not one of {', '.join(ELEMENTS)}")
    if value is None:
        return math.nan
    if not math.isfinite(value) or (element == RAIN and value < 0):
        raise InputError(f"{value} is no possible {element}")
    return value
