"""Every observable layout of a small network.

Installed meters and forbidden streams leave a smaller graph to enumerate: the first are taken out
of it, and the second merge their ends.
"""

import math
from collections.abc import Iterator

import numpy as np

from emo._types import Ints, Mask
from emo.networks._graph import contracted, layouts_from, next_layouts
from emo.networks._network import Network

_BLOCK_ENTRIES = 2_000_000

Fixed = tuple[Mask, Mask] | None  # the installed and the forbidden streams


def every_layout(network: Network, sensors: int, fixed: Fixed = None) -> Iterator[Mask]:
    """In stacks of bounded size."""
    installed, free, ends, nodes = _reduced(network, fixed)

    def whole(choices: Mask) -> Mask:
        layouts = np.tile(installed, (len(choices), 1))
        layouts[:, free] = choices
        return layouts

    n, unmeasured = len(ends), int((installed | free).sum()) - sensors
    yield whole(first := layouts_from(ends, nodes, np.arange(n)[np.newaxis], unmeasured))
    forest, size = np.flatnonzero(~first[0]), _BLOCK_ENTRIES // len(free)
    count = size
    while count == size:
        count = next_layouts(ends, nodes, forest, stack := np.empty((size, n), dtype=bool))
        yield whole(stack[:count])


def layout_count(
    network: Network, sensors: int, up_to: int, fixed: Fixed = None
) -> tuple[float, bool]:
    """How many there are, and whether that is exact. Past `up_to` it may be a lower bound.

    With the fewest sensors, Kirchhoff's matrix-tree theorem gives it. With more they have to be
    counted one by one.
    """
    if sensors == network.fewest_sensors:
        _, _, ends, nodes = _reduced(network, fixed)
        others = np.arange(1, nodes)[:, np.newaxis]
        incidence = 1.0 * (ends[:, 1] == others) - (ends[:, 0] == others)
        log_count = float(np.linalg.slogdet(incidence @ incidence.T)[1])
        return float(round(math.exp(min(log_count, 690)))), log_count < 690
    count = 0
    for stack in every_layout(network, sensors, fixed):
        if (count := count + len(stack)) > up_to:
            return count, False
    return count, True


def _reduced(network: Network, fixed: Fixed) -> tuple[Mask, Mask, Ints, int]:
    """The installed and the free streams, and the graph of the free ones."""
    installed, forbidden = fixed or np.zeros((2, len(network.streams)), dtype=bool)
    ends, nodes = contracted(network._ends, network._nodes, forbidden)
    free = ~installed & ~forbidden
    return installed, free, ends[free], nodes
