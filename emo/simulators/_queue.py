"""The `queue` option, and one run's dealings with a controller that many others share."""

import json
import math
import os
import shutil
import sys
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from emo._checks import about, as_seconds, check_option, listed, shown
from emo.errors import InputError
from emo.simulators._commands import OwnCommands
from emo.simulators._gridengine import GridEngine
from emo.simulators._inputs import as_strings, as_table
from emo.simulators._slurm import Slurm
from emo.simulators._system import BatchSystem, JobStatus, Unavailable

SYSTEMS: dict[str, type[BatchSystem]] = {
    "slurm": Slurm,
    "gridengine": GridEngine,
    "commands": OwnCommands,
}
KEYS = ("system", "options", "setup", "poll", "latency")

# The pause between requests is a tenth of the run's age, so that a first try is quick.
_POLL_SHARE, _LEAST_POLL, _MOST_POLL = 0.1, 2.0, 30.0
_LATENCY = 30.0  # seconds
_FAREWELL = 10  # looks, a second apart, at the jobs that are leaving when a run ends


class Queue:
    """One status call serves all jobs, and a request that fails is put off and made again."""

    def __init__(self, given: Any, here: Path = Path()) -> None:
        with about("queue"):
            of_some = {key: kind for kind, system in SYSTEMS.items() for key in system.keys}
            keys = as_table(
                {"system": given} if isinstance(given, str) else given, [*KEYS, *of_some]
            )
            if "system" not in keys:
                raise InputError(f"system is missing. Set it to one of {listed(SYSTEMS)}.")
            check_option("system", keys["system"], SYSTEMS)
            self.kind: str = keys["system"]
            for key in keys.keys() - {*KEYS, *SYSTEMS[self.kind].keys}:
                raise InputError(f'{key} needs system = "{of_some[key]}". Set that, or remove it.')
            own = {key: value for key, value in keys.items() if key in of_some}
            options = _lines("options", keys.get("options", []))
            self.system = SYSTEMS[self.kind](own | {"options": options}, here)
            self._own_keys = json.loads(json.dumps(own, default=os.fspath))
            setup = keys.get("setup", [])
            self.setup = "\n".join(_lines("setup", [setup] if isinstance(setup, str) else setup))
            directive = self.system.directive
            if directive and any(s.lstrip().startswith(directive) for s in self.setup.split("\n")):
                raise InputError(f"setup holds {directive}. Move that to options.")
            self._poll = as_seconds("poll", keys["poll"]) if "poll" in keys else None
            latency = keys.get("latency", _LATENCY)
            self.latency = 0.0 if latency == 0 else as_seconds("latency", latency)
        self._forget()

    @classmethod
    def of(cls, record: Mapping[str, Any], here: Path = Path()) -> "Queue":
        """Enough of an attempt's queue to follow and cancel its job."""
        return cls({"system": record["queue"], **record.get("queue_keys", {})}, here)

    @property
    def record(self) -> dict[str, Any]:
        """What `of` needs."""
        return {"queue": self.kind} | ({"queue_keys": self._own_keys} if self._own_keys else {})

    def begin(self) -> None:
        """Start a run, for which nothing that was heard before counts."""
        self._forget()
        if sys.platform == "win32":
            raise InputError("queue: emo cannot submit from Windows. Run it on a login node.")
        for program in self.system.programs:
            if not shutil.which(program):
                raise InputError(
                    f"queue: the command {program} is not on the PATH, or cannot be run. Run emo "
                    "on a login node of the cluster, or remove the queue to run the solver here."
                )
        for remark in self.system.remarks():
            self.say_once(remark, remark)

    def know(self, tag: str, id_: str | None) -> None:
        """Note a job's id, by which it is found if the listing cuts or lacks its name."""
        self._ids[tag] = id_

    def jobs(self, tag: str, since: float) -> list[JobStatus] | None:
        """Those with the tag. None until the system has answered a question asked after `since`."""
        if time.monotonic() >= self._next_listing:
            self._list()
        return self._listed([tag]) if self._listed_at >= max(since, self._begun) else None

    @property
    def is_open(self) -> bool:
        """Whether it is time to submit again, after a job was put off."""
        return time.monotonic() >= self._next_submission

    def submit(self, script: Path, label: str, receipt: IO[bytes]) -> None:
        """Try once. The receipt or a later listing tells whether it worked."""
        try:
            self.system.submit(script, label, receipt)
        except Unavailable as error:
            self._next_submission = time.monotonic() + self._interval()
            self.say_once("full", f"{self.system.name} takes no job now, so emo waits: {error}")

    def release(self, tag: str) -> None:
        """Note that nobody waits for this job any more."""
        self._released.add(tag)
        if ids := [job.id for job in self._listed([tag]) if job.lingers]:
            with suppress(Unavailable):
                self.system.cancel(ids)

    def cancel(self, tags: Sequence[str], running_too: bool) -> bool:
        """Cancel the jobs that wait, and perhaps the others. Says whether the system answered."""
        if not self._list():
            return False
        jobs = self._left(tags)
        ids = [job.id for job in jobs if running_too or job.state != "running"]
        try:
            if ids:
                self.system.cancel(ids)
        except Unavailable:  # one may have ended meanwhile
            return self._list() and not any(job.id in ids for job in self._left(tags))
        return True

    def end(self) -> None:
        """See the released jobs out, so that a run which has ended leaves none in the queue."""
        for _ in range(_FAREWELL if self._released and not self._is_silent else 0):
            if not self.cancel([*self._released], False) or not self._left(self._released):
                break
            time.sleep(1)
        self._released.clear()

    def say_once(self, topic: str, message: str) -> None:
        """Once in a run, however many jobs it concerns."""
        if topic not in self._said:
            self._said.add(topic)
            warnings.warn(message, stacklevel=1)

    def _forget(self) -> None:
        self._begun = time.monotonic()
        self._listing: dict[str, list[JobStatus]] = {}  # by tag, or else by id
        self._listed_at = self._next_listing = self._next_submission = -math.inf
        self._is_silent = False
        self._ids: dict[str, str | None] = {}  # by tag
        self._released: set[str] = set()
        self._said: set[str] = set()

    def _interval(self) -> float:
        age = time.monotonic() - self._begun
        return self._poll or min(max(_POLL_SHARE * age, _LEAST_POLL), _MOST_POLL)

    def _list(self) -> bool:
        asked = time.monotonic()
        try:
            jobs = self.system.jobs()
        except Unavailable as error:
            self._is_silent = True
            self.say_once("silent", f"{self.system.name} does not answer, so emo waits: {error}")
            return False
        finally:
            self._next_listing = time.monotonic() + self._interval()
        self._listing, self._listed_at, self._is_silent = {}, asked, False
        self._said.discard("silent")
        for job in jobs:
            self._listing.setdefault(job.tag or job.id, []).append(job)
        return True

    def _listed(self, tags: Iterable[str]) -> list[JobStatus]:
        keys = (key for tag in tags for key in (tag, self._ids.get(tag)) if key)
        return [job for key in keys for job in self._listing.get(key, [])]

    def _left(self, tags: Iterable[str]) -> list[JobStatus]:
        return [job for job in self._listed(tags) if job.is_live or job.lingers]


def _lines(name: str, given: Any) -> list[str]:
    lines = as_strings(name, given)
    if broken := [line for line in lines if "\0" in line]:
        raise InputError(f"{name} cannot hold a null character; got {shown(broken[0])}.")
    # As UTF-8 whatever the locale, which under cron may be ASCII.
    return [os.fsdecode(s.replace("\r\n", "\n").encode(errors="surrogateescape")) for s in lines]
