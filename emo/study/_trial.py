"""A trial as users see it."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from numpy.typing import NDArray

from emo._checks import is_number, shown
from emo._types import Floats
from emo.errors import InputError
from emo.formulas import in_case
from emo.question import Question, Record, ResultTable, ToldCurve, nested
from emo.space import as_array


@dataclass(frozen=True)
class Trial:
    """One point of a study, as it stood when it was read.

    Attributes
    ----------
    id : int
        Counts from 0, in the order in which points entered the study.
    params : dict
        The active variables' values by name.
    x : array
        The values in the variables' order, with NaN if inactive. With text, its dtype is object.
    state : one of "pending", "done", "stopped" or "failed"
        A trial is pending until its result or its failure is told. One that was stopped early has
        the outputs of its first stages.
    values : dict
        Every output as it was told, and the formulas' values. None stands for a missing one. A
        curve is an array of its values, or the pair of arrays (x, values). What has cases is a
        dict by case.
    y : array
        The objectives in their order, with NaN for a missing one. A `Target` gives its distance.
    feasible : bool
        Whether it is done, complete, inside the ranges and within every constraint.
    reason : str or None
        Why it failed, or why its result cannot reach the front. The first line says what happened,
        and further lines give details.
    errors : dict
        The standard errors that were told.
    origin : dict
        If `run` made the trial, this holds when it `started`, its `seconds` and its `host`. A
        `Program` adds the `folder`, the `command` and digests of its `setup`. If it came in
        `stages`, each has its `name`, its `outputs` and its `seconds`.
    governing : dict
        The case that decides each constraint, by its text, and each formula that takes the max or
        the min over cases.
    """

    id: int
    params: dict[str, Any] = field(hash=False)
    x: NDArray[Any] = field(compare=False, repr=False)
    state: Literal["pending", "done", "stopped", "failed"]
    values: dict[str, Any] = field(compare=False)
    y: Floats = field(compare=False, repr=False)
    feasible: bool = field(compare=False, repr=False)
    reason: str | None = field(repr=False)
    errors: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    origin: dict[str, Any] = field(default_factory=dict, compare=False, repr=False)
    _point: dict[str, Any] | None = field(default=None, compare=False, repr=False)
    governing: dict[str, str] = field(default_factory=dict, compare=False, repr=False)


def as_trials(question: Question, records: Sequence[Record]) -> list[Trial]:
    """Records that are not withdrawn as users see them, in copies that they may change."""
    results, variables, trials = ResultTable(question, records), question.space.variables, []
    for row, record in enumerate(records):
        state, values, _, errors, origin = record.outcome
        assert state != "withdrawn"
        params = question.space.own(record.params)
        formulas = results.formulas_at(row) if state == "done" else {}
        trial = Trial(
            id=record.id,
            params=params,
            x=as_array(variables, params),
            state="stopped" if results.stopped[row] else state,
            values=nested(question.cases, as_told(question, values) | formulas),
            y=results.objectives[row] * question.signs,
            feasible=bool(results.feasible[row]),
            reason=results.reason(row),
            errors=nested(question.cases, errors),
            origin=deepcopy(dict(origin)),
            _point=dict(record.as_run or record.params),
            governing=results.governing[row],
        )
        trials.append(trial)
    return trials


def with_withdrawn(question: Question, records: Sequence[Record]) -> list[Trial]:
    """For a table. A withdrawn trial has that word as its state, and all that it held before."""
    trials = as_trials(
        question, [r._replace(outcome=r.outcome.before_withdrawal()) for r in records]
    )
    gone: dict[str, Any] = {"state": "withdrawn", "feasible": False}
    return [
        replace(trial, **gone) if record.outcome.state == "withdrawn" else trial
        for trial, record in zip(trials, records, strict=True)
    ]


def as_told(question: Question, values: dict[str, Any]) -> dict[str, Any]:
    """Copies, with each curve in the form in which it was told."""
    return {
        name: v.as_told(question.curves.get(name)) if isinstance(v, ToldCurve) else deepcopy(v)
        for name, v in values.items()
    }


def find(records: Sequence[Record], trial: Any) -> Record:
    """The record of a trial or an id."""
    id_ = trial.id if isinstance(trial, Trial) else trial
    if not is_number(id_) or id_ % 1 != 0 or not 0 <= id_ < len(records):
        known = f"The ids run from 0 to {len(records) - 1}" if records else "Ask first"
        raise InputError(f"There is no trial {shown(id_)}. {known}.")
    record = records[int(id_)]
    # Simulators often change the dict that they are given, so a trial carries its own copy.
    if isinstance(trial, Trial) and (trial._point or trial.params) != (
        record.as_run or record.params
    ):
        raise InputError(f"This trial {id_} is from another study. Use add(params, values).")
    return record


def value_of(trial: Trial, name: str, default: Any = None) -> Any:
    """A variable, an output or a formula, perhaps in one case."""
    if name in trial.params or name in trial.values:
        return trial.params[name] if name in trial.params else trial.values[name]
    by_case = ((key, v) for key, v in trial.values.items() if isinstance(v, dict))
    return {in_case(key, c): y for key, v in by_case for c, y in v.items()}.get(name, default)
