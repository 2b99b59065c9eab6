"""The partition of the non-dominated region by local upper bounds.

A local upper bound u is a corner of the front's staircase: the region is the union of the orthants
below these corners. For each objective j, u has a defining point z^j with z^j_j = u_j that lies
below u in every other objective (Klamroth, Lacour and Vanderpooten 2015). The boxes

    max over i < j of z^i_j  <=  y_j  <  u_j

are disjoint and fill the region, one for each bound (after Lacour, Klamroth and Fonseca 2017).

A bound is stored as the m row numbers of its defining points. The points are taken in order of the
last objective, so a bound that has been lowered in that objective is final, and only the others,
the open ones, are searched. See `_grid` for the notation.
"""

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Ints
from emo.pareto._grid import RankGrid, corners

_FIRST_CAPACITY = 4096


def upper_bounds(grid: RankGrid, limit: int) -> tuple[Ints, Ints, bool]:
    """The boxes' (k, m) lower and upper indices, and whether these are all the boxes.

    Past `limit` boxes the smallest are left out, which bounds the time and the memory.
    """
    v, m = grid.ranks.shape
    # Rows v and up define the reference point: at the top in one objective, at −∞ in the others.
    points = np.vstack([grid.ranks[np.argsort(grid.ranks[:, -1])], (v + 1) * np.eye(m)])
    points = points.astype(np.int32)
    open_ = v + np.arange(m, dtype=np.int32)[np.newaxis]
    final = open_[:0]
    complete, p = True, 0
    while p < v:
        p, open_, closed = _sweep(points, p, open_)
        final = np.vstack([final, closed])
        if len(open_) + len(final) > limit:
            edges, complete = grid.unit_edges(), False
            open_ = _largest(open_, points, edges, limit // 4)
            final = _largest(final, points, edges, limit - limit // 4)
    return *_boxes(np.vstack([final, open_]), points), complete


def _sweep(points: Ints, first: int, open_: Ints) -> tuple[int, Ints, Ints]:
    """Insert one or more points. Returns the next point, the open bounds and the new final ones."""
    count, m = open_.shape
    room = max(_FIRST_CAPACITY, count * (m + 2))
    bounds, closed = np.empty((2, room, m), dtype=np.int32)
    bounds[:count] = open_
    p, count, filled = _insert_while_room(points, first, bounds, count, closed)
    return p, bounds[:count], closed[:filled]


def _largest(bounds: Ints, points: Ints, edges: Floats, count: int) -> Ints:
    lower, upper = _boxes(bounds, points)
    volumes = np.prod(corners(edges, upper) - corners(edges, lower), axis=1)
    return bounds[np.argsort(-volumes, kind="stable")[:count]]


def _boxes(bounds: Ints, points: Ints) -> tuple[Ints, Ints]:
    m = points.shape[1]
    lower = np.zeros_like(bounds)
    for i in range(m - 1):
        np.maximum(lower[:, i + 1 :], points[bounds[:, i], i + 1 :], out=lower[:, i + 1 :])
    return lower, points[bounds, np.arange(m)]


@compiled
def _insert_while_room(
    points: Ints, p: int, bounds: Ints, count: int, closed: Ints
) -> tuple[int, int, int]:
    room, m = bounds.shape
    v = len(points) - m
    filled = 0
    while p < v and count * m <= room and filled + count <= room:
        # Backwards, so that the bounds appended or moved on the way are not visited again.
        for b in range(count - 1, -1, -1):
            if _cuts(points, p, bounds, b):
                for j in range(m - 1):
                    if _keeps_defining_points(points, p, bounds, b, j):
                        _copy(bounds, b, bounds, count)
                        bounds[count, j] = p
                        count += 1
                _copy(bounds, b, closed, filled)
                closed[filled, m - 1] = p
                filled += 1
                count -= 1
                _copy(bounds, count, bounds, b)
        p += 1
    return p, count, filled


@compiled
def _cuts(points: Ints, p: int, bounds: Ints, b: int) -> bool:
    """Whether point p lies below the open bound b in every objective."""
    below = True
    for j in range(points.shape[1] - 1):
        below &= points[p, j] < points[bounds[b, j], j]
    return below


@compiled
def _keeps_defining_points(points: Ints, p: int, bounds: Ints, b: int, j: int) -> bool:
    """Whether bound b, lowered to point p in objective j, is still a corner."""
    keeps = True
    for i in range(points.shape[1]):
        keeps &= i == j or points[bounds[b, i], j] < points[p, j]
    return keeps


@compiled
def _copy(source: Ints, row: int, target: Ints, target_row: int) -> None:
    for j in range(source.shape[1]):
        target[target_row, j] = source[row, j]
