"""The Kriging equations for given hyperparameters, solved.

Notation of section II of the EMO paper, with the Cholesky factor stored as Ψ = U'U:

    X   (n, d)  samples, scaled to about the unit cube      y   (n,)  their values
    Ψ   (n, n)  correlations, plus the nugget on the diagonal
    F   (n, p)  the trend's model matrix

Multiplying by U⁻ᵀ "whitens": it turns generalised least squares into ordinary least squares.
"""

import numpy as np
from scipy.linalg import blas

from emo._types import Floats
from emo.surrogates._factor import Factor
from emo.surrogates._trend import basis

_LEAST_VARIANCE = 1e-20  # a constant output has none, and its logarithm is needed
_RANK_TOLERANCE = 1e-12


class System:
    """The trend fitted by generalised least squares, and the weights of what it leaves."""

    def __init__(self, factor: Factor, y: Floats) -> None:
        self._upper = factor.upper
        F = basis(factor.correlation.theta.trend, factor.samples.rows)
        white_y, white_f = blas.dtrsv(self._upper, y, trans=1), self._solved(F, transposed=True)
        # U⁻ᵀF · to_basis = trend_basis, which is orthonormal.
        self.trend_basis, self.to_basis = _orthonormalise(white_f)
        projection = white_y @ self.trend_basis
        residual = white_y - self.trend_basis @ projection
        self.coefficients = self.to_basis @ projection  # α
        self.weights = blas.dtrsv(self._upper, residual)  # Ψ⁻¹(y − Fα)
        self.variance = max(float(residual @ residual) / len(y), _LEAST_VARIANCE)  # σ²

    @property
    def log_likelihood(self) -> float:
        """The log likelihood at the best α and σ²."""
        half_log_det = np.log(self._upper.diagonal()).sum()
        return -0.5 * len(self._upper) * (np.log(2 * np.pi * self.variance) + 1) - half_log_det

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


def _orthonormalise(matrix: Floats) -> tuple[Floats, Floats]:
    """Q and T with matrix · T = Q and Q'Q = I. Dependent columns, as of a fixed input, drop out."""
    if matrix.shape[1] == 1:
        inverse_norm = 1 / np.sqrt(matrix.T @ matrix)
        return matrix * inverse_norm, inverse_norm
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[0]
    return left[:, kept], right[kept].T / singular[kept]
