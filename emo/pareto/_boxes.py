"""The result of a decomposition."""

import numpy as np

from emo._types import Floats, Ints
from emo.errors import InputError
from emo.pareto._grid import corners


class Boxes:
    """Disjoint boxes that cover the region where a point improves a front.

    Made by `decompose`; ``len(boxes)`` is their number k. A box holds its lower faces and not its
    upper ones.
    """

    # The corners are kept as indices into the grid's edges. A criterion then evaluates its
    # special functions at v + 2 edges for each objective, however many boxes there are.
    def __init__(
        self, front: Floats, edges: Floats, lower: Ints, upper: Ints, depth: int, complete: bool
    ) -> None:
        solid = (corners(edges, lower) < corners(edges, upper)).all(axis=1)
        self._front = front
        self._edges = edges
        self._lower_index = lower[solid].astype(np.uint32)
        self._upper_index = upper[solid].astype(np.uint32)
        self._depth = depth  # how many front points the boxes dominate
        self._complete = complete  # False once a limit on their number has cost boxes

    @property
    def lower(self) -> Floats:
        """The (k, m) lower corners, with −∞ where a box is open."""
        return corners(self._edges, self._lower_index)

    @property
    def upper(self) -> Floats:
        """The (k, m) upper corners, with +∞ where a box is open for want of a reference point."""
        return corners(self._edges, self._upper_index)

    def hypervolume(self) -> float:
        """The volume that the front dominates (Eq. 16); an overestimate when ``xi`` > 0."""
        ideal, reference = self._edges[:, 1], self._edges[:, -1]
        if self._depth > 0 or np.isinf(reference).any():
            raise InputError(
                "The hypervolume needs boxes of level 0 below a reference point: "
                "call decompose(front, reference)."
            )
        improving = np.prod(self.upper - np.maximum(self.lower, ideal), axis=1).sum()
        return max(float(np.prod(reference - ideal) - improving), 0.0)

    def __len__(self) -> int:
        return len(self._lower_index)

    def __repr__(self) -> str:
        return f"<{len(self)} boxes of level {self._depth} in {len(self._edges)} objectives>"
