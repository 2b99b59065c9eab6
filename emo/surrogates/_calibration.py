"""Deviations that hold: a fitted process's own are too small, for two reasons.

Its hyperparameters have seen every sample, so even its leave-one-out errors are optimistic. And it
takes its own form for certain: that an input is idle, or that the output is as smooth as a
polynomial. So a prediction keeps the fitted mean, and has the variance

    s² = κ² (z² s₀² + τ² s_δ²)

s₀ is the fitted deviation, and z the root mean square of the standardised leave-one-out errors
(Bachoc 2013). s_δ is the deviation of a model discrepancy (Kennedy and O'Hagan 2001): a plain
process in which every input matters, scaled by τ to the size of the leave-one-out errors. κ is the
optimism, which grows with what tuning has gained over that plain process and falls with n.

The constants were set on the tuning part of benchmarks/coverage_of_intervals.py.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emo._types import Floats
from emo.surrogates._correlation import LEAST_NUGGET, Cholesky, Hyperparameters
from emo.surrogates._kriging import GaussianProcess, Posterior, centre_and_scale
from emo.surrogates._likelihood import FitOptions

_PLAIN_SCALE = 0.3  # times √d
_PLAIN_NUGGETS = LEAST_NUGGET, 1e-3  # without noise, and with it
_SHARE = 0.9  # of the fitted deviation, since the discrepancy speaks of the same errors
_MOST_DISCREPANCY = 2.0  # deviations of the samples
_LEAST_Z = 0.1  # an exact fit has errors of rounding, which say nothing of the space between
# κ = (1.5 · gain)^(12 / n). The further a gain is past 7, the less of it is luck.
_BASE, _LUCKY_SAMPLES, _MOST_GAIN, _MOST_POWER = 1.5, 12.0, 7.0, 0.75
_LEAST_SAMPLES = 3
_UNVARIED_FACTOR = 2.0  # small errors say nothing of an input that never varied among the samples


class Calibrated(NamedTuple):
    """The `Predictor` of a process, whose variance is `factor`² s₀² + `weight`² s_δ²."""

    process: GaussianProcess
    factor: float = 1.0
    discrepancy: Posterior | None = None
    weight: float = 0.0

    def mean(self, X: Floats) -> Floats:
        return self.process.mean(X)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = self.process.predict(X)
        if self.discrepancy is None:
            return mean, self.factor * std
        return mean, np.hypot(self.factor * std, self.weight * self.discrepancy.predict(X)[1])

    def predict_with_gradients(self, X: Floats) -> Floats:
        found = self.process.predict_with_gradients(X)
        found[1] *= self.factor
        if self.discrepancy is not None:
            other = self.weight * self.discrepancy.predict_with_gradients(X)[1]
            std = np.hypot(found[1, :, :1], other[:, :1])
            found[1] = found[1] * (found[1, :, :1] / std) + other * (other[:, :1] / std)
        return found

    def covariance(self, A: Floats, B: Floats) -> Floats:
        """Of each row of A with each of B."""
        found = self.factor**2 * self.process.covariance(A, B)
        if self.discrepancy is None:
            return found
        return found + self.weight**2 * self.discrepancy.covariance(A, B)

    def correlation(self, X: Floats) -> Floats:
        """Among the rows."""
        std = self.predict(X)[1]
        with np.errstate(all="ignore"):
            found = np.nan_to_num(self.covariance(X, X) / np.outer(std, std)).clip(-1, 1)
        np.fill_diagonal(found, 1.0)
        return found

    def tempered(self, share: float) -> "Calibrated":
        """With this share of its deviations."""
        return self._replace(factor=share * self.factor, weight=share * self.weight)

    def believing(self, X: Floats) -> "Calibrated":
        discrepancy = self.discrepancy and self.discrepancy.believing(X)
        return self._replace(process=self.process.believing(X), discrepancy=discrepancy)

    def fantasize(self, normals: Floats) -> Sequence["Calibrated"]:
        """As a `GaussianProcess` does."""
        return [self._replace(process=each) for each in self.process.fantasize(normals)]

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The process's own. These errors have the optimism that `factor` makes up for."""
        return self.process.leave_one_out()


def calibrated(
    process: GaussianProcess, X: Floats, y: Floats, options: FitOptions, tuned: bool = True
) -> Calibrated:
    """By its samples. Unless it was `tuned` to them, its gain over a plain process is no luck."""
    n, d = X.shape
    if "calibration" not in options.parts:
        return Calibrated(process)
    if n < _LEAST_SAMPLES or np.ptp(y) == 0:
        return Calibrated(process, _BASE)
    centre, scale = centre_and_scale(y)
    theta = Hyperparameters(
        "matern52", "constant", [_PLAIN_SCALE * d**0.5] * d, _PLAIN_NUGGETS[options.noisy]
    )
    plain = Posterior(Cholesky.of(X, theta), standard := (y - centre) / scale)
    (mean, std), (plain_mean, plain_std) = process.leave_one_out(), plain.leave_one_out()
    error = _rms((y - mean) / scale)
    gain = _rms(standard - plain_mean) / (error + 1e-300) if tuned else 1.0
    gain = max(min(gain, (_MOST_GAIN**3 / (gain + 1e-300)) ** 0.5), 1.0)
    optimism = float(_BASE * gain) ** min(_LUCKY_SAMPLES / n, _MOST_POWER)
    z = _SHARE * max(_rms((y - mean) / std), _LEAST_Z)
    tau = scale * min(error / _rms(plain_std), _MOST_DISCREPANCY / plain.sigma)
    factor = max(optimism * z, _UNVARIED_FACTOR * bool(options.unvaried))
    return Calibrated(process, factor, plain, optimism * tau)


def _rms(values: Floats) -> float:
    return float(np.sqrt(values @ values / len(values)))
