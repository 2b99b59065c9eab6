"""Sensors on their field."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from emo._checks import as_reals, as_sites
from emo.errors import InputError
from emo.plot._style import styled, text


def sensors(
    field: ArrayLike,
    indices: Any,
    axes: Sequence[tuple[str, Sequence[Any]]] | None = None,
    name: str = "",
) -> go.Figure:
    """Sites, given by their indices in the flattened field, over a line or a map of it.

    `axes` holds each axis's name and coordinates. A field of more than two axes is averaged down to
    its last two.
    """
    values = as_reals("field", field)
    try:
        fitting = axes is None or tuple(len(along) for _, along in axes) == values.shape
    except (TypeError, ValueError):
        fitting = False
    if values.ndim == 0 or not fitting:
        raise InputError(
            f"Give a field, and (name, coordinates) for each axis; got {values.shape}."
        )
    sites = as_sites(indices, values.size)
    axes = axes or [(f"axis {j}", range(length)) for j, length in enumerate(values.shape)]
    names = [text(label) for label, _ in axes]
    ticks = [np.array([text(c) if isinstance(c, str) else c for c in along]) for _, along in axes]
    where = [
        along[i] for along, i in zip(ticks, np.unravel_index(sites, values.shape), strict=True)
    ]
    marker = {"size": 11, "color": "white", "line": {"color": "black", "width": 2}}
    dots = {
        "mode": "markers",
        "marker": marker,
        "text": [f"site {i}" for i in sites],
        "cliponaxis": False,
    }
    if values.ndim == 1:
        traces = [go.Scatter(x=ticks[0], y=values), go.Scatter(x=where[0], y=values[sites], **dots)]
        titles = {"xaxis_title": names[0], "yaxis_title": text(name)}
    else:
        flat = (
            np.ma.masked_invalid(values.reshape(-1, *values.shape[-2:])).mean(axis=0).filled(np.nan)
        )
        bar = {"title": {"text": text(name), "side": "right"}}
        heatmap = go.Heatmap(x=ticks[-1], y=ticks[-2], z=flat, colorscale="Viridis", colorbar=bar)
        traces = [heatmap, go.Scatter(x=where[-1], y=where[-2], **dots)]
        titles = {"xaxis_title": names[-1], "yaxis_title": names[-2], "plot_bgcolor": "#e4e0d8"}
    figure = styled(go.Figure(traces), "The sensors", showlegend=False, height=440, **titles)
    return figure.update_xaxes(showgrid=False, zeroline=False).update_yaxes(
        showgrid=False, zeroline=False
    )
