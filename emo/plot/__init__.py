"""Figures. Each function returns a Plotly figure."""

from typing import TYPE_CHECKING

from emo._lazy import on_first_use
from emo.plot._calibration import fit, parameters
from emo.plot._columns import MOST_OUTPUTS as MOST_OUTPUTS, drawable as drawable
from emo.plot._convergence import convergence
from emo.plot._curves import curves
from emo.plot._failures import failures
from emo.plot._parallel import (
    parallel,
    parallel_axes as parallel_axes,
    parallel_trials as parallel_trials,
)
from emo.plot._sensitivity import sensitivity
from emo.plot._slices import (
    slice_lines as slice_lines,
    sliced_variables as sliced_variables,
    slices,
)
from emo.plot._style import Drawing as Drawing, page as page
from emo.plot._timeline import timeline as timeline
from emo.plot._trials import history, trials, trials_drawing as trials_drawing
from emo.plot._validation import levels, validation

if TYPE_CHECKING:
    from emo.plot._boxes import boxes
    from emo.plot._criterion import criterion
    from emo.plot._designs import design_space, designs_by_name as designs_by_name, projections
    from emo.plot._fields import reconstruction, sensor_errors, sensors
    from emo.plot._flowsheet import flowsheet
    from emo.plot._fronts import front, mixture, overview as overview, tradeoff

# The public names. The others above are for emo's other packages.
__all__ = [
    "boxes",
    "convergence",
    "criterion",
    "curves",
    "design_space",
    "failures",
    "fit",
    "flowsheet",
    "front",
    "history",
    "levels",
    "mixture",
    "parallel",
    "parameters",
    "projections",
    "reconstruction",
    "sensitivity",
    "sensor_errors",
    "sensors",
    "slices",
    "tradeoff",
    "trials",
    "validation",
]

__getattr__ = on_first_use(
    __name__, "_criterion", "_boxes", "_fronts", "_designs", "_fields", "_flowsheet"
)
