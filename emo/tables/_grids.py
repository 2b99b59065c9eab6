"""A file as grids of cells: one for each sheet of a workbook, or for each possible delimiter."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

from emo.errors import InputError
from emo.tables._formulas import restored
from emo.tables._text import MAX_BYTES, decode

MAX_ROWS = 1_000_000
_DELIMITERS = ",;\t|"
_END = "\uffff"  # not a character
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


class Grid(NamedTuple):
    """The rows that are not empty, by their number in the file. An empty cell is None."""

    rows: dict[int, list[Any]]
    delimiter: str | None = None
    sheet: str | None = None
    fault: InputError | None = None  # what stopped the reading after these rows


def grids(data: bytes, expected: Collection[str], encoding: str | None) -> list[Grid]:
    """Every reading of the file's bytes, the likelier ones first."""
    if data.startswith(_OLD_EXCEL):
        raise InputError("it is an old or protected Excel file. Save it as plain xlsx or as CSV.")
    if data.startswith(b"PK\x03\x04"):
        return list(_sheets(data))
    text = decode(data, expected, encoding)
    if text.doubt:
        remedy = "If that garbles its text, give --encoding or save it as UTF-8."
        warnings.warn(f"The table {text.doubt}. {remedy}", stacklevel=1)
    content = text.content.rstrip("\x1a")  # DOS ends a file so
    if "\0" in content:
        raise InputError("it holds zero bytes, so it is not a table. Give a CSV, TSV or xlsx file.")
    if content.count("\n") > 2 * MAX_ROWS:
        raise InputError(f"it has more than {MAX_ROWS:,} rows. Split it.")
    declared = re.match(r'"?sep=(.)', content)
    delimiters = [declared[1]] if declared else [d for d in _DELIMITERS if d in content]
    if not delimiters:  # one column, or columns parted by spaces
        delimiters, content = [",", " "], re.sub(r"(?m)^# ", "", content)
    return [_delimited(content, delimiter) for delimiter in delimiters]


def _delimited(content: str, delimiter: str) -> Grid:
    """A wrong delimiter can make sound quotes look broken, so a fault is kept and not raised."""
    records: list[list[Any]] = []
    try:
        records.extend(_records(content, delimiter))
    except InputError as fault:
        return Grid(_numbered(records), delimiter, fault=fault)
    return Grid(_numbered(records), delimiter)


def _records(content: str, delimiter: str) -> Iterator[list[Any]]:
    # A quote that is never closed would swallow the rest of the file, and with it this last line.
    lines = io.StringIO(f"{content}\n{_END}", newline="")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row, cells in enumerate(reader, 1):
            if cells == [_END]:
                return
            if cells and cells[-1].endswith(_END):
                raise InputError(f"row {row}, column {len(cells)}: its quote is never closed.")
            yield [restored(cell.strip()) for cell in cells]
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} cannot be read ({error}). Check its quotes."
        ) from None


def _sheets(data: bytes) -> Iterator[Grid]:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 5 * MAX_BYTES
        ):
            raise InputError("it unpacks to more than 1,000 MB. Split it.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            books = [
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
                for data_only in (True, False)
            ]
            for values, formulas in zip(*(book.worksheets for book in books), strict=True):
                if values.sheet_state == "visible":
                    yield Grid(_numbered(_sheet_rows(values, formulas)), sheet=values.title)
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


def _numbered(rows: Iterable[list[Any]]) -> dict[int, list[Any]]:
    kept = {}
    for number, row in enumerate(rows, 1):
        cells = [(cell.strip() or None) if isinstance(cell, str) else cell for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            kept[number] = cells
        if len(kept) > MAX_ROWS:
            raise InputError(f"it has more than {MAX_ROWS:,} rows. Split it.")
    return kept
