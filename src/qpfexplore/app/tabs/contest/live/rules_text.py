"""A live contest's rules in words, with its own place, times and units."""

from __future__ import annotations

from datetime import date

from qpfexplore.cases.amounts import category_labels
from qpfexplore.contest.live.book import BLEND_PLAYER
from qpfexplore.contest.live.elements import ELEMENT_NAMES
from qpfexplore.contest.live.rules import ONE_DAY, LiveRules, format_clock, format_day
from qpfexplore.markup import Html, tag
from qpfexplore.messages import counted, join_with_and

MISSED_DAY_COST = "A missed day is scored as if you had entered persistence, so it counts as a day of no skill."
REHEARSAL_NOTE = "This is a rehearsal, on a clock that the teacher moves. Take its players and weather as made up."


def describe_period(rules: LiveRules, day: date) -> str:
    """Write the hours that a day's forecast is for: "08:00 on Tue 5 Jan to 08:00 on Wed 6 Jan"."""
    start = format_clock(rules.day_start)
    return f"{start} on {format_day(day)} to {start} on {format_day(day + ONE_DAY)}"


def describe_calendar(rules: LiveRules) -> str:
    first_day = rules.days[0]
    last_day = rules.days[-1]
    first_deadline = rules.format_instant(rules.deadline_for(first_day))
    last_deadline = rules.format_instant(rules.deadline_for(last_day))
    return (
        f"The contest has {counted(len(rules.days), 'day')}, in {counted(rules.week_of(last_day), 'week')}. The first "
        f"entry is due on {first_deadline}, and is for {describe_period(rules, first_day)} {first_day.year}. "
        f"The last is due on {last_deadline}."
    )


def describe_persistence(rules: LiveRules) -> str:
    day = rules.days[0]
    repeated_values = [
        f"the {name} of {format_day(day - rules.persistence_lag(element))}" for element, name in ELEMENT_NAMES.items()
    ]
    return (
        "Persistence, the forecast to beat, repeats the newest values known at the deadline. "
        f"For {format_day(day)} those are {join_with_and(repeated_values)}."
    )


def describe_rules(rules: LiveRules) -> Html:
    """Write all that a player needs to know."""
    paragraphs = {
        "What to enter": (
            f"Forecast the next day's weather at {rules.place}. For the maximum and the minimum, give an interval in "
            f"{rules.temperature_units} with one chance in four of a lower value, and one in four of a higher. For "
            f"rain, share ten tenths among {join_with_and(category_labels(rules.rain_units))} {rules.rain_units}."
        ),
        "When": (
            f"{describe_calendar(rules)} The deadline stays at {format_clock(rules.deadline)} on the clocks of "
            f"{rules.time_zone}, and the server's clock decides. Until then you may change your entry, and nobody else "
            "is shown it. You may also enter for later days."
        ),
        "Penalties": (
            "An interval costs 1, plus its width, plus 4 times the distance by which the observation falls outside: "
            "76 to 82 costs 19 when it is 85. Rain costs the ranked probability score. At each edge between two "
            "ranges, square the tenths that are on its wrong side, and add these up: 6-3-1-0-0-0 costs 6² + 1² = 37 "
            "when the second range occurs."
        ),
        "Skill": (
            f"{describe_persistence(rules)} Your skill is the share of its avoidable penalty that you avoid, over the "
            f"week or the term. The rank goes by the mean of your three skills. {MISSED_DAY_COST}"
        ),
        "Who else plays": (
            "The class consensus enters the mean of the people's bounds and tenths. If the teacher gives a climate "
            f"record, the player {BLEND_PLAYER} blends those two. Any guidance from the teacher plays too. "
            "Medals go to people."
        ),
    }
    return tag("div", *(tag("p", tag("b", f"{topic}. "), text) for topic, text in paragraphs.items()))
