"""Outlier removal: values so far from all others that one model cannot serve both.

A wide gap makes a value a suspect. It is kept all the same if the inputs explain it, as when one
material costs 200 times as much as the others.

Under noise a single run may also go wrong by far less. It is then found by the model itself: each
result is either the model's, or a bad result that might have given any value in the range.
"""

import numpy as np

from emo._types import Floats, Mask
from emo.surrogates._classifier import Classifier
from emo.surrogates._correlation import Cholesky, Hyperparameters
from emo.surrogates._kriging import Posterior, centre_and_scale
from emo.surrogates._output_model import Fit, OutputModel
from emo.surrogates._warp import Shape, Warp

_LEAST_COUNT = 6  # distinct values; fewer have no bulk to stand out from
# The gap that makes a suspect, in ranges of the remaining values. A smooth output seldom has the
# narrow one. An unusually good value may be the very thing sought, so it takes the wide one.
_NARROW_GAP, _WIDE_GAP = 50.0, 1000.0
_HOPELESS_GAP = 1e9  # beside such a value, double precision leaves a model little of the others
_HEAVY_TAIL = 30.0  # range over interquartile range; a normal sample has about 4
_EXCUSING_ERRORS = 4.0  # so many standard errors account for a gap
_MOST_JUDGED = 300  # samples in the model of where the suspects lie, which is fitted at every step

# Under noise.
_CHANCE_OF_OUTLIER = 0.03  # before the results are seen; it takes a miss of 3 to 4 deviations
_MOST_BAD, _LEAST_RUNS = 0.25, 10
_SURPRISE = 4.0  # calibrated deviations, with the noise


def extreme_outliers(
    X: Floats, y: Floats, errors: Floats | None, minimised: bool, one_hot: Mask
) -> Mask:
    """Which samples to leave out. `one_hot` marks the columns that stand for a choice's values."""
    if not (suspects := beyond_a_gap(y, minimised)).any():
        return suspects
    ordinary = y[~suspects] / 2  # halves, so that no difference overflows
    gap = np.abs(y / 2 - np.median(ordinary))
    # A choice is explanation enough, even of one value: nothing else is known of that choice.
    unique = (X[:, one_hot] == 1) & ~(X[~suspects][:, one_hot] == 1).any(axis=0)
    explained = unique.any(axis=1) | _in_a_region(X, y, suspects)
    explained &= gap / _HOPELESS_GAP < np.ptp(ordinary)
    if errors is not None:
        explained |= gap / _EXCUSING_ERRORS < errors / 2
    return suspects & ~explained


def noise_outliers(X: Floats, y: Floats, fit: Fit | None) -> Mask:
    """The samples without which the rest is likeliest, by these hyperparameters or by smooth ones.

    Several bad results hide each other by inflating σ². So the worst fitting sample is taken out
    again and again, and the best stage is chosen only at the end.
    """
    n, bad = len(y), np.zeros(len(y), dtype=bool)
    # An output that is mostly one value, as a violation is 0, has no noise to stand out from.
    if n < _LEAST_RUNS or np.unique(y, return_counts=True)[1].max() > n / 2:
        return bad
    d = X.shape[1]
    smooth = Hyperparameters("matern52", "constant", [0.5 * d**0.5] * d, nugget=0.1), Shape()
    theta, shape = fit[:2] if fit else smooth
    warp = Warp(shape, y)
    centre, scale = centre_and_scale(warped := warp.forward(y))
    w = (warped - centre) / scale
    precision = Posterior(Cholesky.of(X, theta), w).precision()
    prices = outlier_price(y) + np.log(warp.slope(y) / scale)
    scores, order, taken = [], [], 0.0
    for count in range(n, n - int(_MOST_BAD * n) - 1, -1):
        weights, own = precision @ w, np.where(bad, np.inf, precision.diagonal())
        variance = max(float(w @ weights) / count, 1e-300)
        scores.append(taken - 0.5 * count * np.log(2 * np.pi * np.e * variance))
        order.append(i := int((weights**2 / own).argmax()))
        taken -= prices[i] + 0.5 * np.log(own[i])  # with its share of log |Ψ|
        precision -= np.outer(precision[i], precision[i] / own[i])
        bad[i] = True
    bad = np.isin(np.arange(n), order[: int(np.argmax(scores))])
    # Chance does not strike twice at one point, on the same side.
    runs = np.column_stack([X, y > np.median(y)])[bad]
    _, kinds, counts = np.unique(runs, axis=0, return_inverse=True, return_counts=True)
    bad[bad] = counts[kinds.ravel()] == 1
    for side in (y > np.median(y), y < np.median(y)):
        bad &= ~_in_a_region(X, y, bad & side)
    return bad


def is_surprise(model: OutputModel, X: Floats, y: Floats) -> Mask:
    """Which values a model of the other samples cannot have missed for want of evidence."""
    mean, std = model.predictor.predict(X)
    return np.abs(model.warp.forward(y) - mean) > _SURPRISE * np.hypot(std, model.noise)


def outlier_price(y: Floats) -> float:
    """Minus the log density of a bad result."""
    return float(np.log(np.ptp(y) / _CHANCE_OF_OUTLIER))


def beyond_a_gap(values: Floats, minimised: bool) -> Mask:
    """Up to a third of the values at each end, when a wide gap sets them apart."""
    distinct = np.unique(values) / 2  # distinct, so that a repeated penalty counts once
    n = len(distinct)
    if n < _LEAST_COUNT or (distinct[-1] - distinct[0]) / _NARROW_GAP <= np.ptp(
        distinct[n // 3 : -(n // 3)]
    ):
        return np.zeros(len(values), dtype=bool)  # the usual case, quickly: no gap is wide enough
    for _ in range(2):  # an outlier at one end hides one at the other
        distinct = _cut_top(distinct, _NARROW_GAP if minimised else _WIDE_GAP)
        distinct = -_cut_top(-distinct[::-1], _WIDE_GAP)[::-1]
    return (values / 2 < distinct[0]) | (values / 2 > distinct[-1])


def _in_a_region(X: Floats, y: Floats, suspects: Mask) -> Mask:
    """All the suspects whose values vary, if most can be told from where the others lie.

    One value, met again and again, is a solver's own penalty and says nothing of the output.
    """
    values, counts = np.unique(y, return_counts=True)
    varying = suspects & np.isin(y, values[counts == 1])
    if varying.sum() < 2:
        return np.zeros(len(y), dtype=bool)
    rows = np.concatenate([np.flatnonzero(g)[-_MOST_JUDGED // 2 :] for g in (varying, ~suspects)])
    leave_one_out = Classifier(X[rows], varying[rows]).leave_one_out
    return varying & (np.mean(leave_one_out[varying[rows]] > 0) >= 0.5)


def _cut_top(distinct: Floats, gap: float) -> Floats:
    """The sorted values below the lowest gap that is wide against the range beneath it."""
    n = len(distinct)
    if n < _LEAST_COUNT:
        return distinct
    last = np.arange(n - n // 3 - 1, n - 1)
    bulk = distinct[last] - distinct[(n - 1) // 8]
    spread = distinct[3 * last // 4] - distinct[last // 4]
    # Values that grow by orders of magnitude throughout are a steep function, not outliers.
    wide = ((distinct[last + 1] - distinct[last]) / gap > bulk) & (bulk / _HEAVY_TAIL < spread)
    return distinct[: last[wide.argmax()] + 1] if wide.any() else distinct
