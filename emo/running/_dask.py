"""A Dask cluster as a pool: one that may grow, shrink to nothing, or lack emo's modules."""

import math
import pickle
import secrets
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

from emo._jobs import Answer, Died, Job, Stopped
from emo.errors import InputError, SimulatorError
from emo.running._pools import Pool, Task, in_thread
from emo.running._stages import StageQueue, packed

_LOOK = 1.0  # seconds between looks at the scheduler
_PATIENCE = 120.0  # seconds for which a stage waits for the run's decision


def dask_client(executor: Any) -> Any:
    """The client that the executor is, or that is behind its `get_executor()`; else None."""
    client = getattr(executor, "_client", executor)
    return client if hasattr(client, "scheduler_info") and hasattr(client, "submit") else None


class DaskPool(Pool):
    """The user's client, which stays open."""

    def __init__(self, task: Task, size: int | None, executor: Any) -> None:
        self._task, self._workers, self._client = task, size, dask_client(executor)
        if self._client.asynchronous:
            raise InputError("This Dask client is asynchronous. Make one without that option.")
        # Dask would otherwise answer a repeated point from its cache.
        self._options = getattr(executor, "_kwargs", {}) | {"pure": False}
        self._futures: dict[str, Any] = {}  # Dask's own by key, until their answers are here
        self._unplaced: set[str] = set()  # those that had no worker at the last look
        self._next_look, self._is_waiting = 0.0, False
        self._began_empty = not self._threads()
        adaptive = getattr(self._client.cluster, "_adaptive", None)
        self._adaptive = adaptive if getattr(adaptive, "periodic_callback", None) else None
        self._minimum = getattr(self._adaptive, "minimum", 0)
        self._topic: str | None = None  # of the events that bring stages

    def size(self) -> int:
        threads = self._threads()
        if self._workers is not None:
            return self._workers
        if self._adaptive is None:
            # Behind a bare address it may adapt unseen, and then only a waiting job makes it grow.
            return max(sum(threads) + (self._began_empty and self._client.cluster is None), 1)
        if math.isinf(self._adaptive.maximum):
            return sum(threads) + 1
        return max(int(self._adaptive.maximum) * max(threads, default=1), 1)

    def submit(self, job: Job, stages: StageQueue) -> Future[Answer]:
        self._check_open()
        if self._topic is None:
            self._topic = f"emo-{secrets.token_hex(8)}"
            self._client.subscribe_topic(self._topic, lambda event: self._heard(stages, *event[1]))
        work = pickle.dumps((self._task, job, _StageEvents(self._topic, job)))
        future = self._client.submit(_trial_runner(), work, **self._options)
        self._futures[future.key] = future
        # Fetched at once, since a result that is only on its worker dies with it.
        return in_thread(lambda: self._fetch(future))

    def poll(self, recall: bool) -> float:
        if time.monotonic() >= self._next_look:
            self._next_look = time.monotonic() + _LOOK
            self._ask_for_workers()
            self._mind_unplaced(recall)
        return _LOOK

    def close(self) -> None:
        if self._adaptive is not None:
            self._adaptive.minimum = self._minimum
        with suppress(Exception):  # the client may be what went wrong
            if self._futures:
                self._client.cancel(list(self._futures.values()))
            if self._topic is not None:
                self._client.unsubscribe_topic(self._topic)

    def _heard(self, stages: StageQueue, variable: str, message: bytes) -> None:
        """In Dask's event loop, which must not wait."""
        from distributed import Variable

        def decide() -> None:
            reason = stages.ask_packed(message)
            with suppress(Exception):
                Variable(variable, self._client).set(reason or "")

        threading.Thread(target=decide, daemon=True).start()

    def _fetch(self, future: Any) -> Answer:
        from distributed import KilledWorker

        try:
            return pickle.loads(future.result())
        except KilledWorker as error:
            raise Died(f"the worker process died\nKilledWorker: {error}") from None
        except Exception as error:
            if future.cancelled() or type(error).__module__.startswith("distributed."):
                raise Stopped(f"{type(error).__name__}: {error}") from None
            raise
        finally:
            del self._futures[future.key]

    def _ask_for_workers(self) -> None:
        """Dask grows by a guess at how long tasks take. Each of these is worth a worker."""
        if self._adaptive is not None:
            wanted = math.ceil(len(self._futures) / max(self._threads(), default=1))
            self._adaptive.minimum = max(self._minimum, min(wanted, self._adaptive.maximum))

    def _mind_unplaced(self, recall: bool) -> None:
        """Only a job that has no worker at two looks in a row counts, as Dask takes a moment."""
        self._check_open()
        placed = {key for keys in self._client.processing().values() for key in keys}
        futures = {key: each for key, each in self._futures.copy().items() if not each.done()}
        unplaced = futures.keys() - placed
        stuck, self._unplaced = unplaced & self._unplaced, unplaced
        if stuck and recall:
            self._client.cancel([futures[key] for key in stuck])
        elif stuck and len(stuck) == len(futures) and not self._is_waiting:
            warnings.warn(
                f"Waiting for workers since {time.strftime('%X')}: the Dask cluster has none that "
                "can take a trial. Ctrl-C or a time_limit ends the wait.",
                stacklevel=1,
            )
        self._is_waiting = bool(stuck) and len(stuck) == len(futures)

    def _threads(self) -> list[int]:
        self._check_open()
        return list(self._client.nthreads().values())

    def _check_open(self) -> None:
        if self._client.status != "running" or self._client.scheduler is None:
            raise SimulatorError(
                "The Dask client is closed, or has lost its scheduler. Run again with a new "
                "client; the trials that were running stay pending until then."
            )


class _StageEvents(NamedTuple):
    """The `Report` of a job on a worker, by way of the scheduler."""

    topic: str
    job: Job

    def __call__(self, answer: Answer) -> str | None:
        from distributed import Variable, get_client, get_worker

        name = f"{self.topic}-{secrets.token_hex(8)}"
        with suppress(Exception):  # without a decision the trial goes on
            decision = Variable(name, get_client())
            get_worker().log_event(self.topic, [name, packed(self.job, answer)])
            reason = decision.get(timeout=_PATIENCE)
            decision.delete()
            return reason or None
        return None


def _trial_runner() -> Callable[[bytes], bytes]:
    """An inner function travels as code. So with bytes in and out, the scheduler needs no emo."""

    def trial(work: bytes) -> bytes:
        import cloudpickle

        task, job, report = cloudpickle.loads(work)
        return cloudpickle.dumps(task(job, report))

    return trial
