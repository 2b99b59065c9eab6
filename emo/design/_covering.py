"""The covering radius: how far a point of the cube can lie from its nearest design point."""

import math

import numpy as np

from emo._compile import compiled
from emo._types import Floats

# Factors -> the most runs for which the exact radius takes about a second or less.
_EXACT_UP_TO = {1: math.inf, 2: 50_000, 3: 10_000, 4: 2_000, 5: 400, 6: 100, 7: 40, 8: 16}
_POOL, _CLIMBERS, _CLIMB_STEPS = 20_000, 128, 60
_LANES = 256


def is_exact(n: int, d: int) -> bool:
    """Whether `covering_radius` is exact for this size."""
    return n <= _EXACT_UP_TO.get(d, 1)


def affordable_radii(n: int, d: int, effort: float) -> int:
    """How many radii of this size take about as long as `effort` of the costliest exact ones."""
    cost = n / _EXACT_UP_TO[d] if n > 1 and is_exact(n, d) else 0.03 + 1e-5 * n * d
    return max(int(effort / (cost + 1e-3)), 1)


def covering_radius(design: Floats) -> float:
    """Exact where affordable. Beyond, the largest hole that a search finds: a lower bound."""
    if len(design) == 1:
        holes = (design < 0.5).astype(float)
    else:
        holes = _vertices(design) if is_exact(*design.shape) else _deep_holes(design)
    return math.sqrt(nearest_squared(columns(holes), design).max())


def probes(count: int, d: int, rng: np.random.Generator) -> Floats:
    """Evenly spread points, many on the faces, edges and corners, where holes are deepest."""
    from scipy.stats import qmc

    uniform = qmc.Sobol(d, rng=rng).random_base2((count - 1).bit_length())[:count]
    overhang = 0.015 * d**1.5
    return (uniform * (1 + 2 * overhang) - overhang).clip(0, 1)


def columns(points: Floats) -> Floats:
    """The points as the columns of a contiguous array."""
    return np.ascontiguousarray(points.T)


@compiled
def nearest_squared(points: Floats, design: Floats) -> Floats:
    """For each column of points (d, c), the squared distance to the nearest row of the design."""
    d, c = points.shape
    nearest, squared = np.full(c, np.inf), np.empty(_LANES)
    for start in range(0, c, _LANES):  # blocks that stay in the cache
        block = nearest[start : start + _LANES]
        for run in range(len(design)):
            squared[:] = 0.0
            for j in range(d):
                row, x = points[j, start:], design[run, j]
                for i in range(len(block)):
                    squared[i] += (row[i] - x) ** 2
            for i in range(len(block)):
                block[i] = min(block[i], squared[i])
    return nearest


def _vertices(design: Floats) -> Floats:
    """The vertices of the Voronoi cells, cut off at the cube. The deepest hole is one of them.

    x is nearest to the point p that maximises 2p·x − ‖p‖². So the cells are the shadows of the
    faces of the polyhedron {t >= 2p·x − ‖p‖² for all p, 0 <= x <= 1}, in one more dimension.
    """
    from scipy.spatial import HalfspaceIntersection, QhullError

    points = np.unique(design, axis=0) - 0.5
    (n, d), unit = points.shape, np.eye(points.shape[1] + 1)
    halfspaces = np.block(  # rows [a, b] with a·(x, t) + b <= 0
        [
            [2 * points, -np.ones((n, 1)), -(points**2).sum(axis=1, keepdims=True)],
            [unit[:d], np.full((d, 1), -0.5)],
            [-unit[:d], np.full((d, 1), -0.5)],
            [unit[d:], np.full((1, 1), -2.0 * d)],  # a lid, which adds only the cube's corners
        ]
    )
    try:
        polyhedron = HalfspaceIntersection(halfspaces, d * unit[d] / 2, qhull_options="Qt Qx")
    except QhullError:  # many points on one sphere; moving them by a rounding error parts them
        polyhedron = HalfspaceIntersection(halfspaces, d * unit[d] / 2, qhull_options="QJ")
    vertices = polyhedron.intersections[:, :d]
    return (vertices[np.isfinite(vertices).all(axis=1)] + 0.5).clip(0, 1)


def _deep_holes(design: Floats) -> Floats:
    """The deepest of many probes, each then pushed away from the design points nearest to it."""
    from scipy.spatial.distance import cdist

    pool = probes(_POOL, design.shape[1], np.random.default_rng(0))
    x = pool[np.argsort(nearest_squared(columns(pool), design))[-_CLIMBERS:]]
    visited = [x]
    for step in np.geomspace(0.2, 2e-4, _CLIMB_STEPS):
        distance = cdist(x, design)
        push = np.exp((distance.min(axis=1, keepdims=True) - distance) / step)  # a soft minimum
        away = x - push @ design / push.sum(axis=1, keepdims=True)
        x = (x + 2 * step * away / (distance.min(axis=1, keepdims=True) + 1e-12)).clip(0, 1)
        visited.append(x)
    return np.vstack([visited[0], *visited[-3:]])
