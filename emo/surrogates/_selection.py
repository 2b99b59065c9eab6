"""Choosing the kind of model by its evidence.

A model has a kernel and perhaps some parts: a polynomial, logarithms of the inputs, rotated axes,
the belief that few inputs matter, and a warp of the output. There are too many combinations to try.
So a selection tries fresh plain models, and those that differ from the best so far in one part.

The score is the log likelihood of the values as told, plus the log prior, less each part's price.
"""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from emo.surrogates._correlation import Cholesky, Hyperparameters
from emo.surrogates._kernels import supported_trend
from emo.surrogates._kriging import Posterior, System, centre_and_scale
from emo.surrogates._likelihood import FitOptions, Samples, maximise_likelihood
from emo.surrogates._warp import Shape, Warp, shapes

# Starts, spread over the useful range by factors that one local search can bridge.
_TRIAL_SCALES = (0.02, 0.06, 0.15, 0.4, 1.0, 2.5)  # times √d
_TRIAL_NOISES = (1e-3, 1e-1)
_TRIAL_VARIANCES = (1e-6, 1e-3, 1.0, 30.0)
_TRIAL_POLYNOMIALS = {
    "main_effects": ([3.0, 0.05], [3.0, 0.5], [100.0, 0.05], [100.0, 0.5]),
    "quadratics": ([10.0, 1.0, 0.1, 0.1], [100.0, 1.0, 1.0, 1.0], [1e5, 1.0, 1.0, 1.0]),
}
_MOST_POLYNOMIAL = 64  # inputs; with more, the features would cost more than all else
_MOST_ROTATED, _SAMPLES_PER_AXIS = 12, 3  # past these, a rotation has too many angles to settle

# What a part must earn. For a polynomial's hyperparameters that is about Akaike's price, and a warp
# pays for being the best of many tried.
_POLYNOMIAL_PRICE, _WARP_PRICE, _PART_PRICE = 3.0, 4.0, 1.0
_BEHIND = 0.3  # log likelihood for each sample: a start so far behind seldom catches up
_LONGEST_ACTIVE = (
    15.0  # times the shortest length scale: no farther, and an idle input can still come back
)


class Hypothesis(NamedTuple):
    """A model, and how well it explains the samples."""

    theta: Hyperparameters
    shape: Shape = Shape()
    score: float = -np.inf


def fit_afresh(samples: Samples, options: FitOptions) -> Hyperparameters:
    """The likeliest hyperparameters for values that need no warp."""
    return Selection(samples, options).afresh(None).theta


class Selection:
    """Of a model for these samples, whose values and errors are in the output's own units."""

    def __init__(self, samples: Samples, options: FitOptions) -> None:
        self._samples, self._options = samples, options
        (self._n, self._d), y = samples.X.shape, samples.y
        self._trend = supported_trend(options.trend, samples.X)
        warps = "warps" in options.parts and samples.errors is None and np.ptp(y) > 0
        self._shapes = [Shape(), *(shapes(y, spread_out=max(16, 2 * self._d)) if warps else ())]
        self._scaled: dict[Shape, tuple[Samples, float]] = {}

    def improved(self, earlier: Hypothesis) -> Hypothesis:
        """A model of the same kind, fitted to the present samples."""
        start = earlier._replace(theta=earlier.theta._replace(trend=self._trend))
        return self._best_of([start, *self._reactivated(start)])

    def afresh(self, earlier: Hypothesis | None) -> Hypothesis:
        """The best of all kinds that are tried."""
        if np.ptp(self._samples.y) == 0:
            return self._plain(Shape(), self._options.kernels[0], [0.4])
        shape = Shape() if earlier is None else earlier.shape
        starts = [self._plain(shape, kernel, _TRIAL_SCALES) for kernel in self._options.kernels]
        for polynomials in self._polynomials():
            starts.append(self._plain(shape, "matern52", (0.2, 0.5), polynomials))
        if earlier is not None:
            starts.append(earlier._replace(theta=earlier.theta._replace(trend=self._trend)))
        best = self._best_of(starts)
        if variations := list(self._variations(best)):
            best = max(best, self._best_of(variations, screened=False), key=_score)
        return best

    def _best_of(self, starts: list[Hypothesis], screened: bool = True) -> Hypothesis:
        options = self._options
        if screened and options.screening and len(starts) > 2:
            short = options._replace(evaluations=options.screening)
            ends = sorted((self._optimised(start, short) for start in starts), key=_score)[::-1]
            starts = [end for end in ends[:2] if end.score > ends[0].score - _BEHIND * self._n]
        best = max((self._optimised(start, options) for start in starts), key=_score)
        if (rewarped := self._rewarped(best)).shape != best.shape:
            return self._optimised(rewarped, options)
        return best

    def _optimised(self, start: Hypothesis, options: FitOptions) -> Hypothesis:
        samples, log_jacobian = self._on_scale(start.shape)
        if start.theta.axes or start.theta.sparse:  # these have far to go
            options = options._replace(evaluations=2 * options.evaluations)
        score, theta = maximise_likelihood(samples, start.theta, options)
        parts = sum(map(bool, (theta.axes, theta.ratios, theta.sparse)))
        price = _POLYNOMIAL_PRICE * bool(theta.effects) + _PART_PRICE * parts
        return Hypothesis(theta, start.shape, score + log_jacobian - price)

    def _plain(
        self, shape: Shape, kernel: str, scales: Iterable[float], effects: Iterable[Any] = (None,)
    ) -> Hypothesis:
        """The likeliest of a few equal length scales and nuggets."""
        options, d = self._options, self._d
        root = (len({*options.groups}) or d) ** 0.5
        lengths = (
            [options.length_scale] if options.length_scale else [[s * root] * d for s in scales]
        )
        nuggets = _TRIAL_NOISES if options.noisy else [options.nugget]
        variances: Iterable[Any] = [None] if self._samples.errors is None else _TRIAL_VARIANCES
        trials = product(lengths, nuggets, effects, variances)
        return self._likeliest(shape, (Hyperparameters(kernel, self._trend, *t) for t in trials))

    def _polynomials(self) -> list[Any]:
        parts = self._options.parts if 1 < self._d <= _MOST_POLYNOMIAL else ()
        return [trials for part, trials in _TRIAL_POLYNOMIALS.items() if part in parts]

    def _variations(self, best: Hypothesis) -> Iterator[Hypothesis]:
        """Starts for the models that differ from the best in one part."""
        theta, shape, _ = best
        parts, d = self._options.parts, self._d
        if "log_inputs" in parts and self._options.ratios:
            ratios = None if theta.ratios else self._options.ratios
            yield self._rewarped(Hypothesis(theta._replace(ratios=ratios), shape))
        if "few_inputs" in parts and d > 2:
            even = self._plain(shape, "matern52", _TRIAL_SCALES[2:]).theta
            yield Hypothesis(even._replace(ratios=theta.ratios, sparse=True), shape)
            if theta.axes is None and not theta.sparse:
                yield Hypothesis(theta._replace(sparse=True), shape)
            yield from self._reactivated(best)
        rotates = "rotations" in parts and 1 < d <= min(_MOST_ROTATED, self._n / _SAMPLES_PER_AXIS)
        if rotates and theta.axes is None and not (self._options.unvaried or self._options.groups):
            yield Hypothesis(self._along_gradients(best), shape)
        if theta.axes or theta.sparse or theta.ratios:  # which no plain start has
            for kernel in self._options.kernels:
                if kernel != theta.kernel:
                    yield self._rescaled(theta._replace(kernel=kernel), shape)
            for trials in [*self._polynomials(), [None]]:
                if len(trials[0] or ()) != len(theta.effects or ()):
                    yield self._likeliest(shape, (theta._replace(effects=e) for e in trials))

    def _reactivated(self, hypothesis: Hypothesis) -> Iterator[Hypothesis]:
        """The likelihood has no slope by the length scale of an input that was found idle."""
        if (theta := hypothesis.theta).sparse:
            scales = np.minimum(theta.length_scale, _LONGEST_ACTIVE * min(theta.length_scale))
            yield hypothesis._replace(theta=theta._replace(length_scale=scales.tolist()))

    def _along_gradients(self, hypothesis: Hypothesis) -> Hyperparameters:
        """With the axes in which the model's mean changes most and least: its active subspace."""
        (X, y, errors), theta = self._on_scale(hypothesis.shape)[0], hypothesis.theta
        model = Posterior(Cholesky.of(X, theta, errors), y)
        gradients = model.predict_with_gradients(X)[0, :, 1:]
        if theta.ratios:
            gradients /= model.factor.correlation.input_slopes(X)
        spreads, axes = np.linalg.eigh(gradients.T @ gradients)
        # A slope goes as 1 / ℓ, which would give the power −1/2. The start stays short of that.
        scales = np.maximum(spreads / (spreads[-1] + 1e-300), 1e-4) ** -0.35
        scales *= np.linalg.norm(1 / scales) / np.linalg.norm(np.reciprocal(theta.length_scale))
        turned = theta._replace(length_scale=scales.tolist(), axes=axes.tolist(), sparse=False)
        return self._rescaled(turned, hypothesis.shape).theta

    def _rescaled(self, theta: Hyperparameters, shape: Shape) -> Hypothesis:
        scales = (np.multiply(theta.length_scale, factor).tolist() for factor in (0.4, 1.0, 2.5))
        return self._likeliest(shape, (theta._replace(length_scale=each) for each in scales))

    def _likeliest(self, shape: Shape, trials: Iterable[Hyperparameters]) -> Hypothesis:
        return Hypothesis(max(trials, key=self._on_scale(shape)[0].likelihood), shape)

    def _rewarped(self, hypothesis: Hypothesis) -> Hypothesis:
        """With the warp that suits its hyperparameters best."""
        if len(self._shapes) == 1:
            return hypothesis._replace(shape=Shape())
        scaled, log_jacobians = zip(*map(self._on_scale, self._shapes), strict=True)
        values = np.transpose([samples.y for samples in scaled])
        # Ψ is the same for all of them, so the likelihoods differ in σ² and the Jacobian alone.
        system = System(Cholesky.of(self._samples.X, hypothesis.theta), values[:, 0])
        scores = np.array(log_jacobians) - 0.5 * self._n * np.log(system.variances(values))
        return hypothesis._replace(shape=self._shapes[int(scores.argmax())])

    def _on_scale(self, shape: Shape) -> tuple[Samples, float]:
        """The samples warped and standardised, and the log Jacobian less the warp's price."""
        if shape not in self._scaled:
            X, y, errors = self._samples
            warp = Warp(shape, y)
            centre, scale = centre_and_scale(w := warp.forward(y))
            errors = None if errors is None else errors * warp.slope(y) / scale
            samples = Samples(X, (w - centre) / scale, errors)
            log_jacobian = float(np.log(warp.slope(y)).sum() - len(y) * np.log(scale))
            self._scaled[shape] = samples, log_jacobian - _WARP_PRICE * bool(shape.side)
        return self._scaled[shape]


def _score(hypothesis: Hypothesis) -> float:
    return hypothesis.score
