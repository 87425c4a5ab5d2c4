"""Decide which fields make each forecast. No values are read here."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from qpfexplore.cases.archive.catalogue import EnsembleRun
from qpfexplore.cases.archive.field import HOUR, Period, digest_of
from qpfexplore.cases.archive.periods import Series, Terms, usual_step
from qpfexplore.cases.archive.summary import Summary

Key = tuple[datetime, float]
"""A forecast's start, and its lead in hours."""


def period_of(key: Key, length: timedelta) -> Period:
    end = key[0] + timedelta(seconds=round(key[1] * 3600))
    return end - length, end


def label(key: Key) -> str:
    return f"{key[0]:%Y-%m-%d %H:%M} +{key[1]:g} h"


def terms_digest(terms: Terms) -> str:
    return digest_of([(sign, one.digest) for sign, one in terms])


@dataclass
class Recipe:
    """Empty terms stand for what is absent."""

    qpf: Terms = field(default_factory=list)
    members: dict[str, Terms] = field(default_factory=dict)
    mean: Terms = field(default_factory=list)
    spread: Terms = field(default_factory=list)
    earlier: list[Terms] = field(default_factory=list)
    """The same period from earlier runs of the QPF, newest first."""

    def parts(self) -> list[Terms]:
        return [self.qpf, self.mean, self.spread, *self.members.values(), *self.earlier]

    def digest(self) -> str:
        return digest_of(list(self.members), *map(terms_digest, self.parts()))


@dataclass
class Pairing:
    qpf: dict[datetime, Series]
    ensemble: dict[datetime, EnsembleRun]
    obs: Series
    delay: timedelta
    lagged_runs: int

    def accumulation(self) -> timedelta | None:
        """The forecast's own step, unless only the longer one of the ensemble or the observations pairs."""
        ensemble = [one for run in self.ensemble.values() for one in (*run.members.values(), run.mean)]
        spreads = [end - start for run in self.ensemble.values() for start, end in run.spread.fields]
        steps = [usual_step(self.qpf.values()), usual_step(ensemble), usual_step([self.obs]), *sorted(set(spreads))]
        lengths = list(dict.fromkeys(filter(None, steps)))
        return max(lengths, key=self._how_well_paired, default=None)

    def _how_well_paired(self, length: timedelta) -> int:
        best = 0
        for key, _ in self.recipes(length, Summary("")):
            if not self.obs.fields or self.obs.terms(period_of(key, length)):
                return 2
            best = 1
        return best

    def recipes(self, length: timedelta, summary: Summary) -> Iterator[tuple[Key, Recipe]]:
        for run in self.qpf or self.ensemble:
            sources = [self.qpf[run]] if self.qpf else [*self.ensemble[run].members.values(), self.ensemble[run].mean]
            periods = sorted({period for one in sources for period in one.periods(length) if period[0] >= run})
            if not periods:
                summary.leave_out(f"the run's fields make no period of {length / HOUR:g} h", f"{run:%Y-%m-%d %H:%M}")
            for period in periods:
                key = (run, (period[1] - run) / HOUR)
                if recipe := self._recipe(run, period):
                    yield key, recipe
                else:
                    summary.leave_out(self._lack(), label(key))

    def _lack(self) -> str:
        if not self.ensemble:
            return f"fewer than {self.lagged_runs} runs of the QPF cover the period (give earlier runs, or --ensemble)"
        early = f" that started {self.delay / HOUR:g} h or more before the QPF" if self.qpf else ""
        return f"no ensemble run{early} has 2 members, or a spread (never summed), for the period"

    def _recipe(self, run: datetime, period: Period) -> Recipe | None:
        if not self.qpf:
            recipe = _from_ensemble(self.ensemble[run], period)
            return recipe if recipe and (recipe.members or recipe.mean) else None
        recipe = self._newest_ensemble(run, period) if self.ensemble else self._lagged(run, period)
        if recipe:
            recipe.qpf = self.qpf[run].terms(period) or []
        return recipe

    def _newest_ensemble(self, run: datetime, period: Period) -> Recipe | None:
        runs = (self.ensemble[start] for start in reversed(self.ensemble) if start <= run - self.delay)
        return next(filter(None, (_from_ensemble(one, period) for one in runs)), None)

    def _lagged(self, run: datetime, period: Period) -> Recipe | None:
        earlier = [terms for start in reversed(self.qpf) if start < run and (terms := self.qpf[start].terms(period))]
        return Recipe(earlier=earlier[: self.lagged_runs - 1]) if len(earlier) >= self.lagged_runs - 1 else None


def _from_ensemble(run: EnsembleRun, period: Period) -> Recipe | None:
    members = {name: terms for name, series in run.members.items() if (terms := series.terms(period))}
    if len(members) >= 2:
        return Recipe(members=members)
    # The spread of a sum depends on covariances that are not published, so only the very period will do.
    if spread := run.spread.fields.get(period):
        return Recipe(mean=run.mean.terms(period) or [], spread=[(1, spread)])
    return None
