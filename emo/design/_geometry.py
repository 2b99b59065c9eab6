"""How far apart the points of a domain lie, and the criteria of a design within it.

Every variable spans 1: a range from end to end, and a choice between any two of its values. With
δ_j for two runs' difference in variable j,

    distance² = Σ_j δ_j²             MaxPro's term = 1 / Π_j (δ_j + offset_j)²

The offset is 0 for a real variable, and 1/m for one of m values, where runs must share some
(Joseph, Gul and Ba 2020). A real variable can have a value that many points share, where it is
inactive or a limit holds it at 0. There the offset is that value's share of the points.
"""

import math
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist, pdist

from emo._compile import compiled_sum
from emo._types import Floats, Ints
from emo.design import _scores
from emo.design._augment import farthest_points
from emo.design._covering import columns, covering_radius, is_exact, nearest_squared
from emo.design._sampling import sample_uniform
from emo.design._scores import Scores
from emo.space import Domain, SetAxis

_SAMPLE, _FOR_SPAN = 8_192, 1_024
_LEAST_SHARE = 0.01  # of a real variable's value that counts as shared
_HALVINGS = 8
_DEEPEST, _CLIMBERS, _TRIES, _CLIMB_STEPS = 2_048, 96, 6, 28
_MOST_ENTRIES = 2_000_000  # of a table


class Geometry:
    """Points are rows of the domain. Their coordinates are what distances are taken between."""

    def __init__(self, domain: Domain) -> None:
        domain.check()
        self.domain, self.factors = domain, len(domain.axes)
        sets = any(isinstance(axis, SetAxis) for axis in domain.axes)
        # Whether any values of the variables go together, so that runs can trade them.
        self.is_grid = domain.is_box and domain.slacks is None and not sets
        self.is_cube = self.is_grid and bool(domain.continuous.all())
        widths = [int(axis.modelled().sum()) for axis in domain.axes]
        self.edges = np.cumsum([0, *widths])  # of each variable's coordinates
        self._scale = np.repeat([1 / self._span(j) for j in range(self.factors)], widths)
        self._count = int(np.clip(_MOST_ENTRIES // domain.width, _DEEPEST, _SAMPLE))
        self._probes: dict[int, Floats] = {}

    def coordinates(self, points: Floats) -> Floats:
        """For points along the last axis."""
        return np.ascontiguousarray(points[..., self.domain.modelled] * self._scale)

    def offsets(self, points: Floats) -> Floats:
        """MaxPro's, (c, factors). A pair takes the larger of its two."""
        offsets = np.tile([1 / axis.size for axis in self.domain.axes], (len(points), 1))
        for j, value, share in self._shared_values:
            offsets[np.abs(points[:, self.domain.blocks[j].start] - value) < 1e-9, j] = share
        return offsets

    @cached_property
    def sample(self) -> Floats:
        """Allowed points, evenly at random."""
        return sample_uniform(self.domain, self._count, np.random.default_rng(0))

    @cached_property
    def pool(self) -> Floats:
        """All allowed points, or the sample and as many near the rim, where holes are deepest."""
        if self.domain.listing is not None:
            return self.domain.listing
        rng, inner = np.random.default_rng(1), self.sample
        outer = self._shifted(inner, self._differences(len(inner), rng))
        inner = np.where(self.domain.allowed(outer)[:, np.newaxis], outer, inner)
        rows = np.flatnonzero((inner != outer).any(axis=1))
        for _ in range(_HALVINGS if len(rows) else 0):
            middle = self._shifted(inner[rows], (outer[rows] - inner[rows]) / 2)
            allowed = self.domain.allowed(middle)
            inner[rows[allowed]], outer[rows[~allowed]] = middle[allowed], middle[~allowed]
        return np.vstack([self.sample, inner])

    def probes(self, count: int) -> Floats:
        """The coordinates of up to so many points of the pool, evenly spread."""
        if count not in self._probes:
            pool = np.ascontiguousarray(self._pool_columns.T)
            self._probes[count] = pool[farthest_points(pool, pool[:0], count)]
        return self._probes[count]

    def near(self, points: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
        """A point near each, for scales in the region's own size; not always allowed.

        Half go along the difference of two allowed points, which follows a thin region's shape.
        """
        half, moved = rng.random(len(points)) < 0.5, points.copy()
        if half.any():
            moved[half] = self.domain.neighbours(points[half], scale[half] * self._extent, rng)
        if not half.all():
            steps = 2 * scale[~half, np.newaxis] * self._differences(int((~half).sum()), rng)
            moved[~half] = self._shifted(points[~half], steps)
        return moved

    def scores(self, points: Floats) -> Scores:
        """The criteria, with the covering radius over the allowed points only."""
        X = self.coordinates(points)
        others = self.maxpro(points), self.correlation(points), self.radius(points)
        return Scores(_scores.separation(X), _scores.phi(X), *others, self.is_exact(len(points)))

    def loss(self, criterion: str, points: Floats) -> float:
        """A criterion by its name, to be minimised."""
        if criterion == "maximin":
            return _scores.inverse_separation(self.coordinates(points))
        if criterion == "phi":
            return _scores.phi(self.coordinates(points))
        losses = {"maxpro": self.maxpro, "correlation": self.correlation, "minimax": self.radius}
        return losses[criterion](points)

    def maxpro(self, points: Floats) -> float:
        """The mean of the pairs' terms, to the power 1 / factors."""
        if self.is_cube or len(points) == 1:
            return _scores.maxpro(points)
        X, offsets = columns(self.coordinates(points)), columns(self.offsets(points))
        mean = _log_maxpro_sum(X, offsets, self.edges) - math.log(math.comb(len(points), 2))
        with np.errstate(over="ignore"):
            return float(np.exp(mean / self.factors))

    def correlation(self, points: Floats) -> float:
        """The largest between two variables. A choice has a column for each of its values."""
        owners = np.repeat(np.arange(self.factors), np.diff(self.edges))
        return _scores.correlation(self.coordinates(points), owners)

    def is_exact(self, n: int) -> bool:
        """Whether `radius` is exact for so many runs."""
        return is_exact(n, self.factors) if self.is_cube else self.domain.listing is not None

    def radius(self, points: Floats) -> float:
        """The farthest that an allowed point lies from the design, or else a lower bound."""
        if self.is_cube:
            return covering_radius(points)
        holes = self.holes(points, _CLIMB_STEPS)
        return math.sqrt(self._depths(holes, self.coordinates(points)).max())

    def rough_radius(self, points: Floats, probes: int | None = None) -> float:
        """A quick lower bound of `radius`, from so many probes or else from the whole pool."""
        places = self._pool_columns if probes is None else columns(self.probes(probes))
        return math.sqrt(nearest_squared(places, self.coordinates(points)).max())

    def holes(self, points: Floats, steps: int) -> Floats:
        """Allowed points far from the design: the pool's deepest, each then moved deeper."""
        X, rng = self.coordinates(points), np.random.default_rng(0)
        holes = self.pool[np.argsort(-nearest_squared(self._pool_columns, X))[:_DEEPEST]]
        # The deepest beside each run come first, or all would climb into the same hole.
        parts = np.array_split(self.coordinates(holes), len(holes) * len(X) // _MOST_ENTRIES + 1)
        owners = np.concatenate([cdist(part, X).argmin(axis=1) for part in parts])
        order = owners.argsort(kind="stable")
        places = np.arange(len(order)) - owners[order].searchsorted(owners[order])
        holes = holes[order[np.lexsort((order, places))[:_CLIMBERS]]]
        if self.domain.listing is not None:
            return holes
        for scale in np.geomspace(0.3, 0.003, steps):
            scales = scale * 10 ** rng.uniform(-1, 0, (_TRIES, len(holes)))
            near = self.near(np.tile(holes, (_TRIES - 1, 1)), scales[1:].ravel(), rng)
            tried = np.vstack([self._pushed(holes, points, 3 * scales[0]), near])
            depths = np.where(self.domain.allowed(tried), self._depths(tried, X), -1.0)
            depths = np.append(self._depths(holes, X), depths).reshape(-1, len(holes))
            deepest = depths.argmax(axis=0) * len(holes) + np.arange(len(holes))
            holes = np.vstack([holes, tried])[deepest]
        return holes

    def _pushed(self, holes: Floats, points: Floats, scale: Floats) -> Floats:
        """Away from the nearest runs, by a soft minimum as wide as the step."""
        distance = cdist(self.coordinates(holes), self.coordinates(points)) + 1e-12
        least, scale = distance.min(axis=1, keepdims=True), scale[:, np.newaxis]
        push = np.exp((1 - distance / least) / scale * 2)
        return self._shifted(holes, scale * (holes - push @ points / push.sum(axis=1)[:, None]))

    def _depths(self, holes: Floats, X: Floats) -> Floats:
        return nearest_squared(columns(self.coordinates(holes)), X)

    def _differences(self, count: int, rng: np.random.Generator) -> Floats:
        first, second = self.sample[rng.integers(len(self.sample), size=(2, count))]
        return np.asarray(first - second)

    def _shifted(self, points: Floats, steps: Floats) -> Floats:
        return self.domain.snap((points + steps * self.domain.ordered).clip(0, 1))

    @cached_property
    def _pool_columns(self) -> Floats:
        return columns(self.coordinates(self.pool))

    @cached_property
    def _extent(self) -> float:
        return float(np.ptp(self.sample[:, self.domain.ordered], axis=0).max(initial=0.0)) or 1.0

    def _span(self, j: int) -> float:
        """The distance between a variable's farthest values; of very many, among a sample."""
        axis = self.domain.axes[j]
        if axis.ordered or axis.size == 1:
            return 1.0
        block = axis.everything() if axis.size <= _FOR_SPAN else None
        block = axis.sample((np.arange(_FOR_SPAN) + 0.5) / _FOR_SPAN) if block is None else block
        return float(pdist(block[:, axis.modelled()]).max()) or 1.0

    @cached_property
    def _shared_values(self) -> list[tuple[int, float, float]]:
        """(variable, value, share). The constraints play no part, since their rim has no volume."""
        if self.domain.is_box:
            return []
        uniform = np.random.default_rng(0).random((self._count, self.factors))
        points, found = self.domain.from_uniform(uniform), []
        for j, block in enumerate(self.domain.blocks):
            if self.domain.continuous[block.start]:
                values, counts = np.unique(points[:, block].round(10), return_counts=True)
                shares = counts / len(points)
                found += [(j, values[i], shares[i]) for i in np.flatnonzero(shares >= _LEAST_SHARE)]
        return found


@compiled_sum
def _log_maxpro_sum(X: Floats, offsets: Floats, edges: Ints) -> float:
    """Terms that are about to leave the range of floats are summed apart, in logarithms."""
    total, log_total = 0.0, -np.inf
    for a in range(X.shape[1]):
        for b in range(a):
            product, log = 1.0, 0.0
            for j in range(len(offsets)):
                squared = 0.0
                for column in range(edges[j], edges[j + 1]):
                    squared += (X[column, a] - X[column, b]) ** 2
                product *= math.sqrt(squared) + max(offsets[j, a], offsets[j, b])
                if product == 0:
                    return np.inf
                if not 1e-100 < product < 1e100:
                    product, log = 1.0, log + math.log(product)
            if log == 0:
                total += 1 / product**2
            else:
                log_total = np.logaddexp(log_total, -2 * (log + math.log(product)))
    return np.logaddexp(log_total, np.log(total))
