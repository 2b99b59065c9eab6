"""The two choices that make a Kriging model: its kernel, and the polynomial basis of its trend.

A kernel is a function of the squared scaled distance q = Σ_j ((x_j − x'_j) / ℓ_j)².
Each returns ψ and, on request, its decay −2 dψ/dq, from which both kinds of gradient follow:

    ∂ψ/∂x_j     = −decay · (x_j − x'_j) / ℓ_j²
    ∂ψ/∂log ℓ_j =  decay · ((x_j − x'_j) / ℓ_j)²

They work in place, because passes over memory cost more here than the arithmetic.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emo._types import Floats

TRENDS = ("constant", "linear", "quadratic")

# exp(−a) is negligible long before this, and denormal numbers would slow LAPACK down.
_LARGEST_EXPONENT = 100.0


class Kernel(NamedTuple):
    """ψ(q), and ψ(q) with its decay. Both may overwrite q.

    The texts are ψ(q) for the report's page and for an exported model.
    """

    correlation: Callable[[Floats], Floats]
    with_decay: Callable[[Floats], tuple[Floats, Floats]]
    javascript: str
    numpy: str


def _matern32(q: Floats) -> Floats:
    """(1 + a) exp(−a), with a = √(3q)."""
    a = _root(3.0, q)
    psi = _falloff(a)
    a += 1
    psi *= a
    return psi


def _matern32_with_decay(q: Floats) -> tuple[Floats, Floats]:
    a = _root(3.0, q)
    falloff = _falloff(a)
    return (1 + a) * falloff, 3 * falloff


def _matern52(q: Floats) -> Floats:
    """(1 + a + a²/3) exp(−a), with a = √(5q)."""
    a = _root(5.0, q)
    psi = _falloff(a)
    psi *= 1 + a * (1 + a * (1 / 3))
    return psi


def _matern52_with_decay(q: Floats) -> tuple[Floats, Floats]:
    a = _root(5.0, q)
    falloff = _falloff(a)
    first_two = (1 + a) * falloff
    return first_two + a * a * (1 / 3) * falloff, (5 / 3) * first_two


def _gaussian(q: Floats) -> Floats:
    """exp(−q/2), which is its own decay."""
    q *= -0.5
    return np.exp(np.maximum(q, -_LARGEST_EXPONENT, out=q), out=q)


def _gaussian_with_decay(q: Floats) -> tuple[Floats, Floats]:
    psi = _gaussian(q)
    return psi, psi


def _root(factor: float, q: Floats) -> Floats:
    q *= factor
    return np.sqrt(q, out=q)


def _falloff(a: Floats) -> Floats:
    exponent = np.minimum(a, _LARGEST_EXPONENT)
    return np.exp(np.negative(exponent, out=exponent), out=exponent)


KERNELS = {
    "matern32": Kernel(
        _matern32,
        _matern32_with_decay,
        "(q, a = Math.sqrt(3 * q)) => (1 + a) * Math.exp(-a)",
        "lambda q: (1 + (a := np.sqrt(3 * q))) * np.exp(-a)",
    ),
    "matern52": Kernel(
        _matern52,
        _matern52_with_decay,
        "(q, a = Math.sqrt(5 * q)) => Math.exp(-a) * (1 + a * (1 + a / 3))",
        "lambda q: np.exp(-(a := np.sqrt(5 * q))) * (1 + a * (1 + a * (1 / 3)))",
    ),
    "gaussian": Kernel(
        _gaussian, _gaussian_with_decay, "(q) => Math.exp(-0.5 * q)", "lambda q: np.exp(-0.5 * q)"
    ),
}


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
