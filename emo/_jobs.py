"""What the run loop and a simulator that outlives it agree on."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple


class Job(NamedTuple):
    """One try at one trial."""

    study: str  # tells this study's work from that of a deleted one in the same folder
    trial: int
    retry: int
    params: dict[str, Any]
    outputs: tuple[str, ...]  # the names that the study needs


class Resumable(ABC):
    """A simulator that works in other processes and keeps its own time limit and records.

    Given a job that it has seen before, even in an earlier run, it returns that job's result.
    """

    @abstractmethod
    def _begin(self, study: str, example: dict[str, Any]) -> None:
        """Check that jobs with points like this one can run."""

    @abstractmethod
    def _evaluate(self, job: Job) -> dict[str, Any]:
        """The job's outputs. Raises SimulatorError if it failed, and Stopped if it was stopped."""

    @abstractmethod
    def _stop(self, study: str) -> None:
        """End the study's running jobs, from any thread."""


class Stopped(Exception):
    """A job was ended from outside. It has neither succeeded nor failed."""
