"""The one table of operations, for the search, the exported model and the report's page."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from emo._types import Floats

_ROUNDING = 1e-15  # 0.1 + 0.2 <= 0.3 holds as the user means it
_EQUAL = 1e-10  # of the terms' sizes, which leaves room for a spreadsheet's digits


class Operation(NamedTuple):
    """A function of arrays, and its derivative by each operand, given the result and the operands.

    A truth is flat between its jumps, and has none. `javascript` is the function's text for the
    report's page. `numpy` is that for an exported model, which a ufunc does not need.
    """

    function: Callable[..., Any]
    derivatives: Callable[..., tuple[Any, ...]] | None
    javascript: str
    numpy: str = ""


def _excess(a: Floats, b: Floats) -> Floats:
    excess = np.subtract(a, b)
    return np.where(np.abs(excess) < _ROUNDING * np.minimum(np.abs(a), np.abs(b)), 0.0, excess)


def _select(a: Floats, truth: Floats, b: Floats) -> Floats:
    return np.where(truth == 1, a, np.where(truth == 0, b, np.nan))


def _at_most(tie: int) -> Operation:
    """a <= b or a < b, by what a tie gives."""
    return Operation(
        lambda a, b: np.heaviside(_excess(b, a), tie),
        None,
        f"(a, b) => heaviside(Math.abs(a - b) < {_ROUNDING} * Math.min(Math.abs(a), Math.abs(b)) "
        f"? 0 : b - a, {tie})",
        f"lambda a, b: np.heaviside(0 if abs(a - b) < {_ROUNDING} * min(abs(a), abs(b)) "
        f"else b - a, {tie})",
    )


FUNCTIONS = {  # which a formula calls by name
    "abs": Operation(np.absolute, lambda r, a: (np.sign(a),), "Math.abs"),
    "min": Operation(np.minimum, lambda r, a, b: (a <= b, a > b), "Math.min"),
    "max": Operation(np.maximum, lambda r, a, b: (a >= b, a < b), "Math.max"),
    "sqrt": Operation(np.sqrt, lambda r, a: (0.5 / r,), "Math.sqrt"),
    "exp": Operation(np.exp, lambda r, a: (r,), "Math.exp"),
    "log": Operation(np.log, lambda r, a: (1 / a,), "Math.log"),
    "log10": Operation(np.log10, lambda r, a: (1 / (a * math.log(10)),), "Math.log10"),
    "sin": Operation(np.sin, lambda r, a: (np.cos(a),), "Math.sin"),
    "cos": Operation(np.cos, lambda r, a: (-np.sin(a),), "Math.cos"),
    "tan": Operation(np.tan, lambda r, a: (1 + r * r,), "Math.tan"),
}
OPERATIONS = FUNCTIONS | {
    "+": Operation(np.add, lambda r, a, b: (1.0, 1.0), "(a, b) => a + b"),
    "-": Operation(np.subtract, lambda r, a, b: (1.0, -1.0), "(a, b) => a - b"),
    "*": Operation(np.multiply, lambda r, a, b: (b, a), "(a, b) => a * b"),
    "/": Operation(np.divide, lambda r, a, b: (1 / b, -r / b), "(a, b) => a / b"),
    "%": Operation(
        np.mod,
        lambda r, a, b: (1.0, -np.floor(a / b)),
        "(a, b, rest = a % b) => (rest && rest < 0 !== b < 0 ? rest + b : rest)",
    ),
    "**": Operation(
        np.power,
        lambda r, a, b: (b * a ** (b - 1), r * np.log(a)),
        "(a, b) => (a === 1 || (a === -1 && Math.abs(b) === Infinity) ? 1 : a ** b)",
    ),
    "negative": Operation(np.negative, lambda r, a: (-1.0,), "(a) => -a"),
    "if": Operation(
        _select,
        lambda r, a, truth, b: (truth == 1, 0.0, truth == 0),
        "(a, truth, b) => (truth === 1 ? a : truth === 0 ? b : NaN)",
        "lambda a, truth, b: a if truth == 1 else b if truth == 0 else np.nan",
    ),
    "<=": _at_most(tie=1),
    "<": _at_most(tie=0),
    "zero": Operation(
        lambda a, size: np.heaviside(_EQUAL * size - np.abs(a), 1.0),
        None,
        f"(a, size) => heaviside({_EQUAL} * size - Math.abs(a), 1)",
        f"lambda a, size: np.heaviside({_EQUAL} * size - abs(a), 1)",
    ),
    "not": Operation(lambda a: 1 - a, None, "(a) => 1 - a", "lambda a: 1 - a"),
    # One side may settle it where the other is undefined, as in x == 0 or y / x < 2.
    "and": Operation(
        lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
        None,
        "(a, b) => (a === 0 || b === 0 ? 0 : a * b)",
        "lambda a, b: 0.0 if a == 0 or b == 0 else a * b",
    ),
    "or": Operation(
        lambda a, b: np.where((a == 1) | (b == 1), 1.0, a + b),
        None,
        "(a, b) => (a === 1 || b === 1 ? 1 : a + b)",
        "lambda a, b: 1.0 if a == 1 or b == 1 else a + b",
    ),
}
