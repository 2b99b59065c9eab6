"""Maximising the acquisition function: screen many candidates, then search near the best few."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial.distance import cdist

from emo._compile import compiled
from emo._types import Floats, Mask
from emo.models import likely_optima
from emo.search._acquisition import Acquisition
from emo.search._step import Step
from emo.space import Domain, Tangent

_SPREAD, _NEARBY, _CROSSED = 0.23, 0.45, 0.32  # of the candidates: anywhere, near one, of two
_LEAST_CANDIDATES, _INFEASIBLE_STARTS = 5, 3
# With so many points pending, the means are as in the last step and its runners-up still good.
_DEEP_BATCH, _DEEP_SHARE = 8, 0.35
_AFFORDABLE_RESULTS, _AFFORDABLE_BOXES = 250, 4_000  # up to which a step has its whole effort
_START_SEPARATION = 0.05  # closer starts mostly end at the same maximum
_RUNNERS_UP = 24  # kept for the next step, whose acquisition function is much the same
_DISCRETE_ROUNDS, _DISCRETE_NEIGHBOURS = 3, 24
_SCORE_ALL_UP_TO = 1024  # a domain of so many points is screened whole in the time of a search
_KEPT_ROWS = 3  # of a catalogue, as starts
_SWEEP_COST, _SWEEP_BLOCK = 2e7, 4096  # see `Acquisition.cost`: a few tenths of a second

_FIRST_STEP, _LONGEST_STEP = 0.03, 0.3  # well within a length scale, and about one
_LEAST_GAIN = 2e-3  # in the log: 0.2% of an expectation that is far less sure than that
_PATIENCE = 2

ValueAndGradient = Callable[[Floats], tuple[Floats, Floats]]


class SearchEffort(NamedTuple):
    """How long a step thinks."""

    candidates: int
    starts: int  # of the local search
    rounds: int  # and its steps
    fantasies: int  # of the results without their noise

    def scaled(self, results: int, boxes: int) -> "SearchEffort":
        """Cut down as far as the quick effort, so that a large study's step takes bounded time."""
        cost = max(1.0, (results / _AFFORDABLE_RESULTS) ** 2, boxes / _AFFORDABLE_BOXES)
        return self._replace(
            candidates=max(round(self.candidates / cost), EFFORTS["quick"].candidates),
            fantasies=max(round(self.fantasies / cost), EFFORTS["quick"].fantasies),
        )


EFFORTS = {"normal": SearchEffort(1_100, 8, 40, 6), "quick": SearchEffort(220, 5, 20, 2)}


class Optimiser(Protocol):
    """Of an acquisition function."""

    def maximise(self, step: Step, acquisition: Acquisition, incumbents: Floats) -> Floats:
        """As one row that the step allows. `incumbents` are the best trials so far."""


@dataclass(frozen=True)
class MultiStart:
    """Its state holds the runners-up, which are candidates of the next step."""

    effort: SearchEffort

    def maximise(self, step: Step, acquisition: Acquisition, incumbents: Floats) -> Floats:
        domain, excluded, state = step.space.domain, step.excluded, step.state("optimiser")
        stored = (row for row in state.get("runners_up", []) if len(row) == domain.width)
        earlier = np.reshape([*stored], (-1, domain.width))
        incumbents, earlier = domain.snap(incumbents), domain.snap(earlier)
        count = self.effort.scaled(len(step.models.results.points), acquisition.boxes).candidates
        count = round(count * _DEEP_SHARE) if len(step.pending) >= _DEEP_BATCH else count
        points = candidates(domain, incumbents, earlier, excluded, step.rng, count)
        if len(optima := likely_optima(step.models, domain, incumbents)):
            points = np.vstack([domain.admissible(optima, excluded), points])
        best, runners_up = best_from(acquisition, points, domain, excluded, step.rng, self.effort)
        state["runners_up"] = runners_up.tolist()
        return best[np.newaxis]


def candidates(
    domain: Domain,
    incumbents: Floats,
    earlier: Floats,
    excluded: Floats,
    rng: np.random.Generator,
    count: int,
) -> Floats:
    """Allowed, unseen points: all over the domain, from the incumbents, and earlier runners-up."""
    if domain.size > _SCORE_ALL_UP_TO:
        centres = incumbents[rng.integers(len(incumbents), size=round(count * _NEARBY))]
        nearby = domain.neighbours(centres, 10 ** rng.uniform(-2, -0.3, len(centres)), rng)
        first, second = incumbents[rng.integers(len(incumbents), size=(2, round(count * _CROSSED)))]
        crossed = domain.crossed(first, second, rng)
        spread = domain.sample(round(count * _SPREAD), rng)
        points = domain.admissible(np.vstack([earlier, nearby, crossed, spread]), excluded)
        if len(points) >= _LEAST_CANDIDATES:
            return points
    return domain.sample_unseen(_SCORE_ALL_UP_TO, excluded, rng)


def best_from(
    acquisition: Acquisition,
    points: Floats,
    domain: Domain,
    excluded: Floats,
    rng: np.random.Generator,
    effort: SearchEffort,
) -> tuple[Floats, Floats]:
    """The best allowed, unseen point found from the candidates, and some runners-up."""
    points, near_misses = points[np.argsort(-acquisition.exact_and_relaxed(points), kind="stable")]
    if domain.size <= _SCORE_ALL_UP_TO:
        return points[0], points[:0]
    points = np.vstack([_swept(acquisition, points[:1], domain, excluded, rng), points[1:]])
    leaders, starts = _separated(points, _RUNNERS_UP, domain), effort.starts
    # No candidate may fall into a narrow feasible region, but a search from beside it gets in.
    infeasible_starts = _separated(near_misses, starts, domain)
    infeasible_starts = infeasible_starts[
        cdist(infeasible_starts, leaders[:starts]).min(axis=1) > 0
    ][:_INFEASIBLE_STARTS]
    best = np.vstack([leaders[:starts], infeasible_starts])
    if not domain.continuous.all():
        if domain.ordered.any():  # as if integers were real
            relaxed = local_search(
                acquisition.value_and_gradient, best, domain, domain.ordered, effort.rounds
            )
            best = np.vstack([best, domain.admissible(domain.snap(relaxed[0]), excluded)])
        best = _among_neighbours(acquisition, best, domain, excluded, rng, starts)
    if domain.continuous.any():
        best = refined(acquisition, best, domain, excluded, effort.rounds)
    return best[0], np.vstack([best[1:], leaders[starts:]])


def refined(
    acquisition: Acquisition, starts: Floats, domain: Domain, excluded: Floats, rounds: int
) -> Floats:
    """The admissible ends of a local search from each of the ranked starts, ranked."""
    points, values = local_search(
        acquisition.value_and_gradient, starts, domain, domain.continuous, rounds
    )
    if domain.slacks is not None or not domain.is_box or not domain.unseen(points, excluded).all():
        # The first start may now be the best, and the local search's values hold the barrier.
        points = _retreat(points, starts, domain)
        points = points if domain.is_box else domain.snap(points)
        points = np.vstack([domain.admissible(points, excluded), starts[:1]])
        values = acquisition(points)
    return points[np.argsort(-values, kind="stable")]


def _swept(
    acquisition: Acquisition,
    point: Floats,
    domain: Domain,
    excluded: Floats,
    rng: np.random.Generator,
) -> Floats:
    """The point with the best row of each catalogue, and a few next best. Rows have no slope."""
    best = point
    for axis, block, active in zip(
        domain.axes, domain.blocks, domain.active(point)[0], strict=True
    ):
        if axis.swept and active:
            count = max(round(_SWEEP_COST / (acquisition.cost + domain.width)), _SWEEP_BLOCK)
            rows = axis.sample((rng.permutation(int(axis.size))[:count] + 0.5) / axis.size)
            centre, values = best[:1], acquisition(best)
            for start in range(0, len(rows), _SWEEP_BLOCK):
                points = np.repeat(centre, len(part := rows[start : start + _SWEEP_BLOCK]), axis=0)
                points[:, block] = part
                if len(points := domain.admissible(domain.snap(points), excluded)):
                    best, values = np.vstack([best, points]), np.append(values, acquisition(points))
                    order = np.argsort(-values, kind="stable")[:_KEPT_ROWS]
                    best, values = best[order], values[order]
    return best


def _among_neighbours(
    acquisition: Acquisition,
    points: Floats,
    domain: Domain,
    excluded: Floats,
    rng: np.random.Generator,
    count: int,
) -> Floats:
    """The best points after a few rounds of trying neighbours, which needs no gradient."""
    for _ in range(_DISCRETE_ROUNDS):
        centres = np.repeat(points, _DISCRETE_NEIGHBOURS, axis=0)
        nearby = domain.neighbours(centres, 10 ** rng.uniform(-2.5, -1, len(centres)), rng)
        points = np.vstack([points, domain.admissible(nearby, excluded)])
        points = _separated(points[np.argsort(-acquisition(points), kind="stable")], count, domain)
    return points


def _retreat(points: Floats, starts: Floats, domain: Domain) -> Floats:
    """Points that ended just past a constraint, moved back towards their allowed starts."""
    for share in (1e-3, 1e-2, 0.1, 0.5):
        outside = ~domain.allowed(points)[:, np.newaxis]
        points = points + share * outside * (starts - points)
    return points


def _separated(ranked: Floats, count: int, domain: Domain) -> Floats:
    """The first points of the ranking that do not lie close to an earlier one."""
    ranked = ranked[: 4 * count]
    close = cdist(ranked, ranked, "chebyshev") < _START_SEPARATION * domain.extent
    return ranked[~np.tril(close, -1).any(axis=1)][:count]


def local_search(
    acquisition: ValueAndGradient, starts: Floats, domain: Domain, movable: Mask, rounds: int
) -> tuple[Floats, Floats]:
    """Better points near the (c, d) starts, and their values, by BFGS in the movable columns.

    A call costs nearly the same for one point as for five, so the starts advance together. Each
    keeps its own curvature and step length, which a single L-BFGS-B run on their sum would not.
    """
    x, (c, d) = starts.copy(), starts.shape
    value, gradient = acquisition(x)
    slope = np.abs(domain.tangent(x, gradient, movable)(gradient)).max(axis=1)
    # The inverse of the negated Hessian, (c, d, d).
    inverse = np.eye(d) * (_FIRST_STEP * domain.extent / (slope + 1e-12))[:, np.newaxis, np.newaxis]
    length = np.ones(c)
    # A small promise may only mean that a flat direction is not yet learnt, so it must repeat.
    idle = np.zeros(c, dtype=int)
    for _ in range(rounds):
        tangent = domain.tangent(x, gradient, movable)
        step = _steps(inverse, gradient, tangent, length, _LONGEST_STEP * domain.extent)
        promise = np.vecdot(step, gradient)
        idle = (idle + 1) * (promise <= _LEAST_GAIN)
        on = ((idle <= _PATIENCE) & (promise > 0)).nonzero()[0]
        if len(on) == 0:
            break
        trial, gradients = domain.slide((x + step)[on], movable), gradient.copy()
        values, gradients[on] = acquisition(trial)
        change = tangent(gradient - gradients)
        for i, point, its_value in zip(on.tolist(), trial, values, strict=True):
            if its_value > value[i]:
                _bfgs_update(inverse[i], point - x[i], change[i])
                x[i], value[i], gradient[i] = point, its_value, gradients[i]
                length[i] = min(3 * length[i], 1)
            else:
                length[i] /= 4
    return x, value


def _steps(
    inverse: Floats, gradient: Floats, tangent: Tangent, length: Floats, longest: float
) -> Floats:
    """Newton's steps along the domain, cut to the `longest` and then to `length`."""
    step = tangent(np.vecdot(inverse, tangent(gradient)[:, np.newaxis]))
    return step * (length / np.maximum(np.abs(step).max(axis=1) / longest, 1))[:, np.newaxis]


@compiled
def _bfgs_update(inverse: Floats, s: Floats, y: Floats) -> None:
    """The BFGS update for a step s and a gradient change y. Without curvature, steps get bolder."""
    d = len(s)
    curvature, weighted, moved = 0.0, 0.0, np.zeros(d)
    for i in range(d):
        for j in range(d):
            moved[i] += inverse[i, j] * y[j]
        curvature += s[i] * y[i]
        weighted += moved[i] * y[i]
    for i in range(d):
        for j in range(d):
            if curvature > 1e-12:
                outer = (1 + weighted / curvature) * s[i] * s[j]
                inverse[i, j] += (outer - moved[i] * s[j] - s[i] * moved[j]) / curvature
            else:
                inverse[i, j] *= 3
