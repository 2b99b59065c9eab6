"""What can be read from a snapshot of a study. Nothing here writes.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from emo.analysis._bounds import gains_beyond
from emo.analysis._diagnostics import Agreement, Diagnostics, Sliced, Validation, log_acquisition
from emo.analysis._expected import Expected, expected_front
from emo.analysis._fit import fitted_curves
from emo.analysis._history import best_so_far, by_reason, hypervolume_history
from emo.analysis._margins import Margins, Requirement, requirements
