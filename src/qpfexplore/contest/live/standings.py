"""Rank a live contest's players by week and term, as in Figure 1 of Hamill and Wilks (1995)."""

from __future__ import annotations

import pandas as pd

from qpfexplore.contest.live.elements import ELEMENT_NAMES, ELEMENTS, RAIN, TEMPERATURES
from qpfexplore.contest.live.rules import LiveRules, format_day
from qpfexplore.contest.live.scoring import CASE_KEYS, SCORED_COLUMNS
from qpfexplore.contest.standings import MEDALS, checked, places_by
from qpfexplore.messages import InputError, counted, join_shortened
from qpfexplore.verification.scores.rules import skill_score

PERFECT_PENALTY = {**dict.fromkeys(TEMPERATURES, 1), RAIN: 0}
MOST_CASES_NAMED = 6


def live_standings(entries: pd.DataFrame, *, week: int | None = None) -> pd.DataFrame:
    """Rank the players of a live contest, for one week and for the term up to its end (Hamill and Wilks 1995).

    Each element's skill against persistence comes from its penalties, summed over the period. The rank goes by the mean
    of the three skills. Where persistence was perfect an element has no skill, and the mean is of the others.

    Parameters
    ----------
    entries : pandas.DataFrame
        A live contest's *All entries (CSV)*, as ``pandas.read_csv`` gives it.
    week : int, optional
        Counted from 1. By default, the newest that has a score.

    Returns
    -------
    pandas.DataFrame
        A row for each player, best over the term first. The skills are shares: ``term_skill``, ``term_tmax``,
        ``term_tmin`` and ``term_rain``, and the same for the ``week``. ``missed_days`` were scored as persistence. The
        week's ``medal``, ``best_temperature`` and ``best_rain`` go only to people who entered in it.
    """
    return rank_live_players(checked(entries, SCORED_COLUMNS), week)


def scored_weeks(scored: pd.DataFrame) -> list[int]:
    return sorted(set(scored.loc[scored["penalty"].notna(), "week"]))


def rank_live_players(scored: pd.DataFrame, week: int | None) -> pd.DataFrame:
    """Make the table of ``live_standings`` from the scored table itself."""
    weeks = scored_weeks(scored)
    if not weeks:
        raise InputError("no day has been scored yet; that takes a passed deadline and its observations")
    if week is None:
        week = weeks[-1]
    if week not in weeks:
        raise InputError(f"week {week} has no scores; choose one of {join_shortened(weeks)}")
    term = scored[scored["penalty"].notna() & (scored["week"] <= week)]
    this_week = term[term["week"] == week]

    board = _skills(term).add_prefix("term_").join(_skills(this_week).add_prefix("week_"))
    board.insert(0, "rank", places_by(board["term_skill"]))
    has_entered_by_day = term.groupby(["name", "day"])["entered"].any()
    board["missed_days"] = (~has_entered_by_day).groupby("name").sum()
    board["automatic"] = term.groupby("name")["automatic"].first()

    can_win = ~board["automatic"] & this_week.groupby("name")["entered"].any()
    temperature_skill = board[[f"week_{element}" for element in TEMPERATURES]].mean(axis=1)
    board["medal"] = places_by(board["week_skill"].where(can_win)).map(MEDALS).fillna("")
    board["best_temperature"] = places_by(temperature_skill.where(can_win)) == 1
    board["best_rain"] = places_by(board[f"week_{RAIN}"].where(can_win)) == 1
    return board.sort_values("rank", kind="stable")


def _skills(scored: pd.DataFrame) -> pd.DataFrame:
    """Return each player's mean ``skill`` over these cases, and their skill for each element."""
    by_element = {}
    for element in ELEMENTS:
        cases = scored[scored["element"] == element].sort_values("day")
        penalties = cases["penalty"].to_numpy()
        reference = cases["persistence_penalty"].to_numpy()
        by_element[element] = {
            name: skill_score(penalties[rows], reference[rows], perfect=PERFECT_PENALTY[element])
            for name, rows in cases.groupby("name").indices.items()
        }
    skills = pd.DataFrame(by_element, dtype=float).rename_axis("name")
    skills.insert(0, "skill", skills.mean(axis=1))
    return skills


def what_standings_rest_on(scored: pd.DataFrame, rules: LiveRules) -> list[str]:
    """Say, a sentence for each, where these cases were not scored as the rules intend."""
    cases = scored.drop_duplicates(CASE_KEYS).sort_values("day", kind="stable")
    is_observed = cases["obs"].notna()
    has_persistence = cases["persistence"].notna()
    intended_days = [day - rules.persistence_lag(element) for day, element in cases[CASE_KEYS].to_numpy()]
    has_older_persistence = has_persistence & (cases["persistence_day"].to_numpy() != intended_days)
    groups = {
        "Not scored, for want of the observation": ~is_observed,
        "Not scored, since persistence has no observation of the week before": is_observed & ~has_persistence,
        "Persistence repeats an older observation, since the one it wants is missing": is_observed
        & has_older_persistence,
    }
    sentences = [f"{what}: {_name_cases(cases[is_in])}." for what, is_in in groups.items() if is_in.any()]
    late_day_counts = scored[scored["late"]].groupby("name")["day"].nunique()
    for name, count in late_day_counts.items():
        sentences.append(f"The guidance {name} was entered after the deadline on {counted(count, 'day')}.")
    return sentences


def _name_cases(cases: pd.DataFrame) -> str:
    """Write "Tue 5 Jan (minimum, rain), Wed 6 Jan". A day with all three elements needs no list of them."""
    names = []
    for day, elements in cases.groupby("day")["element"]:
        name = format_day(day)
        if len(elements) < len(ELEMENTS):
            name += f" ({', '.join(ELEMENT_NAMES[element] for element in elements)})"
        names.append(name)
    return join_shortened(names, MOST_CASES_NAMED)
