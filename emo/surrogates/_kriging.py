"""Kriging for given hyperparameters, as in section II of Couckuyt, Deschrijver and Dhaene (2012).

    X   (n, d)  samples, scaled to about the unit cube      y   (n,)  their values
    Ψ   (n, n)  their correlations, factorised as U'U       F   (n, p)  the trend's model matrix
    r   (n,)    the correlations of a point x with them     b   (p,)  the trend's basis at x

`System` solves for the trend and the process variance, and `Posterior` predicts:

    α  = (F'Ψ⁻¹F)⁻¹ F'Ψ⁻¹y
    σ² = (y − Fα)'Ψ⁻¹(y − Fα) / n
    μ  = bα + rΨ⁻¹(y − Fα)                                                     Eq. 3
    s² = σ² (ψ(x, x) − ‖v‖² + ‖w‖²),   v = rU⁻¹,   w = rP − bT,   P = U⁻¹Q      Eq. 4

Multiplying by U⁻ᵀ "whitens": it turns generalised least squares into ordinary least squares.
‖w‖² is the trend's share of the variance, u'(F'Ψ⁻¹F)⁻¹u, in the orthonormal basis Q = U⁻ᵀFT.
"""

import math
from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import blas

from emo._compile import compiled_sum
from emo._types import Floats
from emo.surrogates._correlation import Cholesky, Correlation, Points, squared_distances
from emo.surrogates._kernels import basis, basis_gradient

_LEAST_VARIANCE = 1e-20  # a constant output has none, and its logarithm is needed
_LEAST_SHARE = 1e-15  # of σ²; anything smaller is rounding
_RANK_TOLERANCE = 1e-12
_BLOCK_ENTRIES = 32_000  # correlations that stay in the processor's cache together
_LEAST_BLOCK = 128
TRACE = 1e-3  # of the noise's variance, which a fantasy keeps so that Ψ can be factorised


class Predictor(Protocol):
    """What the search needs of a fitted model of one output."""

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation, which is positive, at each of c rows."""

    def mean(self, X: Floats) -> Floats:
        """The mean alone, which may cost far less."""

    def predict_with_gradients(self, X: Floats) -> Floats:
        """Both as (2, c, 1 + d): each value, and then its gradient."""

    def believing(self, X: Floats) -> "Predictor":
        """The model as if its own prediction at X had been observed."""

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """For each sample, the mean and deviation by a model that has not seen it."""


class Expansion(NamedTuple):
    """x ↦ Σ_i w_i ψ(x, x_i) + φ(x) · e + b(x) · α: a mean without its matrices, to sum or export.

    The polynomial stands apart from the kernel, because among large weights it would lose digits.
    """

    correlation: Correlation
    samples: Points
    weights: Floats  # w
    effects: Floats  # e
    trend: Floats  # α

    @classmethod
    def of(cls, correlation: Correlation, X: Floats, weights: Floats, trend: Floats) -> "Expansion":
        """For weights of the whole correlation."""
        samples = correlation.points(X)
        return cls(
            correlation, samples, correlation.rest * weights, weights @ samples.features, trend
        )

    @staticmethod
    def gathered(terms: Sequence["Expansion"]) -> list["Expansion"]:
        """The same sum, with one term for each correlation and one weight for each sample."""
        found = []
        for correlation in dict.fromkeys(term.correlation for term in terms):
            alike = [term for term in terms if term.correlation is correlation]
            X, where = np.unique(
                np.vstack([t.samples.rows for t in alike]), axis=0, return_inverse=True
            )
            weights = np.bincount(where, np.concatenate([term.weights for term in alike])).astype(
                float
            )
            effects = np.sum([term.effects for term in alike], axis=0)
            trend = np.sum([term.trend for term in alike], axis=0)
            found.append(Expansion(correlation, correlation.points(X), weights, effects, trend))
        return found

    def times(self, factor: float) -> "Expansion":
        scaled = factor * self.weights, factor * self.effects, factor * self.trend
        return Expansion(self.correlation, self.samples, *scaled)

    def plus(self, constant: float) -> "Expansion":
        return self._replace(trend=self.trend + constant * (np.arange(len(self.trend)) == 0))

    def value(self, X: Floats) -> Floats:
        correlation, points = self.correlation, self.correlation.points(X)
        psi = correlation.kernel.correlation(
            squared_distances(points.columns, self.samples.columns)
        )
        trend = basis(correlation.theta.trend, points.inputs) @ self.trend
        return (psi * self.weights).sum(axis=1) + points.features @ self.effects + trend


class Conditioning(NamedTuple):
    """All that a posterior's covariance rests on, so that it can be worked out again elsewhere.

    In units of scale², the prior covariance is variance · ψ + offset_variance, with noise at the
    samples. Over a cheaper process it has the further terms of `_cokriging`.
    """

    correlation: Correlation
    points: Floats
    noise: Floats
    to_basis: Floats  # T, which has no column without a trend
    scale: float = 1.0
    variance: float = 1.0
    offset_variance: float = 0.0
    cheaper: "GaussianProcess | None" = None
    link: tuple[float, float, float] = (0.0, 0.0, 0.0)  # ρ, τ and m̄


class GaussianProcess(Predictor, Protocol):
    """A `Predictor` with a joint posterior, which can be fantasized, linked to and exported."""

    @property
    def points(self) -> Floats:
        """The samples."""

    @property
    def noise_variance(self) -> float:
        """Of a further sample."""

    def believing(self, X: Floats) -> "GaussianProcess": ...

    def covariance(self, A: Floats, B: Floats) -> Floats:
        """Of each row of A with each of B."""

    def expansion(self) -> list[Expansion]:
        """The mean, as a sum."""

    def covariance_expansion(self, X: Floats, weights: Floats) -> list[Expansion]:
        """x ↦ covariance(x, X) · weights, as a sum."""

    def conditioning(self) -> Conditioning:
        """What the covariance rests on."""

    def fantasize(self, normals: Floats) -> Sequence["GaussianProcess"]:
        """For each row of n normal numbers, the model that knows the samples without noise."""


class System:
    """The trend fitted by generalised least squares, and the weights of what it leaves."""

    def __init__(self, factor: Cholesky, y: Floats) -> None:
        self._upper = factor.upper
        F = basis(factor.correlation.theta.trend, factor.samples.inputs)
        white_y, white_f = blas.dtrsv(self._upper, y, trans=1), self._solved(F, transposed=True)
        # U⁻ᵀF · to_basis = trend_basis, which is orthonormal.
        self.trend_basis, self.to_basis = _orthonormalise(white_f)
        projection = white_y @ self.trend_basis
        residual = white_y - self.trend_basis @ projection
        self.coefficients = self.to_basis @ projection  # α
        self.weights = blas.dtrsv(self._upper, residual)  # Ψ⁻¹(y − Fα)
        closed_form = max(float(residual @ residual) / len(y), _LEAST_VARIANCE)
        self.variance = factor.correlation.theta.variance or closed_form  # σ²
        self.misfit = closed_form / self.variance  # 1, unless σ² is given

    @property
    def log_likelihood(self) -> float:
        """The log likelihood at the best α."""
        half_log_det = np.log(self._upper.diagonal()).sum()
        each = np.log(2 * np.pi * self.variance) + self.misfit
        return -0.5 * len(self._upper) * each - half_log_det

    @property
    def trend_weights(self) -> Floats:
        """U⁻¹ times the trend's orthonormal basis."""
        return self._solved(self.trend_basis, transposed=False)

    def variances(self, outputs: Floats) -> Floats:
        """σ² for each column of other values at the same samples."""
        residual = self._solved(outputs, transposed=True)
        residual -= self.trend_basis @ (self.trend_basis.T @ residual)
        return np.maximum(np.mean(residual**2, axis=0), _LEAST_VARIANCE)

    def _solved(self, columns: Floats, transposed: bool) -> Floats:
        if columns.shape[1] == 1:  # a third of the time
            return blas.dtrsv(self._upper, columns[:, 0], trans=transposed)[:, np.newaxis]
        return blas.dtrsm(1.0, self._upper, columns, trans_a=transposed)


class Posterior:
    """One output's Kriging model. It works on standardised values, and answers in those of y."""

    def __init__(self, factor: Cholesky, y: Floats) -> None:
        self._centre, self._scale = centre_and_scale(y)
        system = self._solve(factor, y)
        self.sigma = self._scale * system.variance**0.5
        self.log_likelihood = system.log_likelihood - len(y) * np.log(self._scale)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """Eqs. 3 and 4."""
        mean, share = np.empty((2, len(X)))
        for block, points, r in self._blocks(X):
            mean[block], w = self._mean_and_w(points.inputs, r)
            v = blas.dtrmm(1.0, self.factor.inverse, r.T, trans_a=1, overwrite_b=True).T
            share[block] = self.factor.correlation.own(points) - np.vecdot(v, v) + np.vecdot(w, w)
        return mean, self.sigma * np.sqrt(np.maximum(share, _LEAST_SHARE))

    def mean(self, X: Floats) -> Floats:
        return np.concatenate(
            [self._mean_and_w(points.inputs, r)[0] for _, points, r in self._blocks(X)]
        )

    def predict_with_gradients(self, X: Floats) -> Floats:
        """By the chain rule through r and b, in which μ, v and w are all linear."""
        correlation, samples = self.factor.correlation, self.factor.samples
        points, theta = correlation.points(X), correlation.theta
        r, decay = correlation.between_with_decay(points, samples)
        mean, w = self._mean_and_w(points.inputs, r)
        v = r.dot(self.factor.inverse)  # for a few rows, faster than the triangular product
        share = np.maximum(
            correlation.own(points) - np.vecdot(v, v) + np.vecdot(w, w), _LEAST_SHARE
        )
        by_r = w.dot(self._by_r[1:]) - v.dot(self.factor.inverse.T)  # half the share's derivative
        found = _kernel_gradients(
            points.columns,
            samples.columns,
            decay,
            self._by_r[0],
            by_r,
            correlation.rest / correlation.length_scale,
        )
        if correlation.axes is not None:
            found[..., 1:] = found[..., 1:] @ correlation.axes.T
        if correlation.polynomial:
            by_features = by_r.dot(samples.features) + points.features
            correlation.polynomial.add_gradients(points.inputs, self._effects, by_features, found)
        if theta.trend != "constant":
            found[0, :, 1:] += basis_gradient(theta.trend, points.inputs, self._by_basis[:1])
            found[1, :, 1:] += basis_gradient(theta.trend, points.inputs, w @ self._by_basis[1:])
        if theta.ratios:
            found[..., 1:] *= correlation.input_slopes(X)
        _finish(found, mean, share, self._scale, self.sigma)
        return found

    def covariance(self, A: Floats, B: Floats) -> Floats:
        """Of each row of A with each of B: Eq. 4 between two points."""
        (a, v, w), (b, other_v, other_w) = self._parts(A), self._parts(B)
        return self.sigma**2 * (
            self.factor.correlation.between(a, b) - v @ other_v.T + w @ other_w.T
        )

    @property
    def points(self) -> Floats:
        return self.factor.samples.rows

    @property
    def noise_variance(self) -> float:
        return self.sigma**2 * self.factor.nugget

    def expansion(self) -> list[Expansion]:
        """Eq. 3."""
        term = Expansion.of(self.factor.correlation, self.points, self._by_r[0], self._by_basis[0])
        return [term.times(self._scale).plus(self._centre)]

    def variance_form(self) -> Floats:
        """The matrix M with s² = σ² ψ(x, x) + [r b] M [r b]'."""
        n, of_w = len(self._y), np.hstack([self._by_r[1:], self._by_basis[1:]])
        form = of_w.T @ of_w
        form[:n, :n] -= self.factor.inverse @ self.factor.inverse.T
        return self.sigma**2 * form

    def conditioning(self) -> Conditioning:
        factor = self.factor
        noise = np.full(len(self._y), factor.nugget) + (0 if factor.noise is None else factor.noise)
        return Conditioning(
            factor.correlation, self.points, noise, -self._by_basis[1:].T, self.sigma
        )

    def covariance_expansion(self, X: Floats, weights: Floats) -> list[Expansion]:
        v, w = (weights @ part for part in self._parts(X)[1:])
        of_samples = w @ self._by_r[1:] - self.factor.inverse @ v
        both = np.vstack([X, self.points]), np.append(weights, of_samples)
        return [
            Expansion.of(self.factor.correlation, *both, w @ self._by_basis[1:]).times(
                self.sigma**2
            )
        ]

    def believing(self, X: Floats) -> "Posterior":
        """The mean and σ stay as they are, and the variance falls around X."""
        return self._given(self.factor.extended(X), np.concatenate([self._y, self.mean(X)]))

    def fantasize(self, normals: Floats) -> list["Posterior"]:
        theta, noise = self.factor.correlation.theta, self.conditioning().noise
        exact = Cholesky.of(self.points, theta._replace(nugget=TRACE * noise.min()))
        D = np.maximum(noise - exact.nugget, 0.0)
        draws = self._y - self._scale * D * self._by_r[0]
        draws = draws + self.sigma * normals @ noise_root(D, self.precision())
        return [self._given(exact, y) for y in draws]

    def precision(self) -> Floats:
        """Π = Ψ⁻¹ − PP', which is that of the samples while the trend is unknown."""
        return self.factor.inverse @ self.factor.inverse.T - self._by_r[1:].T @ self._by_r[1:]

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Dubrule (1983): by the diagonal of the `precision`. The trend is refitted."""
        inverse, weights, P = self.factor.inverse, self._by_r[0], self._by_r[1:]
        precision = np.einsum("ik,ik->i", inverse, inverse) - (P * P).sum(axis=0)
        precision = np.maximum(precision, _LEAST_SHARE)
        return self._y - self._scale * weights / precision, self.sigma / np.sqrt(precision)

    def _given(self, factor: Cholesky, y: Floats) -> "Posterior":
        """With other samples, and the same σ."""
        model = copy(self)
        model._solve(factor, y)
        return model

    def _solve(self, factor: Cholesky, y: Floats) -> System:
        self.factor, self._y = factor, y
        system = System(factor, (y - self._centre) / self._scale)
        # μ and w are both linear in r and b: their coefficients, one row for each.
        self._by_r = np.concatenate([[system.weights], system.trend_weights.T])
        self._by_basis = np.concatenate([[system.coefficients], -system.to_basis.T])
        self._effects = system.weights @ factor.samples.features  # the mean's coefficients
        return system

    def _parts(self, X: Floats) -> tuple[Points, Floats, Floats]:
        """The points, v and w."""
        points = self.factor.correlation.points(X)
        r = self.factor.correlation.between(points, self.factor.samples)
        return points, r @ self.factor.inverse, self._mean_and_w(points.inputs, r)[1]

    def _blocks(self, X: Floats) -> Iterator[tuple[slice, Points, Floats]]:
        """Some rows of X at a time, with their correlations r."""
        correlation, samples = self.factor.correlation, self.factor.samples
        size = max(_BLOCK_ENTRIES // len(self._y), _LEAST_BLOCK)
        for start in range(0, len(X), size):
            points = correlation.points(X[start : start + size])
            yield slice(start, start + size), points, correlation.between(points, samples)

    def _mean_and_w(self, X: Floats, r: Floats) -> tuple[Floats, Floats]:
        trend = self.factor.correlation.theta.trend
        both = r.dot(self._by_r.T)
        both += self._by_basis.T if trend == "constant" else basis(trend, X) @ self._by_basis.T
        return self._centre + self._scale * both[:, 0], both[:, 1:]


def noise_root(D: Floats, precision: Floats) -> Floats:
    """The square root of D − DΠD: the covariance of the samples' true values, given the noisy ones.

    D is the noise's variances and Π the samples' precision. Those values have the mean y − DΠy.
    """
    variances, axes = np.linalg.eigh(np.diag(D) - D[:, np.newaxis] * precision * D)
    return axes * np.sqrt(variances.clip(0)) @ axes.T


def centre_and_scale(y: Floats) -> tuple[float, float]:
    """The mean and the standard deviation, without overflow. A constant's scale is its size."""
    size = float(np.abs(y).max()) or 1.0
    if y.min() == y.max():
        return float(y[0]), size
    shares = y / size
    mean = float(shares.sum()) / len(y)
    shares -= mean
    return mean * size, (float(shares @ shares) / len(y)) ** 0.5 * size


def standardised(y: Floats) -> Floats:
    """The values with mean 0 and standard deviation 1."""
    centre, scale = centre_and_scale(y)
    return (y - centre) / scale


def _orthonormalise(matrix: Floats) -> tuple[Floats, Floats]:
    """Q and T with matrix · T = Q and Q'Q = I. Dependent columns, as of a fixed input, drop out."""
    if matrix.shape[1] == 1:
        inverse_norm = 1 / np.sqrt(matrix.T @ matrix)
        return matrix * inverse_norm, inverse_norm
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[0]
    return left[:, kept], right[kept].T / singular[kept]


@compiled_sum
def _kernel_gradients(
    points: Floats, samples: Floats, decay: Floats, weights: Floats, by_r: Floats, factors: Floats
) -> Floats:
    """The gradients of ψ · weights and ψ · by_r by the scaled inputs, times `factors`.

    The result is (2, c, 1 + d) with column 0 left free, for points (d, c) and samples (d, n).
    """
    (d, c), n = points.shape, samples.shape[1]
    gradients = np.zeros((2, c, 1 + d))
    for p in range(c):
        for j in range(d):
            x, of_mean, of_variance = points[j, p], 0.0, 0.0
            for k in range(n):
                pull = decay[p, k] * (samples[j, k] - x)
                of_mean += pull * weights[k]
                of_variance += pull * by_r[p, k]
            gradients[0, p, 1 + j] = factors[j] * of_mean
            gradients[1, p, 1 + j] = factors[j] * of_variance
    return gradients


@compiled_sum
def _finish(found: Floats, mean: Floats, share: Floats, scale: float, sigma: float) -> None:
    """Put in the values, and turn half the gradient of s²/σ² into that of s."""
    for p in range(len(mean)):
        root = math.sqrt(share[p])
        found[0, p, 0], found[1, p, 0] = mean[p], sigma * root
        for j in range(1, found.shape[2]):
            found[0, p, j] *= scale
            found[1, p, j] *= sigma / root
