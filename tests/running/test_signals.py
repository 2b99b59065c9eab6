"""`emo run` killed, interrupted and started twice."""

import json
import os
import random
import signal
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest

import emo
from emo._jobs import Job, Stopped
from emo.simulators._attempt import Attempt
from tests.support import (
    HOLD,
    LOG,
    alive,
    emo_process,
    running,
    started,
    two_bowls,
    wait_for,
    write_study,
)

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals"),
]

JOB = Job("study", 0, 0, {"x": 1}, ("f",))


def results(folder):
    return {
        t.id: t.values for t in emo.Study.open(folder / "study.emo").trials if t.state != "pending"
    }


def test_kills_at_random_moments_lose_and_repeat_nothing(tmp_path):
    solver = LOG + "time.sleep(0.05 + 0.2 * x[0])"
    file = write_study(tmp_path, solver, budget=1000, simulator="workers = 2")
    rng, recorded = random.Random(0), {}
    for kill in range(24):
        count = len(started(tmp_path))
        with running(file):
            if kill % 6 != 5:  # the others strike while it starts and collects
                wait_for(lambda count=count: len(started(tmp_path)) > count)
            time.sleep(rng.uniform(0, 0.6))
        now = results(tmp_path)
        assert recorded.items() <= now.items()
        recorded = now
    budget = len(recorded) + 6
    assert emo_process("run", file, "--budget", budget).returncode == 0
    trials = emo.Study.open(tmp_path / "study.emo").trials
    assert [(t.id, t.state) for t in trials] == [(i, "done") for i in range(budget)]
    assert all(t.y == pytest.approx(two_bowls(t.x)) for t in trials)
    assert len({tuple(t.x) for t in trials}) == budget
    assert Counter(trial for trial, _ in started(tmp_path)) == Counter(range(budget))


@pytest.mark.parametrize("finishes", ["before the next run", "during the next run"])
def test_a_solver_that_outlives_the_kill_is_collected(tmp_path, finishes):
    file = write_study(
        tmp_path, LOG + "if trial == 0:\n    " + HOLD, budget=3, simulator="workers = 1"
    )
    with running(file):
        wait_for(lambda: started(tmp_path))
    file.write_text(file.read_text().replace("workers = 1", "workers = 2"))
    if finishes == "before the next run":
        (tmp_path / "go").touch()
        wait_for(lambda: not alive(started(tmp_path)[0][1]))
    with running(file) as process:
        wait_for(lambda: len(started(tmp_path)) == 3)
        (tmp_path / "go").touch()
        assert process.wait(60) == 0
    assert sorted(trial for trial, _ in started(tmp_path)) == list(results(tmp_path)) == [0, 1, 2]


def test_a_second_run_is_refused_while_others_may_look(tmp_path):
    file = write_study(tmp_path, LOG + HOLD, budget=1)
    with running(file) as first:
        wait_for(lambda: started(tmp_path))
        second, status = emo_process("run", file), emo_process("status", file)
        (tmp_path / "go").touch()
        assert first.wait(60) == 0
    assert second.returncode == 2
    assert "already being run" in second.stderr
    assert "pending,1" in status.stdout


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_ends_the_solvers_and_the_next_run_repeats_their_trials(tmp_path, number):
    child = "(here / f'child{trial}').write_text(str(subprocess.Popen(['sleep', '600']).pid))\n"
    file = write_study(tmp_path, child + LOG + HOLD, budget=2, simulator="workers = 2")
    with running(file) as process:
        wait_for(lambda: len(started(tmp_path)) == 2)
        process.send_signal(number)
        assert process.wait(60) == 130
        assert "Traceback" not in process.stderr.read()
    pids = [pid for _, pid in started(tmp_path)] + [f.read_text() for f in tmp_path.glob("child*")]
    wait_for(lambda: not any(map(alive, pids)), 10)
    assert results(tmp_path) == {}
    (tmp_path / "go").touch()
    assert emo_process("run", file).returncode == 0
    assert [t.state for t in emo.Study.open(tmp_path / "study.emo").trials] == ["done", "done"]


def test_a_queue_that_signals_every_process_fails_no_trial(tmp_path):
    file = write_study(tmp_path, LOG + HOLD, budget=2, simulator="workers = 2")
    with running(file) as process:
        wait_for(lambda: len(started(tmp_path)) == 2)
        for member in [*psutil.Process(process.pid).children(recursive=True)[::-1], process]:
            member.terminate()
        process.wait(60)
    (tmp_path / "go").touch()
    assert emo_process("run", file).returncode == 0
    assert [t.state for t in emo.Study.open(tmp_path / "study.emo").trials] == ["done", "done"]


def test_an_interrupted_check_leaves_no_solver_behind(tmp_path):
    with running(write_study(tmp_path, LOG + HOLD, budget=1), "check") as process:
        wait_for(lambda: started(tmp_path))
        process.terminate()
        process.wait(60)
    wait_for(lambda: not alive(started(tmp_path)[0][1]), 10)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGTERM])
@pytest.mark.parametrize("victim", ["supervisor", "solver"])
def test_a_trial_whose_process_is_ended_is_repeated_in_the_same_run(tmp_path, cli, victim, number):
    pid = {"supervisor": "os.getppid()", "solver": "os.getpid()"}[victim]
    first_time = f"if os.getcwd().endswith('-1'):\n    os.kill({pid}, {number:d})\n    {HOLD}"
    result = cli("run", write_study(tmp_path, LOG + first_time, budget=1))
    (trial,) = emo.Study.open(tmp_path / "study.emo").trials
    assert (result.code, trial.state, trial.origin["folder"]) == (0, "done", "0000-2")
    assert not any(alive(pid) for _, pid in started(tmp_path))


def test_rounds_leave_the_solvers_running_and_collect_them_later(tmp_path, cli):
    file = write_study(tmp_path, LOG + HOLD, budget=3, simulator="workers = 2")
    for _ in range(2):
        assert "jobs are still out" in cli("run", file, "--once").err
    assert "time limit" in cli("run", file, "--leave-running", "--time-limit", "1s").err
    (tmp_path / "go").touch()
    wait_for(lambda: "budget is spent" in cli("run", file, "--once").err)
    assert sorted(trial for trial, _ in started(tmp_path)) == list(results(tmp_path)) == [0, 1, 2]


@contextmanager
def held(folder, solver="", **options):
    """Evaluates a job in a thread. Its solver waits for the file `go` beside the script."""
    (folder / "solve.py").write_text(
        "import os, pathlib, sys, time\nhere, trial = pathlib.Path(sys.argv[1]), 0\n"
        f"{solver}\n{LOG}{HOLD}\nopen(sys.argv[2], 'w').write('f = 1')"
    )
    command = ["{python}", "-S", "{here}/solve.py", "{here}", "{results}"]
    program = emo.Program(command, here=folder, **options)
    program._begin(JOB.study, JOB.params)
    count = len(started(folder))
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(program._evaluate, JOB)
        try:
            wait_for(lambda: len(started(folder)) > count)
            yield program, future
        finally:
            program._stop(JOB.study)


def test_a_study_that_is_moved_under_a_solver_blames_no_point(tmp_path):
    old, new = tmp_path / "old", tmp_path / "new"
    old.mkdir()
    with held(old) as (_, future):
        old.rename(new)
        with pytest.raises(emo.StorageError, match="moved"):
            future.result(60)
    assert not old.exists()
    (new / "go").touch()
    with held(new) as (_, future):
        assert future.result(60).values == {"f": 1}


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, start times do not move")
def test_a_solver_is_waited_for_after_the_clock_has_stepped(tmp_path, monkeypatch):
    with held(tmp_path):
        (attempt,) = Attempt.earlier(tmp_path / "runs", JOB)
        monkeypatch.setattr(psutil.Process, "create_time", lambda _: time.time() + 3600)
        assert attempt.is_running()
        record = json.loads((attempt.folder / ".emo-job.json").read_text())
        for change, expected in [
            ({"birth": None}, True),  # as older records are
            ({"birth": "another process with its id"}, False),
            ({"host": "another host, whose clock is behind"}, True),
        ]:
            (attempt.folder / ".emo-job.json").write_text(json.dumps(record | change))
            os.utime(attempt.folder / ".emo-job.json", (0, 0))
            assert attempt.is_running() == expected
        (attempt.folder / ".emo-job.json").write_text(json.dumps(record))


@pytest.mark.parametrize(("grace", "tidies_up"), [("1min", True), (0, False)])
def test_a_solver_below_a_shell_gets_the_grace_too(tmp_path, grace, tidies_up):
    (tmp_path / "solve.py").write_text(
        "import os, pathlib, signal, sys, time\nhere, trial = pathlib.Path(__file__).parent, 0\n"
        "def tidy(*_): time.sleep(2.5); (here / 'returned').touch(); sys.exit()\n"
        f"signal.signal(signal.SIGTERM, tidy)\n{LOG}{HOLD}"
    )
    command = ["sh", "-c", '"$0" -S "$1"; echo done', "{python}", "{here}/solve.py"]
    program = emo.Program(command, here=tmp_path, grace=grace)
    program._begin(JOB.study, JOB.params)
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(program._evaluate, JOB)
        wait_for(lambda: started(tmp_path))
        program._stop(JOB.study)
        assert isinstance(future.exception(90), Stopped)
    wait_for(lambda: not alive(started(tmp_path)[0][1]), 10)
    assert (tmp_path / "returned").exists() == tidies_up
