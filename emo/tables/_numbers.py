"""Numbers as people, spreadsheets and Fortran write them."""

import math
import re
from typing import Any

NO_VALUE = ("#n/a", "#div/0!", "#num!", "#value!", "#nv", "n/a", "na")  # in a spreadsheet

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII)
# Fortran drops the letter when the exponent has three digits: 1.5-100.
_BARE_EXPONENT = re.compile(r"([+-]?\d*\.\d+)([+-]\d{3})", re.ASCII)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)")
_WINDOWS_NOT_FINITE = re.compile(r"[+-]?(1\.#(inf|ind|qnan|snan)\d*|nan\(\w*\))")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SPACES = "  \u00a0\u202f\u2009'’"


def parse_number(text: str, decimal: str = ".") -> float | None:
    """The number, or None. Thousands may be grouped by spaces, apostrophes or the other mark."""
    text = text.strip().translate(_FULL_WIDTH).lower().replace("−", "-").replace("∞", "inf")
    if _NOT_FINITE.fullmatch(text):
        return float(text)
    if _WINDOWS_NOT_FINITE.fullmatch(text):
        return math.nan
    other = "," if decimal == "." else "."
    thousands = rf"[+-]?[1-9]\d{{0,2}}([{_SPACES}{other}])\d{{3}}(\1\d{{3}})*(?!\d)"
    if grouped := re.match(thousands, text):
        text = grouped[0].replace(grouped[1], "") + text[grouped.end() :]
    if other in text:
        return None
    text = text.replace(decimal, ".")
    if bare := _BARE_EXPONENT.fullmatch(text):
        text = f"{bare[1]}e{bare[2]}"
    return float(text.replace("d", "e")) if _PLAIN.fullmatch(text) else None


def decimal_marks(text: str) -> str:
    """The decimal marks under which the text is a number: "", ".", "," or, as for 1,234, both."""
    return "".join(mark for mark in ".," if parse_number(text, mark) is not None)


def is_numeric(cell: Any) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    if not isinstance(cell, str):
        return isinstance(cell, int | float)
    return bool(_PLAIN.fullmatch(cell) or decimal_marks(cell))
