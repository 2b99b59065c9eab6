"""What emo needs of a batch system. `_slurm.py` fills this in, and another system can too."""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Literal, NamedTuple

LOG = "queue.log"  # what the set-up lines and the batch system print
TAG = "emo-[0-9a-f]{12}"  # the pattern of what tells one attempt's job from all others

State = Literal[
    "queued",
    "running",
    "completed",
    "failed",
    "timed out",
    "out of memory",
    "cancelled",
    "pre-empted",
    "lost with its node",
]


class JobStatus(NamedTuple):
    """A job as the batch system reports it."""

    tag: str
    id: str
    state: State
    reason: str = ""  # why it waits or has failed, unless that is the ordinary wait for its turn

    @property
    def is_live(self) -> bool:
        return self.state in ("queued", "running")


class Unavailable(Exception):
    """The system cannot do this now, and may later. Whether it was done all the same is unknown."""


class BatchSystem(ABC):
    """A batch system's commands. Each may raise Unavailable."""

    name: str
    directive: str  # what starts an option's line in a job script
    id_variable: str  # holds the job's id in its environment

    @abstractmethod
    def __init__(self, options: Sequence[str]) -> None:
        """With the user's options for submitting. Refuses those that cannot work with emo."""

    @abstractmethod
    def check(self) -> list[str]:
        """Refuse a machine that cannot submit. Returns remarks on the options."""

    @abstractmethod
    def submit(self, script: Path, label: str, receipt: IO[bytes]) -> None:
        """Have the script run in its folder, under a name that ends with the label.

        The command prints into `receipt`. Raises SimulatorError if the job is refused for good.
        """

    @abstractmethod
    def id_in(self, receipt: str) -> str | None:
        """That of the job which was submitted last."""

    @abstractmethod
    def jobs(self, patience: float = ...) -> list[JobStatus]:
        """All the user's jobs that bear a tag, from one request. It may forget ended ones."""

    @abstractmethod
    def cancel(self, ids: Sequence[str]) -> None:
        """End these jobs, unless they have ended."""

    @abstractmethod
    def state_in(self, log: str) -> State | None:
        """How a job ended, if the system wrote that into its log."""


def new_tag() -> str:
    """One that matches TAG."""
    return f"emo-{uuid.uuid4().hex[:12]}"
