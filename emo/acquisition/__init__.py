"""Improvement criteria for independent normal predictions of minimised objectives."""

from emo.acquisition._euclidean import (
    EuclideanImprovement as EuclideanImprovement,
    automatic_weights as automatic_weights,
)
from emo.acquisition._functions import ehvi, ei, log_ehvi, poi
from emo.acquisition._integral import BoxIntegral as BoxIntegral, Criterion as Criterion
from emo.acquisition._normal import (
    PROBABILITY as PROBABILITY,
    VOLUME as VOLUME,
    Antiderivative as Antiderivative,
    log_cdf as log_cdf,
    log_folded_cdf as log_folded_cdf,
)

# The public names. The others above are for emo's other packages.
__all__ = ["ehvi", "ei", "log_ehvi", "poi"]
