"""Points spread evenly over a domain, however small a part of the cube it is.

`Domain.sample` serves a search, and its walk leaves many points on the cube's faces. A design takes
the distribution of each variable from its sample, so here the walk is one that keeps it uniform.
"""

import numpy as np

from emo._types import Floats
from emo.space import Domain

_DRAWS = 4  # for each wanted point, before walking
_MIXING_STEPS, _PARTING_STEPS = 40, 8


def sample_uniform(
    domain: Domain, count: int, rng: np.random.Generator, even: Floats | None = None
) -> Floats:
    """Random allowed points. `even` are some that were made so before, which shortens the walk."""
    points = np.empty((0, domain.width))
    for _ in range(_DRAWS):
        drawn = domain.from_uniform(rng.random((count, len(domain.axes))))
        points = np.vstack([points, drawn[domain.allowed(drawn)]])
        if len(points) >= count:
            return points[:count]
    missing = count - len(points)
    if not domain.continuous.any():
        return np.vstack([points, domain.sample(missing, rng)])
    if even is not None:
        walkers = even[rng.integers(len(even), size=missing)]
        for _ in range(_PARTING_STEPS):
            walkers = _walked(domain, walkers, even, rng)
        return np.vstack([points, walkers])
    walkers = domain.sample(count, rng)
    walkers = _stepped(domain, walkers, rng.random((count, 1)) * (walkers.mean(axis=0) - walkers))
    for _ in range(_MIXING_STEPS):
        walkers = _walked(domain, walkers, walkers, rng)
    return np.vstack([points, walkers[:missing]])


def _walked(domain: Domain, walkers: Floats, others: Floats, rng: np.random.Generator) -> Floats:
    """One step along the difference of two points, which is as likely as the step back."""
    first, second = others[rng.integers(len(others), size=(2, len(walkers)))]
    return _stepped(domain, walkers, 10 ** rng.uniform(-1, 0, (len(walkers), 1)) * (first - second))


def _stepped(domain: Domain, points: Floats, steps: Floats) -> Floats:
    """The real variables move, unless that leaves the cube or breaks a constraint."""
    moved = points + steps * domain.continuous
    inside = (np.abs(moved - 0.5) <= 0.5).all(axis=1)
    moved = domain.snap(moved.clip(0, 1))
    return np.where((inside & domain.allowed(moved))[:, np.newaxis], moved, points)
