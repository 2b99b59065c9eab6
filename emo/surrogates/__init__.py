"""Kriging and other models of one output.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from typing import TYPE_CHECKING

from emo._lazy import on_first_use
from emo.surrogates._kernels import KERNELS, TRENDS
from emo.surrogates._options import (
    as_surrogate,
    describe_surrogate,
    is_kriging,
    is_noisy,
    make_surrogate,
    stored_surrogate,
)

if TYPE_CHECKING:
    from emo.surrogates._calibration import Calibrated
    from emo.surrogates._classifier import BinaryOutput, Classifier
    from emo.surrogates._cokriging import CoKriging, linked
    from emo.surrogates._correlation import Correlation, Hyperparameters
    from emo.surrogates._curve_model import MOST_DRAWS, CurveModel, CurveOptions
    from emo.surrogates._estimator import Kriging
    from emo.surrogates._gpytorch import GPyTorch
    from emo.surrogates._kriging import Expansion, GaussianProcess, Posterior, centre_and_scale
    from emo.surrogates._likelihood import FitOptions, Samples
    from emo.surrogates._outliers import (
        extreme_outliers,
        is_surprise,
        noise_outliers,
        outlier_price,
    )
    from emo.surrogates._output_model import Fit, OutputModel
    from emo.surrogates._priors import Prior
    from emo.surrogates._regression import Regression, by_differences
    from emo.surrogates._warp import TIE, Shape, Warp

__getattr__ = on_first_use(
    __name__,
    "_output_model",
    "_calibration",
    "_correlation",
    "_classifier",
    "_outliers",
    "_likelihood",
    "_priors",
    "_kriging",
    "_regression",
    "_warp",
    "_cokriging",
    "_curve_model",
    "_estimator",
    "_gpytorch",
)
