"""A column of a table that stands among other text, as in a solver's log.

A table's first row gives its shape: how many cells it has, and which of them hold numbers. A later
line is a row of that shape, a broken row, or text. The hard question is whether rows that follow
some text go on with the table or start another; `_OpenTable._resumes` answers it.
"""

import csv
import math
import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice, takewhile

from emo._checks import shown
from emo.simulators._alignment import column_under
from emo.simulators._logs import Line, Log
from emo.simulators._numbers import TAKES, BadValue, RawValue, is_unit, is_value, plain_number
from emo.simulators._touchstone import Touchstone
from emo.tables import folded

_LEAD = 20  # lines of text that may stand between a marker and its table
_HEAD = 10  # lines above a first row, among which its header is looked at whole
_GAP = 1000  # lines of text after which a table has certainly ended

_COMMENT = re.compile(r"\s*(#+(?!#)(?<!###)|%+|//|!|\$ |\*\*? )")
_RULE = re.compile(r"[-=_+|:~#,;\s]*|\s*\*+\s*")
_NOTICE = re.compile(r"\W*(warning|warn|note|info|caution)\b", re.IGNORECASE)
_MARKED_ROW = re.compile(r"\s*(\*{1,2}|[-=]?>+|final|last|converged):?\s", re.IGNORECASE)
_ONLY_DIGITS = re.compile(r"[-+\d.eE \t]+")
# Fortran's fields run together where a sign or an overflow fills one.
_JOINT = re.compile(r"(?<=\d)(?=[-+]\d*\.\d)|(?<=\d)(?=\*{3})|(?<=\*{3})(?=[-+\d])")
_TWO_NUMBERS = re.compile(r"[-+]?[\d.,]+(e[-+]?\d+)?\s+[-+]?[\d.,]+(e[-+]?\d+)?(\s|$)", re.I)
_HEADING = re.compile(r'"[^"]*"|\S+(?:\s+(?:\([^()]*\)|\[[^\[\]]*\])(?!\S))?')
_VECTOR = re.compile(r"\(\s*[^\s(),;]+(\s+[^\s(),;]+)+\s*\)")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])$")
_PAGE = re.compile(r"\f|\bpage:?\s+\d+", re.IGNORECASE)
_TOTAL = re.compile(r"(sub-?|grand )?totals?|sum|net|overall", re.IGNORECASE)
_STATISTIC = re.compile(
    r"total .*|mean|average|avg|median|std|min(imum)?|max(imum)?", re.IGNORECASE
)
_NO_VALUE = ("", "-", "--", "---")

Spellings = Sequence[Callable[[str, str], bool]]  # whether a heading is the wanted column
_SPELLINGS: Spellings = (
    lambda heading, column: heading == column,
    lambda heading, column: folded(heading) == folded(column),
    lambda heading, column: folded(_UNIT.sub("", heading)) == folded(column),
    lambda heading, column: "/" in column and folded(heading.strip("()[]")) == folded(column),
)


def column_of(
    log: Log, column: str | int, marker: Line | None, exactly: bool = False
) -> Iterator[RawValue]:
    """The column's cells, from the top down.

    After a marker, they are those of the next table. Without one, a named column is that of
    every table with its header, and a numbered one needs a file with a single table.
    """
    if (network := Touchstone.of(log)) and network.has(column, marker):
        yield from network.column(column)
        return
    is_loose = isinstance(column, str) and not exactly
    # One table's t may be another's T, so a loose spelling counts only if the exact one is absent.
    for spellings in (_SPELLINGS[:1], _SPELLINGS[1:])[: 2 if is_loose else 1]:
        cells = _column(log, column, marker, spellings)
        if start := list(islice(cells, 2)):  # the second row may cast doubt on the first
            yield from start
            yield from cells
            return


def check_whole(log: Log, column: str | int, earlier: Line, marker: Line) -> None:
    """Refuse a table that is only the last page of one whose title stands on every page.

    A table that is printed again for a later step starts again with its first node. A page goes on.
    """
    if _PAGE.sub("", earlier.text).split() != _PAGE.sub("", marker.text).split():
        return
    above: deque[Line] = deque(maxlen=2)
    with suppress(BadValue):
        rows = (raw.line() for raw in column_of(log, column, earlier))
        above.extend(takewhile(lambda row: row.number < marker.number, rows))
    below = [raw.line() for raw in islice(column_of(log, column, marker), 1)]
    keys = [plain_number([*_cells(row.text), ""][0]) for row in (*above, *below)]
    nodes = [key for key in keys if key is not None and key.is_integer()]
    if len(nodes) == 3 and nodes[0] <= nodes[1] < nodes[2]:
        raise BadValue(
            f"a table in {log.name} seems to go on from an earlier page. To read all pages, name "
            "the column by its heading and leave out the key 'after'.",
            above[-1],
            below[0],
        )


def _column(
    log: Log, column: str | int, marker: Line | None, spellings: Spellings
) -> Iterator[RawValue]:
    named = isinstance(column, str)
    table: _OpenTable | None = None
    header: Line | None = None  # one that still waits for its first row
    known: Line | None = None  # the first that had rows
    lead, recent = 0, deque[str](maxlen=_HEAD)
    for block in log.blocks(marker.number - named if marker else 0):  # a marker may be the header
        if named and not (table or header or marker or block.mentions(str(column))):
            continue
        for number, text in enumerate(block.lines(), block.first):
            recent.append(text)
            if named and not (table or header or marker) and not _may_name(text, str(column)):
                continue
            place = partial(Line, log.name, number, text)
            if table and (raw := table.read(text, place)):
                header = None
                yield raw
                continue
            if table and table.has_ended:
                if marker:
                    return
                if not named and table.gap <= _GAP:
                    raise _several_tables(table.first, place())
                table = None if named else table
            if _RULE.fullmatch(text):
                continue
            cells = _cells(text)
            if isinstance(column, str) and _is_header(text, cells, column, spellings):
                header = place()
            elif (header or not named) and _is_first_row(text, cells, column):
                if table and marker:
                    return
                if table and not named:
                    raise _several_tables(table.first, place())
                position = _position(column, header, place(), [*recent][:-1])
                table = _OpenTable(place(), cells, position, header)
                if known and header and not _are_alike(known, header):
                    raise _several_tables(known, header)
                known, header = known or header, None
                yield table.cell(cells, place)
            elif not (_COMMENT.match(text) or _NOTICE.match(text) or _are_units(cells)):
                if header and known and _are_alike(known, header) and not marker:
                    yield _no_rows(header)
                header, lead = None, lead + 1
                is_another = len(cells) > 1 and all(map(is_value, cells))
                if marker and not table and (lead > _LEAD or is_another):
                    return
    if header and known and _are_alike(known, header) and not marker:
        yield _no_rows(header)


def headings(text: str) -> list[str]:
    """The names in a header whose cells are plainly apart."""
    return _cells(_uncommented(text))


class _OpenTable:
    """The table that is being read, and the text since its latest row."""

    def __init__(
        self, first: Line, cells: list[str], position: tuple[int, str | None], header: Line | None
    ) -> None:
        self.first, self.has_ended, self.gap = first, False, 0
        self._shape = _shape(cells)
        self._numbers = [is_value(cell) for cell in cells]  # an empty cell may yet hold text
        self._header = header
        self._rows = 0
        self._index, self._flaw = position
        self._key = self._earlier_key = ""  # the latest rows' iterations, times or nodes
        self._text: Line | None = None  # the first in the gap that is no warning
        self._blank = self._page = self._own_header = self._other_header = False
        self._is_footnote = True  # while the gap's text is comments that touch the row above

    def read(self, text: str, place: "partial[Line]") -> RawValue | None:
        """The column's cell if the line is one of the table's rows, whole or broken."""
        if not self.gap and _ONLY_DIGITS.fullmatch(text):  # as nearly all are
            cells = text.split()
            if len(cells) == len(self._shape) and all(self._shape) and cells[0].strip("-"):
                return self.cell(cells, place)
        if self.has_ended:
            return None
        cells = [] if _RULE.fullmatch(text) or _COMMENT.match(text) else _cells(text)
        if len(cells) == len(self._shape) + 1 and not cells[-1]:
            cells.pop()
        shape = _shape(cells)
        if self._rows == 1 and not (self._header or self._shape[0]) and shape and all(shape):
            raise _in_doubt("may be a title, such as 'Step 3', or a row", self.first, place())
        if self._fits(cells, shape):
            if not self._resumes(cells[0], place()):
                self.has_ended = True
                return None
            return self.cell(cells, place)
        if self._is_broken(text, cells, shape):
            return RawValue(None, place, "stands in a row that differs from the table's first.")
        self._note(text, place)
        return None

    def cell(self, cells: list[str], place: "partial[Line]") -> RawValue:
        """The column's cell in a whole row."""
        self._earlier_key, self._key = self._key, cells[0]
        self.gap, self._text, self._rows = 0, None, self._rows + 1
        self._blank = self._page = self._own_header = self._other_header = False
        self._is_footnote = True
        not_for = _not_for(cells[0]) if self._rows > 1 and not self._shape[0] else ()
        return RawValue(cells[self._index], place, self._flaw, not_for)

    def _fits(self, cells: list[str], shape: list[bool]) -> bool:
        """A label may be a number, but a number never turns into text."""
        if len(shape) != len(self._shape) or not any(map(is_value, cells)):
            return False
        return all(now or not before for now, before in zip(shape, self._numbers, strict=True))

    def _is_broken(self, text: str, cells: list[str], shape: list[bool]) -> bool:
        """Cut off, overflowed, or with a word in the place of a number."""
        # A rule of stars is one run, wider than a field.
        if text.strip() and not text.strip("* \t"):
            return not self.gap and (len(text.split()) > 1 or len(self._shape) == 1)
        marked = _MARKED_ROW.match(text)
        if marked and not self.gap and self._shape[0]:
            rest = _shape(_cells(text[marked.end() :]))
            return all(rest) and len(self._shape) - len(rest) in (0, 1) and bool(rest)
        if not cells or (self._shape[0] and not shape[0]) or self._text or _is_total(cells):
            return False
        counts_on = math.isclose(self._steps_to(cells[0]), 1, rel_tol=1e-3)
        if self.gap:
            return all(shape) and (counts_on or self._own_header or not self._blank)
        if not self._shape[0]:  # rows with labels look much like text
            return len(shape) == len(self._shape) and 2 * sum(shape) >= sum(self._shape) > 0
        return counts_on or 2 * sum(shape) > len(shape) or len(shape) == len(self._shape)

    def _note(self, text: str, place: "partial[Line]") -> None:
        self.gap += 1
        self.has_ended = self.gap > _GAP
        self._page |= bool(_PAGE.search(text))
        words = headings(text)
        if not text.strip():
            self._blank = True
        elif self._header and _are_alike(self._header, place()):
            self._own_header = True
        elif not (_RULE.fullmatch(text) or _NOTICE.match(text) or _are_units(words)):
            if _COMMENT.match(text) and all(_shape(words)):  # a row that was commented out
                return
            self._is_footnote &= not self._blank and bool(_COMMENT.match(text))
            widths = {len(names) for names in _splittings(text)}
            self._other_header |= len(self._shape) in widths and not any(map(is_value, words))
            self._text = self._text or place()

    def _steps_to(self, key: str) -> float:
        """How far the first column has gone on, in units of its latest step. NaN if unknown."""
        now, before, earlier = map(plain_number, (key, self._key, self._earlier_key))
        if now is None or before is None:
            return math.nan
        return (now - before) / ((0 if earlier is None else before - earlier) or 1)

    def _resumes(self, key: str, row: Line) -> bool:
        """Whether a row of the right shape belongs to this table, given the text above it."""
        if self._text is None:
            is_spaced = not self._shape[0] and _cells(row.text) == row.text.split()
            if self._blank and is_spaced and not _is_total([key]):
                raise _in_doubt("may be a remark, such as 'Elapsed 3.5', or a row", row)
            return True
        if self._own_header:  # or else a new table, which is read unless a marker chose this one
            return self._page and self._steps_to(key) > 0
        if not (steps := self._steps_to(key)) > 0:
            return False
        is_next, is_far = math.isclose(steps, 1, rel_tol=1e-3), self._rows > 1 and steps > 3
        if self._other_header and (self._blank or not is_next):
            return False
        if self._blank and self._is_footnote and not is_far:  # a title would touch the row below
            return True
        if self._blank and (is_far or not self._header):
            return False
        remark = self._text.text
        is_sentence = len(remark.split()) > 3 and not remark.rstrip().endswith(":")
        if self._header and is_next and is_sentence and not self._other_header:
            return True
        raise _in_doubt("may be a remark in a table, or the title of another", self._text, row)


def _cells(text: str) -> list[str]:
    if "(" in text and " " in text:  # a vector is a column for each of its parts: 0.1 (1 2 3)
        words = text.replace("(", " ").replace(")", " ").split()
        if _VECTOR.search(text) and all(map(is_value, words)):
            return words
    for delimiter in ";|\t,":
        if delimiter in text.strip():
            with suppress(csv.Error):
                rows = csv.reader([text.strip()], delimiter=delimiter, skipinitialspace=True)
                cells = [cell.strip() for cell in next(rows)]
                if delimiter == "\t":  # tabs also pad
                    cells = [cell for cell in cells if cell]
                if delimiter == "|":
                    cells = cells[not cells[0] : len(cells) - (not cells[-1])]
                if not any(map(_TWO_NUMBERS.match, cells)):  # else the commas are decimal
                    return cells
    return _JOINT.sub(" ", text).split()


def _shape(cells: list[str]) -> list[bool]:
    return [cell in _NO_VALUE or is_value(cell) for cell in cells]


def _are_alike(header: Line, other: Line) -> bool:
    return header.text.split() == other.text.split()


def _is_total(cells: list[str]) -> bool:
    return _TOTAL.fullmatch(cells[0].rstrip(":")) is not None


def _not_for(label: str) -> Sequence[str]:
    """A row that sums up the others may be the last, but does not count as one more."""
    if _is_total([label]):
        return [take for take in TAKES if take != "last"]
    return ("sum", "mean") if _STATISTIC.fullmatch(label.rstrip(":")) else ()


def _uncommented(text: str) -> str:
    return text[mark.end() :] if (mark := _COMMENT.match(text)) else text


def _splittings(text: str) -> list[list[str]]:
    """The ways to read a header, the surest first. A name may hold spaces, commas and a unit."""
    bare = _uncommented(text).strip()
    words = [word.strip('"') for word in _HEADING.findall(bare)]
    ways = [re.split(r"\s{2,}|\t", bare), words, bare.split()]
    if _cells(bare) != bare.split():
        ways.insert(0, _cells(bare))
    if any(found[0] == bare or len(found[0].split()) > 2 for found in _VECTOR.finditer(bare)):
        ways.append(re.sub(r'[()"]', " ", bare).split())
    return ways


def _places(column: str, names: list[str], spellings: Spellings = _SPELLINGS) -> list[int]:
    """As it is spelt, or else in any letter case, or else without its unit."""
    places = ([i for i, name in enumerate(names) if same(name, column)] for same in spellings)
    return next(filter(None, places), [])


def _may_name(text: str, column: str) -> bool:
    return "= " not in text and ": " not in text and folded(column) in folded(text)


def _is_header(text: str, cells: list[str], column: str, spellings: Spellings) -> bool:
    if not _may_name(text, column):
        return False
    if any(plain_number(cell) is not None for cell in cells if cell[-1:].isdigit()):
        return False
    return any(_places(column, names, spellings) for names in _splittings(text))


def _is_first_row(text: str, cells: list[str], column: str | int) -> bool:
    if _COMMENT.match(text) or "=" in text or _are_units(cells):
        return False
    values = sum(map(is_value, cells))
    if isinstance(column, str):  # the header has vouched for it
        return values > 0 and (2 * values >= len(cells) or cells != text.split() or values > 1)
    return 2 * sum(_shape(cells)) >= len(cells) and values > 0


def _are_units(cells: list[str]) -> bool:
    if not cells or any(plain_number(cell) is not None or "***" in cell for cell in cells):
        return False
    return 2 * sum(map(is_unit, cells)) > len(cells)


def _position(
    column: str | int, header: Line | None, row: Line, above: list[str]
) -> tuple[int, str | None]:
    """The column's index in a table's first row, or why it has none."""
    width = len(_cells(row.text))
    if isinstance(column, int):
        flaw = f"is in column {column}, but the table has {width}."
        return (column - 1, None) if column <= width else (0, flaw)
    assert header is not None
    if (index := _aligned(column, header, row, above, spare=False)) is not None:
        return index, None
    for names in _splittings(header.text):
        if len(names) == width and (places := _places(column, names)):
            twice = f"has {len(places)} columns called {shown(column)}. Give the column's number."
            return places[0], twice if len(places) > 1 else None
    if (index := _aligned(column, header, row, above, spare=True)) is not None:
        return index, None
    return 0, (
        f"is in a table whose header, in line {header.number}, does not name each of its {width} "
        "columns once. Give the column's number."
    )


def _aligned(column: str, header: Line, row: Line, above: list[str], spare: bool) -> int | None:
    """By where the heading stands. The lines of words that touch the header belong to it."""

    def is_part(text: str) -> bool:
        return not _RULE.fullmatch(text) and not any(map(is_value, text.split()))

    at = len(above) - (row.number - header.number)
    if at < 0 or _cells(row.text) != row.text.split() or _COMMENT.match(header.text):
        return None
    upper, lower = ([*takewhile(is_part, part)] for part in (above[:at][::-1], above[at + 1 :]))
    if not (spare or upper or lower):
        return None
    lines = [*upper[::-1], header.text, *lower]
    return column_under(lines, len(upper), row.text, lambda h: bool(_places(column, [h])), spare)


def _no_rows(header: Line) -> RawValue:
    return RawValue(None, lambda: header, "is in a table that has no rows.")


def _several_tables(first: Line, second: Line) -> BadValue:
    return BadValue(
        f"{first.file} holds several tables. Give the key 'after' some text of the line above "
        "the right one.",
        first,
        second,
    )


def _in_doubt(what: str, line: Line, *others: Line) -> BadValue:
    return BadValue(
        f"a line of {line.file} {what}. Read the rows with a regex, or give the key 'after' some "
        "text that is closer to them.",
        line,
        *others,
    )
