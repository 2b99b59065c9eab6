"""What a study's models say, and how far to believe it. They are the models of the search."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emo._threads import one_blas_thread
from emo._types import Floats, Mask
from emo.analysis._margins import requirements
from emo.errors import InputError
from emo.formulas import Band, Expression, apply, bands, number
from emo.space import Params, across, varied
from emo.study import Analysis, Snapshot

_SOBOL_POINTS = 30_000  # predictions, for a model of 1,000 results
_STRATA = 1_024  # of each variable, for the Sobol indices
_TAIL = 0.01  # of a ratio's values; it is cut off as far again beyond them
_SLICE_POINTS = 25


class Validation(NamedTuple):
    """An output's results, each with its prediction from the others."""

    actual: Floats
    mean: Floats
    std: Floats
    outlier: Mask  # left out of the model altogether, and counted against it

    @property
    def explained(self) -> float:
        """Q², the share of the variance that the predictions explain; NaN for a constant."""
        if (span := np.ptp(self.actual)) == 0:
            return np.nan
        return float(
            1 - np.mean(((self.actual - self.mean) / span) ** 2) / np.var(self.actual / span)
        )

    @property
    def covered(self) -> float:
        """The share of the results within two deviations, or a millionth of the range."""
        reach = 2 * self.std + 1e-6 * np.ptp(self.actual)
        return float(np.mean(np.abs(self.actual - self.mean) <= reach))


class Sobol(NamedTuple):
    """Shares of each quantity's variance, (quantities, free variables)."""

    first: Floats  # due to a variable alone
    total: Floats  # with all its interactions


class Sliced(NamedTuple):
    """What a row of slices shows: a named quantity, or else the margin of a constraint."""

    name: str
    expression: Expression
    limits: list[Expression]  # of variables alone, and undefined where the constraint is waived
    is_margin: bool = False


class Slice(NamedTuple):
    """The prediction of each row as one variable runs through its range."""

    values: list[Any]
    mean: Floats
    std: Floats
    limits: list[list[Floats]]
    forbidden: Mask  # by the constraints on variables


class Agreement(NamedTuple):
    """An output's true results, and what a cheaper level's model says at their points."""

    level: str
    results: int  # of that level
    true: Floats
    cheap: Floats
    weight: float  # ρ, by which the truth's model multiplies it; 0 if it has no use for it

    @property
    def correlation(self) -> float:
        """NaN for a constant, or for fewer than three results."""
        if len(self.true) < 3 or np.ptp(self.true) == 0 or np.ptp(self.cheap) == 0:
            return np.nan
        return float(
            np.corrcoef(self.true / np.ptp(self.true), self.cheap / np.ptp(self.cheap))[0, 1]
        )


class Diagnostics(Analysis):
    """Outputs are validated. Sobol indices and slices are of the `names`, formulas among them."""

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        question = snapshot.question
        self._question, self._space, self._models = question, question.space, snapshot.models
        names = [name for name in question.quantities if name in question.predictable]
        self.names = [name for name in names if name not in question.space.variables] or names

    @cached_property
    @one_blas_thread()
    def samples(self) -> int:
        """The most that any model is conditioned on."""
        return max(
            (len(self._models.of(name).points) or 1 for name in self._question.outputs), default=1
        )

    @cached_property
    @one_blas_thread()
    def validations(self) -> dict[str, Validation]:
        """By output."""
        if self._models.fewest < 3:
            raise InputError(
                "Checking the models takes at least 3 results of each output. Tell or add more."
            )
        return {
            name: Validation(*self._models.leave_one_out(name)) for name in self._question.outputs
        }

    @cached_property
    @one_blas_thread()
    def agreements(self) -> dict[str, list[Agreement]]:
        """By output, for each cheaper level that has results."""
        models, found = self._models, {}
        for name in self._question.outputs:
            if levels := models.hierarchy(name):
                y = models.results.outputs[name]
                X = models.inputs.results[rows := np.isfinite(y) & models.results.true]
                found[name] = [
                    Agreement(
                        level.name,
                        count,
                        y[rows],
                        levels.at(i).fitted.model.median(X),
                        levels.weight(i),
                    )
                    for i, (level, count) in enumerate(
                        zip(models.sources[:-1], levels.counts, strict=False)
                    )
                    if count > 0
                ]
        return {name: each for name, each in found.items() if each}

    @cached_property
    @one_blas_thread()
    def sobol(self) -> Sobol:
        """Of the models' medians, with independent variables over their whole ranges.

        The variables of an equality are drawn independently, and then scaled onto it.
        """
        from scipy.stats import qmc, sobol_indices

        domain = self._space.at_level(-1).domain
        axes = domain.axes
        d, k = len(axes), len(self.names)
        points = _SOBOL_POINTS * min(1_000 / self.samples, 4) * min(3 / k, 1)
        n = 2 ** int(np.log2(np.clip(points / (d + 2), 128, 4_096)))
        # By table, so that the same number always stands for the same value, even of a set.
        tables = [axis.sample((np.arange(_STRATA) + 0.5) / _STRATA) for axis in axes]

        def f(strata: Any) -> Floats:
            X = np.hstack([table[i] for table, i in zip(tables, strata.T, strict=True)])
            medians = self._models.medians(domain.spread(X, (strata + 0.5) / _STRATA))
            return np.array(
                [_filled(self._question.expression(n).value(medians)) for n in self.names]
            )

        A, B = np.hsplit(qmc.Sobol(2 * d, rng=0).integers(_STRATA, n=n), 2)
        f_A, f_B = f(A), f(B)
        f_AB = np.array([f(np.where(np.arange(d) == j, B, A)) for j in range(d)])
        # Near a pole of a formula, a few samples would hold all of the variance.
        poles = [
            self._question.expression(n).divides_by(self._question.outputs) for n in self.names
        ]
        least, most = np.quantile(f_A, [_TAIL, 1 - _TAIL], axis=1, keepdims=True)
        reach = np.where(np.array(poles)[:, None], most - least, np.inf)
        f_A, f_B, f_AB = (values.clip(least - reach, most + reach) for values in (f_A, f_B, f_AB))
        low, span = f_A.min(axis=1, keepdims=True), np.ptp(f_A, axis=1, keepdims=True)
        span[span <= 1e-12 * np.abs(low)] = np.inf  # a constant
        # Each output twice, as SciPy fails on one output of one variable.
        samples = {"f_A": f_A, "f_B": f_B, "f_AB": f_AB}
        scaled = {key: np.tile((values - low) / span, (2, 1)) for key, values in samples.items()}
        with np.errstate(invalid="ignore"):
            found = sobol_indices(func=scaled, n=n)
        indices = np.reshape([found.first_order, found.total_order], (2, 2 * k, d))[:, :k].clip(
            0, 1
        )
        return Sobol(np.minimum(*indices), indices[1])

    def by_influence(self) -> list[str]:
        """The free variables, the one that matters most to some output first."""
        order = np.argsort(-self.sobol.total.max(axis=0), kind="stable")
        return [name for j in order if (name := self._space.free[j]) != self._space.fidelity]

    @cached_property
    def sliced(self) -> list[Sliced]:
        """The `names`, and the margin of each constraint that limits none of them by itself."""
        question, rows, shown = self._question, [], set()
        for name in self.names:
            scale, core, offset = (expression := question.expression(name)).peeled(question.outputs)
            own = [band for band in question.bands if band.quantity.key == core.key]
            limits = [limit for band in own for limit in _limits(band, scale, offset)]
            rows.append(Sliced(name, expression, limits))
            shown.add(core.key)
        for each in requirements(question):
            modelled = [part for part in each.parts if part in question.modelled]
            if (
                each.is_sloped
                and {b.quantity.key for b in bands(modelled, question.outputs)} - shown
            ):
                rows.append(Sliced(each.text, each.margin, [number(0)], is_margin=True))
        return rows

    def slice(self, params: Params, name: str) -> Slice:
        """Along one free variable, with the others as near to `params` as the space allows.

        It is NaN where the variable is inactive, or an equality cannot be met.
        """
        from emo.models import moments  # which loads SciPy and numba

        values = self.values(name, _SLICE_POINTS)
        X, exist = varied(self._space, self._space.nearest(params), {name: values})
        found = moments(self._models, X, [row.expression for row in self.sliced])
        mean, std = np.where(exist[:, np.newaxis], found, np.nan)
        wanted = {name for row in self.sliced for limit in row.limits for name in limit.names}
        numbers = self._space.numbers(wanted, X)
        limits = [
            [np.where(exist, limit.value(numbers), np.nan) for limit in row.limits]
            for row in self.sliced
        ]
        return Slice(values, mean, std, limits, exist & ~self._space.domain.allowed(X))

    def values(self, name: str, count: int) -> list[Any]:
        """Up to `count` across a variable. Of a large catalogue they are the latest rows tried."""
        rows = self._question.catalogues.get(name)
        if rows is None or len(rows.labels) <= count:
            return across(self._space, name, count)
        tried = (r.params[name] for r in self._models.results.records[::-1] if name in r.params)
        found = dict.fromkeys(row for label in tried if (row := rows.find(label)) is not None)
        return [rows.labels[row] for row in sorted(list(found)[:count] or [0])]


@one_blas_thread()
def log_acquisition(snapshot: Snapshot, X: Floats) -> Floats:
    """What the next `ask` maximises, at rows of the domain; NaN where one is not allowed."""
    return np.where(snapshot.question.space.domain.allowed(X), snapshot.acquisition()(X), np.nan)


def _limits(band: Band, scale: float, offset: Expression) -> list[Expression]:
    """Those of scale · quantity + offset."""
    ends = (apply("*", number(scale), end) for end in (band.low, band.high) if end is not None)
    return [apply("if", number(np.nan), band.unless, apply("+", end, offset)) for end in ends]


def _filled(values: Floats) -> Floats:
    """Where a formula is undefined it takes its typical value, and so adds little variance."""
    defined = np.isfinite(values)
    return np.where(defined, values, np.median(values[defined]) if defined.any() else 0.0)
