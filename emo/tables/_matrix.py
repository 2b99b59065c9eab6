"""A table of numbers whose headings are not known in advance, and may be missing."""

import itertools
import re
import warnings
from typing import Any

import numpy as np

from emo._checks import shown
from emo._types import Floats
from emo.errors import InputError
from emo.tables._grids import Grid, grids
from emo.tables._numbers import decimal_marks
from emo.tables._reader import Table, as_table, on_sheet

_INDEX_HEADINGS = ("id", "run", "index", "#")
_TIME_HEADINGS = ("time", "date", "timestamp", "datetime", "t")
_SAMPLE = 200  # rows that decide the delimiter


def read_matrix(
    data: bytes,
    *,
    gaps: bool = False,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> tuple[list[str], Floats]:
    """The headings, x1, x2, ... if there are none, and the numbers. A column of ids is left out.

    With `gaps`, as for measurements, a missing number is NaN, and a column of times is left out
    too.
    """
    found = [grid for grid in on_sheet(grids(data, (), encoding), sheet) if _numeric_share(grid)]
    if not found:
        raise InputError("it holds no rows of numbers.")
    if len(sheets := [grid.sheet for grid in found if grid.sheet]) > 1:
        raise InputError(f"the sheets {shown(sheets)} all hold numbers. Choose one with --sheet.")
    table = _with_header(max(found, key=_numeric_share), decimal, header)
    left_out = _INDEX_HEADINGS + _TIME_HEADINGS * gaps
    names = [name for name in table.headings if _bare(name) not in left_out]
    values = np.empty((len(table.rows), len(names)))
    for i, row in enumerate(table.rows):
        for j, name in enumerate(names):
            with row.about(name):
                values[i, j] = table.number(row.cells[name]) if name in row.cells else np.nan
                if not gaps and not np.isfinite(values[i, j]):
                    raise InputError("a number is missing. Fill it in or remove the row.")
    return names, values


def _bare(heading: Any) -> str:
    """Without its unit, as in Time (s). A capital T is rather a temperature."""
    name = re.split(r"[(\[]", str(heading))[0].strip()
    return name if name == "T" else name.lower()


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float) or bool(decimal_marks(str(cell)))


def _numeric_share(grid: Grid) -> float:
    """A wrong delimiter leaves pieces that are no numbers."""
    rows = list(grid.rows.values())[:_SAMPLE]
    cells = [_is_number(cell) for row in rows for cell in row if cell is not None]
    return sum(cells) / max(len(cells), 1)


def _with_header(grid: Grid, decimal: str | None, header: bool | None) -> Table:
    """The header is the last wide row above the numbers. A narrow one is a title."""
    widths = {n: sum(cell is not None for cell in cells) for n, cells in grid.rows.items()}
    usual = np.median(list(widths.values()))
    numeric = {n: any(map(_is_number, cells)) for n, cells in grid.rows.items()}
    first = next((n for n in widths if numeric[n] and 2 * widths[n] >= usual), max(widths))
    above = [n for n in widths if n < first and 2 * widths[n] > usual][-1:]
    if header or (header is None and not above and _reads_as_header(grid, first)):
        above = above or [first]
    if above:
        names = [str(cell) for cell in grid.rows[above[0]] if cell is not None]
        return as_table(grid, above[0], names, decimal)
    # A column that is empty throughout is only a margin.
    rows = {n: cells for n, cells in grid.rows.items() if n >= first}
    used = sorted(
        {j for cells in rows.values() for j, cell in enumerate(cells) if cell is not None}
    )
    made_up = [f"x{used.index(j) + 1}" if j in used else None for j in range(used[-1] + 1)]
    return as_table(grid._replace(rows={0: made_up} | rows), 0, [h for h in made_up if h], decimal)


def _reads_as_header(grid: Grid, number: int) -> bool:
    """Whether a first row with numbers names the columns, as depths or pandas's 0, 1, 2 do."""
    cells = [str(cell) for cell in grid.rows[number] if cell is not None]
    if _bare(cells[0]) in _INDEX_HEADINGS + _TIME_HEADINGS:
        return True
    if len(cells) < 2 or not all(map(str.isdecimal, cells)):
        return False
    if not all(int(a) < int(b) for a, b in itertools.pairwise(cells)):
        return False
    below = [cell for n, row in list(grid.rows.items())[:_SAMPLE] if n > number for cell in row]
    named = not all(str(cell).lstrip("-").isdecimal() for cell in below if cell is not None)
    kind, option = ("headings", "--no-header") if named else ("values", "--header")
    warnings.warn(f"Row {number} is read as {kind}. If that is wrong, give {option}.", stacklevel=1)
    return named
