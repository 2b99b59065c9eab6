"""Telling new points from repeats."""

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Ints, Mask


def far_from_all(points: Floats, seen: Floats) -> Mask:
    """Which points lie at least 1 from each seen one, in some column.

    A close pair is also close along an oblique line, so sorting along that leaves few to compare.
    """
    line = np.sqrt(np.arange(2, 2 + points.shape[1]))
    along, positions = points @ line, seen @ line
    order = positions.argsort()
    first, last = positions[order].searchsorted([along - line.sum(), along + line.sum()])
    return _far_from(np.ascontiguousarray(points), np.ascontiguousarray(seen[order]), first, last)


@compiled
def _far_from(points: Floats, seen: Floats, first: Ints, last: Ints) -> Mask:
    c, d = points.shape
    far = np.empty(c, dtype=np.bool_)
    for i in range(c):
        j = 0
        for k in range(first[i], last[i]):
            j = 0
            while j < d and abs(points[i, j] - seen[k, j]) < 1:
                j += 1
            if j == d:
                break
        far[i] = j < d
    return far
