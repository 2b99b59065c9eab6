"""The facts of a study, the question that it asks, and what the one says about the other.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from emo.question._cases import as_cases, flattened, nested, spellings
from emo.question._costs import Costs
from emo.question._curves import MAX_POINTS, Curve, ToldCurve, as_trace, digest_of
from emo.question._data import Data
from emo.question._dataset import Dataset
from emo.question._directions import MAX_OBJECTIVES, Risk, Target, as_direction, as_directions
from emo.question._facts import (
    ERROR_SUFFIX,
    FINISHED,
    PARTIAL,
    PENDING,
    STAGES,
    STOPPED,
    Outcome,
    Record,
    Source,
    State,
    as_outcome,
    as_reason,
    completed,
    failure,
    in_names,
    is_measured,
    is_result,
    present_name,
    without_formulas,
)
from emo.question._question import (
    Output,
    Question,
    as_renamed,
    as_so_far,
    as_texts,
    cases_of,
    lack_of_functions,
    symbols_of,
)
from emo.question._results import Performance, ResultTable, shadow_notice
from emo.question._stages import after_stages, stage_entry, stage_seconds, with_stage
