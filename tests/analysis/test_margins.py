"""What holds a front back, the front that the models expect, and the baseline."""

import pickle

import numpy as np
import pytest

import emo
from emo.analysis import Margins, expected_front
from emo.report._designs import Designs
from emo.study import snapshot_of
from tests.report.test_report import written
from tests.support import two_bowls, write_study


def text_of(study, folder):
    return " ".join(written(study, folder)[0].split()).replace("&lt;", "<").replace("&#x27;", "'")


def test_margins_have_their_sizes_units_and_waivers():
    variables = {"x": emo.Real(0, 10, unit="m"), "kind": emo.Choice(["a", "b"])}
    constraints = [
        "2 <= s <= 5",
        "2 * s <= 9",
        "kind == 'a' or s >= x",
        "x <= 8",
        "kind != 'b' or x == 3",
    ]
    study = emo.Study(variables, 1, constraints, outputs={"s": emo.Output("MPa")})
    study.add([1, "a"], [0, 2.5])
    study.add([9, "b"], [0, 4.75])
    margins = Margins.of(snapshot_of(study))
    assert margins.values[:, :4].tolist() == [[0.5, 4, np.inf, 7], [0.25, -0.5, -4.25, -1]]
    assert margins.broken.tolist() == [[False] * 5, [False, True, True, True, True]]
    assert [margins.requirements[j].unit for j in (0, 1, 3)] == ["MPa", "", "m"]
    assert [row["cells"][-1] for row in Designs.of(snapshot_of(study)).table()["rows"]] == [
        "holds",
        "-6",
    ]


def test_only_a_constraint_that_holds_the_front_back_is_named(tmp_path):
    study = emo.Study({"x": (0, 1), "y": (0, 1)}, 2, ["near <= 100", "far <= 100", "idle <= 100"])
    results = [
        [1, 5, 99.9, 0, 0],
        [2, 4, 50, 0, 50],
        [0, 9, 10, 101, 0],
        [9, 9, 0, 0, 101],
        [0, 0, 101, 0, 101],
    ]
    for x, values in enumerate(results):
        study.add([x / 4, 0.5], values)
    text = text_of(study, tmp_path)
    assert "near <= 100 holds the front back: 1 of the front's 2 designs lies at its limit." in text
    assert "far <= 100 holds the front back: 1 result would reach the front without it." in text
    assert "idle <= 100 holds" not in text
    assert "1 of the front's 2 designs lies on the lower bound x = 0." in text
    assert "bound y" not in text


def test_a_flag_that_is_met_holds_nothing_back_and_the_last_whole_number_does(tmp_path):
    variables = {
        "x": (0, 1),
        "ribs": emo.Integer(1, 9),
        "wall": emo.Choice([1, 2, 4], ordered=True),
    }
    study = emo.Study(variables, 2, ["converged >= 1", "ribs < 6", "wall <= 4.5"])
    for x, ribs in [(0.2, 5), (0.4, 5), (0.6, 4)]:
        study.add([x, ribs, 4], [x, -x, 1])
    study.add([0.9, 1, 1], [9, 9, 0])
    assert Margins.of(snapshot_of(study)).binding() == [0, 2, 0]
    assert "converged >= 1 holds" not in text_of(study, tmp_path).replace("&gt;", ">")


def test_the_page_says_when_the_models_overrule_the_told_values(tmp_path):
    study = emo.Study({"x": (0, 1)}, {"f": "min"}, ["g <= 1"])
    for x in np.linspace(0, 0.6, 7):
        study.add([x], [2 - x, 1.5 * x], errors=[0, 0.01])
    study.add([0.8], [1.2, 0.9], errors=[0, 0.5])
    rows = Designs.of(snapshot_of(study)).table()["rows"]
    assert [(r["id"], r["kind"]) for r in rows if r["isDoubted"]] == [(7, "infeasible")]
    text = text_of(study, tmp_path)
    assert "The results hold noise" in text
    assert "The models count 1 result as infeasible" in text
    assert "o constraint holds the front back" not in text


def test_bounds_that_cannot_be_widened_get_no_note():
    variables = {"a": (0, 1), "b": (0, 0.6), "c": (0, 1), "on": emo.Integer(0, 1)}
    variables |= {"n": emo.Integer(1, 900), "size": emo.Choice([1, 2, 5], ordered=True)}
    study = emo.Study(variables | {"rib": emo.Real(1, 2, when="on == 0")}, 1, ["a + b + c == 1"])
    study.add({"a": 0, "b": 0.6, "c": 0.4, "on": 1, "n": 899, "size": 5}, 1)
    assert Margins.of(snapshot_of(study)).bounds == [
        ("b", "upper", 0.6, [0]),
        ("size", "upper", 5, [0]),
    ]


def test_digits_tell_the_fronts_designs_apart():
    study = emo.Study([(0, 1)], 3)
    for x in (0.1, 0.2):
        study.add([x], [1000 + x * 1.23456, -x / 3, 123456.789 * x * 10])
    cells = [row["cells"][2:] for row in Designs.of(snapshot_of(study)).table()["rows"]]
    assert cells == [["1000.123", "-0.03333", "123457"], ["1000.247", "-0.06667", "246914"]]


def test_the_slices_draw_each_limit_where_it_lies():
    constraints = ["2 * s <= 3 + x", "f / s >= 1", "x + y <= 1"]
    study = emo.Study({"x": (0, 1), "y": (0, 1)}, {"f": "min"}, constraints)
    for x, y in np.random.default_rng(0).random((12, 2)) / 2:
        study.add([x, y], [3 + x, 1 + y])
    trial, figure = study.best(), emo.plot.slices(study, variables=["x"])
    of_stress, of_ratio = figure.select_traces({"name": "limit"})
    np.testing.assert_allclose(of_stress.y, (3 + np.array(of_stress.x)) / 2)
    assert set(of_ratio.y) == {0}
    assert figure.data[-1].y[0] == pytest.approx(trial.values["f"] / trial.values["s"] - 1)
    forbidden = next(figure.select_traces({"name": "forbidden"}))
    assert np.isfinite(forbidden.y).tolist() == [x + trial.params["y"] > 1 for x in forbidden.x]


def test_the_expected_front_is_the_true_one_where_the_models_are_good():
    study = emo.Study([(0, 1)] * 2, {"f": "min", "g": "max"}, ["ok >= 1"])
    for x in emo.design.maximin(40, 2, effort="quick"):
        study.add(x, [two_bowls(x)[0], -two_bowls(x)[1], float(x[0] < 0.6)])
    designs, y, _ = expected_front(snapshot_of(study))
    X = np.array([list(params.values()) for params in designs])
    np.testing.assert_allclose(y * [1, -1], [two_bowls(x) for x in X], atol=1e-3)
    assert X[:, 0].max() < 0.7
    free = X[:, 0] < 0.5
    assert free.sum() > 15
    np.testing.assert_allclose(np.sqrt(np.abs(y[free])).sum(axis=1), 0.6, atol=0.015)
    assert emo.plot.trials(study, expected=True).data[0].x == tuple(y[:, 0])


@pytest.mark.parametrize(("reference", "top"), [(0.09, 0.09), (-1, 0.36)])
def test_the_expected_front_ends_at_a_reference_point_that_can_be_reached(reference, top):
    study = emo.Study([(0, 1)] * 2, {"f": "min", "g": "min"}, reference={"f": reference})
    for x in emo.design.maximin(40, 2, effort="quick"):
        study.add(x, two_bowls(x))
    assert expected_front(snapshot_of(study)).y[:, 0].max() == pytest.approx(top, rel=0.1)


def test_the_baseline_is_stored_and_follows_a_renaming_and_leaves_the_search_alone(tmp_path):
    studies = [emo.Study({"w": (0, 1)}, 1, path=tmp_path / name) for name in ("a.emo", "b.emo")]
    for study in studies:
        study.run(lambda p: (p["w"] - 0.3) ** 2, budget=6)
    first, other = studies
    first.baseline = {"w": 1.5}
    assert first.ask() == other.ask()
    with pytest.warns(UserWarning, match="now called"):
        renamed = emo.Study({"width": (0, 1)}, 1, path=first.path, renamed={"w": "width"})
    assert renamed.baseline == {"width": 1.5}
    data = written(renamed, tmp_path)[1]
    (predicted,) = (
        s["data"]["predictedBaseline"] for s in data["sections"] if s["anchor"] == "whatif"
    )
    assert dict(predicted["named"])["width"] == "1.5"
    run = renamed.add({"width": 1.5}, 1.44, outside=True)
    assert emo.Study.open(first.path).baseline == run
    assert pickle.loads(pickle.dumps(snapshot_of(renamed))).baseline_design() == run
    renamed.baseline = run
    renamed.withdraw(run)
    assert "The baseline: Trial 7 was withdrawn" in text_of(renamed, tmp_path)
    renamed.baseline = None
    assert first.baseline is None


@pytest.mark.parametrize("given", [0, {"x": 0.9, "mesh": "coarse"}])
def test_a_cheap_result_never_stands_for_the_baseline(given):
    study = emo.Study({"x": (0, 1), "mesh": emo.Fidelity(["coarse", "fine"])}, 1)
    study.add([0.9, "coarse"], 0.86)
    study.baseline = given
    assert study.baseline == {"x": 0.9, "mesh": "fine"}
    true = study.add([0.9, "fine"], 1.36)
    assert study.baseline == true


def test_the_page_says_why_a_baseline_has_no_result(tmp_path):
    study = emo.Study({"x": (0, 1)}, {"f": "min"}, ["g >= 0.5"])
    study.baseline = {"x": 0.1}
    study.add([0], [0, 0])
    assert "emo enqueue. The models will predict it from 4" in text_of(study, tmp_path)
    for x in (0.3, 0.6, 0.8, 1):
        study.add([x], [x, x])
    assert Designs.of(snapshot_of(study)).predicted({"x": 0.1})["broken"] == ["g >= 0.5"]
    study.enqueue({"x": 0.1})
    assert "waits for its result, as trial 5" in text_of(study, tmp_path)
    study.fail(study.ask())
    assert "has failed in trial 5" in text_of(study, tmp_path)


def test_queueing_a_design_again_is_said(cli, tmp_path):
    file = write_study(tmp_path, "")
    assert "repeats" not in cli("enqueue", file, "a=0.5", "b=0").err
    assert "Trial 1 repeats trial 0." in cli("enqueue", file, "a=0.5", "b=0").err


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (5, "no trial 5"),
        (0, "has failed"),
        ({"x": 1}, "not a variable"),
        ("best", "give a trial's id"),
    ],
)
def test_a_bad_baseline_is_refused(given, said):
    study = emo.Study([(0, 1)], 1)
    study.fail(study.ask())
    with pytest.raises(emo.InputError, match=said):
        study.baseline = given
    assert study.baseline is None


def test_the_study_file_and_the_command_name_a_baseline(cli, tmp_path):
    file = write_study(tmp_path, "", budget=3)
    file.write_text("baseline = 1\n" + file.read_text())
    assert cli("run", file).code == 0
    assert emo.Study.open(tmp_path / "study.emo").baseline.id == 1
    assert cli("report", file, "--baseline", 2).code == 0
    assert '"baseline":2' in (tmp_path / "study.html").read_text(encoding="utf-8")
    file.write_text(file.read_text().replace("baseline = 1", "baseline = { a = 0.5 }"))
    assert "baseline: The point lacks 'b'" in cli("status", file).err
