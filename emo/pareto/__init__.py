"""Dominance, and the boxes that cover the region where a front improves. All is minimised."""

from emo.pareto._boxes import Boxes
from emo.pareto._decompose import decompose

__all__ = ["Boxes", "decompose"]
