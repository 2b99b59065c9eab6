"""A real Dask cluster, on loopback."""

import os
import sys
import time

import psutil
import pytest
from distributed import Client, LocalCluster

import emo
from tests.support import bowls_of, write_study


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_a_killed_worker_loses_no_trial(client, tmp_path):
    def simulate(params):
        (tmp_path / f"{os.getpid()}").touch()
        time.sleep(0.3)
        return dict(zip("fg", bowls_of(params), strict=True)) | {"pid": os.getpid()}

    def kill_one(trial):
        if not killed and len(workers := list(tmp_path.iterdir())) == 2:
            killed.extend(int(w.name) for w in workers if int(w.name) != trial.values["pid"])
            psutil.Process(killed[0]).kill()

    study, killed = emo.Study([(0, 1)] * 2, ["f", "g"]), []
    study.run(simulate, budget=12, executor=client, callback=kill_one)
    assert len(killed) == 1
    assert [trial.y.tolist() for trial in study.trials] == [
        bowls_of(t.params) for t in study.trials
    ]
    assert len(study.trials) == 12


def test_a_solver_outlives_its_worker_and_is_not_run_twice(client, tmp_path, cli):
    client.wait_for_workers(2)
    file = write_study(
        tmp_path,
        "with open(here / 'started', 'a') as log: print(trial, file=log)\n"
        "if trial == 3:\n"  # its supervisor's parent is a worker of this test's cluster
        "    worker = int(open(f'/proc/{os.getppid()}/stat').read().split()[3])\n"
        "    os.kill(worker, 9); time.sleep(1)",
    )
    if sys.platform != "linux":
        pytest.skip("reads /proc")
    before = set(client.run(os.getpid).values())
    assert cli("run", file, "--scheduler", client.scheduler.address).code == 0
    assert [trial.state for trial in emo.Study.open(tmp_path / "study.emo").trials] == ["done"] * 8
    assert sorted((tmp_path / "started").read_text().split()) == list("01234567")
    assert set(client.run(os.getpid).values()) != before


def test_without_dask_the_message_says_how_to_install_it(tmp_path, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = cli("run", write_study(tmp_path, ""), "--scheduler", "tcp://127.0.0.1:1")
    assert result.code == 2
    assert "pip install" in result.err
