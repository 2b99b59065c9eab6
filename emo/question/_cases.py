"""Values by case: users nest them under their output's name, and emo keeps each by itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emo._checks import as_count, as_name, as_record, listed, shown, untensored
from emo.errors import InputError
from emo.formulas import Cases, check_case, in_case, parts_of

MAX_CASES = 200


def as_cases(given: Any) -> tuple[str, ...]:
    """Distinct names."""
    if not isinstance(given, list | tuple) or not all(isinstance(case, str) for case in given):
        raise InputError(f"cases must list names, as in ['down', 'side']; got {shown(given)}.")
    as_count("The number of cases", len(given), 0, MAX_CASES)
    if len(set(cases := tuple(map(as_name, given)))) < len(cases):
        raise InputError(f"The cases {listed(cases)} repeat a name. List each one once.")
    return cases


def flattened(cases: Cases, values: Mapping[Any, Any], lenient: bool = False) -> dict[Any, Any]:
    """From a dict by case, or a list in their order. If `lenient`, any other stays as it is."""
    flat: dict[Any, Any] = {}
    for name, value in values.items():
        try:
            flat |= _by_case(name, cases[name], value) if name in cases else {name: value}
        except InputError:
            if not lenient:
                raise
            flat[name] = value
    return flat


def nested(cases: Cases, values: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `flattened`, with the cases in their declared order."""
    parts, found = parts_of(cases), dict[str, Any]()
    for key, value in values.items():
        if key in parts:
            name = parts[key][0]
            keys = {case: in_case(name, case) for case in cases[name]}
            found[name] = {case: values[k] for case, k in keys.items() if k in values}
        else:
            found.setdefault(key, value)
    return found


def spellings(cases: Cases) -> dict[str, str]:
    """The name in a case, by each other way in which a heading or a list of names may spell it."""
    forms = "{}['{}']", '{}["{}"]', "{}[{}]", "{} [{}]", "{} ({})", "{}_{}"
    return {form.format(*parts): key for key, parts in parts_of(cases).items() for form in forms}


def _by_case(name: str, cases: tuple[str, ...], value: Any) -> dict[str, Any]:
    if value is None:
        return {in_case(name, case): None for case in cases}
    if isinstance(value, float) and not np.isfinite(value):  # which fails the trial
        return {in_case(name, case): value for case in cases}
    if not np.iterable(value := untensored(value)) or isinstance(value, str):
        raise InputError(
            f"{shown(name)} has cases, so it takes a dict, such as {{{cases[0]!r}: 1.5}}; got "
            f"{shown(value)}."
        )
    given = as_record(shown(name), value, cases)
    for case in given:
        check_case(case, cases, name)
    return {in_case(name, case): number for case, number in given.items()}
