"""What the dashboard needs of the study behind it."""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol, TypeVar

from emo.study import Snapshot, Study

Result = TypeVar("Result")


class StudySource(Protocol):
    """A study file with its store, or a store alone."""

    file: Path  # as the user named it
    store: Path
    budget: int | None
    has_simulator: bool
    difference: str  # between the study file and the store, in a sentence or two

    def snapshot(self, is_running: bool = False) -> Snapshot:
        """The same object until something changes. A run's question comes before the file's."""

    def change(self, work: Callable[[Study], Result]) -> Result:
        """Work on the stored trials, and leave the stored question as it is."""
