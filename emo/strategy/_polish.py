"""Climbing from several starts at once, by BFGS inside the unit cube.

A call of the score costs nearly the same for one point as for five, so the starts advance together.
Each keeps its own curvature and step length, which a single L-BFGS-B run on their sum would not.
"""

from collections.abc import Callable

import numpy as np

from emo._types import Floats, Mask

ROUNDS = 20
_FIRST_STEP, _LONGEST_STEP = 0.03, 0.3
_LEAST_GAIN = 1e-2  # in the log of the criterion
_PATIENCE = 2

ScoreWithGradient = Callable[[Floats], tuple[Floats, Floats]]


def polish(score: ScoreWithGradient, starts: Floats, movable: Mask) -> Floats:
    """Better points near the (c, d) starts, changing the movable columns only."""
    x = starts.copy()
    value, gradient = score(x)
    slope = np.abs(gradient * _free(x, gradient, movable)).max(axis=1)
    # The inverse of the negated Hessian, (c, d, d).
    inverse = np.eye(x.shape[1]) * (_FIRST_STEP / (slope + 1e-12))[:, np.newaxis, np.newaxis]
    length = np.ones(len(x))
    # A small promise may only mean that a flat direction is not yet learnt, so it must repeat.
    idle = np.zeros(len(x), dtype=int)
    for _ in range(ROUNDS):
        free = _free(x, gradient, movable)
        step = free * np.einsum("cij,cj->ci", inverse, free * gradient)
        step *= (length / np.maximum(np.abs(step).max(axis=1) / _LONGEST_STEP, 1))[:, np.newaxis]
        promise = np.einsum("ci,ci->c", step, gradient)
        idle = np.where(promise > _LEAST_GAIN, 0, idle + 1)
        on = np.flatnonzero((idle <= _PATIENCE) & (promise > 0))
        if len(on) == 0:
            break
        trial = (x[on] + step[on]).clip(0, 1)
        trial_value, trial_gradient = score(trial)
        better = trial_value > value[on]
        length[on] = np.where(better, np.minimum(3 * length[on], 1), length[on] / 4)
        on, trial, trial_gradient = on[better], trial[better], trial_gradient[better]
        change = (gradient[on] - trial_gradient) * free[on]
        inverse[on] = _updated(inverse[on], trial - x[on], change)
        x[on], value[on], gradient[on] = trial, trial_value[better], trial_gradient
    return x


def _free(x: Floats, gradient: Floats, movable: Mask) -> Mask:
    """The columns that are not pressed against a face of the cube."""
    return movable & np.where(gradient < 0, x > 0, x < 1)


def _updated(inverse: Floats, s: Floats, y: Floats) -> Floats:
    """The BFGS update for steps s and gradient changes y. Without curvature, steps get bolder."""
    curvature = np.einsum("ci,ci->c", s, y)
    concave = curvature > 1e-12
    rho = (concave / np.where(concave, curvature, 1.0))[:, np.newaxis, np.newaxis]
    left = np.eye(s.shape[1]) - rho * s[:, :, np.newaxis] * y[:, np.newaxis]
    updated = left @ inverse @ left.mT + rho * s[:, :, np.newaxis] * s[:, np.newaxis]
    return updated * np.where(concave, 1.0, 3.0)[:, np.newaxis, np.newaxis]
