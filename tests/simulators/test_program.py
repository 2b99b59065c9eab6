"""External programs: their input, their results and their ends."""

import json
import math
import shutil
import sys
from types import SimpleNamespace

import pytest
from hypothesis import given, strategies as st

import emo
from emo.simulators._numbers import ReportedFailure
from emo.simulators._patterns import OutputReader
from emo.simulators._templates import Template
from tests.support import alive, wait_for

pytestmark = pytest.mark.slow


def read_named(path, names):
    found = OutputReader(path.name, {}, [], None).read(lambda _: path, names)
    for error in found.problems.values():
        raise error
    return {name: reading.value for name, reading in found.readings.items()}


@pytest.fixture
def run(tmp_path):
    """Runs Python code as the solver of a one-trial study, and returns the trial."""

    def one_trial(code, *arguments, variables=None, retries=0, **options):
        (tmp_path / "solve.py").write_text(f"import json, os, subprocess, sys, time\n{code}")
        command = options.pop("command", ["{python}", "-S", "{here}/solve.py", *arguments])
        study = emo.Study(variables or {"x": 0.1 + 0.2}, ["f"])
        study.run(emo.Program(command, here=tmp_path, **options), budget=1, retries=retries)
        return study.trials[0]

    return one_trial


@pytest.mark.parametrize(
    ("code", "options", "reason"),
    [
        ("", {"command": ["no-such-solver"]}, "could not start"),
        ("sys.exit('bad mesh')", {}, "exit code 1"),
        ("open('results.json', 'w').write('f = 1'); sys.exit(4)", {}, "exit code 4"),
        ("os.abort()", {}, "exit code -6"),
        ("time.sleep(600)", {"timeout": 0.3}, "time-out"),
        ("", {}, "unreadable result: the solver wrote no file results.json"),
        ("print('f = *****')", {"results": "stdout.txt"}, "unreadable result: 'f' is '*****'"),
        ("print('g = 1')", {"patterns": {"f": {"regex": r"f = (\S+)"}}}, "unreadable result"),
        ("print('FAIL')", {"results": "stdout.txt"}, "reported failure"),
        ("print('f = NaN')", {"results": "stdout.txt"}, "non-finite value"),
    ],
)
def test_each_kind_of_failure_is_told_apart(run, code, options, reason):
    trial = run(code, **options)
    assert trial.state == "failed"
    assert trial.reason.startswith(reason)


def test_each_attempt_keeps_a_fresh_folder_with_its_logs(run, tmp_path):
    trial = run("print(sorted(f for f in os.listdir() if f[0] != '.')); sys.exit('oh')", retries=1)
    run("")  # another study in the same place
    folders = sorted((tmp_path / "runs").iterdir())
    assert [folder.name for folder in folders] == ["0000-1", "0000-2", "0000-3"]
    assert trial.reason == f"exit code 1\nFolder: {folders[1]}\noh"
    assert (
        folders[1] / "stdout.txt"
    ).read_text() == "['params.json', 'stderr.txt', 'stdout.txt']\n"


def test_a_value_stays_one_argument_whatever_it_holds(run):
    text = "a b; $(echo c) `d` \"e' {x} ü\n*"
    code = "json.dump({'f': 1, 'got': sys.argv[2:]}, open(sys.argv[1], 'w'))"
    trial = run(
        code, "{results}", "{v}", "-x={x}", "{{x}}", variables={"v": emo.Fixed(text), "x": 1 / 3}
    )
    assert trial.values["got"] == [text, "-x=0.3333333333333333", "{x}"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_a_time_out_ends_the_solvers_children_too(run, tmp_path):
    code = (
        "import signal; signal.signal(signal.SIGTERM, signal.SIG_IGN)\n"
        "print(os.getpid(), subprocess.Popen(['sleep', '600']).pid, flush=True); time.sleep(600)"
    )
    assert run(code, timeout="1s").reason.startswith("time-out")
    parent, child = (tmp_path / "runs/0000-1/stdout.txt").read_text().split()
    wait_for(lambda: not alive(parent) and not alive(child), 10)


@pytest.mark.filterwarnings("ignore:In deck.in")
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig"])
def test_inputs_are_copied_linked_and_filled_byte_for_byte(run, tmp_path, encoding):
    (tmp_path / "deck.in").write_bytes("größe {a} <<x>>\r\n<< x:8.3f>>|\n".encode(encoding))
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh" / "nodes").write_text("1")
    (tmp_path / "big").write_text("2")
    options = {"templates": {"mesh/deck": "deck.in"}, "delimiters": ["<<", ">>"]}
    run("open('mesh/nodes', 'w').write('changed')", copy=["mesh"], link=["big"], **options)
    folder = tmp_path / "runs" / "0000-1"
    expected = "größe {a} 0.30000000000000004\r\n   0.300|\n"
    assert (folder / "mesh" / "deck").read_bytes() == expected.encode(encoding)
    assert (folder / "big").resolve() == tmp_path / "big"
    assert (tmp_path / "mesh" / "nodes").read_text() == "1"


@given(st.floats(allow_nan=False, allow_infinity=False), st.text())
def test_a_filled_template_gives_back_every_digit_and_any_text(number, text):
    filled = Template("{{{x}}}|{{t}}", ("{{", "}}")).fill({"x": number, "t": text})
    first, _, rest = filled.partition("}|")
    assert (float(first[1:]), rest) == (number, text)


def test_a_pattern_takes_its_last_match_in_any_file(run):
    code = r"open('log', 'wb').write(b'MASS 1.0 kg\r\nMASS 2.5D+01 kg\r\n\xff')"
    trial = run(code, patterns={"f": {"file": "log", "regex": r"^MASS (\S+) kg$"}})
    assert trial.values == {"f": 25.0}


def test_a_program_can_be_called_by_itself(tmp_path):
    program = emo.Program(
        [sys.executable, "-c", "print('y =', 2 * {x})"], tmp_path, results="stdout.txt"
    )
    assert program({"x": 4}) == {"y": 8}


@pytest.mark.parametrize(
    "data",
    [
        b'{"mass": 150, "max stress": -0.002}',
        b'\xef\xbb\xbf{"Max Stress": "-2e-3", "MASS": 150.0}\r\n',
        b"[150, -2e-3]",
        b"mass = 150\nmax stress=-.002\n",
        b"[info] solver 1.2, mode=fast\nmass = 9\nmass = 1.5D+02 kg\n  max stress = -2.0d-3;",
        b" 1.5D+02 mass\r\n-2.0E-03\tmax stress\r\n",
        "mass = 150\r\nmax stress = −0.002".encode("utf-16"),
    ],
)
def test_results_in_every_style(tmp_path, data):
    (tmp_path / "out").write_bytes(data)
    assert read_named(tmp_path / "out", ["mass", "max stress"]) == {
        "mass": 150,
        "max stress": -0.002,
    }


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ('{"mass": 1', emo.InputError, "JSON is broken"),
        ('{"mas": 1}', emo.InputError, "lacks 'mass'; it has 'mas'"),
        ('{"mass": [1]}', emo.InputError, "not a number"),
        ("mass = 1,500", emo.InputError, "decimal point"),
        ("mass = 1\nmass = diverged", emo.InputError, "diverged"),
        ("mass = 1.5 E+03", emo.InputError, "not a number"),
        ("mass = 12 345.6", emo.InputError, "not a number"),
        ("", emo.InputError, "lacks"),
        ("mass = fail", ReportedFailure, "fail"),
        ("fail mass", ReportedFailure, "fail"),
        ("1.0 mass\nFAIL\n", ReportedFailure, "fail"),
    ],
)
def test_results_that_are_none(tmp_path, text, error, message):
    (tmp_path / "out").write_text(text)
    with pytest.raises(error, match=message):
        read_named(tmp_path / "out", ["mass"])


def test_extra_results_are_kept_and_null_is_not_a_number(tmp_path):
    (tmp_path / "out").write_text(json.dumps({"mass": None, "mesh": {"cells": 5}}))
    found = read_named(tmp_path / "out", ["mass"])
    assert math.isnan(found["mass"])
    assert found["mesh"] == {"cells": 5}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"command": "solver -x 1"}, "list of strings"),
        ({"command": ["solver", "{x:d}"]}, "does not fit"),
        ({"command": []}, "empty"),
        ({"command": ["solver", "{result}"]}, "Did you mean 'results'"),
        ({"command": ["solver", "{id}"], "variables": {"id": 1}}, "Rename"),
        ({"templates": {"in": "deck"}}, "'{{y}}' in line 2 is unknown"),
        ({"templates": {"../in": "deck"}}, "inside"),
        ({"templates": {"deck": "deck"}, "link": ["deck"]}, "original"),
        ({"copy": ["missing"]}, "does not exist"),
        ({"copy": ["."]}, "itself"),
        ({"copy": ["deck"], "results": "deck"}, "old file"),
        ({"patterns": {"f": {"regex": "f = .*"}}}, "one group"),
        ({"patterns": {"f": {"regex": "("}}}, "regular expression"),
        ({"templates": {"./results.json": "deck"}}, "old file"),
        ({"copy": ["deck"], "fail_if": {"file": "./deck", "regex": "a"}}, "old file"),
        ({"command": None}, "command is missing"),
        ({"steps": [{"command": ["a"]}]}, "beside steps"),
        ({"command": None, "steps": [["a"]]}, "expected keys such as 'command'"),
        ({"command": None, "steps": [{"command": ["a"]}, {"command": ["{y}"]}]}, "Step 2: command"),
        ({"stdin": "missing"}, "does not exist"),
        ({"stdin": "deck"}, "must be filled"),
        ({"stdin": "load a\nquit"}, "names a file"),
        ({"env": {"A": "{y}"}}, "env: '{y}' is unknown"),
        ({"env": {"A=B": "1"}}, "name of an environment"),
        ({"env": {"PATH": "/opt:$PATH"}}, "no shell"),
        ({"exit_codes": 1}, "must list"),
        ({"fail_if": ""}, "not empty"),
        ({"fail_if": {"regex": "a*"}}, "any text"),
        ({"suffixes": True}, "'spice', 'si'"),
        ({"grace": "long"}, "duration"),
    ],
)
def test_a_bad_set_up_is_refused_before_any_trial(run, tmp_path, options, message):
    (tmp_path / "deck").write_text("{{x}}\n{{y}}")
    with pytest.raises(emo.InputError, match=message):
        run("", **options)
    assert not (tmp_path / "runs").exists()


def test_a_log_does_not_become_outputs(tmp_path):
    residuals = "".join(f"{i} {1 / (i + 1)}\n" for i in range(999))
    (tmp_path / "out").write_text(
        f"{residuals}{' ' * 99_999}\n12 warnings in all\nmass = 1\nMASS = 2\nn = 3"
    )
    assert read_named(tmp_path / "out", ["mass"]) == {"mass": 2, "n": 3}


def test_json_names_that_differ_in_case_are_different(tmp_path):
    (tmp_path / "out").write_text('{"m": 1, "M": 2}')
    assert read_named(tmp_path / "out", ["m"]) == {"m": 1, "M": 2}


def test_a_full_disk_is_not_blamed_on_the_point(run, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    with pytest.raises(emo.StorageError, match="disk may be full"):
        run("sys.exit('cannot write')")
