"""What the evidence chooses: kinds of model, bad runs, classes, and whether there is noise."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.special import ndtr
from sklearn.gaussian_process.kernels import Matern

import emo
from emo.study import snapshot_of
from emo.surrogates import BinaryOutput, Classifier, Hyperparameters, noise_outliers
from emo.surrogates._warp import Warp, shapes
from tests.support import finite_differences, points, step, two_bowls

pytestmark = pytest.mark.slow


def filled(f, d, n, low=0.0, objectives=1, constraints=(), **options):
    study = emo.Study([(low, 1)] * d, objectives, constraints, strategy=emo.EMO(**options))
    for x in np.random.default_rng(0).uniform(low, 1, (n, d)):
        study.add(x, f(x))
    return study


def error(study, f, d, low=0.0):
    tests = np.random.default_rng(1).uniform(low, 1, (200, d))
    truth = np.array([f(x) for x in tests])
    return np.median(np.abs(study.predict(tests).mean[:, 0] - truth)) / truth.std()


MIXING = np.random.default_rng(2).normal(size=(5, 5))


@pytest.mark.parametrize(
    ("part", "f", "d", "n", "low"),
    [
        ("quadratics", lambda x: ((MIXING @ (x - 0.4)) ** 2).sum(), 5, 28, 0),
        ("rotations", lambda x: np.sin(2 * MIXING[0] @ x), 5, 40, 0),
        ("few_inputs", lambda x: np.sin(4 * x[7] * x[21]) + x[33] ** 2, 50, 60, 0),
        ("log_inputs", lambda x: x[0] ** 0.5 / (x[1] ** 2 * x[2]), 3, 20, 0.02),
    ],
)
def test_a_part_is_chosen_where_it_predicts_better(part, f, d, n, low):
    whole, without = (filled(f, d, n, low, without=parts) for parts in ([], [part]))
    assert error(whole, f, d, low) < error(without, f, d, low) / 3


def test_no_input_is_dropped_where_all_matter():
    study = filled(lambda x: np.sin(x.sum() / 4) + ((x - 0.4) ** 2).sum(), 20, 60)
    scales = snapshot_of(study).models.of("f1").fit.theta.length_scale
    assert max(scales) < 3 * min(scales)


def test_the_start_is_capped_and_a_search_follows():
    study = step(emo.Study([(0, 1)] * 100, 1), lambda x: (x[3] - 0.3) ** 2 + (x[60] - 0.6) ** 2, 45)
    assert study.best().y[0] < 1e-5


def test_the_floor_of_a_narrow_rotated_valley_is_found():
    axes = np.linalg.qr(MIXING[:3, :3])[0]
    study = emo.minimize(lambda x: ((x - 0.4) @ axes) ** 2 @ [1, 1e2, 1e4], [(0, 1)] * 3, budget=35)
    assert np.abs(study.best().x - 0.4).max() < 0.01


@given(st.lists(st.floats(-1e3, 1e3), min_size=10, max_size=40, unique=True))
def test_every_warp_rises_and_has_its_inverse_and_slope(values):
    y = np.unique(np.round(values, 2))
    between = y[:-1] + np.diff(y) * 0.37
    for warp in (Warp(shape, y) for shape in shapes(y, 16)):
        assert (np.diff(warp.forward(y)) > 0).all()
        outside = np.append(y, [y[0] - 5, y[-1] + 5])
        np.testing.assert_allclose(warp.backward(warp.forward(outside)), outside, atol=1e-4)
        h = np.diff(y) * 1e-3
        slopes = (warp.forward(between + h) - warp.forward(between - h)) / (2 * h)
        np.testing.assert_allclose(warp.slope(between), slopes, rtol=1e-3)


def test_bad_runs_are_found_though_they_hide_each_other_and_none_is_made_up():
    rng = np.random.default_rng(0)
    X = rng.random((42, 3))
    y, spoilt = np.sin(3 * X[:, 0]) + X[:, 1] + rng.normal(0, 0.05, 42), np.arange(42) % 7 == 0
    np.testing.assert_array_equal(noise_outliers(X, y + 10 * spoilt, None), spoilt)
    assert not noise_outliers(X, y, None).any()


@pytest.mark.parametrize("slip", [10, -10])
def test_a_bad_run_neither_bends_the_model_nor_is_recommended(slip):
    rng = np.random.default_rng(0)
    study = filled(lambda x: two_bowls(x)[0] + rng.normal(0, 0.005), 2, 25, noisy=True)
    bad = [study.add(x, two_bowls(x)[0] + slip).id for x in ([0.2, 0.2], [0.9, 0.7], [0.5, 0.1])]
    with pytest.warns(UserWarning, match="leaves out trials 25, 26, 27"):
        assert study.predict([0.2, 0.2]).mean[0, 0] == pytest.approx(0, abs=0.01)
    assert study.best().id not in bad
    assert two_bowls(study.best().x)[0] < 0.03


@pytest.mark.parametrize("is_true", [True, False])
def test_a_result_too_good_to_believe_is_run_again(is_true):
    rng = np.random.default_rng(0)
    study = filled(lambda x: two_bowls(x)[0] + rng.normal(0, 0.005), 2, 25, noisy=True)
    peak = study.add([0.7, 0.6], -1.0)
    again, other = study.ask(2)
    assert again.params == peak.params != other.params
    study.tell(again, -1.004 if is_true else two_bowls(again.x)[0])
    assert (study.best().params == peak.params) == is_true
    assert is_true or study.ask().params != peak.params


def test_a_steep_output_with_relative_noise_is_minimised():
    rng = np.random.default_rng(0)

    def f(x):
        return np.expm1(6 * ((x - 0.35) ** 2).sum())

    study = emo.Study([(0, 1)] * 4, 1, strategy=emo.EMO(noisy=True))
    assert f(step(study, lambda x: f(x) * rng.normal(1, 0.05), 30).best().x) < 0.02


def test_the_gradient_under_noise_agrees_with_finite_differences():
    rng = np.random.default_rng(0)
    study = filled(lambda x: two_bowls(x) + rng.normal(0, 0.05, 2), 2, 15, 0, 2, noisy=True)
    score, x = snapshot_of(study).acquisition(), rng.uniform(0.3, 0.7, (5, 2))
    assert len(score._parts) > 1
    expected = finite_differences(score, x, 1e-5)
    np.testing.assert_allclose(score.value_and_gradient(x)[1], expected, rtol=2e-3, atol=1e-3)


@pytest.mark.parametrize(("noise", "said"), [(0.02, 1), (0.0, 0)])
def test_noise_that_was_not_declared_is_pointed_out_once(noise, said, tmp_path):
    rng = np.random.default_rng(0)
    study = filled(lambda x: abs(x[0] - 0.3) + x[1] ** 2 + rng.normal(0, noise), 2, 80)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study.ask(3)
    assert sum("set the strategy's option noisy" in str(w.message) for w in caught) == said
    emo.report.write(study, tmp_path / "report.html")
    assert ("as if they held noise" in (tmp_path / "report.html").read_text("utf-8")) == said


def test_an_output_that_vanishes_on_a_face_is_not_taken_for_noisy():
    problem = emo.problems.named("dtlz2:6x3")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert problem.study().run(problem, budget=32) == "budget"


def test_the_classifier_agrees_with_monte_carlo():
    rng = np.random.default_rng(0)
    X, new = rng.random((8, 2)), rng.random((5, 2))
    answers = X.sum(axis=1) > 1
    theta = Hyperparameters("matern52", "constant", [0.5, 0.8], variance=4.0)
    covariance = 4 * Matern([0.5, 0.8], nu=2.5)(np.vstack([X, new]))
    f = rng.multivariate_normal(np.zeros(13), covariance, 400_000)
    f += rng.uniform(-10, 10, (len(f), 1))  # the trend
    weights = ndtr(np.where(answers, 1, -1) * f[:, :8]).prod(axis=1)
    expected = weights @ ndtr(f[:, 8:]) / weights.sum()
    np.testing.assert_allclose(ndtr(Classifier(X, answers, theta).margin(new)), expected, atol=0.02)


def test_the_classifiers_gradients_agree_with_finite_differences():
    X, new = np.random.default_rng(0).random((2, 20, 3))
    classifier = Classifier(X, X[:, 0] + X[:, 1] ** 2 > 0.7)
    test = BinaryOutput(classifier, 5.0, 2.0)
    pairs = [
        (classifier.margin, classifier.margin_with_gradient(new)),
        (lambda x: classifier.nearness(x, False)[:, 0], classifier.nearness(new, True)),
        *((lambda x, k=k: test.predict(x)[k], test.predict_with_gradients(new)[k]) for k in (0, 1)),
    ]
    for f, found in pairs:
        np.testing.assert_allclose(found[:, 0], f(new), rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(found[:, 1:], finite_differences(f, new), rtol=1e-4, atol=1e-4)


def test_an_edge_is_told_from_chance():
    rng = np.random.default_rng(0)
    X, new = rng.random((2, 120, 3))
    edge, chance = Classifier(X, X[:, 0] < 0.6), Classifier(X, rng.random(120) < 0.75)
    assert np.mean((edge.margin(new) > 0) == (new[:, 0] < 0.6)) > 0.97
    assert np.abs(ndtr(chance.margin(new)) - 0.75).max() < 0.2


def test_an_edge_is_approached_from_the_safe_side():
    def f(x):
        return np.nan if x.sum() < 1.3 else ((x - 0.35) ** 2).sum()

    study = emo.minimize(f, [(0, 1)] * 3, budget=45)
    assert np.mean([trial.state == "failed" for trial in study.trials[15:]]) <= 0.4
    assert study.best().y[0] < 1.05 * 0.25**2 / 3


@pytest.mark.parametrize(
    ("constraint", "passed", "failed"), [("ok >= 1", True, False), ("flag <= 0", 0, 7)]
)
def test_a_pass_or_fail_output_is_learnt_as_a_class(constraint, passed, failed):
    def f(x):
        return [*two_bowls(x), passed if x[0] + x[1] > 1.3 else failed]

    study = step(emo.Study([(0, 1)] * 3, 2, [constraint]), f, 36)
    assert sum(trial.feasible for trial in study.trials) > 18
    assert points(study.front())[:, :2].sum(axis=1).min() < 1.36
    mean = study.predict([[0.8] * 3, [0.3] * 3]).mean[:, 2]
    np.testing.assert_allclose(mean, [passed, failed], atol=0.25 * abs(passed - failed))


def test_while_every_test_fails_the_space_is_filled():
    study = step(emo.Study([(0, 1)] * 2, 1, ["ok >= 1"]), lambda x: [x.sum(), 0], 14)
    assert (
        min(np.linalg.norm(a - b) for a, b in itertools.combinations(points(study.trials), 2))
        > 0.15
    )


def test_the_effort_is_checked_stored_and_read_from_a_study_file(tmp_path, cli):
    with pytest.raises(emo.InputError, match="'quick'"):
        emo.EMO(effort="fast")
    text = '[variables]\nx = [0, 1]\n[objectives]\nf = "min"\n[strategy]\neffort = "quick"\n'
    (tmp_path / "study.toml").write_text(text)
    assert cli("ask", tmp_path / "study.toml").code == 0
    stored = snapshot_of(emo.Study.open(tmp_path / "study.emo")).definition.strategy
    assert stored == emo.EMO(effort="quick") != emo.EMO()
