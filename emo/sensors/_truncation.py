"""Which `keep` sets go on to the next step: whole fronts, and a part of the last."""

import numpy as np

from emo._types import Floats, Ints
from emo.pareto._sorting import crowding, ranks

TRUNCATIONS = ("crowding", "random")


def kept(losses: Floats, keep: int, truncation: str, rng: np.random.Generator) -> Ints:
    """The rows to keep, front by front."""
    if losses.shape[1] == 1:  # group greedy; among equals the first, as in pivoted QR
        return np.argsort(losses[:, 0], kind="stable")[:keep]
    rank = ranks(losses, keep)
    last = np.sort(rank)[min(keep, len(rank)) - 1]
    earlier, front = np.flatnonzero(rank < last), np.flatnonzero(rank == last)
    count = keep - len(earlier)
    chosen = (
        _spread(losses[front], count)
        if truncation == "crowding"
        else _random(losses[front], count, rng)
    )
    return np.concatenate([earlier[np.argsort(rank[earlier], kind="stable")], front[chosen]])


def _spread(front: Floats, count: int) -> Ints:
    """Drop the most crowded sets a few at a time, since dropping one makes room for its neighbours.

    The best set in each objective goes last.
    """
    left = np.arange(len(front))
    while (excess := len(left) - count) > 0:
        values = front[left]
        distance = np.minimum(crowding(values), values.shape[1] + 1)
        for urgency, best in enumerate(values.argmin(axis=0)[::-1]):
            distance[best] = values.shape[1] + 2 + urgency
        left = np.delete(left, np.argsort(distance, kind="stable")[: excess // 6 + 1])
    return left


def _random(front: Floats, count: int, rng: np.random.Generator) -> Ints:
    """The papers' rule: the front's ends first, and then any."""
    return np.lexsort((rng.random(len(front)), np.isfinite(crowding(front))))[:count]
