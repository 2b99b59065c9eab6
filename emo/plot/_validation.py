"""Whether a study's models can be believed."""

import numpy as np
import plotly.graph_objects as go

from emo.plot._columns import MOST_OUTPUTS, Scale
from emo.plot._style import BAND, BLUE, GREY, grid, grid_shape
from emo.study._moment import Moment
from emo.study._study import Study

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
    rows, columns = grid_shape(len(checks))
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
