"""Constraints as they are written, and as bands around one quantity."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from emo._types import Floats, Mask
from emo.formulas._expression import FALSE, Expression, all_of, any_of, apply, number

_MOST_PIECES = 1_000  # of one inequality; each nested formula could double them


class AtMost(NamedTuple):
    """No more than `most` of these variables differ from 0. An inactive one is 0 here."""

    values: Mapping[str, Expression]
    most: int


class Condition(NamedTuple):
    """A comparison, or several that are joined.

    No random point meets an equality, so a condition also lists what a point can be moved onto.
    """

    truth: Expression
    margin: Expression  # by how much it holds; infinite where it holds by no measure
    sloped: bool = True  # whether the margin shows the way to its edge from inside
    equalities: tuple[Expression, ...] = ()  # each is 0 where one of its equalities holds
    at_most: tuple[AtMost, ...] = ()

    @classmethod
    def flat(cls, truth: Expression, miss: Expression | None = None, **parts: Any) -> "Condition":
        """One without a slope inside. Outside, its margin is `miss`."""
        margin = apply("if", number(math.inf), truth, miss or number(-math.inf))
        return cls(truth, margin, sloped=False, **parts)

    @classmethod
    def joined(cls, parts: Sequence["Condition"], every: bool) -> "Condition":
        """That all of the parts hold, or else that any does."""
        return cls(
            (all_of if every else any_of)(*(part.truth for part in parts)),
            reduce(partial(apply, "min" if every else "max"), (part.margin for part in parts)),
            any(part.sloped for part in parts),
            tuple(equality for part in parts for equality in part.equalities),
            tuple(limit for part in parts for limit in part.at_most),
        )


@dataclass(frozen=True, eq=False)
class Constraint:
    """A condition that must hold, unless a truth about the variables waives it."""

    text: str
    names: tuple[str, ...]  # in order of mention
    condition: Condition
    unless: Expression = FALSE
    written: tuple[str, ...] = ()  # the names of all the text's parts, likewise

    @property
    def calls(self) -> list[str]:
        """The names of the Python functions that it rests on."""
        return [*self.unless.calls, *self.condition.truth.calls]

    def holds(self, values: Mapping[str, Any]) -> Mask:
        """For numbers or arrays by name."""
        return np.asarray(self.truth(values) == 1)

    def truth(self, values: Mapping[str, Any]) -> Floats:
        """1 or 0, or NaN where the arithmetic is undefined."""
        return any_of(self.unless, self.condition.truth).value(values)

    @property
    def margin(self) -> Expression:
        """That of its condition, and infinite where it is waived."""
        if self.unless is FALSE:
            return self.condition.margin
        return apply("if", number(math.inf), self.unless, self.condition.margin)

    def slack(self, values: Mapping[str, Any]) -> Floats:
        """By how much it holds. Of an inequality, that is the larger side less the smaller."""
        return np.where(self.unless.value(values) == 1, np.inf, self.condition.margin.value(values))


class Band(NamedTuple):
    """low <= quantity <= high. The limits name no output, and None stands for no limit."""

    quantity: Expression
    low: Expression | None = None
    high: Expression | None = None
    unless: Expression = FALSE

    def slack(self, values: Mapping[str, Any]) -> Floats:
        """The distance from the nearer limit: negative outside, and infinite where waived."""
        value = self.quantity.value(values)
        with np.errstate(invalid="ignore"):
            slack = np.minimum(
                np.inf if self.low is None else value - self.low.value(values),
                np.inf if self.high is None else self.high.value(values) - value,
            )
        return np.where(self.unless.value(values) == 1, np.inf, slack)


def bands(constraints: Iterable[Constraint], outputs: Collection[str]) -> list[Band]:
    """The same region without its kinks, and with all limits on one quantity together.

    So ``abs(y - 0.9) <= 0.02`` and ``0.88 <= y <= 0.92`` give the same band.
    """
    found: dict[tuple[int, int], Band] = {}
    for constraint in constraints:
        for slack in _pieces(constraint.condition.margin, outputs):
            scale, quantity, offset = slack.peeled(outputs)
            limit = apply("/", offset, number(-scale))
            if limit.operation == "number":  # as the user would have typed it
                limit = number(float(f"{limit.leaf:.15g}"))
            key = quantity.key, constraint.unless.key
            _, low, high, _ = found.get(key, Band(quantity))
            if scale > 0:
                low = limit if low is None else apply("max", low, limit)
            else:
                high = limit if high is None else apply("min", high, limit)
            found[key] = Band(quantity, low, high, constraint.unless)
    return list(found.values())


def _pieces(slack: Expression, outputs: Collection[str]) -> Iterator[Expression]:
    """Smooth slacks that are all positive where this one is: max(a, b) <= c is a, b <= c."""
    stack, count = [slack], 1
    while stack:
        scale, core, offset = (slack := stack.pop()).peeled(outputs)
        kinks = ("min",) if scale > 0 else ("max", "abs")
        if core.operation not in kinks or not core.among(outputs) or count >= _MOST_PIECES:
            yield slack
            continue
        parts = list(core.operands)
        if core.operation == "abs":
            parts.append(apply("negative", parts[0]))
        stack += [apply("+", apply("*", number(scale), part), offset) for part in parts[::-1]]
        count += 1
