"""An external program as a simulator."""

import json
import os
import shutil
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from emo._checks import as_seconds, listed
from emo._jobs import Answer, Job, Pursuit, Resumable, Stopped
from emo.errors import InputError, SimulatorError, StorageError
from emo.simulators._attempt import Attempt
from emo.simulators._batch import BatchJob, cancelling
from emo.simulators._inputs import InputFiles
from emo.simulators._patterns import OutputReader
from emo.simulators._queue import Queue
from emo.simulators._steps import CommandSteps
from emo.simulators._supervisor import STDERR, STDOUT
from emo.simulators._system import LOG
from emo.simulators._verdict import Verdict

_PARAMS = "params.json"
_BUILT_IN = ("params", "results", "here", "python", "folder", "id")
_FULL_DISK = 2**20  # free bytes
_STOP_PATIENCE = 4.0  # seconds, beyond the grace
_LATE_PAUSE = 1.0  # seconds between looks for a file that is late
_FORMULA_DIGITS = 12  # drops the noise of arithmetic, and fits a field of 20 characters
_WARNING = threading.Lock()


class Program(Resumable):
    """A command to run for each trial, in a fresh folder that is kept. No shell is involved.

    Pass it to `Study.run`. The options are those of a study file's ``[simulator]``.

    Parameters
    ----------
    command : list of str
        The program and its arguments. These may hold ``{params}`` and ``{results}`` (the paths of
        two files), ``{here}``, ``{python}``, ``{folder}``, ``{id}`` and any variable's name.
    folder : path
        Where the attempts' folders go.
    here : path
        The base of relative paths, and the value of ``{here}``.
    timeout : seconds or text such as "2h", optional
        An attempt that takes longer is ended, and fails.
    copy : list of paths
        Files or folders to copy into each attempt's folder.
    link : list of paths
        Files or folders to link into it, such as a large mesh that the solver only reads.
    templates : dict
        For each file to write, the template to fill.
    delimiters : pair of str
        The marks before and after each placeholder in the templates.
    results : str
        The file that holds the outputs by name. "stdout.txt" is the program's standard output.
    patterns : dict
        For each output to be found otherwise, a dict with a ``file`` and one of ``regex`` (with one
        group), ``column`` and ``key``; and perhaps ``after``, ``take`` and ``optional``.
    steps : list of dicts
        Several programs to run in turn, in place of `command`. Each has its ``command`` and perhaps
        ``stdin``, ``env`` and ``exit_codes``. They share the folder and the time-out.
    stdin : path, optional
        The file that the program reads as its standard input.
    env : dict
        Environment variables to add. Like `stdin`, they take the command's placeholders.
    exit_codes : list of int
        The codes that mean success.
    fail_if : str, dict or a list of them
        Text on the standard output that fails the trial, or ``{"file": ..., "regex": ...}``.
    suffixes : either "spice" or "si", optional
        Read 1.5k as 1500. M is milli in the first, and mega in the second.
    grace : seconds or text such as "1min"
        How long a solver that is ended has between SIGTERM and SIGKILL.
    queue : dict, optional
        Run each attempt as a batch job. It has the ``system``, which is "slurm", and perhaps
        ``options`` for submitting, shell lines as ``setup``, the pause ``poll`` between status
        calls, and the ``latency`` with which a file may show up on a network file system.
    """

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]] | None = None,
        folder: str | os.PathLike[str] = "runs",
        *,
        here: str | os.PathLike[str] = ".",
        timeout: float | str | None = None,
        copy: Sequence[str | os.PathLike[str]] = (),
        link: Sequence[str | os.PathLike[str]] = (),
        templates: Mapping[str, str | os.PathLike[str]] | None = None,
        delimiters: Sequence[str] = ("{{", "}}"),
        results: str = "results.json",
        patterns: Mapping[str, str | Mapping[str, Any]] | None = None,
        steps: Sequence[Mapping[str, Any]] | None = None,
        stdin: str | os.PathLike[str] | None = None,
        env: Mapping[str, str] | None = None,
        exit_codes: Sequence[int] = (0,),
        fail_if: str | Mapping[str, str] | Sequence[str | Mapping[str, str]] | None = None,
        suffixes: str | None = None,
        grace: float | str = 2,
        queue: Mapping[str, Any] | str | None = None,
    ) -> None:
        self._here = Path(here).absolute()
        self._root = self._here / folder
        shared = {"env": env or {}, "exit_codes": exit_codes}
        self._steps = CommandSteps(self._here, steps, {"command": command, "stdin": stdin}, shared)
        self._timeout = None if timeout is None else as_seconds("timeout", timeout)
        self._grace = 0.0 if grace == 0 else as_seconds("grace", grace)
        self._inputs = InputFiles(self._here, copy, link, templates or {}, delimiters)
        signs = [] if fail_if is None else fail_if
        self._reader = OutputReader(results, patterns or {}, signs, suffixes)
        self._queue = None if queue is None else Queue(queue)
        self._is_queued = queue is not None
        self._outputs = [STDOUT, STDERR, *self._reader.files]
        # A stale copy would pass for a result, and through a link the solver would overwrite it.
        self._inputs.refuse(_PARAMS, *self._outputs, *[LOG] * self._is_queued)
        self._has_warned = False

    def __call__(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Run once, outside any study, and return every output found."""
        answer = self._once(dict(params), ())
        if answer.failed:
            raise SimulatorError(answer.reason)
        return answer.values

    def _once(
        self,
        params: dict[str, Any],
        outputs: tuple[str, ...],
        number: int = 0,
        known: Mapping[str, Any] = {},
        curves: tuple[str, ...] = (),
    ) -> Answer:
        job = Job(uuid.uuid4().hex, number, 0, params, outputs, known, curves)
        self._begin(job.study, {**known, **params})
        try:
            return self._evaluate(job)
        except Stopped as loss:
            if loss.answer is None:
                raise SimulatorError(f"The solver's run was lost: {loss}") from None
            return loss.answer
        except KeyboardInterrupt:
            self._stop(job.study)
            raise
        finally:
            self._end()

    def _check(self, example: dict[str, Any]) -> set[str]:
        """Refuse a placeholder that is unknown, ambiguous, or in a format that does not fit."""
        values = self._values(self._root, 0, example)
        used = self._steps.check(values, self._inputs) | self._inputs.check(values)
        if clash := sorted(used & set(example) & set(_BUILT_IN)):
            raise InputError(
                f"{listed(clash)} is both a variable and built in. Rename the variable."
            )
        return used & set(example)

    def _begin(self, study: str, example: dict[str, Any]) -> None:
        self._check(example)
        if self._queue is not None:
            self._queue.begin()
        try:
            self._root.mkdir(parents=True, exist_ok=True)
            self._stop_file(study).unlink(missing_ok=True)
        except OSError as error:
            raise self._unwritable(error) from None

    def _is_under_way(self, job: Job) -> bool:
        attempts = [a for a in Attempt.earlier(self._root, job) if not a.is_written_off]
        return any(a.is_queued or a.is_finished or a.is_running() for a in attempts)

    def _pursue(self, job: Job, is_recalled: Callable[[], bool]) -> Pursuit:
        try:
            for attempt in Attempt.earlier(self._root, job):
                if not attempt.is_written_off:
                    yield from self._follow(attempt, is_recalled)
                    # A local one that died unseen went down with its machine, or with emo.
                    if attempt.is_finished or attempt.is_queued:
                        return (yield from self._collect(attempt, job))
            if is_recalled() or self._stop_file(job.study).exists():
                raise Stopped("the run is ending")
            attempt = Attempt.fresh(self._root, job.trial)
            try:
                self._start(attempt, job)
            except InputError as error:
                reason = f"could not start: {error}\nFolder: {attempt.folder}"
                return Answer({}, True, reason, attempt.origin() | {"setup": self._setup()}, {})
            yield from self._follow(attempt, is_recalled)
            return (yield from self._collect(attempt, job))
        except OSError as error:
            raise self._unwritable(error) from None

    def _stop(self, study: str) -> None:
        """By a file, which reaches supervisors on other hosts and those of a killed run alike."""
        with suppress(FileNotFoundError):  # the folder has moved, which stops them too
            self._stop_file(study).touch()
        attempts = Attempt.running(self._root, study)
        with cancelling([self._batch_job(attempt) for attempt in attempts if attempt.is_queued]):
            deadline = time.monotonic() + self._grace + _STOP_PATIENCE
            while time.monotonic() < deadline and any(
                attempt.has_solver for attempt in Attempt.running(self._root, study)
            ):
                time.sleep(0.1)

    def _end(self) -> None:
        if self._queue is not None:
            self._queue.end()

    def _setup(self, as_loaded: bool = False) -> dict[str, str]:
        files = self._inputs.digests(self._steps.scripts(), as_loaded)
        return {"command": self._steps.digest(), **files}

    def _reread(self, job: Job) -> Answer | None:
        for attempt in reversed(Attempt.of_trial(self._root, job.study, job.trial)):
            # A study restored from a backup gives its ids to other points.
            params, wanted = attempt.job["params"], json.loads(json.dumps(job.params))
            if attempt.is_finished and all(params.get(n, v) == v for n, v in wanted.items()):
                return Verdict(attempt, self._steps, self._reader).answer(job.outputs, job.curves)
        return None

    def _discard(self, study: str, trial: int) -> None:
        for attempt in Attempt.of_trial(self._root, study, trial):
            if not attempt.is_running():
                with suppress(OSError):  # a folder left behind is no reason to stop a run
                    attempt.delete()

    def _stop_file(self, study: str) -> Path:
        return self._root / f".stop-{study}"

    def _values(self, folder: Path, trial: int, given: Mapping[str, Any]) -> dict[str, Any]:
        paths = folder / _PARAMS, folder / self._reader.results, self._here, sys.executable, folder
        return dict(zip(_BUILT_IN, [*map(str, paths), trial], strict=True)) | dict(given)

    def _start(self, attempt: Attempt, job: Job) -> None:
        """Fill the folder, and hand it to a supervisor here or make it ready for the queue."""
        known = {
            name: float(f"{value:.{_FORMULA_DIGITS}g}") if isinstance(value, float) else value
            for name, value in job.known.items()
        }
        values = self._values(attempt.folder, job.trial, known | job.params)
        setup = self._setup(as_loaded=True)
        self._inputs.place(attempt.folder, values, self._reader.files)
        (attempt.folder / _PARAMS).write_text(json.dumps(job.params, indent=2))
        with _WARNING:
            if not self._has_warned and (doubts := self._inputs.doubts(values)):
                self._has_warned = True
                warnings.warn(doubts[0], stacklevel=1)
        steps = self._steps.orders(values, attempt.folder, elsewhere=self._is_queued)
        paths = {"folder": str(attempt.folder), "stop": str(self._stop_file(job.study))}
        watch = paths | {"timeout": self._timeout, "grace": self._grace}
        orders = {"steps": steps, "watch": watch, "outputs": self._outputs}
        record = attempt.seal(job, steps, setup)
        if self._queue is not None and self._is_queued:
            BatchJob.prepare(attempt, self._queue, record, orders, self._here)
        else:
            attempt.start(record, orders)

    def _batch_job(self, attempt: Attempt) -> BatchJob:
        """An earlier run's job is followed even if the queue has since been taken out."""
        self._queue = self._queue or Queue(attempt.record["queue"])
        return BatchJob(attempt, self._queue)

    def _follow(self, attempt: Attempt, is_recalled: Callable[[], bool]) -> Iterator[float]:
        if attempt.is_queued:
            yield from self._batch_job(attempt).follow(lambda: is_recalled() or not self._is_queued)
        else:
            yield from attempt.follow()
        attempt.end_orphan(self._grace)

    def _collect(self, attempt: Attempt, job: Job) -> Pursuit:
        """The answer, unless the folder, the disk or the machinery is to blame for a bad one."""
        batch = self._batch_job(attempt) if attempt.is_queued else None
        try:
            while batch and batch.files_are_late():
                yield _LATE_PAUSE
            while True:
                verdict = Verdict(attempt, self._steps, self._reader)
                answer = verdict.answer(job.outputs, job.curves)
                is_unreadable = (answer.reason or "").startswith("unreadable result")
                if not (is_unreadable and batch and batch.files_may_be_late()):
                    break
                yield _LATE_PAUSE
            if not attempt.job:
                raise FileNotFoundError(f"{attempt.folder.name} has gone")
            if answer.reason and shutil.disk_usage(attempt.folder).free < _FULL_DISK:
                attempt.forget_ending()
                attempt.write_off()
                raise OSError("no space is left")
            if loss := verdict.loss(answer, [*job.params, *job.known]):
                raise loss
        except Stopped as loss:
            attempt.write_off(None if self._stop_file(job.study).exists() else loss)
            loss.times = sum(each.was_lost_like(loss) for each in Attempt.earlier(self._root, job))
            raise
        return answer

    def _unwritable(self, error: OSError) -> StorageError:
        cause = (
            "The study's folder or an input was moved or deleted. Run again where the study now is"
            if isinstance(error, FileNotFoundError)
            else "The disk may be full or the folder read-only. Mend that and run again"
        )
        return StorageError(
            f"Cannot run a trial in {self._root} ({error}). {cause}; no result is lost."
        )
