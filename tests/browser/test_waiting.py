"""What a visitor sees while the server works, and on screens of other shapes."""

import time

import psutil
import pytest
from browser_tools import served
from playwright.sync_api import expect

pytestmark = pytest.mark.slow

PHONE = (390, 844)
FIGURE_BOX = "view => view.el.getBoundingClientRect().toJSON()"


def test_quick_rows_come_first_the_rest_holds_its_place_and_the_work_ends_with_the_visit(visit):
    with served() as (address, process):
        visitor, server = visit(address + "?tab=compare&training=rolling&window_days=15"), psutil.Process(process.pid)
        visitor.page.locator(".leaderboard").get_by_text("Method 4").wait_for()
        visitor.text("The verdict waits until all are in")
        visitor.page.locator(".waiting", has_text="The scores by level").get_by_text("Training").wait_for()
        assert not visitor.page.get_by_text("What a pooled score hides").is_visible()
        assert visitor.page.locator("button.bk-btn", has_text="CSV").locator("visible=true").count() == 1

        visitor.page.goto("about:blank")  # with minutes of training still to do
        deadline = time.monotonic() + 40
        while server.cpu_percent(interval=2) > 10:
            assert time.monotonic() < deadline, "the server works on for nobody"


def test_a_visitor_need_not_wait_for_a_method_that_they_no_longer_want(visit, sample_app):
    visitor = visit(sample_app + "?training=rolling&window_days=16")
    visitor.figure("Hit rate · Method 4")
    visitor.press("Spatial")
    visitor.text("Training Spatial")
    visitor.press("Method 1")
    visitor.figure("Hit rate · Method 1")
    expect(visitor.page.locator(".working")).to_have_count(0, timeout=30_000)


def test_method_buttons_show_only_where_they_do_something(visit, sample_app):
    visitor = visit(sample_app + "?tab=strata")
    buttons = visitor.page.locator(".methods button").locator("visible=true")
    visitor.figure("Best interval score")
    assert buttons.count() == 0
    visitor.press("Six fits at a point")
    expect(buttons).to_have_text([*(f"Method {number}" for number in range(5)), "Hybrid"], timeout=30_000)
    visitor.press("Explore")
    visitor.press("EMOS")
    expect(visitor.page.locator(".methods .bk-active").locator("visible=true")).to_have_text(["EMOS"], timeout=30_000)
    visitor.press("Method 4")
    expect(visitor.page.locator(".methods .bk-active").locator("visible=true")).to_have_text(
        ["Method 4"], timeout=30_000
    )


def test_on_a_phone_the_sidebar_is_folded_away_and_nothing_runs_off_the_edge(visit, sample_app):
    phone = visit(sample_app, PHONE, is_phone=True)
    phone.figure("MSE by QPF")
    assert phone.page.evaluate("[innerWidth, document.documentElement.scrollWidth]") == [390, 390]
    last_tab = phone.page.get_by_role("button", name="Contest").bounding_box()
    assert last_tab["x"] + last_tab["width"] <= 390
    assert not phone.page.get_by_label("Units", exact=True).is_visible()
    phone.press("Data and settings")
    phone.choose("Units", "inches")
    phone.figure("Interval width (in)")


def test_on_a_tall_screen_a_map_keeps_its_shape(visit, sample_app):
    box = visit(sample_app, (1366, 2400)).figure("Hit rate").evaluate(FIGURE_BOX)
    assert box["height"] < box["width"]
