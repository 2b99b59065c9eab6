"""Which row of which grid is the header, among titles and comments, and how it is parted."""

import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

from emo._checks import listed
from emo.errors import InputError
from emo.tables._grids import MARK, SPACES, Grid
from emo.tables._headings import Schema
from emo.tables._numbers import is_numeric


class Header(NamedTuple):
    """A row as headings, and whether the rows below have as many cells."""

    number: int
    cells: list[Any]
    fits: bool = True

    @property
    def texts(self) -> list[str]:
        """The cells that are not empty."""
        return [str(cell) for cell in filled(self.cells)]


def filled(cells: Sequence[Any]) -> list[Any]:
    """The cells that are not empty."""
    return [cell for cell in cells if cell is not None]


def word_count(cells: Sequence[Any]) -> int:
    """How many cells hold something other than a number."""
    return sum(not is_numeric(cell) for cell in filled(cells))


def as_header(grid: Grid, number: int, names: Schema, widths: Collection[int]) -> Header:
    """The reading of a row that has one of these widths, or else its plainest."""
    cells, line, marked = grid.rows[number], grid.lines.get(number), number in grid.marked
    if marked:
        line = uncommented(grid.lines[number])
    if line is None or (grid.delimiter != SPACES and not (marked and len(cells) == 1)):
        if marked and (first := uncommented(str(cells[0]))):
            cells = [first, *cells[1:]]
        lone = marked and not first  # the mark may head a column, or only start the line
        full = grid.width(number)
        return Header(number, cells, any(len(cells) - lone <= width <= full for width in widths))
    words, *phrases = names.splits(line)
    phrases = [way for way in phrases if way != words and len(way) in widths]
    ways = [words, *(way for way in phrases if _is_credible(way, words, grid, number, names))]
    parts = re.split(r"\s*[,;](?![^(\[]*[])])\s*", line)
    if marked and len(parts) > 1 and not any(re.search(r"\S  +[^\s(\[]", part) for part in parts):
        ways.insert(0, parts)  # NumPy's savetxt takes any text as its header
    fitting = [way for way in ways if len(way) in widths]
    return Header(number, fitting[0] if fitting else max(ways, key=names.count), bool(fitting))


def widths_below(grid: Grid, number: int) -> set[int]:
    """How many cells the first rows of numbers below a row have."""
    below = [n for n, _ in grid.unmarked() if n > number]
    numeric = itertools.islice((n for n in below if any(map(is_numeric, grid.rows[n]))), 50)
    widths = set()
    for n in list(numeric) or below:
        cells = grid.rows[n]
        if grid.delimiter == SPACES:
            widths.add(next((j for j in range(len(cells)) if starts_remark(cells, j)), len(cells)))
        widths |= {len(cells), grid.width(n)}
    return widths


def find_header(found: Sequence[Grid], names: Schema) -> tuple[int, Header]:
    """Which grid, and which of its rows, holds the most expected names above rows that fit."""
    candidates = []
    for index, grid in enumerate(found):
        for number, cells in grid.head():
            if all(is_numeric(cell) and str(cell) not in names.expected for cell in filled(cells)):
                continue
            ways = [as_header(grid, number, names, ()).cells]
            if grid.delimiter == SPACES:
                ways += names.splits(uncommented(grid.lines[number]))
            if any(map(names.count, ways)):
                widths = widths_below(grid, number)
                header = as_header(grid, number, names, widths)
                if not widths and number not in grid.marked:  # a table without rows
                    header = header._replace(fits=True)
                candidates.append((index, header, names.count(header.cells)))
    plain = {
        (found[index].sheet, header.number)
        for index, header, count in candidates
        if header.number not in found[index].marked and not any(map(is_numeric, header.cells))
        if 2 * count > len(filled(header.cells)) or (header.fits and count > 1)
    }

    def merit(candidate: tuple[int, Header, int]) -> tuple[bool, int, bool, int]:
        """Prose may mention every name, but it does not fit the rows, or a header follows it."""
        index, header, count = candidate
        grid, marked = found[index], header.number in found[index].marked
        if not marked and grid.delimiter != SPACES:
            return count > 0, count, True, 0
        others = [n for n, _ in grid.unmarked()]
        beside = [n for n in others if n > header.number][:1]
        beside += [n for n in others if n < header.number and marked][-1:]
        own = spelling(grid.rows[header.number])
        yields = any((grid.sheet, n) in plain and spelling(grid.rows[n]) != own for n in beside)
        above = (grid.rows[n] for n in others if n < header.number and marked)
        yields = yields or any(map(is_data, above))
        # A comment that was parted at its spaces may fit the pieces left by a wrong delimiter.
        parted = grid.delimiter == SPACES or len(grid.rows[header.number]) == 1
        pieces = word_count(grid.rows[others[-1]]) if parted and others else 0
        return count > 0 and header.fits and not yields, count, not marked, -pieces

    merits = [merit(candidate) for candidate in candidates]
    best = [c for c, m in zip(candidates, merits, strict=True) if c[2] and m == max(merits)]
    if not best:
        raise InputError(
            f"it has no row of headings. Add one, with names among {listed(names.expected)}."
        )
    if len(sheets := dict.fromkeys(found[index].sheet for index, _, _ in best)) > 1:
        raise InputError(f"the sheets {listed(sheets)} all fit. Choose one with --sheet.")
    return best[0][:2]


def uncommented(text: str) -> str:
    mark = MARK.match(text := text.strip())
    return text[mark.end() :].strip() if mark else text


def starts_remark(cells: list[Any], start: int) -> bool:
    """Whether a comment starts at this cell. A lone % at the end is rather a unit."""
    return bool(MARK.match(str(cells[start]))) and cells[start:] != ["%"]


def is_data(cells: list[Any]) -> bool:
    return 2 * sum(map(is_numeric, cells)) > max(len(filled(cells)), 2)


def spelling(cells: list[Any]) -> list[str]:
    return [str(cell).casefold() for cell in cells]


def _is_credible(phrases: list[str], words: list[str], grid: Grid, row: int, names: Schema) -> bool:
    """Whether headings of several words are meant so: they have units, or stand over their cells.

    Otherwise the header may only be wider than its rows.
    """
    joined = [phrase for phrase in phrases if phrase not in words]
    if any(names.count(names.splits(phrase)[0]) > 1 for phrase in joined):
        return False
    if any("COMSOL" in grid.lines[n] for n in grid.marked if n < row):  # it always leaves gaps
        return True
    if all(re.search(r"[])]$|\), ", phrase) for phrase in joined) and (
        all(phrase.endswith((")", "]")) for phrase in phrases) or "  " in grid.lines[row].strip()
    ):
        return True
    below = (n for n, _ in grid.unmarked() if n > row)
    line = next((grid.lines[n] for n in below if any(map(is_numeric, grid.rows[n]))), "")
    cells = [cell.span() for cell in re.finditer(r"\S+", line.expandtabs())]
    header, end = grid.lines[row].expandtabs(), 0
    for phrase, (first, last) in zip(phrases, cells, strict=False):
        start = header.find(phrase, end)
        end = start + len(phrase)
        if not (start - 2 < last and first < end):  # a comment's mark shifts the first heading
            return False
    return len(cells) == len(phrases) > 1
