"""Changes to stacks of Latin hypercubes, (c, d, n), that keep each factor a permutation."""

import numpy as np

from emo._types import Ints


def crossover(first: Ints, second: Ints, rng: np.random.Generator) -> Ints:
    """In each factor, the first parent up to a random cut and the second after it, repaired.

    The repair replaces the repeated levels with the missing ones, in random order.
    """
    c, d, n = first.shape
    run, cut = np.arange(n), rng.integers(1, n, (c, d, 1))
    # By level: whether the parent holds it before the cut.
    in_first, in_second = np.argsort(first) < cut, np.argsort(second) < cut
    child = np.where(run < cut, first, second)
    repeated = (run >= cut) & np.take_along_axis(in_first, second, axis=2)
    missing = ~in_first & in_second
    shuffled = np.argsort(np.where(missing, rng.random((c, d, n)), np.inf))
    child[repeated] = shuffled[run < missing.sum(axis=2, keepdims=True)]
    return child


def mutation(parents: Ints, rng: np.random.Generator) -> Ints:
    """Two random runs swapped in each factor."""
    c, d, _ = parents.shape
    design, factor = np.indices((c, d)).reshape(2, -1)
    return _swapped(parents, design, factor, rng)


def exchange(designs: Ints, rng: np.random.Generator) -> Ints:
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
