from datetime import timedelta

import pytest
from live_contests import FIGURE_1_WEATHER, HOCKEY_PUCK, Classroom, make_rules


@pytest.fixture
def room(tmp_path, set_clock):
    """A week's contest, an hour before its first deadline."""
    rules = make_rules()
    set_clock(rules.deadline_for(rules.days[0]) - timedelta(hours=1))
    return Classroom(tmp_path / "book.sqlite", rules)


@pytest.fixture
def figure_1(room, set_clock):
    """The paper's week, played to its end by Hockey Puck."""
    for day, forecast in zip(room.rules.days, HOCKEY_PUCK, strict=True):
        room.seat("Hockey Puck").enter(day, forecast)
    set_clock(room.rules.deadline_for(room.rules.days[-1]) + timedelta(days=3))
    room.observe(FIGURE_1_WEATHER)
    return room
