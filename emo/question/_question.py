"""The question that a study asks: ranges, formulas, objectives and constraints."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emo._checks import (
    about,
    as_caption,
    as_count,
    as_flag,
    as_name,
    as_number,
    as_record,
    listed,
    shown,
    suggestion,
    with_unit,
)
from emo._types import Floats, Mask
from emo.errors import InputError
from emo.formulas import (
    FALSE,
    TRUE,
    Band,
    CurveSymbol,
    Expression,
    Function,
    apply,
    bands,
    names_in,
    number,
    parts_of,
)
from emo.question._cases import as_cases
from emo.question._curves import Curve, digest_of
from emo.question._data import Data, check_units
from emo.question._directions import Risk, Target, as_directions
from emo.space import (
    Catalogue,
    InputDistribution,
    Real,
    Rows,
    Space,
    Variable,
    as_choice,
    as_variables,
    correlation_factor,
    scope_of,
)

MAX_CONSTRAINTS = 1_000


@dataclass(frozen=True)
class Output:
    """What a study is told about an output or a formula.

    `unit` and `label` are text for tables, figures and the report. Nothing is converted. `new`
    lets a study that has results ask for an output that none of them holds.

    With `cases`, such as ``["down", "side"]``, the output has a value in each, and a limit on it
    holds in all. A formula names one as ``stress['down']``, or takes their max, min, sum or mean.
    """

    unit: str = ""
    label: str = ""
    _: KW_ONLY
    new: bool = False
    cases: Sequence[str] = ()

    def __post_init__(self) -> None:
        vars(self).update(
            unit=as_caption("unit", self.unit),
            label=as_caption("label", self.label),
            new=as_flag("new", self.new),
            cases=as_cases(self.cases),
        )

    def _description(self) -> dict[str, Any]:
        fields = vars(self) | {"cases": list(self.cases)}
        return {key: value for key, value in fields.items() if value != []}


class Question:
    """The parts of a question, checked against each other. `Study` describes the arguments.

    Every name that is neither a variable nor a formula is an output of the simulator. `outputs`
    lists the numbers that are modelled, among them the `functionals` of curves. `needed` lists what
    the simulator gives: the other numbers, and the curves that those rest on. An output or a
    formula with `cases` is one name for each, as in stress.down.
    """

    def __init__(
        self,
        variables: Any,
        objectives: Any,
        constraints: Any = (),
        reference: Any = None,
        formulas: Any = None,
        outputs: Any = None,
        so_far: Any = None,
        renamed: Any = None,
        data: Any = None,
    ) -> None:
        variables = as_variables(variables)
        self.declared = _as_declared(outputs, variables)
        self.curves = {key: c for key, c in self.declared.items() if isinstance(c, Curve)}
        self.data = _as_data(data, {*variables, *self.declared})
        series = symbols_of(self.curves, self.data)
        self._scope = scope = scope_of(variables, formulas, series, cases_of(self.declared))
        self.cases, self.case_of = scope.cases, parts_of(scope.cases)
        self.calls, self.governors = scope.calls, scope.governors
        self.functionals = scope.curves.functionals
        terms = scope.formulas.items()
        self.formulas = {
            k: t.or_undefined() for k, t in terms if not scope.curves.is_curve(t.value)
        }
        self.formula_texts = {
            key: Function.of(text) if key in self.calls else _as_text(text)
            for key, text in (formulas or {}).items()
        }

        self.directions = as_directions(objectives)
        self.objectives = list(self.directions)
        self.learns = "learn" in self.directions.values()  # accurate models, and no front
        self.risks = {key: d for key, d in self.directions.items() if isinstance(d, Risk)}
        goals = (getattr(d, "goal", d) for d in self.directions.values())
        self.signs = np.array([-1.0 if goal == "max" else 1.0 for goal in goals])
        self.losses = [self._loss(key) for key in self.objectives]  # all minimised
        self.reference = {} if reference is None else self.by_objective("reference", reference)

        self.constraints = as_texts(constraints)
        parsed = [part for text in self.constraints for part in scope.constraints(text)]
        self.space = Space(variables, parsed, scope)
        self.modelled = [part for part in parsed if part not in self.space.constraints]

        mentioned = [n for loss in self.losses for n in loss.names]
        mentioned += [n for part in self.modelled for n in part.written]
        # A further functional of the same curves needs no more from the simulator.
        used = {*self.sources_of(mentioned)}
        further = [n for formula in self.formulas.values() for n in formula.among(self.functionals)]
        further = [n for n in further if {*self.sources_of([n])} <= used]
        self.outputs = [n for n in dict.fromkeys(mentioned) if n not in variables]
        if self.learns and not all(loss.among(self.outputs) for loss in self.losses):
            raise InputError(
                "The goal 'learn' is for outputs and their formulas. Remove the others."
            )
        self.predicted = list(dict.fromkeys([*self.outputs, *further]))
        self.needed = self.sources_of(self.outputs)
        check_units(self.functionals, self.curves, self.data)
        self.quantities = list(dict.fromkeys([*self.objectives, *map(self.alias, self.outputs)]))
        self.so_far = as_so_far(so_far)
        self.renamed = as_renamed(renamed)
        self.random = self.space.random
        self.correlation_factor = correlation_factor(variables, self.renamed)
        if self.risks and not self.scatters:
            raise InputError(
                f"Objective {shown(next(iter(self.risks)))} is a risk measure, and nothing "
                "scatters. Add a random input or a tolerance."
            )
        if self.random.keys() >= {*self.space.free} - {self.space.fidelity} and not self.learns:
            raise InputError(
                "Every variable is random or fixed, so there is no design to choose. For the "
                "chance of failure, give the objectives the goal 'learn'."
            )

    @cached_property
    def bands(self) -> list[Band]:
        """The constraints that name an output, as the search takes them."""
        return bands(self.modelled, self.outputs)

    @cached_property
    def tolerances(self) -> dict[str, float | InputDistribution]:
        """Those that are given, by variable."""
        variables = self.space.variables.items()
        return {key: v.tolerance for key, v in variables if isinstance(v, Real) and v.tolerance}

    @property
    def scatters(self) -> bool:
        """Whether a design has a distribution of results."""
        return bool(self.tolerances or self.random)

    @property
    def judges_statistics(self) -> bool:
        """Whether a single run says little of the objectives by which its design is judged."""
        return bool(self.random or self.risks) and not self.learns

    @property
    def seeks_reliability(self) -> bool:
        """Whether it learns the chance that random inputs break a limit."""
        return self.learns and bool(self.random) and bool(self.modelled)

    @cached_property
    def measured(self) -> list[str]:
        """The variables that nobody chooses."""
        return [
            key for key, v in self.space.variables.items() if isinstance(v, Real) and v.measured
        ]

    @cached_property
    def known(self) -> dict[str, Expression]:
        """The formulas of variables alone."""
        return {key: f for key, f in self.formulas.items() if self._scope.is_known(f)}

    @cached_property
    def predictable(self) -> list[str]:
        """The `quantities`, and the formulas that rest on nothing else. None lacks a function."""
        modelled = {*self.predicted, *self.space.variables}
        formulas = [key for key, formula in self.formulas.items() if set(formula.names) <= modelled]
        names = dict.fromkeys([*self.quantities, *formulas])
        return [name for name in names if not self.absent_in(self.expression(name))]

    @cached_property
    def absent(self) -> list[str]:
        """The functions that an objective or a constraint calls, and whose code is not at hand."""
        constraints = (*self.space.constraints, *self.modelled)
        return self.absent_in(*self.losses, *(constraint.margin for constraint in constraints))

    @cached_property
    def columns(self) -> dict[str, Expression]:
        """What a trial shows like a formula: functionals, and objectives from a catalogue."""
        keys = (key for key in self.objectives if key not in self.space.variables)
        shown_too = (key for key in self.quantities if key in self.functionals)
        return {
            key: self.expression(key) for key in [*filter(self._scope.symbol, keys), *shown_too]
        }

    @cached_property
    def catalogues(self) -> dict[str, Rows]:
        """Each one's content, by its variable."""
        variables = self.space.variables.items()
        return {
            key: variable._rows for key, variable in variables if isinstance(variable, Catalogue)
        }

    @cached_property
    def used_formulas(self) -> list[str]:
        """Those that an objective or a constraint rests on."""
        constraints = [*self.space.constraints, *self.modelled]
        roots = [*self.losses, *(c.condition.truth for c in constraints if c.unless is FALSE)]
        steps = {step for root in roots for step in root.rests_on()}
        return [key for key, formula in self.formulas.items() if formula in steps]

    @property
    def held(self) -> dict[str, Any]:
        """The former variables, with the values at which the simulator now stays."""
        return {key: v for key, v in self.so_far.items() if key not in self.space.variables}

    @cached_property
    def arrays(self) -> dict[str, Floats]:
        """Those of the curves and the data, by the digests with which `describe` names them."""
        parts = (part for data in self.data.values() for part in (data.x, data.y, data.error))
        every = [*(curve.x for curve in self.curves.values()), *parts]
        return {digest_of(array): array for array in every if array is not None}

    def absent_in(self, *expressions: Expression) -> list[str]:
        """The functions that they call, and whose code is not at hand."""
        called = dict.fromkeys(name for expression in expressions for name in expression.calls)
        return [name for name in called if self.calls[name].code is None]

    def require_functions(self, subject: str, names: Sequence[str] | None = None) -> None:
        """Refuse to go on without these functions, which by default are the `absent` ones."""
        if names := self.absent if names is None else names:
            raise InputError(lack_of_functions(subject, names))

    def formula_text(self, key: str) -> str:
        """As it was given, also for one case of it."""
        return str(self.formula_texts[self.case_of[key][0] if key in self.case_of else key])

    def is_new(self, key: str) -> bool:
        """Whether an output is marked as one that earlier results lack."""
        output = self.declared.get(self.case_of[key][0] if key in self.case_of else key)
        return output is not None and output.new

    def sources_of(self, names: Iterable[str]) -> list[str]:
        """The names, with each functional's curves in its place."""
        each = (self.functionals[n].rests_on if n in self.functionals else [n] for n in names)
        return list(dict.fromkeys(name for sources in each for name in sources))

    def alias(self, key: str) -> str:
        """What users call an output: for a functional, a formula that is no more than it."""
        formulas = self.formulas.items() if key in self.functionals else ()
        return next((name for name, formula in formulas if formula.leaf == key), key)

    def expression(self, key: str) -> Expression:
        """A formula, a variable, a catalogue's column or an output by its name."""
        return self.formulas.get(key) or self._scope.term(key).or_undefined()

    def presence(self, key: str) -> Expression:
        """The truth that a quantity has a value, which an inactive variable may deny it."""
        return self._scope.term(key).present

    def known_at(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """What a template may name beside a point's own values.

        That is the inactive variables' fallbacks, the catalogues' cells, and the `known` formulas.
        """
        space = self.space
        known = {key: space.stand_in(key) for key in space.conditions if key not in params}
        for key, rows in self.catalogues.items():
            cells = rows.cells(params.get(key, known.get(key)))
            known |= {
                f"{key}.{c}": math.nan if cells.get(c) is None else cells[c] for c in rows.columns
            }
        values, stand_ins = space.filled(params), space.filled({**known, **params})
        for key in self.known:
            term = self._scope.term(key)
            known[key] = float(
                term.value.value(values if term.present.value(values) else stand_ins)
            )
        return known

    def evaluate(self, columns: Mapping[str, Any], n: int) -> tuple[Floats, Mask]:
        """For n rows of variables and outputs: the minimised objectives, NaN where undefined, and
        which rows have them all and meet the constraints on outputs.
        """
        losses = np.empty((n, len(self.losses)))
        for j, loss in enumerate(self.losses):
            losses[:, j] = loss.value(columns)
        losses[np.isinf(losses)] = np.nan
        holds = np.isnan(losses).sum(axis=1) == 0
        for constraint in self.modelled:
            holds &= constraint.holds(columns)
        return losses, holds

    def by_objective(self, what: str, given: Any) -> dict[str, float]:
        """A number for some or all objectives, from a mapping or a whole sequence."""
        numbers = as_record(what, given, self.objectives)
        for key in numbers:
            if key not in self.directions:
                raise InputError(
                    f"{what} names {shown(key)}, which is not an objective. "
                    + suggestion(key, self.objectives)
                )
        return {key: as_number(f"{what} of {shown(key)}", v) for key, v in numbers.items()}

    def corner(self, reference: Any = None) -> Floats:
        """The reference point, minimised, with NaN where it is open. One that is given prevails."""
        given = {} if reference is None else self.by_objective("reference", reference)
        values = self.reference | given
        return np.array([values.get(key, math.nan) for key in self.objectives]) * self.signs

    def unit(self, key: str) -> str:
        """That of a variable, an output or a formula; empty if none was given."""
        if key in self.case_of:
            return self.unit(self.case_of[key][0])
        variable, _, column = key.partition(".")
        own = self.catalogues[variable].units.get(column) if variable in self.catalogues else ""
        return next((part.unit for part in self._captions(key) if part.unit), own or "")

    def label(self, key: str) -> str:
        """What to call it for the eye: its label, or else its name."""
        if key in self.case_of and (label := self.label(self.case_of[key][0])) not in self.cases:
            return f"{label}, {self.case_of[key][1]}"
        return next((part.label for part in self._captions(key) if part.label), self.alias(key))

    def title(self, key: str) -> str:
        """The label with the unit."""
        return with_unit(self.label(key), self.unit(key))

    def objective_title(self, key: str) -> str:
        """That of the value by which an objective is judged, which for a target is a distance."""
        if isinstance(target := self.directions[key], Target):
            return f"distance from {target.value:.12g} of {self.title(key)}"
        return with_unit(self.statistic(key, self.label(key)), self.unit(key))

    def statistic(self, key: str, name: str) -> str:
        """The name with the risk measure by which the objective is judged, if it has one."""
        drawn = self.expression(key).among([*self.random, *self.outputs])
        if key in self.risks or (self.judges_statistics and drawn):
            return f"{self.risks.get(key, Risk('mean'))._in_words()} of {name}"
        return name

    def aim(self, key: str) -> str:
        """An objective's direction in a word or two; empty for any other name."""
        direction = self.directions.get(key, "")
        if isinstance(direction, Risk):
            return f"{direction.goal} {direction._in_words()}"
        return f"target {direction.value:.12g}" if isinstance(direction, Target) else direction

    def describe(self) -> dict[str, Any]:
        """As JSON data. Where order matters it is a list of pairs."""
        variables = self.space.variables.items()
        optional = {
            "formulas": [
                [key, {"function": text.label} if isinstance(text, Function) else text]
                for key, text in self.formula_texts.items()
            ],
            "outputs": {key: output._description() for key, output in self.declared.items()},
            "data": {key: data._description() for key, data in self.data.items()},
            "so_far": self.so_far,
            "renamed": self.renamed,
        }
        return {
            "variables": [[key, v._description()] for key, v in variables],
            "objectives": [
                [key, d if isinstance(d, str) else vars(d)] for key, d in self.directions.items()
            ],
            "constraints": self.constraints,
            "reference": self.reference,
        } | {key: value for key, value in optional.items() if value}

    def _captions(self, key: str) -> list[Any]:
        key = self.alias(key)
        parts = self.space.variables.get(key), self.declared.get(key), self.directions.get(key)
        return [part for part in parts if hasattr(part, "unit")]

    def _loss(self, key: str) -> Expression:
        with about(f"Objective {shown(key)}"):
            quantity, direction = self.expression(key), self.directions[key]
        if key in self.cases:
            raise InputError(
                f"Objective {shown(key)} has a value in each case. Make a formula that gives one "
                f"number, such as 'max({key})', and name that."
            )
        is_text = not key.isidentifier() and self.curves.keys() & {*names_in(key)}
        if self._scope.curves.is_curve(quantity) or (is_text and key not in self.formulas):
            raise InputError(
                f"Objective {shown(key)} must name one number. Make a formula that takes it from "
                "the curve, such as 'max(gain[2:])' or 'misfit(current, measured)', and name that."
            )
        if self.presence(key) is not TRUE:
            inactive = next(n for n in quantity.names if n in self._scope.conditions)
            when = self._scope.variables[inactive].when
            raise InputError(
                f"Objective {shown(key)} has no value where {shown(inactive)} is inactive. Make it "
                f'a formula that gives it one, as in "... if {when} else 0".'
            )
        if not quantity.names:
            raise InputError(f"Objective {shown(key)} is a constant. Give it a variable or output.")
        if isinstance(direction, Target):
            return apply("abs", apply("-", quantity, number(direction.value)))
        return (
            apply("negative", quantity)
            if getattr(direction, "goal", direction) == "max"
            else quantity
        )


def lack_of_functions(subject: str, names: Sequence[str]) -> str:
    """What to tell a user for whom something needs functions that are not at hand."""
    return (
        f"{subject} needs the Python function of {listed(names)}, and a stored study holds only "
        "its values at the trials. Give it under `formulas` to emo.Study(...). On the command "
        "line, name the study file, with --functions where the command takes that."
    )


def cases_of(outputs: Mapping[str, Output | Curve]) -> dict[str, tuple[str, ...]]:
    """By output."""
    return {key: (*o.cases,) for key, o in outputs.items() if isinstance(o, Output) and o.cases}


def symbols_of(
    outputs: Mapping[str, Output | Curve], data: Mapping[str, Data]
) -> dict[str, CurveSymbol]:
    """The curves and the data, as formulas know them."""
    curves = {key: CurveSymbol(c.x, c.log_x) for key, c in outputs.items() if isinstance(c, Curve)}
    return curves | {key: CurveSymbol(d.x, False, d.y, d.error) for key, d in data.items()}


def as_texts(constraints: Any) -> list[str]:
    """The constraints as a list."""
    if isinstance(constraints, str):
        return [constraints]
    if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        raise InputError(
            f"constraints must be a list, such as ['stress <= 250e6']; got {shown(constraints)}."
        )
    texts = list(constraints)
    as_count("The number of constraints", len(texts), 0, MAX_CONSTRAINTS)
    return texts


def as_so_far(given: Any) -> dict[str, Any]:
    """The value that each variable had in the trials that do not state it."""
    with about("so_far"):
        pairs = _items(given, "{'ribs': 4}")
        return {as_name(key): as_choice(value) for key, value in pairs}


def as_renamed(given: Any) -> dict[str, str]:
    """The present name for each former one."""
    with about("renamed"):
        return {as_name(old): as_name(new) for old, new in _items(given, "{'w': 'width'}")}


def _as_text(formula: Any) -> str | float:
    return formula if isinstance(formula, str) else float(formula)


def _as_declared(given: Any, variables: Mapping[str, Variable]) -> dict[str, Output | Curve]:
    example = "{'drag': emo.Output(unit='N')}"
    with about("outputs"):
        declared = {as_name(key): output for key, output in _items(given, example)}
        for key, output in declared.items():
            if not isinstance(output, Output | Curve):
                raise InputError(f"expected a dict, such as {example}; got {shown(output)}.")
            if key in variables:
                raise InputError(f"{shown(key)} is a variable. Give its unit and label there.")
        if taken := [key for key in parts_of(cases_of(declared)) if key in {*variables, *declared}]:
            raise InputError(f"{shown(taken[0])} is also the name of a case's value. Rename one.")
    return declared


def _as_data(given: Any, taken: set[str]) -> dict[str, Data]:
    example = "{'measured': emo.Data(x, y, error=0.01)}"
    with about("data"):
        found = {as_name(key): data for key, data in _items(given, example)}
        for key, data in found.items():
            if not isinstance(data, Data):
                raise InputError(f"expected a dict, such as {example}; got {shown(data)}.")
            if key in taken:
                raise InputError(f"{shown(key)} is a variable or an output too. Rename one.")
    return found


def _items(given: Any, example: str) -> Sequence[tuple[Any, Any]]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"expected a dict, such as {example}; got {shown(given)}.")
    return list((given or {}).items())
