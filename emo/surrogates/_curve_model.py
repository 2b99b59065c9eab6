"""The model of a curve: a reduced basis, and Kriging of its coefficients (Higdon et al. 2008).

A run's curve, or its logarithm, is first written as a row of features:

    [ landmark | the registered curve | the rest ]      or, without registration,      [ the curve ]

The rest is what the first two do not give back, so that the model still interpolates. The basis is
the leading singular vectors of these rows. The form with the least leave-one-out error is taken.

The errors are drawn from the leave-one-out errors, which keeps their shape along the curve:

    error(x) = scale(x) · (a normal mix of the standardised errors) + (one of the truncation's)
"""

from copy import copy
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from emo._types import Floats, Ints
from emo.formulas import interpolate
from emo.surrogates._priors import Prior
from emo.surrogates._registration import Registration, landmarks_of
from emo.surrogates._shared import SharedCorrelation, SharedKriging

MOST_DRAWS = 64
_MOST_MODES, _LEAST_MODE = 64, 1e-9  # the latter of the first singular value
_CHOOSING = 60, 256, 40  # runs, positions and columns, which are enough to choose a form
_FINALISTS, _KERNELS = 2, ("matern52", "gaussian")
_LEAST_TO_CHECK, _LEAST_TO_CHOOSE = 3, 4  # runs: against each other, and among the forms
_REGISTRATION_PRICE = 0.2  # in the log of the error
_ROUNDING = 1e-15  # of the largest value
_NEIGHBOURS = 5  # runs, whose errors together say how wrong the model is near one of them
_OPTIMISM = 1.3  # of leave-one-out errors, however many runs there are


class CurveOptions(NamedTuple):
    """What a curve's model may try."""

    noisy: bool = False
    warps: bool = True  # logarithms and registration
    ratios: Floats | None = None  # of the inputs, if their logarithms are worth a try
    prior: Prior = Prior()


class Form(NamedTuple):
    """How curves become features. `sign` is that of all values if their logarithm is taken."""

    sign: int = 0
    registration: Registration | None = None
    landmarks: Floats | None = None

    def forward(self, Y: Floats) -> Floats:
        return np.log(self.sign * Y) if self.sign else Y

    def backward(self, Z: Floats) -> Floats:
        return self.sign * np.exp(np.minimum(Z, 300)) if self.sign else Z

    def of_runs(self, rows: Ints) -> "Form":
        return self if self.landmarks is None else self._replace(landmarks=self.landmarks[rows])

    def features(self, u: Floats, Y: Floats) -> Floats:
        """Without the rest."""
        if self.registration is None or self.landmarks is None:
            return self.forward(Y)
        moved = self.registration.registered(u, self.forward(Y), self.landmarks)
        return np.column_stack([self.landmarks, moved])

    def restored(self, u: Floats, features: Floats) -> Floats:
        """Their inverse, before `backward`."""
        if self.registration is None:
            return features
        return self.registration.restored(features[:, 1:], u, features[:, 0])


class CurveModel:
    """From the curves Y, (n, m), at the positions x. NaN is a part that a run did not reach.

    With too many runs, the first rows choose the form.
    """

    def __init__(self, X: Floats, x: Floats, log_x: bool, Y: Floats, options: CurveOptions) -> None:
        self.x, self.log_x, self.points, self.values = x, log_x, X, Y
        self.size = (
            float(np.nanmax(np.abs(Y))) or 1.0
        )  # the unit inside, so that no square overflows
        self.u, Y = self.scaled(x), Y / self.size
        self.form, correlation = _chosen(X, self.u, Y, options)
        self.kriging = self._uncertain = SharedKriging(correlation, X)
        features = self.form.features(self.u, Y)
        self.centre = _centre(features)
        centred, errors = self.kriging.completed(features - self.centre)
        left_out = self.form.restored(self.u, self.centre + centred - errors)
        if self.form.registration is not None:
            rest = self.form.forward(Y) - self.form.restored(self.u, self.centre + centred)
            rest_errors = self.kriging.completed(rest)[1]
            left_out = self.form.restored(self.u, self.centre + centred - np.nan_to_num(errors))
            left_out += rest - rest_errors
            centred, errors = np.hstack([centred, rest]), np.hstack([errors, rest_errors])
            self.centre = np.append(self.centre, np.zeros(len(x)))
        self.centre[-len(x) :][np.isnan(Y).all(axis=0)] = np.nan
        self.left_out = self.size * self.form.backward(left_out)  # each run by the others
        self.basis = _basis(centred)
        self.is_truncated = len(self.basis) == _MOST_MODES
        coefficients = centred @ self.basis.T
        self.weights = self.kriging.whiten @ coefficients
        self._lost = (centred - coefficients @ self.basis)[:, -len(x) :]
        self._standardised = errors / self.kriging.leave_one_out_share()[:, np.newaxis]
        self.gaps = np.isnan(Y)
        self.caution = _optimism(*X.shape)

    def scaled(self, positions: Floats) -> Floats:
        """u, which runs from 0 to 1."""
        at, ends = (np.log(each) if self.log_x else each for each in (positions, self.x[[0, -1]]))
        return (at - ends[0]) / (ends[1] - ends[0])

    def mean(self, X: Floats, positions: Floats) -> Floats:
        """(c, p). It is NaN at a position that no run has reached."""
        columns = self._around(positions)
        coefficients, m = self.kriging.whitened(X) @ self.weights, len(self.x)
        own = slice(-m, None) if len(columns) == m else columns - m
        Z = self.centre[own] + coefficients @ self.basis[:, own]
        if self.form.registration is not None:
            Z += self.form.restored(self.u[columns], self._moved(coefficients))
        return interpolate(
            self.size * self.form.backward(Z), self.x[columns], positions, self.log_x
        )

    def errors(self, X: Floats, positions: Floats, count: int = MOST_DRAWS) -> Floats:
        """(c, count, p): what may have to be added to the `mean`. All points share their draws."""
        scale, m = self.scale(X), len(self.x)
        draws, lost = (each[:count] for each in self.draws)
        rest, lost = (interpolate(e[:, -m:], self.x, positions, self.log_x) for e in (draws, lost))
        found = self._with_gaps(X, positions, scale)[:, np.newaxis] * rest
        if self.is_truncated:
            found += lost
        if (registration := self.form.registration) is not None:
            mean, u = self._moved(self.kriging.whitened(X) @ self.weights), self.scaled(positions)
            landmarks = mean[:, :1] + np.outer(scale, draws[:, 0])
            moves = draws[:, 1:-m]
            found += registration.restored_draws(mean[:, 1:], scale, moves, u, landmarks)
            found -= registration.restored_draws(mean[:, 1:], 0 * scale, moves[:1], u, mean[:, :1])
        if self.form.sign:
            return self.mean(X, positions)[:, np.newaxis] * np.expm1(np.minimum(found, 50))
        found *= self.size
        return found

    def std(self, X: Floats) -> Floats:
        """(c, m): the root mean square of the `errors`."""
        errors = (self.errors(x[np.newaxis], self.x)[0] / self.size for x in X)
        found = [self.size * np.sqrt(np.mean(each**2, axis=0) + _ROUNDING**2) for each in errors]
        return np.reshape(found, (len(X), len(self.x))) + 0 * self.centre[-len(self.x) :]

    def scale(self, X: Floats) -> Floats:
        """(c,): Kriging's share of the deviation, times how wrong the model has been nearby."""
        distances = cdist(*map(self.along, (X, self.points)), "sqeuclidean") + 1e-24
        weights = (distances.min(axis=1, keepdims=True) / distances) ** 2
        local = np.exp(weights @ self.log_sizes / weights.sum(axis=1))
        return self.caution * local * self._uncertain.share(X)

    def along(self, X: Floats) -> Floats:
        """The inputs in units of the length scales."""
        return self.kriging.correlation.inputs(X) / self.kriging.correlation.length_scale

    def believing(self, X: Floats) -> "CurveModel":
        """The mean stays as it is, and the deviation falls around X."""
        model, points = self._copy(), np.vstack([self._uncertain.points, X])
        model._uncertain = SharedKriging(self.kriging.correlation, points)
        return model

    def without(self, x: Floats) -> "CurveModel":
        """The mean stays as it is, and the deviation is as if there were no run at x."""
        model, nearest = self._copy(), np.abs(self.points - x).sum(axis=1).argmin()
        model._uncertain = SharedKriging(
            self.kriging.correlation, np.delete(self.points, nearest, 0)
        )
        return model

    def tempered(self, share: float) -> "CurveModel":
        """With this share of its deviations."""
        model = self._copy()
        model.caution *= share
        return model

    @cached_property
    def draws(self) -> tuple[Floats, Floats]:
        """Of the features' standardised errors, and of what the truncation loses."""
        errors = self._standardised / self._sizes[:, np.newaxis]
        if len(errors) < _LEAST_TO_CHECK:  # so the values' own size stands in
            errors = np.vstack([errors, np.ones(errors.shape[1])])
        return _mixed(errors), _mixed(self._lost)

    @cached_property
    def log_sizes(self) -> Floats:
        """(n,): of each run's standardised error, as the mean of its own and its neighbours'."""
        distances = cdist(along := self.along(self.points), along)
        nearest = np.argsort(distances, axis=1, kind="stable")[:, :_NEIGHBOURS]
        return np.log(np.mean(self._sizes[nearest] ** 2, axis=1)) / 2

    @cached_property
    def _sizes(self) -> Floats:
        if len(self.points) < _LEAST_TO_CHECK:
            return np.ones(len(self.points))
        with np.errstate(all="ignore"):
            missed = self.form.forward(self.values / self.size) - self.form.forward(
                self.left_out / self.size
            )
        sizes = np.sqrt(_centre(missed.T**2)) / self.kriging.leave_one_out_share()
        return np.maximum(sizes, 1e-6 * sizes.max() + 1e-150)

    def _copy(self) -> "CurveModel":
        _ = self.draws, self.log_sizes  # so that the copies share them
        return copy(self)

    def _moved(self, coefficients: Floats) -> Floats:
        """The landmark and the registered curve."""
        m = len(self.x)
        return self.centre[:-m] + coefficients @ self.basis[:, :-m]

    def _around(self, positions: Floats) -> Ints:
        """The points of x that these positions lie between."""
        left = (self.x.searchsorted(positions, "right") - 1).clip(0, len(self.x) - 2)
        return np.union1d(left, left + 1)

    def _with_gaps(self, X: Floats, positions: Floats, scale: Floats) -> Floats:
        """(c, p) or (c, 1): the scale, with the error of the values that were filled in."""
        if not self.gaps.any():
            return scale[:, np.newaxis]
        weights = self.kriging.whitened(X) @ self.kriging.whiten
        filled = interpolate(self.gap_scales, self.x, positions, self.log_x)
        return np.sqrt(scale[:, np.newaxis] ** 2 + weights**2 @ filled**2)

    @cached_property
    def gap_scales(self) -> Floats:
        """(n, m): the `scale` of each value that was filled in, by the runs that had it."""
        found = np.zeros(self.gaps.shape)
        patterns, groups = np.unique(self.gaps, axis=1, return_inverse=True)
        for j, lacking in enumerate(patterns.T):
            if lacking.any() and not lacking.all():
                others = SharedKriging(self.kriging.correlation, self.points[~lacking])
                share = others.share(self.points[lacking])[:, np.newaxis]
                found[np.ix_(lacking, groups == j)] = share
        return found * _optimism(*self.points.shape) * np.exp(self.log_sizes.max())


def _chosen(
    X: Floats, u: Floats, Y: Floats, options: CurveOptions
) -> tuple[Form, SharedCorrelation]:
    """Every form is tried with the usual correlation, and the best few with fitted ones."""
    (n, d), (runs, positions, columns) = X.shape, _CHOOSING
    usual = [SharedCorrelation.usual(d, options.noisy, None)]
    if n < _LEAST_TO_CHOOSE:
        return Form(), usual[0]
    usual += [usual[0]._replace(ratios=options.ratios)] * (options.ratios is not None)
    rows, places = np.arange(min(n, runs)), _evenly(len(u), positions)
    every = _forms(u[places], Y[:, places], options)
    forms = [form.of_runs(rows) for form in every]
    X, thin, Y_thin = X[rows], u[places], Y[np.ix_(rows, places)]
    features = [form.features(thin, Y_thin) for form in forms]

    def score(trial: tuple[int, SharedCorrelation]) -> float:
        """The mean logarithm of the runs' errors, so that those near an optimum count too."""
        form, centre = forms[trial[0]], _centre(features[trial[0]])
        filled, errors = SharedKriging(trial[1], X).completed(features[trial[0]] - centre)
        left_out = form.backward(form.restored(thin, centre + filled - np.nan_to_num(errors)))
        squares = _centre(np.minimum(np.abs(left_out - Y_thin), 1e100).T ** 2)
        price = _REGISTRATION_PRICE * (form.registration is not None)
        return float(np.log(squares + 1e-28).mean()) / 2 + price

    finalists = []
    for j, start in sorted(product(range(len(forms)), usual), key=score)[
        : _FINALISTS + len(usual) - 1
    ]:
        whole = features[j][:, (np.ptp(features[j], axis=0) > 0)]
        if whole.shape[1] == 0:
            finalists.append((j, start))
            continue
        whole = whole[:, _evenly(whole.shape[1], columns)]
        whole = whole - whole.mean(axis=0)
        for kernel in _KERNELS:
            fitted = start._replace(kernel=kernel).fitted(X, whole, options.noisy, options.prior)
            finalists.append((j, fitted))
    j, correlation = min(finalists, key=score)
    sign, registration, landmarks = every[j]
    if registration is not None and landmarks is not None:  # with a grid for all positions
        registration = Registration.covering(u, landmarks, registration.stretches)
    return Form(sign, registration, landmarks), correlation


def _forms(u: Floats, Y: Floats, options: CurveOptions) -> list[Form]:
    if not options.warps:
        return [Form()]
    signs = [0, *(sign for sign in (1, -1) if not (sign * Y <= 0).any())]
    moves = [] if np.isnan(Y).any() else list(landmarks_of(u, Y))
    registered = [(Registration.covering(u, at, stretches), at) for at, stretches in moves]
    return [Form(sign, *move) for sign in signs for move in [(None, None), *registered]]


def _basis(centred: Floats) -> Floats:
    """Orthonormal rows."""
    _, singular, modes = np.linalg.svd(centred, full_matrices=False)
    return modes[: np.clip(np.sum(singular > _LEAST_MODE * singular[0]), 1, _MOST_MODES)]


def _mixed(errors: Floats) -> Floats:
    """Normal mixes of the rows in antithetic pairs, with each column's own mean square."""
    known = np.nan_to_num(errors)
    normals = np.random.default_rng(0).standard_normal((max(len(known), MOST_DRAWS // 2),) * 2)
    half = np.linalg.qr(normals)[0][: MOST_DRAWS // 2, : len(known)] @ known
    half *= np.sqrt(_centre(errors**2) / (np.mean(half**2, axis=0) + 1e-300))
    return np.stack([half, -half], axis=1).reshape(MOST_DRAWS, -1)


def _optimism(n: int, d: int) -> float:
    """By how much leave-one-out errors flatter a model that was chosen by them."""
    return _OPTIMISM + (d + 2) / n


def _centre(Y: Floats) -> Floats:
    """Each column's mean without its NaN, or 0."""
    return np.nansum(Y, axis=0) / np.maximum(np.sum(~np.isnan(Y), axis=0), 1)


def _evenly(count: int, most: int) -> Ints:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
