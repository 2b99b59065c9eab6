"""Where a study's trials failed."""

import itertools

import numpy as np
import plotly.graph_objects as go

from emo.analysis import by_reason
from emo.errors import InputError
from emo.plot._columns import Scale, as_drawable, drawable
from emo.plot._style import GREY, colour, grid, text
from emo.study import Snapshot, Study, Trial, snapshot_of

_LONGEST_REASON = 90
_SHADES = (3, 1, 4, 5, 2, 8, 6)  # of the palette, red first


def failures(study: Study | Snapshot) -> go.Figure:
    """The failed trials by reason among the others, in the variables that best tell them apart."""
    snapshot = snapshot_of(study)
    if not snapshot.failed:
        raise InputError("No trial has failed, so there is nothing to draw.")
    names = as_drawable(snapshot.question, drawable(snapshot.question))
    scales = [Scale.of(snapshot, name) for name in names]
    scales = sorted(scales, key=lambda scale: -_kuiper_distance(scale, snapshot))[:3]
    pairs: list[tuple[Scale, Scale | None]] = [*itertools.combinations(scales, 2)]
    pairs = pairs or [(scales[0], None)]
    groups = [("done", snapshot.done, {"color": GREY, "size": 6})]
    for i, (reason, members) in enumerate(by_reason(snapshot.failed).items()):
        short = reason if len(reason) <= _LONGEST_REASON else f"{reason[:_LONGEST_REASON]}…"
        groups.append((short, members, {"color": colour(_SHADES[i]), "size": 9, "symbol": "x"}))
    figure = grid("Failures", 1, len(pairs), 360)
    for column, (x, y) in enumerate(pairs, 1):
        for name, members, marker in groups:
            ids = [trial.id for trial in members]
            figure.add_scatter(
                x=_jittered(x, members),
                y=ids if y is None else _jittered(y, members),
                text=[f"trial {id_}" for id_ in ids],
                name=text(name),
                legendgroup=name,
                showlegend=column == 1,
                mode="markers",
                marker=marker,
                row=1,
                col=column,
            )
        figure.update_xaxes(x.axis(30), col=column)
        figure.update_yaxes({"title": "trial"} if y is None else y.axis(30), col=column)
    legend = {"x": 0, "y": 0, "yref": "container", "yanchor": "bottom"}
    return figure.update_layout(legend=legend, showlegend=True, height=440 + 22 * len(groups))


def _jittered(scale: Scale, members: list[Trial]) -> list[float]:
    """Choices are spread a little, or all their points would lie on one line."""
    shifts = [(0.618 * trial.id % 1 - 0.5) / 3 if scale.choices else 0 for trial in members]
    return np.add(scale.of_trials(members), shifts).tolist()


def _kuiper_distance(scale: Scale, snapshot: Snapshot) -> float:
    """Kuiper's distance between the failed and the done along a variable; it also sees a band."""
    failed, done = (np.sort(scale.of_trials(group)) for group in (snapshot.failed, snapshot.done))
    if len(done) == 0:
        return 0.0
    below = [
        group.searchsorted(np.append(failed, done), "right") / len(group)
        for group in (failed, done)
    ]
    return float(np.ptp(below[0] - below[1]))
