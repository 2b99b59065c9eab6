"""Standardising an output."""

import numpy as np

from emo._types import Floats


def centre_and_scale(y: Floats) -> tuple[float, float]:
    """The mean and the standard deviation, without overflow. A constant's scale is its size."""
    size = float(np.abs(y).max()) or 1.0
    if y.min() == y.max():
        return float(y[0]), size
    shares = y / size
    mean = float(shares.sum()) / len(y)
    shares -= mean
    return mean * size, (float(shares @ shares) / len(y)) ** 0.5 * size


def standardised(y: Floats) -> Floats:
    """The values with mean 0 and standard deviation 1."""
    centre, scale = centre_and_scale(y)
    return (y - centre) / scale
