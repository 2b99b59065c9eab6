"""The facts: what was run, and what came back."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal, NamedTuple

import numpy as np

from emo._checks import about, as_number, as_record, listed, near, shown, suggestion
from emo._types import Floats
from emo.errors import InputError
from emo.formulas import in_case, interpolate
from emo.question._cases import flattened
from emo.question._curves import Curve, ToldCurve, as_trace
from emo.question._question import Question

ERROR_SUFFIX = "_stderr"  # drag_stderr is the standard error of drag
PARTIAL = "partial result"  # starts the reason of a trial that is done but lacks an output
# Keys of an origin. A trial that is done has been STOPPED if it has that key, with the reason, and
# lacks an output. One that is to be FINISHED is never stopped again.
SIMILAR, STAGES, STOPPED, FINISHED = "similar", "stages", "stopped", "finish"
_WAS_PENDING = "was pending"
_MAX_REASON = 8_000
_NOTHING: Mapping[str, Any] = {}

State = Literal["pending", "done", "failed"]  # as stored
Source = Literal["ask", "run", "add", "queue"]  # a queued trial waits for an `ask` or a `run`


class Outcome(NamedTuple):
    """What became of a trial. A withdrawn trial keeps its id and values, and is ignored."""

    state: State | Literal["withdrawn"]
    values: dict[str, Any]  # None for an output that was not measured
    reason: str | None = None
    errors: Mapping[str, float] = _NOTHING
    origin: Mapping[str, Any] = _NOTHING  # where, when and by what it was made

    @property
    def similar(self) -> str | None:
        """Of a withdrawn result that still teaches as a free level, the name of that level."""
        return self.origin.get(SIMILAR) if self.state == "withdrawn" else None

    @property
    def stages(self) -> list[dict[str, Any]]:
        """Each has a `name` and its `outputs`, and perhaps a `case`, `seconds` and a `failure`."""
        return self.origin.get(STAGES, [])

    def learnt(self, name: str) -> Any:
        """A value that the models may learn from. A failed trial has those of its good stages."""
        counts = self.state == "done" or (
            self.state == "failed" and any(name in stage["outputs"] for stage in self.stages)
        )
        return self.values.get(name) if counts else None

    def as_similar(self, level: str | None) -> "Outcome":
        """Withdrawn, and teaching as this level or not at all."""
        origin = {key: value for key, value in self.origin.items() if key != SIMILAR}
        origin |= {_WAS_PENDING: True} if self.state == "pending" and self.values else {}
        teaches = level is not None and self.before_withdrawal().state == "done"
        return self._replace(
            state="withdrawn", origin=origin | ({SIMILAR: level} if teaches else {})
        )

    def before_withdrawal(self) -> "Outcome":
        """What a withdrawn trial had been; any other as it is."""
        if self.state != "withdrawn":
            return self
        if _WAS_PENDING in self.origin:
            origin = {key: value for key, value in self.origin.items() if key != _WAS_PENDING}
            return self._replace(state="pending", origin=origin)
        failed = self.reason and not self.reason.startswith(PARTIAL)
        return self._replace(state="failed" if failed else "done" if self.values else "pending")


PENDING = Outcome("pending", {})


class Record(NamedTuple):
    """A trial as the store keeps it."""

    id: int
    params: dict[str, Any]
    source: Source  # `run` takes up its own pending trials again, and leaves those of `ask` alone
    outcome: Outcome
    revision: int  # rises with every change to any trial, so it also orders the results
    as_run: dict[str, Any] | None = None  # `params` as stored, where `under` has changed them
    computed: Mapping[str, float] = _NOTHING  # the values of the Python functions

    def under(self, question: Question) -> "Record":
        """In today's names, with each variable that came later, and none that is inactive.

        A variable that is measured has the value that the result holds, if any.
        """
        renamed, outcome = question.renamed, self.outcome
        changes = renamed, question.so_far, question.space.conditions, question.measured
        if not any(changes) and not question.cases:
            return self
        values = flattened(question.cases, in_names(outcome.values, renamed), lenient=True)
        errors = in_names(outcome.errors, renamed)
        if renamed and outcome.stages:
            stages = [
                stage | {"outputs": [*in_names(dict.fromkeys(stage["outputs"]), renamed)]}
                for stage in outcome.stages
            ]
            outcome = outcome._replace(origin={**outcome.origin, STAGES: stages})
        found = {n: float(values[n]) for n in question.measured if is_measured(values.get(n))}
        params = question.so_far | in_names(self.params, renamed) | found
        return self._replace(
            params=question.space.without_inactive(params),
            outcome=outcome._replace(values=values, errors=errors),
            as_run=self.params,
            computed=in_names(self.computed, renamed),
        )


def in_names(values: Mapping[Any, Any], renamed: Mapping[str, str]) -> dict[Any, Any]:
    """With each former name replaced, unless the present one is there too."""
    present = {name: present_name(name, renamed) for name in values}
    return {n if present[n] in values else present[n]: v for n, v in values.items()}


def present_name(name: Any, renamed: Mapping[str, str]) -> Any:
    """Also of an output in one of its cases."""
    if not renamed or name in renamed or not isinstance(name, str):
        return renamed.get(name, name)
    output, _, case = name.partition(".")
    return in_case(renamed[output], case) if output in renamed else name


def is_measured(value: object) -> bool:
    """Whether a stored value is a number to compute with."""
    return isinstance(value, int | float) and abs(value) <= sys.float_info.max


def is_result(value: object) -> bool:
    """Whether it is such a number, or a curve."""
    return isinstance(value, ToldCurve) or is_measured(value)


def as_outcome(
    question: Question,
    values: Any,
    errors: Any = None,
    *,
    expected: Sequence[str] | None = None,
    optional: Sequence[str] = (),
    lenient: bool = False,
) -> Outcome:
    """Told values, checked. NaN or infinity in a needed output makes it a failure.

    `expected` names the values of a sequence, and those that a dict must hold unless they are
    `optional`. They are the question's outputs when the work was handed out. With `lenient`, for
    when nobody is there to correct it, an odd extra is kept as text.
    """
    expected = question.needed if expected is None else expected
    if len(expected) == 1 and expected[0] in question.curves and _is_bare_curve(values):
        values = [values]
    given = in_names(as_record("The result", values, expected), question.renamed)
    given = flattened(question.cases, given)
    wanted = [present_name(name, question.renamed) for name in expected]
    for name in wanted:
        if name not in given and name not in optional:
            other = near(name, [key for key in given if key not in wanted])
            raise InputError(
                f"The result lacks {shown(name)}"
                + (f", but has {shown(other)}" if other else "")
                + f". It needs {listed(wanted)}, with None for what was not measured."
            )
    traces, refusals = _as_traces(question.curves, given, lenient)
    needed = {n: traces[n] if n in traces else _as_float(n, given[n]) for n in wanted if n in given}
    others = {str(k) if lenient else k: v for k, v in given.items() if k not in needed}
    if not lenient:
        others |= {
            name: _as_float(name, given[name]) for name in question.measured if name in given
        }
    told = needed | {k: traces.get(k) or _as_json(k, v, lenient) for k, v in others.items()}
    if refused := [refusals[name] for name in needed if name in refusals]:
        return Outcome("failed", told, f"unreadable result: {refused[0]}")
    broken = [f"{n} = {v}" for n, v in needed.items() if v is not None and not is_result(v)]
    if broken := broken + [
        f"{n} {v.flaw}" for n, v in needed.items() if isinstance(v, ToldCurve) and v.flaw
    ]:
        return Outcome("failed", told, f"non-finite value: {', '.join(broken)}")
    if wanted and not optional and all(value is None for value in needed.values()):
        return Outcome("failed", told, "no output was measured")
    named = {} if errors is None else as_record("errors", errors, expected)
    return Outcome("done", told, None, _as_errors(question, told, named))


def without_formulas(question: Question, params: Mapping[str, Any], outcome: Outcome) -> Outcome:
    """Without the told values that only repeat a formula's, as those of `Trial.values` do.

    They are no facts, and would go stale when the formula changes.
    """
    values = dict(outcome.values)
    for name in [n for n in values if n in question.formulas or n in question.columns]:
        formula = question.expression(name)
        numbers = {n: _number_in(question, outcome.values, n) for n in formula.names}
        told, computed = values[name], float(formula.value(numbers | question.space.filled(params)))
        if (
            told is None
            or question.absent_in(formula)
            or (
                isinstance(told, int | float)
                and np.isclose(told, computed, 1e-12, 0, equal_nan=True)
            )
        ):
            del values[name]
    return outcome._replace(values=values)


def values_on(curve: Curve, stored: Any) -> Floats:
    """A stored value at the curve's own positions. It may be from before the curve was declared."""
    with suppress(InputError):
        if isinstance(stored, ToldCurve | list | dict):
            return as_trace(curve, stored).on(curve)
    return np.full(len(curve.x), np.nan)


def _number_in(question: Question, values: Mapping[str, Any], name: str) -> float:
    """An output or a functional of one result."""

    def at(key: str, positions: Floats) -> Floats:
        curve = question.curves[key]
        return interpolate(values_on(curve, values.get(key)), curve.x, positions, curve.log_x)

    if name in question.functionals:
        return float(question.functionals[name].value(at))
    return values[name] if is_measured(values.get(name)) else math.nan


def _is_bare_curve(values: Any) -> bool:
    """Whether a study's only output was told as it is, and not in a dict or a list of one."""
    return isinstance(values, list | tuple | np.ndarray) and np.iterable(values) and len(values) > 1


def _as_traces(
    curves: Mapping[str, Curve], given: Mapping[Any, Any], lenient: bool
) -> tuple[dict[str, Any], dict[str, str]]:
    """The curves among the values, and why any was refused. Such a one is kept as plain data."""
    traces: dict[str, Any] = {}
    refusals = {}
    for name in (name for name in curves if given.get(name) is not None):
        try:
            with about(f"The curve {shown(name)}"):
                traces[name] = as_trace(curves[name], given[name])
        except InputError as error:
            if isinstance(given[name], float) and not math.isfinite(given[name]):
                traces[name] = given[name]  # which fails the trial, as it does for a number
            elif lenient:
                traces[name], refusals[name] = _as_json(name, given[name], lenient), str(error)
            else:
                raise
    return traces, refusals


def failure(reason: object) -> Outcome:
    """A failure, with a reason that any file can hold."""
    return Outcome("failed", {}, as_reason(reason) or "no reason given")


def as_reason(reason: object) -> str:
    """Text that any file can hold."""
    text = str(reason).encode(errors="backslashreplace").decode().replace("\0", "").strip()
    if len(text) > _MAX_REASON:
        text = f"{text[: _MAX_REASON // 2]}\n...\n{text[-_MAX_REASON // 2 :]}"
    return text


def completed(before: Outcome, outcome: Outcome) -> Outcome | None:
    """The earlier outcome with what the later one adds to it; None if they contradict each other.

    Values are compared as JSON, in which NaN equals NaN.
    """
    if before.state != outcome.state:
        return None
    if before.state != "done":
        return before
    joined = []
    for old, new in ((before.values, outcome.values), (before.errors, outcome.errors)):
        news = {name: value for name, value in new.items() if value is not None or name not in old}
        for name, value in news.items():
            if old.get(name) is not None and not _same(old[name], value):
                return None
        joined.append({**old, **{n: v for n, v in news.items() if old.get(n) is None}})
    if joined == [before.values, before.errors]:
        return before
    origin = {**before.origin, "edited": True} if before.origin else before.origin
    return before._replace(values=joined[0], errors=joined[1], reason=None, origin=origin)


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, ToldCurve) or isinstance(second, ToldCurve):
        return bool(first == second)
    return bool(first == second) or json.dumps(first) == json.dumps(second)


def _as_errors(question: Question, told: dict[str, Any], given: dict[Any, Any]) -> dict[str, float]:
    """Those that were given, and those that stand among the values."""
    measured = [name for name, value in told.items() if is_measured(value)]
    errors = {
        name: float(error)
        for name in measured
        if name + ERROR_SUFFIX not in question.outputs
        and is_measured(error := told.get(name + ERROR_SUFFIX, -1))
        and error >= 0
    }
    given = in_names(given, question.renamed)
    for name in (name for name in question.cases if is_measured(given.get(name))):
        cases = (case for case in question.cases[name] if in_case(name, case) in told)
        given[name] = dict.fromkeys(cases, given[name])
    for name, error in flattened(question.cases, given).items():
        if error is None or (name in told and told[name] is None):
            continue
        if name in question.curves:
            raise InputError(
                f"errors names the curve {shown(name)}, and a curve takes none. If it holds noise, "
                "set the strategy's option noisy to true."
            )
        if name in question.formulas:
            raise InputError(f"errors names the formula {shown(name)}. Give those of its outputs.")
        if name not in measured:
            raise InputError(
                f"errors names {shown(name)}, which is not among the values. "
                + suggestion(name, measured)
            )
        errors[name] = as_number(f"The error of {shown(name)}", error)
        if errors[name] < 0:
            raise InputError(f"The error of {shown(name)} is negative. Give a standard error.")
    return errors


def _as_float(name: str, value: Any) -> float | None:
    if value is None or value is np.ma.masked or type(value).__name__ == "NAType":  # pandas.NA
        return None
    number = value
    if hasattr(value, "__array__") and np.size(np.asarray(value)) == 1:
        number = np.asarray(value).item()
    try:
        if not isinstance(number, str | bytes | complex):
            return float(number)
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        pass
    is_row = isinstance(value, list | tuple | np.ndarray | ToldCurve)
    remedy = " If it is a curve, declare it under `outputs`." * is_row
    raise InputError(f"{shown(name)} must be a number; got {shown(value)}.{remedy}")


def _as_json(name: Any, value: Any, lenient: bool) -> Any:
    def plain(item: Any) -> Any:
        if isinstance(item, ToldCurve):
            return item.as_lists()
        return item.tolist() if hasattr(item, "tolist") else item.__fspath__()

    try:
        if isinstance(name, str):
            return json.loads(json.dumps(value, default=plain))
    except (AttributeError, TypeError, ValueError, RecursionError):
        if lenient:
            return str(value)
    raise InputError(
        f"The extra output {shown(name)} cannot be stored; got {shown(value)}. "
        "Use a string as its name, and numbers, text, lists or dicts as its value."
    )
