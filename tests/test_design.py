import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import pdist, squareform
from scipy.stats import qmc

import emo
from emo.design import maximin
from emo.design._annealing import POWER, try_swaps


def is_latin(design):
    n = len(design)
    return np.allclose(np.sort(design, axis=0), (np.arange(n)[:, None] + 0.5) / n)


@given(st.integers(1, 25), st.integers(1, 6), st.integers(0, 99))
def test_a_design_is_latin_and_its_seed_repeats_it(n, d, seed):
    design = maximin(n, d, seed, "quick")
    assert design.shape == (n, d)
    assert is_latin(design)
    np.testing.assert_array_equal(design, maximin(n, d, seed, "quick"))


def test_a_thousand_runs():
    assert is_latin(maximin(1000, 4, effort="quick"))


@pytest.mark.parametrize("n", [5, 7, 8])
def test_small_designs_are_optimal(n):
    orders = itertools.permutations(range(n))
    best = max(pdist(np.column_stack([range(n), order])).min() for order in orders)
    assert pdist(n * maximin(n, 2)).min() == pytest.approx(best)


def test_the_search_far_outdoes_the_best_of_many_random_designs():
    sampler = qmc.LatinHypercube(6, scramble=False, rng=0)
    lucky = max(pdist(sampler.random(65)).min() for _ in range(500))
    assert pdist(maximin(65, 6, effort="quick")).min() > 1.5 * lucky


@given(st.integers(0, 999))
def test_incremental_updates_equal_recomputation(seed):
    rng, n, d = np.random.default_rng(seed), 12, 3
    levels = np.array([rng.permutation(n) for _ in range(d)], dtype=float)
    holder, squared = levels.argsort(axis=1), squareform(pdist(levels.T, "sqeuclidean"))
    np.fill_diagonal(squared, np.inf)
    moves = np.column_stack(
        [rng.integers(d, size=9), rng.integers(9, size=9), rng.integers(1, 4, 9)]
    )
    unit, start = squared.min(), (squared.min() / squared) ** (POWER // 2)
    total = try_swaps(levels, holder, squared, unit, moves, np.full(9, 0.5))
    pairs = pdist(levels.T, "sqeuclidean")
    np.testing.assert_array_equal(squared[np.triu_indices(n, 1)], pairs)
    np.testing.assert_array_equal(holder, levels.argsort(axis=1))
    assert total == pytest.approx(((unit / pairs) ** (POWER // 2)).sum(), abs=1e-12 * start.sum())


@pytest.mark.parametrize(
    "arguments", [(0, 2), (2.5, 2), (5, 0), (10**6, 2), (5, 2, -1), (5, 2, 0, "x")]
)
def test_bad_input_is_refused(arguments):
    with pytest.raises(emo.InputError):
        maximin(*arguments)
