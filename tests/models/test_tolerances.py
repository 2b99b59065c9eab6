"""A design under its tolerances."""

import numpy as np
import pytest

import emo
from tests.support import rows

pytestmark = pytest.mark.slow


def test_scatter_agrees_with_monte_carlo_on_the_true_function(cli, tmp_path):
    def f(w, h):
        return {"sag": 9 / (w * h**2), "stress": 8 / (w * h)}

    variables = {"w": emo.Real(1, 3, tolerance=0.02), "h": emo.Real(1, 3, log=True, tolerance=0.08)}
    constraints, formulas = ["stress <= 4.3", "h <= 2.1"], {"mass": "w * h"}
    objectives = {"sag": "min", "mass": "min"}
    study = emo.Study(
        variables, objectives, constraints, formulas=formulas, path=tmp_path / "a.emo"
    )
    for w, h in 1 + 2 * emo.design.maximin(30, 2, effort="quick", levels="ends"):
        study.add([w, h], f(w, h))
    found = study.scatter(trial := study.add([1, 2], f(1, 2)))  # on a bound

    w, h = np.random.default_rng(0).normal([1, 2], [0.02, 0.08], (400_000, 2)).T
    true = f(w, h) | {"mass": w * h}
    for name, values in true.items():
        assert found.mean[name] == pytest.approx(values.mean(), rel=2e-3)
        assert found.std[name] == pytest.approx(values.std(), rel=0.03)
        assert found.model_std[name] < 0.1 * found.std[name]
    assert found.chance == pytest.approx(np.mean((true["stress"] <= 4.3) & (h <= 2.1)), abs=0.01)
    assert found.shares["mass"] == pytest.approx({"w": 0.2, "h": 0.8}, abs=0.01)
    assert (found.most_important, found.model_std["mass"]) == ("h", 0)
    result = cli("scatter", study.path, trial.id)
    assert f"chance of {found.chance:.1%}" in result.err
    assert [float(row["deviation"]) for row in rows(result.out)] == list(found.std.values())


def test_shares_as_built_still_sum_to_one():
    variables = {"a": emo.Real(0, 1, tolerance=0.03), "b": (0, 1), "c": (0, 1)}
    study = emo.Study(
        variables, {"a": "min", "b": "min"}, ["a + b + c == 1"], formulas={"sum": "a + b + c"}
    )
    found = study.scatter(study.add([0.3, 0.3, 0.4], []))
    assert found.std == pytest.approx({"a": 0.02, "b": 0.01, "sum": 0}, abs=1e-4)
