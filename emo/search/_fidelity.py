"""At which level of fidelity to evaluate a point.

The search picks the point at which a true evaluation promises most. A cheap one goes first if what
it would tell about that promise is worth more than its share of a true one's cost. After it, the
search looks again. So true evaluations are made where the cheap levels have no more to say.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from emo._types import Floats
from emo.errors import Exhausted
from emo.search._rules import LEAST_PER_LEVEL, InitialDesign
from emo.search._space_filling import fill_gap
from emo.search._step import Candidate, Step
from emo.space import Params

# The cheapest level's start costs so many true evaluations, and is at most so many plain starts.
_START_COST, _START_SIZE = 1.5, 4
_START_SHARE = 1 / 3  # of a run's budget or cost limit
_MOST_CHEAP_IN_A_ROW = (
    1.0  # true evaluations: the most that is spent on cheap ones between two of them
)
_LAST_RUNS = 3  # true ones that a cost limit still allows, which no cheap one may crowd out


class FidelityAllocator:
    """A cost-aware utility: the level with the most value of information for its cost."""

    def allocate(self, step: Step, candidate: Candidate) -> Params:
        models, seen, costs = step.models, step.seen, step.request.dataset.costs.by_level
        best, most = step.space.proposed(candidate.x, step.excluded)[0], 1.0
        truth, levels = len(costs) - 1, list(step.trial_levels)
        since = levels[len(levels) - levels[::-1].index(truth) :] if truth in levels else levels
        if costs[since].sum() >= _MOST_CHEAP_IN_A_ROW * costs[-1]:
            return best
        x, similar = step.space.encode([best]), len(models.sources) - len(costs)
        for level in range(truth):
            space = step.request.space.at_level(level)
            point = space.domain.admissible(space.domain.snap(x), seen)
            if len(point) == 0 or not _is_affordable(step, level):
                continue
            shares = {
                name: hierarchy.variance_reduction(similar + level, models.inputs.of(x))
                for name in models.question.outputs
                if (hierarchy := models.hierarchy(name))
            }
            value = candidate.value_of_information(x, shares) if any(shares.values()) else 0.0
            if (gain := value * costs[-1] / costs[level]) > most:
                best, most = space.proposed(point, seen)[0], gain
        return best


@dataclass(frozen=True)
class NestedDesign:
    """The rule that starts with a design at the cheapest level, and a few of its points above."""

    design: InitialDesign

    def points(self, step: Step) -> list[Params]:
        size, seen = self.design.size(step), step.seen
        for level, wanted in enumerate(_sizes(step, size) if size else ()):
            if step.trial_levels.count(level) < wanted and _is_affordable(step, level):
                space = step.request.space.at_level(level)
                try:
                    if len(point := _from_below(step, level)) == 0:
                        point = fill_gap(step.request, space, wanted, seen, step.rng)
                except Exhausted:
                    continue
                return space.proposed(point, seen)
        return []


def _is_affordable(step: Step, level: int) -> bool:
    """The end of a budget or a cost limit goes to true evaluations."""
    costs, budget, limit = step.request.dataset.costs, step.request.budget, step.request.cost_limit
    if level == len(costs.by_level) - 1:
        return True
    if budget is not None and budget - len(step.trial_levels) <= max(budget * _START_SHARE / 2, 1):
        return False
    if limit is None or not costs.are_known:
        return True
    left = (
        limit - costs.spent() - sum(costs.by_level[step.space.level_of(p)] for p in step.proposed)
    )
    now, then = np.array([left, left - costs.by_level[level]]) / costs.by_level[-1] + 1e-9
    return bool(then >= _LAST_RUNS or int(then) == int(now) > 0)


def _sizes(step: Step, size: int) -> list[int]:
    """Of the design at each level."""
    request, costs = step.request, step.request.dataset.costs
    ratios = costs.by_level[-1] / costs.by_level
    cheap = min(max(_START_COST * ratios[0], size), _START_SIZE * size)
    if request.budget is not None:
        cheap = min(cheap, _START_SHARE * request.budget)
    if request.cost_limit is not None and costs.are_known:
        cheap = min(cheap, _START_SHARE * request.cost_limit / costs.by_level[0])
    if any(step.trial_levels) and not costs.are_given:
        cheap = min(cheap, max(step.trial_levels.count(0), size))  # learnt costs may move
    between = ratios[1:].clip(LEAST_PER_LEVEL, max(cheap / 2, LEAST_PER_LEVEL))
    return [round(max(cheap, LEAST_PER_LEVEL)), *between.round().astype(int).tolist()]


def _from_below(step: Step, level: int) -> Floats:
    """The point of the level below that is farthest from this level's, or none.

    The first is one that failed, which shows whether failures carry over.
    """
    whole, results, seen = step.request.space, step.models.results, step.seen
    domain, levels = whole.at_level(level).domain, whole.levels_at(seen)
    below, own = seen[levels == level - 1], seen[levels == level]
    if len(own) == 0 and (failed := results.unusable & (results.levels == level - 1)).any():
        below = results.points[failed]
    below = domain.admissible(domain.snap(below), seen) if len(below) else below
    if len(below) == 0 or len(own) == 0:
        return below[:1]
    return below[[cdist(below, own).min(axis=1).argmax()]]
