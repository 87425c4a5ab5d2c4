"""The data's credit stays with a figure when users combine and restyle it, and is printed when they save it."""

from dataclasses import dataclass
from typing import Any

import holoviews as hv

from qpfexplore.cases.credit import credit_in, credit_line


@dataclass(frozen=True)
class _Credit:
    """A HoloViews hook, since options outlive ``*`` and ``+``. It also tags the figure in exported HTML."""

    attrs: dict[str, str]

    def __call__(self, plot: Any, _element: Any) -> None:
        plot.state.tags = [credit_line(self.attrs)]


def credited(definition: Any) -> Any:
    """A chart, a map or panels of them, as HoloViews."""
    drawn = definition.for_users()
    for element in drawn.traverse(specs=[hv.Element]) if definition.credit else []:
        element.opts(backend="bokeh", hooks=[_Credit(definition.credit)])
    return drawn


def credit_of(figure: Any) -> str:
    options = (each.opts.get(backend="bokeh", defaults=False).kwargs for each in figure.traverse(specs=[hv.Element]))
    hooks = (hook for each in options for hook in each.get("hooks", []))
    return credit_line(credit_in(*(hook.attrs for hook in hooks if isinstance(hook, _Credit))))
