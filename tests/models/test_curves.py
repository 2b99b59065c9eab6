"""The models of curves, against the functions that made them."""

import runpy

import numpy as np
import pytest
from scipy.stats import qmc

import emo
from emo.models import BaseSamples, Marginals
from emo.study import snapshot_of
from emo.surrogates._shared import SharedCorrelation, SharedKriging
from tests.support import finite_differences

X = np.linspace(1, 3, 240)
PROBES = np.random.default_rng(1).uniform(0.05, 0.95, (40, 2))
FORMULAS = {"top": "max(g)", "at": "argmax(g)", "step": "g[2.01] - g[2]", "fit": "misfit(g, seen)"}


def resonance(a, b, x=X):
    """It moves by ten of its own widths."""
    return 1 / np.hypot(1 - (x / (1.4 + a)) ** 2, 0.04 + 0.02 * b)


def smooth(a, b, x=X):
    return np.sin(x * (1 + a)) + b * x


def sampled(f, count=20, told=None, **options):
    study = emo.Study(
        [(0, 1)] * 2,
        {"top": "min"},
        outputs={"g": emo.Curve(X)},
        data={"seen": emo.Data(X, f(0.3, 0.6), 0.1)},
        formulas=FORMULAS,
        **options,
    )
    for i, point in enumerate(qmc.Halton(2, rng=0).random(count)):
        study.add(point, {"g": f(*point) if told is None else told(i, f(*point))})
    return study


def misses(study, f):
    """The errors at the probes, and the deviations."""
    mean, std = study.predict(PROBES, names=["g"])
    return mean - [f(*point) for point in PROBES], std


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_shared_equations_are_those_of_one_kriging_model_for_each_column():
    rng = np.random.default_rng(0)
    points, Y, correlation = (
        rng.random((9, 2)),
        rng.normal(size=(9, 3)),
        SharedCorrelation.usual(2, True, None),
    )
    Y[[2, 5], 1] = np.nan
    filled, errors = SharedKriging(correlation, points).completed(Y)
    psi = correlation.between(points, points) + correlation.nugget * np.eye(9)
    for i, j in np.ndindex(Y.shape):
        rest = ~np.isnan(Y[:, j]) & (np.arange(9) != i)
        direct = psi[i, rest] @ np.linalg.solve(psi[np.ix_(rest, rest)], Y[rest, j])
        assert direct == pytest.approx(filled[i, j] - np.nan_to_num(errors[i, j]))


def test_a_resonance_that_moves_is_followed_and_the_runs_are_interpolated():
    study, plain = sampled(resonance), sampled(resonance, strategy=emo.EMO(without=["warps"]))
    assert rms(misses(study, resonance)[0]) < 0.05 * rms(misses(plain, resonance)[0])
    assert study.predict(PROBES, names=["at"])["at"] == pytest.approx(1.4 + PROBES[:, 0], abs=2e-3)
    trial = study.trials[3]
    assert study.predict(trial)["g"][0] == pytest.approx(trial.values["g"], rel=5e-3)


@pytest.mark.parametrize("f", [resonance, smooth])
def test_the_deviations_hold_and_are_no_wider_than_need_be(f):
    errors, std = misses(study := sampled(f, 14), f)
    assert np.mean(np.abs(errors) < 2 * std) > 0.85
    assert np.median(np.abs(errors) / std) > 0.05
    # Two neighbouring points err together, so their difference is far surer than either.
    std = study.predict(PROBES, names=["step", "g"]).std
    assert np.median(std[:, 0] / std[:, 121]) < 0.4


def test_the_deviations_hold_what_the_basis_loses():
    rng = np.random.default_rng(0)
    study = sampled(smooth, 150, lambda _, y: y + 1e-4 * rng.normal(size=len(X)))
    mean, std = study.predict(trial := study.trials[3], names=["g"])
    assert rms(mean - trial.values["g"]) > 2e-5  # 64 modes cannot hold 150 runs' ripples
    assert 0.5 < rms(mean - trial.values["g"]) / rms(std) < 2


@pytest.mark.filterwarnings("ignore:The model of")
def test_a_part_that_some_runs_lack_is_less_sure_and_one_that_all_lack_is_unknown():
    study = sampled(smooth, 24, lambda i, y: np.where((2.8 if i % 3 == 0 else 2.2) > X, y, np.nan))
    errors, std = misses(study, smooth)
    assert np.isnan([errors[:, X >= 2.8], std[:, X >= 2.8]]).all()
    few = (X >= 2.2) & (X < 2.8)
    assert rms(errors[:, X < 2.2]) < rms(errors[:, few]) < 0.1
    assert np.mean(np.abs(errors[:, few]) < 2 * std[:, few]) > 0.85


def test_noise_is_smoothed_and_a_run_that_diverged_is_left_out():
    rng = np.random.default_rng(0)
    noisy = sampled(
        smooth, 60, lambda _, y: y + 0.1 * rng.normal(size=len(X)), strategy=emo.EMO(noisy=True)
    )
    assert rms(misses(noisy, smooth)[0]) < 0.06
    with pytest.warns(UserWarning, match="leaves out trial 4"):
        assert (
            rms(misses(sampled(smooth, 20, lambda i, y: y * (1e9 if i == 4 else 1)), smooth)[0])
            < 0.01
        )


def test_the_draws_of_a_long_misfit_agree_with_brute_force_and_have_gradients():
    models = snapshot_of(sampled(smooth, 8)).models
    predictor, model = models.through_curves(name := "misfit(g, seen)"), models.curve("g").model
    curves = model.mean(PROBES, X)[:, np.newaxis] + model.errors(PROBES, X)
    direct = np.sum(((curves - smooth(0.3, 0.6)) / 0.1) ** 2, axis=2)
    assert predictor.draws(PROBES) == pytest.approx(direct, rel=0.02)
    reference = predictor.means_at(near := np.array([[0.3, 0.6]]))
    coarse, offset = predictor.functional.coarse(40, reference)
    for rows in (near, near + 0.03):
        assert coarse.value(predictor.means_at(rows)) + offset == pytest.approx(
            predictor.mean(rows), rel=0.02
        )
    normals, base = np.zeros(4), BaseSamples([name])
    found = Marginals(models, PROBES[:3], True, base).quantiles(name, normals)
    expected = finite_differences(lambda rows: predictor.draws(rows, 4), PROBES[:3], 1e-4)
    assert found[..., 1:] == pytest.approx(expected.transpose(0, 2, 1), rel=1e-2)


@pytest.mark.parametrize("f", [resonance, smooth])
def test_the_exported_model_gives_the_same_curves_without_emo(f, tmp_path):
    study = sampled(
        f, 12, lambda i, y: np.where(X < 2.9, y, np.nan) if (i, f) == (2, smooth) else y
    )
    path = study.surrogate().save(tmp_path / "model.py")
    assert "import emo" not in path.read_text().replace("from emo", "import emo")
    saved, points = runpy.run_path(path), [{"x1": a, "x2": b} for a, b in PROBES[:4]]
    for name in ("g", *FORMULAS):
        mean, std = map(np.squeeze, study.predict(points, names=[name]))
        assert saved["predict"](points)[name] == pytest.approx(mean, rel=1e-5, abs=1e-6)
        assert saved["deviation"](points)[name] == pytest.approx(std, rel=0.25, abs=1e-6)


def test_the_search_keeps_a_curve_inside_its_mask_and_reopens_on_the_same_path(tmp_path):
    """The line nearest to x² on [0, 1] from above in its integral is the chord, x."""
    x = np.linspace(0, 1, 41)

    def opened(path):
        return emo.Study(
            {"a": (-1, 1.5), "b": (0, 3)},
            {"area": "min"},
            ["gap >= 0"],
            outputs={"gap": emo.Curve(x)},
            formulas={"area": "integral(gap)"},
            path=path,
        )

    def simulate(p):
        return p["a"] + p["b"] * x - x**2

    (study := opened(None)).run(simulate, 10)
    assert study.best().x == pytest.approx([0, 1], abs=0.02)
    for budget in (8, 10):
        (again := opened(tmp_path / "a.emo")).run(simulate, budget)
    assert [t.params for t in again.trials] == [t.params for t in study.trials]
