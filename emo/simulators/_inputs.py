"""The files that each attempt's folder starts with, and digests that tell when they change."""

import hashlib
import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from emo._checks import shown, suggestion
from emo.errors import InputError
from emo.simulators._templates import Deck

_LARGE = 2**25  # bytes of an input, above which sizes and times stand in for its content
CASE = "{case}"  # in the name of a file, or in a pattern


class InputFiles:
    """Copies, links and filled templates. Sources are relative to `here`, and checked at once."""

    def __init__(
        self,
        here: Path,
        copy: Any,
        link: Any,
        templates: Mapping[str, Any],
        delimiters: Any,
        cases: Sequence[str] = (),
    ) -> None:
        self._cases, self._by_case = cases, set[str]()
        marks = as_strings("delimiters", delimiters)
        if len(marks) != 2 or not all(marks):
            raise InputError(
                f"delimiters must be a pair, such as ['<<', '>>']; got {shown(marks)}."
            )
        if not isinstance(templates, Mapping):
            raise InputError(
                f"templates must map each file to its template; got {shown(templates)}."
            )
        self._copies, self._links = _sources("copy", copy, here), _sources("link", link, here)
        self._here, self.marks = here, (marks[0], marks[1])
        sources = as_strings("The templates", list(templates.values()))
        self._decks = {
            inside_folder("A template's target", target): Deck(here / source, self.marks)
            for target, source in zip(templates, sources, strict=True)
        }
        names = [source.name for source in (*self._copies, *self._links)]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"Two inputs are called {shown(twice[0])}. Rename one.")
        self._refuse_through_links(*self._decks)

    def refuse(self, *outputs: str) -> None:
        """Refuse an input that stands where an output is written."""
        self._refuse_through_links(*outputs)
        for output in outputs:
            if output in self._decks or any(_holds(source, output) for source in self._copies):
                raise InputError(
                    f"{shown(output)} is both an input and an output, so an old file could pass "
                    "for a result. Remove it from the inputs."
                )

    def check(self, example: Mapping[str, Any]) -> set[str]:
        """The placeholders that the templates use, checked against these values.

        The templates are read here, at the start of a run, so that no trial meets half an edit.
        """
        self._decks = {name: Deck(deck.source, self.marks) for name, deck in self._decks.items()}
        example = {**example, "case": self._cases[0]} if self._cases else example
        used = {name: deck.check(example) for name, deck in self._decks.items()}
        self._by_case = {n for n in used if self._cases and (CASE in n or "case" in used[n])}
        return set().union(*used.values())

    def provides(self, name: str) -> bool:
        """Whether the attempt's folder starts with this file."""
        sources = (*self._copies, *self._links)
        targets = {
            with_case(target, case) for target in self._decks for case in (None, *self._cases)
        }
        return Path(name).as_posix() in targets or any(_holds(s, name) for s in sources)

    def doubts(self, values: Mapping[str, Any]) -> list[str]:
        """Sentences on the numbers that a solver may misread in the filled templates."""
        values = {**values, "case": self._cases[0]} if self._cases else values
        return [doubt for deck in self._decks.values() for doubt in deck.doubts(values)]

    def digests(self, scripts: Iterable[Path], as_loaded: bool) -> dict[str, str]:
        """By path. The templates count as they were loaded for this run, or as they are now."""
        decks = {deck.source: deck for deck in self._decks.values()}
        return {
            _label(path, self._here): (
                digest(decks[path].data)
                if as_loaded and path in decks and len(decks[path].data) <= _LARGE
                else _digest_of(path, self._here)
            )
            for path in (*decks, *scripts, *self._copies, *self._links)
        }

    def place(self, folder: Path, values: Mapping[str, Any], outputs: Iterable[str]) -> None:
        """Put everything into the folder, but for old outputs that lie in a copied folder."""
        for source in self._links:
            try:
                (folder / source.name).symlink_to(source, source.is_dir())
            except OSError:  # Windows allows links only with a privilege
                _copy(source, folder)
        for source in self._copies:
            _copy(source, folder)
        for output in outputs:
            if (folder / output).is_file():
                (folder / output).unlink()
        for target, deck in self._decks.items():
            if target not in self._by_case:
                deck.write(folder / target, values)

    def place_case(self, folder: Path, case: str, values: Mapping[str, Any]) -> dict[str, str]:
        """Fill one case's templates, out of the way. Returns where each lies, by its target."""
        places = {}
        for number, target in enumerate(sorted(self._by_case)):
            name = inside_folder("A template's target", with_case(target, case))
            places[name] = f".emo-cases/{self._cases.index(case)}-{number}"
            self._decks[target].write(folder / places[name], values)
        return places

    def _refuse_through_links(self, *targets: str) -> None:
        for target in targets:
            if any(Path(target).parts[0] == source.name for source in self._links):
                raise InputError(
                    f"Writing {shown(target)} would change the original behind a link. "
                    "Copy that input instead."
                )


def with_case(text: str, case: str | None) -> str:
    """With the case in its placeholder."""
    return text.replace(CASE, case) if case else text


def as_strings(name: str, given: Any) -> list[str]:
    """A list of strings or paths, as strings."""
    if isinstance(given, list | tuple) and all(isinstance(s, str | os.PathLike) for s in given):
        return [os.fspath(item) for item in given]
    raise InputError(f"{name} must be a list of strings, one for each item; got {shown(given)}.")


def as_text(name: str, given: Any) -> str:
    """Text that is not blank."""
    if not isinstance(given, str) or not given.strip():
        raise InputError(f"{name} must be text in quotes, and not empty; got {shown(given)}.")
    return given


def as_table(given: Any, keys: Sequence[str]) -> dict[str, Any]:
    """A mapping with some of these keys. One that is None counts as left out."""
    if not isinstance(given, Mapping):
        raise InputError(f"expected keys such as {keys[0]!r} and {keys[1]!r}; got {shown(given)}.")
    for key in given:
        if key not in keys:
            raise InputError(f"{shown(key)} is not a known key. {suggestion(key, keys)}")
    return {key: value for key, value in given.items() if value is not None}


def digest(data: bytes) -> str:
    """Short, as it only has to tell one version of a file from the next."""
    return hashlib.sha256(data).hexdigest()[:16]


def inside_folder(what: str, name: Any) -> str:
    """A relative path that stays inside the attempt's folder, in its one plain spelling."""
    path = Path(name) if isinstance(name, str) else Path()
    if not path.parts or path.anchor or ".." in path.parts:
        raise InputError(f"{what} must name a file inside the trial's folder; got {shown(name)}.")
    return path.as_posix()


def _sources(key: str, given: Any, here: Path) -> list[Path]:
    sources = [here / name for name in as_strings(key, given)]
    for source in sources:
        if not source.exists():
            raise InputError(f"{key}: {source} does not exist. Paths start from {here}.")
        if key == "copy" and here.resolve().is_relative_to(source.resolve()):
            raise InputError(
                f"copy: {source} holds the study itself. List the files in it instead."
            )
    return sources


def _holds(source: Path, output: str) -> bool:
    return Path(output).parts[:1] == (source.name,) and (source.parent / output).exists()


def _copy(source: Path, folder: Path) -> None:
    if not source.is_dir():
        shutil.copy2(source, folder / source.name)
        return
    # A link to nowhere, such as an editor's lock, has nothing to copy.
    shutil.copytree(source, folder / source.name, ignore_dangling_symlinks=True)


def _label(path: Path, here: Path) -> str:
    """The path as the user would write it, which a move of the study does not change."""
    label = (path.relative_to(here) if path.is_relative_to(here) else path).as_posix()
    return "./command" if label == "command" else label  # that label is taken


def _digest_of(source: Path, here: Path) -> str:
    """Of a file's bytes, or of the names and bytes of the files in a folder."""
    files = [source]
    if source.is_dir():
        files = []
        if not here.resolve().is_relative_to(source.resolve()):  # else each trial changes it
            for top, folders, names in os.walk(source):
                folders[:] = sorted(set(folders) - {"__pycache__"})
                files += [Path(top, name) for name in sorted(names)]
    files = [file for file in files if file.is_file()]
    with suppress(OSError):
        states = [file.stat() for file in files]
        if sum(state.st_size for state in states) > _LARGE:
            # Whole seconds, which are all that some file systems and archives keep.
            parts = [f"{state.st_size} {int(state.st_mtime)}" for state in states]
        else:
            parts = [digest(file.read_bytes()) for file in files]
            if files == [source]:
                return parts[0]
        names = [file.relative_to(source).as_posix() for file in files]
        return digest(ascii(list(zip(names, parts, strict=True))).encode())
    return "unreadable"
