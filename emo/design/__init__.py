"""Designs for computer experiments. A design is an (n, d) array in the unit cube."""

from emo.design._classical import (
    box_behnken,
    central_composite,
    factorial,
    fractional_factorial,
    plackett_burman,
)
from emo.design._hypercube import MAX_FACTORS, MAX_RUNS
from emo.design._region import DesignFront, Region, augment, pareto
from emo.design._scores import MAX_POINTS, Scores, in_unit_cube, score
from emo.design._single import maximin, maxpro, minimax
from emo.design._units import as_unit_design, gaps, in_units, is_latin, placed, stretched

# The public names. The others above are for emo's other packages.
__all__ = [
    "DesignFront",
    "Region",
    "Scores",
    "augment",
    "box_behnken",
    "central_composite",
    "factorial",
    "fractional_factorial",
    "in_units",
    "maximin",
    "maxpro",
    "minimax",
    "pareto",
    "plackett_burman",
    "score",
]
