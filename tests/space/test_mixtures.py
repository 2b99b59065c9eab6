"""Equalities among variables, and limits on how many are not zero."""

import itertools
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize
from scipy.spatial.distance import pdist

import emo
from emo.search._optimiser import local_search
from emo.space import Space
from tests.support import points, step


def mixture(n, variable=(0, 1), total=1):
    names = [f"x{i}" for i in range(n)]
    return dict.fromkeys(names, variable), [f"{' + '.join(names)} == {total}"]


def sampled(variables, constraints, count=4000):
    space = Space.within(variables, constraints)
    uniform = np.random.default_rng(0).random((count, len(space.free)))
    found = space.domain.from_uniform(uniform)
    values = np.transpose(list(space.numbers(space.variables, found).values()))
    return values, space.domain.allowed(found)


@pytest.mark.parametrize("n", [3, 8, 30])
def test_samples_of_a_simplex_are_uniform_and_none_is_rejected(n):
    X, allowed = sampled(*mixture(n))
    assert allowed.all()
    np.testing.assert_allclose(X.sum(axis=1), 1, atol=1e-14)
    assert max(stats.kstest(column, stats.beta(1, n - 1).cdf).statistic for column in X.T) < 0.05


def test_samples_under_bounds_agree_with_rejection():
    variables = {"a": (0.1, 0.5), "b": (0, 0.3), "c": (0, 1), "d": (0, 0.05)}
    X, allowed = sampled(variables, ["a + b + c + d == 1"])
    free = np.random.default_rng(1).uniform([0.1, 0, 0], [0.5, 0.3, 0.05], (20_000, 3))
    assert allowed.all()
    for column, exact in zip(X.T, np.insert(free, 2, 1 - free.sum(axis=1), axis=1).T, strict=True):
        assert stats.ks_2samp(column, exact).statistic < 0.08


def test_whole_shares_are_all_reached_and_none_is_favoured():
    X, allowed = sampled(*mixture(4, emo.Integer(0, 6), 6), count=8400)
    counts = Counter(map(tuple, X))
    assert allowed.all()
    assert len(counts) == 84
    assert min(counts.values()) > 20
    np.testing.assert_allclose(X.mean(axis=0), 1.5, atol=0.06)


def test_few_not_zero_favours_no_component():
    variables, constraints = mixture(10)
    X, allowed = sampled(variables, [*constraints, f"nonzero({', '.join(variables)}) <= 3"])
    assert allowed.all()
    np.testing.assert_allclose((X > 0).mean(axis=0), 0.3, atol=0.03)
    assert stats.kstest(X[X > 0], stats.beta(1, 2).cdf).statistic < 0.04


CASES = {
    "two equalities": (mixture(5)[0], ["x0+x1+x2+x3+x4 == 1", "2*x0 + x1 == 3*x2", "x3 <= x4"]),
    "one said twice": (mixture(3)[0], ["x0 + x1 + x2 == 1", "2*x0 + 2*x1 == 2 - 2*x2"]),
    "steps": (mixture(9, emo.Real(0, 1, step=0.05))[0], mixture(9)[1]),
    "a knapsack": (mixture(4, emo.Integer(0, 60))[0], ["3*x0 + 5*x1 + 7*x2 + 11*x3 == 200"]),
    "a trace": (
        {"x0": emo.Real(1e-6, 1e-2, log=True), "x1": (0, 1), "x2": emo.Real(0, 1, step=0.1)},
        ["x0 + x1 + x2 == 1"],
    ),
    "a whole factor": ({"x0": emo.Integer(1, 5), "x1": (0, 9), "x2": (-3, 7)}, ["x0*x1 - x2 == 4"]),
    "nothing or enough": (mixture(4)[0], [*mixture(4)[1], "x0 == 0 or x0 >= 0.2"]),
    "not both": ({"x0": (-1, 2), "x1": (-3, 1), "x2": (0, 1)}, ["x0 == 0 or x1 == 0"]),
    "large units": (mixture(3, (0, 1e9))[0], ["x0 + x1 + x2 == 1e9"]),
}


@pytest.mark.parametrize(("variables", "constraints"), CASES.values(), ids=CASES)
def test_every_proposal_holds_to_rounding_error(variables, constraints):
    study = emo.Study(variables, 1, constraints, strategy=emo.EMO(initial=5, effort="quick"))
    step(study, lambda x: np.sum((x / (1 + np.abs(x).max()) - 0.2) ** 2), 9)
    assert len({tuple(trial.x) for trial in study.trials}) == 9
    for trial, text in itertools.product(study.trials, constraints):
        if " or " in text or "==" not in text:
            assert eval(text, {}, trial.params)
        else:
            left, right = (eval(side, {}, trial.params) for side in text.split("=="))
            assert left == pytest.approx(right, rel=1e-14, abs=1e-14)


def test_shares_are_short_and_reach_zero():
    study = emo.Study(mixture(5)[0], 1, mixture(5)[1])
    step(study, lambda x: np.sum((x - [0.6, 0.5, -0.2, 0.2, -0.1]) ** 2), 18)
    assert max(len(repr(v)) for trial in study.trials for v in trial.params.values()) <= 11
    np.testing.assert_allclose(study.best().x, [0.5, 0.4, 0, 0.1, 0], atol=0.02)
    assert study.best().x[2] == study.best().x[4] == 0


def test_a_local_search_finds_what_slsqp_finds():
    variables, constraints = mixture(6)
    domain = Space.within(variables, [*constraints, "x0 == 2 * x1"]).domain
    top, steepness = np.array([0.5, 0.1, -0.3, 0.6, 0.2, -0.1]), np.array([9, 50, 20, 5, 80, 30])

    def hill(x):
        return -((x - top) ** 2) @ steepness, -2 * steepness * (x - top)

    starts = domain.sample(4, np.random.default_rng(0))
    found, _ = local_search(hill, starts, domain, domain.continuous, rounds=40)
    equalities = {"type": "eq", "fun": lambda x: [x.sum() - 1, x[0] - 2 * x[1]]}
    exact = minimize(lambda x: -hill(x)[0], starts[0], bounds=[(0, 1)] * 6, constraints=equalities)
    np.testing.assert_allclose(found, [exact.x] * 4, atol=0.01)


def test_the_start_fills_a_simplex_better_than_chance():
    start = points(emo.Study(mixture(4)[0], 1, mixture(4)[1], strategy=emo.EMO(initial=15)).ask(15))
    chance = np.random.default_rng(0).dirichlet([1] * 4, (100, 15))
    assert pdist(start).min() > 1.3 * max(pdist(each).min() for each in chance)


@pytest.mark.parametrize(
    ("variables", "size"),
    [
        ({"a": emo.Integer(0, 4), "b": emo.Integer(0, 4)}, 5),
        ({"a": emo.Integer(0, 4), "b": (0, 9)}, 5),
    ],
)
def test_a_finite_mixture_is_used_up(variables, size):
    study = emo.Study(variables, 1, ["a + b == 4"], strategy=emo.EMO(initial=2))
    assert study.run(lambda p: p["a"], 20) == "exhausted"
    assert sorted(trial.params["a"] for trial in study.trials) == list(range(size))


def test_what_cannot_be_met_is_refused():
    with pytest.raises(emo.InputError, match="must be linear in the real variables 'a', 'b'"):
        emo.Study({"a": (0, 2), "b": (0, 2)}, 1, ["a * b == 1"])
    with pytest.raises(emo.InputError, match="No point was found"):
        emo.Study({"a": (0, 1), "b": (0, 1)}, 1, ["a + b == 3"]).ask()


def test_earlier_shares_that_miss_the_sum_say_so():
    study = emo.Study(mixture(3)[0], 1, mixture(3)[1])
    assert study.add([0.1, 0.2, 0.7], 1.0).feasible
    assert study.add([0.333] * 3, 1.0).reason == "broken equality: x0 + x1 + x2 == 1"


def test_a_slice_stays_on_the_mixture():
    study = emo.Study(mixture(3)[0], 1, mixture(3)[1], strategy=emo.SpaceFilling())
    study.run(lambda p: p["x1"] + p["x2"], 12)
    line = emo.plot.slices(study, variables=["x0"]).data[1]
    np.testing.assert_allclose(line.y, 1 - np.array(line.x), atol=0.02)
