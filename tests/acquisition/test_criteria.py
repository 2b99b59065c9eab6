import moocore
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, stats

import emo
from emo.acquisition import ehvi, ei, log_ehvi, poi
from emo.acquisition._euclidean import EuclideanImprovement
from emo.acquisition._integral import BoxIntegral, standardise
from emo.acquisition._normal import PROBABILITY, VOLUME, log_gain
from emo.pareto import decompose
from emo.surrogates._warp import Shape, Warp
from tests.pareto.test_boxes import improves, sphere
from tests.support import finite_differences

FRONT, REFERENCE = sphere(7, 3), np.array([1.3, 1.2, 1.4])
BOXES = decompose(FRONT, REFERENCE)
MEAN, STD = np.array([[0.45, 0.3, 0.5]]), np.array([[0.2, 0.35, 0.25]])


def draws(count=200_000):
    return np.random.default_rng(0).normal(MEAN, STD, (count, 3))


def mean_gain(samples, front=FRONT):
    base = moocore.hypervolume(front, ref=REFERENCE)
    gains = [moocore.hypervolume(np.vstack([front, y]), ref=REFERENCE) - base for y in samples]
    return pytest.approx(np.mean(gains), abs=4 * stats.sem(gains))


def g(t, mean, std):
    z = (t - mean) / std
    return std * (z * stats.norm.cdf(z) + stats.norm.pdf(z))


@pytest.mark.parametrize("level", [0, 1, 2])
def test_poi_and_ei_agree_with_monte_carlo(level):
    boxes, samples, weights = decompose(FRONT, level=level), draws(), np.array([1.0, 4.0, 0.3])
    hit = improves(samples, FRONT, level)
    distance = np.sqrt(((samples[hit].mean(axis=0) - FRONT) ** 2 @ weights).min())
    assert poi(MEAN, STD, boxes)[0] == pytest.approx(hit.mean(), abs=4e-3)
    assert ei(MEAN, STD, boxes, weights)[0] == pytest.approx(hit.mean() * distance, rel=0.02)


def test_ehvi_agrees_with_monte_carlo():
    assert ehvi(MEAN, STD, BOXES)[0] == mean_gain(draws(20_000))


def test_a_possible_bound_is_a_mixture_with_the_clipped_outcome():
    front, bounded = 0.4 + 0.5 * FRONT, np.array([0.3, 1.0, 0.8])
    samples = draws(20_000)
    clipped = np.random.default_rng(1).random(samples.shape) < bounded
    samples = np.where(clipped, np.maximum(samples, front.min(axis=0)), samples)
    criterion = BoxIntegral(decompose(front, REFERENCE), VOLUME, bounded)
    assert np.exp(criterion.log(MEAN, STD))[0] == mean_gain(samples, front)


def test_a_warped_objective_gains_volume_on_its_own_scale():
    front = sphere(40, 3)
    warp = Warp(Shape(1, 0, 0.4), np.array([0.0, 1.3]))
    samples = draws(20_000)
    samples[:, 0] = warp.backward(samples[:, 0])
    criterion = BoxIntegral(decompose(front, REFERENCE), VOLUME, warps={0: warp})
    assert np.exp(criterion.log(MEAN, STD))[0] == mean_gain(samples, front)


@given(st.integers(0, 10_000), st.integers(2, 5), st.sampled_from(["branch-and-bound", "auto"]))
def test_ehvi_equals_the_hypervolume_identity(seed, m, method):
    rng = np.random.default_rng(seed)
    front, reference = sphere(12, m, seed).round(1), np.full(m, 1.2)
    mean, std = rng.uniform(0, 1, (2, m)), rng.uniform(0.05, 1, (2, m))
    expected = [
        g(reference, mu, s).prod() - moocore.hypervolume(g(front, mu, s), ref=g(reference, mu, s))
        for mu, s in zip(mean, std, strict=True)
    ]
    found = ehvi(mean, std, decompose(front, reference, method=method))
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-14)


@pytest.mark.parametrize("criterion", [ei, ehvi])
@pytest.mark.parametrize("reference", [None, [9.0]])
def test_one_objective_gives_ordinary_ei(criterion, reference):
    mean, std = np.linspace(-2, 4, 150)[:, None], np.linspace(0.3, 2, 150)[:, None]
    found = criterion(mean, std, decompose([[1.0], [3.0]], reference))
    np.testing.assert_allclose(found, g(1.0, mean, std)[:, 0], rtol=1e-9)


@pytest.mark.parametrize("z", [-0.5, -3.0, -40.0, -99.0, -101.0, -3000.0])
def test_the_log_of_the_gain_agrees_with_quadrature(z):
    # h(z) / φ(z) = ∫ t exp(zt − t²/2) dt over t > 0.
    ratio, _ = integrate.quad(lambda t: t * np.exp(z * t - t * t / 2), 0, 60 / -z, epsabs=0)
    found = log_gain(np.array([z]))[0][0] - stats.norm.logpdf(z)
    assert found == pytest.approx(np.log(ratio), abs=1e-7)


def test_log_ehvi_ranks_where_ehvi_underflows():
    mean = np.linspace(1, 9, 400)[:, None] * np.ones(3)
    std = np.full_like(mean, 0.05)
    values = log_ehvi(mean, std, BOXES)
    assert ehvi(mean, std, BOXES)[100:].max() == 0
    assert np.isfinite(values).all()
    assert (np.diff(values) < 0).all()


def test_the_log_form_equals_the_plain_one_until_that_underflows():
    criterion = BoxIntegral(BOXES, VOLUME, np.array([0.5, 0.0, 0.9]))
    mean, std = MEAN + np.linspace(0, 12, 300)[:, None], np.repeat(STD, 300, axis=0)
    plain = criterion.log(mean, std, tails=False)
    z = standardise(criterion._edges, mean, std)
    in_logs = criterion._in_logs(z, {}, np.ones(len(mean), dtype=bool))[0] + np.log(STD).sum()
    works = np.isfinite(plain)
    assert 50 < works.sum() < 250
    np.testing.assert_allclose(in_logs[works], plain[works], rtol=1e-10)


CRITERIA = {
    "poi": BoxIntegral(decompose(FRONT), PROBABILITY),
    "poi of level 2": BoxIntegral(decompose(FRONT, level=2), PROBABILITY),
    "ei": EuclideanImprovement(decompose(FRONT), np.array([1.0, 4.0, 0.3])),
    "ehvi": BoxIntegral(BOXES, VOLUME),
    "bounded and warped ehvi": BoxIntegral(
        BOXES, VOLUME, np.array([0.9, 0.0, 0.5]), {1: Warp(Shape(1, -1, 0.5), FRONT[:, 1])}
    ),
}


@pytest.mark.parametrize("name", CRITERIA)
@pytest.mark.parametrize("shift", [0.0, 1.0, 30.0])
def test_gradients_agree_with_finite_differences(name, shift):
    criterion, rng = CRITERIA[name], np.random.default_rng(0)
    mean, std = shift + rng.uniform(0.2, 0.9, (6, 3)), rng.uniform(0.15, 0.4, (6, 3))
    value, by_mean, by_std = criterion.log_with_slopes(mean, std)
    np.testing.assert_allclose(value, criterion.log(mean, std), rtol=1e-9, atol=1e-12)
    expected = finite_differences(lambda m: criterion.log(m, std), mean)
    np.testing.assert_allclose(by_mean, expected, rtol=1e-4, atol=1e-5)
    expected = finite_differences(lambda s: criterion.log(mean, s), std)
    np.testing.assert_allclose(by_std, expected, rtol=1e-4, atol=1e-5)


def test_a_certain_outcome_gives_the_plain_improvement():
    boxes = decompose([[1, 3], [3, 1]], [4, 4])
    mean = [[2, 2], [3, 3], [1, 3], [0, 0], [1, 2]]
    np.testing.assert_allclose(ehvi(mean, np.zeros((5, 2)), boxes), [1, 0, 0, 11, 2], atol=1e-12)
    np.testing.assert_allclose(poi(mean, np.zeros((5, 2)), boxes), [1, 0, 0, 1, 1], atol=1e-12)


def test_automatic_weights_make_ei_independent_of_units():
    units = np.array([1e-6, 1.0, 1e9])
    scaled = ei(MEAN * units, STD * units, decompose(FRONT * units), "auto")
    np.testing.assert_allclose(scaled, ei(MEAN, STD, decompose(FRONT), "auto"))


@pytest.mark.parametrize("criterion", [poi, ei, ehvi])
def test_the_coarsest_xi_still_ranks_candidates(criterion):
    mean = np.array([[0.1] * 3, [0.9] * 3])
    better, worse = criterion(mean, np.full((2, 3), 0.2), decompose(FRONT, REFERENCE, xi=1.0))
    assert better > worse > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: poi([[0, 0]], [[1, 1]], BOXES), "shape"),
        (lambda: poi(MEAN, -STD, BOXES), "negative"),
        (lambda: poi(MEAN, STD, FRONT), "decompose"),
        (lambda: ehvi(MEAN, STD, decompose(FRONT)), "reference"),
        (lambda: ei(MEAN, STD, BOXES, [1, 2]), "3 numbers"),
        (lambda: ei(MEAN, STD, decompose([], REFERENCE)), "empty"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()
