"""Values so far from all others that one model cannot serve both."""

import numpy as np

from emo._types import Floats, Mask

_LEAST_COUNT = 6
# The gap that cuts a value off, in ranges of the remaining values. An unusually good value may be
# the very thing sought, so it takes a far wider gap.
_GAP_ABOVE, _GAP_BELOW = 50.0, 1000.0
_HEAVY_TAIL = 30.0  # range over interquartile range


def ordinary(values: Floats) -> Mask:
    """False for up to a third of the values at each end, when a wide gap sets them apart."""
    levels = np.unique(values) / 2  # distinct, so that a repeated penalty counts once
    n = len(levels)
    if n < _LEAST_COUNT or (levels[-1] - levels[0]) / _GAP_ABOVE <= np.ptp(
        levels[n // 3 : -(n // 3)]
    ):
        return np.ones(len(values), dtype=bool)  # the usual case, quickly: no gap is wide enough
    for _ in range(2):  # an outlier at one end hides one at the other
        levels = _cut_top(levels, _GAP_ABOVE)
        levels = -_cut_top(-levels[::-1], _GAP_BELOW)[::-1]
    return (values / 2 >= levels[0]) & (values / 2 <= levels[-1])


def _cut_top(levels: Floats, gap: float) -> Floats:
    """The sorted levels below the lowest gap that is wide against the range beneath it."""
    n = len(levels)
    if n < _LEAST_COUNT:
        return levels
    last = np.arange(n - n // 3 - 1, n - 1)
    bulk = levels[last] - levels[(n - 1) // 8]
    spread = levels[3 * last // 4] - levels[last // 4]
    # Values that grow by orders of magnitude throughout are a steep function, not outliers.
    wide = ((levels[last + 1] - levels[last]) / gap > bulk) & (bulk / _HEAVY_TAIL < spread)
    return levels[: last[wide.argmax()] + 1] if wide.any() else levels
