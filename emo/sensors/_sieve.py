"""Discarding candidate sets before they are sorted, without changing the result.

A step scores a million sets and keeps twenty. A set that `keep` others dominate cannot be among
them, because the fronts before its own already hold enough. So take any `keep` known sets, and
their worst value in each objective: whatever lies beyond that corner can go.
"""

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Ints, Mask
from emo.pareto._dominance import non_dominated

_MOST_CORNERS = 16


def corners(losses: Floats, keep: int) -> Floats:
    """Corners spread along the front of these (n, m) losses, each behind `keep` of the rows."""
    if len(losses) < keep:
        return losses[:0]
    front = losses[non_dominated(losses)]
    front = front[np.argsort(front[:, -1])]
    anchors = front[:: len(front) // _MOST_CORNERS + 1]
    spread = np.ptp(np.vstack([front, losses.mean(axis=0)]), axis=0)
    behind = np.full((len(anchors), len(losses)), -np.inf)
    for column, start, unit in zip(
        losses.T, anchors.T, np.where(spread > 0, spread, 1.0), strict=True
    ):
        np.maximum(behind, np.add.outer(-start / unit, column / unit), out=behind)
    worst = losses[np.argpartition(behind, keep - 1)[:, :keep]].max(axis=1)
    worst[:, 0] = np.nextafter(worst[:, 0], np.inf)  # so that to equal a corner is to be dominated
    return worst


@compiled
def survivors(losses: Floats, objectives: Ints, open_: Mask, corners: Floats) -> Ints:
    """The open columns of the losses that beat each corner in one of these rows."""
    c = len(open_)
    alive, ahead = open_.copy(), np.empty(c, dtype=np.bool_)
    for corner in corners:
        ahead[:] = False
        for j, row in enumerate(objectives):
            values, limit = losses[row], corner[j]
            for i in range(c):
                ahead[i] |= values[i] < limit
        for i in range(c):
            alive[i] &= ahead[i]
    return np.flatnonzero(alive)
