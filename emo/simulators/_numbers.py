"""A result as a solver prints it: one number beyond doubt, or a refusal that quotes its line."""

import math
import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

from emo._checks import shown
from emo.errors import InputError
from emo.simulators._logs import Line
from emo.tables import parse_number

TAKES = ("first", "last", "min", "max", "absmax", "mean", "sum")
FAIL = re.compile(r"fail(ed|ure)?\b", re.IGNORECASE)

_SHARED = {"T": 12, "G": 9, "k": 3, "K": 3, "m": -3, "u": -6, "μ": -6, "µ": -6, "n": -9, "p": -12}
SUFFIXES = {
    "spice": {key.lower(): power for key, power in _SHARED.items()} | {"meg": 6, "f": -15},
    "si": _SHARED | {"M": 6, "f": -15},
}
_SUFFIXED = re.compile(
    r"([-+−]?[\d.]+(?:e[-+]?\d+)?)(meg|[tgkmuμµnpf])?(v|a|hz|ohms?|Ω|f|h|s|w)?", re.IGNORECASE
)
_ORDINARY = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# A unit that touches its number, and cannot be a factor. LTspice adds a second THD in brackets.
_WITH_UNIT = re.compile(r"(.*[\d.])(s|Hz|dB|°C?|%(\([\d.]+%\))?)")
# What stands where a number should: one, an overflowed field, or a word for having none.
_VALUE = re.compile(
    r"[-+−]?[.,]?\d\S*|\S*\*{3}\S*|#{3,}|\?+|[-+]?(nan\S*|inf|infinity|∞)"
    r"|n/a|none|null|undefined|overflow|diverged|fail(ed|ure)?",
    re.IGNORECASE,
)
_UNIT = re.compile(
    r"[(\[].*|.*[/%^°].*|-*|[kMGmcuµn]?(m|g|s|N|Nm|Pa|Hz|V|A|W|J|K)[23²³]?"
    r"|deg|rad|bar|psi|ksi|rpm|dB|sec|min|ohm|lbf?|in|ft|t|h|C"
)


class BadValue(InputError):
    """A value is there, and is not one number beyond doubt."""

    def __init__(self, message: str, *lines: Line) -> None:
        super().__init__(message)
        self.lines = lines


class MissingValue(InputError):
    """There is no value at all."""


class ReportedFailure(Exception):
    """The solver said that it failed."""

    def __init__(self, message: str, *lines: Line) -> None:
        super().__init__(message)
        self.lines = lines


class RawValue(NamedTuple):
    """A value that is not yet a number. Most are never taken, so the line is found on demand."""

    value: Any
    line: Callable[[], Line]
    flaw: str | None = None  # why it cannot be trusted, whatever it holds
    not_for: Collection[str] = ()  # the takes that skip it, as it sums up the others


class Reading(NamedTuple):
    """An output, and where it came from."""

    value: Any
    source: str


def is_value(word: str) -> bool:
    """Whether the word stands in the place of a number, readable or not."""
    return _VALUE.fullmatch(word) is not None


def is_unit(word: str) -> bool:
    """Whether the word is a common unit, or is written as one."""
    return _UNIT.fullmatch(word) is not None


def is_suffix(word: str) -> bool:
    """Whether the word after a number would scale it, as k and kHz do, and a lone m may not."""
    parts = _SUFFIXED.fullmatch(f"1{word}")
    return bool(parts and parts[2] and (parts[3] or word in ("k", "u", "µ", "μ", "n", "p", "M")))


def plain_number(text: str) -> float | None:
    """A comma or a space could mean several things, and nobody is there to ask."""
    if _ORDINARY.fullmatch(text):
        return float(text)
    return None if "," in text or len(text.split()) > 1 else parse_number(text)


def as_number(name: str, raw: RawValue, suffixes: str | None) -> float:
    """The value of the output `name`."""
    value, remedy = raw.value, "not a number with a decimal point."
    if raw.flaw:
        raise BadValue(f"{shown(name)} {raw.flaw}", raw.line())
    if value is None:
        return math.nan  # JSON has no other way to say it
    if isinstance(value, int | float):
        with suppress(OverflowError):
            return float(value)
    if isinstance(value, str):
        if (number := plain_number(value := value.strip())) is not None:
            return number
        if (bare := _WITH_UNIT.fullmatch(value)) and _ORDINARY.fullmatch(bare[1]):
            return float(bare[1])
        if FAIL.match(value):
            raise ReportedFailure(f"{shown(name)} is 'fail'", raw.line())
        if "***" in value:
            remedy = "so the number overflowed its field in the solver's output."
        elif (parts := _SUFFIXED.fullmatch(value)) and _ORDINARY.fullmatch(parts[1].lstrip("−")):
            if (number := _scaled(parts, suffixes)) is not None:
                return number
            if parts[2]:
                remedy = (
                    f"and the suffix {shown(parts[2])} may be a factor or a unit. For a factor, "
                    'set suffixes = "spice" (M is milli) or "si" (M is mega). For a unit, leave it '
                    "outside the group of a regex."
                )
    raise BadValue(f"{shown(name)} is {shown(value)}, {remedy}", raw.line())


def aggregate(
    name: str, values: Iterable[RawValue], take: str, suffixes: str | None
) -> Reading | None:
    """One number for them all, in bounded memory, or None if there are none.

    A value that cannot be read is never passed over in favour of another. Only "first" and
    "last" need not read the others.
    """
    chosen, best, total, count = None, math.nan, 0.0, 0
    for raw in values:
        if take in raw.not_for:
            continue
        count += 1
        if take in ("first", "last"):
            chosen = raw
            if take == "first":
                break
            continue
        number = as_number(name, raw, suffixes)
        total += number
        score = {"min": -number, "absmax": abs(number)}.get(take, number)
        if math.isnan(number):
            return Reading(number, raw.line().place)
        if chosen is None or score > best or take in ("mean", "sum"):
            chosen, best = raw, score
    if chosen is None:
        return None
    if take in ("mean", "sum"):
        source = f"{chosen.line().place} (the {take} of {count:,} values up to there)"
        return Reading(total / count if take == "mean" else total, source)
    number = as_number(name, chosen, suffixes)
    return Reading(abs(number) if take == "absmax" else number, chosen.line().place)


def _scaled(parts: re.Match[str], suffixes: str | None) -> float | None:
    digits, suffix, unit = parts.groups("")
    if suffixes is None or (suffixes == "spice" and suffix == "M" and unit):  # MHz is never milli
        return None
    power = SUFFIXES[suffixes].get(suffix.lower() if suffixes == "spice" else suffix)
    if suffix and power is None:
        return None
    with suppress(ArithmeticError):
        return float(Decimal(digits.replace("−", "-")).scaleb(power or 0))
    return None
