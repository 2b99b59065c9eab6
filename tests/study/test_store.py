"""The file: resuming, changing a study, other processes, and what can go wrong with a disk."""

import json
import shutil
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import PureWindowsPath

import numpy as np
import pytest

import emo
from emo.study._store import FORMAT_VERSION, Transaction, _uri
from tests.support import ROOT, bowls_of, emo_process, is_root, points, step, two_bowls, write_study

pytestmark = pytest.mark.slow

VARIABLES = {"x": (0, 1), "n": emo.Integer(0, 9), "c": emo.Choice(["a", "b"])}
OBJECTIVES = {"f": "min", "g": "max"}


def simulate(params):
    x, n, c = params.values()
    return [1 / (0.1 + x + n), np.nan if n == 7 else (c == "a") - x - n / 9, x * n]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "a b%20#ü.emo"
    emo.Study(VARIABLES, OBJECTIVES, ["h <= 4"], [9, -2], path=path, seed=3).run(
        simulate, budget=12
    )
    return path


def sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(statement).fetchall()


@pytest.mark.parametrize(
    "strategy",
    [
        emo.EMO(),
        emo.EMO("ei", xi=1e-4, surrogate=emo.Kriging("matern32")),
        emo.EMO(noisy=True, effort="quick"),
    ],
    ids=["default", "ei", "noisy"],
)
def test_reopening_before_every_call_gives_the_same_points(tmp_path, strategy):
    def drive(get):
        for size in [1] * 10 + [3, 1, 2]:
            for trial in get().ask(size)[::-1]:
                get().tell(trial, simulate(trial.params))
        return get().trials

    arguments = VARIABLES, OBJECTIVES, ["h <= 4", "x + n >= 0.5"], None, strategy
    steady = emo.Study(*arguments, seed=1)
    emo.Study(*arguments, tmp_path / "s.emo", seed=1)
    assert drive(lambda: steady) == drive(lambda: emo.Study.open(tmp_path / "s.emo"))


@pytest.mark.parametrize("goal", ["min", "learn"])
def test_so_it_does_with_a_mixture_and_levels(tmp_path, goal):
    def drive(get):
        for _ in range(7):
            for trial in get().ask(2):
                a, b, _, level = trial.x
                get().tell(trial, np.sin(5 * a) * b + 0.1 * level * a)
        return get().trials

    variables = dict.fromkeys("abc", (0.1, 0.9)) | {"level": emo.Fidelity([1, 0], costs=[1, 4])}
    arguments = variables, {"y": goal}, ["a + b / 3 + c == 1"], None, emo.EMO(effort="quick")
    steady = emo.Study(*arguments)
    emo.Study(*arguments, tmp_path / "s.emo")
    assert drive(lambda: steady) == drive(lambda: emo.Study.open(tmp_path / "s.emo"))


def test_a_rerun_resumes_and_omitted_settings_stay(path):
    again = emo.Study(VARIABLES, OBJECTIVES, path=path)
    again.run(simulate, budget=18)
    whole = emo.Study(VARIABLES, OBJECTIVES, ["h <= 4"], [9, -2], seed=3)
    whole.run(simulate, budget=18)
    assert again.trials == whole.trials


def test_each_call_is_on_disk_when_it_returns(path):
    study = emo.Study.open(path)
    trial = study.ask()
    assert sql(path, "SELECT state, params FROM trials")[-1] == (
        "pending",
        json.dumps(trial.params),
    )
    study.tell(trial, [0.1 + 0.2, 2, 3])
    study.tell(trial, [7, 8, 9], replace=True)
    assert json.loads(sql(path, "SELECT outputs FROM superseded")[0][0])["f"] == 0.1 + 0.2
    assert emo.Study.open(path).trials[-1].y.tolist() == [7, 8]


def test_a_study_without_trials_may_become_another(tmp_path):
    emo.Study([(0, 1)], 2, reference=[1, 1], path=tmp_path / "s.emo")
    assert list(emo.Study({"w": (0, 1)}, 1, path=tmp_path / "s.emo").ask().params) == ["w"]


def test_bad_input_leaves_no_file(tmp_path):
    with pytest.raises(emo.InputError):
        emo.Study([(0, 1)], 1, ["x1 = 1"], path=tmp_path / "s.emo")
    with pytest.raises(emo.InputError, match="no study at"):
        emo.Study.open(tmp_path / "s.emo")
    with pytest.raises(emo.InputError, match="folder"):
        emo.Study([(0, 1)], 1, path=tmp_path / "nowhere" / "s.emo")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("id,x\n1,2\n"), "not an emo study"),
        (lambda path: path.write_text("x"), "not an emo study"),
        (lambda path: sql(path, "PRAGMA application_id = 0"), "not an emo study"),
        (lambda path: sql(path, f"PRAGMA user_version = {FORMAT_VERSION + 1}"), "Upgrade"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: sql(path, "UPDATE trials SET params = '{'"), "damaged"),
    ],
)
def test_a_file_that_cannot_be_read_is_left_alone(path, spoil, message):
    spoil(path)
    before = path.read_bytes()
    for opening in (emo.Study.open, lambda p: emo.Study(VARIABLES, OBJECTIVES, path=p)):
        with pytest.raises(emo.EmoError, match=message):
            opening(path)
    assert path.read_bytes() == before


def test_an_interrupted_batch_stores_nothing(path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    study, twin = (
        emo.Study.open(path),
        emo.Study.open(shutil.copy(path, path.with_name("twin.emo"))),
    )
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Transaction, "put", interrupt), study.ask(3)
    assert study.trials == twin.trials
    assert study.ask(3) == twin.ask(3)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_loses_nothing(tmp_path):
    import resource

    study, calls = emo.Study([(0, 1)], 1, path=tmp_path / "s.emo"), []
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fills_the_disk(params):
        calls.append(params)
        if len(calls) == 3:
            resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
        return params["x1"]

    try:
        with pytest.raises(emo.StorageError, match=r"disk.*full.*Trial 2 gave"):
            study.run(fills_the_disk, budget=6)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [t.state for t in emo.Study.open(study.path).trials] == ["done", "done", "pending"]
    study.run(fills_the_disk, budget=6)
    assert [trial.params for trial in study.trials] == calls


def test_a_read_only_folder_can_be_read_and_refuses_changes_clearly(tmp_path):
    # Root ignores permissions unless it gives that up.
    prefix = (
        ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"] if is_root() else []
    )
    if sys.platform == "win32" or (prefix and not shutil.which("setpriv")):
        pytest.skip("cannot make a folder read-only for this user")
    file = write_study(tmp_path, "")
    assert emo_process("ask", file).returncode == 0
    before = (tmp_path / "study.emo").read_bytes()
    tmp_path.chmod(0o555)
    try:
        assert "pending,1" in emo_process("status", file, prefix=prefix).stdout
        for command in ("run", "ask"):
            result = emo_process(command, file, prefix=prefix)
            assert (result.returncode, result.stderr.count("\n")) == (1, 1)
            assert "read-only" in result.stderr
    finally:
        tmp_path.chmod(0o755)
    assert (tmp_path / "study.emo").read_bytes() == before


def test_eight_processes_lose_nothing_and_get_distinct_points(tmp_path):
    script = (
        "import emo, os\n"
        "study = emo.Study([(0, 1)] * 2, 2, path='s.emo', strategy=emo.EMO(effort='quick'))\n"
        "for _ in range(6):\n"
        "    t = study.ask()\n"
        "    study.tell(t, {'f1': t.x[0], 'f2': t.x[1] - t.x[0], 'pid': os.getpid()})\n"
    )
    processes = [subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) for _ in range(8)]
    assert [process.wait(240) for process in processes] == [0] * 8
    trials = emo.Study.open(tmp_path / "s.emo").trials
    assert sorted(t.values["pid"] for t in trials) == sorted([p.pid for p in processes] * 6)
    assert len(np.unique(points(trials), axis=0)) == 48
    assert all(trial.y[0] == trial.x[0] for trial in trials)


def test_threads_share_a_study():
    study = emo.Study([(0, 1)] * 2, 2)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: step(study, two_bowls, 4), range(4)))
    assert len(np.unique(points(study.trials), axis=0)) == 16
    assert all(trial.y.tolist() == bowls_of(trial.params) for trial in study.trials)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_study_of_each_format_opens_whole_and_goes_on(tmp_path, version):
    original = ROOT / "tests" / "data" / f"format-{version}.emo"
    study = emo.Study.open(path := shutil.copy(original, tmp_path))
    expected = json.loads(original.with_suffix(".json").read_text())
    assert sql(path, "PRAGMA user_version") == [(version,)]

    def check():
        trials = study.trials[: len(expected["trials"])]
        found = [[t.id, t.params, t.state, t.values, t.reason, t.feasible] for t in trials]
        for now, then in zip(found, expected["trials"], strict=True):
            if now[3].get("chi2") is not None:  # a sum, whose last digit depends on its order
                assert now[3]["chi2"] == pytest.approx(then[3]["chi2"], rel=1e-13)
                now[3]["chi2"] = then[3]["chi2"]
        assert json.dumps(found, default=list) == json.dumps(expected["trials"])
        assert [[t.errors, t.origin] for t in trials] == expected.get(
            "since 2", [[{}, {}]] * len(trials)
        )
        assert [trial.id for trial in study.front()] == expected["front"]
        assert study.hypervolume() == pytest.approx(expected["hypervolume"])
        assert study.stop_reason == "budget"

    check()
    assert study.path.read_bytes() == original.read_bytes()  # looking does not migrate
    before = [sql(path, f"SELECT * FROM {table}") for table in ("trials", "superseded")]
    assert {row[3] for row in before[0]} == {"done", "failed", "pending", "withdrawn"}
    trial = study.ask()
    check()
    assert sql(path, "PRAGMA user_version") == [(FORMAT_VERSION,)]
    for table, rows in zip(("trials", "superseded"), before, strict=True):
        after = sql(path, f"SELECT * FROM {table}")
        assert [new[: len(old)] for old, new in zip(rows, after, strict=False)] == rows
    assert study.tell(trial, [1, 2, 3] if version < 3 else [1, [2] * 5, 3]).id == len(before[0])


def test_a_stored_study_with_a_mixture_a_catalogue_and_levels_opens_whole(tmp_path):
    original = ROOT / "tests" / "data" / "format-2-variables.emo"
    study = emo.Study.open(shutil.copy(original, tmp_path))
    expected = json.loads(original.with_suffix(".json").read_text())
    assert [[t.params, t.state, t.values] for t in study.trials] == expected["trials"]
    assert [trial.id for trial in study.front()] == expected["front"]
    assert study.cost == expected["cost"]
    queued, proposed = study.ask().params, study.ask().params
    assert queued == expected["queued"]
    assert proposed["a"] + proposed["b"] + proposed["c"] == pytest.approx(1)
    assert ("cure" in proposed) == (proposed["size"] != "small")


@pytest.mark.filterwarnings("ignore:This front comes from")
@pytest.mark.parametrize("name", ["robust", "learning"])
def test_a_study_of_the_second_release_keeps_its_trials_its_models_and_its_state(name, tmp_path):
    original = ROOT / "tests" / "data" / f"format-2-{name}.emo"  # written by commit 8095caa
    study = emo.Study.open(shutil.copy(original, tmp_path))
    expected = json.loads(original.with_suffix(".json").read_text())
    assert [[t.params, t.state, t.values] for t in study.trials] == expected["trials"]
    assert [trial.id for trial in study.front()] == expected["front"]
    assert study.predict(expected["probe"]).mean[0] == pytest.approx(
        expected["predicted"], rel=1e-5
    )
    if name == "learning":
        # Its forecasts still count. That release stated too small an error.
        assert 1 <= study.accuracy()["f"] / expected["accuracy"]["f"] < 2
    before = json.loads(sql(study.path, "SELECT value FROM study WHERE key = 'memory'")[0][0])
    study.ask()
    after = json.loads(sql(study.path, "SELECT value FROM study WHERE key = 'memory'")[0][0])
    assert after["initial design"]["size"] == before["design_size"]


def test_the_fits_that_format_1_remembers_do_not_stop_the_search(tmp_path):
    path = shutil.copy(ROOT / "tests" / "data" / "format-1.emo", tmp_path)
    fit = [["matern32", "constant", [0.8, 0.5], 0.001, None], [0, 0, 1.0], 5, 5]
    memory = {"design_size": 2, "fits": {"objective 0": fit, "success": fit}}
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE study SET value = ? WHERE key = 'memory'", [json.dumps(memory)])
    assert emo.Study.open(path).ask().state == "pending"


@pytest.mark.parametrize("statements", [1, 3, 5, 6])
def test_a_kill_during_the_migration_leaves_the_earlier_format_whole(tmp_path, statements):
    path = shutil.copy(ROOT / "tests" / "data" / "format-1.emo", tmp_path)
    before, trials = sql(path, "SELECT * FROM trials"), emo.Study.open(path).trials
    script = (
        "import emo, os, sqlite3, sys\n"
        "connect, changes = sqlite3.connect, []\n"
        "def trace(statement):\n"
        f"    if len(changes) == {statements}: os._exit(9)\n"
        "    if statement.startswith(('ALTER', 'PRAGMA user', 'INSERT')): changes.append(1)\n"
        "def traced(*arguments, **options):\n"
        "    connection = connect(*arguments, **options)\n"
        "    connection.execute('PRAGMA cache_size = 1')  # so that changes reach the file early\n"
        "    connection.set_trace_callback(trace)\n"
        "    return connection\n"
        "sqlite3.connect = traced\n"
        "emo.Study.open(sys.argv[1]).withdraw(0)\n"
    )
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 9
    assert emo.Study.open(path).trials == trials
    assert (sql(path, "PRAGMA user_version"), sql(path, "SELECT * FROM trials")) == ([(1,)], before)
    emo.Study.open(path).withdraw(0)
    assert emo.Study.open(path).trials == trials[1:]


def test_a_network_shares_host_becomes_part_of_the_path():
    uri = _uri(PureWindowsPath(r"\\server\share\a b.emo"), "rw")
    assert uri == "file:////server/share/a%20b.emo?mode=rw"
    with pytest.raises(sqlite3.OperationalError, match="unable to open"):  # and not "authority"
        sqlite3.connect(uri, uri=True)


def test_reopening_gives_the_same_points_where_factors_are_reused(tmp_path):
    def start(path):
        study = emo.Study([(0, 1)] * 3, 2, path=path)
        for x in np.random.default_rng(0).random((76, 3)):
            study.add(x, two_bowls(x))
        return study

    unbroken = step(start(None), two_bowls, 7)
    start(tmp_path / "s.emo")
    for _ in range(7):
        step(emo.Study.open(tmp_path / "s.emo"), two_bowls)
    assert emo.Study.open(tmp_path / "s.emo").trials == unbroken.trials
