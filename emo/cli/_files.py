"""The FILE argument: a study file, or the .emo file that keeps its trials.

Reading a study file loads pydantic, which the other kind is spared.
"""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from emo.cli._arguments import is_store
from emo.errors import InputError
from emo.study import Snapshot, Study, snapshot_of

if TYPE_CHECKING:
    from emo.cli._study_file import StudyFile
    from emo.simulators import Program


def open_study(path: Path, functions: bool = True) -> Study:
    """The study behind either kind of file, with a study file's Python functions or without."""
    return Study.open(path) if is_store(path) else _study_file(path, functions).study()


def preview_study(path: Path, functions: bool = False) -> tuple[Study, int | None]:
    """The study behind either kind of file, and its budget if that is known."""
    if is_store(path):
        return Study.open(path), None
    file = _study_file(path, functions)
    return file.preview(), file.keys.budget


class LiveStudy:
    """Either kind of file as it is from moment to moment. Only what has changed is read again.

    `baseline` takes the place of the one that the study names.
    """

    def __init__(self, file: Path, baseline: int | None = None, functions: bool = False) -> None:
        self._functions = functions
        self.file, self._baseline, self._is_store = file, baseline, is_store(file)
        self.store = file.absolute() if self._is_store else file.absolute().with_suffix(".emo")
        self.budget: int | None = None
        self._stored = Study.open(file) if self._is_store else None
        self._study_file: StudyFile | None = None
        self._text = b""  # of the study file
        self._seen: Snapshot | None = None  # of the store
        self._agreed: object = None  # the stored definition, if the study file has the same
        self._snapshot: Snapshot | None = None
        snapshot = self.snapshot()  # which refuses a bad file
        if baseline is not None:
            snapshot.baseline_design()  # which refuses an unknown trial

    def study(self) -> Study:
        """To change."""
        return Study.open(self.store) if self._study_file is None else self._study_file.study()

    def snapshot(self) -> Snapshot:
        """The same object until something changes."""
        self._read_study_file()
        if self._stored is None and self.store.exists():
            with suppress(InputError):  # a run is just creating it, or else the preview will tell
                self._stored = Study.open(self.store)
        stored = None if self._stored is None else snapshot_of(self._stored)
        if self._snapshot is None or stored is not self._seen:
            snapshot = self._under_study_file(stored)
            if self._baseline is not None:
                snapshot = snapshot.against(self._baseline)
            self._seen, self._snapshot = stored, snapshot
        return self._snapshot

    def _read_study_file(self) -> None:
        from emo.tables import read_bytes

        if not self._is_store and ((text := read_bytes(self.file)) != self._text or not text):
            self._study_file = _study_file(self.file, self._functions)
            self._text, self.budget = text, self._study_file.keys.budget
            self._snapshot = self._agreed = None

    def _under_study_file(self, stored: Snapshot | None) -> Snapshot:
        """A preview copies the whole store, so it serves only while the two differ."""
        if self._study_file is None:
            assert stored is not None
            return stored
        if stored is not None and stored.definition is self._agreed and not self._functions:
            return stored.against(self._study_file.baseline)
        preview = snapshot_of(self._study_file.preview())
        if stored is not None and stored.definition.describe() == preview.definition.describe():
            self._agreed = stored.definition
        return preview


def data_files(path: Path) -> list[Path]:
    """The files of measurements that a study file names."""
    return [] if is_store(path) else _study_file(path, functions=False).data_files


def program_of(path: Path) -> "Program | None":
    """The simulator of a study file that has one."""
    if is_store(path):
        return None
    file = _study_file(path)
    return file.program() if file.simulator else None


def _study_file(path: Path, functions: bool = True) -> "StudyFile":
    from emo.cli._study_file import StudyFile

    return StudyFile(path, functions)
