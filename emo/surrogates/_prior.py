"""What is believed of the length scales before there are samples.

A few samples settle little, and with many inputs the likelihood alone singles out some of them at
random. So the log length scales are drawn towards a typical value, and towards each other. Both
pulls have Student's heavy tails, so the data can still show that an input differs.
"""

from typing import NamedTuple

import numpy as np

from emo._types import Floats

_CENTRE = 0.5  # times √d, as distances grow so
_CENTRE_TAIL, _ALIKE_TAIL = 8.0, 0.3


class Prior(NamedTuple):
    """The precisions of the two pulls at their centres."""

    typical: float = 0.0
    alike: float = 0.0  # times d, since more inputs leave more to chance

    def log(self, logs: Floats) -> tuple[float, Floats]:
        """The log density of the log length scales, up to a constant, and its gradient."""
        d = len(logs)
        value, gradient = _student(logs - np.log(_CENTRE * d**0.5), self.typical, _CENTRE_TAIL)
        alike, pull = _student(logs - logs.sum() / d, self.alike * d, _ALIKE_TAIL)
        return value + alike, gradient + pull - pull.sum() / d


def _student(offsets: Floats, precision: float, tail: float) -> tuple[float, Floats]:
    growth = 1 + offsets**2 / tail
    return -0.5 * precision * tail * float(np.log(growth).sum()), -precision * offsets / growth
