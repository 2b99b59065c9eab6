"""The models of curves and their functionals as JSON data, which `_standalone` evaluates."""

from typing import Any

import numpy as np

from emo._types import Floats
from emo.surrogates import CurveModel


def curve_of(model: CurveModel) -> dict[str, Any]:
    """`surrogates/_curve_model.py` explains the parts. Of antithetic draws, one of each pair."""
    kriging, (draws, lost), moves = model.kriging, model.draws, model.form.registration
    correlation = kriging.correlation
    return {
        "kernel": correlation.kernel,
        "length_scales": correlation.length_scale.tolist(),
        **({} if correlation.ratios is None else {"ratios": correlation.ratios.tolist()}),
        "trend": correlation.trend,
        "points": model.points.tolist(),
        "whiten": kriging.whiten.tolist(),
        "weights": model.weights.tolist(),
        "basis": model.basis.tolist(),
        "centre": listed(model.centre),
        "size": model.size,
        "sign": model.form.sign,
        "registration": moves and moves._asdict(),
        "caution": model.caution,
        "log_sizes": model.log_sizes.tolist(),
        "draws": _short(draws[::2]),
        "lost": _short(lost[::2]) if model.is_truncated else None,
        "gap_scales": _short(model.gap_scales) if model.gaps.any() else None,
    }


def listed(values: Floats) -> list[Any]:
    """With None for what JSON cannot hold."""
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _short(rows: Floats) -> list[list[float]]:
    """A deviation needs few digits."""
    return [[float(f"{value:.5g}") for value in row] for row in rows.tolist()]
