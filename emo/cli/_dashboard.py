"""The command that serves the dashboard, and the study as it follows it."""

import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from html import escape
from pathlib import Path
from typing import Annotated

import typer

from emo.cli._arguments import Baseline, File, Functions
from emo.cli._interruption import interruptible
from emo.cli._output import say


def dashboard(
    file: File,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="0 takes any free one.  [default: 8642, if free]"),
    ] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
    baseline: Baseline = None,
    functions: Functions = False,
) -> None:
    """Watch a study live in the browser, queue designs and withdraw trials."""
    from emo.cli._files import LiveStudy
    from emo.dashboard import listen, serve

    source = LiveStudy(file, baseline, functions)
    listener, token = listen(port)
    with ExitStack() as stack:
        stack.enter_context(listener)
        stack.enter_context(interruptible("The dashboard has stopped. A run goes on without it."))
        stack.enter_context(warnings.catch_warnings(action="ignore"))  # the page says the same
        print(address := f"http://127.0.0.1:{listener.getsockname()[1]}/?token={token}", flush=True)
        say("The dashboard is at this address. Keep it to yourself, and press Ctrl-C to stop.")
        if not no_browser and _has_screen():
            stack.enter_context(_in_browser(address))
        if hasattr(os, "nice"):
            os.nice(10)  # the run comes first
        serve(source, listener, token)


def _has_screen() -> bool:
    """Without one, a text browser would take over the terminal."""
    signs = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, signs))


@contextmanager
def _in_browser(address: str) -> Iterator[None]:
    """By way of a private file, since other users can read a browser's command line."""
    import webbrowser

    with tempfile.TemporaryDirectory(prefix="emo-") as folder:
        (page := Path(folder, "dashboard.html")).write_text(
            f'<meta http-equiv="refresh" content="0; url={escape(address)}">'
        )
        threading.Thread(target=webbrowser.open, args=[page.as_uri()], daemon=True).start()
        yield
