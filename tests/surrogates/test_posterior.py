"""What a study adds to plain Kriging: polynomials, other coordinates, and a factor that grows."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.polynomial.chebyshev import chebvander
from sklearn.gaussian_process.kernels import Matern

from emo.surrogates._correlation import Cholesky, Hyperparameters
from emo.surrogates._kriging import Posterior, standardised
from emo.surrogates._likelihood import FitOptions, Samples, _Axes, log_likelihood
from emo.surrogates._priors import Prior
from emo.surrogates._selection import fit_afresh
from tests.support import finite_differences

RNG = np.random.default_rng(0)
X, NEW = RNG.random((110, 3)), RNG.random((9, 3))
Y = np.sin(6 * X[:, 0]) + X[:, 1] * X[:, 2]
PLAIN = Hyperparameters("matern52", "constant", [0.3, 0.5, 0.8], 1e-8)
ADDITIVE = PLAIN._replace(effects=[3.0, 0.4])
AXES = np.linalg.qr(RNG.normal(size=(3, 3)))[0]
RICH = PLAIN._replace(effects=[3.0, 0.5, 2.0, 1.5], axes=AXES.tolist(), ratios=[9.0, 0.0, 2.0])


def written_out(A, B):
    variances = 0.4 ** np.arange(8) / (0.4 ** np.arange(8)).sum() / 3
    a, b = (chebvander(2 * points - 1, 8)[..., 1:] for points in (A, B))
    effects = np.einsum("ijk,ljk,k->il", a, b, variances)
    return 0.25 * Matern(PLAIN.length_scale, nu=2.5)(A, B) + 0.75 * effects


def test_main_effects_equal_the_equations_written_out():
    model = Posterior(Cholesky.of(X, ADDITIVE), Y)
    inverse, r = np.linalg.inv(written_out(X, X) + 1e-8 * np.eye(len(X))), written_out(NEW, X)
    alpha = (inverse @ Y).sum() / inverse.sum()
    sigma2 = (Y - alpha) @ inverse @ (Y - alpha) / len(X)
    share = np.diag(written_out(NEW, NEW) - r @ inverse @ r.T)
    share = share + ((r @ inverse).sum(axis=1) - 1) ** 2 / inverse.sum()
    expected = alpha + r @ inverse @ (Y - alpha), np.sqrt(sigma2 * share)
    np.testing.assert_allclose(model.predict(NEW), expected, rtol=1e-6)


def test_a_quadratic_with_axes_and_logarithms_equals_the_equations_written_out():
    T = np.column_stack([np.log10(1 + 9 * X[:, 0]), X[:, 1], np.log(1 + 2 * X[:, 2]) / np.log(3)])
    t = 2 * T - 1
    squares, products = t**2 - 1 / 3, t * np.roll(t, 1, axis=1)
    bowl = squares.sum(axis=1, keepdims=True)
    groups = zip(
        [3 / 4, 0.5, 2, 1.5], [np.c_[t, np.ones(len(t))], bowl, squares, products], strict=True
    )
    quadratic = sum(share / 5 * terms @ terms.T / 3 for share, terms in groups)
    expected = 0.25 * Matern(PLAIN.length_scale, nu=2.5)(T @ AXES) + 0.75 * quadratic
    upper = Cholesky.of(X, RICH).upper
    np.testing.assert_allclose(upper.T @ upper, expected, atol=1e-7)


def test_the_gradient_by_free_axes_agrees_with_finite_differences():
    samples = Samples(X[:30], standardised(Y[:30]))
    metric = _Axes(RICH._replace(nugget=1e-3), FitOptions(prior=Prior(1)), 30)

    def at(A):
        value, gradient = log_likelihood(samples, metric.at(A))
        prior, gradient = metric.with_prior(A, gradient[:9])
        return value + prior, gradient

    A = metric.start + np.random.default_rng(0).normal(0, 0.2, 9)
    expected = finite_differences(lambda rows: np.array([at(rows[0])[0]]), A[None])
    np.testing.assert_allclose(at(A)[1], expected[0], rtol=1e-5, atol=1e-6)


def test_imagined_models_scatter_as_the_noisy_one_says():
    rng = np.random.default_rng(0)
    noisy = Y[:25] + rng.normal(0, 0.2, 25)
    model = Posterior(Cholesky.of(X[:25], PLAIN._replace(nugget=0.1)), noisy)
    points = np.vstack([X[:4], NEW])
    drawn = model.fantasize(rng.normal(size=(4000, 25)))
    means, stds = np.swapaxes([each.predict(points) for each in drawn], 0, 1)
    mean, std = model.predict(points)
    np.testing.assert_allclose(means.mean(axis=0), mean, atol=0.015)
    np.testing.assert_allclose(np.hypot(means.std(axis=0), stds[0]), std, rtol=0.04)
    assert (stds[0, :4] < std[:4] / 10).all()


@pytest.mark.parametrize(
    "theta", [PLAIN, ADDITIVE, ADDITIVE._replace(trend="quadratic"), RICH._replace(trend="linear")]
)
def test_the_gradients_agree_with_finite_differences(theta):
    model = Posterior(Cholesky.of(X, theta), Y)
    gradients = model.predict_with_gradients(NEW)
    np.testing.assert_allclose(gradients[..., 0], model.predict(NEW), rtol=1e-7)
    for k in (0, 1):
        expected = finite_differences(lambda x, k=k: model.predict(x)[k], NEW, 1e-5)
        np.testing.assert_allclose(gradients[k, :, 1:], expected, atol=1e-5)


@given(st.integers(1, 109), st.sampled_from([PLAIN, ADDITIVE, RICH]))
def test_an_extended_factor_equals_a_new_one(n, theta):
    whole, grown = Cholesky.of(X, theta), Cholesky.of(X[:n], theta).extended(X[n:])
    np.testing.assert_allclose(grown.upper, whole.upper, atol=1e-9)
    np.testing.assert_allclose(grown.inverse @ whole.upper, np.eye(len(X)), atol=1e-7)


def test_extending_by_a_repeated_point_raises_the_nugget_if_it_must():
    factor = Cholesky.of(X[:5], PLAIN._replace(nugget=0.0)).extended(np.tile(X[:5], (3, 1)))
    assert factor.nugget > 0
    assert np.isfinite(factor.inverse).all()


def test_reuse_changes_no_bit():
    factor, reused = None, 0
    for n in range(60, len(X)):
        rows = X[:n] if n != 100 else X[1 : n + 1]
        theta = PLAIN if n < 90 else ADDITIVE
        earlier, factor = factor, Cholesky.reusing(factor, rows, theta)
        np.testing.assert_array_equal(factor.inverse, Cholesky.reusing(None, rows, theta).inverse)
        reused += factor.base is not None and factor.base in (earlier, earlier.base)
    assert reused > 35


def test_main_effects_are_chosen_for_a_sum_and_not_for_a_product():
    points, tests = np.random.default_rng(1).random((2, 70, 6))

    def fitted(f, effects):
        theta = fit_afresh(
            Samples(points, standardised(f(points))),
            FitOptions(parts={"main_effects"} if effects else set(), prior=Prior(1)),
        )
        mean = Posterior(Cholesky.of(points, theta), f(points)).predict(tests)[0]
        return theta, np.std(mean - f(tests))

    def waves(x):
        return np.sin(7 * x + np.arange(6)).sum(axis=1)

    assert fitted(waves, True)[1] < fitted(waves, False)[1] / 10
    assert fitted(lambda x: np.sin(4 * x[:, 0]) * np.cos(4 * x[:, 1]), True)[0].effects is None
