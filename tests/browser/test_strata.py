"""The Strata tab in a browser: HPC's six methods, and the designer."""

import numpy as np
import pytest
from builders import sample
from playwright.sync_api import expect

import qpfexplore as qx
from qpfexplore.methods.hpc.stratification import HPC_METHODS

pytestmark = pytest.mark.slow

CASES = sample(lead=[0])
DESIGNER = "?tab=strata&strata_view=designer"
EDGES, LAST = "Edges on the QPF", "Your design − Method 3"  # the best of HPC's six on the sample
LIMITS = "view => [view.frame.x_range, view.frame.y_range].flatMap(range => [range.start, range.end])"
SCALE = """view => {
    const colours = view.model.renderers.find(each => each.glyph.type == 'Image').glyph.color_mapper;
    return [colours.low, colours.high];
}"""


def drawn_whole(visitor):
    for title in (EDGES, LAST):
        visitor.figure(title)


def shows_score_of(visitor, design):
    score = qx.verify(CASES, methods=[design]).table()["interval_score"].item()
    visitor.page.locator(".design").get_by_text(f"{score:.3g} mm").first.wait_for()


def has_edges(visitor, text):
    expect(visitor.page.get_by_label("Edges (mm)")).to_have_value(text, timeout=30_000)


def test_six_methods_share_a_scale_and_axes_and_follow_a_click(visit, sample_app):
    visitor = visit(sample_app + "?tab=strata&strata_map=mean_width")
    for title in ("Best interval score", "Width by QPF"):
        visitor.figure(title)
    scales = [visitor.figure(f"width (mm) · {each.label}").evaluate(SCALE) for each in HPC_METHODS]
    assert scales == 6 * scales[:1]
    cell = CASES.isel(y=12, x=30)
    visitor.click_map("width (mm) · Method 2", cell["x"], cell["y"])
    visitor.page.wait_for_url("**point=*")
    visitor.press("Six fits at a point")
    visitor.text(f"Grid point {float(cell['lat']):.2f}, {float(cell['lon']):.2f}: each method's fit")
    limits = [visitor.figure(f"^{each.label} · synthetic").evaluate(LIMITS) for each in HPC_METHODS]
    assert limits == 6 * limits[:1]
    strata = qx.strata_at(CASES, lat=float(cell["lat"]), lon=float(cell["lon"]))
    visitor.press("Method 2")
    visitor.text("Method 2 by stratum")
    counts = visitor.page.locator(".strata tbody td:nth-child(2)").all_text_contents()
    assert list(map(int, counts)) == strata.table().loc["m2", "n"].tolist()
    assert len(visitor.marks("AE bound against QPF", "tip5")["x"]) == strata.issued.sizes["time"]


def test_edges_are_dragged_added_removed_and_typed_and_the_tries_are_counted(visit, sample_app):
    visitor = visit(sample_app + DESIGNER)
    drawn_whole(visitor)
    visitor.text("You have tried 0 designs")
    handle = visitor.figure(EDGES).evaluate(LIMITS)[3] / 1.1
    visitor.drag(EDGES, (np.log10(2.54), handle / 2), (1.005, handle / 2))
    has_edges(visitor, "10")
    shows_score_of(visitor, qx.Stratification("d", edges=[10], units="mm", cumulative=False))
    visitor.text("You have tried 1 design ")
    visitor.click_map(EDGES, 0.008, handle / 2)
    has_edges(visitor, "1, 10")
    visitor.text("You have tried 2 designs")
    visitor.click_map(EDGES, 1, handle)
    has_edges(visitor, "1")
    visitor.text("widened for 3 tries")
    visitor.type("Edges (mm)", "3, wet")
    visitor.text("Not changed")
    has_edges(visitor, "1")


def test_a_design_is_set_suggested_linked_and_saved(visit, sample_app):
    visitor = visit(sample_app + DESIGNER)
    drawn_whole(visitor)
    visitor.choose("Start from", "Method 4")
    shows_score_of(visitor, "m4")
    visitor.type("Edges (mm)", "2 8")
    visitor.press("Square root")
    visitor.type("Pool within (km)", "200")
    design = qx.Stratification("My design", edges=[2, 8], units="mm", transform="sqrt", radius_km=200)
    shows_score_of(visitor, design)
    visitor.press("Disjoint")
    design = design.changed(cumulative=False)
    shows_score_of(visitor, design)
    visitor.press("Suggest edges")
    design = design.suggest_edges(sample())
    has_edges(visitor, ", ".join(f"{edge:g}" for edge in design.edges))
    shows_score_of(visitor, design)
    assert qx.Stratification.load(visitor.download(visitor.page.get_by_text("Save to a file"))) == design
    other = visit(visitor.page.url)
    shows_score_of(other, design)
    drawn = np.array(other.marks(LAST, "value")["value"][0], float)
    expected = qx.difference_map(CASES, design, "m3")["difference"].values.ravel()
    assert drawn == pytest.approx(expected, rel=1e-4, abs=1e-6, nan_ok=True)
