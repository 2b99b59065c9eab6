"""Asking, telling and reading a study."""

import dataclasses
import subprocess
import sys

import moocore
import numpy as np
import pandas as pd
import pytest

import emo
from tests.support import bowls_of, points, step, two_bowls


@pytest.fixture
def study():
    return emo.Study(
        {"w": (1.0, 8.0), "h": (1.0, 8.0)}, {"mass": "min", "stiffness": "max"}, ["stress <= 5"]
    )


GOOD = {"mass": 1.0, "stiffness": 2.0, "stress": 3.0}


def test_a_trial_goes_from_pending_to_done(study):
    trial = study.ask()
    assert (trial.state, trial.values, trial.x.tolist()) == (
        "pending",
        {},
        list(trial.params.values()),
    )
    told = study.tell(
        trial, GOOD | {"note": "fine", "curve": np.arange(2), "cost": np.float32(0.5)}
    )
    assert told == study.trials[0]
    assert (told.state, told.y.tolist(), told.feasible) == ("done", [1, 2], True)
    assert told.values == GOOD | {"note": "fine", "curve": [0, 1], "cost": 0.5}
    with pytest.raises(dataclasses.FrozenInstanceError):
        told.state = "pending"


@pytest.mark.parametrize(
    "values",
    [[1, 2, 3], (1, 2, 3), np.array([[1, 2, 3]]), pd.Series(GOOD)[::-1], pd.Series([1, 2, 3])],
)
def test_values_in_any_form(study, values):
    assert study.tell(np.int64(study.ask().id), values).values == GOOD


@pytest.mark.parametrize(
    ("trial", "values", "message"),
    [
        (0, [1, 2], "3 values.*'stress'"),
        (0, {"mass": 1, "stifness": 2, "stress": 3}, "lacks 'stiffness', but has 'stifness'"),
        (0, GOOD | {"mass": "1"}, "number"),
        (0, GOOD | {"mass": [1, 2]}, "number"),
        (0, GOOD | {"mass": np.complex128(1j)}, "number"),
        (0, GOOD | {"mesh": object()}, "cannot be stored"),
        (0, None, "dict or a list"),
        (1, GOOD, "no trial 1"),
        (-1, GOOD, "no trial"),
        ("0", GOOD, "no trial"),
    ],
)
def test_a_wrong_tell_changes_nothing(study, trial, values, message):
    asked = study.ask()
    with pytest.raises(emo.InputError, match=message):
        study.tell(trial, values)
    assert study.trials == [asked]
    assert study.tell(asked, GOOD).state == "done"


def test_a_trial_of_another_study_is_refused(study):
    study.ask()
    with pytest.raises(emo.InputError, match="another study"):
        study.tell(emo.Study({"w": (10, 11), "h": (10, 11)}, 1).ask(), GOOD)


def test_telling_again(study):
    trial = study.ask()
    assert study.tell(trial, GOOD) == study.tell(trial, [1, 2, 3])
    for change in (lambda: study.tell(trial, [9, 2, 3]), lambda: study.fail(trial, "oops")):
        with pytest.raises(emo.InputError, match="replace=True"):
            change()
    assert study.trials[0].values == GOOD
    assert study.tell(trial, [9, 2, 3], replace=True).y[0] == 9


def test_telling_again_with_an_extra_output_keeps_it(study):
    trial = study.tell(study.ask(), GOOD | {"a": 1})
    assert study.tell(trial, GOOD).values == GOOD | {"a": 1}
    assert study.tell(trial, GOOD, replace=True).values == GOOD


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_non_finite_value_fails_the_trial(study, bad):
    trial = study.tell(study.ask(), GOOD | {"stress": bad})
    assert (trial.state, trial.reason) == ("failed", f"non-finite value: stress = {bad}")
    assert np.isnan(trial.y).all()
    assert study.tell(trial, GOOD | {"stress": bad}) == trial
    assert study.front() == []


def test_withdrawn_trials_are_gone_but_a_late_result_is_taken(study):
    given_up, wrong, kept = study.ask(3)
    study.tell(wrong, GOOD)
    study.withdraw(given_up)
    study.withdraw(wrong.id)
    assert (study.trials, study.front(), study.ask().id) == ([kept], [], 3)
    assert [study.tell(given_up, GOOD)] == study.front()


def test_the_front_is_feasible_and_non_dominated_in_the_users_directions():
    study = emo.Study({"w": (0, 9)}, {"mass": "min", "gain": "max"}, ["stress <= w", "w <= 8"])
    for w, *values in [(5, 2, 5, 0), (5, 1, 3, 5), (5, 3, 4, 0), (4, 0, 9, 5), (9, 0, 9, 0)]:
        study.add([w], values)
    assert [trial.id for trial in study.front()] == [1, 0]
    assert [trial.feasible for trial in study.trials] == [True, True, True, False, False]
    assert study.hypervolume({"gain": 1, "mass": 4}) == study.hypervolume([4, 1]) == 10
    assert study.hypervolume() == pytest.approx(
        moocore.hypervolume([[2, -5], [1, -3]], ref=[3.2, -2.8])
    )


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"w": 9, "h": 2}, "'w'.*outside"),
        ({"w": 2}, "lacks 'h'"),
        ({"w": 2, "h": 2, "hh": 2}, "Did you mean 'h'"),
        ([2, np.nan], "finite"),
        ([2], "2 values"),
    ],
)
def test_a_wrong_add_changes_nothing(study, params, message):
    with pytest.raises(emo.InputError, match=message):
        study.add(params, GOOD)
    assert study.trials == []


def test_predictions_are_in_the_users_units(study):
    def f(w, h):
        return [w * h, 1e6 * w / h**3, w + h]

    study.run(lambda p: f(**p), budget=1)
    for point in 1 + 7 * emo.design.maximin(40, 2):
        study.add(point, f(*point))
    mean, std = study.predict([{"w": 3, "h": 4}, {"w": 6, "h": 5}])
    np.testing.assert_allclose(mean, [f(3, 4), f(6, 5)], rtol=0.03)
    assert (std > 0).all()
    assert (std < 0.05 * mean).all()
    for same in ([3, 4], [[3, 4]], {"h": 4, "w": 3}, pd.DataFrame({"h": [4], "w": [3]})):
        np.testing.assert_allclose(study.predict(same).mean, mean[:1], rtol=1e-6)


def test_looking_at_a_study_does_not_change_its_points():
    plain, watched = (emo.Study([(0, 1)] * 2, 2) for _ in range(2))
    plain.run(bowls_of, 14)
    watched.run(bowls_of, 14, callback=lambda trial: watched.predict(trial), progress=True)
    assert plain.trials == watched.trials


def test_to_frame_gives_way_to_the_users_names():
    study = emo.Study({"id": (0, 9)}, {"State": "min"})
    study.add([4], {"State": 1, "note": "x"})
    study.fail(study.ask(), "no mesh")
    frame = study.to_frame()
    assert list(frame) == ["_id", "id", "State", "note", "_state", "feasible", "reason"]
    assert frame.iloc[0, :6].tolist() == [0, 4.0, 1.0, "x", "done", True]
    assert frame["reason"][1] == "no mesh"


def test_the_start_is_a_latin_hypercube_that_suits_the_budget():
    def is_latin(x):
        return np.allclose(np.sort(x, axis=0), (np.arange(len(x))[:, None] + 0.5) / len(x))

    assert is_latin(points(emo.Study([(0, 1)] * 3, 2, strategy=emo.EMO(initial=11)).ask(11)))
    for trials, size in [
        (emo.Study([(0, 1)] * 4, 2).ask(6 + 1), 6),
        (emo.minimize(two_bowls, [(0, 1)] * 4, 2, budget=8).trials, 4),
    ]:
        assert trials[0].x.tolist() == [0.5] * 4
        assert is_latin(points(trials[1 : size + 1]))


def test_given_initial_points_come_first_and_exactly():
    initial = np.array([[0.3, 70.1], [0.1, 20.7], [0.3, 70.1], [0.7, 10.0]])
    study = emo.Study([(0, 0.9), (10, 99)], 2, strategy=emo.EMO(initial=initial))
    np.testing.assert_array_equal(points(step(study, two_bowls, 5).trials)[:3], initial[[0, 1, 3]])


def test_earlier_data_takes_the_place_of_the_start():
    study = emo.Study([(0, 1)] * 2, 1)
    for x in emo.design.maximin(20, 2, seed=5):
        study.add(x, two_bowls(x)[0])
    np.testing.assert_allclose(study.ask().x, 0.2, atol=0.02)


def test_a_batch_is_the_same_as_single_asks():
    one, other = (step(emo.Study([(0, 1)] * 2, 2), two_bowls, 8) for _ in range(2))
    assert one.ask(4) == [other.ask() for _ in range(4)]
    assert one.ask(0) == []


def test_global_random_state_and_callers_arrays_are_left_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    bounds, reference, x, y = (
        np.array(a, float) for a in ([[0, 1]] * 2, [1, 1], [0.5, 0.5], [1, 2])
    )
    for array in (bounds, reference, x, y):
        array.flags.writeable = False
    study = emo.Study(bounds, {"a": "min", "b": "max"}, reference=reference)
    trial = study.add(x, y)
    trial.params["x1"] = trial.values["a"] = trial.x[0] = 0.9
    study.run(bowls_of, 10)
    study.predict(x), study.hypervolume(reference), emo.Kriging().fit(bounds, y)
    assert (study.trials[0].params["x1"], study.trials[0].values["a"]) == (0.5, 1)
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: emo.Study([(0, 1)], {"f": "minimise"}), "'min', 'max'"),
        (lambda: emo.Study([(0, 1)], 21), "1 to 20"),
        (lambda: emo.Study([(0, 1)], ["min", "max"]), "dict"),
        (lambda: emo.Study({"a": emo.Choice(["x", "y"])}, {"a": "min"}), "not numbers"),
        (lambda: emo.Study([(0, 1)], 2, reference=[1]), "2 values"),
        (lambda: emo.Study([(0, 1)], 2, reference={"f3": 1}), "not an objective"),
        (lambda: emo.Study([(0, 1)], 2, strategy="ei"), "emo.EMO"),
        (lambda: emo.Study([(0, 1)], 2, strategy=emo.EMO("ei", weights=[1])), "2 values"),
        (lambda: emo.Study([(0, 1)], 2, strategy=emo.EMO(initial=[[2]])), "Initial point 0"),
        (lambda: emo.Study([(0, 1)], 2, ["x1 < 1"], strategy=emo.EMO(initial=[[1]])), "breaks"),
        (lambda: emo.Study([(0, 1)], 2, seed=-1), "seed"),
        (lambda: emo.Study([(0, 1)], 2).ask(10**6), "100,000"),
        (lambda: emo.Study([(0, 1)], 2).predict([0.5]), "no result"),
        (lambda: emo.EMO("ucb"), "'ehvi', 'ei', 'poi'"),
        (lambda: emo.EMO(weights=[1, 2]), "criterion='ei'"),
        (lambda: emo.EMO(surrogate="gp"), "Kriging"),
        (lambda: emo.minimize(sum, [(0, 1)], budget=5, worker=2), "'workers'"),
        (lambda: emo.minimize(sum, [(0, 1)]), "when to stop"),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()


def test_import_help_and_status_load_nothing_slow(tmp_path):
    step(emo.Study([(0, 1)], 2, path=tmp_path / "s.emo"), two_bowls, 3)
    script = (
        "import sys, emo; from emo.cli._app import app\n"
        "for words in (['--help'], ['status', 's.emo']): app(words, standalone_mode=False)\n"
        "print({'numba', 'scipy', 'sklearn', 'pandas', 'torch', 'plotly'} & set(sys.modules))"
    )
    out = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert "done,3" in out
    assert out.endswith("set()\n")
