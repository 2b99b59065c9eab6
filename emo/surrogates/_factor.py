"""The Cholesky factor Ψ = U'U of the samples' correlations, which can grow with them."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from emo._types import Floats
from emo.surrogates._correlation import Correlation, Hyperparameters, Points
from emo.surrogates._distances import squared_pair_distances, unpack

_STRIDE = 16  # samples from one factorisation to the next
_LEAST_BASE = 64  # below this, extending saves nothing


class Factor:
    """U in LAPACK's order. The nugget is the one that it took, and may exceed the one asked for."""

    def __init__(
        self, correlation: Correlation, samples: Points, upper: Floats, nugget: float
    ) -> None:
        self.correlation, self.samples, self.upper, self.nugget = (
            correlation,
            samples,
            upper,
            nugget,
        )
        self.base: Factor | None = None  # the factor that this one extends

    @classmethod
    def of(cls, X: Floats, theta: Hyperparameters) -> "Factor":
        """The factor for the rows of X."""
        correlation = Correlation(theta)
        samples = correlation.points(X)
        pairs = correlation.kernel.correlation(squared_pair_distances(samples.columns))
        return cls.of_pairs(correlation, samples, pairs)

    @classmethod
    def of_pairs(cls, correlation: Correlation, samples: Points, pairs: Floats) -> "Factor":
        """From the kernel's values. The nugget grows tenfold until Ψ is positive definite."""
        nugget, rest = correlation.theta.nugget, correlation.rest
        while nugget <= 1e6:
            matrix = unpack(pairs, len(samples.rows), 1 + nugget / rest).T
            if correlation.theta.effects:
                matrix = blas.dsyrk(1.0, samples.features.T, rest, matrix, trans=1, overwrite_c=1)
            upper, failed = lapack.dpotrf(matrix, overwrite_a=True, clean=False)
            if not failed:
                return cls(correlation, samples, upper, nugget)
            nugget = max(10 * nugget, 1e-15)
        raise np.linalg.LinAlgError("The correlation matrix is not finite.")

    @classmethod
    def reusing(cls, earlier: "Factor | None", X: Floats, theta: Hyperparameters) -> "Factor":
        """As `of`, in O(n²) when the earlier factor had the same first rows and hyperparameters.

        It is always the factor of the first multiple of 16 rows, extended by the rest. So it comes
        out the same to the last bit with and without an earlier one, and no error builds up.
        """
        size = len(X) // _STRIDE * _STRIDE
        if size < _LEAST_BASE:
            return cls.of(X, theta)
        base = earlier and (earlier.base or earlier)
        if (
            base is None
            or base.base is not None
            or base.correlation.theta != theta
            or not np.array_equal(base.samples.rows, X[:size])
        ):
            base = cls.of(X[:size], theta)
        return base.extended(X[size:])

    @cached_property
    def inverse(self) -> Floats:
        """U⁻¹. Multiplying by it is faster than solving with U, and a step predicts many times."""
        return lapack.dtrtri(self.upper)[0]

    def extended(self, X: Floats) -> "Factor":
        """With further samples, whose correlations are B with the present ones and C among them:

        U⁺ = [U  S]      S = U⁻ᵀB           (U⁺)⁻¹ = [U⁻¹  −U⁻¹SV⁻¹]
             [0  V]      V'V = C − S'S               [0     V⁻¹    ]
        """
        if len(X) == 0:
            return self
        n, new = len(self.upper), self.correlation.points(X)
        samples = self.samples.joined(new)
        border = self.correlation.between(new, samples).T
        S = blas.dtrsm(1.0, self.upper, border[:n], trans_a=1)
        V, failed = lapack.dpotrf(border[n:] + self.nugget * np.eye(len(X)) - S.T @ S)
        if failed:
            return Factor.of(samples.rows, self.correlation.theta)
        V_inverse = lapack.dtrtri(V)[0]
        factor = Factor(self.correlation, samples, _bordered(self.upper, S, V), self.nugget)
        above = blas.dtrsm(-1.0, self.upper, S) @ V_inverse
        factor.inverse, factor.base = _bordered(self.inverse, above, V_inverse), self
        return factor


def _bordered(old: Floats, above: Floats, corner: Floats) -> Floats:
    n, k = above.shape
    matrix = np.empty((n + k, n + k), order="F")
    matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:] = old, above, 0.0, corner
    return matrix
