"""The models along each variable, through one design."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from emo._types import Floats
from emo.analysis import Diagnostics
from emo.plot._columns import MOST_OUTPUTS, Scale, as_drawable, drawable
from emo.plot._style import BAND, BLUE, ORANGE, RED, grid
from emo.question import is_measured
from emo.study import Snapshot, Study, Trial, snapshot_of, value_of

_MOST_SLICES = 5
_MARK = {"color": ORANGE, "size": 9, "symbol": "diamond"}


def slices(
    study: Study | Snapshot,
    through: Trial | int | None = None,
    variables: Sequence[str] | None = None,
) -> go.Figure:
    """Each output as one variable runs through its range, with two standard deviations around it.

    The other variables stay as in one trial, by default `study.best()`. The variables are by
    default the five that matter most. A constraint's limit is a dashed red line, and red crosses
    mark the designs that a constraint on the variables forbids.
    """
    snapshot = snapshot_of(study)
    question, trial = snapshot.question, snapshot.trial(through)
    names = as_drawable(question, sliced_variables(snapshot) if variables is None else variables)
    scales = [Scale.of(snapshot, name) for name in names]
    outputs = Diagnostics.of(snapshot).sliced[:MOST_OUTPUTS]
    title = f"Slices through trial {trial.id}"
    figure = grid(title, len(outputs), len(names), 170, shared_xaxes=True, shared_yaxes=True)
    lines, has_inequalities = iter(slice_lines(snapshot, trial, names)), _has_inequalities(snapshot)
    for column, scale in enumerate(scales, 1):
        for row, output in enumerate(outputs, 1):
            for style in _slice_styles(scale, len(output.limits), has_inequalities):
                figure.add_scatter(**next(lines), **{"name": ""} | style, row=row, col=column)
        # One fixed range among shared axes would keep Plotly from scaling the others.
        figure.update_xaxes(scale.axis(22) | {"title": None, "range": None}, col=column)
        figure.update_xaxes(title=scale.title(22), row=len(outputs), col=column)
    for row, (name, _, _, is_margin) in enumerate(outputs, 1):
        scale = Scale(name, f"margin of {name}") if is_margin else Scale.of(snapshot, name)
        figure.update_yaxes(title=scale.title(18, 2 + is_margin), row=row, col=1)
    return figure


def sliced_variables(snapshot: Snapshot) -> list[str]:
    """Those that `slices` draws by default."""
    known = drawable(snapshot.question)
    if len(known) <= _MOST_SLICES:
        return known
    return [name for name in Diagnostics.of(snapshot).by_influence() if name in known][
        :_MOST_SLICES
    ]


def slice_lines(
    snapshot: Snapshot, trial: Trial, names: Sequence[str]
) -> list[dict[str, list[Any]]]:
    """The x and y of each trace of `slices`: in the order of `_slice_styles` for each panel."""
    diagnostics, lines = Diagnostics.of(snapshot), []
    told = snapshot.question.space.filled(trial.params) | {
        name: value
        if is_measured(value := value_of(trial, snapshot.question.alias(name)))
        else np.nan
        for name in snapshot.question.outputs
    }
    for name in names:
        scale = Scale.of(snapshot, name)
        values, mean, std, limits, forbidden = diagnostics.slice(trial.params, name)
        x, own = scale.numbers(values), scale.of_trials([trial])
        for j, output in enumerate(diagnostics.sliced[:MOST_OUTPUTS]):
            low, high = mean[:, j] - 2 * std[:, j], mean[:, j] + 2 * std[:, j]
            curves = [mean[:, j], *limits[j]]
            if _has_inequalities(snapshot):
                curves.append(np.where(forbidden, mean[:, j], np.nan))
            result = float(output.expression.value(told))
            lines += [_band(scale, x, low, high), *({"x": x, "y": y.tolist()} for y in curves)]
            lines.append({"x": own, "y": [result if np.isfinite(result) else None]})
    return lines


def _has_inequalities(snapshot: Snapshot) -> bool:
    return any(not c.condition.equalities for c in snapshot.question.space.constraints)


def _band(scale: Scale, x: list[float], low: Floats, high: Floats) -> dict[str, list[Any]]:
    """An outline, or for choices a separate stroke for each."""
    if not scale.choices:
        return {"x": x + x[::-1], "y": [*low.tolist(), *high[::-1].tolist()]}
    strokes = zip(low.tolist(), high.tolist(), strict=True)
    return {"x": np.repeat(x, 3).tolist(), "y": [y for ends in strokes for y in (*ends, None)]}


def _slice_styles(scale: Scale, limits: int, has_inequalities: bool) -> list[dict[str, Any]]:
    """The band, the mean, each limit, the forbidden designs, and the trial itself."""
    limit = {"color": RED, "dash": "dash", "width": 1.5, "shape": "hvh" if scale.choices else None}
    cross = {"color": RED, "size": 6, "symbol": "x"}
    strokes = {"line": {"width": 12, "color": BAND}}
    area = {"fill": "toself", "fillcolor": BAND, "line_width": 0, "connectgaps": True}
    return [
        {"mode": "lines", "hoverinfo": "skip", **(strokes if scale.choices else area)},
        {"mode": "markers" if scale.choices else "lines", "line_color": BLUE, "marker_size": 8},
        *[{"mode": "lines", "name": "limit", "line": limit}] * limits,
        *[{"mode": "markers", "name": "forbidden", "marker": cross}] * has_inequalities,
        {"mode": "markers", "cliponaxis": False, "marker": _MARK},
    ]
