"""A model of the results in a small box, which it sees stretched to the unit cube."""

from typing import NamedTuple

import numpy as np

from emo._types import Floats
from emo.surrogates._calibration import Calibrated

_MARGIN = 0.25  # of the box; far beyond it a polynomial would say anything


class Stretched(NamedTuple):
    """The `Predictor` x ↦ inner((x − low) / span)."""

    inner: Calibrated
    low: Floats
    span: Floats

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        return self.inner.predict(self._inside(X))

    def mean(self, X: Floats) -> Floats:
        return self.inner.mean(self._inside(X))

    def predict_with_gradients(self, X: Floats) -> Floats:
        return self.inner.predict_with_gradients(self._inside(X)) / np.append(1.0, self.span)

    def believing(self, X: Floats) -> "Stretched":
        near = (U := (X - self.low) / self.span)[(np.abs(U - 0.5) <= 0.5 + 1e-9).all(axis=1)]
        return self._replace(inner=self.inner.believing(near)) if len(near) else self

    def leave_one_out(self) -> tuple[Floats, Floats]:
        return self.inner.leave_one_out()

    def _inside(self, X: Floats) -> Floats:
        return ((X - self.low) / self.span).clip(-_MARGIN, 1 + _MARGIN)
