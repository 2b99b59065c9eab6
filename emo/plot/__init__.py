"""Figures. Each function returns a Plotly figure."""

from emo.plot._boxes import boxes
from emo.plot._convergence import convergence
from emo.plot._criterion import criterion
from emo.plot._designs import design_space, projections
from emo.plot._failures import failures
from emo.plot._fields import sensors
from emo.plot._fronts import front, mixture, tradeoff
from emo.plot._sensitivity import sensitivity
from emo.plot._slices import slices
from emo.plot._trials import history, parallel, trials
from emo.plot._validation import validation

__all__ = [
    "boxes",
    "convergence",
    "criterion",
    "design_space",
    "failures",
    "front",
    "history",
    "mixture",
    "parallel",
    "projections",
    "sensitivity",
    "sensors",
    "slices",
    "tradeoff",
    "trials",
    "validation",
]
