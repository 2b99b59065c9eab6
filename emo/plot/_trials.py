"""A study's results: among the objectives, and over time."""

from contextlib import suppress
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import plotly.graph_objects as go

from emo._types import Floats
from emo.analysis import (
    best_so_far,
    expected_front,
    hypervolume_history,
)
from emo.errors import InputError
from emo.plot._columns import Scale, plottable
from emo.plot._style import (
    BLUE,
    CUBE,
    GREEN,
    GREY,
    NUMBERS,
    ORANGE,
    RED,
    Drawing,
    framed_matrix,
    grid,
    styled,
)
from emo.study import Snapshot, Study, Trial, snapshot_of

_MARKERS: dict[str, dict[str, Any]] = {
    "infeasible": {"color": RED, "size": 6, "symbol": "x", "opacity": 0.6},
    "outside": {"color": GREY, "size": 7, "symbol": "circle-open"},
    "cheap": {"color": BLUE, "size": 6, "symbol": "diamond-open", "opacity": 0.6},
    "sample": {"color": BLUE, "size": 6},
    "dominated": {"color": GREY, "size": 6, "opacity": 0.7},
    "front": {"color": BLUE, "size": 8},
    "expected": {"color": GREEN, "size": 7, "symbol": "circle-open"},
    "baseline": {"color": "black", "size": 18, "symbol": "square-open", "line": {"width": 2}},
    "chosen": {
        "color": ORANGE,
        "size": 14,
        "symbol": "diamond",
        "line": {"width": 1, "color": "black"},
    },
}
_MOST_IN_MATRIX = 10
_FAR = 4  # extents of the front, past which a point is out of the first view
_ID = -1  # in place of an objective's column


class _Series(NamedTuple):
    ids: list[int]
    texts: list[str]
    y: Floats


def trials(
    study: Study | Snapshot,
    chosen: Trial | int | None = None,
    *,
    pairs: bool = False,
    expected: bool = False,
) -> go.Figure:
    """Every result among the objectives, with the front, the baseline and one trial marked.

    That trial is by default `study.best()`. One objective is drawn against the trials' ids, and
    more than three as a scatter matrix. Three are drawn in space, or with `pairs` as three flat
    views that need no WebGL. `expected` adds the front that the models expect. Points far from the
    front lie outside the first view.
    """
    snapshot = snapshot_of(study)
    groups = {name: _points(members) for name, members in _groups(snapshot).items()}
    if expected and len(y := expected_front(snapshot).y):
        after = len(snapshot.records)  # where one objective's is drawn
        groups = {"expected": _Series([after] * len(y), ["expected"] * len(y), y)} | groups
    with suppress(InputError):  # a baseline that was withdrawn, say
        if isinstance(baseline := snapshot.baseline_design(), Trial):
            groups["baseline"] = _points([baseline])
    groups["chosen"] = _points([snapshot.trial(chosen)])
    return _among_objectives(snapshot, groups, pairs).figure()


def trials_drawing(snapshot: Snapshot, pairs: bool) -> Drawing:
    """`trials`, with empty traces for what the report's page fills in."""
    groups = {name: _points(members) for name, members in _groups(snapshot).items()}
    empty = _Series([], [], np.empty((0, len(snapshot.question.objectives))))
    marks = {"expected": empty, **groups, "baseline": empty, "chosen": empty}
    return _among_objectives(snapshot, marks, pairs)


def history(study: Study | Snapshot) -> go.Figure:
    """The hypervolume against the number of finished trials; with one objective, its best value.

    With levels of fidelity it is drawn against their cost.
    """
    snapshot = snapshot_of(study)
    snapshot.with_results()
    if snapshot.question.learns:
        raise InputError(snapshot.why_no_front())
    if len(objectives := snapshot.question.objectives) > 1:
        (x, y), title = hypervolume_history(snapshot), "hypervolume"
    else:
        y = best_so_far(snapshot)
        x = np.arange(1, len(y) + 1)
        title = f"best {Scale.of_objective(snapshot, *objectives).title()}"
    shape = "hv" if x[-1] == len(x) else "linear"
    spent = "finished trials"
    if snapshot.question.space.fidelity is not None:
        costs = snapshot.costs
        spent = "cost" if snapshot.costs.are_given else "seconds of the simulator"
        x = np.cumsum([costs.of(record) for record in snapshot.results.records])[x - 1]
        spent = spent if costs.are_known else "cost, if each level takes ten times as long"
    mode = "lines" if len(x) > 1 else "markers"
    figure = go.Figure(
        go.Scatter(x=x, y=y, mode=mode, line={"color": BLUE, "shape": shape}, name="")
    )
    axes = {"xaxis": {"title": spent, "rangemode": "tozero"}}
    return styled(figure, "Progress", height=380, yaxis={"title": title, **NUMBERS}, **axes)


def _groups(snapshot: Snapshot) -> dict[str, list[Trial]]:
    groups: dict[str, list[Trial]] = {
        name: [] for name in ("cheap", "outside", "infeasible", "sample", "dominated")
    }
    for trial in plottable(snapshot):
        groups.get(snapshot.standing(trial), []).append(trial)
    return {
        name: members for name, members in (groups | {"front": snapshot.front}).items() if members
    }


def _points(members: list[Trial]) -> _Series:
    ids = [trial.id for trial in members]
    return _Series(ids, [f"trial {id_}" for id_ in ids], np.array([trial.y for trial in members]))


def _among_objectives(snapshot: Snapshot, groups: dict[str, _Series], pairs: bool) -> Drawing:
    goals = snapshot.question.objectives[:_MOST_IN_MATRIX]
    scales, m = [Scale.of_objective(snapshot, name) for name in goals], len(goals)
    ranges = _first_view(snapshot)
    axes = [s.axis(40 if m <= 3 else 18) | r for s, r in zip(scales, ranges, strict=False)]
    above = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "itemsizing": "constant"}
    if m == 3 and pairs:
        traces, frame = [], grid("Results", 1, 3, 350).update_layout(legend=above, showlegend=True)
        for panel, (j, k) in enumerate(combinations(range(3), 2)):
            x, y = (f"{axis}{panel + 1 if panel else ''}" for axis in "xy")
            place = {"xaxis": x, "yaxis": y, "showlegend": panel == 0}
            traces += [_trace(*group, [j, k]) | place for group in groups.items()]
            frame.update_layout({f"xaxis{panel + 1}": axes[j], f"yaxis{panel + 1}": axes[k]})
        return Drawing(traces, frame)
    frame = styled(go.Figure(), "Results", legend=above, showlegend=True)
    if m > 3:
        corner = {"x": 1, "xanchor": "right", "yanchor": "top", "orientation": "v"}
        framed_matrix(frame, axes).update_layout(legend=corner)
    elif m == 3:
        flat = [a | {"title": {"text": s.title(60, 1)}} for a, s in zip(axes, scales, strict=True)]
        scene = dict(zip(("xaxis", "yaxis", "zaxis"), flat, strict=True))
        frame.update_layout(scene=scene | CUBE, height=600, margin={"l": 0, "r": 0, "b": 0})
    else:
        frame.update_layout(xaxis=axes[0] if m == 2 else {"title": "trial"}, yaxis=axes[-1])
    columns = [_ID, 0] if m == 1 else list(range(m))
    return Drawing([_trace(*group, columns) for group in groups.items()], frame)


def _trace(name: str, points: _Series, columns: list[int]) -> dict[str, Any]:
    """Its `meta` tells the report's page which objectives it shows."""
    values = [points.ids if j == _ID else points.y[:, j].tolist() for j in columns]
    marker = _MARKERS[name]
    common: dict[str, Any] = {"name": name, "legendgroup": name, "meta": {"columns": columns}}
    common |= {"customdata": points.ids, "text": points.texts}
    if len(columns) > 3:
        halves = {"type": "splom", "showupperhalf": False, "diagonal": {"visible": False}}
        marker = marker | {"size": 0.75 * marker["size"]}
        return common | halves | {"dimensions": [{"values": v} for v in values], "marker": marker}
    if len(columns) == 3:  # where a cross is a thin letter, and every other mark is larger
        solid = {"symbol": "square", "opacity": 0.8} if name == "infeasible" else {}
        marker = marker | solid | {"size": 0.6 * marker["size"]}
    kind = {"type": "scatter3d" if len(columns) == 3 else "scatter", "mode": "markers"}
    return common | kind | dict(zip("xyz", values, strict=False)) | {"marker": marker}


def _first_view(snapshot: Snapshot) -> list[dict[str, Any]]:
    """For each objective, a range that leaves out what would squeeze the front into a corner."""
    values = np.array([trial.y for trial in plottable(snapshot)])
    front = np.array([trial.y for trial in snapshot.front]) if snapshot.front else values
    low, high = front.min(axis=0), front.max(axis=0)
    extent = high - low if len(front) > 2 else np.quantile(np.abs(values - low), 0.6, axis=0)
    near = (values >= low - _FAR * extent) & (values <= high + _FAR * extent)
    return [
        _range(column[inside]) if not inside.all() else {}
        for column, inside in zip(values.T, near.T, strict=True)
    ]


def _range(values: Floats) -> dict[str, Any]:
    margin = 0.05 * np.ptp(values)
    return {"range": [values.min() - margin, values.max() + margin]} if margin > 0 else {}
