"""A flow network with its meters.

The drawing is layered (Sugiyama, Tagawa and Toda 1981). Units stand in the even columns, in the
order of the flow. A stream has a waypoint in each column that it passes, and so avoids the units.
"""

from collections import defaultdict
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np
import plotly.graph_objects as go

from emo._checks import shown
from emo.errors import InputError
from emo.plot._style import BLUE, GREY, ORANGE, RED, styled, text

Node = str | tuple[int, int]  # a unit, or a stream's number and a column
Point = tuple[float, float]

_SWEEPS = 12
_COLUMN, _ROW = 58, 46  # the least pixels for each
_KINDS = {  # of a stream: the colour of its line, and its symbol
    "meter": (BLUE, {"symbol": "circle", "size": 15, "color": BLUE}),
    "installed meter": (ORANGE, {"symbol": "square", "size": 13, "color": ORANGE}),
    "no meter": (GREY, {"symbol": "circle", "size": 5, "color": GREY}),
    "cannot be metered": (GREY, {"symbol": "x", "size": 11, "color": RED}),
}


def flowsheet(
    network: Any, measured: Any = (), *, installed: Any = (), forbidden: Any = ()
) -> go.Figure:
    """A network's units and streams, with the meters of a layout or on the named streams.

    Feeds and products start and end in the open. `installed` and `forbidden` streams are marked.
    """
    from emo.networks import ENVIRONMENT, Network  # which loads numba

    if not isinstance(network, Network):
        raise InputError(f"Give a network from emo.networks; got {shown(network)}.")
    kinds = np.full(len(network.streams), "no meter", dtype=object)
    marked = {"cannot be metered": forbidden, "meter": measured, "installed meter": installed}
    for kind, streams in marked.items():
        kinds[network._mask(streams)] = kind
    pairs = [[None if end == ENVIRONMENT else end for end in pair] for pair in network._pairs]
    routes, place = _arranged(pairs)
    figure = go.Figure()
    for kind, (shade, symbol) in _KINDS.items():
        if len(streams := np.flatnonzero(kinds == kind)) == 0:
            continue
        lines = [_line(routes[i], place) for i in streams]
        x, y = np.transpose([point for line in lines for point in (*line, (np.nan, np.nan))])
        plain = {"legendgroup": kind, "showlegend": False, "hoverinfo": "skip"}
        figure.add_scatter(x=x, y=y, mode="lines", line={"color": shade, "width": 1.5}, **plain)
        figure.add_trace(_arrows(lines, shade).update(plain))
        waypoints = [[node for node in routes[i] if isinstance(node, tuple)] for i in streams]
        x, y = np.transpose([place[nodes[0]] for nodes in waypoints])
        figure.add_scatter(
            x=x,
            y=y,
            name=kind,
            legendgroup=kind,
            mode="markers+text",
            marker=symbol,
            text=[text(network.streams[i]) for i in streams],
            textposition="top center",
            hovertext=[" → ".join(map(text, network._pairs[i])) for i in streams],
            hoverinfo="text",
            zorder=1,
        )
    for unit, (x, y) in place.items():
        if isinstance(unit, str):
            box = {"bgcolor": "#f0f3f7", "bordercolor": "black", "borderpad": 6}
            figure.add_annotation(x=x, y=y, text=text(unit), showarrow=False, **box)
    return _framed(
        figure, place, max(len(str(name)) for name in (*network.streams, *np.ravel(network._pairs)))
    )


def _arranged(pairs: list[list[Any]]) -> tuple[list[list[Node]], dict[Node, Point]]:
    """Each stream's nodes from its start to its end, and each node's place."""
    column: dict[Any, int] = {unit: 2 * depth for unit, depth in _depths(pairs).items()}
    routes: list[list[Node]] = []
    for stream, (start, end) in enumerate(pairs):
        first = column[end] - 2 if start is None else column[start]
        last = first + 2 if end is None else column[end]
        step = 1 if last > first else -1
        waypoints = {(stream, x): x for x in range(first + step, last, step)}
        column |= waypoints
        routes.append([node for node in (start, *waypoints, end) if node is not None])
    height = _heights(column, routes)
    return routes, {node: (x, height[node]) for node, x in column.items()}


def _depths(pairs: list[list[Any]]) -> dict[str, int]:
    """Each unit's longest way from a feed, without the streams that recycle."""
    onward: dict[Any, list[str]] = {end: [] for pair in pairs for end in (None, *pair)}
    for start, end in pairs:
        onward[start] += [] if end is None else [end]
    before: dict[str, set[str]] = {}
    for root in (unit for unit in (*onward.pop(None), *onward) if unit not in before):
        before[root], trail = set(), {root: iter(onward[root])}  # a depth-first search
        while trail:
            unit = next(reversed(trail))
            if (following := next(trail[unit], None)) is None:
                del trail[unit]
            elif following not in trail:  # or else the stream recycles
                if following not in before:
                    trail[following] = iter(onward[following])
                before.setdefault(following, set()).add(unit)
    depth: dict[str, int] = {}
    for unit in TopologicalSorter(before).static_order():
        depth[unit] = max((depth[earlier] + 1 for earlier in before[unit]), default=0)
    return depth


def _heights(column: dict[Node, int], routes: list[list[Node]]) -> dict[Node, float]:
    """Sweep to and fro, and put each node as near its neighbours' mean as its column allows."""
    from scipy.optimize import isotonic_regression

    neighbours, columns = defaultdict(list), defaultdict(list)
    for a, b in (pair for route in routes for pair in pairwise(route)):
        neighbours[a].append(b)
        neighbours[b].append(a)
    for node, x in column.items():
        columns[x].append(node)
    height = {n: len(nodes) / 2 - i for nodes in columns.values() for i, n in enumerate(nodes)}
    for sweep in range(_SWEEPS):
        # Looking back only untangles the lines, and looking both ways then straightens them.
        ahead, untangling = (1, -1)[sweep % 2], sweep < _SWEEPS // 2
        for x in sorted(columns)[::ahead]:
            wanted = {}
            for node in columns[x]:
                behind = [n for n in neighbours[node] if column[n] == x - ahead and untangling]
                wanted[node] = np.mean([height[n] for n in behind or neighbours[node]])
            nodes, steps = sorted(wanted, key=wanted.__getitem__), np.arange(len(wanted))
            spaced = isotonic_regression([wanted[n] for n in nodes] - steps).x + steps
            height.update(zip(nodes, spaced.tolist(), strict=True))
    return height


def _line(route: list[Node], place: dict[Node, Point]) -> list[Point]:
    """The stream runs flat through its outer waypoints, which gives a feed or product a stub."""
    ahead = np.sign(place[route[1]][0] - place[route[0]][0])
    points: list[Point] = []
    for node in route:
        x, y = place[node]
        flat = isinstance(node, tuple) and node in (*route[:2], *route[-2:])
        points += [(x - 0.3 * ahead, y), (x + 0.3 * ahead, y)] if flat else [(x, y)]
    return points


def _arrows(lines: list[list[Point]], shade: str) -> go.Scatter:
    """A head where each stream leaves its last waypoint."""
    tips = [line[-1] if line[-1][0] % 1 else line[-2] for line in lines]
    symbols = [f"triangle-{'right' if line[-1][0] > line[0][0] else 'left'}" for line in lines]
    x, y = np.transpose(tips)
    return go.Scatter(
        x=x, y=y, mode="markers", marker={"symbol": symbols, "size": 9, "color": shade}
    )


def _framed(figure: go.Figure, place: dict[Node, Point], letters: int) -> go.Figure:
    """Large enough for its names, however far the page must then scroll."""
    (left, low), (right, high) = np.min([*place.values()], 0), np.max([*place.values()], 0)
    width = (right - left + 1) * max(_COLUMN, 7 * min(letters, 20)) + 40
    return styled(
        figure,
        "The flowsheet",
        xaxis={"visible": False, "range": [left - 0.5, right + 0.5]},
        yaxis={"visible": False, "range": [low - 0.6, high + 0.8]},
        width=max(width, 700),
        height=max((high - low + 1.4) * _ROW, 140) + 130,
        margin={"l": 20, "r": 20, "t": 70, "b": 60},
        legend={"orientation": "h", "y": 0, "yanchor": "top"},
        showlegend=True,
    )
