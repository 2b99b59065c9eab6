"""A Python function as a simulator. One that is a generator gives a stage with each `yield`."""

import inspect
import time
import traceback
from collections.abc import Callable, Generator, Mapping
from contextlib import closing, suppress
from copy import deepcopy
from typing import Any

import numpy as np

from emo._checks import shown
from emo._jobs import Answer, Job, Missing, Report, Stopped, failed
from emo.errors import InputError, SimulatorError, StorageError
from emo.question import STAGES, flattened, stage_entry


def simulated(simulate: Callable[..., Any], job: Job, report: Report | None = None) -> Answer:
    """Its answer, also when it raises."""
    stages = _Stages(job)
    try:
        result = simulate(dict(job.params), **_wanted_by(simulate, job))
        return stages.follow(result, report) if inspect.isgenerator(result) else Answer(result)
    except (Stopped, StorageError):  # no fault of the point
        raise
    except ModuleNotFoundError as error:
        raise Missing.module(error) from None
    except SimulatorError as error:
        return stages.failure(error)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        where = "".join(traceback.format_list([f for f in frames if f.filename != __file__]))
        return stages.failure(f"exception: {type(error).__name__}: {error}\n{where}")


def all_stages(simulate: Callable[..., Any], job: Job) -> Any:
    """Its values. What it raises is the caller's."""
    result = simulate(dict(job.params), **_wanted_by(simulate, job))
    return _Stages(job).follow(result, None).values if inspect.isgenerator(result) else result


def _wanted_by(simulate: Callable[..., Any], job: Job) -> dict[str, Any]:
    """A generator may have arguments for the cases to run, and for what its trial has already."""
    if not any(map(inspect.isgeneratorfunction, (simulate, type(simulate).__call__))):
        return {}
    offered = {"cases": list(job.order), "known": deepcopy(dict(job.told))}
    names = list(inspect.signature(simulate).parameters)[1:]
    return {name: value for name, value in offered.items() if name in names}


class _Stages:
    """What a generator has given so far."""

    def __init__(self, job: Job) -> None:
        self._job, self._values = job, dict[Any, Any]()
        self._entries: list[dict[str, Any]] = []
        self._start = time.monotonic()

    def follow(self, generator: Generator[Any, Any, Any], report: Report | None) -> Answer:
        with closing(generator):
            while True:
                self._start = time.monotonic()
                try:
                    self._take(next(generator))
                except StopIteration as end:
                    if end.value is not None:
                        self._take(end.value)
                    return self._answer()
                if report is not None and (reason := report(self._answer())) is not None:
                    return self._answer()._replace(stopped=reason)

    def failure(self, reason: object) -> Answer:
        if not self._entries:
            return failed(reason)
        headline = str(reason).partition("\n")[0]
        last = {"name": "the next", "outputs": [], "seconds": self._seconds(), "failure": headline}
        return Answer(self._values, True, str(reason), {STAGES: [*self._entries, last]})

    def _take(self, given: Any) -> None:
        try:
            if not hasattr(given, "items"):
                raise InputError(f"a stage must give a dict of outputs; got {shown(given)}.")
            values = flattened(self._job.cases, dict(given.items()))
        except InputError as error:
            raise SimulatorError(f"unreadable result: {error}") from None
        news = {n: v for n, v in values.items() if not _is_repeat(self._values, n, v)}
        for name, value in news.items():
            self._values[name] = value
            with suppress(Exception):  # the next stage may fill the same array
                self._values[name] = deepcopy(value)
        names = [str(name) for name, value in news.items() if value is not None]
        self._entries.append(stage_entry(self._job.cases, names, seconds=self._seconds()))

    def _seconds(self) -> float:
        return time.monotonic() - self._start

    def _answer(self) -> Answer:
        return Answer(dict(self._values), origin={STAGES: list(self._entries)})


def _is_repeat(earlier: Mapping[Any, Any], name: Any, value: Any) -> bool:
    """As when a generator yields all its results each time."""
    with suppress(Exception):
        return name in earlier and bool(np.array_equal(earlier[name], value))
    return False
