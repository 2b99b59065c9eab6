"""Tables out, as CSV, TSV or xlsx. Numbers keep every digit, and text stays text."""

import csv
import io
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from emo.errors import InputError, StorageError
from emo.tables._formulas import defused

Rows = Sequence[Sequence[Any]]

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_SHEET_COLUMNS = 16_384
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def as_csv(headings: Sequence[str], rows: Rows, delimiter: str = ",") -> str:
    """The table as delimited text."""
    return "".join(csv_line(row, delimiter) for row in (headings, *rows))


def csv_line(row: Sequence[Any], delimiter: str = ",") -> str:
    """One row of it."""
    # The default line ending makes the writer quote a cell that holds either of its halves.
    line = io.StringIO()
    csv.writer(line, delimiter=delimiter).writerow(
        defused(cell) if isinstance(cell, str) else cell for cell in row
    )
    return line.getvalue().removesuffix("\r\n") + "\n"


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
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("emo")
    sheet.freeze_panes = "A2"
    for column, heading in enumerate(headings, 1):
        sheet.column_dimensions[get_column_letter(column)].width = min(
            max(len(heading) + 2, 13), 40
        )

    def cell(value: Any) -> Any:
        if not isinstance(value, str | float):
            return value
        # By way of text, openpyxl neither finds a formula nor rounds a float to 16 digits.
        written = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", str(value)))
        written.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
        return written

    for row in (headings, *rows):
        sheet.append([cell(value) for value in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
