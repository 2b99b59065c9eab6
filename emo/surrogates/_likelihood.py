"""Length scales, kernel and noise by maximum likelihood (see `_system` for the notation).

With α and σ² at their closed-form optima, and a = Ψ⁻¹(y − Fα) / σ, the gradient by any parameter is

    ∂log L/∂θ = −½ tr((Ψ⁻¹ − aa') ∂Ψ/∂θ)
"""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.linalg import blas, lapack

from emo._types import Floats
from emo.surrogates._correlation import LEAST_NUGGET, Correlation, Hyperparameters
from emo.surrogates._distances import squared_pair_distances, weighted_squares
from emo.surrogates._effects import DEGREE, log_variance_slopes
from emo.surrogates._factor import Factor
from emo.surrogates._kernels import KERNELS
from emo.surrogates._prior import Prior
from emo.surrogates._system import System
from emo.surrogates._trend import supported_trend

_SHORTEST_SCALE, _LONGEST_SCALE = 5e-3, 1e3  # for inputs that span the unit interval
_NOISE_BOUNDS = (1e-8, 1e2)  # as a share of σ²
_TRIAL_SCALES = (0.02, 0.06, 0.15, 0.4, 1.0, 2.5)  # times √d
_TRIAL_NOISES = (1e-3, 1e-1)
_EFFECTS_BOUNDS = [(1e-2, 1e6), (1e-3, 0.9)]  # the weight and the decay
_TRIAL_EFFECTS = ([3.0, 0.05], [3.0, 0.5], [100.0, 0.05], [100.0, 0.5])
_BEHIND = 0.3  # log likelihood for each sample, by which a start loses the heat
_EFFECTS_COST = 3.0  # the log likelihood that their two hyperparameters must earn


class Recipe(NamedTuple):
    """What is given, what is to be estimated, and how hard to try."""

    kernels: tuple[str, ...] = tuple(KERNELS)
    trend: str = "constant"
    length_scale: list[float] | None = None
    nugget: float = LEAST_NUGGET
    noisy: bool = False
    shortest: float = 0.0  # a floor under the length scales, times √d
    prior: Prior = Prior()
    effects: bool = False  # whether to try main effects too
    evaluations: int = 200  # for one climb
    heat: int = 0  # evaluations after which only the two best starts go on; 0 for no heat
    tolerance: float = 1e-8  # on the log likelihood for each sample


def fit_afresh(X: Floats, y: Floats, recipe: Recipe) -> Hyperparameters:
    """The likeliest hyperparameters, from one climb for each kind of model."""
    return fit_from(X, y, cold_starts(X, y, recipe), recipe)


def fit_from(
    X: Floats, y: Floats, starts: list[Hyperparameters], recipe: Recipe
) -> Hyperparameters:
    """The best of the local maxima that the starts lead to."""
    if recipe.heat and len(starts) > 1:
        short = recipe._replace(evaluations=recipe.heat)
        ends = sorted((_climb(X, y, start, short) for start in starts), key=lambda fit: -fit[0])
        starts = [theta for score, theta in ends[:2] if score > ends[0][0] - _BEHIND * len(y)]
    return max((_climb(X, y, start, recipe) for start in starts), key=lambda fit: fit[0])[1]


def cold_starts(X: Floats, y: Floats, recipe: Recipe) -> list[Hyperparameters]:
    """For each kind of model, the likeliest of a few equal length scales and noise levels."""
    d, trend = X.shape[1], supported_trend(recipe.trend, X)

    def likeliest(kernel: str, scales: Iterable[float], effects: Iterable[Any]) -> Hyperparameters:
        lengths = (
            [recipe.length_scale] if recipe.length_scale else [[s * d**0.5] * d for s in scales]
        )
        nuggets = _TRIAL_NOISES if recipe.noisy else [recipe.nugget]
        trials = (
            Hyperparameters(kernel, trend, *rest) for rest in product(lengths, nuggets, effects)
        )
        return max(trials, key=lambda trial: System(Factor.of(X, trial), y).log_likelihood)

    if np.ptp(y) == 0:
        return [likeliest(recipe.kernels[0], [0.4], [None])]
    starts = [likeliest(kernel, _TRIAL_SCALES, [None]) for kernel in recipe.kernels]
    if recipe.effects:
        starts.append(likeliest("matern52", (0.2, 0.5), _TRIAL_EFFECTS))
    return starts


def log_likelihood(X: Floats, y: Floats, theta: Hyperparameters) -> tuple[float, Floats]:
    """The log likelihood, and its gradient by the logs of the length scales, nugget and effects."""
    correlation = Correlation(theta)
    samples = correlation.points(X)
    pairs, decay = correlation.kernel.with_decay(squared_pair_distances(samples.columns))
    factor = Factor.of_pairs(correlation, samples, pairs)
    system = System(factor, y)
    value = system.log_likelihood
    inverse, _ = lapack.dpotri(factor.upper, overwrite_c=True)
    a = system.weights / np.sqrt(system.variance)
    by_length_scale = -correlation.rest * weighted_squares(samples.columns, decay, inverse.T, a)
    by_nugget = -0.5 * factor.nugget * (inverse.trace() - a @ a)
    if not theta.effects:
        return value, np.append(by_length_scale, by_nugget)
    phi = samples.features
    traces = (blas.dsymm(1.0, inverse, phi.T, side=1).T * phi).sum(axis=0) - (a @ phi) ** 2
    by_degree = -0.5 * traces.reshape(-1, DEGREE).sum(axis=0)
    by_effects = log_variance_slopes(theta.effects) @ by_degree
    # Scaling all of Ψ changes nothing, so the kernel's derivative is minus those of the rest.
    by_effects[0] += (1 - correlation.rest) * (by_degree.sum() + by_nugget)
    return value, np.concatenate([by_length_scale, [by_nugget], by_effects])


def _climb(
    X: Floats, y: Floats, start: Hyperparameters, recipe: Recipe
) -> tuple[float, Hyperparameters]:
    """L-BFGS-B in the logarithms of the hyperparameters. Returns the score too."""
    (n, d), effects = X.shape, start.effects or []
    free = np.array([recipe.length_scale is None] * d + [recipe.noisy] + [True] * len(effects))
    if not free.any() or np.ptp(y) == 0:
        return System(Factor.of(X, start), y).log_likelihood, start
    values = np.array([*start.length_scale, start.nugget, *effects])
    lengths = max(_SHORTEST_SCALE, recipe.shortest * d**0.5), _LONGEST_SCALE
    bounds = np.log([lengths] * d + [_NOISE_BOUNDS] + _EFFECTS_BOUNDS[: len(effects)])[free]

    def theta_at(logs: Floats) -> Hyperparameters:
        values[free] = np.exp(logs)
        plain = values.tolist()
        return Hyperparameters(
            start.kernel, start.trend, plain[:d], plain[d], plain[d + 1 :] or None
        )

    def loss(logs: Floats) -> tuple[float, Floats]:
        value, gradient = log_likelihood(X, y, theta_at(logs))
        prior, by_length_scale = recipe.prior.log(np.log(values[:d]))
        gradient[:d] += by_length_scale
        # For each sample, so that the first step has a sensible length whatever n is.
        return -(value + prior) / n, -gradient[free] / n

    found = optimize.minimize(
        loss,
        np.log(values[free]).clip(*bounds.T),
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxfun": recipe.evaluations, "ftol": recipe.tolerance, "maxls": 6},
    )
    return -n * float(found.fun) - (_EFFECTS_COST if effects else 0.0), theta_at(found.x)
