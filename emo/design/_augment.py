"""New points in the gaps that existing ones leave."""

import numpy as np

from emo._types import Floats, Ints
from emo.design._covering import columns, nearest_squared
from emo.design._hypercube import MAX_RUNS

_LEAST_CANDIDATES, _CANDIDATES_FOR_POINT = 8_192, 16
_EXCHANGE_ENTRIES, _EXCHANGE_PASSES = 4_000_000, 6


def candidate_count(points: int) -> int:
    """How many candidates to choose from, for a design that ends with so many points."""
    wanted = max(_LEAST_CANDIDATES, _CANDIDATES_FOR_POINT * points)
    return min(wanted, _CANDIDATES_FOR_POINT * MAX_RUNS)


def farthest_points(pool: Floats, existing: Floats, n: int) -> Ints:
    """Up to n of the pool's rows, by number, none equal to another or to an existing point.

    Each is first taken farthest from all before it. That leaves the early ones badly placed among
    the later, so each then moves to the best place that the others leave.
    """
    pool_columns = columns(pool)
    to_existing = nearest_squared(pool_columns, existing)
    nearest = to_existing.copy()
    chosen: list[int] = []
    while len(chosen) < n and nearest.max(initial=0.0) > 1e-24:
        chosen.append(int(nearest.argmax()))
        np.minimum(nearest, nearest_squared(pool_columns, pool[chosen[-1:]]), out=nearest)
    if 0 < len(chosen) * len(pool) <= _EXCHANGE_ENTRIES:
        _exchange(chosen, pool, to_existing)
    return np.array(chosen, dtype=int)


def _exchange(chosen: list[int], pool: Floats, to_existing: Floats) -> None:
    pool_columns = columns(pool)
    squared = np.array([nearest_squared(pool_columns, pool[[row]]) for row in chosen])
    for _ in range(_EXCHANGE_PASSES):
        # For each point, the nearest of those after it. Those before it are added on the way.
        later = np.minimum.accumulate(np.vstack([squared[1:], to_existing])[::-1])[::-1]
        earlier = to_existing
        for i in range(len(chosen)):
            chosen[i] = int(np.minimum(earlier, later[i]).argmax())
            squared[i] = nearest_squared(pool_columns, pool[chosen[i : i + 1]])
            earlier = np.minimum(earlier, squared[i])
