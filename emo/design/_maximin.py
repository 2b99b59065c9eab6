"""Maximin Latin hypercubes."""

import numpy as np

from emo._checks import as_count, check_option
from emo._types import Floats
from emo.design._annealing import anneal

MAX_RUNS = 10_000
MAX_FACTORS = 1_000

# Effort -> swaps tried for each entry of the design, and a cap on swaps times runs.
_EFFORTS = {"quick": (100, 3e7), "normal": (2_000, 6e8), "best": (50_000, 1e10)}


def maximin(n: int, d: int, seed: int | None = 0, effort: str = "normal") -> Floats:
    """A Latin hypercube whose closest two points are far apart.

    Parameters
    ----------
    n, d : int
        The numbers of runs and factors.
    seed : int or None
        The same seed gives the same design.
    effort : {"quick", "normal", "best"}
        How long to search. Each takes about twenty times as long as the one before.

    Returns
    -------
    Array of shape (n, d). Each column holds the centres of n equal cells of [0, 1].

    Examples
    --------
    >>> sorted(maximin(4, 2)[:, 0].tolist())
    [0.125, 0.375, 0.625, 0.875]
    """
    n, d = as_count("n", n, 1, MAX_RUNS), as_count("d", d, 1, MAX_FACTORS)
    check_option("effort", effort, _EFFORTS)
    rng = np.random.default_rng(None if seed is None else as_count("seed", seed))
    levels = rng.permuted(np.tile(np.arange(n, dtype=float), (d, 1)), axis=1)
    if n > 2 and d > 1:  # otherwise all Latin hypercubes are equally good
        swaps_for_entry, work = _EFFORTS[effort]
        levels = anneal(levels, int(min(swaps_for_entry * n * d, work / n)), rng)
    return np.ascontiguousarray(levels.T + 0.5) / n
