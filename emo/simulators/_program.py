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

from emo._checks import as_seconds, listed, shown
from emo._jobs import Answer, Job, Pursuit, Report, Resumable, Stopped
from emo.errors import InputError, SimulatorError, StorageError
from emo.formulas import in_case
from emo.question import nested
from emo.simulators._attempt import Attempt
from emo.simulators._batch import BatchJob, cancelling
from emo.simulators._inputs import InputFiles, with_case
from emo.simulators._patterns import OutputReader
from emo.simulators._queue import Queue
from emo.simulators._stages import carry_over, finished_stages
from emo.simulators._steps import CommandSteps, Stage
from emo.simulators._supervisor import STDERR, STDOUT
from emo.simulators._system import LOG
from emo.simulators._verdict import Verdict

_PARAMS = "params.json"
_BUILT_IN = ("params", "results", "here", "python", "folder", "id")
_FULL_DISK = 2**20  # free bytes
_STOP_PATIENCE = 4.0  # seconds, beyond the grace
_PATIENCE = 30.0  # seconds for which a stage waits to hear whether the next is wanted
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
        ``stdin``, ``env`` and ``exit_codes``. They share the folder and the time-out. Each is a
        stage, and may have a ``name``, a ``timeout`` and a ``fail_if`` of its own. An ``optional``
        one may fail. One with ``cases`` runs once for each, with the placeholder ``{case}``.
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
        How long a solver that is ended has between SIGTERM (Ctrl-C on Windows) and SIGKILL.
    queue : dict, optional
        Run each attempt as a batch job. It has the ``system``, which is "slurm", "gridengine" or
        "commands", and perhaps ``options`` for submitting, shell lines as ``setup``, the pause
        ``poll`` between status calls, and the ``latency`` with which a file may show up on a
        network file system. "commands" takes your own ``submit``, ``status`` and ``cancel``, and
        perhaps the words for the ``states`` and a pattern for a queue that is ``busy``.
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
        self._inputs = InputFiles(
            self._here, copy, link, templates or {}, delimiters, self._steps.cases
        )
        signs = [] if fail_if is None else fail_if
        self._reader = OutputReader(results, patterns or {}, signs, suffixes)
        self._queue = None if queue is None else Queue(queue, self._here)
        self._former_queues: list[Queue] = []
        self._is_queued = queue is not None
        self._files = self._reader.files(self._steps.cases)
        self._outputs = [STDOUT, STDERR, *self._files]
        # A stale copy would pass for a result, and through a link the solver would overwrite it.
        self._inputs.refuse(_PARAMS, *self._outputs, *[LOG] * self._is_queued)
        self._has_warned = False

    def __call__(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Run once, outside any study, and return every output found.

        One that differs between the cases is a dict.
        """
        answer = self._once(Job("", 0, 0, dict(params), ()))
        if answer.failed:
            raise SimulatorError(answer.reason)
        cases = self._steps.cases
        names = {n.removesuffix(in_case("", c)) for n in answer.values for c in cases}
        return nested(dict.fromkeys(names - {*answer.values}, cases), answer.values)

    def _once(self, job: Job) -> Answer:
        """Every stage, apart from any study."""
        job = job._replace(study=uuid.uuid4().hex)
        self._check_cases(job.cases)
        self._begin(job.study, {**job.known, **job.params})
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

    def _check_cases(self, cases: Mapping[str, Sequence[str]]) -> None:
        for name, own in cases.items():
            unrun = [case for case in own if case not in self._steps.cases]
            unread = [case for case in unrun if in_case(name, case) not in self._reader.patterns]
            if unread and not self._reader.tells_cases_apart(name):
                raise InputError(
                    f"{shown(name)} has the case {listed(unread)}, which no step runs. List it "
                    "under a step's cases, or put {case} into the pattern."
                )

    def _check(self, example: dict[str, Any]) -> set[str]:
        """Refuse a placeholder that is unknown, ambiguous, or in a format that does not fit."""
        values = self._values(self._root, 0, example)
        used = self._steps.check(values, self._inputs) | self._inputs.check(values)
        built_in = {*_BUILT_IN, *["case"] * bool(self._steps.cases)}
        if clash := sorted(used & set(example) & built_in):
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
        attempts = [a for a in attempts if not (a.is_halted and job.is_resumed)]
        return any(a.is_queued or a.is_finished or a.is_running() for a in attempts)

    def _pursue(self, job: Job, is_recalled: Callable[[], bool], report: Report | None) -> Pursuit:
        try:
            for attempt in (earlier := Attempt.earlier(self._root, job)):
                if not attempt.is_written_off and not (attempt.is_halted and job.is_resumed):
                    verdict = Verdict(attempt, job, self._steps, self._reader)
                    yield from self._follow(attempt, verdict, is_recalled, report)
                    # A local one that died unseen went down with its machine, or with emo.
                    if attempt.is_finished or attempt.is_queued:
                        return (yield from self._collect(attempt, verdict, job))
            if is_recalled() or self._stop_file(job.study).exists():
                raise Stopped("the run is ending")
            attempt = Attempt.fresh(self._root, job.trial)
            waits = job.is_watched and (job.may_stop or not self._steps.are_plain)
            try:
                self._start(attempt, job, earlier[-1] if earlier else None, waits)
            except InputError as error:
                reason = f"could not start: {error}\nFolder: {attempt.folder}"
                return Answer({}, True, reason, attempt.origin() | {"setup": self._setup()}, {})
            verdict = Verdict(attempt, job, self._steps, self._reader)
            yield from self._follow(attempt, verdict, is_recalled, report)
            return (yield from self._collect(attempt, verdict, job))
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
        for queue in filter(None, [self._queue, *self._former_queues]):
            queue.end()
        self._former_queues.clear()

    def _setup(self, as_loaded: bool = False) -> dict[str, str]:
        files = self._inputs.digests(self._steps.scripts(), as_loaded)
        return {"command": self._steps.digest(), **files}

    def _reread(self, job: Job) -> Answer | None:
        for attempt in reversed(Attempt.of_trial(self._root, job.study, job.trial)):
            # A study restored from a backup gives its ids to other points.
            params, wanted = attempt.job["params"], json.loads(json.dumps(job.params))
            if attempt.is_finished and all(params.get(n, v) == v for n, v in wanted.items()):
                return Verdict(attempt, job, self._steps, self._reader).answer()
        return None

    def _discard(self, study: str, trial: int) -> None:
        for attempt in Attempt.of_trial(self._root, study, trial):
            if not attempt.is_running():
                with suppress(OSError):  # a folder left behind is no reason to stop a run
                    attempt.delete()

    def _stop_file(self, study: str) -> Path:
        return self._root / f".stop-{study}"

    def _values(
        self, folder: Path, trial: int, given: Mapping[str, Any], case: str | None = None
    ) -> dict[str, Any]:
        results = folder / with_case(self._reader.results, case)
        paths = folder / _PARAMS, results, self._here, sys.executable, folder
        built_in = dict(zip(_BUILT_IN, [*map(str, paths), trial], strict=True))
        return built_in | dict(given) | ({"case": case} if case else {})

    def _start(self, attempt: Attempt, job: Job, earlier: Attempt | None, waits: bool) -> None:
        """Fill the folder, and hand it to a supervisor here or make it ready for the queue.

        It goes on after the finished stages of the `earlier` attempt, if the set-up is the same.
        """
        known = {
            name: float(f"{value:.{_FORMULA_DIGITS}g}") if isinstance(value, float) else value
            for name, value in job.known.items()
        }
        folder, given = attempt.folder, known | job.params
        values, setup = self._values(folder, job.trial, given), self._setup(as_loaded=True)
        self._inputs.place(folder, values, self._files)
        (folder / _PARAMS).write_text(json.dumps(job.params, indent=2))
        with _WARNING:
            if not self._has_warned and (doubts := self._inputs.doubts(values)):
                self._has_warned = True
                warnings.warn(doubts[0], stacklevel=1)
        plan, record = self._steps.stages(job.order), attempt.seal(job, setup)
        if earlier is not None and earlier.record.get("setup") == setup:
            finished = finished_stages(earlier)
            resumed = self._steps.stages([*(s.case for s in finished if s.case), *job.order])
            if finished and resumed[: len(finished)] == finished:
                plan = resumed
                carry_over(earlier, len(finished), folder)
        is_staged = len(plan) > 1 or not self._steps.are_plain
        stages = [self._orders(stage, folder, job.trial, given, is_staged) for stage in plan]
        if self._steps.are_plain and is_staged:
            stages[-1]["keep"] = []  # no later step overwrites anything
        record["commands"] = [step["command"] for stage in stages for step in stage["steps"]]
        record |= {"stages": plan, "steps": plan[-1].steps[-1] + 1} if is_staged else {}
        watch = {"folder": str(folder), "stop": str(self._stop_file(job.study))}
        limits = {"timeout": self._timeout, "grace": self._grace, "patience": _PATIENCE * waits}
        orders = {"stages": stages, "watch": watch | limits, "outputs": self._outputs}
        if self._queue is not None:
            BatchJob.prepare(attempt, self._queue, record, orders, self._here)
        else:
            attempt.start(record, orders)

    def _orders(
        self, stage: Stage, folder: Path, trial: int, given: Mapping[str, Any], is_staged: bool
    ) -> dict[str, Any]:
        """What the supervisor needs for one stage."""
        values = self._values(folder, trial, given, stage.case)
        signs = [with_case(f, stage.case) for each in self._steps.signs(stage) for f in each.files]
        return {
            "steps": self._steps.orders(stage, values, folder, elsewhere=self._is_queued),
            "optional": stage.optional,
            "place": self._inputs.place_case(folder, stage.case, values) if stage.case else {},
            "keep": [*self._outputs, *signs] if is_staged else None,
            "keep_failed": not self._steps.are_plain,
        }

    def _batch_job(self, attempt: Attempt) -> BatchJob:
        """An earlier run's job is followed even if its queue has since been changed or removed."""
        queues = filter(None, [self._queue, *self._former_queues])
        queue = next((each for each in queues if each.kind == attempt.record["queue"]), None)
        if queue is None:
            self._former_queues.append(queue := Queue.of(attempt.record, self._here))
        return BatchJob(attempt, queue)

    def _follow(
        self,
        attempt: Attempt,
        verdict: Verdict,
        is_recalled: Callable[[], bool],
        report: Report | None,
    ) -> Iterator[float]:
        pauses = attempt.follow()
        if attempt.is_queued:
            is_former = self._queue is None or self._queue.kind != attempt.record["queue"]
            pauses = self._batch_job(attempt).follow(lambda: is_recalled() or is_former)
        for pause in pauses:
            verdict.pass_on_stages(report)
            yield pause
        attempt.end_orphan(self._grace)

    def _collect(self, attempt: Attempt, verdict: Verdict, job: Job) -> Pursuit:
        """The answer, unless the folder, the disk or the machinery is to blame for a bad one."""
        batch = self._batch_job(attempt) if attempt.is_queued else None
        try:
            while batch and batch.files_are_late():
                yield _LATE_PAUSE
            while True:
                answer = verdict.answer()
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
