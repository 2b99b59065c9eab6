"""Prediction from a solved Kriging system (Eqs. 3 and 4; see `_system` for the notation).

With r the correlations between x and the samples, and b the trend's basis at x:

    μ  = bα + rΨ⁻¹(y − Fα)
    s² = σ² (1 − ‖v‖² + ‖w‖²),   v = rU⁻¹,   w = vQ − bT

‖w‖² is the trend's share of the variance, u'(F'Ψ⁻¹F)⁻¹u, in the orthonormal basis Q = U⁻ᵀFT.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from emo._types import Floats
from emo.surrogates._distances import squared_distances
from emo.surrogates._kernels import KERNELS
from emo.surrogates._system import Hyperparameters, System, scaled_columns
from emo.surrogates._trend import basis, basis_gradient

_BLOCK_ENTRIES = 16_000  # correlations that stay in the processor's cache together
_LEAST_BLOCK = 64
_LEAST_SHARE = 1e-15  # of σ²; anything smaller is rounding


class Gradients(NamedTuple):
    """A prediction, (c,), and its gradients, (c, d)."""

    mean: Floats
    variance: Floats
    mean_gradient: Floats
    variance_gradient: Floats


class Posterior:
    """One output's Kriging model. `variance` fixes σ², which is otherwise estimated."""

    def __init__(
        self, X: Floats, y: Floats, theta: Hyperparameters, variance: float | None = None
    ) -> None:
        system = System(X, y, theta)
        self.X, self.y = X, y
        self.theta = theta._replace(nugget=system.nugget)
        self.variance = system.variance if variance is None else variance
        self.log_likelihood = system.log_likelihood
        self._length_scale = np.asarray(theta.length_scale)
        self._columns = system.columns
        self._weights, self._coefficients = system.weights, system.coefficients
        self._trend_basis, self._to_basis = system.trend_basis, system.to_basis
        # Multiplying by U⁻¹ is faster than solving with U, and a step predicts many times.
        self._inverse_factor, _ = lapack.dtrtri(system.factor, overwrite_c=True)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance at each row."""
        mean, variance = np.empty((2, len(X)))
        size = max(_BLOCK_ENTRIES // len(self.X), _LEAST_BLOCK)
        for start in range(0, len(X), size):
            block = slice(start, start + size)
            q = squared_distances(scaled_columns(X[block], self._length_scale), self._columns)
            mean[block], variance[block], _, _ = self._moments(X[block], q)
        return mean, variance

    def gradients(self, X: Floats) -> Gradients:
        """The mean and the variance at each row, with their gradients."""
        columns = scaled_columns(X, self._length_scale)
        q = squared_distances(columns, self._columns)
        decay = KERNELS[self.theta.kernel].decay(q.copy())
        mean, variance, v, w = self._moments(X, q)

        def gradient(by_r: Floats, by_basis: Floats) -> Floats:
            pull = by_r * decay
            toward = pull @ self._columns.T - pull.sum(axis=1, keepdims=True) * columns.T
            return toward / self._length_scale + basis_gradient(self.theta.trend, X, by_basis)

        half_by_r = blas.dtrmm(1.0, self._inverse_factor, self._trend_basis @ w.T - v.T).T
        return Gradients(
            mean,
            variance,
            gradient(self._weights, self._coefficients[np.newaxis]),
            2 * self.variance * gradient(half_by_r, -w @ self._to_basis.T),
        )

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """For each sample, y minus its prediction from the others, and that error's variance.

        Dubrule (1983): both follow from the diagonal of Ψ⁻¹ − Ψ⁻¹F(F'Ψ⁻¹F)⁻¹F'Ψ⁻¹.
        """
        trend_part = self._inverse_factor @ self._trend_basis
        precision = _row_squares(self._inverse_factor) - _row_squares(trend_part)
        precision = np.maximum(precision, _LEAST_SHARE)
        return self._weights / precision, self.variance / precision

    def believing(self, X: Floats) -> "Posterior":
        """The model after observing its own mean at X: the same mean, and less variance there."""
        y = np.concatenate([self.y, self.predict(X)[0]])
        return Posterior(np.vstack([self.X, X]), y, self.theta, self.variance)

    def _moments(self, X: Floats, q: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """μ, s², v and w from the squared distances q, which are overwritten."""
        r = KERNELS[self.theta.kernel].correlation(q)
        b = basis(self.theta.trend, X)
        mean = b @ self._coefficients + r @ self._weights
        v = blas.dtrmm(1.0, self._inverse_factor, r.T, trans_a=1, overwrite_b=True).T
        w = v @ self._trend_basis - b @ self._to_basis
        share = np.maximum(1 - _row_squares(v) + _row_squares(w), _LEAST_SHARE)
        return mean, self.variance * share, v, w


def _row_squares(matrix: Floats) -> Floats:
    return np.einsum("ik,ik->i", matrix, matrix)
