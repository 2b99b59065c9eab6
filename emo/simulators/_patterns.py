"""Where each output stands in a solver's files, and which text means that the solver failed."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from emo._checks import about, as_count, as_flag, check_option, shown
from emo.errors import InputError
from emo.formulas import Cases, in_case, parts_of
from emo.simulators._columns import check_whole, column_of
from emo.simulators._curves import curve_of
from emo.simulators._inputs import CASE, as_table, as_text, inside_folder, with_case
from emo.simulators._logs import Log, Match, clipped
from emo.simulators._numbers import (
    SUFFIXES,
    TAKES,
    MissingValue,
    RawValue,
    Reading,
    ReportedFailure,
    aggregate,
)
from emo.simulators._results import named_outputs
from emo.simulators._supervisor import STDOUT

Files = Callable[[str], Path | None]  # from a name to the file, if the solver wrote it

_GROUP = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|(\((?!\?)|\(\?P<)")
_ANYTHING = re.compile(r"(?<!\\)\.[*+]")
_NO_NUMBER = r"\*{3,}|(?i:[-+]?(?:nan|inf|infinity)\b)"
_REST_OF_NUMBER = re.compile(r"\d|[eEdD][-+]?\d|[-+]\d{3}(?![\d.])|(k|u|n|p|[mM]eg)\b")
_TAG = re.compile(r"\[[A-Za-z]{3,}\]")  # [ERROR] is not meant as a set of letters
_POWER = re.compile(r"[ \t]*[x×*·][ \t]*10|[ \t][eE][-+]\d| e \d+\b(?!\.)")


class Pattern:
    """How one output is found: by a regex, in a column, or by its name."""

    def __init__(self, name: str, given: Any, results: str) -> None:
        keys = ("file", "regex", "column", "key", "after", "take", "optional", "x")
        given = as_table({"regex": given} if isinstance(given, str) else given, keys)
        if len(ways := [way for way in ("regex", "column", "key") if way in given]) > 1:
            raise InputError(f"{ways[0]} and {ways[1]} exclude each other. Keep one.")
        self.name = name
        self.is_by_name = ways in ([], ["key"])
        self.key = as_text("key", given.get("key", name))
        self.file = inside_folder("file", given.get("file", results if self.is_by_name else STDOUT))
        self.optional = as_flag("optional", given.get("optional", False))
        self.take = given.get("take")
        if self.take is not None:
            check_option("take", self.take, TAKES)
        self._after = as_text("after", given["after"]) if "after" in given else None
        if self._after and self.is_by_name:
            raise InputError("after needs a column or a regex beside it.")
        self._column, self._x = (_as_column(key, given.get(key)) for key in ("column", "x"))
        if self._x is not None and (self._column is None or self.take is not None):
            raise InputError("x goes with a column, and reads the whole of it. Leave out take.")
        self._regex = _compiled(given["regex"]) if "regex" in given else None
        if self._regex and self._regex.groups != 1:
            raise InputError(r"it needs exactly one group, around the number: 'gain = (\S+)'.")
        texts = (given.get(key) for key in ("regex", "column", "x", "after"))
        self.words = re.findall(r"\w+", " ".join(text for text in texts if isinstance(text, str)))

    def read(self, log: Log, suffixes: str | None) -> Reading:
        """The number that the regex or the column gives, or with `x` the column as a curve."""
        markers = log.last_lines_with(self._after) if self._after else []
        marker = markers[-1] if markers else None
        if self._after and marker is None:
            raise MissingValue(
                f"{log.name} has no line with {shown(self._after)}, for {shown(self.name)}."
            )
        if self._regex:
            values = _captures(log, self._regex, marker.number if marker else 0)
            lack = f"no match for the pattern of {shown(self.name)}"
        else:
            assert self._column is not None
            if len(markers) == 2 and (self._x or self.take not in (None, "last")):
                check_whole(log, self._column, *markers)
            if self._x is not None:
                return curve_of(self.name, log, (self._x, self._column), marker, suffixes)
            values = column_of(log, self._column, marker)
            lack = f"no rows with a column {shown(self._column)}, for {shown(self.name)}"
        if reading := aggregate(self.name, values, self.take or "last", suffixes):
            return reading
        raise MissingValue(
            f"{log.name} has {lack}" + (f" below line {marker.number}." if marker else ".")
        )


class ParsedOutputs(NamedTuple):
    """What could be read, and what could not."""

    readings: dict[str, Reading]
    problems: dict[str, InputError]  # by output; a results file that no output needs is ""


class FailureSigns:
    """The user's `fail_if`."""

    def __init__(self, given: Any) -> None:
        with about("fail_if"):
            each = given if isinstance(given, list | tuple) else [given]
            self._signs = [sign for item in each for sign in _signs(item)]
        self.files = [file for file, _ in self._signs]

    def check(self, files: Files, case: str | None = None) -> None:
        """Raises ReportedFailure at a match."""
        for file, regex in self._signs:
            with suppress(MissingValue):
                log = _opened(files, with_case(file, case), re.findall(r"\w+", regex.pattern))
                for match in log.matches(regex):
                    line = match.line()
                    words = line.text.strip() or match.found[0].strip()
                    raise ReportedFailure(clipped(words), line)


class OutputReader:
    """Reads an attempt's outputs. The arguments are the user's, and are checked at once."""

    def __init__(self, results: Any, patterns: Any, fail_if: Any, suffixes: Any) -> None:
        self.results = inside_folder("results", results)
        if not isinstance(patterns, Mapping):
            raise InputError(
                f"patterns must map each output to its pattern; got {shown(patterns)}."
            )
        self.patterns: dict[str, Pattern] = {}
        for name, given in patterns.items():
            with about(f"Pattern of {shown(name)}"):
                self.patterns[name] = Pattern(name, given, self.results)
        self._given = {
            n: {"regex": p} if isinstance(p, str) else dict(p) for n, p in patterns.items()
        }
        self._signs = FailureSigns(fail_if)
        if suffixes is not None:
            check_option("suffixes", suffixes, SUFFIXES)
        self._suffixes = suffixes

    def files(self, cases: Sequence[str | None] = ()) -> list[str]:
        """Every file that is read, in any of these cases."""
        named = [self.results, *(p.file for p in self.patterns.values()), *self._signs.files]
        return list(dict.fromkeys(with_case(f, case) for f in named for case in cases or [None]))

    def is_optional(self, name: str, cases: Cases) -> bool:
        """Whether the output may be absent."""
        pattern = self.patterns.get(name) or self.patterns.get(parts_of(cases).get(name, "  ")[0])
        return pattern is not None and pattern.optional

    def tells_cases_apart(self, name: str) -> bool:
        """Whether an output's cases can be read from what a single run writes."""
        return name not in self._given or CASE in repr(self._given[name])

    def read(
        self,
        files: Files,
        needed: Sequence[str],
        curves: Sequence[str] = (),
        cases: Mapping[str, tuple[str, ...]] = {},
        case: str | None = None,
    ) -> ParsedOutputs:
        """What a run has written, which may be that of one case.

        Raises ReportedFailure if the solver says that it failed.
        """
        self._signs.check(files, case)
        results, parts = with_case(self.results, case), parts_of(cases)
        specs = self._specs(needed, cases, case)
        found = self._read(files, results, specs, curves)
        # In the run of one case, an output may go by its plain name.
        lacking = [n for n in parts if isinstance(found.problems.get(n), MissingValue)]
        if again := {n: {"key": parts[n][0]} for n in lacking if case and not specs[n]}:
            more = self._read(files, results, again, ())
            found.readings.update({n: more.readings[n] for n in again if n in more.readings})
            for name in again:
                del found.problems[name]
            found.problems.update({n: more.problems[n] for n in again if n in more.problems})
        for name in cases:
            found.readings.pop(name, None)
        return found

    def _specs(
        self, needed: Sequence[str], cases: Cases, case: str | None
    ) -> dict[str, dict[str, Any]]:
        """The patterns' keys, for each output that this run may give."""
        parts, specs = parts_of(cases), {name: dict[str, Any]() for name in needed}
        for name, given in self._given.items():
            if name not in cases:
                specs |= {name: _filled(given, case)} if case or CASE not in repr(given) else {}
            elif case or self.tells_cases_apart(name):
                key = {"key": name} if self.patterns[name].is_by_name else {}
                own = (c for c in cases[name] if in_case(name, c) not in self._given)
                specs |= {in_case(name, c): key | _filled(given, c) for c in own}
        return {n: s for n, s in specs.items() if not case or n not in parts or parts[n][1] == case}

    def _read(
        self, files: Files, results: str, specs: Mapping[str, Any], curves: Sequence[str]
    ) -> ParsedOutputs:
        patterns = [Pattern(name, spec, results) for name, spec in specs.items()]
        found = ParsedOutputs({}, {})
        for file in dict.fromkeys([results, *(p.file for p in patterns if p.is_by_name)]):
            self._read_by_name(files, file, patterns, curves, found, with_extras=file == results)
        for pattern in patterns:
            if not pattern.is_by_name:
                opened = partial(_opened, files, pattern.file, pattern.words)
                _note(found, pattern, lambda: pattern.read(opened(), self._suffixes))  # noqa: B023
        return found

    def _read_by_name(
        self,
        files: Files,
        file: str,
        every: list[Pattern],
        curves: Sequence[str],
        found: ParsedOutputs,
        with_extras: bool,
    ) -> None:
        patterns = [pattern for pattern in every if pattern.is_by_name and pattern.file == file]
        keys = [pattern.key for pattern in patterns]
        try:
            outputs = named_outputs(_opened(files, file, keys), keys, self._suffixes)
        except InputError as error:
            for pattern in patterns:
                if not (pattern.optional and isinstance(error, MissingValue)):
                    found.problems[pattern.name] = error
            if not patterns and not (every and isinstance(error, MissingValue)):
                found.problems[""] = error
            return
        for p in patterns:
            read = partial(outputs.read, p.name, p.key, p.take)
            _note(found, p, partial(outputs.curve, p.key) if p.name in curves else read)
        if with_extras:
            names = {pattern.name for pattern in every}
            found.readings.update({k: v for k, v in outputs.extras().items() if k not in names})


def _filled(given: Mapping[str, Any], case: str | None) -> dict[str, Any]:
    """A pattern's keys in one case, whose name stays plain text in a regex."""
    return {
        key: with_case(text, case and re.escape(case) if key == "regex" else case)
        if isinstance(text, str)
        else text
        for key, text in given.items()
    }


def _as_column(key: str, given: Any) -> str | int | None:
    if given is None or isinstance(given, str):
        return given if given is None else as_text(key, given)
    return as_count(f"{key}, if it is not a heading,", given, 1)


def _note(found: ParsedOutputs, pattern: Pattern, read: Callable[[], Reading]) -> None:
    try:
        found.readings[pattern.name] = read()
    except InputError as error:
        if not (pattern.optional and isinstance(error, MissingValue)):
            found.problems[pattern.name] = error


def _opened(files: Files, file: str, words: Sequence[str]) -> Log:
    if (path := files(file)) is None:
        raise MissingValue(f"the solver wrote no file {file}.")
    return Log(path, file, words)


def _compiled(regex: Any) -> re.Pattern[str]:
    if isinstance(regex, str) and "\b" in regex:
        raise InputError(r"the regex lost the backslash of \b. Put it in single quotes.")
    try:
        return re.compile(as_text("regex", regex), re.MULTILINE)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"it is not a regular expression ({error}).") from None


def _signs(given: Any) -> Iterator[tuple[str, re.Pattern[str]]]:
    """Bare text counts both as it stands and as a regex, so that neither reading misses it."""
    if isinstance(given, str):
        yield STDOUT, re.compile(re.escape(as_text("each item", given)))
        with suppress(InputError):
            is_regex = re.search(r"[][\\|*+?^$(){}.]", given) and not _TAG.search(given)
            if is_regex and not (regex := _compiled(given)).match(""):
                yield STDOUT, regex
        return
    keys = as_table(given, ("file", "regex"))
    if (regex := _compiled(keys.get("regex"))).match(""):
        raise InputError(f"{shown(regex.pattern)} matches any text. Name the solver's words.")
    yield inside_folder("file", keys.get("file", STDOUT)), regex


def _captures(log: Log, regex: re.Pattern[str], after: int) -> Iterator[RawValue]:
    for match in log.matches(_widened(regex), after):
        found = match.found
        if found.lastindex != 2:
            yield RawValue(found[1] or "", partial(match.line, 1), _cut_short(match, regex.pattern))
        elif "\n" not in found[0]:
            flaw = "stands in a line whose value the regex does not match. Try the group (\\S+)."
            yield RawValue(None, partial(match.line, 2), flaw)


def _widened(regex: re.Pattern[str]) -> re.Pattern[str]:
    """The regex with a second group, for a value that its own group would pass over.

    ``mass = ([\\d.]+)`` does not match ``mass = NaN``, and an earlier line would take its place.
    """
    source = regex.pattern
    start = next((m.start() for m in _GROUP.finditer(source) if m[1]), 0)
    label, rest = source[:start], source[start:]
    has_words = re.search(r"[^\W\d]", re.sub(r"\\.|\[.*?\]|\(\?\w+\)", "", label))
    if has_words and "|" not in label and not regex.flags & re.VERBOSE:
        # If nothing follows the group, then no number after this label is meant to be skipped.
        is_exact = rest.endswith(")") and rest.count(")") == 1 and not _ANYTHING.search(label)
        numbers = r"|[-+]?\.?\d" * is_exact
        bare = re.sub(r"^(\(\?\w+\))+", "", label)  # flags stand once, at the start
        with suppress(re.error):
            re.compile(label)  # the group is at the top level
            return re.compile(rf"{source}|{bare}[ \t]*({_NO_NUMBER}{numbers})", regex.flags)
    return regex


def _cut_short(match: Match, source: str) -> str | None:
    """Whether the group holds only a part of a number, as ``([\\d.]+)`` does of -1.5e3."""
    found, text = match.found, match.window.text
    start, end = found.span(1)
    if start < 0 or "{" in source:  # fields of fixed width do touch their neighbours
        return None
    is_cut = end == found.end() and bool(
        _REST_OF_NUMBER.match(text, end)
        or _POWER.match(text, end)
        or ("." not in found[1] and re.match(r"[.,]\d", text[end : end + 2]))
    )
    if text[start : start + 1].isdigit() and not re.search(r"[-.\d]\(", source.replace("\\", "")):
        is_cut |= bool(
            re.search(r"(\d|\d\.|(?<![\w-])[-−]|\d[eEdD][-+]?)\Z", text[max(start - 3, 0) : start])
        )
    return "is only a part of the number in its line. Widen the regex's group." if is_cut else None
