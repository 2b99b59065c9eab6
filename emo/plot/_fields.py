"""Sensors on their field, and how well they recover it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import ArrayLike

from emo._checks import as_reals, as_sites, shown
from emo._types import Floats, Ints
from emo.errors import InputError
from emo.plot._style import BAND, BLUE, GREY, ORANGE, RED, grid, styled, text

Axes = Sequence[tuple[str, Sequence[Any]]] | None

_MASKED, _FORBIDDEN = "#e4e0d8", "rgba(214, 39, 40, 0.6)"
_LEGEND = {"orientation": "h", "x": 1, "xanchor": "right", "y": 0.95, "yref": "container"}
_MOST_COUNTS = 40  # numbers of sensors on a curve


def sensors(
    field: ArrayLike,
    indices: Any,
    axes: Axes = None,
    name: str = "",
    *,
    cost: ArrayLike | None = None,
    forbidden: Any = None,
) -> go.Figure:
    """Sites, given by their indices in the flattened field, over a line or a map of it.

    `axes` holds each axis's name and coordinates. A field of more than two axes is averaged down to
    its last two. `cost` adds a panel, and the `forbidden` sites, as numbers or a mask, are red. So
    are those without a finite cost.
    """
    values = as_reals("field", field)
    chart, layers = _Chart(values.shape, indices, axes), [(name, values, "Viridis")]
    barred = np.zeros(values.shape, dtype=bool)
    if forbidden is not None:
        given = np.asarray(sorted(forbidden) if isinstance(forbidden, set) else forbidden)
        if given.dtype == bool or (given.size == values.size > 2 and np.isin(given, (0, 1)).all()):
            barred = chart.shaped("forbidden", given) == 1
        else:
            barred.flat[as_sites(given, values.size)] = True
    if cost is not None:
        prices = chart.shaped("cost", cost)
        barred |= ~np.isfinite(prices)
        layers.append(("cost", np.where(np.isfinite(values + prices), prices, np.nan), "Blues"))
    barred &= np.isfinite(values)
    figure = grid("The sensors", len(layers), 1, 330, shared_xaxes=True)
    for row, (label, layer, scale) in enumerate(layers, 1):
        if values.ndim == 1:
            figure.add_scatter(
                x=chart.ticks[0], y=layer, line_color=BLUE, name=text(label), row=row, col=1
            ).update_yaxes(title=text(label), row=row)
            figure.data[-1].showlegend = False
        else:
            chart.add_map(figure, row, 1, layer, label, colorscale=scale)
        if barred.any():
            figure.add_trace(chart.barred_trace(barred, layer).update(showlegend=row == 1), row, 1)
        figure.add_trace(chart.dots(layer).update(showlegend=row == 1), row, 1)
    return chart.finished(figure, len(layers))


def reconstruction(
    field: ArrayLike,
    std: ArrayLike,
    indices: Any,
    axes: Axes = None,
    *,
    truth: ArrayLike | None = None,
) -> go.Figure:
    """One field and its standard deviation from `POD.reconstruct`, beside the true snapshot.

    `indices` and `axes` are as for `sensors`.
    """
    values = as_reals("field", field)
    chart = _Chart(values.shape, indices, axes)
    spread = chart.shaped("std", std)
    true = None if truth is None else chart.shaped("truth", truth)
    title = "The reconstruction" if true is None else "A snapshot and its reconstruction"
    if values.ndim == 1:
        return chart.finished(_profile(grid(title, 1, 1, 330), chart, values, spread, true), 1)
    panels = {"reconstructed": values, "standard deviation": spread}
    if true is not None:
        panels = {"true": true, "reconstructed": values, "error": values - true} | panels
    both = np.array([_flat(layer) for layer in (values, values if true is None else true)])
    scales: dict[str, dict[str, Any]] = {
        "error": {"colorscale": "RdBu_r", "zmid": 0},
        "standard deviation": {"colorscale": "Oranges", "zmin": 0},
    }
    shared = {"colorscale": "Viridis", "zmin": np.nanmin(both), "zmax": np.nanmax(both)}
    rows = len(panels) // 2
    figure = grid(title, rows, 2, 290, list(panels))
    for number, (label, layer) in enumerate(panels.items()):
        row, column = number // 2 + 1, number % 2 + 1
        figure.update_xaxes(domain=[(0, 0.41), (0.57, 0.98)][column - 1], row=row, col=column)
        figure.layout.annotations[number].x = (0.205, 0.775)[column - 1]
        chart.add_map(figure, row, column, layer, "", **scales.get(label, shared))
        dots = chart.dots(layer).update(marker_size=7, marker_line_width=1, showlegend=number == 0)
        figure.add_trace(dots, row, column)
    figure.update_yaxes(title=None, col=2).update_xaxes(matches="x").update_yaxes(matches="y")
    return chart.finished(figure, rows)


def sensor_errors(basis: Any, indices: Any, snapshots: ArrayLike | None = None) -> go.Figure:
    """The error of a `POD`'s reconstruction as these sensors are added, in their order.

    One line is what the model expects. Snapshots that the modes have not seen add the actual one.
    """
    if not hasattr(basis, "expected_error"):
        raise InputError(f"Give the result of emo.sensors.pod; got {shown(basis)}.")
    sites = as_sites(indices, len(basis.modes))
    counts = np.unique(np.linspace(0, len(sites), _MOST_COUNTS + 1).round().astype(int))
    lines = [("expected", BLUE, [basis.expected_error(sites[:k]) for k in counts])]
    if snapshots is not None:
        errors = [basis.error(sites[:k], snapshots) for k in counts]
        lines.append(("on unseen snapshots", ORANGE, errors))
    figure = go.Figure()
    for name, shade, errors in lines:
        figure.add_scatter(x=counts, y=errors, name=name, mode="lines+markers", line_color=shade)
    figure.add_hline(1, line={"color": GREY, "dash": "dot"}, annotation_text="guessing the mean")
    return styled(
        figure,
        "The error as the sensors are added",
        xaxis={"title": "sensors", "dtick": 1 if len(sites) <= 12 else None},
        yaxis={"title": "relative error", "rangemode": "tozero"},
        height=420,
        showlegend=True,
    )


class _Chart:
    """A grid's coordinates, and the sensors on it."""

    def __init__(self, shape: tuple[int, ...], indices: Any, axes: Axes) -> None:
        try:
            fitting = axes is None or tuple(len(along) for _, along in axes) == shape
        except (TypeError, ValueError):
            fitting = False
        if not shape or not fitting:
            raise InputError(f"Give a field, and (name, coordinates) for each axis; got {shape}.")
        axes = axes or [(f"axis {j}", range(length)) for j, length in enumerate(shape)]
        self._shape, self._names = shape, [text(label) for label, _ in axes]
        self._sites: Ints = as_sites(indices, int(np.prod(shape)))
        self.ticks = [
            np.array([text(c) if isinstance(c, str) else c for c in along]) for _, along in axes
        ]

    def shaped(self, name: str, given: Any) -> Floats:
        """A number for each site, in the grid's shape."""
        values = as_reals(name, given)
        if values.shape not in (self._shape, (np.prod(self._shape),)):
            raise InputError(
                f"{name} must have the field's shape {self._shape}; got {values.shape}."
            )
        return values.reshape(self._shape)

    def dots(self, layer: Floats) -> go.Scatter:
        """The sensors."""
        cells = np.unravel_index(self._sites, self._shape)
        where = [along[i] for along, i in zip(self.ticks, cells, strict=True)]
        return go.Scatter(
            x=where[-1],
            y=layer[self._sites] if layer.ndim == 1 else where[-2],
            name="sensor",
            mode="markers",
            marker={"size": 11, "color": "white", "line": {"color": "black", "width": 2}},
            text=[f"site {i}" for i in self._sites],
            legendgroup="sensor",
            cliponaxis=False,
        )

    def barred_trace(self, barred: Any, layer: Floats) -> go.Scatter | go.Heatmap:
        """The forbidden sites. On a map, those that are so at every depth."""
        named = {"name": "forbidden", "legendgroup": "forbidden", "x": self.ticks[-1]}
        if layer.ndim == 1:
            heights = np.where(barred, np.nan_to_num(layer), np.nan)
            return go.Scatter(
                y=heights, mode="markers", marker={"symbol": "x", "color": RED}, **named
            )
        whole = _flat(np.where(barred | np.isfinite(layer), barred, np.nan)) == 1
        scale = [[0, _FORBIDDEN], [1, _FORBIDDEN]]
        z = np.where(whole, 1, np.nan)
        return go.Heatmap(
            y=self.ticks[-2], z=z, colorscale=scale, showscale=False, hoverinfo="skip", **named
        )

    def add_map(
        self, figure: go.Figure, row: int, column: int, layer: Floats, name: str, **scale: Any
    ) -> None:
        """A heat map in this panel, with its own colour bar."""
        panel = figure.get_subplot(row, column)
        (low, high), right = panel.yaxis.domain, panel.xaxis.domain[1]
        bar = {"x": right + 0.005, "y": (low + high) / 2, "len": high - low, "thickness": 14}
        bar |= {"title": {"text": text(name), "side": "right"}, "ypad": 0, "xpad": 4}
        heatmap = go.Heatmap(
            x=self.ticks[-1], y=self.ticks[-2], z=_flat(layer), colorbar=bar, name="", **scale
        )
        figure.add_trace(heatmap, row, column)
        panel.xaxis.range, panel.yaxis.range = _extent(self.ticks[-1]), _extent(self.ticks[-2])
        panel.yaxis.title = self._names[-2]

    def finished(self, figure: go.Figure, rows: int) -> go.Figure:
        """With the axes' names and the legend."""
        figure.update_xaxes(showgrid=False).update_yaxes(showgrid=False)
        figure.update_xaxes(title=self._names[-1], row=rows)
        if len(self._shape) > 1:
            figure.update_layout(plot_bgcolor=_MASKED)
        if len(self._shape) > 2:
            figure.layout.title.text += f", averaged over {' and '.join(self._names[:-2])}"
        return figure.update_layout(showlegend=True, legend=_LEGEND)


def _extent(ticks: Any) -> list[float] | None:
    """Of an axis's cells. The margin that Plotly leaves for markers would look masked."""
    if ticks.dtype.kind not in "fiu" or len(ordered := np.unique(ticks)) < 2:
        return None
    return [1.5 * ordered[0] - 0.5 * ordered[1], 1.5 * ordered[-1] - 0.5 * ordered[-2]]


def _flat(layer: Floats) -> Floats:
    """The mean over all axes but the last two."""
    return np.ma.masked_invalid(layer.reshape(-1, *layer.shape[-2:])).mean(axis=0).filled(np.nan)


def _profile(
    figure: go.Figure, chart: _Chart, values: Floats, spread: Floats, true: Floats | None
) -> go.Figure:
    """A field along one axis. Sites that have only names are not joined by lines."""
    x = chart.ticks[0]
    if x.dtype.kind in "US":
        bars = {"array": 2 * spread, "color": BLUE}
        name = "reconstructed, ± 2 standard deviations"
        figure.add_scatter(x=x, y=values, error_y=bars, name=name, mode="markers", line_color=BLUE)
    else:
        known = np.isfinite(values)
        low, high = (values - 2 * spread)[known], (values + 2 * spread)[known]
        band = {"mode": "none", "fill": "toself", "fillcolor": BAND, "hoverinfo": "skip"}
        outline = {"x": [*x[known], *x[known][::-1]], "y": [*low, *high[::-1]]}
        figure.add_scatter(name="± 2 standard deviations", **outline, **band)
        figure.add_scatter(x=x, y=values, name="reconstructed", mode="lines", line_color=BLUE)
    if true is not None:
        mode = "markers" if x.dtype.kind in "US" else "lines"
        figure.add_scatter(x=x, y=true, name="true", mode=mode, line_color=ORANGE)
    return figure.add_trace(chart.dots(values))
