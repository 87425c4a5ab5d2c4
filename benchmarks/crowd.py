"""25 visitors at once on loopback, as bare websockets, so that the server alone is measured.

python benchmarks/crowd.py [DATA]
"""

import asyncio
import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tornado.httpclient import AsyncHTTPClient
from tornado.websocket import websocket_connect

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from browser_tools import served

VISITORS, ROUNDS, PATIENCE_SECONDS = 25, 4, 45


def models(part: object) -> Iterator[dict]:
    if isinstance(part, dict) and part.get("type") == "object":
        yield part
    for each in part.values() if isinstance(part, dict) else part if isinstance(part, list) else ():
        yield from models(each)


class LightVisitor:
    """It speaks Bokeh's protocol, and draws nothing."""

    async def open(self, address: str) -> None:
        page = await AsyncHTTPClient().fetch(address, request_timeout=PATIENCE_SECONDS)
        token = re.search(r'"token":\s*"([^"]+)"', page.body.decode())[1]
        self.socket = await websocket_connect(
            f"ws{address[4:]}ws", subprotocols=["bokeh", token], max_message_size=2**28
        )
        self.heard: list[str] = []
        await self.hears("ACK")
        self.send("PULL-DOC-REQ", {})
        await self.hears('"roots"')
        self.event("document_ready", [])
        await self.hears("MSE by QPF", "Hit rate · ")
        found = [each for text in self.heard for each in models(json.loads(text))]
        self.buttons = next(each for each in found if "Method 0" in str(each.get("attributes", {}).get("labels")))
        figures = (each for each in found if each["name"] == "Plot")
        self.map = next(each for each in figures if "ColorBar" in json.dumps(each))

    def send(self, kind: str, content: dict) -> None:
        for part in ({"msgid": str(time.perf_counter_ns()), "msgtype": kind}, {}, content):
            self.socket.write_message(json.dumps(part))

    def event(self, name: str, entries: list) -> None:
        data = {"type": "event", "name": name, "values": {"type": "map", "entries": entries}}
        self.send("PATCH-DOC", {"events": [{"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": data}]})

    async def hears(self, *texts: str) -> None:
        while not all(any(json.dumps(text)[1:-1] in each or text in each for each in self.heard) for text in texts):
            message = await asyncio.wait_for(self.socket.read_message(), PATIENCE_SECONDS)
            self.heard += [message] if isinstance(message, str) else []

    async def switch(self, method: int) -> float:
        began, self.heard = time.perf_counter(), []
        change = {"kind": "ModelChanged", "model": {"id": self.buttons["id"]}, "attr": "active", "new": method}
        self.send("PATCH-DOC", {"events": [change]})
        await self.hears(f"Hit rate · Method {method}", f"Error against spread · Method {method}")
        return time.perf_counter() - began

    async def click(self, x: float, y: float) -> float:
        began, self.heard = time.perf_counter(), []
        self.event("tap", [["model", {"id": self.map["id"]}], ["x", x], ["y", y]])
        await self.hears("Grid point")
        return time.perf_counter() - began


async def measure(address: str, count: int) -> dict[str, list[float]]:
    visitors, rng = [LightVisitor() for _ in range(count)], np.random.default_rng(count)
    for visitor in visitors:
        await visitor.open(address)
    times: dict[str, list[float]] = {"method switch": [], "map click": []}
    for turn in range(ROUNDS):
        await asyncio.sleep(1)
        times["method switch"] += await asyncio.gather(*(one.switch((turn + i) % 4) for i, one in enumerate(visitors)))
        await asyncio.sleep(1)
        places = rng.uniform([-1.4e6, -4e5], [1.1e6, 4e5], (count, 2)).tolist()
        times["map click"] += await asyncio.gather(*(one.click(*at) for one, at in zip(visitors, places, strict=True)))
    return times


def main(*data: str) -> None:
    with served(*data, stderr=subprocess.DEVNULL) as (address, _):
        alone, together = (asyncio.run(measure(address, count)) for count in (1, VISITORS))
    for name, seconds in together.items():
        (median, high), single = np.percentile(seconds, [50, 95]), np.median(alone[name])
        print(f"{name}: median {median:.2f} s, 95th percentile {high:.2f} s")
        print(f"  that is {high / single:.0f} times a lone visitor's {single:.3f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
