"""Putting another question to a stored study, and taking another study's results."""

import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import emo
from tests.support import points, rows

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The question has changed")]

VARIABLES = {"x": (0, 1), "n": emo.Integer(0, 9), "c": emo.Choice(["a", "b"]), "load": 2}
FIRST = {
    "variables": VARIABLES,
    "objectives": {"f": "min", "g": "max"},
    "constraints": ["h <= 4"],
    "reference": {"f": 9, "g": -2},
    "formulas": {},
}


def simulate(p):
    x, n = p.get("x", p.get("width")), p["n"]
    f = (x - 0.3) ** 2 + n / 20 + (p["c"] == "b") / 2 + p.get("ribs", 0) + p.get("load", 2) - 2
    return {"f": f, "g": np.sin(2 * x) + n / 9, "h": x * n, "extra": 1 + x}


def started(path):
    study = emo.Study(**FIRST, path=path)
    for params in emo.design.in_units(emo.design.maximin(20, 3, effort="quick"), VARIABLES):
        study.add(params, simulate(params))
    study.fail(study.ask(), "no mesh")
    study.withdraw(study.ask())
    study.ask()
    return path


@pytest.fixture
def path(tmp_path):
    return started(tmp_path / "s.emo")


def facts(path):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT * FROM trials").fetchall()


def without(name):
    return {key: variable for key, variable in VARIABLES.items() if key != name}


CHANGES = {
    "variable 'x' was from 0 to 1 and is now from 0.2 to 0.5.*14 of 20 results lie outside": {
        "variables": VARIABLES | {"x": (0.2, 0.5)}
    },
    "in steps of 0.25": {"variables": VARIABLES | {"x": emo.Real(0, 1, step=0.25)}},
    "on a log scale": {"variables": VARIABLES | {"n": emo.Integer(1, 30, log=True)}},
    "is now one of 'a', 'z'": {"variables": VARIABLES | {"c": emo.Choice(["a", "z"])}},
    "'x' was from 0 to 1 and is now fixed at 0.3": {"variables": VARIABLES | {"x": 0.3}},
    "20 of 20 results lie outside": {"variables": VARIABLES | {"load": 3}},
    "variable 'load' is dropped": {"variables": without("load")},
    "variable 'ribs' is new": {"variables": VARIABLES | {"ribs": (0, 2)}, "so_far": {"ribs": 1}},
    "objective 'g' was max and is now min": {
        "objectives": {"f": "min", "g": "min"},
        "reference": {},
    },
    "is now target 0.2": {"objectives": {"f": emo.Target(0.2), "n": "max"}, "reference": {}},
    "formula 'r' is new": {
        "objectives": {"r": "max"},
        "formulas": {"r": "g / extra"},
        "reference": {},
    },
    "constraint 'extra <= 1.5' is new": {"constraints": ["extra <= 1.5"]},
    "'x' is now called 'width'; 'h' is now called 'stress'": {
        "variables": {"width": (0, 1)} | without("x"),
        "constraints": ["stress <= 4"],
        "renamed": {"x": "width", "h": "stress"},
    },
}


@pytest.mark.parametrize("note", CHANGES)
def test_a_change_is_said_and_worked_with_and_undone(path, note, tmp_path):
    old, before = emo.Study.open(path), facts(path)
    trials, front, volume = old.trials, old.front(), old.hypervolume()
    with pytest.warns(UserWarning, match=note):
        study = emo.Study(**FIRST | CHANGES[note], path=path)
    assert facts(path) == before
    unchanged = path.read_bytes()
    emo.Study(**FIRST | CHANGES[note], path=path)
    assert path.read_bytes() == unchanged

    study.run(simulate, budget=25)
    assert study.front()
    assert all(trial.reason is None for trial in study.front())
    emo.report.write(study, tmp_path / "r.html")
    emo.plot.criterion(study, through=0)
    for trial in study.trials[22:]:
        study.withdraw(trial)

    with pytest.warns(UserWarning, match="The question has changed"):
        back = emo.Study(**FIRST, path=path)
    assert (back.trials, back.front(), back.hypervolume()) == (trials, front, volume)
    assert [trial.values for trial in back.trials] == [trial.values for trial in trials]


@settings(max_examples=12)
@given(st.lists(st.sampled_from(list(CHANGES)), min_size=2, max_size=4))
def test_any_series_of_changes_can_be_undone(tmp_path_factory, notes):
    path = tmp_path_factory.mktemp("s") / "s.emo"
    study = emo.Study(**FIRST, path=path)
    for params in emo.design.in_units(emo.design.factorial(3), VARIABLES):
        study.add(params, simulate(params))
    before, frame = facts(path), study.to_frame()
    for note in notes:
        emo.Study(**FIRST | CHANGES[note], path=path)
    assert emo.Study(**FIRST, path=path).to_frame().equals(frame)
    assert facts(path) == before


@pytest.mark.parametrize(
    "changes",
    [{"x": (0.28, 0.32), "n": emo.Integer(0, 1)}, {"c": emo.Fixed("a"), "x": (0.28, 0.32)}],
)
def test_trials_outside_the_ranges_teach_the_models_and_stay_off_the_front(path, changes):
    study = emo.Study(VARIABLES | changes, {"f": "min"}, [], path=path)
    assert study.front() == []
    assert study.trials[0].reason.startswith("outside the ranges")
    point = {"x": 0.3, "n": 1, "c": "a"}
    assert study.predict(point).mean[0, 0] == pytest.approx(simulate(point)["f"], abs=0.01)
    assert study.ask().x[1:3].tolist() == [0, "a"]


def test_trials_at_another_fixed_value_are_told_apart(path):
    study = emo.Study(VARIABLES | {"load": 3}, {"f": "min"}, [], path=path)
    study.run(simulate, budget=27)
    point = {"x": 0.8, "n": 7, "c": "b", "load": 3}
    assert study.predict(point).mean[0, 0] == pytest.approx(simulate(point)["f"], abs=0.1)
    assert {trial.params["load"] for trial in study.front()} == {3}


def test_a_mistyped_range_may_be_put_back(tmp_path):
    for high in (120, 12):
        study = emo.Study({"w": (3, high)}, 1, path=tmp_path / "s.emo")
        study.run(lambda p: (p["w"] - 7) ** 2, budget=4 if high == 120 else 9)
    assert points(study.trials[4:]).max() <= 12
    assert study.best().x[0] == pytest.approx(7, abs=0.1)


def test_what_is_not_given_again_follows_a_new_name_and_returns_with_its_objective(path):
    emo.Study(**FIRST, strategy=emo.EMO("ei", weights=[1, 2], initial=[[1, 1, "a", 2]]), path=path)
    variables, volume = {"width": (0, 1)} | without("x"), emo.Study.open(path).hypervolume()
    renamed = {"x": "width", "g": "net gain", "h": "stress"}
    study = emo.Study(variables, {"f": "min", "net gain": "max"}, renamed=renamed, path=path)
    assert study.hypervolume() == volume
    assert study.ask().params == {"width": 1, "n": 1, "c": "a", "load": 2}
    assert list(study.trials[0].values) == ["f", "net gain", "stress", "extra"]
    emo.Study(variables, {"f": "max"}, path=path).ask()
    assert emo.Study(VARIABLES, FIRST["objectives"], path=path).hypervolume() == volume


def test_a_new_output_lets_earlier_points_be_run_again(tmp_path):
    arguments = {"variables": [emo.Integer(0, 3)], "path": tmp_path / "s.emo"}
    assert emo.Study(objectives=["a"], **arguments).run(lambda p: p["x1"], 9) == "exhausted"
    with pytest.warns(UserWarning, match="4 of 4 results lack an output"):
        study = emo.Study(objectives=["a", "b"], outputs={"b": emo.Output(new=True)}, **arguments)
    assert study.run(lambda p: [p["x1"], -p["x1"]], 99) == "exhausted"
    assert [trial.id >= 4 for trial in study.front()] == [True] * 4


def test_values_without_names_keep_their_meaning_when_another_process_changes_the_question(path):
    study = emo.Study.open(path)
    emo.Study(VARIABLES, {"h": "min", "extra": "max"}, ["f <= g"], path=path)
    assert study.tell(22, [1, 2, 3]).values == {"f": 1, "g": 2, "h": 3}
    assert study.run(simulate, budget=40) == "changed"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variables": {"y": (0, 1), "n": (0, 9)}}, "'x' is missing.*'y' is new.*so_far.*renamed"),
        ({"variables": VARIABLES | {"ribs": (0, 2)}}, "'ribs' is new"),
        ({"variables": VARIABLES | {"c": (0, 1)}}, "'c' is from 0 to 1, but trial .* has '[ab]'"),
        ({"variables": VARIABLES | {"n": emo.Subset(5, 2)}}, "'n' is 2 of 5 sites"),
        ({"variables": VARIABLES | {"r": (0, 2)}, "so_far": {"r": "two"}}, "has 'two'"),
        ({"objectives": {"mass": "min"}, "reference": {}}, "no result holds the output 'mass'"),
        ({"constraints": ["extro <= 1"]}, r"'extro' \(they hold 'extra'\)"),
        ({"renamed": {"f": "g", "g": "f"}}, "as different things"),
    ],
)
def test_another_studys_question_is_refused_and_the_file_untouched(path, changes, message):
    before = path.read_bytes()
    with pytest.raises(emo.InputError, match=message):
        emo.Study(**FIRST | changes, path=path)
    assert path.read_bytes() == before


def test_a_former_name_cannot_come_to_mean_something_else(path):
    emo.Study(VARIABLES, {"cost": "min"}, renamed={"f": "cost"}, path=path)
    with pytest.raises(emo.InputError, match="'f', 'cost' as different things"):
        emo.Study(VARIABLES, {"cost": "min", "f": "max"}, path=path)
    parted = emo.Study(VARIABLES, {"f": "min"}, renamed={"f": "f"}, path=path)
    assert "cost" not in parted.trials[0].values


NEW_FILE = """
[variables]
width = [0, 0.5]
n = { range = [0, 9], integer = true }
c = { choices = ["a", "b"] }
ribs = [0, 2]
[formulas]
r = "g / extra"
[objectives]
f = "min"
r = "max"
[so_far]
ribs = 1
[renamed]
x = "width"
"""


def test_tell_takes_another_studys_results_once(cli, path, tmp_path):
    (file := tmp_path / "new.toml").write_text(NEW_FILE)
    before = path.read_bytes()
    assert "21 trials: 20 added as earlier data, 1 failed" in cli("tell", file, path).err
    assert "21 already stored" in cli("tell", file, path).err
    assert path.read_bytes() == before
    for row, old in zip(
        rows(cli("export", file).out), emo.Study.open(path).trials[:20], strict=False
    ):
        assert (float(row["width"]), row["ribs"]) == (old.params["x"], "1.0")
        assert float(row["r"]) == old.values["g"] / old.values["extra"]
        assert row["feasible"] == str(old.params["x"] <= 0.5)
    assert "outside,10" in cli("status", file).out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ribs = 1\n", "", "lacks the variable 'ribs'"),
        ('x = "width"', "", "varies 'x'"),
        ("extra", "other", "holds 'other'"),
        ('f = "min"', 'f = { goal = "min", unit = "g" }', "'f' in 'kg', and this one in 'g'"),
    ],
)
def test_a_study_that_does_not_fit_gives_nothing(cli, path, tmp_path, old, new, message):
    emo.Study(**FIRST, outputs={"f": emo.Output("kg")}, path=path)
    (file := tmp_path / "new.toml").write_text(NEW_FILE.replace(old, new))
    result = cli("tell", file, path)
    assert (result.code, message in result.err) == (2, True)
    assert rows(cli("export", file).out) == []


def test_looking_through_a_changed_file_says_so_and_stores_nothing(cli, path):
    path.with_suffix(".toml").write_text(NEW_FILE)
    before = path.read_bytes()
    with warnings.catch_warnings(action="always"):
        result = cli("front", path.with_suffix(".toml"))
    assert "Note: The question has changed: 'x' is now called 'width'" in result.err
    assert float(rows(result.out)[0]["ribs"]) == 1
    assert path.read_bytes() == before


def test_a_new_name_is_not_that_of_an_extra_output(path):
    with pytest.raises(emo.InputError, match="holds 'f' and 'extra' with different values"):
        emo.Study(VARIABLES, {"extra": "min", "g": "max"}, renamed={"f": "extra"}, path=path)


def one_result(variables, params, values=(1, 2)):
    study = emo.Study(variables, 2)
    study.add(params, values)
    return study


def test_studies_that_differ_in_what_this_one_lacks_are_not_mixed():
    study = emo.Study({"x": (0, 1)}, 2)
    assert study.add_study(one_result({"x": (0, 1), "load": 2}, [0.5, 2])) == 1
    with pytest.raises(emo.InputError, match="it is 2 in one trial and 3 in another"):
        study.add_study(one_result({"x": (0, 1), "load": 3}, [0.7, 3]))


def test_a_withdrawn_part_does_not_swallow_the_whole_result():
    study = one_result({"x": (0, 1)}, [0.5], [1, None])
    study.withdraw(0)
    assert study.add_study(one_result({"x": (0, 1)}, [0.5])) == 1


def test_another_study_completes_a_result_and_may_spell_a_unit_its_own_way():
    study = one_result({"x": emo.Real(0, 1, unit="mm²")}, [0.5], [1, None])
    assert study.add_study(one_result({"x": emo.Real(0, 1, unit="mm^2")}, [0.5])) == 0
    assert [trial.values for trial in study.trials] == [{"f1": 1, "f2": 2}]


def test_a_point_without_names_is_refused_once_the_variables_were_reordered(tmp_path):
    first = emo.Study({"a": (0, 9), "b": (0, 9)}, 1, path=tmp_path / "s.emo")
    emo.Study({"b": (0, 9), "a": (0, 9)}, 1, path=tmp_path / "s.emo")
    assert first.add({"a": 1, "b": 2}, 5.0).params == {"a": 1, "b": 2}
    for call in (lambda: first.add([1, 2], 5.0), lambda: first.predict(np.ones((3, 2)))):
        with pytest.raises(emo.InputError, match="as a dict"):
            call()
