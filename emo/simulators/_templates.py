"""Text with placeholders: input decks, and the arguments of a command."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from emo._checks import about, shown, suggestion
from emo.errors import InputError
from emo.tables import marked_encoding, read_bytes

_LONG = 15  # characters; fields of 16 and 20 are common, and readers cut what is longer
_COARSE = 0.05  # the share of a value that a format may round away unremarked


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
        self.text = text

    def check(self, example: Mapping[str, Any]) -> set[str]:
        """The names used. One that these values lack, or do not fit, is an InputError."""
        self.fill({n: 0.0 if _is_undefined(value) else value for n, value in example.items()})
        matches = self._pattern.finditer(self.text)
        return {self._field(match, example)[0] for match in matches if match.lastgroup}

    def fill(self, values: Mapping[str, Any]) -> str:
        """The text with the values in place; a float at full precision unless a format is given."""

        def replacement(match: re.Match[str]) -> str:
            if not match.lastgroup:
                return match[0][0]
            name, spec = self._field(match, values)
            if _is_undefined(values[name]):
                raise InputError(f"{shown(match[0])} has no value at this point.")
            try:
                return _formatted(values[name], spec)
            except (ValueError, TypeError) as error:
                raise InputError(
                    f"{shown(match[0])} does not fit {shown(values[name])} ({error})."
                ) from None

        return self._pattern.sub(replacement, self.text)

    def doubts(self, values: Mapping[str, Any]) -> Iterator[str]:
        """A sentence on each number that a solver may not get as the study stores it."""
        for match in self._pattern.finditer(self.text):
            name, spec = self._field(match, values) if match.lastgroup else ("", "")
            if not isinstance(value := values.get(name), float):
                continue
            text = _formatted(value, spec)
            width = re.fullmatch(r"[<>^]?[-+ ]?#?(\d+)(\.\d+)?[deEfFgG]?", spec)
            start = f"{match[0]} becomes {text.strip()}"
            if not spec and len(text) > _LONG:
                yield (
                    f"{start}. A solver that reads fields of fixed width may cut so long a number "
                    f"without a word. Give the placeholder a format, such as {name}:.6e."
                )
            elif width and len(text) > int(width[1]):
                yield f"{start}, which is wider than its {width[1]} columns. Use fewer digits."
            with suppress(ValueError):
                if abs(float(text) - value) > _COARSE * abs(value):
                    yield f"{start}, though it is {value:.6g}. Use a format such as {name}:.6e."

    def _field(self, match: re.Match[str], known: Collection[str]) -> tuple[str, str]:
        whole = match["name"].strip()
        name, spec = (whole, "") if whole in known or ":" not in whole else whole.rsplit(":", 1)
        if name.strip() not in known:
            line = self.text.count("\n", 0, match.start()) + 1
            where = f" in line {line}" if "\n" in self.text else ""
            raise InputError(f"{shown(match[0])}{where} is unknown. {suggestion(name, known)}")
        return name.strip(), spec


def _is_undefined(value: Any) -> bool:
    """As an empty cell of a catalogue is, or a division by zero."""
    return isinstance(value, float) and not math.isfinite(value)


def _formatted(value: Any, spec: str) -> str:
    """A formula is a float even when it counts something, and the format d takes no float."""
    is_count = spec.endswith("d") and isinstance(value, float) and value.is_integer()
    return format(int(value) if is_count else value, spec)


class Deck:
    """A template file. Every byte outside its placeholders is kept, line endings included."""

    def __init__(self, source: Path, delimiters: tuple[str, str]) -> None:
        self.source, self.data = source, read_bytes(source)
        self._subject = f"Template {source}"
        self._encoding = marked_encoding(self.data) or "utf-8"
        self._errors = "surrogateescape" if self._encoding == "utf-8" else "replace"
        self._template = Template(self.data.decode(self._encoding, self._errors), delimiters)
        self._mode = source.stat().st_mode

    def check(self, example: Mapping[str, Any]) -> set[str]:
        """As `Template.check`."""
        with about(self._subject):
            return self._template.check(example)

    def doubts(self, values: Mapping[str, Any]) -> list[str]:
        """As `Template.doubts`."""
        return [f"In {self.source.name}, {doubt}" for doubt in self._template.doubts(values)]

    def write(self, target: Path, values: Mapping[str, Any]) -> None:
        """Write the filled deck, executable if its template is."""
        with about(self._subject):
            text = self._template.fill(values)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)  # it may be a read-only copy
        target.write_bytes(text.encode(self._encoding, self._errors))
        target.chmod(self._mode | 0o200)
