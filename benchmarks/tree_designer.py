"""Time growing a tree on the sample, and the designer's answer to an edit: python benchmarks/tree_designer.py

Growing is set beside training and verifying ``spatial``, and an edit of the tree beside one of HPC's kind of design.
"""

import os
import time

import numpy as np
from playwright.sync_api import Browser
from timing import served_afresh

# isort: split
from browser_tools import Visitor, chromium

SECONDS_TO_SETTLE = 1.5
STOPWATCH = """() => {
    window.watch = {began: 0, painted: 0};
    addEventListener("keydown", () => { watch.began = performance.now(); watch.painted = 0; }, true);
    Bokeh.documents[0].on_change((event) => {
        const isScore = (change) => change.attr == "text" && String(change.value).includes("Interval score");
        if (!(event.events ?? [event]).some(isScore)) return;
        requestAnimationFrame(() => requestAnimationFrame(() => { watch.painted ||= performance.now(); }));
    }, true);
}"""


def time_edits(visitor: Visitor, label: str, texts: list[str]) -> list[float]:
    """Type each text, and return the seconds from the Enter key until the new score is painted."""
    visitor.page.evaluate(STOPWATCH)
    seconds = []
    for text in texts:
        time.sleep(SECONDS_TO_SETTLE)
        visitor.type(label, text)
        seconds.append(
            visitor.page.wait_for_function("() => watch.painted && watch.painted - watch.began").json_value()
        )
    return [milliseconds / 1000 for milliseconds in seconds]


def time_designers(browser: Browser, address: str, repeats: int = 15) -> dict[str, list[float]]:
    """Time edits of an edge in each designer. Each design is new, so no score comes from a cache."""
    edges = [f"{3.05 + turn / 10:g}" for turn in range(repeats)]
    visitor = Visitor(browser, address + "?tab=strata&strata_view=designer")
    visitor.figure("Your design − ")
    times = {"edges of the QPF": time_edits(visitor, "Edges (mm)", edges)}
    visitor.close()

    visitor = Visitor(browser, address + "?tab=strata&strata_view=tree")
    visitor.figure("Where (%)")
    times["the first tree"] = time_edits(visitor, "Edge on QPF (mm)", edges)
    visitor.press("Grow it for me")
    visitor.text("Grown by cross-validation")
    visitor.choose("Split on", "QPF")
    visitor.press("Split")
    visitor.page.get_by_label("Edge on QPF (mm)").wait_for()
    times["a grown tree"] = time_edits(visitor, "Edge on QPF (mm)", edges)
    visitor.close()
    return times


def time_growing(repeats: int = 3) -> None:
    """Print the time to grow a tree on all of the sample's leads, once the numerical code is loaded."""
    os.environ["QPFEXPLORE_CACHE"] = "off"
    import qpfexplore as qx

    cases = qx.open_sample()
    qx.verify(cases.isel(time=slice(60)), [qx.StrataTree(), "spatial"], maps=False)
    seconds: dict[str, list[float]] = {"grow": [], "spatial": []}
    for _ in range(repeats):
        began = time.perf_counter()
        qx.grow_strata(cases)
        seconds["grow"].append(time.perf_counter() - began)
        began = time.perf_counter()
        qx.verify(cases, "spatial", maps=False, distribution_scores=False)
        seconds["spatial"].append(time.perf_counter() - began)
    growing, spatial = (np.median(each) for each in seconds.values())
    print(f"growing: median {growing:.1f} s; verifying spatial {spatial:.1f} s; ratio {growing / spatial:.1f}")


if __name__ == "__main__":
    with chromium() as opened, served_afresh() as (served_at, _):
        edit_times = time_designers(opened, served_at)
    yardstick = np.median(edit_times["edges of the QPF"])
    for name, times_of_edits in edit_times.items():
        median = np.median(times_of_edits)
        print(f"{name}: median {median:.2f} s, slowest {max(times_of_edits):.2f} s; ratio {median / yardstick:.1f}")
    time_growing()
