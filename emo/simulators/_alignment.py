"""The column under a heading in a table of fixed widths, where counting headings does not tell."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

_PHRASE = re.compile(r"\S+(?: \S+)*")
_WORD = re.compile(r"\S+")

_Span = tuple[int, int]


class _Heading(NamedTuple):
    text: str
    span: _Span
    cells: list[int]  # those that it stands over


def column_under(
    header: Sequence[str], own: int, row: str, is_wanted: Callable[[str], bool], spare: bool
) -> int | None:
    """The index of the row's cell under the wanted heading, or None in any doubt.

    The header has one line or several, and the heading is in the line `own`. Each cell must have a
    heading in some line. With `spare`, the last heading may cover further cells to its right.
    """
    cells = [cell.span() for cell in _WORD.finditer(row)]
    lines = [_headings(line, cells) for line in header]
    covered = [j for heading in lines[own] for j in heading.cells]
    if "\t" in row + header[own] or len(covered) > len(set(covered)):
        return None
    wanted = [heading for heading in lines[own] if is_wanted(heading.text)]
    if len(wanted) != 1 or len(wanted[0].cells) != 1 or not all(h.cells for h in lines[own]):
        return None
    (j,) = wanted[0].cells
    named = {k for line in lines for heading in line for k in heading.cells}
    is_whole = len(named) == len(cells) or (spare and j < max(named) == len(named) - 1)
    # FREQUENCY may stand over one of its parts, and yet head the one beside it too.
    has_parts = any(_overlap(h.span, wanted[0].span) for line in lines[own + 1 :] for h in line)
    beside = {j - 1, j + 1} & set(range(len(cells)))
    return j if is_whole and not (has_parts and beside - set(covered)) else None


def _headings(line: str, cells: list[_Span]) -> list[_Heading]:
    """Words with one space between them are one heading, unless each has a cell of its own."""

    def placed(found: re.Match[str]) -> _Heading:
        under = [j for j, cell in enumerate(cells) if _overlap(cell, found.span())]
        return _Heading(found[0], found.span(), under)

    headings = []
    for phrase in map(placed, _PHRASE.finditer(line)):
        words = [*map(placed, _WORD.finditer(line, *phrase.span))]
        is_apart = [word.cells for word in words] == [[j] for j in phrase.cells]
        headings += words if is_apart and "  " in line.strip() else [phrase]
    return headings


def _overlap(a: _Span, b: _Span) -> bool:
    return a[0] < b[1] and b[0] < a[1]
