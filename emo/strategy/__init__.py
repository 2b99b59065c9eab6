"""Observations in, points out.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from emo.strategy._emo import CRITERIA, EMO, PARTS, acquisition_of, emo_of, stage_allocator_of
from emo.strategy._ga import GA
from emo.strategy._protocol import Observations, Strategy, proposal
from emo.strategy._space_filling import SpaceFilling
from emo.strategy._stored import (
    as_strategy,
    carried_over,
    declared_options,
    describe_strategy,
    inherited_options,
    start_size,
    stored_models,
    stored_strategy,
)
