"""The one reader of users' tables: CSV, TSV and xlsx, as people save them."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from emo._checks import about, is_number, listed, shown
from emo.errors import InputError
from emo.tables._grids import Grid, grids
from emo.tables._numbers import decimal_marks, parse_number
from emo.tables._text import folded

_HEADER_SEARCH = 200  # rows
_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#num!", "#value!", "#nv", "n/a", "na")


@dataclass(frozen=True)
class Row:
    """The cells that are not empty, by heading."""

    number: int
    cells: dict[str, Any]

    def about(self, column: str | None = None) -> AbstractContextManager[None]:
        """Name this row, and the column, in any InputError raised inside."""
        return about(f"row {self.number}" + (f", column {shown(column)}" if column else ""))


@dataclass(frozen=True)
class Table:
    """Headings and rows. A heading that was expected has its expected spelling."""

    headings: list[str]
    rows: list[Row]
    expected: Collection[str]
    delimiter: str | None
    decimal: str | None

    def number(self, cell: Any) -> float:
        """The cell as a number. A spreadsheet's error value is NaN."""
        if isinstance(cell, int | float):
            return float(cell)
        text = str(cell)
        if text.lower() in _SPREADSHEET_ERRORS:
            return math.nan
        marks = self.decimal or decimal_marks(text)
        if marks == ".," and any(mark in text for mark in marks):
            marks = self._settled(text)
        if not marks or (number := parse_number(text, marks[0])) is None:
            kind = f" with the decimal mark {marks!r}" if marks else ""
            raise InputError(
                f"{shown(text)} is not a number{kind}. Give plain numbers, without units."
            )
        return number

    def value(self, cell: Any) -> Any:
        """The cell as a number where it is one, and otherwise as text."""
        if isinstance(cell, int | float):
            return cell
        text = str(cell)
        padded = text.startswith("0") and text[1:2].isdigit()  # such as the part number 007
        if padded or not decimal_marks(text):
            return text
        return (
            int(text) if text.isascii() and text.isdigit() and len(text) < 99 else self.number(text)
        )

    def _settled(self, text: str) -> str:
        """The decimal mark of a number like 1,234, by the cells that have only one reading."""
        point, comma, grouped = self._evidence
        if "," in text and comma != (point and (grouped or self.delimiter == ",")):
            return "," if comma else "."
        if "." in text and (point != comma or not (comma or self.delimiter == ";")):
            return "," if comma else "."
        readings = sorted(parse_number(text, mark) or 0.0 for mark in ".,")
        raise InputError(
            f"{shown(text)} could be {readings[0]:.12g} or {readings[1]:.12g}. "
            "Say which mark is decimal, with --decimal . or --decimal ,"
        )

    @cached_property
    def _evidence(self) -> tuple[bool, bool, bool]:
        """Whether some cell has a decimal point, a decimal comma, and commas between thousands.

        Points alone do not make a comma one between thousands: emo writes points, and its user may
        type commas beside them.
        """
        cells = (row.cells.get(name) for row in self.rows for name in self.expected)
        found = {(decimal_marks(cell), "," in cell) for cell in cells if isinstance(cell, str)}
        marks = {mark for mark, _ in found}
        return "." in marks, "," in marks, (".", True) in found


def read_table(
    data: bytes,
    expected: Sequence[str],
    *,
    words: Collection[str] = (),
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The table whose header holds the most of the expected headings.

    `words` are further texts that the cells may hold. They help to recognise a code page.
    """
    grid, header = _find_header(
        on_sheet(grids(data, [*expected, *words], encoding), sheet), expected
    )
    return as_table(grid, header, expected, decimal)


def as_table(grid: Grid, header: int, expected: Sequence[str], decimal: str | None) -> Table:
    """The rows below the header row."""
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ','; got {shown(decimal)}.")
    if grid.fault:
        raise grid.fault
    headings = _headings(grid.rows[header], expected)
    named = [heading for heading in headings if heading is not None]
    if repeated := [name for name in dict.fromkeys(named) if named.count(name) > 1]:
        raise InputError(f"row {header} has the heading {listed(repeated)} twice. Remove one.")
    rows = list(_rows(grid, header, headings))
    return Table(named, rows, [n for n in expected if n in named], grid.delimiter, decimal)


def on_sheet(found: list[Grid], sheet: str | None) -> list[Grid]:
    """The grids of the named sheet, or all."""
    if sheet is None:
        return found
    if chosen := [grid for grid in found if folded(grid.sheet or "") == folded(sheet)]:
        return chosen
    names = listed(grid.sheet for grid in found if grid.sheet)
    raise InputError(
        f"it has no sheet {shown(sheet)}. "
        + (f"Use one of {names}." if names else "Leave out --sheet.")
    )


def _find_header(found: list[Grid], expected: Sequence[str]) -> tuple[Grid, int]:
    """The grid and the row number that match the most expected headings."""
    wanted = {_loose(name) for name in expected}
    matches = [
        (len(wanted & {_loose(_heading(cell)) for cell in cells}), grid, number)
        for grid in found
        for number, cells in itertools.islice(grid.rows.items(), _HEADER_SEARCH)
    ]
    most, grid, number = max(matches, key=lambda match: match[0], default=(0, Grid({}), 0))
    if most == 0:
        raise InputError(
            f"it has no row of headings. Add one, with names among {listed(expected)}."
        )
    sheets = dict.fromkeys(other.sheet for count, other, _ in matches if count == most)
    if len(sheets) > 1:
        raise InputError(f"the sheets {listed(sheets)} all fit. Choose one with --sheet.")
    return grid, number


def _loose(heading: str) -> str:
    """People write failure_probability as Failure Probability. A leading underscore counts."""
    return folded(heading[:1] + heading[1:].replace("_", " "))


def _heading(cell: Any) -> str:
    return "" if cell is None else str(cell).removeprefix("# ")


def _headings(cells: list[Any], expected: Sequence[str]) -> list[str | None]:
    """An exact match comes first, since two names may differ in their letter case alone."""
    texts = [_heading(cell) for cell in cells]
    headings: list[str | None] = []
    for text in texts:
        alike = [name for name in expected if _loose(name) == _loose(text)]
        if text not in expected and len(alike) > 1:
            raise InputError(
                f"the heading {shown(text)} could be {listed(alike)}. Spell it exactly."
            )
        headings.append(text if text in expected else alike[0] if alike else text or None)
    return headings


def _spelling(cells: list[Any]) -> list[str]:
    return [str(cell).casefold() for cell in cells]


def _rows(grid: Grid, header: int, headings: list[str | None]) -> Iterator[Row]:
    repeated = _spelling(grid.rows[header])
    for number, cells in grid.rows.items():
        comment = len(cells) == 1 and not is_number(cells[0]) and str(cells[0]).startswith("# ")
        if number <= header or comment or _spelling(cells) == repeated:
            continue
        if len(cells) > len(headings):
            raise InputError(
                f"row {number}, column {len(cells)}: {shown(cells[-1])} has no heading. Add one, "
                "or check the row for a stray delimiter or decimal comma."
            )
        pairs = zip(headings, cells, strict=False)
        if named := {name: cell for name, cell in pairs if name and cell is not None}:
            yield Row(number, named)
