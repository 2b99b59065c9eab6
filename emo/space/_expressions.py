"""Inequalities between arithmetic expressions.

Python's parser reads the text, and only the nodes listed here are turned into NumPy calls. Nothing
is ever executed as code.
"""

import ast
import functools
import itertools
import keyword
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emo._checks import about, as_number, is_number, listed, shown
from emo._types import Floats, Mask
from emo.errors import InputError

MAX_LENGTH = 20_000
MAX_DEPTH = 250
_ROUNDING = 1e-15

Expression = Callable[[Mapping[str, Any]], Any]

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.absolute,
    "min": np.minimum,
    "max": np.maximum,
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")},
}
_TYPOGRAPHY = str.maketrans({"≤": "<=", "≥": ">=", "−": "-", "×": "*", "^": "**"})
# A name in backticks may hold anything. A bare one does not start inside a number, as in 1e5.
_NAME = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d]\w*)")


@dataclass(frozen=True)
class Inequality:
    """smaller <= larger, or smaller < larger when strict."""

    text: str
    names: tuple[str, ...]
    strict: bool
    smaller: Expression = field(compare=False, repr=False)
    larger: Expression = field(compare=False, repr=False)

    def slack(self, values: Mapping[str, Any]) -> Floats:
        """larger − smaller, or NaN where the arithmetic is undefined."""
        with np.errstate(all="ignore"):
            larger, smaller = self.larger(values), self.smaller(values)
            slack = np.subtract(larger, smaller)
            # 0.1 + 0.2 <= 0.3 holds as the user means it.
            return np.where(
                np.abs(slack) < _ROUNDING * np.minimum(np.abs(larger), np.abs(smaller)), 0.0, slack
            )

    def holds(self, slack: Floats) -> Mask:
        """Whether each slack meets the inequality."""
        return slack > 0 if self.strict else slack >= 0


def parse(text: object) -> list[Inequality]:
    """The inequalities of one constraint: two for a chain such as ``1 <= x <= 5``."""
    if not isinstance(text, str):
        raise InputError(f"A constraint is text, such as 'stress <= 250e6'; got {shown(text)}.")
    with about(f"Constraint {shown(text)}"):
        tree, names = _read(text)
        if not isinstance(tree, ast.Compare):
            raise InputError("expected one comparison, such as 'width + height <= 10'.")
        pairs = itertools.pairwise([tree.left, *tree.comparators])
        return [
            _inequality(text, op, *pair, names) for op, pair in zip(tree.ops, pairs, strict=True)
        ]


def _read(text: str) -> tuple[ast.expr, dict[str, str]]:
    """The syntax tree with an alias for each name, and the names by alias.

    Aliases let a variable be called `lambda`, and keep Python from normalising µ to μ.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"it is longer than {MAX_LENGTH:,} characters. Shorten it.")
    names: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        names[f"n{len(names)}"] = match[1] or match[2]
        return f" n{len(names) - 1} "

    source = " ".join(_NAME.sub(alias, text).translate(_TYPOGRAPHY).split())
    if "#" not in source:  # Python would drop the rest as a comment
        try:
            return ast.parse(source, mode="eval").body, names
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            pass
    joined = any(keyword.iskeyword(name) for name in names.values())
    raise InputError(
        "it cannot be read. Write one inequality with <= or >=, such as 'width + height <= 10'"
        + (
            ", and list further ones apart."
            if joined
            else "; a name with spaces goes in `backticks`."
        )
    )


def _inequality(
    text: str, op: ast.cmpop, left: ast.expr, right: ast.expr, names: Mapping[str, str]
) -> Inequality:
    if not isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE):
        raise InputError(
            "only <=, >=, < and > compare. Give an equality a band: 'abs(a - b) <= 0.1'."
        )
    used: dict[str, None] = {}
    sides = [_build(side, names, used, depth=0) for side in (left, right)]
    if not used:
        raise InputError("it names no variable and no output.")
    smaller, larger = sides if isinstance(op, ast.Lt | ast.LtE) else sides[::-1]
    return Inequality(text, tuple(used), isinstance(op, ast.Lt | ast.Gt), smaller, larger)


def _build(
    node: ast.expr, names: Mapping[str, str], used: dict[str, None], depth: int
) -> Expression:
    """The node as a function of named values. Notes its names in `used`, in order of mention."""
    if depth > MAX_DEPTH:
        raise InputError(f"it is more than {MAX_DEPTH} operations deep. Group terms in brackets.")
    match node:
        case ast.Constant(value) if is_number(value):
            number = as_number("a constant", value)
            return lambda values: number
        case ast.Name(alias) if alias in names:
            name = names[alias]
            used[name] = None
            return lambda values: np.asarray(values[name], dtype=float)
    operation, operands = _operation(node, names)
    parts = [_build(operand, names, used, depth + 1) for operand in operands]

    def evaluate(values: Mapping[str, Any]) -> Any:
        arguments = [part(values) for part in parts]
        return (
            operation(*arguments) if operation.nin == 1 else functools.reduce(operation, arguments)
        )

    return evaluate


def _operation(node: ast.expr, names: Mapping[str, str]) -> tuple[np.ufunc, list[ast.expr]]:
    match node:
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)], [operand]
        case ast.Call(ast.Name(alias), arguments, []) if names.get(alias) in _FUNCTIONS:
            function = _FUNCTIONS[names[alias]]
            if min(len(arguments), 2) != function.nin:
                count = "one argument" if function.nin == 1 else "two or more arguments"
                raise InputError(f"{names[alias]} takes {count}.")
            return function, arguments
    raise InputError(f"it may hold only numbers, names, + - * / % ** and {listed(_FUNCTIONS)}.")
