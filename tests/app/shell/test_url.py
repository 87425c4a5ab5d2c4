"""No link breaks the page. What cannot be used of it is named."""

import json

import pytest
from builders import station_cases
from hypothesis import given
from hypothesis import strategies as st

from qpfexplore.app.shell import url
from qpfexplore.app.shell.state import State
from qpfexplore.app.shell.workspace import Workspace

HUGE, DEEP = "9" * 400, "[" * 100_000


@pytest.fixture(scope="module")
def workspace():
    return Workspace(station_cases(days=100))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("design", f'{{"edges":[{HUGE}]}}'),
        ("design", f'{{"radius_km":{HUGE}}}'),
        ("custom", f'[["mine",{{"edges":[{HUGE}]}}]]'),
        ("custom", f'[["mine",[{HUGE}],"mm",1,0]]'),
        ("tree", f'{{"splits":[["","qpf",{HUGE}]]}}'),
        ("tree", '{"splits":[],"grown_until":"never"}'),
        ("custom", '[["mine",{"splits":[["y","qpf",1]]}]]'),
        ("custom", DEEP),
        ("left_out", DEEP),
        ("point", HUGE),
        ("start", HUGE),
    ],
    ids=lambda text: text[:20],
)
def test_a_number_too_large_or_a_list_too_deep_is_named_briefly(name, text, workspace):
    state = State(workspace)
    before = state.snapshot | {"strata_view": state.strata_view}
    (refused,) = url.restore_from_query(state, {name: text, "strata_view": state.strata_view})
    assert refused.startswith(f"{name}={text[:20]}") and len(refused) < 100 and state.snapshot == before


NUMBERS = st.sampled_from([int(HUGE), -int(HUGE), 1e308, float("inf"), float("nan"), 0, -1, None, "x"])
SETTINGS = st.dictionaries(st.sampled_from(["edges", "radius_km", "units"]), NUMBERS | st.lists(NUMBERS, max_size=2))


@given(text=st.one_of(NUMBERS, SETTINGS, SETTINGS.map(lambda settings: [["mine", settings]])).map(json.dumps))
def test_no_value_of_any_choice_raises(text, workspace):
    state = State(workspace)
    query = dict.fromkeys([*state.choice_names, "start"], text)
    assert 0 < len(url.restore_from_query(state, query)) < len(query)
