"""Chances of failure against exact ones, and the searches that go by them."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import emo
from tests.support import rows

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:This front comes")]

LOAD, STRENGTH = stats.lognorm(0.2, scale=1000), stats.lognorm(0.08, scale=300)


def normals(count):
    return {f"x{i}": emo.Random(stats.norm()) for i in range(count)}


def exactly(variables, *constraints):
    """The scatter where the limits need no model."""
    study = emo.Study(variables, {"y": "learn"}, constraints)
    for trial in study.ask(3):
        study.tell(trial, {"y": trial.x[0]})
    return study.scatter()


def bar_failure(area):
    return stats.norm.sf(np.log(area * 0.3) / np.hypot(0.2, 0.08))


@pytest.mark.parametrize(("count", "beta"), [(1, 1.5), (2, 3), (3, 5.2), (12, 4.5)])
def test_a_plane_fails_as_often_as_its_distance_says(count, beta):
    text = f"{' + '.join(normals(count))} <= {beta * count**0.5}"
    found, true = exactly(normals(count), text), stats.norm.sf(beta)
    assert found.failures_per_million == pytest.approx(1e6 * true, rel=0.08)
    assert found.failure_range[0] <= true <= found.failure_range[1] < 1.3 * true
    assert found.reliability_index == pytest.approx(beta, abs=0.02)
    assert [*found.limits[text].point.values()] == pytest.approx(
        [beta / count**0.5] * count, abs=0.03
    )


def test_each_limit_has_its_chance_and_the_inputs_that_drive_it():
    found = exactly(normals(3), "3 * x0 + 4 * x1 <= 20", "abs(x2) <= 4.5")
    plane, band = found.limits.values()
    assert plane.failure == pytest.approx(stats.norm.sf(4), rel=0.05)
    assert band.failure == pytest.approx(2 * stats.norm.sf(4.5), rel=0.05)
    assert found.failure == pytest.approx(plane.failure + band.failure, rel=0.01)
    assert plane.shares == pytest.approx({"x0": 0.36, "x1": 0.64, "x2": 0}, abs=0.03)


def test_correlation_counts():
    inputs = normals(1) | {"x1": emo.Random(stats.norm(), correlation={"x0": 0.6})}
    true = stats.norm.sf(7 / 3.2**0.5)
    assert exactly(inputs, "x0 + x1 <= 7").failure == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize(
    ("tolerance", "limit", "true"),
    [
        (0.05, 1.7, stats.norm.sf(4)),
        (stats.gumbel_r(0, 0.02), 1.7, stats.gumbel_r.sf(10)),
        (stats.uniform(-0.1, 0.2), 1.58, 0.1),
    ],
)
def test_a_tolerance_of_any_shape_fails_as_its_tail_says(tolerance, limit, true):
    study = emo.Study(
        {"a": emo.Real(1, 2, tolerance=tolerance)}, {"a": "max"}, [f"y <= {2 * limit}"]
    )
    for a in np.linspace(1, 2, 15):
        study.add([a], {"y": 2 * a})
    assert study.scatter({"a": 1.5}).failure == pytest.approx(true, rel=0.1)


def test_a_bar_is_designed_to_fail_once_in_ten_thousand():
    variables = {"area": (3, 12), "load": emo.Random(LOAD), "strength": emo.Random(STRENGTH)}
    strategy = emo.EMO(robust=True, chance=0.9999, effort="quick")
    study = emo.Study(variables, {"area": "min"}, ["use <= 1"], strategy=strategy)
    study.run(lambda p: {"use": p["load"] / p["area"] / p["strength"]}, 22)
    true = bar_failure(study.best().params["area"])
    assert 0.4e-4 < true < 1.3e-4
    assert study.scatter().failure == pytest.approx(true, rel=0.3)


def test_a_run_stops_when_the_range_of_the_chance_is_narrow():
    study = emo.Study(normals(2), {"g": "learn"}, ["g >= 0"], strategy=emo.EMO(effort="quick"))
    assert study.run(lambda p: 3 - p["x0"] * p["x1"], 60, accuracy=0.15) == "accuracy"
    true = np.mean(np.random.default_rng(0).normal(size=(2, 4_000_000)).prod(axis=0) > 3)
    low, high = (found := study.scatter()).failure_range
    assert low < true < high < 1.15 * found.failure


def test_few_results_support_no_figure():
    study = emo.Study(normals(3), {"g": "learn"}, ["g >= 0"])
    for trial in study.ask(5):
        study.tell(trial, 9 - trial.x @ np.sin(trial.x))
    with pytest.warns(UserWarning, match="do not support a figure"):
        assert study.scatter().notes


def test_a_failure_beyond_the_samples_is_called_a_guess():
    samples = {"load": emo.Random(stats.norm(10, 1).rvs(40, random_state=0))}
    with pytest.warns(UserWarning, match="beyond all of its 40 samples"):
        exactly(samples, "load <= 14")


@pytest.mark.parametrize("goal", ["min", emo.Risk("std"), emo.Risk(0.95)])
def test_an_objective_is_the_mean_the_deviation_or_a_quantile(goal):
    def f(a, z):
        return 0.3 + (a - 0.3) ** 2 + z * (0.1 + 0.75 * (a - 0.8) ** 2 + 0.5 * abs(a - 0.8))

    grid, z = np.linspace(0, 1, 201), stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    measure = getattr(goal, "measure", "mean")
    every = f(grid[:, np.newaxis], z)
    true = getattr(every, measure)(1) if measure != 0.95 else np.quantile(every, 0.95, axis=1)
    study = emo.Study({"a": (0, 1)} | normals(1), {"f": goal}, strategy=emo.EMO(effort="quick"))
    study.run(lambda p: f(*p.values()), 26)
    found = study.best()
    assert np.interp(found.params["a"], grid, true) < true.min() + 0.03
    assert found.y[0] == pytest.approx(np.interp(found.params["a"], grid, true), abs=0.04)
    assert found.values["f"] == f(*found.x)


FILE = """
constraints = ["use <= 1"]
[variables]
area = { range = [3, 12], tolerance = { distribution = "uniform", std = 0.001 } }
load = { samples = "loads.csv", unit = "N" }
strength = { distribution = "lognorm", parameters = { s = 0.08, scale = 300 } }
[objectives]
area = "min"
use = { goal = "min", risk = 0.9 }
"""


@pytest.fixture
def file(tmp_path):
    loads = LOAD.ppf((np.arange(5000) + 0.5) / 5000)
    (tmp_path / "loads.csv").write_text("load [N]\n" + "\n".join(map(str, loads)))
    (tmp_path / "bar.toml").write_text(FILE)
    return tmp_path / "bar.toml"


def test_the_commands_and_the_report_state_the_chance_of_a_study_file(file, cli):
    for _ in range(2):
        table = pd.read_csv(io.StringIO(cli("ask", file, "-n", 10).out))
        table["use"] = table["load [N]"] / table["area"] / table["strength"]
        table.to_csv(results := file.with_name("results.csv"), index=False)
        assert cli("tell", file, results).code == 0
    front = rows(cli("front", file).out)[0]
    area = float(front["area"])
    quantile = np.exp(stats.norm.ppf(0.9) * np.hypot(0.2, 0.08)) / (0.3 * area)
    assert float(front["90% quantile of use"]) == pytest.approx(quantile, rel=0.03)
    limit = rows(cli("scatter", file, front["id"]).out)[-1]
    assert float(limit["failures per million"]) == pytest.approx(1e6 * bar_failure(area), rel=0.2)
    assert limit["driven by"].startswith("load 8")
    assert cli("report", file, "-o", page := file.with_suffix(".html")).code == 0
    assert "most likely point of failure" in page.read_text()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('unit = "N"', 'unit = "kN"', "converts nothing"),
        ('unit = "N"', "mean = 3", "Leave out mean"),
        ('unit = "N"', 'column = "lead"', "no column 'lead'"),
        ('samples = "loads.csv"', "mean = 3, std = 1", "distribution or samples"),
        ("s = 0.08", "sigma = 0.08", "takes the parameters"),
        ("std = 0.001", "sdt = 0.001", "'std'"),
        ('goal = "min", risk', "target = 1, risk", "goes with goal"),
    ],
)
def test_a_mistake_in_the_file_is_named(file, cli, old, new, message):
    file.write_text(FILE.replace(old, new))
    result = cli("ask", file)
    assert result.code != 0
    assert message in " ".join(result.err.split())


def test_a_run_for_reliability_alone_ends_with_the_chance(cli, tmp_path):
    (tmp_path / "solve.py").write_text("import sys\nprint('g =', 3 - float(sys.argv[1]))")
    (file := tmp_path / "alone.toml").write_text(
        f"""budget = 7
        constraints = ["g >= 0"]
        variables.a = {{ distribution = "normal", mean = 0, std = 1 }}
        objectives.g = "learn"
        simulator.command = ['{sys.executable}', '{tmp_path / "solve.py"}', "{{a}}"]
        simulator.patterns.g = 'g = (\\S+)'"""
    )
    limit = rows(cli("run", file).out)[-1]
    assert float(limit["failures per million"]) == pytest.approx(1e6 * stats.norm.sf(3), rel=0.1)
