"""A steady-state genetic algorithm with NSGA-II's ranking, on the variables' own moves.

The population is the best of all results so far, so there are no generations to wait for, and
results may come in any order.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from emo._checks import as_count
from emo._types import Floats, Ints
from emo.errors import Exhausted
from emo.question import ResultTable
from emo.space import Domain, Params, SetAxis
from emo.strategy._protocol import Observations, request_of

_MOST_POPULATION = 10_000
_TRIALS_FOR_MEMBER, _SMALLEST, _LARGEST, _WITHOUT_BUDGET = 8, 6, 50, 20
_CROSSOVER, _MUTATION = 0.7, 0.7  # as in the refined GA for networks
_BROODS = (4, 64)  # children bred at once, of which the first allowed and new one is taken


@dataclass(frozen=True)
class GA:
    """A genetic algorithm, for subsets, layouts and any other variables. It fits no model.

    `population` is how many random points it starts with, and how many of the best results breed.
    By default it is an eighth of the first run's budget, from 6 to 50, and 20 without a budget.
    """

    population: int | None = None

    def __post_init__(self) -> None:
        if self.population is not None:
            size = as_count("population", self.population, 2, _MOST_POPULATION)
            vars(self).update(population=size)

    def propose(
        self, observations: Observations, count: int, state: Any
    ) -> tuple[list[Params], Any]:
        """Breed new points from the best results, as `Strategy` describes."""
        request, rng = request_of(observations), observations.rng
        space, dataset = request.space, request.dataset
        state = state or {"population": _default_size(observations.budget)}
        size = self.population or state["population"]
        population = observations.points[_ranked(dataset.results, size)].clip(0, 1)
        seen, points = dataset.seen, []
        try:
            for _ in range(count):
                breeds = len(seen) >= size and len(population) >= 2
                child = _child(space.domain, population, seen, rng) if breeds else seen[:0]
                if len(child) == 0:
                    child = space.domain.sample_unseen(1, seen, rng)
                points += space.proposed(child, seen)
                seen = np.vstack([seen, space.encode(points[-1:])])
        except Exhausted:
            if not points:
                raise
        return points, state


def _default_size(budget: int | None) -> int:
    if budget is None:
        return _WITHOUT_BUDGET
    return min(max(budget // _TRIALS_FOR_MEMBER, _SMALLEST), _LARGEST)


def _ranked(results: ResultTable, size: int) -> Ints:
    """The best results: the feasible by front and crowding, then the others by their violation."""
    from emo.pareto import best_first

    feasible = np.flatnonzero(results.feasible)
    if len(feasible) > 0:
        feasible = feasible[best_first(results.objectives[feasible], size)[0]]
    others = np.flatnonzero(results.eligible & ~results.feasible)
    violation = np.zeros(len(others))
    for constraint in results.question.modelled:
        slack = np.broadcast_to(constraint.slack(results.columns), len(results.feasible))[others]
        misses = np.where(slack >= 0, 0.0, -slack)
        violation += np.sort(misses).searchsorted(misses)  # as ranks, which have no unit
    return np.concatenate([feasible, others[violation.argsort(kind="stable")]])[:size]


def _child(domain: Domain, population: Floats, seen: Floats, rng: np.random.Generator) -> Floats:
    """As one row, or as none if the population has no new child."""
    for count in _BROODS:
        # Binary tournaments, in a population that stands best first.
        first, second = population[rng.integers(len(population), size=(2, 2, count)).min(axis=0)]
        crossed = rng.random((count, 1)) < _CROSSOVER
        children = np.where(crossed, _crossed(domain, first, second, rng), first)
        mutants = domain.neighbours(children, 10 ** rng.uniform(-2, -0.5, count), rng)
        children = np.where(rng.random((count, 1)) < _MUTATION, mutants, children)
        if len(children := domain.admissible(domain.snap(children), seen)):
            break
    return children[:1]


def _crossed(domain: Domain, first: Floats, second: Floats, rng: np.random.Generator) -> Floats:
    """Each variable from either parent, and a set that both have from both."""
    children = domain.crossed(first, second, rng)
    in_all = domain.active(first) & domain.active(second) & domain.active(children)
    for axis, block, rows in zip(domain.axes, domain.blocks, in_all.T, strict=True):
        if isinstance(axis, SetAxis) and rows.any():
            children[rows, block] = axis.crossed(first[rows, block], second[rows, block], rng)
    return children
