"""From the folder of an attempt that has ended to its answer, or to what the machinery did."""

import os
import re
import signal
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from emo._checks import is_number, listed, shown
from emo._jobs import Answer, Died, Job, Missing, Report, Stopped
from emo.errors import InputError
from emo.question import STAGES
from emo.simulators._attempt import Attempt
from emo.simulators._logs import Log, explanation
from emo.simulators._numbers import MissingValue, ReportedFailure
from emo.simulators._patterns import OutputReader, ParsedOutputs
from emo.simulators._stages import StageResults
from emo.simulators._steps import CommandSteps, Stage
from emo.simulators._supervisor import HALT, STDERR, STDOUT

_MOST_SHOWN = 6  # outputs
# By SIGKILL or SIGTERM, as Python and as a shell report them; by Windows' Ctrl-C or shutdown.
_KILLED = (-9, -15, 137, 143, 0xC000013A, 0x40010004)
# From a shell that lacks a command, or a loader that lacks a library or finds the wrong one.
_NOT_FOUND = (127, 9009, 0xC0000135, 0xC0000139, 0xC000007B)
_WINDOWS_STATUS = 2**30  # such codes and greater ones are known by their hexadecimal digits
# What srun says when it has not started the solver.
_UNLAUNCHED = re.compile(r"error: execve\(\): (.*): (?:No such file|Permission denied|Exec format)")
_MISLAUNCHED = re.compile(r"^srun: (unrecognized option|invalid option|error: Invalid ).*", re.M)
_NO_STEP = re.compile(
    r"^srun: error: (Unable to (confirm allocation|create (job )?step|allocate resources)"
    r"|Task launch for .* failed|Application launch failed|Slurm job \d+ has expired).*",
    re.M,
)
_ERRORS_END = 2**16  # bytes
_BY_THE_CLUSTER = ("cancelled", "pre-empted", "lost with its node")


class Verdict:
    """Judges by the steps and the reader as they are now, whenever the attempt ran."""

    def __init__(
        self, attempt: Attempt, job: Job, steps: CommandSteps, reader: OutputReader
    ) -> None:
        self._attempt, self._job, self._steps, self._reader = attempt, job, steps, reader
        self._stages = StageResults(attempt, job, steps, reader)
        self._commands, plan = attempt.commands, self._stages.plan
        # For each command, which of the user's steps it is, and in which stage.
        self._places = [(i, stage) for stage in plan for i in stage.steps]
        self._places = self._places or [(i, Stage("", [i])) for i in range(len(self._commands))]
        self._step_count = attempt.record.get("steps", len(self._commands))
        self._ending: dict[str, Any] = {}
        self._codes: list[int | None] = []

    def pass_on_stages(self, report: Report | None) -> None:
        """Report those that have ended while the attempt runs, and tell it whether to go on."""
        stages = self._stages
        if not stages.update() or len(stages.ended) == len(stages.plan):
            return
        if stages.fatal is not None:
            reason = stages.fatal.failure if stages.fatal.is_reported else None
        else:
            reason = report and report(self._so_far())
        self._attempt.decide(len(stages.ended), reason)

    def answer(self) -> Answer:
        """With None for each needed output that a clean run did not give."""
        self._ending = self._attempt.ending
        only = [self._ending["code"]] if "code" in self._ending else []  # in older endings
        self._codes = self._ending.get("codes", only)
        self._stages.update()
        if (fatal := self._stages.fatal) is not None and fatal.is_reported:
            lines = [f"In the stage {shown(fatal.stage.name)}.", *fatal.lines]
            return self._failure(str(fatal.failure), lines)
        if self._attempt.is_halted:
            return self._so_far()._replace(stopped=self._attempt.read(HALT).get("reason", ""))
        headline, offsets = self._bad_ending(), self._ending.get("offsets", {})
        try:
            found, overwritten = self._found()
        except ReportedFailure as error:
            lines = list(map(str, error.lines))
            if headline:
                return self._failure(headline, [*lines, *self._explanation(offsets, not lines)])
            lines = lines or self._explanation({}, True)
            return self._failure(f"reported failure: {error}", lines, self._before_the_report())
        except InputError as error:  # a file of fail_if, so nothing vouches for the run
            found, overwritten = ParsedOutputs({}, {"": error}), ()
        if headline:
            lines = [*self._explanation(offsets, True), *self._exit_code_hint(found)]
            lines += self._ending.get("log", [])
            return self._failure(headline, lines)
        return self._clean(found)._replace(overwritten=overwritten)

    def _so_far(self) -> Answer:
        found, entries = self._stages.merged()
        values = {name: reading.value for name, reading in found.readings.items()}
        origin = self._attempt.origin() | ({STAGES: entries} if entries else {})
        return Answer(values, origin=origin, is_tentative=self._steps.are_plain)

    def _found(self) -> tuple[ParsedOutputs, tuple[str, ...]]:
        """The outputs, and those of them that only an earlier stage's files held.

        The files as they are at the end tell neither cases apart, nor what a failed step wrote.
        """
        earlier = self._stages.merged()[0]
        if any(each.stage.case or each.stage.optional for each in self._stages.ended):
            return earlier, ()
        job = self._job
        found = self._reader.read(self._attempt.output, job.outputs, job.curves, job.cases)
        lost = [n for n in earlier.readings if n not in found.readings]
        lost = [n for n in lost if isinstance(found.problems.get(n, MissingValue()), MissingValue)]
        for name in lost:
            found.readings[name] = earlier.readings[name]
            found.problems.pop(name, None)
        return found, tuple(lost)

    def _before_the_report(self) -> int:
        """How many stages had ended before the one whose text says that it failed."""
        ended = self._stages.ended
        return next((i for i, each in enumerate(ended) if each.is_reported), max(len(ended) - 1, 0))

    def loss(self, answer: Answer, variables: Iterable[str]) -> Stopped | None:
        """What became of the job, unless this answer is plainly the point's own."""
        reason = answer.reason or ""
        match self._ending:
            case {"clean": True} | {"kind": "time-out"}:
                return None
            case {"state": state, "job": job} if state in _BY_THE_CLUSTER:
                return Stopped(self._reason(f"{job} was {state}", self._ending["log"]))
            case {"began": False}:
                return Missing(reason)
            case {"state": "timed out" | "out of memory"}:
                return None
            case {"kind": "stopped"}:
                cause = self._ending.get("cause", "its supervisor was told to end")
                return Stopped(self._reason(cause, self._ending.get("log", [])))
            case {"kind": "unstartable", "missing": True}:
                if self._steps.has_fixed_program(self._places[len(self._codes)][0], variables):
                    return Missing(reason, answer=answer)
            case {"kind": "exit", "code": code} if reason.startswith("exit code"):
                if loss := self._launch_failure(answer, variables):
                    return loss
                if code in _KILLED:
                    return Died(reason, answer=answer)
                if code in _NOT_FOUND or "ModuleNotFoundError: No module named" in reason:
                    return Missing(reason, answer=answer)
        return (
            None if "kind" in self._ending else Died(reason.removeprefix("crash: "), answer=answer)
        )

    def _launch_failure(self, answer: Answer, variables: Iterable[str]) -> Stopped | None:
        """srun ends with codes that any solver may have, so only its words tell."""
        index, errors = len(self._codes) - 1, ""
        with suppress(OSError), (self._attempt.folder / STDERR).open("rb") as file:
            start = self._ending.get("offsets", {}).get(STDERR, 0)
            file.seek(max(start, file.seek(0, os.SEEK_END) - _ERRORS_END))
            errors = file.read().decode(errors="replace")
        if match := _NO_STEP.search(errors):
            return Stopped(self._reason(match[0], []))
        if match := _UNLAUNCHED.search(errors):
            for place, word in enumerate(self._commands[index]):
                is_named = match[1] == word or match[1].endswith(f"/{word}")
                step = self._places[index][0]
                if is_named and not self._steps.has_fixed_program(step, variables, place):
                    return None
        if match := match or _MISLAUNCHED.search(errors):
            return Missing(self._reason(f"could not start: {match[0]}", []), answer=answer)
        return None

    def _clean(self, found: ParsedOutputs) -> Answer:
        needed = self._job.outputs
        skipped = [each for each in self._stages.ended if each.failure]
        problems = {n: p for n, p in found.problems.items() if n in needed or not skipped}
        if skipped and any(name not in found.readings for name in needed):
            cause = (
                f"the optional stage {shown(skipped[0].stage.name)} ended with {skipped[0].failure}"
            )
            problems = {name: InputError(cause) for name in needed if name not in found.readings}
        # A pattern that the study does not need may be there to prove that the solver converged.
        failed = bool(needed) and not any(name in found.readings for name in needed)
        failed |= any(
            name not in needed and not self._reader.is_optional(name, self._job.cases)
            for name in problems
        )
        reason = None
        if problems or failed:
            messages = list(dict.fromkeys(map(str, problems.values())))
            first, *others = messages or [f"the solver gave none of {listed(needed)}."]
            quotes = [str(line) for e in problems.values() for line in getattr(e, "lines", ())]
            lines = [*others, *quotes, *self._explanation({}, or_tail=not quotes)]
            if failed:
                return self._failure(f"unreadable result: {first}", lines, trusted=0)
            reason = self._reason(f"unreadable result: {first}", lines)
        readings, so_far = {name: r.value for name, r in found.readings.items()}, self._so_far()
        for last in so_far.origin.get(STAGES, [])[-1:]:
            news = (n for n, value in readings.items() if so_far.values.get(n) != value)
            last["outputs"] = list(dict.fromkeys([*last["outputs"], *news]))
        sources = {name: reading.source for name, reading in found.readings.items()}
        return Answer(dict.fromkeys(needed) | readings, False, reason, so_far.origin, sources)

    def _bad_ending(self) -> str | None:
        count, done = len(self._commands), len(self._codes)
        if ended := self._ended_by_the_queue():
            return ended
        for i, code in enumerate(self._codes):
            accepted = self._steps.exit_codes(self._places[i][0], self._step_count)
            if code is not None and code not in accepted and not self._places[i][1].optional:
                return f"exit code {code}{_signal_name(code)}{self._step(i)}"
        match self._ending:
            case {"kind": "exit", "code": code} if done < count:
                return f"exit code {code}{self._step(done - 1)}, so the later steps never ran"
            case {"kind": "exit"}:
                return None
            case {"kind": "time-out", "seconds": seconds}:
                return f"time-out: still running after {seconds:g} s{self._step(done)}"
            case {"kind": "unstartable", "error": error}:
                where = "and that the queue's nodes have it after the set-up lines"
                return (
                    f"could not start: {error}{self._step(done)}. Check the first word of the "
                    f"command, {self._commands[done][0]}{f', {where}' * ('job' in self._ending)}."
                )
            case {"kind": "no input", "error": error, "file": file}:
                return (
                    f"could not start: stdin {file}: {error}{self._step(done)}. Name that file "
                    "under copy or templates, or have an earlier step write it."
                )
        return "crash: the solver's supervisor was killed, or could not write"

    def _ended_by_the_queue(self) -> str | None:
        match self._ending:
            case {"began": False, "job": job, "state": state, "reason": reason}:
                how = ", ".join(filter(None, [state, reason])) or "the queue has forgotten how"
                return (
                    f"could not start: {job} ended before its solver began ({how}). Check the "
                    "queue's set-up lines, and that its nodes see this folder at the same path."
                )
            case {"state": "timed out", "job": job} if self._ending.get("kind") != "time-out":
                return f"time-out: the queue ended {job} at its wall-time limit"
            case {"state": "out of memory", "job": job}:
                return f"out of memory: the queue ended {job} at its memory limit"
        return None

    def _step(self, index: int) -> str:
        if len(self._commands) < 2:
            return ""
        (step, stage), program = self._places[index], Path(self._commands[index][0]).name
        return f" in step {step + 1} ({program})" + f", case {shown(stage.case)}" * bool(stage.case)

    def _exit_code_hint(self, found: ParsedOutputs) -> list[str]:
        """Some solvers end with another code than 0 when all is well."""
        numbers = {n: r.value for n, r in found.readings.items() if is_number(r.value)}
        names = list(self._job.outputs or numbers)
        has_exited = self._ending.get("kind") == "exit" and not self._ended_by_the_queue()
        if not has_exited or found.problems or not numbers:
            return []
        values = [f"{name} = {numbers[name]}" for name in names if name in numbers][:_MOST_SHOWN]
        codes = sorted({0, *filter(None, self._codes)})
        advice = f" If this code means success, set exit_codes = {codes}." * (codes[0] >= 0)
        return [f"A readable result lay there despite the exit code: {', '.join(values)}.{advice}"]

    def _explanation(self, offsets: dict[str, int], or_tail: bool) -> list[str]:
        """From both streams, and from the solver's own logs that the user has named."""
        logs = []
        for name in dict.fromkeys([STDERR, STDOUT, *self._reader.files(self._steps.cases)]):
            with suppress(InputError):
                if not name.endswith(".json") and (path := self._attempt.output(name)):
                    logs.append(Log(path, name))
        return explanation(logs, offsets, or_tail)

    def _failure(self, headline: str, lines: Iterable[str], trusted: int | None = None) -> Answer:
        """With the outputs of the stages that ended well, or of only the first `trusted` ones."""
        ended, nothing = self._stages.ended, ParsedOutputs({}, {})
        if trusted is not None:
            ended[trusted:] = [each._replace(found=nothing) for each in ended[trusted:]]
        return self._so_far()._replace(failed=True, reason=self._reason(headline, lines))

    def _reason(self, headline: str, lines: Iterable[str]) -> str:
        return "\n".join([headline, f"Folder: {self._attempt.folder}", *dict.fromkeys(lines)])


def _signal_name(code: int) -> str:
    if code >= _WINDOWS_STATUS:
        return f" (0x{code:08X})"
    with suppress(ValueError):
        return f" ({signal.strsignal(-code)})" if code < 0 else ""
    return ""
