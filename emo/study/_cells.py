"""Variables' values from the cells of a table."""

import json
from contextlib import suppress
from typing import Any

from emo._checks import is_number
from emo.space._space import Params, Space
from emo.space._variables import Choice, Fixed, Variable
from emo.tables._reader import Row, Table
from emo.tables._text import folded


def values_in(table: Table, row: Row, space: Space) -> Params:
    """The variables that the row has, read but not checked."""
    params = {}
    for name, variable in space.variables.items():
        if name in row.cells:
            with row.about(name):
                params[name] = _value(table, row.cells[name], variable)
    return params


def point_in(table: Table, row: Row, space: Space) -> Params:
    """The row as a whole and valid point."""
    params = values_in(table, row, space)
    for name, value in params.items():
        with row.about(name):
            space.check_value(name, value)
    with row.about():
        return space.check(params)


def words(space: Space) -> list[str]:
    """The texts that the variables' cells may hold."""
    return [
        c for variable in space.variables.values() for c in _listed(variable) if isinstance(c, str)
    ]


def _value(table: Table, cell: Any, variable: Variable) -> Any:
    """A spreadsheet turns the choice "6061" into a number, and True into TRUE."""
    if not (choices := _listed(variable)):
        return table.number(cell) if variable._numeric() else _members(str(cell))
    for same in (str, folded):
        alike = [choice for choice in choices if same(str(choice)) == same(str(cell))]
        if len(alike) == 1:
            return alike[0]
    value = table.value(cell)
    alike = [choice for choice in choices if is_number(value) and _as_float(choice) == value]
    return alike[0] if len(alike) == 1 else value


def _members(text: str) -> Any:
    """A set as emo writes it, or its members between commas or spaces."""
    with suppress(ValueError, RecursionError):
        if isinstance(members := json.loads(text), list):
            return members
    return [int(word) if word.isdecimal() else word for word in text.replace(",", " ").split()]


def _listed(variable: Variable) -> tuple[Any, ...]:
    if isinstance(variable, Choice):
        return variable.choices
    return (variable.value,) if isinstance(variable, Fixed) else ()


def _as_float(choice: Any) -> float | None:
    try:
        return float(choice)
    except ValueError:
        return None
