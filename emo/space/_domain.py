"""The allowed part of the unit cube: all that the strategy knows of the variables.

A point is a row that joins the axes' blocks, `width` columns in all. Every point that a domain
makes is settled: it lies on the equalities, and an inactive variable's block is its axis's idle
row. So equal designs are equal rows.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emo._types import Floats, Mask
from emo.errors import Exhausted, InputError
from emo.space._axes import Axis
from emo.space._choices import Options
from emo.space._subspace import Subspace, Tangent

MAX_LISTED = 200_000  # a finite domain up to this size is searched point by point when need be
_POPULATION = 1024
_GENERATIONS, _PATIENCE = 200, 40
_MIXING_STEPS = 60
_BRANCH_ROUNDS, _EACH_BRANCH = 12, 16
_LAST_SEARCH = 16_384  # random points, before a domain that cannot be listed counts as used up

Slacks = Callable[[Floats], tuple[Floats, Mask]]


class Restrictions(NamedTuple):
    """What ties the axes together."""

    slacks: Slacks | None = None  # the (c, k) slacks of k constraints, and which hold
    walls: Slacks | None = None  # the same for those whose edge a local search can slide along
    active: Callable[[Floats], Mask] | None = None  # which axes are, (c, axes)
    subspace: Subspace | None = None


class Domain:
    """Axes side by side, under some restrictions."""

    # The box in which a search moves, and its longest edge.
    low: Floats | float = 0.0
    high: Floats | float = 1.0
    extent = 1.0

    def __init__(self, axes: Sequence[Axis], restrictions: Restrictions | None = None) -> None:
        ends = np.cumsum([axis.width for axis in axes], dtype=int)
        self.axes = axes
        self._widths = [axis.width for axis in axes]
        self.blocks = [slice(end - axis.width, end) for axis, end in zip(axes, ends, strict=True)]
        self.width = sum(axis.width for axis in axes)
        self.size = math.prod(float(axis.size) for axis in axes)
        self.slacks, self.walls, self._active, self._subspace = restrictions or Restrictions()
        self.freedom = sum(axis.freedom for axis in axes)
        self.modelled = np.concatenate([axis.modelled() for axis in axes])
        self.ordered = self._by_column([axis.ordered for axis in axes]).astype(bool)
        self.one_hot = self._by_column([isinstance(axis, Options) for axis in axes]).astype(bool)
        self.ratios = self._by_column([axis.ratio for axis in axes])
        self.continuous = self._by_column([axis.size == math.inf for axis in axes]).astype(bool)

    @cached_property
    def graded(self) -> Mask:
        """The columns along which there are small steps: reals, and integers with many values."""
        kinds = [axis.ordered and not axis.is_categorical() for axis in self.axes]
        return self._by_column(kinds).astype(bool)

    def from_uniform(self, uniform: Floats) -> Floats:
        """The points that a design in [0, 1], with one column for each axis, stands for."""
        return self.spread(self._sampled(uniform), uniform)

    def spread(self, points: Floats, uniform: Floats) -> Floats:
        """Points whose axes were sampled by these numbers, settled so that they stay uniform."""
        if self._subspace is not None:
            points = self._subspace.spread(points, np.repeat(uniform, self._widths, axis=1))
        return self._settled(points)

    def snap(self, points: Floats) -> Floats:
        """The nearest settled points, with every discrete variable at one of its values."""
        return self._settled(self._join([axis.snap(block) for axis, block in self._split(points)]))

    def slide(self, points: Floats, movable: Mask) -> Floats:
        """The ends of a local search's steps, brought back by the movable columns alone."""
        points = np.minimum(np.maximum(points, self.low), self.high)
        return points if self._subspace is None else self._subspace.nearest(points, movable)

    def yielding(self, points: Floats, movable: Mask) -> Floats:
        """`snap`, where only the movable columns give way to equalities, and by any amount."""
        snapped = self._join([axis.snap(block) for axis, block in self._split(points)])
        return self._idled(self.slide(snapped, movable))

    def tangent(self, points: Floats, gradient: Floats, movable: Mask) -> Tangent:
        """What is left of directions at these points, for a step along the gradient."""
        if self._active is not None:
            movable = movable & np.repeat(self._active(points), self._widths, axis=1)
        # Not pressed to a face.
        free = movable & np.where(gradient < 0, points > self.low, points < self.high)
        if self._subspace is None:
            return lambda directions: free * directions
        return self._subspace.tangent(points, gradient, np.broadcast_to(movable, free.shape), free)

    def active(self, points: Floats) -> Mask:
        """For each point, which axes are active."""
        if self._active is None:
            return np.ones((len(points), len(self.axes)), dtype=bool)
        return self._active(points)

    @property
    def is_box(self) -> bool:
        """Whether a design of the unit cube keeps its qualities here, but for what is cut off."""
        tied = self._active is not None or self._subspace is not None
        return not tied and not any(axis.swept for axis in self.axes)

    def allowed(self, points: Floats) -> Mask:
        """Which points meet every constraint."""
        if self.slacks is None:
            return np.ones(len(points), dtype=bool)
        return np.asarray(self.slacks(points)[1].all(axis=1))

    def unseen(self, points: Floats, seen: Floats) -> Mask:
        """Which points differ from all those seen."""
        from emo.space._repeats import far_from_all  # which loads numba

        return far_from_all(points / self.resolution, seen / self.resolution)

    def check(self) -> None:
        """Raise an InputError when no point meets the constraints."""
        self.sample(1, np.random.default_rng(0))

    def central(self) -> Floats:
        """One allowed point near the middle, as a row. Its real values are no round numbers."""
        middle = self.from_uniform(np.full((1, len(self.axes)), 0.5))
        middle = self._settled(middle + self.continuous * (math.pi / 271))
        sample = self.sample(256, np.random.default_rng(0))
        points = np.vstack([middle[self.allowed(middle)], sample])
        return points[[np.linalg.norm(points - middle, axis=1).argmin()]]

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Random allowed points, not always distinct."""
        if self.slacks is None:
            return self._anywhere(count, rng)
        points = self._anywhere((4 if self._subspace is None or self.walls else 1) * count, rng)
        points = points[self.allowed(points)][:count]
        if len(points) == count:
            return points
        walkers = self._inside[rng.integers(len(self._inside), size=count - len(points))]
        return np.vstack([points, self._walk(walkers, 3, rng)])

    def sample_unseen(self, count: int, seen: Floats, rng: np.random.Generator) -> Floats:
        """From 1 to `count` allowed, unseen points. Raises Exhausted when there is none."""
        for size in (count, 16 * count, *[_LAST_SEARCH] * (not self.is_box)):
            if self.size > size:
                points = self.admissible(self.sample(size, rng), seen)
                if len(points) > 0:
                    return points[:count]
        if self.listing is not None:
            self.check()  # contradictory constraints are an error, not the end
            points = rng.permutation(self.listing[self.unseen(self.listing, seen)])
            if len(points) > 0:
                return points[:count]
        if self.size == np.inf:  # trials lie closer than the resolution, but are still distinct
            points = self.sample(count, rng)
            known = {row.tobytes() for row in seen.round(12)}
            if len(points := points[[row.tobytes() not in known for row in points.round(12)]]) > 0:
                return points
        raise Exhausted("Every allowed point has been proposed. Widen the variables to go on.")

    def admissible(self, points: Floats, seen: Floats) -> Floats:
        """Those of the points that are allowed and unseen."""
        points = points[self.allowed(points)]
        return points[self.unseen(points, seen)]

    def neighbours(self, points: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
        """Each point with some of its variables changed; not always allowed."""
        c, d = len(points), len(self.axes)
        # From one variable to all of them, and the fewer the likelier.
        changed = rng.random((d, c)) < d ** -rng.random(c)
        changed[rng.integers(d, size=c), np.arange(c)] = True
        woken = self._split(self._woken(points, rng))
        blocks = [
            np.where(moves[:, np.newaxis], axis.neighbours(block, scale, rng), block)
            for moves, (axis, block) in zip(changed, woken, strict=True)
        ]
        return self._settled(self._join(blocks))

    def crossed(self, first: Floats, second: Floats, rng: np.random.Generator) -> Floats:
        """Each variable from either row at random; not always allowed."""
        taken = rng.random((len(first), len(self.axes))) < 0.5
        parents = self._woken(first, rng), self._woken(second, rng)
        return self._settled(np.where(np.repeat(taken, self._widths, axis=1), *parents))

    @cached_property
    def branches(self) -> Floats:
        """A few allowed points for each set of variables that can be active together."""
        if self._active is None:
            return np.empty((0, self.width))
        rng = np.random.default_rng(0)
        points, counts = self.sample(2 * _POPULATION, rng), list[int]()
        for _ in range(_BRANCH_ROUNDS):  # a deep branch is rare, but lies next to its parent
            codes = np.unique(self._active(points), axis=0, return_inverse=True)[1]
            order = codes.argsort(kind="stable")
            places = np.arange(len(codes)) - codes[order].searchsorted(codes[order])
            kept = points[np.sort(order[places < _EACH_BRANCH])[:_POPULATION]]
            if (counts := [*counts, codes.max()]).count(codes.max()) > 2:
                break
            centres = kept[rng.integers(len(kept), size=2 * _POPULATION)]
            moved = self.neighbours(centres, np.full(len(centres), 0.5), rng)
            points = np.vstack([kept, moved[self.allowed(moved)]])
        return kept

    @cached_property
    def idle(self) -> Floats:
        """The axes' idle rows, side by side."""
        return self._join([axis.idle() for axis in self.axes])

    @cached_property
    def listing(self) -> Floats | None:
        """Every allowed point, or None when there are too many to list."""
        if self.size > MAX_LISTED or self.size * self.width > 100 * MAX_LISTED:
            return None
        index = np.indices([int(axis.size) for axis in self.axes]).reshape(len(self.axes), -1)
        points = self._join([a.everything()[i] for a, i in zip(self.axes, index, strict=True)])
        if self._active is not None:
            points = np.unique(self._idled(points), axis=0)
        return points[self.allowed(points)]

    @cached_property
    def resolution(self) -> Floats:
        """The axes' own, and finer where the constraints leave little of a real range."""
        resolution = self._by_column([axis.resolution for axis in self.axes])
        if self.slacks is None:
            return resolution
        extent = np.maximum(np.ptp(self._inside, axis=0), 1e-9 if self.is_box else 1e-6)
        return resolution * np.where(self.continuous, extent, 1.0)

    @cached_property
    def _inside(self) -> Floats:
        """Allowed points spread over the allowed region, however small it is."""
        rng = np.random.default_rng(0)
        if self._subspace is not None and self.listing is None:  # a walk there costs more
            points = self._anywhere(_POPULATION, rng)
            if (allowed := self.allowed(points)).mean() > 0.25:
                return points[allowed]
        points = self._find_allowed(rng) if self.listing is None else self.listing
        if len(points) == 0:
            raise InputError(
                "No point was found that meets all the constraints on the variables. "
                "Look for two that contradict each other, or widen the ranges."
            )
        return self._walk(points[rng.integers(len(points), size=_POPULATION)], _MIXING_STEPS, rng)

    def _find_allowed(self, rng: np.random.Generator) -> Floats:
        """Evolve random points towards less violation until many are allowed."""
        assert self.slacks is not None
        points = self._anywhere(16 * _POPULATION, rng)
        sizes = (column[np.isfinite(column)] for column in np.abs(self.slacks(points)[0]).T)
        typical = np.array([np.median(size) + 1e-300 if len(size) else 1.0 for size in sizes])
        least = []
        for _ in range(_GENERATIONS):
            slack, holds = self.slacks(points)
            if holds.all(axis=1).sum() >= _POPULATION // 2:
                break
            with np.errstate(over="ignore"):  # an undefined slack is NaN, and sorts last
                misses = np.where(slack == -np.inf, 1.0, -slack / typical)
                violation = np.where(holds, 0.0, 1e-9 + misses).sum(axis=1)
            least.append(np.fmin.reduce(violation))
            if len(least) > _PATIENCE and 0 < least[-_PATIENCE] <= least[-1]:
                break
            parents = points[np.argsort(violation, kind="stable")[:_POPULATION]]
            points = np.vstack([parents, self._step(parents, rng)])
        return points[self.allowed(points)]

    def _walk(self, points: Floats, steps: int, rng: np.random.Generator) -> Floats:
        """A random walk that refuses every step out of the allowed region."""
        for _ in range(steps):
            moved = self._step(points, rng)
            points = np.where(self.allowed(moved)[:, np.newaxis], moved, points)
        return points

    def _step(self, points: Floats, rng: np.random.Generator) -> Floats:
        """Half the points go to a neighbour, and half along the difference of two others.

        Differences follow the region's shape, which matters when it is a thin slab.
        """
        c = len(points)
        scale = 10 ** rng.uniform(-2, 0, c)
        difference = (points[rng.permutation(c)] - points[rng.permutation(c)]) * self.ordered
        along = self.snap((points + scale[:, np.newaxis] * difference).clip(0, 1))
        return np.where(rng.random((c, 1)) < 0.5, along, self.neighbours(points, scale / 2, rng))

    def _anywhere(self, count: int, rng: np.random.Generator) -> Floats:
        return self.from_uniform(rng.random((count, len(self.axes))))

    def _sampled(self, uniform: Floats) -> Floats:
        return self._join([axis.sample(u) for axis, u in zip(self.axes, uniform.T, strict=True)])

    def _settled(self, points: Floats) -> Floats:
        if self._subspace is not None:
            points = self._subspace.on_steps(points)
        return self._idled(points)

    def _idled(self, points: Floats) -> Floats:
        if self._active is None:
            return points
        return np.where(np.repeat(self._active(points), self._widths, axis=1), points, self.idle)

    def _woken(self, points: Floats, rng: np.random.Generator) -> Floats:
        """With random values for the inactive variables, which a move may make active."""
        if self._active is None:
            return points
        fresh = self._sampled(rng.random((len(points), len(self.axes))))
        return np.where(np.repeat(self._active(points), self._widths, axis=1), points, fresh)

    def _by_column(self, by_axis: Sequence[float]) -> Floats:
        return np.repeat(by_axis, self._widths)

    def _split(self, points: Floats) -> list[tuple[Axis, Floats]]:
        return [(axis, points[:, at]) for axis, at in zip(self.axes, self.blocks, strict=True)]

    @staticmethod
    def _join(blocks: list[Floats]) -> Floats:
        return np.concatenate(blocks, axis=1)


class Neighbourhood(Domain):
    """The part of a domain within a radius of one row in its graded columns, and at it in the rest.

    An equality or a coarse step may move a point a little beyond it.
    """

    def __init__(self, whole: Domain, centre: Floats, radius: float) -> None:
        vars(self).update(vars(whole), resolution=whole.resolution, listing=None)
        self._centre, self.ordered, self.extent = centre, whole.graded, min(2 * radius, 1.0)
        steps = self._by_column([1.5 / axis.size for axis in self.axes])
        reach = whole.graded * np.maximum(radius, steps)
        self.low, self.high = (centre[0] - reach).clip(0, 1), (centre[0] + reach).clip(0, 1)

    def snap(self, points: Floats) -> Floats:
        return super().snap(points.clip(self.low, self.high))

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """The centre takes the place of each point that is not allowed."""
        points = self.snap(rng.uniform(self.low, self.high, (count, self.width)))
        return np.where(self.allowed(points)[:, np.newaxis], points, self._centre)

    def neighbours(self, points: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
        return self.snap(super().neighbours(points, self.extent * scale, rng))
