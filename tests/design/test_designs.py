"""Criteria, single-criterion searches, and the everyday designs."""

import itertools

import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist
from scipy.stats import qmc

import emo
from emo import design
from emo.design import _covering
from emo.design._annealing import Annealer, try_swaps
from emo.design._energies import PROBE_POWER
from emo.design._hypercube import LatinGrid
from emo.design._periodic import _pool
from tests.support import points

SEARCHES = [design.maximin, design.minimax, design.maxpro]


def is_latin(X, levels="centres"):
    n = len(X)
    expected = np.linspace(0, 1, n) if levels == "ends" and n > 1 else (np.arange(n) + 0.5) / n
    return np.allclose(np.sort(X, axis=-2), expected[:, None])


def test_criteria_equal_their_definitions():
    X = np.random.default_rng(0).random((15, 3))
    scores = design.score(2 + 5 * X, bounds=[(2, 7)] * 3, p=7)
    products = [np.prod((a - b) ** 2) for a, b in itertools.combinations(X, 2)]
    assert scores.separation == pytest.approx(pdist(X).min())
    assert scores.phi == pytest.approx((pdist(X) ** -7).sum() ** (1 / 7))
    assert scores.maxpro == pytest.approx(np.mean(np.reciprocal(products)) ** (1 / 3))
    assert scores.correlation == pytest.approx(np.abs(np.corrcoef(X.T) - np.eye(3)).max())


def test_degenerate_designs_have_scores():
    assert design.score([[0.5, 0.5]]) == (np.inf, 0, 0, 0, pytest.approx(0.5**0.5), True)
    assert design.score([[0, 1], [0, 1]]) == (0, np.inf, np.inf, 0, pytest.approx(2**0.5), True)
    assert design.score([[0.2] * 1000, [0.7] * 1000]).maxpro == pytest.approx(4)


# Eighths, so that repeats, collinear points and points on one circle are common.
@given(
    arrays(
        float,
        st.tuples(st.integers(1, 12), st.integers(1, 3)),
        elements=st.integers(0, 8),
        fill=st.nothing(),
    )
)
def test_exact_minimax_agrees_with_a_dense_grid(eighths):
    X, d = eighths / 8, eighths.shape[1]
    steps = {1: 1600, 2: 160, 3: 32}[d]
    grid = np.indices([steps + 1] * d).reshape(d, -1).T / steps
    on_grid = KDTree(X).query(grid)[0].max()
    assert on_grid - 1e-9 <= design.score(X).minimax <= on_grid + 0.5 * d**0.5 / steps + 1e-9


@pytest.mark.parametrize(("d", "levels"), [(2, 5), (3, 4), (5, 2), (4, 3)])
def test_the_covering_radius_of_a_grid_is_half_a_cells_diagonal(d, levels):
    assert design.score(design.factorial(d, levels)).minimax == pytest.approx(
        d**0.5 / 2 / (levels - 1)
    )


def test_the_estimate_is_marked_and_lies_just_below_the_exact_radius(monkeypatch):
    X = design.maximin(40, 5, effort="quick")
    exact = design.score(X)
    monkeypatch.setattr(_covering, "_EXACT_UP_TO", {})
    estimate = design.score(X)
    assert (exact.minimax_exact, estimate.minimax_exact) == (True, False)
    assert 0.98 * exact.minimax < estimate.minimax <= exact.minimax + 1e-12


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("levels", ["centres", "ends"])
@pytest.mark.parametrize(("n", "d"), [(1, 1), (1, 3), (2, 4), (3, 2), (9, 1), (7, 3), (4, 12)])
def test_a_design_is_latin_and_its_seed_repeats_it(search, levels, n, d):
    X = search(n, d, 5, "quick", levels=levels)
    assert X.shape == (n, d)
    assert is_latin(X, levels)
    np.testing.assert_array_equal(X, search(n, d, 5, "quick", levels=levels))


@pytest.mark.parametrize("search", SEARCHES)
def test_a_thousand_runs(search):
    assert is_latin(search(1000, 3, effort="quick"))


@pytest.mark.parametrize(
    ("search", "name"), [*zip(SEARCHES, ["separation", "minimax", "maxpro"], strict=True)]
)
def test_a_small_design_is_the_best_of_all(search, name):
    every = [np.column_stack([range(6), order]) / 5 for order in itertools.permutations(range(6))]
    values = [getattr(design.score(X), name) for X in every]
    found = getattr(design.score(search(6, 2, levels="ends")), name)
    assert found == pytest.approx(max(values) if name == "separation" else min(values))


# Smallest squared distances on the grid 0 .. n − 1, from spacefillingdesigns.nl.
@pytest.mark.parametrize(
    ("n", "d", "published"), [(20, 2, 18), (50, 2, 52), (77, 2, 85), (25, 3, 91)]
)
def test_published_maximin_designs_are_matched(n, d, published):
    assert pdist(n * design.maximin(n, d), "sqeuclidean").min() == pytest.approx(published)


@given(st.integers(3, 40))
def test_every_periodic_column_is_a_permutation(n):
    assert (np.sort(_pool(n, 300, np.random.default_rng(0))) == np.arange(n)).all()


@given(st.integers(0, 999), st.integers(3, 12), st.integers(2, 4))
def test_incremental_criteria_equal_full_ones(seed, n, d):
    rng, frame, weights = np.random.default_rng(seed), LatinGrid(n, d, 0.5), np.full(4, 0.25)
    annealer = Annealer(frame, weights, rng)
    ranks = frame.random(1, rng)[0].astype(float)
    state, record = annealer.state(ranks), ranks.copy()
    start, separation = state.totals.copy(), pdist(ranks.T).min()
    try_swaps(state, weights, True, n - 1, rng.random((3, 30)), rng.exponential(0.3, 30), 0, record)
    assert is_latin(frame.unit(ranks))
    np.testing.assert_array_equal(state.holder, ranks.argsort(axis=1))
    fresh = annealer.state(ranks)
    nearest = np.sort(cdist(ranks.T, state.probes.T, "sqeuclidean"), axis=0)[:2]
    np.testing.assert_allclose(state.nearest, nearest, atol=1e-9)
    maximin = ((state.pair_unit / pdist(ranks.T, "sqeuclidean")) ** 16).sum()
    expected = [maximin, *fresh.totals[1:3], (nearest[0] ** PROBE_POWER).sum()]
    np.testing.assert_allclose(state.totals / start, expected / start, rtol=1e-7, atol=1e-9)
    assert pdist(record.T).min() >= max(separation, pdist(ranks.T).min())


def test_augment_fills_the_gap_in_the_users_units():
    X = qmc.Sobol(2, rng=0).random(256)
    X = X[np.linalg.norm(X - [0.3, 0.6], axis=1) > 0.25]
    new = design.augment(X * [10, 1e-3], 3, bounds=[(0, 10), (0, 1e-3)]) / [10, 1e-3]
    assert (np.linalg.norm(new - [0.3, 0.6], axis=1) < 0.2).all()
    assert min(pdist(new).min(), cdist(new, X).min()) > 0.13


def test_augment_spaces_its_points_evenly_and_may_start_from_nothing():
    np.testing.assert_allclose(
        np.sort(design.augment([[0], [1]], 2), axis=0), [[1 / 3], [2 / 3]], atol=0.01
    )
    assert pdist(design.augment([], 4, bounds=[(0, 1)] * 2)).min() > 0.95
    assert design.augment([[0.5]], 0).shape == (0, 1)


@pytest.mark.parametrize("d", [1, 3, 7, 11, 25, 33])
def test_plackett_burman_is_orthogonal(d):
    coded = np.column_stack(
        [2 * design.plackett_burman(d) - 1, np.ones(len(design.plackett_burman(d)))]
    )
    np.testing.assert_array_equal(coded.T @ coded, len(coded) * np.eye(d + 1))


def test_the_other_classical_designs():
    assert set(map(tuple, design.factorial(2, [2, 3]))) == set(
        itertools.product([0, 1], [0, 0.5, 1])
    )
    radii = {
        "box": design.box_behnken(3),
        "round": design.central_composite(3),
        "faced": design.central_composite(2, 2, "faced"),
    }
    radii = {name: np.sort(((2 * X - 1) ** 2).sum(axis=1)) for name, X in radii.items()}
    np.testing.assert_allclose(radii["box"], [0] + [2] * 12)
    np.testing.assert_allclose(radii["round"], [0] + [1] * 6 + [3 / 8**0.5] * 8)
    np.testing.assert_allclose(radii["faced"], [0] * 2 + [1] * 4 + [2] * 4)


@pytest.mark.parametrize(
    ("d", "resolution", "runs", "reached"),  # the runs are those of the usual tables
    [(3, 3, 4, 3), (4, 3, 8, 4), (7, 3, 8, 3), (5, 4, 16, 5), (9, 4, 32, 4), (11, 5, 128, 5)],
)
def test_a_fraction_confounds_no_fewer_factors_than_its_resolution(d, resolution, runs, reached):
    signs = 2 * design.fractional_factorial(d, resolution, centre_runs=2) - 1
    assert signs.shape == (runs + 2, d)
    assert not signs[runs:].any()
    words = (w for k in range(1, d + 1) for w in itertools.combinations(range(d), k))
    assert len(next(w for w in words if signs[:, w].prod(axis=1).sum() != 0)) == reached


VARIABLES = {"w": (0, 10), "k": 3, "n": emo.Integer(1, 4), "c": emo.Choice(["a", "b"])}


def test_a_design_in_units_is_balanced_and_allowed():
    rows = design.in_units(design.maximin(8, 3), VARIABLES)
    assert sorted(row["n"] for row in rows) == [1, 1, 2, 2, 3, 3, 4, 4]
    assert sorted(row["c"] for row in rows) == list("aaaabbbb")
    with pytest.warns(UserWarning, match="altered"):
        rows = design.in_units(design.maximin(8, 3), VARIABLES, ["w + n <= 6", "stress <= 1"])
    assert len(rows) == 8
    assert all(row["w"] + row["n"] <= 6 and row["k"] == 3 for row in rows)


@pytest.mark.parametrize("levels", ["centres", "ends"])
def test_a_study_starts_from_a_design(levels, tmp_path):
    X = design.maxpro(6, 2, levels=levels)
    emo.Study([(0, 10), (-3, 5)], 2, strategy=emo.EMO(initial=X), path=tmp_path / "s.emo")
    np.testing.assert_allclose(
        points(emo.Study.open(tmp_path / "s.emo").ask(6)), X * [10, 8] - [0, 3]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design.maximin(0, 2), "n must"),
        (lambda: design.maximin(10**6, 2), "5,000"),
        (lambda: design.minimax(5, 2.5), "d must"),
        (lambda: design.maxpro(5, 2, effort="max"), "'best'"),
        (lambda: design.maximin(5, 2, levels="centers"), "'centres'"),
        (lambda: design.score([[0, 2]]), "Give bounds"),
        (lambda: design.score([1, 2]), "shape"),
        (lambda: design.augment([[0, 1]], 1, bounds=[(0, 1)]), "2 pairs"),
        (lambda: design.factorial(20, 3), "Latin hypercube"),
        (lambda: design.factorial(2, [2, 2, 2]), "one number"),
        (lambda: design.box_behnken(2), "from 3"),
        (lambda: design.in_units([[0, 1]], VARIABLES), "2 columns"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()


def test_any_latin_hypercube_is_stretched_and_other_unit_points_get_a_warning():
    X = qmc.LatinHypercube(2, rng=0).random(6)
    np.testing.assert_allclose(
        points(emo.Study([(0, 100)] * 2, 1, strategy=emo.EMO(initial=X)).ask(6)), 100 * X
    )
    with pytest.warns(UserWarning, match="in_units"):
        assert (
            emo.Study([(0, 100)] * 2, 1, strategy=emo.EMO(initial=X / 2)).ask().x == X[0] / 2
        ).all()
