"""A Touchstone file of network parameters as a table, with a row for each frequency.

The format is the IBIS Open Forum's, in its versions 1 and 2. A row is called a record here, since
it takes several lines from three ports on.
"""

import cmath
import math
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

from emo._checks import shown
from emo.simulators._logs import Line, Log
from emo.simulators._numbers import BadValue, RawValue, plain_number

_OPTION = re.compile(r"#(\s*([kmgt]?hz|[syzhg]|db|ma|ri|r(\s+[\d.e+]+)+)(?!\S))*", re.I)
_KEYWORD = re.compile(r"\[(.*?)\]\s*(.*)")
_ENDING = re.compile(r"\.[syzhg](\d+)p$", re.I)
_NAME = re.compile(r"(db|mag|ang|re|im)?([syzhg])(?:(\d)(\d)|(\d+)[,_](\d+))")
_FREQUENCY = ("f", "freq", "frequency")
_PAIRS = {"db": ("db", "ang"), "ma": ("mag", "ang"), "ri": ("re", "im")}
_PARTS: dict[str, Callable[[complex], float]] = {
    "db": lambda z: 20 * math.log10(abs(z)) if z else -math.inf,
    "mag": abs,
    "ang": lambda z: math.degrees(cmath.phase(z)),
    "re": lambda z: z.real,
    "im": lambda z: z.imag,
}
_MOST_LINES = 5_000  # of a record
_NOISE_CELLS = 5


class Touchstone(NamedTuple):
    """What the lines above the data say."""

    log: Log
    start: int  # the line that the data follows
    parameter: str
    form: str  # of a pair of numbers: a key of _PAIRS
    keywords: dict[str, str]

    @classmethod
    def of(cls, log: Log) -> "Touchstone | None":
        """None unless the file opens with an option line or a version."""
        options, keywords, start = None, dict[str, str](), 0
        for line, text in _lines(log, 0):
            if options is None and _OPTION.fullmatch(text):
                options, start = text[1:].lower().split(), line.number
            elif (found := _KEYWORD.fullmatch(text.lower())) and "version" in (found[1], *keywords):
                keywords[found[1]], start = found[2], line.number
            elif not keywords:
                break
            if "network data" in keywords:
                break
        # Any other table may have a heading such as "# s".
        is_named = _ENDING.search(log.name) or keywords
        if options is None or not (is_named or ({*options} & {*_PAIRS} and len(options) > 2)):
            return None
        parameter = next((word for word in options if word in [*"syzhg"]), "s")
        return cls(log, start, parameter, next((w for w in options if w in _PAIRS), "ma"), keywords)

    def has(self, column: str | int, marker: Line | None = None) -> bool:
        """Whether this is a column of the records. A marker below the first asks for the noise."""
        if marker and any(ln.number <= marker.number for ln, _ in islice(self._data(), 1)):
            return False
        return (
            isinstance(column, int)
            or bool(_NAME.fullmatch(name := _plain(column)))
            or (name in _FREQUENCY)
        )

    def column(self, column: str | int) -> Iterator[RawValue]:
        """By its number in a record, or by a name such as S21, dB(S21) or freq."""
        entries = self._entries()
        size = 1 + 2 * len(entries)
        read = self._reader(column, entries)
        for line, cells in self._records(size):
            place = line._replace  # which gives the line itself
            if len(cells) == size:
                yield RawValue(read(cells), place)
            else:
                yield RawValue(None, place, f"is in a record of {len(cells)} numbers, not {size}.")

    def _data(self) -> Iterator[tuple[Line, list[str]]]:
        for line, text in _lines(self.log, self.start):
            if text.startswith("["):  # the noise, or the end
                return
            if not text.startswith("#"):
                yield line, text.split()

    def _records(self, size: int) -> Iterator[tuple[Line, list[str]]]:
        """In version 1 the lines hold whole pairs, so one of odd length starts a record."""
        first, record, before = None, list[str](), -math.inf
        for line, cells in self._data():
            if first and (len(record) >= size or (len(cells) % 2 and not self.keywords)):
                yield first, record
                first, before = None, plain_number(record[0]) or 0.0
            if first is None:
                if len(cells) == _NOISE_CELLS and (plain_number(cells[0]) or 0.0) <= before:
                    return  # a two-port's noise starts again at a low frequency
                first, record = line, []
            record += cells
        if first:
            yield first, record

    def _entries(self) -> list[tuple[int, int]]:
        """The row and the column of each pair of a record."""
        ports, shape = range(1, self._ports() + 1), self.keywords.get("matrix format")
        entries = [(i, j) for i in ports for j in ports]
        if shape in ("lower", "upper"):
            return [(i, j) for i, j in entries if (j <= i if shape == "lower" else j >= i)]
        by_columns = len(ports) == 2 and self.keywords.get("two-port data order") != "12_21"
        return [(j, i) for i, j in entries] if by_columns else entries

    def _ports(self) -> int:
        named = _ENDING.search(self.log.name)
        given = self.keywords.get("number of ports") or (named[1] if named else "")
        if given.isdecimal() and 0 < int(given) <= _MOST_LINES**0.5:
            return int(given)
        line, cells = next(self._records(_MOST_LINES), (None, ["", "", ""]))
        if 2 * (ports := math.isqrt(len(cells) // 2)) ** 2 + 1 != len(cells) or not ports:
            raise BadValue(
                f"the first record of {self.log.name} has {len(cells)} numbers, which fits no "
                "number of ports. Check that the solver has written it whole.",
                *filter(None, [line]),
            )
        return ports

    def _reader(
        self, column: str | int, entries: list[tuple[int, int]]
    ) -> Callable[[list[str]], str | float]:
        """From a record's cells to the column's value."""
        if isinstance(column, int) or not (name := _NAME.fullmatch(_plain(column))):
            number = column if isinstance(column, int) else 1
            if number > 1 + 2 * len(entries):
                raise self._refusal(column, f"has only {1 + 2 * len(entries)} numbers in a record.")
            return lambda cells: cells[number - 1]
        i, j = (int(port) for port in name.groups()[2:] if port)
        bare, last = f"{self.parameter.upper()}{i}{j}", entries[-1][0]
        if name[2] != self.parameter or max(i, j) > last or min(i, j) < 1:
            kind = self.parameter.upper()
            raise self._refusal(column, f"holds {kind}11 to {kind}{last}{last}. Name one of those.")
        if "mixed-mode order" in self.keywords:
            raise self._refusal(column, "holds mixed modes. Give the column's number.")
        if not name[1] and self.form == "ri":
            raise self._refusal(
                column,
                f"holds real and imaginary parts. Ask for dB({bare}), or mag, ang, re or im.",
            )
        at = 1 + 2 * entries.index((i, j) if (i, j) in entries else (j, i))
        part = name[1] or _PAIRS[self.form][0]
        return lambda cells: _part(part, self.form, cells[at : at + 2])

    def _refusal(self, column: str | int, why: str) -> BadValue:
        return BadValue(f"the column {shown(column)} cannot be read, since {self.log.name} {why}")


def _lines(log: Log, after: int) -> Iterator[tuple[Line, str]]:
    """Those that hold more than a comment, and their text without it."""
    for block in log.blocks(after):
        for number, text in enumerate(block.lines(), block.first):
            if bare := text.partition("!")[0].strip():
                yield Line(log.name, number, text), bare


def _plain(column: str) -> str:
    """dB(S(2,1)) as dbs2,1."""
    return re.sub(r"[\s()\[\]]", "", column.lower())


def _part(part: str, form: str, pair: list[str]) -> str | float:
    """As it is written where the file has it. A cell that is no number is left to be refused."""
    if part in _PAIRS[form]:
        return pair[_PAIRS[form].index(part)]
    a, b = map(plain_number, pair)
    if a is None or b is None:
        return pair[a is not None]
    try:
        size = 10 ** (a / 20) if form == "db" else a
        return _PARTS[part](complex(a, b) if form == "ri" else cmath.rect(size, math.radians(b)))
    except (OverflowError, ValueError):
        return math.nan
