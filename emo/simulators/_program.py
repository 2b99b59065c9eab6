"""An external program as a simulator."""

import json
import os
import re
import shutil
import signal
import sys
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from emo._checks import about, as_seconds, listed, shown
from emo._jobs import Job, Resumable, Stopped
from emo.errors import InputError, SimulatorError, StorageError
from emo.simulators._attempt import Attempt
from emo.simulators._inputs import Inputs, as_strings, inside_folder
from emo.simulators._results import Reported, read_match, read_named
from emo.simulators._supervisor import STDERR, STDOUT
from emo.simulators._templates import Template

_PARAMS = "params.json"
_BUILT_IN = ("params", "results", "here", "python", "folder", "id")
_FULL_DISK = 2**20  # free bytes
_STOP_PATIENCE = 6.0  # seconds
_TAIL_BYTES, _TAIL_LINES = 4000, 15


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
    copy, link : lists of paths
        Files or folders to put into each attempt's folder.
    templates : dict
        For each file to write, the template to fill.
    delimiters : pair of str
        Around the placeholders of the templates.
    results : str
        The file that holds the outputs by name. "stdout.txt" is the program's standard output.
    patterns : dict
        For an output to be found otherwise, ``{"file": ..., "regex": ...}`` with one group.
    """

    def __init__(
        self,
        command: Sequence[str | os.PathLike[str]],
        folder: str | os.PathLike[str] = "runs",
        *,
        here: str | os.PathLike[str] = ".",
        timeout: float | str | None = None,
        copy: Sequence[str | os.PathLike[str]] = (),
        link: Sequence[str | os.PathLike[str]] = (),
        templates: Mapping[str, str | os.PathLike[str]] | None = None,
        delimiters: Sequence[str] = ("{{", "}}"),
        results: str = "results.json",
        patterns: Mapping[str, Mapping[str, str]] | None = None,
    ) -> None:
        self._command = [Template(word, ("{", "}")) for word in as_strings("command", command)]
        if not self._command:
            raise InputError("command is empty. Name the program, then each argument.")
        self._here = Path(here).absolute()
        self._root = self._here / folder
        self._timeout = None if timeout is None else as_seconds("timeout", timeout)
        self._inputs = Inputs(self._here, copy, link, templates or {}, delimiters)
        self._results = inside_folder("results", results)
        self._patterns = {n: _as_pattern(n, p) for n, p in (patterns or {}).items()}
        # A stale copy would pass for a result, and through a link the solver would overwrite it.
        self._inputs.refuse(
            _PARAMS, STDOUT, STDERR, results, *(f for f, _ in self._patterns.values())
        )

    def __call__(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Run once, outside any study, and return every output found."""
        return self._once(dict(params), ())

    def _once(
        self, params: dict[str, Any], outputs: tuple[str, ...], number: int = 0
    ) -> dict[str, Any]:
        job = Job(uuid.uuid4().hex, number, 0, params, outputs)
        self._begin(job.study, params)
        try:
            return self._evaluate(job)
        except KeyboardInterrupt:
            self._stop(job.study)
            raise

    def _check(self, example: dict[str, Any]) -> None:
        """Refuse a placeholder that is unknown, ambiguous, or in a format that does not fit."""
        values = self._values(self._root, 0, example)
        with about("command"):
            used = set().union(*(word.check(values) for word in self._command))
        if clash := sorted((used | self._inputs.check(values)) & set(example) & set(_BUILT_IN)):
            raise InputError(
                f"{listed(clash)} is both a variable and built in. Rename the variable."
            )

    def _begin(self, study: str, example: dict[str, Any]) -> None:
        self._check(example)
        try:
            self._root.mkdir(parents=True, exist_ok=True)
            self._stop_file(study).unlink(missing_ok=True)
        except OSError as error:
            raise self._unwritable(error) from None

    def _evaluate(self, job: Job) -> dict[str, Any]:
        for attempt in Attempt.earlier(self._root, job):
            attempt.wait()
            if attempt.ending.get("kind") not in (None, "stopped"):
                return self._collect(attempt, job)
        if self._stop_file(job.study).exists():
            raise Stopped
        try:
            attempt = Attempt.fresh(self._root, job.trial)
            attempt.run(
                job, self._prepare(attempt.folder, job), self._timeout, self._stop_file(job.study)
            )
        except InputError as error:
            raise SimulatorError(f"could not start: {error}") from None
        except OSError as error:
            raise self._unwritable(error) from None
        return self._collect(attempt, job)

    def _stop(self, study: str) -> None:
        """By a file, which reaches supervisors on other hosts and those of a killed run alike."""
        self._stop_file(study).touch()
        deadline = time.monotonic() + _STOP_PATIENCE
        while Attempt.running(self._root, study) and time.monotonic() < deadline:
            time.sleep(0.1)

    def _stop_file(self, study: str) -> Path:
        return self._root / f".stop-{study}"

    def _values(self, folder: Path, trial: int, params: dict[str, Any]) -> dict[str, Any]:
        paths = folder / _PARAMS, folder / self._results, self._here, sys.executable, folder
        return dict(zip(_BUILT_IN, [*map(str, paths), trial], strict=True)) | params

    def _prepare(self, folder: Path, job: Job) -> list[str]:
        """Fill the folder, and return the command."""
        values = self._values(folder, job.trial, job.params)
        (folder / _PARAMS).write_text(json.dumps(job.params, indent=2))
        self._inputs.place(folder, values)
        program, *arguments = (word.fill(values) for word in self._command)
        return [_located(program, folder, self._here), *arguments]

    def _collect(self, attempt: Attempt, job: Job) -> dict[str, Any]:
        match attempt.ending:
            case {"kind": "stopped"}:
                raise Stopped
            case {"kind": "unstartable", "error": error}:
                summary = f"could not start: {error}. Check the first word of the command."
            case {"kind": "time-out", "seconds": seconds}:
                summary = f"time-out: still running after {seconds:g} s"
            case {"kind": "exit", "code": 0}:
                try:
                    return self._read(attempt.folder, job.outputs)
                except Reported as error:
                    summary = f"reported failure: {error}"
                except InputError as error:
                    summary = f"unreadable result: {error}"
            case {"kind": "exit", "code": code}:
                summary = f"exit code {code}" + (
                    f" ({signal.strsignal(-code)})" if code < 0 else ""
                )
            case _:
                summary = "crash: the solver's supervisor was killed, or could not write"
        if shutil.disk_usage(attempt.folder).free < _FULL_DISK:  # no fault of the point
            attempt.forget_ending()
            raise self._unwritable(OSError("no space is left"))
        output = _tail(attempt.folder / STDERR) or _tail(attempt.folder / STDOUT)
        raise SimulatorError(f"{summary}\nFolder: {attempt.folder}\n{output}".strip())

    def _read(self, folder: Path, names: Sequence[str]) -> dict[str, Any]:
        values = {}
        others = [name for name in names if name not in self._patterns]
        if others or not self._patterns or (folder / self._results).is_file():
            values = read_named(folder / self._results, others)
        for name, (file, pattern) in self._patterns.items():
            values[name] = read_match(folder / file, name, pattern)
        return values

    def _unwritable(self, error: OSError) -> StorageError:
        return StorageError(
            f"Cannot run a trial in {self._root} ({error}). The disk may be full or the folder "
            "read-only. Mend that and run again; no result is lost."
        )


def _as_pattern(name: str, given: Mapping[str, str]) -> tuple[str, re.Pattern[str]]:
    with about(f"Pattern of {shown(name)}"):
        if not isinstance(given, Mapping) or set(given) - {"file"} != {"regex"}:
            raise InputError(f"expected the key 'regex' and perhaps 'file'; got {shown(given)}.")
        try:
            pattern = re.compile(given["regex"], re.MULTILINE)
        except (re.error, TypeError) as error:
            raise InputError(f"it is not a regular expression ({error}).") from None
        if pattern.groups != 1:
            raise InputError(r"it needs exactly one group, around the number: 'gain = (\S+)'.")
        return inside_folder("file", given.get("file", STDOUT)), pattern


def _located(program: str, folder: Path, here: Path) -> str:
    """A relative path is sought in the attempt's folder and then in `here`; a bare name on PATH."""
    if program == Path(program).name and (found := shutil.which(program)):
        return str(Path(found).absolute())
    return next(
        (str(base / program) for base in (folder, here) if os.access(base / program, os.F_OK)),
        program,
    )


def _tail(path: Path) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
            lines = file.read().decode(errors="replace").strip().splitlines()
    except OSError:
        return ""
    return "\n".join(lines[-_TAIL_LINES:])
