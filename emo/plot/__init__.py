"""Figures. Each function returns a Plotly figure."""

from emo.plot._convergence import convergence
from emo.plot._designs import design_space, projections
from emo.plot._failures import failures
from emo.plot._fields import sensors
from emo.plot._fronts import front, mixture, tradeoff
from emo.plot._method import boxes, criterion
from emo.plot._models import sensitivity, slices, validation
from emo.plot._trials import history, parallel, trials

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
