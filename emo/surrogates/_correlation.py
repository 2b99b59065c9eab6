"""The correlation between points, for given hyperparameters."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from emo._types import Floats
from emo.surrogates import _effects
from emo.surrogates._distances import squared_distances
from emo.surrogates._kernels import KERNELS

LEAST_NUGGET = 1e-10


class Hyperparameters(NamedTuple):
    """All that is not solved in closed form. Plain values, so that JSON can store them."""

    kernel: str
    trend: str
    length_scale: list[float]
    nugget: float = LEAST_NUGGET
    effects: list[float] | None = None  # see `_effects`


class Points(NamedTuple):
    """Points, with the forms in which the correlation takes them."""

    rows: Floats  # (n, d)
    columns: Floats  # (d, n), in units of the length scales
    features: Floats  # (n, f), where f = 0 without main effects

    def joined(self, other: "Points") -> "Points":
        """These points and then the others."""
        pairs = zip(self, other, (0, 1, 0), strict=True)
        return Points(*(np.concatenate([a, b], axis) for a, b, axis in pairs))


class Correlation:
    """The kernel ψ, or with main effects `rest` · ψ + φ · φ'."""

    def __init__(self, theta: Hyperparameters) -> None:
        self.theta = theta
        self.kernel = KERNELS[theta.kernel]
        self.length_scale = np.array(theta.length_scale)
        self.rest, self.amplitudes = 1.0, np.empty(0)
        if theta.effects:
            self.rest = 1 / (1 + theta.effects[0])
            self.amplitudes = _effects.amplitudes(theta.effects, len(self.length_scale))

    def points(self, X: Floats) -> Points:
        """The rows of X in their forms."""
        X = np.ascontiguousarray(X)
        columns = np.divide(X.T, self.length_scale[:, np.newaxis], order="C")
        features = _effects.features(X, self.amplitudes) if self.theta.effects else X[:, :0]
        return Points(X, columns, features)

    def own(self, a: Points) -> Floats | float:
        """Of each point with itself."""
        if not self.theta.effects:
            return 1.0
        return self.rest + np.einsum("if,if->i", a.features, a.features)

    def between(self, a: Points, b: Points) -> Floats:
        """Of each of c points with each of n others, (c, n)."""
        return self._whole(self.kernel.correlation(squared_distances(a.columns, b.columns)), a, b)

    def between_with_decay(self, a: Points, b: Points) -> tuple[Floats, Floats]:
        """`between`, and the kernel's decay."""
        psi, decay = self.kernel.with_decay(squared_distances(a.columns, b.columns))
        return self._whole(psi, a, b), decay

    def _whole(self, psi: Floats, a: Points, b: Points) -> Floats:
        if not self.theta.effects:
            return psi
        return blas.dgemm(1.0, b.features.T, a.features.T, self.rest, psi.T, trans_a=1).T
