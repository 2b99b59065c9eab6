"""Windows' processes, consoles, batch files and paths. `make test-windows` runs this under Wine."""

import json
import subprocess
import sys
import urllib.request
from pathlib import Path

import psutil
import pytest

import emo
from tests.support import (
    EMO,
    HOLD,
    LOG,
    alive,
    rows,
    running,
    started,
    two_bowls,
    wait_for,
    write_study,
)

pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")]

EVENLY = '[strategy]\nkind = "space-filling"'
# Starts a process that starts one that sleeps, and ends. So the last has no living parent.
ORPHAN = """
inner = "import subprocess as s, sys; print(s.Popen([sys.executable, '-c', sys.argv[1]]).pid)"
with open(here / 'orphan', 'w') as file:
    subprocess.run([sys.executable, '-c', inner, 'import time; time.sleep(600)'], stdout=file)
"""
# Runs a command in this console, and presses Ctrl-C there once the solver has started.
CONSOLE = """
import ctypes, os, signal, subprocess, sys, time
ctypes.windll.kernel32.SetConsoleCtrlHandler(None, False)  # Ctrl-C may have been ignored so far
signal.signal(signal.SIGINT, lambda *_: None)
process = subprocess.Popen(sys.argv[1:], stdout=sys.stdout, stderr=sys.stderr, stdin=sys.stdin)
while not (os.path.exists('started') and os.path.getsize('started')) and process.poll() is None:
    time.sleep(0.05)
ctypes.windll.kernel32.GenerateConsoleCtrlEvent(signal.CTRL_C_EVENT, 0)
sys.exit(process.wait())
"""


def trials(folder):
    return emo.Study.open(folder / "study.emo").trials


def heeding(then):
    tidy = f"lambda *_: (time.sleep(0.5), (here / 'returned').touch(), {then})"
    return f"import signal; signal.signal(signal.SIGINT, {tidy})\n"


def test_the_commands_in_a_folder_with_spaces(tmp_path, cli, monkeypatch):
    (folder := tmp_path / "my wing (2) größe").mkdir()
    monkeypatch.chdir(folder)
    assert cli("init").code == 0
    monkeypatch.chdir(Path(sys.executable).anchor)  # under Wine, another drive
    file = folder / "study.toml"
    for words in (["check"], ["run", "--budget", 12, "--workers", 3], ["status"], ["report"]):
        result = cli(words[0], file, *words[1:])
        assert result.code == 0, result.err
    assert "Choose a design" in (folder / "study.html").read_text("utf-8")
    (asked,) = rows(cli("ask", file).out)
    assert cli("withdraw", file, asked["id"]).code == 0
    assert [row["state"] for row in rows(cli("export", file).out)][:12] == ["done"] * 12


def test_the_dashboard(tmp_path, cli):
    file = write_study(tmp_path, "", 3, EVENLY)
    assert cli("run", file).code == 0
    get = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    with running(file, "dashboard", "--port", "0", "--no-browser") as server:
        address = server.stdout.readline().strip()
        assert b"<html" in get(address).read()

        def news():
            return json.load(get(address.replace("/?", "/news?") + "&known=first"))

        wait_for(lambda: news()["isCurrent"], 240)
        assert "choose" in news()["order"]


def test_a_second_run_is_refused_and_a_killed_one_is_resumed(tmp_path, cli):
    file = write_study(tmp_path, LOG + HOLD, 4, f"workers = 2\n{EVENLY}")
    with running(file) as process:
        wait_for(lambda: len(started(tmp_path)) == 2)
        assert "already being run" in cli("run", file).err
        process.kill()
    assert all(alive(pid) for _, pid in started(tmp_path))
    (tmp_path / "go").touch()
    assert cli("run", file).code == 0
    assert sorted(trial for trial, _ in started(tmp_path)) == [0, 1, 2, 3]
    assert all(trial.y == pytest.approx(two_bowls(trial.x)) for trial in trials(tmp_path))


def test_a_function_in_several_workers_and_its_time_out(tmp_path):
    def simulate(params):
        if params["x"] > 0.5:
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            (tmp_path / "child").write_text(str(child.pid))
            child.wait()
        return params["x"]

    study = emo.Study({"x": (0, 1)}, ["f"], strategy=emo.SpaceFilling())
    for x in (0.25, 0.75):
        study.enqueue([x])
    study.run(simulate, 2, workers=2, timeout=4)
    assert [trial.state for trial in study.trials] == ["done", "failed"]
    wait_for(lambda: not alive((tmp_path / "child").read_text()), 10)


def test_values_stay_text_for_a_batch_file(tmp_path):
    values = ["0.5", "", "a b", "a&echo>x", "a|b^c<d>e", "!PATH!", "(a,b;c=d)", "last"]
    (here := tmp_path / "a b & (c)").mkdir()
    code = "import json, sys; json.dump(dict(f=1, got=sys.argv[1:]), open('results.json', 'w'))"
    (here / "solve.py").write_text(code)
    words = " ".join(f"%{i + 1}" for i in range(len(values)))
    (here / "solve.bat").write_text(f'@"{sys.executable}" -S "%~dp0solve.py" {words}\n')
    params = {f"v{i}": value for i, value in enumerate(values)}
    program = emo.Program(["solve.bat", *(f"{{{name}}}" for name in params)], here=here)
    assert program(params)["got"] == values


def test_what_cmd_acts_on_stays_text_for_a_program_and_is_refused_for_a_batch_file(tmp_path):
    value = 'a" & echo %PATH% > x & "\\'
    code = "import json, sys; json.dump(dict(f=1, got=sys.argv[1]), open('results.json', 'w'))"
    assert emo.Program(["{python}", "-c", code, "{v}"], here=tmp_path)({"v": value})["got"] == value
    (tmp_path / "solve.CMD").write_text("@echo f = 1")
    for value in ('a"b', "%PATH%", "a\nb"):
        with pytest.raises(emo.SimulatorError, match="would act on the"):
            emo.Program(["solve.CMD", "{v}"], here=tmp_path)({"v": value})


@pytest.mark.parametrize("code", [9009, 0xC0000135])
@pytest.mark.filterwarnings("ignore:Trial . was lost")
def test_a_missing_program_or_library_blames_no_point(tmp_path, cli, code):
    solver = f"import ctypes\nif trial: ctypes.windll.kernel32.ExitProcess(ctypes.c_uint({code}))"
    result = cli("run", write_study(tmp_path, solver, 2, EVENLY))
    assert (result.code, [t.state for t in trials(tmp_path)]) == (1, ["done", "pending"])
    assert ("exit code 9009" if code == 9009 else "(0xC0000135)") in result.err


@pytest.mark.parametrize("accepted", [-1, 2**32 - 1])
def test_a_negative_exit_code_can_mean_success(tmp_path, accepted):
    command = ["{python}", "-c", "print('f = 1'); raise SystemExit(-1)"]
    program = emo.Program(command, here=tmp_path, results="stdout.txt", exit_codes=[accepted])
    assert program({}) == {"f": 1}


@pytest.mark.parametrize(
    ("rest", "state"), [("", "done"), (HOLD, "failed")], ids=["end", "time-out"]
)
def test_no_descendant_outlives_a_step_or_its_time_out(tmp_path, cli, rest, state):
    limit = "timeout = 8" if rest else ""
    cli("run", write_study(tmp_path, ORPHAN + rest, 1, f"{limit}\n{EVENLY}"))
    assert (trials(tmp_path)[0].state, alive((tmp_path / "orphan").read_text())) == (state, False)


def test_the_ctrl_c_for_one_stage_does_not_end_the_next(tmp_path):
    slow = {"command": ["{python}", "-c", "import time; time.sleep(600)"], "timeout": 1}
    steps = [slow | {"optional": True}, {"command": ["{python}", "-c", "print('f = 1')"]}]
    assert emo.Program(steps=steps, here=tmp_path, results="stdout.txt")({}) == {"f": 1}


def test_a_solver_dies_with_its_supervisor(tmp_path, cli):
    cli("run", write_study(tmp_path, ORPHAN + LOG + HOLD, 1, EVENLY), "--once")
    wait_for(lambda: started(tmp_path))
    psutil.Process(solver := started(tmp_path)[0][1]).parent().kill()
    wait_for(lambda: not alive(solver) and not alive((tmp_path / "orphan").read_text()))


@pytest.mark.parametrize("then", ["sys.exit()", "None"], ids=["it ends", "it goes on"])
def test_a_solver_gets_its_grace_and_no_more(tmp_path, cli, then):
    cli("run", write_study(tmp_path, heeding(then) + LOG + HOLD, 1, "timeout = 5\ngrace = 3"))
    assert trials(tmp_path)[0].reason.startswith("time-out")
    assert ((tmp_path / "returned").exists(), alive(started(tmp_path)[0][1])) == (True, False)


@pytest.mark.parametrize("flags", [["--leave-running"], []])
def test_ctrl_c_in_emos_console_reaches_only_emo(tmp_path, cli, flags):
    file = write_study(tmp_path, ORPHAN + LOG + HOLD, 1, EVENLY)
    command = [sys.executable, "-c", CONSOLE, *EMO, "run", file, *flags]
    options = {"cwd": tmp_path, "creationflags": subprocess.CREATE_NO_WINDOW, "timeout": 240}
    done = subprocess.run(command, input=b"", capture_output=True, **options)
    assert (done.returncode, trials(tmp_path)[0].state) == (130, "pending"), done.stderr
    processes = started(tmp_path)[0][1], (tmp_path / "orphan").read_text()
    assert [alive(pid) for pid in processes] == [bool(flags)] * 2
    (tmp_path / "go").touch()
    assert (cli("run", file).code, len(started(tmp_path))) == (0, 1 if flags else 2)


def test_a_queue_is_refused(tmp_path, cli):
    result = cli("run", write_study(tmp_path, "", 1, 'queue = "slurm"'))
    assert "cannot submit from Windows" in result.err
