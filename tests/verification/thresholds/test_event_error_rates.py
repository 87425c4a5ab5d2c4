"""The intervals at a threshold keep their error rates on short real records. benchmarks/rare_events.py has more."""

import numpy as np
import pytest
from event_records import band_coverage, event_coverage, fss_coverage, scorecard_coverage

import qpfexplore as qx

pytestmark = pytest.mark.slow
TRIALS = {
    "one station": ("frankfurt.csv", "2010-01-01", 10, 365, 1),
    "a network": ("east_africa/stations.csv.gz", "2011-01-01", 25, 30, 5),
}


def whole_record(real_data, file, split, threshold):
    return qx.verify(qx.open_cases(real_data / file), "emos,raw", split=split, thresholds=[threshold], maps=False)


@pytest.mark.parametrize("trial", TRIALS)
def test_every_interval_and_paired_difference_holds_the_truth(trial, real_data):
    *record, starts, spell = TRIALS[trial]
    shares = event_coverage(np.random.default_rng(0), whole_record(real_data, *record), starts, 50, spell=spell)
    # Among 50 records, a true 93% falls under 82% about once in 500 times.
    assert {name: share for name, share in shares.items() if share < 0.82} == {}
    assert np.mean(list(shares.values())) > 0.95


def test_the_band_and_the_scorecard_hold_where_many_gauges_share_their_weather(real_data):
    *record, starts, spell = TRIALS["a network"]
    whole = whole_record(real_data, *record)
    assert band_coverage(np.random.default_rng(0), whole, starts, 30, spell=spell) > 0.9
    marks_right, cells_held = scorecard_coverage(np.random.default_rng(0), whole, 90, 40, spell=spell).values()
    assert marks_right >= 0.95 and cells_held >= 0.85


def test_the_band_and_the_fractions_hold_on_a_grid(real_data):
    cases = qx.open_cases(real_data / "grids/us.nc").isel(y=slice(10, 30), x=slice(40, 60))
    whole = qx.verify(cases, "emos", split="2001-04-01", thresholds=[5], maps=False, distribution_scores=False)
    assert band_coverage(np.random.default_rng(0), whole, 60, 30, spell=5) > 0.88
    assert min(fss_coverage(np.random.default_rng(0), cases, 5, 60, 40, spell=5).values()) >= 0.85
