"""A design as it is built: each variable with a tolerance is normal about its value.

The models stand in for the simulator, at the same quasi-random offsets around every design. Arrays
are (c, s) for c designs and s offsets. A design on a bound is built on both sides of it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri, ndtri_exp

from emo._threads import one_blas_thread
from emo._types import Floats, Mask
from emo.errors import InputError
from emo.formulas import Expression
from emo.models._models import Models
from emo.models._normals import matched_normals
from emo.models._propagation import Marginals
from emo.pareto import non_dominated
from emo.question import Performance
from emo.space import as_built
from emo.surrogates import centre_and_scale

_FEW, _SOME, _MANY = 32, 256, 8192  # offsets: to rank many trials, to rank a few, to state a figure
_TAIL_SAMPLES = 100  # that break a constraint at the wanted chance, so that it is good to a tenth
_HOPELESS = 1.5  # deviations below the wanted chance, past which the normal estimate is believed
_SURE = 0.03  # deviations above it, which cover the error of counting
_FANTASIES = 64  # ways in which the models may be wrong
_RANGE = (0.025, 0.975)


@dataclass(frozen=True)
class Scatter:
    """How a design's quantities spread under its tolerances, by the models.

    Attributes
    ----------
    mean : dict
        The mean of each objective, output and formula.
    std : dict
        The standard deviation of each.
    chance : float
        The chance that all constraints hold together, with the models' own uncertainty.
    shares : dict of dicts
        For each quantity, the share of its variance that goes if one variable is built exactly.
    chance_without : dict
        For each variable, the chance if it is built exactly.
    most_important : str
        The variable whose tolerance costs most of the chance, or else causes most of the variance.
    model_std : dict
        The models' own uncertainty about each quantity, which is no part of `std`.
    chance_range : tuple
        The 95% interval of the chance, given that uncertainty and the error of counting.
    undefined : dict
        The share of the built designs for which a formula has no value, if there are any. They are
        no part of its `mean` and `std`, and they break any constraint on it.
    """

    mean: dict[str, float]
    std: dict[str, float]
    chance: float
    shares: dict[str, dict[str, float]]
    chance_without: dict[str, float]
    most_important: str
    model_std: dict[str, float]
    chance_range: tuple[float, float]
    undefined: dict[str, float] = field(default_factory=dict)


class Tolerances:
    """What the models say of designs under the tolerances of their variables."""

    def __init__(self, models: Models) -> None:
        self._models, self._question = models, models.question
        self._space, self.stds = models.question.space, models.question.tolerances
        if not self.stds:
            raise InputError("No variable has a tolerance. Give one, as a standard deviation.")
        # A plain equality is restored, by moving its other variables.
        tied = [c for c in self._space.constraints if c.condition.equalities]
        moved = {*self.stds, *(n for c in tied if c.names & self.stds.keys() for n in c.names)}
        at_risk = (c for c in self._space.constraints if c.condition.sloped or c not in tied)
        self.constraints = [*(c for c in at_risk if moved & {*c.names}), *self._question.modelled]

    def perturbed(self, X: Floats, count: int, exact: str | None = None) -> Marginals:
        """At so many offsets from each row in turn. There is none in the variable `exact`."""
        normals, shape = self._normals(count), (len(X), count)
        offsets = {name: std * normals[name] for name, std in self.stds.items() if name != exact}
        rows, variables = as_built(self._space, X, offsets, count)
        flat = {name: np.broadcast_to(v, shape).ravel() for name, v in variables.items()}
        return Marginals(self._models, rows.reshape(-1, X.shape[1]), variables=flat)

    def moments(self, X: Floats, count: int) -> tuple[Floats, Floats, Floats]:
        """The expected objectives and their deviations, (c, m), and the reliability, (3, c).

        That is Φ⁻¹ of the chance that all constraints hold, if each margin is normal and their
        breaches exclude each other. Its rows take them a deviation lower, as is, and higher.
        """
        perturbed, m = self.perturbed(X, count), len(self._question.losses)
        margins = [constraint.condition.margin for constraint in self.constraints]
        values, stds = _with_std(perturbed, [*self._question.losses, *margins], count)
        reliability = np.full((3, len(X)), np.inf)
        with np.errstate(all="ignore"):
            mean, epistemic_std = values.mean(axis=2), stds.mean(axis=2)
            if margins:
                spread = np.nan_to_num(values[m:].std(axis=2)) + 1e-3 * epistemic_std[m:] + 1e-300
                z = (mean[m:] + np.reshape([-1, 0, 1], (3, 1, 1)) * epistemic_std[m:]) / spread
                for j, constraint in enumerate(self.constraints):
                    name = constraint.names[0]
                    if name in self._question.outputs and self._models.of(name).binary:
                        chance = perturbed.chance_of_passing(name).reshape(-1, count).mean(axis=1)
                        z[:, j] = ndtri(chance.clip(1e-12, 1 - 1e-12))
                    elif not np.isfinite(values[m + j]).all():  # logic, which has no margin
                        holds = constraint.holds(perturbed.medians) + np.zeros(len(X) * count)
                        counted = ndtri(holds.reshape(-1, count).mean(axis=1))
                        z[:, j] = np.where(np.isfinite(values[m + j]).all(axis=1), z[:, j], counted)
                    waived = constraint.unless.value(perturbed.variables) + np.zeros(len(X) * count)
                    z[:, j, waived.reshape(-1, count).mean(axis=1) > 0.5] = np.inf
                z = np.nan_to_num(z, nan=-1e6).clip(-1e6, 1e6)
                breach = np.minimum(logsumexp(log_ndtr(-z), axis=1), -1e-3)
                reliability = np.minimum(-ndtri_exp(breach), z.min(axis=1))
        return mean[:m].T, epistemic_std[:m].T, reliability

    def chances(self, X: Floats, wanted: float) -> Floats:
        """That all constraints hold together, by counting, with the models' uncertainty."""
        count = 2 ** int(np.ceil(np.log2(max(_TAIL_SAMPLES / (1 - wanted), 1024))))
        normals = self._normals(count)
        return np.array([self._hold(self.perturbed(x[None], count), normals).mean() for x in X])

    def performance(self, chance: float) -> Performance:
        """Each trial's expected objectives, and whether it meets the constraints at this chance."""
        results = self._models.results
        objectives, feasible = np.full(results.objectives.shape, np.nan), results.eligible.copy()
        rows, broke = np.flatnonzero(feasible), ~self._models.estimates.feasible
        if len(rows) == 0:
            return Performance(objectives, feasible)
        count = _SOME if len(rows) <= _SOME else _FEW
        objectives[rows], _, reliability = self.moments(results.points[rows], count)
        margin = np.full(len(feasible), -np.inf)
        margin[rows] = np.where(
            np.isfinite(objectives[rows]).all(axis=1), reliability[1] - ndtri(chance), -np.inf
        )
        margin[broke] = -np.inf  # as told, whatever the models make of it
        # Counting is costly, so it is done for those alone that would be on the front.
        hopeful, feasible = margin > -_HOPELESS, margin >= 0
        counted = ~np.isfinite(margin)
        while True:
            front = np.flatnonzero(hopeful)[non_dominated(objectives[hopeful])]
            if len(front := front[~counted[front]]) == 0:
                return Performance(objectives, feasible)
            counted[front] = True
            hopeful[front] = feasible[front] = self.chances(results.points[front], chance) >= ndtr(
                ndtri(chance) + _SURE
            )

    @one_blas_thread()
    def scatter(self, x: Floats) -> Scatter:
        """Of one row."""
        question, names = self._question, self._question.predictable
        expressions = [question.expression(name) for name in names]
        perturbed, normals = self.perturbed(x, _MANY), self._normals(_MANY)
        values, stds = _with_std(perturbed, expressions, _MANY)[:, :, 0]
        (mean, std), chance = _mean_and_std(values), float(self._hold(perturbed, normals).mean())
        shares, without = {}, {}
        for variable in self.stds:
            exact = self.perturbed(x, _MANY, variable)
            left = _mean_and_std([e.value(exact.medians) + np.zeros(_MANY) for e in expressions])[1]
            shares[variable] = np.zeros(len(names))
            shares[variable][std > 0] = np.fmax(1 - (left[std > 0] / std[std > 0]) ** 2, 0)
            without[variable] = float(self._hold(exact, normals).mean())
        m, undefined = len(question.objectives), 1 - np.isfinite(values).mean(axis=1)
        return Scatter(
            mean=dict(zip(names, mean.tolist(), strict=True)),
            std=dict(zip(names, std.tolist(), strict=True)),
            chance=chance,
            shares={n: {v: float(shares[v][j]) for v in shares} for j, n in enumerate(names)},
            chance_without=without,
            most_important=max(
                shares, key=lambda v: (round(max(without[v], chance), 3), shares[v][:m].sum())
            ),
            model_std=dict(zip(names, np.hypot(*_mean_and_std(stds)).tolist(), strict=True)),
            chance_range=self._range(perturbed, chance),
            undefined={n: u for n, u in zip(names, undefined.tolist(), strict=True) if u > 0},
        )

    def _range(self, perturbed: Marginals, chance: float) -> tuple[float, float]:
        """Over fantasies in which each model is off by as many deviations at every offset."""
        fantasies = matched_normals(tuple(self._question.predicted), _FANTASIES)
        chances = [
            self._hold(perturbed, {n: z[i] for n, z in fantasies.items()}).mean()
            for i in range(_FANTASIES)
        ]
        ends = np.quantile(chances, _RANGE)
        # Wilson's interval for a count, widened to be symmetric.
        ends += np.array([-2, 2]) * np.sqrt(ends * (1 - ends) / _MANY + 4 / _MANY**2)
        return max(min(ends[0].item(), chance), 0.0), min(max(ends[1].item(), chance), 1.0)

    def _hold(self, perturbed: Marginals, normals: Mapping[str, Any]) -> Mask:
        outcomes, hold = perturbed.outcomes(normals), ~self._beside_a_breach(perturbed)
        for constraint in (*self._space.constraints, *self._question.modelled):
            hold &= constraint.holds(outcomes)
        return hold

    def _beside_a_breach(self, perturbed: Marginals) -> Mask:
        """Which rows lie nearest to an outlier that broke a limit, of which no model knows."""
        models = self._models
        if not self._breaches.any():
            return np.zeros(len(perturbed.X), dtype=bool)
        if "breach" not in perturbed.memo:
            rows = np.flatnonzero(models.results.done & models.results.true)
            nearest = KDTree(models.inputs.results[rows]).query(models.inputs.of(perturbed.X))[1]
            perturbed.memo["breach"] = self._breaches[rows[nearest]]
        return perturbed.memo["breach"]

    @cached_property
    def _breaches(self) -> Mask:
        results = self._models.results
        found = np.zeros(len(results.done), dtype=bool)
        for constraint in self._question.modelled:
            broken = constraint.truth(results.columns) == 0
            for name in (name for name in constraint.names if name in results.outputs):
                rows = self._models.fitted(name).extreme_outliers
                found[rows] |= broken[rows]
        return found

    def _normals(self, count: int) -> Mapping[str, Floats]:
        return matched_normals((*self.stds, *self._question.outputs), count)


def _with_std(perturbed: Marginals, expressions: list[Expression], count: int) -> Floats:
    """(2, k, c, s): each expression's values, and the deviations that the models give them."""
    found = np.empty((2, len(expressions), len(perturbed.X)))
    for j, expression in enumerate(expressions):
        found[0, j] = expression.value(perturbed.medians)
        found[1, j] = perturbed.epistemic_std(expression)
    return found.reshape(2, len(expressions), -1, count)


def _mean_and_std(rows: Any) -> Floats:
    """(2, k): of each row's finite values, without overflow. NaN if it has none."""
    found = np.full((2, len(rows)), np.nan)
    for j, row in enumerate(rows):
        if len(row := row[np.isfinite(row)]):
            found[:, j] = centre_and_scale(row) if row.min() < row.max() else (row[0], 0.0)
    return found
