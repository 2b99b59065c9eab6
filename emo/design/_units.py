"""From the unit cube to the user's names, units and kinds of variable."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import as_generator
from emo._types import Floats
from emo.design._augment import candidate_count, farthest_points
from emo.design._scores import in_unit_cube
from emo.errors import InputError
from emo.space import Domain, Params, Space


def in_units(design: ArrayLike, variables: Any, constraints: Iterable[str] = ()) -> list[Params]:
    """The rows of a design in the unit cube as named values, for variables as `Study` takes them.

    Each variable that is not fixed takes a column. A row that breaks one of the constraints is
    replaced by an allowed point in a gap, with a warning. `Region` searches within them instead.

    Examples
    --------
    >>> from emo import Integer
    >>> in_units([[0.25, 0.0], [1.0, 0.9]], {"width": (2, 6), "ribs": Integer(1, 3)})
    [{'width': 3.0, 'ribs': 1}, {'width': 6.0, 'ribs': 3}]
    """
    space = Space.within(variables, constraints)
    if broken := int((~space.domain.allowed(stretched(design, space))).sum()):
        warnings.warn(
            f"The design is altered: {broken} of its runs broke a constraint, and gave way to "
            "allowed points. emo.design.Region makes a design within the constraints.",
            stacklevel=2,
        )
    return space.decode(placed(design, space, distinct=False))


def stretched(design: ArrayLike, space: Space) -> Floats:
    """The design as points of the space's domain, allowed or not."""
    unit = in_unit_cube(design, None)[0]
    if unit.shape[1] == len(space.variables):
        unit = unit[:, [list(space.variables).index(name) for name in space.free]]
    if unit.shape[1] != len(space.free):
        raise InputError(
            f"The design has {unit.shape[1]} columns, for {len(space.free)} variables that are "
            "not fixed. Give each one column."
        )
    return space.domain.from_uniform(unit)


def placed(design: ArrayLike, space: Space, distinct: bool) -> Floats:
    """The design as allowed points of the space's domain; with `distinct`, without repeats."""
    wanted, domain = stretched(design, space), space.domain
    points = wanted[domain.allowed(wanted)]
    if distinct:
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    return np.vstack([points, gaps(domain, points, len(wanted) - len(points), 0)])


def gaps(domain: Domain, existing: Floats, n: int, seed: int) -> Floats:
    """Points in the gaps of a domain. A finite one may have fewer than n points left."""
    if n == 0:
        return existing[:0]
    domain.check()
    pool = domain.listing
    if pool is None:
        pool = domain.sample(candidate_count(n + len(existing)), as_generator(seed))
    return pool[farthest_points(pool, existing, n)]


def as_unit_design(points: Any) -> Floats | None:
    """The points, if they are some rows of numbers in the unit cube."""
    try:
        X = np.array(points, dtype=float)
    except (TypeError, ValueError):
        return None
    is_design = X.ndim == 2 and len(X) >= 3 and X.size >= 5
    return X if is_design and 0 <= X.min() <= X.max() <= 1 else None


def is_latin(X: Floats) -> bool:
    """Whether each column has a point in each of n equal cells, give or take some rounding."""
    centres = (np.arange(len(X))[:, np.newaxis] + 0.5) / len(X)
    return bool((np.abs(np.sort(X, axis=0) - centres) <= 0.5 / len(X) + 1e-3).all())
