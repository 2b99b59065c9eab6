"""Results as they really are: partial, uncertain, wild, and in odd types."""

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.linear_model import BayesianRidge

import emo
from emo.analysis import Diagnostics
from emo.study import snapshot_of
from tests.support import rows, step, two_bowls

SQUARE = [(0, 1)] * 2
DESIGN = emo.design.maximin(24, 2, effort="quick")


def test_each_model_learns_from_the_rows_that_have_its_output():
    study = emo.Study(SQUARE, 2)
    for i, x in enumerate(DESIGN):
        study.add(x, [None if i % 2 == j else y for j, y in enumerate(two_bowls(x))])
    trial = study.trials[0]
    assert (trial.state, trial.feasible, trial.values["f1"]) == ("done", False, None)
    assert trial.reason == "partial result: it lacks 'f1'"
    assert np.isnan(trial.y).tolist() == [True, False]
    assert (study.front(), study.hypervolume()) == ([], 0)
    np.testing.assert_allclose(study.predict([0.3, 0.6]).mean[0], two_bowls([0.3, 0.6]), atol=2e-3)
    assert [len(c.actual) for c in Diagnostics.of(snapshot_of(study)).validations.values()] == [
        12,
        12,
    ]
    assert abs(np.diff(study.ask().x)[0]) < 0.05  # on the Pareto set, with no complete result


def test_a_partial_result_may_be_completed_but_not_contradicted():
    study = emo.Study(SQUARE, 2)
    trial = study.tell(study.ask(), {"f1": 1, "f2": pd.NA, "note": "a"}, errors={"f1": 0.1})
    with pytest.raises(emo.InputError, match="replace=True"):
        study.tell(trial, [2, 3])
    whole = study.tell(trial, {"f2": 3})
    assert (whole.values, whole.errors) == ({"f1": 1, "f2": 3, "note": "a"}, {"f1": 0.1})
    assert study.tell(trial, [1, None]) == whole == study.front()[0]
    assert study.tell(study.ask(), [None, None]).reason == "no output was measured"


def test_the_search_leaves_a_region_whose_results_are_partial():
    def f(x):
        return [two_bowls(x)[0], None if x[0] > 2 / 3 else two_bowls(x)[1]]

    trials = step(emo.Study(SQUARE, 2), f, 40).trials
    assert sum(not trial.feasible for trial in trials[20:]) <= 4
    assert len({tuple(trial.x) for trial in trials}) == 40


def test_known_errors_give_the_prediction_of_scikit_learn():
    rng, kriging = np.random.default_rng(0), emo.Kriging("matern52", length_scale=0.5)
    errors = rng.choice([0, 0.02, 0.5], len(DESIGN))
    y = 30 * (np.sin(4 * DESIGN).sum(axis=1) + rng.normal(0, errors))
    study = emo.Study(SQUARE, 1, strategy=emo.EMO(surrogate=kriging))
    for x, value, error in zip(DESIGN, y, 30 * errors, strict=True):
        study.add(x, value, errors=error)
    sigma = snapshot_of(study).models.of("f1")._kriging.sigma
    # A vast constant stands for the unknown trend.
    kernel = ConstantKernel(sigma**2) * Matern(0.5, nu=2.5) + ConstantKernel(1e8)
    theirs = GaussianProcessRegressor(kernel, alpha=(30 * errors) ** 2 + 1e-7, optimizer=None)
    new = rng.random((9, 2))
    expected = theirs.fit(DESIGN, y).predict(new, return_std=True)
    np.testing.assert_allclose(study.predict(new)["f1"], expected[0], rtol=2e-3)
    uncalibrated = snapshot_of(study).models.of("f1").process.predict(new)[1]
    np.testing.assert_allclose(uncalibrated, expected[1], rtol=2e-3)

    def likelihood(factor):
        return theirs.log_marginal_likelihood(theirs.kernel_.theta + np.log([factor, 1, 1]))

    assert likelihood(1) > max(likelihood(0.8), likelihood(1.25))


@pytest.mark.parametrize("surrogate", [None, GaussianProcessRegressor(Matern(), alpha=1e-6)])
def test_a_lucky_value_with_a_large_error_misleads_neither_model_nor_front(surrogate):
    study = emo.Study(SQUARE, 1, strategy=emo.EMO(surrogate=surrogate))
    for x in DESIGN:
        study.add(x, two_bowls(x)[0])
    lucky = study.add([0.8, 0.7], {"f1": -5, "f1_stderr": 10})
    assert lucky.errors == {"f1": 10}
    assert lucky not in study.front()
    assert study.predict(lucky).mean[0, 0] == pytest.approx(two_bowls([0.8, 0.7])[0], abs=0.01)


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"f1": -1}, "negative"),
        ({"f": 1}, "Did you mean 'f1'"),
        ([np.nan], "finite"),
        ([1, 2], "1 values"),
    ],
)
def test_bad_errors_change_nothing(errors, message):
    study = emo.Study(SQUARE, 1)
    with pytest.raises(emo.InputError, match=message):
        study.add([0, 0], [1], errors=errors)
    assert study.trials == []


def test_a_table_brings_empty_cells_errors_and_units(cli, tmp_path):
    (file := tmp_path / "s.toml").write_text(
        '[variables]\nspan = { range = [8, 20], unit = "m" }\n[formulas]\nglide = "lift / drag"\n'
        '[objectives]\nglide = "max"\nlift = { target = 9, unit = "kN" }\n'
        '[outputs]\ndrag = { unit = "kN", label = "Total drag" }\n'
    )
    assert cli("ask", file, "-n", 2).out.startswith("id,span [m]\n")
    (table := tmp_path / "t.csv").write_text("id,lift,drag [kN],drag stderr\n0,8,2,0.01\n1,6,,\n")
    assert "An output is empty in row 3" in cli("tell", file, table).err
    exported = cli("export", file).out
    first, second = rows(exported)
    assert (first["glide"], first["drag_stderr [kN]"], first["feasible"]) == ("4.0", "0.01", "True")
    assert (second["lift [kN]"], second["drag [kN]"], second["glide"]) == ("6.0", "", "")
    table.write_text(exported)
    assert "2 already stored" in cli("tell", file, table).err
    table.write_text("id,lift,drag [N]\n1,,1500\n")
    assert "'kN'" in cli("tell", file, table).err
    table.write_text("id,lift,drag\n1,,1.5\n")
    assert "1 told" in cli("tell", file, table).err
    study = emo.Study.open(tmp_path / "s.emo")
    assert study.trials[1].values == {"lift": 6, "drag": 1.5, "glide": 4}
    assert study.to_frame().attrs["labels"] == {"drag": "Total drag"}


def test_units_and_labels_reach_the_figures_and_the_report_as_text(tmp_path):
    study = emo.Study(
        {"w": emo.Real(0, 1, unit="µm", label="<b>Width"), "h": (0, 1)},
        {"f": "min", "g": emo.Target(0.1, unit="Hz")},
        outputs={"f": emo.Output("<i>kg", "Dry mass")},
    )
    step(study, two_bowls, 8)
    layout = emo.plot.trials(study).layout
    assert layout.xaxis.title.text == "Dry mass [&lt;i&gt;kg] (min)"
    assert layout.yaxis.title.text == "distance from 0.1 of g [Hz]"
    assert "&lt;b&gt;Width [µm]" in emo.plot.slices(study).to_json(engine="json").encode().decode(
        "unicode_escape"
    )
    page = emo.report.write(study, tmp_path / "r.html").read_text("utf-8")
    assert "<td>Dry mass [&lt;i&gt;kg]</td>" in page
    assert "<b>Width" not in page


def materials(dear_rows, **options):
    price = {"steel": 1, "iron": 0.8, "brass": 1.5, "gold": 200}
    study = emo.Study(
        {"x": (0, 1), "w": (0, 1), "metal": emo.Choice(price)}, {"cost": "min"}, **options
    )
    for i, (x, w) in enumerate(DESIGN):
        metal = "gold" if i < dear_rows else list(price)[i % 3]
        study.add([x, w, metal], price[metal] * (2 + x * w + x / 2))
    return study


@pytest.mark.parametrize("dear_rows", [1, 6])
@pytest.mark.parametrize("strategy", [emo.EMO(), emo.EMO("ei")])
def test_a_value_that_a_choice_explains_is_no_outlier(dear_rows, strategy):
    study = materials(dear_rows, strategy=strategy)
    told = [trial.y[0] for trial in study.trials]
    np.testing.assert_allclose(study.predict(study.trials).mean[:, 0], told, rtol=1e-2)
    assert len(snapshot_of(study).models.fitted("cost").outliers) == 0


def test_a_value_that_a_region_explains_is_no_outlier():
    study = emo.Study(SQUARE, 1)
    for x in DESIGN:
        study.add(x, (2 + x[0] * x[1]) * (300 if x.sum() > 1.25 else 1))
    told = [trial.y[0] for trial in study.trials]
    assert max(told) > 600
    np.testing.assert_allclose(study.predict(study.trials).mean[:, 0], told, rtol=1e-2)


@pytest.mark.parametrize("surrogate", [None, BayesianRidge()])
@pytest.mark.parametrize("wild", [500, 1e300])
def test_an_outlier_is_named_and_counts_against_the_model(wild, surrogate, tmp_path):
    study = materials(0, strategy=emo.EMO(surrogate=surrogate))
    study.add([0.5, 0.5, "iron"], wild)
    assert Diagnostics.of(snapshot_of(study)).validations["cost"].explained < 0.1
    with pytest.warns(UserWarning, match="'cost' leaves out trial 24"):
        study.predict([0.1, 0.1, "iron"])
    page = emo.report.write(study, tmp_path / "r.html").read_text("utf-8")
    assert "leaves out trial 24" in page
    assert "with 1 outlier left out" in page


def test_the_report_validates_the_models_of_the_search(monkeypatch):
    study = step(
        emo.Study(SQUARE, 1, ["g**2 <= 0.3"]), lambda x: [x.sum(), np.sin(5 * x[0]) * x[1]], 13
    )
    snapshot = snapshot_of(study)
    shown = {
        name: snapshot.models.of(name).fit.theta for name in Diagnostics.of(snapshot).validations
    }
    study.ask()
    used = snapshot_of(study).model_state().data["fits"]
    assert {f"output {n}": list(theta) for n, theta in shown.items()} == {
        k: f[0] for k, f in used.items()
    }


def test_a_corrected_result_is_forgotten_by_the_models():
    def run(first):
        study = emo.Study(SQUARE, 1)
        for i, x in enumerate(DESIGN):
            study.add(x, first if i == 3 else np.sin(3 * x).sum())
        study.withdraw(study.ask())
        study.tell(3, np.sin(3 * DESIGN[3]).sum(), replace=True)
        return study.predict([0.4, 0.4])

    np.testing.assert_array_equal(run(-2), run(4))


def test_a_trial_of_a_study_with_swapped_variables_is_refused():
    ours, theirs = (emo.Study(dict.fromkeys(names, (0, 1)), 1) for names in ("xy", "yx"))
    own, foreign = ours.ask(2)[1], theirs.ask(2)[1]  # after the middle
    assert own.x.tolist() == foreign.x.tolist()
    with pytest.raises(emo.InputError, match="another study"):
        ours.tell(foreign, [1])
    own.params.clear()
    own.x[:] = 0
    assert ours.tell(own, [1]).state == "done"


def test_tensors_and_single_precision_are_taken_as_the_numbers_they_are():
    variables = {"a": (0, 0.3), "b": emo.Real(7, 8, step=0.1), "c": emo.Choice([0.1, 0.7])}
    study, weight = emo.Study(variables, 2), torch.tensor([1.5, 2.5], requires_grad=True)
    point = [0.3, 7.3, 0.7]
    for params, values in [
        (np.float32(point), weight),
        (torch.tensor(point, requires_grad=True), weight.to(torch.bfloat16)),
        (
            dict(zip("abc", torch.tensor(point), strict=True)),
            {"f1": weight[0], "f2": weight[1:], "w": weight},
        ),
    ]:
        trial = study.add(params, values, errors=weight)
        assert (trial.x.tolist(), trial.y.tolist()) == (point, [1.5, 2.5])
    with pytest.raises(emo.InputError, match="outside"):
        study.add([0.3000001, 7.3, 0.7], [1, 2])
