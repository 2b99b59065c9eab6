"""The scenarios of a robust search: a design under its tolerances, and over its random inputs.

Each objective has a risk measure, and the constraints hold together at a chance.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from emo._types import Floats
from emo.acquisition import log_cdf
from emo.models import (
    Marginals,
    ModelOptions,
    Models,
    Moments,
    Perturbations,
    chain_rule,
    counted_chance,
    failure_sample,
    least_draws,
    performance,
)
from emo.pareto import distinct_front
from emo.question import Performance, Question
from emo.search._acquisition import Acquisition
from emo.search._feasibility import Weight
from emo.search._limit_state import admissible, doubts_about_limits, doubts_about_objectives
from emo.search._scenarios import Jittered, Nominal, ObjectiveModels, Scenarios, least_std
from emo.search._search import SearchRegion
from emo.search._step import Candidate, Step
from emo.surrogates import by_differences

_DIFFERENCE = 1e-5
_BLUR, _CAUTION = 0.02, 0.07  # of the reliability: no cliff, and a little more than is asked
_MOST_CORRECTION = 1.0
_OFFSETS, _NEAR = 64, 0.75  # tolerances, within which a trial tells about the design itself
_SETTLED = 0.05  # of the chance of failure: the part that the models may have on the wrong side
_SAFE_SIDE = 1.0  # deviations of the models


def scenarios_of(options: ModelOptions, question: Question) -> Scenarios:
    """Those over which a study judges its designs, in the search and on its front."""
    chance = options.for_question(question).chance
    if chance is None or question.learns:
        return Nominal()
    return Perturbed(chance, count=least_draws(question))


@dataclass(frozen=True)
class MedianInputs:
    """The region in which only the design varies. The scenarios then set the random inputs."""

    inner: SearchRegion

    def restrict(self, step: Step) -> Step:
        cache, key = step.request.cache, repr(step.space.held)
        if cache.get("design space", [None])[0] != key:
            cache["design space"] = key, step.space.with_random_inputs_held()
        return self.inner.restrict(replace(step, space=cache["design space"][1]))


@dataclass(frozen=True)
class Perturbed:
    """`bias` is by how much the first estimate of the reliability exceeds the counted one.

    `earlier` holds both at the design where it was last measured.
    """

    chance: float
    bias: float = 0.0
    earlier: tuple[float, float] | None = None
    count: int = 32

    @property
    def _wanted(self) -> float:
        return float(ndtri(self.chance)) + _CAUTION + self.bias

    def performance(self, models: Models) -> Performance:
        if (key := ("performance", self.chance)) not in models.memo:
            models.memo[key] = performance(Perturbations(models), self.chance)
        return models.memo[key]

    def objectives(self, models: Models, pending: Floats) -> ObjectiveModels | None:
        trials = self.performance(models)
        front = trials.objectives[trials.on_front]
        if len(pending):
            believed, _, reliability = Perturbations(models).moments(
                pending, self.count, self.chance
            )
            feasible = (reliability[1] >= self._wanted) & np.isfinite(believed).all(axis=1)
            front = np.vstack([front, believed[feasible]])
        if len(front := distinct_front(front)) == 0:
            return None
        columns = zip(trials.objectives.T, front.T, strict=True)
        observed = [np.append(values[np.isfinite(values)], best) for values, best in columns]
        expected = [
            Jittered(_ExpectedObjective(self, j), least_std(front[:, j], values))
            for j, values in enumerate(observed)
        ]
        return ObjectiveModels(front, observed, expected)

    def constraints(self, models: Models) -> list[Weight]:
        return [_ChanceConstraint(self, self._wanted)] if Perturbations(models).constraints else []

    def debiased(self, step: Step, x: Floats) -> "Perturbed | None":
        inputs = Perturbations(step.models.believing(step.pending))
        low, estimate, high = inputs.moments(x, self.count, self.chance)[2][:, 0]
        if not abs(estimate - self._wanted) < 0.5 or high - low > 0.5:
            return None  # the chance does not bind, or the models cannot tell yet
        most = 1 - min(1e-3 * (1 - self.chance), 1e-6)
        counted = ndtri(np.clip(counted_chance(inputs, x, self.chance), 1e-6, most))
        bias, slope = estimate - counted, 1.0
        if self.earlier and (self.earlier[0] - estimate) * (self.earlier[1] - counted) > 0:
            slope = (self.earlier[0] - estimate) / (self.earlier[1] - counted)  # the secant's
            bias = self.bias + slope * (ndtri(self.chance) + _CAUTION - counted)
        bias = float(np.clip(bias, -_MOST_CORRECTION, _MOST_CORRECTION))
        if abs(bias - self.bias) <= slope * _CAUTION / 2:
            return None
        return replace(self, bias=bias, earlier=(estimate, counted))

    def point_to_evaluate(self, step: Step, x: Floats, acquisition: Acquisition) -> Candidate:
        """The acquisition's value of information speaks of one row, so the default one serves."""
        inputs = Perturbations(step.models.believing(step.pending))
        if inputs.needs_tails(self.chance):
            return Candidate(self._most_telling(step, inputs, x))
        return self._at_or_near(step, inputs, x)

    def _most_telling(self, step: Step, inputs: Perturbations, x: Floats) -> Floats:
        """The draw that best settles the limits, or once they are settled, the objectives.

        Only a trial that breaks no limit reaches the front. So two steps of three keep the design
        as it is, and stay on the safe side.
        """
        fitted = Perturbations(step.models.original.believing(step.pending))
        question = step.models.question
        doubts = doubts_about_objectives(fitted, x)
        if inputs.constraints:
            limits = doubts_about_limits(sample := failure_sample(fitted, x))
            is_open = limits.total > _SETTLED * max(sample.chance(), 1 - self.chance)
            doubts = limits if not doubts.logs or (is_open and step.index % 4 != 3) else doubts
        rows = doubts.likeliest(step.rng)
        drawn, space = doubts.perturbed.X[np.unique(rows)], step.request.space
        space = space if space.fidelity in space.held else space.at_level(-1)
        whole = replace(step, space=space)
        is_free = step.index % 3 == 1 and bool(question.tolerances)
        if not is_free:  # with the inputs also part of the way there
            ways = np.reshape([1, 0.95, 0.85, 0.6, 0], (-1, 1, 1))
            moves = ways * (drawn - x) * space.columns_of(question.random)
            drawn = np.unique((x + moves).reshape(-1, x.shape[1]), axis=0)
        gains = doubts.gains(rows, X := admissible(whole, drawn))
        marginals = Marginals(fitted.models, X)
        for constraint in () if is_free else question.modelled:
            margin, std = fitted.margin(marginals, constraint)
            gains = np.where(margin >= _SAFE_SIDE * std, gains, gains * 1e-3)
        return X[[gains.argmax()]]

    def _at_or_near(self, step: Step, inputs: Perturbations, x: Floats) -> Candidate:
        """The design itself if no trial lies near, and else where the models are least sure nearby.

        Only a trial reaches the front, so every other step it is the design in any case.
        """
        perturbed = inputs.at(x, inputs.draws(_OFFSETS))
        rows, spread, seen = perturbed.X, perturbed.X.std(axis=0), step.seen
        varies, domain = spread > 1e-12, step.space.domain
        if step.index % 2 == 0 or not varies.any() or len(seen) == 0:
            return Candidate(x)
        distances = np.linalg.norm((seen - x) / np.where(varies, spread, 0.05), axis=1)
        if distances.min() > _NEAR * varies.sum() ** 0.5:
            return Candidate(x)
        stds = (perturbed.output(name).std[:, 0, 0] for name in step.models.question.outputs)
        variance = sum((std / std.max()) ** 2 for std in stds)
        density = np.exp(-0.125 * np.square((rows - x)[:, varies] / spread[varies]).mean(axis=1))
        ranked = domain.snap(rows[np.argsort(-variance * density, kind="stable")].clip(0, 1))
        return Candidate(np.vstack([domain.admissible(ranked, seen), x])[:1])

    def risk_measures(self, marginals: Marginals) -> Floats:
        """(2m + 3, c, 1, 1 + d): `Perturbations.moments`, and gradients by differences."""

        inputs, space = Perturbations(marginals.models), marginals.models.question.space
        chosen = ~space.columns_of(space.random)

        def rows(columns: Floats) -> Floats:
            X = np.zeros((len(columns), len(chosen)))
            X[:, chosen] = columns
            mean, std, reliability = inputs.moments(X, self.count, self.chance)
            return np.vstack([mean.T, std.T, reliability])

        if self not in marginals.memo:
            X = marginals.X[:, chosen]
            with np.errstate(invalid="ignore"):
                found = by_differences(rows, X, _DIFFERENCE) if marginals.gradients else rows(X)
            kept = np.append(True, chosen) if marginals.gradients else np.array([True])
            marginals.memo[self] = np.zeros((len(found), len(X), 1, len(kept)))
            marginals.memo[self][..., kept] = found.reshape(len(found), len(X), 1, -1)
        return marginals.memo[self]


class _ExpectedObjective(NamedTuple):
    scenarios: Perturbed
    place: int

    def at(self, marginals: Marginals) -> Moments:
        reduced = self.scenarios.risk_measures(marginals)
        both = reduced[[self.place, len(marginals.models.question.losses) + self.place]]
        mean, std = np.nan_to_num(both, posinf=0.0, neginf=0.0)
        return Moments(mean, std, np.isfinite(both[0, ..., 0] + both[1, ..., 0]))


class _ChanceConstraint(NamedTuple):
    """The probability, by the models, that the reliability is as high as is wanted."""

    scenarios: Perturbed
    wanted: float

    def log(self, marginals: Marginals, relaxed: bool) -> Floats:
        low, middle, high = self.scenarios.risk_measures(marginals)[-3:]
        std = (high - low) / 2
        z = (middle[..., 0] - self.wanted) / (s := std[..., 0] + _BLUR)
        value, by_z = log_cdf(z)
        return chain_rule(value, (by_z / s, middle), (-by_z * z / s, std))
