"""Where the models of curves put the optimum of a single objective.

A misfit has a long and narrow valley, and a limit along a stretch has a kink wherever its worst
point changes. A general search of the criterion finds neither to many digits. Methods that see each
point of the curve do: Gauss-Newton for misfits, and for the rest sequential quadratic programming
with one constraint for each point. What they find is only a candidate, which the criterion judges.
"""

import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import optimize

from emo._types import Floats
from emo.formulas import FALSE
from emo.models._curves import FunctionalPredictor
from emo.models._models import Models
from emo.space import Domain
from emo.surrogates import by_differences

_STARTS = 3
_DIFFERENCE = 1e-6
_ITERATIONS = 40
_SHORTER = (1.0, 0.7, 0.4, 0.2)  # shares of the way from a start to its optimum
_CAUTION = (0.0, 1.0)  # deviations, by which each point keeps off its limit
_STEP = 0.01  # of the ranges, at which those deviations are taken
_MOST_POINTS = 256  # of a limit


def likely_optima(models: Models, domain: Domain, near: Floats) -> Floats:
    """Rows of the domain, from the best results `near`. None without curves or for a front."""
    question, free = models.question, domain.continuous & (domain.low < domain.high)
    predictors = {n: p for n in question.outputs if (p := models.through_curves(n)) is not None}
    if not predictors or question.losses[1:] or not free.any():
        return near[:0]
    problem = _MedianProblem(models, domain, predictors)
    ranked = models.results.points[np.argsort(models.results.objectives[:, 0], kind="stable")]
    starts = domain.snap(np.vstack([near[:1], ranked]).clip(domain.low, domain.high))
    found = [near[:0]]
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        for start in starts[[0, *range(2, len(starts))][:_STARTS]]:
            for end in problem.solved(start):
                found.append(start + np.outer(_SHORTER, end - start))
    rows = np.vstack(found)
    return domain.snap(rows[np.isfinite(rows).all(axis=1)])


class _MedianProblem:
    """The question on the models' medians, as a function of the continuous columns."""

    def __init__(
        self, models: Models, domain: Domain, predictors: dict[str, FunctionalPredictor]
    ) -> None:
        self._models, self._question, self._predictors = (
            models,
            models.question,
            {n: p.for_search() for n, p in predictors.items()},
        )
        self._free = domain.continuous & (domain.low < domain.high)
        self._bounds = [
            np.broadcast_to(end, domain.width)[self._free] for end in (domain.low, domain.high)
        ]
        self._loss, self._domain = self._question.losses[0], domain
        self._limits = [c.condition.margin for c in self._question.modelled if c.unless is FALSE]

    def solved(self, start: Floats) -> list[Floats]:
        values = self._models.medians(start[np.newaxis])
        slopes = self._loss.value_and_partials(values)[1]
        if not np.isfinite(self._loss.value(values)).all():
            return []
        is_fit = all(
            name in self._predictors
            and self._predictors[name].functional.kind == "misfit"
            and slope > 0
            for name, slope in slopes.items()
        )
        ends = [self._least_squares(start, slopes)] if is_fit else []
        if is_fit and not self._limits and self._domain.slacks is None:
            return ends
        return ends + [
            self._sequential(ends[0] if ends else start, caution) for caution in _CAUTION
        ]

    def _least_squares(self, start: Floats, weights: dict[str, Floats]) -> Floats:
        def residuals(Z: Floats) -> Floats:
            X = self._placed(start, Z)
            return np.hstack([np.sqrt(w) * self._pointwise(n, X) for n, w in weights.items()])

        value, jacobian = differentiated(residuals)
        if not np.isfinite(value(start[self._free])).all():
            return start
        found = optimize.least_squares(
            value,
            start[self._free],
            jacobian,
            self._bounds,
            xtol=1e-7,
            ftol=1e-7,
            max_nfev=_ITERATIONS,
        )
        return self._placed(start, found.x[np.newaxis])[0]

    def _sequential(self, start: Floats, caution: float) -> Floats:
        """Each maximum that should be low becomes a variable that bounds all of its points."""
        d, values = self._free.sum(), self._models.medians(start[np.newaxis])
        sides = self._bounded(values)
        margins = {name: caution * self._deviations(name, start) for name in sides}
        results = self._models.results
        units = np.array([_spread(results.outputs[name]) for name in sides])
        scales = [_spread(e.value(results.columns)) for e in (self._loss, *self._limits)]

        def parts(Z: Floats) -> Floats:
            """The objective, and then all that must not be negative."""
            X, bounds = self._placed(start, Z[:, :d]), Z[:, d:] * units
            inputs, space = self._models.inputs.of(X), self._question.space
            at = space.numbers(space.variables, X) | dict(zip(sides, bounds.T, strict=True))
            at |= {
                n: self._models.of(n).median(inputs) for n in self._question.outputs if n not in at
            }
            found = [
                e.value(at) / s + 0 * X[:, 0]
                for e, s in zip((self._loss, *self._limits), scales, strict=True)
            ]
            for (name, side), unit in zip(sides.items(), units, strict=True):
                points = side * self._pointwise(name, X) + margins[name]
                starts = np.arange(0, points.shape[1], -(-points.shape[1] // _MOST_POINTS))
                found.append(
                    (side * at[name][:, np.newaxis] - np.maximum.reduceat(points, starts, axis=1))
                    / unit
                )
            if self._domain.slacks is not None:
                found.append(self._domain.slacks(X)[0])
            return np.nan_to_num(np.column_stack(found), posinf=1e6, neginf=-1e6)

        value, jacobian = differentiated(parts)
        first = np.append(start[self._free], [values[name][0] for name in sides] / units)
        limit = {
            "type": "ineq",
            "fun": lambda z: value(z)[1:] - 1e-7,
            "jac": lambda z: jacobian(z)[1:],
        }
        found = optimize.minimize(
            lambda z: value(z)[0],
            first,
            method="SLSQP",
            jac=lambda z: jacobian(z)[0].copy(),
            bounds=[*zip(*self._bounds, strict=True), *[(None, None)] * len(sides)],
            constraints=[limit] * (len(value(first)) > 1),
            options={"maxiter": _ITERATIONS, "ftol": 1e-7},
        )
        return self._placed(start, found.x[np.newaxis, :d].clip(*self._bounds))[0]

    def _bounded(self, values: dict[str, Floats]) -> dict[str, int]:
        """1 for each maximum that the whole question wants low, and −1 for such a minimum."""
        slopes = [
            (sign, e.value_and_partials(values)[1])
            for sign, e in ((1, self._loss), *((-1, e) for e in self._limits))
        ]
        found = {}
        for name, predictor in self._predictors.items():
            side = {"max": 1, "min": -1}.get(predictor.functional.kind, 0)
            costs = [side * sign * np.sum(by[name]) for sign, by in slopes if name in by]
            if costs and min(costs) > 0:
                found[name] = side
        return found

    def _pointwise(self, name: str, X: Floats) -> Floats:
        predictor = self._predictors[name]
        return predictor.functional.pointwise(predictor.means_at(self._models.inputs.of(X)))

    def _deviations(self, name: str, start: Floats) -> Floats:
        """Of each point, a short step from the start."""
        predictor = self._predictors[name]
        X = self._models.inputs.of(start[np.newaxis] + _STEP * self._free)
        means, functional = predictor.means_at(X), predictor.functional
        drawn = functional.pointwise(
            lambda n, at: means(n, at) + predictor.curves[n].errors(X, at, 16)[0]
        )
        return np.nan_to_num(drawn.std(axis=0))

    def _placed(self, start: Floats, Z: Floats) -> Floats:
        X = np.tile(start, (len(Z), 1))
        X[:, self._free] = Z
        return X


def differentiated(
    function: Callable[[Floats], Floats],
) -> tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]:
    """The values and the Jacobian at one point, from a function of rows, which is called once."""

    @lru_cache(maxsize=1)
    def both(point: tuple[float, ...]) -> Floats:
        found = by_differences(lambda X: function(X).T, np.array([point]), _DIFFERENCE)[:, 0].T
        found[1:] = np.nan_to_num(found[1:])
        return found

    return lambda z: both(tuple(z))[0], lambda z: both(tuple(z))[1:].T


def _spread(values: Floats) -> float:
    values = np.ravel(values)[np.isfinite(np.ravel(values))]
    return float(np.median(np.abs(values - np.median(values))) if len(values) else 0) or 1.0
