"""A solver's results, by name, from the files that it leaves."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from emo._checks import listed, near, shown
from emo.errors import InputError
from emo.tables._numbers import parse_number
from emo.tables._text import decode, folded, read_bytes

_FAIL = re.compile(r"\s*fail(ed|ure)?\b", re.IGNORECASE)
_FAIL_LINE = re.compile(r"^\s*fail(ed|ure)?\s*$", re.IGNORECASE | re.MULTILINE)
_ASSIGNMENT = re.compile(r"\s*([^=]+?)\s*=\s*(\S+)")
_LABELLED = re.compile(r"\s*(\S+)\s+(\S.*?)\s*$")


class Reported(Exception):
    """The solver wrote `fail` in place of its results."""


def read_named(path: Path, names: Sequence[str]) -> dict[str, Any]:
    """Every output in a file of JSON, of ``name = value`` lines or of ``value name`` lines."""
    text = read_output(path, names)
    found = _from_json(text, names) if text.lstrip().startswith(("{", "[")) else None
    if found is None:
        found = _from_lines(text)
    found = _respelled(found, names)
    missing = [name for name in names if name not in found]
    if _FAIL_LINE.search(text) or (missing and _FAIL.match(text)):
        raise Reported(f"{path.name} says 'fail'")
    if missing:
        other = near(missing[0], [name for name in found if name not in names])
        hint = f"; it has {shown(other)}" if other else ""
        raise InputError(f"{path.name} lacks {listed(missing)}{hint}.")
    numbers = {name: _as_number(name, found[name]) for name in names}
    extras = {name: _extra(value) for name, value in found.items() if name not in numbers}
    return numbers | {name: value for name, value in extras.items() if value is not None}


def read_match(path: Path, name: str, pattern: re.Pattern[str]) -> float:
    """The number in the pattern's group, at its last match."""
    matches = pattern.findall(read_output(path).replace("\r\n", "\n"))
    if not matches:
        raise InputError(f"{path.name} has no match for the pattern of {shown(name)}.")
    return _as_number(name, matches[-1])


def read_output(path: Path, names: Sequence[str] = ()) -> str:
    """The text of an output file."""
    if not path.is_file():
        raise InputError(f"the solver wrote no file {path.name}.")
    return decode(read_bytes(path), names).content


class _Token(str):
    """A value from a line of text. Unless it is needed or a number, the line was only chatter."""


def _from_json(text: str, names: Sequence[str]) -> dict[str, Any] | None:
    """None for text that merely starts with a bracket, as a log may."""
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        if re.match(r'\s*\{\s*("|\'|$)', text):
            raise InputError(f"the JSON is broken ({error}).") from None
        return None
    if isinstance(data, dict):
        return data
    if len(data) != len(names):
        raise InputError(f"the JSON list has {len(data)} values, for {listed(names)}.")
    return dict(zip(names, data, strict=True))


def _from_lines(text: str) -> dict[str, Any]:
    """A later line replaces an earlier one, as an iterating solver's last value is its result."""
    found = {}
    for line in text.splitlines():
        if assignment := _ASSIGNMENT.match(line):
            found[assignment[1]] = _Token(assignment[2].rstrip(",;"))
        elif (labelled := _LABELLED.match(line)) and parse_number(labelled[1]) is not None:
            found[labelled[2]] = _Token(labelled[1])
    return found


def _respelled(found: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Solvers change letter case, so a needed name matches in any, unless it is there exactly."""
    spelling = {folded(name): name for name in names if name not in found}
    return {(k if k in names else spelling.get(folded(k), k)): v for k, v in found.items()}


def _as_number(name: str, value: Any) -> float:
    if value is None:
        return math.nan  # JSON has no other way to say it
    if isinstance(value, int | float):
        with suppress(OverflowError):
            return float(value)
    if isinstance(value, str):
        if _FAIL.match(value):
            raise Reported(f"{shown(name)} is 'fail'")
        # A comma could be decimal or group thousands, and nobody is there to ask.
        if "," not in value and (number := parse_number(value)) is not None:
            return number
    raise InputError(f"{shown(name)} is {shown(value)}, not a number with a decimal point.")


def _extra(value: Any) -> Any:
    if isinstance(value, _Token):
        return None if "," in value else parse_number(value)
    return value
