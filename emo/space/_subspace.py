"""Equalities among the variables, and limits on how many are not zero.

No random point meets them, so points are moved onto them. With the other variables as they are,
each equality is linear in the values v of the movable ones:

    A v = b        A (c, k, n) for c points, k equalities and n movable variables

A and b differ from point to point, since a coefficient may be a catalogue's column, and an inactive
term drops out. The work is done on the variables' columns x, where the Jacobian is J = A dv/dx.
An equality inside an `or` is switched on at a point where it holds, or where nothing else does.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from emo._checks import listed, shown
from emo._types import Floats, Mask
from emo.errors import InputError
from emo.formulas import AtMost, Constraint
from emo.space._axes import Axis

_EXACT = 1e-15  # a residual, where each equality is scaled to the size of its terms
_HOLDS = 1e-9  # a little more than a constraint tolerates
_TILTED = 1e-6  # a projection does the rest
_RIDGE = 1e-13  # keeps equalities that repeat each other solvable
_MOST_ROUNDS, _MOST_STEPS = 6, 60
_MOST_ENTRIES = 2_000_000  # of A, at a time

Tangent = Callable[[Floats], Floats]
Values = Callable[[Iterable[str], Floats], dict[str, Any]]


class _LinearSystem(NamedTuple):
    """The equalities at some points, with zeros for those that are off."""

    A: Floats
    b: Floats
    free: Mask  # (c, n): the variables that no limit holds at zero

    def residual(self, v: Floats) -> Floats:
        return self.b - np.vecdot(self.A, v[:, np.newaxis])

    def rows(self, which: Any) -> "_LinearSystem":
        return _LinearSystem(*(part[which] for part in self))


class Subspace:
    """Of the constraints that have equalities or limits. `values` reads names off points."""

    def __init__(
        self,
        constraints: Sequence[Constraint],
        axes: Mapping[str, Axis],
        blocks: Mapping[str, slice],
        values: Values,
    ) -> None:
        self._constraints, self._blocks, self._read = constraints, blocks, values
        self._equalities = [e for c in constraints for e in c.condition.equalities]
        owners = [i for i, c in enumerate(constraints) for _ in c.condition.equalities]
        self._owners = np.array(owners, dtype=int)
        self._limits = [(i, m) for i, c in enumerate(constraints) for m in c.condition.at_most]
        self._names = list(dict.fromkeys(name for c in constraints for name in c.names))
        self.movable = _movable(constraints, {n: axes[n] for n in self._names if n in blocks})
        lines = [line for name in self.movable if (line := axes[name].line)]
        self._columns = np.array([blocks[name].start for name in self.movable], dtype=int)
        self._low = np.array([line.low for line in lines], dtype=float)
        self._high = np.array([line.high for line in lines], dtype=float)
        self._log = np.array([line.log for line in lines], dtype=bool)
        self._start = self._scaled(self._low)
        self._span = self._scaled(self._high) - self._start
        self._step = np.array([axes[name].step for name in self.movable], dtype=float)
        self._ladders = [(blocks[n], axes[n]) for n in self.movable if axes[n].step]
        self._same_everywhere = None
        if all(
            set(e.names) <= {*self.movable} and e.is_linear_in(e.names) for e in self._equalities
        ):
            width = max(block.stop for block in blocks.values())
            self._same_everywhere = self._coefficients(np.zeros((1, width)))
        self._zeros: dict[str, Floats] = {}  # the row of each limited variable that can be 0
        for name in {name for _, limit in self._limits for name in limit.values} & {*blocks}:
            with suppress(InputError):
                self._zeros[name] = axes[name].encode([axes[name].check(0)])

    def spread(self, points: Floats, uniform: Floats) -> Floats:
        """Points that uniform numbers, one for each column, spread evenly over the equalities.

        Given a linear equality, uniform variables are about independent and exponentially tilted,
        with a density ∝ exp(θx) and θ = A'λ. So each becomes that distribution's quantile at its
        number, and λ is solved for. On a simplex this is the usual normalising of exponentials.
        """
        points, u = points.copy(), uniform[:, self._columns].clip(1e-6, 1 - 1e-6)
        smooth = points.copy()
        smooth[:, self._columns] = u
        on, limited = self._switched_on(smooth, self._holding(smooth))
        zeroed, least = self._zeroed(smooth, limited)
        points = np.where(zeroed, smooth, points)
        free = ~zeroed[:, self._columns]
        # The larger numbers of several are uniform above the next one.
        least = least[:, self._columns] * (self._low == 0)
        u = ((u - least) / (1 - least)).clip(1e-6, 1 - 1e-6)
        for part in self._parts(len(points)):
            system = self._system(smooth[part], on[part], free[part])
            x = self._tilted(u[part], smooth[part][:, self._columns], system)
            points[part, self._columns] = np.where(free[part], x, smooth[part][:, self._columns])
        return points

    def nearest(self, points: Floats, movable: Mask) -> Floats:
        """The points moved onto the equalities by some columns, as if integers were real."""
        return self._moved(points, lambda x, s: self._projected(x, s, movable[self._columns]))

    def restored(self, points: Floats, designs: Floats) -> Floats:
        """The points moved back onto the equalities that hold at their designs. A 0 stays."""
        points, on = points.copy(), self._holding(designs)[0]
        free = self._values(designs[:, self._columns]) != 0
        for part in self._parts(len(points)):
            x, system = (
                points[part][:, self._columns],
                self._system(points[part], on[part], free[part]),
            )
            points[part, self._columns] = self._projected(
                x, system, np.ones(x.shape[1], dtype=bool)
            )
        return points

    def on_steps(self, points: Floats) -> Floats:
        """The points moved onto the equalities, with integers and steps at their values."""
        points = self._moved(points, self._rounded)
        for block, axis in self._ladders:
            points[:, block] = axis.snap(points[:, block])
        return points

    def holds(self, points: Floats) -> Mask:
        """Which points meet its constraints."""
        return np.asarray(~self._broken(points).any(axis=1))

    def tangent(self, points: Floats, gradient: Floats, movable: Mask, free: Mask) -> Tangent:
        """See `Domain.tangent`. `free` is right for the columns that are in no equality."""
        on, limited = self._switched_on(points, self._holding(points))
        zeroed, x = self._zeroed(points.copy(), limited)[0], points[:, self._columns]
        free, inner = free & ~zeroed, (movable & ~zeroed)[:, self._columns]
        J = self._system(points, on, inner).A * self._slopes(x)[:, np.newaxis]

        def along(directions: Floats) -> Floats:
            directions = directions * inner
            change = np.vecdot(J, directions[:, np.newaxis])
            return directions - _shortest(J * inner[:, np.newaxis], change)

        while (pressed := inner & _leaves(x, along(gradient[:, self._columns]))).any():
            inner &= ~pressed

        def tangent(directions: Floats) -> Floats:
            found = free * directions
            found[:, self._columns] = along(directions[:, self._columns])
            return found

        return tangent

    def balanced(self, point: Floats, rounded: Floats) -> dict[str, float] | None:
        """The values of a few variables that put a rounded point back on the equalities, if any."""
        on = self._switched_on(point, self._holding(point))[0]
        x = rounded[:, self._columns]
        v = self._values(x)
        system = self._system(rounded, on, np.ones(x.shape, dtype=bool))
        room = (self._step == 0) * np.minimum(x, 1 - x)[0] * (v[0] != 0)
        J, pivots = system.A[0] * self._slopes(x) * room, []
        for _ in range(len(J)):  # QR with pivoting
            if (sizes := np.linalg.norm(J, axis=0)).max(initial=0.0) > _RIDGE:
                pivots.append(int(sizes.argmax()))
                unit = J[:, pivots[-1]] / sizes.max()
                J = J - np.outer(unit, unit @ J)
        v[0, pivots] += np.linalg.lstsq(system.A[0][:, pivots], system.residual(v)[0])[0]
        v = v.clip(self._low, self._high)
        if np.abs(system.residual(v)).max(initial=0.0) > _EXACT:
            return None
        return {self.movable[j]: _plain(v[0, j], self._high[j] - self._low[j]) for j in pivots}

    def _moved(self, points: Floats, solve: Callable[[Floats, _LinearSystem], Floats]) -> Floats:
        """A move may break an `or`, or wake a variable, so it is repeated until all holds."""
        points, rows = points.copy(), np.arange(len(points))
        on, limited = self._holding(points)
        for _ in range(_MOST_ROUNDS):
            moved, before = points[rows], points[rows]
            on, limited = self._switched_on(moved, (on, limited))
            free = ~self._zeroed(moved, limited)[0][:, self._columns]
            for part in self._parts(len(rows)):
                system = self._system(moved[part], on[part], free[part])
                moved[part, self._columns] = solve(moved[part][:, self._columns], system)
            points[rows] = moved
            again = self._broken(moved).any(axis=1) & (np.abs(moved - before) > 1e-9).any(axis=1)
            rows, on, limited = rows[again], on[again], limited[again]
            if len(rows) == 0:
                break
        return points

    def _holding(self, points: Floats) -> tuple[Mask, Mask]:
        """The equalities that hold, and the limits that are just reached."""
        values, c = self._at(points), len(points)
        counts = [sum(v.value(values) != 0 for v in m.values.values()) for _, m in self._limits]
        reached = [n == limit.most for n, (_, limit) in zip(counts, self._limits, strict=True)]
        return self._distances(points) < _HOLDS, _side_by_side(reached, c)

    def _switched_on(self, points: Floats, before: tuple[Mask, Mask]) -> tuple[Mask, Mask]:
        """For each constraint that is broken, also its limits and its nearest equality."""
        broken, on = self._broken(points), before[0].copy()
        distances = np.where(on, np.inf, self._distances(points))
        for owner in np.unique(self._owners):
            own = np.flatnonzero(self._owners == owner)
            nearest = own[distances[:, own].argmin(axis=1)]
            on[np.arange(len(on)), nearest] |= broken[:, owner]
        return on, before[1] | broken[:, [owner for owner, _ in self._limits]]

    def _zeroed(self, points: Floats, limited: Mask) -> tuple[Mask, Floats]:
        """Set all but the largest of each limit's variables to zero, in place.

        Returns those columns, and for the others the size of the largest that was set to zero.
        """
        zeroed, least = np.zeros(points.shape, dtype=bool), np.zeros(points.shape)
        for (_, limit), applies in zip(self._limits, limited.T, strict=True):
            sizes = self._sizes(points, limit)
            ranks = (-sizes).argsort(axis=1).argsort(axis=1)
            dropped = (ranks >= limit.most) & applies[:, np.newaxis]
            largest = np.where(dropped, sizes, 0.0).max(axis=1, keepdims=True).clip(0, 1 - 1e-6)
            for name, rows in zip(limit.values, dropped.T, strict=True):
                if name in self._zeros:
                    block = self._blocks[name]
                    points[rows, block], zeroed[rows, block] = self._zeros[name], True
                    least[:, block] = largest
        return zeroed, least

    def _sizes(self, points: Floats, limit: AtMost) -> Floats:
        """Each variable's distance from 0, with ties broken so that none is favoured."""
        values, sizes = self._at(points), []
        for name, value in limit.values.items():
            size: Any = 2.0  # it cannot be 0, and so is kept first
            if name in self._zeros:
                size = np.abs(points[:, self._blocks[name]] - self._zeros[name]).max(axis=1)
            sizes.append(np.where(value.value(values) == 0, 0.0, size))
        phase = 1e3 * points @ np.sqrt(np.arange(2, 2 + points.shape[1]))
        jitter = np.outer(phase, np.sqrt(np.arange(2, 2 + len(sizes)) + 0.5)) % 1
        return _side_by_side(sizes, len(points)) + 1e-12 * jitter

    def _system(self, points: Floats, on: Mask, free: Mask) -> _LinearSystem:
        A, b = self._same_everywhere or self._coefficients(points)
        return _LinearSystem(on[..., np.newaxis] * A, on * b, free)

    def _coefficients(self, points: Floats) -> tuple[Floats, Floats]:
        """A and b, scaled to the size of each equality's terms."""
        values, v = self._at(points), self._values(points[:, self._columns])
        b = np.zeros((len(points), len(self._equalities)))
        A = np.zeros((*b.shape, len(self.movable)))
        for i, equality in enumerate(self._equalities):
            b[:, i], partials = equality.value_and_partials(values)
            for j, name in enumerate(self.movable):
                A[:, i, j] = partials.get(name, 0.0)
        with np.errstate(all="ignore"):
            b = np.vecdot(A, v[:, np.newaxis]) - b
            size = np.abs(b) + np.abs(A) @ np.maximum(np.abs(self._low), np.abs(self._high))
            on = np.isfinite(size) & (size > 0)
            return np.where(on[..., None], A / size[..., None], 0.0), np.where(on, b / size, 0.0)

    def _distances(self, points: Floats) -> Floats:
        """From each equality, in sizes of its terms."""
        distances = np.empty((len(points), len(self._equalities)))
        for part in self._parts(len(points)):
            every = np.ones(distances[part].shape, dtype=bool)
            system = self._system(points[part], every, every)
            distances[part] = np.abs(system.residual(self._values(points[part][:, self._columns])))
        return distances

    def _projected(self, x: Floats, system: _LinearSystem, movable: Mask) -> Floats:
        """By shortest steps, each without the variables that it would push through a bound."""
        x, rows = x.copy(), np.arange(len(x))
        for _ in range(_MOST_STEPS):
            residual = system.rows(rows).residual(self._values(x[rows]))
            off = np.abs(residual).max(axis=1, initial=0.0) > _EXACT
            if len(rows := rows[off]) == 0:
                break
            at, free = x[rows], system.free[rows] & movable
            J = system.A[rows] * self._slopes(at)[:, np.newaxis]
            step = _shortest(J * free[:, np.newaxis], residual[off])
            while (pressed := free & _leaves(at, step)).any():
                free &= ~pressed
                step = _shortest(J * free[:, np.newaxis], residual[off])
            end = at + step
            x[rows] = np.where(end < 1e-14, 0.0, np.where(end > 1 - 1e-14, 1.0, end))
            rows = rows[np.abs(x[rows] - at).max(axis=1, initial=0.0) > _EXACT]
        return x

    def _rounded(self, x: Floats, system: _LinearSystem) -> Floats:
        """Round, let the real variables make up for it, and then take single steps.

        Of equally good steps, that of the variable which rounding moved most comes first. For equal
        steps this is the method of largest remainders.
        """
        stepped, everything = self._step > 0, np.ones(x.shape[1], dtype=bool)
        x = self._projected(x, system, everything)
        if not stepped.any():
            return x
        step, wanted = np.where(stepped, self._step, 1.0), self._values(x)
        nearest = self._low + step * np.rint((wanted - self._low) / step)
        x, rows = np.where(stepped, self._shares(nearest), x), np.arange(len(x))
        for _ in range(_MOST_STEPS + x.shape[1]):
            x[rows] = self._projected(x[rows], left := system.rows(rows), ~stepped)
            v = self._values(x[rows])
            pull = np.einsum("ckn,ck->cn", left.A, residual := left.residual(v))
            moved = v + np.sign(pull) * step
            gain = 2 * np.abs(pull) * step - np.square(left.A * step).sum(axis=1)  # in ‖residual‖²
            gain *= 1 + 1e-6 * np.sign(pull) * (wanted[rows] - v) / step
            inside = (moved > self._low - step / 2) & (moved < self._high + step / 2)
            gain[~(inside & stepped & left.free)] = 0.0
            best = gain.argmax(axis=1)
            go = gain.max(axis=1) > 1e-9 * np.square(residual).sum(axis=1)
            if not go.any():
                break
            x[rows[go], best[go]] = self._shares(moved)[go, best[go]]
            rows = rows[go]
        return x

    def _tilted(self, u: Floats, x: Floats, system: _LinearSystem) -> Floats:
        """Newton's method for λ. Steps get half a cell beyond each end, so none is favoured."""
        cell = np.where(self._log, 0.0, self._step / (self._high - self._low))
        G = system.A * (self._high - self._low) * system.free[:, np.newaxis]

        def at(theta: Floats) -> tuple[Floats, Floats, Floats]:
            share, slope = _tilted_quantile(u, theta)
            share = np.where(system.free, share * (1 + cell) - cell / 2, x)
            slope = slope * (1 + cell) * self._slopes(share)
            return share, slope, system.residual(self._values(share))

        theta, length = np.zeros(u.shape), np.ones((len(u), 1))
        share, slope, residual = at(theta)
        for _ in range(_MOST_STEPS // 2):
            if np.abs(residual).max(initial=0.0) < _TILTED:
                break
            H = (system.A * slope[:, np.newaxis]) @ G.mT
            H += np.eye(G.shape[1]) * (1e-9 * np.abs(H).max(axis=(1, 2), keepdims=True) + 1e-100)
            step = (np.linalg.solve(H, residual[..., np.newaxis]) * G).sum(axis=1)
            reach = 2 + np.abs(theta).max(axis=1, keepdims=True, initial=0.0)
            longest = np.abs(step).max(axis=1, keepdims=True, initial=0)
            step *= length / np.maximum(longest / reach, 1)
            tried = at(theta + step)
            better = (np.square(tried[2]).sum(axis=1) < np.square(residual).sum(axis=1))[:, None]
            theta, length = theta + better * step, np.where(better, 1.0, length / 2)
            pairs = zip(tried, (share, slope, residual), strict=True)
            share, slope, residual = (np.where(better, *pair) for pair in pairs)
        return share.clip(0, 1)

    def _broken(self, points: Floats) -> Mask:
        values = self._at(points)
        return _side_by_side([~c.holds(values) for c in self._constraints], len(points))

    def _at(self, points: Floats) -> dict[str, Any]:
        """The constraints' names at the points. Movable integers may lie between their values."""
        v = self._values(points[:, self._columns])
        v[np.abs(v) < 1e-14 * (self._high - self._low) * ~self._log] = 0.0
        given = self._read((name for name in self._names if name not in self.movable), points)
        return given | dict(zip(self.movable, v.T, strict=True))

    def _values(self, x: Floats) -> Floats:
        scaled = self._start + x * self._span
        return np.exp(scaled, where=self._log, out=scaled)

    def _slopes(self, x: Floats) -> Floats:
        return self._span * np.where(self._log, self._values(x), 1.0)

    def _shares(self, v: Floats) -> Floats:
        return (self._scaled(v.clip(self._low, self._high)) - self._start) / self._span

    def _scaled(self, v: Floats) -> Floats:
        return np.log(v, where=self._log, out=v.astype(float))

    def _parts(self, count: int) -> list[slice]:
        size = max(_MOST_ENTRIES // (1 + len(self._equalities) * len(self.movable)), 1)
        return [slice(start, start + size) for start in range(0, count, size)]


def _movable(constraints: Sequence[Constraint], axes: Mapping[str, Axis]) -> list[str]:
    """The real variables of the equalities, and as many integers as leave them linear."""
    equalities = [(c.text, equality) for c in constraints for equality in c.condition.equalities]
    named = {name for _, equality in equalities for name in equality.names}
    lines = [name for name, axis in axes.items() if axis.line is not None and name in named]
    movable = [name for name in lines if not axes[name].step]
    for text, equality in equalities:
        if not equality.is_linear_in(movable, piecewise=True):
            raise InputError(
                f"Constraint {shown(text)}: an equality must be linear in the real variables "
                f"{listed(equality.among(movable))}. Make one of them a formula of the others, or "
                "give a tolerance, as in 'a * b == 2 +- 0.05'."
            )
    for name in (name for name in lines if axes[name].step):
        if all(e.is_linear_in({*movable, name}, piecewise=True) for _, e in equalities):
            movable.append(name)
    return movable


def _shortest(J: Floats, change: Floats) -> Floats:
    """The shortest d with J d = change, or else that comes nearest."""
    lengths = np.linalg.norm(J, axis=2)
    lengths[lengths == 0] = np.inf
    J = J / lengths[..., np.newaxis]
    weights = np.linalg.solve(J @ J.mT + _RIDGE * np.eye(J.shape[1]), (change / lengths)[..., None])
    return (weights * J).sum(axis=1)


def _leaves(x: Floats, step: Floats) -> Mask:
    return ((x <= 0) & (step < 0)) | ((x >= 1) & (step > 0))


def _tilted_quantile(u: Floats, theta: Floats) -> tuple[Floats, Floats]:
    """Of the density ∝ exp(θx) on [0, 1], x = log(1 + u(e^θ − 1)) / θ, and its derivative by θ."""
    rising = theta > 0  # mirrored, so that nothing overflows
    u, t = np.where(rising, 1 - u, u), np.minimum(-np.abs(theta), -1e-5)
    x = np.log1p(u * np.expm1(t)) / t
    return np.where(rising, 1 - x, x), (u * np.exp(t) / (1 + u * np.expm1(t)) - x) / t


def _plain(value: float, span: float) -> float:
    """0.3 for 0.30000000000000004."""
    short = float(f"{value:.11g}")
    return short if abs(short - value) <= 2e-15 * span else float(value)


def _side_by_side(columns: Sequence[Any], count: int) -> Any:
    if not columns:
        return np.zeros((count, 0), dtype=bool)
    return np.column_stack([np.broadcast_to(column, count) for column in columns])
