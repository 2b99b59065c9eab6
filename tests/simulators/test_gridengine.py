"""What is Grid Engine's own, on a real one that `make test-gridengine` starts."""

import subprocess

import pytest

from tests.simulators.queues import (
    ask,
    assert_empty,
    assert_whole,
    finish,
    jobs,
    only_on,
    study_file,
    trials,
)
from tests.support import HOLD, LOG, running, started, wait_for

pytestmark = only_on("gridengine")


@pytest.fixture(autouse=True)
def _the_queue_is_left_empty():
    yield
    assert_empty()


def test_options_and_the_environment_reach_the_job(tmp_path, cli, monkeypatch):
    monkeypatch.setenv("A", "a")
    monkeypatch.setenv("PATH", "/first", prepend=":")
    names = "'A', 'B', 'JOB_NAME', 'PATH'"
    solver = LOG + f"values['seen'] = ' '.join(os.environ[name] for name in ({names}))"
    options = ["-N wing", "-v", "B=b", f"-o {tmp_path}/$JOB_ID.out"]
    assert cli("run", study_file(tmp_path, solver, 1, options, poll=0.5)).code == 0
    (trial,) = trials(tmp_path)
    assert trial.values["seen"].startswith("a b wing-0000-1-")
    assert trial.values["seen"].split()[3].startswith("/first:")
    assert (tmp_path / f"{trial.origin['job']}.out").exists()


@pytest.mark.parametrize("limit", ["h_rt", "s_rt"])
def test_the_wall_time_is_the_points_own(tmp_path, cli, limit):
    cli("run", study_file(tmp_path, LOG + HOLD, 1, [f"-l {limit}=0:0:5"], poll=0.5))
    assert trials(tmp_path)[0].reason.startswith("time-out: the queue ended job")


def test_a_job_that_was_renamed_is_still_followed(tmp_path):
    file = study_file(tmp_path, LOG + HOLD, 1, ["-h"], poll=0.2, latency=0)
    with running(file) as process:
        assert any("waits in the queue: held" in line for line in process.stderr)
        ask("qalter -N other -h U", *jobs())
        wait_for(lambda: started(tmp_path))
        assert "lost" not in finish(process, tmp_path)
    assert_whole(tmp_path, [0])


def test_a_limit_on_jobs_is_waited_for(tmp_path):
    def allow(count):
        editor = tmp_path / "editor"
        editor.write_text(f"#!/bin/sh\nsleep 1; sed -i 's/^max_u_jobs.*/max_u_jobs {count}/' $1")
        editor.chmod(0o755)
        subprocess.run(["env", f"EDITOR={editor}", "qconf", "-mconf"], check=True)

    allow(1)
    try:
        with running(study_file(tmp_path, LOG + HOLD, poll=0.5)) as process:
            assert any("takes no job now" in line for line in process.stderr)
            finish(process, tmp_path)
    finally:
        allow(0)
    assert_whole(tmp_path, [0, 1])


def test_a_master_that_does_not_answer_ends_no_job(tmp_path, cli, monkeypatch):
    file = study_file(tmp_path, LOG + HOLD, 1, poll=0.2, latency=0)
    cli("run", file, "--once")
    with monkeypatch.context() as patch:
        patch.setenv("SGE_QMASTER_PORT", "16443")  # in this network, nothing listens there
        cli("run", file, "--once")
        assert "Grid Engine is silent" in cli("status", file).out
    (tmp_path / "go").touch()
    assert cli("run", file).code == 0
    assert_whole(tmp_path, [0])
