"""A run's progress on standard error: a bar on a terminal, and now and then a line in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_LOG_INTERVAL = 10.0  # seconds
_SCORE_SHARE = 0.05  # of the time, at most, goes into the front and its hypervolume


class ProgressSource(Protocol):
    """What is shown of a run."""

    budget: int | None
    deadline: float  # by the monotonic clock

    def tally(self) -> tuple[int, int]:
        """How many trials are done, and how many have failed."""

    def score(self) -> str:
        """How good the results are, which may be slow to work out."""


class _Status:
    """The text beside the bar."""

    def __init__(self, run: ProgressSource) -> None:
        self._run = run
        self._start, self._first = time.monotonic(), self.finished
        self._score, self._score_due = "", 0.0

    @property
    def finished(self) -> int:
        return sum(self._run.tally())

    def text(self, final: bool = False) -> str:
        budget, (done, failed) = self._run.budget, self._run.tally()
        parts = [f"{done}{'' if budget is None else f'/{budget}'} done"]
        parts += [f"{failed} failed"] if failed else []
        parts += [] if final else [f"{self._time_left()} left"]
        return " · ".join([*parts, self._front(final)])

    def _time_left(self) -> str:
        now, progress = time.monotonic(), self.finished - self._first
        seconds = self._run.deadline - now
        if self._run.budget is not None and progress > 0:
            to_do = self._run.budget - self.finished
            seconds = min(seconds, to_do * (now - self._start) / progress)
        if seconds == float("inf"):
            return "-:--:--"
        minutes, seconds = divmod(max(round(seconds), 0), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"

    def _front(self, final: bool) -> str:
        start = time.monotonic()
        if final or start >= self._score_due:
            self._score = self._run.score()
            self._score_due = start + (time.monotonic() - start) / _SCORE_SHARE
        return self._score


@contextmanager
def show_progress(run: ProgressSource) -> Iterator[Callable[[], None]]:
    """Yields the function to call after each trial."""
    console, status = Console(stderr=True, highlight=False), _Status(run)
    display = _bar if console.is_terminal or console.is_jupyter else _log
    with display(console, status, run.budget) as update:
        yield update
    console.print(status.text(final=True), soft_wrap=True)


@contextmanager
def _bar(console: Console, status: _Status, total: int | None) -> Iterator[Callable[[], None]]:
    columns = BarColumn(bar_width=None), TextColumn("{task.description}")
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(status.text(), total=total, completed=status.finished)
        yield lambda: bar.update(task, completed=status.finished, description=status.text())


@contextmanager
def _log(console: Console, status: _Status, total: int | None) -> Iterator[Callable[[], None]]:
    due = 0.0

    def update() -> None:
        nonlocal due
        if time.monotonic() >= due:
            console.print(status.text(), soft_wrap=True)
            due = time.monotonic() + _LOG_INTERVAL

    yield update
