"""The robust search."""

import numpy as np
import pytest
from scipy.stats import norm

import emo
from emo.study import snapshot_of
from tests.support import finite_differences

pytestmark = pytest.mark.slow

LOOSE = {name: emo.Real(0, 1, tolerance=t) for name, t in (("a", 0.05), ("b", 0.03), ("c", 0.01))}


def test_the_robust_search_prefers_the_wide_valley():
    def f(p):
        return -np.exp(-(((p["x"] - 0.3) / 0.2) ** 2)) - 1.5 * np.exp(
            -(((p["x"] - 0.8) / 0.04) ** 2)
        )

    strategy = emo.EMO(robust=True, effort="quick", initial=[[x] for x in np.linspace(0, 1, 11)])
    study = emo.Study({"x": emo.Real(0, 1, tolerance=0.06)}, 1, strategy=strategy)
    study.run(f, 22)
    assert min(study.trials, key=lambda trial: trial.y[0]).params["x"] == pytest.approx(
        0.8, abs=0.03
    )
    with pytest.warns(UserWarning, match="comes from the models"):
        assert study.front()[0].params["x"] == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("chance", [0.8, 0.99])
def test_a_robust_design_keeps_its_distance_from_a_limit(chance):
    strategy = emo.EMO(robust=True, chance=chance, effort="quick")
    study = emo.Study({"x": emo.Real(0, 1, tolerance=0.05)}, 1, ["g >= 1"], strategy=strategy)
    study.run(lambda p: [p["x"], np.exp(8 * (p["x"] - 0.4))], 16)
    assert chance <= norm.cdf(study.best().params["x"], 0.4, 0.05) < chance + 0.4 * (1 - chance)


def test_a_limit_on_several_variables_is_kept_at_the_exact_distance():
    """The sum is normal, so the best design lies z deviations inside the plane, on its normal."""

    def f(p):
        x = np.array([*p.values()])
        return [x @ x, np.exp(x.sum() - 1.2)]

    strategy = emo.EMO(robust=True, chance=0.9, effort="quick")
    study = emo.Study(LOOSE, 1, ["g >= 1"], strategy=strategy)
    study.run(f, 30)
    x, std = study.best().x, np.linalg.norm([0.05, 0.03, 0.01])
    assert 0.9 <= norm.cdf(x.sum(), 1.2, std) < 0.93
    np.testing.assert_allclose(x, (1.2 + norm.ppf(0.9) * std) / 3, atol=0.02)


def test_each_variable_keeps_off_a_steep_side_by_its_own_tolerance():
    """E[exp(k (x + e))] = exp(k x + (k s)² / 2), so the optimum moves by k s² / 2."""
    stds = np.array([0.12, 0.06, 0.01])
    variables = {f"x{i}": emo.Real(0.2, 0.7, tolerance=s) for i, s in enumerate(stds)}
    study = emo.Study(variables, 1, strategy=emo.EMO(robust=True, effort="quick"))
    study.run(lambda p: sum(np.exp(6 * (x - 0.45)) - 6 * x for x in p.values()), 40)
    np.testing.assert_allclose(study.best().x, 0.45 - 3 * stds**2, atol=0.025)


def noisy_study(**options):
    study = emo.Study(LOOSE, 1, ["g >= 1"], strategy=emo.EMO(robust=True, chance=0.8, **options))
    rng = np.random.default_rng(0)
    for x in rng.random((25, 3)):
        study.add(x, np.array([x @ x, x.sum()]) + rng.normal(0, 0.1, 2))
    return snapshot_of(study)


def test_under_noise_the_robust_criterion_is_a_mean_over_uncertain_fronts():
    acquisition = noisy_study(noisy=True).acquisition()
    best = [part._integral.criterion._edges[0, 1] for part in acquisition._parts]
    assert 0.005 < np.std(best) < 0.3  # as unsure as noise of 0.1 leaves it
    X = np.random.default_rng(1).uniform(0.3, 0.5, (5, 3))
    each = np.exp([part(X) for part in acquisition._parts])
    np.testing.assert_allclose(np.exp(acquisition(X)), each.mean(axis=0))
    assert all(part._weights for part in acquisition._parts)  # and the chance still counts


@pytest.mark.parametrize("criterion", ["ehvi", "ei", "poi"])
def test_the_robust_gradient_agrees_with_finite_differences(criterion):
    acquisition = noisy_study(noisy=True, criterion=criterion).acquisition()
    X = np.random.default_rng(1).uniform(0.3, 0.5, (5, 3))
    value, gradient = acquisition.value_and_gradient(X)
    np.testing.assert_allclose(value, acquisition(X), rtol=1e-6)
    np.testing.assert_allclose(gradient, finite_differences(acquisition, X, 1e-5), 1e-2, 1e-2)
