"""The Pareto generator, and sorting and choosing from a front."""

import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st

import emo
from emo import design
from emo.design._hypercube import LatinGrid
from emo.design._nsga2 import offspring_count, rank_proportional, survivors
from emo.pareto import best, desirability, shares
from emo.pareto._dominance import non_dominated
from emo.pareto._evolution import Population
from emo.pareto._sorting import crowding, ranks
from tests.design.test_designs import is_latin
from tests.pareto.test_boxes import fronts

pytestmark = pytest.mark.slow

METHODS = ["nsga2", "cesa"]


@given(st.integers(0, 999), st.integers(2, 15), st.integers(1, 4))
def test_every_operator_keeps_the_latin_property(seed, n, d):
    rng, frame = np.random.default_rng(seed), LatinGrid(n, d, 0.5)
    first, second = frame.random(5, rng), frame.random(5, rng)
    children, mutants, neighbours = (
        frame.crossover(first, second, rng),
        frame.mutation(first, rng),
        frame.exchange(first, rng),
    )
    assert (np.sort([children, mutants, neighbours]) == np.arange(n)).all()
    assert ((mutants != first).sum(axis=2) == 2).all()
    assert ((neighbours != first).sum(axis=(1, 2)) == 2).all()
    for child, head, tail in zip(
        *(a.reshape(-1, n) for a in (children, first, second)), strict=True
    ):
        assert any(
            (child[:cut] == head[:cut]).all()
            and ((child == tail) | np.isin(tail, head[:cut]))[cut:].all()
            for cut in range(1, n)
        )


def test_selection_and_population_sizes_follow_the_paper():
    drawn = rank_proportional(4, (40_000,), np.random.default_rng(0))
    np.testing.assert_allclose(np.bincount(drawn) / 40_000, [0.4, 0.3, 0.2, 0.1], atol=0.01)
    assert [offspring_count(size) for size in (1, 10, 50)] == [24, 60, 100]
    for front_size, expected in [(5, 25), (90, 100), (130, 130)]:
        line = np.column_stack([np.arange(front_size), -np.arange(front_size)])
        values = np.vstack([line + 0.01 * k for k in range(30)])
        assert len(kept := survivors(Population(values, values))) == expected
        assert set(kept[:front_size]) == set(range(front_size))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("refine", [False, True])
def test_a_small_front_equals_brute_force(method, refine):
    every = [np.column_stack([range(6), order]) / 5 for order in itertools.permutations(range(6))]
    values = np.round([[s.phi, s.maxpro, s.correlation] for s in map(design.score, every)], 9)
    front = design.pareto(
        6, 2, ["phi", "maxpro", "correlation"], method, levels="ends", refine=refine, generations=40
    )
    np.testing.assert_allclose(
        front.values, np.unique(values[non_dominated(values)], axis=0), atol=1e-8
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_front_is_rescored_repeats_and_holds_the_single_optima(method):
    front = design.pareto(12, 3, method=method, seed=3, effort="quick")
    expected = [[1 / s.separation, s.minimax, s.maxpro] for s in map(design.score, front.designs)]
    np.testing.assert_allclose(front.values, expected)
    assert non_dominated(front.values).all()
    assert all(map(is_latin, front.designs))
    singles = [
        design.score(f(12, 3, 3, "quick")) for f in (design.maximin, design.minimax, design.maxpro)
    ]
    ends = [1 / singles[0].separation, singles[1].minimax, singles[2].maxpro]
    assert (front.values.min(axis=0) <= np.add(ends, 1e-9)).all()
    assert design.score(front.best({"maxpro": 1})).maxpro == pytest.approx(front.values[:, 2].min())
    np.testing.assert_array_equal(
        front.designs, design.pareto(12, 3, method=method, seed=3, effort="quick").designs
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_users_own_criterion(method):
    def off_diagonal(X):
        return np.abs(X[:, 0] - X[:, 1]).sum() - 5

    front = design.pareto(6, 2, ["maximin", off_diagonal], method, effort="quick")
    assert front.criteria == ("maximin", "off_diagonal")
    assert off_diagonal(front.best([0, 1])) == -5
    assert design.pareto(6, 2, {"mine": off_diagonal}, method, effort="quick").values.tolist() == [
        [-5]
    ]


@pytest.mark.parametrize(("n", "d"), [(1, 1), (1, 3), (2, 2), (3, 2), (8, 1)])
def test_tiny_sizes(n, d):
    front = design.pareto(n, d, effort="quick")
    assert is_latin(front.best())
    assert front.shares.sum() == pytest.approx(1)


@given(fronts.filter(len), st.integers(1, 12))
def test_sorting_stops_with_the_front_that_reaches_keep(front, keep):
    whole = ranks(front)
    last = np.sort(whole)[min(keep, len(front)) - 1]
    np.testing.assert_array_equal(ranks(front, keep), np.minimum(whole, last + 1))


def test_crowding_ignores_a_flat_objective():
    front = np.array([[0, 7, 8], [1, 7, 4], [3, 7, 2], [4, 7, 0.0]])
    assert crowding(front).tolist() == [np.inf, 3 / 4 + 6 / 8, 3 / 4 + 4 / 8, np.inf]
    assert crowding(np.ones((3, 2))).tolist() == [0, 0, 0]


def test_shares_of_the_weights():
    # The middle point scores 0.7 for any weights, and an end scores its own weight.
    np.testing.assert_allclose(
        shares([[0, 10], [3, 3], [10, 0], [6, 6]]), [0.3, 0.4, 0.3, 0], atol=2e-3
    )
    values = np.random.default_rng(0).random((9, 3))
    chosen = (np.random.default_rng(1).dirichlet([1] * 3, 50_000) @ desirability(values).T).argmax(
        axis=1
    )
    np.testing.assert_allclose(shares(values), np.bincount(chosen, minlength=9) / 50_000, atol=0.02)


@given(fronts.filter(len), st.data())
def test_the_choice_is_never_dominated_and_ignores_units(values, data):
    m = values.shape[1]
    weights = data.draw(st.lists(st.integers(0, 3), min_size=m, max_size=m).filter(any))
    assert non_dominated(values * 1.0)[best(values, weights)]
    assert best(values * 4.0 ** np.arange(m) - 8, weights) == best(values, weights)


def test_a_study_chooses_in_its_own_directions():
    study = emo.Study([(0, 1)], {"mass": "min", "gain": "max"})
    with pytest.raises(emo.InputError, match="empty"):
        study.best()
    for values in ([0, 0], [3, 7], [10, 10], [11, 0]):
        study.add([0.5], values)
    assert [study.best(w).id for w in (None, {"gain": 1}, [9, 1])] == [1, 2, 0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.pareto(5, 2, ["maxmin"]), "'maximin'"),
        (lambda: design.pareto(5, 2, ["phi", "phi"]), "twice"),
        (lambda: design.pareto(5, 2, []), "at least one"),
        (lambda: design.pareto(5, 2, method="ga"), "'cesa'"),
        (lambda: design.pareto(5, 2, [lambda X: np.nan]), "finite number"),
        (lambda: design.pareto(2, 2).best([1, 1]), "3 values"),
        (lambda: design.pareto(2, 2).best({"maxpr": 1}), "Did you mean 'maxpro'"),
        (lambda: best([[1, 2]], [0, 0]), "not all 0"),
        (lambda: shares([]), "shape"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()
