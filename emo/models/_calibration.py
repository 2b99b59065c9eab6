"""What measurements say of a simulator's parameters.

The prior is even over the ranges, on a variable's logarithm if it has `log`, and keeps to the
constraints. `_data_likelihood` has the likelihood, and `_sampler` draws from their product.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
from scipy import optimize, stats

from emo._checks import listed, shown
from emo._threads import one_blas_thread
from emo._types import Floats, Mask
from emo.errors import InputError
from emo.models._data_likelihood import DataLikelihood, misfits_of
from emo.models._models import Models
from emo.models._optimum import differentiated
from emo.models._sampler import sample

_SAMPLES = 2_000
_ENDS = (0.025, 0.975)
_PRIOR_PRECISION = 12.0  # of an even distribution over the unit interval
_NEAR = 0.01  # of the ranges: the step from the best run at which the surrogate's error is drawn
_WIDER = 1.5  # of a guess's covariance, over that of Laplace's approximation
_AT_END = 1e-4  # of a range
_SETTLED = 2.0  # in χ²: the most that the models may still expect to gain
_UNLIKELY = 1e-3  # the chance of a χ² at which a fit counts as poor
_STEPS = np.array([0.003, 0.01, 0.03, 0.1, 0.25])  # of the ranges, along a direction that is tested
_SPREAD = 0.3  # of the room along it, over which the samples cast doubt on a slope
_RULED_OUT = 4.0  # in χ²
_FREE_SHARE = 0.6  # of its range: an interval that leaves a parameter open
_MOVED = 0.02, 3.0  # of its range and of its deviation: a move that a free direction must cause


@dataclass(frozen=True, eq=False)
class Calibration:
    """The parameters that fit the data, and how well the data fixes them.

    Attributes
    ----------
    best : dict
        The parameters of the best run, or the models' estimate if they expect a better one.
    trial : int or None
        The id of that run. None means that `best` is an estimate, and that more runs will help.
    intervals : dict
        For each parameter its 95% interval (low, high), which includes the surrogate's own error.
    samples : dict
        For each parameter an array of draws from the posterior. Equal places belong together.
    correlations : dict of dicts
        Those of the samples, on the logarithm of a variable that has `log`.
    unidentified : list of str
        The parameters that the data does not fix, alone or in combination.
    chi2 : float
        The best run's sum of the misfits.
    degrees_of_freedom : int
        The number of measurements less that of the parameters.
    explains_data : bool or None
        Whether the fit lies within the data's errors. It is None if no data has errors, or while
        the search has neither got there nor come to rest.
    estimated_errors : dict
        For data without errors, the standard error that the residuals suggest.
    notes : list of str
        What you should know before you use these figures.
    """

    best: dict[str, Any]
    trial: int | None
    intervals: dict[str, tuple[float, float]]
    samples: dict[str, Floats] = field(repr=False)
    correlations: dict[str, dict[str, float]] = field(repr=False)
    unidentified: list[str]
    chi2: float
    degrees_of_freedom: int
    explains_data: bool | None
    estimated_errors: dict[str, float]
    notes: list[str]


@one_blas_thread()
def calibrate(models: Models, seed: int) -> Calibration:
    """By the results of the last level of fidelity."""
    with np.errstate(all="ignore"):
        return _Inference(models).calibration(np.random.default_rng(seed))


class _Inference:
    """Z is rows of the parameters in the unit cube, and X the same as rows of the domain."""

    def __init__(self, models: Models) -> None:
        self._models, self._question, results = models, models.question, models.results
        self._space = self._question.space.at_level(-1)
        self._names, self._columns = _parameters(models)
        misfits, d = misfits_of(self._question), len(self._names)
        sums = np.array([results.columns[name] for name in misfits])
        fitted = np.isfinite(sums).all(axis=0) & results.true
        if fitted.sum() < d + 2 or not (fitted & results.feasible).any():
            raise InputError(
                f"Calibrating {d} parameters takes {d + 2} results that cover the data, and one "
                f"that is feasible; the study has {fitted.sum()}. Run more trials."
            )
        counts = np.array([[len(each.positions)] for each in misfits.values()])
        known = np.array(
            [[self._question.data[str(f.data)].error is not None] for f in misfits.values()]
        )
        costs = np.where(known, sums, counts * np.log(sums + 1e-300)).sum(axis=0)
        self._row = int(np.where(fitted & results.feasible, costs, np.inf).argmin())
        self._x, self._sums = results.points[[self._row]], sums[:, self._row]
        self._z = self._x[0, self._columns]
        near = self._placed(self._z[np.newaxis] + np.where(self._z > 0.5, -_NEAR, _NEAR))
        self._parts = [DataLikelihood(models, each, near) for each in misfits.values()]
        self._known, self._counts = known[:, 0], counts[:, 0]
        self._freedoms = self._counts * (1 - d / self._counts.sum())
        if not self._known.all() and self._counts.sum() <= d:
            raise InputError(
                f"{self._counts.sum()} measurements cannot show their error beside {d} parameters. "
                "Give the data an error."
            )

    def calibration(self, rng: np.random.Generator) -> Calibration:
        mode, is_settled = self._mode()
        is_poor = self._chance < _UNLIKELY
        for part in self._parts if is_poor and is_settled else ():
            part.variance *= self._excess if part.has_errors else 1  # Birge's ratio
        guesses = [(z, _WIDER * self._covariance(z)) for z in (mode, self._z)]
        if len(Z := sample(self._log_posterior, guesses, _SAMPLES, rng)) == 0:
            raise InputError(
                "The models expect no parameters to meet the constraints. Run more trials."
            )
        best = self._z if is_settled else Z[self._log_posterior(Z).argmax()]
        ends, free = self._intervals(Z := self._displaced(Z, best, rng), best, is_settled)
        at_ends = (np.abs(np.vstack([ends, mode]) - 0.5) > 0.5 - _AT_END).any(axis=0) & ~free
        explains = None if not self._is_tested or (is_poor and not is_settled) else not is_poor
        record, estimate = self._models.results.records[self._row], self._placed(best[np.newaxis])
        correlations = np.nan_to_num(np.atleast_2d(np.corrcoef(Z.T))).tolist()
        unknown = (part for part in self._parts if not part.has_errors)
        return Calibration(
            best=self._space.own(record.params) if is_settled else self._space.decode(estimate)[0],
            trial=record.id if is_settled else None,
            intervals={
                n: (float(low), float(high)) for n, (low, high) in self._values(ends).items()
            },
            samples=self._values(Z),
            correlations=self._by_name(map(self._by_name, correlations)),
            unidentified=list(compress(self._names, free)),
            chi2=float(self._sums.sum()),
            degrees_of_freedom=int(self._counts.sum() - len(best)),
            explains_data=explains,
            estimated_errors={str(p.functional.data): float(p.variance**0.5) for p in unknown},
            notes=list(self._notes(is_settled, explains, free, at_ends & is_settled)),
        )

    def _mode(self) -> tuple[Floats, bool]:
        """The models' least squares, and whether the best run is as good. Sets unknown errors."""
        self._set_variances(self._sums)
        value, jacobian = differentiated(self._residuals)
        mode = optimize.least_squares(value, self._z.clip(0, 1), jacobian, (0, 1), max_nfev=100).x
        x = self._placed(mode[np.newaxis])
        expected = np.array([np.sum(part.residuals(x) ** 2) for part in self._parts])
        self._set_variances(np.minimum(expected, self._sums))
        if self._log_prior(mode[np.newaxis])[0] < 0:  # the best that is allowed lies on the way
            way = self._z + np.linspace(0, 1, 200)[:, np.newaxis] * (mode - self._z)
            mode = way[max(np.isfinite(self._log_prior(way)).argmin() - 1, 0)]
            x = self._placed(mode[np.newaxis])
            expected = np.array([np.sum(part.residuals(x) ** 2) for part in self._parts])
        gain = np.sum((self._sums - expected) / [part.variance for part in self._parts])
        return mode, bool(gain <= _SETTLED * max(self._excess, 1))

    def _intervals(self, Z: Floats, best: Floats, is_settled: bool) -> tuple[Floats, Mask]:
        """Their ends, (2, d), which hold the best values too, and which parameters are free."""
        reached, free = [*np.quantile(Z, _ENDS, axis=0), best], np.zeros(len(best), dtype=bool)
        for direction, moved in self._free_directions(Z, best, is_settled):
            reached, free = [*reached, *_across_the_cube(best, direction * moved)], free | moved
        low, high = np.min(reached, axis=0), np.max(reached, axis=0)
        return np.array([low, high]), free | (is_settled & (high - low > _FREE_SHARE))

    def _by_name(self, values: Iterable[Any]) -> dict[str, Any]:
        return dict(zip(self._names, values, strict=True))

    @property
    def _is_tested(self) -> bool:
        """Whether the data has errors, and more points than the fit can absorb."""
        return bool(self._freedoms[self._known].sum() >= 1)

    @cached_property
    def _excess(self) -> float:
        """χ² for each degree of freedom, of the data with errors."""
        known = self._known
        return (
            float(self._sums[known].sum() / self._freedoms[known].sum()) if self._is_tested else 1
        )

    @cached_property
    def _chance(self) -> float:
        """Of so large a χ², if the simulator and the errors are right."""
        freedom = self._freedoms[self._known].sum()
        return float(stats.chi2.sf(self._excess * freedom, freedom)) if self._is_tested else 1.0

    def _set_variances(self, sums: Floats) -> None:
        for part, total, freedom in zip(self._parts, sums, self._freedoms, strict=True):
            if not part.has_errors:
                rounding = (
                    1e-10 * np.abs(part.functional.constants[str(part.functional.data)]).max()
                )
                part.variance = max(total / freedom, rounding**2, 1e-300)

    def _residuals(self, Z: Floats) -> Floats:
        X = self._placed(Z)
        return np.hstack([part.residuals(X) / part.variance**0.5 for part in self._parts])

    def _jacobian(self, z: Floats, at: Floats | None = None) -> Floats:
        """(d, N): the residuals' slopes at z, less what the surrogate's error at `at` may hide."""
        slopes = differentiated(self._residuals)[1](z).T
        if at is None:
            return slopes
        blocks, x = np.split(slopes, self._counts.cumsum()[:-1], axis=1), self._placed(at[None])
        return np.hstack(
            [p.whitened(b * p.variance**0.5, x) for p, b in zip(self._parts, blocks, strict=True)]
        )

    def _covariance(self, z: Floats) -> Floats:
        """By Laplace's approximation."""
        axes, singular = _directions(self._jacobian(z, z))
        variances = 1 / (singular**2 + _PRIOR_PRECISION)
        return axes.T * np.maximum(variances, 1e-9 * variances.max()) @ axes

    def _displaced(self, Z: Floats, best: Floats, rng: np.random.Generator) -> Floats:
        """Each sample moved as a draw of the surrogate's error would move the least squares.

        The likelihood knows that error only in the shapes that it has had so far. With precise data
        it would take every other shape for exact, and be too sure.
        """
        slopes = self._jacobian(best)
        response = np.linalg.solve(slopes @ slopes.T + _PRIOR_PRECISION * np.eye(len(best)), slopes)
        blocks, X = np.split(response.T, self._counts.cumsum()[:-1]), self._placed(Z)
        moves = sum(p.drawn_errors(X, b, rng) for p, b in zip(self._parts, blocks, strict=True))
        moved = np.abs((Z + moves + 1) % 2 - 1)  # reflected at the ranges' ends
        return np.where(np.isfinite(self._log_prior(moved))[:, np.newaxis], moved, Z)

    def _free_directions(
        self, Z: Floats, z: Floats, is_settled: bool
    ) -> Iterator[tuple[Floats, Mask]]:
        """Those along which no step is ruled out, each with the parameters that it moves.

        The surrogate's slope is never exactly 0. So where the samples Z have spread along a
        direction, a step counts only by what exceeds the surrogate's error.
        """
        axes, singular = _directions(self._jacobian(z))
        costs = (singular * _STEPS[-1]) ** 2
        for j, axis in enumerate(axes) if is_settled else ():
            room = np.ptp(_across_the_cube(z, axis) @ axis)
            if np.ptp(np.quantile(Z @ axis, _ENDS)) > _SPREAD * room:
                steps = np.append(_STEPS, -_STEPS)
                changes = (h * axis @ self._jacobian(z, z + h * axis) for h in steps)
                costs[j] = max(change @ change for change in changes)
        fixed = costs > _RULED_OUT
        deviations = np.linalg.norm(axes[fixed] / singular[fixed, np.newaxis], axis=0)
        for axis in axes[~fixed]:
            moved = np.abs(axis) * _STEPS[-1] > np.maximum(_MOVED[0], _MOVED[1] * deviations)
            yield axis, moved | (np.abs(axis) > 0.7 * np.abs(axis).max())

    def _log_prior(self, Z: Floats) -> Floats:
        allowed = self._space.domain.allowed(X := self._placed(Z))
        if self._question.modelled:
            allowed = allowed & self._question.evaluate(self._models.modes(X), len(X))[1]
        return np.where(allowed, 0.0, -np.inf)

    def _log_posterior(self, Z: Floats) -> Floats:
        return sum((part.log(self._placed(Z)) for part in self._parts), self._log_prior(Z))

    def _placed(self, Z: Floats) -> Floats:
        X = np.repeat(self._x, len(Z), axis=0)
        X[:, self._columns] = Z
        return X

    def _values(self, Z: Floats) -> dict[str, Floats]:
        values = self._space.numbers(self._names, self._placed(Z))
        return {name: values[name] for name in self._names}

    def _notes(
        self, is_settled: bool, explains: bool | None, free: Mask, at_ends: Mask
    ) -> Iterator[str]:
        if not is_settled:
            yield (
                "The models expect a better fit than any run has shown, so the best parameters are "
                "their estimate, and the intervals rest on them. Run more trials."
            )
        if explains is False:
            total, freedom = self._sums[self._known].sum(), self._freedoms[self._known].sum()
            yield (
                f"No parameters that were found explain the data within its errors: χ² is "
                f"{total:.4g}, where about {freedom:.0f} is expected. The simulator may lack an "
                "effect, the errors or the ranges may be too small, or more trials may find "
                f"another minimum. The intervals take the errors as {self._excess**0.5:.3g} times "
                "as large, and need not hold the true values."
            )
        if unidentified := list(compress(self._names, free)):
            yield (
                f"The data does not fix {listed(unidentified)}: other values fit as well, as far "
                "as the runs can tell. Hold one at a known value, or measure something else."
            )
        if names := list(compress(self._names, at_ends)):
            yield f"The fit reaches the end of the range of {listed(names)}. Widen it if you can."


def _parameters(models: Models) -> tuple[list[str], list[int]]:
    """The variables that are calibrated, and their columns."""
    question, space = models.question, models.question.space
    blocks = {
        n: b for n, b in zip(space.free, space.domain.blocks, strict=True) if n != space.fidelity
    }
    tied = {n for limit in space.constraints if limit.condition.equalities for n in limit.names}
    for name, block in blocks.items():
        kinds = {
            "is not continuous": not space.domain.continuous[block].all(),
            "has a `when`": name in space.conditions,
            "is measured": name in question.measured,
            "is random": name in question.random,
            "is tied by an equality": name in tied,
        }
        for kind in (kind for kind, flag in kinds.items() if flag):
            raise InputError(
                f"A calibration takes free real parameters, and {shown(name)} {kind}. Make it "
                "fixed at its best value; the study keeps its results."
            )
    if not blocks:
        raise InputError(
            "Every variable is fixed, so there is nothing to calibrate. Give one a range."
        )
    return list(blocks), [block.start for block in blocks.values()]


def _directions(slopes: Floats) -> tuple[Floats, Floats]:
    """All d principal directions as rows, and the residuals' slope along each."""
    axes, singular, _ = np.linalg.svd(
        np.pad(slopes, ((0, 0), (0, len(slopes)))), full_matrices=False
    )
    return axes.T, singular


def _across_the_cube(z: Floats, direction: Floats) -> Floats:
    """The two points at which the line through z leaves the unit cube."""
    moves = direction != 0
    steps = np.sort((np.array([[0], [1]]) - z[moves]) / direction[moves], axis=0)
    return (z + np.outer([steps[0].max(), steps[1].min()], direction)).clip(0, 1)
