"""Choosing from a front by the utopia-point method (Lu, Anderson-Cook and Robinson 2011)."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import as_floats, as_record, shown, suggestion
from emo._types import Floats, Ints
from emo.errors import InputError

_GRID_POINTS = 5_200
_MOST_STEPS = 1_000
TIE_BREAK = 1e-9  # so that a weight of 0 still prefers the point that is better there
ROUNDING = 1e-14  # closer totals tie and the first wins, in whatever order they were summed


def desirability(values: ArrayLike) -> Floats:
    """Each column of minimised values, scaled to 1 at its best and 0 at its worst.

    A column without spread is 1 throughout.

    Examples
    --------
    >>> desirability([[10, 3], [20, 1], [12, 2]]).tolist()
    [[1.0, 0.0], [0.0, 1.0], [0.8, 0.5]]
    """
    points = as_floats("values", values)
    if points.ndim != 2 or points.size == 0:
        raise InputError(f"values must have shape (points, objectives); got {points.shape}.")
    span = np.ptp(points, axis=0)
    return 1 - (points - points.min(axis=0)) / np.where(span > 0, span, 1.0)


def best(values: ArrayLike, weights: ArrayLike | None = None) -> int:
    """The row nearest to the utopia point, which is best in every column.

    The distance is the weighted sum of the shortfalls in `desirability`. Weights are equal by
    default, and only their ratios matter.

    Examples
    --------
    >>> best([[10, 3], [20, 1], [12, 2]]), best([[10, 3], [20, 1], [12, 2]], [1, 4])
    (2, 1)
    """
    scaled = desirability(values)
    names = [f"column {j}" for j in range(scaled.shape[1])]
    return int(winners(scaled, as_weights(weights, names)[np.newaxis])[0])


def shares(values: ArrayLike) -> Floats:
    """For each row, the share of a fine grid over all weights for which `best` chooses it."""
    scaled = desirability(values)
    chosen = winners(scaled, weight_grid(scaled.shape[1]))
    return np.bincount(chosen, minlength=len(scaled)) / len(chosen)


def winners(scaled: Floats, weights: Floats) -> Ints:
    """The chosen row of desirabilities for each row of weights."""
    totals = (scaled @ (row + TIE_BREAK) for row in weights)
    return np.array([(total >= total.max() - ROUNDING).argmax() for total in totals])


def weight_grid(m: int, steps: int | None = None) -> Floats:
    """All rows of m multiples of 1/steps that sum to 1. By default some thousands of them."""
    if steps is None:
        fitting = (s for s in range(_MOST_STEPS, 0, -1) if math.comb(s + m - 1, s) <= _GRID_POINTS)
        steps = next(fitting, 1)
    bars = np.array(list(itertools.combinations(range(steps + m - 1), m - 1)), dtype=float)
    return (np.diff(bars, prepend=-1, append=steps + m - 1, axis=1) - 1) / steps


def as_weights(weights: Any, names: Sequence[str]) -> Floats:
    """Weights that sum to 1, from a sequence or a mapping in which a missing name counts 0."""
    given = dict.fromkeys(names, 1.0) if weights is None else as_record("weights", weights, names)
    if isinstance(weights, Mapping) and (unknown := [n for n in given if n not in names]):
        raise InputError(f"weights names {shown(unknown[0])}. {suggestion(unknown[0], names)}")
    row = as_floats("weights", [given.get(name, 0.0) for name in names])
    if row.ndim != 1 or (row < 0).any() or not row.any():
        raise InputError(f"weights must be numbers >= 0, not all 0; got {shown(weights)}.")
    return row / row.sum()
