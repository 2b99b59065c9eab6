"""Users' files: text in any encoding, and tables in and out.

These names are for emo's other packages. Those that are public stand in `emo` itself.
"""

from typing import TYPE_CHECKING

from emo._lazy import on_first_use
from emo.tables._writer import (
    Rows,
    as_csv,
    check_destination,
    counted,
    csv_line,
    readable,
    write_table,
    write_whole,
)

if TYPE_CHECKING:
    from emo.tables._arrays import ARRAY_ENDINGS, read_array
    from emo.tables._catalogue import read_catalogue
    from emo.tables._exports import FAIL_WORDS
    from emo.tables._headings import same_unit
    from emo.tables._matrix import read_matrix, without_unit
    from emo.tables._numbers import parse_number
    from emo.tables._reader import Row, Table, read_table
    from emo.tables._series import read_columns
    from emo.tables._text import MAX_BYTES, decode, folded, marked_encoding, read_bytes

__getattr__ = on_first_use(
    __name__,
    *("_numbers", "_text", "_exports", "_headings", "_reader", "_matrix", "_arrays", "_catalogue"),
    "_series",
)
