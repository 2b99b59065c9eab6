"""An attempt as a batch job: submitted once, found again by its tag, and followed to its end.

All that is known of the job is in the attempt's folder, so any later run can take over. The tag is
written there before the job is submitted, and the submitting command itself writes the job's id.
"""

import math
import os
import shlex
import shutil
import stat
import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from emo._checks import listed
from emo._jobs import Stopped
from emo.errors import SimulatorError
from emo.simulators import _process_tree, _supervisor
from emo.simulators._attempt import Attempt, pauses
from emo.simulators._queue import SYSTEMS, Queue
from emo.simulators._supervisor import ENDING, ORDERS, RECORD, START, STDERR, write_whole
from emo.simulators._system import LOG, JobStatus, Unavailable, new_tag

_RECEIPT, _ENDED, _CODE = ".emo-receipt.txt", ".emo-ended.json", ".emo-code"
_PAUSES = 0.2, 5.0  # seconds between looks into a folder: at first, and at most
_SURE = 10  # times the latency, for a file that is known to have been written
_LOG_END = 2**14  # bytes
_LOG_LINES = 8
_STATUS_PATIENCE = 5.0  # seconds

# No value of a trial gets here: the supervisor reads those from its orders.
_SCRIPT = """\
#!/bin/bash
export EMO_HERE={here}
cd {folder} || exit
{prologue}
# A set-up line that fails ends the job. One inside a sourced file is that file's business.
trap '((${{#BASH_SOURCE[@]}} > 1)) || {{ echo "This line failed: $BASH_COMMAND" >&2; exit 1; }}' ERR
{setup}
trap - ERR
cd {folder} || exit
# This node may lack the interpreter that emo has.
emo_python={python}
"$emo_python" -I -S -c '' 2>/dev/null || emo_python=python3
exec "$emo_python" -I -S -B {code}/_supervisor.py "{job}"
"""


class BatchJob:
    """The job of an attempt whose record names a queue."""

    def __init__(self, attempt: Attempt, queue: Queue) -> None:
        self._attempt, self._folder, self._queue = attempt, attempt.folder, queue
        self.tag: str = attempt.record["tag"]
        self._script = self._folder / f".{self.tag}.sh"

    @classmethod
    def prepare(
        cls,
        attempt: Attempt,
        queue: Queue,
        record: dict[str, Any],
        orders: dict[str, Any],
        here: Path,
    ) -> None:
        """Make a filled folder ready to be submitted."""
        folder, tag, system = attempt.folder, new_tag(), queue.system
        paths = {"here": here, "folder": folder, "python": sys.executable}
        script = _SCRIPT.format(
            **{name: shlex.quote(str(path)) for name, path in paths.items()},
            prologue=system.prologue,
            setup=queue.setup,
            code=_CODE,
            job=f"${system.id_variable}" if system.id_variable else "",
        )
        (path := folder / f".{tag}.sh").write_bytes(os.fsencode(script))
        path.chmod(path.stat().st_mode | stat.S_IXUSR)
        (folder / _CODE).mkdir()
        for module in map(Path, (_supervisor.__file__, _process_tree.__file__)):
            shutil.copyfile(module, folder / _CODE / module.name)
        write_whole(folder / ORDERS, orders | {"queue": system.on_node._asdict()})
        write_whole(folder / RECORD, record | queue.record | {"tag": tag}, durable=True)

    @property
    def id(self) -> str | None:
        """None unless the job is known to have been submitted."""
        claimant = self._attempt.read(START).get("job")
        return claimant or self._queue.system.id_in(self._text(_RECEIPT))

    def follow(self, is_recalled: Callable[[], bool]) -> Iterator[float]:
        """Submit the job unless that was done, and yield pauses until the attempt has an ending."""
        try:
            since = yield from self._submission(is_recalled)
            yield from self._run(since, is_recalled)
        except (Stopped, SimulatorError):  # recalled or refused
            self._attempt.write_off()
            self._queue.release(self.tag)
            raise
        self._queue.release(self.tag)
        if (start := self._attempt.read(START)).get("job") == "":  # the job did not know its id
            write_whole(self._folder / START, start | {"job": self.id})

    def files_are_late(self) -> bool:
        """Whether files that the node saw at the end are missing here, or shorter."""
        sizes = self._attempt.ending.get("sizes", {})
        if all(self._size(name) >= size for name, size in sizes.items()):
            return False
        if self._waited() < _SURE * self._queue.latency:
            return True
        self._attempt.forget_ending()
        raise Stopped(f"the files of job {self.id} never showed up in {self._folder}")

    def files_may_be_late(self) -> bool:
        """Whether a file that another node of the job wrote may still show up."""
        return self._waited() < self._queue.latency

    def _submission(self, is_recalled: Callable[[], bool]) -> Generator[float, None, float]:
        """Returns the time from which on a listing must show the job."""
        since, waits = -math.inf, pauses(*_PAUSES)
        while self.id is None:
            if is_recalled():
                raise Stopped("it was not submitted in time")
            # An earlier try may have gone through, although no id came back.
            jobs = self._queue.jobs(self.tag, since) if (self._folder / _RECEIPT).exists() else []
            if jobs:
                with (self._folder / _RECEIPT).open("a") as receipt:
                    print(f"\n{jobs[0].id}", file=receipt)
                break
            if jobs is not None and self._queue.is_open:
                self._submit()
                since = time.monotonic()
            if self.id is None:
                yield next(waits)
        return since

    def _submit(self) -> None:
        import fcntl

        with (self._folder / _RECEIPT).open("ab") as receipt:
            # The command inherits this lock, and holds it even if emo is killed. Where there are
            # no locks a second job may come about, but only one can claim the folder.
            with suppress(OSError):
                try:
                    fcntl.flock(receipt.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    return
            if self.id is None:
                self._queue.submit(self._script, f"{self._folder.name}-{self.tag}", receipt)
                os.fsync(receipt.fileno())

    def _run(self, since: float, is_recalled: Callable[[], bool]) -> Iterator[float]:
        self._queue.know(self.tag, self.id)
        for pause in pauses(*_PAUSES):
            os.listdir(self._folder)  # noqa: PTH208 (which refreshes a network file system's cache)
            ending = self._attempt.ending
            # After any other ending the job may start again, or the queue may know the true cause.
            if "job" in ending or self._is_clean(ending):
                return
            jobs = self._queue.jobs(self.tag, since)
            job = self._ours(jobs or [])
            if job and job.state == "queued" and job.reason:
                self._queue.say_once(job.reason, f"Job {job.id} waits in the queue: {job.reason}.")
            if job and job.is_live:
                (self._folder / _ENDED).unlink(missing_ok=True)
            elif jobs is not None:
                if self._conclude(job):
                    return
                since = time.monotonic()  # no job is given up on the word of a single listing
            if is_recalled() and self._still_waits(job):
                raise Stopped("it did not start in time")
            yield pause

    def _is_clean(self, ending: dict[str, Any]) -> bool:
        """A solver that the queue cuts short below `srun` or a shell may still end with 0."""
        return bool(ending.get("clean")) and self._cut_short() is None

    def _cut_short(self) -> str | None:
        """A script may cancel or time one of its own steps, but does none of these."""
        state = self._queue.system.state_in(self._text(STDERR))
        return state if state in ("pre-empted", "lost with its node", "out of memory") else None

    def _still_waits(self, job: JobStatus | None) -> bool:
        """The listing may be old, and the folder's files late, so neither may say otherwise."""
        if (self._folder / START).exists() and self._attempt.ending.get("kind") != "stopped":
            return False
        return job.state == "queued" if job else not (self._folder / _ENDED).exists()

    def _ours(self, jobs: Sequence[JobStatus]) -> JobStatus | None:
        """The one that has claimed the folder, or else one that still may."""
        claimant = self._attempt.read(START).get("job")
        if claimant:
            return next((job for job in jobs if job.id == claimant), None)
        return max(jobs, key=lambda job: job.is_live, default=None)

    def _conclude(self, job: JobStatus | None) -> bool:
        """Add how the job ended to the attempt's ending, unless that may yet show up."""
        log, ending = self._text(LOG), self._attempt.ending
        if self._is_clean(ending):
            return True
        waited = self._waited(job and job.state)
        state: str | None = self._attempt.read(_ENDED).get("state")
        if state in (None, "failed", "completed"):
            state = self._queue.system.state_in(log) or self._cut_short() or state
        system, is_own_end = self._queue.system, self._attempt.is_finished
        if state is None and job is None and not is_own_end:
            state = system.recorded_state(self.id or "", self.tag)
        # Without an ending, a job that the queue has forgotten may even be running still. And the
        # record of why one was told to end comes a little later.
        awaits_record = system.keeps_records and state is None and not is_own_end
        patience = {"completed": _SURE, None: 1}.get(state, 0) * self._queue.latency
        if (awaits_record or not ending) and waited < patience:
            return False
        told = {
            "job": f"job {self.id}",
            "state": state,
            "clean": False,
            "reason": job.reason if job else "",
            "log": [line for line in log.splitlines() if line.strip()][-_LOG_LINES:],
            "began": bool(ending) or (self._folder / START).exists(),
        }
        write_whole(self._folder / ENDING, ending | told)
        return True

    def _waited(self, state: str | None = None) -> float:
        """Seconds since the job was first seen to have ended, by this run or an earlier one."""
        seen, beat = self._attempt.read(_ENDED), (self._folder / RECORD).stat().st_mtime
        if seen.get("beat") != beat or seen["at"] > time.time():
            seen = {"at": time.time(), "beat": beat, "state": state or seen.get("state")}
            write_whole(self._folder / _ENDED, seen)
        return time.time() - seen["at"]

    def _size(self, name: str) -> int:
        with suppress(OSError), (self._folder / name).open("rb") as file:  # past the cache of stat
            return file.seek(0, os.SEEK_END)
        return -1

    def _text(self, name: str) -> str:
        with suppress(OSError), (self._folder / name).open("rb") as file:
            file.seek(max(self._size(name) - _LOG_END, 0))
            return file.read().decode(errors="replace")
        return ""


@contextmanager
def cancelling(jobs: Sequence[BatchJob]) -> Iterator[None]:
    """Cancel the jobs that wait, and afterwards all. In between, solvers have their grace."""
    with ExitStack() as stack:
        for queue in dict.fromkeys(job._queue for job in jobs):
            stack.enter_context(_cancelling(queue, [job for job in jobs if job._queue is queue]))
        yield


@contextmanager
def _cancelling(queue: Queue, jobs: Sequence[BatchJob]) -> Iterator[None]:
    tags, answers = [job.tag for job in jobs], False
    for job in jobs:
        queue.know(job.tag, job.id)
    try:
        answers = queue.cancel(tags, running_too=False)
        yield
    finally:
        if answers and queue.cancel(tags, running_too=True):
            for job in jobs:
                queue.release(job.tag)
                if not job._attempt.is_finished:
                    job._attempt.write_off()
        else:
            ids = listed(job.id for job in jobs if job.id)
            queue.say_once(
                "left",
                f"These jobs could not be cancelled: {ids}. Each ends as soon as it runs, unless "
                "another run has taken it up by then.",
            )


def stage_of(attempt: Attempt) -> tuple[str, str | None]:
    """How far an attempt has come, and its batch job's id. Only its folder is asked."""
    job = BatchJob(attempt, Queue.of(attempt.record)).id if attempt.is_queued else None
    if attempt.is_finished:
        return "finished", job
    if attempt.is_written_off or attempt.ending:
        return "interrupted", job
    if attempt.is_queued:
        return "running" if attempt.has_solver else "in the batch queue", job
    return "running" if attempt.is_running() else "interrupted", job


def jobs_out(root: Path, study: str, trials: Iterable[int]) -> Iterator[tuple[int, str]]:
    """A phrase on each batch job of these trials. The folders stand in for a silent controller."""
    attempts = [(t, each[-1]) for t, each in Attempt.of_trials(root, study, trials).items()]
    attempts = [(t, a) for t, a in attempts if not a.is_written_off]
    for kind in SYSTEMS:
        if not (ours := [(t, a) for t, a in attempts if a.record.get("queue") == kind]):
            continue
        queue, listing, silence = Queue.of(ours[0][1].record), None, ""
        # Looking at a study never runs a command that its folder names.
        if "queue_keys" not in queue.record:
            try:
                listing = {job.tag or job.id: job for job in queue.system.jobs(_STATUS_PATIENCE)}
            except Unavailable:
                silence = f"; {queue.system.name} is silent"
        for trial, attempt in ours:
            batch = BatchJob(attempt, queue)
            if listing and (job := listing.get(batch.tag) or listing.get(batch.id or "")):
                state = job.state + f" ({job.reason})" * bool(job.reason and job.is_live)
                yield trial, f"job {job.id} {state}"
            elif batch.id is None:
                yield trial, "waits to be submitted"
            elif listing is not None or attempt.is_finished:
                yield trial, f"job {batch.id} ended"
            else:
                state = "running" if (attempt.folder / START).exists() else "queued"
                yield trial, f"job {batch.id} {state}, by its folder{silence}"
