"""What the search maximises: a sum of logarithms.

log criterion + Σ log P(a constraint holds) + log safety from failure + the walls
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr

from emo._types import Floats
from emo.acquisition._integral import Criterion
from emo.acquisition._normal import log_cdf
from emo.space._domain import Domain
from emo.strategy._output_model import OutputModel

_SAFETY_MARGIN = 1.4  # standard deviations
_SAFETY_STEEPNESS = 4.0
_BLUR, _LENIENCE = 3e-4, 0.3  # times the spread of a slack
_WALL_THICKNESS = 2e-3
_DIFFERENCE = 1e-6


class Factor(Protocol):
    """A number up to 1 that multiplies the criterion."""

    def log(self, X: Floats) -> Floats:
        """For each of c rows; or (2, c), with a lenient value below the true one."""

    def log_with_gradient(self, X: Floats) -> tuple[Floats, Floats]: ...


class Feasibility:
    """The probability that a constraint's slack is at least 0.

    A slack that is known exactly would make a cliff, on which a climb stalls, so the deviation gets
    a small floor. The lenient value has a large one.
    """

    def __init__(self, slack: OutputModel) -> None:
        self._model, self._zero = slack, float(slack.warp.forward(0.0))
        self._blurs = np.std(slack.warp.forward(slack.values)) * np.array([[_BLUR], [_LENIENCE]])

    def log(self, X: Floats) -> Floats:
        mean, std = self._model.predict(X)
        return log_ndtr((mean - self._zero) / (std + self._blurs))

    def log_with_gradient(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = self._model.jets(X)
        std[:, 0] += self._blurs[0]
        z = (mean[:, :1] - self._zero) / std[:, :1]
        value, by_z = log_cdf(z)
        return value[:, 0], by_z / std[:, :1] * (mean[:, 1:] - z * std[:, 1:])


class Safety:
    """Near 1 where success is predicted by a margin, and falling steeply where it is not.

    Weighting by the probability of success is too weak. What lies in a failing region is never
    gained, so the criterion there stays high while it falls everywhere else.
    """

    def __init__(self, success: OutputModel) -> None:
        self._model = success
        # Where runs fail at random no point is safe, and the margin is one that can be had.
        successes = success.points[success.values > 0]
        typical = float(np.median(self._z(successes))) if len(successes) else 0.0
        self._margin = min(_SAFETY_MARGIN, typical - 0.5)

    def log(self, X: Floats) -> Floats:
        return log_ndtr(_SAFETY_STEEPNESS * (self._z(X) - self._margin))

    def log_with_gradient(self, X: Floats) -> tuple[Floats, Floats]:
        mean, std = self._model.jets(X)
        spread = np.hypot(std[:, :1], self._model.noise)
        z = mean[:, :1] / spread
        z_gradient = (mean[:, 1:] - z * (std[:, :1] / spread) * std[:, 1:]) / spread
        value, slope = log_cdf(_SAFETY_STEEPNESS * (z - self._margin))
        return value[:, 0], _SAFETY_STEEPNESS * slope * z_gradient

    def _z(self, X: Floats) -> Floats:
        mean, std = self._model.predict(X)
        return mean / np.hypot(std, self._model.noise)


class Walls:
    """The constraints on variables as steep, smooth slopes that a climb can slide along."""

    def __init__(self, domain: Domain) -> None:
        assert domain.slacks is not None
        self._slacks = domain.slacks
        self._shifts = _DIFFERENCE * np.eye(domain.width) * domain.continuous

    def log(self, X: Floats) -> Floats:
        return np.zeros(len(X))  # only allowed points are ranked

    def log_with_gradient(self, X: Floats) -> tuple[Floats, Floats]:
        c, d = X.shape
        inward = np.where(X > 0.5, -1.0, 1.0)[:, :, np.newaxis]
        slack = self._slacks(X)[0]  # (c, k)
        shifted = self._slacks((X[:, np.newaxis] + inward * self._shifts).reshape(-1, d))[0]
        with np.errstate(all="ignore"):
            slope = inward * (shifted.reshape(c, d, -1) - slack[:, np.newaxis]) / _DIFFERENCE
            slope = np.nan_to_num(slope, posinf=0.0, neginf=0.0)
            scale = _WALL_THICKNESS * np.linalg.norm(slope, axis=1) + 1e-300
            # The distance to the boundary, in wall thicknesses; the wall stands just inside.
            depth = np.nan_to_num(slack / scale, nan=-1e6).clip(-1e6, 1e6) - 1
        value, by_depth = log_cdf(depth)
        return value.sum(axis=1), np.einsum("cdk,ck->cd", slope / scale[:, np.newaxis], by_depth)


class Score:
    """The log of the criterion and its factors. With no criterion, the factors alone count."""

    def __init__(
        self, criterion: Criterion | None, models: Sequence[OutputModel], factors: Sequence[Factor]
    ) -> None:
        self._criterion, self._models, self._factors = criterion, models, factors
        self._tails = False

    def __call__(self, X: Floats) -> Floats:
        """The score of each row."""
        return self.true_and_lenient(X)[0]

    def true_and_lenient(self, X: Floats) -> Floats:
        """The scores, and below them those that forgive a point for just missing a constraint."""
        weight = sum((factor.log(X) for factor in self._factors), np.zeros((2, len(X))))
        if self._criterion is None:
            return weight
        mean, std = np.stack([model.predict(X) for model in self._models], axis=-1)
        value = self._criterion.log(mean, std, self._tails)
        # Values that underflowed matter only if no other is both sizeable and plausible.
        if not self._tails and not (value + weight[0]).max() > value.max() - 100:
            self._tails = True
            value = self._criterion.log(mean, std, self._tails)
        return value + weight

    def with_gradient(self, X: Floats) -> tuple[Floats, Floats]:
        """The score of each row, and its (c, d) gradient."""
        terms = [factor.log_with_gradient(X) for factor in self._factors]
        if self._criterion is not None:
            jets = np.array([model.jets(X) for model in self._models])  # (m, 2, c, 1 + d)
            mean, std = jets[:, 0, :, 0].T, jets[:, 1, :, 0].T
            value, *slopes = self._criterion.log_with_slopes(mean, std, self._tails)
            terms.append((value, np.einsum("kcm,mkcd->cd", slopes, jets[..., 1:])))
        values, gradients = zip(*terms, strict=True)
        return sum(values[1:], values[0]), sum(gradients[1:], gradients[0])
