"""The files that each attempt's folder starts with."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from emo._checks import shown
from emo.errors import InputError
from emo.simulators._templates import Deck


class Inputs:
    """Copies, links and filled templates. Sources are relative to `here`, and checked at once."""

    def __init__(
        self, here: Path, copy: Any, link: Any, templates: Mapping[str, Any], delimiters: Any
    ) -> None:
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
        self._decks = {
            inside_folder("A template's target", target): Deck(here / source, (marks[0], marks[1]))
            for target, source in templates.items()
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
        """The placeholders that the templates use, checked against these values."""
        return set().union(*(deck.check(example) for deck in self._decks.values()))

    def place(self, folder: Path, values: Mapping[str, Any]) -> None:
        """Put everything into the folder."""
        for source in self._links:
            try:
                (folder / source.name).symlink_to(source, source.is_dir())
            except OSError:  # Windows allows links only with a privilege
                _copy(source, folder)
        for source in self._copies:
            _copy(source, folder)
        for target, deck in self._decks.items():
            deck.write(folder / target, values)

    def _refuse_through_links(self, *targets: str) -> None:
        for target in targets:
            if any(Path(target).parts[0] == source.name for source in self._links):
                raise InputError(
                    f"Writing {shown(target)} would change the original behind a link. "
                    "Copy that input instead."
                )


def as_strings(name: str, given: Any) -> list[str]:
    """A list of strings or paths, as strings."""
    if isinstance(given, list | tuple) and all(
        isinstance(item, str | os.PathLike) for item in given
    ):
        return [os.fspath(item) for item in given]
    raise InputError(f"{name} must be a list of strings, one for each item; got {shown(given)}.")


def inside_folder(what: str, name: Any) -> str:
    """A relative path that stays inside the attempt's folder."""
    path = Path(name) if isinstance(name, str) else Path()
    if not path.parts or path.anchor or ".." in path.parts:
        raise InputError(f"{what} must name a file inside the trial's folder; got {shown(name)}.")
    return name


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
    return Path(output).parts[0] == source.name and (source.parent / output).exists()


def _copy(source: Path, folder: Path) -> None:
    if not source.is_dir():
        shutil.copy2(source, folder / source.name)
        return
    # A link to nowhere, such as an editor's lock, has nothing to copy.
    shutil.copytree(source, folder / source.name, ignore_dangling_symlinks=True)
