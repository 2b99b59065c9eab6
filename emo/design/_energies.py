"""Each criterion as a smooth sum, and how a swap changes it without summing anew.

A swap exchanges the ranks of runs a and b in one factor. `column` is that factor's row of ranks,
before the swap. Everything is measured in ranks.

    criterion     sum                                        a swap costs
    maximin       Σ pairs  (unit / distance²)^16             O(n)
    MaxPro        Σ pairs  1 / Π_j difference_j²             O(n)
    correlation   Σ pairs of factors  (cross product)⁴       O(d)
    minimax       Σ probes  (nearest distance²)^12           O(probes)

Each `*_change` leaves what it computed in `spare`, where the matching `*_commit` finds it.
"""

import numpy as np

from emo._compile import compiled, compiled_sum
from emo._types import Floats

MAXIMIN, MAXPRO, CORRELATION, MINIMAX = range(4)
PAIR_POWER, PROBE_POWER, CROSS_POWER = 16, 12, 4
CANCELLED = 1e-6  # a running sum that has fallen this far has lost its digits


def powers(d: int) -> Floats:
    """With d factors, each criterion is about its sum to the power 1 / this."""
    return np.array([2 * PAIR_POWER, d, CROSS_POWER, 2 * PROBE_POWER], dtype=float)


@compiled_sum
def repulsion(squared: Floats, run: int, unit: float) -> float:
    """The maximin sum of one row of squared distances, whose own entry is infinite."""
    total = 0.0
    for k in range(squared.shape[1]):
        total += (unit / squared[run, k]) ** PAIR_POWER
    return total


@compiled_sum
def maximin_change(
    column: Floats, a: int, b: int, squared: Floats, unit: float, spare: Floats
) -> float:
    """`squared` is the (n, n) matrix of squared distances."""
    rank_a, rank_b = column[a], column[b]
    for k in range(len(column)):
        shift = (rank_b - rank_a) * (rank_b + rank_a - 2 * column[k])
        spare[0, k], spare[1, k] = squared[a, k] + shift, squared[b, k] - shift
    spare[0, b] = spare[1, a] = squared[a, b]
    after = repulsion(spare, 0, unit) + repulsion(spare, 1, unit)
    return after - repulsion(squared, a, unit) - repulsion(squared, b, unit)


@compiled_sum
def maxpro_change(column: Floats, a: int, b: int, terms: Floats, spare: Floats) -> float:
    """`terms` is the (n, n) matrix of the pairs' terms, with 0 on the diagonal."""
    rank_a, rank_b = column[a], column[b]
    for k in range(len(column)):
        ratio = ((rank_a - column[k]) / (rank_b - column[k])) ** 2
        spare[0, k], spare[1, k] = terms[a, k] * ratio, terms[b, k] / ratio
    spare[0, a] = spare[1, b] = 0.0
    spare[0, b] = spare[1, a] = terms[a, b]
    change = 0.0
    for k in range(len(column)):
        change += spare[0, k] + spare[1, k] - terms[a, k] - terms[b, k]
    return change


@compiled
def pairs_commit(a: int, b: int, matrix: Floats, spare: Floats) -> None:
    """For maximin and MaxPro alike."""
    for k in range(len(matrix)):
        matrix[a, k] = matrix[k, a] = spare[0, k]
        matrix[b, k] = matrix[k, b] = spare[1, k]


@compiled
def correlation_change(
    ranks: Floats, factor: int, a: int, b: int, cross: Floats, spare: Floats
) -> float:
    """`cross` is the (d, d) matrix of the centred factors' products, with 0 on the diagonal."""
    change, step = 0.0, ranks[factor, b] - ranks[factor, a]
    for j in range(len(ranks)):
        spare[j] = 0.0 if j == factor else cross[factor, j] + step * (ranks[j, a] - ranks[j, b])
        change += spare[j] ** CROSS_POWER - cross[factor, j] ** CROSS_POWER
    return change


@compiled
def correlation_commit(factor: int, cross: Floats, spare: Floats) -> None:
    """Row and column."""
    for j in range(len(cross)):
        cross[factor, j] = cross[j, factor] = spare[j]


@compiled_sum
def minimax_change(
    column: Floats, a: int, b: int, along: Floats, reach: Floats, nearest: Floats, spare: Floats
) -> float:
    """`reach` (n, c) holds the squared distances to c probes, and `nearest` (2, c) the least two.

    `along` is where the probes lie in this factor.
    """
    rank_a, rank_b = column[a], column[b]
    for i in range(len(along)):
        shift = (rank_b - rank_a) * (rank_b + rank_a - 2 * along[i])
        spare[0, i], spare[1, i] = reach[a, i] + shift, reach[b, i] - shift
    return holes_change(a, b, reach, nearest, spare)


@compiled_sum
def holes_change(a: int, b: int, reach: Floats, nearest: Floats, spare: Floats) -> float:
    """Of the minimax sum, when the first two rows of `spare` are the new reach of a and b."""
    for i in range(reach.shape[1]):  # the nearest of the runs that stay
        spare[2, i] = (
            nearest[0, i] if min(reach[a, i], reach[b, i]) > nearest[0, i] else nearest[1, i]
        )
    for i in range(reach.shape[1]):
        if max(reach[a, i], reach[b, i]) <= nearest[1, i]:  # rare: a and b are the nearest two
            spare[2, i] = np.inf
            for run in range(len(reach)):
                if run != a and run != b:
                    spare[2, i] = min(spare[2, i], reach[run, i])
    change = 0.0
    for i in range(reach.shape[1]):
        least = min(spare[2, i], min(spare[0, i], spare[1, i]))
        change += least**PROBE_POWER - nearest[0, i] ** PROBE_POWER
    return change


@compiled
def minimax_commit(a: int, b: int, reach: Floats, nearest: Floats, spare: Floats) -> None:
    """The two runs' distances, and the nearest two of each probe that they bear on."""
    for i in range(reach.shape[1]):
        closest = min(min(reach[a, i], reach[b, i]), min(spare[0, i], spare[1, i]))
        reach[a, i], reach[b, i] = spare[0, i], spare[1, i]
        if closest <= nearest[1, i]:
            first = second = np.inf
            for run in range(len(reach)):
                first, second = min(first, reach[run, i]), min(second, max(first, reach[run, i]))
            nearest[0, i], nearest[1, i] = first, second


@compiled
def nearest_two(reach: Floats) -> Floats:
    """The least two entries of each column."""
    nearest = np.full((2, reach.shape[1]), np.inf)
    for run in range(len(reach)):
        for i in range(reach.shape[1]):
            nearest[1, i] = min(nearest[1, i], max(nearest[0, i], reach[run, i]))
            nearest[0, i] = min(nearest[0, i], reach[run, i])
    return nearest
