"""Make one accumulation period out of others, by sums and differences."""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from datetime import datetime, timedelta

from qpfexplore.sources.understand.field import Field, Span

Terms = list[tuple[int, Field]]
"""Fields, each with the sign that it is added with."""


class Series:
    """The fields of one member of one run, or of the observations.

    Times are nodes and periods are edges. A path from a start to an end gives that period's total, in which an edge
    walked backwards is subtracted. That covers running totals, buckets and every mixture of them.
    """

    def __init__(self, fields: Iterable[Field]) -> None:
        self.fields = {field.period: field for field in fields if field.end > field.start}
        self._edges: dict[datetime, list[tuple[datetime, int, Field]]] = defaultdict(list)
        for (start, end), field in sorted(self.fields.items()):
            self._edges[start].append((end, 1, field))
            self._edges[end].append((start, -1, field))

    def terms(self, period: Span) -> Terms | None:
        """The fewest fields that make the period, or None. A sum is preferred, as it needs no fields to agree."""
        if period[0] not in self._edges or period[1] not in self._edges:
            return None
        return self._path(*period, forwards_only=True) or self._path(*period, forwards_only=False)

    def _path(self, start: datetime, end: datetime, *, forwards_only: bool) -> Terms | None:
        reached_by: dict[datetime, tuple[int, Field] | None] = {start: None}
        queue = deque([start])
        while queue and end not in reached_by:
            here = queue.popleft()
            for there, sign, field in self._edges[here]:
                if there not in reached_by and not (forwards_only and not here < there <= end):
                    reached_by[there] = sign, field
                    queue.append(there)
        terms = []
        while term := reached_by.get(end):
            terms.append(term)
            end = term[1].start if term[0] > 0 else term[1].end
        return terms[::-1] or None

    def periods(self, length: timedelta) -> list[Span]:
        """All periods of this length that can be made."""
        return [(end - length, end) for end in sorted(self._edges) if self.terms((end - length, end))]

    def steps(self) -> Counter[timedelta]:
        """The length of the shortest period that ends at each time: a field's own, or a difference of two."""
        steps: Counter[timedelta] = Counter()
        for end, edges in self._edges.items():
            starts = [start for start, sign, _ in edges if sign < 0]
            if earlier := [time for start in starts for time, *_ in self._edges[start] if time < end] + starts:
                steps[end - max(earlier)] += 1
        return steps


def usual_step(series: Iterable[Series]) -> timedelta | None:
    steps: Counter[timedelta] = sum((one.steps() for one in series), Counter())
    return max(steps, key=lambda step: (steps[step], step), default=None)
