"""The error to expect of the models, at a point and over the allowed space.

A stationary model is as unsure where the response is flat as where it is steep. So its variance is
weighted by how wrong it has been nearby, for the deviation that it had.

Each proposal stores its prediction and the error expected of it. When the results come in they show
by what factor the expectation is off, and the stated accuracy is the expected error over the space
times that factor. A dozen forecasts can be lucky, so it is never far below their own errors, or
below the calibrated deviations.
"""

import warnings
import zlib
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from emo._types import Floats
from emo.models._models import Models
from emo.models._options import ModelOptions, ModelState
from emo.models._propagation import Marginals
from emo.question import Dataset
from emo.space import Domain
from emo.surrogates import OutputModel, centre_and_scale

_INTEGRATION_POINTS = 2_048
_FLOOR, _POWER = 0.1, 4  # the least weight, of the mean one; how fast a sample's say falls off
_OUT_OF_BOUNDS = 0.02  # the weight where a constraint on an output is expected to be broken
_LEAST_FORECASTS, _DECAY, _MOST_FORECASTS = 8, 0.85, 64
_FOLDS = 5
_LEAST_SHARE = 2 / 3  # of those two, which both tend to exceed the error over the space
_SURPRISE = 5.0  # a squared error, in expected ones. The model learns from it, so more counts less


class ErrorModel:
    """Over random `integration_points` of the domain. The models keep the forecasts."""

    def __init__(self, models: Models, domain: Domain, seed: int) -> None:
        self._models, self._question = models, models.question
        rng = np.random.default_rng([seed, len(models.results.points)])
        self.integration_points = Marginals(models, domain.sample(_INTEGRATION_POINTS, rng))

    @cached_property
    def weights(self) -> dict[str, Floats]:
        """Of each output's variance at each point, in the objectives' relative errors."""
        columns = (c[np.isfinite(c)] for c in self._models.results.objectives.T)
        spreads = np.array([[centre_and_scale(c)[1] if len(c) else 1.0] for c in columns])
        return {
            name: self._relevance * ((slopes / spreads) ** 2).sum(axis=0)
            for name, slopes in self._sensitivities(self.integration_points).items()
        }

    def success(self, X: Floats) -> Floats:
        """The chance that a run at each row is of use."""
        if (classifier := self._models.success) is None:
            return np.ones(len(X))
        return ndtr(classifier.margin(self._models.inputs.of(X)))

    def record_forecast(self, x: Floats, pending: Floats) -> None:
        """Note the predictions at a proposed row, and the errors expected of them."""
        marginals = Marginals(self._models, x)
        values = [loss.value(marginals.medians).item() for loss in self._question.losses]
        run = {*map(_key, self._models.results.points), *map(_key, pending)}
        kept = [pair for pair in self._models.state.get("forecasts", {}).items() if pair[0] in run]
        kept.append((_key(x[0]), [values, self._errors(marginals, with_noise=True)[:, 0].tolist()]))
        self._models.state["forecasts"] = dict(kept[-_MOST_FORECASTS:])

    def accuracy(self) -> dict[str, float]:
        """Each objective's root mean square error over the space; none before enough forecasts."""
        results, forecasts = self._models.results, self._models.state.get("forecasts", {})
        keys = [_key(point) for point in results.points]
        rows = [i for i, key in enumerate(keys) if key in forecasts and results.defined[i]]
        if len(rows) < _LEAST_FORECASTS:
            return {}
        forecast, expected = np.transpose([forecasts[keys[i]] for i in rows], (1, 0, 2))
        weights = _DECAY ** np.arange(len(rows))[::-1]
        size = np.abs(results.objectives[rows]).max(axis=0)
        squares = ((results.objectives[rows] - forecast) / (expected + 1e-12 * size + 1e-300)) ** 2
        squares = np.minimum(squares, _SURPRISE * (1 + np.log(np.maximum(squares / _SURPRISE, 1))))
        factor = np.sqrt(np.average(squares, axis=0, weights=weights))
        over_space = self._over_space(self._errors(self.integration_points, with_noise=False))
        floor = self._floor((results.objectives[rows] - forecast)[-_LEAST_FORECASTS:])
        found = np.maximum(factor * over_space, _LEAST_SHARE * floor)
        return dict(zip(self._question.objectives, found.tolist(), strict=True))

    def _floor(self, misses: Floats) -> Floats:
        """The deviations over the space, or if larger the latest errors without their noise."""
        points = self.integration_points
        stds, noises = np.zeros((2, len(self._question.losses), len(points.X)))
        for j, loss in enumerate(self._question.losses):
            for name, effect in points.effects(loss).items():
                process = self._models.of(name).process
                noise = process.noise_variance**0.5 if process else 0.0
                stds[j] = np.hypot(stds[j], effect)
                noises[j] = np.hypot(noises[j], effect * (noise / points.output(name).std[:, 0, 0]))
        missed = np.hypot.reduce(misses / len(misses) ** 0.5, initial=1e-300)
        noise_share = np.minimum(self._over_space(noises), missed) / missed
        return np.maximum(self._over_space(stds), missed * np.sqrt(1 - noise_share**2))

    def _over_space(self, errors: Floats) -> Floats:
        """Each row's root mean square, without overflow."""
        weights = np.sqrt(self._relevance / self._relevance.sum())
        return np.hypot.reduce(np.nan_to_num(errors) * weights, axis=1)

    @cached_property
    def _relevance(self) -> Floats:
        """Of each point: small where runs fail, or a constraint on an output is broken."""
        Z = self.integration_points.X
        holds = self._question.evaluate(self.integration_points.medians, len(Z))[1]
        return np.where(holds, 1.0, _OUT_OF_BOUNDS) * np.maximum(self.success(Z), 1e-9)

    def _errors(self, marginals: Marginals, with_noise: bool) -> Floats:
        """(m, c): those that are expected of the objectives."""
        errors = np.zeros((len(self._question.losses), len(marginals.X)))
        for name, slopes in self._sensitivities(marginals).items():
            process = self._models.of(name).process
            noise = process.noise_variance if process and with_noise else 0.0
            std = np.hypot(marginals.output(name).std[:, 0, 0], noise**0.5)
            errors = np.hypot(errors, slopes * std)
        return errors

    def _sensitivities(self, marginals: Marginals) -> dict[str, Floats]:
        """(m, c): the objectives' errors for each unit of each output's deviation."""
        effects = [marginals.effects(loss) for loss in self._question.losses]
        inputs, found = self._models.inputs.of(marginals.X), {}
        for name in dict.fromkeys(name for each in effects for name in each):
            factor = _local_misfit(self._models.of(name), inputs) ** 0.5
            factor /= marginals.output(name).std[:, 0, 0]
            found[name] = np.array([each.get(name, 0.0) * factor for each in effects])
        return found


def cross_validated(dataset: Dataset, options: ModelOptions) -> dict[str, float]:
    """Each output's root mean square error at its true results.

    Each fold is predicted by models that were chosen and fitted without it. Trials outside the
    ranges are in no fold.
    """
    results, errors = dataset.results, {}
    rows = np.flatnonzero(results.done & results.true & results.inside)
    predicted = {name: np.full(len(results.done), np.nan) for name in results.outputs}
    for fold in (rows[k::_FOLDS] for k in range(min(_FOLDS, len(rows)))):
        held = {results.records[row].id for row in fold}
        rest = Dataset(dataset.question, [r for r in dataset.records if r.id not in held])
        models = Models(rest, ModelState(options), {})
        with warnings.catch_warnings(action="ignore"):  # the study's own models have said it
            for name, values in predicted.items():
                if np.isfinite(rest.results.outputs[name][rest.results.true]).any():
                    inputs = models.inputs.of(results.points[fold])
                    values[fold] = models.of(name).median(inputs)
    for name, values in predicted.items():
        if len(misses := (both := values - results.outputs[name])[np.isfinite(both)]):
            errors[name] = float(np.hypot.reduce(misses / len(misses) ** 0.5))
    return errors


def _local_misfit(model: OutputModel, X: Floats) -> Floats:
    """The mean square of the nearby samples' leave-one-out errors, in their own deviations."""
    if len(model.values) < 4:
        return np.ones(len(X))
    squares = model.leave_one_out_z(model.values) ** 2
    scales = np.array(model.fit.theta.length_scale) if model.fit.theta.axes is None else 1.0
    distances = cdist(X / scales, model.points / scales) + 1e-12
    weights = (distances.min(axis=1, keepdims=True) / distances) ** _POWER
    return _FLOOR * squares.mean() + weights @ squares / weights.sum(axis=1) + 1e-12


def _key(point: Floats) -> str:
    return str(zlib.crc32(point.round(12).tobytes()))
