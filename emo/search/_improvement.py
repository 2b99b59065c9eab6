"""The goal of improving the front: from the models to the acquisition function and its maximum."""

from dataclasses import dataclass, replace

import numpy as np

from emo._types import Floats
from emo.models import Models
from emo.pareto import Boxes, decompose_within
from emo.search._acquisition import Acquisition, AcquisitionFunction, FantasyAverage
from emo.search._criteria import CriterionBuilder
from emo.search._feasibility import by_violation
from emo.search._optimiser import Optimiser, SearchEffort
from emo.search._scenarios import ObjectiveModels, Scenarios
from emo.search._step import Candidate, Step

MOST_BOXES = 50_000  # about half a second for a step
_CORRECTIONS = 3
_INCUMBENTS_WITHOUT_FRONT = 5  # one for each local search


@dataclass(frozen=True)
class Improvement:
    """`dominated` and `xi` choose the boxes, as the options `level` and `xi` of `EMO` say."""

    criterion: CriterionBuilder
    scenarios: Scenarios
    optimiser: Optimiser
    effort: SearchEffort
    min_dominated: int = 0
    xi: float = 0.0

    def best(self, step: Step) -> Candidate:
        acquisition = self.acquisition(step)
        x = self.optimiser.maximise(step, acquisition, self._incumbents(step))
        scenarios = self.scenarios
        for _ in range(_CORRECTIONS):
            if (corrected := scenarios.debiased(step, x)) is None:
                break
            scenarios = corrected
            acquisition = replace(self, scenarios=scenarios).acquisition(step)
            x = self.optimiser.maximise(step, acquisition, self._incumbents(step))
        return self.scenarios.point_to_evaluate(step, x, acquisition)

    def acquisition(self, step: Step) -> Acquisition:
        """Under noise it is the mean over fantasies of the results without their noise."""
        plain = self._acquisition(step, step.models)
        count = self.effort.scaled(len(step.models.results.points), plain.boxes).fantasies
        fantasies = step.models.fantasize(count, np.random.default_rng(step.seed))
        parts = [self._acquisition(step, models) for models in fantasies]
        return FantasyAverage(parts) if parts else plain

    def _acquisition(self, step: Step, models: Models) -> Acquisition:
        """While there is no front, it seeks feasibility alone."""
        results, pending, integral = models.results, step.pending, None
        models = models.under_conditions(step.space.domain)
        if not step.at_target_fidelity:  # its results stand in for a front that cannot grow
            cheap = results.defined & results.inside & (results.levels == step.level)
            pending = np.vstack([pending, results.points[cheap]])
        if (objectives := self.scenarios.objectives(models, pending)) is not None:
            integral = self.criterion.integral(models, objectives, self._boxes(step, objectives))
        constraints, believed = self.scenarios.constraints(models), models.believing(pending)
        return AcquisitionFunction(believed, integral, constraints, step.seed, self.scenarios.count)

    def _boxes(self, step: Step, objectives: ObjectiveModels) -> Boxes:
        front, given = objectives.front, step.models.question.corner()
        automatic = self.criterion.reference(objectives, step.index)
        reference = np.where(np.isnan(given), automatic, given)
        # While nothing beats the user's point, every other step works on the front that there is.
        if not (front < reference).all(axis=1).any() and step.index % 2 == 0:
            reference = np.maximum(reference, automatic)
        min_dominated = (
            self.min_dominated if self.min_dominated <= len(front) else 0
        )  # or no point could
        cache, key = (
            step.request.cache,
            (front.tobytes(), reference.tobytes(), min_dominated, self.xi),
        )
        if cache.get("boxes", [None])[0] != key:
            cache["boxes"] = (
                key,
                decompose_within(MOST_BOXES, front, reference, min_dominated, self.xi),
            )
        if not (boxes := cache["boxes"][1])._complete:
            step.models.say_once(
                f"The front needs more than {MOST_BOXES:,} boxes, so the criterion is approximated "
                "from the largest ones."
            )
        return boxes

    def _incumbents(self, step: Step) -> Floats:
        """The points near which to look: the front, or else those closest to being feasible."""
        results = step.models.results
        if (on_front := self.scenarios.performance(step.models).on_front).any():
            return results.points[on_front]
        if len(rows := by_violation(results)) == 0:
            return step.request.space.domain.sample(_INCUMBENTS_WITHOUT_FRONT, step.rng)
        return results.points[rows[:_INCUMBENTS_WITHOUT_FRONT]]
