import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Matern
from sklearn.preprocessing import PolynomialFeatures
from sklearn.utils.estimator_checks import parametrize_with_checks

import emo
from emo import Kriging
from emo.surrogates._correlation import Cholesky, Hyperparameters
from emo.surrogates._kriging import Posterior
from emo.surrogates._likelihood import Samples, log_likelihood
from emo.surrogates._priors import Prior
from emo.surrogates._warp import Shape, Warp
from tests.support import finite_differences

RNG = np.random.default_rng(0)
X, NEW = RNG.uniform(0, 2, (30, 3)), RNG.uniform(-0.2, 2.2, (9, 3))
Y = np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2] + 5
SCALES = np.array([0.5, 0.9, 1.3])
KERNELS = {
    "matern32": Matern(SCALES, nu=1.5),
    "matern52": Matern(SCALES, nu=2.5),
    "gaussian": RBF(SCALES),
}
TRENDS = ["constant", "linear", "quadratic"]

every_model = pytest.mark.parametrize(
    ("kernel", "trend"), [(k, t) for k in KERNELS for t in TRENDS]
)


@parametrize_with_checks([Kriging()])
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("trend", TRENDS[:2])
def test_agrees_with_scikit_learn_given_a_vague_prior_on_the_trend(kernel, trend):
    ours = Kriging(kernel, trend, length_scale=SCALES, nugget=1e-6).fit(X, Y)
    vague = ConstantKernel(1e7) * (DotProduct(1.0) if trend == "linear" else 1.0)
    theirs = GaussianProcessRegressor(
        ours.variance_ * KERNELS[kernel] + vague, alpha=1e-6 * ours.variance_, optimizer=None
    ).fit(X, Y)
    np.testing.assert_allclose(ours.predict(NEW, True), theirs.predict(NEW, True), atol=2e-5)


@every_model
def test_equals_the_papers_equations_written_out(kernel, trend):
    model = Kriging(kernel, trend, length_scale=SCALES, nugget=1e-8).fit(X, Y)
    basis = PolynomialFeatures(TRENDS.index(trend)).fit(X)
    F, M, r = basis.transform(X), basis.transform(NEW), KERNELS[kernel](NEW, X)
    psi = KERNELS[kernel](X) + 1e-8 * np.eye(len(X))
    inverse = np.linalg.inv(psi)
    alpha = np.linalg.solve(F.T @ inverse @ F, F.T @ inverse @ Y)
    sigma2 = (Y - F @ alpha) @ inverse @ (Y - F @ alpha) / len(X)
    u = F.T @ inverse @ r.T - M.T
    share = 1 - np.diag(r @ inverse @ r.T) + np.diag(u.T @ np.linalg.solve(F.T @ inverse @ F, u))
    expected = M @ alpha + r @ inverse @ (Y - F @ alpha), np.sqrt(sigma2 * share)
    np.testing.assert_allclose(model.predict(NEW, return_std=True), expected, rtol=1e-6)
    density = stats.multivariate_normal(F @ alpha, sigma2 * psi).logpdf(Y)
    assert model.log_likelihood_ == pytest.approx(density)


@every_model
def test_prediction_gradients_agree_with_finite_differences(kernel, trend):
    model = Kriging(kernel, trend, length_scale=SCALES).fit(X, Y)
    of_mean, of_variance = model.predict_gradient(NEW)
    np.testing.assert_allclose(of_mean, finite_differences(model.predict, NEW), atol=1e-6)
    expected = finite_differences(lambda x: model.predict(x, True)[1] ** 2, NEW)
    np.testing.assert_allclose(of_variance, expected, atol=1e-6)


@every_model
@pytest.mark.parametrize("effects", [[], [4.0, 0.4], [4.0, 0.5, 2.0, 0.3]])
@pytest.mark.parametrize("errors", [None, np.linspace(0, 0.3, len(Y))], ids=["exact", "errors"])
def test_likelihood_gradient_agrees_with_finite_differences(kernel, trend, effects, errors):
    variance = [] if errors is None else [0.7]

    def at(logs):
        values = np.exp(logs).tolist()
        given = values[:3], values[3], values[4 : 4 + len(effects)], *values[4 + len(effects) :]
        return log_likelihood(Samples(X / 2, Y, errors), Hyperparameters(kernel, trend, *given))

    logs = np.log([*SCALES / 2, 1e-3, *effects, *variance])
    expected = finite_differences(lambda rows: np.array([at(rows[0])[0]]), logs[None])
    np.testing.assert_allclose(at(logs)[1], expected[0], rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(
    "belief",
    [Prior(1, 2).log, Prior(1).log_if_sparse, lambda logs: Prior(1).log_if_rotated(logs, 30)],
    ids=["all matter", "few matter", "rotated"],
)
@given(st.lists(st.floats(-5, 7), min_size=1, max_size=12))
def test_the_priors_gradient_agrees_with_finite_differences(belief, logs):
    logs = np.array([logs])
    expected = finite_differences(lambda rows: np.array([belief(rows[0])[0]]), logs)
    np.testing.assert_allclose(belief(logs[0])[1], expected[0], atol=1e-6)


@every_model
def test_leave_one_out_equals_refitting(kernel, trend):
    model = Kriging(kernel, trend, length_scale=SCALES).fit(X, Y)
    residuals, stds = model.leave_one_out()
    for i in (0, 7, 29):
        others = np.arange(len(X)) != i
        refitted = Kriging(kernel, trend, length_scale=SCALES).fit(X[others], Y[others])
        mean, std = refitted.predict(X[[i]], return_std=True)
        assert residuals[i] == pytest.approx(Y[i] - mean[0], abs=1e-7)
        assert stds[i] == pytest.approx(
            std[0] * np.sqrt(model.variance_ / refitted.variance_), 1e-5
        )


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_fit_is_likelier_than_random_length_scales(kernel):
    model = Kriging(kernel).fit(X, Y)
    for factors in np.random.default_rng(0).lognormal(0, 0.7, (40, 3)):
        theta = Hyperparameters(kernel, "constant", (model.length_scale_ * factors).tolist())
        assert log_likelihood(Samples(X, Y), theta)[0] < model.log_likelihood_


def test_each_output_gets_the_kernel_that_suits_it():
    x = np.linspace(0, 1, 40)[:, None]
    walk = np.random.default_rng(0).normal(size=(40, 1)).cumsum(axis=0)
    model = Kriging().fit(x, np.hstack([np.sin(9 * x), walk]))
    assert model.kernel_.tolist() == ["gaussian", "matern32"]
    np.testing.assert_allclose(
        model.predict(x[[9]]), [[np.sin(9 * x[9, 0]), walk[9, 0]]], atol=1e-3
    )


def test_an_input_without_effect_gets_a_long_length_scale():
    model = Kriging().fit(X, np.sin(3 * X[:, 0]) + X[:, 1] ** 2)
    assert model.length_scale_[2] > 50 * model.length_scale_[0]


def test_the_nugget_grows_only_as_far_as_needed():
    assert Kriging("matern32", length_scale=SCALES, nugget=0.0).fit(X, Y).nugget_ == 0
    repeated = Kriging("gaussian", length_scale=9.0, nugget=0.0).fit(np.vstack([X, X]), [*Y, *Y])
    assert 0 < repeated.nugget_ < 1e-12


def test_noise_is_estimated_and_smoothed_away():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (200, 1))
    model = Kriging(noisy=True).fit(x, np.sin(6 * x[:, 0]) + rng.normal(0, 0.2, 200))
    assert np.sqrt(model.nugget_ * model.variance_) == pytest.approx(0.2, rel=0.15)
    assert np.std(model.predict(x) - np.sin(6 * x[:, 0])) < 0.06


HARD = {
    "repeated": np.vstack([X, X]),
    "almost equal": np.vstack([X, X + 1e-13]),
    "dense": np.random.default_rng(1).random((800, 2)),
    "one sample": X[:1],
    "two samples": X[:2],
    "a fixed input": np.column_stack([X, np.full(len(X), 7.0)]),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.parametrize("trend", ["constant", "quadratic"])
def test_hard_samples_are_interpolated(name, trend):
    x = HARD[name]
    y = np.sin(3 * x[:, 0]) + x[:, 1]
    model = Kriging("gaussian" if name == "dense" else "auto", trend).fit(x, y)
    np.testing.assert_allclose(model.predict(x), y, atol=1e-3)
    mean, std = model.predict(x + 0.05, return_std=True)
    assert np.isfinite([mean, std]).all()
    assert (std >= 0).all()


def test_a_constant_output_is_predicted_as_such():
    np.testing.assert_allclose(Kriging().fit(X, np.full(len(X), 0.1)).predict(NEW), 0.1)


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_units_do_not_matter(unit):
    scaled = Kriging("matern32").fit(X / unit, Y * unit).predict(NEW / unit, True)
    np.testing.assert_allclose(
        np.divide(scaled, unit), Kriging("matern32").fit(X, Y).predict(NEW, True), 1e-3
    )


def test_believing_keeps_the_mean_and_removes_the_variance_there():
    model = Posterior(Cholesky.of(X, Hyperparameters("matern52", "linear", SCALES.tolist())), Y)
    (mean, std), (after, rest) = model.predict(NEW), model.believing(NEW[:3]).predict(NEW)
    np.testing.assert_allclose(after, mean, atol=1e-8)
    assert rest[:3].max() < 1e-4
    assert (rest <= std + 1e-12).all()


@given(st.sampled_from([1, -1]), st.sampled_from([0, -1]), st.floats(0.05, 20))
def test_a_warp_rises_everywhere_and_can_be_undone(side, power, gap):
    warp, y = Warp(Shape(side, power, gap), np.array([1.0, 9.0])), np.linspace(-5.05, 15, 80)
    assert (np.diff(warp.forward(y)) > 0).all()
    np.testing.assert_allclose(warp.backward(warp.forward(y)), y, atol=1e-8)
    np.testing.assert_allclose(
        warp.slope(y), finite_differences(warp.forward, y[:, None]).ravel(), 1e-4
    )


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (Kriging("rbf"), Y, "matern32"),
        (Kriging(trend="cubic"), Y, "quadratic"),
        (Kriging(length_scale=[1, 2]), Y, "1 or 3"),
        (Kriging(length_scale=-1), Y, "positive"),
        (Kriging(), Y * np.nan, "NaN"),
        (Kriging(), Y[1:], "inconsistent"),
    ],
)
def test_bad_input_is_named(model, y, message):
    with pytest.raises(emo.InputError, match=message):
        model.fit(X, y)
