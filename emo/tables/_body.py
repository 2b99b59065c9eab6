"""The rows under a header: which are units, which are comments, and which are data.

Where a row could be read in two ways, the reading stops and names it.
"""

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from emo._checks import about, listed, shown
from emo.errors import InputError
from emo.tables._exports import state_named
from emo.tables._grids import SPACES, Grid
from emo.tables._headings import Column, Schema, has_dimension, is_unit, same_unit, unwrapped
from emo.tables._layout import (
    Header,
    as_header,
    filled,
    is_data,
    spelling,
    starts_remark,
    uncommented,
)
from emo.tables._numbers import NO_VALUE, is_numeric
from emo.tables._text import folded

_RULE = re.compile(r"[-=_+:| ]{3,}")
_SUMMARY = re.compile(r"(grand |sub-?)?totals?|sum|mean|average|avg|st(d|d ?dev|dev)\.?")
_EXTREME = re.compile(r"min(imum)?|max(imum)?|median")


class Body:
    """The headings, the units and the rows of data that belong to a header."""

    def __init__(self, grid: Grid, header: Header, names: Schema) -> None:
        self._grid, self._names, self._number = grid, names, header.number
        self.units: dict[str, str] = {}
        self.rows = {n: cells for n, cells in grid.rows.items() if n > header.number}
        cells = self._without_padding(self._without_mark(header.cells))
        columns = self._columns(header.number, cells)
        self.headings = [column and column.name for column in columns]
        if repeated := [name for name, n in Counter(filled(self.headings)).items() if n > 1]:
            raise InputError(
                f"row {header.number} has the heading {listed(repeated)} twice. Remove one."
            )
        self._written = [column and column.name for column in names.columns(cells)]
        self._take_units(header.number, columns)
        self._tell_brackets(cells, columns)
        self._look_above()
        self._drop_headers()
        self._drop_comments()

    def named(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each row's number, and its cells that are not empty by heading."""
        self._check_reach()
        self._check_end()
        width, spaced = len(self.headings), self._grid.delimiter == SPACES
        for number, cells in self.rows.items():
            if spaced and len(cells) != width:
                cells = self._spaced_row(number, cells)
            if len(cells) > width:
                raise InputError(
                    f"row {number}, column {len(cells)}: {shown(cells[-1])} has no heading. Add "
                    "one, or check the row for a stray delimiter or decimal comma."
                )
            pairs = zip(self.headings, cells, strict=False)
            if named := {name: cell for name, cell in pairs if name and cell is not None}:
                yield number, named

    def short(self) -> dict[int, list[str]]:
        """For each delimited row that ends early, the headings that it does not reach."""
        grid = self._grid
        rows = () if grid.delimiter in (None, SPACES) else self.rows
        return {n: rest for n in rows if (rest := filled(self.headings[grid.width(n) :]))}

    def _columns(self, number: int, cells: list[Any]) -> list[Column | None]:
        with about(f"row {number}"):
            return self._names.with_objectives(self._names.columns(cells))

    def _data(self) -> Iterator[int]:
        return (number for number in self.rows if number not in self._grid.marked)

    def _without_mark(self, cells: list[Any]) -> list[Any]:
        """In "#,a,b" the mark heads the rows' numbers, unless the rows are a cell too short."""
        if self._number not in self._grid.marked or uncommented(str(cells[0])):
            return cells
        if max(map(self._grid.width, self._data()), default=0) != len(cells) - 1:
            return cells
        firsts = [self.rows[number][0] for number in self._data()]
        counts = not any(is_numeric(cell) and not str(cell).isdecimal() for cell in firsts)
        if cells[0] == "#" and counts and folded(str(cells[1]))[:4] != "time":
            raise InputError(
                f"row {self._number} has a cell more than the rows below, so its '#' may or may "
                "not head a column. Remove it, or end each row with a delimiter."
            )
        return cells[1:]

    def _without_padding(self, cells: list[Any]) -> list[Any]:
        """Tabs may be repeated to line columns up, and then part no empty cells."""
        if self._grid.delimiter != "\t":
            return cells
        data = {number: self.rows[number] for number in self._data()}
        if any(len(filled(row)) != len(filled(cells)) for row in data.values()):
            return cells
        if cells[0] is None and any(row[0] is not None for row in data.values()):
            return cells  # the column without a heading is an index
        for number, row in data.items():
            shifted = [cell is None for cell in row] != [cell is None for cell in cells]
            if shifted and all(self._grid.width(n) == len(cells) for n in data):
                raise InputError(
                    f"row {number} has a value under no heading, and a heading over no value. Put "
                    "one tab between cells, and give each column a heading."
                )
            if shifted:
                break
        self.rows |= {number: filled(row) for number, row in data.items()}
        return filled(cells)

    def _take_units(self, number: int, columns: Sequence[Column | None]) -> None:
        for name, unit in filled(columns):
            if unit is None or name in self._names.labels:
                continue
            wanted = self._names.units.get(name, unit)
            if not same_unit(unit, wanted):
                should = f"be in {shown(wanted)}" if has_dimension(wanted) else "have no unit"
                raise InputError(
                    f"row {number} gives {shown(name)} in {shown(unit)}, but it must {should}. "
                    "Nothing is converted: convert the values, or correct the unit."
                )
            if not same_unit(unit, earlier := self.units.setdefault(name, unit)):
                raise InputError(
                    f"row {number} gives {shown(name)} in {shown(unit)}, and another row in "
                    f"{shown(earlier)}. Use one unit."
                )

    def _tell_brackets(self, cells: list[Any], columns: list[Column | None]) -> None:
        """What stands in brackets may be no unit, and make it another quantity: stress (mean)."""
        for cell, (name, unit) in ((c, k) for c, k in zip(cells, columns, strict=True) if k):
            if unit and not is_unit(unit) and name not in self._names.units:
                warnings.warn(f"The column {shown(cell)} is read as {shown(name)}.", stacklevel=1)

    def _look_above(self) -> None:
        """Above the header may lie its units, a second header, or numbers that are not read."""
        grid, unread = self._grid, []
        for number, cells in itertools.takewhile(lambda r: r[0] < self._number, grid.rows.items()):
            if number not in grid.marked:
                if is_data(cells):
                    unread.append(number)
                elif number == self._number - 1 and len(cells) == len(self.headings) > 1:
                    self._take_units_above(number, cells)
            elif self._number in grid.marked:
                self._is_header(number)
        if unread:
            warnings.warn(
                f"The headings are in row {self._number}, so the numbers above, from row "
                f"{unread[0]}, are not read.",
                stacklevel=1,
            )

    def _take_units_above(self, number: int, cells: list[Any]) -> None:
        if all(is_unit(str(cell)) for cell in filled(cells)):
            pairs = zip(self.headings, cells, strict=True)
            self._take_units(number, [Column(h, unwrapped(str(c))) for h, c in pairs if h and c])

    def _drop_headers(self) -> None:
        """Joined files repeat the header, and perhaps the units under it."""
        grid, under = self._grid, True
        repeated = spelling(grid.rows[self._number])
        for number, cells in list(self.rows.items()):
            marked = number in grid.marked
            if (marked and self._is_header(number)) or (
                not marked and str(cells[-1]).casefold() == repeated[-1] and self._repeats(number)
            ):
                under = True
            elif not (under and (self._is_units(number) or _is_rule(cells))):
                under = under and marked
                continue
            del self.rows[number]

    def _repeats(self, number: int) -> bool:
        cells = self._grid.rows[number]
        if spelling(cells) != spelling(self._grid.rows[self._number]):
            return False
        if cells != self._grid.rows[self._number]:  # in letter case, which counts in a unit
            header = as_header(self._grid, number, self._names, [len(self.headings)])
            self._take_units(number, self._names.columns(header.cells))
        return True

    def _is_header(self, number: int) -> bool:
        """Whether a comment repeats the header. One with other columns would shift the values."""
        if self._grid.rows[number] == self._grid.rows[self._number]:
            return True
        header = as_header(self._grid, number, self._names, [len(self.headings)])
        cells = header.cells
        if cells and not uncommented(str(cells[0])) and cells[0] != self.headings[0]:
            cells = cells[1:]
        count, known = self._names.count(cells), self._names.count(self._written)
        whole = count == len(filled(cells)) or (header.fits and count >= known)
        if count < min(2, known) or not (whole or (header.fits and 2 * count > len(cells))):
            return False
        columns = self._names.columns(cells)
        if [column and column.name for column in columns] != self._written:
            raise InputError(
                f"rows {min(number, self._number)} and {max(number, self._number)} both look like "
                "headings, and differ. Remove one, or give each table a file of its own."
            )
        self._take_units(number, columns)
        return True

    def _is_units(self, number: int) -> bool:
        """Whether the row under a header holds units, which are then taken."""
        cells, width = self.rows[number], len(self.headings)
        marked, spaced = number in self._grid.marked, self._grid.delimiter == SPACES
        if marked or spaced:
            cells = as_header(self._grid, number, self._names, [width, width + 1]).cells
        texts = [None if cell is None else str(cell) for cell in cells]
        if texts and re.fullmatch(r"(?i)units?:?|[#%]", texts[0] or "") and len(texts) > width:
            texts = texts[1:]
        texts = [None if text and text.lower() in NO_VALUE else text for text in texts]
        if not self._are_units(number, texts):
            return False
        if len(texts) > width or ((spaced or marked) and len(texts) < width):
            if self._names.units or len(texts) > width:
                raise InputError(
                    f"row {number} has {len(texts)} units for {width} headings. Give each column "
                    "one, with - for none."
                )
            return True
        columns: list[Column | None] = [
            Column(name, text if text == self._names.units.get(name) else unwrapped(text) or None)
            for name, text in zip(self.headings, texts, strict=False)
            if name and text and text.lower().rstrip(":") not in ("unit", "units")
        ]
        self._take_units(number, columns)
        return True

    def _are_units(self, number: int, texts: list[str | None]) -> bool:
        """They must be known as units, and stand over numbers, so that no run is taken for them."""
        names, given = self._names, filled(texts)
        if any(state_named(t) or (is_numeric(t) and t != "1") for t in given):
            return False
        known = [t for t in given if is_unit(t) or t in names.units.values()]
        if number in self._grid.marked:
            return 2 * len(known) > len(given) and len(given) >= min(2, len(self.headings))
        later = (cells for n, cells in self.rows.items() if n > number)
        below = next((cells for cells in later if any(map(is_numeric, cells))), [])
        telling = False
        for name, text, cell in itertools.zip_longest(self.headings, texts, below):
            if name in names.labels and text == "1":
                return False
            if not text or text not in known or name in names.labels or name not in names.expected:
                continue
            if is_numeric(cell) or folded(text) not in names.words:
                over_number = is_numeric(cell) or "1" not in given
                telling |= over_number and (has_dimension(text) or set(given) == {text} != {"1"})
        return telling

    def _drop_comments(self) -> None:
        """A mark with no space after it may also start a label, as in #3 or #inlet."""
        firsts = [self.rows[number][0] for number in itertools.islice(self._data(), 50)]
        numeric = bool(firsts) and all(map(is_numeric, firsts))
        skipped = []
        for number in [number for number in self.rows if number in self._grid.marked]:
            first, *rest = self.rows[number]
            text = uncommented(str(first))
            values = sum(map(is_numeric, rest))
            wide = len(rest) + 1 >= len(self.headings) > 1
            if self._grid.delimiter == SPACES:
                like_row = 2 * values >= len(rest) > 0
            else:
                like_row = values > 0 or wide
            glued = text and re.match(r"[#%]\w", str(first))
            is_comment = numeric and (is_numeric(text) or not wide or not values)
            if like_row and glued and not is_comment:
                raise InputError(
                    f"row {number} starts with {shown(first)}, which may be a comment or a value. "
                    f"Put a space after the {first[0]} for a comment, or the value in quotes."
                )
            skipped += [number] * (like_row and wide)
            del self.rows[number]
        if skipped:
            warnings.warn(f"Skipped what is commented out in row {listed(skipped)}.", stacklevel=1)

    def _check_reach(self) -> None:
        """When no row reaches the last heading, it may be another one that has no column."""
        grid, width = self._grid, len(self.headings)
        reach = max(map(grid.width, self.rows), default=width)
        if reach >= width or grid.delimiter in (None, SPACES):
            return
        expected = [j for j in range(reach) if self.headings[j] in self._names.expected]
        doubtful = set(range(max(expected, default=0))) - set(expected)
        rows = list(itertools.islice(self.rows.values(), 50))
        if self._number in grid.marked or any(
            is_numeric(row[j]) for row in rows for j in doubtful if j < len(row)
        ):
            raise too_wide(self._number, width, reach)
        if lacking := [h for h in filled(self.headings[reach:]) if h not in self._names.expected]:
            warnings.warn(f"No row reaches the heading {listed(lacking)}.", stacklevel=1)

    def _check_end(self) -> None:
        """A mean of the runs would pass for one more."""
        numbers = list(self.rows) if self.headings[0] not in self._names.labels else []
        while len(numbers) > 1:
            first, *cells = self.rows[number := numbers.pop()]
            label = folded(str(first)).rstrip(":")
            extreme = _EXTREME.fullmatch(label)
            if label in self._names.words or not is_summary(first):
                return
            # A run at a corner may be called max too, but it has values of its own.
            above = {pair for n in numbers for pair in enumerate(self.rows[n][1:])}
            values = (pair for pair in enumerate(cells) if is_numeric(pair[1]))
            if not extreme or above.issuperset(values):
                raise InputError(
                    f"row {number} starts with {shown(first)}, and may sum up the others. Remove "
                    "it, or give it another label."
                )

    def _spaced_row(self, number: int, cells: list[Any]) -> list[Any]:
        """Spaces show no empty cell, so only a run that failed or has no results may end early."""
        width = len(self.headings)
        if len(cells) > width:
            return cells[:width] if starts_remark(cells, width) else cells
        objectives = set(self._names.objectives)
        unfinished = objectives and objectives <= set(self.headings[len(cells) :])
        if self._grid.width(number) == width or state_named(cells[-1]) == "failed":
            return cells
        if unfinished and self.headings[0] in self._names.labels:
            return cells
        raise InputError(
            f"row {number} has {len(cells)} cells for the {width} headings of row {self._number}, "
            "and spaces do not show which belong together. Fill each gap, put a heading of several "
            "words in quotes, or part the columns by commas."
        )


def is_summary(cell: Any) -> bool:
    """Whether a row with this label may sum up the others."""
    label = folded(str(cell)).rstrip(":")
    return bool(_SUMMARY.fullmatch(label) or _EXTREME.fullmatch(label))


def too_wide(number: int, headings: int, cells: int) -> InputError:
    """The refusal of a header that is wider than all its rows."""
    return InputError(
        f"row {number} has {headings} headings, but the rows below have {cells} cells. Remove the "
        "heading that has no column, or end each row with delimiters for its empty cells."
    )


def _is_rule(cells: list[Any]) -> bool:
    return all(_RULE.fullmatch(str(cell)) for cell in filled(cells))
