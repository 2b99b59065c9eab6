"""The FILE argument: a study file, or the .emo file that keeps its trials.

Reading a study file loads pydantic, which the other kind is spared.
"""

from pathlib import Path

from emo.errors import InputError
from emo.study._study import Study

_SQLITE = b"SQLite format 3\0"


def for_changing(path: Path) -> Study:
    """The study behind either kind of file."""
    if is_store(path):
        return Study.open(path)
    from emo.cli._study_file import StudyFile

    return StudyFile(path).study()


def for_looking(path: Path) -> tuple[Study, int | None]:
    """The study behind either kind of file, and its budget if that is known."""
    if is_store(path):
        return Study.open(path), None
    from emo.cli._study_file import StudyFile

    file = StudyFile(path)
    return file.snapshot(), file.keys.budget


def is_store(path: Path) -> bool:
    """Whether the file keeps trials, or is named so."""
    try:
        with path.open("rb") as file:
            return file.read(len(_SQLITE)) == _SQLITE or path.suffix.lower() == ".emo"
    except OSError as error:
        raise InputError(
            f"Cannot read {path} ({error.strerror}). Check the path, or start with `emo init`."
        ) from None
