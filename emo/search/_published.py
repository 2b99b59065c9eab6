"""The variants of Couckuyt, Deschrijver and Dhaene (2012): their criteria and their optimiser."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from emo._types import Floats
from emo.acquisition import PROBABILITY, EuclideanImprovement, automatic_weights
from emo.models import Marginals, Models, Moments, OneOutput, chain_rule
from emo.pareto import Boxes
from emo.search._acquisition import Acquisition, Integral
from emo.search._criteria import box_integral
from emo.search._optimiser import SearchEffort, refined
from emo.search._scenarios import ObjectiveModels
from emo.search._step import Step

_CANDIDATES = 100  # for each result


class ProbabilityCriterion:
    """PoI, which needs no reference point."""

    def reference(self, objectives: ObjectiveModels, index: int) -> Floats:
        return np.full(objectives.front.shape[1], np.inf)

    def integral(self, models: Models, objectives: ObjectiveModels, boxes: Boxes) -> Integral:
        return box_integral(PROBABILITY, objectives, boxes)


@dataclass(frozen=True)
class EuclideanCriterion(ProbabilityCriterion):
    """EI: that probability, times a distance in the objectives' own units."""

    weights: Mapping[str, float] | None

    def integral(self, models: Models, objectives: ObjectiveModels, boxes: Boxes) -> Integral:
        if self.weights is None:
            weights = automatic_weights(objectives.front)
        else:
            weights = np.array([self.weights.get(name, 1.0) for name in models.question.objectives])
        warped = {j: _Unwarped(output) for j, output in objectives.outputs.items() if output.warped}
        normal = [warped.get(j, each) for j, each in enumerate(objectives.distributions)]
        criterion = EuclideanImprovement(boxes, weights)
        return Integral(criterion, normal, len(boxes), bool(objectives.sampled))


class _Unwarped(NamedTuple):
    """The normal distribution that `predict` states for a warped output."""

    output: OneOutput

    def at(self, marginals: Marginals) -> Moments:
        name, _, scale, offset = self.output
        low, middle, high = np.split(marginals.quantiles(name, np.array([-1.0, 0.0, 1.0])), 3, 1)
        std = abs(scale) * (high - low) / 2
        std[..., 0] = np.maximum(std[..., 0], 1e-15 * np.abs(scale * middle[..., 0]) + 1e-300)
        return Moments(chain_rule(scale * middle[..., 0] + offset, (scale, middle)), std)


@dataclass(frozen=True)
class RandomStart:
    """Section V-B: 100 n random candidates, and one local search from the best."""

    effort: SearchEffort

    def maximise(self, step: Step, acquisition: Acquisition, incumbents: Floats) -> Floats:
        domain, excluded = step.space.domain, step.excluded
        count = _CANDIDATES * max(len(step.seen), domain.width)
        points = domain.sample_unseen(count, excluded, step.rng)
        best = points[[acquisition(points).argmax()]]
        if domain.continuous.any():
            best = refined(acquisition, best, domain, excluded, self.effort.rounds)
        return best[:1]
