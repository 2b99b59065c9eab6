"""Figures. Each function returns a Plotly figure."""

from emo.plot._designs import design_space, projections
from emo.plot._fields import sensors
from emo.plot._fronts import front, mixture, tradeoff

__all__ = ["design_space", "front", "mixture", "projections", "sensors", "tradeoff"]
