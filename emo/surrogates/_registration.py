"""Landmark registration (Kneip and Gasser 1992): curves moved so that a feature coincides.

A resonance that moves is no sum of a few fixed shapes, but the moved curves nearly are. A curve
with the landmark ℓ is a function of the registered position

    v = u − ℓ      for a shift,            v = u · exp(−ℓ)      for a stretch from the start,

where u is x, or log x, scaled to run from 0 to 1. The registered curves lie on an even grid of v.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from emo._compile import compiled
from emo._types import Floats

_LEAST_POINTS = 16
_GRID = (64, 2_048)  # points of the registered curves
_MARGIN = 3  # steps, by which a registered curve goes on straight, to keep a seam off its ends
_MOST_STRETCH = 40.0  # between two curves


class Registration(NamedTuple):
    """The kind of move, and the grid: `size` values of v from `start` on."""

    stretches: bool
    start: float
    step: float
    size: int

    @classmethod
    def covering(cls, u: Floats, landmarks: Floats, stretches: bool) -> "Registration":
        """With a grid that holds all of the curves."""
        ends = cls(stretches, 0.0, 1.0, 0).places(np.array([0.0, 1.0]), landmarks)
        count = int(np.clip(1.5 * len(u) * np.ptp(ends) / np.diff(ends).min(), *_GRID))
        step = float(np.ptp(ends)) / (count - 1 - 2 * _MARGIN)
        return cls(stretches, float(ends.min()) - _MARGIN * step, step, count)

    def places(self, u: Floats, landmarks: Floats) -> Floats:
        """(c, p): v in steps of the grid."""
        factor, offset = self.affine(landmarks[:, np.newaxis])
        return factor * u + offset

    def affine(self, landmarks: Floats) -> tuple[Floats, Floats]:
        """The factor and the offset that take u to its place."""
        if self.stretches:
            factor = np.exp(-landmarks.clip(-50, 50)) / self.step
            return factor, np.full(landmarks.shape, -self.start / self.step)
        return np.full(landmarks.shape, 1 / self.step), -(landmarks + self.start) / self.step

    def registered(self, u: Floats, Y: Floats, landmarks: Floats) -> Floats:
        """(n, size), with NaN where a curve does not reach."""
        found, spline = np.full((len(Y), self.size), np.nan), CubicSpline(u, Y, axis=1)
        for i, (factor, offset) in enumerate(zip(*self.affine(landmarks), strict=True)):
            at = (np.arange(self.size) - offset) / factor
            at = at[reached := np.abs(at - 0.5) <= 0.5 + (_MARGIN + 1e-6) / factor]
            own, inside = CubicSpline.construct_fast(spline.c[..., i], u), at.clip(0, 1)
            found[i, reached] = own(inside) + own(inside, 1) * (at - inside)
        return found

    def restored(self, registered: Floats, u: Floats, landmarks: Floats) -> Floats:
        """(c, p): the rows at these positions, by Catmull and Rom's cubic."""
        return _cubic(np.ascontiguousarray(registered), self.places(u, landmarks))

    def restored_draws(
        self, mean: Floats, scale: Floats, errors: Floats, u: Floats, landmarks: Floats
    ) -> Floats:
        """(c, s, p): mean + scale · errors likewise, for landmarks (c, s), by straight lines."""
        arrays = mean, scale, errors, u, *self.affine(landmarks)
        return _linear(*map(np.ascontiguousarray, arrays))


def landmarks_of(u: Floats, Y: Floats) -> Iterator[tuple[Floats, bool]]:
    """Each kind that the curves have: a peak, a trough and an edge, to shift and to stretch by."""
    for at in (_peaks(u, Y), _peaks(u, -Y), _edges(u, Y)) if len(u) >= _LEAST_POINTS else ():
        if np.mean((at > 0) & (at < 1)) >= 0.8 and np.ptp(at) > 0:
            yield at, False
            if at.max() < _MOST_STRETCH * at.min():
                yield np.log(at), True


def _peaks(u: Floats, Y: Floats) -> Floats:
    """The vertex of the parabola through each row's highest point and its neighbours."""
    rows, top = np.arange(len(Y)), Y.argmax(axis=1)
    i = top.clip(1, len(u) - 2)
    rise, fall = ((Y[rows, i] - Y[rows, i + k]) / np.abs(u[i] - u[i + k]) for k in (-1, 1))
    share = np.divide(rise, rise + fall, out=np.zeros(len(Y)), where=rise + fall > 0)
    return np.where(i == top, (u[i - 1] + u[i] + share * (u[i + 1] - u[i - 1])) / 2, u[top])


def _edges(u: Floats, Y: Floats) -> Floats:
    """Where each row has first gone a quarter of its range from where it starts."""
    gone = np.abs(Y - Y[:, :1]) - np.ptp(Y, axis=1, keepdims=True) / 4
    rows, i = np.arange(len(Y)), np.maximum((gone > 0).argmax(axis=1), 1)
    a, b = gone[rows, i - 1], gone[rows, i]
    return u[i - 1] + np.divide(a, a - b, out=np.zeros(len(Y)), where=a < b) * (u[i] - u[i - 1])


@compiled
def _cubic(Y: Floats, places: Floats) -> Floats:
    found, last = np.empty(places.shape), Y.shape[1] - 2
    for c in range(len(Y)):
        for p in range(places.shape[1]):
            at = min(max(places[c, p], 1.0), last)
            i = min(int(at), last - 1)
            t, a, b, e, f = at - i, Y[c, i - 1], Y[c, i], Y[c, i + 1], Y[c, i + 2]
            bend = 2 * a - 5 * b + 4 * e - f + t * (3 * (b - e) + f - a)
            found[c, p] = b + t * (e - a + t * bend) / 2
    return found


@compiled
def _linear(
    mean: Floats, scale: Floats, errors: Floats, u: Floats, factor: Floats, offset: Floats
) -> Floats:
    found, last = np.empty((len(mean), len(errors), len(u))), mean.shape[1] - 2
    for c in range(len(mean)):
        for s in range(len(errors)):
            for p in range(len(u)):
                at = min(max(factor[c, s] * u[p] + offset[c, s], 1.0), last)
                i = int(at)
                low = mean[c, i] + scale[c] * errors[s, i]
                high = mean[c, i + 1] + scale[c] * errors[s, i + 1]
                found[c, s, p] = low + (at - i) * (high - low)
    return found
