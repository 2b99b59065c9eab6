"""Discarding candidate sets before they are sorted, without changing the result.

A step scores a million sets and keeps twenty. A set that `keep` others dominate cannot be among
them, because the fronts before its own already hold enough. So take any `keep` known sets, and
their worst value in each objective: whatever lies beyond that corner can go.
"""

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Ints, Mask
from emo.pareto._dominance import non_dominated

_MOST_CORNERS = 24


def corners(losses: Floats, keep: int) -> Floats:
    """Corners spread along the front of these losses, each behind `keep` of the rows."""
    if len(losses) < keep:
        return losses[:0]
    front = losses[non_dominated(losses)]
    front = front[np.argsort(front[:, -1])]
    anchors = front[np.unique(np.linspace(0, len(front) - 1, _MOST_CORNERS).astype(int))]
    spread = np.ptp(np.vstack([front, np.median(losses, axis=0)]), axis=0)
    scaled = np.ascontiguousarray((losses / np.where(spread > 0, spread, 1.0)).T)
    found = []
    for anchor in anchors / np.where(spread > 0, spread, 1.0):
        behind = (scaled - anchor[:, np.newaxis]).max(axis=0)
        found.append(losses[np.argpartition(behind, keep - 1)[:keep]].max(axis=0))
    return np.array(found)


@compiled
def survivors(losses: Floats, columns: Ints, open_: Mask, corners: Floats) -> Ints:
    """The open rows that no corner dominates, in the given columns."""
    kept, count, last = np.empty(len(losses), dtype=np.int64), 0, 0
    for i in range(len(losses)):
        alive = open_[i]
        for _ in range(len(corners) if alive else 0):
            no_better, worse = True, False
            for j in range(len(columns)):
                no_better &= losses[i, columns[j]] >= corners[last, j]
                worse |= losses[i, columns[j]] > corners[last, j]
            if no_better and worse:
                alive = False
                break
            last = last + 1 if last + 1 < len(corners) else 0  # the next row starts where this ends
        kept[count] = i
        count += alive
    return kept[:count]
