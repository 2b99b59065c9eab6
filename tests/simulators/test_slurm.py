"""What is Slurm's own, on a real one that `make test-slurm` starts."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest

import emo
from tests import manual
from tests.simulators import test_stages as stages
from tests.simulators.queues import PATIENCE, assert_whole, finish, only_on, study_file, trials
from tests.support import (
    HOLD,
    LAST_ITERATE,
    LOG,
    ROOT,
    alive,
    emo_process,
    rows,
    running,
    stand_in,
    started,
    wait_for,
)

HOME = os.environ.get("EMO_TEST_SLURM")
pytestmark = only_on("slurm")


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def jobs(states="pending,running,completing"):
    return slurm("squeue", "--noheader", "--format=%i", f"--states={states}").split()


def wrap(command, folder, monkeypatch, script):
    """Put a shell script before one of Slurm's commands, which it calls as `real`."""
    stand_in(command, folder, monkeypatch, f'real() {{ {shutil.which(command)} "$@"; }}\n{script}')


def under_srun(file):
    file.write_text(file.read_text().replace('command = ["', 'command = ["srun", "'))
    return file


def pre_empt():
    slurm("sbatch", "--partition=urgent", "--cpus-per-task=32", "--output=/dev/null", "--wrap=true")


@pytest.fixture(autouse=True)
def _the_queue_is_left_empty():
    yield
    if left := jobs():
        slurm("scancel", *left)
        wait_for(lambda: not jobs())
    assert not left


def test_a_normal_run_makes_one_job_for_each_trial_and_few_status_calls(tmp_path, cli, monkeypatch):
    wrap("squeue", tmp_path, monkeypatch, '[[ $* == *--all* ]] && echo >> calls; real "$@"')
    monkeypatch.setenv("SQUEUE_PARTITION", "another")
    options = ["-J wing", "--cpus-per-task", "2", f"--output={tmp_path}/%j.out"]
    solver = (
        LOG + "time.sleep(3); values['seen'] = os.environ['SLURM_CPUS_PER_TASK'] + os.environ['A']"
    )
    file = study_file(tmp_path, solver, 8, options, setup=["export A=b"])
    begun = time.monotonic()
    assert cli("run", file, "--workers", 8).code == 0
    assert (tmp_path / "calls").read_text().count("\n") <= (time.monotonic() - begun) / 2 + 5
    monkeypatch.delenv("SQUEUE_PARTITION")
    assert_whole(tmp_path, list(range(8)))
    assert {t.values["seen"] for t in trials(tmp_path)} == {"2b"}
    named = slurm("squeue", "--noheader", "--states=all", "--format=%i %j").splitlines()
    ids = sorted(line.split()[0] for line in named if " wing-" in line)
    assert ids == sorted(t.origin["job"] for t in trials(tmp_path))
    assert ids == sorted(path.stem for path in tmp_path.glob("*.out"))


def test_a_backslash_in_a_path_and_a_directive_in_a_value_stay_text(tmp_path):
    (here := tmp_path / "back\\slash %j").mkdir()
    text = "$(touch x) `y` 'a' \"b\" %j\n#SBATCH --hold"
    code = "import json, sys; json.dump(dict(f=1, got=sys.argv[1]), open('results.json', 'w'))"
    queue = {"system": "slurm", "setup": 'echo "$EMO_HERE" >&2'}
    program = emo.Program(["{python}", "-c", code, "{v}"], here=here, queue=queue)
    assert program({"v": text})["got"] == text
    assert (here / "runs/0000-1/queue.log").read_text() == f"{here}\n"


def test_the_solver_is_the_one_that_the_set_up_puts_on_the_path(tmp_path, monkeypatch):
    for version in "12":
        (tmp_path / version).mkdir()
        (tmp_path / version / "solver").write_text(f"#!/bin/sh\necho f = {version}")
        (tmp_path / version / "solver").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "1"), prepend=os.pathsep)
    monkeypatch.setattr("sys.executable", "/only/on/the/login/node/python")
    queue = {"system": "slurm", "setup": ['PATH="$EMO_HERE/2:$PATH"']}
    assert emo.Program(["solver"], here=tmp_path, results="stdout.txt", queue=queue)({}) == {"f": 2}


def test_check_tries_one_job(tmp_path, cli):
    result = cli("check", study_file(tmp_path))
    assert (result.code, len(started(tmp_path))) == (0, 1)
    assert "batch job" in result.err


def test_slurms_wall_time_is_the_points_own_even_once_slurm_has_forgotten(
    tmp_path, cli, monkeypatch
):
    file = study_file(tmp_path, LOG + HOLD, budget=1, options=["--time=60"])
    cli("run", file, "--once")
    wait_for(lambda: started(tmp_path))
    (job,) = jobs()
    slurm("scontrol", "update", f"JobId={job}", "EndTime=now")
    wait_for(lambda: job in jobs("timeout") and not jobs(), PATIENCE)
    shutil.copytree(tmp_path, later := tmp_path.with_name(f"{tmp_path.name}-later"))
    cli("run", file, "--once")
    with monkeypatch.context() as patch:
        wrap("squeue", later, patch, "true")
        cli("run", later / "study.toml", "--once")
    for folder in (tmp_path, later):
        assert trials(folder)[0].reason.startswith(f"time-out: the queue ended job {job}")


def test_waiting_in_the_queue_does_not_count_towards_the_time_out(tmp_path, cli):
    file = study_file(tmp_path, options=["--hold"], simulator='timeout = "8s"')
    with running(file) as process:
        wait_for(lambda: len(jobs()) == 2)
        first, second = sorted(jobs(), key=int)
        assert f"job {first} queued" in cli("status", file).out
        time.sleep(10)
        slurm("scontrol", "release", f"{first},{second}")
        assert "JobHeld" in finish(process, tmp_path)
    assert_whole(tmp_path, [0, 1])


def test_ctrl_c_cancels_running_and_queued_jobs_and_gives_the_grace(tmp_path, cli):
    tidy = "lambda *_: (time.sleep(7), (here / 'returned').touch(), sys.exit())"  # past KillWait
    solver = f"import signal; signal.signal(15, {tidy})\n{LOG}{HOLD}"
    file = study_file(tmp_path, solver, options=["--cpus-per-task=32"], simulator='grace = "1min"')
    with running(file) as process:
        wait_for(lambda: started(tmp_path) and len(jobs()) == 2)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
    assert (jobs(), (tmp_path / "returned").exists()) == ([], True)
    assert [t.state for t in trials(tmp_path)] == ["pending"] * 2
    (tmp_path / "go").touch()
    assert cli("run", file).code == 0
    assert_whole(tmp_path, [0, 0, 1])


def test_jobs_that_are_left_running_are_taken_up_by_the_next_run(tmp_path, cli):
    file = study_file(tmp_path, LOG + HOLD, budget=3)
    with running(file, "run", "--leave-running") as process:
        wait_for(lambda: len(started(tmp_path)) == 2)
        process.send_signal(signal.SIGINT)
        process.wait(PATIENCE)
    shown = {row["item"]: row["value"] for row in rows(cli("status", tmp_path / "study.emo").out)}
    assert {shown["trial 0"], shown["trial 1"]} == {f"job {job} running" for job in jobs()}
    with running(file, "run", "--workers=3") as process:
        wait_for(lambda: len(started(tmp_path)) == 3)
        finish(process, tmp_path)
    assert_whole(tmp_path, [0, 1, 2])


@pytest.mark.parametrize(
    "script",
    ['real "$@" > /dev/null; kill -9 $PPID', 'kill -9 $PPID; sleep 4; real "$@"'],
    ids=["the id never comes back", "sbatch is still at work"],
)
def test_a_kill_while_submitting_doubles_no_job(tmp_path, cli, monkeypatch, script):
    file, before = study_file(tmp_path, budget=1), set(jobs("all"))
    with monkeypatch.context() as patch:
        wrap("sbatch", tmp_path, patch, script)
        assert emo_process("run", file).returncode == -signal.SIGKILL
    assert cli("run", file).code == 0
    assert len(set(jobs("all")) - before) == 1
    assert_whole(tmp_path, [0])


def test_a_cancelled_job_is_repeated_although_its_solver_wrote_a_result(tmp_path):
    solver = LAST_ITERATE + LOG + HOLD
    with running(study_file(tmp_path, solver, options=["--cpus-per-task=32"])) as process:
        wait_for(lambda: started(tmp_path) and len(jobs()) == 2)
        slurm("scancel", *jobs("pending"), *jobs("running"))
        wait_for(lambda: len(started(tmp_path)) == 2)
        assert "was cancelled" in finish(process, tmp_path)
    assert_whole(tmp_path, [0, 0, 1])


def test_the_last_iterate_of_a_solver_pre_empted_with_a_grace_time_is_no_result(tmp_path):
    file = under_srun(study_file(tmp_path, LAST_ITERATE + LOG + HOLD, 1, ["--partition=spare"]))
    with running(file) as process:
        wait_for(lambda: started(tmp_path))
        pre_empt()
        wait_for(lambda: not alive(started(tmp_path)[0][1]))
        assert "was pre-empted" in finish(process, tmp_path)
    assert '"f": 9' in (tmp_path / "study.runs/0000-1/results.json").read_text()
    assert_whole(tmp_path, [0, 0])


def test_a_stage_that_was_pre_empted_is_repeated_and_no_other(tmp_path):
    code = (
        "import signal; signal.signal(15, lambda *_: (print('f = 9'), sys.exit()))\n"
        "if not (here / 'ready').exists(): (here / 'ready').touch(); time.sleep(600)\n"
        "print('f =', a)"
    )
    modal = stages.step("modal", code)
    modal["command"] = ["sh", "-c", 'srun "$@" 2> /dev/null', "sh", *modal["command"]]
    queue = {"system": "slurm", "options": ["--partition=spare"]}
    program = stages.program_of(tmp_path, stages.MESH, modal, stages.STATIC, queue=queue)
    (study := stages.study_of(tmp_path, 0.75)).run(program, budget=1, once=True)
    wait_for((tmp_path / "ready").exists)
    pre_empt()
    with pytest.warns(UserWarning, match="was pre-empted"):
        study.run(program, budget=1)
    assert study.trials[0].values["f"] == 0.75
    assert stages.called(tmp_path, 0) == ["mesh", "modal", "modal", *stages.CASES]


@pytest.mark.parametrize("heeds", [True, False])
def test_a_solver_under_srun_gets_its_signal_and_its_grace(tmp_path, cli, heeds):
    tidy = f"lambda *_: (time.sleep(1), (here / 'returned').touch(), {heeds} and sys.exit())"
    solver = f"import signal; signal.signal(15, {tidy})\n{LOG}{HOLD}"
    cli("run", under_srun(study_file(tmp_path, solver, 1, simulator="timeout = 5\ngrace = 4")))
    assert trials(tmp_path)[0].reason.startswith("time-out: still running")
    assert ((tmp_path / "returned").exists(), alive(started(tmp_path)[0][1])) == (True, False)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (["srun", "absent", "{x}"], r"(?s)lost 3 times.*execve\(\): absent"),
        (["env", "SLURM_JOB_ID=999999", "srun", "true"], "(?s)lost 5 times.*Unable to confirm"),
    ],
)
@pytest.mark.filterwarnings("ignore:Trial . was lost")
def test_a_solver_that_srun_does_not_start_blames_no_point(tmp_path, command, message):
    program = emo.Program(command, here=tmp_path, queue={"system": "slurm", "poll": 0.5})
    with pytest.raises(emo.SimulatorError, match=message):
        (study := emo.Study({"x": (0, 1)}, ["f"])).run(program, 1)
    assert study.trials[0].state == "pending"


def test_a_solver_that_the_point_chooses_and_srun_lacks_is_the_points_own(tmp_path):
    program = emo.Program(["srun", "absent-{x}"], here=tmp_path, queue="slurm")
    (study := emo.Study({"x": (0, 1)}, ["f"])).run(program, 1)
    assert study.trials[0].reason.startswith("exit code 2")


def test_a_job_whose_node_goes_down_is_repeated(tmp_path):
    with running(study_file(tmp_path, LOG + HOLD, 1, ["--no-requeue"])) as process:
        wait_for(lambda: started(tmp_path))
        slurm("scontrol", "update", "NodeName=n1", "State=DOWN", "Reason=test")
        wait_for(lambda: not alive(started(tmp_path)[0][1]))
        subprocess.run(["scontrol", "update", "NodeName=n1", "State=RESUME"])  # unless it is back
        assert "lost with its node" in finish(process, tmp_path)
    assert_whole(tmp_path, [0, 0])


def test_a_requeued_job_starts_afresh(tmp_path):
    solver = (
        "assert not os.path.exists('results.json') and open('mesh').read() == 'fine'\n"
        "json.dump(dict(f=9, g=9), open(sys.argv[2], 'w'))\n"
        f"if trial == 1: open('mesh', 'w').write('deformed')\n{LOG}{HOLD}"
    )
    (tmp_path / "mesh").write_text("fine")
    with running(study_file(tmp_path, solver, simulator='copy = ["mesh"]')) as process:
        wait_for(lambda: len(started(tmp_path)) == 2)
        slurm("scontrol", "requeue", ",".join(requeued := jobs()))

        def are_started_again():  # each would otherwise wait two minutes
            for job in set(requeued) & set(jobs("pending")):
                subprocess.run(["scontrol", "update", f"JobId={job}", "StartTime=now"])
            time.sleep(1)
            return len(started(tmp_path)) == 4

        wait_for(are_started_again, PATIENCE)
        finish(process, tmp_path)
    assert_whole(tmp_path, [0, 0, 1, 1])
    untouched, deformed = (t.origin["folder"] for t in trials(tmp_path))
    # Slurm now and then lists a job as failed while it requeues it, and a new one then stands in.
    assert untouched in ("0000-1", "0000-2")
    assert deformed == "0001-2"


def test_a_restart_of_the_controller_ends_no_job(tmp_path, cli):
    file = study_file(tmp_path, LOG + f"if trial == 0:\n    {HOLD}\n" + HOLD.replace("go", "on"), 3)
    with running(file) as process:
        wait_for(lambda: len(started(tmp_path)) == 2)
        controller = int(Path(HOME, "slurmctld.pid").read_text())
        os.kill(controller, signal.SIGTERM)
        wait_for(lambda: not alive(controller))
        try:
            assert "running, by its folder" in cli("status", file).out
            (tmp_path / "on").touch()
            wait_for(lambda: trials(tmp_path)[1].state == "done")
            assert any("emo waits" in line for line in process.stderr)
        finally:
            subprocess.run(["slurmctld"], check=True)
        finish(process, tmp_path)
    assert_whole(tmp_path, [0, 1, 2])


def test_the_time_limit_takes_back_a_job_that_has_not_started(tmp_path, cli):
    result = cli("run", study_file(tmp_path, options=["--hold"]), "--time-limit", "3s")
    assert "time limit" in result.err
    assert {t.state for t in trials(tmp_path)} == {"pending"}


def test_rounds_from_cron_finish_a_study(tmp_path, cli):
    file = study_file(tmp_path, LOG + HOLD, budget=3)
    for _ in range(2):
        assert cli("run", file, "--once").code == 0
    assert len(jobs()) == 2
    (tmp_path / "go").touch()
    for done in (2, 3):
        wait_for(lambda: not jobs())
        assert cli("run", file, "--once").code == 0
        assert sum(t.state == "done" for t in trials(tmp_path)) == done
    assert_whole(tmp_path, [0, 1, 2])


def test_the_recipe_for_dask_jobqueue(tmp_path):
    interrupt = signal.getsignal(signal.SIGINT)
    from dask.distributed import Client
    from dask_jobqueue import SLURMCluster

    signal.signal(signal.SIGINT, interrupt)  # which that import has replaced
    study_file(tmp_path, f"{LOG}while len(open(here / 'started').readlines()) < 2: time.sleep(0.1)")
    command = ["{python}", "-S", "{here}/solve.py", "{params}", "{results}", "{id}"]
    study = emo.Study([(0, 1)] * 2, ["f", "g"], path=tmp_path / "study.emo")
    loopback = {
        "scheduler_options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
        "worker_extra_args": ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"],
        "log_directory": str(tmp_path),
    }
    with (
        SLURMCluster(
            cores=1, job_cpu=16, memory="32GB", walltime="24:00:00", **loopback
        ) as cluster,
        Client(cluster) as client,
    ):
        cluster.adapt(minimum=0, maximum=2)
        study.run(emo.Program(command, here=tmp_path, timeout=PATIENCE), 4, executor=client)
    wait_for(lambda: not jobs())
    assert_whole(tmp_path, [0, 1, 2, 3])


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
def test_the_tutorial_runs_on_the_queue(cli, tmp_path, monkeypatch):
    def run(*words):
        result = cli(*words, *["--budget", 6] * (words[0] == "run"))
        assert result.code == 0, (words, result.err)

    monkeypatch.chdir(tmp_path)
    manual.follow(ROOT / "docs/tutorials/solver.md", run, queue=True)
    study = emo.Study.open("filter.emo")
    assert [(t.state, "job" in t.origin) for t in study.trials] == [("done", True)] * 6
