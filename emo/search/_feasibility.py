"""The factors by which constraints and failures weigh on the criterion.

Each gives its logarithm as (c, s, 1 + d), as in `models/_propagation.py`. The relaxed form forgives
a near miss, from which a local search may still get in.
"""

from typing import Protocol, cast

import numpy as np

from emo._types import Floats, Ints
from emo.acquisition import log_cdf, log_folded_cdf
from emo.formulas import FALSE, Band, Expression
from emo.models import Marginals, Models, Moments, chain_rule, distribution_of, one_output
from emo.question import ResultTable
from emo.space import Domain
from emo.surrogates import Classifier

# Added to a constraint's deviation, in spreads of its results. An exact model would make a cliff,
# on which a local search stalls; the relaxed one lets a near miss be a start.
_BLUR, _RELAXATION = 3e-5, 0.3
# The caution, by the share of the latest trials that failed: bold while few do, and never so
# bold that most go on failing.
_FAILED_LATELY, _DECAY = (0.1, 0.35, 0.6), 0.85  # each trial counts so much of the next
_MARGINS = (0.0, 0.9, 1.8)  # a chance of success of 50, 82 and 96%
_NEARNESSES = (-0.7, 0.3, 1.0)  # a failure half as far as a success, up to 2.7 times as far
_SAFETY_STEEPNESS = 6.0  # so that half a unit short of either costs a factor of 700
_BARRIER_THICKNESS = 2e-3  # of the cube: thin beside a length scale, yet no cliff
_DIFFERENCE = 1e-6
_FAR = 1e30  # stands in for an infinite number of deviations


class Weight(Protocol):
    """A number up to 1 that multiplies the criterion."""

    def log(self, marginals: Marginals, relaxed: bool) -> Floats: ...


class Feasibility:
    """The probability that a quantity lies within its band."""

    def __init__(self, band: Band, models: Models) -> None:
        self._band, self._distribution = band, distribution_of(band.quantity, models)
        self._warp = one_output(band.quantity, models)
        outputs = band.quantity.among(models.question.outputs)
        values = models.observed(band.quantity.value(models.results.columns), outputs)
        values = values if self._warp is None else self._warp.forward(values)
        size = np.abs(values).max(initial=0.0) or 1.0
        self._spread = size * (np.std(values / size) if len(values) else 0.0) or 1e-9 * size
        self._constants: dict[Expression, Floats] = {}  # the limits that name no variable

    def log(self, marginals: Marginals, relaxed: bool) -> Floats:
        if self not in marginals.memo:
            marginals.memo[self] = self._distribution.at(marginals)
        mean, std, _ = moments = marginals.memo[self]
        s = std[..., 0] + self._spread * (_RELAXATION if relaxed else _BLUR)
        low, high = (self._limit(limit, marginals) for limit in self._band[1:3])
        with np.errstate(all="ignore"):
            if low is not None and high is not None:
                offset, half = mean - (low + high) / 2, (high - low) / 2
                w = np.clip(half[..., 0] / s, 1 / _FAR, _FAR)
                a = np.minimum(np.abs(offset[..., 0]) / s, _FAR)
                value, by_log_w, by_a = log_folded_cdf(*np.broadcast_arrays(w, a))
                by_offset, by_half = by_a * np.sign(offset[..., 0]), by_log_w / w * (w > 1 / _FAR)
                terms = (by_offset, offset), (by_half, half), (-by_log_w - by_a * a, std)
                found = chain_rule(value, *((slope / s, array) for slope, array in terms))
            else:
                slack = mean - low if low is not None else cast(Floats, high) - mean
                z = np.clip(slack[..., 0] / s, -_FAR, _FAR)
                value, by_z = log_cdf(z)
                found = chain_rule(value, (by_z / s, slack), (-by_z * z / s, std))
        found[..., 0][np.isnan(found[..., 0])] = -np.inf  # a limit that is undefined
        found = where_defined(found, moments)
        if self._band.unless is FALSE:
            return found
        return np.where(marginals.formula(self._band.unless, {})[..., :1] == 1, 0.0, found)

    def _limit(self, limit: Expression | None, marginals: Marginals) -> Floats | None:
        if limit is None:
            return None
        width = 1 + marginals.X.shape[1] * marginals.gradients
        if limit in self._constants and self._constants[limit].shape[2] == width:
            return self._constants[limit]
        found = marginals.formula(limit, {})
        if self._warp is not None and self._warp.warped:
            slope = self._warp.slope(found[..., 0])
            found = chain_rule(self._warp.forward(found[..., 0]), (slope, found))
        if not limit.names:
            self._constants[limit] = found[:1]
        return found


class FailureAvoidance:
    """Near 1 where a classifier says yes by a margin and no failure is near, and else small.

    Weighting by the probability is too weak. What lies in a failing region is never gained, so the
    criterion there stays high while it falls everywhere else.
    """

    def __init__(self, classifier: Classifier) -> None:
        self._classifier, answers = classifier, classifier.answers
        lately = np.average(~answers, weights=_DECAY ** np.arange(len(answers))[::-1])
        margin, nearness = (np.interp(lately, _FAILED_LATELY, to) for to in (_MARGINS, _NEARNESSES))
        # Where runs fail at random no point is safe, and the margin is one that can be had.
        typical = np.median(classifier.margin(classifier.points[answers]))
        self._least = np.reshape([min(margin, typical - 0.5), nearness], (2, 1, 1))

    def log(self, marginals: Marginals, relaxed: bool) -> Floats:
        both, steepness = marginals.margins(self._classifier), 1 if relaxed else _SAFETY_STEEPNESS
        value, slope = log_cdf(steepness * (both[..., 0] - self._least))
        return chain_rule(value, (steepness * slope, both)).sum(axis=0)


class Barrier:
    """The constraints on variables as steep, smooth slopes that a local search can slide along."""

    def __init__(self, domain: Domain) -> None:
        assert domain.walls is not None
        self._slacks = domain.walls
        self._shifts = _DIFFERENCE * np.eye(domain.width) * domain.continuous

    def log(self, marginals: Marginals, relaxed: bool) -> Floats:
        if not marginals.gradients:
            return np.zeros((1, 1, 1))  # only allowed points are screened
        return self.with_gradient(marginals.X)[:, np.newaxis]

    def with_gradient(self, X: Floats) -> Floats:
        """(c, 1 + d), with the slacks' own gradients by differences."""
        c, d = X.shape
        inward = np.where(X > 0.5, -1.0, 1.0)[:, :, np.newaxis]
        slack = self._slacks(X)[0]  # (c, k)
        shifted = self._slacks((X[:, np.newaxis] + inward * self._shifts).reshape(-1, d))[0]
        with np.errstate(all="ignore"):
            slope = inward * (shifted.reshape(c, d, -1) - slack[:, np.newaxis]) / _DIFFERENCE
            slope = np.nan_to_num(slope, posinf=0.0, neginf=0.0)
            scale = _BARRIER_THICKNESS * np.linalg.norm(slope, axis=1) + 1e-300
            # The distance to the boundary, in thicknesses; the barrier stands just inside.
            depth = np.nan_to_num(slack / scale, nan=-1e6).clip(-1e6, 1e6) - 1
        value, by_depth = log_cdf(depth)
        gradient = np.einsum("cdk,ck->cd", slope / scale[:, np.newaxis], by_depth)
        return np.column_stack([value.sum(axis=1), gradient])


def by_violation(results: ResultTable) -> Ints:
    """The results inside the ranges, by the sum of their ranks in missing each limit."""
    rows = np.flatnonzero(results.done & results.inside)
    order = np.zeros(len(rows))
    for band in results.question.bands:
        slack = band.slack(results.columns)
        misses = np.minimum(np.nan_to_num(slack[rows], nan=-np.inf), 0)
        order += np.sort(misses).searchsorted(misses, "right")
    return rows[np.argsort(-order, kind="stable")]


def where_defined(logs: Floats, *moments: Moments) -> Floats:
    """A sample at which a formula is undefined counts for nothing."""
    for _, _, defined in moments:
        if defined is not True:
            logs[..., 0] = np.where(defined, logs[..., 0], -np.inf)
    return logs
