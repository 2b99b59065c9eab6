"""The [simulator] section of a study file: from its keys to a program."""

from pathlib import Path
from typing import Any

import pydantic

from emo._checks import as_count, check_option, shown
from emo.cli._schema import TomlTable, validated
from emo.errors import InputError
from emo.running import MAX_RETRIES, MAX_WORKERS
from emo.simulators import Program
from emo.study import KEEP

_OF_THE_RUN = {"workers", "retries", "keep"}  # the other keys are the program's


class PatternKeys(TomlTable):
    x: Any = None
    file: str | None = None
    regex: str | None = None
    column: Any = None
    key: str | None = None
    after: str | None = None
    take: str | None = None
    optional: bool = False


class FailureKeys(TomlTable):
    regex: str
    file: str | None = None


class StepKeys(TomlTable):
    command: list[str]
    stdin: str | None = None
    env: dict[str, Any] | None = None
    exit_codes: Any = None
    name: str | None = None
    cases: list[str] | None = None
    optional: bool | None = None
    timeout: Any = None
    fail_if: Any = None


class SimulatorKeys(TomlTable):
    heading = "simulator"

    command: list[str] | None = None
    steps: list[Any] | None = None
    stdin: str | None = None
    env: dict[str, Any] | None = None
    exit_codes: Any = (0,)
    fail_if: Any = None
    timeout: Any = None
    grace: Any = 2
    workers: int | None = None
    retries: int = 0
    keep: str = "all"
    copy_: list[str] = pydantic.Field([], alias="copy")
    link: list[str] = pydantic.Field([])
    templates: dict[str, str] = pydantic.Field({})
    delimiters: list[str] = pydantic.Field(["{{", "}}"])
    results: str = "results.json"
    patterns: dict[str, Any] = pydantic.Field({})
    suffixes: Any = None
    queue: Any = None


def simulator_keys(entry: dict[str, Any]) -> SimulatorKeys:
    """The section, checked."""
    keys = validated(SimulatorKeys, entry, "simulator")
    if keys.command is None and keys.steps is None:
        raise InputError("'simulator.command' is missing. Add it; `emo init` writes an example.")
    as_count("workers", 1 if keys.workers is None else keys.workers, 1, MAX_WORKERS)
    as_count("retries", keys.retries, 0, MAX_RETRIES)
    check_option("keep", keys.keep, KEEP)
    paths = [*keys.copy_, *keys.link, *keys.templates, *keys.templates.values(), keys.results]
    steps: list[StepKeys | SimulatorKeys] = [_step(*s) for s in enumerate(keys.steps or [], 1)]
    for step in [keys, *steps]:
        paths += (step.command or [])[:1]
        if step.stdin and "\n" not in step.stdin:  # the program explains that it wants a file
            paths.append(step.stdin)
    for name, pattern in keys.patterns.items():
        if not isinstance(pattern, str):
            paths.append(validated(PatternKeys, pattern, f"simulator.patterns.{name}").file or "")
    for sign in keys.fail_if if isinstance(keys.fail_if, list) else [keys.fail_if]:
        if isinstance(sign, dict):
            paths.append(validated(FailureKeys, sign, "simulator.fail_if").file or "")
    # In double quotes, TOML reads the \t of "C:\tools" as a tab.
    for path in paths:
        if any(character in path for character in "\b\t\n\f\r"):
            raise InputError(f"the path {shown(path)} lost a backslash. Use single quotes, or /.")
    return keys


def as_program(keys: SimulatorKeys, folder: Path, here: Path) -> Program:
    """The program that the keys describe, with its attempts in the folder."""
    return Program(folder=folder, here=here, **keys.model_dump(by_alias=True, exclude=_OF_THE_RUN))


def _step(number: int, entry: Any) -> StepKeys:
    if not isinstance(entry, dict):
        raise InputError(
            f'step {number} must be a table, such as {{ command = ["solver", "input.dat"] }}; '
            f"got {shown(entry)}."
        )
    return validated(StepKeys, entry, f"simulator.steps.{number}")
