"""A study's models: one for each output, and what they say of formulas, trials and designs.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from typing import TYPE_CHECKING

from emo._lazy import on_first_use
from emo.models._options import DEFAULT_CHANCE, EFFORTS, PARTS, ModelOptions, ModelState

if TYPE_CHECKING:
    from emo.models._accuracy import ErrorModel, cross_validated
    from emo.models._calibration import Calibration, calibrate
    from emo.models._caveats import caveats, warn_of_caveats
    from emo.models._data_likelihood import misfits_of
    from emo.models._models import Models
    from emo.models._normals import BaseSamples, matched_normals
    from emo.models._optimum import likely_optima
    from emo.models._perturbations import Perturbations, least_draws
    from emo.models._prediction import Prediction, moments, predict
    from emo.models._propagation import (
        Distribution,
        Marginals,
        Moments,
        OneOutput,
        Sampled,
        Tempering,
        chain_rule,
        closed_form,
        distribution_of,
        one_output,
    )
    from emo.models._reliability import (
        LEAST_STATED,
        Failures,
        LimitState,
        counted_chance,
        failure_sample,
        performance,
    )
    from emo.models._scatter import DesignFailures, Scatter, scatter

__getattr__ = on_first_use(
    __name__,
    "_models",
    "_normals",
    "_propagation",
    "_prediction",
    "_perturbations",
    "_reliability",
    "_scatter",
    "_accuracy",
    "_caveats",
    "_optimum",
    "_data_likelihood",
    "_calibration",
)
