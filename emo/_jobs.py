"""What the run loop and a simulator that outlives it agree on."""

import platform
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple


class Job(NamedTuple):
    """One try at one trial."""

    study: str  # tells this study's work from that of a deleted one in the same folder
    trial: int
    retry: int
    params: dict[str, Any]
    outputs: tuple[str, ...]  # the names that the study needs
    known: Mapping[str, Any] = {}  # what else a template may name; see `Question.known_at`
    curves: tuple[str, ...] = ()  # the outputs that are curves
    cases: Mapping[str, tuple[str, ...]] = {}  # of the outputs that have any
    order: tuple[str, ...] = ()  # the cases that the trial lacks, as they are best run
    told: Mapping[str, Any] = {}  # the outputs of earlier stages, as users see them
    may_stop: bool = False  # before its last stage
    is_watched: bool = True  # by a run that answers each stage at once
    is_resumed: bool = False  # after a stop, which no longer counts


class Answer(NamedTuple):
    """What came of a job, or of its stages so far.

    values
        Every output read. A needed one is None if it is unreadable, or optional and absent. After
        a failure, these are the outputs of the stages before it.
    reason
        Why it failed, or why outputs are missing: a headline, the folder, and the lines that
        explain it. An optional output that is absent needs no reason.
    origin
        JSON data on what made the result: the name of the `folder`, when it `started` (Unix time),
        its `seconds`, its `host`, each step's `command` line, the digests of the `setup`, and
        the id of a batch `job`. The `stages` are as in `Outcome.stages`.
    sources
        For each output, the file and the line that it came from.
    stopped
        Why the later stages were not run.
    is_tentative
        Whether a later stage may well give an output again, with a better value.
    overwritten
        The outputs that an earlier stage gave, and that the last files no longer hold.
    """

    values: dict[str, Any]
    failed: bool = False
    reason: str | None = None
    origin: dict[str, Any] = {}  # noqa: RUF012 (never changed)
    sources: dict[str, str] = {}  # noqa: RUF012
    stopped: str | None = None
    is_tentative: bool = False
    overwritten: tuple[str, ...] = ()


# Takes the answer so far after a stage, and returns a reason to stop there, or None to go on.
Report = Callable[[Answer], str | None]


def failed(reason: object) -> Answer:
    """The answer of a job that gave no values."""
    return Answer({}, failed=True, reason=str(reason))


class Stopped(Exception):
    """The machinery has lost a job, which has neither succeeded nor failed. The text says how.

    answer
        The failure to store if the point should turn out to be at fault after all.
    times
        How often the job was lost in this way, if the simulator has counted that across runs.
    """

    starts = 5  # how many a job gets

    def __init__(self, cause: str, *, answer: Answer | None = None) -> None:
        super().__init__(cause)
        self.answer, self.times = answer, 0


class Died(Stopped):
    """A process died under the job. It may have been killed, or the point may kill every one."""

    starts = 3


class Missing(Stopped):
    """The place where the job ran lacks a module or a program."""

    starts = 3

    @classmethod
    def module(cls, error: Exception) -> "Missing":
        """From what an import raised."""
        return cls(
            f"the simulator cannot be loaded ({type(error).__name__}: {error})\nEvery worker needs "
            f"emo and the simulator's modules installed. This was noticed on {platform.node()}."
        )


# Takes a job as far as it can at each step, yields the seconds to wait, and returns the answer.
Pursuit = Generator[float, None, Answer]


class Resumable(ABC):
    """A simulator that works in other processes and keeps its own time limit and records.

    Given a job that it has seen before, even in an earlier run, it returns that job's result.
    """

    _root: Path  # holds the records
    _is_queued: bool  # whether its jobs go to a batch queue

    @abstractmethod
    def _check(self, example: dict[str, Any]) -> set[str]:
        """Which of these variables and known values its command and templates use."""

    @abstractmethod
    def _check_cases(self, cases: Mapping[str, Sequence[str]]) -> None:
        """Refuse an output with a case that it cannot give."""

    @abstractmethod
    def _begin(self, study: str, example: dict[str, Any]) -> None:
        """Check that jobs can run whose variables and known values are like these."""

    @abstractmethod
    def _is_under_way(self, job: Job) -> bool:
        """Whether the job is queued, running, or finished and ready to be collected."""

    @abstractmethod
    def _pursue(self, job: Job, is_recalled: Callable[[], bool], report: Report | None) -> Pursuit:
        """Start the job or find it again. One that is recalled before it has started is dropped.

        Where the point is not at fault, this raises Stopped if a repeat may help, and otherwise
        StorageError or SimulatorError.
        """

    def _evaluate(self, job: Job, report: Report | None = None) -> Answer:
        """Pursue a job, and do nothing else meanwhile."""
        pursuit = self._pursue(job, lambda: False, report)
        try:
            while True:
                time.sleep(next(pursuit))
        except StopIteration as end:
            return end.value

    @abstractmethod
    def _end(self) -> None:
        """Tidy up after a run's jobs, and leave alone those that are still under way."""

    @abstractmethod
    def _stop(self, study: str) -> None:
        """End the study's running jobs, from any thread."""

    @abstractmethod
    def _setup(self) -> dict[str, str]:
        """A digest of the "command" and of each input by its path, as the files are now."""

    @abstractmethod
    def _reread(self, job: Job) -> Answer | None:
        """Judge the trial's latest finished attempt again, and run nothing. None without one."""

    @abstractmethod
    def _discard(self, study: str, trial: int) -> None:
        """Delete what the trial's finished attempts left."""
