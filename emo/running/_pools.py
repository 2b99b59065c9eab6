"""The places where a job can run: here, in threads, in processes, or on the user's executor."""

import math
import platform
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from functools import partial
from typing import Any

from emo._jobs import Answer, Died, Job, Missing, Pursuit, Report, Resumable, Stopped, failed
from emo.errors import InputError, SimulatorError, StorageError
from emo.running._generators import simulated
from emo.running._stages import StageQueue

_IDLE_SECONDS = 60  # after which a worker process ends, also when its parent was killed


class Task:
    """The simulator as a function from a Job to an Answer, also when it raises.

    It travels by cloudpickle, so that every executor accepts lambdas and notebook functions. It is
    unpacked only when called, since a module that is missing would otherwise kill the worker.
    """

    def __init__(self, simulate: Any) -> None:
        self._simulate, self._packed = simulate, b""

    def __call__(self, job: Job, report: Report | None = None) -> Answer:
        self.unpack()
        started, clock = time.time(), time.monotonic()
        answer = self._answer(job, report)
        origin = {"started": started, "seconds": time.monotonic() - clock, "host": platform.node()}
        return answer._replace(origin=origin | answer.origin)

    def unpack(self) -> None:
        """Import what the simulator needs."""
        if self._simulate is None:
            import cloudpickle

            try:
                self._simulate = cloudpickle.loads(self._packed)
            except Exception as error:
                raise Missing.module(error) from None

    def _answer(self, job: Job, report: Report | None) -> Answer:
        if not isinstance(self._simulate, Resumable):
            return simulated(self._simulate, job, report)
        try:
            return self._simulate._evaluate(job, report)
        except (Stopped, StorageError):  # no fault of the point
            raise
        except SimulatorError as error:
            return failed(error)

    def __getstate__(self) -> bytes:
        import cloudpickle

        return self._packed or cloudpickle.dumps(self._simulate)

    def __setstate__(self, state: bytes) -> None:
        self._simulate, self._packed = None, state


class Pool:
    """Runs jobs. This one does so in the caller's thread, where a debugger works as usual."""

    def __init__(self, task: Task, size: int) -> None:
        self._task, self._size = task, size

    def size(self) -> int:
        """How many jobs should be out now."""
        return self._size

    def submit(self, job: Job, stages: StageQueue) -> Future[Answer]:
        """Start a job. Its future raises Stopped if the job is lost."""
        return _resolved(Future(), lambda: self._task(job, partial(stages.decide, job)), Exception)

    def poll(self, recall: bool) -> float:
        """Look after the jobs, and with `recall` take back those that have not started.

        Returns the seconds until this is due again.
        """
        return math.inf

    def close(self) -> None:
        """Let go of all that the run needed."""


class ThreadPool(Pool):
    """A thread for each job."""

    def submit(self, job: Job, stages: StageQueue) -> Future[Answer]:
        return in_thread(lambda: self._task(job, partial(stages.ask, job)))


class ProcessPool(Pool):
    """Separate one-process executors, so that a crash or a time-out costs only its own trial."""

    def __init__(self, task: Task, size: int, timeout: float | None) -> None:
        super().__init__(task, size)
        self._timeout = timeout
        self._idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._started: list[Any] = []
        self._closed = False

    def submit(self, job: Job, stages: StageQueue) -> Future[Answer]:
        return in_thread(partial(self._in_process, job, stages.connection(job, is_local=True)))

    def close(self) -> None:
        self._closed = True
        for worker in list(self._started):
            worker.shutdown(wait=True, kill_workers=True)

    def _in_process(self, job: Job, report: Report | None) -> Answer:
        worker = self._ready_worker()
        try:
            answer = worker.submit(self._task, job, report).result(self._timeout)
        except TimeoutError:
            worker.shutdown(wait=True, kill_workers=True)
            return failed(f"time-out: still running after {self._timeout:g} s")
        except BrokenExecutor as error:
            raise Died(f"the worker process died\n{error.__cause__ or error}") from None
        self._idle.put(worker)
        return answer

    def _ready_worker(self) -> Any:
        """Starting the process and importing the simulator's modules is not timed."""
        import loky

        if self._closed:
            raise Stopped("the run has ended")
        try:
            worker = self._idle.get_nowait()
        except queue.Empty:
            worker = loky.ProcessPoolExecutor(max_workers=1, timeout=_IDLE_SECONDS)
            self._started.append(worker)
        try:
            worker.submit(self._task.unpack).result()
        except BrokenExecutor as error:
            cause = error.__cause__ or error
            raise Stopped(f"the worker process died before the trial began\n{cause}") from None
        return worker


class PollingPool(Pool):
    """Looks at each of a program's jobs in turn, in the run's own thread.

    So a queue gets one request at a time, and nothing stirs once the run has returned.
    """

    def __init__(self, program: Resumable, size: int) -> None:
        self._program, self._size = program, size
        self._jobs: dict[Future[Answer], tuple[Pursuit, float]] = {}  # with the time of its turn
        self._recalled = False

    def submit(self, job: Job, stages: StageQueue) -> Future[Answer]:
        future: Future[Answer] = Future()
        report = partial(stages.decide, job)
        self._advance(future, self._program._pursue(job, lambda: self._recalled, report))
        return future

    def poll(self, recall: bool) -> float:
        self._recalled = recall
        for future, (pursuit, turn) in list(self._jobs.items()):
            if time.monotonic() >= turn:
                self._advance(future, pursuit)
        turns = (turn for _, turn in self._jobs.values())
        return max(min(turns, default=math.inf) - time.monotonic(), 0)

    def _advance(self, future: Future[Answer], pursuit: Pursuit) -> None:
        self._jobs.pop(future, None)
        try:
            pause = next(pursuit)
            self._jobs[future] = pursuit, time.monotonic() + pause
        except StopIteration as end:
            future.set_result(end.value)
        except Exception as error:
            future.set_exception(error)


class ExecutorPool(Pool):
    """The user's executor, which stays open."""

    def __init__(self, task: Task, size: int | None, executor: Any) -> None:
        size = size or getattr(executor, "_max_workers", None)
        if not isinstance(size, int):
            raise InputError("This executor does not say how many jobs it runs. Pass workers=...")
        super().__init__(task, size)
        self._executor = executor
        self._futures: list[Future[Answer]] = []

    def submit(self, job: Job, stages: StageQueue) -> Future[Answer]:
        task = partial(self._task, report=stages.connection(job, is_local=False))
        future = self._executor.submit(task, job)
        if not hasattr(future, "add_done_callback"):
            raise InputError(
                f"The executor gave a {type(future).__name__} in place of a "
                "concurrent.futures.Future. Use one that has that interface, or a Dask client."
            )
        self._futures = [*(each for each in self._futures if not each.done()), future]
        return future

    def poll(self, recall: bool) -> float:
        if recall:
            self.close()
        return math.inf

    def close(self) -> None:
        for future in self._futures:
            with suppress(Exception):  # the executor may be what went wrong
                future.cancel()  # which spares one that runs


def in_thread(work: Callable[[], Answer]) -> Future[Answer]:
    """A daemon, so that a waiting one never keeps Python from ending."""
    future: Future[Answer] = Future()
    threading.Thread(target=_resolved, args=(future, work, BaseException), daemon=True).start()
    return future


def _resolved(
    future: Future[Answer], work: Callable[[], Answer], caught: type[BaseException]
) -> Future[Answer]:
    try:
        future.set_result(work())
    except caught as error:
        future.set_exception(error)
    return future
