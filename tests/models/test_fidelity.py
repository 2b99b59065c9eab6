"""Levels of fidelity, and similar studies as a free level."""

import numpy as np
import pytest

import emo
from emo.analysis import Diagnostics
from emo.study import snapshot_of
from emo.surrogates import CoKriging, Hyperparameters, Posterior, Samples
from emo.surrogates._cokriging import Link
from emo.surrogates._correlation import Cholesky
from tests.support import finite_differences, rows

MESH = emo.Fidelity(["coarse", "fine"], costs=[1, 10])
QUICK = emo.EMO(effort="quick")
GRID = np.linspace(0, 1, 41)


def forrester(x):
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def wave(params):
    x, coarse = params["x"], params.get("mesh") == "coarse"
    return 0.5 * forrester(x) + 10 * (x - 0.5) - 5 if coarse else forrester(x)


def test_co_kriging_is_the_joint_normal_distribution():
    rng = np.random.default_rng(0)
    cheap, dear, new = rng.random((9, 2)), rng.random((4, 2)), rng.random((5, 2))
    y = np.sin(4 * np.vstack([cheap, dear]).sum(axis=1)) + 0.3 * (np.arange(13) >= 9)
    thetas = [Hyperparameters("gaussian", "constant", [scale] * 2) for scale in (0.4, 0.8)]
    lower = Posterior(Cholesky.of(cheap, thetas[0]), y[:9])
    model = CoKriging(lower, Samples(dear, y[9:]), Link(0, 1.3, 0, thetas[1], 0.05))

    X, top = np.vstack([cheap, dear, new]), np.arange(18) >= 9
    squares, factors = np.square(X[:, None] - X).sum(axis=2), np.where(top, 1.3, 1)
    K = np.outer(factors, factors) * (lower.sigma**2 * np.exp(-squares / 0.32) + 1e6)
    K += np.outer(top, top) * (0.05 * np.exp(-squares / 1.28) + model._offset_variance)
    gain = np.linalg.solve(K[:13, :13], K[:13, 13:]).T
    expected = K[13:, 13:] - gain @ K[:13, 13:]
    mean, std = model.predict(new)
    np.testing.assert_allclose(
        mean, model._offset + gain @ (y - model._offset * top[:13]), atol=1e-5
    )
    np.testing.assert_allclose(model.covariance(new, new), expected, atol=1e-6)
    np.testing.assert_allclose(std**2, expected.diagonal(), atol=1e-6)
    for k, found in enumerate(model.predict_with_gradients(new)):
        slopes = finite_differences(lambda x, k=k: model.predict(x)[k], new)
        np.testing.assert_allclose(found[:, 1:], slopes, atol=2e-3)
    weights = rng.normal(size=5)
    summed = sum(term.value(cheap) for term in model.covariance_expansion(new, weights))
    np.testing.assert_allclose(summed, model.covariance(cheap, new) @ weights, atol=1e-9)


def taught(cheap):
    study = emo.Study({"x": (0, 1), "mesh": MESH}, 1)
    for x in np.linspace(0.01, 0.99, 14):
        study.add([x, "coarse"], cheap(x))
    for x in (0, 0.22, 0.45, 0.6, 0.83, 1):  # none of them is a cheap point
        study.add([x, "fine"], forrester(x))
    return study


def test_a_cheap_level_teaches_and_stays_off_the_front():
    study = taught(lambda x: wave({"x": x, "mesh": "coarse"}))
    assert np.abs(study.predict([{"x": x} for x in GRID])["f1"] - forrester(GRID)).max() < 0.6
    assert study.predict([0.01, "coarse"])["f1"] == pytest.approx(study.trials[0].y[0], abs=1e-3)
    assert [trial.params for trial in study.front()] == [{"x": 0.83, "mesh": "fine"}]
    assert study.trials[3].reason == "cheaper level: mesh = 'coarse'"
    assert Diagnostics(snapshot_of(study)).agreements["f1"][0].weight == pytest.approx(2, abs=0.1)


def test_a_misleading_level_loses_its_weight():
    study = taught(lambda x: 8 * np.cos(9 * x))
    assert abs(Diagnostics(snapshot_of(study)).agreements["f1"][0].weight) < 0.3


def test_a_cost_limit_is_kept_and_ends_on_the_truth(tmp_path):
    def opened():
        return emo.Study({"x": (0, 1), "mesh": MESH}, 1, path=tmp_path / "a.emo", strategy=QUICK)

    assert opened().run(wave, budget=5000, cost_limit=50) == "cost"
    study = opened()
    assert study.run(wave, cost_limit=95) == "cost"
    costs = [{"coarse": 1, "fine": 10}[trial.params["mesh"]] for trial in study.trials]
    assert 85 < study.cost == sum(costs) <= 95
    assert costs[-2:] == [10, 10]
    assert study.best().y[0] < -6.0  # the least is −6.02


def test_levels_work_with_batches_formulas_constraints_and_failures():
    variables = {"x": (0, 1), "y": (0, 1), "size": emo.Fidelity([4, 2, 1], costs=[1, 4, 16])}
    objectives, formulas = {"ratio": "min", "x": "max"}, {"ratio": "a / b"}
    study = emo.Study(variables, objectives, ["b >= 1.3"], formulas=formulas, strategy=QUICK)
    for _ in range(9):
        for trial in study.ask(4):
            x, y, size = trial.x
            if x > 0.9:
                study.fail(trial)
            else:
                study.tell(trial, {"a": x + (y - 0.5) ** 2 + 0.02 * size * y, "b": 1 + y})
    assert len({tuple(trial.x) for trial in study.trials}) == 36
    assert {trial.params["size"] for trial in study.trials} == {4, 2, 1}
    assert len(study.front()) >= 4
    assert all(t.params["size"] == 1 and t.params["y"] >= 0.3 for t in study.front())
    assert study.ask(fixed={"size": 4}).params["size"] == 4


def test_failures_of_a_cheap_level_alone_do_not_bar_the_truth():
    study = emo.Study({"x": (0, 1), "mesh": MESH}, 1, strategy=QUICK)
    study.run(
        lambda p: np.nan if p["mesh"] == "coarse" and p["x"] > 0.6 else -p["x"], cost_limit=80
    )
    assert study.best().params["x"] == 1


def test_costs_are_learnt_from_durations(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("emo.running._pools.time.monotonic", lambda: clock[0])

    def timed(params):
        clock[0] += {"coarse": 2, "fine": 50}[params["mesh"]]
        return wave(params)

    study = emo.Study({"x": (0, 1), "mesh": emo.Fidelity(["coarse", "fine"])}, 1, strategy=QUICK)
    assert study.run(timed, cost_limit=300) == "cost"
    assert snapshot_of(study).costs.by_level == pytest.approx([2, 50])
    assert 250 < study.cost == clock[0] <= 300


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: emo.Fidelity(["fine"]), "from 2 to 10"),
        (lambda: emo.Fidelity(["fine", "coarse"], costs=[20, 1]), "rise towards the last"),
        (lambda: emo.Study({"x": (0, 1), "a": MESH, "b": MESH}, 1), "one Fidelity at most"),
        (lambda: emo.Study({"x": (0, 1), "a": MESH}, 1).add({"x": 0}, 1), "lacks 'a'"),
        (lambda: emo.Study([(0, 1)], 1).run(wave, cost_limit=0), "above 0"),
    ],
)
def test_bad_levels_are_refused(make, message):
    with pytest.raises(emo.InputError, match=message):
        make()


def test_a_similar_study_teaches_and_is_not_taken_for_true(cli, tmp_path):
    old = emo.Study({"x": (0, 1)}, 1, path=tmp_path / "old.emo")
    for x in np.linspace(0, 1, 14):
        old.add([x], 1.1 * forrester(x) - 20 + x)
    new = emo.Study({"x": (0, 1)}, 1, path=tmp_path / "new.emo")
    assert "14 added to teach" in cli("tell", new.path, old.path, "--similar").err
    assert (new.add_study(old, similar=True), new.trials, new.front()) == (0, [], [])
    new.run(wave, budget=6)
    assert len(new.trials) == 6
    assert -6.03 < new.best().y[0] < -5.95
    assert "14" in [row["value"] for row in rows(cli("status", new.path).out)]
    assert "Do the levels agree?" in emo.report.write(new, tmp_path / "new.html").read_text("utf-8")


@pytest.mark.parametrize("way", ["table", "withdrawn"])
def test_results_that_are_set_aside_may_go_on_teaching(way, cli, tmp_path):
    study = emo.Study({"x": (0, 1)}, 1, path=tmp_path / "a.emo")
    if way == "table":
        lines = "".join(f"7,{x},{forrester(x)}\n" for x in GRID[::2])
        (tmp_path / "old.csv").write_text(f"id,x,f1\n{lines}")
        assert cli("tell", study.path, tmp_path / "old.csv", "--similar").code == 0
    else:
        ids = [study.add([x], forrester(x)).id for x in GRID[::2]]
        assert cli("withdraw", study.path, *ids, "--similar").code == 0
    for x in (0.1, 0.5, 0.9):
        study.add([x], forrester(x) + 3)
    assert len(study.trials) == 3
    assert study.predict([0.75])["f1"] == pytest.approx(forrester(0.75) + 3, abs=0.5)
    for id_ in range(21):
        study.withdraw(id_)
    assert study.predict([0.75])["f1"] > 0


def test_fantasies_of_a_linked_level_have_its_posterior_at_the_samples():
    variables = {"x": (0, 1), "mesh": emo.Fidelity([0.5, 0.0], costs=[1, 9])}
    study, rng = emo.Study(variables, 1, strategy=emo.EMO(noisy=True)), np.random.default_rng(0)
    for mesh, count in ((0.5, 30), (0.0, 8)):
        for x in rng.random(count):
            study.add([x, mesh], np.sin(9 * x) + mesh * x + rng.normal(0, 0.1))
    models = snapshot_of(study).models
    assert models.are_linked
    X, process = models.of("f1").points, models.of("f1").process
    draws = [fantasy.of("f1").predictor.mean(X) for fantasy in models.fantasize(600, rng)]
    covariance = process.covariance(X, X)
    np.testing.assert_allclose(np.mean(draws, axis=0), process.mean(X), atol=1e-3)
    np.testing.assert_allclose(np.cov(draws, rowvar=False), covariance, atol=covariance.max() / 4)
