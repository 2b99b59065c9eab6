"""What several test files share."""

import csv
import io
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

ROOT = Path(__file__).parent.parent
EMO = [sys.executable, "-m", "emo"]
# Lines for the solver of `write_study`: note that it has started; wait for the file `go`.
LOG = "with open(here / 'started', 'a') as log: print(trial, os.getpid(), file=log)\n"
HOLD = "while not (here / 'go').exists() and here.exists(): time.sleep(0.02)"
# Answer SIGTERM with a result that is wrong, and with the exit code 0.
LAST_ITERATE = (
    "import signal; signal.signal(15, "
    "lambda *_: (json.dump(dict(f=9, g=9), open(sys.argv[2], 'w')), sys.exit()))\n"
)


def two_bowls(x):
    """Its Pareto set is the segment from (0.2, 0.2, ...) to (0.8, 0.8, ...)."""
    x = np.asarray(x, dtype=float)
    return [np.mean((x - 0.2) ** 2), np.mean((x - 0.8) ** 2)]


# Up to (0.4, 0.4): the square, less the area under the front √f1 + √f2 = 0.6.
BOWLS_REFERENCE = [0.4, 0.4]
BOWLS_VOLUME = 0.16 - 0.36**2 / 6


def bowls_of(params):
    return two_bowls(list(params.values()))


def step(study, f, count=1):
    for _ in range(count):
        trial = study.ask()
        study.tell(trial, f(trial.x))
    return study


def points(trials):
    return np.array([trial.x for trial in trials])


def finite_differences(f, x, h=1e-6):
    """The gradient by each column, for a function that maps rows to values."""
    steps = h * np.eye(x.shape[1])
    return np.stack([(f(x + e) - f(x - e)) / (2 * h) for e in steps], axis=1)


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def emo_process(*arguments, prefix=(), **options):
    command = [*prefix, *EMO, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


@contextmanager
def running(file, command="run", *flags):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    # A shell starts a background command with Ctrl-C ignored, which emo would inherit.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([*EMO, command, file, *flags], **options)
    signal.signal(signal.SIGINT, before)
    with process:
        try:
            yield process
        finally:
            process.kill()


def started(folder):
    """The trial and the process id of every solver so far."""
    log = folder / "started"
    return (
        [tuple(map(int, line.split())) for line in log.read_text().splitlines()]
        if log.exists()
        else []
    )


def stand_in(command, folder, monkeypatch, script):
    """Put a shell script on the PATH under this name. It works in the folder."""
    (folder / "bin").mkdir(exist_ok=True)
    (path := folder / "bin" / command).write_text(f"#!/bin/bash\ncd '{folder}'\n{script}\n")
    path.chmod(0o755)
    monkeypatch.setenv("PATH", str(path.parent), prepend=os.pathsep)


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)


def alive(pid):
    try:
        return psutil.Process(int(pid)).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def is_root():
    return hasattr(os, "geteuid") and os.geteuid() == 0


def write_study(folder, solver, budget=8, simulator=""):
    """A study of two bowls. `solver` sees `x` and `trial`, and runs before the result is out."""
    (folder / "solve.py").write_text(
        "import json, os, pathlib, subprocess, sys, time\n"
        "here, trial = pathlib.Path(__file__).parent, int(sys.argv[3])\n"
        "x = list(json.load(open(sys.argv[1])).values())\n"
        "values = {n: sum((v - c) ** 2 for v in x) / 2 for n, c in (('f', 0.2), ('g', 0.8))}\n"
        f"{solver}\n"
        "json.dump(values, open(sys.argv[2], 'w'))\n"
    )
    (folder / "study.toml").write_text(
        f"budget = {budget}\n[variables]\na = [0, 1]\nb = [0, 1]\n"
        '[objectives]\nf = "min"\ng = "min"\n[simulator]\n'
        'command = ["{python}", "-S", "{here}/solve.py", "{params}", "{results}", "{id}"]\n'
        f"{simulator}\n"
    )
    return folder / "study.toml"
