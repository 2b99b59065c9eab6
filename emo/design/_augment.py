"""New points in the gaps that existing ones leave."""

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import as_count, as_generator
from emo._types import Floats
from emo.design._covering import columns, nearest_squared
from emo.design._levels import MAX_RUNS
from emo.design._scores import in_unit_cube

_LEAST_CANDIDATES, _CANDIDATES_FOR_POINT = 8_192, 16
_EXCHANGE_ENTRIES, _EXCHANGE_PASSES = 4_000_000, 6


def augment(X: ArrayLike, n: int, bounds: ArrayLike | None = None, seed: int | None = 0) -> Floats:
    """`n` new points, as far as can be from the rows of X and from each other.

    X and the result lie within `bounds`, of shape (d, 2), or else in the unit cube. The result is
    not a Latin hypercube.

    Examples
    --------
    >>> augment([[0.0], [4.0], [10.0]], 1, bounds=[(0, 10)]).round(1)
    array([[7.]])
    """
    from scipy.stats import qmc

    existing, box = in_unit_cube(X, bounds)
    n = as_count("n", n, 0, MAX_RUNS)
    count = candidate_count(n + len(existing))
    pool = qmc.Sobol(len(box), rng=as_generator(seed)).random_base2((count - 1).bit_length())
    return box[:, 0] + np.ptp(box, axis=1) * farthest(pool, existing, n)


def candidate_count(points: int) -> int:
    """How many candidates to choose from, for a design that ends with so many points."""
    return min(
        max(_LEAST_CANDIDATES, _CANDIDATES_FOR_POINT * points), _CANDIDATES_FOR_POINT * MAX_RUNS
    )


def farthest(pool: Floats, existing: Floats, n: int) -> Floats:
    """Up to n rows of the pool, none equal to another or to an existing point.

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
    return pool[chosen]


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
