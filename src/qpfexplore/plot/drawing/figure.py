"""One definition of a figure, for both a user and the dashboard."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, ParamSpec, Protocol, TypeVar, cast

import holoviews as hv

from qpfexplore.cases.credit import credit_in
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.notebook import in_notebook
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.footnotes import with_footnotes
from qpfexplore.plot.drawing.layers import title_option
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.plot.resting_on import footnote_of


@dataclass(frozen=True)
class Panels:
    figures: Sequence[Chart | Map]
    columns: int
    title: str = ""

    def for_users(self) -> hv.Layout:
        layout = hv.Layout([each.for_users() for each in self.figures]).cols(self.columns)
        return layout.opts(backend="bokeh", title=title_option(self.title)) if self.title else layout


Arguments = ParamSpec("Arguments")
Definition = TypeVar("Definition", bound=Chart | Map | Panels, covariant=True)


class Figure(Protocol, Generic[Arguments, Definition]):
    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Any: ...

    def definition(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Definition: ...


@functools.cache
def _ready_to_show() -> None:
    if in_notebook() and not hv.extension._loaded:
        hv.extension("bokeh", inline=True, logo=False)  # inline, so that figures need no network


def _with_small_print(defined: Any, credit: dict[str, str], footnote: str) -> Any:
    """A figure that shows a part of its result has made its own footnote."""
    if isinstance(defined, Panels):
        return replace(defined, figures=[_with_small_print(each, credit, footnote) for each in defined.figures])
    return replace(defined, credit=credit, footnote=defined.footnote or footnote)


def figure(define: Callable[Arguments, Definition]) -> Figure[Arguments, Definition]:
    """Make a public function that returns HoloViews, from one that returns plain columns and styles.

    The dashboard calls the latter, as ``.definition``, and puts its numbers into a figure that is already drawn.
    """

    @functools.wraps(define)
    def definition(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Definition:
        results = [
            one for each in (*args, *kwargs.values()) for one in (each if isinstance(each, list | tuple) else [each])
        ]
        credit = credit_in(*(getattr(each, "attrs", {}) for each in results))
        shown = args[0] if args else next(iter(kwargs.values()), None)
        return _with_small_print(define(*args, **kwargs), credit, footnote_of(shown))

    @functools.wraps(with_shared_docs(define))
    def public(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
        from qpfexplore.plot.drawing.paper_style import with_paper_style  # the dashboard starts sooner without it

        _ready_to_show()
        return with_paper_style(with_footnotes(definition(*args, **kwargs)))

    returned = "holoviews.Layout" if "Panels" in str(define.__annotations__["return"]) else "holoviews.Overlay"
    vars(public).update(
        definition=definition, __signature__=inspect.signature(define).replace(return_annotation=returned)
    )
    return cast(Figure[Arguments, Definition], public)
