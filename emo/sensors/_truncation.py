"""Which `keep` sets go on to the next step: whole fronts, and a part of the last."""

import numpy as np

from emo._types import Floats, Ints
from emo.pareto import crowding, ranks

TRUNCATIONS = ("spread", "random")


def truncate(losses: Floats, keep: int, truncation: str, rng: np.random.Generator) -> Ints:
    """The rows to keep, front by front."""
    if losses.shape[1] == 1:  # group greedy; among equals the first, as in pivoted QR
        return np.argsort(losses[:, 0], kind="stable")[:keep]
    rank = ranks(losses, keep)
    last = np.sort(rank)[min(keep, len(rank)) - 1]
    earlier, front = np.flatnonzero(rank < last), np.flatnonzero(rank == last)
    count = keep - len(earlier)
    if truncation == "spread":
        chosen = _spread(losses[front], count)
    else:  # the papers' rule: the front's ends first, and then any
        chosen = np.lexsort((rng.random(len(front)), np.isfinite(crowding(losses[front]))))[:count]
    return np.concatenate([earlier[np.argsort(rank[earlier], kind="stable")], front[chosen]])


def _spread(front: Floats, count: int) -> Ints:
    """Drop the sets that add least a few at a time, since each makes room for its neighbours.

    With two objectives that is by hypervolume, and with more by crowding distance. The best set in
    each objective goes last.
    """
    left = np.arange(len(front))
    while (excess := len(left) - count) > 0:
        values = front[left]
        urgency = np.zeros(len(left))
        urgency[values.argmin(axis=0)[::-1]] = np.arange(1, values.shape[1] + 1)
        worth = _hypervolume_contributions(values) if values.shape[1] == 2 else crowding(values)
        left = np.delete(left, np.lexsort((worth, urgency))[: excess // 4 + 1])
    return left


def _hypervolume_contributions(front: Floats) -> Floats:
    """The hypervolume that each point of a front in two objectives alone dominates."""
    order, area = np.argsort(front[:, 0], kind="stable"), np.full(len(front), np.inf)
    steps = np.diff(front[order], axis=0)
    area[order[1:-1]] = steps[1:, 0] * -steps[:-1, 1]
    return area
