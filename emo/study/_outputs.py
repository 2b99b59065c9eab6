"""The border between named results in users' units and minimised arrays."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from emo._checks import (
    about,
    as_count,
    as_name,
    as_number,
    as_record,
    check_option,
    is_number,
    listed,
    near,
    shown,
    suggestion,
)
from emo._types import Floats
from emo.errors import InputError
from emo.study._trial import Outcome

MAX_OBJECTIVES = 20
_MAX_REASON = 8_000


def as_goals(objectives: Any) -> dict[str, str]:
    """ "min" or "max" by name. A count stands for f1, f2, ..., and a list of names for "min"."""
    if is_number(objectives):
        count = as_count("objectives", objectives, 1, MAX_OBJECTIVES)
        return {f"f{i}": "min" for i in range(1, count + 1)}
    if isinstance(objectives, list | tuple):
        names = {name for name in objectives if isinstance(name, str)} - {"min", "max"}
        if len(names) == len(objectives):
            objectives = dict.fromkeys(objectives, "min")
    if not isinstance(objectives, Mapping):
        raise InputError(
            "objectives must be a count or a dict, such as {'mass': 'min', 'stiffness': 'max'}; "
            f"got {shown(objectives)}."
        )
    as_count("The number of objectives", len(objectives), 1, MAX_OBJECTIVES)
    for name, goal in objectives.items():
        with about(f"Objective {shown(name)}"):
            as_name(name)
            check_option("the goal", goal, ("min", "max"))
    return dict(objectives)


class Outputs:
    """The objectives, and the other outputs that constraints name."""

    def __init__(self, goals: Mapping[str, str], constrained: Iterable[str]) -> None:
        self.goals = dict(goals)
        self.objectives = list(goals)
        self.names = list(dict.fromkeys([*goals, *constrained]))
        self.signs = np.array([1.0 if goal == "min" else -1.0 for goal in goals.values()])

    def outcome(self, values: Any, lenient: bool = False) -> Outcome:
        """Told values, checked. NaN or infinity in a needed output makes it a failure.

        With `lenient`, for when nobody is there to correct it, an odd extra is kept as text.
        """
        given = as_record("The result", values, self.names)
        for name in self.names:
            if name not in given:
                other = near(name, [key for key in given if key not in self.names])
                raise InputError(
                    f"The result lacks {shown(name)}"
                    + (f", but has {shown(other)}" if other else "")
                    + f". It needs {listed(self.names)}."
                )
        needed = {name: _as_float(name, given[name]) for name in self.names}
        others = {str(k) if lenient else k: v for k, v in given.items() if k not in needed}
        extra = {key: _as_json(key, value, lenient) for key, value in others.items()}
        if broken := [f"{name} = {v}" for name, v in needed.items() if not math.isfinite(v)]:
            return Outcome("failed", needed | extra, f"non-finite value: {', '.join(broken)}")
        return Outcome("done", needed | extra)

    def by_objective(self, what: str, given: Any) -> dict[str, float]:
        """A number for some or all objectives, from a mapping or a whole sequence."""
        numbers = as_record(what, given, self.objectives)
        for name in numbers:
            if name not in self.goals:
                raise InputError(
                    f"{what} names {shown(name)}, which is not an objective. "
                    + suggestion(name, self.objectives)
                )
        return {name: as_number(f"{what} of {shown(name)}", v) for name, v in numbers.items()}

    def minimised(self, rows: Sequence[Mapping[str, Any]]) -> Floats:
        """The (n, m) objectives, with those to maximise negated and NaN for a missing one."""
        table = [row.get(name, math.nan) for row in rows for name in self.objectives]
        return np.array(table, dtype=float).reshape(-1, len(self.objectives)) * self.signs


def failure(reason: object) -> Outcome:
    """A failure, with a reason that any file can hold."""
    text = str(reason).encode(errors="backslashreplace").decode().replace("\0", "").strip()
    if len(text) > _MAX_REASON:
        text = f"{text[: _MAX_REASON // 2]}\n...\n{text[-_MAX_REASON // 2 :]}"
    return Outcome("failed", {}, text or "no reason given")


def _as_float(name: str, value: Any) -> float:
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
    raise InputError(f"{shown(name)} must be a number; got {shown(value)}.")


def _as_json(name: Any, value: Any, lenient: bool) -> Any:
    def plain(item: Any) -> Any:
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
