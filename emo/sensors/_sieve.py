"""Discarding candidate sets before they are sorted, without changing the result.

A step scores a million sets and keeps twenty. A set that `keep` others dominate cannot be among
them, because the fronts before its own already hold enough. So take any `keep` known sets, and
their worst value in each objective: whatever lies beyond that corner can go.
"""

import heapq
from typing import NamedTuple

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Ints, Mask
from emo.pareto import non_dominated

_MOST_CORNERS = 24
_REGROWTH = 6  # of the pool, after which the corners are renewed


class CandidateSets(NamedTuple):
    """Candidate sets, each a parent with one more site."""

    parent: Ints
    site: Ints
    rank: Ints  # of the set's matrix
    losses: Floats

    def take(self, rows: Ints) -> "CandidateSets":
        """The chosen sets."""
        return CandidateSets._make(column.take(rows, axis=0) for column in self)


class Sieve:
    """Collects one step's candidates, and tightens its corners as better ones come in.

    Losses arrive with a column for each candidate; `objectives` are the rows that count.
    """

    def __init__(self, keep: int, parent_keys: Ints, site_keys: Ints, objectives: Ints) -> None:
        self._keep, self._objectives = keep, objectives
        self._parent_keys, self._site_keys = parent_keys, site_keys
        self._parts: list[CandidateSets] = []
        self._room = 4 * keep  # until the corners are renewed
        self._corners, self._rank = np.zeros((0, len(objectives))), 0

    def passing(self, losses: Floats, open_: Mask, rank: int) -> Ints:
        """The open candidates that may yet be kept. `rank` is the highest of their matrices."""
        known = self._corners if rank <= self._rank else self._corners[:0]
        return _survivors(losses, self._objectives, open_, known)

    def add(self, parent: int, sites: Ints, ranks: Ints, losses: Floats) -> None:
        """Take in candidates with their exact losses."""
        parents = np.full(len(sites), parent)
        self._parts.append(CandidateSets(parents, sites, ranks, losses[self._objectives].T))
        self._room -= len(sites)
        if self._room <= 0:
            pool = self.pool()
            self._corners, self._rank = corners(pool.losses, self._keep), int(pool.rank[0])
            n, m = pool.losses.shape
            every = np.ones(n, dtype=bool)
            left = _survivors(pool.losses.T.copy(), np.arange(m), every, self._corners)
            self._parts, self._room = [pool.take(left)], _REGROWTH * (len(left) + self._keep)

    def pool(self) -> CandidateSets:
        """Each set once. One that wastes a sensor is dropped as long as some other does not."""
        pool = CandidateSets._make(map(np.concatenate, zip(*self._parts, strict=True)))
        keys = self._parent_keys[pool.parent] ^ self._site_keys[pool.site]
        first = np.unique(keys, return_index=True)[1]
        return pool.take(np.sort(first[pool.rank[first] == pool.rank[first].max()]))


def corners(losses: Floats, keep: int) -> Floats:
    """Corners spread along the front of these (n, m) losses, each behind `keep` of the rows."""
    if len(losses) < keep:
        return losses[:0]
    front = losses[non_dominated(losses)]
    front = front[np.argsort(front[:, -1])]
    anchors = front[:: len(front) // _MOST_CORNERS + 1]
    spread = np.ptp(np.vstack([front, losses.mean(axis=0)]), axis=0)
    worst = _worst_of_nearest(losses, anchors, 1 / np.where(spread > 0, spread, 1.0), keep)
    worst[:, 0] = np.nextafter(worst[:, 0], np.inf)  # so that to equal a corner is to be dominated
    return worst


@compiled
def _worst_of_nearest(losses: Floats, anchors: Floats, scale: Floats, keep: int) -> Floats:
    """For each anchor, the worst values among the `keep` rows that lie least far behind it."""
    n, m = losses.shape
    worst = np.full(anchors.shape, -np.inf)
    for a in range(len(anchors)):
        nearest = [(-np.inf, 0)] * keep  # a heap, with the farthest on top
        for i in range(n):
            behind = -np.inf
            for j in range(m):
                behind = max(behind, (losses[i, j] - anchors[a, j]) * scale[j])
            if -behind > nearest[0][0]:
                heapq.heapreplace(nearest, (-behind, i))
        for _, i in nearest:
            for j in range(m):
                worst[a, j] = max(worst[a, j], losses[i, j])
    return worst


@compiled
def _survivors(losses: Floats, objectives: Ints, open_: Mask, corners: Floats) -> Ints:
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
