"""From the models to the criterion: the front, the reference point and the boxes."""

import numpy as np

from emo._types import Floats
from emo.acquisition._euclidean import EuclideanImprovement, automatic_weights
from emo.acquisition._integral import BoxIntegral, Criterion
from emo.acquisition._normal import PROBABILITY, VOLUME
from emo.pareto._boxes import Boxes
from emo.pareto._decompose import decompose_within
from emo.pareto._dominance import distinct_front
from emo.strategy._models import Models
from emo.strategy._region import automatic_reference, bound_probability
from emo.strategy._settings import EMO

MOST_BOXES = 50_000


class Goal:
    """Builds each step's criterion. `reference` holds NaN where the user gave none."""

    def __init__(self, settings: EMO, reference: Floats, weights: Floats | None) -> None:
        self._settings, self._reference, self._weights = settings, reference, weights
        self._decomposed: tuple[bytes, Boxes] | None = None

    @property
    def approximate(self) -> bool:
        """Whether the last criterion had to leave out boxes."""
        return self._decomposed is not None and not self._decomposed[1]._complete

    def criterion(self, models: Models, pending: Floats, step: int) -> Criterion | None:
        """The criterion on the models' scales, or None while no point is feasible.

        Pending points join the front at their predicted values, so nothing is gained beside them.
        """
        found = models.judged[0][models.on_front]
        believed, feasible = models.expected(pending)
        front = distinct_front(np.vstack([found, believed[feasible]]))
        if len(front) == 0:
            return None
        reference = self._corner(front, models, step)
        boxes = self._boxes(front, reference)
        if self._settings.criterion == "ei":
            weights = automatic_weights(front) if self._weights is None else self._weights
            return EuclideanImprovement(boxes, weights)
        if self._settings.criterion == "poi":
            return BoxIntegral(boxes, PROBABILITY)
        return _expected_volume(boxes, models, found[(found < reference).all(axis=1)])

    def _corner(self, front: Floats, models: Models, step: int) -> Floats:
        automatic = np.full(front.shape[1], np.inf)  # the paper's criteria need no bound
        if self._settings.criterion == "ehvi":
            automatic = automatic_reference(front, models.objectives, step)
        corner = np.where(np.isnan(self._reference), automatic, self._reference)
        # While nothing beats the user's point, every other step works on the front that there is.
        if not (front < corner).all(axis=1).any() and step % 2 == 0:
            return np.maximum(corner, automatic)
        return corner

    def _boxes(self, front: Floats, reference: Floats) -> Boxes:
        key = front.tobytes() + reference.tobytes()
        if self._decomposed is None or self._decomposed[0] != key:
            level, xi = self._settings.level, self._settings.xi
            if level > len(front):  # no point can meet it until the front has grown
                level = 0
            self._decomposed = key, decompose_within(MOST_BOXES, front, reference, level, xi)
        return self._decomposed[1]


def _expected_volume(boxes: Boxes, models: Models, found: Floats) -> BoxIntegral:
    bounded = np.zeros(found.shape[1])
    if len(found) > 0:
        bests = zip(models.objectives, found.min(axis=0), strict=True)
        bounded[:] = [bound_probability(model, best) for model, best in bests]
    warps = {j: model.warp for j, model in enumerate(models.objectives) if model.warp.shape.side}
    return BoxIntegral(boxes, VOLUME, bounded, warps)
