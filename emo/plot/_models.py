"""What a study's models say, and whether to believe it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go

from emo._types import Floats
from emo.plot._columns import Scale, as_drawable, drawable
from emo.plot._style import BAND, BLUE, GREY, ORANGE, grid
from emo.study._moment import Moment
from emo.study._study import Study
from emo.study._trial import Trial

MOST_OUTPUTS = 12
_MOST_BARS, _MOST_SLICES = 15, 5
_MOST_ERROR_BARS = 300


def validation(study: Study | Moment) -> go.Figure:
    """For each output, its results against their predictions from the other results.

    The bars reach two standard deviations. Q² is the share of the variance that is explained.
    """
    moment = Moment.of(study)
    checks = dict(list(moment.insight.validations.items())[:MOST_OUTPUTS])
    titles = [
        Scale.of(moment.definition, name).title(34, 1)
        + ("" if np.isnan(check.explained) else f"<br>Q² = {max(check.explained, -99):.3f}")
        for name, check in checks.items()
    ]
    rows, columns = _shape(len(checks))
    figure = grid("Leave-one-out predictions", rows, columns, 330, titles)
    for i, check in enumerate(checks.values()):
        place = {"row": i // columns + 1, "col": i % columns + 1}
        ends = [check.actual.min(), check.actual.max()]
        figure.add_scatter(x=ends, y=ends, mode="lines", line_color=GREY, hoverinfo="skip", **place)
        bars = {"array": 2 * check.std, "color": BAND, "thickness": 1.5, "width": 0}
        figure.add_scatter(
            x=check.actual,
            y=check.mean,
            error_y=bars if len(check.std) <= _MOST_ERROR_BARS else None,
            mode="markers",
            marker={"color": BLUE, "size": 5},
            name="",
            **place,
        )
        figure.update_xaxes(title="actual", **place)
        figure.update_yaxes(title="predicted" if place["col"] == 1 else None, **place)
    return figure.update_layout(width=480) if len(checks) == 1 else figure


def sensitivity(study: Study | Moment) -> go.Figure:
    """The Sobol indices of the models: the share of each output's variance due to each variable."""
    moment = Moment.of(study)
    insight, definition = moment.insight, moment.definition
    names = insight.by_influence()[:_MOST_BARS]
    index = [definition.space.free.index(name) for name in names]
    titles = [Scale.of(definition, name).title(28) for name in insight.names[:MOST_OUTPUTS]]
    rows, columns = _shape(len(titles))
    figure = grid("Sobol indices", rows, columns, 100 + 24 * len(names), titles, shared_yaxes=True)
    for i, (first, total) in enumerate(
        zip(*(a[: len(titles), index] for a in insight.sobol), strict=True)
    ):
        for name, shares, shade in (("alone", first, BLUE), ("with others", total - first, BAND)):
            figure.add_bar(
                x=shares,
                y=list(range(len(names))),
                orientation="h",
                name=name,
                marker_color=shade,
                showlegend=i == 0,
                hovertemplate="%{x:.1%}",
                row=i // columns + 1,
                col=i % columns + 1,
            )
    labels = [Scale(name).title(36, 1) for name in names]
    figure.update_yaxes(
        tickvals=list(range(len(names))), ticktext=labels, range=[len(names) - 0.4, -0.6]
    )
    figure.update_xaxes(range=[0, 1], tickformat=".0%", tickvals=[0, 0.25, 0.5, 0.75]).update_yaxes(
        showgrid=False
    )
    legend = {
        "orientation": "h",
        "x": 1,
        "xanchor": "right",
        "y": 1,
        "yanchor": "top",
        "yref": "container",
        "traceorder": "normal",
    }
    return figure.update_layout(barmode="stack", showlegend=True, legend=legend)


def slices(
    study: Study | Moment,
    through: Trial | int | None = None,
    variables: Sequence[str] | None = None,
) -> go.Figure:
    """Each output as one variable runs through its range, with two standard deviations around it.

    The other variables stay as in one trial, by default `study.best()`. The variables are by
    default the five that matter most.
    """
    moment = Moment.of(study)
    definition, trial = moment.definition, moment.trial(through)
    names = as_drawable(definition, sliced_variables(moment) if variables is None else variables)
    scales, outputs = [Scale.of(definition, n) for n in names], moment.insight.names[:MOST_OUTPUTS]
    figure = grid(
        f"Slices through trial {trial.id}",
        len(outputs),
        len(names),
        170,
        shared_xaxes=True,
        shared_yaxes=True,
    )
    lines = iter(slice_lines(moment, trial, names))
    for column, scale in enumerate(scales, 1):
        for row, output in enumerate(outputs, 1):
            for style in _slice_styles(scale):
                figure.add_scatter(**next(lines), **style, name="", row=row, col=column)
            figure.update_yaxes(title=Scale.of(definition, output).title(18), row=row, col=1)
        figure.update_xaxes(scale.axis(22) | {"title": None, "range": None}, col=column)
        figure.update_xaxes(title=scale.title(22), row=len(outputs), col=column)
    return figure


def sliced_variables(moment: Moment) -> list[str]:
    """Those that `slices` draws by default."""
    known = drawable(moment.definition)
    if len(known) <= _MOST_SLICES:
        return known
    return [name for name in moment.insight.by_influence() if name in known][:_MOST_SLICES]


def slice_lines(moment: Moment, trial: Trial, names: Sequence[str]) -> list[dict[str, list[Any]]]:
    """The x and y of each trace of `slices`: for each panel the band, the mean and the trial."""
    lines = []
    for name in names:
        scale, (values, mean, std) = (
            Scale.of(moment.definition, name),
            moment.insight.slice(trial.params, name),
        )
        x, own = scale.numbers(values), scale.numbers([trial.params[name]])
        for j, output in enumerate(moment.insight.names[:MOST_OUTPUTS]):
            low, high = mean[:, j] - 2 * std[:, j], mean[:, j] + 2 * std[:, j]
            result = [trial.values[output] if trial.state == "done" else None]
            lines += [
                _band(scale, x, low, high),
                {"x": x, "y": mean[:, j].tolist()},
                {"x": own, "y": result},
            ]
    return lines


def _band(scale: Scale, x: list[float], low: Floats, high: Floats) -> dict[str, list[Any]]:
    """An outline, or for choices a separate stroke for each."""
    if not scale.choices:
        return {"x": x + x[::-1], "y": [*low.tolist(), *high[::-1].tolist()]}
    strokes = zip(x, low.tolist(), high.tolist(), strict=True)
    xs, ys = zip(
        *(point for at, a, b in strokes for point in ((at, a), (at, b), (at, None))), strict=True
    )
    return {"x": list(xs), "y": list(ys)}


def _slice_styles(scale: Scale) -> list[dict[str, Any]]:
    band = (
        {"line": {"width": 12, "color": BAND}}
        if scale.choices
        else {"fill": "toself", "fillcolor": BAND, "line_width": 0}
    )
    return [
        {"mode": "lines", "hoverinfo": "skip", **band},
        {"mode": "markers" if scale.choices else "lines", "line_color": BLUE, "marker_size": 8},
        {
            "mode": "markers",
            "cliponaxis": False,
            "marker": {"color": ORANGE, "size": 9, "symbol": "diamond"},
        },
    ]


def _shape(count: int) -> tuple[int, int]:
    """Rows and columns for so many panels."""
    rows = math.ceil(count / 4)
    return rows, math.ceil(count / rows)
