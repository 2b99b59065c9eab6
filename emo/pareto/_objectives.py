"""A solver's objectives as users list them: built-in names, and functions of their own."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from emo._checks import check_option, is_number, shown
from emo.errors import InputError

MAX_OBJECTIVES = 10

Own = Callable[[Any], float]


def named_objectives(noun: str, given: Any, built_in: Collection[str]) -> dict[str, str | Own]:
    """By name: a built-in's name, or the user's function behind a check of what it returns."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    if not isinstance(given, Mapping):
        items, given = list(given), {}
        for number, item in enumerate(items, 1):
            name = item if isinstance(item, str) else getattr(item, "__name__", "")
            if isinstance(item, str) and name in given:
                raise InputError(f"The {noun} {shown(name)} is listed twice. Remove one.")
            usable = name.isidentifier() and name not in given and name not in built_in
            given[name if isinstance(item, str) or usable else f"{noun} {number}"] = item
    if not 1 <= len(given) <= MAX_OBJECTIVES:
        raise InputError(
            f"Give at least one {noun}, and at most {MAX_OBJECTIVES}; got {len(given)}."
        )
    for item in given.values():
        if not callable(item):
            check_option(f"Each {noun} that is not a function", item, built_in)
    return {str(n): _checked(noun, n, f) if callable(f) else f for n, f in given.items()}


def _checked(noun: str, name: str, function: Callable[[Any], Any]) -> Own:
    def loss(argument: Any) -> float:
        value = function(argument)
        if not is_number(value) or not math.isfinite(value):
            raise InputError(
                f"The {noun} {shown(name)} must return one finite number; got {shown(value)}."
            )
        return float(value)

    return loss
