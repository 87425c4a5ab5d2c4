"""A chart's legend as HTML, for a page where it would crowd a small plot if drawn inside it."""

from qpfexplore.markup import Html, tag
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.layers import Layer, dots
from qpfexplore.plot.drawing.maps import NO_VALUE, Map


def _entry(layer: Layer) -> Html:
    kind, style = layer.element.__name__, layer.style
    symbol = {"Curve": "━", "Segments": "┃", "Scatter": "✕" if style.get("marker") == "x" else "●"}.get(kind, "█")
    if "line_dash" in style:
        symbol = "····" if style["line_dash"] == "dotted" else "╍╍"
    opacity = min(1, style.get("alpha", 1) + 0.15)
    mark = Html(f'<span style="color:{style["color"]};opacity:{opacity}">{symbol}</span> ')
    return tag("span", mark, layer.label, kind="key")


def key(figure: Chart | Map, *, with_series: bool = True) -> Html:
    if isinstance(figure, Map):
        hollow = Html(f'<span style="color:{NO_VALUE}">○</span> ')
        return tag("span", hollow, "no value", kind="key") if figure.stations_with_no_value().size else Html()
    layers = [layer for layer in figure.layers if layer.label]
    layers += [dots(label, 0, 0, colour) for label, colour in (figure.series if with_series else [])]
    return Html(" ".join(map(_entry, layers)))


def caption(figure: Chart | Map, *after: Html, with_series: bool = True) -> Html:
    """The legend, and then its sentence."""
    entries = key(figure, with_series=with_series)
    gap = Html("<br>" if entries and isinstance(figure, Chart) else " ")
    return tag("div", entries, gap, figure.caption, " ", *after, kind="caption")
