"""What a figure rests on, and whose data it is. Both stay with it when users combine, restyle or save it."""

import textwrap
from dataclasses import dataclass
from typing import Any

import holoviews as hv

from qpfexplore.cases.credit import credit_in, credit_line
from qpfexplore.plot.drawing.layers import plain

SMALL_PRINT = {"text_font_size": "10px", "text_font_style": "normal", "text_color": "#4d5966"}
PIXELS_A_LETTER, PIXELS_A_LINE, MARGIN_PIXELS = 5.0, 13, 60


@dataclass(frozen=True)
class _Footnotes:
    """A HoloViews hook, since options outlive ``*`` and ``+``. The credit tags the figure in exported HTML."""

    footnote: str
    credit: dict[str, str]

    def __call__(self, plot: Any, _element: Any) -> None:
        drawn = plot.state
        if self.credit:
            drawn.tags = [credit_line(self.credit)]
        # Each element of a figure calls this, and all draw on the same page.
        if not self.footnote or any(each.name == self.footnote for each in drawn.below):
            return
        width = drawn.width or drawn.frame_width or 560
        letters = max(30, round((width - MARGIN_PIXELS) / PIXELS_A_LETTER))
        lines = textwrap.wrap(self.footnote, letters, break_on_hyphens=False)
        title_kind = type(drawn.title)  # Bokeh's Title, which only the app's bridge may import
        drawn.add_layout(title_kind(text=plain("\n".join(lines)), name=self.footnote, **SMALL_PRINT), "below")
        if drawn.height:
            drawn.height += PIXELS_A_LINE * (len(lines) + 1)


def with_footnotes(definition: Any) -> Any:
    """A chart, a map or panels of them, as HoloViews."""
    drawn = definition.for_users()
    panels = zip(definition.figures, drawn, strict=True) if isinstance(drawn, hv.Layout) else [(definition, drawn)]
    for own, panel in panels:
        for element in panel.traverse(specs=[hv.Element]) if own.footnote or own.credit else []:
            element.opts(backend="bokeh", hooks=[_Footnotes(own.footnote, own.credit)])
    return drawn


def _hooks(figure: Any) -> list[_Footnotes]:
    options = (each.opts.get(backend="bokeh", defaults=False).kwargs for each in figure.traverse(specs=[hv.Element]))
    return [hook for each in options for hook in each.get("hooks", []) if isinstance(hook, _Footnotes)]


def small_print(panels: list[Any]) -> list[str]:
    """The paragraphs under a saved page. A footnote that not all panels share names its own, counted along the rows."""
    hooks_by_panel = [_hooks(panel) for panel in panels]
    numbers_by_footnote: dict[str, list[str]] = {}
    for number, hooks in enumerate(hooks_by_panel, 1):
        for footnote in dict.fromkeys(hook.footnote for hook in hooks if hook.footnote):
            numbers_by_footnote.setdefault(footnote, []).append(str(number))
    paragraphs = [
        footnote if len(numbers) == len(panels) else f"Panel {', '.join(numbers)}: {footnote}"
        for footnote, numbers in numbers_by_footnote.items()
    ]
    credit = credit_line(credit_in(*(hook.credit for hooks in hooks_by_panel for hook in hooks)))
    return [*paragraphs, credit] if credit else paragraphs
