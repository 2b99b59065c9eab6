"""Annealing moves on runs of any kind of variable, some of which may be fixed.

The sums are those of `_energies`, in the distances of `_geometry`. In place of the correlation
stands POOLED: the maximin sum without the variables that slice the design (Ba, Myers and Brenneman
2015). A pair of fixed runs is in no sum. A move changes one run or two, whose terms are summed
before and after it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from emo._compile import compiled, compiled_sum
from emo._types import Floats, Ints, Mask
from emo.design import _energies as energies
from emo.design._covering import columns, nearest_squared
from emo.design._energies import CANCELLED, CORRELATION, MAXIMIN, MAXPRO, MINIMAX, PAIR_POWER
from emo.design._geometry import Geometry

POOLED = CORRELATION
_TOUCHING = 1e-9  # keeps the terms of equal values finite


class Sums(NamedTuple):
    """A design with its sums. The fixed runs come first, and the others count from 0."""

    runs: Floats  # (coordinates + offsets, all runs)
    fixed: int
    edges: Ints
    slicing: Mask  # by variable
    typical: Floats  # by variable: of δ + offset, which keeps MaxPro's products in range
    weights: Floats  # (4,)
    units: Floats  # (4,) the least squared distances
    totals: Floats  # (4,)
    probes: Floats  # (coordinates, c)
    reach: Floats  # (movable runs + 1, c), whose last row is for the nearest fixed run
    nearest: Floats  # (2, c)
    work: Floats  # (4, all runs)
    spare: Floats  # (3, c)
    trial: Floats  # (2, coordinates + offsets): what a move makes of its two runs
    changes: Floats  # (4,)


def with_offsets(geometry: Geometry, points: Floats) -> Floats:
    """Each point's coordinates, and then its offsets."""
    return np.hstack([geometry.coordinates(points), geometry.offsets(points)])


def sums_of(
    geometry: Geometry,
    fixed: Floats,
    points: Floats,
    slicing: Mask,
    weights: Floats,
    probes: Floats,
) -> Sums:
    """Computed afresh."""
    runs = columns(with_offsets(geometry, np.vstack([fixed, points])))
    edges, width = geometry.edges, geometry.edges[-1]
    steps = np.add.reduceat((runs[:width] - np.roll(runs[:width], 1, axis=1)) ** 2, edges[:-1])
    typical = np.exp(np.log(np.maximum(np.sqrt(steps) + runs[width:], 1e-3)).mean(axis=1))
    to_fixed = nearest_squared(columns(probes), geometry.coordinates(fixed))
    reach = np.vstack([cdist(geometry.coordinates(points), probes, "sqeuclidean"), to_fixed])
    nearest = energies.nearest_two(reach)
    totals = np.eye(4)[MINIMAX] * (nearest[0] ** energies.PROBE_POWER).sum() + 1e-300
    scratch = np.empty((4, runs.shape[1])), np.empty((3, len(probes))), np.empty((2, len(runs)))
    layout = runs, len(fixed), edges, slicing, typical, weights, np.full(4, np.inf), totals
    sums = Sums(*layout, columns(probes), reach, nearest, *scratch, np.zeros(4))
    _sum_pairs(sums)
    return sums


@compiled
def try_swaps(
    sums: Sums, holder: Ints, slices: Ints, sizes: Ints, moves: Ints, allowances: Floats, first: int
) -> int:
    """Swap ranks from move `first` on, until a sum needs computing afresh. Returns the next move.

    A move is a variable and two of its ranks, and `holder` (variables, n) has each rank's run. A
    slice of m runs has one in each of m cells, so runs of two slices must stay in their cells.
    """
    runs, trial, floors, n = sums.runs, sums.trial, CANCELLED * sums.totals, len(slices)
    for move in range(first, len(allowances)):
        j, low, high = moves[move]
        a, b = holder[j, low], holder[j, high]
        if slices[a] != slices[b] and not (
            _same_cell(low, high, sizes[slices[a]], n)
            and _same_cell(low, high, sizes[slices[b]], n)
        ):
            continue
        for i in range(len(runs)):
            mine, theirs = runs[i, sums.fixed + a], runs[i, sums.fixed + b]
            swapped = sums.edges[j] <= i < sums.edges[j + 1]
            trial[0, i], trial[1, i] = (theirs, mine) if swapped else (mine, theirs)
        if _accepts(sums, a, b, allowances[move]):
            holder[j, low], holder[j, high] = b, a
            if _is_cancelled(sums.totals, floors):
                return move + 1
    return len(allowances)


@compiled
def try_relocations(
    sums: Sums,
    movers: Ints,
    targets: Floats,
    target_cells: Ints,
    cells: Ints,
    excess: Floats,
    price: float,
    allowances: Floats,
    taken: Ints,
    first: int,
) -> int:
    """As `try_swaps`, where a move takes a run to a target. `taken` gets each run's last move.

    A run lies in one of each variable's `cells`. `excess` is each cell's count less its due, and
    the sum of its squares costs `price`.
    """
    floors = CANCELLED * sums.totals
    for move in range(first, len(allowances)):
        a, rise = movers[move], 0.0
        for j in range(len(excess)):
            old, new = cells[a, j], target_cells[move, j]
            if old != new:
                rise += 2 * price * (excess[j, new] - excess[j, old] + 1)
        for i in range(targets.shape[1]):
            sums.trial[0, i] = sums.trial[1, i] = targets[move, i]
        if not _shares_an_end(sums, a) and _accepts(sums, a, a, allowances[move] - rise):
            taken[a] = move
            for j in range(len(excess)):
                excess[j, cells[a, j]] -= 1
                cells[a, j] = target_cells[move, j]
                excess[j, cells[a, j]] += 1
            if _is_cancelled(sums.totals, floors):
                return move + 1
    return len(allowances)


@compiled
def _shares_an_end(sums: Sums, a: int) -> bool:
    """Whether run a would join another at an end of a real range, where many steps stop."""
    runs, run, edges = sums.runs, sums.trial[0], sums.edges
    for j in range(len(edges) - 1):
        x = run[edges[j]]
        if (x == 0 or x == 1) and run[edges[-1] + j] == 0 and x != runs[edges[j], sums.fixed + a]:
            for other in runs[edges[j]]:
                if other == x:
                    return True
    return False


@compiled
def _same_cell(low: int, high: int, cells: int, n: int) -> bool:
    return (2 * low + 1) * cells // (2 * n) == (2 * high + 1) * cells // (2 * n)


@compiled
def _is_cancelled(totals: Floats, floors: Floats) -> bool:
    cancelled = False
    for k in range(4):
        cancelled |= totals[k] < floors[k]
    return cancelled


@compiled
def _accepts(sums: Sums, a: int, b: int, allowance: float) -> bool:
    """Make runs a and b, which may be one, those of `trial`, if the energy rises little enough."""
    runs, trial, weights, changes = sums.runs, sums.trial, sums.weights, sums.changes
    first, second = sums.fixed + a, sums.fixed + b
    changes[:] = 0.0
    if weights[MAXIMIN] or weights[MAXPRO]:
        for side in range(1 + (a != b)):  # a swap leaves the term between the two as it is
            _add_pairs(sums, trial[side], runs.shape[1], first, second, 1.0, changes)
            own = runs[:, second if side else first].copy()
            _add_pairs(sums, own, runs.shape[1], first, second, -1.0, changes)
    if weights[MINIMAX]:
        _reach(sums.probes, trial, sums.spare)
        changes[MINIMAX] = energies.holes_change(a, b, sums.reach, sums.nearest, sums.spare)
    rise = 0.0
    for k in range(4):
        if weights[k]:
            rise += weights[k] * math.log(max(1 + changes[k] / sums.totals[k], 1e-16))
    if not rise <= allowance:  # or it overflowed
        return False
    for i in range(len(runs)):
        runs[i, first], runs[i, second] = trial[0, i], trial[1, i]
    for k in range(4):
        sums.totals[k] += changes[k]
    if weights[MINIMAX]:
        energies.minimax_commit(a, b, sums.reach, sums.nearest, sums.spare)
    return True


@compiled_sum
def _reach(probes: Floats, trial: Floats, spare: Floats) -> None:
    spare[:2] = 0.0
    for column in range(len(probes)):
        first, second = trial[0, column], trial[1, column]
        for i in range(probes.shape[1]):
            spare[0, i] += (probes[column, i] - first) ** 2
            spare[1, i] += (probes[column, i] - second) ** 2


@compiled
def _sum_pairs(sums: Sums) -> None:
    for a in range(sums.fixed, sums.runs.shape[1]):
        _compare(sums, sums.runs[:, a].copy(), a)
        for k in range(a):
            sums.units[MAXIMIN] = min(sums.units[MAXIMIN], sums.work[MAXIMIN, k])
            sums.units[POOLED] = min(sums.units[POOLED], sums.work[POOLED, k])
    for a in range(sums.fixed, sums.runs.shape[1]):
        _add_pairs(sums, sums.runs[:, a].copy(), a, a, a, 1.0, sums.totals)


@compiled_sum
def _add_pairs(
    sums: Sums, run: Floats, count: int, a: int, b: int, sign: float, totals: Floats
) -> None:
    """Add the terms between a run and the first `count`, but for a and b."""
    _compare(sums, run, count)
    work = sums.work
    for k in (MAXIMIN, POOLED, MAXPRO):
        if sums.weights[k]:
            work[k, a] = work[k, b] = np.inf
            total, unit = 0.0, sums.units[k]
            if k == MAXPRO:
                for i in range(count):
                    total += 1 / work[k, i] ** 2
            else:
                for i in range(count):
                    total += (unit / work[k, i]) ** PAIR_POWER
            totals[k] += sign * total


@compiled_sum
def _compare(sums: Sums, run: Floats, count: int) -> None:
    """Leave in `work` the squared distances and MaxPro's products, to the first `count` runs."""
    runs, edges, work = sums.runs, sums.edges, sums.work
    for i in range(count):
        work[MAXIMIN, i] = work[POOLED, i] = _TOUCHING**2
        work[MAXPRO, i] = 1.0
    for j in range(len(edges) - 1):
        pooled = 0.0 if sums.slicing[j] else 1.0
        for i in range(count):
            work[3, i] = 0.0
        for column in range(edges[j], edges[j + 1]):
            x = run[column]
            for i in range(count):
                work[3, i] += (runs[column, i] - x) ** 2
        for i in range(count):
            work[MAXIMIN, i] += work[3, i]
            work[POOLED, i] += pooled * work[3, i]
        if sums.weights[MAXPRO]:
            row, scale = edges[-1] + j, 1 / sums.typical[j]
            offset = max(run[row], _TOUCHING)
            for i in range(count):
                work[MAXPRO, i] *= scale * (math.sqrt(work[3, i]) + max(runs[row, i], offset))
