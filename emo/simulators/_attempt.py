"""The folder of one attempt, and the supervisor process that works in it."""

import json
import os
import platform
import shlex
import shutil
import signal
import stat
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import psutil

from emo._jobs import Job, Stopped
from emo.errors import InputError
from emo.simulators import _supervisor
from emo.simulators._supervisor import (
    ENDING,
    HALT,
    HEARTBEAT,
    RECORD,
    SEEN,
    SOLVER,
    START,
    WRITTEN_OFF,
    birth,
    identity,
    read_whole,
    stamp,
    write_whole,
)

_PLACED = ".emo-inputs.json"
_PAUSES = 0.005, 0.25  # seconds between looks at a supervisor: at first, and at most
_PAUSE_SHARE = 0.05  # of the time waited so far
_SILENCE = 24 * HEARTBEAT  # after which a supervisor on another host counts as dead
_LISTENING = 3 * HEARTBEAT  # the same, if the clocks say that it has long been silent
_CLOCK_SLACK = 5.0  # seconds by which a process's start time may seem to move
_as_line = subprocess.list2cmdline if sys.platform == "win32" else shlex.join


class Attempt:
    """The folder ``<trial>-<attempt>``. None is ever used twice."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._last_beat: tuple[float, float] | None = None  # its time, and when it was first seen
        self._supervisor: subprocess.Popen[bytes] | None = None  # if this process started it

    @classmethod
    def fresh(cls, root: Path, trial: int) -> "Attempt":
        """A new, empty folder."""
        root.mkdir(exist_ok=True)  # without parents: a study that has moved is not built anew
        number = 1
        while True:
            with suppress(FileExistsError):
                (folder := root / f"{trial:04}-{number}").mkdir()
                return cls(folder)
            number += 1

    @classmethod
    def of_trial(cls, root: Path, study: str, trial: int) -> list["Attempt"]:
        """The attempts that any run started for the trial, the oldest first."""
        folders = sorted(root.glob(f"{trial:04}-*"), key=_in_order)
        return [attempt for attempt in map(cls, folders) if attempt.job.get("study") == study]

    @classmethod
    def of_trials(cls, root: Path, study: str, trials: Iterable[int]) -> dict[int, list["Attempt"]]:
        """The same for those of several trials that have any, from one listing of the folder."""
        wanted, found = {f"{trial:04}": trial for trial in trials}, dict[int, list[Attempt]]()
        names = os.listdir(root) if wanted and root.is_dir() else []  # noqa: PTH208 (for speed)
        for folder in sorted((root / n for n in names if n.split("-")[0] in wanted), key=_in_order):
            if (attempt := cls(folder)).job.get("study") == study:
                found.setdefault(wanted[folder.name.split("-")[0]], []).append(attempt)
        return found

    @classmethod
    def earlier(cls, root: Path, job: Job) -> list["Attempt"]:
        """The attempts that were started for this very job."""
        return [a for a in cls.of_trial(root, job.study, job.trial) if a.job == _job_record(job)]

    @classmethod
    def running(cls, root: Path, study: str) -> list["Attempt"]:
        """The study's attempts that are under way."""
        busy = [attempt for attempt in map(cls, root.glob("*-*")) if attempt.is_running(0)]
        return [attempt for attempt in busy if attempt.job.get("study") == study]

    @property
    def record(self) -> dict[str, Any]:
        """What was started here, and where."""
        return self.read(RECORD)

    @property
    def job(self) -> dict[str, Any]:
        """Whose attempt it is; empty if it never started, or if the folder has gone."""
        return self.record.get("job", {})

    @property
    def ending(self) -> dict[str, Any]:
        """How the solver ended; empty if it has not, or if its supervisor was killed."""
        return self.read(ENDING)

    @property
    def is_finished(self) -> bool:
        """Whether it came to an end of its own, good or bad."""
        return self.ending.get("kind") not in (None, "stopped")

    @property
    def is_halted(self) -> bool:
        """Whether emo has ended it early, so that its last stages are still to run."""
        return self.ending.get("kind") == "halted"

    @property
    def is_queued(self) -> bool:
        """Whether it is a batch job."""
        return "queue" in self.record

    @property
    def has_solver(self) -> bool:
        """Whether it is past any wait in a queue, and has no ending."""
        return not self.ending and (not self.is_queued or (self.folder / START).exists())

    @property
    def is_written_off(self) -> bool:
        """Whether it was given up as lost. A result that turns up after all still counts."""
        return (self.folder / WRITTEN_OFF).exists() and not self.ending.get("clean")

    @property
    def commands(self) -> list[list[str]]:
        """The words of each step. Older records hold a single command."""
        record = self.record
        return record.get("commands") or ([record["command"]] if "command" in record else [])

    def origin(self) -> dict[str, Any]:
        """What made the result. Older records know no set-up."""
        start, seconds = self.read(START), self.ending.get("took")
        record = self.record | start
        if seconds is None:
            with suppress(OSError, KeyError):
                seconds = max((self.folder / ENDING).stat().st_mtime - record["started"], 0.0)
        return {
            "folder": self.folder.name,
            "started": record.get("started"),
            "seconds": seconds,
            "host": record.get("host"),
            "setup": record.get("setup", {}),
            "command": [_as_line(command) for command in self.commands],
        } | ({"job": start["job"]} if start.get("job") else {})

    def output(self, name: str) -> Path | None:
        """The file, if the solver wrote it."""
        path = self.folder / name
        if not path.is_file():
            return None
        if self._placed.get(name) == stamp(path):
            raise InputError(f"{name} is one of the inputs, and the solver did not write it.")
        return path

    def read(self, name: str) -> dict[str, Any]:
        """One of emo's own files in the folder; empty if it is not there."""
        return read_whole(self.folder / name)

    def seal(self, job: Job, setup: dict[str, str]) -> dict[str, Any]:
        """Note which files are inputs, and return the start of the record that is to be written."""
        placed = [Path(top, name) for top, _, names in os.walk(self.folder) for name in names]
        stamps = {path.relative_to(self.folder).as_posix(): stamp(path) for path in placed}
        write_whole(self.folder / _PLACED, stamps)
        return {"job": _job_record(job), "setup": setup}

    def start(self, record: dict[str, Any], orders: dict[str, Any]) -> None:
        """Start the supervisor on this machine, out of reach of the signals that emo gets."""
        python = sys.executable
        if sys.platform == "win32":  # where that of a venv only starts the real one
            python = getattr(sys, "_base_executable", python)
        self._supervisor = supervisor = subprocess.Popen(
            [python, "-I", "-S", "-B", _supervisor.__file__],
            cwd=self.folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),  # a console of its own
        )
        assert supervisor.stdin is not None
        with suppress(BrokenPipeError), supervisor.stdin as pipe:
            # The record comes before the orders, so no solver ever runs unrecorded.
            place = {"host": platform.node(), **identity(supervisor.pid)}
            write_whole(self.folder / RECORD, record | place)
            pipe.write(json.dumps(orders | {"parent": os.getpid()}).encode())

    def follow(self) -> Iterator[float]:
        """Yield pauses until the supervisor has ended, whichever process started it."""
        child, waits = self._supervisor, pauses(*_PAUSES)
        while child.poll() is None if child else self.is_running():
            yield next(waits)
        if child and -child.returncode in (signal.SIGTERM, signal.SIGINT) and not self.ending:
            write_whole(self.folder / ENDING, {"kind": "stopped"})  # before it could listen

    def decide(self, stages: int, reason: str | None) -> None:
        """Tell the supervisor that so many stages were read, and any reason to halt."""
        if reason is not None:
            write_whole(self.folder / HALT, {"reason": reason})
        write_whole(self.folder / SEEN, {"stages": stages})

    def write_off(self, loss: Stopped | None = None) -> None:
        """Give the attempt up. One that emo itself has ended is no loss."""
        with suppress(OSError):
            write_whole(self.folder / WRITTEN_OFF, {"loss": loss and type(loss).__name__})

    def was_lost_like(self, loss: Stopped) -> bool:
        """Whether it was written off for a loss of that kind."""
        return self.read(WRITTEN_OFF).get("loss") == type(loss).__name__

    def forget_ending(self) -> None:
        """Make the next run repeat this attempt."""
        (self.folder / ENDING).unlink(missing_ok=True)

    def delete(self) -> None:
        """Remove the folder, and nothing that a link in it leads to."""
        self.forget_ending()  # so that half a folder is never read
        for top, folders, files in os.walk(self.folder):  # copies of read-only inputs resist
            for path in (Path(top, name) for name in folders + files * (os.name == "nt")):
                if not path.is_symlink():
                    path.chmod(stat.S_IRWXU)
        shutil.rmtree(self.folder)

    def is_running(self, listening: float = _LISTENING) -> bool:
        """Whether the supervisor is still at work. One on another host gets time to show it."""
        record = self.record
        if "queue" in record:  # only the queue knows better
            return not (self.ending.get("clean") or "job" in self.ending or self.is_written_off)
        if self.ending or not record:
            return False
        if record["host"] == platform.node():
            return self._process(record) is not None
        try:
            beat = (self.folder / RECORD).stat().st_mtime
        except OSError:
            return False
        # Clocks step, and differ between hosts. So only a silence that was witnessed counts.
        if self._last_beat is None or self._last_beat[0] != beat:
            self._last_beat = beat, time.monotonic()
        patience = _SILENCE if time.time() - beat < _SILENCE else listening
        return time.monotonic() - self._last_beat[1] < patience

    def end_orphan(self, grace: float) -> None:
        """A solver whose supervisor was killed has no time limit, and no exit code to trust."""
        if "kind" in self.ending or self.origin()["host"] != platform.node():
            return
        group = []
        with suppress(psutil.Error):
            if solver := self._process(self.read(SOLVER)):
                group = [*solver.children(recursive=True), solver]
        for end, patience in ((psutil.Process.terminate, grace), (psutil.Process.kill, 0.0)):
            for process in group:
                with suppress(psutil.Error):
                    end(process)
            deadline = time.monotonic() + patience
            while any(map(_is_alive, group)) and time.monotonic() < deadline:
                time.sleep(_PAUSES[1])

    def _process(self, record: dict[str, Any]) -> Any:
        """The recorded process if it still runs. Ids are reused, so its start must match too."""
        with suppress(psutil.Error, KeyError, OSError):
            process = psutil.Process(record["pid"])
            if record.get("birth"):
                same = birth(process.pid) == record["birth"]
            else:
                same = abs(process.create_time() - record["started"]) < _CLOCK_SLACK or (
                    process.cmdline()[-1:] == [_supervisor.__file__]
                    and self.folder.samefile(process.cwd())
                )
            if same and process.status() != psutil.STATUS_ZOMBIE:
                return process
        return None

    @cached_property
    def _placed(self) -> dict[str, list[int]]:
        return self.read(_PLACED)


def pauses(least: float, most: float) -> Iterator[float]:
    """They grow with the wait, so that a short job is not held up and a long one costs little."""
    start = time.monotonic()
    while True:
        yield min(max(_PAUSE_SHARE * (time.monotonic() - start), least), most)


def _in_order(folder: Path) -> tuple[int, str]:
    return len(folder.name), folder.name


def _is_alive(process: Any) -> bool:
    with suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _job_record(job: Job) -> dict[str, Any]:
    """As it comes back from JSON, where a tuple is a list."""
    params = json.loads(json.dumps(job.params))
    return {"study": job.study, "trial": job.trial, "retry": job.retry, "params": params}
