"""Kriging as a scikit-learn estimator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from emo._checks import as_flag, as_floats, as_input_error, as_number, check_option, shown
from emo._types import Floats
from emo.errors import InputError
from emo.surrogates._correlation import LEAST_NUGGET, Cholesky
from emo.surrogates._kernels import KERNELS, TRENDS
from emo.surrogates._kriging import Posterior, standardised
from emo.surrogates._likelihood import FitOptions, Samples
from emo.surrogates._selection import fit_afresh


class Kriging(MultiOutputMixin, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A polynomial trend plus a Gaussian process, fitted by maximum likelihood.

    Each column of a two-dimensional ``y`` gets a model of its own, and the fitted attributes then
    have one entry for each. Units do not matter: inputs and outputs are scaled inside.

    Parameters
    ----------
    kernel : one of "auto", "matern32", "matern52" or "gaussian"
        The correlation function. "auto" takes the likeliest for each output.
    trend : one of "constant", "linear" or "quadratic"
        Fitted by generalised least squares. With too few samples for it, a simpler one is used.
    length_scale : float or array of shape (d,), optional
        Fixed length scales, in the inputs' units. By default they are estimated.
    nugget : float
        Added to the diagonal of the correlation matrix. It grows, tenfold at a time, only if that
        matrix cannot be factorised.
    noisy : bool
        Estimate the nugget too. Predictions are then of the function without its noise.

    Attributes
    ----------
    kernel_ : str
        The correlation function in use.
    trend_ : str
        The trend in use.
    length_scale_ : array
        The length scales, in the inputs' units.
    nugget_ : float
        The nugget in use.
    variance_ : float
        The process variance σ². The noise has variance ``nugget_ * variance_``.
    log_likelihood_ : float
        The log-likelihood of the samples at these values.

    Examples
    --------
    >>> X = np.linspace(0, 3, 10)[:, None]
    >>> Kriging().fit(X, np.sin(X[:, 0])).predict([[np.pi / 2]]).round(3)
    array([1.])
    """

    def __init__(
        self,
        kernel: str = "auto",
        trend: str = "constant",
        *,
        length_scale: ArrayLike | None = None,
        nugget: float = LEAST_NUGGET,
        noisy: bool = False,
    ) -> None:
        self.kernel = kernel
        self.trend = trend
        self.length_scale = length_scale
        self.nugget = nugget
        self.noisy = noisy

    def fit(self, X: ArrayLike, y: ArrayLike) -> "Kriging":
        """Fit to samples ``X`` of shape (n, d) and values ``y`` of shape (n,) or (n, outputs)."""
        self._check_options()
        with as_input_error():
            samples, values = validate_data(
                self, X, y, dtype=np.float64, multi_output=True, y_numeric=True
            )
        self._one_output = values.ndim == 1
        self._origin, span = samples.min(axis=0), np.ptp(samples, axis=0)
        self._span = np.where(span > 0, span, 1.0)
        unit = (samples - self._origin) / self._span
        options = self._fit_options(self._span)
        self._outputs = np.array(values, dtype=float).reshape(len(unit), -1).T
        self._models = [
            Posterior(Cholesky.of(unit, fit_afresh(Samples(unit, standardised(y)), options)), y)
            for y in self._outputs
        ]
        self._publish()
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The mean at each row of ``X``, and with `return_std` its standard deviation."""
        unit = self._unit(X)
        mean, std = self._stacked([model.predict(unit) for model in self._models])
        return (mean, std) if return_std else mean

    def predict_gradient(self, X: ArrayLike) -> tuple[Floats, Floats]:
        """The gradients of the mean and of the variance, each (c, d) or (c, d, outputs)."""
        unit = self._unit(X)
        mean, std = np.stack(
            [model.predict_with_gradients(unit) for model in self._models], axis=-1
        )
        gradients = np.array([mean[:, 1:], 2 * std[:, :1] * std[:, 1:]]) / self._span[:, np.newaxis]
        return self._stacked(np.moveaxis(gradients, -1, 0))

    def leave_one_out(self) -> tuple[Floats, Floats]:
        """Each sample's value minus its prediction from the others, and that error's deviation.

        The trend is fitted again without each sample, and the hyperparameters are not.
        """
        check_is_fitted(self)
        found = zip(self._outputs, (model.leave_one_out() for model in self._models), strict=True)
        return self._stacked([(y - mean, std) for y, (mean, std) in found])

    def _check_options(self) -> None:
        check_option("kernel", self.kernel, ("auto", *KERNELS))
        check_option("trend", self.trend, TRENDS)
        as_flag("noisy", self.noisy)
        if not 0 <= as_number("nugget", self.nugget) <= 1e6:
            raise InputError(f"nugget must lie from 0 to 1e6; got {shown(self.nugget)}.")
        if (
            self.length_scale is not None
            and (as_floats("length_scale", self.length_scale) <= 0).any()
        ):
            raise InputError(f"length_scale must be positive; got {shown(self.length_scale)}.")

    def _fit_options(self, span: Floats) -> FitOptions:
        """The options, for inputs that are divided by `span`."""
        fixed = None if self.length_scale is None else as_floats("length_scale", self.length_scale)
        if fixed is not None and fixed.shape not in ((), (1,), span.shape):
            raise InputError(f"length_scale needs 1 or {len(span)} values; got {fixed.size}.")
        return FitOptions(
            kernels=tuple(KERNELS) if self.kernel == "auto" else (self.kernel,),
            trend=self.trend,
            length_scale=None if fixed is None else (fixed / span).tolist(),
            nugget=float(self.nugget),
            noisy=bool(self.noisy),
        )

    def _publish(self) -> None:
        def each(values: list[Any]) -> Any:
            return values[0] if self._one_output else np.array(values)

        thetas = [model.factor.correlation.theta for model in self._models]
        self.kernel_ = each([theta.kernel for theta in thetas])
        self.trend_ = each([theta.trend for theta in thetas])
        self.length_scale_ = each([theta.length_scale * self._span for theta in thetas])
        self.nugget_ = each([model.factor.nugget for model in self._models])
        self.variance_ = each([model.sigma * model.sigma for model in self._models])
        self.log_likelihood_ = each([model.log_likelihood for model in self._models])

    def _unit(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        with as_input_error():
            points = validate_data(self, X, dtype=np.float64, reset=False)
        return (points - self._origin) / self._span

    def _stacked(self, pairs: Any) -> tuple[Floats, Floats]:
        """Each output's pair of arrays as one pair, with the outputs last if there are several."""
        first, second = np.array(pairs[0]) if self._one_output else np.stack(pairs, axis=-1)
        return first, second
