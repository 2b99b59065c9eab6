"""Simulated annealing of a Latin hypercube on a weighted sum of the logarithms of `_energies`.

A move swaps two ranks of one factor that lie near each other. That changes the design little, and
is accepted far more often than an arbitrary swap.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from emo._compile import compiled
from emo._types import Floats, Ints
from emo.design import _energies as energies
from emo.design._covering import columns, probes
from emo.design._energies import CANCELLED, CORRELATION, MAXIMIN, MAXPRO, MINIMAX
from emo.design._hypercube import LatinGrid

_PROBES_FOR_RUN, _MOST_PROBES = 64, 4_096


class Schedule(NamedTuple):
    """Temperatures are in units of one run's share of a sum."""

    hot: float
    cold: float
    reach: float  # how far apart swapped ranks may lie, as a share of n
    stages: int


class AnnealingState(NamedTuple):
    """A design with the tables that `_energies` updates. Those of unused criteria are empty."""

    ranks: Floats  # (d, n)
    holder: Ints  # (d, n) the run that holds each rank
    totals: Floats  # (4,) the sums
    squared: Floats
    pair_unit: float
    terms: Floats
    cross: Floats
    probes: Floats  # (d, c)
    reach: Floats
    nearest: Floats


class Annealer:
    """`weights` (4,) say how much each sum counts, and add up to 1."""

    def __init__(self, frame: LatinGrid, weights: Floats, rng: np.random.Generator) -> None:
        self._frame, self._weights, self._rng = frame, weights, rng

    def cool(self, start: Ints, swaps: int, schedule: Schedule) -> Iterator[Ints]:
        """The design after each stage. For maximin alone, the best one of that stage."""
        n = self._frame.n
        rng, ranks = self._rng, start.astype(float)
        count = swaps // schedule.stages + 1
        others = None if self._weights[MAXIMIN] == 1 else True
        widest = min(max(round(schedule.reach * n), 3), n - 1)
        for temperature in np.geomspace(schedule.hot, schedule.cold, schedule.stages) / n:
            draws = rng.random((3, count))
            allowances = temperature * rng.standard_exponential(count)  # Metropolis's rule
            record, done = ranks.copy(), 0
            while done < count:
                state = self.state(ranks)
                done = try_swaps(
                    state, self._weights, others, widest, draws, allowances, done, record
                )
            yield (record if self._weights[MAXIMIN] == 1 else ranks).astype(np.int16)

    def state(self, ranks: Floats) -> AnnealingState:
        """The tables of a design, computed afresh."""
        used, none = self._weights > 0, np.zeros((0, 0))
        squared = _squared_distances(ranks) if used[MAXIMIN] else none
        np.fill_diagonal(squared, np.inf)
        pair_unit = float(squared.min(initial=np.inf))
        terms = _maxpro_terms(ranks) if used[MAXPRO] else none
        centred = ranks - ranks.mean()
        cross = centred @ centred.T * (1 - np.eye(len(ranks))) if used[CORRELATION] else none
        chosen = self._probes()
        reach = cdist(ranks.T, chosen.T, "sqeuclidean")
        nearest = energies.nearest_two(reach) if used[MINIMAX] else np.zeros((2, 0))
        repulsions = (energies.repulsion(squared, run, pair_unit) for run in range(len(squared)))
        totals = np.empty(4)
        totals[MAXIMIN] = sum(repulsions) / 2
        totals[MAXPRO] = terms.sum() / 2
        # Never 0, which has no logarithm.
        totals[CORRELATION] = (cross**energies.CROSS_POWER).sum() / 2 + 1
        totals[MINIMAX] = (nearest[0] ** energies.PROBE_POWER).sum()
        holder = np.argsort(ranks, axis=1)
        return AnnealingState(
            ranks, holder, totals, squared, pair_unit, terms, cross, chosen, reach, nearest
        )

    def _probes(self) -> Floats:
        """Other probes at each stage, so that the design cannot learn to hide its holes."""
        n, d, margin = self._frame
        if not self._weights[MINIMAX]:
            return np.zeros((d, 0))
        return columns(probes(probe_count(n), d, self._rng) * self._frame.side - margin)


def probe_count(n: int) -> int:
    """How many probes estimate the covering radius."""
    return min(_PROBES_FOR_RUN * n, _MOST_PROBES)


def _squared_distances(ranks: Floats) -> Floats:
    """By a matrix product, which is far quicker for many factors, and exact for whole numbers."""
    squared = ranks.T @ ranks
    lengths = squared.diagonal().copy()
    squared *= -2
    squared += lengths
    squared += lengths[:, np.newaxis]
    return squared


def _maxpro_terms(ranks: Floats) -> Floats:
    typical = ranks.shape[1] * math.exp(-1.5)  # of a difference; keeps the products in range
    terms = np.ones((ranks.shape[1],) * 2)
    for column in ranks:
        terms *= (typical / np.maximum(np.abs(column[:, np.newaxis] - column), 1)) ** 2
        np.fill_diagonal(terms, 0.0)
        if not 1e-100 < (largest := terms.max()) < 1e100:  # only ratios matter
            terms /= largest
    return terms


@compiled
def try_swaps(
    state: AnnealingState,
    weights: Floats,
    others: bool | None,
    widest: int,
    draws: Floats,
    allowances: Floats,
    first: int,
    record: Floats,
) -> int:
    """Make the moves from `first` on, until a sum needs computing afresh. Returns the next move.

    `record` takes each design that sets a new record for the smallest distance. `others` is None
    for maximin alone. numba then leaves out the rest, and a study's start is compiled far sooner.
    """
    ranks, holder, totals, squared, pair_unit, terms, cross, probes, reach, nearest = state
    d, n = ranks.shape
    new_squared, new_terms = np.empty((2, n)), np.empty((2, n))
    new_cross, new_reach = np.empty(d), np.empty((3, nearest.shape[1]))
    changes, floors = np.empty(4), np.empty(4)
    for k in range(4):
        changes[k], floors[k] = 0.0, CANCELLED * totals[k]
    separation, too_close = _closest(squared)
    for move in range(first, len(allowances)):
        factor, gap = int(draws[0, move] * d), 1 + int(draws[1, move] ** 2 * widest)
        rank = int(draws[2, move] * (n - gap))
        column, a, b = ranks[factor], holder[factor, rank], holder[factor, rank + gap]
        if weights[MAXIMIN]:
            changes[MAXIMIN] = energies.maximin_change(
                column, a, b, squared, pair_unit, new_squared
            )
        if others is not None and weights[MAXPRO]:
            changes[MAXPRO] = energies.maxpro_change(column, a, b, terms, new_terms)
        if others is not None and weights[CORRELATION]:
            changes[CORRELATION] = energies.correlation_change(
                ranks, factor, a, b, cross, new_cross
            )
        if others is not None and weights[MINIMAX]:
            changes[MINIMAX] = energies.minimax_change(
                column, a, b, probes[factor], reach, nearest, new_reach
            )
        rise = 0.0
        for k in range(4):
            if weights[k]:
                rise += weights[k] * math.log(max(1 + changes[k] / totals[k], 1e-16))
        if rise > allowances[move]:
            continue
        column[a], column[b] = rank + gap, rank
        holder[factor, rank], holder[factor, rank + gap] = b, a
        if weights[MAXIMIN]:
            too_close += _within(new_squared, 0, 1, separation) - _within(squared, a, b, separation)
            energies.pairs_commit(a, b, squared, new_squared)
            if too_close == 0:
                separation, too_close = _closest(squared)
                for j in range(d):
                    for i in range(n):
                        record[j, i] = ranks[j, i]
        if others is not None and weights[MAXPRO]:
            energies.pairs_commit(a, b, terms, new_terms)
        if others is not None and weights[CORRELATION]:
            energies.correlation_commit(factor, cross, new_cross)
        if others is not None and weights[MINIMAX]:
            energies.minimax_commit(a, b, reach, nearest, new_reach)
        cancelled = False
        for k in range(4):
            totals[k] += changes[k]
            cancelled |= totals[k] < floors[k]
        if cancelled:
            return move + 1
    return len(allowances)


@compiled
def _closest(squared: Floats) -> tuple[float, int]:
    """The smallest squared distance, and how many pairs have it."""
    least, count = np.inf, 0
    for i in range(len(squared)):
        for k in range(i):
            if squared[i, k] < least:
                least, count = squared[i, k], 0
            count += squared[i, k] == least
    return least, count


@compiled
def _within(squared: Floats, a: int, b: int, limit: float) -> int:
    """How many entries of two rows are at most the limit."""
    count = 0
    for k in range(squared.shape[1]):
        count += (squared[a, k] <= limit) + (squared[b, k] <= limit)
    return count
