"""A class on loopback: 25 visitors in Chromium, all switching and clicking; then memory over 100 closed pages.

python benchmarks/classroom.py [DATA]
"""

import sys
import tempfile
import time

import numpy as np
import psutil
from latency import METHODS, SETTLED, STOPWATCH, Visitor, chromium
from playwright.sync_api import Browser

# isort: split
from browser_tools import served

import qpfexplore as qx

VISITORS, ROUNDS, PAGES = 25, 3, 100
CLEAN_UP_SECONDS = 40
"""Bokeh keeps a closed page's session for up to 32 s."""


def opened(browser: Browser, address: str) -> Visitor:
    visitor = Visitor(browser, address)
    visitor.figure("MSE by QPF")
    return visitor


def a_class(browser: Browser, address: str, data: tuple[str, ...]) -> None:
    grid, visitors = (
        (qx.open_cases(*data) if data else qx.open_sample()),
        [opened(browser, address) for _ in range(VISITORS)],
    )
    for visitor in visitors:
        visitor.page.evaluate(STOPWATCH)
    rng, times, paces = np.random.default_rng(0), {"method switch": [], "map click": []}, []
    methods = [index % 5 for index in range(VISITORS)]
    for turn in range(2 * ROUNDS):
        if turn % 2:
            places = rng.uniform([-1.4e6, -4e5], [1.1e6, 4e5], (VISITORS, 2))
            cells = [grid.sel(x=x, y=y, method="nearest") for x, y in places]
            pixels = [v.pixel("Hit rate", cell["x"], cell["y"]) for v, cell in zip(visitors, cells, strict=True)]
        else:
            methods = [(index + 1) % 5 for index in methods]
        began = time.perf_counter()
        for index, visitor in enumerate(visitors):  # nobody waits for an answer
            if turn % 2:
                visitor.page.mouse.click(*pixels[index])
            else:
                visitor.press(METHODS[methods[index]])
        paces.append(VISITORS / (time.perf_counter() - began))
        for index, visitor in enumerate(visitors):
            visitor.figure(f"Error against spread · {METHODS[methods[index]]}")
            if turn % 2:
                visitor.text(f"Grid point {float(cells[index]['lat']):.2f}, {float(cells[index]['lon']):.2f}")
            seconds = visitor.page.wait_for_function(SETTLED, polling=200).json_value() / 1000
            times["map click" if turn % 2 else "method switch"].append(seconds)
    assert not [problem for visitor in visitors for problem in visitor.problems]
    print(f"{VISITORS} visitors, {np.mean(paces):.1f} actions a second; each kept its own method and point")
    for name, seconds in times.items():
        print(f"  {name}: median {np.median(seconds):.2f} s, 95th percentile {np.percentile(seconds, 95):.2f} s")
    for visitor in visitors:
        visitor.close()


def memory(browser: Browser, address: str, server: psutil.Process) -> None:
    for count in range(1, PAGES + 1):
        opened(browser, address).close()
        if count % 25 == 0:
            time.sleep(CLEAN_UP_SECONDS)
            print(f"after {count} closed pages: {server.memory_info().rss / 1e6:.0f} MB", flush=True)


def main(*data: str) -> None:
    with tempfile.TemporaryFile("w+") as log, chromium() as browser:
        with served(*data, stderr=log) as (address, _):
            a_class(browser, address, data)
        with served(*data, stderr=log) as (address, process):
            memory(browser, address, psutil.Process(process.pid))
        log.seek(0)
        assert "Traceback" not in (text := log.read()), text


if __name__ == "__main__":
    main(*sys.argv[1:])
