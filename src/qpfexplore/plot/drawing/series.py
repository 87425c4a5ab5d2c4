"""Methods as the series of a chart: their labels, colours and lines."""

import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from qpfexplore.methods.registry import METHODS
from qpfexplore.plot.drawing.layers import SERIES_COLOURS, Layer, coloured_dots, coloured_lines

OWN_COLOURS = ("#7b3294", "#b8860b", "#01665e", "#e7298a", "#332288", "#4d4d4d")


def labels_in(attrs: Mapping[str, Any]) -> dict[str, str]:
    return json.loads(attrs.get("method_labels", "{}"))


def method_colours(ids: Collection[str]) -> dict[str, str]:
    """A built-in method has the same colour everywhere."""
    own = [method_id for method_id in ids if method_id not in METHODS]
    colours = {name: SERIES_COLOURS[index % len(SERIES_COLOURS)] for index, name in enumerate(METHODS)}
    return colours | {name: OWN_COLOURS[index % len(OWN_COLOURS)] for index, name in enumerate(own)}


def legend(
    labels: Mapping[str, str], left_out: np.ndarray | None = None, *, among: Collection[str] = ()
) -> list[tuple[str, str]]:
    """Where these methods are only some of a result's, ``among`` has them all, so that each keeps its colour."""
    colours = method_colours(among or labels)
    off = np.zeros(len(labels), bool) if left_out is None else left_out
    return [
        (f"{label} (off the chart)" if is_off else label, colours[name])
        for (name, label), is_off in zip(labels.items(), off, strict=True)
    ]


def method_lines(
    x: np.ndarray, values: Mapping[str, np.ndarray], featured: Collection[str], *, among: Collection[str] = ()
) -> list[Layer]:
    """A line a method; the featured ones are bold, with error bars if their values come with bounds.

    ``x`` is shared, or has a row a method. ``among`` is as for ``legend``.
    """
    colours, lines, points = method_colours(among or values), [], []
    places = dict(zip(values, np.broadcast_to(x, (len(values), x.shape[-1])), strict=True))
    for name in sorted(values, key=lambda name: name in featured):
        x, (y, *bounds), bold = places[name], np.atleast_2d(values[name]), name in featured
        lines.append((x, y, colours[name], 2.2 if bold else 1.0))
        points.append(np.broadcast_arrays(x, y, colours[name], 6 if bold else 3))
        if bold and bounds:
            lines += [(at, [low, high], colours[name], 1.3) for at, low, high in zip(x, *bounds, strict=True)]
    return [coloured_lines(lines), coloured_dots(*map(np.concatenate, zip(*points, strict=True)))]
