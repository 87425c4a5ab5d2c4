"""The scorecard and its picture. The cases are synthetic."""

import functools
import re

import numpy as np
import pytest
from builders import station_cases
from polygons import AWKWARD_NAME, HALVES, box, collection, feature

import qpfexplore as qx

CASES = station_cases(days=420, stations=8, leads=(24, 48))
REGIONS = collection(*HALVES["features"], feature("all cases", box(0, 40, 7, 50)))


@functools.cache
def result():
    return qx.verify(CASES, "m4,emos,climatology", thresholds=[5, 400], regions=REGIONS, split="2020-07-01")


def test_each_cell_is_the_paired_difference_widened_for_all_the_cells():
    card = result().scorecard("emos", "climatology")
    assert card["difference"].dims == ("score", "lead", "category")
    assert card.attrs["groups_tested"] == card["low"].count() > 50
    in_cell = qx.verify(
        CASES.sel(lead=[48]),
        "emos,climatology",
        thresholds=[5],
        split="2020-07-01",
        selection=qx.Selection(qpf=(6.35, 12.7)),
    )
    widened = qx.Uncertainty(confidence=1 - 0.05 / card.attrs["groups_tested"])
    for key, keywords in {"interval_score": {}, "brier_5": {"score": "brier", "threshold": 5}}.items():
        cell = card.sel(score=key, lead=48, category="6.35–12.7")
        expected = in_cell.difference("emos", "climatology", uncertainty=widened, **keywords)
        assert (cell["difference"].item(), cell["low"].item(), cell["high"].item()) == pytest.approx(expected)
        assert cell["percent"].item() == pytest.approx(100 * (cell["first"] / cell["second"] - 1).item())
    assert (card["significant"] == ((card["low"] > 0) | (card["high"] < 0))).all()
    assert card["significant"].sel(score="crps", category="all cases").all()


def test_a_rare_event_is_not_judged_and_an_interval_has_no_crps():
    assert result().scorecard("emos", "climatology")["low"].sel(score="brier_400").isnull().all()
    scores = result().scorecard("emos", "m4", by="season")["score"].values.tolist()
    assert scores == ["interval_score", "mean_width", "share_below", "share_above"]


def test_all_cases_are_each_counted_once_beside_regions_that_overlap_or_have_that_name():
    card = result().scorecard("emos", "m4", by="region")
    assert card["region"].values.tolist() == ["all cases together", AWKWARD_NAME, "East", "all cases"]
    assert card["n"].isel(score=0, region=0).sum() == result().table()["n"].iloc[0]


def test_the_picture_colours_only_the_clear_cells_and_keeps_names_as_text(tmp_path):
    card = result().scorecard("climatology", "emos", by="region")
    marks = qx.plot.scorecard.definition(card).table().query("mark == 'bar'")
    worse = marks[marks["series"] == "▲ A clearly worse"]
    assert len(marks) == card["difference"].size and (worse["From"] > 0).all()
    assert len(worse) == (card["significant"] & (card["difference"] > 0)).sum() > 0
    assert (marks[marks["series"] == "could be noise"].eval("From <= 0 <= To")).all()
    qx.plot.save(qx.plot.scorecard(card.isel(score=[0])), tmp_path / "card.svg")
    texts = re.findall(r"<text[^>]*>([^<]*)", (tmp_path / "card.svg").read_text(encoding="utf-8"))
    assert "=1+&lt;b&gt;$x$ {Río}" in texts


@pytest.mark.parametrize(
    ("percent", "explained"), [(12, []), (4000, ["divided by B's"]), (np.nan, ["none where B's score is 0"])]
)
def test_the_caption_explains_a_factor_or_a_blank_only_where_the_card_has_one(percent, explained):
    card = result().scorecard("emos", "climatology").sel(score=["crps", "brier_400"])
    card["percent"] = (0 * card["low"] + percent).transpose(*card["percent"].dims)
    caption = qx.plot.scorecard.definition(card).caption
    assert [words for words in ("divided by B's", "none where B's score is 0") if words in caption] == explained


def test_a_regions_map_paints_each_point_with_its_smallest_region():
    painted = qx.plot.region_map.definition(result(), "twcrps", method="emos", threshold=5)
    scores = result().threshold_scores("region")["twcrps"].sel(method_id="emos", threshold=5)
    lon = CASES["lon"].values
    expected = np.select([lon < 7, lon < 9], scores.sel(region=["all cases", AWKWARD_NAME]).values, scores[1].item())
    np.testing.assert_allclose(painted.values, expected)
    assert np.isfinite(qx.plot.score_map.definition(result(), method="m4").regions).any()


@pytest.mark.parametrize(
    ("pair", "by", "cause"),
    [
        (("m4", "m4"), "season", "two different"),
        (("m4", "m0"), "season", "not verified"),
        (("m4", "emos"), "lead", "already"),
    ],
)
def test_what_cannot_be_given_is_refused_with_its_cause(pair, by, cause):
    with pytest.raises(qx.InputError, match=cause):
        result().scorecard(*pair, by=by)
