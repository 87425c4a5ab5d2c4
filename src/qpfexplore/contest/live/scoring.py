"""Score a live contest: one table with a row for each player, closed day and element, from which all results come.

docs/live-contest.md lists the table's columns. A ``case`` is one element on one day.
"""

from __future__ import annotations

import threading
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from cachetools import LRUCache, cached

from qpfexplore.cases.amounts import mm_per
from qpfexplore.contest.entries import TENTHS
from qpfexplore.contest.live import climate
from qpfexplore.contest.live.book import BLEND_PLAYER, LiveContest
from qpfexplore.contest.live.elements import ELEMENTS, RAIN, TEMPERATURES, certain_tenths, rain_category
from qpfexplore.contest.live.observations import corrections_in, latest_observations
from qpfexplore.contest.live.rules import OLDEST_PERSISTENCE, LiveRules
from qpfexplore.contest.standings import CONSENSUS, PERSISTENCE_PLAYER
from qpfexplore.verification.scores.rules import interval_penalty, ranked_probability_score

CASE_KEYS = ["day", "element"]
ANSWER_COLUMNS = ["lower", "upper", *TENTHS]
CASE_COLUMNS = ["week", "units", "obs", "persistence", "persistence_day", "season_width"]
SCORED_COLUMNS = [
    *("name", "automatic", *CASE_KEYS, "entered", "late", *ANSWER_COLUMNS),
    *(*CASE_COLUMNS, "penalty", "persistence_penalty"),
]
CONTESTS_KEPT = 8


@dataclass(frozen=True)
class LiveResults:
    """All that anyone in a contest may see of it. Pages share these tables, and so must not change them."""

    scored: pd.DataFrame
    observations: pd.DataFrame
    corrections: pd.DataFrame
    record_name: str
    record: pd.DataFrame


def _key_of_results(contest: LiveContest) -> Hashable:
    return contest.path, contest.seat.contest_id, contest.revision()


@cached(LRUCache(CONTESTS_KEPT), key=_key_of_results, lock=threading.Lock())
def live_results(contest: LiveContest) -> LiveResults:
    """Score a contest as it stands. Every seat sees the same, so a class's pages share one computation."""
    rules = contest.rules
    now = contest.now()
    log = contest.observation_log()
    if contest.is_rehearsal:
        is_known = [rules.known_at(day, element) <= now for day, element in log[CASE_KEYS].to_numpy()]
        log = log.loc[np.array(is_known, bool)]
    observations = latest_observations(log, rules)
    record_name, record = contest.record()
    cases = _list_cases(rules, rules.closed_days(now), observations, record)
    scored = _score_players(rules, cases, contest.players(), contest.closed_entries(), record)
    return LiveResults(scored, observations, corrections_in(log), record_name, record)


def newest_known(observations: pd.DataFrame, rules: LiveRules, day: date, element: str) -> tuple[float, date | None]:
    """Return persistence's forecast for a day, and the date of the observation that it repeats."""
    known = observations[element].loc[day - OLDEST_PERSISTENCE : day - rules.persistence_lag(element)].dropna()
    if known.empty:
        return np.nan, None
    return known.iloc[-1], known.index[-1]


def _list_cases(rules: LiveRules, days: list[date], observations: pd.DataFrame, record: pd.DataFrame) -> pd.DataFrame:
    """Return what all players share of each case."""
    rows = []
    for element in ELEMENTS:
        units = rules.units_of(element)
        for day, season_width in zip(days, climate.season_widths(record, element, units, days), strict=True):
            persistence = newest_known(observations, rules, day, element)
            obs = observations.at[day, element]
            rows.append((day, element, rules.week_of(day), units, obs, *persistence, season_width))
    cases = pd.DataFrame(rows, columns=[*CASE_KEYS, *CASE_COLUMNS])
    return cases.astype({"week": int, "obs": float, "persistence": float, "season_width": float})


def _score_players(
    rules: LiveRules, cases: pd.DataFrame, players: dict[str, bool], entries: pd.DataFrame, record: pd.DataFrame
) -> pd.DataFrame:
    """Give every player a row for every case. A case that they missed costs them what it cost persistence."""
    if cases.empty:
        return pd.DataFrame(columns=SCORED_COLUMNS)
    entered_answers = _answers_by_element(entries, rules)
    persistence_answers = _persistence_answers(cases, rules)
    worked_out_answers = {PERSISTENCE_PLAYER: persistence_answers}
    people = [name for name, is_automatic in players.items() if not is_automatic]
    peoples_answers = entered_answers[entered_answers["name"].isin(people)]
    if peoples_answers["name"].nunique() >= 2:
        worked_out_answers[CONSENSUS] = peoples_answers.groupby(CASE_KEYS, as_index=False)[ANSWER_COLUMNS].mean()
    if not record.empty:
        worked_out_answers[BLEND_PLAYER] = _blend_answers(cases, record)

    named_answers = [answers.assign(name=name, late=False) for name, answers in worked_out_answers.items()]
    all_answers = pd.concat([answers for answers in (entered_answers, *named_answers) if not answers.empty])
    is_automatic = players | dict.fromkeys(worked_out_answers, True)
    everyone = pd.DataFrame({"name": list(is_automatic), "automatic": list(is_automatic.values())})
    cases = cases.assign(persistence_penalty=_penalties(cases.join(persistence_answers[ANSWER_COLUMNS]), rules))
    scored = everyone.merge(cases, how="cross").merge(all_answers, how="left", on=["name", *CASE_KEYS])

    scored["entered"] = scored[ANSWER_COLUMNS].notna().any(axis=1)
    scored["late"] = scored["late"].eq(True) & scored["entered"]
    penalties = _penalties(scored, rules).where(scored["entered"], scored["persistence_penalty"])
    scored["penalty"] = penalties.where(scored["persistence_penalty"].notna())
    return scored[SCORED_COLUMNS]


def _answers_by_element(entries: pd.DataFrame, rules: LiveRules) -> pd.DataFrame:
    """Split each entry into a row for each element. Only guidance can be ``late``."""
    deadlines = {day: rules.deadline_for(day) for day in rules.days}
    is_late = [entered_at >= deadlines[day] for day, entered_at in entries[["day", "entered_at"]].to_numpy()]
    shared = entries[["name", "day"]].assign(late=np.array(is_late, bool))
    parts = [shared.assign(element=RAIN).join(entries[list(TENTHS)])]
    for element in TEMPERATURES:
        parts.append(
            shared.assign(element=element, lower=entries[f"{element}_lower"], upper=entries[f"{element}_upper"])
        )
    return pd.concat(parts, ignore_index=True)


def _persistence_answers(cases: pd.DataFrame, rules: LiveRules) -> pd.DataFrame:
    """Persistence is certain: its interval has no width, and one category gets all its tenths."""
    is_rain = cases["element"] == RAIN
    temperatures = cases["persistence"].mask(is_rain)
    answers = cases[CASE_KEYS].assign(lower=temperatures, upper=temperatures)
    answers[list(TENTHS)] = certain_tenths(rain_category(cases["persistence"].where(is_rain), rules.rain_units))
    return answers


def _blend_answers(cases: pd.DataFrame, record: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for case in cases.dropna(subset="persistence").itertuples():
        lag = case.day - case.persistence_day
        answer = climate.blend_forecast(record[case.element], case.element, case.units, case.day, case.persistence, lag)
        rows.append({"day": case.day, "element": case.element, **answer})
    return pd.DataFrame(rows, columns=[*CASE_KEYS, *ANSWER_COLUMNS]).astype(dict.fromkeys(ANSWER_COLUMNS, float))


def _penalties(answers: pd.DataFrame, rules: LiveRules) -> pd.Series:
    """Return the interval penalty of each temperature, and 100 times the ranked probability score of each rain."""
    penalties = pd.Series(interval_penalty(answers["lower"], answers["upper"], answers["obs"]), answers.index)
    rain = answers.dropna(subset=list(TENTHS))
    scores = ranked_probability_score(rain[list(TENTHS)].to_numpy() / 10, rain["obs"] * mm_per(rules.rain_units))
    penalties[rain.index] = 100 * scores
    return penalties.round(6)
