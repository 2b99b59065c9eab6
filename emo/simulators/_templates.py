"""Text with placeholders: input decks, and the arguments of a command."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from emo._checks import about, shown, suggestion
from emo.errors import InputError
from emo.tables._text import marked_encoding, read_bytes


class Template:
    """Placeholders are ``name`` or ``name:format`` between the delimiters.

    Single-character delimiters stand for themselves when doubled. Values are put in once, so a
    value that looks like a placeholder stays as it is.
    """

    def __init__(self, text: str, delimiters: tuple[str, str]) -> None:
        opening, closing = map(re.escape, delimiters)
        doubled = [re.escape(2 * mark) for mark in delimiters if len(mark) == 1]
        # The innermost opening counts, so that {{{x}}} gives a value inside the deck's own braces.
        name = rf"{opening}(?!{re.escape(delimiters[0][0])})(?P<name>[^\r\n]*?){closing}"
        self._pattern = re.compile("|".join([*doubled, name]))
        self._text = text

    def check(self, example: Mapping[str, Any]) -> set[str]:
        """The names used. One that these values lack, or do not fit, is an InputError."""
        self.fill(example)
        matches = self._pattern.finditer(self._text)
        return {self._field(match, example)[0] for match in matches if match.lastgroup}

    def fill(self, values: Mapping[str, Any]) -> str:
        """The text with the values in place; a float at full precision unless a format is given."""

        def replacement(match: re.Match[str]) -> str:
            if not match.lastgroup:
                return match[0][0]
            name, spec = self._field(match, values)
            try:
                return format(values[name], spec)
            except ValueError as error:
                raise InputError(
                    f"{shown(match[0])} does not fit {shown(values[name])} ({error})."
                ) from None

        return self._pattern.sub(replacement, self._text)

    def _field(self, match: re.Match[str], known: Collection[str]) -> tuple[str, str]:
        whole = match["name"].strip()
        name, spec = (whole, "") if whole in known or ":" not in whole else whole.rsplit(":", 1)
        if name.strip() not in known:
            line = self._text.count("\n", 0, match.start()) + 1
            where = f" in line {line}" if "\n" in self._text else ""
            raise InputError(f"{shown(match[0])}{where} is unknown. {suggestion(name, known)}")
        return name.strip(), spec


class Deck:
    """A template file. Every byte outside its placeholders is kept, line endings included."""

    def __init__(self, source: Path, delimiters: tuple[str, str]) -> None:
        data = read_bytes(source)
        self._subject = f"Template {source}"
        self._encoding = marked_encoding(data) or "utf-8"
        self._errors = "surrogateescape" if self._encoding == "utf-8" else "replace"
        self._template = Template(data.decode(self._encoding, self._errors), delimiters)
        self._mode = source.stat().st_mode

    def check(self, example: Mapping[str, Any]) -> set[str]:
        """As `Template.check`."""
        with about(self._subject):
            return self._template.check(example)

    def write(self, target: Path, values: Mapping[str, Any]) -> None:
        """Write the filled deck, executable if its template is."""
        with about(self._subject):
            text = self._template.fill(values)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(text.encode(self._encoding, self._errors))
        target.chmod(self._mode | 0o200)
