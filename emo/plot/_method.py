"""The EMO paper's pictures: the boxes, and the criterion that is summed over them."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from emo._checks import shown
from emo._types import Floats
from emo.errors import InputError
from emo.pareto._boxes import Boxes
from emo.plot._columns import Scale, as_drawable
from emo.plot._models import sliced_variables
from emo.plot._style import BAND, BLUE, styled, text
from emo.study._moment import Moment
from emo.study._study import Study
from emo.study._trial import Trial

_OVERHANG = 0.2  # of the front's extent, where an open box is cut off
_CONTOUR_POINTS = 61
_DECADES = 4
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
    axes = {f"{axis}axis_title": text(name) for axis, name in zip("xyz", names, strict=False)}
    if m == 3:
        view = {"aspectmode": "cube", "camera_eye": {"x": 1.8, "y": 1.5, "z": 0.8}}
        axes = {"scene": axes | view, "margin": {"l": 0, "r": 0, "b": 0}}  # type: ignore[dict-item]
    title = f"{len(boxes):,} boxes of level {boxes._level}"
    return styled(go.Figure([outline, dots]), title, width=700, height=600, **axes)


def criterion(
    study: Study | Moment,
    variables: Sequence[str] | None = None,
    through: Trial | int | None = None,
) -> go.Figure:
    """Contours of what the next `ask` maximises, over two variables.

    These are by default the two that matter most, and the others stay as in one trial, by default
    `study.best()`. The dots are the results: the larger, the nearer to this plane.
    """
    moment = Moment.of(study)
    space, trial = moment.definition.space, moment.trial(through)
    if variables is None:
        variables = sorted(sliced_variables(moment), key=moment.insight.by_influence().index)[:2]
    names = as_drawable(moment.definition, variables)
    if len(set(names)) != 2 or len(names) != 2:
        raise InputError(f"Contours need two different variables; got {shown(names)}.")
    scales = [Scale.of(moment.definition, name) for name in names]
    xs, ys = (space.along(trial.params, name, _CONTOUR_POINTS)[0] for name in names)
    X = space.encode([trial.params | dict(zip(names, (x, y), strict=True)) for y in ys for x in xs])
    decades = moment.analysis.navigator.log_criterion(X).reshape(len(ys), len(xs)) / np.log(10)
    top = decades[np.isfinite(decades)].max(initial=-300.0)
    apart = any(scale.choices for scale in scales)  # nothing lies between two choices
    contour = (go.Heatmap if apart else go.Contour)(
        x=scales[0].numbers(xs),
        y=scales[1].numbers(ys),
        z=np.maximum(decades, top - _DECADES),
        colorscale="Blues",
        colorbar={
            "title": {
                "text": f"log₁₀ {moment.definition.strategy.criterion.upper()}",
                "side": "right",
            }
        },
    )
    x, y = (scale.numbers([t.params[scale.name] for t in moment.done]) for scale in scales)
    marker = {
        "color": "white",
        "line": {"color": "black", "width": 1},
        "size": _nearness(moment, trial, names),
    }
    dots = go.Scatter(
        x=x,
        y=y,
        text=[f"trial {t.id}" for t in moment.done],
        mode="markers",
        marker=marker,
        cliponaxis=False,
        name="",
    )
    axes = {
        f"{a}axis": s.axis() | {"showgrid": False, "zeroline": False}
        for a, s in zip("xy", scales, strict=True)
    }
    title = "The criterion" + (f", through trial {trial.id}" if len(space.free) > 2 else "")
    return styled(
        go.Figure([contour, dots]), title, width=720, height=600, showlegend=False, **axes
    )


def _cut_off(boxes: Boxes) -> tuple[Floats, Floats]:
    """The upper and the lower corners, with each infinity a little past all that is finite."""
    finite = np.where(np.isfinite(boxes._edges), boxes._edges, np.nan)
    finite[np.isnan(finite).all(axis=1)] = 0.0
    low, high = np.nanmin(finite, axis=1), np.nanmax(finite, axis=1)
    overhang = _OVERHANG * np.where(high > low, high - low, 1.0)
    return np.minimum(boxes.upper, high + overhang), np.maximum(boxes.lower, low - overhang)


def _xyz(points: Floats) -> dict[str, Any]:
    return dict(zip("xyz", points.T, strict=False))


def _nearness(moment: Moment, trial: Trial, names: list[str]) -> Floats:
    """The size of each result's dot."""
    space, in_plane = moment.definition.space, {name: trial.params[name] for name in names}
    others = space.encode([result.params | in_plane for result in moment.done])
    return 3 + 7 * np.exp(-3 * np.linalg.norm(others - space.encode([trial.params]), axis=1))
