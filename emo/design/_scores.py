"""The criteria of any design."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import as_floats, as_number, shown
from emo._compile import compiled_sum
from emo._types import Floats, Ints
from emo.design._covering import columns, covering_radius, is_exact
from emo.design._hypercube import MAX_FACTORS
from emo.errors import InputError

MAX_POINTS = 50_000
PHI_POWER = 50
_MOST_FOR_PRODUCTS = 40  # factors; beyond, a product of differences could leave the range of floats


class Scores(NamedTuple):
    """A design's criteria in the unit cube. Lower is better, except for `separation`.

    Attributes
    ----------
    separation
        The smallest distance between two points.
    phi
        Morris and Mitchell's (Σ distance^−p)^(1/p), over the pairs.
    maxpro
        The mean over the pairs of 1 / Π_j (x_j − x'_j)², to the power 1/d. Infinite when two
        points share a value of a real variable.
    correlation
        The largest absolute correlation between two columns.
    minimax
        The covering radius: the farthest that a point of the cube, or of a `Region`, lies from the
        design.
    minimax_exact
        False when `minimax` is an estimate, which can only be too low.
    """

    separation: float
    phi: float
    maxpro: float
    correlation: float
    minimax: float
    minimax_exact: bool


def score(design: ArrayLike, bounds: ArrayLike | None = None, p: float = PHI_POWER) -> Scores:
    """The criteria of an (n, d) design in the unit cube, or within `bounds` of shape (d, 2).

    Examples
    --------
    >>> scores = score([[0, 0], [1, 1]])
    >>> round(scores.separation**2, 9), round(scores.minimax, 9), scores.minimax_exact
    (2.0, 1.0, True)
    """
    X = in_unit_cube(design, bounds)[0]
    if len(X) == 0:
        raise InputError("The design has no points.")
    if as_number("p", p) < 1:
        raise InputError(f"p must be at least 1; got {shown(p)}.")
    radius, exact = covering_radius(X), is_exact(*X.shape)
    return Scores(separation(X), phi(X, p), maxpro(X), correlation(X), radius, exact)


def in_unit_cube(design: ArrayLike, bounds: ArrayLike | None) -> tuple[Floats, Floats]:
    """The user's points, checked and scaled, and their (d, 2) bounds."""
    X, box = as_floats("design", design), None if bounds is None else as_floats("bounds", bounds)
    if X.shape == (0,) and box is not None:
        X = X.reshape(0, len(box))
    if X.ndim != 2 or not 1 <= X.shape[1] <= MAX_FACTORS or len(X) > MAX_POINTS:
        raise InputError(
            f"A design has shape (n, d), with up to {MAX_POINTS:,} runs and 1 to {MAX_FACTORS:,} "
            f"factors; got {X.shape}."
        )
    box = np.tile([0.0, 1.0], (X.shape[1], 1)) if box is None else box
    if box.shape != (X.shape[1], 2) or (box[:, 0] >= box[:, 1]).any():
        raise InputError(f"bounds must be {X.shape[1]} pairs with low < high; got {shown(box)}.")
    unit = (X - box[:, 0]) / np.ptp(box, axis=1)
    if len(outside := np.argwhere(np.abs(unit - 0.5) > 0.5 + 1e-9)):
        i, j = outside[0]
        raise InputError(
            f"Point {i} has {X[i, j]:g} in column {j}, outside {box[j, 0]:g} to {box[j, 1]:g}. "
            "Give bounds that hold every point."
        )
    return unit.clip(0, 1), box


def separation(X: Floats) -> float:
    """The smallest distance; infinite for one point."""
    return math.sqrt(_least_squared_distance(columns(X)))


def inverse_separation(X: Floats) -> float:
    """Maximin as a loss; infinite when two points are the same."""
    least = separation(X)
    return 1 / least if least else math.inf


def phi(X: Floats, p: float = PHI_POWER) -> float:
    """φ_p, summed relative to the closest pair so that no power overflows."""
    points = columns(X)
    least = _least_squared_distance(points)
    if not 0 < least < math.inf:
        return math.inf if least == 0 else 0.0
    return _relative_energy(points, least, p / 2) ** (1 / p) / math.sqrt(least)


def maxpro(X: Floats) -> float:
    """The maximum projection criterion of Joseph, Gul and Ba (2015)."""
    n, d = X.shape
    if n == 1:
        return 0.0
    if d > _MOST_FOR_PRODUCTS:
        with np.errstate(divide="ignore"):
            logs = [
                np.logaddexp.reduce(-2 * np.log(np.abs(X[:i] - X[i])).sum(1)) for i in range(1, n)
            ]
        return float(np.exp((np.logaddexp.reduce(logs) - math.log(math.comb(n, 2))) / d))
    # A difference is typically e^−1.5. Taking that out keeps a product of many in range.
    typical = math.exp(-1.5)
    return (_inverse_products(columns(X) / typical) / math.comb(n, 2)) ** (1 / d) / typical**2


def correlation(X: Floats, owners: Ints | None = None) -> float:
    """The largest absolute correlation. A constant column has none, nor have two of one owner."""
    varied = np.ptp(X, axis=0) > 0
    owners = np.flatnonzero(varied) if owners is None else owners[varied]
    centred = (X - X.mean(axis=0))[:, varied]
    centred /= np.linalg.norm(centred, axis=0)
    between = (centred.T @ centred)[owners[:, np.newaxis] < owners]
    return round(float(np.abs(between).max(initial=0.0)), 14)


@compiled_sum
def _squared_distances_to(points: Floats, i: int, squared: Floats) -> None:
    """From column i to the columns before it."""
    squared[:i] = 0.0
    for j in range(len(points)):
        x = points[j, i]
        for k in range(i):
            squared[k] += (x - points[j, k]) ** 2


@compiled_sum
def _least_squared_distance(points: Floats) -> float:
    least, squared = np.inf, np.empty(points.shape[1])
    for i in range(points.shape[1]):
        _squared_distances_to(points, i, squared)
        for k in range(i):
            least = min(least, squared[k])
    return least


@compiled_sum
def _relative_energy(points: Floats, least: float, power: float) -> float:
    total, squared = 0.0, np.empty(points.shape[1])
    negligible = least * 1e18 ** (1 / power)
    for i in range(points.shape[1]):
        _squared_distances_to(points, i, squared)
        for k in range(i):
            if squared[k] < negligible:
                total += (least / squared[k]) ** power
    return total


@compiled_sum
def _inverse_products(points: Floats) -> float:
    total, product = 0.0, np.empty(points.shape[1])
    for i in range(points.shape[1]):
        product[:i] = 1.0
        for j in range(len(points)):
            x = points[j, i]
            for k in range(i):
                product[k] *= (x - points[j, k]) ** 2
        for k in range(i):
            total += 1 / product[k]
    return total
