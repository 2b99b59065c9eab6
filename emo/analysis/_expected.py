"""The front that the models expect, which NSGA-II finds on their predictions."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from emo._threads import one_blas_thread
from emo._types import Floats, Ints
from emo.space import Params
from emo.study import Snapshot

_START, _SURVIVORS, _CHILDREN, _GENERATIONS = 1_000, 60, 150, 40
_LONGEST_STEP, _STEP_RATIO = 0.3, 0.01  # of a variable's range, and the shortest over that


class Expected(NamedTuple):
    """Designs, their predicted objectives as in `Trial.y`, and the deviations of these."""

    designs: list[Params]
    y: Floats
    std: Floats


@one_blas_thread()
def expected_front(snapshot: Snapshot) -> Expected:
    """Of the designs that are likelier than not to run, and to meet each constraint.

    Those past the user's reference point count only while there are no others.
    """
    from emo.models import moments
    from emo.pareto import Population, best_first, evolve

    question, models, rng = snapshot.question, snapshot.models, np.random.default_rng(0)
    space = question.space.at_level(-1)
    domain = space.domain

    def predicted(X: Floats) -> Population:
        if len(X := X[domain.allowed(X)]) == 0:
            return Population(X, np.empty((0, len(question.losses))))
        losses, holds = question.evaluate(models.modes(X), len(X))
        if models.success is not None:
            holds &= models.success.margin(models.inputs.of(X)) > 0
        return Population(X[holds], losses[holds])

    def breed(parents: Population) -> Population:
        first, second = parents.members[rng.integers(len(parents.members), size=(2, _CHILDREN))]
        second[::2] = first[::2]  # half are not crossed
        steps = _LONGEST_STEP * _STEP_RATIO ** rng.random(_CHILDREN)
        return predicted(domain.neighbours(domain.crossed(first, second, rng), steps, rng))

    def survivors(population: Population) -> Ints:
        past = (population.values > question.corner()).any(axis=1)
        rows = np.flatnonzero(~past | past.all())
        return rows[best_first(population.values[rows], _SURVIVORS)[0][:_SURVIVORS]]

    if question.absent or question.judges_statistics:
        return Expected([], *np.empty((2, 0, len(question.losses))))
    found = snapshot.results.points[snapshot.performance.on_front]
    population = predicted(np.vstack([found, domain.sample(_START, rng)]))
    if len(population.members) == 0:
        return Expected([], population.values, population.values)
    front = next(islice(evolve(population, breed, survivors), _GENERATIONS, None)).front()
    std = moments(models, front.members, question.losses)[1]
    return Expected(space.proposed(front.members), front.values * question.signs, std)
