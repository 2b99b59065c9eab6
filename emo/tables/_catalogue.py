"""A table with a label for each row, whose columns of numbers and text are not known in advance."""

import math
import re
import warnings
from collections import defaultdict
from itertools import islice
from statistics import median_high
from typing import Any

from emo._checks import listed, shown, suggestion
from emo.errors import InputError
from emo.tables._body import is_summary
from emo.tables._grids import SPACES, Grid, grids
from emo.tables._headings import Schema, is_unit
from emo.tables._layout import Header, filled
from emo.tables._matrix import without_unit
from emo.tables._numbers import NO_VALUE, is_numeric
from emo.tables._reader import Table, as_table, on_sheet
from emo.tables._writer import counted

_PLAIN = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d{1,2})?", re.ASCII)
_GAPS = (*NO_VALUE, "-", "–", "—", "nan")
_TOP_ROWS = 10  # below the header, which might pass for units
_MONEY = re.compile(r"([-−]?)([$€£¥]?)\s*(-?[\d.,][\d.,\s']*?)\s*([$€£¥]?)")
_ROUGH = re.compile(r"([~≈<>≤≥]=?|ca?\.|approx\.?)\s*-?[\d.,]+|[\d.,]*\d\s*[*?]|.*\d\s*[±–].*\d")


def read_catalogue(
    data: bytes,
    most: int,
    *,
    index: str | None = None,
    block: int | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[list[Any], dict[str, list[Any]], dict[str, str]]:
    """The labels, the other columns with None in their gaps, and their units.

    The labels are in the column `index`, or else the first. Of a heading that stands several times,
    `block` says which counts.
    """
    grid, header = _headed(on_sheet(grids(data, (), encoding), sheet))
    cells = [None if cell is None else str(cell) for cell in header.cells]
    if (first := _first_column(grid, header.number)) < len(cells):
        cells[first] = cells[first] or "(label)"  # pandas gives its index no heading
    unused = {j: f"(column {j + 1})" for j in _other_blocks(cells, block)}
    cells = [unused.get(j, cell) for j, cell in enumerate(cells)]
    names = [without_unit(cell) for cell in filled(cells)]
    names = names if len(set(names)) == len(names) else filled(cells)
    whole = grid.whole()
    rows = {n: row for n, row in whole.rows.items() if not str(row[0]).startswith("```")}
    whole, header = whole._replace(rows=rows), header._replace(cells=cells)
    # Any text may be a value, such as the grade A. So it is a unit only above a number.
    top = islice((row for n, row in grid.unmarked() if n > header.number), _TOP_ROWS)
    words = [str(cell) for row in top for cell in filled(row) if not is_summary(cell)]
    table = as_table(whole, header, Schema(names, words=words), decimal, most)
    headings = [heading for heading in table.headings if heading not in unused.values()]
    if (key := headings[0] if index is None else index) not in headings:
        raise InputError(
            f"it has no column {shown(key)} for the labels. {suggestion(key, headings)}"
        )
    for row in table.rows:
        with row.about():
            if key not in row.cells:
                raise InputError(f"it has no label. Give it one in the column {shown(key)}.")
    texts = [str(row.cells[key]) for row in table.rows]
    are_whole = all(t.isascii() and t.isdigit() and len(t) < 16 and t == str(int(t)) for t in texts)
    labels: list[Any] = [*map(int, texts)] if are_whole else texts
    units = {name: unit for name, unit in table.units.items() if name in headings}
    columns = {}
    for name in (heading for heading in headings if heading != key):
        columns[name], currency = _column(table, name)
        units |= {name: currency} if currency and name not in units else {}
    return labels, columns, units


def _other_blocks(headings: list[str | None], block: int | None) -> list[int]:
    """The columns that repeat a heading, as in other units, and are not of the chosen block."""
    places = defaultdict(list)
    for j, heading in enumerate(headings):
        if heading:
            places[without_unit(heading) if block else heading].append(j)
    repeated = {name: found for name, found in places.items() if len(found) > 1}
    if block is None and repeated:
        raise InputError(
            f"it has the heading {listed(repeated)} more than once, perhaps in other units. Choose "
            "the first of each with block = 1, or the second with block = 2."
        )
    if block is not None and block > (count := min(map(len, repeated.values()), default=1)):
        raise InputError(f"block is {block}, but it has {counted(count, 'block')} of headings.")
    return [j for found in repeated.values() for n, j in enumerate(found, 1) if n != block]


def _headed(found: list[Grid]) -> tuple[Grid, Header]:
    """The first row that is about as wide as those below, by the delimiter that parts it best."""
    widths = [median_high([len(c) for _, c in grid.unmarked()] or [0]) for grid in found]
    delimited = [w * (grid.delimiter != SPACES) for grid, w in zip(found, widths, strict=True)]
    if max(delimited, default=0) > 1:
        widths = delimited
    headed = []
    for grid, width in zip(found, widths, strict=True):
        number, cells = next((row for row in grid.unmarked() if len(row[1]) >= width), (0, []))
        if width >= min(max(widths), 2) and cells and not any(map(is_numeric, cells)):
            headed.append((grid, Header(number, cells)))
    if len(sheets := [grid.sheet for grid, _ in headed if grid.sheet]) > 1:
        raise InputError(f"the sheets {listed(sheets)} all hold a table. Choose one as `sheet`.")
    if not headed:
        raise InputError("it has no row of headings. Add one, with a name for each column.")
    return max(headed, key=lambda pair: len(pair[1].cells))


def _first_column(grid: Grid, header: int) -> int:
    """A sheet may have an empty margin."""
    rows = (cells for number, cells in grid.head() if number >= header)
    return min(next(j for j, cell in enumerate(cells) if cell is not None) for cells in rows)


def _column(table: Table, name: str) -> tuple[list[Any], str | None]:
    """Its values, and their currency if all have the same."""
    cells = [row.cells.get(name) for row in table.rows]
    cells = [None if isinstance(c, str) and c.lower() in _GAPS else c for c in cells]
    if (plain := _plain_numbers(table, cells)) is not None:
        return plain, None
    prices = [_MONEY.fullmatch(str(cell)) for cell in cells]
    signs = {found and found[2] + found[4] for found, c in zip(prices, cells, strict=True) if c}
    if len(signs := signs - {""}) == 1 and (currency := signs.pop()):
        return _values(table, name, [p and p[1] + p[3] for p in prices]), currency
    return _values(table, name, cells), None


def _values(table: Table, name: str, cells: list[Any]) -> list[Any]:
    """As numbers if all the cells are, and otherwise as text."""
    words = [i for i, cell in enumerate(cells) if cell is not None and not is_numeric(cell)]
    if words:
        if 2 * len(words) < len(filled(cells)) or _is_nearly_a_number(str(cells[words[0]])):
            warnings.warn(
                f"The column {shown(name)} has {shown(cells[words[0]])} in row "
                f"{table.rows[words[0]].number}, so it is text, which the models do not see. If it "
                "should hold numbers, give plain ones and leave gaps empty.",
                stacklevel=1,
            )
        return [None if cell is None else str(cell) for cell in cells]
    numbers = []
    for row, cell in zip(table.rows, cells, strict=True):
        try:
            numbers.append(None if cell is None else table.value(cell))
        except InputError:
            with row.about(name):
                raise
    if any(isinstance(number, str) for number in numbers):  # part numbers such as 007
        return [None if cell is None else str(cell) for cell in cells]
    return [None if isinstance(n, float) and math.isnan(n) else n for n in numbers]


def _plain_numbers(table: Table, cells: list[Any]) -> list[Any] | None:
    """The usual column, many times as fast. In a table without decimal commas, 1.234 is plain."""
    if table.delimiter != "," or table.decimal == "," or table.has_decimal_commas:
        return None
    if not all(cell is None or _PLAIN.fullmatch(cell) for cell in cells):
        return None
    return [cell and (int(cell) if cell.isdigit() else float(cell)) for cell in cells]


def _is_nearly_a_number(text: str) -> bool:
    """As 5 kg, $5 and ~5 are."""
    found = re.fullmatch(r"[-+]?\d[\d.,]*\s*(\D.*)", text)
    return bool((found and is_unit(found[1])) or _MONEY.fullmatch(text) or _ROUGH.fullmatch(text))
