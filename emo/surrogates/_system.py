"""The Kriging equations for given hyperparameters, factorised and solved.

Notation of section II of the EMO paper, with the Cholesky factor stored as Ψ = U'U:

    X   (n, d)  samples, scaled to about the unit cube      y   (n,)  their values
    Ψ   (n, n)  correlations, plus the nugget on the diagonal
    F   (n, p)  the trend's model matrix

Multiplying by U⁻ᵀ "whitens": it turns generalised least squares into ordinary least squares.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from emo._types import Floats
from emo.surrogates._distances import squared_pair_distances, unpack
from emo.surrogates._kernels import KERNELS
from emo.surrogates._trend import basis

LEAST_NUGGET = 1e-10
_LEAST_VARIANCE = 1e-20  # a constant output has none, and its logarithm is needed
_RANK_TOLERANCE = 1e-12


class Hyperparameters(NamedTuple):
    """All that is not solved in closed form. Plain values, so that JSON can store them."""

    kernel: str
    trend: str
    length_scale: list[float]
    nugget: float = LEAST_NUGGET


class System:
    """Ψ factorised, and the trend fitted by generalised least squares."""

    def __init__(self, X: Floats, y: Floats, theta: Hyperparameters) -> None:
        n = len(X)
        self.columns = scaled_columns(X, np.asarray(theta.length_scale))
        self.distances = squared_pair_distances(self.columns)
        correlations = KERNELS[theta.kernel].correlation(self.distances.copy())
        self.factor, self.nugget = _factorise(correlations, n, theta.nugget)
        whitened = blas.dtrsm(
            1.0, self.factor, np.column_stack([y, basis(theta.trend, X)]), trans_a=1
        )
        white_y, white_f = whitened[:, 0], whitened[:, 1:]
        # U⁻ᵀF · to_basis = trend_basis, which is orthonormal.
        self.trend_basis, self.to_basis = _orthonormalise(white_f)
        projection = white_y @ self.trend_basis
        residual = white_y - self.trend_basis @ projection
        self.coefficients = self.to_basis @ projection  # α
        self.weights = blas.dtrsv(self.factor, residual)  # Ψ⁻¹(y − Fα)
        self.variance = max(float(residual @ residual) / n, _LEAST_VARIANCE)  # σ²

    @property
    def log_likelihood(self) -> float:
        """The log likelihood at the best α and σ²."""
        half_log_det = np.log(self.factor.diagonal()).sum()
        return -0.5 * len(self.factor) * (np.log(2 * np.pi * self.variance) + 1) - half_log_det

    def variances(self, outputs: Floats) -> Floats:
        """σ² for each column of other values at the same samples."""
        residual = blas.dtrsm(1.0, self.factor, outputs, trans_a=1)
        residual -= self.trend_basis @ (self.trend_basis.T @ residual)
        return np.maximum(np.mean(residual**2, axis=0), _LEAST_VARIANCE)


def scaled_columns(X: Floats, length_scale: Floats) -> Floats:
    """The points as columns, in units of the length scales."""
    return np.ascontiguousarray((X / length_scale).T)


def _factorise(correlations: Floats, n: int, nugget: float) -> tuple[Floats, float]:
    """U and the nugget, which grows tenfold until Ψ is positive definite in floating point."""
    while nugget <= 1e6:
        matrix = unpack(correlations, n, 1 + nugget).T  # LAPACK's order, without a copy
        factor, failed = lapack.dpotrf(matrix, overwrite_a=True, clean=False)
        if not failed:
            return factor, nugget
        nugget = max(10 * nugget, 1e-15)
    raise np.linalg.LinAlgError("The correlation matrix is not finite.")


def _orthonormalise(matrix: Floats) -> tuple[Floats, Floats]:
    """Q and T with matrix · T = Q and Q'Q = I. Dependent columns, as of a fixed input, drop out."""
    if matrix.shape[1] == 1:
        inverse_norm = 1 / np.sqrt(matrix.T @ matrix)
        return matrix * inverse_norm, inverse_norm
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    kept = singular > _RANK_TOLERANCE * singular[0]
    return left[:, kept], right[kept].T / singular[kept]
