"""Deviations, chances and accuracies hold, and emo says where it has no evidence."""

import runpy
import warnings

import numpy as np
import pytest
from scipy.stats import norm

import emo
from emo.study import Gains, snapshot_of
from tests.support import finite_differences

RESPONSES = [
    lambda X: np.sin(4 * X[:, 0] + 3 * X[:, 1]) * X[:, 2],
    lambda X: np.abs(X @ [1, -2, 1.5] - 0.4),
    lambda X: np.exp(-8 * ((X - 0.4) ** 2).sum(axis=1)),
    lambda X: (1 + X[:, 0]) ** 3 / (0.5 + X[:, 1] * X[:, 2]),
]


def told(X, y, *question, **options):
    study = emo.Study([(0, 1)] * X.shape[1], *(question or [1]), **options)
    for x, values in zip(X, y, strict=True):
        study.add(x, values)
    return study


def test_two_deviations_hold_the_truth_on_few_results_where_the_fitted_ones_do_not():
    rng, held = np.random.default_rng(0), []
    for f in RESPONSES * 3:
        X, fresh = rng.random((18, 3)), rng.random((300, 3))
        study = told(X, f(X))
        mean, std = np.array(study.predict(fresh))[..., 0]
        model = snapshot_of(study).models.of("f1")
        fitted = model.unwarped(*model.process.predict(fresh))[1]
        held.append(np.mean(np.abs(mean - f(fresh)) <= 2 * np.array([std, fitted]), axis=1))
    calibrated, fitted = np.mean(held, axis=0)
    assert calibrated > 0.93
    assert fitted < 0.85


def test_the_calibrated_gradient_and_covariance_agree_with_the_prediction():
    X, Z = np.random.default_rng(1).random((2, 15, 3))
    joint = snapshot_of(told(X, RESPONSES[1](X))).models.of("f1").calibrated
    found, std = joint.predict_with_gradients(Z), joint.predict(Z)[1]
    np.testing.assert_allclose(found[1, :, 0], std, rtol=1e-6)
    slopes = finite_differences(lambda rows: joint.predict(rows)[1], Z, 1e-5)
    np.testing.assert_allclose(found[1, :, 1:], slopes, atol=1e-4)
    np.testing.assert_allclose(joint.covariance(Z, Z).diagonal(), std**2, rtol=1e-6)
    assert (joint.believing(Z).predict(Z)[1] < 0.01 * std).all()


@pytest.mark.filterwarnings("ignore:The model of")
def test_a_saved_model_gives_the_deviations_of_predict(tmp_path):
    variables = {"a": (1, 4), "b": (0, 1), "mesh": emo.Fidelity([0, 1], [1, 8])}
    formulas = {"sum": "p + 2 * a * q", "ratio": "p / r", "own": "a * b", "twice": "-2 * r"}
    study = emo.Study(variables, ["sum", "ratio"], ["ok >= 1"], formulas=formulas)
    for i, (a, b) in enumerate(np.random.default_rng(0).random((30, 2)) * [3, 1] + [1, 0]):
        off = 0.2 * (i % 3 > 0) * b
        values = {"p": np.sin(a + 3 * b) + off, "q": a * b * b, "r": np.exp(a + 2 * b * a) + off}
        study.add([a, b, int(i % 3 == 0)], values | {"ok": float(a + b < 3.5)})
    saved = runpy.run_path(study.surrogate().save(tmp_path / "model.py"))
    points = [{"a": 1.3 + k / 2, "b": 0.9 - k / 6, "mesh": k % 2} for k in range(5)]
    names = list((found := saved["deviation"](points)).keys())
    wanted = study.predict(points, names=names).std
    assert {*names} == {*formulas, "p", "q", "r", "ok"}
    np.testing.assert_allclose(np.transpose([*found.values()]), wanted, rtol=2e-2, atol=1e-5)
    assert saved["deviation"](points[0])["p"] == found["p"][0]


@pytest.mark.filterwarnings("ignore:This front", "ignore:The model of")
def test_a_trial_that_broke_a_limit_is_not_feasible_though_it_is_an_outlier():
    variables = {name: emo.Real(0, 1, tolerance=0.01) for name in "ab"}
    study = emo.Study(variables, ["mass"], ["stress <= 1"], strategy=emo.EMO(robust=True))
    for a, b in np.random.default_rng(0).uniform(0.2, 1, (20, 2)):
        study.add([a, b], [a + b, 0.8 - 0.3 * a - 0.1 * b])
    broken = study.add([0.05, 0.05], [0.1, 1e9])
    assert snapshot_of(study).models.fitted("stress").outliers.tolist() == [broken.id]
    assert broken not in study.front()
    assert study.scatter(broken).chance < 0.01
    assert study.scatter(study.best()).chance > 0.99


def test_a_noisy_trial_that_broke_a_limit_stays_off_the_front():
    X, rng = np.linspace(0, 1, 30)[:, None], np.random.default_rng(0)
    y = np.c_[X[:, 0], 0.9 + 0.03 * rng.normal(size=30)]
    y[0, 1] = 1.001
    assert told(X, y, 1, ["g <= 1"], strategy=emo.EMO(noisy=True)).best().id == 1


@pytest.mark.parametrize(
    ("constraints", "slag", "chance"),
    [
        (["slag == 0 or slag >= 0.1"], 0.1, 0.5),
        (["slag == 0 or slag >= 0.1"], 0.11, norm.cdf(1)),
        (["slag == 0 or slag >= 0.1"], 0.0, 1.0),
        (["slag <= 0.05 or slag >= 0.1"], 0.1, 0.5),
        (["slag + sand == 1", "sand <= 0.9"], 0.1, 0.5),
        (["slag + sand == 1", "slag == 0 or slag >= 0.1"], 0.1, 0.5),
        (["slag <= 0.09 or y <= 0"], 0.1, norm.cdf(-1)),
    ],
)
def test_a_chance_counts_every_constraint(constraints, slag, chance):
    variables = {"slag": emo.Real(0, 1, tolerance=0.01), "sand": (0, 1)}
    study = emo.Study(variables, ["y"], constraints)
    for a in np.linspace(0.1, 0.9, 8):
        study.add([a, 1 - a], 1 + a)
    found = study.scatter({"slag": slag, "sand": 1 - slag})
    assert found.chance == pytest.approx(chance, abs=0.01)
    assert found.chance_range[0] <= chance <= found.chance_range[1]


def test_a_chance_includes_the_doubt_of_the_models():
    study = emo.Study({"a": emo.Real(0, 1, tolerance=1e-6)}, ["a"], ["g <= 0.5"])
    for a, g in zip([0, 0.1, 0.2, 0.3], [0.1, 0.3, 0.0, 0.2], strict=True):
        study.add([a], [g])
    mean, std = np.ravel(study.predict([[0.9]], names=["g"]))
    assert 0.55 < norm.cdf(0.5, mean, std) < 0.95
    assert study.scatter({"a": 0.9}).chance == pytest.approx(norm.cdf(0.5, mean, std), abs=0.01)


def test_the_share_in_which_a_formula_is_undefined_is_said():
    study = emo.Study({"a": emo.Real(0, 1, tolerance=0.1)}, ["y"], formulas={"r": "sqrt(a - 0.4)"})
    for a in np.linspace(0, 1, 6):
        study.add([a], a * a)
    found = study.scatter({"a": 0.5})
    assert found.undefined == {"r": pytest.approx(norm.cdf(-1), abs=0.005)}
    a = np.random.default_rng(0).normal(0.5, 0.1, 100_000)
    assert found.mean["r"] == pytest.approx(np.sqrt(a[a > 0.4] - 0.4).mean(), rel=0.01)


@pytest.mark.parametrize("noise", [0, 0.005])
@pytest.mark.parametrize("seed", range(3))
def test_violations_that_lie_together_are_no_outliers(noise, seed):
    rng = np.random.default_rng(seed)
    X = np.vstack([rng.random((36, 2)) * 0.9, rng.uniform(0.85, 1, (4, 2))])
    g = np.maximum(0, X.sum(axis=1) - 1.3) + noise * rng.normal(size=40)
    study = told(X, np.c_[X[:, 0], g], 1, ["g <= 0.05"], strategy=emo.EMO(noisy=True))
    assert study.predict([0.95, 0.95])["g"] == pytest.approx(0.6, abs=0.08)


@pytest.mark.filterwarnings("ignore:The question has")
@pytest.mark.parametrize("added", [(0, 1), emo.Choice([0, 1])], ids=str)
def test_a_variable_that_never_varied_is_in_doubt_and_is_tried(added, tmp_path):
    X = np.random.default_rng(0).random((25, 3))
    y = np.sin(3 * X[:, 0]) + X[:, 0] ** 2
    told(X, y, path=tmp_path / "a.emo")
    variables = {"x1": (0, 1), "x2": (0, 1), "x3": (0, 1), "new": added}
    study = emo.Study(variables, 1, so_far={"new": 0}, path=tmp_path / "a.emo")
    with warnings.catch_warnings(action="error"):
        assert study.predict([0.5, 0.5, 0.5, 0]).std < 0.05 * y.std()
    with pytest.warns(UserWarning, match="only one value of 'new'"):
        assert study.predict([0.5, 0.5, 0.5, 1]).std > y.std()
    assert study.ask().params["new"] > 0.3


@pytest.mark.parametrize(("count", "words"), [(0, "no true result"), (1, "only one true result")])
def test_a_true_level_without_evidence_is_named(count, words):
    study = emo.Study({"a": (0, 1), "mesh": emo.Fidelity([0, 1], [1, 9])}, 1)
    for i, a in enumerate(np.linspace(0, 1, 12)):
        study.add([a, int(i < count)], np.sin(5 * a))
    with pytest.warns(UserWarning, match=words):
        assert study.predict({"a": 0.8}).std > 0.1


def test_results_without_errors_are_as_uncertain_as_the_rest():
    rng, study = np.random.default_rng(0), emo.Study([(0, 1)], 1)
    for i, a in enumerate(np.linspace(0, 1, 40)):
        study.add([a], a + 0.1 * rng.normal(), errors=[0.1] if i % 3 else None)
    Z = np.linspace(0, 1, 99)[:, None]
    with pytest.warns(UserWarning, match="the median of those, 0.1"):
        assert np.abs(study.predict(Z).mean - Z).max() < 0.1
    exact = study.add([0.505], 0.6, errors=[0])
    assert study.predict(exact.x).mean == pytest.approx(0.6, abs=1e-4)


def test_an_output_with_the_name_of_a_variable_is_said_and_stored():
    study = emo.Study({"w": (0, 1), "h": (0, 1)}, ["w", "sag"])
    with warnings.catch_warnings(action="error"):
        study.add([0.123456, 0.5], {"w": 0.1235, "h": 7, "sag": 1})
        with pytest.raises(UserWarning, match="its own 'w'"):
            study.add([0.5, 0.5], {"w": 3.0, "sag": 1})
    with pytest.warns(UserWarning, match="its own 'w'"):
        study.run(lambda p: {"w": 2 + p["w"], "sag": 1}, 3)
    assert [trial.state for trial in study.trials] == ["done"] * 3


def test_the_accuracy_of_a_model_comes_from_results_that_it_has_not_seen():
    rng, ratios = np.random.default_rng(2), []
    for f in RESPONSES * 2:
        X, fresh = rng.random((20, 3)), rng.random((500, 3))
        model = told(X, f(X)).surrogate()
        true = np.sqrt(np.mean((model.predict(fresh)["f1"] - f(fresh)) ** 2))
        ratios.append(model.accuracy["f1"]["error"] / true)
    assert 0.8 < np.median(ratios) < 1.8


def test_a_fit_that_has_reached_the_noise_of_its_data_is_done():
    t = np.linspace(0, 2, 6)
    data = 2 * np.exp(-1.3 * t) + 0.02 * np.random.default_rng(0).normal(size=6)
    misfit = " + ".join(f"(y{i} - {value}) ** 2" for i, value in enumerate(data))
    study = emo.Study({"a": (0.5, 4), "k": (0.2, 3)}, ["chi2"], formulas={"chi2": misfit})
    study.run(lambda p: p["a"] * np.exp(-p["k"] * t), 6)
    assert Gains.of(snapshot_of(study)).outlook().startswith("More trials are likely to pay")
    study.run(lambda p: p["a"] * np.exp(-p["k"] * t), 15)
    assert "still improving" in Gains.of(snapshot_of(study)).history()
    assert Gains.of(snapshot_of(study)).outlook().startswith("The search is done")


def test_a_run_stops_when_little_is_left_to_gain():
    study = emo.Study([(0, 1)] * 2, 1)
    reason = study.run(
        lambda p: np.cosh(p["x1"] - 0.3) + (p["x2"] - 0.6) ** 4, 60, expected_gain={"f1": 1e-3}
    )
    assert (reason, study.stop_reason) == ("gain", "gain")
    assert study.best().y[0] < 1 + 1e-3


def test_the_expected_gain_of_a_front_is_what_it_lacks():
    study = emo.Study([(0, 1)], 2, reference=[1, 1])
    for a in np.linspace(0, 1, 9):
        study.add([a], [a, 1 - a])
    assert Gains.of(snapshot_of(study)).expected.share == pytest.approx(1 / 8, abs=0.03)


@pytest.mark.parametrize(
    ("goals", "strategy", "gain", "words"),
    [
        ({"y": "learn"}, None, 0.01, "learns"),
        (1, emo.EMO(robust=True), 0.01, "robust"),
        (2, None, {"f1": 1}, "single objective"),
        (1, None, -1, "above 0"),
    ],
)
def test_an_expected_gain_that_cannot_be_judged_is_refused(goals, strategy, gain, words):
    study = emo.Study([emo.Real(0, 1, tolerance=0.1)], goals, strategy=strategy)
    with pytest.raises(emo.InputError, match=words):
        study.run(lambda p: 0, expected_gain=gain)


def test_variables_that_cannot_be_had_are_refused_at_once():
    with pytest.raises(emo.InputError, match="Use an Integer"):
        emo.Choice(range(10**9))
    with pytest.raises(emo.InputError, match="no tolerance="):
        emo.Integer(1, 5, tolerance=1)
