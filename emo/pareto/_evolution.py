"""The generation loop, for any kind of individual."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emo._types import Floats, Ints
from emo.pareto._dominance import non_dominated


class Population(NamedTuple):
    """Individuals along the first axis, and their (n, m) minimised values."""

    members: NDArray[Any]
    values: Floats

    @classmethod
    def stacked(cls, *parts: "Population") -> "Population":
        """One population after another, repeats included."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Any) -> "Population":
        """The chosen individuals."""
        return Population(self.members[rows], self.values[rows])

    def joined(self, other: "Population") -> "Population":
        """Both populations, each individual once."""
        both = Population.stacked(self, other)
        first = {member.tobytes(): i for i, member in reversed(list(enumerate(both.members)))}
        return both.take(sorted(first.values()))

    def front(self, ties: int = 1) -> "Population":
        """The non-dominated individuals, sorted by value. Of equal ones, the first `ties`."""
        rounded = self.rounded()
        best = np.flatnonzero(non_dominated(rounded))
        best = best[np.lexsort(rounded[best].T[::-1])]
        repeated = np.zeros(len(best), dtype=bool)
        repeated[ties:] = (rounded[best[ties:]] == rounded[best[:-ties]]).all(axis=1)
        return self.take(best[~repeated])

    def rounded(self) -> Floats:
        """The values to about 11 digits, so that rounding errors do not set equal ones apart."""
        mantissa, exponent = np.frexp(self.values)
        return np.ldexp(np.rint(mantissa * 2**36), exponent - 36)


def evolve(
    start: Population,
    breed: Callable[[Population], Population],
    survivors: Callable[[Population], Ints] | None,
) -> Iterator[Population]:
    """One generation after another, without end.

    Children compete with their parents to be among the survivors, or without that rule replace
    them.
    """
    population = start if survivors is None else start.take(survivors(start))
    while True:
        children = breed(population)
        if survivors is None:
            population = children
        else:
            everyone = population.joined(children)
            population = everyone.take(survivors(everyone))
        yield population
