"""Work through the forecasts one at a time, and put into the store those that it lacks."""

from collections import Counter

import numpy as np

from qpfexplore.messages import InputError, Progress
from qpfexplore.sources.common.summary import Summary
from qpfexplore.sources.pair.observations import Observations
from qpfexplore.sources.pair.recipes import NO_OBSERVATIONS, UNUSABLE, Key, Recipe, label, period_of, terms_digest
from qpfexplore.sources.pair.series import Terms
from qpfexplore.sources.pair.totals import Totals
from qpfexplore.sources.store.growing import Store
from qpfexplore.sources.understand.field import HOUR, digest_of


def fill(
    store: Store,
    recipes: dict[Key, Recipe],
    obs: Observations | None,
    keep_members: bool,
    summary: Summary,
    progress: Progress,
    *,
    must_pair: bool = True,
) -> None:
    length = summary.accumulation_hours * HOUR
    stored, observed, written = set(store.keys("forecast")), set(store.keys("obs")), []
    keys = sorted(stored | set(recipes))
    obs_terms = {key: obs.terms(key[0], period_of(key, length)) for key in keys} if obs else {}
    lacking = [
        recipes[key]
        for key in sorted(recipes)
        if store.lacks("forecast", key, forecast_digest(recipes[key], keep_members))
    ]
    unobserved = [terms for key, terms in obs_terms.items() if terms and store.lacks("obs", key, terms_digest(terms))]
    # Apart, so that the members do not push out an analysis that several leads share.
    forecasts = Totals(store.target, summary, (terms for recipe in lacking for terms in recipe.all_terms()))
    analyses = Totals(store.target, summary, unobserved)
    has_pairs = not must_pair
    for done, key in enumerate(keys):
        progress(done, len(keys))
        is_new = key in recipes and _add_forecast(store, key, recipes[key], forecasts, keep_members, summary)
        if not is_new and key not in stored:
            continue
        if terms := obs_terms.get(key):
            is_new |= _add_obs(store, key, terms, analyses)
            has_pairs |= store.holds("obs", key, terms_digest(terms))
        elif obs and key in recipes and key not in observed:
            summary.leave_out(NO_OBSERVATIONS, label(key))
        written += [key] if is_new else []
        store.commit_if_large()
    if obs and not has_pairs and (written or stored):
        ends = [period_of(key, length)[1] for key in keys]
        raise obs.nothing_paired(min(ends), max(ends))
    store.commit()
    if store.cases is None:
        raise InputError(". ".join(["nothing could be paired", *(summary.reasons()[:3] or ["Check --leads"])]))
    _count(store, written, recipes, summary)


def forecast_digest(recipe: Recipe, keep_members: bool) -> str:
    return digest_of(recipe.digest(), keep_members)


def _add_forecast(store: Store, key: Key, recipe: Recipe, totals: Totals, keep_members: bool, summary: Summary) -> bool:
    digest = forecast_digest(recipe, keep_members)
    if store.holds("forecast", key, digest):
        return False
    if store.resume("forecast", key, digest):
        return True
    if (forecast := totals.forecast(recipe)) is None:
        summary.leave_out(UNUSABLE, label(key))
        return False
    variables, members = forecast
    layers = {(name, ""): values for name, values in variables.items()}
    layers |= {("members", name): values for name, values in members.items() if keep_members}
    store.stage("forecast", key, digest, layers)
    return True


def _add_obs(store: Store, key: Key, terms: Terms, totals: Totals) -> bool:
    digest = terms_digest(terms)
    if store.holds("obs", key, digest):
        return False
    if store.resume("obs", key, digest):
        return True
    if (total := totals.total(terms)) is None or np.isnan(total).all():
        return False
    store.stage("obs", key, digest, {("obs", ""): total})
    return True


def _count(store: Store, written: list[Key], recipes: dict[Key, Recipe], summary: Summary) -> None:
    summary.written = len(written)
    summary.forecasts, summary.observed = len(store.keys("forecast")), len(store.keys("obs"))
    sizes = Counter(recipe.member_count for recipe in recipes.values() if recipe.members)
    if len(sizes) > 1:
        short = sizes.total() - sizes[max(sizes)]
        summary.note(f"{short} of the forecasts have fewer than {max(sizes)} members, down to {min(sizes)}")
    if (cases := store.cases) is None or "obs" not in cases or not written:
        return
    # Chunk by chunk, since a whole store need not fit in memory.
    amounts = cases[["qpf", "spread", "obs"]].sel(time=sorted({run for run, _ in written}))
    amounts = amounts.chunk({"time": 32, "lead": 1, store.target.dims[0]: "auto"})
    paired = amounts.to_dataarray().notnull().all("variable").sum(store.target.dims).to_series()
    summary.paired_cells = int(np.sum(paired.loc[written].to_numpy()))
