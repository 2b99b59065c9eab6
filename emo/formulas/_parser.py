"""From a syntax tree to expressions: the one language of formulas, constraints and conditions.

Only the nodes that are listed here become operations. Logic is brought into one form: a list of
clauses that must all hold, each a list of conditions of which one must. `not` moves inwards until
it turns a comparison round.
"""

import ast
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any

from emo._checks import as_number, is_number, listed, shown, suggestion
from emo.errors import InputError
from emo.formulas._cases import REDUCTIONS_OVER_CASES, CaseBinding, check_case, in_case
from emo.formulas._constraints import AtMost, Condition
from emo.formulas._curve_terms import CURVE_FUNCTIONS
from emo.formulas._expression import TRUE, Expression, all_of, any_of, apply, lookup, number
from emo.formulas._operations import FUNCTIONS
from emo.formulas._source import Source
from emo.formulas._symbols import Symbol, SymbolTable
from emo.formulas._terms import Term, applies, chosen, combined

MAX_DEPTH = 250
_MOST_CLAUSES = 256  # into which one `or` of conditions on outputs is multiplied out

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%", ast.Pow: "**"}
_FUNCTIONS = (*FUNCTIONS, "nonzero")
_CALLS = [(function, None) for function in _FUNCTIONS]
_COMPARISONS = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_NEGATED = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_WORDS = {"True": True, "true": True, "False": False, "false": False, "None": None}
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_NO_LITERAL = object()
_ATOMS = (ast.Name, ast.Subscript, ast.Call)

Clauses = list[list[Condition]]


class Parser:
    """Of one text. A comparison of what is inactive holds if `vacuous`, and otherwise does not."""

    def __init__(self, scope: SymbolTable, text: str, wanted: str, vacuous: bool) -> None:
        self._scope, self._vacuous = scope, vacuous
        self._source = Source(text, {*scope.variables, *scope.formulas}, wanted)
        self.tree, self.cases = self._source.tree, CaseBinding(scope.cases)
        # For each max or min over cases, values by case. It takes the case with the least.
        self.extremes: dict[ast.expr, dict[str, Expression]] = {}

    def in_order(self, names: Iterable[str]) -> tuple[str, ...]:
        """As the text first mentions them, itself or through a formula."""
        formulas, mentioned = self._scope.formulas, list[str]()
        for key, _ in self._source.names.values():
            for each in [in_case(key, case) for case in self._scope.cases.get(key, ())] or [key]:
                mentioned += formulas[each].value.names if each in formulas else [each]
            mentioned += [n for n, f in self._scope.curves.functionals.items() if key in f.curves]
        return tuple(sorted(names, key=lambda n: mentioned.index(n) if n in mentioned else 0))

    def term(self, node: ast.expr, depth: int = 0) -> Term:
        """Arithmetic, with each formula that it names written out."""
        if depth > MAX_DEPTH:
            raise InputError(
                f"it is more than {MAX_DEPTH} operations deep. Group terms in brackets."
            )
        match node:
            case ast.Constant(value) if is_number(value):
                return Term.constant(as_number("a constant", value))
            case ast.Name(alias) if alias in self._source.names:
                key, column = self._source.names[alias]
                if key in self._scope.cases:
                    return self._scope.term(self.cases.name(key, column))
                return self._scope.term(key, column)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.term(operand, depth + 1)
            case ast.IfExp(test, first, second):
                self._refuse_curves_in(test)
                vacuous, self._vacuous = self._vacuous, False
                truth, self._vacuous = self.truth(test), vacuous
                return chosen(truth, self.term(first, depth + 1), self.term(second, depth + 1))
            case ast.Subscript(whole, ast.Name(alias)) if alias in self._source.texts:
                return self._in_case(whole, self._source.texts[alias])
            case ast.Call(called, [argument], []) if over := self._over_cases(called, argument):
                return over
            case ast.Subscript(whole, part):
                if self._name(whole)[0] in self._scope.cases:
                    raise InputError("a case goes in quotes, as in stress['down'].")
                return Term(self._part(node, self.term(whole, depth + 1).value, part))
            case ast.Call(called, arguments, []) if self._is_of_curves(called, len(arguments)):
                return Term(self._of_curves(node, [self.term(a, depth + 1) for a in arguments]))
        operation, nodes = self._operation(node)
        operands = [self.term(operand, depth + 1) for operand in nodes]
        if operation == "nonzero":
            flags = (
                t._replace(value=apply("<", number(0), apply("abs", t.value))) for t in operands
            )
            return functools.reduce(functools.partial(combined, "+"), flags)
        if len(operands) == 1:
            return combined(operation, *operands)
        return functools.reduce(functools.partial(combined, operation), operands)

    def truth(self, node: ast.expr) -> Expression:
        """Of a condition."""
        return all_of(*(any_of(*(c.truth for c in clause)) for clause in self.clauses(node)))

    def clauses(self, node: ast.expr, negated: bool = False) -> Clauses:
        """Of a condition, or of its opposite."""
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                return self.clauses(operand, not negated)
            case ast.BoolOp(op, nodes):
                parts = [self.clauses(part, negated) for part in nodes]
                return self._joined(parts, every=isinstance(op, ast.And) != negated)
            case ast.Compare(left, ops, others):
                pairs = zip(ops, itertools.pairwise([left, *others]), strict=True)
                parts = [self._related(op, *sides, negated) for op, sides in pairs]
                return self._joined(parts, every=not negated)
            case ast.Name() if (found := self._symbol(node)) and _is_switch(found[1]):
                return self._related(ast.Eq(), node, ast.Constant(True), negated)
        raise InputError("expected a comparison, such as 'width + height <= 10'.")

    def _in_case(self, whole: ast.expr, case: str) -> Term:
        if "" in (terms := self.cases.each(lambda: self.term(whole))):
            raise InputError(
                f"{shown(self._text(whole))} has no cases. List them under `outputs`, as `cases`."
            )
        check_case(case, tuple(terms), self._text(whole))
        return terms[case]

    def _over_cases(self, called: ast.expr, argument: ast.expr) -> Term | None:
        """None unless it is a reduction of something with cases."""
        function, column = self._name(called)
        if function not in REDUCTIONS_OVER_CASES or column or not self._scope.cases:
            return None
        if "" in (terms := self.cases.each(lambda: self.term(argument))):
            return None
        if function in ("max", "min"):
            sign = number(-1 if function == "max" else 1)
            self.extremes[argument] = {c: apply("*", sign, t.value) for c, t in terms.items()}
            return functools.reduce(functools.partial(combined, function), terms.values())
        total = functools.reduce(functools.partial(combined, "+"), terms.values())
        return total if function == "sum" else combined("/", total, Term.constant(len(terms)))

    def _refuse_curves_in(self, test: ast.expr) -> None:
        """There a comparison could mean each point for itself, or all of them."""
        compared = (n for n in ast.walk(test) if isinstance(n, ast.Compare))
        sides = (side for n in compared for side in (n.left, *n.comparators))
        for side in sides if self._scope.curves.series else ():
            try:
                value = self.term(side).value
            except InputError:  # a choice or a tolerance, which is read with its comparison
                continue
            if self._scope.curves.is_curve(value):
                raise InputError(
                    "`if` takes no comparison of a curve. Compare its min or its max, or clip it "
                    "at each position, as in 'max(gain, 0)'."
                )

    def _is_of_curves(self, called: ast.expr, count: int) -> bool:
        """Of two or more arguments, min and max are taken at each position."""
        function, column = self._name(called)
        if function in ("min", "max"):
            return count == 1 and not column and bool(self._scope.curves.series)
        return function in CURVE_FUNCTIONS and not column

    def _of_curves(self, call: ast.Call, terms: list[Term]) -> Expression:
        kind, curves, text = str(self._name(call.func)[0]), self._scope.curves, self._text(call)
        example = {"misfit": "misfit(current, measured)", "crossing": "crossing(gain, -3)"}
        if len(terms) != 1 + (kind in example) or not curves.is_curve(terms[0].value):
            raise InputError(
                f"{kind} takes a curve, as in '{example.get(kind, f'{kind}(gain[2:])')}'"
                + ", or two or more numbers" * (kind in ("min", "max"))
                + ". Declare a curve under `outputs`."
            )
        values = [term.value for term in terms]
        if kind == "misfit":
            return curves.misfit(text, *values)
        return curves.reduction(text, kind, apply("-", *values) if values[1:] else values[0])

    def _part(self, node: ast.expr, whole: Expression, part: ast.expr) -> Expression:
        """A curve's value at a position, or its stretch between two."""
        if not (curves := self._scope.curves).is_curve(whole):
            raise InputError(
                "it has [brackets] where there are only numbers. Declare a curve under `outputs`."
            )
        if not isinstance(part, ast.Slice):
            return curves.value_at(self._text(node), whole, self._position(part))
        if part.step is not None:
            raise InputError("a stretch has two ends and no step, as in 'gain[1:2]'.")
        low, high = (
            None if end is None else self._position(end) for end in (part.lower, part.upper)
        )
        return curves.stretch(whole, low, high)

    def _position(self, node: ast.expr) -> float:
        if (position := self.term(node).value).names or math.isnan(position.leaf):
            raise InputError("a position on a curve must be a constant, as in 'gain[1e3]'.")
        return position.leaf

    def _text(self, node: ast.expr) -> str:
        return self._source.written(node)

    def _at_worst(
        self, sign: str, nodes: tuple[ast.expr, ast.expr], left: Term, right: Term
    ) -> Clauses:
        """A limit holds along a stretch if it holds at the worst point."""
        curves, texts = self._scope.curves, [self._text(node) for node in nodes]
        if sign not in _ORDERS:
            raise InputError("an equality on a curve takes a tolerance, as in 'gain == 0 +- 0.5'.")
        if not curves.is_curve(left.value):
            return self._at_worst(_MIRRORED[sign], nodes[::-1], right, left)
        if curves.is_curve(right.value):
            texts[0] += f" - {texts[1]}" if isinstance(nodes[1], _ATOMS) else f" - ({texts[1]})"
            left, right = combined("-", left, right), Term.constant(0)
        kind = "max" if "<" in sign else "min"
        worst = curves.reduction(f"{kind}({texts[0]})", kind, left.value)
        return self._compared(sign, Term(worst), right)

    def _ordered(
        self,
        sign: str,
        left: ast.expr,
        right: ast.expr,
        negated: bool,
        at_most: tuple[AtMost, ...] = (),
    ) -> Clauses:
        """Two numbers, or a curve and its limit."""
        terms = self.term(left), self.term(right)
        if not any(self._scope.curves.is_curve(term.value) for term in terms):
            return self._compared(sign, *terms, at_most)
        if negated:  # it fails somewhere, which is not to hold the opposite everywhere
            raise InputError("a limit on a curve cannot be negated. Compare its min or its max.")
        return self._at_worst(sign, (left, right), *terms)

    def _joined(self, parts: list[Clauses], every: bool) -> Clauses:
        if every or len(parts) == 1:
            return [clause for part in parts for clause in part]
        # Limits on outputs stay apart, so that each keeps its exact probability.
        parts = [self._gathered(part) for part in parts]
        if math.prod(map(len, parts)) > _MOST_CLAUSES:
            raise InputError("it joins too many conditions on outputs by `or`. Simplify it.")
        return [[c for clause in each for c in clause] for each in itertools.product(*parts)]

    def _gathered(self, clauses: Clauses) -> Clauses:
        """With those that name no output as one."""
        is_known = [all(self._scope.is_known(c.truth) for c in clause) for clause in clauses]
        known = [Condition.joined(c, every=False) for c in itertools.compress(clauses, is_known)]
        others = [clause for clause, flag in zip(clauses, is_known, strict=True) if not flag]
        return [[Condition.joined(known, every=True)], *others] if known else others

    def _related(self, op: ast.cmpop, left: ast.expr, right: ast.expr, negated: bool) -> Clauses:
        if isinstance(op, ast.In | ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple | ast.Set) or not right.elts:
                raise InputError("`in` takes a list, as in \"alloy in ['steel', 'iron']\".")
            negated ^= isinstance(op, ast.NotIn)
            parts = [self._related(ast.Eq(), left, option, negated) for option in right.elts]
            return self._joined(parts, every=negated)
        sign = _COMPARISONS[type(op)]
        sign = _NEGATED[sign] if negated else sign
        if isinstance(right, ast.BinOp) and isinstance(right.op, ast.BitOr) and sign not in _ORDERS:
            if not (reach := self.term(right.right)).value.names and not reach.value.leaf > 0:
                raise InputError("its tolerance must be above 0.")
            low, high = (ast.BinOp(right.left, way, right.right) for way in (ast.Sub(), ast.Add()))
            signs = ("<=", "<=") if sign == "==" else (">", ">")
            parts = [
                self._ordered(signs[0], low, left, sign != "=="),
                self._ordered(signs[1], left, high, sign != "=="),
            ]
            return self._joined(parts, every=sign == "==")
        if clauses := self._tested(sign, left, right) or self._tested(_MIRRORED[sign], right, left):
            return clauses
        at_most = self._at_most(sign, left, right) or self._at_most(_MIRRORED[sign], right, left)
        return self._ordered(sign, left, right, negated, at_most)

    def _compared(
        self, sign: str, left: Term, right: Term, at_most: tuple[AtMost, ...] = ()
    ) -> Clauses:
        """Two numbers."""
        difference = apply("-", left.value, right.value)
        if sign in _ORDERS:
            order = (left.value, right.value) if "<" in sign else (right.value, left.value)
            truth, margin = apply(sign.replace(">", "<"), *order), apply("-", *order[::-1])
            condition = Condition(truth, margin)
            condition = Condition.flat(truth, margin, at_most=at_most) if at_most else condition
        elif not self._scope.is_known(difference):
            output = next(n for n in difference.names if n not in self._scope.variables)
            raise InputError(
                f"{shown(output)} is no variable, and an equality on an output takes a tolerance. "
                "Give it a band, as in 'lift == 20 +- 0.5'."
            )
        elif sign == "!=":
            condition = Condition.flat(apply("not", apply("zero", difference, difference.size())))
        else:
            truth = apply("zero", difference, difference.size())
            miss = apply("negative", apply("abs", difference))
            equalities = () if at_most or difference.calls else (difference,)
            condition = Condition.flat(truth, miss, equalities=equalities, at_most=at_most)
        return self._where(applies(left, right) if difference.names else TRUE, condition)

    def _tested(self, sign: str, subject: ast.expr, other: ast.expr) -> Clauses | None:
        """A choice against one of its values, or against another choice."""
        if (found := self._symbol(subject)) is None or found[1].choices is None:
            return None
        (variable, symbol), value = found, self._literal(other)
        choices, active = found[1].choices, self._scope.conditions.get(variable, TRUE)
        called = shown(".".join(filter(None, self._name(subject))))
        if symbol.numeric and (value is _NO_LITERAL or (sign in _ORDERS and is_number(value))):
            return None
        if value is _NO_LITERAL or (sign in _ORDERS and not symbol.ordered and is_number(value)):
            if sign in _ORDERS or (second := self._symbol(other)) is None or not second[1].choices:
                raise InputError(
                    f"{called} has values that are not numbers. Compare it by == with one of "
                    "them, in 'quotes'."
                )
            codes = {v: i for i, v in enumerate([*choices, *second[1].choices])}
            left, right = (
                Term(_read(*each, f"{node} by {called}", lambda v: codes.get(v, math.nan)))
                for each, node in ((found, self._name(subject)), (second, self._name(other)))
            )
            truth = self._compared(sign, left, right)[0][0].truth
            active = all_of(active, self._scope.conditions.get(second[0], TRUE))
            return self._where(active, Condition.flat(truth))
        if value not in choices:
            alike = [choice for choice in choices if str(choice) == str(value)]  # 6061 and '6061'
            if not alike and not symbol.is_open:
                raise InputError(
                    f"{shown(value)} is no choice of {called}. {suggestion(value, choices)}"
                )
            value = alike[0] if alike else value
        if sign in _ORDERS and not (symbol.ordered and value in choices):
            raise InputError(
                f"the choices of {called} have no order. Make them ordered, or use in."
            )
        test: Callable[[Any], float] = lambda v: (v == value) == (sign == "==")  # noqa: E731
        if sign in _ORDERS:
            place = choices.index(value)
            test = {c for i, c in enumerate(choices) if _ORDERS[sign](i, place)}.__contains__
        truth = _read(variable, symbol, f"{called} {sign} {value!r}", test)
        return self._where(active, Condition.flat(truth))

    def _at_most(self, sign: str, left: ast.expr, right: ast.expr) -> tuple[AtMost, ...]:
        """The limit in ``nonzero(a, b, c) <= 2``."""
        if not isinstance(left, ast.Call) or self._name(left.func) != ("nonzero", None):
            return ()
        self._operation(left)  # which checks its arguments
        limit, terms = self.term(right).value, [self.term(node) for node in left.args]
        if sign not in ("<", "<=", "==") or limit.names or not 0 <= limit.leaf <= len(terms):
            return ()
        if not all(t.value.operation == "name" and self._scope.is_known(t.value) for t in terms):
            return ()
        count = math.ceil(limit.leaf) - 1 if sign == "<" else math.floor(limit.leaf)
        return (AtMost({t.value.leaf: t.otherwise(number(0)) for t in terms}, max(count, 0)),)

    def _where(self, applying: Expression, condition: Condition) -> Clauses:
        if applying is TRUE:
            return [[condition]]
        if self._vacuous:
            return [[condition, Condition.flat(apply("not", applying))]]
        return [[Condition.flat(applying)], [condition]]

    def _operation(self, node: ast.expr) -> tuple[str, list[ast.expr]]:
        match node:
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(ast.USub(), operand):
                return "negative", [operand]
            case ast.Call(called, arguments, []) if self._name(called) in _CALLS:
                function = str(self._name(called)[0])
                several = function in ("min", "max", "nonzero")
                if min(len(arguments), 2) != 1 + several:
                    count = "two or more arguments" if several else "one argument"
                    others = ", or one that has cases" * (function in REDUCTIONS_OVER_CASES)
                    raise InputError(f"{function} takes {count}{others}.")
                return function, arguments
        raise self._refusal(node)

    def _refusal(self, node: ast.expr) -> InputError:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
            return InputError("a tolerance ends an equality, as in 'lift == 20 +- 0.5'.")
        if isinstance(node, ast.Compare | ast.BoolOp):
            return InputError("a condition is no number. Write 'a if condition else b'.")
        if isinstance(text := self._literal(node), str):
            known = [key for key, symbol in self._scope.variables.items() if symbol.choices]
            return InputError(
                f"{shown(text)} is text, and only numbers take part in arithmetic. Compare text by "
                f"== with a choice{f', such as {listed(known)}' if known else ''}."
            )
        return InputError(
            f"it may hold only numbers, names, + - * / % ** and {listed(_FUNCTIONS)}."
        )

    def _name(self, node: ast.expr) -> tuple[str | None, str | None]:
        return self._source.names.get(getattr(node, "id", ""), (None, None))

    def _symbol(self, node: ast.expr) -> tuple[str, Symbol] | None:
        key, column = self._name(node)
        return None if key is None or key in self._scope.cases else self._scope.symbol(key, column)

    def _literal(self, node: ast.expr) -> Any:
        """A value that a choice could hold."""
        match node:
            case ast.Constant(value) if isinstance(value, int | float):
                return value
            case ast.UnaryOp(ast.USub(), ast.Constant(value)) if isinstance(value, int | float):
                return -value
            case ast.Name(alias) if alias in self._source.texts:
                return self._source.texts[alias]
            case ast.Name() if not self._symbol(node):
                return _WORDS.get(self._name(node)[0] or "", _NO_LITERAL)
            case ast.Tuple(nodes) | ast.List(nodes):
                items = tuple(map(self._literal, nodes))
                return _NO_LITERAL if _NO_LITERAL in items else items
        return _NO_LITERAL


def _read(variable: str, symbol: Symbol, what: str, number: Callable[[Any], float]) -> Expression:
    return lookup(variable, what, lambda value: number(symbol.read(value)))


def _is_switch(symbol: Symbol) -> bool:
    return bool(symbol.choices) and all(isinstance(c, bool) for c in symbol.choices or ())
