"""The criteria of layouts with the fewest sensors, where each flow has just one estimate."""

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Ints, Mask
from emo.networks._graph import path, rooted


@compiled
def estimate_scores(
    ends: Ints, nodes: int, layouts: Mask, variance: Floats, reliability: Floats
) -> Floats:
    """For each layout: the total variance of all estimates, and the least of their reliabilities.

    An unmeasured flow is a signed sum of the sensors whose cycles pass through it. So its variance
    is the sum of theirs, and its reliability the product.
    """
    n = len(ends)
    scores = np.empty((len(layouts), 2))
    streams = np.empty(nodes, dtype=np.int64)
    chance = np.empty(n)
    for row in range(len(layouts)):
        tree, total = rooted(ends, nodes, layouts[row]), 0.0
        chance[:] = 1.0
        for j in range(n):
            if layouts[row, j]:
                length = path(tree, ends[j, 0], ends[j, 1], streams)
                total += (1 + length) * variance[j]
                chance[j] = reliability[j]
                for k in range(length):
                    chance[streams[k]] *= reliability[j]
        scores[row, 0], scores[row, 1] = total, chance.min()
    return scores
