"""A bounded record of past forecasts and observations, from which the Schaake shuffle takes its dates.

A *date* here is a past start, with its observations at every lead. Amounts are held as *codes*: whole numbers that grow
with the square root of the amount. They take little room in a model, and their sums are exact in any order, so the
choice of dates cannot depend on how the data is chunked.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from qpfexplore.cases.layout import point_count, standard_order
from qpfexplore.cases.tiles import Block, Tile, blocks
from qpfexplore.jobs import checkpoint
from qpfexplore.parallel import map_in_order

CODES_PER_ROOT_MM = 20
MISSING = -1
MOST_OBSERVATIONS = 8_000_000
"""The record holds about this many at most, over all its leads, points and dates."""
COMPARED_POINTS = 100
"""Forecasts are compared at this many points, which are the first of those that are kept."""
STARTS_AT_A_TIME = 256


def encode(amounts: np.ndarray) -> np.ndarray:
    """Turn amounts in mm into codes. Neighbouring codes are 0.1 mm apart at 1 mm, and 1 mm apart at 100 mm."""
    codes = np.rint(CODES_PER_ROOT_MM * np.sqrt(np.maximum(amounts, 0), dtype=float))
    return np.where(np.isfinite(codes), np.minimum(codes, np.iinfo(np.int16).max), MISSING).astype(np.int16)


def points_to_keep(cases: xr.Dataset, date_count: int) -> np.ndarray:
    """Return all the points, or as many as there is room for, in a seeded order that does not depend on the file's."""
    room = max(COMPARED_POINTS, MOST_OBSERVATIONS // (date_count * cases.sizes["lead"]))
    return standard_order(cases)[np.random.default_rng(0).permutation(point_count(cases))[:room]]


class Sample(NamedTuple):
    """The codes of a tile's wanted points, over (point, date)."""

    points: np.ndarray
    qpf: np.ndarray
    obs: np.ndarray


def sample_tile(wanted_points: np.ndarray, rows: np.ndarray, tile: Tile) -> Sample:
    """Encode some starts of those points of a tile that are among the ascending ``wanted_points``."""
    nearest = np.searchsorted(wanted_points, tile.points).clip(max=wanted_points.size - 1)
    is_wanted = wanted_points[nearest] == tile.points
    index = np.ix_(is_wanted, rows)
    return Sample(tile.points[is_wanted], encode(tile.qpf[index]), encode(tile.obs[index]))


def join_samples(samples: Iterable[Sample], points: np.ndarray) -> Sample:
    """Join the samples of all the tiles of a lead, with their points in this order."""
    found_points, qpf, obs = (np.concatenate(parts) for parts in zip(*samples, strict=True))
    ascending = np.argsort(found_points)
    order = ascending[np.searchsorted(found_points, points, sorter=ascending)]
    return Sample(points, qpf[order], obs[order])


def _sample_block(wanted_points: np.ndarray, block: Block) -> Sample:
    without_spread = replace(block, fields=block.fields | {"spread": block.fields["qpf"]})  # so it is not read
    return sample_tile(wanted_points, np.arange(block.starts.size), without_spread.read())


def read_samples(cases: xr.Dataset, points: np.ndarray) -> list[Sample]:
    """Read some points at every start, a block at a time, and return a sample for each lead."""
    is_wanted = np.zeros(point_count(cases), bool)
    is_wanted[points] = True
    sample_block = partial(_sample_block, np.flatnonzero(is_wanted))
    samples = []
    for lead_index in range(cases.sizes["lead"]):
        lead_blocks = blocks(cases, lead_index, wanted=is_wanted)
        samples.append(join_samples(map_in_order(sample_block, lead_blocks), points))
    return samples


@dataclass(frozen=True)
class PastWeather:
    """What was forecast and observed from some past starts, as codes."""

    starts: np.ndarray
    points: np.ndarray
    """The flat index of each point that is kept."""
    qpf: np.ndarray
    """Over (lead, compared point, date)."""
    obs: np.ndarray
    """Over (lead, kept point, date)."""

    @classmethod
    def of(cls, starts: np.ndarray, samples_by_lead: Sequence[Sample]) -> PastWeather:
        qpf = np.stack([sample.qpf[:COMPARED_POINTS] for sample in samples_by_lead])
        return cls(starts, samples_by_lead[0].points, qpf, np.stack([sample.obs for sample in samples_by_lead]))

    def choose_dates(self, qpf: np.ndarray, known_counts: np.ndarray, count: int) -> np.ndarray:
        """Return the dates whose forecasts were most like each new one, over (start, member).

        ``qpf`` holds the new codes over (lead, compared point, start), and each start may use only its first
        ``known_counts`` dates. If those are too few they are used again in turn, and if there are none it gets MISSING.
        """
        has_observations = (self.obs != MISSING).any(axis=(0, 1))
        chosen = np.full((known_counts.size, count), MISSING, np.int32)
        for first in range(0, known_counts.size, STARTS_AT_A_TIME):
            checkpoint()
            batch = slice(first, first + STARTS_AT_A_TIME)
            if not known_counts[batch].any():
                continue
            for start, distances in enumerate(self._distances_to(qpf[..., batch]), first):
                latest_first = np.flatnonzero(has_observations[: known_counts[start]])[::-1]
                if latest_first.size:
                    chosen[start] = np.resize(latest_first[np.argsort(distances[latest_first], kind="stable")], count)
        return chosen

    def _distances_to(self, qpf: np.ndarray) -> np.ndarray:
        """Return how unlike each date's forecast is to each new one, over (start, date).

        It is their mean squared difference at the places that the date has observed, divided by the number of those
        places, so that a date with many gaps is chosen late.
        """
        is_new_known = (qpf != MISSING).reshape(-1, qpf.shape[-1]).T.astype(float)
        new = qpf.reshape(-1, qpf.shape[-1]).T * is_new_known
        is_paired = (self.qpf != MISSING) & (self.obs[:, :COMPARED_POINTS] != MISSING)
        is_past_known = is_paired.reshape(-1, self.starts.size).astype(float)
        past = self.qpf.reshape(-1, self.starts.size) * is_past_known
        squares = new**2 @ is_past_known - 2 * new @ past + is_new_known @ past**2
        shared_count = is_new_known @ is_past_known
        # One code is added to each square, so that gaps also count between forecasts that are the same.
        distances = (squares + shared_count) / np.maximum(shared_count, 1) ** 2
        return np.where(shared_count > 0, distances, np.inf)
