"""Where in the objective space an improvement counts."""

import numpy as np
from scipy.special import log_ndtr

from emo._types import Floats
from emo.strategy._output_model import OutputModel
from emo.surrogates._warp import TIE

_FRONT_MARGIN = 0.5  # of the front's extent
_DATA_MARGIN = 0.1
_FAR_EVERY = 4
_PRIOR_ODDS = 0.1  # that an objective's best value so far is a hard bound
_LOCAL = 0.5  # a distance in the unit cube
_LEAST_DOUBT = 1e-6
_CHANCE_OF_TIE = 0.02


def automatic_reference(front: Floats, models: list[OutputModel], step: int) -> Floats:
    """A point a little beyond the front, and every few steps one beyond all the data.

    The near point spends the trials on the front's inside and not on its two ends. The far one
    finds the patches of the front that lie outside what is known of it.
    """
    ranked = [np.sort(model.values) for model in models]
    lowest, median, highest = np.transpose([(y[0], y[len(y) // 2], y[-1]) for y in ranked])
    ideal, nadir = np.clip([front.min(axis=0), front.max(axis=0)], lowest, highest)
    # Even the near point reaches the median, because the front may be a single point.
    typical = highest if step % _FAR_EVERY == 0 else median
    corner = np.maximum(
        nadir + _FRONT_MARGIN * (nadir - ideal), typical + _DATA_MARGIN * (typical - ideal)
    )
    return np.where(corner > nadir, corner, nadir + np.where(nadir != 0, np.abs(nadir), 1.0))


def bound_probability(model: OutputModel, best: float) -> float:
    """The probability that the objective cannot fall below its best value so far.

    Many objectives have a hard minimum, which a Gaussian model does not know. It keeps some mass
    below it, and a distant reference point turns that sliver into a large expected volume, so plain
    EHVI spends its evaluations on the front's edges.

    The samples hold the evidence. Without a bound, sample i had the chance p_i, given the others,
    of coming out below `best`. None did, which has the likelihood Π(1 − p_i), against 1 with a
    bound, and Bayes's rule does the rest. Each p_i is capped at ½, so that one overconfident
    prediction settles nothing. An exact tie with the best value says more, because a smooth
    function seldom gives one. Samples near the best one count less: they show a local minimum.
    """
    if model.values.min() < best:
        return 0.0
    distance = np.linalg.norm(model.points - model.points[model.values.argmin()], axis=1)
    weight = np.minimum(distance / _LOCAL, 1.0) ** 2
    log_chances = log_ndtr(-np.minimum(model.left_out_z(best), 0.0))
    log_chances[model.values - best <= TIE * np.ptp(model.values)] = np.log(_CHANCE_OF_TIE)
    likelihood = np.exp(weight @ log_chances)
    return min(float(_PRIOR_ODDS / (_PRIOR_ODDS + likelihood)), 1 - _LEAST_DOUBT)
