"""An attempt's stages: what each has given, and going on from them in another attempt."""

import math
import os
import shutil
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from emo._checks import is_number, shown
from emo._jobs import Job
from emo.errors import InputError
from emo.formulas import in_case, parts_of
from emo.simulators._attempt import Attempt
from emo.simulators._numbers import BadValue, MissingValue, Reading, ReportedFailure
from emo.simulators._patterns import OutputReader, ParsedOutputs
from emo.simulators._steps import CommandSteps, Stage
from emo.simulators._supervisor import STDERR, STDOUT, checkpoint_folder, checkpoints, stamp

_SAME = 1e-6  # by which an output without cases may differ between them


class StageResult(NamedTuple):
    """A stage that has ended. The `failure` is a headline, which the `lines` explain."""

    stage: Stage
    seconds: float
    found: ParsedOutputs
    failure: str | None = None
    lines: tuple[str, ...] = ()
    is_reported: bool = False  # by what it wrote, which the supervisor does not know


class StageResults:
    """Each is read once from its checkpoint, by the steps and the patterns as they are now."""

    def __init__(
        self, attempt: Attempt, job: Job, steps: CommandSteps, reader: OutputReader
    ) -> None:
        self._attempt, self._job, self._steps, self._reader = attempt, job, steps, reader
        self.plan = plan_of(attempt)
        self.ended: list[StageResult] = []

    def update(self) -> bool:
        """Read those that have ended since. Says whether there were any."""
        count = len(self.ended)
        for checkpoint in checkpoints(self._attempt.folder, count) if self.plan else ():
            folder = checkpoint_folder(self._attempt.folder, len(self.ended))
            sizes = checkpoint["kept"].items()
            if not all((folder / n).is_file() and stamp(folder / n)[0] >= s for n, s in sizes):
                break  # they are late, on a network file system
            self.ended.append(self._read(self.plan[len(self.ended)], checkpoint, folder))
        self.ended = [self._proven(each) for each in self.ended]
        return len(self.ended) > count

    @property
    def fatal(self) -> StageResult | None:
        """The first that fails the trial."""
        return next((each for each in self.ended if each.failure and not each.stage.optional), None)

    def merged(self) -> tuple[ParsedOutputs, list[dict[str, Any]]]:
        """The outputs up to any fatal stage, and the stages as a trial lists them.

        A later value replaces an earlier one, and so does one that cannot be read.
        """
        found, entries = ParsedOutputs({}, {}), []
        for number, each in enumerate(self.ended):
            before = {name: reading.value for name, reading in found.readings.items()}
            for name, problem in each.found.problems.items():
                if not isinstance(problem, MissingValue):
                    found.readings.pop(name, None)
                    found.problems[name] = problem
                elif name not in found.readings:
                    found.problems.setdefault(name, problem)
            for name, reading in self._attributed(number):
                found.readings.pop(name, None)
                found.problems.pop(name, None)
                if isinstance(reading, Reading):
                    found.readings[name] = reading
                elif reading is not None:
                    found.problems[name] = reading
            news = [n for n, r in found.readings.items() if n not in before or before[n] != r.value]
            entry = {"name": each.stage.name, "outputs": news, "seconds": each.seconds}
            details = {"case": each.stage.case, "failure": each.failure}
            entries.append(entry | {key: value for key, value in details.items() if value})
            if each is self.fatal:
                break
        return found, entries

    def _attributed(self, number: int) -> Iterator[tuple[str, Reading | InputError | None]]:
        """A stage's readings by the names that they are for. None takes an earlier one back."""
        this, parts = self.ended[number], parts_of(self._job.cases)
        earlier = self.ended[:number]
        for name, reading in this.found.readings.items():
            twins = [each for each in (*earlier, this) if each.stage.steps == this.stage.steps]
            values = {
                e.stage.case: e.found.readings[name] for e in twins if name in e.found.readings
            }
            if name in parts:
                if not _is_left_over(name, reading, parts, earlier):
                    yield name, reading
            elif all(_agree(other.value, reading.value) for other in values.values()):
                yield name, reading
            elif name in self._job.outputs:
                yield (
                    name,
                    BadValue(
                        f"{shown(name)} has another value in each case. List its cases under "
                        "`outputs`, or give it a pattern that finds it in one."
                    ),
                )
            else:
                yield name, None
                yield from ((in_case(name, str(case)), each) for case, each in values.items())

    def _read(self, stage: Stage, checkpoint: dict[str, Any], folder: Path) -> StageResult:
        nothing = StageResult(stage, checkpoint["took"], ParsedOutputs({}, {}))
        files = partial(_written, self._attempt.folder, folder, checkpoint)
        if failure := self._bad_ending(stage, checkpoint):
            return nothing._replace(failure=failure)
        try:
            for signs in self._steps.signs(stage):
                signs.check(files, stage.case)
            job = self._job
            found = self._reader.read(files, job.outputs, job.curves, job.cases, stage.case)
            return nothing._replace(found=found)
        except (ReportedFailure, InputError) as error:
            if self._steps.are_plain:  # of which only what is left at the end counts
                return nothing._replace(is_reported=True)
            lines = tuple(map(str, getattr(error, "lines", ())))
            kind = "reported failure" if isinstance(error, ReportedFailure) else "unreadable result"
            return nothing._replace(failure=f"{kind}: {error}", lines=lines, is_reported=True)

    def _bad_ending(self, stage: Stage, checkpoint: dict[str, Any]) -> str | None:
        count, codes = self._attempt.record["steps"], checkpoint["codes"]
        for step, code in zip(stage.steps, codes, strict=False):
            is_cut_short = (
                code == codes[-1] and not checkpoint["clean"] and stage.steps[len(codes) :]
            )
            if code not in self._steps.exit_codes(step, count) or is_cut_short:
                return f"exit code {code}"
        if checkpoint["kind"] == "time-out":
            return f"time-out: still running after {checkpoint['seconds']:g} s"
        return None if checkpoint["kind"] == "exit" else f"could not start: {checkpoint['error']}"

    def _proven(self, this: StageResult) -> StageResult:
        """A pattern that proves one case's convergence must do so in each."""
        twins = [each for each in self.ended if each.stage.steps == this.stage.steps]
        for name, problem in this.found.problems.items():
            is_proof = name in self._reader.patterns and name not in self._job.outputs
            if is_proof and any(name in each.found.readings for each in twins):
                failure, nothing = f"unreadable result: {problem}", ParsedOutputs({}, {})
                return this._replace(found=nothing, failure=failure, is_reported=True)
        return this


def plan_of(attempt: Attempt) -> list[Stage]:
    """Its stages in their order. There are none for a single plain step."""
    return [Stage(*stage) for stage in attempt.record.get("stages", [])]


def finished_stages(attempt: Attempt) -> list[Stage]:
    """Those that another attempt can go on from. None if a file of theirs is spoilt."""
    finished, latest = [], dict[str, tuple[Stage, dict[str, Any]]]()
    for stage, checkpoint in zip(plan_of(attempt), checkpoints(attempt.folder), strict=False):
        if not checkpoint["clean"] and not stage.optional:
            break
        finished.append(stage)
        latest |= dict.fromkeys(checkpoint["changed"], (stage, checkpoint))
    for name, (stage, checkpoint) in latest.items():
        # What one case has written is of no use to another, which has overwritten it.
        is_needed = checkpoint["changed"][name] and not stage.case and name not in (STDOUT, STDERR)
        if (
            is_needed
            and name not in checkpoint["kept"]
            and not _is_as_left(attempt.folder, checkpoint, name)
        ):
            return []
    return finished


def carry_over(earlier: Attempt, count: int, folder: Path) -> None:
    """Make a fresh folder what the earlier one was after so many stages."""
    for number, checkpoint in enumerate(checkpoints(earlier.folder)[:count]):
        kept = checkpoint_folder(earlier.folder, number)
        for name, state in sorted(checkpoint["changed"].items()):
            source, target = earlier.folder / name, folder / name
            if name in (STDOUT, STDERR):
                if name in checkpoint["kept"]:
                    with (kept / name).open("rb") as part, target.open("ab") as whole:
                        shutil.copyfileobj(part, whole)
                continue
            if target.is_symlink() or target.is_file():
                target.unlink()
            target.parent.mkdir(parents=True, exist_ok=True)
            if state is not None and (
                source.is_symlink() or _is_as_left(earlier.folder, checkpoint, name)
            ):
                shutil.copy2(source, target, follow_symlinks=False)
            elif name in checkpoint["kept"]:
                shutil.copyfile(kept / name, target)
                os.utime(target, ns=(state[1], state[1]))
            elif state == []:
                target.mkdir(exist_ok=True)
        shutil.copytree(kept, checkpoint_folder(folder, number))


def _written(attempt: Path, folder: Path, checkpoint: dict[str, Any], name: str) -> Path | None:
    """A file as the stage left it, if the stage wrote it."""
    if name in checkpoint["kept"]:
        return folder / name
    is_there = name not in (STDOUT, STDERR) and _is_as_left(attempt, checkpoint, name)
    return attempt / name if is_there else None


def _is_as_left(folder: Path, checkpoint: dict[str, Any], name: str) -> bool:
    return (folder / name).is_file() and stamp(folder / name) == checkpoint["changed"].get(name)


def _is_left_over(
    name: str, reading: Reading, parts: Mapping[str, tuple[str, str]], earlier: list[StageResult]
) -> bool:
    """Whether a file that gathers results still holds another case's value under the plain name."""
    if not any(name in each.found.readings for each in earlier):
        return False
    readings = (pair for each in earlier for pair in each.found.readings.items())
    return any(
        parts.get(n, "  ")[0] == parts[name][0] and r.value == reading.value for n, r in readings
    )


def _agree(first: Any, second: Any) -> bool:
    if is_number(first) and is_number(second):
        return math.isclose(first, second, rel_tol=_SAME) or str(first) == str(second)
    return bool(first == second)
