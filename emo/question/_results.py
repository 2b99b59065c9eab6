"""The facts as the question sees them: a table with a row for each trial."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emo._checks import listed, shown
from emo._types import Floats, Mask
from emo.errors import InputError
from emo.formulas import Call, interpolate
from emo.pareto import non_dominated
from emo.question._facts import PARTIAL, STOPPED, Record, is_measured, values_on
from emo.question._question import Question, lack_of_functions

_USUAL_SHARE = 0.25  # of the results, from which errors are the rule


class Performance(NamedTuple):
    """Each trial's minimised objectives and whether it is feasible, as told or as estimated."""

    objectives: Floats
    feasible: Mask

    @property
    def on_front(self) -> Mask:
        """Which are feasible and non-dominated."""
        front = self.feasible.copy()
        front[self.feasible] = non_dominated(self.objectives[self.feasible])
        return front


class ResultTable:
    """Some trials as arrays. A value that is missing is NaN.

    So are all those of a trial that is not done, but for what a failed one had from earlier stages.
    """

    def __init__(self, question: Question, records: Sequence[Record]) -> None:
        self.question, self.records = question, list(records)
        self.done = self._mask([record.outcome.state == "done" for record in records])
        # Rows of the unit cube, and which of them the variables' ranges hold.
        self.points, self.beyond, self.inside = question.space.locate(
            [record.params for record in records], question.held
        )
        self.levels = question.space.levels_at(self.points)
        self.true = self.levels == len(question.space.levels) - 1  # of the last level of fidelity
        self.curves = _Curves(question, records)
        self.columns = _Columns(question, records, self.curves)
        self.outputs = {name: self.columns[name] for name in question.outputs}
        self.objectives, self.feasible = self.evaluated_with({})

    @cached_property
    def errors(self) -> dict[str, Floats]:
        """The outputs' standard errors, which are 0 where none is known or assumed."""
        errors = {name: np.nan_to_num(told) for name, told in self.told_errors.items()}
        for name, rows, assumed in self.assumed_errors:
            errors[name][rows] = assumed
        return errors

    @cached_property
    def assumed_errors(self) -> list[tuple[str, Mask, float]]:
        """An output's results without an error, on a level where others have one, and theirs.

        That is the median of the others'. Where only a few have one, those are the exceptions.
        """
        found = []
        for name, told in self.told_errors.items():
            for level in np.unique(self.levels[told > 0]):
                own = np.isfinite(self.outputs[name]) & (self.levels == level)
                if (lacking := own & np.isnan(told)).any():
                    is_usual = (own & (told > 0)).sum() >= _USUAL_SHARE * own.sum()
                    found.append((name, lacking, is_usual * np.median(told[own & (told > 0)])))
        return found

    @cached_property
    def told_errors(self) -> dict[str, Floats]:
        """NaN where there is none."""
        errors = {name: np.full(len(self.records), np.nan) for name in self.outputs}
        for row, record in enumerate(self.records):
            for name, error in record.outcome.errors.items():
                if name in errors and not np.isnan(self.outputs[name][row]):
                    errors[name][row] = error
        return errors

    @cached_property
    def formulas(self) -> dict[str, Floats]:
        """Each formula's values."""
        return {
            name: np.broadcast_to(formula.value(self.columns), len(self.records))
            for name, formula in (self.question.formulas | self.question.columns).items()
        }

    @cached_property
    def complete(self) -> Mask:
        """Which trials have every output that the question needs."""
        return self.done & ~np.any([np.isnan(y) for y in self.outputs.values()], axis=0)

    @cached_property
    def stopped(self) -> Mask:
        """Which were stopped early, and still lack an output."""
        flags = self._mask([STOPPED in record.outcome.origin for record in self.records])
        return flags & self.done & ~self.complete

    @cached_property
    def governing(self) -> list[dict[str, str]]:
        """For each trial, the case that decides each constraint and formula, once all are in."""
        found: list[dict[str, str]] = [{} for _ in self.records]
        for key, each in self.question.governors.items():
            n, cases = len(self.records), list(each)
            values = np.array([np.broadcast_to(e.value(self.columns), n) for e in each.values()])
            for row in np.flatnonzero(np.isfinite(values.min(axis=0))).tolist():
                found[row][key] = cases[values[:, row].argmin()]
        return found

    @cached_property
    def defined(self) -> Mask:
        """Which are complete, and give every formula that the question needs a finite value."""
        finite = [np.isfinite(self.formulas[name]) for name in self.question.used_formulas]
        finite += [np.isfinite(loss.value(self.columns)) for loss in self.question.losses]
        return self.complete & np.all(finite, axis=0)

    @cached_property
    def eligible(self) -> Mask:
        """Which may reach the front, if their outputs meet the constraints."""
        eligible = self.defined & self.inside & self.true
        for constraint in self.question.space.constraints:
            eligible &= constraint.holds(self.columns)
        return eligible

    @cached_property
    def unusable(self) -> Mask:
        """Which failed, gave only part of what was asked of them, or make a formula undefined."""
        asked = self._mask([record.source != "add" for record in self.records])
        return ~self.done | (asked & self._unmeasured) | (self.complete & ~self.defined)

    @cached_property
    def settled(self) -> Mask:
        """Which points need no second trial. One run before an output was wanted may have one."""
        return self.inside & (~self.done | self.complete | self._unmeasured | self.stopped)

    def evaluated_with(self, outputs: Mapping[str, Floats]) -> Performance:
        """With some outputs replaced."""
        columns = _Columns(self.question, self.records, self.curves, {**self.columns, **outputs})
        objectives, holds = self.question.evaluate(columns, len(self.records))
        objectives[~self.done] = np.nan
        return Performance(objectives, holds & self.eligible)

    def formulas_at(self, row: int) -> dict[str, float | None]:
        """A result's formulas, with None for one that lacks an output or an active variable."""
        return {
            name: None if self._lacking[name][row] else float(values[row])
            for name, values in self.formulas.items()
        }

    def reason(self, row: int) -> str | None:
        """Why a trial failed, or why its result cannot reach the front whatever its values."""
        question, record = self.question, self.records[row]
        params, outcome = record.params, record.outcome
        if not self.done[row]:
            return outcome.reason
        if self.stopped[row]:
            return f"{STOPPED}: {outcome.origin[STOPPED]}"
        if not self.complete[row]:
            missing = [name for name, values in self.outputs.items() if np.isnan(values[row])]
            return outcome.reason or f"{PARTIAL}: {self._lack(row, missing)}"
        if unknown := [name for name in question.absent if name not in record.computed]:
            return f"unknown function: {lack_of_functions('This trial', unknown)}"
        for name in () if self.defined[row] else question.used_formulas:
            if not np.isfinite(value := self.formulas[name][row]):
                return f"undefined formula: {name} = {question.formula_text(name)} gives {value}"
        if not self.inside[row]:
            name = question.space.first_outside(params, question.held)
            return f"outside the ranges: {name} = {shown(params[name])}"
        if not self.true[row]:
            name = str(question.space.fidelity)
            return f"cheaper level: {name} = {shown(params[name])}"
        if not self.defined[row]:
            name = question.objectives[np.isnan(self.objectives[row]).argmax()]
            return f"undefined objective: {name}"
        return next((reason for reason, rows in self._unmet if rows[row]), None)

    def _lack(self, row: int, missing: list[str]) -> str:
        """Why a result has no value for these outputs."""
        question, values = self.question, self.records[row].outcome.values
        if absent := [
            n for n in question.sources_of(missing) if n in missing or values.get(n) is None
        ]:
            return f"it lacks {listed(absent)}"
        for name in question.sources_of(missing[:1]):
            x = question.curves[name].x
            if len(known := x[~np.isnan(self.curves[name][row])]) < len(x):
                reach = (
                    f"x from {known[0]:.6g} to {known[-1]:.6g}" if len(known) else "none of its x"
                )
                return f"{shown(name)} covers {reach}, which gives no {missing[0]}"
        return f"{missing[0]} has no value"

    @cached_property
    def _unmet(self) -> list[tuple[str, Mask]]:
        """The constraints whose breach the eye would miss, such as shares that sum to 0.999."""
        found = []
        for constraint in (*self.question.space.constraints, *self.question.modelled):
            truth = constraint.truth(self.columns)
            found.append((f"undefined constraint: {constraint.text}", np.isnan(truth)))
            if constraint.condition.equalities:
                found.append((f"broken equality: {constraint.text}", truth == 0))
        return [(reason, rows) for reason, rows in found if rows.any()]

    @cached_property
    def _lacking(self) -> dict[str, Mask]:
        question, lacking = self.question, {}
        for name in self.formulas:
            outputs = (
                n for n in question.expression(name).names if n not in question.space.variables
            )
            lacking[name] = np.zeros(len(self.records), dtype=bool)
            lacking[name] |= question.presence(name).value(self.columns) == 0
            lacking[name] |= np.any([np.isnan(self.columns[n]) for n in outputs], axis=0)
        return lacking

    @cached_property
    def _unmeasured(self) -> Mask:
        """Told as not measured, which differs from never having been asked for."""
        unmeasured = np.zeros(len(self.records), dtype=bool)
        for row in np.flatnonzero(self.done & ~self.complete).tolist():
            values = self.records[row].outcome.values
            lacking = [name for name, column in self.outputs.items() if np.isnan(column[row])]
            unmeasured[row] = any({*self.question.sources_of([n])} <= {*values} for n in lacking)
        return unmeasured

    @staticmethod
    def _mask(flags: list[bool]) -> Mask:
        return np.array(flags, dtype=bool)


def shadow_notice(question: Question, records: Sequence[Record]) -> str | None:
    """What to tell the user, if results hold other values under the name of a variable in use."""
    used = {name for loss in question.losses for name in loss.names}
    used |= {
        name for limit in (*question.space.constraints, *question.modelled) for name in limit.names
    }
    for name in (name for name in question.space.variables if name in used):
        if any(_differs(record, name) for record in records):
            return (
                f"The simulator returns its own {shown(name)}, which differs from the variable of "
                "that name. The objectives and constraints use the variable. To use the "
                "simulator's value, give that output another name."
            )
    return None


def _differs(record: Record, name: str) -> bool:
    """By more than a solver's rounding when it prints its input."""
    told, given = record.outcome.values.get(name, ""), record.params.get(name, "")
    return is_measured(told) and is_measured(given) and not math.isclose(told, given, rel_tol=1e-2)


def _computed(question: Question, call: Call, record: Record) -> float:
    """As it is stored, or else from the code. A fault there must not make a study unreadable."""
    if call.name not in record.computed and call.code is not None:
        with suppress(InputError):
            return call.at(question.space.own(record.params))
    return record.computed.get(call.name, math.nan)


class _Curves(dict[str, Floats]):
    """Each curve as (n, m) on its own x, read on first use."""

    def __init__(self, question: Question, records: Sequence[Record]) -> None:
        self._curves, self._outcomes = question.curves, [record.outcome for record in records]

    def __missing__(self, name: str) -> Floats:
        curve, told = self._curves[name], (outcome.learnt(name) for outcome in self._outcomes)
        self[name] = np.reshape([values_on(curve, each) for each in told], (-1, len(curve.x)))
        return self[name]

    def at(self, name: str, positions: Floats) -> Floats:
        """(n, p)."""
        return interpolate(self[name], self._curves[name].x, positions, self._curves[name].log_x)


class _Columns(dict[str, Floats]):
    """The variables and the outputs by name, each read on first use. Text stays as objects."""

    def __init__(
        self, question: Question, records: Sequence[Record], curves: _Curves, known: Any = ()
    ) -> None:
        super().__init__(known)
        self._variables, self._records = question.space.variables, records
        self._functionals, self._curves = question.functionals, curves
        for call in (call for call in question.calls.values() if call.key not in self):
            self[call.key] = np.array([_computed(question, call, record) for record in records])

    def __missing__(self, name: str) -> Floats:
        if name in self._functionals:
            cells = self._functionals[name].value(self._curves.at).tolist()
        elif name in self._variables:
            cells = [record.params.get(name, math.nan) for record in self._records]
            if not self._variables[name]._numeric():
                self[name] = np.fromiter(cells, object, len(cells))
                return self[name]
        else:
            cells = [record.outcome.learnt(name) for record in self._records]
        if set(map(type, cells)) - {float}:
            cells = [cell if is_measured(cell) else math.nan for cell in cells]
        self[name] = np.array(cells, dtype=float)
        self[name][np.isinf(self[name])] = np.nan
        return self[name]
