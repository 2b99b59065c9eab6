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
from typing import TYPE_CHECKING, Annotated

import typer

from emo.cli._arguments import Baseline, File, Functions
from emo.cli._interruption import interruptible
from emo.cli._output import say

if TYPE_CHECKING:
    from emo.dashboard import Access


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
    url: Annotated[
        str | None,
        typer.Option(help="Its address behind a proxy. {port} stands for the port."),
    ] = None,
) -> None:
    """Watch a study live in the browser, queue designs and withdraw trials."""
    from emo.cli._files import LiveStudy
    from emo.dashboard import Access, listen, serve
    from emo.study import Activity

    source = LiveStudy(file, baseline, functions)
    source.check(Activity(source.store).is_running)
    with ExitStack() as stack:
        listener = stack.enter_context(listen(port))
        access = Access(listener.getsockname()[1], url)
        stack.enter_context(interruptible("The dashboard has stopped. A run goes on without it."))
        stack.enter_context(warnings.catch_warnings(action="ignore"))  # the page says the same
        print(access.address(), flush=True)
        say("The dashboard is at this address. Keep it to yourself, and press Ctrl-C to stop.")
        if not no_browser and _has_screen():
            stack.enter_context(_in_browser(access))
        if hasattr(os, "nice"):
            os.nice(10)  # the run comes first
        serve(source, listener, access)


def _has_screen() -> bool:
    """Without one, a text browser would take over the terminal."""
    signs = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, signs))


@contextmanager
def _in_browser(access: "Access") -> Iterator[None]:
    """Other users can read a browser's command line, so the token must not stand there.

    A browser in a sandbox or on another computer cannot read a private file. So that serves only
    where the system does not tell whose connection brings a ticket.
    """
    import webbrowser

    from emo.dashboard import CONNECTIONS

    with tempfile.TemporaryDirectory(prefix="emo-") as folder:
        if CONNECTIONS.exists():
            address = access.ticket_address()
        else:
            target = escape(access.address(is_local=True))
            page = Path(folder, "dashboard.html")
            page.write_text(f'<meta http-equiv="refresh" content="0; url={target}">')
            address = page.as_uri()
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        yield
