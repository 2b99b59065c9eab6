"""A progress bar on standard error, for work whose share done is known."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float], None]


def silent(share: float) -> None:
    """Report nothing."""


def part(report: Report, start: float, end: float) -> Report:
    """The report for a step that takes the whole from `start` to `end`."""
    return lambda share: report(start + share * (end - start))


@contextmanager
def progress_bar(title: str, wanted: bool) -> Iterator[Report]:
    """Yields the function to call with the share done. Only a terminal or notebook shows a bar."""
    if not wanted:
        yield silent
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    hidden = not (console.is_terminal or console.is_jupyter)
    with Progress(console=console, transient=True, redirect_stdout=False, disable=hidden) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)
