"""When each trial ran, and how many ran at once."""

import time
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import plotly.graph_objects as go

from emo.plot._style import BLUE, GREY, ORANGE, RED, styled, text
from emo.study import Pending, Snapshot

_MOST_BARS = 600
_COLOURS = {"done": BLUE, "stopped": GREY, "failed": RED, "running": ORANGE}


class _Span(NamedTuple):
    started: float
    seconds: float
    state: str
    id: int
    host: str


def timeline(snapshot: Snapshot, pending: Sequence[Pending]) -> go.Figure | None:
    """The latest trials of runs, each on the first worker that was free; None without any."""
    spans = [
        _Span(origin["started"], origin["seconds"], t.state, t.id, origin.get("host") or "")
        for t in (*snapshot.done, *snapshot.failed)
        if (origin := t.origin).get("started") and origin.get("seconds") is not None
    ]
    spans = sorted(spans)[-_MOST_BARS:] + [
        _Span(p.since, max(time.time() - p.since, 0), "running", p.record.id, p.host or "")
        for p in pending
        if p.stage == "running"
    ]
    if not spans:
        return None
    free: list[float] = []  # from when on, for each worker
    lanes = {}
    for span in sorted(spans):
        lane = next((i for i, since in enumerate(free) if since <= span.started), len(free))
        free[lane : lane + 1], lanes[span.id] = [span.started + span.seconds], lane + 1
    figure = go.Figure()
    for state, shade in _COLOURS.items():
        own = [span for span in spans if span.state == state]
        if state == "stopped" and not own:  # as in a study without stages
            continue
        figure.add_bar(
            base=[
                datetime.fromtimestamp(span.started).isoformat(" ", "milliseconds") for span in own
            ],
            x=[1000 * span.seconds for span in own],
            y=[lanes[span.id] for span in own],
            hovertext=[f"trial {s.id}, {state}, {s.seconds:,.1f} s {text(s.host)}" for s in own],
            hoverinfo="text",
            name=state,
            orientation="h",
            marker={"color": shade, "line": {"color": shade, "width": 0.5}, "opacity": 0.8},
        )
    return styled(
        figure,
        "Workers",
        barmode="overlay",
        height=170 + min(22 * len(free), 400),
        showlegend=True,
        legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
        margin={"b": 50},
        xaxis={"type": "date"},
        yaxis={"title": "worker", "range": [len(free) + 0.6, 0.4], "dtick": -(-len(free) // 10)},
    )
