"""Retake the manual's pictures: python scripts/make_pictures.py FOLDER_OF_REAL_DATA"""

import sys
import time
from pathlib import Path

from playwright.sync_api import expect

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
from browser_tools import Visitor, chromium, served  # noqa: E402

GAUGES = Path(sys.argv[1], "east_africa/stations.csv.gz")


def take(visitor: Visitor, name: str) -> None:
    """Wait until the page has no work under way, save its picture, and close it."""
    time.sleep(2)
    expect(visitor.page.locator(".working, .waiting").locator("visible=true")).to_have_count(0, timeout=120_000)
    visitor.page.mouse.move(0, 0)
    visitor.page.screenshot(path=ROOT / f"docs/images/{name}.png")
    assert not visitor.problems, visitor.problems
    visitor.close()


with chromium() as browser:
    with served() as (address, _):
        for tab, figure in {"explore": "MSE by QPF", "strata": "Best interval score", "forecast": "Chance"}.items():
            visitor = Visitor(browser, f"{address}?tab={tab}")
            visitor.figure(figure)
            take(visitor, tab)
        visitor = Visitor(browser, f"{address}?tab=strata&strata_view=tree", (1366, 830))
        visitor.press("Grow it for me")
        visitor.text("Grown by cross-validation")
        take(visitor, "tree")
        visitor = Visitor(browser, address, (1366, 640))
        visitor.figure("MSE by QPF")
        visitor.choose("Data", "Upload a file…")
        visitor.page.locator("input[type=file]").first.set_input_files(GAUGES)
        visitor.figure("Forecasts against observations")
        take(visitor, "upload")
    with served(GAUGES) as (address, _):
        visitor = Visitor(browser, f"{address}?tab=compare&method=spatial")
        visitor.text("best interval score")
        take(visitor, "compare")
