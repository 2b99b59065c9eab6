"""Curves as they are told and stored, and measurements as they are given."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import emo

X = np.linspace(0, 4, 5)


def study(path=None, x=X, **changes):
    arguments = {"formulas": {"top": "max(g[1:])"}, "outputs": {"g": emo.Curve(x, unit="V")}}
    return emo.Study({"a": (0, 1)}, {"top": "min"}, path=path, **arguments | changes)


@pytest.mark.parametrize(
    "values",
    [{"g": X}, X, [X], list(X), (X, X), {"g": ([-1, 9], [-1, 9])}, {"g": {"x": X, "y": X}}],
)
def test_a_curve_is_told_in_any_of_its_forms(values):
    assert study().add([0.5], values).values["top"] == pytest.approx(4)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (X[:4], "4 values, and its x has 5"),
        ((X, X[:4]), "5 positions and 4 values"),
        (([0, 2, 1], [1, 2, 3]), "not sorted: 1 follows 2"),
        (([0, 1, 1], [1, 2, 3]), "repeated position 1"),
        (([0, np.nan], [1, 2]), "x holds nan"),
        (X * 1j, "must be real"),
        (3.0, "one row of numbers"),
        ([[1, [2]], 3], "one row of numbers"),
        (np.zeros(100_001), "more than 100,000"),
    ],
)
def test_a_bad_curve_is_refused_and_a_run_keeps_it(values, message):
    trial = (asked := study()).ask()
    with pytest.raises(emo.InputError, match=f"The curve 'g': .*{message}"):
        asked.tell(trial, {"g": values})
    assert asked.trials[0].state == "pending"
    (run := study()).run(lambda _: {"g": values}, 1)
    assert run.trials[0].state == "failed"
    assert message in run.trials[0].reason
    assert run.trials[0].values["g"] is not None


def test_nan_inside_fails_the_trial_and_nan_at_an_end_shortens_the_curve():
    failed = study().add([0.5], [0, 1, np.nan, 3, 4])
    assert (failed.state, failed.values["g"][3]) == ("failed", 3)
    assert "g = nan at x = 2, inside the curve" in failed.reason
    assert study().add([0.5], [np.nan, 1, 2, 3, 4]).feasible


def test_nothing_is_extrapolated_but_printed_digits_are_forgiven():
    short = study().add([0.5], ([0, 3.5], [0, 7]))
    assert (short.state, short.feasible, short.values["top"]) == ("done", False, None)
    assert "'g' covers x from 0 to 3, which gives no max(g[1:])" in short.reason
    assert study().add([0.5], ([0, 3.99999], [0, 7])).values["top"] == 7


def test_a_logarithmic_axis_interpolates_over_the_logarithm():
    outputs = {"g": emo.Curve([1, 100], log_x=True)}
    assert study(outputs=outputs, formulas={"top": "g[10]"}).add([0], [0, 2]).y == pytest.approx(1)


def test_curves_come_back_as_told_and_outlive_a_change_of_their_positions(tmp_path):
    first, pair = study(path := tmp_path / "a.emo"), (np.linspace(0, 4, 9), np.arange(9.0) % 2)
    trials = first.add([0.1], X / 3), first.add([0.2], pair)
    assert first.tell(1, trials[1].values).values["top"] == 0  # the same again is no conflict
    with pytest.raises(emo.InputError, match="already done"):
        first.tell(0, X)
    own, paired = (trial.values["g"] for trial in emo.Study.open(path).trials)
    assert np.array_equal(own, X / 3)
    assert np.array_equal(paired, pair)
    assert np.array_equal(first.to_frame()["g"][0], X / 3)
    with pytest.warns(UserWarning, match="'g' now has other positions"):
        finer = study(path, pair[0])
    assert [trial.values["top"] for trial in finer.trials] == pytest.approx([4 / 3, 1])
    assert np.array_equal(finer.trials[0].values["g"], (X, X / 3))
    other = study()
    assert [other.add_study(finer), other.add_study(finer)] == [2, 0]


def test_the_store_keeps_an_array_once_keeps_a_replaced_one_and_notices_damage(tmp_path):
    stored = study(path := tmp_path / "a.emo")
    for a in (0.1, 0.2):
        stored.add([a], X + a)
    stored.tell(0, X + 7, replace=True)
    with closing(sqlite3.connect(path)) as connection, connection:
        blobs = [row[0] for row in connection.execute("SELECT data FROM arrays")]
        assert sorted(np.frombuffer(blob)[0] for blob in blobs) == [0, 0.1, 0.2, 7]
        connection.execute("UPDATE arrays SET data = ? WHERE data = ?", (blobs[0], blobs[-1]))
    with pytest.raises(emo.StorageError, match="is damaged"):
        emo.Study.open(path)


def test_a_list_that_was_an_extra_output_becomes_a_curve(tmp_path):
    emo.Study({"a": (0, 1)}, ["m"], path=tmp_path / "a.emo").add([0], {"m": 1, "g": [*X]})
    with pytest.warns(UserWarning, match="The question has changed"):
        assert study(tmp_path / "a.emo").trials[0].values["top"] == 4


def test_data_is_kept_renamed_and_replaced(tmp_path):
    path, fit = tmp_path / "a.emo", {"top": "misfit(g, seen)"}
    study(path, formulas=fit, data={"seen": emo.Data([1], [3])}).add([0], X)
    assert emo.Study({"a": (0, 1)}, {"top": "min"}, path=path).trials[0].y == 4
    with pytest.warns(UserWarning, match="'g' is now called 'v'.*the data 'seen' differs"):
        later = emo.Study(
            {"a": (0, 1)}, ["top"], path=path, renamed={"g": "v"}, data={"seen": emo.Data([1], [4])}
        )
    assert later.trials[0].y == 9


def test_what_does_not_combine_with_a_curve_is_refused_by_name():
    with pytest.raises(emo.InputError, match="surrogate does not combine with the curve 'g'"):
        study(strategy=emo.EMO(surrogate=emo.Kriging()))
    with pytest.raises(emo.InputError, match="errors names the curve 'g'"):
        study().add([0], {"g": X}, errors={"g": 0.1})
    with pytest.raises(emo.InputError, match="'seen' is in 'mV' and 'g' in 'V'"):
        study(formulas={"top": "misfit(g, seen)"}, data={"seen": emo.Data(X, X, unit="mV")})


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("t,v\n1,2.5\n2,4.5\n", {"error": 0.5}),
        ("2 4.5\n1 2.5\n", {"error": [0.5, 0.5]}),
        ("Bench 3\r\n\r\nt [s];v [V];error [V]\r\n1;2,5;0,5\r\n2;4,5;0,5\r\n", {}),
        ("s\tt\tv\n0.5\t1\t2.5\n0.5\t2\t4.5\n", {"error": "s"}),
        ("who,V (V),t\nAl,2.5,1\nBo,4.5,2\n", {"columns": ["t", "v"], "error": 0.5}),
    ],
)
def test_data_is_read_as_people_save_it(tmp_path, text, options):
    (path := tmp_path / "a.csv").write_bytes(text.encode("utf-8-sig"))
    data = emo.Data(path, **options)
    assert [*data.x, *data.y, *data.error] == [1, 2, 2.5, 4.5, 0.5, 0.5]


def test_data_is_read_from_a_workbook_with_its_units(tmp_path):
    pd.DataFrame({"t (ms)": [1, 2], "v (V)": [3, 4]}).to_excel(tmp_path / "a.xlsx", index=False)
    assert emo.Data(tmp_path / "a.xlsx") == emo.Data([1, 2], [3, 4], unit="V", x_unit="ms")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("t,v,w\n1,2,3\n2,3,4\n", "Name those of x and y"),
        ("t,v\n1,2\n2,\n3,4\n", "row 3, column 'v': a number is missing"),
        ("t,v,error (%)\n1,2,3\n2,3,4\n", "errors are in '%'"),
        (([1, 2], [1]), "x has 2 values and y has 1"),
        (([1, 2], [1, np.nan]), "y is nan at point 2"),
        (([1, 2], [1, 2], [1, 0]), "error at x = 2 is 0"),
    ],
)
def test_bad_data_is_refused(tmp_path, given, message):
    if isinstance(given, str):
        (tmp_path / "a.csv").write_text(given)
        given = [tmp_path / "a.csv"]
    with pytest.raises(emo.InputError, match=message):
        emo.Data(*given)
