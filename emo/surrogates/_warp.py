"""Monotone changes of scale that make a steep output easier to model.

A displacement or a stress grows without bound as a section shrinks, and a stationary process cannot
follow that. Its root, logarithm or reciprocal is tame, as is the square of a distance. With u the
distance from the best-behaved end of the data in units of `gap`, the warp is Box and Cox's

    ((1 + u)ᵖ − 1) / p,      which is log(1 + u) for the power p = 0,

continued by straight lines beyond the data, so that every value has an image and an inverse.
"""

from typing import Any, NamedTuple

import numpy as np

from emo._types import Floats
from emo.surrogates._kriging import centre_and_scale

_POWERS = (2, 0.5, 0.25, 0, -1)
_GAPS = (3.0, 1.0, 0.3, 0.1, 0.01, 0.001)  # times the typical distance from the end: mild to harsh
_LEAST_VALUES = 10  # fewer suit some warp by chance
_DECADE = 10.0
_EXTREME = 1e100
TIE = 1e-9  # of the range


class Shape(NamedTuple):
    """Which warp. `side` is 1 to tame the high values, −1 for the low ones and 0 for no warp."""

    side: int = 0
    power: float = 0
    gap: float = 1.0


def shapes(y: Floats, spread_out: int) -> list[Shape]:
    """The warps worth trying for these values, of which the first few come from a design.

    Later samples crowd where the search converges, and would make any distance look small.
    """
    # The value at the end gains likelihood from any harsh warp, which only many others outweigh.
    found, gaps = [], [gap for gap in _GAPS if gap * len(y) ** 2 > 4]
    for side in (1, -1) if len(y) >= _LEAST_VALUES else ():
        distance = side * y - (side * y).min()
        typical = float(np.median(distance[:spread_out]))
        # Values piled up at a bound reward, by likelihood, a warp that only sharpens the kink.
        if typical > 0 and (distance <= TIE * np.sort(distance)[len(y) // 3]).sum() == 1:
            found += [Shape(side, power, gap * typical) for power in _POWERS for gap in gaps]
            if (least := (side * y).min()) > typical / 100:  # the plain powers of y
                found += [Shape(side, power, float(least)) for power in _POWERS]
            # Values that span decades throughout, and not just at the end, may take any logarithm.
            low, middle, high = np.quantile(distance, [0.2, 0.5, 0.8])
            if middle / _DECADE > low or high / _DECADE > middle:
                nearest = float(np.sort(distance)[1])
                found += [
                    Shape(side, 0, gap) for gap in (nearest, nearest / 10, float(least)) if gap > 0
                ]
    return found


class Warp:
    """A shape fitted to the range of some values."""

    def __init__(self, shape: Shape, y: Floats) -> None:
        if not shape.side and not 1 / _EXTREME < (size := centre_and_scale(y)[1]) < _EXTREME:
            shape = Shape(1, 1, size)  # a change of unit, after which a variance is still a float
        self.shape = shape
        self._end = (shape.side * y).min()
        self._top = ((shape.side * y).max() - self._end) / shape.gap

    def forward(self, y: Any) -> Floats:
        """The values on the warped scale."""
        if not self.shape.side:
            return y
        u, inside = self._position(y)
        return self.shape.side * (self._curve(inside) + self._steepness(inside) * (u - inside))

    def slope(self, y: Floats) -> Floats:
        """The derivative of `forward`."""
        if not self.shape.side:
            return np.ones_like(y)
        return self._steepness(self._position(y)[1]) / self.shape.gap

    def backward(self, w: Floats) -> Floats:
        """The inverse of `forward`."""
        side, power, gap = self.shape
        if not side:
            return w
        bent = (side * w).clip(0, self._curve(self._top))
        inside = np.expm1(np.log1p(np.maximum(power * bent, 1e-16 - 1)) / power if power else bent)
        u = inside + (side * w - bent) / self._steepness(inside)
        return side * (self._end + gap * u)

    def description(self) -> dict[str, float] | None:
        """All that `backward` needs, or None for no warp."""
        if not self.shape.side:
            return None
        return self.shape._asdict() | {
            "end": float(self._end),
            "top": float(self._curve(self._top)),
        }

    def _position(self, y: Any) -> tuple[Floats, Floats]:
        u = (self.shape.side * y - self._end) / self.shape.gap
        return u, np.clip(u, 0, self._top)

    def _curve(self, u: Floats) -> Floats:
        power = self.shape.power
        return np.expm1(power * np.log1p(u)) / power if power else np.log1p(u)

    def _steepness(self, u: Floats) -> Floats:
        return (1 + u) ** (self.shape.power - 1)
