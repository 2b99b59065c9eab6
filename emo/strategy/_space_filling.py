"""The strategy that fills the space, whatever the results."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emo._checks import as_count
from emo.errors import Exhausted
from emo.search import MAX_INITIAL, fill_gap
from emo.space import Params
from emo.strategy._protocol import Observations, request_of

_LARGEST_DEFAULT = 1_000  # runs; a larger Latin hypercube is slow to make, and gaps do as well


@dataclass(frozen=True)
class SpaceFilling:
    """A strategy that uses no model: a maximin Latin hypercube, and then the largest gaps.

    `size` is that of the hypercube. By default it is the first run's budget, or else the number of
    points first asked for.
    """

    size: int | None = None

    def __post_init__(self) -> None:
        if self.size is not None:
            vars(self).update(size=as_count("size", self.size, 0, MAX_INITIAL))

    def propose(
        self, observations: Observations, count: int, state: Any
    ) -> tuple[list[Params], Any]:
        """Propose the next points of the hypercube or the gaps, as `Strategy` describes."""
        request = request_of(observations)
        space, step = request.space, len(request.dataset.records)
        default = min(observations.budget or count, _LARGEST_DEFAULT)
        state = state or {"size": default if self.size is None else self.size}
        seen, points = request.dataset.seen, []
        try:
            for i in range(count):
                rng = np.random.default_rng([request.seed, step + i])
                points += space.proposed(fill_gap(request, space, state["size"], seen, rng), seen)
                seen = np.vstack([seen, space.encode(points[-1:])])
        except Exhausted:
            if not points:
                raise
        return points, state
