"""Compiled loops for the gradients at a few points (see `_posterior` for the notation)."""

import math

import numpy as np

from emo._compile import compiled_sum
from emo._types import Floats


@compiled_sum
def kernel_gradients(
    points: Floats, samples: Floats, decay: Floats, weights: Floats, by_r: Floats, factors: Floats
) -> Floats:
    """The gradients of ψ · weights and ψ · by_r by the scaled inputs, times `factors`.

    The result is (2, c, 1 + d) with column 0 left free, for points (d, c) and samples (d, n).
    """
    (d, c), n = points.shape, samples.shape[1]
    gradients = np.zeros((2, c, 1 + d))
    for p in range(c):
        for j in range(d):
            x, of_mean, of_variance = points[j, p], 0.0, 0.0
            for k in range(n):
                pull = decay[p, k] * (samples[j, k] - x)
                of_mean += pull * weights[k]
                of_variance += pull * by_r[p, k]
            gradients[0, p, 1 + j] = factors[j] * of_mean
            gradients[1, p, 1 + j] = factors[j] * of_variance
    return gradients


@compiled_sum
def finish(jets: Floats, mean: Floats, share: Floats, scale: float, sigma: float) -> None:
    """Put in the values, and turn half the gradient of s²/σ² into that of s."""
    for p in range(len(mean)):
        root = math.sqrt(share[p])
        jets[0, p, 0], jets[1, p, 0] = mean[p], sigma * root
        for j in range(1, jets.shape[2]):
            jets[0, p, j] *= scale
            jets[1, p, j] *= sigma / root
