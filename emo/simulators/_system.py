"""What emo needs of a batch system, and how it calls one's commands."""

import re
import subprocess
import uuid
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import psutil

from emo.errors import SimulatorError

PATIENCE = 60.0  # seconds for a command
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

    tag: str  # empty if its name has none
    id: str
    state: State
    reason: str = ""  # why it waits or has failed, unless that is the ordinary wait for its turn
    lingers: bool = False  # it has ended, but stays in the queue until it is cancelled

    @property
    def is_live(self) -> bool:
        return self.state in ("queued", "running")


class Unavailable(Exception):
    """The system cannot do this now, and may later. Whether it was done all the same is unknown."""

    def __init__(self, message: str, is_unanswered: bool = False) -> None:
        super().__init__(message)
        self.is_unanswered = is_unanswered  # so the message is not the system's own


class NodeOrders(NamedTuple):
    """What the supervisor must know of the system. The job's id is added to each command.

    A queue may signal a solver and not the job's script, and the solver may then end with 0. So
    after each step the supervisor looks for these patterns, each of which names what has happened.
    """

    inquiry: Sequence[str] = ()  # prints how the job stands
    answers: Mapping[str, str] = {}  # in what that prints
    signs: Mapping[str, str] = {}  # in the step's errors
    hints: Mapping[str, str] = {}  # there too, but only if the inquiry fails
    launcher: str = ""  # a program that starts the solver's tasks, and passes on no SIGTERM
    relay: Sequence[str] = ()  # sends SIGTERM to those tasks


class BatchSystem(ABC):
    """A batch system's commands. Each may raise Unavailable."""

    name: str
    directive: str | None  # what starts an option's line in a job script
    id_variable: str | None  # holds the job's id in its environment
    programs: tuple[str, ...]  # those that the submitting machine must have
    keys: tuple[str, ...] = ()  # of the `queue` option, beside those that every system has
    prologue = ""  # shell lines before the user's
    on_node = NodeOrders()
    keeps_records = False  # whether `recorded_state` is worth a wait

    @abstractmethod
    def __init__(self, keys: Mapping[str, Any], here: Path) -> None:
        """With its own keys and the `options` for submitting. Refuses what cannot work with emo."""

    def remarks(self) -> list[str]:
        """On the options."""
        return []

    @abstractmethod
    def submit(self, script: Path, label: str, receipt: IO[bytes]) -> None:
        """Have the script run in its folder, under a name that ends with the label.

        The command prints into `receipt`. Raises SimulatorError if the job is refused for good.
        """

    @abstractmethod
    def id_in(self, receipt: str) -> str | None:
        """That of the job which was submitted last."""

    @abstractmethod
    def jobs(self, patience: float = PATIENCE) -> list[JobStatus]:
        """The user's jobs, from one request. It may forget ended ones."""

    @abstractmethod
    def cancel(self, ids: Sequence[str]) -> None:
        """End these jobs. It may fail for one that has ended."""

    def state_in(self, log: str) -> State | None:
        """How a job ended, if the system wrote that into its log."""
        return None

    def recorded_state(self, job: str, tag: str) -> State | None:
        """How a job that is no longer listed ended, if the system has a record of that by now."""
        return None

    def refusal(self, message: object) -> SimulatorError:
        """The error for a job that no wait will get into the queue."""
        return SimulatorError(
            f"{self.name} refused a job, so the run stopped. Mend the queue's options and run "
            f"again; no point is blamed. {self.name} said:\n\n{message}"
        )

    def hand_in(
        self, command: Sequence[str], folder: Path, receipt: IO[bytes], busy: re.Pattern[str]
    ) -> None:
        """Submit to a system that forgets ended jobs, and would get one without an id for ever."""
        try:
            call(command, receipt, folder=folder)
        except Unavailable as error:
            if error.is_unanswered or busy.search(str(error)):
                raise
            raise self.refusal(error) from None
        text = Path(receipt.name).read_text(errors="replace")
        if self.id_in(text) is None:
            raise self.refusal(f"{text.strip() or '(nothing)'}\n\nThat holds no id of a job.")


def new_tag() -> str:
    """One that matches TAG."""
    return f"emo-{uuid.uuid4().hex[:12]}"


def user_name() -> str:
    """That which the queue knows. After `su`, the environment may hold another."""
    return psutil.Process().username()


def tag_in(text: str) -> str:
    """The last one, or nothing."""
    return "".join(re.findall(TAG, text)[-1:])


def call(
    command: Sequence[str],
    output: IO[bytes] | None = None,
    *,
    patience: float = PATIENCE,
    folder: Path | None = None,
    env: Mapping[str, str] | None = None,
    trouble: re.Pattern[str] | None = None,
) -> str:
    """What it prints. It has a session of its own, so that Ctrl-C does not pass for an answer.

    Some commands end with 0 when they have not reached the controller, and only tell of `trouble`.
    """
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output or subprocess.PIPE,
            stderr=subprocess.PIPE,
            cwd=folder,
            env=env,
            timeout=patience,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        raise Unavailable(f"{command[0]} timed out after {patience:g} s", True) from None
    except OSError as error:
        raise Unavailable(f"{command[0]}: {error.strerror}") from None
    message = done.stderr.decode(errors="replace").strip()
    if done.returncode < 0:
        raise Unavailable(f"{command[0]} was killed, so emo will try again", True)
    if done.returncode or (done.stdout == b"" and trouble and trouble.search(message)):
        raise Unavailable(message or f"{command[0]} ended with exit code {done.returncode}")
    return (done.stdout or b"").decode(errors="replace")
