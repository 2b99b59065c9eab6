"""The one reader of users' tables, as people save them and programs export them."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from emo._checks import about, listed, shown
from emo.errors import InputError
from emo.tables._body import Body
from emo.tables._exports import (
    FLAGS,
    STATUS_HEADINGS,
    State,
    is_no,
    plain_words,
    state_named,
    with_legend,
)
from emo.tables._grids import MAX_ROWS, Grid, grids
from emo.tables._headings import Schema
from emo.tables._layout import Header, find_header
from emo.tables._numbers import NO_VALUE, decimal_marks, parse_number
from emo.tables._text import folded


@dataclass(frozen=True)
class Row:
    """The cells that are not empty, by heading."""

    number: int
    cells: dict[str, Any]
    unreached: Sequence[str] = ()  # the headings past its last delimiter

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
    units: Mapping[str, str]  # those found in or under the headings

    def number(self, cell: Any) -> float:
        """The cell as a number. A spreadsheet's error value is NaN."""
        if isinstance(cell, int | float):
            return float(cell)
        text = str(cell)
        if text.lower() in NO_VALUE:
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
        is_whole = text.isascii() and text.isdigit() and len(text) < 99
        return int(text) if is_whole else self.number(text)

    def states(self, heading: str) -> dict[int, tuple[State, str]]:
        """By row number, the state under this heading and the word for it.

        Without that column, one headed "status" serves if it speaks of states.
        """
        for column in (heading, *(h for h in self.headings if self._is_status(h))):
            rows = [row for row in self.rows if column in row.cells]
            found = {row.number: state_named(row.cells[column]) for row in rows}
            if any(found.values()) or (rows and column == heading):
                break
        else:
            return {}
        states = {}
        for row in rows:
            if (state := found[row.number]) is None:
                with row.about(column):
                    raise InputError(
                        f"{shown(row.cells[column])} is not a known state. Write done, failed, "
                        "pending or withdrawn, or give the column another heading."
                    )
            states[row.number] = state, str(row.cells[column])
        return states

    def denials(self) -> dict[str, list[int]]:
        """For each further column such as "converged", the rows in which it says no."""
        flags = [h for h in self.headings if plain_words(h) in FLAGS and h not in self.expected]
        return {h: [row.number for row in self.rows if is_no(row.cells.get(h))] for h in flags}

    @cached_property
    def has_decimal_commas(self) -> bool:
        """Whether some cell is a number only if its comma is the decimal mark."""
        cells = (cell for row in self.rows for cell in row.cells.values() if "," in str(cell))
        return any(decimal_marks(str(cell)) == "," for cell in cells)

    def _is_status(self, heading: str) -> bool:
        return heading not in self.expected and plain_words(heading) in STATUS_HEADINGS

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
    units: Mapping[str, str] = {},
    words: Collection[str] = (),
    labels: Collection[str] = (),
    objectives: Sequence[str] = (),
    most: int = MAX_ROWS,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The table whose header holds the most of the expected headings, with up to `most` rows.

    `units` are those in which some columns must be, if the table names any. `words` are further
    texts that the cells may hold; they tell a code page, and a value from a comment or a unit.
    `labels` are the expected columns that hold no quantity, and so take no unit. `objectives` name,
    in order, the results that an optimiser's export only numbers.
    """
    names = Schema(expected, units, words, labels, objectives)
    found = on_sheet(grids(data, [*expected, *words], encoding), sheet)
    chosen, header = find_header([with_legend(grid) for grid in found], names)
    return as_table(with_legend(found[chosen].whole()), header, names, decimal, most)


def as_table(
    grid: Grid, header: Header, names: Schema, decimal: str | None, most: int = MAX_ROWS
) -> Table:
    """The rows below the header."""
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ','; got {shown(decimal)}.")
    if grid.fault:
        raise grid.fault
    body = Body(grid, header, names)
    if len(body.rows) > most:
        raise InputError(f"it has {len(body.rows):,} rows, and the limit is {most:,}. Give fewer.")
    short = body.short()
    rows = [Row(number, cells, short.get(number, ())) for number, cells in body.named()]
    headings = [heading for heading in body.headings if heading is not None]
    expected = [name for name in headings if name in names.expected]
    return Table(headings, rows, expected, grid.delimiter, decimal, body.units)


def on_sheet(found: list[Grid], sheet: str | None) -> list[Grid]:
    """The grids of the named sheet, or all."""
    if sheet is None:
        return found
    if chosen := [grid for grid in found if folded(grid.sheet or "") == folded(sheet)]:
        return chosen
    names = listed(grid.sheet for grid in found if grid.sheet)
    remedy = f"Use one of {names}." if names else "Leave out --sheet."
    raise InputError(f"it has no sheet {shown(sheet)}. {remedy}")
