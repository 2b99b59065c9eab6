"""Fronts: the boxes that cover where one improves, and choosing from one. All is minimised."""

from typing import TYPE_CHECKING

from emo._lazy import on_first_use
from emo.pareto._boxes import Boxes
from emo.pareto._choosing import (
    ROUNDING,
    TIE_BREAK,
    as_weights,
    best,
    desirability,
    shares,
    weight_grid,
    winners,
)
from emo.pareto._decompose import as_xi, decompose, decompose_within
from emo.pareto._dominance import (
    REFERENCE_MARGIN,
    distinct_front,
    hypervolume,
    non_dominated,
    past_the_worst,
)
from emo.pareto._objectives import Own, named_objectives
from emo.pareto._solutions import Solutions

if TYPE_CHECKING:
    from emo.pareto._evolution import Population, evolve
    from emo.pareto._sorting import best_first, crowding, ranks


# The public names. The others above are for emo's other packages.
__all__ = ["Boxes", "Solutions", "best", "decompose", "desirability", "shares"]

__getattr__ = on_first_use(__name__, "_sorting", "_evolution")
