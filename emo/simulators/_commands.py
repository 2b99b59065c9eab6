"""Any batch queue, through the user's own commands to submit, list and cancel jobs."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any, get_args

from emo._checks import about, shown
from emo.errors import InputError
from emo.simulators._inputs import as_strings, as_table, as_text
from emo.simulators._system import (
    LOG,
    PATIENCE,
    BatchSystem,
    JobStatus,
    State,
    call,
    tag_in,
    user_name,
)
from emo.simulators._templates import Template

_FOR_NOW = r"try again|temporar|timed? ?out|connect|not responding|address of .*schedd"
_PURPOSES = {
    "submit": "submits {script} and prints the job's id",
    "status": "prints a line for each of your jobs, with its id first",
    "cancel": "ends the jobs whose ids are added to it",
}


class OwnCommands(BatchSystem):
    """See `BatchSystem`. A job's id is a whole number, and the job itself is not told it."""

    name, directive, id_variable = "The queue", None, None
    keys = (*_PURPOSES, "states", "busy")
    prologue = f"exec >>{LOG} 2>&1"

    def __init__(self, keys: Mapping[str, Any], here: Path) -> None:
        if keys["options"]:
            raise InputError("options has no place among your own commands. Put them into submit.")
        self._here, self._values = here, {"here": str(here), "user": user_name()}
        self._commands = {key: self._command(key, keys.get(key, [])) for key in _PURPOSES}
        self.programs = tuple(
            self._filled(key, script="", name="", folder="")[0] for key in _PURPOSES
        )
        with about("states"):
            states = as_table(keys.get("states", {}), get_args(State))
            self._states: dict[str, Any] = {
                word: state for state, words in states.items() for word in as_strings(state, words)
            }
        try:
            self._busy = re.compile(as_text("busy", keys.get("busy", _FOR_NOW)), re.IGNORECASE)
        except re.error as error:
            raise InputError(f"busy is no regular expression ({error}). Mend it.") from None

    def submit(self, script: Path, label: str, receipt: IO[bytes]) -> None:
        values = {"script": str(script), "name": f"trial-{label}", "folder": str(script.parent)}
        self.hand_in(self._filled("submit", **values), script.parent, receipt, self._busy)

    def id_in(self, receipt: str) -> str | None:
        ids = re.findall(r"^\D*?(\d+)", receipt, re.M)
        return ids[-1] if ids else None

    def jobs(self, patience: float = PATIENCE) -> list[JobStatus]:
        text = call(
            self._filled("status"), patience=patience, folder=self._here, trouble=self._busy
        )
        jobs = []
        for id_, rest in re.findall(r"^[ \t]*(\d+)\S*(.*)", text, re.M):
            state: State = next(filter(None, map(self._states.get, rest.split())), "running")
            jobs.append(JobStatus(tag_in(rest), id_, state, lingers=state == "failed"))
        return jobs

    def cancel(self, ids: Sequence[str]) -> None:
        call([*self._filled("cancel"), *ids], folder=self._here)

    def _command(self, key: str, given: Any) -> list[Template]:
        words = [Template(word, ("{", "}")) for word in as_strings(key, given)]
        if not words:
            raise InputError(f"{key} is missing. Give the command that {_PURPOSES[key]}.")
        own = dict.fromkeys(("script", "name", "folder") * (key == "submit"), "")
        with about(key):
            used = set().union(*(word.check(self._values | own) for word in words))
        if own and "script" not in used:
            raise InputError(f"submit must hold {{script}}, the job's script; got {shown(given)}.")
        return words

    def _filled(self, key: str, **values: str) -> list[str]:
        """A program's relative path starts from the study's folder."""
        program, *words = (word.fill(self._values | values) for word in self._commands[key])
        return [str(self._here / program) if "/" in program else program, *words]
