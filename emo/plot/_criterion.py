"""Contours of the criterion, as in Fig. 4 of the EMO paper."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from emo._checks import shown
from emo.analysis import Diagnostics, log_acquisition
from emo.errors import InputError
from emo.plot._columns import Scale, as_drawable
from emo.plot._slices import sliced_variables
from emo.plot._style import styled
from emo.space import varied
from emo.strategy import describe_strategy
from emo.study import Snapshot, Study, Trial, snapshot_of

_CONTOUR_POINTS = 61
_DECADES = 4


def criterion(
    study: Study | Snapshot,
    variables: Sequence[str] | None = None,
    through: Trial | int | None = None,
) -> go.Figure:
    """Contours of what the next `ask` maximises, over two variables.

    These are by default the two that matter most, and the others stay as in one trial, by default
    `study.best()`. The dots are the results: the larger, the nearer to this plane.
    """
    snapshot = snapshot_of(study)
    space, trial = snapshot.question.space, snapshot.trial(through)
    if variables is None:
        variables = sorted(
            sliced_variables(snapshot), key=Diagnostics.of(snapshot).by_influence().index
        )[:2]
    names = as_drawable(snapshot.question, variables)
    if len(set(names)) != 2 or len(names) != 2:
        raise InputError(f"Contours need two different variables; got {shown(names)}.")
    scales = [Scale.of(snapshot, name) for name in names]
    axes = {
        f"{a}axis": scale.axis() | {"showgrid": False, "zeroline": False}
        for a, scale in zip("xy", scales, strict=True)
    }
    figure = go.Figure([_contours(snapshot, trial, scales), _dots(snapshot, trial, scales)])
    title = "The criterion" + (f", through trial {trial.id}" if len(space.free) > 2 else "")
    return styled(figure, title, width=720, height=600, showlegend=False, **axes)


def _contours(snapshot: Snapshot, trial: Trial, scales: list[Scale]) -> Any:
    space, (across, up) = snapshot.question.space, scales
    params = space.nearest(trial.params) | space.at_level(-1).held
    xs, ys = (Diagnostics.of(snapshot).values(s.name, _CONTOUR_POINTS) for s in scales)
    X, exist = varied(
        space, params, {across.name: xs * len(ys), up.name: [y for y in ys for _ in xs]}
    )
    decades = np.where(exist, log_acquisition(snapshot, X), np.nan).reshape(
        len(ys), len(xs)
    ) / np.log(10)
    floor = decades[np.isfinite(decades)].max(initial=-300.0) - _DECADES
    name = describe_strategy(snapshot.definition.strategy).get("criterion", "criterion").upper()
    title = {
        "text": f"log₁₀ {name}",
        "side": "right",
    }
    kind = (
        go.Heatmap if across.choices or up.choices else go.Contour
    )  # nothing lies between choices
    x, y, z = across.numbers(xs), up.numbers(ys), np.maximum(decades, floor)
    return kind(x=x, y=y, z=z, colorscale="Blues", colorbar_title=title)


def _dots(snapshot: Snapshot, trial: Trial, scales: list[Scale]) -> go.Scatter:
    space, results = snapshot.question.space, snapshot.done
    in_plane = {s.name: trial.params[s.name] for s in scales if s.name in trial.params}
    rows = space.locate([trial.params, *(r.params | in_plane for r in results)], {}).block
    offsets = rows[1:] - rows[0]
    sizes = 3 + 7 * np.exp(-3 * np.linalg.norm(offsets, axis=1))
    marker = {"color": "white", "line": {"color": "black", "width": 1}, "size": sizes}
    x, y = (scale.of_trials(results) for scale in scales)
    labels = [f"trial {result.id}" for result in results]
    return go.Scatter(
        x=x, y=y, text=labels, mode="markers", marker=marker, cliponaxis=False, name=""
    )
