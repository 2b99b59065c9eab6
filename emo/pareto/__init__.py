"""Fronts: the boxes that cover where one improves, and choosing from one. All is minimised."""

from emo.pareto._boxes import Boxes
from emo.pareto._choosing import best, desirability, shares
from emo.pareto._decompose import decompose
from emo.pareto._solutions import Solutions

__all__ = ["Boxes", "Solutions", "best", "decompose", "desirability", "shares"]
