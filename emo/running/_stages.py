"""How a stage's results reach the run from wherever its job runs, and the decision gets back."""

import pickle
import queue
import secrets
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cached_property, partial
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener
from typing import Any

from emo._jobs import Answer, Job, Report, Stopped

_BACKLOG = 256

Decide = Callable[[Job, Answer], str | None]  # a reason to stop, or None


class StageQueue:
    """The stages that wait for a decision. Only the run's own thread may `decide`.

    `wake` tells that thread to `serve` them.
    """

    def __init__(self, decide: Decide, wake: Callable[[], None]) -> None:
        self.decide, self._wake = decide, wake
        self._waiting: queue.SimpleQueue[tuple[Job, Answer, Future[Any]]] = queue.SimpleQueue()
        self._lock, self._is_closed = threading.Lock(), False
        self._key = secrets.token_bytes(32)

    def ask(self, job: Job, answer: Answer) -> str | None:
        """From any other thread."""
        decision: Future[str | None] = Future()
        with self._lock:
            if self._is_closed:
                return None
            self._waiting.put((job, answer, decision))
        self._wake()
        return decision.result()

    def serve(self) -> None:
        """Decide on all that wait. Once it is closed, each simply goes on."""
        while not self._waiting.empty():
            job, answer, decision = self._waiting.get()
            reason = None
            try:
                reason = None if self._is_closed else self.decide(job, answer)
            finally:
                decision.set_result(reason)

    def connection(self, job: Job, is_local: bool) -> Report | None:
        """For a job in another process, which `is_local` if it is surely on this machine."""
        if self._listener is None:
            return None
        return partial(_ask_from_afar, self._listener.address, self._key, job, is_local)

    def close(self) -> None:
        with self._lock:
            was_closed, self._is_closed = self._is_closed, True
        self.serve()
        if not was_closed and (listener := vars(self).get("_listener")):
            with suppress(OSError):
                Client(listener.address).close()  # which ends the wait for a connection

    @cached_property
    def _listener(self) -> Listener | None:
        """On a local socket or a named pipe, and never on the network."""
        abstract = f"\0emo-{secrets.token_hex(16)}" if sys.platform == "linux" else None
        try:
            listener = Listener(abstract, backlog=_BACKLOG, authkey=self._key)
        except OSError:
            return None
        threading.Thread(target=self._listen, args=(listener,), daemon=True).start()
        return listener

    def _listen(self, listener: Listener) -> None:
        with listener:
            while not self._is_closed:
                with suppress(OSError, EOFError, AuthenticationError):
                    connection = listener.accept()
                    threading.Thread(target=self._answer, args=(connection,), daemon=True).start()

    def _answer(self, connection: Any) -> None:
        with connection, suppress(OSError, EOFError):
            connection.send(self.ask_packed(connection.recv_bytes()))

    def ask_packed(self, message: bytes) -> str | None:
        """`ask`, for what `packed` has made. What cannot be unpacked comes with the last stage."""
        try:
            job, answer = pickle.loads(message)
        except Exception:
            return None
        return self.ask(job, answer)


def _ask_from_afar(
    address: Any, key: bytes, job: Job, is_local: bool, answer: Answer
) -> str | None:
    """In another process. On another machine nobody answers, and every stage goes on."""
    try:
        with Client(address, authkey=key) as connection:
            connection.send_bytes(packed(job, answer))
            return connection.recv()
    except (OSError, EOFError, ValueError, AuthenticationError):
        if is_local:  # the next run does the other stages
            raise Stopped("the run has ended") from None
        return None


def packed(job: Job, answer: Answer) -> bytes:
    """Empty if the values cannot travel."""
    import cloudpickle

    with suppress(Exception):
        return cloudpickle.dumps((job, answer))
    return b""
