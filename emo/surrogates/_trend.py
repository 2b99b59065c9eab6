"""The polynomial regression functions b(x) of the trend."""

import numpy as np

from emo._types import Floats

TRENDS = ("constant", "linear", "quadratic")


def basis(trend: str, X: Floats) -> Floats:
    """The (n, p) model matrix: 1, then each x_i, then each x_i x_k with i <= k."""
    ones = np.ones((len(X), 1))
    if trend == "constant":
        return ones
    if trend == "linear":
        return np.hstack([ones, X])
    i, k = np.triu_indices(X.shape[1])
    return np.hstack([ones, X, X[:, i] * X[:, k]])


def basis_gradient(trend: str, X: Floats, coefficients: Floats) -> Floats:
    """The (n, d) gradient of b(x) · coefficients, a row for each point, past a constant trend."""
    d = X.shape[1]
    linear, square = coefficients[:, 1 : d + 1], coefficients[:, d + 1 :]
    if trend == "linear":
        return linear
    i, k = np.triu_indices(d)
    unit = np.eye(d)
    return linear + (square * X[:, k]) @ unit[i] + (square * X[:, i]) @ unit[k]


def supported_trend(trend: str, X: Floats) -> str:
    """The trend, or the next simpler one that leaves two degrees of freedom to the process."""
    while trend != "constant" and np.linalg.matrix_rank(basis(trend, X)) > len(X) - 2:
        trend = TRENDS[TRENDS.index(trend) - 1]
    return trend
