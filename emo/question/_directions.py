"""What an objective asks of its quantity: a goal, a target or a risk measure."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

from emo._checks import (
    about,
    as_caption,
    as_count,
    as_name,
    as_number,
    check_option,
    is_number,
    shown,
)
from emo.errors import InputError

MAX_OBJECTIVES = 20


@dataclass(frozen=True)
class Target:
    """An objective that should come as close to `value` as it can. Its distance is minimised."""

    value: float
    _: KW_ONLY
    unit: str = ""
    label: str = ""

    def __post_init__(self) -> None:
        vars(self).update(
            value=as_number("A target", self.value),
            unit=as_caption("unit", self.unit),
            label=as_caption("label", self.label),
        )


@dataclass(frozen=True)
class Risk:
    """An objective that is a measure of a quantity's scatter, under tolerances and random inputs.

    `measure` is "mean", "std", or a number from 0.01 to 0.99 for that quantile. `goal` is "min"
    or "max". A plain goal stands for the mean.
    """

    measure: str | float
    goal: str = "min"

    def __post_init__(self) -> None:
        check_option("goal", self.goal, ("min", "max"))
        if is_number(self.measure) and 0.01 <= (share := as_number("", self.measure)) <= 0.99:
            vars(self).update(measure=share)
        elif not isinstance(self.measure, str) or self.measure not in ("mean", "std"):
            raise InputError(
                "A risk measure is 'mean', 'std' or a quantile from 0.01 to 0.99; got "
                f"{shown(self.measure)}. For a rarer event, use a constraint and its chance."
            )

    def _in_words(self) -> str:
        words = {"mean": "mean", "std": "deviation"}
        return (
            words[self.measure]
            if isinstance(self.measure, str)
            else f"{100 * self.measure:g}% quantile"
        )


Direction = str | Target | Risk  # the text is "min", "max" or "learn"


def as_direction(stored: Any) -> Direction:
    """From its part of a question's description."""
    if isinstance(stored, dict):
        return Risk(**stored) if "measure" in stored else Target(**stored)
    return stored


def as_directions(objectives: Any) -> dict[str, Direction]:
    """By name. A count stands for f1, f2, ..., and a list of names for "min"."""
    if is_number(objectives):
        count = as_count("objectives", objectives, 1, MAX_OBJECTIVES)
        return {f"f{i}": "min" for i in range(1, count + 1)}
    if isinstance(objectives, list | tuple):
        names = {key for key in objectives if isinstance(key, str)} - {"min", "max", "learn"}
        if len(names) == len(objectives):
            objectives = dict.fromkeys(objectives, "min")
    if not isinstance(objectives, Mapping):
        raise InputError(
            "objectives must be a count or a dict, such as {'mass': 'min', 'stiffness': 'max'}; "
            f"got {shown(objectives)}."
        )
    as_count("The number of objectives", len(objectives), 1, MAX_OBJECTIVES)
    for key, goal in objectives.items():
        with about(f"Objective {shown(key)}"):
            as_name(key)
            if not isinstance(goal, Target | Risk) and not (
                isinstance(goal, str) and goal in ("min", "max", "learn")
            ):
                raise InputError(
                    "the goal must be one of 'min', 'max', 'learn', a target or a risk measure; "
                    f"got {shown(goal)}."
                )
    if len({goal == "learn" for goal in objectives.values()}) > 1:
        raise InputError(
            "A study either learns or seeks a front. Give every objective the goal 'learn', or "
            "none. You can change that later, and keep all results."
        )
    return dict(objectives)
