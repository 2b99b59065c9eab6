"""A classical design on the variables of ``emo design``, and what they alter in it."""

from typing import Any

import numpy as np

from emo import design
from emo._checks import shown
from emo._types import Floats
from emo.cli._arguments import items
from emo.cli._output import say
from emo.design import gaps, stretched
from emo.errors import InputError
from emo.space import Space
from emo.tables import counted


def classical(space: Space, method: str, counts: str | None, **options: Any) -> Floats:
    """Points of the domain. Only those repeat that the design itself repeats."""
    for constraint in space.constraints:
        if constraint.condition.equalities or constraint.condition.at_most:
            raise InputError(
                f"A {method} design sets each variable by itself, which {shown(constraint.text)} "
                "rules out. Use --method maximin, minimax or maxpro."
            )
    domain, given = space.domain, {n: value for n, value in options.items() if value is not None}
    if method == "factorial":
        given["levels"] = _counts(space, counts)
    unit = getattr(design, method.replace("-", "_"))(len(space.free), **given)
    centre = (unit == 0.5).all(axis=1)
    if method == "factorial":  # whose own middle settings are no centre run
        centre[: np.prod(given["levels"])] = False
    for name, axis, column in zip(space.free, domain.axes, unit.T, strict=True):
        if not axis.ordered:
            # A choice has no centre, so those runs take its values in turn.
            column[centre] = (np.arange(centre.sum()) % axis.size + 0.5) / axis.size
            if len(np.unique(axis.sample(column[~centre]), axis=0)) < axis.size:
                say(f"This design leaves out some values of {shown(name)}.")
    points = stretched(unit, space)
    _, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
    kept = centre | (unit[first[same]] == unit).all(axis=1)
    if not kept.all():
        say(
            f"This {method} design is altered: the variables have too few values for it, so it "
            f"goes without {counted(int((~kept).sum()), 'repeated run')}."
        )
    points = points[kept]
    if (allowed := domain.allowed(points)).all():
        return points
    new = gaps(domain, points[allowed], int((~allowed).sum()), 0)
    say(
        f"This {method} design is altered, and has lost its balance: {(~allowed).sum()} of its "
        f"{len(points)} runs broke a constraint, and the last {len(new)} are allowed points in "
        "their place. Narrow the ranges to keep it whole, or use --method maximin."
    )
    return np.vstack([points[allowed], new])


def _counts(space: Space, text: str | None) -> list[Any]:
    """Each factor's number of settings. Unless each is given, a choice takes all its values."""
    given = [int(word) if word.isdecimal() else word for word in items(text or "2")]
    if len(given) != 1:
        return given
    return [given[0] if axis.ordered else axis.size for axis in space.domain.axes]
