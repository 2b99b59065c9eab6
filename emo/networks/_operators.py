"""Changes to a layout that keep it observable (section 4.2 of the sensor network paper)."""

import numpy as np

from emo._types import Floats, Ints, Mask
from emo.networks._graph import exchanges, layouts_from


class Operators:
    """For layouts of one network with a given number of sensors."""

    def __init__(self, ends: Ints, nodes: int, sensors: int) -> None:
        self._graph = ends, nodes
        self._unmeasured = len(ends) - sensors

    def greedy(self, burdens: Floats) -> Mask:
        """For each row of the streams' burdens, the layout whose sensors bear the least in all."""
        return layouts_from(*self._graph, np.argsort(-burdens, kind="stable"), self._unmeasured)

    def random(self, count: int, rng: np.random.Generator) -> Mask:
        """A stack of random layouts."""
        return self.greedy(rng.random((count, len(self._graph[0]))))

    def start(self, count: int, rng: np.random.Generator) -> Mask:
        """The paper's first population: one layout, and others by a chain of exchanges from it."""
        population = [self.random(1, rng)[0]]
        while len(population) < count:
            population.append(self.mutation(population[-1], None, rng))
        return np.array(population)

    def crossover(self, first: Mask, second: Mask, rng: np.random.Generator) -> tuple[Mask, Mask]:
        """The parents trade one sensor each, where both stay observable."""
        mine, theirs = np.flatnonzero(first & ~second), np.flatnonzero(second & ~first)
        can_give = exchanges(*self._graph, first)[np.ix_(mine, theirs)]
        can_take = exchanges(*self._graph, second)[np.ix_(theirs, mine)]
        if len(pairs := np.argwhere(can_give & can_take.T)) == 0:
            return first, second
        k, l = pairs[rng.integers(len(pairs))]  # noqa: E741
        return moved(first, mine[k], theirs[l]), moved(second, theirs[l], mine[k])

    def mutation(self, layout: Mask, cost: Floats | None, rng: np.random.Generator) -> Mask:
        """A random sensor moves to the cheapest stream that it can; without costs, to any."""
        allowed = exchanges(*self._graph, layout)
        if len(movable := np.flatnonzero(allowed.any(axis=1))) == 0:
            return layout
        sensor = movable[rng.integers(len(movable))]
        targets = np.flatnonzero(allowed[sensor])
        choice = rng.integers(len(targets)) if cost is None else cost[targets].argmin()
        return moved(layout, sensor, targets[choice])

    def neighbours(self, layout: Mask) -> Mask:
        """Every layout one exchange away."""
        pairs = np.argwhere(exchanges(*self._graph, layout))
        stack = np.tile(layout, (len(pairs), 1))
        np.put_along_axis(stack, pairs, np.array([False, True]), axis=1)
        return stack


def moved(layout: Mask, sensor: int, target: int) -> Mask:
    """A copy with the sensor on another stream."""
    changed = layout.copy()
    changed[sensor], changed[target] = False, True
    return changed
