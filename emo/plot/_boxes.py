"""The boxes of a decomposition, as the EMO paper draws them."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from emo._checks import shown
from emo._types import Floats
from emo.errors import InputError
from emo.pareto import Boxes
from emo.plot._style import BAND, BLUE, CUBE, styled, text

_OVERHANG = 0.2  # of the front's extent, where an open box is cut off
_CORNERS = np.array(list(itertools.product((False, True), repeat=3)))
_OUTLINE = {2: [0, 1, 3, 2, 0], 3: [0, 1, 3, 2, 0, 4, 5, 1, 5, 7, 3, 7, 6, 2, 6, 4]}


def boxes(boxes: Boxes, names: Sequence[str] | None = None) -> go.Figure:
    """The result of `emo.pareto.decompose` and its front, in two or three objectives."""
    if not isinstance(boxes, Boxes):
        raise InputError(f"Give the result of emo.pareto.decompose; got {shown(boxes)}.")
    front, m = boxes._front, boxes._front.shape[1]
    names = [f"f{j + 1}" for j in range(m)] if names is None else list(names)
    if m not in (2, 3) or len(names) != m:
        raise InputError(f"Boxes are drawn in 2 or 3 objectives, with a name for each; got {m}.")
    corners = np.where(_CORNERS[_OUTLINE[m], -m:], *(c[:, np.newaxis] for c in _cut_off(boxes)))
    path = np.pad(corners, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, m)
    kind, fill = (
        (go.Scatter, {"fill": "toself", "fillcolor": BAND}) if m == 2 else (go.Scatter3d, {})
    )
    outline = kind(
        mode="lines", line={"color": BLUE, "width": m - 1}, name="boxes", **_xyz(path), **fill
    )
    dots = kind(
        mode="markers",
        marker={"color": "black", "size": 9 if m == 2 else 5},
        name="front",
        **_xyz(front),
    )
    axes: dict[str, Any] = {f"{a}axis_title": text(n) for a, n in zip("xyz", names, strict=False)}
    if m == 3:
        axes = {"scene": axes | CUBE, "margin": {"l": 0, "r": 0, "b": 0}}
    title = f"{len(boxes):,} boxes of level {boxes._depth}"
    return styled(go.Figure([outline, dots]), title, width=700, height=600, **axes)


def _cut_off(boxes: Boxes) -> tuple[Floats, Floats]:
    """The upper and the lower corners, with each infinity a little past all that is finite."""
    finite = np.where(np.isfinite(boxes._edges), boxes._edges, np.nan)
    finite[np.isnan(finite).all(axis=1)] = 0.0
    low, high = np.nanmin(finite, axis=1), np.nanmax(finite, axis=1)
    overhang = _OVERHANG * np.where(high > low, high - low, 1.0)
    return np.minimum(boxes.upper, high + overhang), np.maximum(boxes.lower, low - overhang)


def _xyz(points: Floats) -> dict[str, Any]:
    return dict(zip("xyz", points.T, strict=False))
