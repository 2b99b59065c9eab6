"""Outputs by name, from a file of JSON, of lines such as ``mass = 9.1``, or of CSV."""

import json
import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from emo._checks import listed, near, shown
from emo.errors import InputError
from emo.simulators._columns import column_of, headings
from emo.simulators._logs import BLOCK, Block, Line, Log
from emo.simulators._measurements import measurements
from emo.simulators._numbers import (
    FAIL,
    BadValue,
    MissingValue,
    RawValue,
    Reading,
    ReportedFailure,
    aggregate,
    as_number,
    is_suffix,
    is_unit,
    is_value,
    plain_number,
)
from emo.simulators._touchstone import Touchstone
from emo.tables import decode, folded, read_bytes

_MOST_EXTRAS = 100  # from lines of text; with more, the file is a log
_RECENT = 200  # statements of one output that are compared
_SMALL = 2**17  # bytes of a table whose other columns are worth a pass each
_LONGEST = 2000  # characters on either side of a name that are looked at

# After a number: more of it, as in 12 345, 1.5 E+03 and 1.5 x 10^3, or a second one.
_CONTINUES = re.compile(
    r"\s+(?!1/[a-z])[-+−]?[.,]?\d|\s+[ed]\s?[-+]?\s?\d+\b|\s*[-+−/^x]\s*[\d(.]|\s*[*×·⋅]+\s*[\w(]"
    r"|\s*[(\[]\s*[x×*]?\s*10(\^|\*\*|00|[⁰¹²³⁴-⁹⁻])|\s+(thousand|[mb]illion|meg)\b"
    r"|[,;]\s*[-+]?\.?\d\S*\s*([,;]|$)|\s+(-+>|=>?|→|to\s)\s*[-+−]?\.?\d",
    re.IGNORECASE,
)
_WORD = re.compile(r"\s*(\S*?)(?=[,;]?(\s|$)|[,;][^\W\d])")
_ASSIGNMENT = re.compile(r"(?:^|[,;]\s*|(?<=\d)\s+)([^\W\d]\w*)\s*[=:]")
# What may stand before a name without changing its meaning: other assignments, or a log's stamp.
_SEVERITY = r"(info|debug|results?|notice)\b"
_STAMP = rf"\[\s*({_SEVERITY}|[\d:.,/TZs +-]+)\s*\]|\d+[-:/][\d:.,/TZ+-]++|{_SEVERITY}|[-:|>]"
_PREFACE = re.compile(
    rf"(.*=(\s*[-+.\d]|\S)\S*\s|.*=[^=]*[,;]|.*:\s*[-+.\d]\S*[,;]|(\s*({_STAMP})){{1,8}})\s*", re.I
)
# What may or may not: a label, a count, or a word for the last of several values.
_SUSPECT = re.compile(
    r"(.*[^\w\s./*-]|.*\d\s|.*\s[-+.\d]+|.*\.\.|\*+|.*\b(final|converged|last|done)\s)\s*", re.I
)
# Whatever else sets a number beside a name: mass 9.1, mass,9.1, "mass" (kg) => 9.1
_LINK = re.compile(
    r"""["']?\s*(\(\D[^()]*\)|\[\D[^\]]*\])?([\s=:>,;|"'≈~＝：]|->|\.{2,}+|\bis\b)+"""
)
_SECTION = re.compile(r"\s*(?:- )?([^\W\d][\w -]*):\s*")  # as in YAML
_REPORTER = re.compile(r" (write|execute|output)$")  # an OpenFOAM function, such as forces2
_LABELLED_ROW = re.compile(r"\s*\S+\s*:(\s+[-+.\d]\S*)+\s*")
_COMMENT = ("#", "%", "!", "//")
_ECHOES = ("input", "inputs", "params", "parameters", "settings", "config", "initial", "limits")

# How surely a line states an output. A weaker statement never silently overrules a stronger one.
# A stray line, such as "error mass", counts only after "9.1 mass".
_STRAY, _DOUBTFUL, _LIKELY, _PLAIN = range(4)


class _Statement(NamedTuple):
    value: str
    rank: int
    line: Line
    section: str | None = None  # of an indented "name: value"; "" at the top level


def named_outputs(
    log: Log, names: Sequence[str], suffixes: str | None
) -> "JsonOutputs | TextOutputs":
    """The file's outputs. Its content decides the format."""
    start = next(log.blocks(), Block(1, "")).text.lstrip()
    is_object = re.match(r'\{\s*("|\'|$)', start)
    # A log may start with a bracket too, so a large one is not tried.
    if is_object or (start.startswith(("{", "[")) and log.path.stat().st_size < 2 * BLOCK):
        text = decode(read_bytes(log.path), names).content
        try:
            return JsonOutputs(log.name, text, names, suffixes)
        except (json.JSONDecodeError, RecursionError) as error:
            if is_object:
                raise BadValue(f"the JSON is broken ({error}).") from None
    return TextOutputs(log, names, suffixes)


class JsonOutputs:
    """An object, nested or not, or a list in the order of the names."""

    def __init__(self, file: str, text: str, names: Sequence[str], suffixes: str | None) -> None:
        self._file, self._text, self._names, self._suffixes = file, text, names, suffixes
        self._data = json.loads(text, parse_int=lambda s: int(s) if len(s) < 400 else float(s))
        if isinstance(self._data, list) and not any(isinstance(v, dict) for v in self._data):
            if len(self._data) != len(names):
                raise BadValue(f"the JSON list has {len(self._data)} values, for {listed(names)}.")
            self._data = dict(zip(names, self._data, strict=True))

    def read(self, name: str, key: str, take: str | None) -> Reading:
        """The value at a dotted path, or of the one key so named. A list needs a `take`."""
        found = list(_walk(self._data, key, ())) or self._anywhere(key)
        if _has_twin(key, self._names):
            found = [(path, value) for path, value in found if ".".join(path).endswith(key)]
        if take:
            found = [(p, item) for p, v in found for item in (v if isinstance(v, list) else [v])]
        if len(found) > 1 and not take:
            raise BadValue(
                f"{self._file} has {shown(key)} in several places: "
                f"{listed('.'.join(path) for path, _ in found[:4])}. Choose with a pattern, "
                f'such as {{ key = "{".".join(found[-1][0])}" }}.'
            )
        values = (RawValue(value, partial(self._line, path)) for path, value in found)
        if reading := aggregate(name, values, take or "last", self._suffixes):
            if len(found) == 1 and len(path := found[0][0]) > 1:
                return Reading(reading.value, f"{reading.source} ({'.'.join(path)})")
            return reading
        raise _lacking(self._file, key, [k for k in self.extras() if k not in self._names])

    def curve(self, key: str) -> Reading:
        """The one value with this key as it is."""
        if not (found := list(_walk(self._data, key, ())) or self._anywhere(key)):
            raise _lacking(self._file, key, [k for k in self.extras() if k not in self._names])
        if len(found) > 1:
            raise BadValue(f"{self._file} has {shown(key)} in several places. Choose with a key.")
        return Reading(found[0][1], self._line(found[0][0]).place)

    def extras(self) -> dict[str, Reading]:
        """Everything at the top level, as it is."""
        top = self._data if isinstance(self._data, dict) else {}
        used = {path[0] for name in self._names for path, _ in _walk(top, name, ()) if not path[1:]}
        few = len(top) <= _MOST_EXTRAS  # finding each line of many would take long
        return {
            key: Reading(value, self._line((key,)).place if few else self._file)
            for key, value in top.items()
            if key not in used
        }

    def _anywhere(self, key: str) -> list[tuple[tuple[str, ...], Any]]:
        """Not among the inputs that a solver echoes, which would stand in for a missing result."""
        found: list[tuple[tuple[str, ...], Any]] = []
        open_: list[tuple[tuple[str, ...], Any]] = [((), self._data)]
        while open_:
            path, node = open_.pop()
            if isinstance(node, dict):
                found += _walk(node, key, path)
            items = node.items() if isinstance(node, dict) else enumerate(node)
            open_ += [
                ((*path, str(k)), child)
                for k, child in reversed(list(items))
                if isinstance(child, dict | list) and str(k).lower() not in _ECHOES
            ]
        return found

    def _line(self, path: tuple[str, ...]) -> Line:
        at = 0
        for key in path:
            for spelling in (json.dumps(key), json.dumps(key, ensure_ascii=False)):
                at = max(at, self._text.find(spelling, at))
        text = self._text[max(self._text.rfind("\n", 0, at) + 1, at - 40) : at + 400]
        return Line(self._file, self._text.count("\n", 0, at) + 1, text.partition("\n")[0])


def _walk(node: Any, key: str, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The values at a dotted path. In a list, a part is an index or applies to every item."""
    if isinstance(node, list):
        head, _, rest = key.partition(".")
        if re.fullmatch(r"-?[0-9]{1,9}", head) and -len(node) <= int(head) < len(node):
            item, below = node[int(head)], (*path, head)
            yield from _walk(item, rest, below) if rest else [(below, item)]
        elif path or any(isinstance(item, dict) for item in node):
            for i, item in enumerate(node):
                yield from _walk(item, key, (*path, str(i))) if isinstance(item, dict) else ()
    elif isinstance(node, dict):
        # Keys are exact, so M may well stand beside m.
        same = [key] if key in node else [k for k in node if folded(k) == folded(key)]
        yield from (((*path, k), node[k]) for k in same)
        for dot in () if same else (i for i, mark in enumerate(key) if mark == "."):
            if key[:dot] in node:
                yield from _walk(node[key[:dot]], key[dot + 1 :], (*path, key[:dot]))


class TextOutputs:
    """Lines that each state an output, among any others; or a table with a column for each."""

    def __init__(self, log: Log, names: Sequence[str], suffixes: str | None) -> None:
        self._log, self._names, self._suffixes = log, names, suffixes
        self._statements: dict[str, list[_Statement]] = {name: [] for name in names}
        self._start: list[str] = []
        self._end = Block(1, "")
        for block in log.blocks():
            self._start = self._start or [t for t in block.text.split("\n", 99)[:99] if t.strip()]
            self._end = block
            if block.mentions("fail"):
                for number, text in enumerate(block.lines(), block.first):
                    if FAIL.fullmatch(text.strip()):
                        line = Line(log.name, number, text)
                        raise ReportedFailure(f"{log.name} says 'fail'", line)
            for name in filter(block.mentions, names):
                found = self._in(block, name, exactly=_has_twin(name, names))
                self._statements[name] = (self._statements[name] + found)[-_RECENT:]
        self._measurements = measurements(log.name, self._start, self._end)

    def read(self, name: str, key: str, take: str | None) -> Reading:
        """The last value of the key, as an iterating solver's last value is its result."""
        if reading := self._find(name, key, take):
            return reading
        if self._start and FAIL.match(self._start[0].lstrip()):
            raise ReportedFailure(f"{self._log.name} says 'fail'")
        raise _lacking(self._log.name, key, list(self.extras()))

    def curve(self, key: str) -> Reading:
        """Text does not say which column holds the positions."""
        raise BadValue(
            f"{shown(key)} is a curve, and {self._log.name} is no JSON. Give it a pattern with "
            "its two columns, as x and column."
        )

    def _find(self, name: str, key: str, take: str | None) -> Reading | None:
        if measured := self._measurements.get(key.lower()):
            return aggregate(name, [measured], "last", self._suffixes)
        statements = self._statements[key]
        if not any(s.rank == _PLAIN and "=" not in s.line.text for s in statements):
            statements = [s for s in statements if s.rank != _STRAY]
        if not statements:
            return aggregate(name, self._column(key), take or "last", self._suffixes)
        if take not in (None, "last"):
            raise BadValue(f"'take' needs a regex or a column to find {shown(name)} in a log.")
        last = statements[-1]
        surest = max(reversed(statements), key=lambda statement: statement.rank)
        same = last.value == surest.value or (
            plain_number(last.value) is not None
            and plain_number(last.value) == plain_number(surest.value)
        )
        if surest.rank == _DOUBTFUL or not same:
            raise BadValue(
                f"{self._log.name} has a line that may or may not give {shown(name)}. "
                "Say which line counts with a regex, under patterns.",
                *dict.fromkeys((surest.line, last.line)),
            )
        if rivals := [s for s in statements if _are_rivals(s, last)]:
            raise BadValue(
                f"{self._log.name} has {shown(name)} in several sections. "
                "Say which line counts with a regex, under patterns.",
                rivals[-1].line,
                last.line,
            )
        value = _with_suffix(surest) if self._suffixes else surest.value
        number = as_number(name, RawValue(value, lambda: surest.line), self._suffixes)
        return Reading(number, surest.line.place)

    def extras(self) -> dict[str, Reading]:
        """The other numbers with a one-word name. Those of a long log come from its end."""
        needed = set(map(folded, self._names))
        names: dict[str, None] = {}
        for text in self._end.lines():
            words = text.split() if len(text) < _LONGEST else []
            if len(words) == 2 and is_value(words[0]):
                names[words[1]] = None
            for match in _ASSIGNMENT.finditer(text.strip()) if words else ():
                names[match[1]] = None
        is_small = self._log.path.stat().st_size < _SMALL
        if self._start and is_small:
            names |= dict.fromkeys(headings(self._start[0]))
        others = [name for name in names if name.isidentifier() and folded(name) not in needed]
        found: dict[str, Reading] = {}
        for name in others if len(others) <= 3 * _MOST_EXTRAS else ():
            self._statements[name] = self._in(self._end, name, exactly=True)
            if is_small or self._statements[name]:
                with suppress(InputError, ReportedFailure):
                    if reading := self._find(name, name, None):
                        found[name] = reading
        return found if len(found) <= _MOST_EXTRAS else {}

    def _column(self, name: str) -> Iterator[RawValue]:
        """The name's cells, if the file opens with its header, perhaps below a title."""
        if (network := Touchstone.of(self._log)) and name in self._names and network.has(name):
            yield from network.column(name)
            return
        top = (t for i, t in enumerate(self._start) if i < 3 or self._start[i - 1][0] in "#%")
        if any(folded(name) in folded(text) for text in top):
            for raw in column_of(self._log, name, None, _has_twin(name, self._names)):
                row = raw.line().text
                # Nobody said that it is a table, and "Computing mass", "Step 5" would make one.
                if not (is_value(row.split()[0]) or re.search(r"[,;|\t]", row)):
                    return
                yield raw

    def _in(self, block: Block, name: str, exactly: bool = False) -> list[_Statement]:
        """The latest statements of the name, back to a plain one."""
        spell = partial(unicodedata.normalize, "NFKC") if exactly else folded
        word, lines = folded(name).split()[-1], block.lines()
        pattern = re.compile(rf"(?<![^\W\d])(?<![^\W\d]\.){re.escape(spell(name))}(?!\w)")
        found: list[_Statement] = []
        for i in reversed(range(len(lines))):
            text = lines[i]
            if word not in (text.lower() if text.isascii() else folded(text)):
                continue
            line, spaced = Line(self._log.name, block.first + i, text), " ".join(text.split())
            spans = [match.span() for match in pattern.finditer(spell(spaced))][-_RECENT:]
            stated = [it for span in spans if (it := _stated(*_unfolded(spaced, *span)))]
            if stated and stated[0][1] == _PLAIN:  # a remark may follow: (initial mass = 1)
                stated = [it for it in stated if it[1] != _DOUBTFUL]
            section = _section(lines, i) if stated and "=" not in text and ":" in text else None
            if section not in _ECHOES:
                found += [
                    _Statement(_total(v, lines, i), r, line, section) for v, r in stated[::-1]
                ]
            if len(found) >= _RECENT or any(rank == _PLAIN for _, rank in stated):
                break
        return found[::-1]


def _stated(before: str, after: str) -> tuple[str, int] | None:
    """The value and the rank of a statement, from the text on either side of the name."""
    words = before.split()
    if before.startswith(_COMMENT) and not is_value(words[0]):
        return None
    if (part := re.match(r"\(([a-z])\)", after)) and not is_unit(part[1]):
        return None  # Cd(f) is another quantity than Cd
    if words and re.fullmatch(r"\s*([#(\[].*)?|\s+[-+]?\.?\d.*", after):  # 9.1 mass
        if len(words) == 1 and is_value(words[0]) and before[-1].isspace() and not after:
            return words[0], _PLAIN
        if is_value(words[0]) or (len(words) == 1 and not after):
            is_number = all(map(is_value, words)) or _CONTINUES.match(before[len(words[0]) :])
            is_near = len(words) == 1 or is_value(words[-1]) or is_unit(words[-1])
            if is_number or is_near:
                return before.strip(), _DOUBTFUL if is_number and not after else _STRAY
    if sign := re.match(r"\s*([=:])", after):
        value = _value(after[sign.end() :])
        if not before and sign[1] == "=":
            return value, _PLAIN
        if not before and value and (is_value(value) or not value.isalpha() or not is_unit(value)):
            return value, _LIKELY
        if _PREFACE.fullmatch(before) and (sign[1] == "=" or is_value(value)):
            return value, _LIKELY
    link = _LINK.match(after)
    value = _value(after[link.end() :]) if link else ""
    if not link or not (value and is_value(value.split()[0].rstrip("}"))):
        return None
    if before in ("", '"') and re.fullmatch(r'"?[\s,;]+', link[0]):
        rest = after[link.end() + len(value) :].strip(' ,;"')
        return (value, _LIKELY) if is_unit(rest) else None  # else it is a sentence
    follows_unit = len(words) > 1 and is_unit(words[-1]) and words[-2][-1].isdigit()
    is_suspect = follows_unit or _SUSPECT.fullmatch(before)
    if not before or (is_suspect and link[0].strip()[-1:] in ("=", ":")):
        return value, _DOUBTFUL
    return None


def _section(lines: list[str], row: int) -> str:
    """The key that a line is indented under, without digits: each iteration has its own."""
    depth = len(lines[row]) - len(lines[row].lstrip(" \t-"))
    for text in reversed(lines[max(row - _RECENT, 0) : row]) if depth else ():
        if text.strip() and len(text) - len(text.lstrip(" \t-")) < depth:
            if (key := _SECTION.fullmatch(text)) and _REPORTER.search(key[1]):
                return key[1]
            return re.sub(r"[\d\s]", "", key[1]).lower() if key else ""
    return ""


def _total(value: str, lines: list[str], row: int) -> str:
    """Of several numbers after a label, the one that a header above calls the total."""
    if len(cells := value.split()) > 1 and _LABELLED_ROW.fullmatch(lines[row]):
        above = reversed(lines[max(row - _RECENT, 0) : row])
        header = next((text for text in above if not _LABELLED_ROW.fullmatch(text)), "")
        names = header.lower().split()[1:]
        if len(names) == len(cells) and names.count("total") == 1:
            return cells[names.index("total")]
    return value


def _are_rivals(one: _Statement, other: _Statement) -> bool:
    """The wing's mass and the tail's are not an earlier and a later value."""
    sections = {one.section, other.section}
    return len(sections) == 2 and None not in sections and one.value != other.value


def _with_suffix(statement: _Statement) -> str:
    """A solver that prints 950 Hz in one trial may print 1.5 kHz in the next."""
    spaced = rf"(?<![\w.]){re.escape(statement.value)} +([^\W\d]+)(?![^\s,;]|\s*[=:])"
    words = [word for word in re.findall(spaced, statement.line.text) if is_suffix(word)]
    return statement.value + "".join(words[:1])


def _unfolded(text: str, start: int, end: int) -> tuple[str, str]:
    """The text on either side of a span of its folded form. Folding would make 1M into 1m."""
    if not text.isascii():
        start, end = (
            bisect_left(range(len(text)), n, key=lambda k: len(folded(text[:k])))
            for n in (start + 1, end)
        )
        start -= 1
    return text[max(start - _LONGEST, 0) : start].lstrip(), text[end : end + _LONGEST]


def _value(text: str) -> str:
    """The number at the start, without a unit or a remark; all of the text if it goes on."""
    word = _WORD.match(text)
    assert word is not None
    return text.strip() if _CONTINUES.match(text, word.end()) else word[1]


def _lacking(file: str, key: str, others: list[str]) -> MissingValue:
    other = near(key, others)
    ending = f"; it has {shown(other)}." if other else "."
    return MissingValue(f"{file} lacks {shown(key)}{ending}")


def _has_twin(name: str, names: Sequence[str]) -> bool:
    """Whether letter case matters, because both m and M are needed."""
    return any(other != name and folded(other) == folded(name) for other in names)
