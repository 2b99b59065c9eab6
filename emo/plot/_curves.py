"""A study's curves, with the limits that hold along them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from emo._checks import with_unit
from emo._types import Floats, Ints
from emo.errors import InputError
from emo.formulas import FALSE
from emo.plot._columns import MOST_OUTPUTS
from emo.plot._style import BLUE, GREY, ORANGE, RED, grid, text
from emo.question import Curve, Question
from emo.study import Snapshot, Study, Trial, snapshot_of

_MOST_RUNS, _MOST_POINTS = 40, 1_000
LEGEND = {"orientation": "h", "yanchor": "bottom", "y": 1.01, "x": 0}


def curves(study: Study | Snapshot, trial: Trial | int | None = None) -> go.Figure:
    """Each curve of one trial, by default the best, over those of the front and the latest others.

    A dashed line is a limit that holds along a stretch.
    """
    snapshot = snapshot_of(study)
    question, results = snapshot.question, snapshot.results
    if not (names := list(question.curves)[:MOST_OUTPUTS]):
        raise InputError("The study has no curve. Declare one under `outputs`.")
    chosen, rows = snapshot.trial(trial), {r.id: row for row, r in enumerate(results.records)}
    if chosen.state != "done":
        raise InputError(f"Trial {chosen.id} has no result. Give another.")
    front = [t.id for t in snapshot.front[:: 1 + len(snapshot.front) // _MOST_RUNS]]
    others = [t.id for t in snapshot.done if t.id not in front][-_MOST_RUNS:]
    groups = {
        "other trials": (others, {"color": GREY, "width": 0.6}),
        "front": (front, {"color": BLUE, "width": 1}),
    }
    groups = {
        key: ([i for i in ids if i != chosen.id], look) for key, (ids, look) in groups.items()
    }
    groups[f"trial {chosen.id}"] = [chosen.id], {"color": ORANGE, "width": 2.5}
    figure, listed = grid("The curves", len(names), 1, 400), set()
    for i, name in enumerate(names, 1):
        curve, Y = question.curves[name], results.curves[name]
        lines = [
            (group, f"trial {id_}", curve.x, Y[rows[id_]], look)
            for group, (ids, look) in groups.items()
            for id_ in ids
        ]
        dashes = {"color": RED, "dash": "dash", "width": 2}
        lines += [("limit", "limit", x, y, dashes) for x, y in _limits(question, name)]
        for group, label, x, y, look in lines:
            kept, place = outline(y), {"row": i, "col": 1}
            named = {"name": group, "legendgroup": group, "showlegend": group not in listed}
            hover = f"{label}<br>%{{x:.6g}}, %{{y:.6g}}<extra></extra>"
            figure.add_scatter(
                x=x[kept], y=y[kept], mode="lines", line=look, hovertemplate=hover, **named, **place
            )
            listed.add(group)
        figure.update_xaxes(x_axis(curve), row=i, col=1)
        figure.update_yaxes(y_axis(question.title(name), Y[rows[chosen.id]]), row=i, col=1)
    return figure.update_layout(showlegend=True, legend=LEGEND, margin_t=90)


def x_axis(curve: Curve) -> dict[str, Any]:
    title = text(with_unit(curve.x_label or "x", curve.x_unit))
    return {"title_text": title, "type": "log" if curve.log_x else "linear"}


def y_axis(title: str, values: Floats) -> dict[str, Any]:
    """Logarithmic for positive values of which many lie decades below the largest."""
    known = values[np.isfinite(values)]
    is_log = len(known) > 0 and known.min() > 0 and known.max() > 100 * np.quantile(known, 0.25)
    return {"title_text": text(title), "type": "log" if is_log else "linear"}


def outline(y: Floats) -> Ints:
    """Few places, among them each part's highest and lowest, so that no peak is lost."""
    if len(y) <= _MOST_POINTS:
        return np.arange(len(y))
    parts, known = np.array_split(np.arange(len(y)), _MOST_POINTS // 2), np.nan_to_num(y)
    ends = (part[find(known[part])] for part in parts for find in (np.argmin, np.argmax))
    return np.unique([0, *ends, len(y) - 1])


def _limits(question: Question, name: str) -> Iterator[tuple[Floats, Floats]]:
    """Those that bound the curve itself, by a constant or by data."""
    for quantity, low, high, unless in question.bands:
        functional = question.functionals.get(quantity.leaf)
        if functional is None or functional.rests_on != (name,) or functional.inner:
            continue
        limit = {"min": low, "max": high}.get(functional.kind)
        if limit is None or limit.names or unless is not FALSE:
            continue
        body, x = functional.body, functional.positions
        at_0, at_1 = (functional.pointwise(lambda _, at: np.full(len(at), y)) for y in (0.0, 1.0))  # noqa: B023
        if body.is_linear_in([name]) and (at_1 != at_0).all():
            yield x, (limit.leaf - at_0) / (at_1 - at_0)
