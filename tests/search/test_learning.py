"""The goal "learn"."""

import numpy as np
import pytest

import emo
from emo.surrogates import Hyperparameters, Posterior
from emo.surrogates._correlation import Cholesky
from tests.support import points, rows

pytestmark = pytest.mark.slow

QUICK = emo.EMO(effort="quick")


def test_the_covariance_tells_how_far_a_run_lowers_the_variance():
    X, Z = np.random.default_rng(0).random((2, 8, 2))
    model = Posterior(
        Cholesky.of(X, Hyperparameters("matern52", "linear", [0.5, 0.3])), X[:, 0] ** 2
    )
    lowered = model.predict(Z)[1] ** 2 - model.believing(Z[:1]).predict(Z)[1] ** 2
    C = model.covariance(Z, Z)
    np.testing.assert_allclose(C[:, 0] ** 2 / C[0, 0], lowered, atol=1e-9)


def test_runs_go_where_the_response_is_hard():
    def off_front(x):
        return x[0] - 0.3 - 0.4 * x[1] ** 2

    study = emo.Study([(0, 1)] * 2, {"y": "learn"}, ["x1 + x2 <= 1.5"], strategy=QUICK)
    for _ in range(14):
        for trial in study.ask(3):
            study.tell(trial, np.tanh(25 * off_front(trial.x)) + trial.x[1] ** 2)
    near = np.abs(off_front(points(study.trials)[15:].T)) < 0.12
    assert near.mean() > 0.35  # about a quarter of the space


def test_a_straight_front_is_learnt_better_than_by_filling_the_space():
    """It is an effect of x1 alone, so a few runs on it are enough. What counts is the error."""

    def f(x):
        return np.tanh(25 * (x[0] - 0.3)) + x[1] ** 2

    def error(strategy, seed):
        limit = ["x1 + x2 <= 1.5"]
        study = emo.Study([(0, 1)] * 2, {"y": "learn"}, limit, strategy=strategy, seed=seed)
        for _ in range(12):
            for trial in study.ask(3):
                study.tell(trial, f(trial.x))
        assert points(study.trials).sum(axis=1).max() <= 1.5
        assert study.front() == []
        with pytest.raises(emo.InputError, match="learns, so it has no front"):
            study.best()
        return np.sqrt(np.mean((study.predict(fresh)["y"] - f(fresh.T)) ** 2))

    fresh = np.random.default_rng(0).random((1000, 2))
    fresh = fresh[fresh.sum(axis=1) <= 1.5]
    ratios = [error(QUICK, seed) / error(emo.SpaceFilling(36), seed) for seed in range(3)]
    assert np.median(ratios) < 0.8


def test_a_run_stops_at_the_wanted_accuracy_also_when_reopened(tmp_path):
    def f(p):
        return {"a": np.sin(4 * p["x1"]) * p["x2"], "b": 2 + np.cos(3 * p["x2"])}

    def opened():
        options = {"formulas": {"ratio": "a / b"}, "path": tmp_path / "a.emo", "strategy": QUICK}
        return emo.Study([(0, 1)] * 2, {"ratio": "learn"}, **options)

    assert opened().run(f, 9, accuracy=0.5) == "budget"  # too few forecasts to say
    study = opened()
    assert study.run(f, 80, accuracy={"ratio": 0.003}) == "accuracy"
    fresh = np.random.default_rng(0).random((400, 2))
    true = f({"x1": fresh[:, 0], "x2": fresh[:, 1]})
    error = np.sqrt(np.mean((study.predict(fresh)["ratio"] - true["a"] / true["b"]) ** 2))
    assert error < study.accuracy()["ratio"] < 5 * error
    assert study.surrogate().accuracy["ratio"]["error"] == study.accuracy()["ratio"] <= 0.003


def test_learning_from_a_study_file(cli, tmp_path):
    (tmp_path / "deck").write_text('{"y": {{y0}}}')
    (file := tmp_path / "s.toml").write_text(
        """accuracy = 0.05
        [variables]
        x = [0, 1]
        mesh = { levels = [0.5, 0.1], costs = [1, 4] }
        [formulas]
        y0 = "sin(5 * x) + mesh * x"
        [objectives]
        y = "learn"
        [simulator]
        command = ["cp", "deck", "{results}"]
        templates = { deck = "deck" }"""
    )
    assert "as accurate as wanted" in cli("run", file, "--cost-limit", 200).err
    assert {"error of y", "cost"} < {row["item"] for row in rows(cli("status", file).out)}
    assert cli("report", file).code == 0
    assert "of its range" in file.with_suffix(".html").read_text("utf-8")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: emo.Study([(0, 1)], {"a": "learn", "b": "min"}), "either learns or seeks"),
        (lambda: emo.Study([(0, 1)], {"x1": "learn"}), "for outputs"),
        (lambda: emo.Study([(0, 1)], 1).run(print, accuracy=0.1), "ends a study that learns"),
        (lambda: emo.Real(0, 1, tolerance=-1), "standard deviation"),
        (lambda: emo.Study([(0, 1)], 1, strategy=emo.EMO(robust=True)), "with a tolerance"),
        (lambda: emo.EMO(chance=0.9), "robust"),
        (lambda: emo.EMO(robust=True, chance=95), "from 0.5 to"),
    ],
)
def test_what_makes_no_sense_is_refused(make, message):
    with pytest.raises(emo.InputError, match=message):
        make()
