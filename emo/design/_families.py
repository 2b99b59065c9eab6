"""The designs among which a search in a region chooses, and its moves between them.

Where any values of the variables go together, runs trade ranks, and the design is a Latin
hypercube. Elsewhere runs move freely among the allowed points, and pay for crowding in any one
variable.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emo._types import Floats, Ints
from emo.design._annealing import Schedule, probe_count
from emo.design._augment import farthest_points
from emo.design._energies import MAXIMIN, MAXPRO, MINIMAX, powers
from emo.design._geometry import Geometry
from emo.design._moves import POOLED, Sums, sums_of, try_relocations, try_swaps, with_offsets
from emo.design._sampling import sample_uniform

Members = NDArray[Any]  # one design as its family holds it, or a stack of them

_HOLE_SEARCHES, _HOLE_STEPS = 8, 8  # in one cooling
_BETWEEN_SEARCHES = 7  # stages, at least
_CROWDING = 0.2  # the share of a criterion that even values are worth, against random ones
_PROJECTION = 0.02  # MaxPro's weight beside any criterion, so that runs differ in every variable
_MOST_CELLS = 64
_JUMPS = 0.1  # the share of moves that go anywhere


class CoolingStage(NamedTuple):
    """The moves at one temperature."""

    weights: Floats
    probes: Floats
    allowances: Floats  # how far each move may raise the energy
    progress: float  # of the cooling, from 0 to 1


class DesignFamily(ABC):
    """Designs of n new runs, beside some that are fixed."""

    _colder = 1  # how many times colder than its schedule a cooling ends

    def __init__(self, geometry: Geometry, fixed: Floats, n: int) -> None:
        self.geometry, self.fixed, self.n = geometry, fixed, n
        self._slicing = np.zeros(geometry.factors, dtype=bool)

    @abstractmethod
    def points(self, member: Members) -> Floats:
        """The new runs."""

    @abstractmethod
    def random(self, count: int, rng: np.random.Generator) -> Members:
        """A stack of random designs."""

    @abstractmethod
    def crossover(self, first: Members, second: Members, rng: np.random.Generator) -> Members:
        """A child of each pair."""

    @abstractmethod
    def exchange(self, designs: Members, rng: np.random.Generator) -> Members:
        """Each design after one random move."""

    def mutation(self, parents: Members, rng: np.random.Generator) -> Members:
        """Each design after as many moves as it has variables."""
        for _ in range(self.geometry.factors):
            parents = self.exchange(parents, rng)
        return parents

    def cool(
        self,
        start: Members,
        weights: Floats,
        moves: int,
        schedule: Schedule,
        rng: np.random.Generator,
    ) -> Iterator[Members]:
        """The design after each stage. `weights` and `schedule` are as for `Annealer`."""
        geometry, member, count = self.geometry, start.copy(), moves // schedule.stages + 1
        probes = geometry.coordinates(self.fixed[:0])
        if weights[MINIMAX]:
            probes = geometry.probes(probe_count(len(self.fixed) + self.n))
        between = max(schedule.stages // _HOLE_SEARCHES, _BETWEEN_SEARCHES)
        holes = probes[:0]
        for number, done in enumerate(np.linspace(0, 1, schedule.stages)):
            if weights[MINIMAX] and number % between == 0:
                # The design learns to hide its holes between the probes, so those join them.
                found = geometry.holes(np.vstack([self.fixed, self.points(member)]), _HOLE_STEPS)
                holes = np.vstack([geometry.coordinates(found), holes])[: len(probes) // 2]
            heat = schedule.hot * (schedule.cold / self._colder / schedule.hot) ** done / self.n
            allowances = heat * rng.standard_exponential(count)  # Metropolis's rule
            stage = CoolingStage(weights, np.vstack([probes, holes]), allowances, done)
            self._stage(member, stage, rng)
            yield member.copy()

    def pair_loss(self, criterion: str, member: Members) -> float:
        """Ranks designs by maximin or MaxPro, over the pairs that hold a new run."""
        none = self.geometry.coordinates(self.fixed[:0])
        sums = self._sums(member, np.eye(4)[MAXPRO], none)
        if criterion == "maximin":
            return -float(sums.units[MAXIMIN])
        return float(np.log(sums.totals[MAXPRO]) - 2 * np.log(sums.typical).sum())

    @abstractmethod
    def _stage(self, member: Members, stage: CoolingStage, rng: np.random.Generator) -> None:
        """Try a move for each allowance, in place."""

    def _sums(self, member: Members, weights: Floats, probes: Floats) -> Sums:
        points = self.points(member)
        return sums_of(self.geometry, self.fixed, points, self._slicing, weights, probes)


class SlicedLatin(DesignFamily):
    """Sliced Latin hypercubes. A member is (variables, n): the run that holds each rank.

    The runs that share their choices are a slice, and a Latin hypercube of their own. `places` are
    where in [0, 1] the ranks of a real variable lie, for the fixed runs and the new together.
    """

    def __init__(self, geometry: Geometry, fixed: Floats, places: Floats) -> None:
        super().__init__(geometry, fixed, len(places) - len(fixed))
        domain, centres = geometry.domain, (np.arange(len(places)) + 0.5) / len(places)
        self._settings = [
            _left_free(axis.sample(places if axis.size == np.inf else centres), fixed[:, block])
            for axis, block in zip(domain.axes, domain.blocks, strict=True)
        ]
        slices = 1.0
        for j, axis in enumerate(domain.axes):  # a slice of one run would gain nothing
            if not axis.ordered and 1 < axis.size <= self.n / 2 / slices:
                self._slicing[j], slices = True, slices * axis.size
        self._slices = self._sliced()
        self._sizes = np.bincount(self._slices)
        self._moving = np.flatnonzero(~self._slicing)

    def points(self, member: Members) -> Floats:
        blocks = zip(self._settings, member.argsort(axis=1), strict=True)
        return np.hstack([settings[order] for settings, order in blocks])

    def random(self, count: int, rng: np.random.Generator) -> Members:
        """A slice's runs take the middles of its cells, and all take ranks in that order."""
        shape, slices = (count, self.geometry.factors, self.n), self._slices
        within = (slices + rng.random(shape)).argsort().argsort() - slices.searchsorted(slices)
        middles = (within + 0.5) / self._sizes[slices]
        stack = (middles + 1e-9 * rng.random(shape)).argsort()
        stack[:, self._slicing] = np.arange(self.n)
        return stack

    def crossover(self, first: Members, second: Members, rng: np.random.Generator) -> Members:
        """Each variable from either parent."""
        return np.where(rng.random((*first.shape[:2], 1)) < 0.5, first, second)

    def exchange(self, designs: Members, rng: np.random.Generator) -> Members:
        """Two runs of one slice swap a rank."""
        changed = designs.copy()
        for member in changed if len(self._moving) and self.n > 1 else ():
            holder = member[rng.choice(self._moving)]
            ranks = np.flatnonzero(self._slices[holder] == rng.choice(self._slices))
            pair = rng.permutation(ranks)[:2]
            holder[pair] = holder[pair[::-1]]
        return changed

    def _stage(self, member: Members, stage: CoolingStage, rng: np.random.Generator) -> None:
        weights, probes, allowances, _ = stage
        if len(self._moving) == 0 or self.n < 2:
            return
        if self._slicing.any():  # the whole counts as much as the slices
            weights = weights.copy()
            weights[[MAXIMIN, POOLED]] = weights[MAXIMIN] / 2
        count, done = len(allowances), 0
        # Half the swaps are between near ranks. A discrete variable's may all be the same value.
        widest = np.where(rng.random(count) < 0.5, 0.2 * self.n + len(self._sizes), self.n)
        gaps = 1 + (rng.random(count) ** 2 * np.minimum(widest, self.n - 1)).astype(int)
        low = rng.integers(self.n - gaps)
        moves = np.column_stack([rng.choice(self._moving, count), low, low + gaps])
        while done < count:
            sums = self._sums(member, weights, probes)
            done = try_swaps(sums, member, self._slices, self._sizes, moves, allowances, done)

    def _sliced(self) -> Ints:
        """Each run's slice, rising. It sets the slicing variables' settings, in the runs' order.

        A run joins the slice that has fewest, and among those the one whose values are rarest.
        """
        domain, chosen = self.geometry.domain, np.flatnonzero(self._slicing).tolist()
        if len(chosen) == 0:
            return np.zeros(self.n, dtype=int)
        values = np.array([*itertools.product(*(range(domain.axes[j].width) for j in chosen))])
        counts, usage = np.zeros(len(values)), np.zeros(len(values))

        def join(own: Ints) -> None:
            counts[(values == own).all(axis=1)] += 1
            usage[:] += (values == own).sum(axis=1)

        for own in np.transpose([self.fixed[:, domain.blocks[j]].argmax(axis=1) for j in chosen]):
            join(own)
        joined = []
        for _ in range(self.n):
            joined.append(np.lexsort((usage, counts))[0])
            join(values[joined[-1]])
        for j, column in zip(chosen, values[np.sort(joined)].T, strict=True):
            self._settings[j] = domain.axes[j].everything()[column]
        return np.unique(np.sort(joined), return_inverse=True)[1]


def _left_free(settings: Floats, taken: Floats) -> Floats:
    """The settings that remain when each fixed run has claimed the nearest that is free."""
    barred = np.zeros(len(settings))
    for row in taken + 1e-9:  # the edge of two cells belongs to the upper
        barred[(np.square(settings - row).sum(axis=1) + barred).argmin()] = np.inf
    return settings[barred == 0]


class FreePoints(DesignFamily):
    """Any n allowed points, which a member holds as they are.

    With `even`, each variable's values are drawn towards its distribution over the region, which is
    what a Latin hypercube does in a cube. Without, many variables would drive all runs into
    corners.
    """

    _colder = 8  # free runs go on gaining where ranks are long frozen

    def __init__(self, geometry: Geometry, fixed: Floats, n: int, even: bool) -> None:
        super().__init__(geometry, fixed, n)
        self.even = even

    def points(self, member: Members) -> Floats:
        return member

    def random(self, count: int, rng: np.random.Generator) -> Members:
        domain, shape = self.geometry.domain, (count, self.n, self.geometry.domain.width)
        if domain.listing is None and count > 0:
            return sample_uniform(domain, count * self.n, rng, self.geometry.sample).reshape(shape)
        return np.reshape([rng.choice(self._unused, self.n, False) for _ in range(count)], shape)

    def in_gaps(self, rng: np.random.Generator, count: int) -> Floats:
        """Among `count` random points, those farthest from all others; fewer if none is left."""
        geometry, pool = self.geometry, self.geometry.domain.listing
        if pool is None:
            pool = sample_uniform(geometry.domain, count, rng, geometry.sample)
        fixed = geometry.coordinates(self.fixed)
        return pool[farthest_points(geometry.coordinates(pool), fixed, self.n)]

    def crossover(self, first: Members, second: Members, rng: np.random.Generator) -> Members:
        """The first parent's runs on one side of a random plane, and the second's on the other."""
        normals = rng.standard_normal((len(first), first.shape[2], 1))
        first = np.take_along_axis(first, (first @ normals).argsort(1), 1)
        second = np.take_along_axis(second, (second @ normals).argsort(1), 1)
        cuts = rng.integers(self.n + 1, size=(len(first), 1, 1))
        return np.where(np.arange(self.n)[:, np.newaxis] < cuts, first, second)

    def exchange(self, designs: Members, rng: np.random.Generator) -> Members:
        """One run moves, if it may."""
        changed, runs = designs.copy(), rng.integers(self.n, size=len(designs))
        scale = 10 ** rng.uniform(-2.5, -0.5, len(designs))
        moved = self.geometry.near(designs[np.arange(len(designs)), runs], scale, rng)
        rows = np.flatnonzero(self.geometry.domain.allowed(moved))
        changed[rows, runs[rows]] = moved[rows]
        return changed

    def _stage(self, member: Members, stage: CoolingStage, rng: np.random.Generator) -> None:
        weights, probes, allowances, progress = stage
        geometry, count, factors = self.geometry, len(allowances), self.geometry.factors
        movers = rng.integers(self.n, size=count)
        scale = 0.4 * 0.1**progress * 10 ** rng.uniform(-1.3, 0, count)
        targets = geometry.near(member[movers], scale, rng)
        jumps = np.flatnonzero(rng.random(count) < _JUMPS)
        targets[jumps] = geometry.pool[rng.integers(len(geometry.pool), size=len(jumps))]
        kept = geometry.domain.allowed(targets) & (targets != member[movers]).any(axis=1)
        movers, targets, allowances = movers[kept], targets[kept], allowances[kept]

        unit = float(weights @ powers(factors))  # the energy of a criterion's logarithm
        weights = weights + np.eye(4)[MAXPRO] * unit * _PROJECTION / factors
        price = self.even * unit * _CROWDING / ((len(self.fixed) + self.n) * factors)
        cells = self._cells(member)
        offered = with_offsets(geometry, targets), self._cells(targets)
        excess = self._counts(cells) - self._due
        done = 0
        while done < len(allowances):
            sums, taken = self._sums(member, weights, probes), np.full(self.n, -1)
            done = try_relocations(
                sums, movers, *offered, cells, excess, price, allowances, taken, done
            )
            member[taken >= 0] = targets[taken[taken >= 0]]

    @cached_property
    def _unused(self) -> Floats:
        return self.geometry.pool[self.geometry.domain.unseen(self.geometry.pool, self.fixed)]

    @cached_property
    def _cell_edges(self) -> Floats:
        """(variables, cells − 1). Each cell holds an equal share of the region, where it can."""
        shares = np.linspace(0, 1, min(len(self.fixed) + self.n, _MOST_CELLS) + 1)[1:-1]
        return np.quantile(self._values(self.geometry.sample), shares, axis=0, method="lower").T

    @cached_property
    def _due(self) -> Floats:
        """How many new runs each cell should get."""
        sample, total = self.geometry.sample, len(self.fixed) + self.n
        shares = self._counts(self._cells(sample)) / len(sample)
        return total * shares - self._counts(self._cells(self.fixed))

    def _values(self, points: Floats) -> Floats:
        """A number for each variable. A catalogue's is its row, and a set's is 0."""
        domain = self.geometry.domain
        numbered = np.where(domain.one_hot, np.arange(domain.width), domain.ordered)
        for axis, block in zip(domain.axes, domain.blocks, strict=True):
            numbered[block.stop - 1] += axis.swept
        return np.add.reduceat(points * numbered, [b.start for b in domain.blocks], axis=1).round(9)

    def _cells(self, points: Floats) -> Ints:
        by_variable = zip(self._cell_edges, self._values(points).T, strict=True)
        return np.column_stack([edges.searchsorted(values) for edges, values in by_variable])

    def _counts(self, cells: Ints) -> Floats:
        size = self._cell_edges.shape[1] + 1
        return np.array([np.bincount(column, minlength=size) for column in cells.T], dtype=float)
