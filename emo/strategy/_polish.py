"""Climbing from several starts at once, by BFGS inside the unit cube.

A call of the score costs nearly the same for one point as for five, so the starts advance together.
Each keeps its own curvature and step length, which a single L-BFGS-B run on their sum would not.
"""

from collections.abc import Callable

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Mask

ROUNDS = 20
_FIRST_STEP, _LONGEST_STEP = 0.03, 0.3
_LEAST_GAIN = 4e-3  # in the log of the criterion
_PATIENCE = 2

ScoreWithGradient = Callable[[Floats], tuple[Floats, Floats]]


def polish(score: ScoreWithGradient, starts: Floats, movable: Mask) -> tuple[Floats, Floats]:
    """Better points near the (c, d) starts, changing the movable columns only, and their scores."""
    x, (c, d) = starts.copy(), starts.shape
    value, gradient = score(x)
    slope = np.abs(gradient * _free(x, gradient, movable)).max(axis=1)
    # The inverse of the negated Hessian, (c, d, d).
    inverse = np.eye(d) * (_FIRST_STEP / (slope + 1e-12))[:, np.newaxis, np.newaxis]
    length = np.ones(c)
    # A small promise may only mean that a flat direction is not yet learnt, so it must repeat.
    idle = np.zeros(c, dtype=int)
    for _ in range(ROUNDS):
        free = _free(x, gradient, movable)
        step = _steps(inverse, gradient, free, length)
        promise = np.vecdot(step, gradient)
        idle = (idle + 1) * (promise <= _LEAST_GAIN)
        on = ((idle <= _PATIENCE) & (promise > 0)).nonzero()[0]
        if len(on) == 0:
            break
        trial = np.minimum(np.maximum((x + step)[on], 0.0), 1.0)
        for i, point, its_value, its_gradient in zip(
            on.tolist(), trial, *score(trial), strict=True
        ):
            if its_value > value[i]:
                _learn(inverse[i], point - x[i], (gradient[i] - its_gradient) * free[i])
                x[i], value[i], gradient[i] = point, its_value, its_gradient
                length[i] = min(3 * length[i], 1)
            else:
                length[i] /= 4
    return x, value


def _free(x: Floats, gradient: Floats, movable: Mask) -> Mask:
    """The columns that are not pressed against a face of the cube."""
    return movable & np.where(gradient < 0, x > 0, x < 1)


def _steps(inverse: Floats, gradient: Floats, free: Mask, length: Floats) -> Floats:
    """Newton's steps in the free columns, cut to the longest allowed and then to `length`."""
    step = free * np.vecdot(inverse, (free * gradient)[:, np.newaxis])
    return step * (length / np.maximum(np.abs(step).max(axis=1) / _LONGEST_STEP, 1))[:, np.newaxis]


@compiled
def _learn(inverse: Floats, s: Floats, y: Floats) -> None:
    """The BFGS update for a step s and a gradient change y. Without curvature, steps get bolder."""
    d = len(s)
    curvature, weighted, moved = 0.0, 0.0, np.zeros(d)
    for i in range(d):
        for j in range(d):
            moved[i] += inverse[i, j] * y[j]
        curvature += s[i] * y[i]
        weighted += moved[i] * y[i]
    for i in range(d):
        for j in range(d):
            if curvature > 1e-12:
                outer = (1 + weighted / curvature) * s[i] * s[j]
                inverse[i, j] += (outer - moved[i] * s[j] - s[i] * moved[j]) / curvature
            else:
                inverse[i, j] *= 3
