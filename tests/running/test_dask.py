"""A real Dask cluster, on loopback."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest
from distributed import Client, LocalCluster

import emo
from tests.support import bowls_of, wait_for, write_study

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:Trial . was lost", "ignore:Waiting for workers"),
]


@contextmanager
def cluster_of(workers, deaths=3, **options):
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {
            "dashboard": False,
            "dashboard_address": "127.0.0.1:0",
            "allowed_failures": deaths,
        },
    }
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, **loopback, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with cluster_of(2) as client:
        yield client


@pytest.fixture
def study():
    return emo.Study([(0, 1)] * 2, 2, strategy=emo.SpaceFilling())


def states(study):
    return [trial.state for trial in study.trials]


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


def test_an_adaptive_cluster_grows_and_is_left_as_it_was(study, tmp_path):
    def meet(params):
        (tmp_path / str(params)).touch()
        wait_for(lambda: len(list(tmp_path.iterdir())) == 3)
        return [1, 2]

    with cluster_of(0, processes=False, protocol="tcp://") as client:
        adaptive = client.cluster.adapt(minimum=0, maximum=3, target_duration="1h")
        study.run(meet, 3, executor=client)
        assert (states(study), adaptive.minimum) == (["done"] * 3, 0)


def test_waiting_for_workers_is_said_and_ends_at_the_time_limit(study):
    with cluster_of(0) as client, pytest.warns(UserWarning, match="Waiting for workers"):
        assert study.run(bowls_of, 3, executor=client, time_limit=8) == "time"
    assert states(study) == ["pending"]


def test_a_closed_client_is_a_clear_error_during_a_run_and_before_one(study):
    with cluster_of(1, processes=False, protocol="tcp://") as client:
        for _ in range(2):
            with pytest.raises(emo.SimulatorError, match="client is closed"):
                study.run(bowls_of, 4, 2, executor=client, callback=lambda _: client.close())
    assert set(states(study)) <= {"done", "pending"}


def test_only_the_point_that_kills_every_worker_is_blamed(tmp_path):
    def simulate(params):
        first = not (seen := tmp_path / params["mode"]).exists()
        seen.touch()
        if params["mode"] == "always" or (params["mode"] == "once" and first):
            os._exit(1)
        return 1

    study = emo.Study({"mode": emo.Choice(["always", "once", "never"])}, 1)
    with cluster_of(1, deaths=0) as client:
        study.run(simulate, 3, 3, executor=client)  # so that jobs die which only wait there
    reasons = {t.params["mode"]: t.reason and t.reason.split(":")[0] for t in study.trials}
    assert reasons == {"always": "crash", "once": None, "never": None}


@pytest.mark.parametrize("module", ["emo", "wing"])
def test_a_module_that_the_workers_lack_is_named_and_kills_none(
    client, study, module, tmp_path, monkeypatch
):
    (tmp_path / "wing.py").write_text("def simulate(params): return [1, 2]")
    monkeypatch.syspath_prepend(tmp_path)
    client.wait_for_workers(2)
    before = client.run(os.getpid)
    hidden = "emo.running._pools" if module == "emo" else module
    client.run(exec, f"import sys; sys.modules[{hidden!r}] = None", {})
    try:
        with pytest.raises(emo.SimulatorError, match=f"ModuleNotFoundError.*{module}"):
            study.run(__import__("wing").simulate, 4, executor=client.get_executor())
    finally:
        client.run(exec, f"import sys; del sys.modules[{hidden!r}]", {})
    assert (set(states(study)), client.run(os.getpid)) == ({"pending"}, before)


def test_the_scheduler_needs_no_emo(study, tmp_path):
    code = (
        "import asyncio, sys, distributed; sys.modules['emo'] = None\n"
        "async def serve():\n"
        "    async with distributed.Scheduler(host='127.0.0.1', port=0, dashboard_address="
        "'127.0.0.1:0', dashboard=False, scheduler_file=sys.argv[1]) as it: await it.finished()\n"
        "asyncio.run(serve())"
    )
    file = str(tmp_path / "scheduler.json")
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", "--scheduler-file", file]
    worker += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-nanny"]
    processes = [subprocess.Popen(c) for c in ([sys.executable, "-c", code, file], worker)]
    try:
        with Client(scheduler_file=file, timeout=120, set_as_default=False) as client:
            study.run(lambda _: [1, 2], 2, executor=client)
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert states(study) == ["done"] * 2
