"""From a study's curves to their models, and from those to the models of their functionals.

A functional has no model of its own. Draws of the curves are pushed through it, and all functionals
share those draws, so that they are dependent as the curves make them.
"""

from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emo._types import Floats, Ints, Mask
from emo.errors import InputError
from emo.formulas import CurveValues, Functional, interpolate
from emo.models._fitting import Fitted, InputTransform
from emo.models._options import ModelOptions
from emo.question import ResultTable
from emo.surrogates import (
    MOST_DRAWS,
    CurveModel,
    CurveOptions,
    Fit,
    Hyperparameters,
    OutputModel,
    Prior,
    Shape,
    Warp,
    by_differences,
)

_MOST_RUNS = 300  # of a curve's model
_MOST_DRAWN = 192  # positions at which a functional's draws differ from its mean
_MOST_SEARCHED = 2_048  # positions of a very long curve, by which the search judges it
_BLOCK = 200_000  # numbers, which stay in the processor's cache
_DIFFERENCE = 1e-6
_PRIOR = Prior(typical=3.0, alike=0.3)
_EXTREME = 1e3, 10.0  # times the usual distance from the median curve, and that of the logarithms
_NONE: Ints = np.empty(0, dtype=int)


class FittedCurve(NamedTuple):
    """A curve's model, the rows of the results that it predicts from, and those left out."""

    model: CurveModel
    rows: Ints
    outliers: Ints


def fit_curve(
    name: str, results: ResultTable, inputs: InputTransform, options: ModelOptions, rows: Mask
) -> FittedCurve:
    """From some rows of the results."""
    curve, Y, X = results.question.curves[name], results.curves[name], inputs.results
    if len(having := np.flatnonzero(rows & ~np.isnan(Y).all(axis=1))) == 0:
        level = " of this level" * (results.question.space.fidelity is not None)
        raise InputError(f"No result{level} holds the curve {name!r} yet. Tell or add some first.")
    outliers = _NONE if "outlier_removal" in options.without else having[_extreme(Y[having])]
    kept = _by_use(np.setdiff1d(having, outliers))[:_MOST_RUNS]
    domain = results.question.space.domain
    ratios = np.pad(domain.ratios[domain.modelled], (0, X.shape[1] - domain.modelled.sum()))
    has_logs = "log_inputs" not in options.without and ratios.max(initial=0) >= 1
    chosen = CurveOptions(
        options.noisy,
        warps="warps" not in options.without,
        ratios=np.maximum(ratios, 1e-9) if has_logs else None,
        prior=Prior() if "priors" in options.without else _PRIOR,
    )
    return FittedCurve(CurveModel(X[kept], curve.x, curve.log_x, Y[kept], chosen), kept, outliers)


def _by_use(rows: Ints) -> Ints:
    """In turn the latest run and a random one, so that the first few stand for all."""
    latest, shuffled = rows[::-1], np.random.default_rng(0).permutation(rows)
    return np.array([*dict.fromkeys(np.column_stack([latest, shuffled]).ravel().tolist())])


def _extreme(Y: Floats) -> Mask:
    """The curves far from all others on any scale, such as those of a solver that has diverged."""
    Y = Y[:, ~np.isnan(Y).any(axis=0)]
    extreme = np.full(len(Y), len(Y) >= 6 and Y.size > 0)
    scales = [Y / 2, np.log(np.abs(Y))] if (Y > 0).all() or (Y < 0).all() else [Y / 2]
    for Z, factor in zip(scales if extreme.any() else (), _EXTREME, strict=False):
        distances = np.abs(Z - np.median(Z, axis=0)).max(axis=1)
        usual = np.quantile(distances, 0.75, method="lower")
        extreme &= (distances / factor > usual) & (usual > 0)
    return extreme


class FunctionalPredictor:
    """The `Predictor` of a functional: its value on the mean curves, and its draws' distance."""

    def __init__(
        self,
        functional: Functional,
        curves: Mapping[str, CurveModel],
        X: Floats,
        values: Floats,
        left_out: Floats,
    ) -> None:
        self.functional, self.curves, self._offset = functional, curves, 0.0
        self._X, self._values, self._left_out = X, values, left_out  # of the results

    def means_at(self, X: Floats) -> CurveValues:
        """The mean curves."""
        return lambda name, positions: self.curves[name].mean(X, positions)

    def mean(self, X: Floats) -> Floats:
        return self._in_blocks(lambda block: self.functional.value(self.means_at(block)), X, 1)

    def draws(self, X: Floats, count: int = MOST_DRAWS) -> Floats:
        """(c, count)."""
        return self._in_blocks(lambda block: self._draws(block, count), X, count)

    def draws_with_gradients(self, X: Floats, count: int) -> Floats:
        """(c, count, 1 + d), by forward differences in one call."""
        (c, d), steps = X.shape, _DIFFERENCE * np.eye(X.shape[1] + 1, X.shape[1], -1)
        found = self.draws((X[:, np.newaxis] + steps).reshape(-1, d), count).reshape(c, 1 + d, -1)
        with np.errstate(all="ignore"):
            found[:, 1:] = np.nan_to_num(
                (found[:, 1:] - found[:, :1]) / _DIFFERENCE, posinf=0, neginf=0
            )
        return found.transpose(0, 2, 1)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        mean = self.mean(X)
        return mean, distance_from(mean, self.draws(X))

    def predict_with_gradients(self, X: Floats) -> Floats:
        return by_differences(lambda rows: np.array(self.predict(rows)), X, _DIFFERENCE)

    def believing(self, X: Floats) -> "FunctionalPredictor":
        return self.of_curves(lambda model: model.believing(X))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """The deviation is that at the run, scaled up to what it would be without the run."""
        stds = []
        for x in self._X:
            without = self.of_curves(lambda model: model.without(x))  # noqa: B023
            stds.append(without.predict(x[np.newaxis])[1][0])
        return self._left_out, np.array(stds)

    def of_curves(self, change: Callable[[CurveModel], CurveModel]) -> "FunctionalPredictor":
        """With each curve's model changed."""
        changed = copy(self)
        changed.curves = {name: change(model) for name, model in self.curves.items()}
        return changed

    def for_search(self) -> "FunctionalPredictor":
        """Of a very long curve, one that sees a part of it, and is exact at the least result."""
        if len(self.functional.positions) <= 2 * _MOST_SEARCHED or len(self._X) == 0:
            return self
        reference = self.means_at(self._X[[self._values.argmin()]])
        coarse, offset = self.functional.coarse(_MOST_SEARCHED, reference)
        found = FunctionalPredictor(coarse, self.curves, self._X, self._values, self._left_out)
        found._offset = offset
        return found if np.isfinite(offset) else self

    @cached_property
    def _thinned(self) -> tuple[Functional, Ints]:
        return self.functional.thinned(_MOST_DRAWN)

    def _draws(self, X: Floats, count: int) -> Floats:
        """The mean is exact, and the draws' distance from it comes from fewer positions."""
        means, (thin, starts) = self.means_at(X), self._thinned

        def drawn(name: str, positions: Floats) -> Floats:
            errors = self.curves[name].errors(X, positions, count)
            errors += means(name, positions)[:, np.newaxis]
            return errors

        samples = thin.pointwise(drawn)
        if len(starts) == len(self.functional.positions):
            return thin.reduced(samples)
        whole, part = self.functional.pointwise(means), thin.pointwise(means)
        with np.errstate(all="ignore"):
            if thin.kind == "misfit":  # Σ (r + δ)², with one δ for each bin
                samples -= part[:, np.newaxis]
                sums, sizes = (
                    np.add.reduceat(whole, starts, axis=1),
                    np.diff(starts, append=whole.shape[1]),
                )
                change = 2 * np.vecdot(samples, sums[:, np.newaxis]) + samples**2 @ sizes
            else:
                change = thin.reduced(samples) - thin.reduced(part)[:, np.newaxis]
            return self.functional.reduced(whole)[:, np.newaxis] + change

    def _in_blocks(self, function: Callable[[Floats], Floats], X: Floats, count: int) -> Floats:
        p = len(self.functional.positions)
        size = max(_BLOCK // max(p, count * min(p, _MOST_DRAWN), 512), 1)
        blocks = [function(X[i : i + size]) for i in range(0, len(X), size)]
        return np.concatenate(blocks) + self._offset


def distance_from(centre: Floats, draws: Floats) -> Floats:
    """(c,): within which 68% of the draws lie. A maximum's or a misfit's lie mostly to one side."""
    with np.errstate(all="ignore"):
        distances = np.sort(np.abs(draws - centre[:, np.newaxis]), axis=1)  # the undefined go last
    places = (np.isfinite(distances).sum(axis=1, keepdims=True) * 0.6827).astype(int)
    found = np.take_along_axis(distances, places, axis=1)[:, 0]
    return np.nan_to_num(found) + 1e-15 * np.nan_to_num(np.abs(centre)) + 1e-300


class FunctionalModel(OutputModel):
    """A functional in the place of an output. It has no warp, and no process of its own."""

    predictor: FunctionalPredictor

    def __init__(self, predictor: FunctionalPredictor, X: Floats, y: Floats) -> None:
        self.predictor = self._validator = predictor
        self.points, self.values, self.binary = X, y, None
        shared = next(iter(predictor.curves.values())).kriging.correlation
        theta = Hyperparameters(shared.kernel, "linear", shared.length_scale.tolist())
        self.fit, self.warp = (
            Fit(theta, Shape(), len(y), len(y), 1.0),
            Warp(Shape(), np.arange(2.0)),
        )

    def tempered(self, share: float) -> OutputModel:
        """More than an output's, since a curve's errors err on the side of caution."""
        return self.using(self.predictor.of_curves(lambda model: model.tempered(share**1.5)))


def fit_functional(
    name: str, results: ResultTable, inputs: InputTransform, curves: Mapping[str, FittedCurve]
) -> Fitted:
    """From the models of the curves that it rests on."""
    functional, y = results.question.functionals[name], results.columns[name]
    rows = np.flatnonzero(np.isfinite(y))
    for fitted in curves.values():
        rows = np.intersect1d(rows, fitted.rows)

    def left_out(curve: str, positions: Floats) -> Any:
        model, own, _ = curves[curve]
        order = np.argsort(own)
        return interpolate(
            model.left_out[order[own.searchsorted(rows, sorter=order)]],
            model.x,
            positions,
            model.log_x,
        )

    X, models = inputs.results[rows], {curve: fitted.model for curve, fitted in curves.items()}
    predictor = FunctionalPredictor(functional, models, X, y[rows], functional.value(left_out))
    outliers = np.unique(np.concatenate([fitted.outliers for fitted in curves.values()]))
    return Fitted(FunctionalModel(predictor, X, y[rows]), rows, outliers[np.isfinite(y[outliers])])
