"""Kriging of many outputs that share one correlation, as a curve's values can (Gu and Berger 2016).

    Y  (n, m)  a row for each sample         Ψ  (n, n)  the correlations, with a linear trend's part

Each column has its own weights Ψ⁻¹y and its own variance, and all have the same share of that
variance left at a point. So one factorisation serves any number of columns.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from emo._types import Floats
from emo.surrogates._kernels import KERNELS
from emo.surrogates._priors import Prior

_SCALE_BOUNDS = (0.03, 100.0)
_NUGGET_BOUNDS = (1e-13, 1e-4), (1e-8, 10.0)  # without noise, where it absorbs rounding, and with
_TREND_BOUNDS = (3.0, 1e2)  # a simulator is nearly linear more often than few runs can show
_COLUMNS_WORTH = 3.0  # independent outputs: what a curve's columns weigh against the prior
_SMOOTHER = 2.0  # a point of a curve has length scales so many times those of the usual prior
_EVALUATIONS = 30
_LEAST_SHARE = 1e-15


class SharedCorrelation(NamedTuple):
    """ψ(x, x') + trend · (1 + t · t'), where t is the inputs about the middle of the cube."""

    kernel: str
    length_scale: Floats
    nugget: float
    trend: float
    ratios: Floats | None = None  # as in `Correlation.inputs`

    @classmethod
    def usual(cls, d: int, noisy: bool, ratios: Floats | None) -> "SharedCorrelation":
        """Where a search starts."""
        return cls(
            "matern52", np.full(d, 0.8 * d**0.5), 1e-2 if noisy else 1e-9, _TREND_BOUNDS[0], ratios
        )

    def inputs(self, X: Floats) -> Floats:
        """t."""
        if self.ratios is None:
            return X - 0.5
        return np.log1p(np.maximum(self.ratios * X, -0.9)) / np.log1p(self.ratios) - 0.5

    def between(self, A: Floats, B: Floats) -> Floats:
        a, b = self.inputs(A), self.inputs(B)
        squares = cdist(a / self.length_scale, b / self.length_scale, "sqeuclidean")
        return KERNELS[self.kernel].correlation(squares) + self.trend * (1 + a @ b.T)

    def fitted(self, X: Floats, Y: Floats, noisy: bool, prior: Prior) -> "SharedCorrelation":
        """With the likeliest length scales, nugget and trend for these centred columns."""
        (n, d), t = X.shape, self.inputs(X)
        squares, linear = (t[:, np.newaxis] - t) ** 2, 1 + t @ t.T

        def cost(logs: Floats) -> tuple[float, Floats]:
            weights, (nugget, trend) = np.exp(-2 * logs[:d]), np.exp(logs[d:])
            psi, decay = KERNELS[self.kernel].with_decay(squares @ weights)
            whiten = whitening(psi + trend * linear, nugget)
            white = whiten @ Y
            variances = np.mean(white**2, axis=0) + 1e-300
            a = whiten.T @ (white / np.sqrt(variances * len(variances)))
            slopes = whiten.T @ whiten - a @ a.T  # twice the cost's derivative by Ψ
            value = n * np.log(variances).mean() / 2 - np.log(whiten.diagonal()).sum()
            by_scales = np.tensordot(slopes * decay, squares) * weights
            gradient = np.r_[by_scales, nugget * slopes.trace(), trend * np.vdot(slopes, linear)]
            belief, pull = prior.log(logs[:d] - np.log(_SMOOTHER))
            gradient = gradient / 2 - np.r_[pull, 0, 0] / _COLUMNS_WORTH
            return (value - belief / _COLUMNS_WORTH) / n, gradient / n

        bounds = np.log([*[_SCALE_BOUNDS] * d, _NUGGET_BOUNDS[noisy], _TREND_BOUNDS])
        start = np.log([*self.length_scale, self.nugget, self.trend])
        options = {"maxfun": _EVALUATIONS, "ftol": 1e-5}
        best = np.exp(optimize.minimize(cost, start, jac=True, bounds=bounds, options=options).x)
        return self._replace(length_scale=best[:d], nugget=float(best[d]), trend=float(best[d + 1]))


class SharedKriging:
    """The equations for samples at X. The columns that it takes are centred."""

    def __init__(self, correlation: SharedCorrelation, X: Floats) -> None:
        self.correlation, self.points, self._matrix = correlation, X, correlation.between(X, X)
        self.whiten = whitening(self._matrix, correlation.nugget)

    def whitened(self, X: Floats) -> Floats:
        """(c, n): v, with which a column y has the mean v · (whiten y)."""
        return self.correlation.between(X, self.points) @ self.whiten.T

    def share(self, X: Floats) -> Floats:
        """(c,): the deviation that is left, in units of a column's own."""
        t, v = self.correlation.inputs(X), self.whitened(X)
        own = 1 + self.correlation.trend * (1 + np.vecdot(t, t))
        return np.sqrt(np.maximum(own - np.vecdot(v, v), _LEAST_SHARE))

    def leave_one_out_share(self) -> Floats:
        """(n,): the `share` at each sample without it, with the nugget's part."""
        return 1 / np.linalg.norm(self.whiten, axis=0)

    def completed(self, Y: Floats) -> tuple[Floats, Floats]:
        """Y with each NaN predicted from the rest of its column, and the leave-one-out errors.

        Those are NaN where Y is. A column without any value becomes 0.
        """
        filled, errors = np.nan_to_num(Y), np.full(Y.shape, np.nan)
        groups: dict[bytes, list[int]] = {}
        for j, pattern in enumerate(np.packbits(known := ~np.isnan(Y), axis=0).T):
            groups.setdefault(pattern.tobytes(), []).append(j)
        for columns in map(np.array, groups.values()):
            if not (rows := known[:, columns[0]]).any():
                continue
            matrix, own = self._matrix[:, rows], np.ix_(rows, columns)
            whiten = self.whiten if rows.all() else whitening(matrix[rows], self.correlation.nugget)
            weights = whiten.T @ (whiten @ Y[own])
            errors[own] = weights / np.sum(whiten**2, axis=0)[:, np.newaxis]
            filled[np.ix_(~rows, columns)] = matrix[~rows] @ weights
        return filled, errors


def whitening(matrix: Floats, nugget: float) -> Floats:
    """L⁻¹ for LL' = matrix + nugget · I. The nugget grows tenfold until that can be factorised."""
    for boost in 10.0 ** np.arange(20):
        with suppress(np.linalg.LinAlgError):
            lower = np.linalg.cholesky(matrix + boost * nugget * np.eye(len(matrix)))
            return lapack.dtrtri(lower, lower=1)[0]
    raise np.linalg.LinAlgError("The correlation matrix is not finite.")
