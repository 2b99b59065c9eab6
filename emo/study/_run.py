"""The run loop: keep every worker busy, and store each result as it arrives."""

import queue
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from emo._checks import shown
from emo._jobs import Job, Stopped
from emo.errors import EmoError, Exhausted, InputError, SimulatorError, StorageError
from emo.study._analysis import Analysis
from emo.study._outputs import failure
from emo.study._stopping import MAX_FIRST_FAILURES, Limits
from emo.study._trial import Outcome, Record, Trial
from emo.study._workers import Crew


class Run:
    """One call of `Study.run`.

    `unsaved` belongs to the study. It holds the results that the store could not take, so that the
    next run can store them.
    """

    def __init__(
        self,
        analysis: Analysis,
        crew: Crew,
        limits: Limits,
        watchers: Sequence[Callable[[Trial], object]],
        unsaved: dict[int, Outcome],
    ) -> None:
        self._analysis, self._ledger = analysis, analysis.ledger
        self._pool, self._workers, self._retries, self._program = crew
        self._limits = limits
        self._watchers, self._unsaved = watchers, unsaved
        self._running: dict[int, tuple[Job, Any]] = {}  # by trial
        self._finished: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._unfinished: deque[Record] = deque()  # left pending by an earlier run
        self._failures: list[Outcome] = []
        self._reason: str | None = None

    def go(self) -> str:
        """Work until a limit is reached, and say which."""
        try:
            self._prepare()
            while self._fill():
                self._collect(self._next_finished())
                for _ in range(self._finished.qsize()):  # store all that is in before thinking
                    self._collect(self._finished.get())
        except StorageError:
            self._keep_running_results()
            raise
        except BaseException:
            self._abort()
            raise
        finally:
            self._pool.close()
        assert self._reason is not None
        self._set_reason(self._reason)
        if self._reason == "failures":
            raise SimulatorError(
                f"The first {len(self._failures)} trials all failed, so the run stopped. Mend the "
                "simulator, withdraw these trials so that they do not mislead the search, and run "
                f"again. The last one failed with:\n\n{self._failures[-1].reason}"
            )
        return self._reason

    def _prepare(self) -> None:
        self._set_reason(None)
        self._save()
        if self._program is not None:
            self._program._begin(str(self._ledger.uid), self._ledger.definition.space.central())
        self._unfinished.extend(r for r in self._ledger.having("pending") if r.source == "run")

    def _fill(self) -> bool:
        """Start trials until the workers are busy or a limit is met. Says whether any runs."""
        try:
            workers = self._workers()
        except (RuntimeError, OSError) as error:
            raise _lost_executor(error) from None
        while len(self._running) < workers and (record := self._next_trial()):
            definition = self._ledger.definition
            params = {name: record.params[name] for name in definition.space.variables}
            names = tuple(definition.outputs.names)
            self._start(Job(str(self._ledger.uid), record.id, 0, params, names))
        return bool(self._running)

    def _next_trial(self) -> Record | None:
        with self._ledger.session():
            if len(self._failures) >= MAX_FIRST_FAILURES and not self._ledger.having("done"):
                self._reason = "failures"
            else:
                self._reason = self._limits.reached(self._analysis, len(self._running))
            # What was started is seen through, unless the budget has no room for it.
            while self._unfinished and self._reason in (None, "plateau"):
                record = self._ledger.find(self._unfinished.popleft().id)
                if record.outcome.state == "pending":
                    return record
        if self._reason is None:
            try:
                return self._analysis.navigator.propose(1, "run", self._limits.budget)[0]
            except Exhausted:
                self._reason = "exhausted"
        return None

    def _start(self, job: Job) -> None:
        try:
            future = self._pool.submit(job)
        except (RuntimeError, OSError) as error:  # broken, or shut down
            raise _lost_executor(error) from None
        self._running[job.trial] = job, future
        future.add_done_callback(lambda _: self._finished.put(job.trial))

    def _next_finished(self) -> int:
        while True:
            try:
                return self._finished.get(timeout=5.0)
            except queue.Empty:
                self._fill()  # a cluster may have grown

    def _collect(self, trial: int) -> None:
        job, future = self._running[trial]
        outcome = self._outcome(future)
        if outcome.state == "failed" and job.retry < self._retries:
            self._start(job._replace(retry=job.retry + 1))
            return
        if outcome.state == "failed":
            self._failures.append(outcome)
        self._unsaved[trial] = outcome
        del self._running[trial]
        self._save()
        record = self._ledger.records[trial]
        if record.outcome.state != "withdrawn":
            for watch in self._watchers:
                watch(self._analysis.trials([record])[0])

    def _outcome(self, future: Any) -> Outcome:
        try:
            returned = future.result()
        except StorageError:
            raise
        except (BrokenExecutor, CancelledError, Stopped, OSError) as error:
            raise _lost_executor(error) from None
        except Exception as error:  # such as a result that cannot be sent, or Dask's KilledWorker
            return failure(f"crash: {type(error).__name__}: {error}")
        if isinstance(returned, Outcome):
            return returned
        try:
            return self._ledger.definition.outputs.outcome(returned, lenient=True)
        except InputError as error:
            return failure(f"unreadable result: {error}\nThe simulator returned {returned!r}")

    def _save(self) -> None:
        for trial, outcome in list(self._unsaved.items()):
            try:
                self._ledger.deliver(trial, outcome)
            except StorageError as error:
                raise StorageError(
                    f"{error} Trial {trial} gave {shown(outcome.values or outcome.reason)}, which "
                    "the next run will store."
                ) from None
            del self._unsaved[trial]

    def _keep_running_results(self) -> None:
        """A program's results wait in its folders; a function's would be lost."""
        if self._program is None:
            for trial, (_, future) in self._running.items():
                with suppress(EmoError):
                    self._unsaved[trial] = self._outcome(future)

    def _abort(self) -> None:
        """Store the results that are in, and end the jobs that are not. Those stay pending."""
        for trial, (_, future) in self._running.items():
            with suppress(EmoError, KeyboardInterrupt):
                if future.done() and (outcome := self._outcome(future)).state == "done":
                    self._unsaved[trial] = outcome
        if self._program is not None and self._running:
            self._program._stop(str(self._ledger.uid))
        for _, future in self._running.values():
            with suppress(Exception):  # the executor may be what went wrong
                future.cancel()
        with suppress(StorageError, InputError):
            self._save()
            self._set_reason("interrupted")

    def _set_reason(self, reason: str | None) -> None:
        with self._ledger.session(write=True) as transaction:
            transaction.put("stop_reason", reason)


@contextmanager
def only_run(path: Path | None) -> Iterator[None]:
    """Refuse a second run of the study. The system frees the lock when a process dies."""
    if path is None:
        yield
        return
    import filelock

    lock = filelock.FileLock(f"{path.resolve()}.lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"{path} is already being run by another process. Wait for that run or stop it; "
            "for more trials at once, raise its workers."
        ) from None
    except OSError as error:
        raise StorageError(
            f"Cannot write beside {path} ({error.strerror}). The folder may be read-only or the "
            "disk full. Mend that and try again; the study is intact."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _lost_executor(error: BaseException) -> SimulatorError:
    advice = (
        " If the simulator crashes its process, use workers=... without an executor, which fails "
        "only that trial."
    )
    return SimulatorError(
        f"The executor stopped working ({type(error).__name__}: {error}). The running trials stay "
        "pending, and the next run takes them up." + advice * isinstance(error, BrokenExecutor)
    )
