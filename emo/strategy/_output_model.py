"""The model of one output."""

from copy import copy
from typing import NamedTuple

import numpy as np

from emo._types import Floats, Mask
from emo.strategy._outliers import ordinary
from emo.strategy._refit import Fit, refitted
from emo.surrogates._likelihood import Recipe
from emo.surrogates._posterior import Posterior
from emo.surrogates._scaling import centre_and_scale
from emo.surrogates._warp import Warp


class Normal(NamedTuple):
    """A prediction, (c,), and its gradients, (c, d)."""

    mean: Floats
    std: Floats
    mean_gradient: Floats
    std_gradient: Floats


class OutputModel:
    """Kriging of one output without its wild outliers. It predicts on the scale of its `warp`.

    It looks at the given columns of a point only, by default at all.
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
    ) -> None:
        self.kept = ordinary(y)
        self.points, self.values = X[self.kept], y[self.kept]
        self._columns = slice(None) if columns is None or columns.all() else columns
        inputs = self.points[:, self._columns]
        self.fit = refitted(fit, count, inputs, self.values, recipe, warps)
        self.warp = Warp(self.fit.shape, self.values)
        self._centre, self._scale = centre_and_scale(w := self.warp.forward(self.values))
        self._posterior = Posterior(inputs, (w - self._centre) / self._scale, self.fit.theta)

    @property
    def noise(self) -> float:
        """The standard deviation of the noise."""
        return self._scale * (self._posterior.variance * self._posterior.theta.nugget) ** 0.5

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation at each row."""
        mean, variance = self._posterior.predict(X[:, self._columns])
        return self._centre + self._scale * mean, self._scale * np.sqrt(variance)

    def gradients(self, X: Floats) -> Normal:
        """The prediction at each row, with its gradients."""
        found = self._posterior.gradients(X[:, self._columns])
        std, gradients = np.sqrt(found.variance), np.zeros((2, *X.shape))
        gradients[0][:, self._columns] = found.mean_gradient
        gradients[1][:, self._columns] = found.variance_gradient / (2 * std[:, np.newaxis])
        mean = self._centre + self._scale * found.mean
        return Normal(
            mean, self._scale * std, self._scale * gradients[0], self._scale * gradients[1]
        )

    def in_own_units(self, X: Floats) -> tuple[Floats, Floats]:
        """`predict` unwarped: the median, and half the width of the central 68%."""
        mean, std = self.predict(X)
        if not self.warp.shape.side:
            return mean, std
        low, middle, high = (self.warp.backward(mean + k * std) for k in (-1, 0, 1))
        return middle, (high - low) / 2

    def left_out_z(self, threshold: float) -> Floats:
        """For each sample, by how many deviations the threshold exceeds its left-out prediction."""
        residual, variance = self._posterior.leave_one_out()
        level = (self.warp.forward(threshold) - self._centre) / self._scale
        return (level - (self._posterior.y - residual)) / np.sqrt(variance)

    def believing(self, X: Floats) -> "OutputModel":
        """The model as if its own prediction at X had been observed."""
        if len(X) == 0:
            return self
        model = copy(self)
        model._posterior = self._posterior.believing(X[:, self._columns])
        return model
