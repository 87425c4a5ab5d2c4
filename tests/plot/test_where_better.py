"""The figure of differences by group names its groups apart, and says which it could not judge."""

from builders import station_cases

import qpfexplore as qx
from qpfexplore.plot.where_better import shorten_rules


def test_shortened_rules_keep_what_tells_the_strata_apart():
    shared = "largest QPF in a wide area of 8.5 mm or more"
    names = ["1: QPF under 3 mm", f"2: QPF from 3 mm to 9 mm, {shared}", f"3: QPF of 9 mm or more, {shared}"]
    assert shorten_rules(names) == [names[0], "2: … QPF from 3 mm to 9 mm", "3: … QPF of 9 mm or more"]


def test_the_caption_speaks_of_missing_bars_only_if_there_are_some():
    result = qx.verify(station_cases(days=200, leads=(24, 48)), "m0,m3", maps=False)
    differences = result.difference("m0", "m3", by="lead")
    assert "no bar" not in qx.plot.differences_by.definition(differences).caption
    differences["low"][0] = differences["high"][0] = float("nan")
    assert "no bar for 1 group " in qx.plot.differences_by.definition(differences).caption
