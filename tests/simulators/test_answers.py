"""A program's steps, how its runs are judged, and what is recorded of them."""

import json
import os
import platform
import shutil
import time
import warnings

import pytest

import emo
from emo._jobs import Job
from emo.simulators import _inputs

JOB = Job("study", 3, 0, {"x": 2.0}, ("f",))


def python(code):
    return ["{python}", "-S", "-c", f"import os, sys, time\n{code}"]


@pytest.fixture
def program(tmp_path):
    def make(code=None, **options):
        options = {"here": tmp_path, "results": "stdout.txt"} | options
        return emo.Program(options.pop("command", code and python(code)), **options)

    return make


def answer(program, **changes):
    job = JOB._replace(**changes)
    program._begin(job.study, {**job.known, **job.params})
    return program._evaluate(job)


def test_steps_share_a_folder_and_each_has_its_own_input_and_environment(program, tmp_path):
    (tmp_path / "deck").write_text("{{x}} {{t}}")
    steps = [
        {"command": python("open('3.in', 'w').write(input() + ' 5')"), "stdin": "filled"},
        {
            "command": python("print('f =', sum(map(float, [*input().split(), os.getenv('A')])))"),
            "stdin": "{id}.in",
            "env": {"A": "{t}"},
        },
        {"command": python("print('a =', os.getenv('A'), sys.stdin.read())")},
    ]
    solver = program(steps=steps, env={"A": 7}, templates={"filled": "deck"})
    found = answer(solver, known={"t": 0.1 + 0.2})
    assert found.values == {"f": pytest.approx(2 + 0.3 + 5 + 0.3), "a": 7}
    assert found.sources == {"f": "stdout.txt, line 1", "a": "stdout.txt, line 2"}
    assert (tmp_path / "runs/0003-1/filled").read_text() == "2.0 0.3"
    assert json.loads((tmp_path / "runs/0003-1/params.json").read_text()) == {"x": 2}


def test_only_a_first_step_takes_its_input_from_beside_the_study(program, tmp_path):
    (tmp_path / "in").write_text("f = 4")
    echo = {"command": python("print(input())"), "stdin": "in"}
    assert answer(program(**echo)).values == {"f": 4}
    later = answer(program(steps=[{"command": python("")}, echo]), retry=1)
    assert later.reason.startswith("could not start: stdin in")


def test_a_failed_step_ends_the_attempt_and_is_the_one_quoted(program, tmp_path):
    codes = [
        "print('error: old'); sys.exit(2)",
        "print('error: new'); sys.exit(2)",
        "open('z', 'w')",
    ]
    steps = [{"command": python(code)} for code in codes]
    steps[0]["exit_codes"] = [2]
    headline, _, *lines = answer(program(steps=steps)).reason.splitlines()
    assert headline.startswith("exit code 2 in step 2")
    assert lines == ["stdout.txt, line 2: error: new"]
    assert not (tmp_path / "runs/0003-1/z").exists()
    assert "never ran" in program(steps=steps, exit_codes=[0, 2])._reread(JOB).reason


def test_steps_share_the_time_out(program):
    found = answer(program(steps=[{"command": python("time.sleep(0.4)")}] * 9, timeout=0.6))
    assert found.reason.startswith("time-out: still running after 0.6 s in step")


def test_a_result_despite_the_exit_code_is_named_and_can_be_accepted_later(program):
    code = "print('f = 1.5'); sys.exit(3)"
    found = answer(program(code))
    assert (found.failed, found.values) == (True, {})
    assert "f = 1.5. If this code means success, set exit_codes = [0, 3]" in found.reason
    again = program(code, exit_codes=[0, 3])._reread(JOB._replace(retry=5))
    assert again[:3] == ({"f": 1.5}, False, None)
    assert again.origin == found.origin


@pytest.mark.parametrize(
    ("fail_if", "line"),
    [
        ("Convergence failed", "stdout.txt, line 2: Convergence failed (step 4)"),
        ("failed (step", "stdout.txt, line 2: Convergence failed (step 4)"),
        (["*ERROR", r"step \d"], "stdout.txt, line 2: Convergence failed (step 4)"),
        ([{"file": "none", "regex": "a"}, {"file": "log", "regex": "^NaN"}], "log, line 1: NaN"),
        (["[fail]", "convergence failed"], None),
    ],
)
def test_fail_if_quotes_its_line_and_nothing_unrelated(program, fail_if, line):
    code = (
        r"print('f = 1\nConvergence failed (step 4)'); open('log', 'w').write('NaN');"
        "print('error: no display', file=sys.stderr)"
    )
    found = answer(program(code, fail_if=fail_if))
    assert found.failed == bool(line)
    if line:
        assert found.reason.startswith("reported failure")
        assert found.reason.splitlines()[2:] == [line]


def test_the_readable_outputs_of_a_clean_run_are_kept(program):
    code = r"print('f = 1\ng = *****')"
    found = answer(program(code), outputs=("f", "g", "h"))
    assert (found.values, found.failed) == ({"f": 1, "g": None, "h": None}, False)
    assert "stdout.txt, line 2: g = *****" in found.reason
    assert "lacks 'h'" in found.reason
    assert program(code)._reread(JOB._replace(outputs=("g", "h"))).failed

    optional = program(
        code, patterns={"h": {"optional": True}, "n": {"column": 9, "optional": True}}
    )
    assert optional._reread(JOB._replace(outputs=("f", "h")))[:3] == (
        {"f": 1, "h": None},
        False,
        None,
    )
    guarded = program(code, patterns={"n": r"converged after (\d+)"})
    assert guarded._reread(JOB).failed
    with pytest.raises(emo.SimulatorError, match="no match"):
        guarded({})


def test_an_old_result_in_a_copied_folder_never_counts(program, tmp_path):
    (tmp_path / "case").mkdir()
    solver = program("pass", copy=["case"], results="case/out")
    (tmp_path / "case/out").write_text("f = 1")
    (tmp_path / "case/other").write_text("f = 1")
    assert "wrote no file case/out" in answer(solver).reason
    (tmp_path / "case/other").unlink()
    assert "did not write it" in program("pass", results="case/other")._reread(JOB).reason


@pytest.mark.parametrize(
    ("placeholder", "value", "warning"),
    [
        ("{{x}}", 23 / 3 * 1e-9, r"becomes 7\.66666666666666\de-09"),
        ("{{x:.4f}}", 7e-9, "becomes 0.0000, though it is 7e-09"),
        ("{{x:6.3f}}", 1234.5, "wider than its 6 columns"),
        ("{{x}} {{x:14.6e}}", -7.666667e-9, None),
    ],
)
def test_a_number_that_a_deck_may_spoil_is_remarked_once(
    program, tmp_path, placeholder, value, warning
):
    (tmp_path / "deck").write_text(placeholder)
    solver = program("pass", templates={"deck": "deck"})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(2):
            solver({"x": value})
    assert len(caught) == bool(warning)
    if warning:
        with pytest.warns(UserWarning, match=warning):
            warnings.warn(caught[0].message, stacklevel=1)


def study_in(folder, **options):
    options = {"copy": ["case"], "link": ["mesh"], "templates": {"in": "deck"}} | options
    command = ["{python}", "-S", folder / "bin/solve.py", "{x}", "{here}/calls.log"]
    return emo.Program(command, here=folder, **options)


@pytest.fixture
def folder(tmp_path):
    files = {"bin/solve.py": "open('results.json', 'w').write('f = 1')", "case/a/b": "1"}
    for name, text in (files | {"mesh": "1", "deck": "{{x}}", "calls.log": ""}).items():
        (path := tmp_path / "study" / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return tmp_path / "study"


def test_an_answer_knows_what_made_it(folder):
    before = time.time()
    origin = json.loads(json.dumps(answer(study_in(folder)).origin))
    assert (origin["folder"], origin["host"]) == ("0003-1", platform.node())
    assert before <= origin["started"] <= origin["started"] + origin["seconds"] <= time.time()
    assert origin["command"][0].endswith(f"solve.py 2.0 {folder}/calls.log")
    assert set(origin["setup"]) == {"command", "bin/solve.py", "case", "mesh", "deck"}

    moved = shutil.copytree(folder, folder.with_name("moved"), copy_function=shutil.copy)
    same = study_in(moved, timeout=9, fail_if="a", results="b", patterns={"f": "(c)"})
    assert same._setup() == origin["setup"]


def test_a_digest_changes_with_its_own_file_alone(folder, monkeypatch):
    solver = study_in(folder)

    def changed(before, other=solver):
        return [label for label, digest in other._setup().items() if digest != before[label]]

    for name in ("bin/solve.py", "case/a/b", "case/new", "mesh", "deck"):
        before = solver._setup()
        (folder / name).write_text("2")
        assert changed(before) == ["case" if "case" in name else name]
    assert answer(solver).origin["setup"] == (before := solver._setup())
    assert (folder / "runs/0003-1/in").read_text() == "2"
    assert changed(before, study_in(folder, env={"A": "1"})) == ["command"]

    monkeypatch.setattr(_inputs, "_LARGE", 0)
    before = solver._setup()
    os.utime(folder / "mesh", (0, 0))
    assert changed(before) == ["mesh"]


def test_the_latest_folder_of_this_very_trial_is_read_again(program):
    solver = program("print('f =', os.getcwd().rpartition('-')[2])")
    assert solver._reread(JOB) is None
    for retry in range(10):
        answer(solver, retry=retry)
    answer(solver, study="another")
    assert solver._reread(JOB).values == {"f": 10}
    assert solver._reread(JOB._replace(params={"x": 5.0})) is None


def test_a_folder_of_the_first_release_is_read(program, tmp_path):
    (folder := tmp_path / "runs/0003-1").mkdir(parents=True)
    job = {"study": "study", "trial": 3, "retry": 0, "params": {"x": 2.0}}
    record = {"job": job, "command": ["solver", "a b"], "host": "h", "pid": 1, "started": 100.0}
    (folder / ".emo-job.json").write_text(json.dumps(record))
    (folder / ".emo-ending.json").write_text('{"kind": "exit", "code": 0}')
    os.utime(folder / ".emo-ending.json", (130, 130))
    (folder / "stdout.txt").write_text("f: 9.1")
    found = program("sys.exit(1)")._reread(JOB)
    assert found == answer(program("sys.exit(1)"))
    assert found.values == {"f": 9.1}
    assert [found.origin[key] for key in ("seconds", "setup", "command")] == [
        30,
        {},
        ["solver 'a b'"],
    ]


def test_discarding_takes_one_trials_folders_and_no_original(folder):
    solver = study_in(folder, copy=[], link=["case"])
    for changes in ({}, {"retry": 1}, {"study": "another"}, {"trial": 4}):
        answer(solver, **changes)
    solver._discard("study", 3)
    assert sorted(path.name for path in (folder / "runs").iterdir()) == ["0003-3", "0004-1"]
    assert (folder / "case/a/b").exists()
    assert solver._reread(JOB) is None
