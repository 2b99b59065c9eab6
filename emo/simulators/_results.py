"""A solver's results, by name, from the files that it leaves."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from emo._checks import listed, near, shown
from emo.errors import InputError
from emo.tables._numbers import parse_number
from emo.tables._text import decode, folded, read_bytes

_FAIL = re.compile(r"fail(ed|ure)?\b", re.IGNORECASE)
_CONTINUES = re.compile(r"\d{3}([.,]\d*)?|[ed][+-]?\d+", re.IGNORECASE)  # as in 12 345 or 1.5 E+03
_MOST_EXTRAS = 100  # from lines of text; with more, the file is a log


class Reported(Exception):
    """The solver wrote `fail` in place of its results."""


def read_named(path: Path, names: Sequence[str]) -> dict[str, Any]:
    """Every output in a file of JSON, of ``name = value`` lines or of ``value name`` lines."""
    text = read_output(path, names)
    found = _from_json(text, names) if text.lstrip().startswith(("{", "[")) else None
    lines = text.splitlines() if found is None else []
    if found is None:
        found = _respelled(_from_lines(lines), names)
    else:  # JSON keys are exact, so M may well stand beside m
        found = _respelled(found.items(), [name for name in names if name not in found])
    missing = [name for name in names if name not in found]
    if any(map(_FAIL.fullmatch, map(str.strip, lines))) or (missing and _FAIL.match(text.lstrip())):
        raise Reported(f"{path.name} says 'fail'")
    if missing:
        other = near(missing[0], [name for name in found if name not in names])
        hint = f"; it has {shown(other)}" if other else ""
        raise InputError(f"{path.name} lacks {listed(missing)}{hint}.")
    numbers = {name: _as_number(name, found[name]) for name in names}
    extras = {name: _extra(name, value) for name, value in found.items() if name not in numbers}
    extras = {name: value for name, value in extras.items() if value is not None}
    return numbers if lines and len(extras) > _MOST_EXTRAS else numbers | extras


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


def _from_lines(lines: Iterable[str]) -> Iterator[tuple[str, _Token]]:
    for line in lines:
        name, equals, rest = line.partition("=")
        words = (rest if equals else line).split()
        if equals and words:
            length = 2 if len(words) > 1 and _CONTINUES.fullmatch(words[1]) else 1
            yield name.strip(), _Token(" ".join(words[:length]).rstrip(",;"))
        elif len(words) > 1 and parse_number(words[0]) is not None:
            yield " ".join(words[1:]), _Token(words[0])


def _respelled(found: Iterable[tuple[str, Any]], names: Sequence[str]) -> dict[str, Any]:
    """Solvers change letter case, so a needed name matches in any.

    A later value replaces an earlier one, as an iterating solver's last value is its result.
    """
    spelling = {folded(name): name for name in names}
    return {(k if k in names else spelling.get(folded(k), k)): value for k, value in found}


def _as_number(name: str, value: Any) -> float:
    if value is None:
        return math.nan  # JSON has no other way to say it
    if isinstance(value, int | float):
        with suppress(OverflowError):
            return float(value)
    if isinstance(value, str):
        if _FAIL.match(value.lstrip()):
            raise Reported(f"{shown(name)} is 'fail'")
        if (number := _plain_number(value)) is not None:
            return number
    raise InputError(f"{shown(name)} is {shown(value)}, not a number with a decimal point.")


def _plain_number(text: str) -> float | None:
    """A comma or a space could mean several things, and nobody is there to ask."""
    return None if "," in text or " " in text.strip() else parse_number(text)


def _extra(name: str, value: Any) -> Any:
    if isinstance(value, _Token):
        return _plain_number(value) if name.isidentifier() else None
    return value
