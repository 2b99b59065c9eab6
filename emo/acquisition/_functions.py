"""The criteria as plain functions that check their input."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import as_floats, shown
from emo._types import Floats
from emo.acquisition._euclidean import EuclideanImprovement, automatic_weights
from emo.acquisition._integral import BoxIntegral
from emo.acquisition._normal import PROBABILITY, VOLUME
from emo.errors import InputError
from emo.pareto import Boxes


def poi(mean: ArrayLike, std: ArrayLike, boxes: Boxes) -> Floats:
    """The probability that the outcome falls into one of the boxes.

    Parameters
    ----------
    mean : array of shape (c, m)
        The predictions of m objectives for c candidates.
    std : array of shape (c, m)
        Their standard deviations.
    boxes : Boxes
        The region of improvement, from `emo.pareto.decompose`.

    Examples
    --------
    >>> from emo.pareto import decompose
    >>> poi([[0, 0]], [[1, 1]], decompose([[0, 0]])).round(6)
    array([0.75])
    """
    mean, std = _as_prediction(mean, std, boxes)
    return np.minimum(np.exp(BoxIntegral(boxes, PROBABILITY).log(mean, std, tails=False)), 1.0)


def ei(
    mean: ArrayLike,
    std: ArrayLike,
    boxes: Boxes,
    weights: ArrayLike | Literal["auto"] | None = None,
) -> Floats:
    """The Euclidean expected improvement; with one objective, the ordinary one.

    It is `poi` times the distance from the centroid of the improving outcomes to the closest front
    point. `weights` multiply the squared differences in that distance. They are 1 by default, and
    "auto" gives each objective the same range across the front.
    """
    mean, std = _as_prediction(mean, std, boxes)
    front, m = boxes._front, mean.shape[1]
    if len(front) == 0:
        raise InputError("ei is a distance to the front, which is empty. Use poi or ehvi.")
    if isinstance(weights, str) and weights == "auto":
        weights = automatic_weights(front)
    alpha = np.ones(m) if weights is None else as_floats("weights", weights)
    if alpha.shape != (m,) or (alpha < 0).any() or not alpha.any():
        raise InputError(f"weights must be {m} numbers >= 0, not all 0; got {shown(alpha)}.")
    return np.exp(EuclideanImprovement(boxes, alpha).log(mean, std, tails=False))


def ehvi(mean: ArrayLike, std: ArrayLike, boxes: Boxes) -> Floats:
    """The exact expected hypervolume improvement; with one objective, the ordinary one.

    The arguments are those of `poi`. The boxes need a reference point.
    """
    return np.exp(log_ehvi(mean, std, boxes))


def log_ehvi(mean: ArrayLike, std: ArrayLike, boxes: Boxes) -> Floats:
    """The logarithm of `ehvi`, accurate also where `ehvi` underflows to 0."""
    mean, std = _as_prediction(mean, std, boxes)
    if np.isinf(boxes._edges[:, -1]).any() and np.isinf(boxes.upper).any():
        raise InputError("Unbounded boxes have no finite volume. Call decompose(front, reference).")
    return BoxIntegral(boxes, VOLUME).log(mean, std)


def _as_prediction(mean: ArrayLike, std: ArrayLike, boxes: Boxes) -> tuple[Floats, Floats]:
    if not isinstance(boxes, Boxes):
        raise InputError(f"boxes must come from emo.pareto.decompose; got {shown(boxes)}.")
    mean, std = np.atleast_2d(as_floats("mean", mean), as_floats("std", std))
    edges = boxes._edges
    if mean.shape[1:] != (len(edges),) or std.shape != mean.shape:
        raise InputError(
            f"mean and std must both have shape (candidates, {len(edges)}); "
            f"got {mean.shape} and {std.shape}."
        )
    if (std < 0).any():
        raise InputError("std holds a negative number. Give standard deviations.")
    # A certain outcome gets a deviation as small as rounding, and a nudge upwards so that one
    # on a face between boxes counts for the box that holds it.
    size = np.maximum(np.abs(mean), np.abs(edges).max(axis=1, where=np.isfinite(edges), initial=0))
    least = np.maximum(1e-17 * size, 1e-150)
    return mean + 100 * least * (std == 0), np.maximum(std, least)
