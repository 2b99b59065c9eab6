"""Where in the objective space an improvement counts."""

import numpy as np
from scipy.special import log_ndtr

from emo._types import Floats
from emo.strategy._output_model import OutputModel

_FRONT_MARGIN = 0.5  # of the front's extent
_DATA_MARGIN = 0.1
_FAR_EVERY = 4
_PRIOR_ODDS = 0.1  # that an objective's best value so far is a hard bound
_LOCAL = 0.5  # a distance in the unit cube
_LEAST_DOUBT = 1e-6


def automatic_reference(front: Floats, models: list[OutputModel], step: int) -> Floats:
    """A point a little beyond the front, and every few steps one beyond all the data.

    The near point spends the trials on the front's inside and not on its two ends. The far one
    finds the patches of the front that lie outside what is known of it.
    """
    ordinary = np.transpose([[model.values.min(), model.values.max()] for model in models])
    ideal, nadir = front.min(axis=0).clip(*ordinary), front.max(axis=0).clip(*ordinary)
    # Even the near point reaches the median, because the front may be a single point.
    quantile = 1.0 if step % _FAR_EVERY == 0 else 0.5
    typical = np.array([np.quantile(model.values, quantile) for model in models])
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
    prediction settles nothing. Samples near the best one count less: they show a local minimum.
    """
    if model.values.min() < best:
        return 0.0
    distance = np.linalg.norm(model.points - model.points[model.values.argmin()], axis=1)
    weight = np.minimum(distance / _LOCAL, 1.0) ** 2
    likelihood = np.exp(weight @ log_ndtr(-np.minimum(model.left_out_z(best), 0.0)))
    return min(float(_PRIOR_ODDS / (_PRIOR_ODDS + likelihood)), 1 - _LEAST_DOUBT)
