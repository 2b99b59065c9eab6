"""From a front to its boxes: the checks, and the choice of method."""

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import as_count, as_floats, as_number, check_option
from emo._types import Floats
from emo.errors import InputError
from emo.pareto._boxes import Boxes
from emo.pareto._dominance import distinct_front
from emo.pareto._grid import RankGrid

METHODS = ("auto", "branch-and-bound", "upper-bounds")
MAX_BOXES = 10_000_000
_SMALLEST_XI = 1e-30


def decompose(
    front: ArrayLike,
    reference: ArrayLike | None = None,
    level: int = 0,
    xi: float = 0.0,
    method: str = "auto",
) -> Boxes:
    """Cover the region where a point improves the front with disjoint boxes.

    Parameters
    ----------
    front : array of shape (v, m)
        Objective values, all minimised. Repeated and dominated rows are ignored.
    reference : array of shape (m,), optional
        The boxes end at this point. Without it they reach to infinity.
    level : int
        The level of improvement. At 0 the region holds every point that the front does not
        dominate; above, the points that dominate at least this many front points.
    xi : float
        Branch-and-bound gives up on an undecided block below this share of the volume that
        encloses the front. If no box would be left, the share is lowered until one is.
    method : one of "auto", "branch-and-bound" or "upper-bounds"
        "upper-bounds" needs far fewer boxes, but only exists for ``level=0, xi=0``. "auto" takes
        it whenever it can.

    Examples
    --------
    >>> boxes = decompose([[1, 3], [2, 2], [3, 1]], reference=[4, 4])
    >>> len(boxes), boxes.hypervolume()
    (4, 6.0)
    """
    points, corner = _as_front(front, reference)
    depth, xi = as_count("level", level), as_xi(xi)
    check_option("method", method, METHODS)
    if method == "upper-bounds" and (depth > 0 or xi > 0):
        raise InputError("'upper-bounds' needs level=0 and xi=0. Use method='branch-and-bound'.")
    boxes = decompose_within(MAX_BOXES, distinct_front(points), corner, depth, xi, method)
    if not boxes._complete:
        raise InputError(f"This front needs more than {MAX_BOXES:,} boxes. Raise xi, say to 1e-5.")
    return boxes


def decompose_within(
    limit: int, front: Floats, reference: Floats, depth: int, xi: float, method: str = "auto"
) -> Boxes:
    """As `decompose` for a distinct front, but with only the largest `limit` boxes or fewer."""
    # A point beyond the reference dominates nothing inside, but can itself be dominated.
    grid = RankGrid.of(front if depth > 0 else front[(front < reference).all(axis=1)], reference)
    if method == "branch-and-bound" or depth > 0 or xi > 0:
        return _by_branch_and_bound(limit, front, grid, depth, xi)
    from emo.pareto._upper_bounds import upper_bounds

    lower, upper, complete = upper_bounds(grid, limit)
    return Boxes(front, grid.edges, lower, upper, depth, complete)


def as_xi(xi: object) -> float:
    """The paper's ξ, checked."""
    share = as_number("xi", xi)
    if not 0 <= share <= 1:
        raise InputError(f"xi is a share of a volume, from 0 to 1; got {share:g}.")
    return share


def _by_branch_and_bound(limit: int, front: Floats, grid: RankGrid, depth: int, xi: float) -> Boxes:
    from emo.pareto._branch_and_bound import branch_and_bound

    complete = True
    while True:
        found = branch_and_bound(grid, depth, xi, limit)
        if found is None:
            xi, complete = max(10 * xi, 0.1 / limit), False
            continue
        boxes = Boxes(front, grid.edges, *found, depth, complete)
        if len(boxes) > 0 or xi == 0 or not complete:
            return boxes
        xi = xi / 10 if xi > _SMALLEST_XI else 0.0


def _as_front(front: ArrayLike, reference: ArrayLike | None) -> tuple[Floats, Floats]:
    points = as_floats("front", front)
    corner = None if reference is None else np.atleast_1d(as_floats("reference", reference))
    if points.shape == (0,) and corner is not None:
        points = points.reshape(0, corner.size)
    if points.ndim != 2 or points.shape[1] == 0:
        raise InputError(f"front must have shape (points, objectives); got {points.shape}.")
    m = points.shape[1]
    if corner is None:
        return points, np.full(m, np.inf)
    if corner.shape != (m,):
        raise InputError(f"reference must hold {m} values, one an objective; got {corner.shape}.")
    return points, corner
