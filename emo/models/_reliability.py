"""The chance that a design fails, by the models: from common to one in ten million and less.

Its range has two parts. The models' doubt comes from fantasies, in each of which every model is off
by as many deviations everywhere. The error of sampling comes from the weights.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from emo._types import Floats, Mask
from emo.formulas import Constraint
from emo.models._importance import Mixture, adapted
from emo.models._normals import matched_normals
from emo.models._perturbations import Perturbations, least_draws
from emo.models._propagation import Marginals
from emo.pareto import non_dominated
from emo.question import Performance

LEAST_STATED = 1e-9  # the inputs' ranges end there, so no simulation speaks of anything rarer
_FEW, _MORE = 256, 8  # up to so many trials get so many times the draws of the search
_TAIL_SAMPLES = 100  # that break a constraint at the wanted chance, so that it is good to a tenth
_HOPELESS = 1.5  # deviations below the wanted chance, past which the first estimate is believed
_SURE = 0.03  # deviations above it, which cover the error of counting
_PESSIMISM = 2.0  # deviations of the models, down to which failures are looked for
_RANGE = (0.025, 0.975)
_STEPS, _DIFFERENCE = 25, 0.02  # of the search for the most likely point of failure


class SamplingEffort(NamedTuple):
    """The draws for each level of adapting and for the estimate, and the number of fantasies."""

    adapting: int
    final: int
    fantasies: int


QUICK, FULL = SamplingEffort(512, 2048, 16), SamplingEffort(2048, 16384, 64)


@dataclass(frozen=True)
class LimitState:
    """How one constraint fails.

    Attributes
    ----------
    failure : float
        The chance that it is broken, with the models' own uncertainty.
    failure_range : tuple
        Its 95% interval.
    point : dict
        The most likely point of failure, in the inputs that scatter. It is empty if none was found.
    shares : dict
        Each of those inputs' share in the failures. They are FORM's importance factors where the
        limit is a plane.
    """

    failure: float
    failure_range: tuple[float, float]
    point: dict[str, float]
    shares: dict[str, float]

    @property
    def reliability_index(self) -> float:
        """β = −Φ⁻¹(failure)."""
        return float(-ndtri(self.failure))


class Failures:
    """Weighted draws about one design, with what the models say at each."""

    def __init__(
        self,
        inputs: Perturbations,
        x: Floats,
        U: Floats,
        weights: Floats,
        fantasies: int,
        mixture: Mixture | None = None,
        unreached: Mapping[Constraint, float] = {},
    ) -> None:
        self.inputs, self.x, self.U, self.weights, self.mixture = inputs, x, U, weights, mixture
        self._fantasies, self._unreached = fantasies, unreached
        self._broken: dict[Constraint, Mask] = {}

    @cached_property
    def perturbed(self) -> Marginals:
        return self.inputs.at(self.x, self.U)

    def fails(self, among: Sequence[Constraint] | None = None) -> Mask:
        """(fantasies, s): where any of the constraints is broken, which by default are all."""
        question = self.inputs.models.question
        every = (*question.space.constraints, *question.modelled)
        if not self._broken:
            normals = matched_normals(tuple(question.predicted), self._fantasies)
            by_fantasy: dict[str, Any] = {n: z[:, np.newaxis] for n, z in normals.items()}
            holds = self.inputs.holding(self.perturbed, by_fantasy)
            self._broken = {constraint: ~own for constraint, own in holds.items()}
        found = np.zeros((self._fantasies, len(self.U)), dtype=bool)
        for constraint in every if among is None else among:
            found |= self._broken[constraint]
        return found

    def chance(self, among: Sequence[Constraint] | None = None) -> float:
        """Of failure."""
        return float(self._by_fantasy(self.fails(among)).mean())

    def range(self, among: Sequence[Constraint] | None = None) -> tuple[float, float]:
        """Its 95% interval."""
        chances, ends = self._by_fantasy(fails := self.fails(among)), []
        for side, share in zip((-1, 1), _RANGE, strict=True):
            end = float(np.quantile(chances, share))
            own = fails[np.abs(chances - end).argmin()]
            parts = self.weights * (own if end < 0.5 else ~own)
            error = 2 * len(parts) ** 0.5 * parts.std()
            if self.mixture is None:  # Wilson's interval for a count, widened to be symmetric
                error = np.hypot(error, 4 / len(parts))
            ends.append(end + side * error)
        unseen = [p for c, p in self._unreached.items() if among is None or c in among]
        mean = float(chances.mean())
        high = max(ends[1], mean, *unseen, LEAST_STATED)
        return float(np.clip(ends[0], 0.0, mean)), float(min(high, 1.0))

    def limit_state(self, parts: Sequence[Constraint]) -> LimitState:
        """Of the parts of one constraint."""
        names, weights = self.inputs.names, self.weights * self.fails(parts).mean(axis=0)
        point, shares = self._most_likely(parts), {}
        if point is not None and weights.any():
            # Failures are spread more widely than usual along what causes them.
            to_inputs = np.linalg.inv(self.inputs.scores(np.eye(len(names)))).T
            excess = weights @ (self.U @ to_inputs) ** 2 / weights.sum() - (to_inputs**2).sum(
                axis=0
            )
            if np.linalg.norm(point) < 1 or not (excess > 0).any():  # unless they are usual
                excess = (self._gradient(parts, point)[1] @ to_inputs) ** 2
            excess = np.maximum(excess, 0) / (np.maximum(excess, 0).sum() or 1.0)
            shares = dict(zip(names, excess.tolist(), strict=True))
        values = {} if point is None else self.inputs.at(self.x, point[np.newaxis]).variables
        found = {name: values[name].item() for name in names if values}
        return LimitState(self.chance(parts), self.range(parts), found, shares)

    def _by_fantasy(self, fails: Mask) -> Floats:
        """From the rarer side, where the weights' own error counts least."""
        chances = fails @ self.weights
        return np.where(chances < 0.5, chances, 1 - ~fails @ self.weights).clip(0, 1)

    def _most_likely(self, parts: Sequence[Constraint]) -> Floats | None:
        """From the nearest draw that fails, by Hasofer, Lind, Rackwitz and Fiessler's iteration."""
        fails = self.fails(parts).mean(axis=0) > 0.5
        if not fails.any():
            return None
        best = u = self.U[np.where(fails, np.vecdot(self.U, self.U), np.inf).argmin()]
        if self._gradient(parts, 0 * u)[0] < 0:
            return 0 * u
        for _ in range(_STEPS):
            margin, gradient = self._gradient(parts, u)
            if not np.isfinite(margin) or not 0 < (length := np.hypot.reduce(gradient)) < np.inf:
                break
            if margin < 1e-3 * length and u @ u < best @ best:
                best = u
            step = (u @ (normal := gradient / length) - margin / length) * normal - u
            if np.linalg.norm(step) < 1e-3:
                break
            u = u + 0.6 * step / max(np.linalg.norm(step), 1)
        return best

    def _gradient(self, parts: Sequence[Constraint], u: Floats) -> tuple[float, Floats]:
        """The least of the parts' margins at a point, and its gradient."""
        steps = _DIFFERENCE * np.eye(k := len(u))
        perturbed = self.inputs.at(self.x, u + np.vstack([np.zeros(k), steps, -steps]))
        least = np.min([self.inputs.margin(perturbed, part)[0] for part in parts], axis=0)
        with np.errstate(invalid="ignore"):
            slopes = (least[1 : k + 1] - least[k + 1 :]) / (2 * _DIFFERENCE)
        return least[0], np.nan_to_num(slopes, posinf=0.0, neginf=0.0)


def failure_sample(
    inputs: Perturbations, x: Floats, effort: SamplingEffort = QUICK, start: Mixture | None = None
) -> Failures:
    """Draws about one row that lie where it fails, or may for all that the models know."""
    constraints, mixture = inputs.constraints, start or Mixture.about_origin(len(inputs.names))

    def margins(U: Floats) -> Floats:
        perturbed = inputs.at(x, U)
        value, std = np.transpose([inputs.margin(perturbed, c) for c in constraints], (1, 0, 2))
        return np.vstack([value, value - _PESSIMISM * std])

    unreached = np.zeros(0)
    if constraints:
        mixture, unreached = adapted(margins, mixture, effort.adapting)
    floors = dict(zip(constraints, unreached[len(constraints) :].tolist(), strict=True))
    U, weights = mixture.sample(effort.final, seed=99)
    return Failures(inputs, x, U, weights, effort.fantasies, mixture, floors)


def counted_chance(inputs: Perturbations, x: Floats, wanted: float) -> float:
    """That all constraints hold together at one row, to a tenth of the wanted chance of failure."""
    if not inputs.needs_tails(wanted):
        count = 2 ** int(np.ceil(np.log2(max(_TAIL_SAMPLES / (1 - wanted), 1024))))
        return float(inputs.hold(inputs.at(x, inputs.draws(count)), inputs.normals(count)).mean())
    # This is dearer, so the search's tempered and fantasized models share the fitted ones' counts.
    models = inputs.models.original
    if (key := ("chance", x.tobytes())) not in models.memo:
        models.memo[key] = 1 - failure_sample(Perturbations(models), x).chance()
    return models.memo[key]


def performance(inputs: Perturbations, chance: float) -> Performance:
    """Each trial's risk measures, and whether its design meets the constraints at this chance."""
    models, results = inputs.models, inputs.models.results
    objectives, feasible = np.full(results.objectives.shape, np.nan), results.eligible.copy()
    shown = results.defined & models.question.judges_statistics  # which have no other values
    if len(rows := np.flatnonzero(feasible | shown)) == 0:
        return Performance(objectives, feasible)
    count = least_draws(models.question) * (_MORE if len(rows) <= _FEW else 1)
    objectives[rows], _, reliability = inputs.moments(results.points[rows], count, chance)
    margin = np.full(len(feasible), -np.inf)
    is_defined = np.isfinite(objectives[rows]).all(axis=1)
    margin[rows] = np.where(is_defined, reliability[1] - ndtri(chance), -np.inf)
    margin[~(feasible & models.estimates.feasible)] = -np.inf  # whatever the models make of it
    # Counting is costly, so it is done for those alone that would be on the front.
    hopeful, feasible = margin > -_HOPELESS, margin >= 0
    counted, least = ~np.isfinite(margin), ndtr(ndtri(chance) + _SURE)
    while True:
        front = np.flatnonzero(hopeful)[non_dominated(objectives[hopeful])]
        if len(front := front[~counted[front]]) == 0:
            return Performance(objectives, feasible)
        counted[front] = True
        chances = [counted_chance(inputs, results.points[[row]], chance) for row in front]
        hopeful[front] = feasible[front] = np.array(chances) >= least
