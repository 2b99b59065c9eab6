"""The standard normal density φ and its first two antiderivatives.

    Φ(z) = P(Z < z)                        integrates to the probability of improvement
    h(z) = E[(z − Z)⁺] = zΦ(z) + φ(z)      integrates to the expected hypervolume improvement

Both have a log form that stays accurate where they underflow.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from emo._compile import compiled
from emo._types import Floats

_ROOT_HALF = math.sqrt(0.5)
_PEAK = 1 / math.sqrt(2 * math.pi)
# Outside this range Φ is 0 or 1 in double precision, and no special function need run.
_BOTTOM, _TOP = -37.0, 8.3
_SERIES_BELOW = -100.0


@compiled
def _pdf(z: float) -> float:
    return _PEAK * math.exp(-0.5 * z * z) if abs(z) < -_BOTTOM else 0.0


@compiled
def _cdf(z: float) -> float:
    if z < _BOTTOM:
        return 0.0
    return 0.5 * math.erfc(-z * _ROOT_HALF) if z < _TOP else 1.0


@compiled
def pdf(z: Floats) -> Floats:
    """φ(z)."""
    values = z.flatten()
    for i, t in enumerate(values):
        values[i] = _pdf(t)
    return values.reshape(z.shape)


@compiled
def cdf(z: Floats) -> Floats:
    """Φ(z)."""
    values = z.flatten()
    for i, t in enumerate(values):
        values[i] = _cdf(t)
    return values.reshape(z.shape)


@compiled
def gain(z: Floats) -> Floats:
    """h(z)."""
    values = z.flatten()
    for i, t in enumerate(values):
        values[i] = t * _cdf(t) + _pdf(t) if t < _TOP else t
    return values.reshape(z.shape)


def log_cdf(z: Floats) -> tuple[Floats, Floats]:
    """log Φ(z) and its derivative."""
    return special.log_ndtr(z), 1 / _mills_ratio(np.minimum(z, -_BOTTOM))


def log_gain(z: Floats) -> tuple[Floats, Floats]:
    """log h(z) and its derivative."""
    low, high = np.minimum(z, -1.0), np.maximum(z, -1.0)
    mills, q = _mills_ratio(low), low**-2
    # h/φ = 1 + zΦ/φ, which cancels far out; there its asymptotic series takes over.
    ratio = np.where(low > _SERIES_BELOW, 1 + low * mills, q * (1 - q * (3 - q * (15 - 105 * q))))
    plain = gain(high)
    return (
        np.where(z < -1, np.log(_PEAK * ratio) - 0.5 * low**2, np.log(plain)),
        np.where(z < -1, mills / ratio, cdf(high) / plain),
    )


def _mills_ratio(z: Floats) -> Floats:
    """Φ(z) / φ(z)."""
    return special.erfcx(-z * _ROOT_HALF) / (2 * _PEAK)


class Antiderivative(NamedTuple):
    """A function f whose differences s^power · (f(z_upper) − f(z_lower)) integrate over a box."""

    value: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    log: Callable[[Floats], tuple[Floats, Floats]]
    power: int


PROBABILITY = Antiderivative(cdf, pdf, log_cdf, power=0)
VOLUME = Antiderivative(gain, cdf, log_gain, power=1)
