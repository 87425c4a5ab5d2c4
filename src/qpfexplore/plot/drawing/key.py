"""A chart's legend as HTML, for a page where it would crowd a small plot if drawn inside it."""

from qpfexplore.markup import Html, tag
from qpfexplore.plot.drawing.chart import Chart, Layer, dots


def _entry(layer: Layer) -> Html:
    kind, style = layer.element.__name__, layer.style
    symbol = {"Curve": "━", "Segments": "┃", "Scatter": "✕" if style.get("marker") == "x" else "●"}.get(kind, "█")
    symbol = "╍╍" if "line_dash" in style else symbol
    opacity = min(1, style.get("alpha", 1) + 0.15)
    mark = Html(f'<span style="color:{style["color"]};opacity:{opacity}">{symbol}</span> ')
    return tag("span", mark, layer.label, kind="key")


def caption(figure: object, text: str) -> Html:
    """The legend, and then a sentence."""
    layers = [layer for layer in figure.layers if layer.label] if isinstance(figure, Chart) else []
    layers += [dots(label, 0, 0, colour) for label, colour in (figure.series if isinstance(figure, Chart) else [])]
    keys = (part for layer in layers for part in (_entry(layer), " "))
    return tag("div", *keys, Html("<br>" if layers else ""), text, kind="caption")
