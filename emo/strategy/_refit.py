"""When and how an output's hyperparameters are estimated again.

The likelihood search is the costly part of Kriging, and one more sample moves its optimum little.
So it runs only when the data has grown by a set share, and starts from its last result.
"""

from typing import Any, NamedTuple

import numpy as np

from emo._types import Floats, Ints
from emo.surrogates._correlation import Hyperparameters
from emo.surrogates._factor import Factor
from emo.surrogates._likelihood import Recipe, cold_starts, fit_from
from emo.surrogates._scaling import centre_and_scale
from emo.surrogates._system import System
from emo.surrogates._trend import supported_trend
from emo.surrogates._warp import TIE, Shape, Warp, shapes

# For few results, when a search tells much and costs little, and for many.
_FEW, _MANY = 50, 120
_CLIMB_GROWTH = 1.08, 1.25
_RESTART_GROWTH = 1.5, 2.2  # at this growth every kind of model is also tried from scratch
_MOST_SAMPLES = 400  # enough to estimate a few length scales
_MOST_PILED = 4
_WARP_COST = 6.0  # the log likelihood that a warp must earn, as the best of many tried


class Fit(NamedTuple):
    """The result of a search, and the numbers of results at the last climb and restart."""

    theta: Hyperparameters
    shape: Shape
    climbed: int
    restarted: int

    @classmethod
    def from_json(cls, data: Any) -> "Fit":
        """From the nested lists into which JSON turns a Fit."""
        theta, shape, climbed, restarted = data
        return cls(Hyperparameters(*theta), Shape(*shape), climbed, restarted)


def refitted(fit: Fit | None, count: int, X: Floats, y: Floats, recipe: Recipe, warps: bool) -> Fit:
    """The fit as it is if it still serves a study of `count` results, or else a new one."""
    if fit is not None and fit.climbed <= count < fit.climbed * _growth(count, _CLIMB_GROWTH):
        return fit
    rows = _telling_rows(y, X.shape[1])
    X, y = X[rows], y[rows]
    shape = Shape() if fit is None else fit.shape
    z = _standard(shape, y)[0]
    starts = [] if fit is None else [fit.theta._replace(trend=supported_trend(recipe.trend, X))]
    restarted = 0 if fit is None else fit.restarted
    if count >= restarted * _growth(count, _RESTART_GROWTH):
        starts += cold_starts(X, z, recipe)
        restarted = count
    theta = fit_from(X, z, starts, recipe)
    if warps and np.ptp(y) > 0 and (likeliest := _likeliest_shape(X, y, theta)) != shape:
        shape, theta = likeliest, fit_from(X, _standard(likeliest, y)[0], [theta], recipe)
    return Fit(theta, shape, count, restarted)


def _telling_rows(y: Floats, d: int) -> Ints:
    """The samples to estimate from: not too many, and few of a pile at the lowest or highest value.

    Where an output vanishes on a face of the cube, the search puts many samples. A model that
    ignores the other inputs predicts them exactly, which would outweigh all else.
    """
    tie, kept = TIE * np.ptp(y), np.ones(len(y), dtype=bool)
    for piled in (y <= y.min() + tie, y >= y.max() - tie):
        kept[np.flatnonzero(piled)[_MOST_PILED:]] = False
    rows = np.flatnonzero(kept) if len(np.unique(y)) > d + 3 else np.arange(len(y))
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_SAMPLES)).round().astype(int)]


def _growth(count: int, ends: tuple[float, float]) -> float:
    return float(np.interp(count, (_FEW, _MANY), ends))


def _likeliest_shape(X: Floats, y: Floats, theta: Hyperparameters) -> Shape:
    options = [Shape(), *shapes(y, spread_out=max(16, 2 * X.shape[1]))]
    values, log_jacobians = zip(*(_standard(shape, y) for shape in options), strict=True)
    # Ψ is the same for all of them, so the likelihoods differ in σ² and the Jacobian alone.
    variances = System(Factor.of(X, theta), values[0]).variances(np.transpose(values))
    scores = np.array(log_jacobians) - 0.5 * len(y) * np.log(variances)
    scores[1:] -= _WARP_COST
    return options[int(scores.argmax())]


def _standard(shape: Shape, y: Floats) -> tuple[Floats, float]:
    """The values warped and standardised, and the log Jacobian of that map."""
    warp = Warp(shape, y)
    centre, scale = centre_and_scale(w := warp.forward(y))
    return (w - centre) / scale, float(np.log(warp.slope(y)).sum() - len(y) * np.log(scale))
