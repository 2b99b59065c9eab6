"""Length scales, kernel and noise by maximum likelihood (see `_system` for the notation).

With α and σ² at their closed-form optima, and a = Ψ⁻¹(y − Fα) / σ, the gradient by any parameter is

    ∂log L/∂θ = −½ tr((Ψ⁻¹ − aa') ∂Ψ/∂θ)
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.linalg import lapack

from emo._types import Floats
from emo.surrogates._distances import weighted_squares
from emo.surrogates._kernels import KERNELS
from emo.surrogates._system import LEAST_NUGGET, Hyperparameters, System
from emo.surrogates._trend import supported_trend

_SHORTEST_SCALE, _LONGEST_SCALE = 5e-3, 1e3  # for inputs that span the unit interval
_NOISE_BOUNDS = (1e-8, 1e2)  # as a share of σ²
_TRIAL_SCALES = (0.02, 0.06, 0.15, 0.4, 1.0, 2.5)  # times √d
_TRIAL_NOISES = (1e-3, 1e-1)
_PRIOR_CENTRE = 0.5  # times √d, as distances grow so
_PRIOR_TAIL = 8.0  # Student's heavy tails let the data show that an input hardly matters


class Recipe(NamedTuple):
    """What is given, what is to be estimated, and how hard to try."""

    kernels: tuple[str, ...] = tuple(KERNELS)
    trend: str = "constant"
    length_scale: list[float] | None = None
    nugget: float = LEAST_NUGGET
    noisy: bool = False
    shortest: float = 0.0  # a floor under the length scales, times √d
    prior: float = 0.0  # the precision, at its centre, of a prior on each log length scale
    evaluations: int = 200  # for one climb
    tolerance: float = 1e-8  # on the log likelihood for each sample


def fit_afresh(X: Floats, y: Floats, recipe: Recipe) -> Hyperparameters:
    """The likeliest hyperparameters, from one climb for each kernel."""
    return fit_from(X, y, [cold_start(X, y, kernel, recipe) for kernel in recipe.kernels], recipe)


def fit_from(
    X: Floats, y: Floats, starts: Iterable[Hyperparameters], recipe: Recipe
) -> Hyperparameters:
    """The best of the local maxima that the starts lead to."""
    return max((_climb(X, y, start, recipe) for start in starts), key=lambda fit: fit[0])[1]


def cold_start(X: Floats, y: Floats, kernel: str, recipe: Recipe) -> Hyperparameters:
    """The likeliest of a few equal length scales and noise levels."""
    d = X.shape[1]
    trend = supported_trend(recipe.trend, X)
    scales = [0.4] if np.ptp(y) == 0 else _TRIAL_SCALES
    trials = [
        Hyperparameters(kernel, trend, length_scale, nugget)
        for length_scale in (
            [recipe.length_scale] if recipe.length_scale else [[s * d**0.5] * d for s in scales]
        )
        for nugget in (_TRIAL_NOISES if recipe.noisy else [recipe.nugget])
    ]
    return max(trials, key=lambda trial: System(X, y, trial).log_likelihood)


def log_likelihood(X: Floats, y: Floats, theta: Hyperparameters) -> tuple[float, Floats]:
    """The log likelihood, and its gradient by the log length scales and the log nugget."""
    system = System(X, y, theta)
    value = system.log_likelihood
    inverse, _ = lapack.dpotri(system.factor, overwrite_c=True)
    a = system.weights / np.sqrt(system.variance)
    decay = KERNELS[theta.kernel].decay(system.distances)
    by_length_scale = -weighted_squares(system.columns, decay, inverse.T, a)
    by_nugget = -0.5 * system.nugget * (inverse.trace() - a @ a)
    return value, np.append(by_length_scale, by_nugget)


def log_posterior(
    X: Floats, y: Floats, theta: Hyperparameters, recipe: Recipe
) -> tuple[float, Floats]:
    """`log_likelihood` plus the recipe's prior on the length scales, if it has one."""
    value, gradient = log_likelihood(X, y, theta)
    offset = np.log(theta.length_scale) - np.log(_PRIOR_CENTRE * X.shape[1] ** 0.5)
    value -= 0.5 * recipe.prior * _PRIOR_TAIL * np.log1p(offset**2 / _PRIOR_TAIL).sum()
    gradient[:-1] -= recipe.prior * offset / (1 + offset**2 / _PRIOR_TAIL)
    return value, gradient


def _climb(
    X: Floats, y: Floats, start: Hyperparameters, recipe: Recipe
) -> tuple[float, Hyperparameters]:
    """L-BFGS-B in the logarithms of the length scales and the nugget. Returns the score too."""
    n, d = X.shape
    free = np.array([recipe.length_scale is None] * d + [recipe.noisy])
    if not free.any() or np.ptp(y) == 0:
        return System(X, y, start).log_likelihood, start
    values = np.array([*start.length_scale, start.nugget])
    shortest = max(_SHORTEST_SCALE, recipe.shortest * d**0.5)
    bounds = np.log([(shortest, _LONGEST_SCALE)] * d + [_NOISE_BOUNDS])[free]

    def theta_at(logs: Floats) -> Hyperparameters:
        values[free] = np.exp(logs)
        return start._replace(length_scale=values[:d].tolist(), nugget=float(values[d]))

    def loss(logs: Floats) -> tuple[float, Floats]:
        value, gradient = log_posterior(X, y, theta_at(logs), recipe)
        # For each sample, so that the first step has a sensible length whatever n is.
        return -value / n, -gradient[free] / n

    found = optimize.minimize(
        loss,
        np.log(values[free]).clip(*bounds.T),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": recipe.evaluations, "ftol": recipe.tolerance, "maxls": 6},
    )
    return -n * float(found.fun), theta_at(found.x)
