"""Fronts: the boxes that cover where one improves, and choosing from one. All is minimised."""

from emo.pareto._boxes import Boxes
from emo.pareto._choosing import best, desirability, shares
from emo.pareto._decompose import decompose

__all__ = ["Boxes", "best", "decompose", "desirability", "shares"]
