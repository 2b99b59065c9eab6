"""The genetic algorithm of the sensor network paper, and what makes it reliable.

The paper's generations replace each other, from a start around one layout. With `refine`, the start
holds greedy and unrelated layouts, parents compete with their children, half of the mutations
ignore cost, and the front is finally improved by trying every exchange.
"""

import itertools
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from emo._progress import Report, part
from emo._types import Floats, Ints, Mask
from emo.networks._local_search import LocalSearch
from emo.networks._objectives import INFEASIBLE, Archive, EvaluationLimit, Objectives
from emo.networks._operators import Operators
from emo.pareto import Population, best_first, evolve, ranks, weight_grid

_SHARING_RADIUS = 0.4  # in Hamming distance over the number of streams


class GeneticOptions(NamedTuple):
    """The paper's Tables 2 and 6 are SINGLE and SEVERAL."""

    population: int
    generations: int
    crossover: float
    mutation: float


SINGLE, SEVERAL = GeneticOptions(50, 20, 0.99, 0.5), GeneticOptions(50, 300, 0.7, 0.1)
REFINED = GeneticOptions(50, 100, 0.7, 0.7)


def genetic(
    objectives: Objectives,
    settings: GeneticOptions,
    refine: bool,
    limit: float,
    rng: np.random.Generator,
    report: Report,
) -> Population:
    """The front of everything scored, which is at most `limit` layouts."""
    network, operators = objectives.network, objectives.conditions.operators()
    archive, size = Archive(objectives, limit), settings.population
    cost = network._data["cost"] if network._has("cost") else None

    def breed(population: Population) -> Population:
        by_rank = len(objectives.signs) > 1 or population.values.max() >= INFEASIBLE
        fitness = shared_fitness(population) if by_rank else _margin(population)
        chosen = rng.choice(len(fitness), size + size % 2, p=fitness / fitness.sum())
        parents = population.members[chosen]
        children: list[Mask] = []
        for pair in zip(parents[::2], parents[1::2], strict=True):
            crosses = rng.random() < settings.crossover
            children += operators.crossover(*pair, rng) if crosses else pair
        for i in np.flatnonzero(rng.random(len(children)) < settings.mutation):
            blind = refine and rng.random() < 0.5
            children[i] = operators.mutation(children[i], None if blind else cost, rng)
        return archive(np.array(children[:size]))

    def survivors(population: Population) -> Ints:
        return best_first(population.values, size)[0][:size]

    with suppress(EvaluationLimit):
        if refine:
            start = _strong_start(objectives, operators, size, rng)
        else:
            start = operators.start(size, rng)
        steps = evolve(archive(start), breed, survivors if refine else None)
        for generation, _ in enumerate(itertools.islice(steps, settings.generations), 1):
            report(generation / settings.generations / (1 + refine))
        if refine:
            LocalSearch(archive, objectives, operators, part(report, 0.5, 1)).run(rng)
    return archive.front


def shared_fitness(population: Population) -> Floats:
    """NSGA's fitness (Eqs. 12 and 13).

    A front's layouts share one value, below all of the front before, divided by their niche counts.
    """
    rank, fitness, dummy_fitness = ranks(population.values), np.empty(len(population.values)), 1.0
    for front in range(rank.max() + 1):
        members = population.members[rank == front]
        distance = (members[:, np.newaxis] != members).mean(axis=2)
        niche = np.maximum(1 - (distance / _SHARING_RADIUS) ** 2, 0).sum(axis=1)
        fitness[rank == front] = dummy_fitness / niche
        dummy_fitness = 0.99 * dummy_fitness / niche.max()
    return fitness


def _margin(population: Population) -> Floats:
    """One objective's fitness for the roulette wheel: by how much a layout beats the worst."""
    margin = population.values.max() - population.values[:, 0]
    return margin + (0.01 * margin.max() or 1.0)


def _strong_start(
    objectives: Objectives, operators: Operators, size: int, rng: np.random.Generator
) -> Mask:
    """Random layouts, and the greedy ones for many weightings of the objectives that are sums."""
    start = [operators.random(size, rng)]
    if burdens := list(objectives.burdens().values()):
        scaled = np.array([burden / (burden.std() or 1.0) for burden in burdens])
        start.append(operators.greedy(weight_grid(len(scaled), 4 * size) @ scaled))
    if objectives.conditions.binding:  # and one that is likely to meet the conditions
        cheapest = operators.greedy(np.nan_to_num(objectives.network._data["cost"])[np.newaxis])
        start += [cheapest, objectives.conditions.made_precise(cheapest[0])[np.newaxis]]
    return np.unique(np.vstack(start), axis=0)
