"""From the folder of an attempt that has ended to its answer, or to what the machinery did."""

import signal
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from emo._checks import is_number, listed
from emo._jobs import Answer, Died, Missing, Stopped
from emo.errors import InputError
from emo.simulators._attempt import Attempt
from emo.simulators._logs import Log, explanation
from emo.simulators._numbers import ReportedFailure
from emo.simulators._patterns import OutputReader, ParsedOutputs
from emo.simulators._steps import CommandSteps
from emo.simulators._supervisor import STDERR, STDOUT

_MOST_SHOWN = 6  # outputs
_KILLED = (-9, -15, 137, 143)  # by SIGKILL or SIGTERM, as Python and as a shell report them
_NOT_FOUND = 127  # from a shell that lacks a command, or a loader that lacks a library
_BY_THE_CLUSTER = ("cancelled", "pre-empted", "lost with its node")


class Verdict:
    """Judges by the steps and the reader as they are now, whenever the attempt ran."""

    def __init__(self, attempt: Attempt, steps: CommandSteps, reader: OutputReader) -> None:
        self._attempt, self._steps, self._reader = attempt, steps, reader
        self._ending, self._commands = attempt.ending, attempt.commands
        only = [self._ending["code"]] if "code" in self._ending else []  # in older endings
        self._codes: list[int] = self._ending.get("codes", only)

    def answer(self, needed: Sequence[str], curves: Sequence[str] = ()) -> Answer:
        """With None for each needed output that a clean run did not give."""
        headline, offsets = self._bad_ending(), self._ending.get("offsets", {})
        try:
            found = self._reader.read(self._attempt.output, needed, curves)
        except ReportedFailure as error:
            lines = list(map(str, error.lines))
            if headline:
                return self._failure(headline, [*lines, *self._explanation(offsets, not lines)])
            return self._failure(f"reported failure: {error}", lines or self._explanation({}, True))
        except InputError as error:  # a file of fail_if, so nothing vouches for the run
            found = ParsedOutputs({}, {"": error})
        if headline:
            lines = [*self._explanation(offsets, True), *self._exit_code_hint(found, needed)]
            lines += self._ending.get("log", [])
            return self._failure(headline, lines)
        return self._clean(found, needed)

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
                if self._steps.has_fixed_program(len(self._codes), variables):
                    return Missing(reason, answer=answer)
            case {"kind": "exit", "code": code} if reason.startswith("exit code"):
                if code in _KILLED:
                    return Died(reason, answer=answer)
                if code == _NOT_FOUND or "ModuleNotFoundError: No module named" in reason:
                    return Missing(reason, answer=answer)
        return (
            None if "kind" in self._ending else Died(reason.removeprefix("crash: "), answer=answer)
        )

    def _clean(self, found: ParsedOutputs, needed: Sequence[str]) -> Answer:
        patterns = self._reader.patterns
        # A pattern that the study does not need may be there to prove that the solver converged.
        failed = bool(needed) and not any(name in found.readings for name in needed)
        failed |= any(
            name not in needed and not (name in patterns and patterns[name].optional)
            for name in found.problems
        )
        reason = None
        if found.problems or failed:
            messages = list(dict.fromkeys(map(str, found.problems.values())))
            first, *others = messages or [f"the solver gave none of {listed(needed)}."]
            errors = found.problems.values()
            quotes = [str(line) for error in errors for line in getattr(error, "lines", ())]
            lines = [*others, *quotes, *self._explanation({}, or_tail=not quotes)]
            if failed:
                return self._failure(f"unreadable result: {first}", lines)
            reason = self._reason(f"unreadable result: {first}", lines)
        values = dict.fromkeys(needed) | {name: r.value for name, r in found.readings.items()}
        sources = {name: reading.source for name, reading in found.readings.items()}
        return Answer(values, False, reason, self._attempt.origin(), sources)

    def _bad_ending(self) -> str | None:
        count, done = len(self._commands), len(self._codes)
        if ended := self._ended_by_the_queue():
            return ended
        for i, code in enumerate(self._codes):
            if code not in self._steps.exit_codes(i, count):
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
        return f" in step {index + 1} ({Path(self._commands[index][0]).name})"

    def _exit_code_hint(self, found: ParsedOutputs, needed: Sequence[str]) -> list[str]:
        """Some solvers end with another code than 0 when all is well."""
        numbers = {n: r.value for n, r in found.readings.items() if is_number(r.value)}
        names = list(needed or numbers)
        has_exited = self._ending.get("kind") == "exit" and not self._ended_by_the_queue()
        if not has_exited or found.problems or not numbers:
            return []
        values = [f"{name} = {numbers[name]}" for name in names if name in numbers][:_MOST_SHOWN]
        codes = sorted({0, *self._codes})
        advice = f" If this code means success, set exit_codes = {codes}." * (codes[0] >= 0)
        return [f"A readable result lay there despite the exit code: {', '.join(values)}.{advice}"]

    def _explanation(self, offsets: dict[str, int], or_tail: bool) -> list[str]:
        """From both streams, and from the solver's own logs that the user has named."""
        logs = []
        for name in dict.fromkeys([STDERR, STDOUT, *self._reader.files]):
            with suppress(InputError):
                if not name.endswith(".json") and (path := self._attempt.output(name)):
                    logs.append(Log(path, name))
        return explanation(logs, offsets, or_tail)

    def _failure(self, headline: str, lines: Iterable[str]) -> Answer:
        return Answer({}, True, self._reason(headline, lines), self._attempt.origin(), {})

    def _reason(self, headline: str, lines: Iterable[str]) -> str:
        return "\n".join([headline, f"Folder: {self._attempt.folder}", *dict.fromkeys(lines)])


def _signal_name(code: int) -> str:
    with suppress(ValueError):
        return f" ({signal.strsignal(-code)})" if code < 0 else ""
    return ""
