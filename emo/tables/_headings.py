"""Headings: which of the expected names each one stands for, and in which unit."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from emo._checks import listed, shown
from emo.errors import InputError
from emo.tables._exports import aliases, unnamed_objectives
from emo.tables._grids import MARK
from emo.tables._text import folded

_PAIRS = {"[": "]", "(": ")", "{": "}"}
_NO_DIMENSION = ("1", "-", "–", "—", "dimensionless", "unitless")
_SYMBOL = (
    r"[fpnumcdhkKMGT]?(m|g|s|A|K|N|Pa|J|W|Wh|V|Hz|T|F|H|C|S|L|l|t|mol|bar|ohm|rad|eV|Wb|Nm|Ah|VA)"
    r"|(?i:deg(rees?)?[CFKR]?|celsius|kelvin|sec|seconds?|min|minutes?|h|hrs?|hours?|d|days?|yr"
    r"|years?|in|inch|ft|mi|lb[fms]?|oz|[kM]?psi[ag]?|ksi|bar[ag]|atm|torr|mmHg|rpm|dBA?|ppm|ppb|hp"
    r"|k?cal|btu|gal|mph|kph|kg|mm|[kmg]pa|met(er|re)s?|tonnes?|percent|cycles|counts?|pcs"
    r"|k?(EUR|USD|GBP|CHF|JPY|CNY))"
)
_FACTOR = re.compile(rf"({_SYMBOL})(-?\d)?|[kM]?[%‰$€£¥]|1")  # m2 is a unit, but $2 is a price
_WORD = re.compile(r'"[^"]*"|[^ \t]+')


class Column(NamedTuple):
    """An expected name or else the heading as written, and the unit that the heading gives."""

    name: str
    unit: str | None = None


def is_unit(text: str) -> bool:
    """Whether the text is a common unit, or stands in brackets as units do."""
    if text != unwrapped(text) or text in _NO_DIMENSION:
        return True
    factors = [factor for factor in re.split(r"[ /*·⋅.()]", _spelled(text)) if factor]
    return bool(factors) and all(map(_FACTOR.fullmatch, factors))


def has_dimension(unit: str) -> bool:
    """False for the ways of writing that a number is pure."""
    return unit not in _NO_DIMENSION


def same_unit(a: str, b: str) -> bool:
    """Whether two units differ in spelling alone. Letter case counts: mPa is not MPa."""
    if not has_dimension(a) and not has_dimension(b):
        return True
    first, second = (re.sub(r"[\s*·⋅]", "", _spelled(unit)) for unit in (a, b))
    return first == second


def unwrapped(text: str) -> str:
    """The text without the brackets around the whole of it."""
    whole = _PAIRS.get(text[:1]) == text[-1:] and _depth(text[1:-1]) == 0
    return text[1:-1].strip() if whole else text


def with_units(heading: str) -> Iterator[Column]:
    """Each way to part a heading into a name and a unit, the longest name first."""
    for at in reversed([found.start() for found in re.finditer(r"(?<=.)[\[({]", heading)][:20]):
        name, rest = heading[:at].strip(), heading[at:]
        if rest != unwrapped(rest):
            yield Column(name, unwrapped(rest) or None)
        elif probe := re.match(r"(\(.*?\)), \w", rest):  # COMSOL: T (K), Point: (0, 1)
            yield Column(name, unwrapped(probe[1]))
    if (plain := re.fullmatch(r"(.+?)(?:, | / | in )(.+)", heading)) and is_unit(plain[2]):
        yield Column(plain[1], unwrapped(plain[2]))


def _spelled(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit.replace("º", "°"))
    for written, plain in {"μ": "u", "−": "-", "°": "deg", "Ω": "ohm", "Ohm": "ohm"}.items():
        text = text.replace(written, plain)
    return re.sub(r"(?<=[^\W\d]|\))\s*(\^|\*\*)\s*", "", text)


def _depth(text: str) -> int:
    """How many brackets stay open; −1 once one closes that was never opened."""
    depth = 0
    for bracket in re.findall(r"[][(){}]", text):
        if (depth := depth + (1 if bracket in _PAIRS else -1)) < 0:
            break
    return depth


def _loose(heading: str) -> str:
    """People write failure_probability as Failure Probability. A leading underscore counts."""
    return folded(heading[:1] + heading[1:].replace("_", " "))


class Schema:
    """What a reader expects of a table. `read_table` explains the arguments."""

    def __init__(
        self,
        expected: Sequence[str],
        units: Mapping[str, str] = {},
        words: Collection[str] = (),
        labels: Collection[str] = (),
        objectives: Sequence[str] = (),
    ) -> None:
        self.expected = dict.fromkeys(expected)
        self.units = {name: unit.strip() for name, unit in units.items() if unit and unit.strip()}
        self.words, self.labels, self.objectives = {*map(folded, words)}, labels, objectives
        self._alike: dict[str, list[str]] = {}
        for name in self.expected:
            self._alike.setdefault(_loose(name), []).append(name)
        self._most_words = max((len(name.split()) for name in self._alike), default=1)
        # These are known whole, whatever brackets the unit holds.
        self._stated = {
            form.format(name, unit): Column(name, unit)
            for name, unit in self.units.items()
            for form in ("{} [{}]", "{}_{}", "{}/{}")
            if name in self.expected
        }

    def count(self, cells: Sequence[Any]) -> int:
        """How many of the expected names a row holds."""
        found = (self._meanings(str(cell))[1] for cell in cells if cell is not None)
        return len({meanings[0].name for meanings in found if meanings})

    def columns(self, cells: Sequence[Any]) -> list[Column | None]:
        """A header's columns. Of several headings for one name, the plainest has it."""
        texts = ["" if cell is None else str(cell) for cell in cells]
        ranked = [self._meanings(text) for text in texts]
        best: dict[str, int] = {}
        for rank, meanings in ranked:
            for name, _ in meanings:
                best[name] = min(rank, best.get(name, rank))
        columns: list[Column | None] = []
        for text, (rank, meanings) in zip(texts, ranked, strict=True):
            meanings = [meaning for meaning in meanings if best[meaning.name] == rank]
            if len(meanings) > 1:
                raise InputError(
                    f"the heading {shown(text)} could be {listed(n for n, _ in meanings)}. "
                    "Spell it exactly."
                )
            other = Column(text.removeprefix("# ")) if text else None
            columns.append(meanings[0] if meanings else other)
        return columns

    def with_objectives(self, columns: list[Column | None]) -> list[Column | None]:
        """The columns, with those that an optimiser only numbered named as the objectives."""
        names = unnamed_objectives([c.name for c in columns if c], self.objectives, self.expected)
        return [Column(names[c.name]) if c and c.name in names else c for c in columns]

    def splits(self, line: str) -> list[list[str]]:
        """The ways to part a line of headings at its spaces, the finest first.

        A heading may hold spaces itself. It then ends at a wider gap, or with its unit.
        """
        parts = self._parts(line)
        ways = []
        for ends in (r"", r"(?<=[])}]) | {2}| ?\t", r" {2}| ?\t"):
            spans, ending = parts[:1], re.compile(ends)
            for start, stop in parts[1:]:
                if ending.match(line, spans[-1][1]):
                    spans.append((start, stop))
                else:
                    spans[-1] = (spans[-1][0], stop)
            ways.append([line[start:stop].strip('"') for start, stop in spans])
        return ways

    def _parts(self, line: str) -> list[tuple[int, int]]:
        """Where the words lie. A unit goes with its name, and an expected name stays whole."""
        words = [word.span() for word in _WORD.finditer(line)]
        parts: list[tuple[int, int]] = []
        i = 0
        while i < len(words):
            start, last = words[i][0], i
            for j in range(i + 1, min(i + self._most_words, len(words))):
                text = line[start : words[j][1]]
                if not re.search(r"  |\t", text) and self._meanings(text)[1]:
                    last = j
            while last + 1 < len(words) and _depth(line[start : words[last][1]]) > 0:
                last += 1
            if parts and line[start] in _PAIRS and line[parts[-1][0]] not in _PAIRS:
                start = parts.pop()[0]
            parts.append((start, words[last][1]))
            i = last + 1
        return parts

    def _meanings(self, text: str) -> tuple[int, list[Column]]:
        """The names that a heading could stand for, and how far-fetched that is, from 0."""
        if found := self._named(text):
            return 0, [Column(name) for name in found]
        if text in self._stated:
            return 1 + (not text.endswith("]")), [self._stated[text]]
        for foreign, (heading, unit) in self._readings(text):
            # ID [mm] is a diameter, and no trial's id.
            plain = not foreign and not has_dimension(unit or "-")
            if found := [name for name in self._named(heading) if plain or name not in self.labels]:
                agrees = unit is None or same_unit(unit, self.units.get(found[0], ""))
                return 4 * foreign + 3 - agrees, [Column(name, unit) for name in found]
        if mark := MARK.match(text):
            return self._meanings(text[mark.end() :].lstrip("#%!/ \t"))
        return 0, []

    def _readings(self, text: str) -> Iterator[tuple[int, Column]]:
        yield from ((0, column) for column in with_units(text))
        for foreign, alias in aliases(text):
            yield from ((foreign, column) for column in (Column(alias), *with_units(alias)))

    def _named(self, text: str) -> list[str]:
        """An exact match comes first, since two names may differ in their letter case alone."""
        return [text] if text in self.expected else self._alike.get(_loose(text), [])
