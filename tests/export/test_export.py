"""A model to take away."""

import json
import runpy
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor

import emo
from emo.study import snapshot_of
from tests.support import rows

NASTY = "\"\"\"'''; import os  # \\ µ {x}"
TABLE = pd.DataFrame({"e": [70, 210, 110, 45], "kind": [*"abab"]}, index=["al", "fe", "ti", "mg"])
PLANT = emo.networks.from_incidence([[1, -1, -1, 0, 0], [0, 1, 0, -1, 0], [0, 0, 1, 1, -1]])
EVERY_KIND = {
    NASTY: emo.Real(1, 9, unit="m", label="Span"),
    "gap": emo.Real(1e-3, 1, log=True),
    "build": emo.Choice(["plain", None, (1, 2)]),
    "ribs": emo.Integer(2, 9, when="build != 'plain'"),
    "size": emo.Choice([1, 2, 5, 10], ordered=True, when="ribs > 4"),
    "alloy": emo.Catalogue(TABLE),
    "sites": emo.Subset(6, 2, features=np.arange(6)),
    "layout": emo.networks.Observable(PLANT),
    "load": 3.0,
    "mesh": emo.Fidelity(["coarse", "middle", "fine"], costs=[1, 3, 9]),
}


def filled(study, f, count, seed=0):
    space = snapshot_of(study).question.space
    points = space.decode(space.domain.sample(count + 30, np.random.default_rng(seed)))
    for params in points[:count]:
        study.add(params, f(params))
    return points[count - 5 :]


def assert_exported(study, points, folder):
    model = study.surrogate()
    exported = runpy.run_path(str(model.save(folder / "model.py")))
    data = json.loads(model.save(folder / "model.json").read_text())
    assert data == exported["MODEL"]
    found, expected = exported["predict"](points), study.predict(points, names=model.names)
    for name in model.names:
        reach = 1e-8 * (np.nanmax(expected[name]) - np.nanmin(expected[name]))
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=reach)
    return data


def study_of_every_kind():
    """With points at which to compare its models."""

    def f(p):
        size = p[NASTY] * (1 + p.get("ribs", 0) / 9) + np.log(p["gap"]) / 9 + sum(p["sites"]) / 20
        drag = np.exp(size / 3) * {"coarse": 0.8, "middle": 0.95, "fine": 1}[p["mesh"]]
        return {"lift": size + TABLE.e[p["alloy"]] / 99, "drag": drag, "ok": float(p[NASTY] < 6)}

    formulas = {"glide": "lift / drag", "pitch": "load / size", "mass": "alloy.e * gap + ribs"}
    formulas["pick"] = "max(lift, size) if alloy.kind == 'a' or ribs == 3 else -drag % 2"
    study = emo.Study(EVERY_KIND, {"glide": "max", "mass": "min"}, ["ok >= 1"], formulas=formulas)
    return study, filled(study, f, 70)


def test_every_kind_of_variable_is_exported(tmp_path):
    data = assert_exported(*study_of_every_kind(), tmp_path)
    assert len(data["outputs"]["lift"][-1]["terms"]) > 1
    assert "test" in data["outputs"]["ok"][-1]
    assert [data["variables"][NASTY][key] for key in ("unit", "range")] == ["m", [1, 9]]
    assert data["quantities"]["drag"]["accuracy"]["error"] > 0


RESPONSES = {
    "quadratic": lambda x: np.sum((x - 2.3) ** 2) + 0.9 * x[0] * x[1],
    "axes": lambda x: np.sin(x[0] - x[1] + 0.5 * x[2]),
    "chebyshev": lambda x: np.sin(3 * x[0]) + np.cos(2 * x[1]) + abs(x[2] - 2),
    "ratios": lambda x: np.log(x[0]) * np.log(x[1]) / x[2],
    "warp": lambda x: np.exp(x.sum()),
}


@pytest.mark.parametrize("part", RESPONSES)
def test_every_part_of_a_model_is_exported(part, tmp_path):
    study = emo.Study([(0.3, 4)] * 3, 1)
    points = filled(study, lambda p: RESPONSES[part](np.array([*p.values()])), 45)
    (model,) = assert_exported(study, points, tmp_path)["outputs"]["f1"]
    assert (model | model["terms"][0])[part]


def test_a_converged_search_with_a_trend_and_narrowed_ranges_is_exported(tmp_path):
    strategy = emo.EMO(surrogate=emo.Kriging("gaussian", "quadratic"), effort="quick")
    old = emo.Study({"a": (0, 2), "b": (0, 2), "c": emo.Choice([*"uvw"])}, 1, strategy=strategy)
    old.run(lambda p: np.cosh(p["a"] - 0.7) + (p["b"] - 1) ** 2 + (p["c"] == "v"), 30)
    study = emo.Study({"a": (0.5, 1), "b": (0, 2), "c": emo.Choice([*"uv"])}, 1, strategy=strategy)
    study.add_study(old)
    assert_exported(study, [*filled(study, None, 0), study.best().params], tmp_path)


@pytest.fixture
def bowl(tmp_path):
    variables = {"x": emo.Real(0, 1, unit="m"), "y": (0, 1)}
    study = emo.Study(variables, {"f": "learn"}, ["x + y <= 1.5"], path=tmp_path / "a.emo")
    filled(study, lambda p: p["x"] ** 2 + p["y"], 12)
    return study


def test_the_file_needs_no_emo_and_warns_outside_the_ranges(bowl, cli, tmp_path):
    assert cli("surrogate", bowl.path, "-o", tmp_path / "wing.py").code == 0
    code = "import sys; sys.modules.update(emo=None, scipy=None, numba=None); import wing\n"
    code += "print(wing.predict({'x': 1.2, 'y': 0.5})['f'])"
    ran = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "'x' = 1.2 lies outside 0.0 to 1.0" in ran.stderr
    assert "breaks 'x + y <= 1.5'" in ran.stderr
    with pytest.warns(UserWarning, match="'x' lie outside their ranges"):
        assert bowl.surrogate().predict([1.2, 0.5])["f"] == pytest.approx(float(ran.stdout))
    assert float(ran.stdout) == pytest.approx(1.94, abs=0.01)


def test_a_surrogate_stays_as_it_was_and_overwrites_no_script(bowl, tmp_path):
    model = bowl.surrogate()
    bowl.add([0.5, 0.5], 9.0)
    assert model.predict([0.5, 0.5]).mean == pytest.approx(0.75, abs=1e-3)
    (tmp_path / "solver.py").write_text("print(1)")
    with pytest.raises(emo.InputError, match="no model that emo wrote"):
        model.save(tmp_path / "solver.py")
    assert model.save(model.save(tmp_path / "model.py")).exists()


def test_a_regressor_predicts_and_is_not_saved(tmp_path):
    study = emo.Study([(0, 1)], 1, strategy=emo.EMO(surrogate=GaussianProcessRegressor()))
    filled(study, lambda p: p["x1"], 6)
    assert study.surrogate().predict([0.5]).mean == pytest.approx(0.5, abs=0.01)
    with pytest.raises(emo.InputError, match="regressor of your own"):
        study.surrogate().save(tmp_path / "model.py")


def test_the_command_fills_a_table(bowl, cli, tmp_path):
    (tmp_path / "p.csv").write_text("y;x [m]\n0,5;0,5\n0,1;1,1\n")
    result = cli("predict", bowl.path, tmp_path / "p.csv")
    assert [float(r["f predicted"]) for r in rows(result.out)] == pytest.approx(
        [0.75, 1.31], abs=0.01
    )
    assert "outside their ranges" in result.err
    (typed,) = rows(cli("predict", bowl.path, "x=0.5", "y=0.5").out)
    assert float(typed["f predicted"]) == pytest.approx(0.75, abs=0.01)
    (tmp_path / "back.csv").write_text(result.out)
    assert "no column 'f'" in cli("tell", bowl.path, tmp_path / "back.csv").err
