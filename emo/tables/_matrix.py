"""A table of numbers whose headings are not known in advance, and may be missing."""

import itertools
import re
import string
import warnings
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from emo._checks import listed, shown
from emo._types import Floats
from emo.errors import InputError
from emo.tables._body import too_wide
from emo.tables._exports import bookkeeping, plain_words, with_legend
from emo.tables._grids import MARK, MAX_ROWS, SPACES, Grid, grids
from emo.tables._headings import Schema, has_dimension, is_unit, with_units
from emo.tables._layout import Header, as_header, filled, widths_below, word_count
from emo.tables._numbers import NO_VALUE, is_numeric
from emo.tables._reader import Row, Table, as_table, on_sheet

_INDEX = re.compile(r"id|run|index|#|unnamed: 0|eval id")
_EXPORTED_LABELS = ("name", "interface")  # ANSYS Workbench's and Dakota's, beside the numbers
_TIME_UNIT = r"[muµμn]?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|yrs?|years?|utc"
_TIME = re.compile(rf"(time|date|time ?stamp|date ?time)( ?(in |/ ?)?({_TIME_UNIT}))?|t")
# Names that a site may have too, such as "residence time". The values decide.
_PERHAPS_TIME = re.compile(
    r"\b(times?|date|timestamp|datetime|timestep|elapsed|clock|epoch|utc|zeit|datum|temps|tiempo|tempo"
    rf"|tijd|время)\b|^(t ?/? ?({_TIME_UNIT})|step|iter|iteration|sample|snapshot|frame|record)$"
)
_CALENDAR = re.compile(r"(year|month|day|hour|minute|second|sec)s?")
_PROSE = ("of", "and", "the", "with", "for", "from", "by", "is", "are", "series")
_UNFILLED = ("", "*", ".", "•")
_NONE_EXPECTED = Schema(())


def read_matrix(
    data: bytes,
    *,
    gaps: bool = False,
    snapshots: bool = False,
    most: int = MAX_ROWS,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> tuple[list[str], Floats]:
    """The headings, x1, x2, ... if there are none, and the numbers. A column of ids is left out.

    With `gaps`, as for measurements, a missing number is NaN, and a column of times is left out
    too. With `snapshots` the rows follow each other in time, so times also show in their values.
    """
    table, names = free_table(data, most, header, encoding, decimal, sheet)
    if gaps:
        times = [name for name in names if _is_time(table, name, snapshots)]
        names = [name for name in names if name not in times]
    else:
        names = _factors(table, names)
    rows = [row for row in table.rows if not _is_footer(row, names)]
    values = np.empty((len(rows), len(names)))
    for i, row in enumerate(rows):
        for j, name in enumerate(names):
            with row.about(name):
                values[i, j] = table.number(row.cells[name]) if name in row.cells else np.nan
                if not gaps and not np.isfinite(values[i, j]):
                    raise InputError("a number is missing. Fill it in or remove the row.")
    if not gaps:
        return names, values
    if snapshots and names and not times:
        _check_first_site(names[0], values[:, 0])
    ramps = [n for n, site in zip(names, values.T, strict=True) if snapshots and _is_ramp(site)]
    if 0 < 2 * len(ramps) < len(names):
        warnings.warn(
            f"The column {listed(ramps)} rises in even steps, and is taken as a site. If it holds "
            "times, head it 'time'.",
            stacklevel=1,
        )
    # Tank (A) and Tank (B) need their brackets.
    distinct = len({_before_unit(name) for name in names}) == len(names)
    return [without_unit(name) for name in names] if distinct else names, values


def free_table(
    data: bytes,
    most: int = MAX_ROWS,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> tuple[Table, list[str]]:
    """The table, and its headings without that of a column of ids."""
    grid = with_legend(_likeliest(on_sheet(grids(data, (), encoding), sheet)).whole())
    table = _with_header(grid, decimal, header, most)
    return table, [name for name in table.headings if not _is_index(table, name)]


def without_unit(heading: str) -> str:
    """North for "North (m/s)", but "Tank (left)" as it is."""
    for name, unit in with_units(heading):
        if unit and unit != "1" and is_unit(unit):
            return name
    return heading


def _factors(table: Table, names: list[str]) -> list[str]:
    """Without a design program's own columns, and the responses that it has left to fill in."""
    columns = {name: [row.cells.get(name, "") for row in table.rows] for name in table.headings}
    if own := bookkeeping(columns):
        own += [name for name in names if all(cell in _UNFILLED for cell in columns[name])]
    return [name for name in names if name not in own]


def _likeliest(found: list[Grid]) -> Grid:
    """A wrong delimiter leaves pieces that are no numbers."""
    found = [grid for grid in found if _with_numbers(grid)]
    if not found:
        raise InputError("it holds no rows of numbers.")
    if len(sheets := [grid.sheet for grid in found if grid.sheet]) > 1:
        raise InputError(f"the sheets {shown(sheets)} all hold numbers. Choose one with --sheet.")
    spaced = found[-1]
    if spaced.delimiter != SPACES or len(found) == 1:
        return max(found, key=_soundness)
    best = max(found[:-1], key=_soundness)
    samples = [_with_numbers(grid) for grid in (best, spaced)]
    words, widths = ([_usual(map(size, rows)) for rows in samples] for size in (word_count, len))
    # As one cell, 100 200 would be a number with its thousands grouped.
    return spaced if words[1] < words[0] or widths[0] == 1 < widths[1] else best


def _sample(grid: Grid) -> list[list[Any]]:
    return [filled(cells) for _, cells in grid.unmarked()]


def _with_numbers(grid: Grid) -> list[list[Any]]:
    rows = (row for row in _sample(grid) if any(map(is_numeric, row)))
    return list(itertools.islice(rows, 30))


def _usual(counts: Iterable[int]) -> int:
    """The most frequent; of several the last, since titles come first."""
    return Counter(reversed(list(counts))).most_common(1)[0][0]


def _soundness(grid: Grid) -> tuple[bool, float]:
    """Parted at their decimal commas, rows leave numbers, but also pieces such as 5;2."""
    rows = _with_numbers(grid)
    pieces = all(any(re.search(r"[;\t|]", str(cell)) for cell in row) for row in rows)
    return not pieces, 1 - sum(map(word_count, rows)) / sum(map(len, rows))


def _with_header(grid: Grid, decimal: str | None, header: bool | None, most: int) -> Table:
    first = _first_numbers(grid)
    found = _header_above(grid, first, header)
    if found is not None:  # a logger describes its columns in further rows
        between = [n for n, _ in grid.unmarked() if found.number < n < first]
        notes = {n for n in between if _is_description(grid.rows[n])}
        grid = grid._replace(rows={n: cells for n, cells in grid.rows.items() if n not in notes})
    if found is None and header is not False:
        found = _numbers_as_header(grid, first, header)
    if found is None:
        # A column that is empty throughout is only a margin.
        rows = {n: cells for n, cells in grid.rows.items() if n >= first or n in grid.marked}
        data = [cells for n, cells in rows.items() if n not in grid.marked]
        if grid.delimiter == SPACES:
            data = [data[0][: min(widths_below(grid, first - 1), default=None)]]
        used = sorted({j for cells in data for j, cell in enumerate(cells) if cell is not None})
        made_up = [f"x{used.index(j) + 1}" if j in used else None for j in range(used[-1] + 1)]
        grid, found = grid._replace(rows={0: made_up} | rows), Header(0, made_up)
    cells = [cell and _heading(str(cell)) if cell != 0 else "0" for cell in found.cells]
    names = Schema([str(cell) for cell in filled(cells)])
    table = as_table(grid, found._replace(cells=cells), names, decimal, most)
    reach = max(grid.width(row.number) for row in table.rows) if table.rows else len(cells)
    if grid.delimiter and reach < len(table.headings):
        raise too_wide(found.number, len(cells), reach)
    return table


def _is_description(cells: list[Any]) -> bool:
    """Whether a row of words holds neither units nor missing values."""
    words = [str(cell) for cell in filled(cells)]
    return len(words) > 1 and not any(is_unit(w) or w.lower() in NO_VALUE for w in words)


def _heading(text: str) -> str:
    """A workbook may keep a comment's mark in its first heading."""
    return text[2:] if text[:2] in ("# ", "% ") and _is_key(text[2:]) else text.removeprefix("# ")


def _first_numbers(grid: Grid) -> int:
    """The first row of data. A narrow row with a number in it is a title."""
    rows = {number: filled(cells) for number, cells in grid.unmarked()}
    usual = np.median([len(cells) for cells in rows.values()])

    def is_data(cells: list[Any]) -> bool:
        words = word_count(cells)
        title = grid.delimiter == SPACES and len(cells) != usual and 2 * words > len(cells)
        title = title and not is_numeric(cells[0])
        units = words > 1 and all(is_unit(str(cell)) for cell in cells)  # 1 is among them
        return words < len(cells) and 2 * len(cells) >= usual and not title and not units

    start = 0  # a heading such as "time" shows that the words above it are titles too
    wordy = itertools.takewhile(lambda r: 2 * word_count(r[1]) > len(r[1]), rows.items())
    for number, cells in wordy:
        if not start and _is_key(str(cells[0])) and word_count(cells) == len(cells) >= usual:
            start = number
    return next((n for n, cells in rows.items() if n > start and is_data(cells)), max(rows))


def _header_above(grid: Grid, first: int, header: bool | None) -> Header | None:
    """Among titles, comments and units, the row that names the columns."""
    widths = widths_below(grid, first - 1) or {len(grid.rows[first])}
    usual = np.median([len(cells) for cells in _sample(grid)])
    above = [as_header(grid, n, _NONE_EXPECTED, widths) for n, _ in grid.head() if n < first]
    above = [row for row in above if not re.fullmatch(r"[-=_#%*+|\s]*", grid.lines[row.number])]
    plain = [
        row
        for row in above
        if row.number not in grid.marked
        if 2 * sum(str(cell).lower() in NO_VALUE for cell in row.cells) < len(row.cells)
        if 2 * len(filled(row.cells)) > usual or grid.delimiter == SPACES
    ]
    comments = [row for row in above if row.number in grid.marked and _may_name(grid, row, first)]
    comments = [] if header is False else comments
    fitting = [row for row in plain if row.fits or grid.delimiter != SPACES]
    fitting += [row for row in comments if row.fits]
    named = [row for row in fitting if not _has_units(row)]
    named = [row for row in named if not _has_a_unit(row)] or named
    keyed = [row for row in named if row.fits and _starts_with_key(row)]
    unmarked = [row for row in keyed if row in plain] or [row for row in named if row in plain]
    if choice := unmarked or keyed or named:
        return _checked(choice[-1], [row for row in fitting if row.fits], grid)
    unfit = [row for row in comments if _starts_with_key(row) and not row.fits]
    unfit += [row for row in plain if not row.fits and 2 * len(row.cells) > usual]
    if unfit and header is not False:
        raise InputError(
            f"row {unfit[-1].number} has {len(unfit[-1].cells)} headings, but the rows below have "
            f"{max(widths)} cells. Give each column one heading, in quotes if it has several "
            "words, or give --no-header."
        )
    return fitting[0] if fitting else None


def _checked(chosen: Header, fitting: list[Header], grid: Grid) -> Header:
    """Units that are not recognised would pass for names, so the choice is told."""
    is_marked = chosen.number in grid.marked
    alike = [row for row in fitting if (row.number in grid.marked) == is_marked]
    rivals = [row for row in alike if row.cells != chosen.cells and not _has_units(row)]
    letters = [row for row in alike if row.number > chosen.number and _has_units(row)]
    letters = [r for r in letters if len({c for c in r.cells if len(str(c)) == 1}) == len(r.cells)]
    if (rivals or letters) and not _starts_with_key(chosen):
        other = (rivals or letters)[-1].number
        warnings.warn(
            f"Row {chosen.number} is read as the headings. If they are in row {other}, remove "
            f"row {chosen.number}.",
            stacklevel=1,
        )
    return chosen


def _may_name(grid: Grid, row: Header, first: int) -> bool:
    """Whether a comment is neither a sentence nor a row of data that was commented out."""
    cells = row.texts
    if not cells or any(cell.endswith((",", ":", "=")) or cell in _PROSE for cell in cells):
        return False
    if _INDEX.fullmatch(_bare(cells[0])) and not MARK.fullmatch(cells[0]):  # as in "Run with ..."
        label = str(grid.rows[first][0])
        return label.isdecimal() or not is_numeric(label)
    return _starts_with_key(row) or not any(map(is_numeric, cells))


def _has_units(row: Header) -> bool:
    return 2 * sum(map(is_unit, row.texts)) > len(row.texts) and not _are_names(row)


def _has_a_unit(row: Header) -> bool:
    """A single letter is as likely a name."""
    return any(len(cell) > 1 and is_unit(cell) for cell in row.texts) and not _are_names(row)


def _are_names(row: Header) -> bool:
    """T1, T2, T3 and A, B, C only look like units."""
    cells = row.texts
    numbered = len(set(cells)) == len(cells) and all(re.fullmatch(r"\w+\d", c) for c in cells)
    return numbered or "".join(cells).lower() in string.ascii_lowercase or _starts_with_key(row)


def _starts_with_key(row: Header) -> bool:
    cells = row.texts
    return any(_is_key(cell) for cell in cells[: 1 + bool(cells and MARK.fullmatch(cells[0]))])


def _is_key(heading: str) -> bool:
    name = _bare(heading)
    return bool(_INDEX.fullmatch(name) or _TIME.fullmatch(name))


def _before_unit(heading: str) -> str:
    return re.split(r"[(\[{]", heading)[0].strip()


def _bare(heading: str) -> str:
    """In lower-case words, without its unit. A capital T is rather a temperature."""
    name = _before_unit(heading)
    if re.fullmatch(r"T_?\w?", name):
        return name
    return plain_words(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))


def _is_footer(row: Row, names: list[str]) -> bool:
    """Words such as "End of data" under the times would pass for a snapshot without values."""
    return row.cells.keys().isdisjoint(names) and not re.search(r"\d", str([*row.cells.values()]))


def _is_index(table: Table, heading: str) -> bool:
    if _bare(heading) in _EXPORTED_LABELS:
        texts = not any(is_numeric(row.cells.get(heading)) for row in table.rows)
        return texts or _bare(table.headings[0]) == "eval id"
    return bool(_INDEX.fullmatch(_bare(heading)))


def _is_time(table: Table, heading: str, snapshots: bool) -> bool:
    name = _bare(heading)
    unit = table.units.get(heading) or next((c.unit for c in with_units(heading)), None) or "-"
    timed = bool(re.fullmatch(_TIME_UNIT, unit))
    if name[:2] == "t" and not timed and is_unit(unit) and has_dimension(unit):
        return False  # t (°C)
    if _TIME.fullmatch(name):
        return True
    calendar = _CALENDAR.fullmatch(name)
    if not snapshots or not (timed or calendar or _PERHAPS_TIME.search(name)):
        return False
    cells = [row.cells[heading] for row in table.rows if heading in row.cells]
    if all(map(is_numeric, cells)):
        values = np.array([table.number(cell) for cell in cells])
        steps = np.diff(values)
        rising = len(steps) > 0 and (steps >= 0).all() and steps.any()
        if not rising and not (calendar and (values == values.round()).all()):
            return False
    warnings.warn(
        f"The column {shown(heading)} is left out as times. If it is a site, rename it.",
        stacklevel=1,
    )
    return True


def _rises(values: Floats) -> bool:
    return len(values) >= 5 and bool(np.isfinite(values).all() and np.diff(values).min() > 0)


def _is_ramp(values: Floats) -> bool:
    return _rises(values) and bool(np.ptp(steps := np.diff(values)) <= 1e-3 * steps.mean())


def _check_first_site(name: str, values: Floats) -> None:
    """Times under another heading would be the site that varies most, and so be chosen."""
    if not _rises(values):
        return
    remedy = "If it holds times, head it 'time'."
    if _is_ramp(values):
        raise InputError(
            f"the first column, {shown(name)}, rises in even steps. {remedy} If it is a site, "
            "put a column of times before it."
        )
    warnings.warn(
        f"The first column, {shown(name)}, only rises, and is taken as a site. {remedy}",
        stacklevel=1,
    )


def _numbers_as_header(grid: Grid, first: int, header: bool | None) -> Header | None:
    """The first row of numbers, in a comment or not, if it names the columns."""
    widths = widths_below(grid, first - 1)
    row = as_header(grid, first, _NONE_EXPECTED, widths)
    if first - 1 in grid.marked:
        comment = as_header(grid, first - 1, _NONE_EXPECTED, widths)
        row = comment if comment.fits and not word_count(comment.cells) else row
    return row if header or _reads_as_header(grid, row) else None


def _reads_as_header(grid: Grid, row: Header) -> bool:
    """Whether a first row with numbers names the columns, as depths or pandas's 0, 1, 2 do."""
    number, cells = row.number, row.texts
    if _is_key(cells[0]):
        return True
    if len(cells) < 2 or not all(map(str.isdecimal, cells)):
        return False
    if not all(int(a) < int(b) for a, b in itertools.pairwise(cells)):
        return False
    below = [c for n, rest in grid.unmarked() if n > number for c in rest]
    named = not all(str(cell).lstrip("-").isdecimal() for cell in filled(below))
    if not named and number in grid.marked:
        return False
    kind, option = ("headings", "--no-header") if named else ("values", "--header")
    warnings.warn(f"Row {number} is read as {kind}. If that is wrong, give {option}.", stacklevel=1)
    return named
