"""Keeping text from becoming a formula when a spreadsheet opens a CSV file."""

import re

_RISKY = re.compile(r"'*(\s*[=+\-@]|[\t\r])")


def defused(text: str) -> str:
    """The text, behind an apostrophe if it could be taken for a formula."""
    return f"'{text}" if _RISKY.match(text) else text


def restored(text: str) -> str:
    """The inverse of `defused`."""
    return text[1:] if text.startswith("'") and _RISKY.match(text) else text
