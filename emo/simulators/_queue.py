"""The `queue` option, and one run's dealings with a controller that many others share."""

import math
import os
import time
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from emo._checks import about, as_seconds, check_option, shown
from emo.errors import InputError
from emo.simulators._inputs import as_strings, as_table
from emo.simulators._slurm import Slurm
from emo.simulators._system import BatchSystem, JobStatus, Unavailable

SYSTEMS: dict[str, type[BatchSystem]] = {"slurm": Slurm}
KEYS = ("system", "options", "setup", "poll", "latency")

# The pause between requests is a tenth of the run's age, so that a first try is quick.
_POLL_SHARE, _LEAST_POLL, _MOST_POLL = 0.1, 2.0, 30.0
_LATENCY = 30.0  # seconds
_FAREWELL = 10  # looks, a second apart, at the jobs that are leaving when a run ends


class Queue:
    """One status call serves all jobs, and a request that fails is put off and made again."""

    def __init__(self, given: Any) -> None:
        with about("queue"):
            keys = as_table({"system": given} if isinstance(given, str) else given, KEYS)
            if "system" not in keys:
                raise InputError('system is missing. Add system = "slurm".')
            check_option("system", keys["system"], SYSTEMS)
            self.kind: str = keys["system"]
            self.system = SYSTEMS[self.kind](_lines("options", keys.get("options", [])))
            setup = keys.get("setup", [])
            self.setup = "\n".join(_lines("setup", [setup] if isinstance(setup, str) else setup))
            if self.system.directive in self.setup:
                raise InputError(f"setup holds {self.system.directive}. Move that to options.")
            self._poll = as_seconds("poll", keys["poll"]) if "poll" in keys else None
            latency = keys.get("latency", _LATENCY)
            self.latency = 0.0 if latency == 0 else as_seconds("latency", latency)
        self._forget()

    def begin(self) -> None:
        """Start a run, for which nothing that was heard before counts."""
        self._forget()
        for remark in self.system.check():
            self.say_once(remark, remark)

    def jobs(self, tag: str, since: float) -> list[JobStatus] | None:
        """Those with the tag. None until the system has answered a question asked after `since`."""
        if time.monotonic() >= self._next_listing:
            self._list()
        return self._listing.get(tag, []) if self._listed_at >= max(since, self._begun) else None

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

    def cancel(self, tags: Iterable[str], running_too: bool) -> bool:
        """Cancel the jobs that wait, and perhaps the others. Says whether the system answered."""
        if not self._list():
            return False
        jobs = self._live(tags)
        ids = [job.id for job in jobs if running_too or job.state == "queued"]
        try:
            if ids:
                self.system.cancel(ids)
        except Unavailable:
            return False
        return True

    def end(self) -> None:
        """See the released jobs out, so that a run which has ended leaves none in the queue."""
        for _ in range(_FAREWELL if self._released and not self._is_silent else 0):
            if not self.cancel(self._released, False) or not self._live(self._released):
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
        self._listing: dict[str, list[JobStatus]] = {}
        self._listed_at = self._next_listing = self._next_submission = -math.inf
        self._is_silent = False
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
            self._listing.setdefault(job.tag, []).append(job)
        return True

    def _live(self, tags: Iterable[str]) -> list[JobStatus]:
        return [job for tag in tags for job in self._listing.get(tag, []) if job.is_live]


def _lines(name: str, given: Any) -> list[str]:
    lines = as_strings(name, given)
    if broken := [line for line in lines if "\0" in line]:
        raise InputError(f"{name} cannot hold a null character; got {shown(broken[0])}.")
    # As UTF-8 whatever the locale, which under cron may be ASCII.
    return [os.fsdecode(s.replace("\r\n", "\n").encode(errors="surrogateescape")) for s in lines]
