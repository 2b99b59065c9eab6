"""From the user's arguments to the pool that does a run's work."""

import warnings
from typing import Any, NamedTuple

from emo._checks import as_count, as_flag, as_seconds, shown
from emo._jobs import Resumable
from emo.errors import InputError
from emo.running._dask import DaskPool, dask_client
from emo.running._pools import ExecutorPool, PollingPool, Pool, ProcessPool, Task, ThreadPool

MAX_WORKERS = 10_000
MAX_RETRIES = 100


class Workers(NamedTuple):
    """Who does a run's work, and on what terms."""

    pool: Pool
    program: Resumable | None
    are_local: bool  # and emo's own, each with one job at a time
    retries: int
    leave_running: bool
    once: bool

    @classmethod
    def of(
        cls,
        simulate: Any,
        workers: Any,
        executor: Any,
        *,
        retries: Any,
        timeout: Any,
        leave_running: Any,
        once: Any,
    ) -> "Workers":
        """From the arguments of `Study.run`."""
        size = None if workers is None else as_count("workers", workers, 1, MAX_WORKERS)
        seconds = None if timeout is None else as_seconds("timeout", timeout)
        retries = as_count("retries", retries, 0, MAX_RETRIES)
        leave_running = as_flag("leave_running", leave_running) | as_flag("once", once)
        program = simulate if isinstance(simulate, Resumable) else None
        is_queued = program is not None and program._is_queued
        if seconds is not None and (executor is not None or program is not None):
            raise InputError(
                "timeout can only end a function on local workers. Leave it out, or use "
                "emo.Program(..., timeout=...), which keeps its own on any executor."
            )
        if leave_running and (executor is not None or program is None):
            raise InputError(
                f"{'once' if once else 'leave_running'} needs jobs that outlive the run. Use an "
                "emo.Program, with a queue or on this machine, and no executor or --scheduler."
            )
        if is_queued and executor is not None:
            raise InputError(
                "The queue already runs each trial as a batch job. Leave out either the queue, or "
                "the executor or --scheduler."
            )
        if executor is not None:
            pool = _on_executor(Task(simulate), size, executor)
        elif program is None:
            pool = _for_function(Task(simulate), size or 1, seconds)
        elif is_queued or leave_running:
            pool = PollingPool(program, size or 1)
        else:
            pool = ThreadPool(Task(program), size or 1)
        return cls(pool, program, executor is None and not is_queued, retries, leave_running, once)


def _on_executor(task: Task, size: int | None, executor: Any) -> Pool:
    if dask_client(executor) is not None:
        if problem := _pickling_error(task):
            raise InputError(f"{problem}, which Dask needs. Create that object inside it.")
        return DaskPool(task, size, executor)
    # What `submit` gives shows only once a job is out, so `shutdown` has to vouch for it.
    lacking = [name for name in ("submit", "shutdown") if not hasattr(executor, name)]
    if lacking or isinstance(executor, type):
        raise InputError(
            "executor must be a concurrent.futures executor or a Dask client; got "
            f"{shown(executor)}, which lacks that interface. For a batch queue, use "
            "emo.Program(..., queue=...)."
        )
    return ExecutorPool(task, size, executor)


def _for_function(task: Task, size: int, timeout: float | None) -> Pool:
    if size == 1 and timeout is None:
        return Pool(task, size)
    if not (problem := _pickling_error(task)):
        return ProcessPool(task, size, timeout)
    if timeout is not None:
        raise InputError(f"{problem}, which timeout needs. Create that object inside it.")
    warnings.warn(f"{problem}, so it runs in threads.", stacklevel=4)
    return ThreadPool(task, size)


def _pickling_error(task: Task) -> str | None:
    try:
        task.__getstate__()
    except Exception as error:
        return f"The simulator cannot be sent to another process ({error})"
    return None
