"""The expected hypervolume improvement, with its reference point and its hard bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr

from emo._types import Floats
from emo.acquisition import VOLUME, Antiderivative, BoxIntegral
from emo.models import Models, OneOutput
from emo.pareto import Boxes, non_dominated
from emo.search._acquisition import Integral
from emo.search._scenarios import ObjectiveModels
from emo.surrogates import TIE, OutputModel

# The automatic reference point. Nearer, the front's ends are neglected; farther, its inside is.
_FRONT_MARGIN = 0.25  # of the front's extent
_DATA_MARGIN = 0.1  # of the results' extent
_FAR_EVERY = 8  # steps
_STEEPEST_TRADE = 0.01  # of the extent: a gain in one objective that is worth all of another

_PRIOR_ODDS = 0.1  # that a best value so far is a hard bound; early in a search it seldom is
_LOCAL = 0.5  # a distance in the unit cube, about a length scale, within which samples agree anyway
_CHANCE_OF_TIE = 0.02  # without a bound; so one distant tie turns the odds
_LEAST_CHANCE = 1e-6  # keeps the criterion positive, so that it still ranks the candidates


class CriterionBuilder(Protocol):
    """A measure of improvement on a front, as an integral over boxes."""

    def reference(self, objectives: ObjectiveModels, index: int) -> Floats:
        """The boxes' far corner at a step, where the user has given none."""

    def integral(self, models: Models, objectives: ObjectiveModels, boxes: Boxes) -> Integral: ...


@dataclass(frozen=True)
class HypervolumeCriterion:
    """EHVI."""

    hard_bounds: bool

    def reference(self, objectives: ObjectiveModels, index: int) -> Floats:
        return automatic_reference(objectives.front, objectives.observed, index)

    def integral(self, models: Models, objectives: ObjectiveModels, boxes: Boxes) -> Integral:
        outputs = objectives.outputs if self.hard_bounds else {}
        bounded = _bounded(models, outputs, reference=boxes._edges[:, -1])
        return box_integral(VOLUME, objectives, boxes, bounded)


def box_integral(
    f: Antiderivative, objectives: ObjectiveModels, boxes: Boxes, bounded: Floats | None = None
) -> Integral:
    """In closed form for warped and folded objectives too."""
    warps = {j: output for j, output in objectives.outputs.items() if output.warped}
    unfolded = objectives.unfolded
    distributions = [unfolded.get(j, each) for j, each in enumerate(objectives.distributions)]
    criterion = BoxIntegral(boxes, f, bounded, warps, list(unfolded))
    return Integral(criterion, distributions, len(boxes), bool(objectives.sampled - {*unfolded}))


def automatic_reference(front: Floats, observed: Sequence[Floats], index: int) -> Floats:
    """A point a little beyond the front, and every few steps one beyond all the data.

    The near point spends the trials on the front's inside and not on its two ends. The far one
    finds the patches of the front that lie outside what is known of it.
    """
    ranked = [np.sort(values) for values in observed]
    lowest, median, highest = np.transpose([(y[0], y[len(y) // 2], y[-1]) for y in ranked])
    # An end that gains a trifle at a great loss, as by noise, is no guide to the front's extent.
    scaled = (front - front.min(axis=0)) / np.where(
        (extent := np.ptp(front, axis=0)) > 0, extent, 1
    )
    front = front[non_dominated(scaled + _STEEPEST_TRADE * scaled.sum(axis=1, keepdims=True))]
    ideal, nadir = np.clip([front.min(axis=0), front.max(axis=0)], lowest, highest)
    # Even the near point reaches the median, because the front may be a single point.
    typical = highest if index % _FAR_EVERY == 0 else median
    corner = np.maximum(
        nadir + _FRONT_MARGIN * (nadir - ideal), typical + _DATA_MARGIN * (typical - ideal)
    )
    return np.where(corner > nadir, corner, nadir + np.where(nadir != 0, np.abs(nadir), 1.0))


def _bounded(models: Models, outputs: Mapping[int, OneOutput], reference: Floats) -> Floats:
    """For each objective that is one output, the probability of a hard bound."""
    bounded = np.zeros(len(reference))
    estimates = models.estimates
    counted = estimates.on_front & (estimates.objectives < reference).all(axis=1)
    for j, (name, model, scale, _) in outputs.items() if counted.any() else ():
        sign = np.sign(scale)
        bounded[j] = bound_probability(model, (sign * models.smoothed[name][counted]).min(), sign)
    return bounded


def bound_probability(model: OutputModel, best: float, sign: float = 1.0) -> float:
    """The probability that sign · output cannot fall below its best value so far.

    Many objectives have a hard minimum, which a Gaussian model does not know. It keeps some mass
    below it, and a distant reference point turns that sliver into a large expected volume, so plain
    EHVI spends its evaluations on the front's edges.

    The samples hold the evidence. Without a bound, sample i had the chance p_i, given the others,
    of coming out below `best`. None did, which has the likelihood Π(1 − p_i), against 1 with a
    bound, and Bayes's rule does the rest. Each p_i is capped at ½, so that one overconfident
    prediction settles nothing. An exact tie with the best value says more, because a smooth
    function seldom gives one. Samples near the best one count less: they show a local minimum.
    """
    values = sign * model.values
    if values.min() < best:
        return 0.0
    distance = np.linalg.norm(model.points - model.points[values.argmin()], axis=1)
    weight = np.minimum(distance / _LOCAL, 1.0) ** 2
    log_chances = log_ndtr(-np.minimum(sign * model.leave_one_out_z(sign * best), 0.0))
    log_chances[values - best <= TIE * np.ptp(values)] = np.log(_CHANCE_OF_TIE)
    likelihood = np.exp(weight @ log_chances)
    return min(float(_PRIOR_ODDS / (_PRIOR_ODDS + likelihood)), 1 - _LEAST_CHANCE)
