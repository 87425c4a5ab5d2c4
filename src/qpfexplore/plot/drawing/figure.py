"""One definition of a figure, for both a user and the dashboard."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, ParamSpec, Protocol, TypeVar, cast

import holoviews as hv

from qpfexplore.cases.credit import credit_in
from qpfexplore.docstrings import with_shared_docs
from qpfexplore.notebook import in_notebook
from qpfexplore.plot.drawing.chart import Chart
from qpfexplore.plot.drawing.credits import credited
from qpfexplore.plot.drawing.layers import title_option
from qpfexplore.plot.drawing.maps import Map


@dataclass(frozen=True)
class Panels:
    figures: Sequence[Chart | Map]
    columns: int
    title: str = ""
    credit: dict[str, str] = field(default_factory=dict)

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


def _with_credit(defined: Any, credit: dict[str, str]) -> Any:
    if isinstance(defined, Panels):
        defined = replace(defined, figures=[replace(each, credit=credit) for each in defined.figures])
    return replace(defined, credit=credit)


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
        defined = define(*args, **kwargs)
        return _with_credit(defined, credit) if credit else defined

    @functools.wraps(with_shared_docs(define))
    def public(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Any:
        from qpfexplore.plot.drawing.paper_style import with_paper_style  # the dashboard starts sooner without it

        _ready_to_show()
        return with_paper_style(credited(definition(*args, **kwargs)))

    returned = "holoviews.Layout" if "Panels" in str(define.__annotations__["return"]) else "holoviews.Overlay"
    vars(public).update(
        definition=definition, __signature__=inspect.signature(define).replace(return_annotation=returned)
    )
    return cast(Figure[Arguments, Definition], public)
