"""An output's model near one point, from the nearest results alone.

One stationary process must suit the whole space, so the far results set its variance and its length
scales. A local model is free of them, and takes its place where it predicts the nearest better.
"""

from typing import Any

import numpy as np

from emo._types import Floats
from emo.models._fitting import Fitted
from emo.surrogates import (
    Fit,
    FitOptions,
    Hyperparameters,
    OutputModel,
    Samples,
    Shape,
    centre_and_scale,
)

_MOST_SHARE = 0.85  # of the results; with more it would be the same model again
_COUNTS = (1, 8, 16, 56), (12, 40, 40, 120)  # of the samples, by the inputs that move
_EXACT = 1e-3  # of the nearby values' deviation: an error that leaves nothing to gain
_RESELECT = 4  # local fits, after which other kinds of model are tried


def localised(
    whole: Fitted, box: Floats, centre: Floats, options: FitOptions, state: dict[str, Any]
) -> Fitted:
    """For the box between two rows of inputs. The `state` holds the last hyperparameters."""
    model, (n, d) = whole.model, whole.model.points.shape
    order = np.argsort(np.linalg.norm(model.points - centre, axis=1), kind="stable")
    count = round(np.interp((box[0] < box[1]).sum(), *_COUNTS))
    if count > _MOST_SHARE * n or np.ptp(y := model.values[near := order[:count]]) == 0:
        return whole
    error = _error(model, near[: count // 2])
    if error < _EXACT * centre_and_scale(y[: count // 2])[1]:
        return whole
    corners = np.vstack([X := model.points[near], box])
    low, span = corners.min(axis=0), np.ptp(corners, axis=0)
    span[span == 0] = 1.0
    if options.ratios is not None:  # of the narrower range
        ratios = np.array(options.ratios)
        options = options._replace(ratios=(ratios * span / (1 + ratios * low)).tolist())
    earlier, age = None, state.get("age", 0)
    if "fit" in state and len((theta := Hyperparameters(*state["fit"][0])).length_scale) == d:
        theta = theta._replace(ratios=theta.ratios and options.ratios)
        selected_at = count if age % _RESELECT else 0
        earlier = Fit(theta, Shape(*state["fit"][1]), 0, selected_at, centre_and_scale(y)[1])
    options = options._replace(unvaried=())
    local = OutputModel(Samples((X - low) / span, y), count, options, earlier)
    state.update(fit=local.fit[:2], age=age + 1)
    if _error(local, np.arange(count // 2)) > error:
        return whole
    return whole._replace(model=local.stretched(low, span), rows=whole.rows[near])


def _error(model: OutputModel, rows: Any) -> float:
    """The typical leave-one-out error at some samples, in the output's own units."""
    misses = model.warp.backward(model.predictor.leave_one_out()[0]) - model.values
    return float(np.mean(np.abs(misses[rows]) ** 0.5) ** 2)
