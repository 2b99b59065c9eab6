"""The model of one output, as a study keeps it up to date.

The likelihood search is the costly part of Kriging, and one more sample moves its optimum little.
So it runs only when the data has grown by a set share, and starts from its last result.
"""

import zlib
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emo._types import Floats, Ints
from emo.surrogates._calibration import Calibrated, calibrated
from emo.surrogates._classifier import BinaryOutput
from emo.surrogates._correlation import Cholesky, Hyperparameters
from emo.surrogates._kriging import GaussianProcess, Posterior, Predictor, centre_and_scale
from emo.surrogates._likelihood import FitOptions, Samples
from emo.surrogates._local import Stretched
from emo.surrogates._selection import Hypothesis, Selection
from emo.surrogates._warp import TIE, Shape, Warp

_FEW, _MANY = 50, 120  # results: a search tells much and costs little, and the reverse
_UPHEAVAL = 10.0  # a spread that changes by this factor is another output
_MOST_SAMPLES = 400  # enough to estimate a few length scales
_UNVARIED_SCALE = 0.5  # of an input that never varied, on which the likelihood is silent
_MOST_PILED = 4  # enough to show the face, and too few to outweigh the rest


class Fit(NamedTuple):
    """The result of a likelihood search, and what it was made for."""

    theta: Hyperparameters
    shape: Shape
    optimised_at: int  # the number of results at the last search
    selected_at: int  # and at the last one from scratch
    spread: float  # the values' standard deviation then
    checksum: int = 0  # of those results

    @classmethod
    def recalled(cls, data: Any, X: Floats, y: Floats) -> "Fit | None":
        """From JSON data, unless the results that it was made for have changed since."""
        if data is None or len(data) != len(cls._fields):  # a study in format 1 holds fewer
            return None
        fit = cls(Hyperparameters(*data[0]), Shape(*data[1]), *data[2:])
        return fit if fit.optimised_at <= len(y) and fit.signed(X, y) == fit else None

    def signed(self, X: Floats, y: Floats) -> "Fit":
        """With the checksum of the first of these results."""
        rows = np.column_stack([X[: self.optimised_at], y[: self.optimised_at]])
        return self._replace(checksum=zlib.crc32(rows.tobytes()))


class OutputModel:
    """Kriging of one output. It predicts on the scale of its `warp`, where the output is normal.

    `count` is the number of results from which the samples were chosen. An earlier model's factor
    saves time, and changes nothing.
    """

    def __init__(
        self,
        samples: Samples,
        count: int,
        options: FitOptions,
        fit: Fit | None = None,
        earlier: Cholesky | None = None,
    ) -> None:
        self.points, self.values, errors = samples
        self.fit = _refitted(fit, count, samples, options)
        self.warp, theta = Warp(self.fit.shape, self.values), self.fit.theta
        if options.unvaried and theta.axes is None and options.length_scale is None:
            scales = np.array(theta.length_scale)
            scales[list(options.unvaried)] = _UNVARIED_SCALE
            theta = theta._replace(length_scale=scales.tolist())
        if errors is None:
            self.factor = Cholesky.reusing(earlier, self.points, theta)
        else:  # σ² stays what it was in the output's own units
            scale = centre_and_scale(self.values)[1]
            theta = theta._replace(variance=(theta.variance or 1) * (self.fit.spread / scale) ** 2)
            self.factor = Cholesky.of(self.points, theta, errors / scale)
        self._kriging = Posterior(self.factor, self.warp.forward(self.values))
        self._options = options._replace(noisy=options.noisy or errors is not None)
        self._validator: Predictor = self._kriging  # of its own samples; no regressor's refits
        self.binary: BinaryOutput | None = None  # the predictor, if the output is a pass or a fail

    @cached_property
    def predictor(self) -> Predictor:
        """Kriging with calibrated deviations, unless another has taken its place."""
        return calibrated(self._kriging, self.points, self.warp.forward(self.values), self._options)

    @property
    def calibrated(self) -> Calibrated | None:
        """The predictor, if it has a joint posterior."""
        return self.predictor if isinstance(self.predictor, Calibrated) else None

    @property
    def process(self) -> GaussianProcess | None:
        """That posterior before its calibration."""
        return None if self.calibrated is None else self.calibrated.process

    @property
    def noise(self) -> float:
        """The standard deviation of the noise."""
        return self._kriging.sigma * self.factor.nugget**0.5

    @property
    def log_likelihood(self) -> float:
        """Of the samples, in the output's own units."""
        return self._kriging.log_likelihood + float(np.log(self.warp.slope(self.values)).sum())

    def median(self, X: Floats) -> Floats:
        """In the output's own units."""
        return self.warp.backward(self.predictor.mean(X)) if len(X) else np.empty(0)

    def median_by_expansion(self, X: Floats) -> Floats:
        """The `median` with less rounding error, by the sums that an export holds."""
        if (process := self.process) is None:
            return self.median(X)
        return self.warp.backward(np.sum([term.value(X) for term in process.expansion()], axis=0))

    def unwarped(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        """A prediction in the output's own units: the median, and half the central 68%."""
        if not self.warp.shape.side:
            return mean, std
        low, middle, high = (self.warp.backward(mean + k * std) for k in (-1, 0, 1))
        return middle, (high - low) / 2

    def leave_one_out_z(self, threshold: float | Floats) -> Floats:
        """For each sample, by how many deviations the threshold exceeds its left-out prediction."""
        mean, std = self._validator.leave_one_out()
        return (self.warp.forward(threshold) - mean) / std

    def leave_one_out_residuals(self) -> Floats:
        """Each sample less its left-out prediction, in deviations of all samples."""
        warped = self.warp.forward(self.values)
        return (warped - self._validator.leave_one_out()[0]) / centre_and_scale(warped)[1]

    def believing(self, X: Floats) -> "OutputModel":
        """The model as if its own prediction at X had been observed."""
        return self.using(self.predictor.believing(X)) if len(X) else self

    def fantasize(self, normals: Floats) -> list["OutputModel"]:
        """For each row of normal numbers, the model as it might be if no sample held noise."""
        assert self.calibrated is not None
        return [self.using(model) for model in self.calibrated.fantasize(normals)]

    def classified(self, binary: BinaryOutput) -> "OutputModel":
        """The model of an output that is a pass or a fail."""
        model = self.using(binary)
        model.binary = binary
        return model

    def over(self, process: GaussianProcess, X: Floats, y: Floats) -> "OutputModel":
        """The model of a dearer level with these samples, which shares this one's warp."""
        warped = self.warp.forward(y)
        model = self.using(calibrated(process, X, warped, self._options, tuned=False))
        model.points, model.values, model._validator = X, y, process
        return model

    def tempered(self, share: float) -> "OutputModel":
        """With this share of its deviations, for a step that exploits."""
        if isinstance(local := self.predictor, Stretched):
            return self.using(local._replace(inner=local.inner.tempered(share)))
        return self if self.calibrated is None else self.using(self.calibrated.tempered(share))

    def stretched(self, low: Floats, span: Floats) -> "OutputModel":
        """For inputs x, of which it was fitted to (x − low) / span."""
        assert self.calibrated is not None
        model = self.using(Stretched(self.calibrated, low, span))
        model.points = low + span * self.points
        return model

    def using(self, predictor: Predictor) -> "OutputModel":
        """The model with its predictions from another predictor."""
        model = copy(self)
        model.predictor = predictor
        return model


def _refitted(fit: Fit | None, count: int, samples: Samples, options: FitOptions) -> Fit:
    """The fit as it is if it still serves `count` results, or else a new one."""
    X, y, errors = samples
    spread = centre_and_scale(y)[1]
    if fit is not None and not _same_kind(fit, spread, errors, "warps" in options.parts):
        fit = None
    if fit is not None and count < fit.optimised_at * _growth(count, options.refit):
        return fit
    rows = _estimation_rows(y, X.shape[1]) if errors is None else _evenly(np.arange(len(y)))
    selection = Selection(
        Samples(X[rows], y[rows], None if errors is None else errors[rows]), options
    )
    earlier = fit and Hypothesis(fit.theta, fit.shape)
    if fit and earlier and count < fit.selected_at * _growth(count, options.reselect):
        return Fit(*selection.improved(earlier)[:2], count, fit.selected_at, spread)
    return Fit(*selection.afresh(earlier)[:2], count, count, spread)


def _same_kind(fit: Fit, spread: float, errors: Floats | None, warps: bool) -> bool:
    """Whether the fit is any guide to the present samples."""
    return (
        spread / _UPHEAVAL < fit.spread
        and fit.spread / _UPHEAVAL < spread
        and (fit.theta.variance is None) == (errors is None)
        and ((warps and errors is None) or not fit.shape.side)
    )


def _estimation_rows(y: Floats, d: int) -> Ints:
    """The samples to estimate from: not too many, and few of a pile at the lowest or highest value.

    Where an output vanishes on a face of the cube, the search puts many samples. A model that
    ignores the other inputs predicts them exactly, which would outweigh all else.
    """
    tie, kept = TIE * np.ptp(y), np.ones(len(y), dtype=bool)
    for piled in (y <= y.min() + tie, y >= y.max() - tie):
        kept[np.flatnonzero(piled)[_MOST_PILED:]] = False
    return _evenly(np.flatnonzero(kept) if len(np.unique(y)) > d + 3 else np.arange(len(y)))


def _evenly(rows: Ints) -> Ints:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_SAMPLES)).round().astype(int)]


def _growth(count: int, ends: tuple[float, float]) -> float:
    return float(np.interp(count, (_FEW, _MANY), ends))
