"""Whose fault it was: the point's failures are stored, and the machinery's never."""

import errno
import os
import signal
import sqlite3
import subprocess
import sys
from collections import Counter
from concurrent.futures import Executor, Future
from contextlib import closing

import pytest

import emo

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Trial . was lost")]


@pytest.fixture(autouse=True)
def _no_pauses(monkeypatch):
    monkeypatch.setattr("emo.running._blame.PAUSE", 0)


@pytest.fixture
def study(tmp_path):
    return emo.Study([(0, 1)], 1, strategy=emo.SpaceFilling(), path=tmp_path / "study.emo")


def states(study):
    return [trial.state for trial in study.trials]


class Unreliable(Executor):
    """`fate(trial, start)` says whether a job is "cancelled", "dies", or runs."""

    def __init__(self, fate):
        self.fate, self.starts = fate, Counter()

    def submit(self, task, job):
        self.starts[job.trial] += 1
        future, fate = Future(), self.fate(job.trial, self.starts[job.trial])
        if fate == "cancelled":
            future.cancel()
        elif fate == "dies":
            future.set_exception(LookupError("worker 7 has gone"))
        else:
            future.set_result(task(job))
        return future


def run(study, fate, budget, workers=1):
    executor = Unreliable(fate)
    study.run(lambda params: params["x1"], budget, workers, executor=executor)
    return executor.starts


@pytest.mark.parametrize(("fate", "losses"), [("cancelled", 4), ("dies", 1)])
def test_lost_jobs_spend_no_budget_and_change_no_point(study, fate, losses):
    starts = run(study, lambda _, start: start <= losses and fate, 4)
    steady = emo.Study([(0, 1)], 1, strategy=emo.SpaceFilling())
    run(steady, lambda *_: None, 4)
    assert (study.trials, set(starts.values())) == (steady.trials, {losses + 1})


def test_a_job_that_is_cancelled_each_time_stops_the_run_and_others_are_collected(study):
    with pytest.raises(emo.SimulatorError, match=r"(?s)Trial 1 was lost 5 times.*cancelled"):
        run(study, lambda trial, _: trial == 1 and "cancelled", 3, workers=3)
    assert states(study) == ["done", "pending", "done"]
    assert study.stop_reason == "lost"
    assert run(study, lambda *_: None, 3) == {1: 1}


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("killers", [{0}, {0, 1, 2}, {4}, {3, 4}])
def test_a_point_that_kills_every_worker_fails_wherever_it_comes(study, killers, workers):
    starts = run(study, lambda trial, _: trial in killers and "dies", 5, workers)
    assert starts == {trial: 3 if trial in killers else 1 for trial in range(5)}
    assert {t.id: t.reason for t in study.trials if t.state != "done"} == dict.fromkeys(
        killers, "crash: LookupError: worker 7 has gone"
    )


@pytest.mark.parametrize(("before", "budget"), [(0, 1), (0, 50), (2, 4), (2, 50)])
def test_workers_that_die_under_every_point_blame_none(study, before, budget):
    run(study, lambda *_: None, before)
    with pytest.raises(emo.SimulatorError, match=r"(?s)every trial.*worker 7 has gone"):
        run(study, lambda *_: "dies", budget)
    assert states(study) == ["done"] * before + ["pending"] * min(budget - before, 6)


def test_a_local_worker_that_is_killed_once_blames_no_point(study, tmp_path):
    def simulate(params):
        if not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os._exit(9)
        return 1

    study.run(simulate, 1, timeout="1h")
    assert states(study) == ["done"]


def test_a_module_that_is_missing_stops_the_run(study):
    with pytest.raises(emo.SimulatorError, match="No module named 'no_such_solver'"):
        study.run(lambda _: __import__("no_such_solver"), 9)
    assert states(study) == ["pending"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (["no-such-solver"], "could not start"),
        (["sh", "-c", "no-such-solver"], "not found"),
        (["{python}", "-S", "-c", "import no_such_solver"], "No module named"),
    ],
)
def test_a_program_that_goes_missing_blames_no_point(study, tmp_path, command, cause):
    study.add([0.5], 1)
    with pytest.raises(emo.SimulatorError, match=cause):
        study.run(emo.Program(command, here=tmp_path), 9)
    assert states(study) == ["done", "pending"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
@pytest.mark.parametrize(
    ("steps", "reason", "attempts"),
    [
        ([["sh", "-c", "kill -9 $$"]], "exit code -9", 3),
        ([["sh", "-c", "kill -9 $PPID"]], "crash", 3),
        ([["sh", "-c", "kill -SEGV $$"]], "exit code -11", 1),
        ([["solver-{x1}"]], "could not start", 1),
        ([["true"], ["./compiled"]], "could not start", 1),
    ],
)
def test_what_a_point_brings_about_is_its_failure(study, tmp_path, steps, reason, attempts):
    study.add([0.5], 1)
    study.run(emo.Program(steps=[{"command": words} for words in steps], here=tmp_path), 2)
    assert study.trials[1].reason.startswith(reason)
    assert len(list(tmp_path.glob("runs/0001-*"))) == attempts


def test_an_executor_without_the_interface_gets_no_job(study):
    class Batch:
        def submit(self, *_):
            pytest.fail("a job was submitted")

    with pytest.raises(emo.InputError, match=r"concurrent\.futures"):
        study.run(lambda _: 1, 3, 2, executor=Batch())
    assert study.trials == []


@pytest.mark.parametrize(
    ("number", "ending"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_signal_handler_that_exits_stops_the_run(study, number, ending):
    before = signal.signal(number, handler := lambda *_: sys.exit())
    try:
        with pytest.raises(ending):
            study.run(lambda _: signal.raise_signal(number), 3)
    finally:
        assert signal.signal(number, before) is handler
    assert states(study) == ["pending"]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_flock_a_second_run_is_refused_and_a_killed_one_forgiven(study, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    lock, owners = study.path.with_name("study.emo.owner"), []

    def second_run(_):
        owners.append(lock.read_text())
        with pytest.raises(emo.InputError, match=r"already being run.*no flock.*study\.emo\.owner"):
            emo.Study.open(study.path).run(lambda _: 1, 9)

    study.run(lambda _: 1, 1, callback=second_run)
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as dead:
        lock.write_text(f"{dead.pid} on another host")
    with pytest.raises(emo.InputError, match="another host"):
        study.run(lambda _: 1, 2)
    lock.write_text(owners[0].replace(str(os.getpid()), str(dead.pid), 1))
    assert (study.run(lambda _: 1, 2), lock.exists()) == ("budget", False)


def test_a_study_that_seems_busy_for_want_of_locks_is_not_waited_for(study, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "lockf", unsupported)
    with closing(sqlite3.connect(study.path)) as connection:
        connection.execute("BEGIN EXCLUSIVE")  # which gives the same error in SQLite
        with pytest.raises(emo.StorageError, match="file system has no locks"):
            study.ask()
