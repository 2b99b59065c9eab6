"""The search as parts: rules, a region, a goal with its scenarios, and an allocator.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from typing import TYPE_CHECKING

from emo._lazy import on_first_use
from emo.search._space_filling import MAX_INITIAL, default_size, fill_gap
from emo.search._stages import (
    LimitStopping,
    ModelStopping,
    PartialTrial,
    StageAllocator,
    broken_limit,
)
from emo.search._step import Candidate, Request, Step

if TYPE_CHECKING:
    from emo.search._acquisition import Acquisition
    from emo.search._criteria import CriterionBuilder, HypervolumeCriterion
    from emo.search._fidelity import FidelityAllocator, NestedDesign
    from emo.search._improvement import Improvement
    from emo.search._learning import Learning
    from emo.search._limit_state import LimitStateLearning
    from emo.search._optimiser import EFFORTS, MultiStart
    from emo.search._published import EuclideanCriterion, ProbabilityCriterion, RandomStart
    from emo.search._regret import drawn_fronts
    from emo.search._robust import MedianInputs, scenarios_of
    from emo.search._rules import (
        GivenPoints,
        InitialDesign,
        Replicate,
        SeekFeasibility,
        UnvariedVariable,
    )
    from emo.search._search import FullEvaluation, HasAcquisition, Rule, Search, WholeSpace
    from emo.search._trust_region import TrustRegion

__getattr__ = on_first_use(
    __name__,
    *("_search", "_rules", "_improvement", "_optimiser", "_criteria", "_robust", "_published"),
    *("_learning", "_fidelity", "_regret", "_trust_region", "_limit_state"),
)
