"""What holds on every real queue. `make test-slurm`, `-gridengine` and `-htcondor` run this."""

import os
import shutil
import signal

import psutil
import pytest

import emo
from tests.simulators import test_stages as stages
from tests.simulators.queues import (
    PATIENCE,
    QUEUES,
    REAL,
    ask,
    assert_empty,
    assert_whole,
    finish,
    jobs,
    only_on,
    queue_keys,
    study_file,
    trials,
)
from tests.support import (
    HOLD,
    LAST_ITERATE,
    LOG,
    alive,
    emo_process,
    rows,
    running,
    stand_in,
    started,
    wait_for,
)

pytestmark = only_on(*QUEUES)
QUICK = {"poll": 0.5, "latency": 8}


@pytest.fixture(autouse=True)
def _the_queue_is_left_empty():
    yield
    assert_empty()


def test_a_resume_finds_its_jobs_again(tmp_path, cli):
    file = study_file(tmp_path, LOG + HOLD, budget=3, **QUICK)
    with running(file) as process:
        wait_for(lambda: len(started(tmp_path)) == 2)
        process.kill()
    ids = jobs()
    shown = {row["item"]: row["value"] for row in rows(cli("status", tmp_path / "study.emo").out)}
    assert {shown[f"trial {i}"].split()[1] for i in (0, 1)} == {*ids}
    with running(file, "run", "--workers=3") as process:
        wait_for(lambda: len(started(tmp_path)) == 3)
        finish(process, tmp_path)
    assert_whole(tmp_path, [0, 1, 2])
    assert {trial.origin["job"] for trial in trials(tmp_path)[:2]} == {*ids}


def test_a_job_whose_id_never_came_back_is_found_by_its_name(tmp_path, cli, monkeypatch):
    file = study_file(tmp_path, LOG + HOLD, budget=1, options=REAL.hold, **QUICK)
    with monkeypatch.context() as patch:
        script = f'cd "$OLDPWD"; {shutil.which(REAL.submit)} "$@" > /dev/null; kill -9 $PPID'
        stand_in(REAL.submit, tmp_path, patch, script)
        assert emo_process("run", file).returncode == -signal.SIGKILL
    (job,) = jobs()
    assert cli("run", file, "--once").code == 0
    assert jobs() == [job]
    assert f"job {job} queued" in cli("status", file).out
    assert "time limit" in cli("run", file, "--time-limit", "1s").err  # which takes the job back


@pytest.mark.parametrize("event", ["cancelled", "requeued", "killed"])
def test_a_job_that_is_cut_short_is_repeated_and_leaves_no_solver(tmp_path, event):
    with running(study_file(tmp_path, LAST_ITERATE + LOG + HOLD, 1, **QUICK)) as process:
        wait_for(lambda: started(tmp_path))
        solver = started(tmp_path)[0][1]
        if event == "killed":
            os.kill(psutil.Process(solver).ppid(), signal.SIGKILL)
        else:
            ask(REAL.cancel if event == "cancelled" else REAL.requeue, *jobs())
        wait_for(lambda: len(started(tmp_path)) == 2, PATIENCE)
        assert not alive(solver)
        finish(process, tmp_path)
    assert_whole(tmp_path, [0, 0])


@pytest.mark.parametrize("fault", ["an option", "no start", "a set-up line", "no solver"])
def test_a_fault_of_the_set_up_stops_the_run_and_blames_no_point(tmp_path, cli, fault):
    keys, message = {
        "an option": ({"options": REAL.wrong}, REAL.complaint),
        "no start": ({"options": REAL.unstartable}, "ended before its solver began (failed"),
        "a set-up line": ({"setup": ["modul load solver", "true"]}, "modul: command not found"),
        "no solver": ({}, "could not start: No such file"),
    }[fault]
    file = study_file(tmp_path, budget=1, poll=0.5, latency=0, **keys)
    if fault == "no solver":
        file.write_text(file.read_text().replace("{python}", "absent"))
    result = cli("run", file)
    assert (result.code, [t.state for t in trials(tmp_path)]) == (1, ["pending"])
    assert message in result.err
    assert cli("run", study_file(tmp_path, budget=1, **QUICK)).code == 0
    assert_whole(tmp_path, [0])


def test_a_time_out_and_an_exit_code_are_the_points_own(tmp_path, cli):
    solver = LOG + "time.sleep(600) if trial == 0 else sys.exit(3)"
    cli("run", study_file(tmp_path, solver, simulator='timeout = "5s"', **QUICK))
    assert [t.reason.split("\n")[0] for t in trials(tmp_path)] == [
        "time-out: still running after 5 s",
        "exit code 3",
    ]
    assert len(started(tmp_path)) == 2


def test_ctrl_c_gives_the_grace_and_cancels(tmp_path):
    tidy = "lambda *_: (time.sleep(1), (here / 'returned').touch(), sys.exit())"
    solver = f"import signal; signal.signal(15, {tidy})\n{LOG}{HOLD}"
    with running(study_file(tmp_path, solver, 1, simulator='grace = "1min"')) as process:
        wait_for(lambda: started(tmp_path))
        process.send_signal(signal.SIGINT)
        assert "could not be cancelled" not in process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, (tmp_path / "returned").exists()) == (130, True)
    assert [t.state for t in trials(tmp_path)] == ["pending"]


def test_paths_and_values_stay_text(tmp_path):
    (here := tmp_path / "a b 'c' \"d\" $HOME `e` 100%j ü:,").mkdir()
    text = "$(touch x) `y` 'a' \"b\" %j\n#$ -h"
    code = "import json, sys; json.dump(dict(f=1, got=sys.argv[1]), open('results.json', 'w'))"
    queue = queue_keys(setup='echo "$EMO_HERE" >&2', **QUICK)
    program = emo.Program(["{python}", "-c", code, "{v}"], here=here, queue=queue)
    assert program({"v": text})["got"] == text
    assert f"{here}\n" in (here / "runs/0000-1/queue.log").read_text()


def test_a_trial_that_was_stopped_early_is_finished_without_repeating_a_stage(tmp_path):
    steps = stages.MESH, stages.STATIC, stages.MODAL
    program = stages.program_of(tmp_path, *steps, queue=queue_keys(**QUICK))
    study = stages.study_of(tmp_path, 0.1, 0.9)
    study.run(program, budget=2, workers=2)
    assert [trial.state for trial in study.trials] == ["stopped", "done"]
    assert stages.called(tmp_path, 0) == ["mesh", *stages.CASES]
    study.finish(0)
    study.run(program, budget=2)
    assert [sorted(stages.called(tmp_path, i)) for i in (0, 1)] == [
        sorted([*stages.CASES, "mesh", "modal"])
    ] * 2
    assert study.trials[0].values == {"f": 0.1, "stress": {"down": 2, "side": 3, "twist": 8.2}}
    assert study.reread(program) == []
