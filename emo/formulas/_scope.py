"""Formulas, constraints and conditions, read among the names that they may use."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial, reduce
from graphlib import CycleError, TopologicalSorter
from typing import Any

from emo._checks import about, as_count, as_name, as_number, is_number, shown, suggestion
from emo.errors import InputError
from emo.formulas._cases import in_case, parts_of
from emo.formulas._constraints import Condition, Constraint
from emo.formulas._expression import Expression, any_of, apply
from emo.formulas._functionals import CurveSymbol
from emo.formulas._functions import Call, Function
from emo.formulas._parser import Parser
from emo.formulas._source import names_in
from emo.formulas._symbols import Symbol, SymbolTable
from emo.formulas._terms import Term

MAX_FORMULAS = 1_000


class Scope(SymbolTable):
    """The variables and the formulas that a text may name. Any other name is an output.

    `governors` holds values by case, for each formula and constraint that one case decides. The
    case with the least value is that one.
    """

    def __init__(
        self,
        variables: Mapping[str, Symbol] = {},
        formulas: Any = None,
        series: Mapping[str, CurveSymbol] = {},
        cases: Mapping[str, tuple[str, ...]] = {},
    ) -> None:
        super().__init__(variables, series)
        for key in self._parents_first():
            self.conditions[key] = self._condition(key)
        self.cases |= cases
        self.calls: dict[str, Call] = {}
        self.governors: dict[str, dict[str, Expression]] = {}
        self._define({} if formulas is None else formulas)

    def constraints(self, text: object) -> list[Constraint]:
        """The parts of a constraint that must all hold: two for a chain such as ``1 <= x <= 5``."""
        if not isinstance(text, str):
            raise InputError(f"A constraint is text, such as 'stress <= 250e6'; got {shown(text)}.")
        with _reading(f"Constraint {shown(text)}"):
            parser = Parser(self, text, "a comparison, such as 'w + h <= 10'", vacuous=True)
            each = {
                case: [self._constraint(parser, text, clause) for clause in clauses]
                for case, clauses in parser.cases.each(lambda: parser.clauses(parser.tree)).items()
            }
        if "" not in each:
            margins = {case: [part.margin for part in own] for case, own in each.items()}
            self.governors[text] = {c: reduce(partial(apply, "min"), m) for c, m in margins.items()}
        elif len(parser.extremes) == 1:
            (self.governors[text],) = parser.extremes.values()
        parts = [part for own in each.values() for part in own]
        written = parser.in_order(dict.fromkeys(n for part in parts for n in part.names))
        return [replace(part, written=written) for part in parts]

    def _constraint(self, parser: Parser, text: str, clause: list[Condition]) -> Constraint:
        names = parser.in_order(dict.fromkeys(n for part in clause for n in part.truth.names))
        if not names:
            raise InputError("it names no variable and no output.")
        modelled = [condition for condition in clause if not self.is_known(condition.truth)]
        if not modelled:
            return Constraint(text, names, Condition.joined(clause, every=False))
        unless = any_of(*(c.truth for c in clause if self.is_known(c.truth)))
        return Constraint(text, names, Condition.joined(modelled, every=False), unless)

    def _parents_first(self) -> list[str]:
        """The variables with a `when`."""
        whens = {key: symbol.when for key, symbol in self.variables.items() if symbol.when}
        heads = {key: {*names_in(when)} for key, when in whens.items()}
        heads = {key: names | {n.partition(".")[0] for n in names} for key, names in heads.items()}
        try:
            order = TopologicalSorter({key: sorted(n & {*whens}) for key, n in heads.items()})
            return list(order.static_order())
        except CycleError as error:
            cycle = " → ".join(map(shown, error.args[1][::-1]))
            raise InputError(
                f"The variables' conditions form a cycle: {cycle}. Remove one `when`."
            ) from None

    def _condition(self, key: str) -> Expression:
        text = self.variables[key].when or ""
        with _reading(f"Variable {shown(key)}, when {shown(text)}"):
            parser = Parser(self, text, "a comparison, such as \"kind == 'tube'\"", vacuous=False)
            truth = parser.truth(parser.tree)
            if unknown := [n for n in truth.names if n not in self.variables]:
                raise InputError(
                    f"{shown(unknown[0])} is no variable. {suggestion(unknown[0], self.variables)}"
                )
            if not truth.names:
                raise InputError("it names no variable.")
        return truth

    def _define(self, texts: Any) -> None:
        if not isinstance(texts, Mapping):
            raise InputError(
                f"formulas must be a dict, such as {{'glide': 'lift / drag'}}; got {shown(texts)}."
            )
        as_count("The number of formulas", len(texts), 0, MAX_FORMULAS)
        for key, text in texts.items():
            with _reading(f"Formula {shown(key)}"):
                if self.symbol(as_name(key)):
                    raise InputError("a variable has that name. Rename one.")
                if key in self.curves.series:
                    raise InputError("a curve or data has that name. Rename one.")
                if key in self.cases or key in parts_of(self.cases):
                    raise InputError("an output with cases has that name. Rename one.")
                each = self._formula(key, text)
                if later := [n for formula in each.values() for n in formula.value.among(texts)]:
                    raise InputError(
                        "it names itself. Give the formula another name than the output."
                        if later[0] == key
                        else f"it names {shown(later[0])}, which comes later. Move that above it."
                    )
            self.formulas |= {in_case(key, c) if c else key: term for c, term in each.items()}
            if "" not in each:
                self.cases[key] = tuple(each)

    def _formula(self, key: str, text: object) -> dict[str, Term]:
        """By case, as `CaseBinding.each` gives them."""
        if is_number(text):
            return {"": Term.constant(as_number("a constant", text))}
        if isinstance(text, Function) or callable(text):
            self.calls[key] = Call(key, Function.of(text), self.variables, self.conditions)
            return {"": Term(Expression("call", leaf=self.calls[key]))}
        if not isinstance(text, str):
            raise InputError(
                f"it must be text, such as 'lift / drag', or a function; got {shown(text)}."
            )
        parser = Parser(self, text, "arithmetic, such as 'lift / drag'", vacuous=False)
        if isinstance(parser.tree, ast.Compare | ast.BoolOp):
            raise InputError("it compares. List a comparison among the constraints.")
        each = parser.cases.each(lambda: parser.term(parser.tree))
        if "" in each and len(parser.extremes) == 1:
            (self.governors[key],) = parser.extremes.values()
        return each


@contextmanager
def _reading(subject: str) -> Iterator[None]:
    with about(subject):
        try:
            yield
        except RecursionError:
            raise InputError("it is nested too deep. Give some of its parts a formula.") from None
