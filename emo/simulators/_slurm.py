"""Slurm's commands and words. It needs `sbatch`, `squeue` and `scancel`, and no accounting."""

import os
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

from emo._checks import shown
from emo.errors import InputError
from emo.simulators._system import (
    LOG,
    PATIENCE,
    TAG,
    BatchSystem,
    JobStatus,
    NodeOrders,
    State,
    Unavailable,
    call,
)

_LIVE: dict[str, State] = dict.fromkeys(
    ("PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "REQUEUE_FED", "RESV_DEL_HOLD"), "queued"
)
# A state that stands in neither table, such as SUSPENDED or COMPLETING, counts as running.
_ENDED: dict[str, State] = {
    "COMPLETED": "completed",
    "FAILED": "failed",
    "SPECIAL_EXIT": "failed",
    "TIMEOUT": "timed out",
    "OUT_OF_MEMORY": "out of memory",
    "CANCELLED": "cancelled",
    "DEADLINE": "cancelled",
    "REVOKED": "cancelled",
    "PREEMPTED": "pre-empted",
    "NODE_FAIL": "lost with its node",
    "BOOT_FAIL": "lost with its node",
}
_LAST_WORDS: dict[str, State] = {
    r"oom[-_]kill|Exceeded job memory limit": "out of memory",
    r"\*\*\* JOB .* DUE TO TIME LIMIT": "timed out",
    r"\*\*\* (JOB|STEP) .* DUE TO PREEMPTION": "pre-empted",
    r"\*\*\* (JOB|STEP) .* DUE TO NODE FAILURE": "lost with its node",
    r"\*\*\* JOB .* CANCELLED AT": "cancelled",
}
# With a GraceTime only the job's steps are signalled. Nothing but its PreemptTime tells why, and it
# ends as COMPLETED. A script may also cancel a step of its own, so that alone is only a hint.
_ON_NODE = NodeOrders(
    inquiry=("scontrol", "--oneliner", "show", "job"),
    answers={
        r" PreemptTime=(?!None)| JobState=PREEMPTED": "was pre-empted",
        r" JobState=(CANCELLED|COMPLETING|TIMEOUT|NODE_FAIL|PENDING|REQUEUE)": "was ended",
    },
    signs={
        r"\*\*\* STEP .* DUE TO PREEMPTION": "was pre-empted",
        r"\*\*\* STEP .* DUE TO (NODE FAILURE|JOB REQUEUE)": "was ended",
    },
    hints={r"\*\*\* STEP .* CANCELLED AT \S+ \*\*\*": "had a step cancelled"},
    launcher="srun",
    relay=("scancel", "--signal=TERM"),
)
_ORDINARY_REASONS = ("None", "Priority", "Resources", "BeginTime", "Cleaning", "Prolog")

# A limit on a job's size or length comes with the same sentence as one on the number of jobs.
_FOR_EVER = re.compile(
    r"(QOS|Assoc)(?!\w*Submit)(Max|Min|Grp)\w+|\bMax(?!Submit|Jobs)\w+Per(Account|Limit)"
)
_FOR_NOW = re.compile(
    r"(Max|Grp)Submit|submit limit|temporarily|try again|Unable to contact|timed out|Zero Bytes"
    r"|Connection re|Transport endpoint|standby mode|authentication error|inactive or drain"
    r"|Communication \w+ failure|Message (send|receive) failure|Unexpected message|rate limit",
    re.IGNORECASE,
)
_REFUSED = {
    ("--array", "-a"): "each trial is one job. Set workers for the number of jobs at a time",
    ("--wait", "-W"): "emo does the waiting",
    ("--wrap", None): "emo writes the job script. Put shell lines under setup",
    ("--test-only", None): "it submits nothing. `emo check` tries one job",
    ("--chdir", "-D"): "each job runs in its attempt's folder",
    ("--clusters", "-M"): "emo would not find its jobs. Set SLURM_CLUSTERS in the environment",
}
# These would hide jobs, change what the commands do, or pass on the size of a job that emo is in.
_UNSET = re.compile(
    r"SQUEUE_|SCANCEL_|SBATCH_(WAIT|ARRAY_INX|CLUSTERS)$"
    r"|SLURM_(MEM_PER_|CPU_BIND|CPUS_PER_|TRES_PER_|NTASKS|NPROCS|GPUS)"
)


class Slurm(BatchSystem):
    """See `BatchSystem`."""

    name, directive, id_variable = "Slurm", "#SBATCH", "SLURM_JOB_ID"
    programs, on_node = ("sbatch", "squeue", "scancel"), _ON_NODE

    def __init__(self, keys: Mapping[str, Any], here: Path) -> None:
        self._options = [word for option in keys["options"] for word in _words(option)]
        for before, word in pairwise(["", *self._options]):
            takes_value = before.startswith("-") and "=" not in before
            if not word.strip("-") or not (word.startswith("-") or takes_value):
                raise InputError(
                    f"{shown(word)} is no option of sbatch. Write each as in '--partition=main'."
                )
        for names, why in _REFUSED.items():
            if self._value(*names) is not None:
                raise InputError(f"{names[0]} cannot be used, since {why}.")

    def remarks(self) -> list[str]:
        note = f"--error is ignored, since emo reads Slurm's messages from each folder's {LOG}."
        return [note] * (self._value("--error", "-e") is not None)

    def submit(self, script: Path, label: str, receipt: IO[bytes]) -> None:
        name = "-".join(filter(None, [self._value("--job-name", "-J"), label]))
        # Slurm expands the % of a log's path, unless the path holds a backslash.
        log = str(script.with_name(LOG))
        log = log.replace("\\", "\\\\") if "\\" in log else log.replace("%", "%%")
        defaults = [f"--output={log}", "--open-mode=append"]
        fixed = ["--parsable", f"--job-name={name}", f"--chdir={script.parent}", f"--error={log}"]
        try:
            _run(["sbatch", *defaults, *self._options, *fixed, str(script)], receipt)
        except Unavailable as error:
            if _FOR_NOW.search(str(error)) and not _FOR_EVER.search(str(error)):
                raise
            raise self.refusal(error) from None

    def id_in(self, receipt: str) -> str | None:
        # A site's wrapper may add a banner, or drop --parsable.
        ids = re.findall(r"^(?:Submitted batch job )?(\d+)(?:;\S+| on .*)?\s*$", receipt, re.M)
        return ids[-1] if ids else None

    def jobs(self, patience: float = PATIENCE) -> list[JobStatus]:
        # The tag is in the script's path as well as in the name, which may be changed.
        everything = [f"--user={os.getuid()}", "--all", "--states=all", "--noheader"]
        text = _run(["squeue", *everything, "--format=%i|%T|%r|%j %o"], patience=patience)
        jobs = []
        for id_, word, reason, tag in re.findall(rf"^ *(\d+)\|(\w+)\|(.*?)\|.*({TAG})", text, re.M):
            state = _LIVE.get(word) or _ENDED.get(word, "running")
            reason = "" if reason in _ORDINARY_REASONS else reason
            jobs.append(JobStatus(tag, id_, state, reason, lingers=word == "SPECIAL_EXIT"))
        return jobs

    def cancel(self, ids: Sequence[str]) -> None:
        _run(["scancel", "--quiet", *ids])

    def state_in(self, log: str) -> State | None:
        log = log.rpartition("DUE TO JOB REQUEUE")[2]
        return next((state for words, state in _LAST_WORDS.items() if re.search(words, log)), None)

    def _value(self, long: str, short: str | None) -> str | None:
        """That of the last such option, in any of its spellings."""
        value = None
        for word, following in pairwise([*self._options, ""]):
            name, equals, attached = word.partition("=")
            if len(name) > 4 and long.startswith(name):  # sbatch takes abbreviations
                value = attached if equals else following
            elif short and word.startswith(short):
                value = word.removeprefix(short) or following
        return value


def _words(option: str) -> list[str]:
    """As in a job script, "-p main" is an option and its value."""
    if re.search(r"\S\s+(--[a-z-]+(=|\s|$)|-[A-Za-z]\s)", option):
        raise InputError(f"{shown(option)} must be one option. Give each its own quotes.")
    return option.split(maxsplit=1) if re.match(r"\s*-[\w-]+\s", option) else [option.strip()]


def _run(command: list[str], output: IO[bytes] | None = None, patience: float = PATIENCE) -> str:
    env = {name: value for name, value in os.environ.items() if not _UNSET.match(name)}
    return call(command, output, patience=patience, env=env, trouble=_FOR_NOW)
