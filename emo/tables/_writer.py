"""Tables out, as CSV, TSV or xlsx. Numbers keep every digit, and text stays text."""

import csv
import io
import math
import numbers
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emo.errors import InputError, StorageError

Rows = Sequence[Sequence[Any]]

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_SHEET_COLUMNS, _SHEET_ROWS = 16_384, 1_048_576
_CELL_LENGTH = 32_767  # in UTF-16's units
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def as_csv(headings: Sequence[str], rows: Rows, delimiter: str = ",") -> str:
    """The table as delimited text."""
    return "".join(csv_line(row, delimiter) for row in (headings, *rows))


def csv_line(row: Sequence[Any], delimiter: str = ",") -> str:
    """One row of it."""
    # The default line ending makes the writer quote a cell that holds either of its halves.
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter).writerow(
        escape_formula(cell) if isinstance(cell, str) else cell for cell in row
    )
    return line.getvalue().removesuffix("\r\n") + "\n"


def escape_formula(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet could take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unescape_formula(text: str) -> str:
    """The inverse of `escape_formula`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def counted(count: int, noun: str) -> str:
    """The count with its noun, as in "1 trial" or "2 trials"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def readable(value: Any) -> str:
    """A cell for the eye: six digits of a number, and the first line of a text."""
    if isinstance(value, float):
        return f"{value:.6g}"
    return "" if value is None else str(value).partition("\n")[0]


def check_destination(path: Path, endings: Sequence[str] = (*_DELIMITERS, ".xlsx")) -> None:
    """Refuse a path that could not be written, before any work is done for it."""
    if path.suffix.lower() not in endings:
        raise InputError(f"{path} must end in {' or '.join(endings)}, which chooses the format.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it first.")


def write_table(path: Path, headings: Sequence[str], rows: Rows) -> None:
    """Write the format that the ending names."""
    check_destination(path)
    if delimiter := _DELIMITERS.get(path.suffix.lower()):
        text = as_csv(headings, rows, delimiter)
        # Excel needs the mark to read UTF-8; plain ASCII goes without, for simpler readers.
        data = text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")
    else:
        data = _as_xlsx(headings, rows)
    write_whole(path, data)


def write_whole(path: Path, data: bytes) -> None:
    """An existing file is replaced whole or not at all."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        if partial.exists():
            partial.unlink()
        raise StorageError(
            f"Cannot write {path} ({error.strerror}). Close it if it is open, or give another path."
        ) from None


def _as_xlsx(headings: Sequence[str], rows: Rows) -> bytes:
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    if len(headings) > _SHEET_COLUMNS:
        raise InputError(f"A sheet holds {_SHEET_COLUMNS:,} columns, too few. Write a .csv file.")
    if len(rows) >= _SHEET_ROWS:
        raise InputError(f"A sheet holds {_SHEET_ROWS:,} rows, too few. Write a .csv file.")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("emo")
    sheet.freeze_panes = "A2"
    for column, heading in enumerate(headings, 1):
        width = min(max(len(heading) + 2, 13), 40)
        sheet.column_dimensions[get_column_letter(column)].width = width

    cut: list[str] = []

    def cell(value: Any, row: int, column: int) -> Any:
        # A spreadsheet keeps 15 digits of a number, and all those of a text.
        long = isinstance(value, numbers.Integral) and abs(int(value)) >= 10**15
        if not long and not isinstance(value, str | float):
            return value
        text = _NOT_IN_XML.sub("\ufffd", str(value))
        if len(units := text.encode("utf-16-le")) > 2 * _CELL_LENGTH:
            text = units[: 2 * _CELL_LENGTH - 2].decode("utf-16-le", errors="ignore") + "…"
            cut.append(f"{get_column_letter(column)}{row}")
        # By way of text, openpyxl neither finds a formula nor rounds a float to 16 digits.
        written = WriteOnlyCell(sheet, text)
        written.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return written

    for i, row in enumerate((headings, *rows), 1):
        sheet.append([cell(value, i, j) for j, value in enumerate(row, 1)])
    if cut:
        warnings.warn(
            f"A workbook's cell holds {_CELL_LENGTH:,} characters, so text is cut short in "
            f"{counted(len(cut), 'cell')}, from {cut[0]}. A .csv file keeps all of it.",
            stacklevel=1,
        )
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
