"""The branch-and-bound of Couckuyt, Deschrijver and Dhaene (2012), section III-C.

It works on the cells of the grid in `_grid`. Cell c lies between edges c and c + 1, and the block
(low, high) holds the cells low <= c < high. The condition g can only turn false as a cell moves up,
so a block's highest cell can accept it whole, and its lowest cell can reject it whole.

Any other block is halved along its longest edge. Here an edge is measured only in the grid lines of
the points that keep the block undecided, since a cut elsewhere separates nothing.

The dominance `depth` is how many front points a cell must dominate to improve the front.
"""

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Ints
from emo.pareto._grid import RankGrid

_FIRST_CAPACITY = 4096
_LOW, _HIGH = 0, 1


def branch_and_bound(grid: RankGrid, depth: int, xi: float, limit: int) -> tuple[Ints, Ints] | None:
    """The boxes' (k, m) lower and upper indices, or None when there are more than `limit`."""
    v, m = grid.ranks.shape
    edges = grid.unit_edges()
    # Depth first, so the stack holds at most one block for each grid line.
    stack = np.zeros((m * v + 2, 2, m), dtype=np.int32)
    stack[0, _HIGH] = v + 1
    top, count, found = 1, 0, []
    while top > 0:
        accepted = np.empty((max(count, _FIRST_CAPACITY), 2, m), dtype=np.int32)
        top, filled = _search(grid.ranks, edges, depth, xi, stack, top, accepted)
        found.append(accepted[:filled])
        count += filled
        if count > limit:
            return None
    blocks = np.concatenate(found)
    return blocks[:, _LOW], blocks[:, _HIGH]


@compiled
def _search(
    ranks: Ints, edges: Floats, depth: int, xi: float, stack: Ints, top: int, accepted: Ints
) -> tuple[int, int]:
    """Work off the stack until it is empty or `accepted` is full. Returns how full both are."""
    filled = 0
    v, m = ranks.shape
    lines = np.empty((m, v), dtype=np.int32)
    counts = np.empty(m, dtype=np.int32)
    while top > 0 and filled < len(accepted):
        top -= 1
        low, high = stack[top, _LOW], stack[top, _HIGH]
        if _improves(high, -1, ranks, depth):
            _copy(stack[top], accepted[filled])
            filled += 1
        elif _improves(low, 0, ranks, depth) and _volume(low, high, edges) >= xi:
            _collect_lines(low, high, ranks, depth, lines, counts)
            j, middle = _halve_longest_edge(lines, counts)
            _copy(stack[top], stack[top + 1])
            stack[top, _LOW, j] = middle
            stack[top + 1, _HIGH, j] = middle
            top += 2
    return top, filled


@compiled
def _improves(corner: Ints, shift: int, ranks: Ints, depth: int) -> bool:
    """The condition g for the cell at corner + shift.

    Depth 0: no front point dominates the cell. Above: the cell dominates `depth` points or more.
    """
    v, m = ranks.shape
    dominated_points = 0
    for p in range(v):
        wins = 0
        for j in range(m):
            wins += corner[j] + shift < ranks[p, j]
        if wins == 0:
            return False
        dominated_points += wins == m
    return dominated_points >= depth


@compiled
def _volume(low: Ints, high: Ints, edges: Floats) -> float:
    volume = 1.0
    for j in range(len(low)):
        volume *= edges[j, high[j]] - edges[j, low[j]]
    return volume


@compiled
def _collect_lines(
    low: Ints, high: Ints, ranks: Ints, depth: int, lines: Ints, counts: Ints
) -> None:
    """List in lines[j, :counts[j]] where the points that bear on the block cross its edge j."""
    v, m = ranks.shape
    counts[:] = 0
    for p in range(v):
        bears = True
        for j in range(m):
            bears &= ranks[p, j] < high[j] if depth == 0 else ranks[p, j] > low[j]
        if bears:
            for j in range(m):
                if low[j] < ranks[p, j] < high[j]:
                    lines[j, counts[j]] = ranks[p, j]
                    counts[j] += 1


@compiled
def _halve_longest_edge(lines: Ints, counts: Ints) -> tuple[int, int]:
    """The objective with the most lines, and its line nearest to their mean."""
    j = 0
    for other in range(len(counts)):
        if counts[other] > counts[j]:
            j = other
    mean = 0.0
    for i in range(counts[j]):
        mean += lines[j, i] / counts[j]
    middle = lines[j, 0]
    for i in range(counts[j]):
        if abs(lines[j, i] - mean) < abs(middle - mean):
            middle = lines[j, i]
    return j, middle


@compiled
def _copy(source: Ints, target: Ints) -> None:
    for j in range(source.shape[1]):
        target[_LOW, j] = source[_LOW, j]
        target[_HIGH, j] = source[_HIGH, j]
