"""Calibration, against the closed forms of linear regression and against SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.stats import qmc

import emo
from emo.models._sampler import sample

X = np.linspace(0, 1, 30)
NOISE = np.random.default_rng(0).standard_normal(len(X))
Y = 0.3 + 0.6 * X + 0.02 * NOISE


def line(p):
    return {"y": p["a"] + p["b"] * X}


def fitted(simulate=line, data=None, variables=None, runs=10, constraints=(), formula=None):
    data = data or {"seen": emo.Data(X, Y, 0.02)}
    study = emo.Study(
        variables or {"a": (0, 1), "b": (0, 1)},
        {"chi2": "min"},
        constraints,
        outputs=dict.fromkeys("yz", emo.Curve(X)),
        data=data,
        formulas={"chi2": formula or "misfit(y, seen)"},
    )
    study.run(simulate, runs)
    return study


def half_widths(found):
    return np.diff([*found.intervals.values()]).ravel() / 2


@pytest.mark.parametrize("error", [0.02, None])
def test_a_line_gets_the_intervals_of_linear_regression(error):
    found = fitted(data={"seen": emo.Data(X, Y, error)}).calibration()
    design = np.column_stack([X**0, X])
    best, (squares,) = np.linalg.lstsq(design, Y)[:2]
    shape = np.linalg.inv(design.T @ design)
    reach = 1.96 * error if error else stats.t(28).ppf(0.975) * (squares / 28) ** 0.5
    assert [*found.best.values()] == pytest.approx(best, abs=2e-3)
    assert half_widths(found) == pytest.approx(reach * shape.diagonal() ** 0.5, rel=0.1)
    assert found.correlations["a"]["b"] == pytest.approx(
        shape[0, 1] / shape.diagonal().prod() ** 0.5, abs=0.03
    )
    assert (found.unidentified, found.notes, found.degrees_of_freedom) == ([], [], 28)
    assert found.explains_data is (True if error else None)
    expected = {} if error else {"seen": (squares / 28) ** 0.5}
    assert found.estimated_errors == pytest.approx(expected, rel=0.01)


def test_a_decay_is_fitted_as_scipy_fits_it():
    def decay(x, a, b):
        return a * np.exp(-b * x)

    y, variables = decay(X, 2, 3) + 0.02 * NOISE, {"a": (0.5, 5), "b": emo.Real(0.3, 20, log=True)}
    study = fitted(lambda p: {"y": decay(X, **p)}, {"seen": emo.Data(X, y, 0.02)}, variables, 14)
    best, covariance = optimize.curve_fit(decay, X, y, [2, 3], 0.02 + 0 * X, absolute_sigma=True)
    found, std = study.calibration(), covariance.diagonal() ** 0.5
    assert (np.abs([*found.best.values()] - best) < 0.5 * std).all()
    assert found.best == study.trials[found.trial].params
    assert half_widths(found) == pytest.approx(1.96 * std, rel=0.15)


def test_two_resistances_in_series_are_not_identified_until_a_second_experiment_parts_them():
    def charging(p):
        return {"y": -p["v"] * np.expm1(-4 * X / (p["a"] + p["b"])), "z": p["a"] * X}

    true, variables = (
        charging({"a": 0.5, "b": 1, "v": 4}),
        {"a": (0.2, 1.5), "b": (0.2, 1.5), "v": (3, 7)},
    )
    data = {
        n: emo.Data(X, true[key] + 0.02 * NOISE, 0.02) for n, key in (("seen", "y"), ("more", "z"))
    }
    with pytest.warns(UserWarning, match="The data does not fix 'a', 'b'"):
        found = fitted(charging, data, variables, 16).calibration()
    assert found.unidentified == ["a", "b"]
    assert found.intervals["a"][0] < 0.3 < 1.2 < found.intervals["a"][1]
    assert found.correlations["a"]["b"] < -0.95
    both = fitted(charging, data, variables, 14, formula="misfit(y, seen) + misfit(z, more)")
    assert both.calibration().best == pytest.approx({"a": 0.5, "b": 1, "v": 4}, abs=0.06)


def test_a_parameter_without_effect_is_not_identified():
    with pytest.warns(UserWarning, match="does not fix 'c'"):
        assert fitted(
            variables=dict.fromkeys("abc", (0, 1)), runs=12
        ).calibration().unidentified == ["c"]


def test_data_that_no_parameters_explain_is_called_so():
    with pytest.warns(UserWarning, match="No parameters that were found explain the data"):
        found = fitted(data={"seen": emo.Data(X, Y + 0.1 * np.sin(12 * X), 0.02)}).calibration()
    assert found.explains_data is False
    assert half_widths(found)[0] > 3 * 1.96 * 0.02 * 0.356


def test_few_runs_give_wide_intervals_that_say_why():
    def bend(p):
        return {"y": np.sin(3 * p["a"] * X) + np.exp(2 * p["b"] * X)}

    study = fitted(data={"seen": emo.Data(X, bend({"a": 0.3, "b": 0.6})["y"], 1e-3)}, runs=0)
    for a, b in qmc.Halton(2, rng=0).random(7):
        study.add([a, b], bend({"a": a, "b": b}))
    with pytest.warns(UserWarning, match="Run more trials"):
        found = study.calibration()
    assert (found.trial, found.explains_data) == (None, None)
    assert all(
        low < true < high
        for true, (low, high) in zip((0.3, 0.6), found.intervals.values(), strict=True)
    )
    assert (half_widths(found) > 3e-3).all()  # the simulator's own are below 1e-3


def test_constraints_bound_the_samples():
    found = fitted(constraints=["a <= 0.3", "y <= 0.9"], runs=12).calibration()
    assert found.samples["a"].max() <= 0.3
    assert (found.samples["a"] + found.samples["b"]).max() <= 0.9 + 1e-3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "max(y)"}, "no misfit"),
        ({"formula": "misfit(y, seen) + misfit(y, seen[0.5:])"}, "would count twice"),
        ({}, "takes 4 results"),
        ({"variables": {"a": (0, 1), "b": emo.Integer(0, 3)}}, "'b' is not continuous"),
        ({"constraints": ["a + b == 1"]}, "tied by an equality"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(options, message):
    with pytest.raises(emo.InputError, match=message):
        fitted(runs=2, **options).calibration()


def test_the_sampler_weighs_two_modes_of_which_it_was_told_one():
    modes = [
        stats.multivariate_normal(mean, var)
        for mean, var in (([0.2, 0.2], 1e-6), ([0.7, 0.6], 4e-3))
    ]

    def log_density(Z):
        return np.logaddexp(np.log(0.3) + modes[0].logpdf(Z), np.log(0.7) + modes[1].logpdf(Z))

    Z = sample(log_density, [(modes[0].mean, 4 * modes[0].cov)], 4000, np.random.default_rng(0))
    near = Z[:, 0] < 0.25
    assert near.mean() == pytest.approx(0.3, abs=0.05)
    assert [Z[near].std(axis=0).mean(), Z[~near].std(axis=0).mean()] == pytest.approx(
        [1e-3, 4e-3**0.5], rel=0.1
    )
