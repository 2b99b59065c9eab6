"""A design with some of its variables moved: along a slice, or as it is built and loaded."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from emo._types import Floats, Mask
from emo.space._space import Params, Space


def across(space: Space, name: str, count: int) -> list[Any]:
    """Up to `count` values from one end of a variable to the other."""
    axis = space._axes[name]
    if axis.size <= count or not axis.ordered:
        return axis.decode(axis.everything()[:count])
    return axis.decode(np.unique(axis.snap(np.linspace(0, 1, count)[:, np.newaxis]), axis=0))


def varied(
    space: Space, params: Params, changes: Mapping[str, Sequence[Any]]
) -> tuple[Floats, Mask]:
    """A point's rows with other values of some variables, and which of those exist.

    The other variables of an equality give way. One that becomes active takes a middle value.
    """
    count = len(next(iter(changes.values())))
    rows, movable = np.repeat(space.encode([params]), count, axis=0), space.domain.ordered.copy()
    for name, values in changes.items():
        rows[:, space._blocks[name]] = space._axes[name].encode(values)
        movable[space._blocks[name]] = False
    wanted = rows[:, ~movable & space.domain.ordered]
    rows = space.domain.yielding(rows, movable)
    exist = space._active(list(changes), rows).all(axis=1)
    if space._subspace is not None:
        exist &= space._subspace.holds(rows)
        exist &= np.isclose(rows[:, ~movable & space.domain.ordered], wanted).all(axis=1)
    return rows, np.asarray(exist)


def as_built(
    space: Space, points: Floats, drawn: Mapping[str, Floats], count: int
) -> tuple[Floats, dict[str, Any]]:
    """(c, count, width) rows with some real variables moved off their values, and all values.

    What is `drawn` has the shape (count,) or (c, count): a random input's value, or another
    variable's offset. These may leave their ranges, but not pass zero. All parts of an equality
    restore it, if the design lies on it.
    """
    rows = np.repeat(points[:, np.newaxis], count, axis=1)
    values = {n: v[:, np.newaxis] for n, v in space.numbers(space.variables, points).items()}
    for name, active in zip(drawn, space._active(list(drawn), points).T, strict=True):
        line = space.variables[name]._axis().line
        assert line is not None
        dosed = active & ((values[name][:, 0] != 0) | (name not in space._tied))
        start = 0.0 if name in space.random else values[name]
        moved = np.where(dosed[:, np.newaxis], start + drawn[name], values[name])
        is_floored = line.log or (line.low > 0 and name not in space.random)
        values[name] = np.maximum(moved, line.low / 100) if is_floored else moved
        rows[dosed, :, space._blocks[name].start] = line.shares(values[name])[dosed]
    if space._subspace is not None and space._tied & set(drawn):
        flat = rows.reshape(-1, rows.shape[2])
        tied = [space._blocks[name].start for name in space._subspace.movable]
        flat[:, tied] = flat[:, tied].clip(0, 1)
        flat[:] = space._subspace.restored(flat, np.repeat(points, count, axis=0))
        for name in space._tied:
            values[name] = space.number_with_gradient(name, flat)[:, 0].reshape(len(points), count)
    return rows, values
