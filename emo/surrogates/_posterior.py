"""Prediction from a solved Kriging system (Eqs. 3 and 4; see `_system` for the notation).

With r the correlations between x and the samples, and b the trend's basis at x:

    μ  = bα + rΨ⁻¹(y − Fα)
    s² = σ² (ψ(x, x) − ‖v‖² + ‖w‖²),   v = rU⁻¹,   w = rP − bT,   P = U⁻¹Q

‖w‖² is the trend's share of the variance, u'(F'Ψ⁻¹F)⁻¹u, in the orthonormal basis Q = U⁻ᵀFT.
"""

from collections.abc import Iterator
from copy import copy
from typing import Protocol

import numpy as np
from scipy.linalg import blas

from emo._types import Floats
from emo.surrogates._correlation import Points
from emo.surrogates._effects import add_gradients
from emo.surrogates._factor import Factor
from emo.surrogates._scaling import centre_and_scale
from emo.surrogates._slopes import finish, kernel_gradients
from emo.surrogates._system import System
from emo.surrogates._trend import basis, basis_gradient

_BLOCK_ENTRIES = 32_000  # correlations that stay in the processor's cache together
_LEAST_BLOCK = 128
_LEAST_SHARE = 1e-15  # of σ²; anything smaller is rounding


class Predictor(Protocol):
    """What the search needs of a fitted model of one output."""

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation, which is positive, at each of c rows."""

    def mean(self, X: Floats) -> Floats:
        """The mean alone, which may cost far less."""

    def jets(self, X: Floats) -> Floats:
        """Both with their gradients, (2, c, 1 + d): each value, and then its gradient."""

    def believing(self, X: Floats) -> "Predictor":
        """The model as if its own prediction at X had been observed."""

    def left_out(self) -> tuple[Floats, Floats]:
        """For each sample, the mean and deviation by a model that has not seen it."""


class Posterior:
    """One output's Kriging model. It works on standardised values, and answers in those of y."""

    def __init__(self, factor: Factor, y: Floats) -> None:
        self._centre, self._scale = centre_and_scale(y)
        system = self._solve(factor, y)
        self.sigma = self._scale * system.variance**0.5
        self.log_likelihood = system.log_likelihood - len(y) * np.log(self._scale)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, share = np.empty((2, len(X)))
        for block, points, r in self._blocks(X):
            mean[block], w = self._mean_and_w(points.rows, r)
            v = blas.dtrmm(1.0, self.factor.inverse, r.T, trans_a=1, overwrite_b=True).T
            share[block] = self.factor.correlation.own(points) - np.vecdot(v, v) + np.vecdot(w, w)
        return mean, self.sigma * np.sqrt(np.maximum(share, _LEAST_SHARE))

    def mean(self, X: Floats) -> Floats:
        return np.concatenate(
            [self._mean_and_w(points.rows, r)[0] for _, points, r in self._blocks(X)]
        )

    def jets(self, X: Floats) -> Floats:
        correlation, samples = self.factor.correlation, self.factor.samples
        points, theta = correlation.points(X), correlation.theta
        r, decay = correlation.between_with_decay(points, samples)
        mean, w = self._mean_and_w(X, r)
        v = r.dot(self.factor.inverse)  # for a few rows, faster than the triangular product
        share = np.maximum(
            correlation.own(points) - np.vecdot(v, v) + np.vecdot(w, w), _LEAST_SHARE
        )
        by_r = w.dot(self._by_r[1:]) - v.dot(self.factor.inverse.T)  # half the share's derivative
        jets = kernel_gradients(
            points.columns,
            samples.columns,
            decay,
            self._by_r[0],
            by_r,
            correlation.rest / correlation.length_scale,
        )
        if theta.effects:
            by_features = by_r.dot(samples.features) + points.features
            add_gradients(points.rows, correlation.amplitudes, self._effects, by_features, jets)
        if theta.trend != "constant":
            jets[0, :, 1:] += basis_gradient(theta.trend, X, self._by_basis[:1])
            jets[1, :, 1:] += basis_gradient(theta.trend, X, w @ self._by_basis[1:])
        finish(jets, mean, share, self._scale, self.sigma)
        return jets

    def believing(self, X: Floats) -> "Posterior":
        """The mean and σ stay as they are, and the variance falls around X."""
        model = copy(self)
        model._solve(self.factor.extended(X), np.concatenate([self._y, self.mean(X)]))
        return model

    def left_out(self) -> tuple[Floats, Floats]:
        """Dubrule (1983): both follow from the diagonal of Ψ⁻¹ − PP'. The trend is refitted."""
        inverse, weights, P = self.factor.inverse, self._by_r[0], self._by_r[1:]
        precision = np.einsum("ik,ik->i", inverse, inverse) - (P * P).sum(axis=0)
        precision = np.maximum(precision, _LEAST_SHARE)
        return self._y - self._scale * weights / precision, self.sigma / np.sqrt(precision)

    def _solve(self, factor: Factor, y: Floats) -> System:
        self.factor, self._y = factor, y
        system = System(factor, (y - self._centre) / self._scale)
        # μ and w are both linear in r and b: their coefficients, one row for each.
        self._by_r = np.concatenate([[system.weights], system.trend_weights.T])
        self._by_basis = np.concatenate([[system.coefficients], -system.to_basis.T])
        self._effects = system.weights @ factor.samples.features  # the mean's coefficients
        return system

    def _blocks(self, X: Floats) -> Iterator[tuple[slice, Points, Floats]]:
        """Some rows of X at a time, with their correlations r."""
        correlation, size = (
            self.factor.correlation,
            max(_BLOCK_ENTRIES // len(self._y), _LEAST_BLOCK),
        )
        for start in range(0, len(X), size):
            points = correlation.points(X[start : start + size])
            yield (
                slice(start, start + size),
                points,
                correlation.between(points, self.factor.samples),
            )

    def _mean_and_w(self, X: Floats, r: Floats) -> tuple[Floats, Floats]:
        trend = self.factor.correlation.theta.trend
        both = r.dot(self._by_r.T)
        both += self._by_basis.T if trend == "constant" else basis(trend, X) @ self._by_basis.T
        return self._centre + self._scale * both[:, 0], both[:, 1:]
