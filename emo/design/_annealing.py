"""Simulated annealing of a Latin hypercube on the criterion of Morris and Mitchell (1995).

    φ_p = (Σ over pairs of distance^−p)^(1/p)

A move swaps two runs' levels in one factor, so it changes only those two runs' distances to the
others, and is judged in O(n). Swapping levels that lie near each other changes the design little,
and such a move is accepted far more often than an arbitrary swap.

    levels    (d, n)  each row a permutation of 0 .. n − 1
    holder    (d, n)  the run that holds each level of each factor
    squared   (n, n)  squared distances, whole numbers and so exact; infinite on the diagonal
"""

import numpy as np
from scipy.spatial.distance import cdist

from emo._compile import compiled, compiled_sum
from emo._types import Floats, Ints

POWER = 32  # p
_STAGES = 60
_HOT, _COLD = 3.0, 0.03  # temperatures, in units of one run's share of the sum
_REACH = 0.1  # how far apart swapped levels may lie, as a share of n


def anneal(levels: Floats, swaps: int, rng: np.random.Generator) -> Floats:
    """The design with the largest smallest distance that cooling from `levels` passes through."""
    d, n = levels.shape
    levels, holder = levels.copy(), np.argsort(levels, axis=1)
    squared = cdist(levels.T, levels.T, "sqeuclidean")
    np.fill_diagonal(squared, np.inf)
    best, best_separation = levels.copy(), squared.min()
    count = swaps // _STAGES + 1
    for temperature in np.geomspace(_HOT, _COLD, _STAGES) / n:
        gap = rng.integers(1, max(2, int(_REACH * n)), count, endpoint=True)
        moves = np.column_stack([rng.integers(d, size=count), rng.integers(n - gap), gap])
        # Metropolis on log Σ: a move may raise the sum by the factor exp(T · Exp(1)).
        allowances = np.expm1(temperature * rng.standard_exponential(count))
        try_swaps(levels, holder, squared, squared.min(), moves, allowances)
        if squared.min() >= best_separation:
            best, best_separation = levels.copy(), squared.min()
    return best


@compiled
def try_swaps(
    levels: Floats, holder: Ints, squared: Floats, unit: float, moves: Ints, allowances: Floats
) -> float:
    """Make each move (factor, level, gap) that raises Σ by at most its allowed share. Returns Σ.

    Σ is the sum over pairs of (unit / squared)^(p/2); a `unit` near the smallest keeps it in range.
    """
    n = len(squared)
    total = 0.0
    for run in range(n):
        total += 0.5 * _energy(squared[run], unit)
    new_a, new_b = np.empty(n), np.empty(n)
    for move in range(len(moves)):
        factor, level, gap = moves[move, 0], moves[move, 1], moves[move, 2]
        a, b = holder[factor, level], holder[factor, level + gap]
        _distances_after_swap(levels[factor], squared, a, b, new_a, new_b)
        before = _energy(squared[a], unit) + _energy(squared[b], unit)
        change = _energy(new_a, unit) + _energy(new_b, unit) - before
        if change <= allowances[move] * total:
            total += change
            levels[factor, a], levels[factor, b] = level + gap, level
            holder[factor, level], holder[factor, level + gap] = b, a
            for run in range(n):
                squared[a, run] = squared[run, a] = new_a[run]
                squared[b, run] = squared[run, b] = new_b[run]
    return total


@compiled
def _distances_after_swap(
    column: Floats, squared: Floats, a: int, b: int, new_a: Floats, new_b: Floats
) -> None:
    level_a, level_b = column[a], column[b]
    for run in range(len(column)):
        shift = (level_b - column[run]) ** 2 - (level_a - column[run]) ** 2
        new_a[run] = squared[a, run] + shift
        new_b[run] = squared[b, run] - shift
    new_a[b] = new_b[a] = squared[a, b]


@compiled_sum
def _energy(squared: Floats, unit: float) -> float:
    total = 0.0
    for run in range(len(squared)):
        total += (unit / squared[run]) ** (POWER // 2)
    return total
