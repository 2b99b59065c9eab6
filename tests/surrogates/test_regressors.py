"""Surrogates other than Kriging: scikit-learn's regressors and GPyTorch."""

import os
import re

import gpytorch
import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.ensemble import RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern
from sklearn.linear_model import BayesianRidge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import emo
from emo.models import _fitting
from emo.surrogates import _gpytorch, _torch
from emo.surrogates._regression import Regression
from tests.support import emo_process, finite_differences, points, step, two_bowls, write_study

pytestmark = pytest.mark.slow

CUBE = [(0, 1)] * 3
RNG = np.random.default_rng(0)
X, NEW = RNG.random((40, 3)), RNG.random((9, 3))
Y = np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2] + 5


def process():
    return GaussianProcessRegressor(Matern(1.0, nu=2.5), alpha=1e-8)


def quadratic():
    return make_pipeline(PolynomialFeatures(2), BayesianRidge())


class Smooth(gpytorch.models.ExactGP):
    def __init__(self, X, y, likelihood):
        super().__init__(X, y, likelihood)
        self.kernel = gpytorch.kernels.ScaleKernel(gpytorch.kernels.RQKernel())

    def forward(self, X):
        return gpytorch.distributions.MultivariateNormal(0 * X[:, 0], self.kernel(X))


def study_with(surrogate, **options):
    return emo.Study(
        CUBE, 2, reference=[0.5, 0.5], strategy=emo.EMO(surrogate=surrogate), **options
    )


@pytest.mark.parametrize(
    "surrogate",
    [process(), quadratic(), emo.GPyTorch(), emo.GPyTorch(model=Smooth)],
    ids=["process", "pipeline", "gpytorch", "own model"],
)
def test_a_surrogate_beats_ten_times_as_many_random_points(surrogate):
    study, blind = study_with(surrogate), study_with(None)
    step(study, two_bowls, 16)
    for x in np.random.default_rng(0).random((160, 3)):
        blind.add(x, two_bowls(x))
    assert study.hypervolume() > 0.98 * blind.hypervolume()
    assert not hasattr(surrogate, "n_features_in_")  # the user's object is never fitted


def test_predictions_are_the_regressors_own():
    study = study_with(BayesianRidge())
    for x, y in zip(X, Y, strict=True):
        study.add(x, [y, -y])
    mean, std = BayesianRidge().fit(X, (Y - Y.mean()) / Y.std()).predict(NEW, return_std=True)
    found = study.predict(NEW)
    np.testing.assert_allclose(found.mean[:, 0], Y.mean() + Y.std() * mean)
    np.testing.assert_allclose(found.std[:, 1], Y.std() * std)


def test_a_regressors_gradients_agree_with_finite_differences():
    model = Regression(process(), X, Y)
    for k in (0, 1):
        expected = finite_differences(lambda x, k=k: model.predict(x)[k], NEW, 1e-4)
        np.testing.assert_allclose(model.predict_with_gradients(NEW)[k, :, 1:], expected, atol=2e-3)


def test_a_batch_is_spread_and_numpys_state_is_left_alone():
    study = study_with(process().set_params(n_restarts_optimizer=1))
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    step(study, two_bowls, 10)
    batch = points(study.ask(4))
    assert np.linalg.norm(batch[:, None] - batch, axis=2)[np.triu_indices(4, 1)].min() > 0.05
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize("make", [process, emo.GPyTorch])
def test_a_reopened_study_gives_the_same_points(make, tmp_path):
    unbroken = study_with(make())
    step(unbroken, two_bowls, 9)
    for _ in range(9):
        step(study_with(make(), path=tmp_path / "s.emo"), two_bowls, 1)
    assert emo.Study.open(tmp_path / "s.emo").trials == unbroken.trials


def test_a_users_surrogate_is_not_stored_and_kriging_stands_in(tmp_path):
    step(study_with(process(), path=tmp_path / "s.emo"), two_bowls, 7)
    assert b"alpha" not in (tmp_path / "s.emo").read_bytes()
    with pytest.warns(emo.ApproximationWarning, match="'GaussianProcessRegressor', is code"):
        step(emo.Study.open(tmp_path / "s.emo"), two_bowls, 1)


def test_without_the_extra_a_new_study_is_told_how_and_a_stored_one_goes_on(tmp_path, monkeypatch):
    step(study_with(emo.GPyTorch(), path=tmp_path / "s.emo"), two_bowls, 6)
    monkeypatch.setattr(_gpytorch, "installed", lambda: False)
    with pytest.raises(emo.InputError, match="pip install"):
        study_with(emo.GPyTorch())
    with pytest.warns(emo.ApproximationWarning, match="pip install.*Kriging stands in"):
        step(emo.Study.open(tmp_path / "s.emo"), two_bowls, 1)


def test_a_surrogate_sees_every_result_of_a_large_study(monkeypatch):
    sizes = []

    class Counting(BayesianRidge):
        def fit(self, X, y):
            sizes.append(len(X))
            return super().fit(X, y)

    monkeypatch.setattr(_fitting, "MOST_SAMPLES", 20)
    study = study_with(Counting())
    for x in X:
        study.add(x, two_bowls(x))
    study.ask()
    assert sizes == [40, 40]


class Broken(BaseEstimator):
    def __init__(self, answer=None):
        self.answer = answer

    def fit(self, X, y):
        return self if self.answer else 1 / 0

    def predict(self, X, return_std=False):
        return self.answer(X)


@pytest.mark.parametrize(
    ("surrogate", "message"),
    [
        (RandomForestRegressor(), "RandomForestRegressor gives no uncertainty"),
        (make_pipeline(PolynomialFeatures(), RandomForestRegressor()), "gives no uncertainty"),
        (BayesianRidge, "must be an emo.Kriging"),
        ("gp", "must be an emo.Kriging"),
        (emo.GPyTorch(inducing=0), "inducing"),
        (emo.GPyTorch(device="abacus"), "cannot use the device 'abacus'"),
        (emo.GPyTorch(model=lambda *_: 3), "must return a gpytorch"),
        (Broken(), "failed on 6 results .ZeroDivisionError"),
        (Broken(lambda X: X[:, 0]), "finite mean and deviation"),
        (Broken(lambda X: (X[:, 0], X[:, 0] * np.nan)), "finite mean and deviation"),
    ],
)
def test_a_bad_surrogate_is_named(surrogate, message):
    with pytest.raises(emo.InputError, match=message):
        step(study_with(surrogate), two_bowls, 7)


@pytest.mark.parametrize("kernel", ["matern32", "matern52", "gaussian"])
def test_gpytorch_equals_kriging_at_equal_hyperparameters(kernel):
    scales = [0.4, 0.7, 0.9]
    ours = emo.Kriging(kernel, length_scale=scales, nugget=1e-5).fit(X, Y)
    sigma2 = ours.variance_ / Y.var()
    theirs = emo.GPyTorch(kernel, length_scale=scales, noise=1e-5 * sigma2).fit(X, Y)
    trend = ours.predict([[1e3] * 3])[0]  # far from all samples
    model = theirs.model_
    model.mean.constant = model.train_targets.new_tensor((trend - Y.mean()) / Y.std())
    model.covariance.outputscale = model.train_targets.new_tensor(sigma2)
    (mean, std), (their_mean, their_std) = ours.predict(NEW, True), theirs.predict(NEW, True)
    np.testing.assert_allclose(their_mean, mean, atol=1e-7)
    # GPyTorch takes the trend as known, so its variance lacks the last term of Eq. 4.
    psi = Matern(scales, nu={"matern32": 1.5, "matern52": 2.5, "gaussian": np.inf}[kernel])
    solved = np.linalg.solve(psi(X) + 1e-5 * np.eye(len(X)), np.ones(len(X)))
    of_trend = ours.variance_ * (psi(NEW, X) @ solved - 1) ** 2 / solved.sum()
    np.testing.assert_allclose(their_std**2 + of_trend, std**2, rtol=1e-5)


def test_the_sparse_model_learns_from_more_than_its_inducing_points():
    many, tests = np.random.default_rng(1).random((2, 600, 3))
    truth = np.sin(3 * tests).sum(axis=1)
    model = emo.GPyTorch(sparse=True, inducing=60).fit(many, np.sin(3 * many).sum(axis=1))
    mean, std = model.predict(tests, return_std=True)
    inducing = model.model_.train_inputs[0].numpy()
    few = emo.GPyTorch().fit(inducing, np.sin(3 * inducing).sum(axis=1))
    assert inducing.shape == (60, 3)
    assert np.std(mean - truth) < 0.7 * np.std(few.predict(tests) - truth)
    assert np.mean(np.abs(mean - truth) < 2 * std) > 0.9


def test_the_sparse_model_is_exact_when_every_sample_is_an_inducing_point():
    exact = emo.GPyTorch(length_scale=0.5, noise=1e-2).fit(X, Y)
    sparse = _torch.Sparse(exact.model_, X, (Y - Y.mean()) / Y.std())
    np.testing.assert_allclose(sparse.predict(NEW), exact._predictor.predict(NEW), atol=1e-4)


@pytest.mark.parametrize("keys", ['surrogate = "gpytorch"', 'kernel = "gaussian"'])
def test_looking_at_a_study_does_not_load_its_surrogate(keys, tmp_path):
    path = write_study(tmp_path, "", simulator=f"[strategy]\n{keys}")
    loaded = emo_process("status", path, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "emo.study" in loaded
    assert not re.search(r"\| +(sklearn|torch|numba|scipy)$", loaded, re.M)


def test_a_study_file_names_its_surrogate(cli, tmp_path):
    path = write_study(tmp_path, "", budget=6, simulator='[strategy]\nsurrogate = "gpytorch"')
    assert cli("run", path).code == 0
    with emo.Study.open(tmp_path / "study.emo")._ledger.session() as transaction:
        assert "regressor of f" in transaction.get("models")["state"]["fits"]
    for keys, message in [
        ('surrogate = "gp"', "'kriging', 'gpytorch'"),
        ('device = "cuda"', "'kriging' has no device"),
        ('kernel = "rbf"', "kernel must be one of"),
    ]:
        assert (
            message in cli("check", write_study(tmp_path, "", simulator=f"[strategy]\n{keys}")).err
        )
