"""The built-in problems against pymoo's, and their fronts against their closed forms."""

import moocore
import numpy as np
import pytest
from pymoo.problems import get_problem

import emo
from emo.problems import Problem, named


def values_at(problem, X):
    return np.array([list(problem(x).values()) for x in X])


def random_points(problem, count=40):
    low, high = np.transpose([(v.low, v.high) for v in problem.variables.values()])
    return np.vstack([low, high, np.random.default_rng(0).uniform(low, high, (count, len(low)))])


@pytest.mark.parametrize("number", range(1, 8))
@pytest.mark.parametrize(("d", "m"), [(2, 2), (6, 3), (6, 6), (12, 4)])
def test_dtlz_equals_pymoo(number, d, m):
    problem = named(f"dtlz{number}:{d}x{m}")
    X = random_points(problem)
    expected = get_problem(f"dtlz{number}", n_var=d, n_obj=m).evaluate(X)
    assert values_at(problem, X) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_zdt_equals_pymoo(number):
    problem = named(f"zdt{number}:30")
    X = random_points(problem)
    assert values_at(problem, X) == pytest.approx(get_problem(f"zdt{number}").evaluate(X))


@pytest.mark.parametrize(("name", "scales"), [("osy", [2, 6, 2, 2, 4, 4]), ("welded_beam", 1)])
def test_constrained_problems_equal_pymoo(name, scales):
    problem, theirs = named(name), get_problem(name)
    X = random_points(problem)
    objectives, constraints = theirs.evaluate(X)
    assert X[:2] == pytest.approx(np.array(theirs.bounds()))
    assert values_at(problem, X) == pytest.approx(np.hstack([objectives, constraints * scales]))


def test_branin_currin_has_the_known_values():
    problem = emo.problems.branin_currin()
    for a, b in [(-np.pi, 12.275), (np.pi, 2.275), (9.42478, 2.475)]:  # Branin's three minima
        assert problem([(a + 5) / 15, b / 15])["branin"] == pytest.approx(0.397887, abs=1e-6)
    assert problem([0.216667, 0])["currin"] == pytest.approx(13.798722, abs=1e-5)  # its maximum
    assert problem([0, 1])["currin"] == pytest.approx(3 * (1 - np.exp(-0.5)))


@pytest.mark.parametrize("m", [2, 3, 5])
def test_true_fronts_have_their_shape(m):
    assert named(f"dtlz1:6x{m}").front().sum(axis=1) == pytest.approx(0.5)
    for number in (2, 3, 4):
        front = named(f"dtlz{number}:6x{m}").front()
        assert np.linalg.norm(front, axis=1) == pytest.approx(1)
        assert front.mean(axis=0) == pytest.approx(front.mean(), rel=0.05)  # evenly spread


@pytest.mark.parametrize(
    ("name", "volume", "error"),
    [
        ("dtlz2", 2.5**3 - np.pi / 6, 0.01),
        ("dtlz7:6x4", 44.1865, 0.15),
        ("zdt1", 121 - 1 / 3, 1e-3),
        ("zdt2", 121 - 2 / 3, 1e-3),
    ],
)
def test_true_fronts_have_their_hypervolume(name, volume, error):
    problem = named(name)
    found = moocore.hypervolume(problem.front(), ref=list(problem.reference.values()))
    assert volume - error < found <= volume


@pytest.mark.parametrize("name", ["dtlz5", "dtlz6", "dtlz7", "zdt3:2", "osy"])
def test_no_feasible_point_beats_a_true_front(name):
    problem = named(name)
    front, values = problem.front(), values_at(problem, random_points(problem, 2000))
    values = values[(values[:, front.shape[1] :] <= 0).all(axis=1), : front.shape[1]]
    assert len(values) > 20
    assert not (values[:, np.newaxis] < front - 1e-3).all(axis=2).any()


def test_osy_front_has_debs_ends():
    assert emo.problems.osy().front()[[0, -1]] == pytest.approx(
        np.array([[-274, 76], [-42, 4]]), abs=0.2
    )


def test_unknown_fronts_are_none():
    assert [named(n).front() for n in ("dtlz5:6x6", "welded-beam")] == [None, None]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("dtzl2", "Did you mean 'dtlz2'"),
        ("osy:3", "size is fixed"),
        ("zdt1:6x3", "zdt1:30"),
        ("dtlz2:", "dtlz2:10x3"),
        ("dtlz2:2x3", "inputs must be a whole number from 3"),
    ],
)
def test_bad_names(name, message):
    with pytest.raises(emo.InputError, match=message):
        named(name)


def test_a_users_problem_is_checked_at_once():
    with pytest.raises(emo.InputError, match=r"Problem 'p': simulate must be a function"):
        Problem("p", [(0, 1)], 2, None, "solve.py")
    with pytest.raises(emo.InputError, match="reference needs 2 values"):
        Problem("p", [(0, 1)], 2, [1], print)
