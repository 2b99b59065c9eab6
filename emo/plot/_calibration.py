"""A calibration: the fit over the data, and what the data says of the parameters."""

import numpy as np
import plotly.graph_objects as go

from emo.analysis import fitted_curves
from emo.plot._columns import MOST_OUTPUTS
from emo.plot._curves import LEGEND, outline, x_axis, y_axis
from emo.plot._style import BAND, BLUE, GREY, ORANGE, RED, grid, text
from emo.study import Snapshot, Study, snapshot_of

_MOST_BARS, _MOST_SAMPLES, _MOST_PARAMETERS = 300, 600, 8
_DARK = "#333333"


def fit(study: Study | Snapshot) -> go.Figure:
    """For each misfit, the best fit over the data, and below it the residuals.

    The band holds 95% of the posterior's curves, with the surrogate's error and without the data's.
    """
    snapshot = snapshot_of(study)
    question, fits = snapshot.question, fitted_curves(snapshot)[:MOST_OUTPUTS]
    figure = grid("The fit", 2 * len(fits), 1, 300)
    for i, each in enumerate(fits):
        residuals = (each.measured - each.best) / each.error
        kept, (upper, lower) = outline(residuals), ({"row": 2 * i + k, "col": 1} for k in (1, 2))
        x, best, error, first = (
            each.x[kept],
            each.best[kept],
            each.error[kept],
            {"showlegend": i == 0},
        )
        band = np.r_[each.low[kept], each.high[kept][::-1]]
        area = {"x": np.r_[x, x[::-1]], "fill": "toself", "fillcolor": BAND, "mode": "none"}
        figure.add_scatter(y=band, name="95% band", hoverinfo="skip", **area, **first, **upper)
        bars = {"array": error, "color": GREY, "thickness": 1, "width": 0}
        dots = {"x": x, "mode": "markers", "marker": {"color": _DARK, "size": 4}}
        shown = bars if len(x) <= _MOST_BARS else None
        figure.add_scatter(
            y=each.measured[kept], error_y=shown, name="data", **dots, **first, **upper
        )
        figure.add_scatter(
            x=x, y=best, mode="lines", line_color=BLUE, name="best fit", **first, **upper
        )
        around = (band - np.r_[best, best[::-1]]) / np.r_[error, error[::-1]]
        figure.add_scatter(y=around, hoverinfo="skip", showlegend=False, **area, **lower)
        figure.add_scatter(y=residuals[kept], name="residual", showlegend=False, **dots, **lower)
        for level in (-2, 2):
            figure.add_hline(level, line={"color": GREY, "dash": "dot", "width": 1}, **lower)
        for place in (upper, lower):
            figure.update_xaxes(x_axis(question.curves[each.curve]), **place)
        figure.update_yaxes(y_axis(each.title, each.measured), **upper)
        figure.update_yaxes(title_text="(data − fit) / error", **lower)
    return figure.update_layout(showlegend=True, legend=LEGEND, margin_t=90)


def parameters(study: Study | Snapshot) -> go.Figure:
    """The posterior of each parameter with its 95% interval, and its samples for each pair.

    Orange marks the best values, and red a parameter that the data does not fix. Of many
    parameters it shows eight, with those first.
    """
    snapshot = snapshot_of(study)
    question, found = snapshot.question, snapshot.calibration()
    names = sorted(found.samples, key=lambda name: name not in found.unidentified)[
        :_MOST_PARAMETERS
    ]
    names = [name for name in found.samples if name in names]
    figure = grid(
        "The parameters", len(names), len(names), max(150, 420 // len(names)), shared_xaxes=True
    )
    axes = {}
    for name in names:
        low, high = found.intervals[name]
        is_log = getattr(question.space.variables[name], "log", False) and high > 10 * low
        axes[name] = {"type": "log" if is_log else "linear", "nticks": 4, "tickfont_size": 10}
    for i, name in enumerate(names):
        values, place = found.samples[name], {"row": i + 1, "col": i + 1}
        shade = RED if name in found.unidentified else BLUE
        is_log = axes[name]["type"] == "log"
        counts, edges = np.histogram(np.log(values) if is_log else values, 24)
        steps = {
            "x": np.repeat(np.exp(edges) if is_log else edges, 2),
            "y": np.r_[0, np.repeat(counts, 2), 0],
        }
        figure.add_scatter(
            fill="tozeroy",
            mode="lines",
            line={"color": shade, "width": 1},
            hoverinfo="skip",
            **steps,
            **place,
        )
        height = [1.15 * counts.max()]
        figure.add_scatter(
            x=found.intervals[name],
            y=height * 2,
            mode="lines",
            line_color=_DARK,
            name="95%",
            **place,
        )
        mark = {"mode": "markers", "marker": {"color": ORANGE, "size": 9}, "name": "best"}
        figure.add_scatter(x=[found.best[name]], y=height, **mark, **place)
        figure.update_yaxes(visible=False, **place)
        figure.update_xaxes(axes[name], col=i + 1)
        figure.update_xaxes(title_text=text(question.title(name)), row=len(names), col=i + 1)
        for j, other in enumerate(names[:i]):
            place, step = {"row": i + 1, "col": j + 1}, 1 + len(values) // _MOST_SAMPLES
            is_free = {name, other} <= {*found.unidentified}
            dots = {"color": RED if is_free else BLUE, "size": 3, "opacity": 0.35}
            figure.add_scatter(
                x=found.samples[other][::step],
                y=values[::step],
                mode="markers",
                marker=dots,
                hoverinfo="skip",
                **place,
            )
            figure.add_scatter(x=[found.best[other]], y=[found.best[name]], **mark, **place)
            title = None if j else text(question.title(name))
            figure.update_yaxes(axes[name], title_text=title, showticklabels=j == 0, **place)
    return figure
