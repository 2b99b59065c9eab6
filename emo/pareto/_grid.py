"""The grid that a front's coordinates draw in the objective space.

Notation, shared by the decompositions:

    v, m, k   numbers of front points, objectives and boxes
    edges     (m, v + 2)  for each objective: −∞, the points' sorted values, the reference
    ranks     (v, m)      point p lies at edges[j, ranks[p, j]] in objective j

Tied values get distinct ranks, as if nudged apart. The decompositions see ranks only and so never
meet a tie; a box between two tied edges has no width and is dropped afterwards.
"""

from typing import NamedTuple

import numpy as np

from emo._types import Floats, Ints

_MARGIN = 0.1  # the paper's ε, as a share of the front's range so that units do not matter


class RankGrid(NamedTuple):
    """The edges and ranks of a front."""

    edges: Floats
    ranks: Ints

    @classmethod
    def of(cls, front: Floats, reference: Floats) -> "RankGrid":
        """The grid of distinct, non-dominated points, cut off at the reference point."""
        order = np.argsort(front, axis=0, kind="stable")
        values = np.minimum(np.take_along_axis(front, order, axis=0), reference)
        edges = np.vstack([np.full_like(reference, -np.inf), values, reference]).T
        ranks = np.argsort(order, axis=0) + 1
        return cls(np.ascontiguousarray(edges), np.ascontiguousarray(ranks, dtype=np.int32))

    def unit_edges(self) -> Floats:
        """The edges of the paper's pseudo Pareto set, f_min − ε to f_max + ε, scaled to [0, 1]."""
        values = self.edges[:, 1:-1]
        m, v = values.shape
        if v == 0:
            return np.tile([0.0, 1.0], (m, 1))
        span = values[:, -1:] - values[:, :1]
        shares = (values - values[:, :1]) / np.where(span > 0, span, 1.0)
        inner = (shares + _MARGIN) / (1 + 2 * _MARGIN)
        return np.hstack([np.zeros((m, 1)), inner, np.ones((m, 1))])


def corners(edges: Floats, index: Ints) -> Floats:
    """The (k, m) coordinates that (k, m) indices into the edges stand for."""
    return edges[np.arange(len(edges)), index]
