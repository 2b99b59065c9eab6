"""Arithmetic on named values: its value, its derivatives, and the structure that it shows.

An expression is a graph of operations. A formula that is named twice is one node with two parents,
and every walk is a loop over `steps`, so nested formulas cost neither stack nor exponential time.

A truth is an expression too. It is 1 or 0, or NaN where the arithmetic under it is undefined.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from emo._types import Floats
from emo.formulas._operations import OPERATIONS


@dataclass(frozen=True)
class Lookup:
    """A number for each value of a variable that is no number: a row's density, or a test."""

    name: str
    what: str  # tells it from the variable's other lookups
    number: Callable[[Any], float] = field(repr=False, compare=False)

    def __call__(self, values: Any) -> Floats:
        if not isinstance(values, np.ndarray):
            return np.asarray(self.number(values), dtype=float)
        return np.fromiter(map(self.number, values.flat), float).reshape(values.shape)


class Expression:
    """A leaf, or an operation on other expressions. See `number`, `name`, `lookup` and `apply`."""

    def __init__(
        self, operation: str, operands: tuple["Expression", ...] = (), leaf: Any = None
    ) -> None:
        self.operation, self.operands, self.leaf = operation, operands, leaf
        mentioned = [n for operand in operands for n in operand.names]
        if operation in ("name", "lookup"):
            mentioned = [getattr(leaf, "name", leaf)]
        elif operation == "call":
            mentioned = list(leaf.names)
        self.names: tuple[str, ...] = tuple(dict.fromkeys(mentioned))  # in order of mention
        # Equal for expressions that are written alike.
        self.key: int = hash((operation, repr(leaf), *(operand.key for operand in operands)))

    @cached_property
    def steps(self) -> list["Expression"]:
        """Every node once, each after its operands."""
        ordered: dict[Expression, None] = {}
        stack = [self]
        while stack:
            if waiting := [operand for operand in stack[-1].operands if operand not in ordered]:
                stack += waiting
            else:
                ordered[stack.pop()] = None
        return list(ordered)

    def value(self, values: Mapping[str, Any]) -> Floats:
        """For numbers or arrays by name. It is NaN or infinite where arithmetic is undefined."""
        return self._forward(values)[self]

    def value_and_partials(self, values: Mapping[str, Any]) -> tuple[Floats, dict[str, Any]]:
        """The value, and its derivative by each name, by reverse-mode differentiation."""
        results = self._forward(values)
        adjoints: dict[Expression, Any] = {self: 1.0}
        partials: dict[str, Any] = dict.fromkeys(self.names, 0.0)
        with np.errstate(all="ignore"):
            for step in reversed(self.steps):
                if step not in adjoints:
                    continue
                if step.operation == "name":
                    partials[step.leaf] = partials[step.leaf] + adjoints[step]
                elif step.operation == "call":
                    for key, slope in step.leaf.slopes(results[step], values).items():
                        partials[key] = partials[key] + adjoints[step] * slope
                elif step.operands and (derivatives := OPERATIONS[step.operation].derivatives):
                    slopes = derivatives(results[step], *(results[o] for o in step.operands))
                    for operand, slope in zip(step.operands, slopes, strict=True):
                        if operand.names:
                            adjoints[operand] = adjoints.get(operand, 0.0) + adjoints[step] * slope
        return results[self], partials

    @cached_property
    def calls(self) -> list[str]:
        """The names of the Python functions that it calls."""
        return [step.leaf.name for step in self.steps if step.operation == "call"]

    def among(self, names: Collection[str]) -> list[str]:
        """Those of the names that it mentions."""
        return [name for name in self.names if name in names]

    def is_linear_in(self, names: Collection[str], piecewise: bool = False) -> bool:
        """Whether it is b + Σ a_k y_k for the named y, where a and b may hold any other names.

        With `piecewise`, a and b may also hold truths about the y.
        """
        holds: dict[Expression, bool] = {}
        bent: dict[Expression, bool] = {}
        for step in self.steps:
            held, operation = [holds[operand] for operand in step.operands], step.operation
            flat = piecewise and bool(held) and OPERATIONS[operation].derivatives is None
            straight = (
                operation in ("+", "-", "negative")
                or (operation == "*" and not all(held))
                or (operation == "/" and not held[1])
                or (operation == "if" and not held[1])
            )
            is_named = operation in ("name", "call") and bool(step.among(names))
            holds[step] = not flat and (any(held) or is_named)
            bends = (any(held) and not straight) or any(bent[o] for o in step.operands)
            bends |= is_named and operation == "call"
            bent[step] = bends and not flat
        return not bent[self]

    def rests_on(self) -> set["Expression"]:
        """The nodes that it needs everywhere, and not only under some condition."""
        found = {self}
        for step in reversed(self.steps):
            if step in found and step.operation not in ("if", "and", "or"):
                found.update(step.operands)
        return found

    def size(self) -> "Expression":
        """Its value if no terms cancelled, of which its rounding error is a share."""
        sizes: dict[Expression, Expression] = {}
        for step in self.steps:
            parts = [sizes[operand] for operand in step.operands]
            if step.operation in ("+", "-", "*"):
                sizes[step] = apply(step.operation.replace("-", "+"), *parts)
            elif step.operation == "/":
                sizes[step] = apply("/", parts[0], apply("abs", step.operands[1]))
            elif step.operation == "if":
                sizes[step] = apply("if", parts[0], step.operands[1], parts[2])
            else:
                sizes[step] = parts[0] if step.operation == "negative" else apply("abs", step)
        return sizes[self]

    def divides_by(self, names: Collection[str]) -> bool:
        """Whether any of the names stands in a denominator, or under a negative power."""
        for step in self.steps:
            if step.operation == "/" and step.operands[1].among(names):
                return True
            if step.operation == "**" and step.operands[0].among(names):
                exponent = step.operands[1]
                if exponent.names or exponent.leaf < 0:
                    return True
        return False

    def peeled(self, names: Collection[str]) -> "Peeled":
        """The innermost part that holds all mentions of the names, and what is done to it."""
        scale, core, offset = 1.0, self, number(0.0)
        while True:
            inner = [operand for operand in core.operands if operand.among(names)]
            if len(inner) != 1:
                return Peeled(scale, core, offset)
            first = inner[0] is core.operands[0]
            other = core.operands[-1 if first else 0]
            factor = other.operation == "number" and 0 < abs(other.leaf) < math.inf
            if core.operation == "negative":
                scale = -scale
            elif core.operation in ("+", "-"):
                sign = -1.0 if core.operation == "-" else 1.0
                offset = apply("+", offset, apply("*", number(scale * sign**first), other))
                scale *= 1.0 if first else sign
            elif core.operation == "*" and factor:
                scale *= other.leaf
            elif core.operation == "/" and factor and first:
                scale /= other.leaf
            else:
                return Peeled(scale, core, offset)
            core = inner[0]

    def _forward(self, values: Mapping[str, Any]) -> dict["Expression", Any]:
        results: dict[Expression, Any] = {}
        with np.errstate(all="ignore"):
            for step in self.steps:
                if step.operands:
                    function = OPERATIONS[step.operation].function
                    results[step] = function(*[results[operand] for operand in step.operands])
                elif step.operation == "call":
                    results[step] = step.leaf(values)
                elif step.operation == "lookup":
                    results[step] = step.leaf(values[step.leaf.name])
                else:
                    given = values[step.leaf] if step.operation == "name" else step.leaf
                    results[step] = np.asarray(given, dtype=float)
        return results


class Peeled(NamedTuple):
    """scale · core + offset."""

    scale: float
    core: Expression
    offset: Expression


def number(value: float) -> Expression:
    """A constant."""
    return Expression("number", leaf=float(value))


def name(text: str) -> Expression:
    """A variable or an output."""
    return Expression("name", leaf=text)


def lookup(variable: str, what: str, number: Callable[[Any], float]) -> Expression:
    """See `Lookup`."""
    return Expression("lookup", leaf=Lookup(variable, what, number))


def apply(operation: str, *operands: Expression) -> Expression:
    """One of the `OPERATIONS`. On constants it is carried out at once."""
    expression = Expression(operation, operands)
    return expression if expression.names else number(float(expression.value({})))


TRUE, FALSE = number(1), number(0)


def all_of(*truths: Expression) -> Expression:
    """Their conjunction; `TRUE` or `FALSE` itself where that is certain."""
    return _joined("and", truths, TRUE, FALSE)


def any_of(*truths: Expression) -> Expression:
    """Their disjunction, likewise."""
    return _joined("or", truths, FALSE, TRUE)


def _joined(
    operation: str, truths: tuple[Expression, ...], neutral: Expression, decisive: Expression
) -> Expression:
    distinct = {truth.key: truth for truth in truths if truth.key != neutral.key}
    if decisive.key in distinct:
        return decisive
    return reduce(partial(apply, operation), distinct.values()) if distinct else neutral
