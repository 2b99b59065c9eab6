"""The commands of an attempt, each with its input and exit codes, and the stages that they make."""

import json
import os
import re
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, NamedTuple

from emo._checks import about, as_caption, as_flag, as_seconds, is_number, listed, shown
from emo.errors import InputError
from emo.question import as_cases
from emo.simulators._inputs import InputFiles, as_strings, as_table, as_text, digest
from emo.simulators._patterns import FailureSigns
from emo.simulators._templates import Template

_BRACES = ("{", "}")
_SCRIPTS = (
    *(".py", ".sh", ".bash", ".csh", ".bat", ".cmd", ".ps1", ".m", ".jl", ".r", ".pl", ".rb"),
    *(".tcl", ".lua", ".js", ".awk", ".jar", ".java", ".exe", ".mos", ".edp", ".geo", ".sce"),
    *(".jou", ".wbjn", ".mac", ".inp", ".cir", ".in", ".ipynb"),
)
_PEEK = 2**20  # bytes of a standard input that are searched for placeholders
_OF_STAGES = ("name", "cases", "optional", "timeout", "fail_if")


class Stage(NamedTuple):
    """Steps after which results are read: one, or one case of several in a row with these cases."""

    name: str
    steps: list[int]
    case: str | None = None
    optional: bool = False


class CommandStep:
    """One command. `shared` holds the `env` and the `exit_codes` that all steps have."""

    def __init__(self, given: Any, shared: Mapping[str, Any]) -> None:
        keys = as_table(given, ("command", "stdin", "env", "exit_codes", *_OF_STAGES))
        self.is_plain = not keys.keys() & {*_OF_STAGES}
        self.name, self.cases = (
            as_caption("name", keys.get("name", "")),
            as_cases(keys.get("cases", [])),
        )
        self.optional = as_flag("optional", keys.get("optional", False))
        self._timeout = as_seconds("timeout", keys["timeout"]) if "timeout" in keys else None
        self.signs = FailureSigns(keys.get("fail_if", []))
        self._words = [Template(w, _BRACES) for w in as_strings("command", keys.get("command", []))]
        if not self._words:
            raise InputError("command is empty. Name the program, then each argument.")
        self._stdin = None
        if (stdin := keys.get("stdin")) is not None:
            stdin = as_text("stdin", os.fspath(stdin) if isinstance(stdin, os.PathLike) else stdin)
            if "\n" in stdin:
                raise InputError("stdin names a file. Put this text into one, as a template.")
            self._stdin = Template(stdin, _BRACES)
        self._env = _as_env(shared["env"]) | _as_env(keys.get("env", {}))
        self.exit_codes = as_exit_codes(keys.get("exit_codes", shared["exit_codes"]))

    def check(self, values: Mapping[str, Any]) -> set[str]:
        """The placeholders used, checked against these values."""
        used: set[str] = set()
        stdin = [self._stdin] if self._stdin else []
        parts = {"command": self._words, "stdin": stdin, "env": list(self._env.values())}
        for key, templates in parts.items():
            with about(key):
                used = used.union(*(template.check(values) for template in templates))
        return used

    def check_stdin(
        self, values: Mapping[str, Any], here: Path, inputs: InputFiles, first: bool
    ) -> None:
        """Refuse a standard input that is missing, or that is a template and is not filled."""
        if self._stdin is None or self._stdin.check(values) - {"here"}:
            return
        name = self._stdin.fill(values)
        if inputs.provides(name) or name == "params.json" or not (first or Path(name).anchor):
            return
        if not (here / name).is_file():
            if first:
                raise InputError(f"stdin: {here / name} does not exist. Paths start from {here}.")
            return
        with suppress(OSError), (here / name).open("rb") as file:
            opening, closing = map(re.escape, inputs.marks)
            text = file.read(_PEEK).decode(errors="replace")
            for match in re.finditer(rf"{opening}\s*([\w.]+)(:[^\n]*?)?\s*{closing}", text):
                if match[1] in values:
                    base = Path(name).name
                    raise InputError(
                        f"stdin: {base} holds {match[0]}, so it must be filled. Set stdin = "
                        f'"{base}" and templates = {{ "{base}" = "{base}" }}.'
                    )

    def orders(
        self, values: Mapping[str, Any], folder: Path, here: Path, first: bool, elsewhere: bool
    ) -> dict[str, Any]:
        """What the supervisor needs, with every placeholder filled."""
        program, *arguments = (word.fill(values) for word in self._words)
        env = {name: value.fill(values) for name, value in self._env.items()}
        stdin = self._stdin.fill(values) if self._stdin else None
        # For a later step, an old file beside the study must not stand in for a missing one.
        if stdin and first and not (folder / stdin).exists():
            stdin = str(here / stdin)
        command = [_located(program, folder, here, env.get("PATH"), elsewhere), *arguments]
        return {
            "command": command,
            "stdin": stdin,
            "env": env,
            "exit_codes": self.exit_codes,
            "timeout": self._timeout,
        }

    @property
    def program(self) -> str:
        """Its name, as it was written."""
        return Path(self._words[0].text).name.strip("{}")

    def has_fixed_program(self, variables: Iterable[str], first: bool, place: int) -> bool:
        """Whether that word is the same for every point, and no earlier step can have made it."""
        text = self._words[min(place, len(self._words) - 1)].text
        is_made = "{folder}" in text or not (text.startswith("{") or Path(text).anchor)
        is_made &= text != Path(text).name and not first
        return not is_made and not any(f"{{{name}" in text for name in variables)

    def texts(self) -> list[Any]:
        """The step as it was written."""
        env = sorted((name, value.text) for name, value in self._env.items())
        return [[word.text for word in self._words], self._stdin and self._stdin.text, env]

    def scripts(self, here: Path, first: bool) -> Iterator[Path]:
        """The files of the user's that the step runs. Another argument may well be an output."""
        for i, text in enumerate(word.text for word in self._words):
            # A path may be part of an argument, as in --macro={here}/run.java or a shell's line.
            parts = re.findall(r"\{here\}[/\\][^\s\"';|&<>]+", text)
            for name in (part.replace("{here}", str(here)) for part in (text, *parts)):
                is_on_path = name == Path(name).name and shutil.which(name)
                if not _is_file(path := here / name) or not (Path(name).anchor or i == 0):
                    continue
                can_run = sys.platform != "win32" and os.access(path, os.X_OK)  # there, all can
                is_program = path.is_relative_to(here) and (i == 0 or can_run)
                if not is_on_path and (is_program or path.suffix.lower() in _SCRIPTS):
                    yield path
        if self._stdin:
            path = Path(self._stdin.text.replace("{here}", str(here)))
            if (first or path.anchor) and _is_file(here / path):
                yield here / path


class CommandSteps:
    """The steps in order, from a single command or from a list.

    They are `plain` if none has a key of a stage. A later one may then well give an output again.
    """

    def __init__(
        self, here: Path, steps: Any, single: dict[str, Any], shared: dict[str, Any]
    ) -> None:
        self._here = here
        self._exit_codes = as_exit_codes(shared["exit_codes"])
        if steps is None:
            if single["command"] is None:
                raise InputError(
                    "command is missing. Name the program and each argument, or steps."
                )
            steps = [single]
        elif misplaced := [key for key, value in single.items() if value is not None]:
            raise InputError(f"{misplaced[0]} cannot stand beside steps. Move it into one of them.")
        if not isinstance(steps, list | tuple) or not steps:
            raise InputError(f"steps must be a list with a command in each; got {shown(steps)}.")
        self._count = len(steps)
        self._steps = []
        for i, given in enumerate(steps):
            with self._about(i):
                self._steps.append(CommandStep(given, shared))
        self.are_plain = all(step.is_plain for step in self._steps)
        self.cases = tuple(dict.fromkeys(case for step in self._steps for case in step.cases))
        if len({*(names := [stage.name for stage in self.stages()])}) < len(names):
            raise InputError(f"The stages {listed(names)} repeat a name. Give each step its own.")

    def stages(self, order: Sequence[str] = ()) -> list[Stage]:
        """With the cases in this order, and any others after them."""
        groups: list[list[int]] = []
        for i, step in enumerate(self._steps):
            last = self._steps[i - 1]
            joins = (
                i
                and step.cases
                and ({*step.cases}, step.optional) == ({*last.cases}, last.optional)
            )
            groups[len(groups) - bool(joins) :] = [[*(groups[-1] if joins else []), i]]
        several, found = sum(bool(self._steps[g[0]].cases) for g in groups) > 1, []
        for group in groups:
            step = self._steps[group[0]]
            name = step.name or f"step {group[0] + 1} ({step.program})"
            cases = sorted(step.cases, key=lambda c: order.index(c) if c in order else len(order))
            prefix = f"{name}: " * bool(several or step.name)
            own = [Stage(prefix + case, group, case, step.optional) for case in cases]
            found += own or [Stage(name, group, None, step.optional)]
        return found

    def signs(self, stage: Stage) -> list[FailureSigns]:
        """The `fail_if` of its steps, of which an old attempt may have had more."""
        return [self._steps[i].signs for i in stage.steps if i < self._count]

    def check(self, values: Mapping[str, Any], inputs: InputFiles) -> set[str]:
        """The placeholders used, checked against these values."""
        used: set[str] = set()
        for i, step in enumerate(self._steps):
            with self._about(i):
                for case in step.cases or [None]:
                    own = {**values, "case": case} if case else values
                    used |= step.check(own)
                    step.check_stdin(own, self._here, inputs, first=i == 0)
        return used

    def orders(
        self, stage: Stage, values: Mapping[str, Any], folder: Path, elsewhere: bool
    ) -> list[dict[str, Any]]:
        """What the supervisor needs. If it works `elsewhere`, it searches the PATH there."""
        steps = ((i, self._steps[i]) for i in stage.steps)
        return [step.orders(values, folder, self._here, i == 0, elsewhere) for i, step in steps]

    def has_fixed_program(self, index: int, variables: Iterable[str], place: int = 0) -> bool:
        """See `CommandStep`."""
        return index < self._count and self._steps[index].has_fixed_program(
            variables, index == 0, place
        )

    def exit_codes(self, index: int, count: int) -> list[int]:
        """Those accepted from one of `count` steps, which an old attempt may have had more of."""
        return self._steps[index].exit_codes if count == self._count else self._exit_codes

    def scripts(self) -> list[Path]:
        """The user's files that the steps run."""
        return [path for i, s in enumerate(self._steps) for path in s.scripts(self._here, i == 0)]

    def digest(self) -> str:
        """Of the steps as written. Paths that a script spells out count as their placeholders."""
        text = json.dumps([step.texts() for step in self._steps])
        for path, name in ((sys.executable, "{python}"), (f"{self._here}{os.sep}", "{here}/")):
            text = text.replace(json.dumps(path)[1:-1], name)
        return digest(text.encode())

    def _about(self, index: int) -> Any:
        return about(f"Step {index + 1}") if self._count > 1 else nullcontext()


def as_exit_codes(given: Any) -> list[int]:
    """A list of whole numbers."""
    codes = list(given) if isinstance(given, list | tuple | set | range) else []
    if not codes or not all(is_number(code) and code % 1 == 0 for code in codes):
        raise InputError(
            f"exit_codes must list every code that means success, as in [0, 1]; got {shown(given)}."
        )
    # Windows reports a code as 32 bits without a sign.
    return [int(code) % 2**32 if sys.platform == "win32" else int(code) for code in codes]


def _as_env(given: Any) -> dict[str, Template]:
    if not isinstance(given, Mapping):
        raise InputError(f"env must map each name to its value; got {shown(given)}.")
    for name, value in given.items():
        if not isinstance(name, str) or not re.fullmatch(r"[^=\0]+", name):
            raise InputError(f"env: {shown(name)} cannot be the name of an environment variable.")
        if not (isinstance(value, str | os.PathLike) or is_number(value)):
            raise InputError(f"env: {name} must be text in quotes; got {shown(value)}.")
        if re.search(rf"\$\{{?{re.escape(name)}\b|%{re.escape(name)}%", str(value)):
            raise InputError(f"env: no shell expands the {name} in its value. Write it out.")
    return {name: Template(str(value), _BRACES) for name, value in given.items()}


def _located(program: str, folder: Path, here: Path, path: str | None, elsewhere: bool) -> str:
    """A relative path is sought in the attempt's folder and then in `here`; a bare name on PATH."""
    if program == Path(program).name and (found := shutil.which(program, path=path)):
        return program if elsewhere else str(Path(found).absolute())
    files = (base / program for base in (folder, here))
    return next((str(file) for file in files if os.access(file, os.F_OK)), program)


def _is_file(path: Path) -> bool:
    """An argument may be far too long for a file's name."""
    with suppress(OSError):
        return path.is_file()
    return False
