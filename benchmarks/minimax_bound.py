"""How low can the covering radius of a 20 x 2 Latin hypercube be, with levels end to end?

An exhaustive search, one run at a time, looks for a design that covers a grid of three points to a
level. A design that fails on the grid fails on the square, so finding none proves a lower bound.
"""

from common import table

import numba
import numpy as np

N, FINE = 20, 3
GRID = FINE * (N - 1) + 1  # so that one line of the grid fits the bits of an integer


def discs(radius: float) -> np.ndarray:
    """[x, y, line]: the bits of that grid line which a run at the levels (x, y) covers."""
    squared = (np.arange(GRID) / FINE - np.arange(N)[:, None]) ** 2
    inside = squared[:, None, :, None] + squared[None, :, None, :] <= (radius * (N - 1)) ** 2
    return inside @ (1 << np.arange(GRID))


@numba.njit
def exists(disc: np.ndarray, x: int, covered: np.ndarray, used: int) -> bool:
    if x == N:
        return True
    for y in range(N if x else N // 2):  # the other half are mirror images
        if not used >> y & 1:
            now, taken = covered | disc[x, y], used | 1 << y
            if can_be_finished(disc, x, now, taken) and exists(disc, x + 1, now, taken):
                return True
    return False


@numba.njit
def can_be_finished(disc: np.ndarray, x: int, covered: np.ndarray, used: int) -> bool:
    """No later run covers more of the lines so far than the next one would, at every free level."""
    for line in range(min(FINE * (x + 1) + 1, GRID)):
        bits = covered[line]
        for y in range(N if x + 1 < N else 0):
            if not used >> y & 1:
                bits |= disc[x + 1, y, line]
        if bits != (1 << GRID) - 1:
            return False
    return True


if __name__ == "__main__":
    radii = (0.175, 0.17543, 0.17544)
    table(
        ["Radius", "A design covers the grid"],
        ([r, exists(discs(r), 0, np.zeros(GRID, int), 0)] for r in radii),
    )
