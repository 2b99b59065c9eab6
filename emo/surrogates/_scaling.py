"""Standardising an output."""

import numpy as np

from emo._types import Floats


def centre_and_scale(y: Floats) -> tuple[float, float]:
    """The mean and the standard deviation, without overflow. A constant's scale is its size."""
    size = float(np.abs(y).max()) or 1.0
    if y.min() == y.max():
        return float(y[0]), size
    return float(np.mean(y / size)) * size, float(np.std(y / size)) * size
