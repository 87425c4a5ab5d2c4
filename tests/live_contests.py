"""Live contests for the tests. The players are made up, and so is the weather, but for the week of Figure 1."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy import signal

from qpfexplore.contest.live.book import LiveContest, Observation, create_live_contest
from qpfexplore.contest.live.elements import ELEMENTS
from qpfexplore.contest.live.forecasts import LiveForecast
from qpfexplore.contest.live.rules import LiveRules, days_to_forecast
from qpfexplore.contest.score_book import ScoreBook

MONDAY = date(2027, 3, 8)
"""Summer time begins in New York on the Sunday after this."""
GUESS = LiveForecast((50, 56), (30, 36), (5, 3, 2, 0, 0, 0))

# Hamill and Wilks (1995), Figure 1. The paper gives the rain's categories, so these amounts are ours.
FIGURE_1_WEATHER = {
    # days after the Monday of the first deadline: maximum, minimum, rain
    -1: (np.nan, 48, 0.15),
    0: (67, 55, 0.2),
    1: (85, 59, 0.1),
    2: (80, 38, 0),
    3: (53, 37, 0.01),
    4: (69, 41, 0.24),
    5: (56, 41, 0.5),
}
HOCKEY_PUCK = [
    LiveForecast((76, 82), (55, 59), (2, 3, 3, 2, 0, 0)),
    LiveForecast((81, 86), (42, 49), (0, 4, 4, 2, 0, 0)),
    LiveForecast((56, 63), (37, 44), (7, 2, 1, 0, 0, 0)),
    LiveForecast((59, 65), (38, 44), (0, 2, 3, 3, 2, 0)),
    LiveForecast((56, 62), (42, 47), (0, 2, 3, 3, 2, 0)),
]


def make_rules(first_due=MONDAY, weeks=1, weekdays=range(5), **changes):
    days = days_to_forecast(first_due, first_due + timedelta(weeks=weeks, days=-1), weekdays, [])
    settings = {
        "place": "Made-up Farm",
        "time_zone": "America/New_York",
        "days": [day.isoformat() for day in days],
        "deadline": "19:00",
        "day_start": "08:00",
        "temperature_units": "°F",
        "rain_units": "in",
    }
    return LiveRules.from_plain(settings | changes)


class Classroom:
    """A contest, and the keys that were handed out. Every seat is opened afresh from the file, as after a restart."""

    def __init__(self, path, rules, *, is_rehearsal=False):
        self.path = path
        self.rules = rules
        self.id, teacher_key = create_live_contest(path, "Made-up class", rules, is_rehearsal=is_rehearsal)
        self.keys = {"teacher": teacher_key}

    def seat(self, name):
        book = ScoreBook(self.path)
        if name not in self.keys:
            self.keys[name] = book.join(self.id, name)
        return LiveContest(self.path, book.seat(self.id, self.keys[name]))

    @property
    def teacher(self):
        return self.seat("teacher")

    def observe(self, weather, remark=""):
        """Store the three values of each day, given by its date or by its number of days after MONDAY."""
        observations = []
        for day, values in weather.items():
            if isinstance(day, int):
                day = MONDAY + timedelta(days=day)
            observations += [
                Observation(day, *pair) for pair in zip(ELEMENTS, values, strict=True) if pair[1] == pair[1]
            ]
        self.teacher.add_observations(observations, remark)


def made_up_weather(first, last, seed=0):
    """Return synthetic days in °F and inches. Anomalies persist at 0.7, with an SD of 10 in January and 4 in July."""
    days = pd.date_range(first, last)
    rng = np.random.default_rng(seed)
    winter = np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 15) / 365.25)
    anomaly = (7 + 3 * winter) * signal.lfilter([np.sqrt(1 - 0.7**2)], [1, -0.7], rng.normal(size=days.size))
    tmax = 58 - 24 * winter + anomaly
    is_wet = signal.lfilter([0.6], [1, -0.8], rng.normal(size=days.size)) > 0.3
    rain = np.where(is_wet, 0.01 + rng.exponential(0.25, days.size), 0)
    columns = {"tmax": tmax.round(), "tmin": (tmax - rng.uniform(10, 24, days.size)).round(), "rain": rain.round(2)}
    return pd.DataFrame(columns, days.rename("date"))


def made_up_forecast(rng, tmax, tmin):
    """Return a valid entry near these temperatures."""
    half_width = int(rng.integers(1, 6))
    shift = int(rng.normal(0, 1.5 * half_width))
    tenths = rng.multinomial(10, rng.dirichlet([3, 1, 1, 0.5, 0.3, 0.1]))
    intervals = [(value + shift - half_width, value + shift + half_width) for value in (tmax, tmin)]
    return LiveForecast(*intervals, tuple(tenths.tolist()))
