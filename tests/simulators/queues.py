"""The real queue that a script in .ci/ has started, as its own commands show and disturb it."""

import os
import re
import subprocess
import tomllib
from typing import NamedTuple

import pytest

import emo
from tests.support import LOG, ROOT, started, two_bowls, wait_for, write_study

KIND = os.environ.get("EMO_TEST_QUEUE")
PATIENCE = 240  # seconds


class RealQueue(NamedTuple):
    """Options for emo's `queue`, and command lines that emo has no part in."""

    submit: str  # the program
    hold: list[str]
    unstartable: list[str]  # with which the queue takes a job, and then cannot start it
    wrong: list[str]
    complaint: str  # about the wrong option
    listing: str
    cancel: str
    requeue: str


QUEUES = {
    "slurm": RealQueue(
        "sbatch",
        ["--hold"],
        ["--output=/no/such/folder/out"],
        ["--partition=none"],
        "invalid partition",
        "squeue --noheader --format=%i --states=pending,running,completing,special_exit",
        "scancel",
        "scontrol requeuehold State=SpecialExit",
    ),
    "gridengine": RealQueue(
        "qsub",
        ["-h"],
        ["-o /no/such/folder/"],
        ["-q absent"],
        'unknown queue "absent"',
        "qstat",
        "qdel",
        "qmod -f -rj",
    ),
    "htcondor": RealQueue(
        "condor_submit",
        ["requirements=false"],
        ["hold=true"],
        ["universe=none"],
        "'none' universe",
        "condor_q -af ClusterId",
        "condor_rm",
        "condor_vacate_job",
    ),
}
REAL = QUEUES.get(KIND, QUEUES["slurm"])


def only_on(*kinds):
    reason = f"needs a queue of its own: run `make test-{kinds[0]}`"
    return [pytest.mark.slow, pytest.mark.skipif(KIND not in kinds, reason=reason)]


def recipes():
    """The manual's, by the program that submits."""
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/clusters.md").read_text("utf-8"), re.S)
    queues = (tomllib.loads(block)["simulator"]["queue"] for block in blocks)
    return {queue["submit"][0]: queue for queue in queues if "submit" in queue}


def queue_keys(options=(), **keys):
    if KIND != "htcondor":
        return {"system": KIND, "options": list(options)} | keys
    recipe = recipes()["condor_submit"]
    return recipe | {"submit": ["condor_submit", *options, *recipe["submit"][1:]]} | keys


def as_toml(value):
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key!r} = {as_toml(each)}' for key, each in value.items())} }}"
    return repr(value)


def study_file(folder, solver=LOG, budget=2, options=(), simulator="", **keys):
    queue = as_toml(queue_keys(options, **keys))
    file = write_study(folder, solver, budget, f"workers = 2\nqueue = {queue}\n{simulator}")
    file.write_text(f'{file.read_text()}[strategy]\nkind = "space-filling"\n')
    return file


def ask(line, *words):
    return subprocess.check_output([*line.split(), *words], text=True)


def jobs():
    return re.findall(r"^ *(\d+)", ask(REAL.listing), re.M)


def trials(folder):
    return emo.Study.open(folder / "study.emo").trials


def assert_whole(folder, starts):
    """Every trial is done with its own values, after solvers started for just these trials."""
    assert sorted(trial for trial, _ in started(folder)) == starts
    assert [(t.id, t.state) for t in trials(folder)] == [(i, "done") for i in sorted(set(starts))]
    assert all(t.y == pytest.approx(two_bowls(t.x)) for t in trials(folder))


def assert_empty():
    """A job may take a moment to leave. One that stays is cancelled, for the next test's sake."""
    try:
        wait_for(lambda: not jobs(), 30)
    finally:
        if left := jobs():
            ask(REAL.cancel, *left)
            wait_for(lambda: not jobs())


def finish(process, folder):
    (folder / "go").touch()
    errors = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0, errors
    return errors
