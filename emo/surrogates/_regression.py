"""Any regressor with ``predict(X, return_std=True)``, as the search needs it."""

import warnings
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emo._types import Floats
from emo.errors import EmoError, InputError
from emo.surrogates._kriging import centre_and_scale

_DIFFERENCE = 1e-4  # wide, since a regressor may work in single precision
_LEAST_STD = 1e-9  # of the values' own
_FOLDS = 5


class Regression:
    """A copy of the regressor, fitted to the standardised values.

    `state` is what a `GPyTorch` learnt, from which its next fit starts; None for others.
    """

    def __init__(self, regressor: Any, X: Floats, y: Floats, state: Any = None) -> None:
        self._regressor, self._X, self._y = regressor, X, y
        self._centre, self._scale = centre_and_scale(y)
        self._fitted = _seeded_copy(regressor)
        resumes = hasattr(regressor, "_resume")
        z = (y - self._centre) / self._scale
        self._call("_resume" if resumes else "fit", X, z, *([state] if resumes else []))
        self.state = self._fitted._state if resumes else None
        self._believed, self._reach = X[:0], np.empty(0)

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        answer = self._call("predict", X, return_std=True)
        try:
            mean, std = np.array(answer, dtype=float).reshape(2, len(X))
        except (TypeError, ValueError):
            mean = std = np.array(np.nan)
        if not np.isfinite([mean, std]).all():
            raise InputError(
                f"The surrogate {type(self._regressor).__name__} must answer predict(X, "
                "return_std=True) with a finite mean and deviation for each row. Use another."
            )
        if len(self._believed):
            nearest = (cdist(X, self._believed) / self._reach).min(axis=1)
            std = std * np.minimum(nearest, 1.0)
        return self._centre + self._scale * mean, self._scale * np.maximum(std, _LEAST_STD)

    def mean(self, X: Floats) -> Floats:
        return self.predict(X)[0]

    def predict_with_gradients(self, X: Floats) -> Floats:
        """By differences, in one call of the regressor."""
        return by_differences(self.predict, X, _DIFFERENCE)

    def believing(self, X: Floats) -> "Regression":
        """Without a fit: the deviation rises from 0 at X, over the distance to a sample."""
        model = copy(self)
        model._believed = np.vstack([self._believed, X])
        model._reach = np.maximum(cdist(model._believed, self._X).min(axis=1), _DIFFERENCE)
        return model

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """By five-fold cross-validation."""
        folds = np.arange(len(self._y)) % _FOLDS
        mean, std = np.empty((2, len(folds)))
        for held in (folds == fold for fold in np.unique(folds)):
            model = Regression(self._regressor, self._X[~held], self._y[~held], self.state)
            mean[held], std[held] = model.predict(self._X[held])
        return mean, std

    def _call(self, method: str, *arguments: Any, **options: Any) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # a fit that did not converge, at every step
                return getattr(self._fitted, method)(*arguments, **options)
        except EmoError:
            raise
        except Exception as error:
            raise InputError(
                f"The surrogate {type(self._regressor).__name__} failed on {len(self._y)} results "
                f"({type(error).__name__}: {error}). Change its options, or start from more points."
            ) from error


def by_differences(f: Callable[[Floats], Any], X: Floats, step: float) -> Floats:
    """(..., c, 1 + d): the values of a function of rows and their gradients, from one call."""
    c, d = X.shape
    steps = np.where(X > 0.5, -step, step)
    shifted = X[:, np.newaxis] + np.eye(1 + d, d, -1) * steps[:, np.newaxis]
    values = np.array(f(shifted.reshape(-1, d)))
    found = values.reshape(*values.shape[:-1], c, 1 + d)
    found[..., 1:] = (found[..., 1:] - found[..., :1]) / steps
    return found


def _seeded_copy(regressor: Any) -> Any:
    """An unseeded regressor would draw from NumPy's global state, and differ between runs."""
    from sklearn.base import clone

    fresh = clone(regressor, safe=False)
    options = fresh.get_params() if hasattr(fresh, "get_params") else {}
    unseeded = [n for n, v in options.items() if n.endswith("random_state") and v is None]
    return fresh.set_params(**dict.fromkeys(unseeded, 0)) if unseeded else fresh
