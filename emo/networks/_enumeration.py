"""Every observable layout of a small network."""

import math
from collections.abc import Iterator

import numpy as np

from emo._types import Mask
from emo.networks._graph import next_layouts
from emo.networks._network import Network
from emo.networks._operators import Operators

_BLOCK_ENTRIES = 2_000_000


def every_layout(network: Network, sensors: int) -> Iterator[Mask]:
    """In stacks of bounded size."""
    n, graph = len(network.streams), (network._ends, network._nodes)
    yield (first := Operators(*graph, sensors).greedy(np.zeros((1, n))))
    forest, size = np.flatnonzero(~first[0]), _BLOCK_ENTRIES // n
    count = size
    while count == size:
        count = next_layouts(*graph, forest, stack := np.empty((size, n), dtype=bool))
        yield stack[:count]


def layout_count(network: Network, sensors: int, up_to: int) -> tuple[float, bool]:
    """How many there are, and whether that is exact. Past `up_to` it may be a lower bound.

    With the fewest sensors there is a formula. With more they have to be counted one by one.
    """
    if sensors == network.fewest_sensors:
        return float(
            round(math.exp(min(network._log_tree_count, 690)))
        ), network._log_tree_count < 690
    count = 0
    for stack in every_layout(network, sensors):
        if (count := count + len(stack)) > up_to:
            return count, False
    return count, True
