"""Latency in a real browser, beside a bare Panel app: from the input event to the last paint that it causes.

python benchmarks/latency.py [DATA]
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from subprocess import DEVNULL

import numpy as np
from playwright.sync_api import Browser
from timing import served_afresh

# isort: split
from browser_tools import Visitor, chromium, free_port, running

METHODS = ["Method 0", "Method 1", "Method 2", "Method 3", "Hybrid", "Method 4"]
STOPWATCH = """() => {
    window.watch = {began: 0, painted: 0};
    for (const type of ["pointerup", "input", "change"]) {
        addEventListener(type, () => { watch.began = performance.now(); watch.painted = 0; }, true);
    }
    let waiting = false;
    Bokeh.documents[0].on_change((event) => {
        const changes = event.events ?? [event];
        if (waiting || !changes.some((each) => ["data", "text"].includes(each.attr))) return;
        waiting = true;
        const painted = () => { waiting = false; watch.painted = performance.now(); };
        requestAnimationFrame(() => requestAnimationFrame(painted));
    }, true);
}"""
SETTLED = "() => watch.painted && performance.now() - watch.painted > 700 && watch.painted - watch.began"


def timed(visitor: Visitor, action: Callable[[], None]) -> float:
    """Do the action, and return the seconds from its input event to the last paint that it causes."""
    action()
    return visitor.page.wait_for_function(SETTLED, polling=200).json_value() / 1000


def measure(browser: Browser, address: str, last_figure: str, repeats: int = 30) -> dict[str, list[float]]:
    """Time the loading of the page, method switches and map clicks. The first of six loads only warms up."""
    first_pictures = []
    whole_pages = []
    for _ in range(6):
        visitor = Visitor(browser, "about:blank")
        began = time.perf_counter()
        visitor.page.goto(address, wait_until="commit")
        visitor.figure("Hit rate")
        first_pictures.append(time.perf_counter() - began)
        visitor.figure(last_figure)
        whole_pages.append(time.perf_counter() - began)
        time.sleep(1)
        if len(first_pictures) < 6:  # the last page stays open for the switches and clicks
            visitor.close()
    visitor.page.evaluate(STOPWATCH)
    places = np.random.default_rng(0).uniform([-1.4e6, -4e5], [1.1e6, 4e5], (repeats, 2))
    times = {
        "first picture": first_pictures[1:],
        "whole page": whole_pages[1:],
        "method switch": [timed(visitor, partial(visitor.press, METHODS[i % 6])) for i in range(repeats)],
        "map click": [timed(visitor, partial(visitor.click_map, "Hit rate", *place)) for place in places],
    }
    assert not visitor.problems, visitor.problems
    visitor.close()
    return times


def designer(browser: Browser, address: str, repeats: int = 15) -> list[float]:
    """Time the designer's answer to typed edges. Each design is new, so nothing comes from a cache."""
    visitor = Visitor(browser, address + "?tab=strata&strata_view=designer")
    visitor.figure("Your design − ")
    visitor.page.evaluate(STOPWATCH)
    times = [timed(visitor, partial(visitor.type, "Edges (mm)", f"{1 + turn / 10:g}, 9")) for turn in range(repeats)]
    visitor.close()
    return times


def main(*data: str) -> None:
    port = free_port()
    quiet = {"stderr": DEVNULL, "stdout": DEVNULL}
    bare = [sys.executable, "-m", "panel", "serve", Path(__file__).with_name("bare_app.py"), "--address", "127.0.0.1"]
    with chromium() as browser:
        with served_afresh(*data) as (address, _):
            ours = measure(browser, address, "MSE by QPF")
            designs = designer(browser, address)
        with running([*bare, "--port", port], port, "/bare_app", **quiet) as (address, _):
            floor = measure(browser, address, "Hit rate")
    for name in ours:
        median, high = np.percentile(ours[name], [50, 95])
        bare_median, bare_high = np.percentile(floor[name], [50, 95])
        print(
            f"{name}: median {median:.3f} s, 95th percentile {high:.3f} s; "
            f"bare app {bare_median:.3f} s and {bare_high:.3f} s; ratio {median / bare_median:.1f}"
        )
    print(f"a new design: median {np.median(designs):.3f} s, slowest {max(designs):.3f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
