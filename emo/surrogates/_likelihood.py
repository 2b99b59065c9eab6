"""Hyperparameters by maximum likelihood, for one kind of model (see `_kriging` for the notation).

With α at its closed-form optimum, and a = Ψ⁻¹(y − Fα) / σ, the gradient by any parameter of Ψ is

    ∂log L/∂θ = −½ tr((Ψ⁻¹ − aa') ∂Ψ/∂θ)

σ² has a closed form too, unless the samples have known errors. Then it is one more parameter.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.linalg import blas, lapack

from emo._compile import compiled, compiled_sum
from emo._types import Floats
from emo.surrogates._correlation import (
    LEAST_NUGGET,
    Cholesky,
    Correlation,
    Hyperparameters,
    squared_pair_distances,
)
from emo.surrogates._kernels import KERNELS
from emo.surrogates._kriging import System
from emo.surrogates._polynomials import is_quadratic
from emo.surrogates._priors import Prior

# Bounds, for inputs that span the unit interval and standardised values. Past them nothing changes:
# the samples are all unrelated, or an input has no effect, or there is no noise or only noise.
_SCALE_BOUNDS = (5e-3, 1e3)
_NOISE_BOUNDS = (1e-8, 1e2)  # as a share of σ²
_EFFECTS_BOUNDS = [(1e-2, 1e6), (1e-3, 0.9)]
_QUADRATIC_BOUNDS = [(1e-2, 1e9), *[(1e-4, 1e2)] * 3]
_VARIANCE_BOUNDS = (1e-12, 1e8)


class FitOptions(NamedTuple):
    """What is given, what is to be estimated, and how hard to try."""

    kernels: tuple[str, ...] = tuple(KERNELS)
    trend: str = "constant"
    length_scale: list[float] | None = None
    nugget: float = LEAST_NUGGET
    noisy: bool = False
    shortest: float = 0.0  # a floor under the length scales, times √d
    prior: Prior = Prior()
    parts: frozenset[str] = frozenset()  # that a model may have; see `_selection`
    ratios: list[float] | None = None  # of the inputs, for the part "log_inputs"
    groups: tuple[int, ...] = ()  # for each input; those of one choice share a length scale
    unvaried: tuple[int, ...] = ()  # the inputs of variables that have had only one value
    evaluations: int = 200  # of the likelihood, for one local search
    screening: int = 0  # evaluations after which only the best starts go on; 0 for all
    tolerance: float = 1e-8  # on the log likelihood for each sample
    # The growth of the results at which a study optimises again, and tries other kinds of model
    # again. Each is for few results and for many.
    refit: tuple[float, float] = 1.0, 1.0
    reselect: tuple[float, float] = 1.0, 1.0


class Samples(NamedTuple):
    """Points, their standardised values, and the standard errors of these if any is known."""

    X: Floats
    y: Floats
    errors: Floats | None = None

    def likelihood(self, theta: Hyperparameters) -> float:
        """The log likelihood alone."""
        return System(Cholesky.of(self.X, theta, self.errors), self.y).log_likelihood


def log_likelihood(samples: Samples, theta: Hyperparameters) -> tuple[float, Floats]:
    """With its gradient by the logs of the length scales, nugget, effects and a given variance.

    With free axes, the length scales' place is taken by the d² entries of twice the gradient by the
    metric M, where q = (x − x')' M (x − x').
    """
    correlation = Correlation(theta)
    points = correlation.points(samples.X)
    pairs, decay = correlation.kernel.with_decay(squared_pair_distances(points.columns))
    factor = Cholesky.of_pairs(correlation, points, pairs, samples.errors)
    system = System(factor, samples.y)
    value = system.log_likelihood
    inverse, _ = lapack.dpotri(factor.upper, overwrite_c=True)
    a = system.weights / np.sqrt(system.variance)
    if theta.axes is None:
        by_metric = -_weighted_squares(points.columns, decay, inverse.T, a)
    else:
        by_metric = (points.inputs.T @ _laplacian(decay, inverse.T, a) @ points.inputs).ravel()
    by_nugget = -0.5 * factor.nugget * (inverse.trace() - a @ a)
    by_variance = -0.5 * len(a) * (1 - system.misfit)  # σ² scales all of Ψ but the errors
    if factor.noise is not None:
        by_variance += 0.5 * factor.noise @ (inverse.diagonal() - a * a)
    by_effects = np.empty(0)
    if correlation.polynomial:
        phi = points.features
        traces = (blas.dsymm(1.0, inverse, phi.T, side=1).T * phi).sum(axis=0) - (a @ phi) ** 2
        by_effects = correlation.polynomial.by_hyperparameters(-0.5 * traces)
        # The kernel's own derivative is what the others leave of that by σ².
        by_effects[0] += (1 - correlation.rest) * (by_nugget - by_variance - 0.5 * traces.sum())
    given = [by_variance] if theta.variance else []
    return value, np.concatenate([correlation.rest * by_metric, [by_nugget], by_effects, given])


def maximise_likelihood(
    samples: Samples, start: Hyperparameters, options: FitOptions
) -> tuple[float, Hyperparameters]:
    """The log likelihood plus the log prior at a local maximum, found by L-BFGS-B."""
    n, effects = len(samples.y), start.effects or []
    metric = (_Scales if start.axes is None else _Axes)(start, options, n)
    variance, k = [start.variance] if start.variance else [], len(metric.start)
    given = np.array([start.nugget, *effects, *variance])
    free = np.array(
        [options.length_scale is None] * k + [options.noisy] + [True] * (len(given) - 1)
    )
    if not free.any() or np.ptp(samples.y) == 0:
        return samples.likelihood(start), start
    of_effects = _QUADRATIC_BOUNDS if is_quadratic(effects) else _EFFECTS_BOUNDS[: len(effects)]
    others = np.log([_NOISE_BOUNDS, *of_effects, *[_VARIANCE_BOUNDS] * len(variance)])
    bounds = np.vstack([[metric.bounds] * k, others])[free]
    values = np.append(metric.start, np.log(np.maximum(given, 1e-300)))

    def theta_at(moved: Floats) -> Hyperparameters:
        values[free] = moved
        nugget, *plain = np.where(free[k:], np.exp(values[k:]), given).tolist()
        theta = metric.at(values[:k]) if free[0] else start
        return theta._replace(
            nugget=nugget,
            effects=plain[: len(effects)] or None,
            variance=plain[-1] if variance else None,
        )

    def loss(moved: Floats) -> tuple[float, Floats]:
        value, gradient = log_likelihood(samples, theta_at(moved))
        prior, slopes = metric.with_prior(values[:k], gradient[: -len(given)])
        gradient = np.append(slopes, gradient[-len(given) :])
        if options.noisy:
            of_noise, slope = options.prior.log_of_noise(values[k])
            prior, gradient[k] = prior + of_noise, gradient[k] + slope
        # For each sample, so that the first step has a sensible length whatever n is.
        return -(value + prior) / n, -gradient[free] / n

    found = optimize.minimize(
        loss,
        values[free].clip(*bounds.T),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(*bounds.T),
        options={"maxfun": options.evaluations, "ftol": options.tolerance, "maxls": 6},
    )
    return -n * float(found.fun), theta_at(found.x)


class _Scales:
    """The metric as the logarithm of each input's length scale, or each group's."""

    def __init__(self, theta: Hyperparameters, options: FitOptions, n: int) -> None:
        self._theta, self._prior = theta, options.prior
        logs = np.log(theta.length_scale)
        self._groups = np.array(options.groups or range(len(logs)))
        self.start = np.bincount(self._groups, logs) / np.bincount(self._groups)
        shortest = max(_SCALE_BOUNDS[0], options.shortest * len(self.start) ** 0.5)
        self.bounds = np.log([shortest, _SCALE_BOUNDS[1]])

    def at(self, logs: Floats) -> Hyperparameters:
        return self._theta._replace(length_scale=np.exp(logs)[self._groups].tolist())

    def with_prior(self, logs: Floats, gradient: Floats) -> tuple[float, Floats]:
        """The log prior, and the gradient of its sum with the log likelihood."""
        value, slopes = (self._prior.log_if_sparse if self._theta.sparse else self._prior.log)(logs)
        return value, np.bincount(self._groups, gradient) + slopes


class _Axes:
    """The metric as M = BB', where B is a free matrix A over the length scales at the start.

    B = UΣV' gives the axes U, and the length scales 1 / Σ along them.
    """

    def __init__(self, theta: Hyperparameters, options: FitOptions, n: int) -> None:
        self._theta, self._prior, self._n = theta, options.prior, n
        self._units = 1 / np.array(theta.length_scale)
        self.start, self.bounds = np.ravel(np.array(theta.axes)), np.array([-10.0, 10.0])

    def at(self, A: Floats) -> Hyperparameters:
        self._B = A.reshape(len(self._units), -1) * self._units
        self._U, singular, self._Vt = np.linalg.svd(self._B)
        self._scales = 1 / singular.clip(1 / _SCALE_BOUNDS[1], 1 / _SCALE_BOUNDS[0])
        return self._theta._replace(length_scale=self._scales.tolist(), axes=self._U.tolist())

    def with_prior(self, A: Floats, gradient: Floats) -> tuple[float, Floats]:
        """As that of `_Scales`, at the A last seen. There ∂log ℓ_j/∂B = −ℓ_j u_j v_j'."""
        value, slopes = self._prior.log_if_rotated(np.log(self._scales), self._n)
        by_B = (
            gradient.reshape(self._B.shape) @ self._B - self._U * slopes * self._scales @ self._Vt
        )
        return value, (by_B * self._units).ravel()


@compiled_sum
def _weighted_squares(points: Floats, decay: Floats, inverse: Floats, a: Floats) -> Floats:
    """Σ over pairs of w_ik (x_ij − x_kj)² for each j. w_ik = (inverse_ik − a_i a_k) decay_ik."""
    d, n = points.shape
    sums, weight = np.zeros(d), np.empty(n)
    for i in range(n):
        row = decay[i * (i - 1) // 2 :]
        for k in range(i):
            weight[k] = (inverse[i, k] - a[i] * a[k]) * row[k]
        for j in range(d):
            x, total = points[j, i], 0.0
            for k in range(i):
                total += weight[k] * (x - points[j, k]) ** 2
            sums[j] += total
    return sums


@compiled
def _laplacian(decay: Floats, inverse: Floats, a: Floats) -> Floats:
    """The matrix L with X'LX = Σ over pairs of w_ik (x_i − x_k)(x_i − x_k)'."""
    n = len(a)
    L = np.zeros((n, n))
    for i in range(n):
        for k in range(i):
            weight = (inverse[i, k] - a[i] * a[k]) * decay[i * (i - 1) // 2 + k]
            L[i, k] = L[k, i] = -weight
            L[i, i] += weight
            L[k, k] += weight
    return L
