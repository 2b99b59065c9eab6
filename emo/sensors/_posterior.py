"""The field as a Gaussian, and what is left unknown of it once some sites are read.

    x = F a + e    the field less its mean, with a ~ N(0, I) and e ~ N(0, diag d)
    F   (n, r)     the modes, each times its amplitude's standard deviation
    d   (n,)       the variance that the modes miss at each site
    y = x_S + ε    the readings at the sites S, with ε ~ N(0, σ² I)

With C the rows S of F, each divided by √(d + σ²), the amplitudes' covariance given the readings is
P = (I + C'C)⁻¹. Least squares lacks the I, and so amplifies whatever the sensors barely see.
"""

from typing import NamedTuple

import numpy as np

from emo._types import Floats, Ints

_ROUNDING = 1e-28  # the least variance of a reading, as a share of the field's mean variance
_CHUNK = 32_768  # entries of F that stay in the processor's cache


class FieldPrior(NamedTuple):
    """F, the diagonal matrix F'F as a vector, d and σ². Masked sites hold zeros."""

    loadings: Floats
    variances: Floats
    residual: Floats
    noise: float

    def total(self) -> float:
        """The sum of all sites' variances."""
        return float(self.variances.sum() + self.residual.sum())

    def with_least_noise(self, share: float) -> "FieldPrior":
        """With σ² at least this share of the field's mean variance."""
        return self._replace(noise=max(self.noise, share * self.total() / len(self.residual)))


class FieldPosterior:
    """The field given readings at distinct sites. Its variances do not depend on their values."""

    def __init__(self, prior: FieldPrior, sites: Ints) -> None:
        self._F, self._weights, self._d, self._noise = prior.with_least_noise(_ROUNDING)
        self._sites, self._spread = sites, np.sqrt(self._d[sites] + self._noise)
        self._W, self._s, self._V = np.linalg.svd(
            self._F[sites] / self._spread[:, np.newaxis], full_matrices=False
        )
        self._noise_share = self._noise / self._spread**2  # the share of a misfit put down to ε

    def mean(self, readings: Floats) -> Floats:
        """The (t, n) fields for (t, p) readings, both less the mean."""
        amplitudes = (readings / self._spread) @ self._W * (self._s / (1 + self._s**2)) @ self._V
        fields = amplitudes @ self._F.T
        fields[:, self._sites] += (1 - self._noise_share) * (readings - fields[:, self._sites])
        return fields

    def variance(self) -> Floats:
        """Of each site."""
        modal, own = (self._times_covariance(self._F, 0.5) ** 2).sum(axis=1), self._d.copy()
        modal[self._sites] *= self._noise_share**2
        own[self._sites] *= self._noise_share
        return modal + own

    def totals_with(self, candidates: Ints) -> Floats:
        """For each candidate, the sum of all variances once it is read too.

        Reading site j takes Σ_i cov(x_i, x_j)² / var(y_j) off the sum. That covariance is
        f_i P f_j', but with d_j more for i = j, and times the noise share for a site read.
        """
        read, lost = self._F[self._sites], 1 - self._noise_share**2
        gains, step = np.empty(len(candidates)), _CHUNK // len(self._weights) + 1
        for start in range(0, len(candidates), step):
            chunk = slice(start, start + step)
            f, d = self._F[candidates[chunk]], self._d[candidates[chunk]]
            h = self._times_covariance(f, 1)
            q = np.vecdot(h, f).clip(min=0)
            squares = h**2 @ self._weights - (h @ read.T) ** 2 @ lost + d * (2 * q + d)
            gains[chunk] = squares / (q + d + self._noise)
        total = (  # that of `variance`, without a pass over the sites' loadings
            self._weights @ self._times_covariance(np.eye(len(self._weights)), 1).diagonal()
            - lost @ np.vecdot(self._times_covariance(read, 1), read)
            + self._d.sum()
            - self._d[self._sites] @ (1 - self._noise_share)
        )
        return (total - gains).clip(min=0)

    def _times_covariance(self, rows: Floats, power: float) -> Floats:
        """The rows times a power of P, which differs from I in only p directions."""
        return rows - (rows @ self._V.T * (1 - (1 + self._s**2) ** -power)) @ self._V
