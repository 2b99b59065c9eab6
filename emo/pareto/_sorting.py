"""Sorting points into fronts, and ordering those of one front by how crowded they lie."""

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Ints, Mask


def ranks(points: Floats, keep: int | None = None) -> Ints:
    """0 for the non-dominated rows, 1 for those of the rest, and so on.

    With `keep`, sorting stops once that many rows are ranked, and all others share the next rank.
    This is ENS-SS (Zhang and others 2015), taking one front at a time.
    """
    rank = np.empty(len(points), dtype=np.int64)
    left = np.argsort(points[:, 0])
    if (points[left[1:], 0] == points[left[:-1], 0]).any():  # only ties need the slower sort
        left = np.lexsort(points.T[::-1])
    wanted, front = len(points) if keep is None else min(keep, len(points)), 0
    while len(points) - len(left) < wanted:
        first = _first_front(np.ascontiguousarray(points[left], dtype=float))
        rank[left[first]] = front
        left, front = left[~first], front + 1
    rank[left] = front
    return rank


def crowding(front: Floats) -> Floats:
    """Deb's crowding distance: the sides of the box between each point's neighbours, summed.

    The ends get infinity. An objective that is flat across the front adds 0 to every point.
    """
    distance = np.zeros(len(front))
    for values in front.T:
        order = np.argsort(values, kind="stable")
        finite = values[np.isfinite(values)]
        if len(finite) > 0 and (span := np.ptp(finite)) > 0:
            ordered = values[order].clip(finite.min(), finite.max())
            distance[order[1:-1]] += (ordered[2:] - ordered[:-2]) / span
            distance[order[[0, -1]]] = np.inf
    return distance


def best_first(points: Floats, keep: int | None = None) -> tuple[Ints, Ints]:
    """The rows by rank and then by falling crowding distance (NSGA-II), and each row's rank."""
    rank, distance = ranks(points, keep), np.zeros(len(points))
    for front in range(rank.max(initial=-1) + 1):
        distance[rank == front] = crowding(points[rank == front])
    return np.lexsort((-distance, rank)), rank


@compiled
def _first_front(points: Floats) -> Mask:
    """For rows in lexicographic order, where none can dominate an earlier one."""
    n, m = points.shape
    members, count = np.empty(n, dtype=np.int64), 0
    first = np.zeros(n, dtype=np.bool_)
    for i in range(n):
        dominated = False
        for k in range(count - 1, -1, -1):  # the latest member is the likeliest to dominate
            no_worse, better = True, False
            for j in range(m):
                no_worse &= points[members[k], j] <= points[i, j]
                better |= points[members[k], j] < points[i, j]
            if no_worse and better:
                dominated = True
                break
        if not dominated:
            first[i], members[count] = True, i
            count += 1
    return first
