"""A program's steps as stages: cases, optional steps, stopping, and going on after a kill."""

from collections import Counter
from contextlib import suppress

import psutil
import pytest

import emo
from tests.support import running, wait_for

pytestmark = pytest.mark.slow

CASES = ["down", "side", "twist"]
# Arguments: the study's folder, the trial, a name for the log, a, and Python to run.
SOLVER = """import json, os, pathlib, sys, time
here, trial, name, a = pathlib.Path(sys.argv[1]), sys.argv[2], sys.argv[3], float(sys.argv[4])
stress = dict(down=2, side=3, twist=9 - 8 * a).get(name)
with open(here / "calls", "a") as log: print(trial, name, os.getpid(), file=log)
exec(sys.argv[5])
"""


def step(name, code, **keys):
    return {
        "command": ["{python}", "-S", "{here}/solver.py", "{here}", "{id}", name, "{a}", code]
    } | keys


MESH = step("mesh", "open('mesh', 'w').write('ok')")
STATIC = step("{case}", "open('mesh').close(); print('stress =', stress)", cases=CASES)
MODAL = step("modal", "open('mesh').close(); print('f =', a)")


def program_of(folder, *steps, **options):
    (folder / "solver.py").write_text(SOLVER)
    return emo.Program(steps=steps, here=folder, **{"results": "stdout.txt"} | options)


def study_of(folder, *designs, cases=CASES):
    outputs, path = {"stress": emo.Output(cases=cases)}, folder / "study.emo"
    study = emo.Study({"a": (0, 1)}, {"f": "max"}, ["stress <= 5"], outputs=outputs, path=path)
    for a in designs:
        study.enqueue([a])
    return study


def calls(folder):
    log = folder / "calls"
    return [line.split() for line in log.read_text().splitlines()] if log.exists() else []


def called(folder, trial):
    return [name for id_, name, *_ in calls(folder) if id_ == str(trial)]


@pytest.mark.parametrize(
    ("code", "options"),
    [
        ("print('stress =', stress)", {}),
        ("print('stress.' + name, '=', stress)", {}),
        ("json.dump(dict(stress=stress), open('r', 'w'))", {"patterns": {"stress": {"file": "r"}}}),
        ("open(name + '.dat', 'w').write('max: %g' % stress)",
         {"patterns": {"stress": {"file": "{case}.dat", "regex": r"max: (\S+)"}}}),
        ("print('stress =', stress * (open('deck').read() == name))", {"templates": {"deck": "t"}}),
        ("print('stress =', stress * (open(name).read() == name))", {"templates": {"{case}": "t"}}),
    ],
)  # fmt: skip
def test_each_case_is_read_from_what_its_own_run_wrote(tmp_path, code, options):
    (tmp_path / "t").write_text("{{case}}")
    program = program_of(tmp_path, MESH, step("{case}", code, cases=CASES), MODAL, **options)
    (study := study_of(tmp_path, 0.75)).run(program, budget=1)
    assert study.trials[0].values == {"f": 0.75, "stress": {"down": 2, "side": 3, "twist": 3}}
    assert study.reread(program) == []


def test_one_run_gives_all_cases(tmp_path):
    code = "print('f = 1'); [print('load', c, 'gives', len(c)) for c in ('down', 'twist')]"
    program = program_of(tmp_path, step("all", code), patterns={"stress": r"{case} gives (\S+)"})
    (study := study_of(tmp_path, 0.5, cases=["down", "twist"])).run(program, budget=1)
    assert study.trials[0].values["stress"] == {"down": 4, "twist": 5}
    with pytest.raises(emo.InputError, match="'down', 'twist', which no step runs"):
        study.run(program_of(tmp_path, step("all", code), patterns={"stress": r"s (\S+)"}), 2)


def test_steps_with_the_same_cases_run_case_by_case(tmp_path):
    solve = step("{case}", "open('out', 'w').write(str(stress))", cases=CASES)
    post = step("post", "print('stress =', open('out').read())", cases=CASES)
    found = program_of(tmp_path, solve, post)({"a": 1})
    assert found == {"stress": {"down": 2, "side": 3, "twist": 1}}


def test_an_output_without_cases_is_not_taken_from_just_one(tmp_path):
    static = step("{case}", "print('stress =', stress); print('f =', stress)", cases=CASES)
    (study := study_of(tmp_path, 1)).run(program_of(tmp_path, static), budget=1)
    assert study.trials[0].values["f"] is None
    assert "'f' has another value in each case" in study.trials[0].reason


@pytest.mark.parametrize("options", [{"workers": 2}, {"leave_running": True}])
def test_a_stopped_trial_is_finished_without_repeating_a_stage(tmp_path, options, monkeypatch):
    # The cases' order goes by their seconds too, which here are the machine's noise.
    monkeypatch.setattr("emo.search._stages._INSTANT", 1e3)
    program, study = program_of(tmp_path, MESH, STATIC, MODAL), study_of(tmp_path, 0.1, 0.9)
    study.run(program, budget=2, **options)
    assert [trial.state for trial in study.trials] == ["stopped", "done"]
    assert called(tmp_path, 0) == ["mesh", *CASES]
    assert study.reread(program) == []
    study.enqueue([0.2])
    study.run(program, budget=3, **options)
    assert called(tmp_path, 2) == ["mesh", "twist"]
    for id_ in (0, 2):
        study.finish(id_)
    study.run(program, budget=3, **options)
    assert [sorted(called(tmp_path, i)) for i in range(3)] == [
        sorted([*CASES, "mesh", "modal"])
    ] * 3
    assert study.trials[2].values == {"f": 0.2, "stress": {"down": 2, "side": 3, "twist": 7.4}}


@pytest.mark.parametrize(
    ("last", "reason"),
    [
        (step("modal", "print('f = 7'); sys.exit(3)"), "exit code 3"),
        (step("modal", "print('f = 7', flush=True); time.sleep(60)", timeout=0.5), "time-out"),
        (step("modal", "print('f = 7; diverged')", fail_if="diverged"), "reported failure"),
        ({"command": ["./absent"]}, "could not start"),
    ],
)
@pytest.mark.parametrize("optional", [False, True])
def test_a_late_failure_keeps_the_earlier_stages(tmp_path, last, reason, optional):
    steps = MESH, STATIC, last | {"optional": optional}, step("tidy", "pass")
    (study := study_of(tmp_path, 1)).run(program_of(tmp_path, *steps), budget=1, stop_early=False)
    (trial,) = study.trials
    assert trial.state == ("done" if optional else "failed")
    assert reason in trial.reason.partition("\n")[0]
    assert (trial.values["stress"]["twist"], trial.values.get("f")) == (1, None)
    assert ("tidy" in called(tmp_path, 0)) == optional


def test_an_optional_step_that_the_study_does_not_need_may_fail(tmp_path):
    picture = step("picture", "print('f = 9'); sys.exit(1)", optional=True)
    program = program_of(tmp_path, MESH, STATIC, MODAL, picture, patterns={"size": r"size (\S+)"})
    (study := study_of(tmp_path, 1)).run(program, budget=1)
    assert (study.trials[0].feasible, study.trials[0].values["f"]) == (True, 1)


def test_a_case_without_its_proof_of_convergence_fails(tmp_path):
    code = "print('stress =', stress); print('converged 1' * (name != 'side'))"
    steps = MESH, step("{case}", code, cases=CASES), MODAL
    program = program_of(tmp_path, *steps, patterns={"proof": r"converged (\S+)"})
    (study := study_of(tmp_path, 1)).run(program, budget=1)
    assert (study.trials[0].state, study.trials[0].values["stress"]) == ("failed", {"down": 2})


@pytest.mark.parametrize(("first", "runs"), [("9", 2), ("stress", 1)])
def test_plain_steps_stop_only_on_a_value_that_was_final_before(tmp_path, first, runs):
    steps = step("twist", f"print('stress =', {first})"), step("twist", "print('stress =', stress)")
    program = program_of(tmp_path, *steps, step("modal", "print('f =', a)"))
    study = study_of(tmp_path, 0.25, 0.125, 0.75, cases=[])
    study.run(program, budget=3)
    assert [trial.state for trial in study.trials] == ["done", "stopped", "done"]
    assert [len(called(tmp_path, trial)) for trial in range(3)] == [3, runs, 3]
    assert [trial.values["stress"] for trial in study.trials] == [7, 8, 3]


def test_each_step_may_write_the_results_file_anew(tmp_path):
    steps = [
        step("s", f"json.dump(dict({n}=a), open('results.json', 'w'))") for n in ("stress", "f")
    ]
    program = program_of(tmp_path, *steps, results="results.json")
    (study := study_of(tmp_path, 0.5, cases=[])).run(program, budget=1)
    assert study.trials[0].values == {"f": 0.5, "stress": 0.5}


@pytest.mark.parametrize("victims", ["emo", "all"])
def test_a_kill_loses_no_stage_and_repeats_none(tmp_path, cli, victims):
    hold = "open('mesh', 'a').write('spoilt' * (not (here / 'go').exists()) * (name == 'side'))\n"
    hold += "while name == 'side' and not (here / 'go').exists(): time.sleep(0.02)\n"
    code = f"{hold}print('stress =', stress)"
    modal = step("modal", "print('f =', len(open('mesh').read()))")
    steps = [MESH, step("{case}", code, cases=CASES), modal]
    (tmp_path / "solver.py").write_text(SOLVER)
    tables = (f"{{ {', '.join(f'{k} = {v!r}' for k, v in each.items())} }}" for each in steps)
    (file := tmp_path / "study.toml").write_text(
        'budget = 1\nconstraints = ["stress <= 5"]\n[variables]\na = [0.6, 1]\n[objectives]\n'
        f'f = "max"\n[outputs]\nstress.cases = {CASES}\n'
        f"[simulator]\nresults = 'stdout.txt'\nsteps = [{', '.join(tables)}]"
    )
    with running(file) as process:
        wait_for(lambda: "side" in called(tmp_path, 0))
        process.kill()
    assert emo.Study.open(tmp_path / "study.emo").trials[0].values == {"stress": {"down": 2}}
    solver = psutil.Process(int(calls(tmp_path)[-1][2]))
    for victim in (solver.parent(), solver) if victims == "all" else ():
        with suppress(psutil.NoSuchProcess):  # on Windows, a solver dies with its supervisor
            victim.kill()
    (tmp_path / "go").touch()
    assert cli("run", file).code == 0
    (trial,) = emo.Study.open(tmp_path / "study.emo").trials
    assert trial.feasible
    assert Counter(called(tmp_path, 0)) == Counter(
        [*CASES, "mesh", "modal"] + ["side"] * (victims == "all")
    )
    if victims == "all":
        assert trial.values["f"] == len("ok")  # the mesh is as the finished stages left it
