"""What every visitor does first. Each figure must hold the library's numbers for that method and that point."""

import numpy as np
from browser_tools import IMAGE
from builders import sample
from scipy import stats

import qpfexplore as qx

MAPS = {"Hit rate": "hit_rate", "Interval width (mm)": "mean_width"}


def test_a_visitor_switches_the_method_clicks_a_point_and_sees_its_scatter_diagnostics_and_maps(visit, sample_app):
    visitor, cases = visit(sample_app + "?lead=36"), sample().sel(lead=[36])
    maps = qx.verify(cases, methods="m4,m1").maps()

    def assert_maps_are_of(method, label):
        for title, score in MAPS.items():
            drawn = visitor.figure(f"{title} · {label} · 36 h · synthetic").evaluate(IMAGE)
            np.testing.assert_allclose(drawn, maps[score].sel(method_id=method).values.ravel(), rtol=1e-6)

    assert_maps_are_of("m4", "Method 4")
    visitor.press("Method 1")
    assert_maps_are_of("m1", "Method 1")

    cell = cases.isel(y=12, x=30)
    lat, lon = float(cell["lat"]), float(cell["lon"])
    visitor.figure("Error against spread · Method 1")
    visitor.click_map("Hit rate", cell["x"], cell["y"])
    visitor.text(f"Grid point {lat:.2f}, {lon:.2f}")

    fit = qx.fit_at(cases, "m1", lat=lat, lon=lon, qpf=3)
    training = fit.cases.query("role == 'training'")
    visitor.shows("Error against spread", "x", training["spread"])
    visitor.shows("Error against spread", "y", training["ae"])
    visitor.shows("Residuals ·", "y", fit.residuals)
    visitor.shows("Normal QQ plot", "y", np.sort(stats.zscore(fit.diagnosis.standardised)))
    visitor.shows("Autocorrelation", "y1", fit.diagnostics()["acf"])
    visitor.shows("Partial ACF", "y1", fit.diagnostics()["pacf"])
    verdicts = visitor.page.locator(".verdicts")
    for verdict in fit.diagnosis.verdicts:
        verdicts.get_by_role("row").filter(has_text=verdict.assumption).filter(has_text=verdict.outcome).wait_for()
