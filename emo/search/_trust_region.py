"""Local refinement: steps in a trust region take turns with steps in the whole space.

The region is a box about a point of the front, as in TREGO (Diouane et al. 2023) and MORBO (Daulton
et al. 2022). It grows after a success and shrinks after a failure. Each kind of step gets a share
that follows what it has lately gained. A region that has converged restarts elsewhere.

Both kinds temper the calibrated deviations, which are wide enough for the rare large error.
"""

from dataclasses import asdict, dataclass, field, replace

import numpy as np
from scipy.spatial.distance import cdist

from emo._types import Floats, Ints, Mask
from emo.question import Performance
from emo.search._feasibility import by_violation
from emo.search._scenarios import Scenarios
from emo.search._search import HasAcquisition
from emo.search._step import Step

_FIRST_RADIUS, _MOST_RADIUS = 0.2, 0.5
_LEAST_RADIUS, _LEAST_UNDER_NOISE = 5e-4, 0.1
_GROWTH = 2.0  # after a gain, of the step's length
_SHRINKING, _SLACK = 0.75, 4.0  # after a failure, from at most so many lengths
_MEMORY, _LEAST_RATE, _STALLED = 0.75, 0.03, 0.3
_SHARES = 0.2, 0.85  # of the local steps: the least and the most
_GLOBAL, _LOCAL = 0.5, 0.3  # the shares of the deviations that a criterion takes
_BASIN = 0.25  # about a converged centre, in which no region starts again
_FEWEST_POINTS = 2_000  # of a domain; a smaller one is searched whole in any case
_PROBES = 200
_NO_CENTRE = -1


@dataclass
class _RegionState:
    """The region's slice of the state."""

    radius: float = _FIRST_RADIUS
    rates: list[float] = field(default_factory=lambda: [0.5, 0.5])  # of global and local gains
    typical: float = 0.0  # gain
    credit: float = 0.0  # of the local steps; at 1 the next is local
    stalled: bool = False  # whether the next global step takes the whole deviations
    waiting: dict[str, int | None] = field(default_factory=dict)  # by id: a local step's centre
    converged: list[int] = field(default_factory=list)  # the ids of earlier regions' centres

    def takes_local_turn(self) -> bool:
        self.credit += float(np.clip(self.rates[1] / sum(self.rates), *_SHARES))
        turns, self.credit = divmod(self.credit, 1)
        return turns > 0

    def rate(self, is_local: bool, gain: float) -> None:
        """Gains fall by orders of magnitude, so each counts against those before it."""
        reward = 0.0
        if not is_local:
            self.stalled = gain == 0 and not self.stalled and sum(self.rates) < _STALLED
        if gain > 0:
            typical = self.typical or gain
            reward, self.typical = gain / (gain + typical), (gain * typical) ** 0.5
        self.rates[is_local] += (1 - _MEMORY) * (reward + _LEAST_RATE - self.rates[is_local])

    def resize(self, gained: bool, length: float) -> None:
        """It never shrinks after a gain, or it would creep along a ridge and stall there."""
        if gained:
            self.radius = max(min(_GROWTH * length, _MOST_RADIUS), self.radius)
        else:
            self.radius = _SHRINKING * min(self.radius, _SLACK * length)


@dataclass(frozen=True)
class TrustRegion:
    """The `scenarios` judge the trials, and the `goal` chooses among the points of a front."""

    scenarios: Scenarios
    goal: HasAcquisition

    def restrict(self, step: Step) -> Step:
        state, local = _RegionState(**step.state("trust region")), None
        if step.at_target_fidelity and not step.space.held.keys() - {step.space.fidelity}:
            trials = self.scenarios.performance(step.models)
            _learn(step, trials, state)
            state.waiting[str(step.index)] = None
            local = self._local(step, trials, state) if state.takes_local_turn() else None
            step.state("trust region").update(asdict(state))
        share = 1.0 if state.stalled else _GLOBAL
        return local or replace(step, models=step.models.tempered(share))

    def _local(self, step: Step, trials: Performance, state: _RegionState) -> Step | None:
        results, rivals, whole = step.models.results, _rivals(step, state), step.space.domain
        if not whole.graded.any() or whole.size < _FEWEST_POINTS:
            state.waiting[str(step.index)] = _NO_CENTRE
            return replace(step, models=step.models.tempered(_LOCAL))
        front: Ints = np.flatnonzero(trials._replace(feasible=trials.feasible & rivals).on_front)
        if len(front) == 0 and not results.feasible.any():
            front = by_violation(results)[:1]
        if len(front) == 0:
            state.converged = []
            return None
        row = front[0] if len(front) == 1 else self._most_promising(step, front, state.radius)
        space = step.space.around(centre := results.points[[row]], state.radius)
        domain = space.domain
        if len(domain.admissible(domain.sample(_PROBES, step.rng), step.excluded)) < _PROBES / 10:
            state.radius = min(2 * state.radius, _MOST_RADIUS)
            return None
        state.waiting[str(step.index)] = results.records[row].id
        models = step.models.near(centre, np.array([domain.low, domain.high]), rivals)
        return replace(step, space=space, models=models.tempered(_LOCAL))

    def _most_promising(self, step: Step, front: Ints, radius: float) -> int:
        """The row with the best probe. Half of these move towards another point of the front."""
        domain, rng = step.space.domain, step.rng
        centres = step.models.results.points[rows := rng.choice(front, _PROBES)]
        along, across = rng.random((2, _PROBES, 1)) ** 2
        moves = (rng.random((_PROBES, 1)) < 0.5) * along * (rng.permutation(centres) - centres)
        moves += radius * across * rng.standard_normal(moves.shape) / 2
        probes = domain.snap((centres + domain.graded * moves.clip(-radius, radius)).clip(0, 1))
        acquisition = self.goal.acquisition(replace(step, models=step.models.tempered(_LOCAL)))
        return int(rows[np.where(domain.allowed(probes), acquisition(probes), -np.inf).argmax()])


def _learn(step: Step, trials: Performance, state: _RegionState) -> None:
    """From the steps whose results have come in since the last time."""
    results = step.models.results
    X, rows = results.points, {record.id: row for row, record in enumerate(results.records)}
    for row in sorted(rows[id_] for id_ in map(int, state.waiting) if id_ in rows):
        centre = state.waiting.pop(str(results.records[row].id))
        if not results.true[row]:
            continue
        state.rate(centre is not None, gain := _gain(step, trials, row))
        if centre is None and gain > 0 and row > 0:  # a better place, with room about it
            room = float(cdist(X[[row]], X[:row], "chebyshev").min())
            state.radius = max(state.radius, min(room / 2, _FIRST_RADIUS))
        elif centre in rows:
            rivals = trials._replace(feasible=trials.feasible & _rivals(step, state))
            length = float(np.abs(X[row] - X[rows[centre]]).max())
            state.resize(_gain(step, rivals, row) > 0, length)
            if step.models.options.estimates_front(results):
                state.radius = max(state.radius, _LEAST_UNDER_NOISE)
            elif state.radius < _LEAST_RADIUS:
                state.converged.append(centre)
                state.radius = _FIRST_RADIUS


def _rivals(step: Step, state: _RegionState) -> Mask:
    """The results that lie in no basin that has been refined. A front has no such basins."""
    results = step.models.results
    spent = [row for row, record in enumerate(results.records) if record.id in state.converged]
    if not spent or results.question.losses[1:]:
        return np.ones(len(results.points), dtype=bool)
    return cdist(results.points, results.points[spent], "chebyshev").min(axis=1) > _BASIN


def _gain(step: Step, trials: Performance, row: int) -> float:
    """The additive ε-indicator over the earlier results, or 1 for coming nearer the limits."""
    earlier = trials.feasible[:row]
    if not earlier.any():
        order = by_violation(step.models.results)
        return float(trials.feasible[row] or row in order[order <= row][:1])
    if not trials.feasible[row]:
        return 0.0
    corner = np.nan_to_num(step.models.question.corner(), nan=np.inf)
    before, y = trials.objectives[:row][earlier], trials.objectives[row]
    if (before < corner).all(axis=1).any() and not (y < corner).all():
        return 0.0
    return float(max(((before - y) / _spans(trials)).max(axis=1).min(), 0.0))


def _spans(trials: Performance) -> Floats:
    """Of each objective: from its best feasible value to the typical one."""
    values = trials.objectives[trials.feasible]
    spans = np.quantile(values, 0.75, axis=0) - values.min(axis=0)
    return np.where(spans > 0, spans, np.abs(values).max(axis=0) + 1e-300)
