"""How a long command ends when it is interrupted."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from emo.cli._output import say

_RESUME = "Interrupted. Every result is stored; run the same command to go on."


@contextmanager
def interruptible(message: str = _RESUME) -> Iterator[None]:
    """Treat a request to terminate, such as a batch queue sends, like Ctrl-C."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    except KeyboardInterrupt:
        say(message)
        raise typer.Exit(130) from None
    finally:
        signal.signal(signal.SIGTERM, before)
