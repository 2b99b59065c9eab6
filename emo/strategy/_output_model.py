"""The model of one output."""

from copy import copy

import numpy as np

from emo._types import Floats, Mask
from emo.strategy._outliers import ordinary
from emo.strategy._refit import Fit, refitted
from emo.surrogates._factor import Factor
from emo.surrogates._likelihood import Recipe
from emo.surrogates._posterior import Posterior, Predictor
from emo.surrogates._warp import Warp


class OutputModel:
    """Kriging of one output without its wild outliers. It predicts on the scale of its `warp`.

    It looks at the given columns of a point only, by default at all. An earlier model's factor
    saves time, and changes nothing.
    """

    def __init__(
        self,
        X: Floats,
        y: Floats,
        count: int,
        fit: Fit | None,
        recipe: Recipe,
        warps: bool,
        columns: Mask | None = None,
        earlier: Factor | None = None,
    ) -> None:
        self.kept = ordinary(y)
        self.points, self.values = X[self.kept], y[self.kept]
        self._columns = None if columns is None or columns.all() else columns
        inputs = self.seen(self.points)
        self.fit = refitted(fit, count, inputs, self.values, recipe, warps)
        self.warp = Warp(self.fit.shape, self.values)
        self.factor = Factor.reusing(earlier, inputs, self.fit.theta)
        self._kriging = Posterior(self.factor, self.warp.forward(self.values))
        self._predictor: Predictor = self._kriging
        self._predicted = self.values  # the samples of the predictor

    @property
    def noise(self) -> float:
        """The standard deviation of the noise."""
        return self._kriging.sigma * self.factor.nugget**0.5

    def seen(self, X: Floats) -> Floats:
        """The columns that the model looks at."""
        return X if self._columns is None else X[:, self._columns]

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation at each row."""
        return self._predictor.predict(self.seen(X))

    def jets(self, X: Floats) -> Floats:
        """The same with their gradients, (2, c, 1 + d): each value, and then its gradient."""
        found = self._predictor.jets(self.seen(X))
        if self._columns is None:
            return found
        jets = np.zeros((2, len(X), 1 + X.shape[1]))
        jets[:, :, np.append(True, self._columns)] = found
        return jets

    def in_own_units(self, X: Floats) -> tuple[Floats, Floats]:
        """`predict` unwarped: the median, and half the width of the central 68%."""
        return self._unwarped(*self.predict(X))

    def median(self, X: Floats) -> Floats:
        """The first half of `in_own_units`."""
        return self.warp.backward(self._predictor.mean(self.seen(X)))

    def left_out(self) -> tuple[Floats, Floats, Floats]:
        """The samples' values, and `in_own_units` for each by a model that has not seen it."""
        return self._predicted, *self._unwarped(*self._predictor.left_out())

    def left_out_z(self, threshold: float) -> Floats:
        """For each sample, by how many deviations the threshold exceeds its left-out prediction."""
        mean, std = self._kriging.left_out()
        return (self.warp.forward(threshold) - mean) / std

    def believing(self, X: Floats) -> "OutputModel":
        """The model as if its own prediction at X had been observed."""
        if len(X) == 0:
            return self
        return self.using(self._predictor.believing(self.seen(X)), self._predicted)

    def using(self, predictor: Predictor, values: Floats) -> "OutputModel":
        """The model with its predictions from another predictor, which was fitted to `values`."""
        model = copy(self)
        model._predictor, model._predicted = predictor, values
        return model

    def _unwarped(self, mean: Floats, std: Floats) -> tuple[Floats, Floats]:
        if not self.warp.shape.side:
            return mean, std
        low, middle, high = (self.warp.backward(mean + k * std) for k in (-1, 0, 1))
        return middle, (high - low) / 2
