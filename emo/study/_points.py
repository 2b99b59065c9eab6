"""The designs that users name: to predict at, or to compare with."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from emo._checks import about, as_count, is_number, listed, one_or_several, shown, suggestion
from emo._types import Floats
from emo.errors import InputError
from emo.formulas import in_case
from emo.question import Question, in_names, spellings
from emo.space import Integer, Params, Real, Space, as_choice
from emo.study._trial import Trial


def extrapolated(space: Space, points: list[Params]) -> tuple[Floats, dict[str, Floats]]:
    """The rows, and the numbers as they are. Nothing is known of a choice that is not listed."""
    given, beyond = {}, []
    for name, variable in space.variables.items():
        values = [params.get(name, np.nan) for params in points]
        if isinstance(variable, Real | Integer) and variable.low < variable.high:
            given[name] = numbers = np.array(values, dtype=float)
            if variable.log and (numbers <= 0).any():
                raise InputError(f"{shown(name)} is on a logarithmic scale, and must be above 0.")
            beyond += [name] * bool(((numbers < variable.low) | (numbers > variable.high)).any())
        else:
            with about(f"Variable {shown(name)}"):
                for value in {params[name] for params in points if name in params}:
                    space.check_value(name, value)
    if beyond:
        message = (
            f"Some values of {listed(beyond)} lie outside their ranges, so the models extrapolate."
        )
        warnings.warn(message, stacklevel=4)
    elif constraint := next(filter(None, map(space.broken, points)), None):
        warnings.warn(
            f"A point breaks {shown(constraint.text)}, so the models extrapolate.", stacklevel=4
        )
    return space.locate(points, {}).block, given


def as_baseline(question: Question, given: Any) -> Any:
    """A trial's id as it is, or a design in today's names. That may lie outside the ranges."""
    if is_number(given):
        return as_count("A trial's id", given)
    if not hasattr(given, "items"):
        raise InputError(f"give a trial's id or the variables' values; got {shown(given)}.")
    space, values = question.space, in_names(dict(given.items()), question.renamed)
    values = {
        n: as_choice(v) for n, v in (question.so_far | values).items() if n not in question.held
    }
    return space.check(space.as_truth(values), outside=True)


def as_names(given: Any, question: Question) -> list[str]:
    known = [*question.predictable, *question.curves]
    names = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    spelt = spellings(question.cases)
    names = [name if name in known else spelt.get(str(name), name) for name in names]
    each = ([in_case(n, case) for case in question.cases.get(str(n), ())] or [n] for n in names)
    names = [name for own in each for name in own]
    for name in names:
        if name in question.formulas:
            subject = f"Predicting {shown(name)}"
            question.require_functions(subject, question.absent_in(question.formulas[name]))
        if name not in known:
            raise InputError(f"The study has no model of {shown(name)}. {suggestion(name, known)}")
    return names


def as_points(points: Any, d: int) -> list[Any]:
    """One point or several, in any of their forms, as a list of points."""
    if hasattr(points, "columns"):
        return points.to_dict("records")
    if (
        isinstance(points, Mapping | Trial | str)
        or hasattr(points, "items")
        or not np.iterable(points)
    ):
        points = [points]
    points = [point.params if isinstance(point, Trial) else point for point in points]
    if points and all(is_number(point) or isinstance(point, str | None) for point in points):
        return [[value] for value in points] if d == 1 else [points]
    return points


def as_variable_names(option: str, given: Any, question: Question) -> list[str]:
    """One name or several."""
    variables = question.space.variables
    names = one_or_several(given)
    for name in names:
        if not isinstance(name, str) or name not in variables:
            remedy = suggestion(name, variables)
            raise InputError(f"{option} names {shown(name)}, which is not a variable. {remedy}")
    return names
