import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.distance import pdist

import emo
from emo import Choice, Fixed, Integer, Real
from emo.space._repeats import far_from_all
from emo.space._space import Space
from tests.support import points, step, two_bowls

pytestmark = pytest.mark.slow

KINDS = [
    Real(-3, 8),
    Real(1e-9, 1e-2, log=True),
    Real(0.1, 0.75, step=0.1),
    Real(0.5, 64, log=True, step=0.5),
    Real(2, 2),
    Integer(-4, 9),
    Integer(1, 10**6, log=True),
    Choice(["a", 2, 3.5, False]),
    Fixed("steel"),
]


@pytest.mark.parametrize("variable", KINDS, ids=repr)
@given(st.integers(0, 999))
def test_samples_and_neighbours_are_valid_and_survive_a_round_trip(variable, seed):
    space, rng = Space({"v": variable, "other": Real(0, 1)}), np.random.default_rng(seed)
    sample = space.domain.sample(5, rng)
    rows = np.vstack([sample, space.domain.neighbours(sample, rng.uniform(0, 1, 5), rng)])
    decoded = space.decode(rows)
    assert [space.check(params) for params in decoded] == decoded
    np.testing.assert_allclose(space.encode(decoded), rows, atol=1e-12)


def test_values_have_plain_types_and_the_digits_that_were_typed():
    study = emo.Study({"s": Real(0.1, 0.75, step=0.1), "n": Integer(2, 2), "c": Choice([True])}, 1)
    params = [trial.params for trial in study.ask(99)]
    assert sorted(p["s"] for p in params) == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert [type(value) for value in params[0].values()] == [float, int, bool]


def test_a_log_range_is_sampled_by_decades_and_reaches_its_exact_ends():
    study = emo.Study([Real(1e-7, 1e3, log=True)], 2, strategy=emo.EMO(initial=10))
    step(study, lambda x: [np.log(x[0]), -np.log(x[0])], 16)
    x = points(study.trials)[:, 0]
    assert sorted(np.floor(np.log10(x[:10]))) == list(range(-7, 3))
    assert (x.min(), x.max()) == (1e-7, 1e3)


def test_choices_have_no_order():
    space = Space({"c": Choice(list("abcde"))})
    assert np.ptp(pdist(space.domain.listing)) == 0


def test_a_mixed_optimum_is_found():
    def f(p):
        penalty = {"oak": 0.6, "ash": 0.0, "elm": 0.3, "fir": 0.9}[p["wood"]]
        return (p["x"] - 0.3) ** 2 + (p["n"] - 17) ** 2 / 400 + (p["s"] - 1.25) ** 2 + penalty

    wood = Choice(["oak", "ash", "elm", "fir"])
    variables = {"x": (0, 1), "n": Integer(0, 40), "s": Real(1, 2, step=0.25), "wood": wood, "k": 3}
    study = emo.Study(variables, 1)
    study.run(f, budget=45)
    expected = {"x": pytest.approx(0.3, abs=0.02), "n": 17, "s": 1.25, "wood": "ash", "k": 3}
    assert study.front()[0].params == expected
    assert study.front()[0].x.dtype == object


def test_a_two_by_two_space_ends():
    study = emo.Study({"a": Integer(0, 1), "b": Choice(["x", "y"])}, 2)
    assert (
        study.run(lambda p: [p["a"], p["b"] == "x"], budget=10) == "exhausted" == study.stop_reason
    )
    assert {tuple(t.x) for t in study.trials} == set(itertools.product([0, 1], "xy"))
    with pytest.raises(emo.Exhausted):
        study.ask()
    assert len(study.trials) == 4


def test_a_batch_of_150_among_2500_settings_is_distinct_and_unseen():
    study = step(emo.Study([Integer(0, 49)] * 2, 2), lambda x: two_bowls(x / 49), 10)
    assert len(study.ask(150)) == 150
    assert len({tuple(trial.x) for trial in study.trials}) == 160


def test_the_last_unseen_points_of_a_large_space_are_found():
    study = emo.Study([Integer(0, 39)] * 2, 1, ["x1 + x2 <= 4"])
    assert study.run(lambda p: p["x1"] - p["x2"], budget=99) == "exhausted"
    assert len({tuple(trial.x) for trial in study.trials}) == len(study.trials) == 15


@pytest.mark.parametrize(
    ("variables", "constraint", "holds"),
    [
        ([(0, 1)] * 2, "x1 + x2 <= 0.1414", lambda x: x.sum() <= 0.1414),
        ([(0, 1)] * 3, "abs(x1 - x2) <= 0.005", lambda x: abs(x[0] - x[1]) <= 0.005),
        ([(0, 1)] * 9, "x1+x2+x3+x4+x5+x6+x7+x8+x9 <= 1", lambda x: sum(x) <= 1),
        (
            [Integer(0, 99), Real(0, 9, step=0.3), (0, 1)],
            "x1 * x2 < 20.5",
            lambda x: x[0] * x[1] < 20.5,
        ),
        (
            [Integer(0, 999), Choice([2, 3]), (0, 1)],
            "x1 % 97 <= x2 - 2",
            lambda x: x[0] % 97 <= x[1] - 2,
        ),
    ],
)
def test_constraints_on_variables_hold_for_every_point(variables, constraint, holds):
    study = step(emo.Study(variables, 2, [constraint]), two_bowls, 24)
    study.ask(4)
    x = points(study.trials)
    assert all(map(holds, x))
    assert len(np.unique(x, axis=0)) == 28


def test_an_optimum_on_a_constraint_is_reached():
    study = emo.minimize(
        lambda x: -x[0] * x[1], [(0, 1)] * 2, budget=20, constraints=["x1 + 2*x2 <= 1"]
    )
    assert study.front()[0].y[0] == pytest.approx(-0.125, rel=0.01)


@pytest.mark.parametrize("variable", [(0, 1), Integer(0, 1)])
def test_contradictory_constraints_are_an_error(variable):
    with pytest.raises(emo.InputError, match="contradict"):
        emo.Study([variable] * 2, 1, ["x1 + x2 >= 3"]).ask()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Real(2, 1), "lower end first"),
        (lambda: Real(0, np.inf), "finite"),
        (lambda: Real("0", 1), "finite"),
        (lambda: Real(-1e308, 1e308), "wider"),
        (lambda: Real(0, 1, log=True), "above 0"),
        (lambda: Real(1, 2, log="no"), "True or False"),
        (lambda: Real(0, 1, step=2), "step"),
        (lambda: Integer(0.5, 3), "whole"),
        (lambda: Choice("abc"), "list"),
        (lambda: Choice([]), "1 to"),
        (lambda: Choice([1, "1"]), "repeat"),
        (lambda: Choice([{}]), "string"),
        (lambda: emo.Study({"w": (1, 2, 3)}, 1), "'w'.*pair"),
        (lambda: emo.Study({"w": ["a", "b"]}, 1), "Choice"),
        (lambda: emo.Study((0, 1), 1), "pair for each"),
        (lambda: emo.Study({" w": (0, 1)}, 1), "space"),
        (lambda: emo.Study({}, 1), "1 to"),
        (lambda: emo.Study([(0, 1)] * 1001, 1), "1,000"),
        (lambda: emo.Study({"c": Choice(["a", "b"])}, 1, ["c <= 1"]), "not numbers"),
    ],
)
def test_bad_variables_are_named(make, message):
    with pytest.raises(emo.InputError, match=message):
        make()


def test_a_constraint_may_leave_a_sliver_of_a_real_range():
    study = emo.minimize(
        lambda x: (x[0] - 123) ** 2, [(0, 1e6)], budget=30, constraints=["x1 <= 500"]
    )
    assert study.stop_reason == "budget"
    assert study.front()[0].x[0] == pytest.approx(123, abs=10)


def test_a_step_on_a_constraints_boundary_is_allowed():
    assert len(emo.Study([Real(0.1, 0.2, step=0.1)] * 2, 1, ["x1 + x2 <= 0.3"]).ask(4)) == 3


def test_a_huge_integer_reaches_the_simulator_whole():
    study = emo.Study({"x": (0, 1), "seed": Fixed(2**63 - 25)}, 1)
    assert study.tell(study.ask(), 1.0).params["seed"] == 2**63 - 25


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(0, 30))
def test_repeats_are_those_of_comparing_every_pair(seed, d, n):
    rng = np.random.default_rng(seed)
    points, seen = rng.integers(0, 9, (40, d)) / 2, rng.uniform(0, 4, (n, d)).round(1)
    expected = (np.abs(points[:, None] - seen).max(axis=2) >= 1).all(axis=1)
    np.testing.assert_array_equal(far_from_all(points, seen), expected)
