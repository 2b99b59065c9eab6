"""From a file to its text, however it was saved."""

import codecs
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from emo._checks import shown
from emo.errors import InputError

MAX_BYTES = 200 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it goes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "mac_roman"),
    *("cp932", "gbk", "cp949", "cp950", "latin-1"),
)


class Text(NamedTuple):
    """Decoded text, without a byte-order mark."""

    content: str
    encoding: str
    doubt: str | None = None  # what to tell the user when the text may be garbled


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The file's content, or an InputError that says why not."""
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limit else file.read(limit + 1)
            if len(data) > limit or path.stat().st_size > limit:
                raise InputError(
                    f"{path} is larger than {limit >> 20} MB. Check the path, or split it."
                )
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Check the path.") from None
    return data


def marked_encoding(data: bytes) -> str | None:
    """The Unicode encoding that a byte-order mark, or UTF-16's zero bytes, give away."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > min(len(data), 2000) / 5 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes, expected: Collection[str] = (), encoding: str | None = None) -> Text:
    """The text. A legacy code page is recognised by the expected words that it brings out."""
    if encoding := marked_encoding(data) or encoding:
        try:
            return Text(data.decode(encoding).lstrip("\ufeff"), encoding)
        except LookupError:
            raise InputError(f"{shown(encoding)} is not an encoding. Try 'cp1252'.") from None
        except UnicodeError:
            raise InputError(f"it is not valid {encoding} text. Save it as UTF-8.") from None
    try:
        return Text(data.decode(), "utf-8")
    except UnicodeError:
        content = data.decode(errors="replace")
    legacy = _decode_legacy(data, [folded(word) for word in expected if not word.isascii()])
    foreign = len(content) - len(content.encode("ascii", errors="ignore"))
    if legacy.doubt and foreign >= 2 * content.count("\ufffd"):  # mostly sound UTF-8
        line = content.count("\n", 0, content.index("\ufffd")) + 1
        return Text(content, "utf-8", f"has a byte that is not UTF-8 in line {line}")
    return legacy


def folded(text: str) -> str:
    """The text without differences of letter case, spacing or Unicode spelling."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def _decode_legacy(data: bytes, words: list[str]) -> Text:
    best, most = None, -1
    for page in _CODE_PAGES:
        try:
            content = data.decode(page)
        except UnicodeError:
            continue
        plain, doubt = folded(content), f"is not UTF-8, and was read as {page}"
        if (found := sum(word in plain for word in words)) > most:
            best, most = Text(content, page, None if found else doubt), found
    assert best is not None  # latin-1 decodes anything
    return best
