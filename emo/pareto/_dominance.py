"""Which points are non-dominated, and how much volume they dominate."""

import warnings

import moocore
import numpy as np

from emo._types import Floats, Mask
from emo.errors import ApproximationWarning

# Objectives -> the largest front whose exact hypervolume takes under about a second.
_EXACT_UP_TO = {5: 5000, 6: 1000, 7: 300, 8: 120, 9: 70, 10: 50}
_EXACT_BEYOND_TABLE = 20
REFERENCE_MARGIN = 0.1


def non_dominated(points: Floats) -> Mask:
    """Which rows no other row dominates. Equal rows do not dominate each other."""
    if len(points) == 0:
        return np.zeros(0, dtype=bool)
    if points.shape[1] == 1:
        return points[:, 0] == points.min()
    return moocore.is_nondominated(points, keep_weakly=True)


def distinct_front(points: Floats) -> Floats:
    """The non-dominated rows, each once and sorted, so that the input's order has no effect."""
    front = points[non_dominated(points)]
    front = front[np.lexsort(front.T[::-1])]
    repeated = np.flatnonzero((front[1:] == front[:-1]).all(axis=1))
    return np.delete(front, repeated, axis=0) if len(repeated) else front


def past_the_worst(reference: Floats, points: Floats) -> Floats:
    """The reference point, with each NaN replaced by the worst value plus a tenth of the range."""
    if len(points) == 0:
        return reference
    worst = points.max(axis=0) + REFERENCE_MARGIN * np.ptp(points, axis=0)
    return np.where(np.isnan(reference), worst, reference)


def hypervolume(points: Floats, reference: Floats) -> float:
    """The volume that the points dominate, up to the reference point."""
    front = distinct_front(points[(points < reference).all(axis=1)])
    v, m = front.shape
    if v == 0:
        return 0.0
    if m == 1:
        return float(reference[0] - front[0, 0])
    if m <= 4 or v <= _EXACT_UP_TO.get(m, _EXACT_BEYOND_TABLE):
        return float(moocore.hypervolume(front, ref=reference))
    warnings.warn(
        f"The hypervolume of so large a front in {m} objectives is a quasi-Monte Carlo estimate.",
        ApproximationWarning,
        stacklevel=1,
    )
    return float(moocore.hv_approx(front, ref=reference))
