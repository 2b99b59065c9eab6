"""The criteria of layouts with spare sensors, where a flow may have several estimates.

Merging the nodes that unmeasured streams join leaves a small graph, with one node more than there
are spare sensors, whose edges are the measured streams. A failed sensor makes its stream
unmeasured. The probabilities below are exact sums over the subsets of that graph's nodes, so they
cost 3^nodes.
"""

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Ints, Mask
from emo.networks._graph import contracted

MAX_SPARE = 12


def reconciled_variance(flows: Floats, measured: Mask, variance: Floats) -> float:
    """The total variance of the least-squares estimates. `flows` is an orthonormal basis of all
    flows that meet the balances.
    """
    weighted = flows[measured] / np.sqrt(variance[measured, np.newaxis])
    return float((np.linalg.svd(weighted, compute_uv=False) ** -2.0).sum())


def system_reliability(ends: Ints, nodes: int, measured: Mask, reliability: Floats) -> float:
    """The probability that every flow stays estimable: that the failed streams close no cycle."""
    edges, count = contracted(ends, nodes, ~measured)
    odds = 1 / reliability[measured] - 1
    return float(reliability[measured].prod() * _forest_sum(edges[measured], odds, count))


def least_reliability(ends: Ints, nodes: int, measured: Mask, reliability: Floats) -> float:
    """The least probability, over the streams, that the flow stays estimable.

    A flow is lost when it has no working sensor and other such streams connect its ends.
    """
    edges, count = contracted(ends, nodes, ~measured)
    works = reliability[measured]
    apart = 1 - _connection(edges[measured], works, count)[edges[measured, 0], edges[measured, 1]]
    # apart = P(its own sensor works) · P(the others leave its ends apart)
    least = (works + (1 - works) * apart / works).min(initial=1.0)
    for stream in np.flatnonzero(~measured):
        others = ~measured & (np.arange(len(ends)) != stream)
        edges, count = contracted(ends, nodes, others)
        least = min(least, 1 - _connection(edges[measured], works, count)[tuple(edges[stream])])
    return float(least)


@compiled
def _connection(edges: Ints, works: Floats, count: int) -> Floats:
    """[a, b]: the probability that streams with failed sensors connect a and b."""
    everything = (1 << count) - 1
    inner = np.zeros(everything + 1)  # log P(every sensor inside the set works)
    for s in range(everything + 1):
        for e in range(len(edges)):
            if s >> edges[e, 0] & s >> edges[e, 1] & 1:
                inner[s] += np.log(works[e])
    whole, together = np.ones(everything + 1), np.zeros((count, count))  # P(the set is connected)
    for s in range(1, everything + 1):
        # If not, its lowest node lies in a smaller connected part, cut off from the rest.
        other = rest = s & (s - 1)
        while other:
            whole[s] -= whole[s ^ other] * np.exp(inner[s] - inner[other] - inner[s ^ other])
            other = (other - 1) & rest
        alone = whole[s] * np.exp(inner[everything] - inner[s] - inner[everything ^ s])
        for a in range(count):
            for b in range(count):
                together[a, b] += alone * (s >> a & s >> b & 1)
    return together


@compiled
def _forest_sum(edges: Ints, odds: Floats, count: int) -> float:
    """Σ over all forests of the product of their edges' odds."""
    everything = (1 << count) - 1
    between = np.zeros((count, everything + 1))  # from a node into a set
    for s in range(everything + 1):
        for e in range(len(edges)):
            for end in range(2):
                between[edges[e, end], s] += odds[e] * (s >> edges[e, 1 - end] & 1)
    trees, forests = np.zeros(everything + 1), np.ones(everything + 1)
    for s in range(1, everything + 1):
        root, rest = 0, s & (s - 1)
        while not s >> root & 1:
            root += 1
        # A tree on s: the branch at the root that holds the next node, and a tree on what is left.
        trees[s], forests[s], other = 0.0 if rest else 1.0, 0.0, rest
        while other:
            if other & rest & -rest:
                trees[s] += trees[other] * between[root, other] * trees[s ^ other]
            forests[s] += trees[s ^ other] * forests[other]
            other = (other - 1) & rest
        forests[s] += trees[s]
    return forests[everything]
