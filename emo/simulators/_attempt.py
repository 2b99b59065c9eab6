"""The folder of one attempt, and the supervisor process that works in it."""

import json
import platform
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from emo._jobs import Job
from emo.simulators import _supervisor
from emo.simulators._supervisor import ENDING, HEARTBEAT, RECORD, SOLVER, write_whole

_POLL = 0.05
_SILENCE = 24 * HEARTBEAT  # after which a supervisor on another host counts as dead
_CLOCK_SLACK = 5.0  # seconds by which a process's start time may seem to move


class Attempt:
    """The folder ``<trial>-<attempt>``. None is ever used twice."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @classmethod
    def fresh(cls, root: Path, trial: int) -> "Attempt":
        """A new, empty folder."""
        root.mkdir(parents=True, exist_ok=True)
        number = 1
        while True:
            with suppress(FileExistsError):
                (folder := root / f"{trial:04}-{number}").mkdir()
                return cls(folder)
            number += 1

    @classmethod
    def earlier(cls, root: Path, job: Job) -> list["Attempt"]:
        """The attempts that were started for this very job, by any run."""
        attempts = [cls(folder) for folder in sorted(root.glob(f"{job.trial:04}-*"))]
        return [a for a in attempts if a._read(RECORD).get("job") == _identity(job)]

    @classmethod
    def running(cls, root: Path, study: str) -> list["Attempt"]:
        """The study's attempts that are under way."""
        busy = [attempt for attempt in map(cls, root.glob("*-*")) if attempt.is_running()]
        return [a for a in busy if a._read(RECORD)["job"]["study"] == study]

    @property
    def ending(self) -> dict[str, Any]:
        """How the solver ended; empty if it has not, or if its supervisor was killed."""
        return self._read(ENDING)

    def run(self, job: Job, command: list[str], timeout: float | None, stop: Path) -> None:
        """Start the supervisor, out of reach of the signals that emo gets, and wait for it."""
        supervisor = subprocess.Popen(
            [sys.executable, "-I", "-S", _supervisor.__file__],
            cwd=self.folder,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        with supervisor:
            record = {
                "job": _identity(job),
                "command": command,
                "host": platform.node(),
                "pid": supervisor.pid,
                "started": psutil.Process(supervisor.pid).create_time(),
            }
            # The record comes before the orders, so no solver ever runs unrecorded.
            write_whole(self.folder / RECORD, record)
            orders = {"command": command, "timeout": timeout, "stop": str(stop)}
            supervisor.communicate(json.dumps(orders).encode())
        self._end_orphan()

    def wait(self) -> None:
        """Wait for a supervisor that another process started."""
        while self.is_running():
            time.sleep(_POLL)
        self._end_orphan()

    def forget_ending(self) -> None:
        """Make the next run repeat this attempt."""
        (self.folder / ENDING).unlink(missing_ok=True)

    def is_running(self) -> bool:
        """Whether the supervisor is still at work."""
        record = self._read(RECORD)
        if self.ending or not record:
            return False
        if record["host"] == platform.node():
            return _process(record) is not None
        try:
            return time.time() - (self.folder / RECORD).stat().st_mtime < _SILENCE
        except OSError:
            return False

    def _end_orphan(self) -> None:
        """A solver whose supervisor was killed has no time limit, and no exit code to trust."""
        if self.ending or self._read(RECORD).get("host") != platform.node():
            return
        with suppress(psutil.Error):
            if solver := _process(self._read(SOLVER)):
                for process in (*solver.children(recursive=True), solver):
                    process.kill()

    def _read(self, name: str) -> dict[str, Any]:
        try:
            return json.loads((self.folder / name).read_bytes())
        except (OSError, ValueError):
            return {}


def _process(record: dict[str, Any]) -> Any:
    """The recorded process if it still runs. Ids are reused, so its start time must match too."""
    with suppress(psutil.Error, KeyError):
        process = psutil.Process(record["pid"])
        same = abs(process.create_time() - record["started"]) < _CLOCK_SLACK
        if same and process.status() != psutil.STATUS_ZOMBIE:
            return process
    return None


def _identity(job: Job) -> dict[str, Any]:
    return {"study": job.study, "trial": job.trial, "retry": job.retry, "params": job.params}
