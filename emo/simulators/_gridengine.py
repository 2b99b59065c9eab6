"""Grid Engine's commands and words. It needs `qsub`, `qstat` and `qdel`, and may ask `qacct`."""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from emo._checks import shown
from emo.errors import InputError
from emo.simulators._system import (
    LOG,
    PATIENCE,
    BatchSystem,
    JobStatus,
    State,
    Unavailable,
    call,
    tag_in,
    user_name,
)

_FOR_NOW = re.compile(
    r"jobs are allowed per|commlib error|unable to (contact|send message to) qmaster"
    r"|failed receiving gdi|timed out|try again",
    re.IGNORECASE,
)
_REFUSED = {
    "-t": "each trial is one job. Set workers for the number of jobs at a time",
    "-sync": "emo does the waiting",
    "-b": "emo writes the job script. Put shell lines under setup",
    "-S": "the job script is Bash",
    **dict.fromkeys(("-verify", "-w v", "-w p"), "it submits nothing. `emo check` tries one job"),
    "-wd": "each job runs in its attempt's folder",
    "-clear": "it would drop the options that emo needs",
}
_ACCOUNTING_PATIENCE = 10.0  # seconds
_AT_A_LIMIT, _BY_A_SIGNAL = "37", "100"  # codes of failure in the accounting


class GridEngine(BatchSystem):
    """See `BatchSystem`."""

    name, directive, id_variable = "Grid Engine", "#$", "JOB_ID"
    programs, keeps_records = ("qsub", "qstat", "qdel"), True
    # A job starts in a login shell, which has set its own PATH.
    prologue = (
        'PATH="${SGE_O_PATH:+$SGE_O_PATH:}$PATH"\n'
        f"[[ $SGE_STDERR_PATH != /dev/null ]] || exec >>{LOG} 2>&1"
    )

    def __init__(self, keys: Mapping[str, Any], here: Path) -> None:
        self._options = [word for option in keys["options"] for word in _words(option)]
        if self._options and not self._options[0].startswith("-"):
            raise InputError(
                f"{shown(self._options[0])} is no option of qsub. Write each as in '-q main'."
            )
        given = {*self._options, *map(" ".join, pairwise(self._options))}
        for name, why in _REFUSED.items():
            if name in given:
                raise InputError(f"{name} cannot be used, since {why}.")

    def remarks(self) -> list[str]:
        return [
            f"{name} is ignored, since emo reads a job's errors from each folder's {LOG}."
            for name in ("-e", "-j")
            if name in self._options
        ]

    def submit(self, script: Path, label: str, receipt: IO[bytes]) -> None:
        name = f"{dict(pairwise(self._options)).get('-N', 'trial')}-{label}"  # no digit comes first
        # Grid Engine would expand a $ in the folder's path. There the script opens the log itself.
        log, place = (os.devnull, []) if "$" in str(script) else (LOG, ["-cwd"])
        fixed = ["-terse", "-N", name, *place, "-e", log, "-j", "n", "-S", "/bin/bash", "-C", ""]
        command = ["qsub", "-V", "-o", log, *self._options, *fixed, "-b", "n", script.name]
        self.hand_in(command, script.parent, receipt, _FOR_NOW)

    def id_in(self, receipt: str) -> str | None:
        ids = re.findall(r"^(?:Your job )?(\d+)(?: \(.*)?\s*$", receipt, re.M)
        return ids[-1] if ids else None

    def jobs(self, patience: float = PATIENCE) -> list[JobStatus]:
        text = call(["qstat", "-xml", "-s", "prs", "-u", user_name()], patience=patience)
        try:
            listing = ElementTree.fromstring(text)
        except ElementTree.ParseError:
            raise Unavailable(f"qstat printed no list of jobs, but {shown(text)}") from None
        if listing.tag != "job_info":  # an error may come as XML too
            raise Unavailable(" ".join("".join(listing.itertext()).split()))
        return [_status(job) for job in listing.iter("job_list")]

    def cancel(self, ids: Sequence[str]) -> None:
        call(["qdel", *ids])

    def recorded_state(self, job: str, tag: str) -> State | None:
        with suppress(Unavailable):
            records = call(["qacct", "-j", job], patience=_ACCOUNTING_PATIENCE).split("=====\n")
            for record in reversed(records):  # ids come round again
                if tag in record:
                    return _recorded(dict(re.findall(r"^(\w+) +(.*?) *$", record, re.M)))
        return None


def _words(option: str) -> list[str]:
    try:
        return shlex.split(option)
    except ValueError:
        raise InputError(f"{shown(option)} has a quote that is not closed.") from None


def _status(job: ElementTree.Element) -> JobStatus:
    tag, id_ = tag_in(job.findtext("JB_name", "")), job.findtext("JB_job_number", "")
    letters = job.findtext("state", "")
    if "E" in letters:
        return JobStatus(tag, id_, "failed", _error_of(id_), lingers=True)
    if "q" in letters:
        return JobStatus(tag, id_, "queued", "held" * ("h" in letters))
    return JobStatus(tag, id_, "running")


def _error_of(job: str) -> str:
    with suppress(Unavailable):
        details = call(["qstat", "-j", job], patience=_ACCOUNTING_PATIENCE)
        if match := re.search(
            r"^error reason.*?:\s+(?:[\d/]+ [\d:]+ \[.*?\]: )?(.*)", details, re.M
        ):
            return match[1]
    return "in the state of error"


def _recorded(fields: dict[str, str]) -> State | None:
    """One code stands for all limits, and some versions have none for the wall time."""
    code, asked = fields.get("failed", "").partition(" ")[0], fields.get("category", "")
    limits = map(int, re.findall(r"\b[hs]_rt=(\d+)\b(?!:)", asked))
    ran = re.match(r"\d+", fields.get("ru_wallclock", ""))
    if ran and any(int(ran[0]) >= limit for limit in limits):
        return "timed out"
    if code == _AT_A_LIMIT:
        return "out of memory" if "_vmem=" in asked else "timed out"
    if code == _BY_A_SIGNAL:
        return "cancelled"
    return "completed" if code == fields.get("exit_status", "")[:1] == "0" else "failed"
