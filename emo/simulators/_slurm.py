"""Slurm's commands and words. It needs `sbatch`, `squeue` and `scancel`, and no accounting."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import IO

from emo._checks import shown
from emo.errors import InputError, SimulatorError
from emo.simulators._system import LOG, TAG, BatchSystem, JobStatus, State, Unavailable

_PATIENCE = 60.0  # seconds for a command
_LIVE: dict[str, State] = dict.fromkeys(
    ("PENDING", "CONFIGURING", "REQUEUED", "REQUEUE_HOLD", "REQUEUE_FED", "RESV_DEL_HOLD"), "queued"
)
# A state that stands in neither table, such as SUSPENDED or COMPLETING, counts as running.
_ENDED: dict[str, State] = {
    "COMPLETED": "completed",
    "FAILED": "failed",
    "TIMEOUT": "timed out",
    "OUT_OF_MEMORY": "out of memory",
    "CANCELLED": "cancelled",
    "DEADLINE": "cancelled",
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
_ORDINARY_REASONS = ("None", "Priority", "Resources", "BeginTime", "Cleaning", "Prolog")

# A limit on a job's size or length comes with the same sentence as one on the number of jobs.
_FOR_EVER = re.compile(r"(QOS|Assoc)(?!\w*Submit)(Max|Min|Grp)\w+")
_FOR_NOW = re.compile(
    r"(Max|Grp)Submit|submit limit|temporarily|try again|Unable to contact|timed out|Zero Bytes"
    r"|Connection re|Transport endpoint|standby mode|authentication error|inactive or drain"
    r"|Communication \w+ failure|Message (send|receive) failure|Unexpected message",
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

    def __init__(self, options: Sequence[str]) -> None:
        self._options = [word for option in options for word in _words(option)]
        for before, word in pairwise(["", *self._options]):
            takes_value = before.startswith("-") and "=" not in before
            if not word.strip("-") or not (word.startswith("-") or takes_value):
                raise InputError(
                    f"{shown(word)} is no option of sbatch. Write each as in '--partition=main'."
                )
        for names, why in _REFUSED.items():
            if self._value(*names) is not None:
                raise InputError(f"{names[0]} cannot be used, since {why}.")

    def check(self) -> list[str]:
        for command in ("sbatch", "squeue", "scancel"):
            if not shutil.which(command):
                raise InputError(
                    f"queue: Slurm's command {command} is not on the PATH. Run emo on a login node "
                    "of the cluster, or remove the queue to run the solver here."
                )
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
            raise SimulatorError(
                "Slurm refused a job, so the run stopped. Mend the queue's options and run again; "
                f"no point is blamed. Slurm said:\n\n{error}"
            ) from None

    def id_in(self, receipt: str) -> str | None:
        # A site's wrapper may add a banner, or drop --parsable.
        ids = re.findall(r"^(?:Submitted batch job )?(\d+)(?:;\S+| on .*)?\s*$", receipt, re.M)
        return ids[-1] if ids else None

    def jobs(self, patience: float = _PATIENCE) -> list[JobStatus]:
        # The tag is in the script's path as well as in the name, which may be changed.
        everything = [f"--user={os.getuid()}", "--all", "--states=all", "--noheader"]
        text = _run(["squeue", *everything, "--format=%i|%T|%r|%j %o"], patience=patience)
        jobs = []
        for id_, word, reason, tag in re.findall(rf"^ *(\d+)\|(\w+)\|(.*?)\|.*({TAG})", text, re.M):
            state = _LIVE.get(word) or _ENDED.get(word, "running")
            jobs.append(JobStatus(tag, id_, state, "" if reason in _ORDINARY_REASONS else reason))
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


def _run(command: list[str], output: IO[bytes] | None = None, patience: float = _PATIENCE) -> str:
    """In a session of its own, so that Ctrl-C does not pass for Slurm's answer."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output or subprocess.PIPE,
            stderr=subprocess.PIPE,
            env={name: value for name, value in os.environ.items() if not _UNSET.match(name)},
            timeout=patience,
            start_new_session=True,
        )
    except subprocess.TimeoutExpired:
        raise Unavailable(f"{command[0]} timed out after {patience:g} s") from None
    except OSError as error:
        raise Unavailable(f"{command[0]}: {error.strerror}") from None
    message = done.stderr.decode(errors="replace").strip()
    if done.returncode < 0:
        raise Unavailable(f"{command[0]} was killed, so emo will try again")
    # Some versions of squeue end with 0 when they have not reached the controller.
    if done.returncode or (done.stdout == b"" and _FOR_NOW.search(message)):
        raise Unavailable(message or f"{command[0]} ended with exit code {done.returncode}")
    return (done.stdout or b"").decode(errors="replace")
