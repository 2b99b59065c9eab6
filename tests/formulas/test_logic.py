"""Logic in constraints, against Python's own, and arithmetic on inactive variables."""

import itertools
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy.stats import norm

import emo
from emo.formulas import with_names
from emo.space import as_variables, scope_of
from emo.study import snapshot_of

TABLE = pd.DataFrame({"rho": [7.8, 2.7, 4.5], "kind": ["iron", "light", "light"]}, [*"pqr"])
VARIABLES = as_variables(
    {
        "n": emo.Integer(0, 3),
        "m": emo.Integer(0, 2),
        "top": emo.Choice(["steel", "oak", "a and b"]),
        "leg": emo.Choice(["oak", "steel", None, (1, 2)]),
        "grade": emo.Choice(["low", "medium", "high"], ordered=True),
        "cooled": emo.Choice([False, True]),
        "alloy": emo.Catalogue(TABLE),
    }
)
SCOPE = scope_of(VARIABLES)
VALUES = [range(4), range(3), *(v._listed() for v in list(VARIABLES.values())[2:])]
POINTS = [dict(zip(VARIABLES, each, strict=True)) for each in itertools.product(*VALUES)]
COLUMNS = {name: np.fromiter((p[name] for p in POINTS), object) for name in VARIABLES}

# Each as emo reads it, and as Python does where that differs.
ATOMS = {
    **dict.fromkeys(["n <= m", "n + m == 3", "n != 2", "0 < n < 3", "n in [0, 3]", "cooled"]),
    **dict.fromkeys(
        ["top == 'oak'", '"a and b" != top', "top == leg", "leg not in [None, (1, 2)]"]
    ),
    **dict.fromkeys(["alloy in ('p', 'r')", "cooled == False", "(n if cooled else m) >= 2"]),
    "grade >= 'medium'": "grade != 'low'",
    "alloy.rho * n > 8": "dict(p=7.8, q=2.7, r=4.5)[alloy] * n > 8",
    "alloy.kind == ‘light’": "alloy != 'p'",
    "nonzero(n, m) <= 1": "n * m == 0",
    "n == m ± 1": "abs(n - m) <= 1",
}


def joined(parts):
    first, word, second = parts
    return tuple(f"({a}) {word} ({b})" for a, b in zip(first, second, strict=True))


conditions = st.recursive(
    st.sampled_from([(text, python or text) for text, python in ATOMS.items()]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["and", "or"]), inner).map(joined)
        | inner.map(lambda pair: tuple(f"not ({text})" for text in pair))
    ),
    max_leaves=8,
)


def holds(text, values, scope=SCOPE):
    return np.all([part.holds(values) for part in scope.constraints(text)], axis=0)


@given(conditions)
def test_logic_agrees_with_python(pair):
    code = compile(pair[1], "", "eval")
    expected = [bool(eval(code, {}, point)) for point in POINTS]
    assert holds(pair[0], COLUMNS).tolist() == expected
    assert holds(pair[0], POINTS[500]) == expected[500]


WORDS = [*VARIABLES, "y", "alloy.rho", "alloy.kind", "alloy.`", "'oak'", "'", "0", "2.5", "1e999"]
WORDS += [*"()[],+-*/%^<>=±.`|#{}:", "==", "!=", "<=", "+-", "and", "or", "not", "in", "is", "if"]
WORDS += ["else", "nonzero(", "min(", "abs(", "True", "None", "lambda", "for", "...", "await", "**"]


@given(st.lists(st.lists(st.sampled_from(WORDS), max_size=9), min_size=25, max_size=25), conditions)
def test_any_text_is_parsed_or_refused(soups, pair):
    words = pair[0].split()
    for i, soup in enumerate(soups):
        mutant = [*words[: i % len(words)], *soup[:2], *words[i % len(words) + 1 :]]
        for text in (" ".join(soup), " ".join(mutant)):
            try:
                found = holds(text, defaultdict(lambda: COLUMNS["n"], COLUMNS))
            except emo.InputError:
                continue
            assert found.shape == (len(POINTS),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("top == 'stel'", "Did you mean 'steel'"),
        ("top not in ['oak', 'Steal']", "Did you mean 'steel'"),
        ("alloy.kind != 'lihgt'", "Did you mean 'light'"),
        ("alloy.roh <= 3", "Did you mean 'rho'"),
        ("aloy.rho <= 3", "Did you mean 'alloy'"),
        ("top == steel", "in 'quotes'"),
        ("top < 'oak'", "no order"),
        ("tpo == 'oak'", "with a choice, such as 'top'"),
        ("alloy * 2 <= 3", "alloy.rho"),
        ("lift == 20", r"lift == 20 \+- 0.5"),
        ("lift == 20 +- 0", "above 0"),
        ("lift <= 20 ± 1", "ends an equality"),
        ("(n > 1) + (m > 1) <= 1", "if condition else"),
        ("n in 3", "takes a list"),
        ("__import__('os').system('true') == 0", "only numbers"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(emo.InputError, match=message):
        SCOPE.constraints(text)


def test_a_keyword_may_still_be_a_name():
    scope = scope_of(as_variables({"in": (0, 1), "not": (0, 1)}))
    assert holds("in + 1 <= 3 and not - 1 <= in", {"in": 0.5, "not": 1}, scope)
    assert holds("or + if <= 3", {"or": 1, "if": 1})


def test_renaming_leaves_choices_and_columns_alone():
    text = "top == 'top' and alloy.rho <= rho"
    renamed = {"top": "lid", "alloy": "the metal", "rho": "r"}
    assert with_names(text, renamed) == "lid == 'top' and `the metal`.rho <= r"


@pytest.mark.parametrize(
    ("text", "inactive", "active"),
    [
        ("w + ribs <= 4", True, False),
        ("w + ribs <= 2", False, False),  # the term drops out, and the rest still counts
        ("w * ribs - 20 >= 0", True, False),  # nothing but a constant is left
        ("ribs >= w", True, True),
        ("not ribs >= w", True, False),
        ("max(w, ribs) <= 4", True, False),
        ("12 / (ribs + 1) <= w", False, True),
    ],
)
def test_a_comparison_of_an_inactive_variable(text, inactive, active):
    variables = {"w": (0, 9), "on": emo.Choice([False, True]), "ribs": emo.Integer(1, 9, when="on")}
    scope = scope_of(as_variables(variables))
    assert holds(text, {"w": 3, "on": False, "ribs": np.nan}, scope) == inactive
    assert holds(text, {"w": 3, "on": True, "ribs": 5}, scope) == active


def test_one_side_may_settle_what_the_other_leaves_undefined():
    formulas = {"ratio": "y / x", "safe": "ratio if x > 0 else 0"}
    study = emo.Study({"x": (0, 1)}, {"safe": "min"}, ["x == 0 or ratio <= 2"], formulas=formulas)
    assert study.add([0], 1.0).feasible
    assert not study.add([0.1], 1.0).feasible


def test_an_equality_on_an_output_is_its_band():
    def points(constraint):
        study = emo.Study([(0, 1)] * 2, 1, [constraint])
        study.run(lambda p: [p["x1"], p["x1"] + p["x2"] ** 2], 9)
        return [trial.params for trial in study.trials]

    assert points("y == 0.9 +- 0.02") == points("0.88 <= y <= 0.92")


def test_a_limit_under_a_condition_keeps_its_exact_probability():
    variables = {"x": (0, 1), "kind": emo.Choice(["free", "bound"])}
    strategy = emo.EMO(without=["warps"])
    study = emo.Study(variables, 1, ["kind != 'bound' or 1 <= y <= 2"], strategy=strategy)
    for x in np.linspace(0, 1, 5):
        study.add([x, "bound"], [x, 3 + np.sin(9 * x) * 0.9])
    snapshot, grid = snapshot_of(study), [[x, k] for k in ("free", "bound") for x in (0.1, 0.6)]
    space = snapshot.question.space
    found = np.exp(snapshot.acquisition()(space.encode([*map(space.check, grid)])))
    mean, std = (each[2:, 1] for each in study.predict(grid))
    expected = [1, 1, *(norm.cdf(2, mean, std) - norm.cdf(1, mean, std))]
    np.testing.assert_allclose(found, expected, rtol=1e-2)
