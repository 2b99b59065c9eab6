"""The run loop: keep every worker busy, and hand over each result as it arrives."""

import queue
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import contextmanager, suppress
from typing import Protocol

from emo._jobs import Answer, Died, Job, Missing, Stopped
from emo.errors import EmoError, SimulatorError, StorageError
from emo.question import Outcome
from emo.running._blame import PAUSE, LostJobs
from emo.running._stages import StageQueue
from emo.running._workers import Workers

_REFILL = 2.0  # seconds between looks at a cluster, which may have grown


class Dispatcher(Protocol):
    """Where the jobs come from, and where their results go."""

    study: str
    deadline: float  # by the monotonic clock

    def tally(self) -> tuple[int, int]:
        """How many trials are done, and how many have failed."""

    def under_way(self) -> list[Job]:
        """The jobs that an earlier run has left running, queued, or finished but not stored."""

    def next_job(self, running: int) -> Job | None:
        """None if no further trial should start now."""

    def after_stage(self, job: Job, answer: Answer) -> str | None:
        """Store what a job has given so far. Returns a reason to stop it there, if any."""

    def judge(self, job: Job, answer: Answer) -> Outcome:
        """What the simulator's answer amounts to."""

    def keep(self, trial: int, outcome: Outcome) -> None:
        """Hold on to a result. This cannot fail."""

    def finish(self, trial: int) -> None:
        """Store all that is kept, now that this trial has ended."""


class Loop:
    """Runs jobs until the dispatcher has no more. However it ends, what has come in is kept."""

    def __init__(self, dispatcher: Dispatcher, workers: Workers) -> None:
        self._dispatcher, self._workers, self._pool = dispatcher, workers, workers.pool
        self._running: dict[int, tuple[Job, Future[Answer]]] = {}  # by trial
        self._finished: queue.SimpleQueue[int | None] = queue.SimpleQueue()  # None only wakes
        self._stages = StageQueue(dispatcher.after_stage, lambda: self._finished.put(None))
        self._losses = LostJobs(workers.are_local, has_results=dispatcher.tally()[0] > 0)
        self._fault: SimulatorError | None = None  # raised once the running jobs have ended

    def run(self) -> bool:
        """Work until nothing runs and nothing is to start. Says whether jobs were left running."""
        try:
            for job in self._dispatcher.under_way():
                self._start(job)
            while self._fill() and not self._is_leaving():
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
            self._stages.close()
            self._pool.close()
            if self._workers.program is not None:
                self._workers.program._end()
        if self._fault is not None:
            raise self._fault
        return bool(self._running or self._losses)

    @property
    def _is_winding_down(self) -> bool:
        return self._fault is not None or time.monotonic() >= self._dispatcher.deadline

    def _is_leaving(self) -> bool:
        """Whether to return now, although jobs are out."""
        if not self._finished.empty() or not self._workers.leave_running:
            return False
        return self._is_winding_down or (self._workers.once and not self._losses.has_repeats)

    def _fill(self) -> bool:
        """Start jobs until the workers are busy or a limit is met. Says whether work remains."""
        with _executor_errors():
            capacity = self._pool.size()
        while self._fault is None and len(self._running) < capacity and (job := self._next_job()):
            self._start(job)
            self._stages.serve()
        if not self._running and not self._is_winding_down:
            with self._noting_faults():
                self._losses.stop_waiting()
        return bool(self._running) or (bool(self._losses) and not self._is_winding_down)

    def _next_job(self) -> Job | None:
        if self._is_winding_down:
            return self._dispatcher.next_job(len(self._running))  # which notes the reason
        if (job := self._losses.next_job()) or self._losses.comes_first:
            return job
        return self._dispatcher.next_job(len(self._running) + len(self._losses))

    def _start(self, job: Job) -> None:
        with _executor_errors():
            future = self._pool.submit(job, self._stages)
        self._running[job.trial] = job, future
        future.add_done_callback(lambda _: self._finished.put(job.trial))

    def _next_finished(self) -> int | None:
        """None if it is time to look for free workers instead, or at a stage."""
        until = time.monotonic() + (PAUSE if self._losses else _REFILL)
        while self._finished.empty():
            if (left := until - time.monotonic()) <= 0:
                return None
            with _executor_errors():
                pause = self._pool.poll(self._is_winding_down and not self._workers.leave_running)
            with suppress(queue.Empty):
                return self._finished.get(timeout=min(pause, left))
        return self._finished.get()

    def _collect(self, trial: int | None) -> None:
        self._stages.serve()
        if trial is None:
            return
        job, future = self._running[trial]
        outcome = self._outcome(job, future)
        if outcome is None:
            del self._running[trial]
        elif outcome.state == "failed" and job.retry < self._workers.retries:
            self._start(job._replace(retry=job.retry + 1))
        else:
            self._dispatcher.keep(trial, outcome)
            del self._running[trial]
            self._dispatcher.finish(trial)

    def _outcome(self, job: Job, future: Future[Answer]) -> Outcome | None:
        """None if the job was lost through no fault of its point."""
        with self._noting_faults():
            try:
                outcome = self._dispatcher.judge(job, _answer(future))
            except Stopped as loss:
                failure = None if self._is_winding_down else self._losses.lost(job, loss)
                return None if failure is None else self._dispatcher.judge(job, failure)
            self._losses.answered(job, outcome.state == "done")
            return outcome
        return None

    @contextmanager
    def _noting_faults(self) -> Iterator[None]:
        try:
            yield
        except SimulatorError as fault:
            if self._fault is None and len(self._running) > 1 and not self._workers.leave_running:
                warnings.warn(f"{fault}\n\nThe running trials are awaited first.", stacklevel=1)
            self._fault = self._fault or fault

    def _keep_running_results(self) -> None:
        """A program's results wait in its folders; a function's would be lost."""
        self._stages.close()
        if self._workers.program is None:
            for trial, (job, future) in self._running.items():
                with suppress(EmoError, Stopped):
                    self._dispatcher.keep(trial, self._dispatcher.judge(job, _answer(future)))

    def _abort(self) -> None:
        """Keep the results that are in, and end the jobs that are not. Those stay pending."""
        for trial, (job, future) in self._running.items():
            with suppress(EmoError, Stopped, KeyboardInterrupt):
                if future.done():
                    outcome = self._dispatcher.judge(job, _answer(future))
                    if outcome.state == "done":
                        self._dispatcher.keep(trial, outcome)
        if self._workers.program is not None and not self._workers.leave_running:
            self._workers.program._stop(self._dispatcher.study)


def _answer(future: Future[Answer]) -> Answer:
    """A simulator's own errors come as answers, so whatever is raised is the machinery's."""
    try:
        return future.result()
    except (Stopped, StorageError, SimulatorError):
        raise
    except BrokenExecutor as error:
        raise _lost_executor(error) from None
    except CancelledError:
        raise Stopped("its job was cancelled") from None
    except ImportError as error:
        raise Missing.module(error) from None
    except Exception as error:  # each executor has its own word for a worker that has gone
        raise Died(f"{type(error).__name__}: {error}") from None


@contextmanager
def _executor_errors() -> Iterator[None]:
    try:
        yield
    except EmoError:
        raise
    except Exception as error:  # broken, shut down, or out of reach
        raise _lost_executor(error) from None


def _lost_executor(error: BaseException) -> SimulatorError:
    advice = (
        " If the simulator crashes its process, use workers=... without an executor, which fails "
        "only that trial."
    )
    return SimulatorError(
        f"The executor stopped working ({type(error).__name__}: {error}). The running trials stay "
        "pending, and the next run takes them up." + advice * isinstance(error, BrokenExecutor)
    )
