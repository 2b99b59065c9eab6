"""The acquisition function, which the search maximises:

    log mean over samples of (criterion · Π P(a constraint holds) · failure avoidance · barrier)

Where every formula has a closed form there is one "sample", and this is a plain sum of logarithms.
Arrays are (c, s, 1 + d), as in `models/_propagation.py`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from emo._types import Floats
from emo.acquisition import Criterion
from emo.models import BaseSamples, Distribution, Marginals, Models, chain_rule, matched_normals
from emo.search._feasibility import Barrier, FailureAvoidance, Weight, where_defined

# Powers of two, as a Sobol sequence needs. Many boxes get fewer, which bounds a step's time.
_MOST_DRAWS, _LEAST_DRAWS, _MOST_BOX_DRAWS = 128, 16, 2**18
_FANTASIES = 32  # of what a cheap result may show
_FAT_TAIL = 2.0  # in the log of the criterion
_PLAUSIBLE = 100.0  # in the log


class Acquisition(Protocol):
    """A logarithm to maximise. `cost` is that of one value, in units of about a correlation."""

    boxes: int
    cost: float

    def __call__(self, X: Floats) -> Floats:
        """The value at each row."""
        return self.exact_and_relaxed(X)[0]

    def exact_and_relaxed(self, X: Floats) -> Floats:
        """The values, and below them those that forgive a point for just missing a constraint."""

    def value_and_gradient(self, X: Floats) -> tuple[Floats, Floats]:
        """The value at each row, and its (c, d) gradient."""

    def value_of_information(self, x: Floats, shares: Mapping[str, float]) -> float:
        """As in `Candidate`."""


class Integral(NamedTuple):
    """A criterion over so many boxes, and the distribution of each objective that it takes."""

    criterion: Criterion
    objectives: Sequence[Distribution]
    boxes: int
    is_sampled: bool = False


class AcquisitionFunction(Acquisition):
    """With no `integral`, the weights alone count. A design takes so many `scenarios` to judge."""

    def __init__(
        self,
        models: Models,
        integral: Integral | None,
        constraints: Sequence[Weight],
        seed: Sequence[int],
        scenarios: int = 1,
    ) -> None:
        self._models, self._integral, question = models, integral, models.question
        self.boxes = integral.boxes if integral else 1
        draws = min(max(_MOST_BOX_DRAWS >> self.boxes.bit_length(), _LEAST_DRAWS), _MOST_DRAWS)
        self._base_samples = BaseSamples(question.outputs, draws, seed)
        tests = filter(None, (models.of(name).binary for name in question.outputs))
        classifiers = [*(test.classifier for test in tests), *filter(None, [models.success])]
        self._weights: list[Weight] = [*constraints, *map(FailureAvoidance, classifiers)]
        if question.space.domain.walls is not None:
            self._weights.append(Barrier(question.space.domain))
        self._has_classifiers = bool(classifiers)
        self._top: float | None = None  # the criterion's best value among the first candidates
        self._tails = (
            self._has_classifiers
        )  # whether values that underflow are worked out in logarithms
        sizes = (len(models.of(name).points) for name in question.outputs)
        self.cost = scenarios * sum(n * (1 + n / 100) for n in sizes)
        if integral is not None:
            self.cost += draws**integral.is_sampled * (10 + self.boxes) * len(integral.objectives)

    def exact_and_relaxed(self, X: Floats) -> Floats:
        marginals = Marginals(self._models, X, False, self._base_samples)
        weights = [self._log_weight(marginals, relaxed) for relaxed in (False, True)]
        value = self._log_criterion(marginals)
        # Values that underflowed matter only if no other is both sizeable and plausible.
        if not self._tails and not (value + weights[0]).max() > value.max() - _PLAUSIBLE:
            self._tails = True
            value = self._log_criterion(marginals)
        return np.array([_log_mean(value + weight)[:, 0] for weight in weights])

    def value_and_gradient(self, X: Floats) -> tuple[Floats, Floats]:
        marginals = Marginals(self._models, X, True, self._base_samples)
        found = _log_mean(self._log_criterion(marginals) + self._log_weight(marginals, False))
        return found[:, 0], found[:, 1:]

    def value_of_information(self, x: Floats, shares: Mapping[str, float]) -> float:
        """A knowledge gradient: the run is made if it still looks best, and else an equal one.

        So the gain, in values a of the run, is E[max(a' / a, 1)] − 1.
        """
        X = np.repeat(x, _FANTASIES, axis=0)
        marginals = Marginals(self._models, X, False, self._base_samples)
        for name, normals in matched_normals(tuple(shares), _FANTASIES).items():
            marginals.resolve(name, shares[name], normals)
        self._tails = True
        logs = _log_mean(self._log_criterion(marginals) + self._log_weight(marginals, False))
        ratios = np.exp(logs[:, 0] - _log_mean(logs[np.newaxis])[0, 0])
        return float(np.nan_to_num(np.maximum(ratios - 1, 0).mean()))

    def _log_weight(self, marginals: Marginals, relaxed: bool) -> Floats:
        c, d = marginals.X.shape
        total = np.zeros((c, 1, 1 + d * marginals.gradients))
        return sum((weight.log(marginals, relaxed) for weight in self._weights), total)

    def _log_criterion(self, marginals: Marginals) -> Floats:
        if self._integral is None:
            return np.zeros((1, 1, 1))
        criterion = self._integral.criterion
        moments = [objective.at(marginals) for objective in self._integral.objectives]
        shape = max((each.mean.shape for each in moments), key=lambda shape: shape[1])
        both = np.empty((2, len(moments), *shape))  # means and deviations, (2, m, c, s, 1 + d)
        for j, (mean, std, _) in enumerate(moments):
            both[0, j], both[1, j] = mean, std
        both = both.reshape(2, len(moments), -1, shape[2])
        mean, std = both[0, ..., 0].T, both[1, ..., 0].T
        if marginals.gradients:
            value, *slopes = criterion.log_with_slopes(mean, std, self._tails)
            found = np.einsum("knm,kmnd->nd", slopes, both)
            found[:, 0] = value
        else:
            found = criterion.log(mean, std, self._tails)
        found = where_defined(found.reshape(shape), *moments)
        return self._soft_clipped(found) if self._has_classifiers else found

    def _soft_clipped(self, logs: Floats) -> Floats:
        """Compressed by arcsinh, so that the weights against failure can outweigh them.

        By a sure model, a safe point's criterion may be exp(−10⁶) of that behind an edge. No weight
        could make up for that.
        """
        if self._top is None:
            self._top = float(np.nan_to_num(logs[..., 0].max(), neginf=0.0))
        height = (logs[..., 0] - self._top) / _FAT_TAIL
        return chain_rule(
            self._top + _FAT_TAIL * np.arcsinh(height), (1 / np.hypot(1, height), logs)
        )


class FantasyAverage(Acquisition):
    """The mean of acquisition functions, each for one way that the results may be without noise.

    The front is then as uncertain as the new point, as in noisy EHVI (Daulton et al. 2021).
    """

    def __init__(self, parts: Sequence[Acquisition]) -> None:
        self._parts, self.boxes, self.cost = parts, parts[0].boxes, len(parts) * parts[0].cost

    def exact_and_relaxed(self, X: Floats) -> Floats:
        logs = np.stack([part.exact_and_relaxed(X) for part in self._parts], axis=-1)
        return np.array([_log_mean(each[..., np.newaxis])[:, 0] for each in logs])

    def value_of_information(self, x: Floats, shares: Mapping[str, float]) -> float:
        return self._parts[0].value_of_information(x, shares)

    def value_and_gradient(self, X: Floats) -> tuple[Floats, Floats]:
        parts = [np.column_stack(part.value_and_gradient(X)) for part in self._parts]
        found = _log_mean(np.stack(parts, axis=1))
        return found[:, 0], found[:, 1:]


def _log_mean(logs: Floats) -> Floats:
    """The log of the mean over the samples, (c, 1 + d), from their logs."""
    if logs.shape[1] == 1:
        return logs[:, 0]
    largest = logs[..., 0].max(axis=1, keepdims=True)
    shares = np.exp(logs[..., 0] - np.where(np.isfinite(largest), largest, 0.0))
    total = np.maximum(shares.sum(axis=1, keepdims=True), 1.0)  # the largest alone gives 1
    gradient = np.einsum("cs,csd->cd", shares / total, logs[..., 1:])
    return np.hstack([largest + np.log(total / logs.shape[1]), gradient])
