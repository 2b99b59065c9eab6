"""Latin hypercubes as the searches hold them.

ranks   (d, n)  each row a permutation of 0 .. n − 1; or a stack of such designs

Crossover, mutation and exchange are those of Akinlana and Lu, for stacks.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emo._checks import as_count, check_option
from emo._types import Floats, Ints

MAX_RUNS = 5_000
MAX_FACTORS = 1_000
PLACINGS = ("centres", "ends")


class LatinGrid(NamedTuple):
    """A design's size, and where in [0, 1] its ranks lie."""

    n: int
    d: int
    margin: float  # from the outermost rank to the cube's face, in ranks

    @classmethod
    def of(cls, n: object, d: object, placing: str) -> "LatinGrid":
        """From the user's arguments."""
        check_option("levels", placing, PLACINGS)
        runs, factors = as_count("n", n, 1, MAX_RUNS), as_count("d", d, 1, MAX_FACTORS)
        return cls(runs, factors, 0.0 if placing == "ends" and runs > 1 else 0.5)

    @property
    def side(self) -> float:
        """The cube's side, in ranks."""
        return self.n - 1 + 2 * self.margin

    @property
    def has_choice(self) -> bool:
        """False when all Latin hypercubes of this size are alike."""
        return self.n > 2 and self.d > 1

    def unit(self, ranks: NDArray[Any]) -> Floats:
        """The (n, d) design in the unit cube, or a stack of them."""
        return np.ascontiguousarray(ranks.mT + self.margin, dtype=float) / self.side

    def random(self, count: int, rng: np.random.Generator) -> Ints:
        """A stack of random Latin hypercubes."""
        ordered = np.tile(np.arange(self.n, dtype=np.int16), (count, self.d, 1))
        return rng.permuted(ordered, axis=2)

    def crossover(self, first: Ints, second: Ints, rng: np.random.Generator) -> Ints:
        """In each factor, the first parent up to a random cut and the second after it, repaired.

        The repair replaces the repeated ranks with the missing ones, in random order.
        """
        c, d, n = first.shape
        run, cut = np.arange(n), rng.integers(1, n, (c, d, 1))
        # By rank: whether the parent holds it before the cut.
        in_first, in_second = np.argsort(first) < cut, np.argsort(second) < cut
        child = np.where(run < cut, first, second)
        repeated = (run >= cut) & np.take_along_axis(in_first, second, axis=2)
        missing = ~in_first & in_second
        shuffled = np.argsort(np.where(missing, rng.random((c, d, n)), np.inf))
        child[repeated] = shuffled[run < missing.sum(axis=2, keepdims=True)]
        return child

    def mutation(self, parents: Ints, rng: np.random.Generator) -> Ints:
        """Two random runs swapped in each factor."""
        c, d, _ = parents.shape
        design, factor = np.indices((c, d)).reshape(2, -1)
        return _swapped(parents, design, factor, rng)

    def exchange(self, designs: Ints, rng: np.random.Generator) -> Ints:
        """Two random runs swapped in one random factor."""
        c, d, _ = designs.shape
        return _swapped(designs, np.arange(c), rng.integers(d, size=(c,)), rng)


def _swapped(stack: Ints, design: Ints, factor: Ints, rng: np.random.Generator) -> Ints:
    n, changed = stack.shape[2], stack.copy()
    a = rng.integers(n, size=len(design))
    b = (a + rng.integers(1, n, len(design))) % n
    changed[design, factor, a] = stack[design, factor, b]
    changed[design, factor, b] = stack[design, factor, a]
    return changed
