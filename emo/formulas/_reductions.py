"""From a curve to a number. This file needs only NumPy, and an exported model holds a copy of it.

Each function takes values `y` with the positions `x` along their last axis. Between two positions a
curve is straight, over log x if `log`. NaN stands for a value that is not known, and spreads.
"""

from typing import Any

import numpy as np


def interpolate(y: Any, x: Any, at: Any, log: bool) -> Any:
    """The values at other positions within x. One on a point needs no neighbour."""
    left, u = (
        np.clip(np.searchsorted(x, at, "right") - 1, 0, len(x) - 2),
        np.log if log else np.asarray,
    )
    share = np.clip((u(at) - u(x[left])) / (u(x[left + 1]) - u(x[left])), 0, 1)
    left, right = left + (share > 1 - 1e-9), left + (share > 1e-9)
    low = y[..., left]
    return low if (left == right).all() else low + share * (y[..., right] - low)


def _integral(y: Any, x: Any) -> Any:
    """By the trapezoidal rule."""
    return y @ (np.diff(x, prepend=x[0]) + np.diff(x, append=x[-1])) / 2


def _peak(y: Any, x: Any, log: bool) -> Any:
    """The vertex of the parabola through the highest point and its neighbours."""
    u, top = np.log(x) if log else x, np.argmax(y, axis=-1)
    found = u[top] + 0 * np.max(y, axis=-1)
    if len(u) > 2:
        i = np.clip(top, 1, len(u) - 2)
        a, b, c = (np.take_along_axis(y, (i + k)[..., None], -1)[..., 0] for k in (-1, 0, 1))
        rise, fall = (b - a) / (u[i] - u[i - 1]), (b - c) / (u[i + 1] - u[i])
        vertex = (u[i - 1] + u[i] + rise / (rise + fall) * (u[i + 1] - u[i - 1])) / 2
        found = np.where((i == top) & np.isfinite(vertex), vertex, found)
    return np.exp(found) if log else found


def _crossing(y: Any, x: Any, log: bool) -> Any:
    """The first position at which the curve is 0. What comes after it need not be known."""
    u, ends = np.log(x) if log else x, ~(np.sign(y[..., :-1]) * np.sign(y[..., 1:]) > 0)
    i = np.argmax(ends, axis=-1)
    a, b = (np.take_along_axis(y, (i + k)[..., None], -1)[..., 0] for k in (0, 1))
    found = u[i] + np.where(a == 0, 0, a / (a - b)) * (u[i + 1] - u[i])
    return np.where(ends.any(axis=-1), np.exp(found) if log else found, np.nan)


REDUCTIONS: dict[str, Any] = {
    "value": lambda y, x, log: y[..., 0],
    "min": lambda y, x, log: y.min(axis=-1),
    "max": lambda y, x, log: y.max(axis=-1),
    "integral": lambda y, x, log: _integral(y, x),
    "mean": lambda y, x, log: _integral(y, x) / (x[-1] - x[0]),
    "rms": lambda y, x, log: np.sqrt(_integral(y * y, x) / (x[-1] - x[0])),
    "argmax": _peak,
    "argmin": lambda y, x, log: _peak(-y, x, log),
    "crossing": _crossing,
    "misfit": lambda y, x, log: np.einsum("...p,...p->...", y, y),  # of the scaled residuals
}
