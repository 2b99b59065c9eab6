"""Compiled loops over pairs of points.

Points come as columns, shape (d, n), so that the innermost loop runs along memory. "Pairs" lists
the entries (i, k) with k < i of a symmetric matrix, row by row. Distances are summed from
differences: the faster |a|² + |b|² − 2ab loses the close pairs that a converging search produces.
"""

import numpy as np

from emo._compile import compiled, compiled_sum
from emo._types import Floats


@compiled
def squared_distances(a: Floats, b: Floats) -> Floats:
    """Between the columns of a (d, c) and b (d, n), as (c, n)."""
    (d, c), n = a.shape, b.shape[1]
    q = np.zeros((c, n))
    for i in range(c):
        for j in range(d):
            x = a[j, i]
            for k in range(n):
                q[i, k] += (x - b[j, k]) ** 2
    return q


@compiled
def squared_pair_distances(points: Floats) -> Floats:
    """Between all pairs of columns."""
    d, n = points.shape
    q = np.zeros(n * (n - 1) // 2)
    for i in range(n):
        row = q[i * (i - 1) // 2 :]
        for j in range(d):
            x = points[j, i]
            for k in range(i):
                row[k] += (x - points[j, k]) ** 2
    return q


@compiled
def unpack(pairs: Floats, n: int, diagonal: float) -> Floats:
    """The (n, n) matrix with the pairs in its lower triangle and zeros above."""
    matrix = np.zeros((n, n))
    for i in range(n):
        row = pairs[i * (i - 1) // 2 :]
        for k in range(i):
            matrix[i, k] = row[k]
        matrix[i, i] = diagonal
    return matrix


@compiled_sum
def weighted_squares(points: Floats, decay: Floats, inverse: Floats, a: Floats) -> Floats:
    """Σ over pairs of (inverse_ik − a_i a_k) · decay_ik · (x_ij − x_kj)², for each input j."""
    d, n = points.shape
    sums, weight = np.zeros(d), np.empty(n)
    for i in range(n):
        row = decay[i * (i - 1) // 2 :]
        for k in range(i):
            weight[k] = (inverse[i, k] - a[i] * a[k]) * row[k]
        for j in range(d):
            x, total = points[j, i], 0.0
            for k in range(i):
                total += weight[k] * (x - points[j, k]) ** 2
            sums[j] += total
    return sums
