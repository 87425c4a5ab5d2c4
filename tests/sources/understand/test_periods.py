from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from qpfexplore.sources.pair.series import Series, usual_step

TIMES = [datetime(2020, 2, 28) + timedelta(hours=3 * step) for step in range(12)]


def series(spans, rain):
    return Series(
        SimpleNamespace(start=TIMES[a], end=TIMES[b], period=(TIMES[a], TIMES[b]), mm=rain[a:b].sum()) for a, b in spans
    )


@pytest.mark.parametrize("seed", range(25))
def test_a_period_is_made_exactly_when_it_is_determined_and_is_then_right(seed):
    random = np.random.default_rng(seed)
    rain, spans = random.integers(0, 1000, 11), np.sort(random.integers(0, 12, (10, 2)))
    linked = np.zeros((12, 12))
    linked[tuple(spans.T)] = 1
    component, fields = connected_components(linked)[1], series(spans, rain)
    for first, last in zip(*np.triu_indices(12, 1), strict=True):
        terms = fields.terms((TIMES[first], TIMES[last]))
        assert (terms is not None) == (component[first] == component[last])
        assert terms is None or sum(sign * field.mm for sign, field in terms) == rain[first:last].sum()


@pytest.mark.parametrize(
    ("spans", "hours"), [([(0, 8)], 24), ([(0, 2), (0, 4), (0, 6)], 6), ([(0, 1), (0, 2), (2, 3), (2, 4)], 3)]
)
def test_the_usual_step(spans, hours):
    assert usual_step([series(spans, np.zeros(11))]) == timedelta(hours=hours)
