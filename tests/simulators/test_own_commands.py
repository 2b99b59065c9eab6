"""`system = "commands"` with shell scripts for a queue, and what the other systems refuse."""

import sys

import pytest

import emo
from emo.simulators._gridengine import GridEngine
from tests.simulators.queues import as_toml, recipes, trials
from tests.support import HOLD, LOG, stand_in, started, wait_for, write_study

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs a shell"),
    pytest.mark.filterwarnings("ignore:The queue"),
]

KEYS = {"system": "commands", "submit": ["bin/submit", "{script}"], "status": ["bin/status"]}
KEYS |= {"cancel": ["true"], "poll": 0.1, "latency": 0}
SUBMIT = 'touch job; ("$1"; rm job) &> /dev/null & echo "Welcome to node 3"; echo "Job <41> is in"'
STATUS = "echo >> asked; echo 'ID NAME STATE'; [[ ! -e job ]] || echo '41.server trial-00* R'"


@pytest.fixture
def own(tmp_path, monkeypatch):
    def set_up(submit=SUBMIT, solver=LOG, **keys):
        stand_in("submit", tmp_path, monkeypatch, submit)
        stand_in("status", tmp_path, monkeypatch, STATUS)
        keys = f'queue = {as_toml(KEYS | keys)}\n[strategy]\nkind = "space-filling"'
        return write_study(tmp_path, solver, 1, keys)

    return set_up


@pytest.mark.slow
def test_a_job_whose_name_is_cut_is_followed_by_its_id(own, cli, tmp_path):
    solver = LOG + "while (here / 'asked').stat().st_size < 6: time.sleep(0.02)"
    (tmp_path / "asked").touch()
    assert cli("run", own(solver=solver)).code == 0
    assert (len(started(tmp_path)), trials(tmp_path)[0].origin["job"]) == (1, "41")


@pytest.mark.slow
def test_a_look_at_the_study_runs_none_of_the_commands_and_a_later_run_does(own, cli, tmp_path):
    cli("run", file := own(solver=LOG + HOLD), "--once")
    wait_for(lambda: started(tmp_path))
    (tmp_path / "asked").unlink(missing_ok=True)
    assert "job 41 running, by its folder" in cli("status", file).out
    assert not (tmp_path / "asked").exists()
    file.write_text(file.read_text().replace("queue =", "# queue ="))
    cli("run", file, "--once")
    assert (tmp_path / "asked").exists()
    (tmp_path / "go").touch()
    assert (cli("run", file).code, len(started(tmp_path))) == (0, 1)


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "code"), [({}, 1), ({"busy": "quota"}, 0)])
def test_only_a_busy_queue_is_waited_for(own, cli, tmp_path, keys, code):
    result = cli("run", own(f"mkdir tried && echo Over Quota >&2 && exit 1; {SUBMIT}", **keys))
    assert (result.code, trials(tmp_path)[0].state) == (code, "pending" if code else "done")
    assert not code or "Over Quota" in result.err


@pytest.mark.slow
def test_a_submit_command_that_prints_no_id_stops_the_run(own, cli, tmp_path):
    result = cli("run", own("echo Done"))
    assert (result.code, trials(tmp_path)[0].state) == (1, "pending")
    assert "holds no id" in result.err


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (KEYS | {"status": None}, "status is missing"),
        (KEYS | {"submit": "qsub {script}"}, "list of strings"),
        (KEYS | {"submit": ["qsub"]}, "must hold {script}"),
        (KEYS | {"status": ["qstat", "{name}"]}, "is unknown"),
        (KEYS | {"options": ["-q main"]}, "Put them into submit"),
        (KEYS | {"states": {"queud": ["Q"]}}, "Did you mean 'queued'"),
        (KEYS | {"busy": "("}, "no regular expression"),
        ({"system": "slurm", "cancel": ["true"]}, 'needs system = "commands"'),
        ({"system": "gridengine", "options": ["-t 1-4"]}, "each trial is one job"),
        ({"system": "gridengine", "options": ["-sync", "y"]}, "emo does the waiting"),
        ({"system": "gridengine", "options": ["-w v"]}, "submits nothing"),
        ({"system": "gridengine", "options": ["job.sh"]}, "no option"),
        ({"system": "gridengine", "options": ["-N 'a"]}, "not closed"),
        ({"system": "gridengine", "setup": ["#$ -q main"]}, "Move that to options"),
    ],
)
def test_a_bad_queue_is_refused(keys, message):
    with pytest.raises(emo.InputError, match=message):
        emo.Program(["solver"], queue=keys)


def test_the_manuals_recipes_are_accepted():
    assert [*recipes()] == ["condor_submit", "qsub", "bsub"]
    assert all(emo.Program(["solver"], queue=keys)._is_queued for keys in recipes().values())


@pytest.mark.parametrize(
    ("failed", "limits", "state"),
    [
        (
            "37  : qmaster enforced h_rt, h_cpu, or h_vmem limit",
            "h_rt=99,h_vmem=1G",
            "out of memory",
        ),
        ("100 : assumedly after job", "h_rt=60,h_vmem=1G", "timed out"),
        ("100 : assumedly after job", "h_rt=99", "cancelled"),
    ],
)
def test_grid_engines_accounting_tells_the_limits_apart(
    tmp_path, monkeypatch, failed, limits, state
):
    ours = f"jobname t-emo-1\nfailed {failed}\nru_wallclock 61s\ncategory -l {limits}"
    text = f"======\n{ours}\n======\njobname older\nfailed 0\nexit_status 0"
    stand_in("qacct", tmp_path, monkeypatch, f"echo '{text}'")
    assert GridEngine({"options": []}, tmp_path).recorded_state("7", "emo-1") == state
