"""The scenarios of a robust search: a design as it is built, under its tolerances.

The risk measures are the objectives' expectations, and a joint chance constraint.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from emo._types import Floats
from emo.acquisition import log_cdf
from emo.models import Marginals, ModelOptions, Models, Moments, Tolerances, chain_rule
from emo.pareto import distinct_front
from emo.question import Performance
from emo.search._acquisition import Acquisition
from emo.search._feasibility import Weight
from emo.search._scenarios import Jittered, Nominal, ObjectiveModels, Scenarios, least_std
from emo.search._step import Candidate, Step
from emo.surrogates import by_differences

_DIFFERENCE = 1e-5
_BLUR, _CAUTION = 0.02, 0.07  # of the reliability: no cliff, and a little more than is asked
_MOST_CORRECTION = 1.0
_OFFSETS, _NEAR = 64, 0.75  # tolerances, within which a trial tells about the design itself


def scenarios_of(options: ModelOptions) -> Scenarios:
    """Those over which a study judges its designs, in the search and on its front."""
    return Nominal() if options.chance is None else Perturbed(options.chance)


@dataclass(frozen=True)
class Perturbed:
    """`bias` is by how much the normal estimate of the reliability exceeds the counted one.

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
            models.memo[key] = Tolerances(models).performance(self.chance)
        return models.memo[key]

    def objectives(self, models: Models, pending: Floats) -> ObjectiveModels | None:
        trials = self.performance(models)
        front = trials.objectives[trials.on_front]
        if len(pending):
            believed, _, reliability = Tolerances(models).moments(pending, self.count)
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
        return [_ChanceConstraint(self, self._wanted)] if Tolerances(models).constraints else []

    def debiased(self, step: Step, x: Floats) -> "Perturbed | None":
        tolerances = Tolerances(step.models.believing(step.pending))
        low, estimate, high = tolerances.moments(x, self.count)[2][:, 0]
        if not abs(estimate - self._wanted) < 0.5 or high - low > 0.5:
            return None  # the chance does not bind, or the models cannot tell yet
        counted = ndtri(tolerances.chances(x, self.chance)[0].clip(1e-6, 1 - 1e-6))
        bias, slope = estimate - counted, 1.0
        if (
            self.earlier and (self.earlier[0] - estimate) * (self.earlier[1] - counted) > 0
        ):  # secant
            slope = (self.earlier[0] - estimate) / (self.earlier[1] - counted)
            bias = self.bias + slope * (ndtri(self.chance) + _CAUTION - counted)
        bias = float(np.clip(bias, -_MOST_CORRECTION, _MOST_CORRECTION))
        if abs(bias - self.bias) <= slope * _CAUTION / 2:
            return None
        return replace(self, bias=bias, earlier=(estimate, counted))

    def point_to_evaluate(self, step: Step, x: Floats, acquisition: Acquisition) -> Candidate:
        """The design itself if no trial lies near, and else where the models are least sure nearby.

        Only a trial reaches the front, so every other step it is the design in any case. The
        acquisition's value of information speaks of one row, so the default one serves here.
        """
        perturbed = Tolerances(step.models.believing(step.pending)).perturbed(x, _OFFSETS)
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
        """(2m + 3, c, 1, 1 + d): `Tolerances.moments`, and gradients by differences."""

        def rows(X: Floats) -> Floats:
            mean, std, reliability = Tolerances(marginals.models).moments(X, self.count)
            return np.vstack([mean.T, std.T, reliability])

        if self not in marginals.memo:
            X = marginals.X
            with np.errstate(invalid="ignore"):
                found = by_differences(rows, X, _DIFFERENCE) if marginals.gradients else rows(X)
            marginals.memo[self] = found.reshape(len(found), len(X), 1, -1)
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
