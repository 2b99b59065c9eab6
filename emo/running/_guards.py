"""What surrounds a run: the lock against a second one, and signals that must end it."""

import os
import platform
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from emo.errors import InputError, StorageError

_CLOCK_SLACK = 3600.0  # seconds; better to refuse a run than to let two start


@contextmanager
def only_run(path: Path | None) -> Iterator[None]:
    """Refuse a second run of the study."""
    with ExitStack() as stack:
        if path is not None:
            try:
                lock = _file_lock if _has_flock(path.resolve().parent) else _pid_lock
                stack.enter_context(lock(path))
            except OSError as error:
                raise StorageError(
                    f"Cannot write beside {path} ({error.strerror}). The folder may be read-only "
                    "or the disk full. Mend that and try again; the study is intact."
                ) from None
        yield


@contextmanager
def exits_as_interruptions() -> Iterator[None]:
    """Keep a signal handler's `sys.exit` from passing for the simulator's, which fails a trial.

    Importing dask_jobqueue, for one, installs such a handler for Ctrl-C.
    """
    exits: list[SystemExit] = []

    def interrupting(handler: Callable[..., Any]) -> Callable[..., None]:
        def handle(number: int, frame: Any) -> None:
            try:
                handler(number, frame)
            except SystemExit as request:
                if number != signal.SIGINT:
                    exits.append(request)
                raise KeyboardInterrupt from None

        return handle

    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                handler = signal.getsignal(number)
                if callable(handler) and handler is not signal.default_int_handler:
                    stack.callback(signal.signal, number, handler)
                    signal.signal(number, interrupting(handler))
        try:
            yield
        except KeyboardInterrupt:
            if exits:
                raise exits[0] from None
            raise


def _has_flock(folder: Path) -> bool:
    """Some network and parallel file systems are mounted without it."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


@contextmanager
def _file_lock(path: Path) -> Iterator[None]:
    """The system frees it when the process dies."""
    import filelock

    lock = filelock.FileLock(f"{path.resolve()}.lock")
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"{path} is already being run by another process. Wait for that run or stop it; "
            "for more trials at once, raise its workers."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _pid_lock(path: Path) -> Iterator[None]:
    """A file that names its owner, so that a later run on the same host can tell a stale one."""
    lock = Path(f"{path.resolve()}.owner")
    if _is_stale(lock):
        lock.unlink(missing_ok=True)
    try:
        with lock.open("x") as file:
            file.write(f"{os.getpid()} on {platform.node()}")
    except FileExistsError:
        raise InputError(
            f"{path} is already being run by process {lock.read_text() or 'unknown'}, or that run "
            "was killed. This file system has no flock, so emo cannot tell. If that run has ended, "
            f"delete {lock}."
        ) from None
    try:
        yield
    finally:
        lock.unlink(missing_ok=True)


def _is_stale(lock: Path) -> bool:
    import psutil

    with suppress(OSError, ValueError, psutil.AccessDenied):
        pid, _, host = lock.read_text().partition(" on ")
        if host == platform.node():
            try:
                owner = psutil.Process(int(pid))
                is_another = owner.create_time() > lock.stat().st_mtime + _CLOCK_SLACK
                return is_another or owner.status() == psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return True
    return False
