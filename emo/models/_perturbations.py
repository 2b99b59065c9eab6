"""A design as it is built and loaded: under its tolerances, and over its random inputs.

Each of these k inputs is a function of independent standard normal numbers u (Nataf). The models
stand in for the simulator. Arrays are (c, s) for c designs and s draws of u, which are the same
about every design. A design on a bound is built on both sides of it.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import log_ndtr, logsumexp, ndtri, ndtri_exp

from emo._types import Floats, Mask
from emo.errors import InputError
from emo.formulas import Constraint, Expression
from emo.models._models import Models
from emo.models._normals import matched_normals
from emo.models._propagation import Marginals
from emo.question import Question
from emo.space import InputDistribution, as_built

MOST_COUNTED = 0.999  # the chance up to which a few thousand draws show the failures
_DIFFERENCE = 0.25  # in u: long enough to pass over a model's ripples
_LEAST_RADIUS = 1.0
_FLAT = 1e6  # the reliability where nothing fails


class Perturbations:
    """What the models say of designs as they scatter. The input `exact` does not."""

    def __init__(self, models: Models, exact: str | None = None) -> None:
        self.models, self._question, self._exact = models, models.question, exact
        self._space, question = models.question.space, models.question
        self.names = [*question.tolerances, *question.random]
        if not self.names:
            raise InputError(
                "No variable has a tolerance, and none is random. Give one a tolerance, as a "
                "standard deviation, or add an emo.Random."
            )
        # A plain equality is restored, by moving its other variables.
        tied = [c for c in self._space.constraints if c.condition.equalities]
        moved = {*self.names, *(n for c in tied if {*c.names} & {*self.names} for n in c.names)}
        at_risk = (c for c in self._space.constraints if c.condition.sloped or c not in tied)
        self.constraints = [*(c for c in at_risk if moved & {*c.names}), *question.modelled]

    def needs_tails(self, chance: float) -> bool:
        """Whether the margins' means and deviations are no guide to so high a chance."""
        shapes = (isinstance(t, InputDistribution) for t in self._question.tolerances.values())
        return chance > MOST_COUNTED or bool(self._question.random) or any(shapes)

    def normals(self, count: int) -> Mapping[str, Floats]:
        """Quasi-random ones, for the inputs and for the outputs."""
        return matched_normals((*self.names, *self._question.outputs), count)

    def draws(self, count: int) -> Floats:
        """(s, k): the inputs' part of those."""
        return np.column_stack([self.normals(count)[name] for name in self.names])

    def scores(self, U: Floats) -> Floats:
        """Each input's own normal number, which is correlated with the others'."""
        first = len(self._question.tolerances)
        found = np.concatenate(
            [U[..., :first], U[..., first:] @ self._question.correlation_factor.T], -1
        )
        return found * [name != self._exact for name in self.names]

    def at(self, X: Floats, U: Floats) -> Marginals:
        """At each draw about each row in turn. U is (s, k), or (c, s, k) for draws of its own."""
        question, count, drawn = self._question, U.shape[-2], {}
        for name, z in zip(self.names, np.moveaxis(self.scores(U), -1, 0), strict=True):
            if name in question.random:
                drawn[name] = question.random[name].distribution.at(z)
            elif name != self._exact:
                shape = question.tolerances[name]
                drawn[name] = shape.at(z) if isinstance(shape, InputDistribution) else shape * z
        rows, variables = as_built(self._space, X, drawn, count)
        flat = {name: np.broadcast_to(v, (len(X), count)).ravel() for name, v in variables.items()}
        return Marginals(self.models, rows.reshape(-1, X.shape[1]), variables=flat)

    def moments(self, X: Floats, count: int, chance: float) -> tuple[Floats, Floats, Floats]:
        """The objectives' risk measures and their deviations, (c, m), and the reliability, (3, c).

        That estimates Φ⁻¹ of the chance that all constraints hold, if their breaches exclude each
        other. It is best near the given chance. Its rows take the margins a deviation lower, as
        they are, and higher.
        """
        perturbed, m = self.at(X, U := self.draws(count)), len(self._question.losses)
        margins = [constraint.condition.margin for constraint in self.constraints]
        values, stds = with_std(perturbed, [*self._question.losses, *margins], count)
        reliability = np.full((3, len(X)), np.inf)
        with np.errstate(all="ignore"):
            risks, epistemic_std = self.risk_measures(values[:m]), stds.mean(axis=2)
            modes = []
            for constraint, own, doubt in zip(
                self.constraints, values[m:], epistemic_std[m:], strict=True
            ):
                if self.needs_tails(chance):
                    z = self._first_order(X, constraint, own, U, max(ndtri(chance), _LEAST_RADIUS))
                else:  # as if the margin were normal
                    spread = np.nan_to_num(own.std(axis=1)) + 1e-3 * doubt + 1e-300
                    z = ((own.mean(axis=1) + np.outer([-1, 0, 1], doubt)) / spread)[:, np.newaxis]
                modes.append(self._where_no_margin(perturbed, constraint, own, z))
            if modes:
                z = np.nan_to_num(np.hstack(modes), nan=-_FLAT).clip(-_FLAT, _FLAT)
                breach = np.minimum(logsumexp(log_ndtr(-z), axis=1), -1e-3)
                reliability = np.minimum(-ndtri_exp(breach), z.min(axis=1))
        return risks.T, epistemic_std[:m].T, reliability

    def risk_measures(self, losses: Floats) -> Floats:
        """(m, c) from (m, c, s), all minimised."""
        found, question = losses.mean(axis=2), self._question
        for name, risk in question.risks.items():
            sign = question.signs[j := question.objectives.index(name)]
            if risk.measure == "std":
                found[j] = sign * losses[j].std(axis=1)
            elif not isinstance(risk.measure, str):
                found[j] = sign * np.quantile(sign * losses[j], risk.measure, 1, method="hazen")
        return found

    def holding(self, perturbed: Marginals, normals: Mapping[str, Any]) -> dict[Constraint, Mask]:
        """Where each constraint holds, with the outputs so many deviations from their medians."""
        outcomes, every = (
            perturbed.outcomes(normals),
            (*self._space.constraints, *self._question.modelled),
        )
        return {c: c.holds(outcomes) & ~self._beside_a_breach(perturbed, c) for c in every}

    def hold(self, perturbed: Marginals, normals: Mapping[str, Any]) -> Mask:
        """Where they all do."""
        return np.all(
            [np.ones(len(perturbed.X), bool), *self.holding(perturbed, normals).values()], 0
        )

    def margin(self, perturbed: Marginals, constraint: Constraint) -> Floats:
        """(2, c): a margin that falls towards failure, and the deviation that the models give it.

        That of a pass or a fail is Φ⁻¹ of its chance. One that is undefined has failed.
        """
        if name := self._test_in(constraint):
            z = ndtri(perturbed.chance_of_passing(name).clip(1e-15, 1 - 1e-15))
            return np.array([z, np.ones(len(z))])
        value, std = with_std(perturbed, [constraint.margin], len(perturbed.X))[:, 0, 0]
        return np.array(
            [np.where(np.isnan(value), -np.inf, value), np.where(np.isfinite(value), std, 0)]
        )

    def _first_order(
        self, X: Floats, constraint: Constraint, values: Floats, U: Floats, radius: float
    ) -> Floats:
        """(3, 2, c): the distances to failure along the margin's steepest fall, and against it.

        The direction comes from two steps of the advanced mean value method (Wu et al. 1990). The
        distance is exact where it equals the radius.
        """
        c, k = len(X), U.shape[1]

        def margins(points: Floats) -> Floats:
            return self.margin(self.at(X, points), constraint).reshape(2, c, -1)

        def downhill(gradient: Floats) -> Floats:
            gradient = np.nan_to_num(gradient, posinf=0.0, neginf=0.0)
            gradient = gradient / (np.abs(gradient).max(axis=1, keepdims=True) + 1e-300)
            gradient[~gradient.any(axis=1)] = 1.0
            return -radius * gradient / np.linalg.norm(gradient, axis=1, keepdims=True)

        first = downhill((values - values.mean(axis=1, keepdims=True)) @ np.linalg.pinv(U).T)
        near = margins(first[:, np.newaxis] + _DIFFERENCE * np.eye(k + 1, k, -1))[0]
        second = downhill(near[:, 1:] - near[:, :1])
        value, doubt = margins(np.stack([0 * first, -first, first, second], axis=1))
        worse = 2 + (value[:, 3] < value[:, 2])  # the method may overshoot
        centre, rows = value[:, 0], np.arange(c)
        ends, doubts = (np.array([each[rows, worse], each[:, 1]]) for each in (value, doubt))
        least = np.nan_to_num(values.std(axis=1)) / 10 + 1e-3 * doubts + 1e-300
        slope = np.maximum((centre - ends) / radius, least)
        found = radius + (ends + np.reshape([-1, 0, 1], (3, 1, 1)) * doubts) / slope
        # A design that fails at the centre has only the one side.
        return np.where(centre < 0, [np.minimum(centre / slope[0], 0), np.full(c, _FLAT)], found)

    def _where_no_margin(
        self, perturbed: Marginals, constraint: Constraint, values: Floats, z: Floats
    ) -> Floats:
        """The reliability by counting, for a test, for logic, and where a constraint is waived."""
        (c, count), whole = values.shape, np.zeros(values.size)
        if name := self._test_in(constraint):
            chance = perturbed.chance_of_passing(name).reshape(c, count).mean(axis=1)
            z[:, 0] = ndtri(chance.clip(1e-12, 1 - 1e-12)) if z.shape[1] == 1 else z[:, 0]
        elif not (finite := np.isfinite(values).all(axis=1)).all():
            holds = constraint.holds(perturbed.medians) + whole
            z[:, 1:, ~finite] = np.inf
            z[:, 0, ~finite] = ndtri(holds.reshape(c, count).mean(axis=1))[~finite]
        waived = constraint.unless.value(perturbed.variables) + whole
        z[:, :, waived.reshape(c, count).mean(axis=1) > 0.5] = np.inf
        return z

    def _test_in(self, constraint: Constraint) -> str | None:
        """The output, if the constraint is on one that is a pass or a fail."""
        name = constraint.names[0]
        return name if name in self._question.outputs and self.models.of(name).binary else None

    def _beside_a_breach(self, perturbed: Marginals, constraint: Constraint) -> Mask:
        """Which rows lie nearest to an outlier that broke it, of which no model knows."""
        models = self.models
        if constraint not in self._breaches:
            return np.zeros(len(perturbed.X), dtype=bool)
        if "nearest" not in perturbed.memo:
            rows = np.flatnonzero(models.results.done & models.results.true)
            nearest = KDTree(models.inputs.results[rows]).query(models.inputs.of(perturbed.X))[1]
            perturbed.memo["nearest"] = rows[nearest]
        return self._breaches[constraint][perturbed.memo["nearest"]]

    @cached_property
    def _breaches(self) -> dict[Constraint, Mask]:
        results, found = self.models.results, dict[Constraint, Mask]()
        for constraint in self._question.modelled:
            broken, own = constraint.truth(results.columns) == 0, np.zeros(len(results.done), bool)
            for name in (name for name in constraint.names if name in results.outputs):
                rows = self.models.fitted(name).extreme_outliers
                own[rows] |= broken[rows]
            found |= {constraint: own} if own.any() else {}
        return found


def least_draws(question: Question) -> int:
    """For the risk measures. A quantile needs a few beyond it."""
    shares = [risk.measure for risk in question.risks.values() if not isinstance(risk.measure, str)]
    return 2 ** math.ceil(math.log2(max([32, *(4 / min(q, 1 - q) for q in shares)])))


def with_std(perturbed: Marginals, expressions: list[Expression], count: int) -> Floats:
    """(2, k, c, s): each expression's values, and the deviations that the models give them."""
    found = np.empty((2, len(expressions), len(perturbed.X)))
    for j, expression in enumerate(expressions):
        found[0, j] = expression.value(perturbed.medians_for(expression))
        found[1, j] = perturbed.epistemic_std(expression)
    return found.reshape(2, len(expressions), -1, count)
