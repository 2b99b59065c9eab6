"""Python functions as formulas."""

import math
import runpy

import numpy as np
import pytest

import emo
from emo.formulas import _functions
from emo.question import Question
from tests.support import rows

VARIABLES = {"w": (1, 4), "h": (1, 4)}
STUDY = """constraints = ["clearance >= 0"]
[variables]
w = [1, 4]
h = [1, 4]
[formulas]
mass = "shape:mass"
clearance = "shape.py:clearance"
[objectives]
mass = "min"
sag = "min"
[simulator]
command = ["{python}", "-S", "-c", "print('sag =', 10 / {mass} / {h})"]
results = "stdout.txt"
"""
SHAPE = """import pathlib
pathlib.Path(__file__).with_name("loaded").touch()
def mass(p): return p["w"] * p["h"]
def clearance(p): return 5 - p["w"] - p["h"]
"""


def clearance(p):
    return min(math.dist((p["w"], p["h"]), hole) for hole in [(1, 4), (2.5, 2.5)]) - 0.9


def beam(path=None, mass=lambda p: p["w"] * p["h"], **options):
    formulas = {"mass": mass, "clearance": clearance}
    objectives = {"mass": "min", "sag": "min"}
    variables = options.pop("variables", VARIABLES)
    return emo.Study(
        variables, objectives, ["clearance >= 0"], formulas=formulas, path=path, **options
    )


def sag(p):
    return {"sag": 10 / (p["w"] * p["h"] ** 2)}


@pytest.mark.parametrize("strategy", [emo.EMO(effort="quick"), emo.SpaceFilling(), emo.GA()])
def test_no_point_that_a_function_rules_out_is_proposed(strategy):
    study = beam(strategy=strategy)
    study.run(sag, budget=14)
    assert all(clearance(trial.params) >= 0 for trial in study.trials)
    found = study.predict({"w": 3.9, "h": 1.23}, names=["mass"])
    assert (found.mean.item(), found.std.item()) == (3.9 * 1.23, 0)


def test_the_search_reaches_an_optimum_on_a_functions_edge():
    formulas = {"room": lambda p: 1 - math.hypot(p["x"], p["y"])}
    study = emo.Study({"x": (0, 1), "y": (0, 1)}, {"f": "max"}, ["room >= 0"], formulas=formulas)
    study.run(lambda p: p["x"] + 2 * p["y"], budget=14)
    assert study.best().y[0] == pytest.approx(5**0.5, rel=2e-3)


def test_a_function_gets_the_values_that_the_simulator_gets():
    variables = {
        "n": emo.Integer(1, 9),
        "size": emo.Choice([2, 4.5, 8], ordered=True),
        "kind": emo.Choice(["rod", "tube"]),
        "wall": emo.Real(1, 2, when="kind == 'tube'"),
        "sites": emo.Subset(5, 2),
        "rho": 7.8,
    }
    seen = []

    def fits(p):
        seen.append(p)
        return len(range(p["n"])) <= 6

    study = emo.Study(variables, {"f": "min"}, ["fits == 1"], formulas={"fits": fits})
    study.run(lambda p: p["n"] * p["size"] + p.get("wall", 0), budget=14)
    assert max(trial.params["n"] for trial in study.trials) <= 6
    types = {(n, type(v)) for trial in study.trials for n, v in trial.params.items()}
    assert {(n, type(v)) for p in seen for n, v in p.items()} <= types | {("size", float)}
    assert all(("wall" in p) == (p["kind"] == "tube") for p in seen)
    assert {p["size"] for p in seen} == {2, 4.5, 8}


def test_the_gradient_of_a_function_agrees_with_that_of_its_text():
    formulas = {"f": lambda p: p["w"] ** 2 * math.sin(p["h"]), "g": "f * w", "t": "w**3 * sin(h)"}
    question = Question(VARIABLES, {"g": "min"}, formulas=formulas)
    values = {"w": np.array([1.0, 2.5, 4.0]), "h": np.array([4.0, 1.3, 1.0])}
    found, expected = (question.formulas[name].value_and_partials(values)[1] for name in "gt")
    for name in VARIABLES:
        assert found[name] == pytest.approx(expected[name], rel=1e-5)


def test_a_stored_study_reads_without_its_functions(tmp_path):
    (study := beam(tmp_path / "a.emo")).run(sag, budget=8)
    stored = emo.Study.open(study.path)
    assert [t.values for t in stored.front()] == [t.values for t in study.front()]
    assert stored.hypervolume() == study.hypervolume()
    assert "needs the Python function" in emo.report.write(stored, tmp_path / "a.html").read_text()
    for needs_code in (stored.ask, lambda: stored.enqueue([4, 1])):
        with pytest.raises(emo.InputError, match="needs the Python function of 'mass', 'clear"):
            needs_code()
    with pytest.warns(UserWarning, match="It holds NaN"):
        assert np.isnan(stored.predict([4, 1]).mean[0]).tolist() == [True, False]
    with pytest.warns(UserWarning, match="leaves out the Python function"):
        saved = runpy.run_path(study.surrogate().save(tmp_path / "model.py"))
    assert saved["predict"]({"w": 4, "h": 1}).keys() == {"sag"}
    added = stored.add([4, 1], sag({"w": 4, "h": 1}))
    assert not added.feasible
    assert added.reason.startswith("unknown function")
    assert beam(study.path).trials[added.id].values["mass"] == 4
    assert stored.trials[added.id].feasible


def test_a_changed_function_gives_all_trials_its_values(tmp_path):
    (study := beam(tmp_path / "a.emo")).run(sag, budget=4)
    before, other = study.path.read_bytes(), emo.Study.open(study.path)
    beam(study.path)
    assert study.path.read_bytes() == before
    with pytest.warns(UserWarning, match="'mass' gives other values than before, at 4"):
        beam(study.path, mass=lambda p: 2 * p["w"])
    assert [t.values["mass"] for t in other.trials] == [2 * t.params["w"] for t in other.trials]


def test_a_function_follows_a_measured_value(tmp_path):
    study = beam(tmp_path / "a.emo", variables={"w": (1, 4), "h": emo.Real(1, 4, measured=True)})
    study.tell(trial := study.ask(), {"sag": 1, "h": 1.5})
    assert emo.Study.open(study.path).trials[0].values["mass"] == 1.5 * trial.params["w"]


def test_a_robust_front_is_refused_without_the_functions(tmp_path):
    variables = VARIABLES | {"w": emo.Real(1, 4, tolerance=0.01)}
    study = beam(tmp_path / "a.emo", variables=variables, strategy=emo.EMO(robust=True))
    study.run(sag, budget=5)
    found = study.scatter(best := study.best())
    assert found.std["mass"] == pytest.approx(0.01 * best.params["h"], rel=1e-2)
    with pytest.raises(emo.InputError, match="A robust front needs"):
        emo.Study.open(study.path).front()


@pytest.mark.parametrize(
    ("mass", "message"),
    [
        (lambda p: p["width"], "'mass' raised KeyError: 'width', at w = "),
        (lambda p: None, "must return one number; got None"),
        (lambda p: "3", "must return one number"),
    ],
)
def test_a_faulty_function_is_named_with_its_point(mass, message):
    with pytest.raises(emo.InputError, match=message):
        (study := beam(mass=mass)).ask()
    assert study.trials == []


@pytest.mark.parametrize(("seconds", "raises"), [(2e-3, False), (0.5, True)])
def test_a_slow_function_is_named(monkeypatch, seconds, raises):
    clock = iter(np.arange(10**6) * seconds)
    monkeypatch.setattr(_functions, "time", type("Clock", (), {"perf_counter": clock.__next__}))
    expected, kind = (pytest.raises, emo.InputError) if raises else (pytest.warns, UserWarning)
    with expected(kind, match="'clearance' is slow"):
        beam().ask()


@pytest.mark.slow
def test_only_commands_that_work_on_new_designs_load_the_code(cli, tmp_path):
    (file := tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "shape.py").write_text(SHAPE)
    front = rows(cli("run", file, "--budget", 6).out)
    assert float(front[0]["sag"]) == pytest.approx(
        10 / float(front[0]["mass"]) / float(front[0]["h"])
    )
    (tmp_path / "loaded").unlink()
    for path in (file, file.with_suffix(".emo")):
        assert rows(cli("front", path).out) == front
        assert [cli(name, path).code for name in ("status", "export", "report")] == [0] * 3
    assert "needs the Python function" in cli("ask", file.with_suffix(".emo")).err
    assert not (tmp_path / "loaded").exists()
    assert cli("report", file, "--functions").code == 0
    assert "needs the Python function" not in file.with_suffix(".html").read_text()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (None, "there is no module 'shape'"),
        ("def mas(p): pass", "no function 'mass'. Did you mean 'mas'?"),
        ("import absent_package", "raised ModuleNotFoundError"),
        ("def mass(", "raised SyntaxError"),
    ],
)
def test_a_function_that_cannot_be_loaded_is_named(cli, tmp_path, code, message):
    (tmp_path / "study.toml").write_text(STUDY)
    if code is not None:
        (tmp_path / "shape.py").write_text(code)
    result = cli("check", tmp_path / "study.toml")
    assert result.code == 2
    assert message in " ".join(result.err.split())
