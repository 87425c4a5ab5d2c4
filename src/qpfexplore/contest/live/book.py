"""A live contest in the score book, as one seat may read and change it."""

from __future__ import annotations

import json
import math
import sqlite3
from collections.abc import Hashable, Iterable, Mapping
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from qpfexplore.contest import seats
from qpfexplore.contest.database import select_value, transaction
from qpfexplore.contest.entries import player_name_key, tidy_player_name
from qpfexplore.contest.live import clock
from qpfexplore.contest.live.elements import ELEMENTS
from qpfexplore.contest.live.forecasts import FORECAST_COLUMNS, LiveForecast
from qpfexplore.contest.live.rules import LiveRules, format_day
from qpfexplore.contest.seats import Seat
from qpfexplore.contest.standings import CONSENSUS, PERSISTENCE_PLAYER
from qpfexplore.messages import InputError

BLEND_PLAYER = "Persistence and climatology"
RESERVED_NAMES = (PERSISTENCE_PLAYER, CONSENSUS, BLEND_PLAYER)
REHEARSAL_HEAD_START = timedelta(minutes=30)
"""A rehearsal's clock stands still this long before a deadline, until the teacher moves it on."""
AFTER_THE_LAST_DAY = timedelta(days=3)
MAX_REMARK_LENGTH = 200
_ENTRIES_OF_CONTEST = "live_entries JOIN players ON players.id = player WHERE contest = :contest"


class Observation(NamedTuple):
    """One value that the teacher enters. NaN withdraws an earlier one."""

    day: date
    element: str
    value: float


def create_live_contest(path: Path, title: str, rules: LiveRules, *, is_rehearsal: bool) -> tuple[str, str]:
    """Store a new live contest. Return its id, which players get, and the teacher's key.

    A rehearsal runs on a clock of its own, and is labelled synthetic.
    """
    contest_id = seats.new_contest_id()
    rehearsal_time = None
    if is_rehearsal:
        rehearsal_time = rules.deadline_for(rules.days[0]) - REHEARSAL_HEAD_START
    with transaction(path, is_writing=True) as database:
        return contest_id, add_live_contest(database, contest_id, title, rules, rehearsal_time)


class LiveContest:
    """What a seat can do in a live contest. Nobody, not even the teacher, is shown another's entry for an open day."""

    def __init__(self, path: Path, seat: Seat) -> None:
        self.path = path
        self.seat = seat
        with transaction(path, is_writing=False) as database:
            self.rules = LiveRules.from_plain(json.loads(self._setting(database, "rules")))
            self.is_rehearsal = self._setting(database, "rehearsal_time") is not None

    def _setting(self, database: sqlite3.Connection, column: str) -> str:
        return select_value(database, f"SELECT {column} FROM live_contests WHERE id = ?", self.seat.contest_id)

    def _now(self, database: sqlite3.Connection) -> datetime:
        if self.is_rehearsal:
            return datetime.fromisoformat(self._setting(database, "rehearsal_time"))
        return clock.now()

    def now(self) -> datetime:
        """Return the time by the server's clock, or in a rehearsal by the contest's own."""
        if not self.is_rehearsal:
            return clock.now()
        with transaction(self.path, is_writing=False) as database:
            return self._now(database)

    def pass_deadline(self) -> None:
        """Move a rehearsal's clock past one deadline: to just before the next, or to when the last day is over."""
        seats.require_teacher(self.seat)
        if not self.is_rehearsal:
            raise InputError("only a rehearsal's clock can be moved")
        with transaction(self.path, is_writing=True) as database:
            later_days = self.rules.open_days(self._now(database))[1:]
            new_time = self.rules.deadline_for(self.rules.days[-1]) + AFTER_THE_LAST_DAY
            if later_days:
                new_time = self.rules.deadline_for(later_days[0]) - REHEARSAL_HEAD_START
            update = "UPDATE live_contests SET rehearsal_time = ? WHERE id = ?"
            database.execute(update, (new_time.isoformat(), self.seat.contest_id))

    def enter(self, day: date, forecast: LiveForecast) -> None:
        """Store a player's entry in place of any earlier one for that day, unless its deadline has passed."""
        self._require_contest_day(day)
        with transaction(self.path, is_writing=True) as database:
            player_id = seats.require_player(database, self.seat)
            now = self._now(database)
            deadline = self.rules.deadline_for(day)
            if now >= deadline:
                closing_time = self.rules.format_instant(deadline)
                raise InputError(f"entries for {format_day(day)} closed on {closing_time}, by the server's clock")
            forecast.check(self.rules.temperature_units)
            if not forecast.is_complete:
                raise InputError("an entry needs the maximum's interval, the minimum's, and ten tenths for rain")
            add_entry(database, player_id, day, now, forecast)

    def _require_contest_day(self, day: date) -> None:
        if day not in self.rules.days:
            raise InputError(f"{day} is not one of the days that are forecast in this contest")

    def own_forecasts(self) -> dict[date, LiveForecast]:
        """Return the player's own entries by day, open days too."""
        with transaction(self.path, is_writing=False) as database:
            return _forecasts_of(database, seats.require_player(database, self.seat))

    def who_has_entered(self, day: date) -> set[str]:
        query = f"SELECT name FROM {_ENTRIES_OF_CONTEST} AND day = :day"
        with transaction(self.path, is_writing=False) as database:
            rows = database.execute(query, {"contest": self.seat.contest_id, "day": day.isoformat()})
            return {name for (name,) in rows}

    def add_guidance(self, name: str, forecasts: Mapping[date, LiveForecast]) -> int:
        """Store the teacher's guidance under its name, and return for how many days it is new.

        It may come late, which the standings then say. So a day that is merely sent again keeps its first time.
        """
        seats.require_teacher(self.seat)
        name = tidy_player_name(name)
        for day, forecast in forecasts.items():
            self._require_contest_day(day)
            forecast.check(self.rules.temperature_units)
        query = "SELECT id, name, key FROM players WHERE contest = ? AND name_key = ?"
        with transaction(self.path, is_writing=True) as database:
            seats.add_player(database, self.seat.contest_id, name, None)
            player_id, known_name, key = database.execute(
                query, (self.seat.contest_id, player_name_key(name))
            ).fetchone()
            if key is not None or known_name in RESERVED_NAMES:
                raise InputError(f"the name {name} is a player's; give the guidance another")
            now = self._now(database)
            stored_forecasts = _forecasts_of(database, player_id)
            new_days = [day for day, forecast in forecasts.items() if forecast != stored_forecasts.get(day)]
            for day in new_days:
                add_entry(database, player_id, day, now, forecasts[day])
        return len(new_days)

    def add_observations(self, observations: Iterable[Observation], remark: str) -> None:
        """Store observations that ``check_observations`` has passed. Those that they replace stay on record."""
        seats.require_teacher(self.seat)
        with transaction(self.path, is_writing=True) as database:
            now = self._now(database)
            for observation in observations:
                add_observation(database, self.seat.contest_id, observation, now, remark)

    def observation_log(self) -> pd.DataFrame:
        """Return every value that has been entered, oldest first, with when and why."""
        query = "SELECT day, element, value, entered_at, remark FROM live_observations WHERE contest = ? ORDER BY id"
        with transaction(self.path, is_writing=False) as database:
            log = pd.read_sql_query(query, database, params=[self.seat.contest_id], dtype={"value": float})
        return _with_dates(log)

    def set_record(self, name: str, record: pd.DataFrame) -> None:
        """Store the place's climate record, with a row for each day and a column for each element."""
        seats.require_teacher(self.seat)
        with transaction(self.path, is_writing=True) as database:
            replace_record(database, self.seat.contest_id, name, record[list(ELEMENTS)].itertuples())

    def record(self) -> tuple[str, pd.DataFrame]:
        """Return the climate record's name and its table. Both are empty if none has been given."""
        query = "SELECT day, tmax, tmin, rain FROM live_records WHERE contest = ? ORDER BY day"
        with transaction(self.path, is_writing=False) as database:
            record = pd.read_sql_query(query, database, params=[self.seat.contest_id], index_col="day")
            name = self._setting(database, "record_name")
        return name, record.astype(float).set_axis(pd.DatetimeIndex(record.index))

    def players(self) -> dict[str, bool]:
        """Tell for each person, and each guidance, whether it is automatic."""
        query = "SELECT name, key IS NULL FROM players WHERE contest = ? ORDER BY id"
        with transaction(self.path, is_writing=False) as database:
            rows = database.execute(query, (self.seat.contest_id,)).fetchall()
        return {name: bool(is_automatic) for name, is_automatic in rows if name not in RESERVED_NAMES}

    def _closed_days_parameters(self, database: sqlite3.Connection) -> dict[str, str]:
        last_closed_day = max(self.rules.closed_days(self._now(database)), default=date.min)
        return {"contest": self.seat.contest_id, "last_closed_day": last_closed_day.isoformat()}

    def closed_entries(self) -> pd.DataFrame:
        """Return everyone's last entry for each day whose deadline has passed."""
        query = f"""SELECT name, day, entered_at, {", ".join(FORECAST_COLUMNS)} FROM {_ENTRIES_OF_CONTEST}
            AND day <= :last_closed_day ORDER BY live_entries.id"""
        with transaction(self.path, is_writing=False) as database:
            parameters = self._closed_days_parameters(database)
            entries = pd.read_sql_query(
                query, database, params=parameters, dtype=dict.fromkeys(FORECAST_COLUMNS, float)
            )
        return _with_dates(entries.drop_duplicates(["name", "day"], keep="last"))

    def revision(self) -> Hashable:
        """Return a value that is quick to find, and that changes whenever the results do."""
        query = f"""SELECT :last_closed_day, rehearsal_time, record_count,
            (SELECT count(*) FROM {_ENTRIES_OF_CONTEST} AND day <= :last_closed_day),
            (SELECT count(*) FROM live_observations WHERE contest = :contest),
            (SELECT count(*) FROM players WHERE contest = :contest)
            FROM live_contests WHERE id = :contest"""
        with transaction(self.path, is_writing=False) as database:
            return database.execute(query, self._closed_days_parameters(database)).fetchone()


def _forecasts_of(database: sqlite3.Connection, player_id: int) -> dict[date, LiveForecast]:
    """Return a player's last entry for each day."""
    query = f"SELECT day, {', '.join(FORECAST_COLUMNS)} FROM live_entries WHERE player = ? ORDER BY id"
    rows = database.execute(query, (player_id,))
    return {date.fromisoformat(day): LiveForecast.from_row(values) for day, *values in rows}


def _with_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Turn the text of the columns ``day`` and ``entered_at`` into dates and instants."""
    days = pd.Series([date.fromisoformat(day) for day in table["day"]], table.index, dtype=object)
    return table.assign(day=days, entered_at=pd.to_datetime(table["entered_at"], format="ISO8601", utc=True))


def add_live_contest(
    database: sqlite3.Connection, contest_id: str, title: str, rules: LiveRules, rehearsal_time: datetime | None
) -> str:
    """Add a live contest that nobody has joined yet, and return its teacher's key."""
    stored_time = rehearsal_time and rehearsal_time.isoformat()
    values = (contest_id, json.dumps(rules.to_plain()), stored_time)
    database.execute("INSERT INTO live_contests VALUES (?, ?, ?, '', 0)", values)
    return seats.add_contest(database, contest_id, title, rules.place, rehearsal_time is not None, RESERVED_NAMES)


def add_entry(
    database: sqlite3.Connection, player_id: int, day: date, entered_at: datetime, forecast: LiveForecast
) -> None:
    values = (player_id, day.isoformat(), entered_at.isoformat(), *forecast.as_row())
    database.execute(f"INSERT INTO live_entries VALUES (NULL{', ?' * len(values)})", values)


def add_observation(
    database: sqlite3.Connection, contest_id: str, observation: Observation, entered_at: datetime, remark: str
) -> None:
    day, element, value = observation
    tidy_remark = " ".join(remark.split())[:MAX_REMARK_LENGTH]
    values = (contest_id, day.isoformat(), element, _null_for_nan(value), entered_at.isoformat(), tidy_remark)
    database.execute("INSERT INTO live_observations VALUES (NULL, ?, ?, ?, ?, ?, ?)", values)


def replace_record(database: sqlite3.Connection, contest_id: str, name: str, days: Iterable[tuple]) -> None:
    """Store a climate record in place of any earlier one. Each of the ``days`` is a date and its three elements."""
    database.execute("DELETE FROM live_records WHERE contest = ?", (contest_id,))
    rows = [(contest_id, f"{day:%Y-%m-%d}", *map(_null_for_nan, values)) for day, *values in days]
    database.executemany("INSERT INTO live_records VALUES (?, ?, ?, ?, ?)", rows)
    update = "UPDATE live_contests SET record_name = ?, record_count = record_count + 1 WHERE id = ?"
    database.execute(update, (name, contest_id))


def _null_for_nan(value: float) -> float | None:
    if math.isnan(value):
        return None
    return float(value)
