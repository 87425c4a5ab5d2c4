import numpy as np
import pytest
from builders import station_cases

import qpfexplore as qx
from qpfexplore.methods.registry import KNOWN


@pytest.mark.parametrize("settings", [{"split": "2021-02-01"}, {"training": "seasonal"}, {"training": "rolling"}])
@pytest.mark.parametrize("moment", ["2021-02-01", "2021-03-17"])
def test_changing_later_observations_changes_no_earlier_interval(settings, moment):
    cases, moment = station_cases(days=480, leads=(0, 72), members=5), np.datetime64(moment)
    known = cases["time"] + cases["lead"] * np.timedelta64(1, "h") < moment
    changed = cases.assign(obs=cases["obs"].where(known, (cases["obs"] * 3 + 5).where(cases["qpf"] < 9)))
    before, after = (qx.intervals(each, methods=list(KNOWN), **settings) for each in (cases, changed))
    for bound in ("lower", "upper"):
        earlier = before[bound].sel(time=slice(None, moment))
        assert earlier.notnull().any(["time", "station"]).all()
        np.testing.assert_array_equal(earlier, after[bound].sel(time=slice(None, moment)))
    if settings.get("training") == "rolling":
        assert (before["upper"] != after["upper"]).isel(time=-1).sel(method_id="m4").any()
