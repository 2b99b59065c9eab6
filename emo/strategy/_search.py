"""Maximising the score over the domain: screen many candidates, then refine the best few."""

import numpy as np
from scipy.spatial.distance import cdist

from emo._types import Floats
from emo.errors import Exhausted
from emo.space._domain import Domain
from emo.strategy._polish import polish
from emo.strategy._score import Score

_SPREAD, _NEARBY, _CROSSED = 50, 100, 70  # candidates: anywhere, near a seed, and of two seeds
_STARTS, _DARING_STARTS = 5, 3
_START_SEPARATION = 0.05
_RUNNERS_UP = 24
_DISCRETE_ROUNDS, _DISCRETE_NEIGHBOURS = 3, 24
_SCORE_ALL_UP_TO = 1024


def candidates(
    domain: Domain,
    seeds: Floats,
    earlier: Floats,
    seen: Floats,
    rng: np.random.Generator,
    share: float,
) -> Floats:
    """Allowed, unseen points: all over the domain, from the seeds, and earlier runners-up."""
    if domain.size > _SCORE_ALL_UP_TO:
        centres = seeds[rng.integers(len(seeds), size=round(share * _NEARBY))]
        nearby = domain.neighbours(centres, 10 ** rng.uniform(-2, -0.3, len(centres)), rng)
        first, second = seeds[rng.integers(len(seeds), size=(2, round(share * _CROSSED)))]
        crossed = domain.crossed(first, second, rng)
        spread = domain.sample(round(share * _SPREAD), rng)
        points = _admissible(domain, np.vstack([earlier, nearby, crossed, spread]), seen)
        if len(points) >= _STARTS:
            return points
    return unseen_sample(domain, _SCORE_ALL_UP_TO, seen, rng)


def unseen_sample(domain: Domain, count: int, seen: Floats, rng: np.random.Generator) -> Floats:
    """From 1 to `count` allowed, unseen points. Raises Exhausted when there is none."""
    for size in (count, 16 * count):
        if domain.size > size:
            points = _admissible(domain, domain.sample(size, rng), seen)
            if len(points) > 0:
                return points[:count]
    if domain.listing is not None:
        domain.check()  # contradictory constraints are an error, not the end
        points = rng.permutation(domain.listing[domain.unseen(domain.listing, seen)])
        if len(points) > 0:
            return points[:count]
    if domain.size == np.inf:  # trials lie closer than the resolution, but are still distinct
        points = domain.sample(count, rng)
        known = {row.tobytes() for row in seen}
        if len(points := points[[row.tobytes() not in known for row in points]]) > 0:
            return points
    raise Exhausted("Every allowed point has been proposed. Widen the variables to go on.")


def maximise(
    score: Score, points: Floats, domain: Domain, seen: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """The best allowed, unseen point found from the candidates, and some runners-up."""
    points, near_misses = points[np.argsort(-score.true_and_lenient(points), kind="stable")]
    if domain.size <= _SCORE_ALL_UP_TO:
        return points[0], points[:0]
    leaders = _separated(points, _RUNNERS_UP)
    # No candidate may fall into a narrow feasible region, but a climb from beside it gets in.
    daring = _separated(near_misses, _STARTS)
    daring = daring[cdist(daring, leaders[:_STARTS]).min(axis=1) > 0][:_DARING_STARTS]
    best = np.vstack([leaders[:_STARTS], daring])
    if not domain.continuous.all():
        if domain.ordered.any():  # as if integers were real
            relaxed = domain.snap(polish(score.with_gradient, best, domain.ordered)[0])
            best = np.vstack([best, _admissible(domain, relaxed, seen)])
        best = _wander(score, best, domain, seen, rng)
    if domain.continuous.any():
        best = _polished(score, best, domain, seen)
    return best[0], np.vstack([best[1:], leaders[_STARTS:]])


def _polished(score: Score, starts: Floats, domain: Domain, seen: Floats) -> Floats:
    """The admissible ends of a climb from each of the ranked starts, ranked."""
    points, values = polish(score.with_gradient, starts, domain.continuous)
    if domain.slacks is not None or not domain.unseen(points, seen).all():
        # The first start may now be the best, and the climb's values hold the walls.
        points = np.vstack(
            [_admissible(domain, _retreat(points, starts, domain), seen), starts[:1]]
        )
        values = score(points)
    return points[np.argsort(-values, kind="stable")]


def _wander(
    score: Score, points: Floats, domain: Domain, seen: Floats, rng: np.random.Generator
) -> Floats:
    """The best points after a few rounds of trying neighbours, which needs no gradient."""
    for _ in range(_DISCRETE_ROUNDS):
        centres = np.repeat(points, _DISCRETE_NEIGHBOURS, axis=0)
        nearby = domain.neighbours(centres, 10 ** rng.uniform(-2.5, -1, len(centres)), rng)
        points = np.vstack([points, _admissible(domain, nearby, seen)])
        points = _separated(points[np.argsort(-score(points), kind="stable")], _STARTS)
    return points


def _retreat(points: Floats, starts: Floats, domain: Domain) -> Floats:
    """Points that ended just past a wall, moved back towards their allowed starts."""
    for share in (1e-3, 1e-2, 0.1, 0.5):
        outside = ~domain.allowed(points)[:, np.newaxis]
        points = points + share * outside * (starts - points)
    return points


def _separated(ranked: Floats, count: int) -> Floats:
    """The first points of the ranking that do not lie close to an earlier one."""
    ranked = ranked[: 4 * count]
    close = cdist(ranked, ranked, "chebyshev") < _START_SEPARATION
    return ranked[~np.tril(close, -1).any(axis=1)][:count]


def _admissible(domain: Domain, points: Floats, seen: Floats) -> Floats:
    points = points[domain.allowed(points)]
    return points[domain.unseen(points, seen)]
