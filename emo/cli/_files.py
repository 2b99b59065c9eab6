"""The FILE argument: a study file, or the .emo file that keeps its trials.

Reading a study file loads pydantic, which the other kind is spared.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from emo.cli._arguments import is_store
from emo.errors import InputError
from emo.study import Snapshot, Study, open_with_functions, snapshot_of

if TYPE_CHECKING:
    from emo.cli._study_file import StudyFile
    from emo.simulators import Program

Result = TypeVar("Result")

_DIFFERS = {  # by whether a run is going
    True: "{} differs from the question that the run follows. This page shows the run's question. "
    "To follow the file, stop the run and start it again.",
    False: "{} differs from the stored question. This page shows the file's question, which the "
    "next emo run or emo ask stores.",
}
_STORED = "The page's actions go by the stored question, from which {} differs."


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
        self.has_simulator = False
        self.difference = ""  # between the study file and the store, as the latest snapshot found
        self._stored = Study.open(file) if self._is_store else None
        self._study_file: StudyFile | None = None
        self._text = b""  # of the study file
        self._compared: tuple[object, bool] = None, False  # a stored definition; whether it agrees
        self._seen: tuple[Snapshot | None, bool] = None, False  # of the store; whether it ran
        self._snapshot: Snapshot | None = None

    def check(self, is_running: bool = False) -> Snapshot:
        """The first snapshot, which refuses a bad file and an unknown baseline."""
        self._read_study_file()
        snapshot = self.snapshot(is_running)
        if self._baseline is not None:
            snapshot.baseline_design()
        return snapshot

    def snapshot(self, is_running: bool = False) -> Snapshot:
        """The same object until something changes. A run's question comes before the file's."""
        if self._stored is None and self.store.exists():
            with suppress(InputError):  # a run is just creating it, or else the preview will tell
                self._stored = Study.open(self.store)
        stored = None if self._stored is None else snapshot_of(self._stored)
        is_running = is_running and stored is not None
        try:
            self._read_study_file()
            agrees = stored is None or self._agrees(stored)
            self.difference = "" if agrees else _DIFFERS[is_running].format(self.file.name)
        except InputError as error:
            if not is_running:
                raise
            agrees, self.difference = False, f"This page shows the run's question. {error}"
        if self._snapshot is None or (stored, is_running and not agrees) != self._seen:
            is_own = self._is_store or (is_running and not agrees)
            snapshot = stored if stored and is_own else self._under_study_file(stored, agrees)
            if self._baseline is not None:
                snapshot = snapshot.against(self._baseline)
            self._seen, self._snapshot = (stored, is_running and not agrees), snapshot
        return self._snapshot

    def change(self, work: Callable[[Study], Result]) -> Result:
        """Work on the stored trials, and leave the stored question as it is."""
        if (file := self._study_file) is None:
            return work(Study.open(self.store))
        if not self.store.exists():
            work(file.preview())  # so that a refusal leaves no file behind
            return work(file.study())
        try:
            return work(open_with_functions(self.store, file.question))
        except InputError as error:
            if not self.difference:
                raise
            raise InputError(f"{error} {_STORED.format(self.file.name)}") from None

    def _read_study_file(self) -> None:
        from emo.tables import read_bytes

        if not self._is_store and ((text := read_bytes(self.file)) != self._text or not text):
            file = self._study_file = _study_file(self.file, self._functions)
            self._text, self.budget = text, file.keys.budget
            self.has_simulator = file.simulator is not None
            self._snapshot, self._compared = None, (None, False)

    def _agrees(self, stored: Snapshot) -> bool:
        if self._study_file is not None and stored.definition is not self._compared[0]:
            wanted = snapshot_of(self._study_file.preview()).definition
            self._compared = stored.definition, wanted.describe() == stored.definition.describe()
        return self._is_store or self._compared[1]

    def _under_study_file(self, stored: Snapshot | None, agrees: bool) -> Snapshot:
        """A preview copies the whole store, so it serves only where that would not do."""
        assert self._study_file is not None
        if stored is not None and agrees and not self._functions:
            return stored.against(self._study_file.baseline)
        return snapshot_of(self._study_file.preview())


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
