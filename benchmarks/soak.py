"""emo is killed at random moments, and now and then a worker or a solver too. What is lost?

Every solver logs its start and its end, so the counts do not rest on emo's own records. Each run is
forked from this process, which has loaded emo, so that the kills strike work and not imports.
The part `queue` needs a Slurm of its own: bash .ci/slurm python benchmarks/soak.py --only queue
The part `windows` needs Windows or Wine: bash .ci/wine benchmarks/soak.py --only windows
"""

from common import emo, run_parts, table

import multiprocessing
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

WORKERS = 3
KILLS_PER_STUDY = 100  # so that a study stays small, and its creation is struck too
SHARE_WITH_VICTIM = 0.5  # of the runs, in which a worker or a solver is killed first
SOLVER = 'echo start $1 $$ >> "$0"; sleep $2; echo f = $1 > results.json; echo end $1 $$ >> "$0"'
# Windows does not append atomically, so there each solver has a log of its own.
WINDOWS_SOLVER = """import os, sys, time
log, x = open(f"{sys.argv[1]}-{time.time_ns()}-{os.getpid()}", "w", buffering=1), sys.argv[2]
log.write(f"start {x} {os.getpid()}\\n")
time.sleep(0.5)
with open("results.json", "w") as file: print("f =", x, file=file)
log.write(f"end {x} {os.getpid()}\\n")
"""
IS_WINDOWS = sys.platform == "win32"


class Setting(NamedTuple):
    """A way of running."""

    simulator: Callable[[Path], Any]  # from the path of the log
    kills: int
    life: float  # of a run at most, in seconds
    outlives_emo: bool = True


def program() -> None:
    """A solver on this machine."""
    _report("Program", Setting(lambda log: _program(log, 0.2), 1000, 0.5))


def function() -> None:
    """A Python function in worker processes, whose running trials must be repeated after a kill."""
    _report("Function", Setting(_function, 50, 5.0, outlives_emo=False))


def queue() -> None:
    """A solver in batch jobs."""
    if "EMO_TEST_SLURM" not in os.environ:
        print("\nThe part `queue` is left out, as it has no Slurm of its own.")
        return
    options = {"system": "slurm", "poll": 0.2}
    _report("Slurm", Setting(lambda log: _program(log, 0.5, queue=options), 300, 0.8))


def windows() -> None:
    """A solver on Windows, which cannot fork. There a run's life counts from its last import."""
    if not IS_WINDOWS:
        print("\nThe part `windows` is left out, as this is not Windows.")
        return
    _report("Windows", Setting(_windows_program, 50, 4.0))


def _windows_program(log: Path) -> emo.Program:
    return emo.Program(
        ["{python}", "-S", "-c", WINDOWS_SOLVER.replace("{", "{{").replace("}", "}}"), log, "{x}"],
        here=log.parent,
    )


def _program(log: Path, seconds: float, **options: Any) -> emo.Program:
    return emo.Program(["sh", "-c", SOLVER, log, "{x}", str(seconds)], here=log.parent, **options)


def _function(log: Path) -> Callable[[dict[str, float]], float]:
    def simulate(params: dict[str, float]) -> float:
        for event, pause in (("start", 0.2), ("end", 0)):
            with log.open("a") as file:
                file.write(f"{event} {params['x']} {os.getpid()}\n")
            time.sleep(pause)
        return params["x"]

    return simulate


class Soak:
    """One study and its ordeal."""

    def __init__(self, folder: Path, setting: Setting, rng: random.Random) -> None:
        self._path, self._log = folder / "soak.emo", folder / "log"
        self._setting, self._rng = setting, rng
        self._log.touch()
        self._stored: dict[int, Any] = {}
        self._excused: Counter[float] = Counter()  # by point, the runs that a kill cut short
        self.counts: Counter[str] = Counter()

    def kill_a_run(self) -> None:
        run = self._forked(10_000)
        time.sleep(self._rng.uniform(0, self._setting.life) / 2)
        if self._rng.random() < SHARE_WITH_VICTIM:
            self._kill_a_victim()
        time.sleep(self._rng.uniform(0, self._setting.life) / 2)
        if not self._setting.outlives_emo:
            psutil.Process(run.pid).suspend()
        workers = [] if self._setting.outlives_emo else psutil.Process(run.pid).children()
        run.kill()
        run.join()
        for worker in workers:  # which would idle for a minute
            with suppress(psutil.Error):
                worker.kill()
        self.counts["Kills of emo"] += 1
        self.counts["Runs that broke off"] += run.exitcode != -(
            signal.SIGTERM if IS_WINDOWS else signal.SIGKILL
        )
        pending = self._look()
        if not self._setting.outlives_emo:
            self._excused.update(pending)

    def finish(self) -> None:
        """Let a last run see the pending trials through, and compare the study with the log."""
        run = self._forked(len(self._study().trials))
        run.join()
        self.counts["Runs that broke off"] += run.exitcode != 0
        self.counts["Lost"] += len(self._look())
        trials, starts = self._study().trials, Counter(x for x, _ in self._events("start"))
        points = {trial.params["x"] for trial in trials}
        self.counts["Trials"] += len(trials)
        self.counts["Lost"] += len(starts.keys() - points)
        self.counts["Doubled"] += len(trials) - len(points)
        self.counts["Blamed"] += sum(trial.state == "failed" for trial in trials)
        self.counts["Wrong"] += sum(t.state == "done" and t.y[0] != t.params["x"] for t in trials)
        repeats = starts - Counter(points)
        self.counts["Repeated with cause"] += (repeats & self._excused).total()
        self.counts["Repeated without need"] += (repeats - self._excused).total()

    def _study(self) -> emo.Study:
        return emo.Study({"x": (0.1, 1)}, ["f"], strategy=emo.SpaceFilling(), path=self._path)

    def _forked(self, budget: int) -> Any:
        context = multiprocessing.get_context("spawn" if IS_WINDOWS else "fork")
        process = context.Process(target=self._run, args=(budget, ready := context.Event()))
        process.start()
        ready.wait()
        return process

    def _run(self, budget: int, ready: Any) -> None:
        warnings.simplefilter("ignore")
        os.environ["SOAK"] = str(self._log)
        if IS_WINDOWS:
            _load_all_code()
        ready.set()
        self._study().run(self._setting.simulator(self._log), budget, WORKERS)

    def _events(self, kind: str) -> list[tuple[float, int]]:
        texts = (path.read_text() for path in sorted(self._log.parent.glob("log*")))
        lines = map(str.split, "".join(texts).splitlines())
        return [(float(x), int(pid)) for event, x, pid in lines if event == kind]

    def _kill_a_victim(self) -> None:
        """At most twice for a point, since a third death in a row is rightly the point's."""
        is_function = not self._setting.outlives_emo
        ended = set(self._events("end"))
        for x, pid in self._events("start")[-WORKERS:]:
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                is_ours = process.environ().get("SOAK") == str(self._log)  # ids are reused
                if (x, pid) in ended or self._excused[x] >= 2 or not is_ours:
                    continue
                kind = "workers" if is_function else self._rng.choice(["workers", "solvers"])
                kind = "workers" if IS_WINDOWS else kind  # where a kill is like any exit code
                victim = process.parent() if kind == "workers" and not is_function else process
                if victim.environ().get("SOAK") != str(self._log):  # an orphan's parent
                    continue
                self._rng.choice([victim.kill, victim.terminate])()
                self._excused[x] += 1
                self.counts[f"Kills of {kind}"] += 1
                return

    def _look(self) -> list[float]:
        """Check that what was stored still is, and return the pending points."""
        with suppress(emo.InputError):  # killed before the study was made
            trials = emo.Study.open(self._path).trials
            now = {t.id: (t.params, t.values) for t in trials if t.state != "pending"}
            self.counts["Lost"] += sum(now.get(id_) != was for id_, was in self._stored.items())
            self._stored = now
            return [trial.params["x"] for trial in trials if trial.state == "pending"]
        self.counts["Lost"] += len(self._stored)
        return []


def _load_all_code() -> None:
    emo.Study([(0, 1)], 1, strategy=emo.SpaceFilling()).run(lambda _: 0, 30)


def _report(name: str, setting: Setting) -> None:
    _load_all_code()
    rng, counts = random.Random(0), Counter[str]()
    for done in range(0, setting.kills, KILLS_PER_STUDY):
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=IS_WINDOWS) as folder:
            soak = Soak(Path(folder), setting, rng)
            for _ in range(min(KILLS_PER_STUDY, setting.kills - done)):
                soak.kill_a_run()
            soak.finish()
            counts.update(soak.counts)
    if name == "Slurm":
        counts["Jobs left in the queue"] = len(
            subprocess.check_output(["squeue", "-h"]).splitlines()
        )
    table(["Count", name], sorted(counts.items()))


if __name__ == "__main__":
    run_parts(__doc__, program, function, queue, windows)
