"""A cluster deals the same members as this machine's threads. The cases are synthetic."""

import pytest
import xarray as xr
from builders import station_cases

import qpfexplore as qx
from qpfexplore.parallel import on_cluster

pytestmark = pytest.mark.slow
SPLIT = "2020-04-01"


@pytest.mark.parametrize(("method", "raw_count"), [("csgd", 5), ("spatial", 0)])
def test_scenarios_and_predictions_are_the_same_on_a_cluster(method, raw_count, cluster):
    cases = station_cases(days=120, stations=6, leads=(24, 48), members=raw_count)

    def members_of(given):
        predicted = qx.fit(given, method, split=SPLIT).predict(given, members=8)["members"]
        return [qx.scenarios(given, method, members=8, split=SPLIT).compute(), predicted.compute()]

    expected = members_of(cases)
    tasks_before = cluster.scheduler.n_tasks
    with on_cluster(cluster.scheduler_address):
        found = [*members_of(cases), *members_of(cases.chunk(station=2))]
    assert cluster.scheduler.n_tasks > tasks_before
    for there, here in zip(found, expected * 2, strict=True):
        xr.testing.assert_allclose(there, here)
