"""Record calls of the public functions as they are made, and write them out for *This view in Python*.

For example::

    result = calls.assign("result", verify, cases, level=0.9)
    calls.print_call(result.table)

does the work, and records::

    result = qx.verify(cases, level=0.9)
    print(result.table())
"""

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
from qpfexplore.methods.registry import BUILT_IN_METHODS
from qpfexplore.methods.trees.strata_tree import StrataTree
from qpfexplore.methods.user.given import Given
from qpfexplore.plot.drawing.figure import Panels
from qpfexplore.plot.drawing.maps import Map
from qpfexplore.verification.selection import Selection
from qpfexplore.verification.uncertainty.intervals import Uncertainty

Result = TypeVar("Result")
PRINTED = "print"
DRAWN = "page"
OWN_METHODS_VARIABLE = "your_methods"
HOW_TO_SAVE = "# Show page in a notebook, or write it with qx.plot.save(page, 'figure.pdf')."


@dataclass(frozen=True)
class RecordedCall:
    """One line of the Python."""

    variable: str
    """The variable that takes its result; or PRINTED for a result that is printed, or DRAWN for a figure."""
    code: tuple[str | RecordedCall, ...]
    """Pieces of Python, between which stand the earlier calls whose results it takes.

    Those get their final names only in ``as_python``, since two sections may use one name for different results.
    """


Code = list[str | RecordedCall]


class CallRecorder:
    """Makes calls on behalf of a draw function. Each public method records a line of Python and returns its result."""

    def __init__(self, own_methods: Sequence[Method]) -> None:
        self._own_methods = own_methods
        self._calls: list[RecordedCall] = []
        self._call_by_result_id: dict[int, RecordedCall] = {}
        self._named_results: list[object] = []
        """These are held so that no other object can get the ``id`` of one of them."""
        self.map_bytes = 0
        """About how much memory the maps that were drawn take."""

    @property
    def recorded(self) -> tuple[RecordedCall, ...]:
        return tuple(self._calls)

    def assign(self, name: str, function: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Result:
        """Call a public function, or a method of an earlier result, and record ``name = function(...)``.

        The keyword ``unpack`` takes a dict of further keywords, which is written with ``**``.
        """
        unpacked = keywords.pop("unpack", {})
        keywords = _without_defaults(function, keywords)
        result = function(*arguments, **keywords, **unpacked)
        function_code: Code
        if inspect.ismethod(function):
            function_code = [*self._code_for_value(function.__self__), f".{function.__name__}"]
        else:
            function_code = [f"qx.{function.__name__}"]
        self._record(name, result, self._code_for_call(function_code, arguments, keywords, unpacked))
        return result

    def print_call(self, method: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Result:
        """Call a method for numbers or words that the page shows, and record ``print(method(...))``."""
        return self.assign(PRINTED, method, *arguments, **keywords)

    def print_result(self, result: Result) -> Result:
        """Record ``print(result)`` for an earlier result that the page shows as it is."""
        self._record(PRINTED, result, self._code_for_value(result))
        return result

    def draw(self, figure: Any, /, *arguments: Any, **keywords: Any) -> Any:
        """Record a call of a ``qx.plot`` function. Return its figure as plain columns, which the page draws faster."""
        keywords = _without_defaults(figure, keywords)
        definition = figure.definition(*arguments, **keywords)
        self._record(DRAWN, None, self._code_for_call([f"qx.plot.{figure.__name__}"], arguments, keywords))
        panels = [definition]
        if isinstance(definition, Panels):
            panels = list(definition.figures)
        self.map_bytes += sum(2 * panel.values.nbytes for panel in panels if isinstance(panel, Map))
        return definition

    def assign_value(self, name: str, value: Result, *pieces: Any) -> Result:
        """Record ``name = ...`` for a value that is at hand, so that later calls refer to it by that name.

        ``pieces`` are the texts and earlier results that make it: ``cases, ".isel(time=0)"`` is written as
        ``cases.isel(time=0)``. With no pieces, the value itself is written out.
        """
        code: Code = []
        if not pieces:
            code = self._code_for_value(value)
        for piece in pieces:
            if isinstance(piece, str):
                code.append(piece)
            else:
                code += self._code_for_value(piece)
        self._record(name, value, code)
        return value

    def _record(self, variable: str, result: object, code: Code) -> None:
        call = RecordedCall(variable, tuple(code))
        self._calls.append(call)
        if variable not in (PRINTED, DRAWN):
            self._named_results.append(result)
            self._call_by_result_id[id(result)] = call

    def _code_for_call(
        self, function_code: Code, arguments: Iterable, keywords: Mapping[str, Any], unpacked: Any = None
    ) -> Code:
        """Write ``function(arguments, keyword=value, **unpacked)``."""
        items = [self._code_for_value(argument) for argument in arguments]
        items += [[f"{name}=", *self._code_for_value(value)] for name, value in keywords.items()]
        if unpacked:
            items.append(["**", *self._code_for_value(unpacked)])
        return [*function_code, "(", *_join_with_commas(items), ")"]

    def _code_for_value(self, value: Any) -> Code:
        """Write an argument: by its variable if it is an earlier result, and otherwise as code that makes it."""
        if id(value) in self._call_by_result_id:
            return [self._call_by_result_id[id(value)]]
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return [repr(value)]
        if isinstance(value, list | tuple):
            items = [self._code_for_value(item) for item in value]
            return ["[", *_join_with_commas(items), "]"]
        if isinstance(value, dict):
            return self._code_for_call(["dict"], [], value)
        if isinstance(value, Selection | Uncertainty):
            return [_code_for_settings(value)]
        return self._code_for_method(value)

    def _code_for_method(self, method: Method) -> Code:
        """Write a method: by its id if it is built in and unchanged, and otherwise as the call that makes it."""
        if BUILT_IN_METHODS.get(method.id) == method:
            return [repr(method.id)]
        if isinstance(method, Given) and method.file:
            return self._code_for_call(["qx.given"], [method.id, method.file], {"level": method.level})
        if isinstance(method, StrataTree):
            return self._code_for_call(["qx.StrataTree"], [method.id], method.settings())
        if method in self._own_methods and type(method) is not Stratification:
            return [f"{OWN_METHODS_VARIABLE}[{self._own_methods.index(method)}]"]
        if isinstance(method, MetaGaussian):
            settings = {name: getattr(method, name) for name in ("label", "marginal", "dry_form", "per_site")}
            return self._code_for_call(["qx.MetaGaussian"], [method.id], settings)
        assert isinstance(method, Stratification), f"{method!r} was made by no recorded call"
        return self._code_for_call(["qx.Stratification"], [method.id], method.settings())


def _code_for_settings(settings: Selection | Uncertainty) -> str:
    """Write the call that makes a dataclass, with only the fields that differ from their defaults."""
    keywords = []
    for field in fields(settings):
        value = getattr(settings, field.name)
        if value != field.default:
            keywords.append(f"{field.name}={value!r}")
    return f"qx.{type(settings).__name__}({', '.join(keywords)})"


def _join_with_commas(items: Iterable[Code]) -> Code:
    """Put items one after the other, with a comma between each two."""
    code: Code = []
    for index, item in enumerate(items):
        if index > 0:
            code.append(", ")
        code += item
    return code


@functools.cache
def _default_arguments(function: Callable) -> dict[str, Any]:
    return {name: parameter.default for name, parameter in inspect.signature(function).parameters.items()}


def _without_defaults(function: Callable, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Drop the keywords that only repeat the function's defaults, which keeps the Python short."""
    # A method is looked up by its plain function, so that the cache does not keep its object alive.
    defaults = _default_arguments(getattr(function, "__func__", function))

    def is_default(name: str, value: Any) -> bool:
        can_be_compared = value is None or isinstance(value, str | int | float | Selection)
        return can_be_compared and name in defaults and defaults[name] == value

    return {name: value for name, value in keywords.items() if not is_default(name, value)}


def as_python(calls: Iterable[RecordedCall]) -> str:
    """Write a program that makes each distinct call once, and leaves the figures in ``page``.

    If different calls want the same variable, such as ``result``, the later ones get ``result_2`` and so on.
    """
    variable_by_call: dict[RecordedCall, str] = {}
    times_used: Counter[str] = Counter()
    lines = []
    figures = []
    for call in dict.fromkeys(calls):
        code = _fill_in_variables(call, variable_by_call)
        if call.variable == DRAWN:
            figures.append(code)
        elif call.variable == PRINTED:
            lines.append(f"print({code})")
        else:
            variable = call.variable
            times_used[variable] += 1
            if times_used[variable] > 1:
                variable = f"{variable}_{times_used[variable]}"
            variable_by_call[call] = variable
            lines.append(f"{variable} = {code}")
    if figures:
        lines += _page_lines(figures)
    if any(f"{OWN_METHODS_VARIABLE}[" in line for line in lines):
        lines.insert(0, f"# {OWN_METHODS_VARIABLE} is the list that you gave to qx.dashboard.")
    return "\n".join(["import qpfexplore as qx", "", *lines])


def _fill_in_variables(call: RecordedCall, variable_by_call: Mapping[RecordedCall, str]) -> str:
    """Return a call's code as text, with the variable of each earlier call that it refers to."""
    code = ""
    for piece in call.code:
        if isinstance(piece, str):
            code += piece
        else:
            code += variable_by_call[piece]
    return code


def _page_lines(figures: list[str]) -> list[str]:
    """Write the statement that lays the figures out, three to a row."""
    closing = ")"
    if len(figures) > 1:
        closing = ").cols(3)"
    return ["page = (", "    " + "\n    + ".join(figures), closing, HOW_TO_SAVE]
