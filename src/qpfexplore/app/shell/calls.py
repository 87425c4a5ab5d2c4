"""Calls of the public functions, recorded as they are made, and written out as Python."""

from __future__ import annotations

import functools
import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from qpfexplore.methods.base import Method
from qpfexplore.methods.hpc.stratification import Stratification
from qpfexplore.methods.probabilistic.metagaussian import MetaGaussian
from qpfexplore.methods.registry import KNOWN
from qpfexplore.methods.yours.given import Given
from qpfexplore.plot.drawing.figure import Panels
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.uncertainty.intervals import Uncertainty

Result = TypeVar("Result")
PRINTED, DRAWN = "print", "page"
OWN_METHODS = "your_methods"
SAVING = "# Show page in a notebook, or write it with qx.plot.save(page, 'figure.pdf')."


@dataclass(frozen=True)
class Call:
    name: str
    """The variable that takes its result; or PRINTED, or DRAWN."""
    code: tuple[str | Call, ...]
    """Pieces of Python, between which stand the earlier calls whose results it takes."""


Code = list[str | Call]


def _with_commas(items: Iterable[Code]) -> Code:
    return [piece for item in items for piece in (", ", *item)][1:]


@functools.cache
def _defaults(function: Callable) -> dict[str, Any]:
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


def _without_defaults(function: Callable, keywords: Mapping[str, Any]) -> dict[str, Any]:
    defaults = _defaults(getattr(function, "__func__", function))

    def is_default(name: str, value: Any) -> bool:
        is_plain = value is None or isinstance(value, str | int | float | Selection)
        return is_plain and name in defaults and defaults[name] == value

    return {name: value for name, value in keywords.items() if not is_default(name, value)}


class Calls:
    """Each method makes a call, notes it down and returns its result."""

    def __init__(self, own_methods: Sequence[Method]) -> None:
        self._own_methods = own_methods
        self._calls: list[Call] = []
        self._named: dict[int, tuple[object, Call]] = {}
        """By the id of each result. The result is held too, so that no other object can get its id."""
        self.drawn_bytes = 0

    @property
    def made(self) -> tuple[Call, ...]:
        return tuple(self._calls)

    def make(self, name: str, function: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Result:
        """``function`` is a public one, or a method of an earlier result. The keyword ``unpack`` stands for ``**``."""
        unpacked = keywords.pop("unpack", {})
        keywords = _without_defaults(function, keywords)
        result = function(*arguments, **keywords, **unpacked)
        spelt: Code = [f"qx.{function.__name__}"]
        if inspect.ismethod(function):
            spelt = [*self._spelt(function.__self__), f".{function.__name__}"]
        self._note(name, result, self._call(spelt, arguments, keywords, unpacked))
        return result

    def ask(self, method: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Result:
        """For numbers or words that the page shows, and that the Python prints."""
        return self.make(PRINTED, method, *arguments, **keywords)

    def show(self, result: Result) -> Result:
        """For an earlier result that the page shows as it is."""
        self._note(PRINTED, result, self._spelt(result))
        return result

    def draw(self, figure: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """A function of ``qx.plot``. The page takes its figure as plain columns, which it draws faster."""
        keywords = _without_defaults(figure, keywords)
        defined = figure.definition(*arguments, **keywords)
        self._note(DRAWN, None, self._call([f"qx.plot.{figure.__name__}"], arguments, keywords))
        drawn = defined.figures if isinstance(defined, Panels) else [defined]
        self.drawn_bytes += sum(2 * each.values.nbytes for each in drawn if isinstance(each, Map))
        return defined

    def name(self, name: str, value: Result, *code: Any) -> Result:
        """Give a value a name. ``code`` is texts and earlier results that make it; by default it is spelt out."""
        pieces = [[each] if isinstance(each, str) else self._spelt(each) for each in code] or [self._spelt(value)]
        self._note(name, value, [piece for each in pieces for piece in each])
        return value

    def _note(self, name: str, result: object, code: Code) -> None:
        call = Call(name, tuple(code))
        self._calls.append(call)
        if name not in (PRINTED, DRAWN):
            self._named[id(result)] = (result, call)

    def _call(self, function: Code, arguments: Iterable, keywords: Mapping[str, Any], unpacked: Any = None) -> Code:
        items = [self._spelt(each) for each in arguments]
        items += [[f"{name}=", *self._spelt(value)] for name, value in keywords.items()]
        if unpacked:
            items.append(["**", *self._spelt(unpacked)])
        return [*function, "(", *_with_commas(items), ")"]

    def _spelt(self, value: Any) -> Code:
        if id(value) in self._named:
            return [self._named[id(value)][1]]
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return [repr(value)]
        if isinstance(value, list | tuple):
            return ["[", *_with_commas(map(self._spelt, value)), "]"]
        if isinstance(value, dict):
            return self._call(["dict"], [], value)
        if isinstance(value, Selection | Uncertainty):
            stated = [each.name for each in fields(value) if getattr(value, each.name) != each.default]
            settings = ", ".join(f"{name}={getattr(value, name)!r}" for name in stated)
            return [f"qx.{type(value).__name__}({settings})"]
        return self._spelt_method(value)

    def _spelt_method(self, method: Method) -> Code:
        if KNOWN.get(method.id) == method:
            return [repr(method.id)]
        if isinstance(method, Given) and method.file:
            return self._call(["qx.given"], [method.id, method.file], {"level": method.level})
        if method in self._own_methods and type(method) is not Stratification:
            return [f"{OWN_METHODS}[{self._own_methods.index(method)}]"]
        if isinstance(method, MetaGaussian):
            settings = {name: getattr(method, name) for name in ("label", "marginal", "dry_form", "per_site")}
            return self._call(["qx.MetaGaussian"], [method.id], settings)
        assert isinstance(method, Stratification), f"{method!r} was made by no recorded call"
        return self._call(["qx.Stratification"], [method.id], method.settings())


def as_python(calls: Iterable[Call]) -> str:
    """A program that makes each distinct call once, and leaves the figures in ``page``."""
    variables: dict[Call, str] = {}
    uses: Counter[str] = Counter()
    lines, figures = [], []
    for call in dict.fromkeys(calls):
        code = "".join(piece if isinstance(piece, str) else variables[piece] for piece in call.code)
        if call.name == DRAWN:
            figures.append(code)
        elif call.name == PRINTED:
            lines.append(f"print({code})")
        else:
            uses[call.name] += 1
            variables[call] = call.name if uses[call.name] == 1 else f"{call.name}_{uses[call.name]}"
            lines.append(f"{variables[call]} = {code}")
    if figures:
        lines += ["page = (", "    " + "\n    + ".join(figures), ").cols(3)" if figures[1:] else ")", SAVING]
    if any(f"{OWN_METHODS}[" in line for line in lines):
        lines.insert(0, f"# {OWN_METHODS} is the list that you gave to qx.dashboard.")
    return "\n".join(["import qpfexplore as qx", "", *lines])
