"""The text of a formula or a constraint: its names, its quoted choices, and its syntax tree.

Python's parser reads the text. Nothing is ever executed as code.
"""

import ast
import re
from collections.abc import Collection, Mapping
from contextlib import suppress

from emo.errors import InputError

MAX_LENGTH = 20_000

_KEYWORDS = ("and", "or", "not", "in", "if", "else")
_TYPOGRAPHY = str.maketrans({"≤": "<=", "≥": ">=", "≠": "!=", "−": "-", "×": "*", "^": "**"})
# A name in backticks may hold anything. A bare one does not start inside a number, as in 1e5.
_TOKEN = re.compile(
    r"""(?P<text>'[^']*'|"[^"]*"|‘[^’]*’|“[^”]*”)
    | (?:`(?P<quoted>[^`]+)`|(?<![\w.])(?P<bare>[^\W\d]\w*))
      (?P<column>\.(?:`[^`]+`|[^\W\d]\w*))?""",
    re.VERBOSE,
)


class Source:
    """A syntax tree with an alias for each name and each text in quotes.

    Aliases let a variable be called `lambda`, and keep Python from normalising µ to μ. A tolerance,
    ±, becomes the operator |, which binds just more tightly than a comparison.
    """

    def __init__(self, text: str, names: Collection[str], wanted: str) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"it is longer than {MAX_LENGTH:,} characters. Shorten it.")
        self.names: dict[str, tuple[str, str | None]] = {}  # by alias: a name, and its column
        self.texts: dict[str, str] = {}
        # A keyword may be a name too, such as that of an output called `in`.
        for self._keywords in (_KEYWORDS, [k for k in _KEYWORDS if k not in names], ()):
            code = " ".join(_TOKEN.sub(self._alias, text).translate(_TYPOGRAPHY).split())
            if re.search(r"""[#|&'"]""", code):  # Python would drop a comment
                break
            code = re.sub(r"±|\+/-|\+-" if "==" in code else r"±|\+/-", "|", code)
            with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
                self.tree = ast.parse(code, mode="eval").body
                if not ("not" in self._keywords and "not" in names):
                    return
        if re.search(r"(?<![<>=!])=(?!=)", code):
            raise InputError(
                "it cannot be read. Write == for an equality, and <= or >= in this order."
            )
        raise InputError(
            f"it cannot be read. Write {wanted}; join conditions by `and` or `or`; a choice goes "
            "in 'quotes', and a name with spaces in `backticks`."
        )

    def written(self, node: ast.expr) -> str:
        """A part of the text in one spelling, whatever its spaces and brackets were."""

        def restored(match: re.Match[str]) -> str:
            parts = self.names.get(match[0]) or (self.texts[match[0]],)
            return ".".join(p if p.isidentifier() else f"`{p}`" for p in parts if p)

        text = re.sub(r"(?<=\d)\.0\b", "", ast.unparse(node))
        return re.sub(r"\bn\d+\b", restored, text)

    def _alias(self, match: re.Match[str]) -> str:
        if match["bare"] in self._keywords and not match["column"]:
            return match[0]
        alias = f"n{len(self.names) + len(self.texts)}"
        if match["text"]:
            self.texts[alias] = match["text"][1:-1]
        else:
            column = match["column"] and match["column"][1:].strip("`")
            self.names[alias] = match["quoted"] or match["bare"], column
        return f" {alias} "


def names_in(text: object) -> list[str]:
    """Every name in a text, whether or not it can be read."""
    return [m["quoted"] or m["bare"] for m in _TOKEN.finditer(str(text)) if not m["text"]]


def with_names(text: str, renamed: Mapping[str, str]) -> str:
    """The text with some of its names replaced."""

    def replaced(match: re.Match[str]) -> str:
        called = text[match.end() :].lstrip().startswith("(")
        if called or (new := renamed.get(match["quoted"] or match["bare"])) is None:
            return match[0]
        return (new if new.isidentifier() else f"`{new}`") + (match["column"] or "")

    return _TOKEN.sub(replaced, text)
