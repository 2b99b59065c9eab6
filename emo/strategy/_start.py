"""The first points of a study, chosen before there is anything to model."""

import numpy as np
from scipy.spatial.distance import cdist

from emo._types import Floats
from emo.design._single import maximin
from emo.space._domain import Domain
from emo.strategy._search import unseen_sample

_FILL_CANDIDATES = 512


def default_size(d: int, budget: int | None) -> int:
    """Just enough points to tell each input's slope, and at most 2/3 of the budget."""
    size = d + 3
    return size if budget is None else min(size, max(2 * budget // 3, 2))


def latin_start(domain: Domain, size: int, seed: int) -> Floats:
    """The allowed points of a maximin Latin hypercube."""
    if size == 0:
        return np.empty((0, domain.width))
    points = domain.from_uniform(maximin(size, len(domain.axes), seed, "quick"))
    return points[domain.allowed(points)]


def fill_gap(domain: Domain, design: Floats, seen: Floats, rng: np.random.Generator) -> Floats:
    """The unseen point of the design, or else of the domain, that lies farthest from those seen.

    In this order the design fills the space however early it is cut short, and complements data
    that the study already had.
    """
    points = design[domain.unseen(design, seen)]
    if len(points) == 0:
        points = unseen_sample(domain, _FILL_CANDIDATES, seen, rng)
    if len(seen) == 0:
        return points[0]
    return points[cdist(points, seen, "sqeuclidean").min(axis=1).argmax()]
