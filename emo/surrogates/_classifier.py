"""A yes or a no, such as whether a run succeeds: Gaussian-process classification.

The answer is yes where f(x) + ε > 0, for a Kriging model f and a standard normal ε. A large process
variance σ² makes a sharp edge, and a small one makes the answer a matter of chance.

Expectation propagation (Rasmussen and Williams 2006, section 3.6) replaces each answer by a "site":
a value of f with a standard error. So the result is ordinary Kriging with known errors.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, ndtr

from emo._types import Floats, Mask
from emo.surrogates._correlation import Cholesky, Correlation, Hyperparameters
from emo.surrogates._kriging import Posterior, centre_and_scale
from emo.surrogates._likelihood import FitOptions, Samples, maximise_likelihood
from emo.surrogates._priors import Prior

# A close pair across an edge would shrink the length scales until nothing is predicted.
_OPTIONS = FitOptions(shortest=0.06, prior=Prior(2.0, 0.3), evaluations=8, tolerance=1e-4)
_TRIAL_SCALES = (0.12, 0.3, 0.8)  # times √d
_TRIAL_VARIANCES = (0.05, 2.0, 1e4)  # chance, a blurred edge, and a sharp one
_OPTIMISATIONS = 3  # of the likelihood, each with the sites held still
_SWEEPS, _DAMPING, _SETTLED = 60, 0.6, 1e-2  # all sites move at once, so each moves part of the way
_LEAST_PRECISION = 1e-6  # of a site, times σ²: one that says less says nothing
_POWER = 12  # of a soft minimum: a hundred points at one distance seem only a third nearer
_CLOSEST = _LEAST_STD = 1e-6  # keep logarithms and quotients finite


class Sites(NamedTuple):
    """What stands for the answers, and the log likelihood of these."""

    samples: Samples
    log_likelihood: float
    leave_one_out: Floats  # each answer's margin, as predicted from the others


class Classifier:
    """Fitted to answers of both kinds. It predicts the `margin` z, and yes has the chance Φ(z)."""

    def __init__(self, X: Floats, answers: Mask, theta: Hyperparameters | None = None) -> None:
        self.points, self.answers = X, answers
        self.theta = theta = theta or _likeliest(X, answers)
        (_, values, errors), _, self.leave_one_out = _propagated(X, answers, theta)
        assert errors is not None
        assert theta.variance
        scale = centre_and_scale(values)[1]
        factor = Cholesky.of(X, theta._replace(variance=theta.variance / scale**2), errors / scale)
        self.latent = Posterior(factor, values)

    def margin(self, X: Floats) -> Floats:
        """z = μ / √(1 + s²) at each row."""
        mean, std = self.latent.predict(X)
        return mean / np.hypot(1.0, std)

    def margin_with_gradient(self, X: Floats) -> Floats:
        """As (c, 1 + d)."""
        mean, std = self.latent.predict_with_gradients(X)
        spread = np.hypot(1.0, std[:, :1])
        found = mean / spread
        found[:, 1:] -= found[:, :1] * std[:, :1] * std[:, 1:] / spread**2
        return found

    def nearness(self, X: Floats, gradients: bool) -> Floats:
        """The log of the distance to a no over that to a yes, (c, 1), or with its gradient.

        It needs no model, and so holds also where the answers look like chance. Each distance is a
        soft minimum, (Σ r⁻ᵖ)^(−1/p), in units of the length scales.
        """
        scales = np.array(self.theta.length_scale)
        found = np.zeros((len(X), 1 + X.shape[1] * gradients))
        for sign, points in ((1, self.points[~self.answers]), (-1, self.points[self.answers])):
            squares = cdist(X / scales, points / scales, "sqeuclidean") + _CLOSEST**2
            least = squares.min(axis=1, keepdims=True)
            shares = (least / squares) ** (_POWER / 2)
            total = shares.sum(axis=1, keepdims=True)
            found[:, :1] += sign * (np.log(least) / 2 - np.log(total) / _POWER)
            if gradients:
                pulls = sign * shares / (total * squares)
                found[:, 1:] += (pulls.sum(axis=1, keepdims=True) * X - pulls @ points) / scales**2
        return found


class BinaryOutput(NamedTuple):
    """The `Predictor` of an output that has one value for no and another for yes."""

    classifier: Classifier
    no: float
    yes: float

    def predict(self, X: Floats) -> tuple[Floats, Floats]:
        return self._moments(self.classifier.margin(X))

    def mean(self, X: Floats) -> Floats:
        return self.predict(X)[0]

    def predict_with_gradients(self, X: Floats) -> Floats:
        margin = self.classifier.margin_with_gradient(X)
        (mean, std), z, step = self._moments(margin[:, 0]), margin[:, 0], self.yes - self.no
        by_z = step * np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)
        found = np.array([by_z, by_z * step * (0.5 - ndtr(z)) / std])[..., np.newaxis] * margin
        found[..., 0] = mean, std
        return found

    def believing(self, X: Floats) -> "BinaryOutput":
        return self

    def leave_one_out(self) -> tuple[Floats, Floats]:
        return self._moments(self.classifier.leave_one_out)

    def _moments(self, z: Floats) -> tuple[Floats, Floats]:
        step, chance = self.yes - self.no, ndtr(z)
        return self.no + step * chance, abs(step) * np.sqrt(chance * ndtr(-z) + _LEAST_STD**2)


def _likeliest(X: Floats, answers: Mask) -> Hyperparameters:
    """The best of a few equal length scales and variances, with the length scales then set free."""

    def scored(theta: Hyperparameters) -> tuple[float, Hyperparameters, Samples]:
        sites = _propagated(X, answers, theta)
        prior = _OPTIONS.prior.log(np.log(theta.length_scale))[0]
        return sites.log_likelihood + prior, theta, sites.samples

    d = X.shape[1]
    trials = (
        Hyperparameters("matern52", "constant", [scale * d**0.5] * d, variance=variance)
        for scale, variance in product(_TRIAL_SCALES, _TRIAL_VARIANCES)
    )
    best = max(map(scored, trials), key=lambda each: each[0])
    for _ in range(_OPTIMISATIONS):
        moved = scored(
            maximise_likelihood(best[2], best[1], _OPTIONS)[1]._replace(variance=best[1].variance)
        )
        if moved[0] <= best[0]:
            break
        best = moved
    return best[1]


def _propagated(X: Floats, answers: Mask, theta: Hyperparameters) -> Sites:
    """Sites at which each marginal of f has the mean and variance that its true answer gives it."""
    assert theta.variance
    correlation, signs, n = Correlation(theta), np.where(answers, 1.0, -1.0), len(X)
    points = correlation.points(X)
    covariance = theta.variance * correlation.between(points, points)
    precision = np.full(n, 1 / (1 + theta.variance))
    values, before = signs / np.sqrt(precision), np.full(n, np.inf)
    for sweep in range(_SWEEPS):
        upper = lapack.dpotrf(covariance + np.diag(1 / precision))[0]
        root = lapack.dtrtri(upper)[0]
        inverse = root @ root.T
        sums = inverse.sum(axis=0)
        inverse -= np.outer(sums, sums / sums.sum())  # the trend is unknown too
        # The cavity: f at each sample, as predicted from the other sites.
        total, weights = 1 / inverse.diagonal(), inverse @ values
        mean, variance = values - weights * total, np.maximum(total - 1 / precision, 0.0)
        z = signs * mean / (spread := np.sqrt(1 + variance))
        if np.abs(z - before).max() < _SETTLED or sweep == _SWEEPS - 1:
            break
        # Eqs. 3.58 and 3.59, solved for the site.
        hazard = np.exp(-0.5 * z * z - log_ndtr(z)) / np.sqrt(2 * np.pi)
        shrinking = hazard * (z + hazard)
        wanted = shrinking / (1 + variance * (1 - shrinking))
        shift = wanted * (mean + signs * spread / (z + hazard))
        shift = _DAMPING * shift + (1 - _DAMPING) * precision * values
        precision = _DAMPING * wanted + (1 - _DAMPING) * precision
        values, before = shift / precision, z
        precision = np.maximum(precision, _LEAST_PRECISION / theta.variance)
    # Eq. 3.65, with a prior for the trend about as wide as the process.
    of_sites = values @ weights + np.log(sums.sum() * (1 + theta.variance))
    of_answers = log_ndtr(z) + 0.5 * (np.log(total) + weights**2 * total)
    log_likelihood = of_answers.sum() - 0.5 * of_sites - np.log(upper.diagonal()).sum()
    return Sites(Samples(X, values, precision**-0.5), float(log_likelihood), signs * z)
