"""The boxes and the pad in which one day's forecast is filled in, by a player or as the teacher's guidance."""

from __future__ import annotations

import math
from collections.abc import Callable

from qpfexplore.app.bridge.controls import column, row, text_pane
from qpfexplore.app.bridge.draft import draft_tags
from qpfexplore.app.bridge.tenths_pad import TenthsPad
from qpfexplore.app.tabs.contest.live.view import fill, typing_box
from qpfexplore.app.tabs.contest.tenths import describe_tenths_total, no_tenths, read_drafted_tenths
from qpfexplore.cases.amounts import category_labels
from qpfexplore.contest.live.elements import typed_number
from qpfexplore.contest.live.forecasts import LiveForecast
from qpfexplore.contest.live.rules import LiveRules
from qpfexplore.markup import tag

BOX_NAMES = ("Max, lower", "Max, upper", "Min, lower", "Min, upper")
"""These label the boxes in the order of ``BOUND_COLUMNS``, and name their fields in a draft."""
LONGEST_NUMBER = 12
NO_FORECAST = LiveForecast(None, None, None)


class ForecastFields:
    """Temperatures on the left, and rain on the right. ``on_change`` is called whenever any of them changes."""

    def __init__(self, rules: LiveRules, on_change: Callable[[], None]) -> None:
        self._on_change = on_change
        self._boxes = {}
        for name in BOX_NAMES:
            label = f"{name} ({rules.temperature_units})"
            self._boxes[name] = typing_box(label, max_length=LONGEST_NUMBER, tags=draft_tags(name), min_width=110)
            self._boxes[name].param.watch(lambda _: on_change(), "value_input")
        labels = category_labels(rules.rain_units)
        self._pad = TenthsPad(labels=labels, tenths=no_tenths(), margin=(4, 8), sizing_mode="stretch_width")
        self._pad.tags = draft_tags("tenths")
        self._pad.param.watch(lambda _: self._follow_pad(), "tenths")
        self._tenths_total = text_pane(describe_tenths_total(self._pad.tenths))

        boxes = list(self._boxes.values())
        temperature_prompt = tag("p", tag("b", "50% intervals."), " One chance in four of less, one in four of more.")
        rain_prompt = tag("p", tag("b", "Rain."), f" Tap to place ten tenths on the ranges ({rules.rain_units}).")
        self.view = row(
            column(text_pane(temperature_prompt), row(*boxes[:2]), row(*boxes[2:]), flex=1, least_width=300),
            column(text_pane(rain_prompt), self._pad, self._tenths_total, flex=1, least_width=300),
        )

    def _follow_pad(self) -> None:
        self._tenths_total.object = describe_tenths_total(self._pad.tenths)
        self._on_change()

    def read(self) -> LiveForecast:
        """Return what is filled in, which has yet to be checked."""
        bounds: list[float | None] = []
        for name, box in self._boxes.items():
            bound = typed_number(box.value_input, f"the box {name}")
            if math.isnan(bound):
                bounds.append(None)
            else:
                bounds.append(bound)
        if not any(self._pad.tenths):
            return LiveForecast.from_row(bounds)
        return LiveForecast.from_row([*bounds, *self._pad.tenths])

    def show(self, forecast: LiveForecast) -> None:
        for box, bound in zip(self._boxes.values(), forecast.as_row(), strict=False):
            text = ""
            if bound is not None:
                text = f"{bound:.{LONGEST_NUMBER}g}"
            fill(box, text)
        self._pad.tenths = list(forecast.tenths or no_tenths())

    def restore(self, draft: dict) -> None:
        """Put back what a browser says was filled in before the page was reloaded, unless that is nothing."""
        texts = [str(draft.get(name) or "")[:LONGEST_NUMBER] for name in BOX_NAMES]
        tenths = read_drafted_tenths(draft.get("tenths"))
        if any(texts) or any(tenths):
            for box, text in zip(self._boxes.values(), texts, strict=True):
                fill(box, text)
            self._pad.tenths = tenths


def format_interval(lower: float, upper: float) -> str:
    return f"{lower:.4g} to {upper:.4g}"


def format_tenths(tenths: tuple[float, ...]) -> str:
    """Write tenths as "2-3-3-2-0-0". Those of the consensus have a decimal."""
    return "-".join(f"{round(count, 1):g}" for count in tenths)
