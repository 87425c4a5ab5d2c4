"""The shape of a tree: its splits, the strata that they make, and which cases belong to each.

A split asks a question of a case, such as "is the QPF 5 mm or more?". A *path* names a branch of the tree by the
answers that lead to it, with "y" for yes and "n" for no. The whole tree has the path "", and a *stratum* is a branch
that is not split again.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from qpfexplore.cases.amounts import ON_EDGE
from qpfexplore.cases.user_variables import MOST_CATEGORIES, category_name, category_numbers
from qpfexplore.messages import InputError
from qpfexplore.methods.trees.predictors import BUILT_IN, Predictor, cycle_name

NO = "n"
YES = "y"
MOST_STRATA = 32
LONGEST_PATH = 8
LARGEST_EDGE = 1e30
EXAMPLE = "('', 'qpf', 5) or ('y', 'season', ['JJA'])"

ValuesOf = Callable[[str], np.ndarray]
"""Returns each case's value of the predictor with a given name."""


@dataclass(frozen=True)
class Split:
    """The question that divides the branch at ``path``. A case whose value is missing answers no."""

    path: str
    predictor: str
    at: float | tuple[str, ...]
    """The edge that a number must reach to answer yes, or the categories that do."""
    units: str = ""
    """Those of a user's own variable, if they are known."""

    def says_yes(self, values: np.ndarray) -> np.ndarray:
        if isinstance(self.at, tuple):
            return np.isin(values, category_numbers(self.at))
        return values >= lowest_on_edge(self.at)

    @property
    def described(self) -> Predictor:
        """The predictor's label and units, as far as they are known without the data."""
        return BUILT_IN.get(self.predictor, Predictor(self.predictor, self.predictor, self.units))

    def as_list(self) -> list:
        """Return the form in which files and links hold a split, which ``parse_splits`` reads."""
        at: object = self.at
        if isinstance(self.at, tuple):
            at = list(self.at)
        if self.units:
            return [self.path, self.predictor, at, self.units]
        return [self.path, self.predictor, at]


Splits = tuple[Split, ...]


def lowest_on_edge(edge: Any) -> Any:
    """Return the least value that counts as reaching an edge, so that float32, inches and mm agree."""
    return edge - abs(edge) * (1 - ON_EDGE)


def _parse_categories(predictor: str, given: Iterable[object]) -> tuple[str, ...]:
    """Return the names of some categories in a standard order. A cycle may be given by its hour."""
    names = set()
    for value in given:
        if predictor == "cycle" and isinstance(value, int):
            value = cycle_name(value)
        names.add(category_name(value))
    if not 0 < len(names) <= MOST_CATEGORIES or "" in names:
        raise InputError(f"a split on {predictor} needs 1 to {MOST_CATEGORIES} named categories")
    if predictor not in BUILT_IN:
        return tuple(sorted(names))
    known = BUILT_IN[predictor].categories
    if not known:
        raise InputError(f"{predictor} is split at a number, and not at {', '.join(sorted(names))}")
    if not names <= set(known):
        raise InputError(f"{predictor} has no category {', '.join(sorted(names - set(known)))}; one is {known[0]}")
    return tuple(name for name in known if name in names)


def _parse_edge(predictor: str, edge: Any) -> float:
    if not abs(edge) < LARGEST_EDGE:
        raise InputError(f"a split on {predictor} needs a finite edge")
    built_in = BUILT_IN.get(predictor)
    if built_in and built_in.categories:
        raise InputError(f"{predictor} is split by its categories, such as ['{built_in.categories[0]}']")
    if built_in and built_in.is_amount and edge <= 0:
        raise InputError(f"an edge on {predictor} must be above 0 mm, since every amount is 0 or more")
    return float(edge)


def _parse_split(given: object) -> Split:
    """Check one split, which is a path, a predictor, an edge or categories, and perhaps the predictor's units."""
    if isinstance(given, Split):
        given = given.as_list()
    if not isinstance(given, list | tuple) or len(given) not in (3, 4):
        raise InputError(f"{given!r} is no split; write one as {EXAMPLE}")
    path, predictor, at, *units = given
    if not all(isinstance(text, str) for text in (path, predictor, *units)) or not re.fullmatch("[ny]*", path):
        raise InputError(f"{given!r} is no split; its path is made of y and n, as in {EXAMPLE}")
    if isinstance(at, str | bool):
        at = [at]
    if isinstance(at, Real):
        return Split(path, predictor, _parse_edge(predictor, at), *units)
    if not isinstance(at, list | tuple | set):
        raise InputError(f"{given!r} has neither an edge nor categories; write it as {EXAMPLE}")
    return Split(path, predictor, _parse_categories(predictor, at), *units)


def parse_splits(given: object) -> Splits:
    """Check that some splits make a tree, and return them with each branch before its own branches."""
    if not isinstance(given, list | tuple):
        raise InputError(f"the splits must be a list, with items such as {EXAMPLE}")
    if len(given) >= MOST_STRATA:
        raise InputError(f"a tree has at most {MOST_STRATA} strata; merge some")
    splits = sorted(map(_parse_split, given), key=lambda split: split.path)
    paths = [split.path for split in splits]
    for path in paths:
        if paths.count(path) > 1:
            raise InputError(f"the branch {path!r} is split twice")
        if path and path[:-1] not in paths:
            raise InputError(f"there is no branch {path!r} to split, since {path[:-1]!r} is not split")
        if len(path) >= LONGEST_PATH:
            raise InputError(f"a stratum lies at most {LONGEST_PATH} splits deep")
    return tuple(splits)


def branch_paths(splits: Splits) -> list[str]:
    """Return the paths of all the branches, each before its own branches, and no before yes."""
    return sorted(["", *(split.path + answer for split in splits for answer in (NO, YES))])


def stratum_paths(splits: Splits) -> list[str]:
    """Return the paths of the strata, in the order in which they are numbered."""
    divided = {split.path for split in splits}
    return [path for path in branch_paths(splits) if path not in divided]


def split_at(splits: Splits, path: str) -> Split | None:
    """Return the split that divides a branch, or None if the branch is a stratum."""
    return next((split for split in splits if split.path == path), None)


def splits_above(splits: Splits, path: str) -> Splits:
    """Return the splits whose answers lead to a branch."""
    return tuple(split for split in splits if path.startswith(split.path) and split.path != path)


def split_of_branch(splits: Splits, path: str) -> Split | None:
    """Return the split that divides a branch or, for a stratum, the one that made it. A lone stratum has none."""
    return split_at(splits, path) or split_at(splits, path[:-1])


def nearest_branch(splits: Splits, path: str) -> str:
    """Return the path if the tree has that branch, and otherwise the longest start of it that the tree has."""
    return max((branch for branch in branch_paths(splits) if path.startswith(branch)), key=len)


def without_branches_of(splits: Sequence[Split], path: str) -> Splits:
    """Return the splits that are left once the branch at ``path`` is one stratum."""
    return tuple(split for split in splits if not split.path.startswith(path))


def cases_by_branch(splits: Splits, values_of: ValuesOf, case_count: int) -> dict[str, np.ndarray]:
    """Return the ascending indices of the cases in each branch, by its path."""
    members = {"": np.arange(case_count)}
    for split in splits:
        in_branch = members[split.path]
        is_yes = split.says_yes(values_of(split.predictor)[in_branch])
        members[split.path + NO] = in_branch[~is_yes]
        members[split.path + YES] = in_branch[is_yes]
    return members


def round_edge(value: float, spacing: float = math.inf) -> float:
    """Round an edge to two significant figures, or to more if that is needed to resolve this spacing."""
    if not value:
        return 0.0
    last_digit = math.floor(math.log10(abs(value))) - 1
    if 0 < spacing < math.inf:
        last_digit = min(last_digit, math.floor(math.log10(spacing)))
    return float(round(value, -last_digit))
