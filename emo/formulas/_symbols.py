"""The names that formulas, constraints and conditions may use, and what each stands for."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from emo._checks import shown, suggestion
from emo.errors import InputError
from emo.formulas._curve_terms import CurveTable
from emo.formulas._expression import TRUE, Expression, lookup, name
from emo.formulas._functionals import CurveSymbol
from emo.formulas._terms import Term


class Symbol(NamedTuple):
    """What the language knows of a variable, or of a catalogue's column."""

    numeric: bool = True
    choices: Sequence[Any] | None = None
    ordered: bool = False
    is_open: bool = False  # whether a value that is none of the choices may be meant
    when: str | None = None
    columns: Mapping[str, "Symbol"] = {}
    read: Callable[[Any], Any] = lambda value: value  # from the variable's value to this one's
    span: tuple[float, float] | None = None  # of a range
    is_whole: bool = False


class SymbolTable:
    """What the parser looks names up in. `Scope` fills in the formulas and the conditions."""

    def __init__(self, variables: Mapping[str, Symbol], series: Mapping[str, CurveSymbol]) -> None:
        self.variables, self.curves = variables, CurveTable(series)
        self.formulas: dict[str, Term] = {}  # each with the earlier ones written into it
        self.conditions: dict[str, Expression] = {}  # where a variable with a `when` is active
        self.cases: dict[str, tuple[str, ...]] = {}  # of the outputs and formulas that have any

    def term(self, key: str, column: str | None = None) -> Term:
        """A formula, a variable, a catalogue's column or an output, for arithmetic."""
        if key in self.formulas and column is None:
            return self.formulas[key]
        if (found := self.symbol(key, column)) is None:
            return Term(name(key))
        variable, symbol = found
        if not symbol.numeric:
            remedy = "Compare it with ==, or leave it out of the arithmetic"
            if symbol.columns:
                remedy = f"Name one of its columns, as in {variable}.{next(iter(symbol.columns))}"
            whole = key if column is None else f"{key}.{column}"
            raise InputError(f"{shown(whole)} has values that are not numbers. {remedy}.")
        value = name(key)
        if symbol is not self.variables[variable]:
            value = lookup(variable, column or key, symbol.read)
        return Term(value, active := self.conditions.get(variable, TRUE), active)

    def symbol(self, key: str, column: str | None = None) -> tuple[str, Symbol] | None:
        """The variable behind a name, and what is known of the name. None for any other."""
        catalogues = [n for n, symbol in self.variables.items() if symbol.columns] if column else []
        if column is None:
            if key in self.variables:
                return key, self.variables[key]
            key, _, column = key.partition(".")  # as an objective, or in backticks
            if not (key in self.variables and self.variables[key].columns):
                return None
        elif key not in catalogues:
            remedy = suggestion(key, catalogues) if catalogues else "Put the name in `backticks`."
            raise InputError(f"{shown(key)} is no catalogue, so it has no columns. {remedy}")
        if column not in (columns := self.variables[key].columns):
            raise InputError(
                f"{shown(key)} has no column {shown(column)}. {suggestion(column, columns)}"
            )
        return key, columns[column]

    def is_known(self, expression: Expression) -> bool:
        """Whether it names no output."""
        return all(key in self.variables for key in expression.names)
