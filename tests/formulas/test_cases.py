"""Outputs with cases in formulas and constraints, against plain NumPy."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import emo

CASES = ["down", "side on", "twist"]
OUTPUTS = {"s": emo.Output(cases=CASES, unit="MPa"), "u": emo.Output(cases=CASES[::-1])}
THREE = st.lists(st.floats(-9, 9).map(lambda x: round(x, 3)), min_size=3, max_size=3)


def study_of(constraints=(), formulas=None, objective="w", **options):
    options = {"outputs": OUTPUTS} | options
    return emo.Study({"w": (1, 2)}, {objective: "min"}, constraints, formulas=formulas, **options)


def by_case(values):
    return dict(zip(CASES, values, strict=True))


@given(THREE, THREE)
def test_formulas_name_one_case_or_reduce_over_all(s, u):
    formulas = {
        "one": "s['side on'] + u.twist",
        "use": "abs(s) / w + u",
        "worst": "max(use)",
        "others": "min(s) + sum(u * s) + mean(s - max(s)) + (2 * use)['down'] + max(w, max(u))",
    }
    trial = study_of(formulas=formulas, objective="others").add([2], {"s": s, "u": by_case(u)})
    s, u = np.array(s), np.array(u)
    use = np.abs(s) / 2 + u
    assert trial.values["s"] == by_case(s)
    assert trial.values["use"] == pytest.approx(by_case(use))
    assert trial.values["one"] == pytest.approx(s[1] + u[2])
    expected = s.min() + u @ s + (s - s.max()).mean() + 2 * use[0] + max(2, u.max())
    assert trial.values["others"] == pytest.approx(expected, abs=1e-9)
    assert use[CASES.index(trial.governing["worst"])] == pytest.approx(use.max())


@given(THREE, THREE)
def test_a_constraint_holds_in_every_case(s, u):
    truths = {
        "s <= 5": lambda s, u: s <= 5,
        "-4 <= s + u <= 6": lambda s, u: -4 - 1e-12 <= s + u <= 6 + 1e-12,
        "s <= 1 or u <= 1": lambda s, u: s <= 1 or u <= 1,
        "not (s > 5 and u > -9.5)": lambda s, u: s <= 5,
    }
    for text, holds in truths.items():
        trial = study_of([text]).add([1], {"s": by_case(s), "u": by_case(u)})
        assert trial.feasible == all(map(holds, s, u))
    assert s[CASES.index(study_of(["s <= 5"]).add([1], s).governing["s <= 5"])] == max(s)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"constraints": ["s['dwon'] <= 1"]}, "Did you mean 'down'?"),
        ({"constraints": ["s[down] <= 1"]}, "in quotes"),
        ({"constraints": ["f['down'] <= 1"]}, "'f' has no cases"),
        ({"objective": "s"}, "such as 'max(s)'"),
        ({"formulas": {"s": "2 * w"}}, "an output with cases has that name"),
        (
            {"constraints": ["s <= u"], "outputs": OUTPUTS | {"u": emo.Output(cases=["hot"])}},
            "Name one case",
        ),
    ],
)
def test_a_mistake_with_cases_is_named(arguments, message):
    with pytest.raises(emo.InputError) as error:
        study_of(**arguments)
    assert message in str(error.value)


@pytest.mark.parametrize("cases", ["down", [1, 2], ["a", "a"], [""]])
def test_cases_are_distinct_names(cases):
    with pytest.raises(emo.InputError):
        emo.Output(cases=cases)


@pytest.mark.parametrize(
    ("value", "message"),
    [(3.0, "takes a dict"), ({"dwon": 1}, "Did you mean"), ([1, 2], "needs 3"), ({}, "lacks")],
)
def test_a_value_that_does_not_fit_the_cases_is_refused(value, message):
    study = study_of(["s <= 5"])
    with pytest.raises(emo.InputError, match=message):
        study.tell(study.ask(), {"s": value})
    assert study.trials[0].state == "pending"


def test_each_case_has_its_model_and_its_errors():
    study, truths = study_of(["s <= 5"]), [np.sin, np.square, np.exp]
    for w in np.linspace(1, 2, 9):
        study.add([w], {"s": [f(w) for f in truths]})
    expected = [f(1.3) for f in truths]
    assert study.predict([1.3], names=["s"])["s"][0] == pytest.approx(expected, rel=1e-3)
    assert study.predict([1.3], names=["s['twist']"]).mean[0] == pytest.approx(
        expected[2:], rel=1e-3
    )
    assert study.to_frame().attrs["units"]["s.down"] == "MPa"
    assert study.add([1.1], [1, 2, 3], errors={"s": 0.5}).errors == {"s": by_case([0.5] * 3)}
    assert study.add([1.2], [1, 2, 3], errors={"s": {"down": 1}}).errors == {"s": {"down": 1}}


@pytest.mark.filterwarnings("ignore:The question has changed")
def test_an_extra_output_gets_cases_and_another_name(tmp_path):
    study_of(outputs={}, objective="f", path=tmp_path / "a.emo").add(
        [1], {"f": 1, "s": by_case([1, 2, 7])}
    )
    study = study_of(["s <= 5"], objective="f", path=tmp_path / "a.emo")
    assert study.add([2], {"f": 2, "s": [1, 2, 3]}).feasible
    renamed = {"outputs": {"t": OUTPUTS["s"]}, "renamed": {"s": "t"}}
    study = study_of(["t <= 5"], objective="f", path=tmp_path / "a.emo", **renamed)
    assert [(t.values["t"]["twist"], t.feasible) for t in study.trials] == [(7, False), (3, True)]
