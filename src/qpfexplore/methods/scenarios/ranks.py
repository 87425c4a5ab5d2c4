"""Deal each case's quantiles to its members in the order of a template, and break ties alike at nearby places."""

import math

import numpy as np

from qpfexplore.compiled import kernel

RANDOM_FIELD_KM = 300.0
"""The scale of the random fields. At this distance their correlation is about 0.6."""
WAVE_COUNT = 24


@kernel
def deal_quantiles(quantiles: np.ndarray, template: np.ndarray, tie_break: np.ndarray) -> None:
    """Reorder ascending ``quantiles`` in place, so that they rank as the ``template`` does.

    All three are over (point, start, member). Equal values of the template go in the order of ``tie_break``. A member
    that the template lacks takes the rank that it has in ``tie_break``, and the others share the ranks that are left.
    """
    point_count, start_count, member_count = quantiles.shape
    for point in range(point_count):
        for start in range(start_count):
            members = quantiles[point, start]
            if not members[0] < members[-1]:  # there is no forecast, or every order is the same
                continue
            member_at_rank = np.argsort(tie_break[point, start], kind="mergesort")
            values = template[point, start][member_at_rank]
            known_ranks = np.flatnonzero(np.isfinite(values))
            by_template = np.argsort(values[known_ranks], kind="mergesort")  # a stable sort keeps the order of ties
            member_at_rank[known_ranks] = member_at_rank[known_ranks[by_template]]
            ascending = members.copy()
            for rank in range(member_count):
                members[member_at_rank[rank]] = ascending[rank]


def random_fields(xyz: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Return the values of some smooth random fields at these Cartesian positions, over (point, field).

    Each field is a sum of waves, so a point's value depends on its position alone, and not on which other points are
    in its tile. Points with no position all get the same values.
    """
    rng = np.random.default_rng(seed)
    wave_vectors = rng.normal(size=(WAVE_COUNT, 3)) / RANDOM_FIELD_KM
    return _sum_waves(np.nan_to_num(xyz), wave_vectors, rng.normal(size=(WAVE_COUNT, 2, count)))


@kernel
def _sum_waves(xyz: np.ndarray, wave_vectors: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """Add up waves whose ``amplitudes`` are over (wave, cosine and sine, field), always in the same order."""
    fields = np.zeros((len(xyz), amplitudes.shape[2]))
    for point in range(len(xyz)):
        for wave in range(len(wave_vectors)):
            phase = 0.0
            for axis in range(3):
                phase += xyz[point, axis] * wave_vectors[wave, axis]
            cosine = math.cos(phase)
            sine = math.sin(phase)
            for field in range(fields.shape[1]):
                fields[point, field] += cosine * amplitudes[wave, 0, field] + sine * amplitudes[wave, 1, field]
    return fields


def fields_of_members(starts: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Draw which random field each member gets, over (start, member). A start's draw depends on its time alone."""
    seconds = starts.astype("datetime64[s]").view(np.uint64)
    return np.array([np.random.default_rng([seed, second]).permutation(count) for second in seconds.tolist()], np.int16)
