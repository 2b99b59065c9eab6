"""A file as grids of cells: one for each sheet of a workbook, or for each possible delimiter."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from emo.errors import InputError
from emo.tables._numbers import is_numeric
from emo.tables._text import MAX_BYTES, decode, folded
from emo.tables._writer import unescape_formula

MAX_ROWS = 1_000_000
HEAD = 250  # rows other than comments, which decide the delimiter and the header
SPACES = " "  # as a delimiter: any run of spaces and tabs

# What starts a comment. A spreadsheet's error value, such as #N/A or #DIV/0!, does not.
MARK = re.compile(r"(?!(?i:#N/A|#NV)\b|#[A-Z/0]+[!?](?!\w))(#+|%+|(!+|//+)(?=\s|$))")

_DELIMITERS = ",;\t|"
_NUMBERED_LABEL = re.compile(r"#[0-9A-Fa-f]+")  # run #3, or a colour
_END = "\uffff"  # not a character
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Grid(NamedTuple):
    """The rows that are not empty, by their number in the file. An empty cell is None."""

    rows: dict[int, list[Any]]
    marked: Collection[int] = ()  # the rows that start like a comment
    lines: Mapping[int, str] = {}  # the text of those, and of the first rows
    padded: Mapping[int, int] = {}  # the full width of each row that ends in empty cells
    delimiter: str | None = None
    sheet: str | None = None
    fault: InputError | None = None  # what stopped the reading after these rows
    read_on: "Callable[[], Grid] | None" = None

    def whole(self) -> "Grid":
        """With all rows. Of a text only the first are read, until its delimiter is chosen."""
        return self if self.read_on is None else self.read_on()

    def head(self) -> Iterator[tuple[int, list[Any]]]:
        """The first rows, with the comments among them."""
        left = HEAD
        for number, cells in self.rows.items():
            if (left := left - (number not in self.marked)) < 0:
                return
            yield number, cells

    def unmarked(self) -> Iterator[tuple[int, list[Any]]]:
        """The first rows, without the comments."""
        return ((number, cells) for number, cells in self.head() if number not in self.marked)

    def width(self, number: int) -> int:
        """How many cells a row has, with the empty ones at its end."""
        return self.padded.get(number, len(self.rows[number]))


class _SplitLine(NamedTuple):
    cells: list[Any]
    line: str | None = None


def grids(data: bytes, expected: Collection[str], encoding: str | None) -> list[Grid]:
    """Every reading of the file's bytes, the likelier ones first."""
    if data.startswith(_OLD_EXCEL):
        raise InputError("it is an old or protected Excel file. Save it as plain xlsx or as CSV.")
    literal = tuple(folded(word) for word in expected if MARK.match(word))  # such as the size #10
    if data.startswith(b"PK\x03\x04"):
        return list(_sheets(data, literal))
    text = decode(data, expected, encoding)
    if text.doubt:
        remedy = "If that garbles its text, give --encoding or save it as UTF-8."
        warnings.warn(f"The table {text.doubt}. {remedy}", stacklevel=1)
    content = text.content.rstrip("\x1a")  # DOS ends a file so
    if "\0" in content:
        raise InputError("it holds zero bytes, so it is not a table. Give a CSV, TSV or xlsx file.")
    if content.count("\n") > 2 * MAX_ROWS:
        raise InputError(f"it has more than {MAX_ROWS:,} rows. Split it.")
    if declared := re.match(r'"?sep=(.)', content):
        delimiters = [declared[1]]
    else:  # without any of them the file has one column, or columns parted by spaces
        delimiters = [*([d for d in _DELIMITERS if d in content] or ","), SPACES]
    return [_delimited(content, delimiter, literal, HEAD) for delimiter in delimiters]


def _delimited(content: str, delimiter: str, literal: tuple[str, ...], most: int | None) -> Grid:
    grid = _grid(_records(content, delimiter), literal, most)._replace(delimiter=delimiter)
    if len(grid.rows) - len(grid.marked) == most:
        return grid._replace(read_on=partial(_delimited, content, delimiter, literal, None))
    return grid


def _records(content: str, delimiter: str) -> Iterator[_SplitLine]:
    csv.field_size_limit(max(csv.field_size_limit(), len(content)))  # a cell may hold a curve
    # A quote that is never closed would swallow the rest of the file, and with it this last line.
    lines = itertools.chain(io.StringIO(content, newline=""), [f"\n{_END}"])
    for row, line in enumerate(lines, 1):
        if line == f"\n{_END}":
            return
        source = line.replace("\t", " ").lstrip(" ") if delimiter == SPACES else line
        # A comment ends with its line, whatever quotes it holds.
        rest = () if MARK.match(line.lstrip()) else lines
        record = itertools.chain([source], rest)
        reader = csv.reader(record, delimiter=delimiter, skipinitialspace=True)
        try:
            cells = next(reader)
        except csv.Error as error:
            raise InputError(f"row {row} cannot be read ({error}). Check its quotes.") from None
        if cells and cells[-1].endswith(_END):
            raise InputError(f"row {row}, column {len(cells)}: its quote is never closed.")
        if delimiter == SPACES and cells and not cells[-1] and source.rstrip("\r\n")[-1] == " ":
            cells.pop()
        yield _SplitLine([unescape_formula(cell.strip()) for cell in cells], line.rstrip("\r\n"))


def _sheets(data: bytes, literal: tuple[str, ...]) -> Iterator[Grid]:
    import openpyxl

    try:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > 5 * MAX_BYTES:
            raise InputError("it unpacks to more than 1,000 MB. Split it.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (True, False)
            ]
            for values, formulas in zip(*(book.worksheets for book in books), strict=True):
                if values.sheet_state == "visible":
                    rows = (_SplitLine(cells) for cells in _sheet_rows(values, formulas))
                    if (grid := _grid(rows, literal)).fault:
                        raise grid.fault
                    yield grid._replace(sheet=values.title)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"it is not a readable xlsx file ({error}). Save it again.") from None


def _sheet_rows(values: Any, formulas: Any) -> Iterator[list[Any]]:
    """The cells' values. A formula that was never calculated stays visible as its text."""
    values.reset_dimensions()  # some programs store a wrong extent
    formulas.reset_dimensions()
    for row, raw in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        yield [
            source if cell.value is None and cell.data_type != "str" else cell.value
            for cell, source in zip(row, raw, strict=True)
        ]


def _grid(records: Iterable[_SplitLine], literal: tuple[str, ...], most: int | None = None) -> Grid:
    """A wrong delimiter can make sound quotes look broken, so a fault is kept and not raised."""
    rows: dict[int, list[Any]] = {}
    marked: set[int] = set()
    lines, padded = {}, {}
    try:
        for number, (row, line) in enumerate(records, 1):
            cells = [(cell.strip() or None) if isinstance(cell, str) else cell for cell in row]
            while cells and cells[-1] is None:
                cells.pop()
            if not cells:
                continue
            rows[number] = cells
            if len(cells) < len(row):
                padded[number] = len(row)
            if _is_marked(cells, line, literal):
                marked.add(number)
            if number in marked or len(rows) - len(marked) <= HEAD:
                lines[number] = line or " ".join(str(cell) for cell in cells if cell is not None)
            if len(rows) > MAX_ROWS:
                raise InputError(f"it has more than {MAX_ROWS:,} rows. Split it.")
            if len(rows) - len(marked) == most:
                break
    except InputError as fault:
        return Grid(rows, marked, lines, padded, fault=fault)
    labelled = {n for n in marked if rows[n][1:] and _NUMBERED_LABEL.fullmatch(str(rows[n][0]))}
    others = (cell for n, cells in rows.items() if n not in marked for cell in cells)
    if labelled and not any(is_numeric(cell) and cell != "1" for cell in others):  # 1 is a unit too
        marked -= labelled  # they are the only rows of data
    return Grid(rows, marked, lines, padded)


def _is_marked(cells: list[Any], line: str | None, literal: tuple[str, ...]) -> bool:
    """A cell in quotes or in a workbook is a comment only when it stands alone."""
    first = next(cell for cell in cells if cell is not None)
    if not isinstance(first, str) or not MARK.match(first):
        return False
    text = folded(line or first).lstrip('"')
    if any(re.match(rf'{re.escape(word)}($|[ ",;|(\[])', text) for word in literal):
        return False
    if cells[0] is None:
        return line is not None and line.strip() == first and " " in first
    return len(cells) == 1 or (line is not None and bool(MARK.match(line.lstrip())))
