"""Designs for computer experiments. A design is an (n, d) array in the unit cube."""

from emo.design._augment import augment
from emo.design._classical import box_behnken, central_composite, factorial, plackett_burman
from emo.design._front import DesignFront, pareto
from emo.design._scores import Scores, score
from emo.design._single import maximin, maxpro, minimax
from emo.design._units import in_units

__all__ = [
    "DesignFront",
    "Scores",
    "augment",
    "box_behnken",
    "central_composite",
    "factorial",
    "in_units",
    "maximin",
    "maxpro",
    "minimax",
    "pareto",
    "plackett_burman",
    "score",
]
