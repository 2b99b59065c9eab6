"""Designs within constraints, and on every kind of variable."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist

import emo
from emo import design
from emo.design import Region
from emo.design._energies import PAIR_POWER, PROBE_POWER
from emo.design._moves import sums_of, try_relocations, try_swaps, with_offsets

pytestmark = pytest.mark.slow

UNIT, QUICK = (0, 1), {"effort": "quick"}
CRITERIA = ("maximin", "minimax", "maxpro")


def in_triangle(rng):
    X = rng.random((400_000, 2))
    return X[X.sum(axis=1) <= 1]


def in_ring(rng):
    X = rng.random((400_000, 2))
    return X[np.abs(np.linalg.norm(X - 0.5, axis=1) - 0.375) <= 0.125]


SHAPES = {
    "triangle": ("xy", "x + y <= 1", in_triangle),
    "ring": ("xy", "0.0625 <= (x - 0.5)**2 + (y - 0.5)**2 <= 0.25", in_ring),
    "mixture": ("abc", "a + b + c == 1", lambda rng: rng.dirichlet([0.5] * 3, 200_000)),
}
MIXED = {"x": UNIT, "y": UNIT, "n": emo.Integer(1, 4), "c": emo.Choice([*"abc"])}


def table(runs, names="xy"):
    return np.array([[run[name] for name in names] for run in runs])


def is_latin(X):
    return (np.arange(len(X)) == np.sort((X * len(X) + 1e-9).astype(int), axis=0).T).all()


def maxpro(differences):
    """From a row of the pairs' differences for each variable."""
    return np.mean(np.prod(differences, axis=0) ** -2.0) ** (1 / len(differences))


@pytest.mark.parametrize("shape", SHAPES)
def test_scores_equal_monte_carlo_and_each_design_wins_its_own_criterion(shape):
    names, constraint, sample = SHAPES[shape]
    region = Region(dict.fromkeys(names, UNIT), [constraint])
    everywhere, losses = sample(np.random.default_rng(0)), []
    for criterion in CRITERIA:
        runs = region.design(16, criterion, **QUICK)
        assert not any(map(region.space.broken, runs))
        X, scores = table(runs, names), region.score(runs)
        radius = cdist(everywhere, X).min(axis=1).max()
        losses.append([1 / pdist(X).min(), radius, maxpro([pdist(x[:, None]) for x in X.T])])
        assert [1 / scores.separation, scores.maxpro] == pytest.approx(losses[-1][::2])
        assert 0.999 * radius <= scores.minimax <= 1.03 * radius
    assert np.argmin(losses, axis=0).tolist() == [0, 1, 2]
    if shape == "mixture":
        samples = np.random.default_rng(0).dirichlet([1] * 3, (100, 16))
        assert 1 / losses[0][0] >= 1.5 * max(pdist(X).min() for X in samples)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_choices_slice_a_latin_hypercube_and_count_in_the_scores(criterion):
    runs = (region := Region(MIXED)).design(12, criterion, **QUICK)
    X, c = table(runs, "xyn"), np.array(["abc".index(run["c"]) for run in runs])
    assert all(is_latin(X[rows, :2]) for rows in (c >= 0, c == 0, c == 1, c == 2))
    assert sorted(zip(c, X[:, 2], strict=True)) == [*itertools.product(range(3), range(1, 5))]
    X[:, 2] = (X[:, 2] - 1) / 3
    x, y, n, other = *(pdist(column[:, None]) for column in X.T), pdist(c[:, None]) > 0
    scores = region.score(runs)
    assert scores.separation == pytest.approx(np.sqrt(x**2 + y**2 + n**2 + other).min())
    assert scores.maxpro == pytest.approx(maxpro([x, y, n + 1 / 4, other + 1 / 3]))
    grid = design.factorial(3, [81, 81, 4])
    depths = (cdist(grid, X, "sqeuclidean") + (c != k) for k in range(3))
    radius = max(depth.min(axis=1).max() for depth in depths) ** 0.5
    assert 0.999 * radius <= scores.minimax <= 1.01 * radius


def test_the_moves_keep_the_sums_that_brute_force_gives():
    geometry, rng = Region(MIXED).geometry, np.random.default_rng(0)
    fixed, points, targets = np.split(geometry.sample[:40], [3, 10])
    probes, slicing = geometry.probes(50), np.array([False, False, False, True])
    sums = sums_of(geometry, fixed, points, slicing, np.full(4, 0.25), probes)
    moves = np.column_stack([rng.integers(4, size=30), rng.integers([0, 3], [3, 7], (30, 2))])
    holder, cells = np.tile(np.arange(7), (4, 1)), np.zeros((30, 4), dtype=int)
    allowances, before = np.full(30, 0.1), sums.runs.copy()
    try_swaps(sums, holder, np.zeros(7, dtype=int), np.array([7]), moves, allowances, 0)
    offered = rng.integers(7, size=30), with_offsets(geometry, targets), cells, cells.copy()
    try_relocations(sums, *offered, np.zeros((4, 1)), 0.0, allowances, np.full(7, -1), 0)
    X, new = sums.runs[:6].T, np.triu_indices(10, 1)[1] >= 3
    assert np.flatnonzero((sums.runs != before).any(axis=0)).min() == 3
    x, y, n, c = (pdist(block)[new] for block in np.split(X, [1, 2, 3], axis=1))
    expected = [
        ((sums.units[0] / pdist(X, "sqeuclidean")[new]) ** PAIR_POWER).sum(),
        ((x * y * (n + 1 / 4) * (c + 1 / 3) / sums.typical.prod()) ** -2).sum(),
        ((sums.units[2] / pdist(X[:, :3], "sqeuclidean")[new]) ** PAIR_POWER).sum(),
        (cdist(probes, X, "sqeuclidean").min(axis=1) ** PROBE_POWER).sum(),
    ]
    np.testing.assert_allclose(sums.totals, expected, rtol=1e-6, atol=1e-12)  # they start near 1


def test_a_small_finite_region_gets_the_optimum_an_exact_radius_and_then_runs_out():
    region = Region({"x": emo.Integer(0, 4), "y": emo.Integer(0, 4)}, ["x + y <= 4"])
    every = np.array([p for p in itertools.product(range(5), repeat=2) if sum(p) <= 4]) / 4
    least = min(cdist(every, X).min(axis=1).max() for X in itertools.combinations(every, 3))
    scores = region.score(runs := region.design(3, "minimax", **QUICK))
    assert (scores.minimax, scores.minimax_exact) == (pytest.approx(least), True)
    assert sorted(table(runs + region.augment(runs, 99)).tolist()) == (4 * every).tolist()


def test_many_variables_do_not_drive_the_runs_into_the_corners():
    X = table(Region(dict.fromkeys("abcdefgh", UNIT), ["a <= 2"]).design(20, **QUICK), "abcdefgh")
    assert (np.abs(X - 0.5) < 0.4).mean() > 0.5
    assert pdist(X).min() > pdist(design.maximin(20, 8, **QUICK)).min()


ROWS = pd.DataFrame(np.random.default_rng(0).random((20, 2)))
KINDS = {
    "sparse": (dict.fromkeys("abcd", UNIT), ["a + b + c + d == 1", "nonzero(a, b, c, d) <= 2"]),
    "conditional": (
        {"k": emo.Choice(["p", "q"]), "r": emo.Real(1, 9, when="k == 'q'"), "x": UNIT},
        ["k == 'p' or x >= 0.5"],
    ),
    "rows and sets": ({"m": emo.Catalogue(ROWS), "s": emo.Subset(9, 3), "f": 2.5}, []),
    "choices alone": ({"p": emo.Choice([*"abcd"]), "q": emo.Choice([*"uvwxy"])}, []),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_variable_gets_a_sound_design_that_beats_chance(kind):
    region = Region(*KINDS[kind])
    runs = region.design(8, **QUICK)
    assert [region.space.allowed(run) for run in runs] == runs
    scores, rng = region.score(runs), np.random.default_rng(0)
    assert scores.separation > 0
    assert np.isfinite(scores).all()
    chance = (region.space.domain.sample(8, rng) for _ in range(30))
    assert scores.separation >= 0.999 * max(
        pdist(region.geometry.coordinates(X)).min() for X in chance
    )
    assert emo.plot.projections(runs, region=region).data[-1].name == "runs"


def test_several_choices_are_balanced_alone_and_together():
    region = Region({"x": UNIT, "p": emo.Choice([*"ab"]), "q": emo.Choice([*"uvw"])})
    runs = region.design(15, **QUICK)
    assert sorted(Counter(run["q"] for run in runs).values()) == [5, 5, 5]
    assert sorted(Counter((run["p"], run["q"]) for run in runs).values()) == [2, 2, 2, 3, 3, 3]
    runs += region.augment(runs, 3, latin=True, **QUICK)
    assert set(Counter((run["p"], run["q"]) for run in runs).values()) == {3}


def test_each_extension_wins_its_own_criterion_and_a_latin_one_stays_latin():
    X = design.maximin(6, 2)
    wholes = [np.vstack([X, design.augment(X, 6, criterion=c, **QUICK)]) for c in CRITERIA]
    losses = [[1 / s.separation, s.minimax, s.maxpro] for s in map(design.score, wholes)]
    assert np.argmin(losses, axis=0).tolist() == [0, 1, 2]
    for more in (3, 6, 11):
        assert is_latin(np.vstack([X, design.augment(X, more, latin=True, **QUICK)]))


@pytest.mark.parametrize("sizes", [[24, 12, 3], [23, 10, 10, 3], [7, 6]])
def test_nested_designs_are_subsets_and_the_largest_is_latin(sizes):
    designs = Region({"x": UNIT, "y": UNIT}).nested(sizes, **QUICK)
    assert designs == [designs[0][:size] for size in sizes]
    assert [len(runs) for runs in designs] == sizes
    assert all(is_latin(table(runs)) for runs in designs)


@pytest.mark.parametrize(
    ("arguments", "method"), [((MIXED,), "nsga2"), (({"x": UNIT, "y": UNIT}, "x <= y"), "cesa")]
)
def test_a_front_in_a_region_reports_true_scores_and_holds_the_single_designs(arguments, method):
    region = Region(*arguments)
    front = region.pareto(6, ["maximin", "phi", "correlation"], method, generations=2, **QUICK)
    for values, points in zip(front.values[:3], front.designs, strict=False):
        scores = region.score([*map(region.space.allowed, region.runs(points))])
        assert values == pytest.approx([1 / scores.separation, scores.phi, scores.correlation])
    single = region.score(region.design(6, **QUICK)).separation
    assert front.values[:, 0].min() * single <= 1 + 1e-9
    assert emo.plot.design_space(front, lambda run: run["x"]).data


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Region([UNIT], ["x1 >= 2"]), "No point"),
        (lambda: Region(MIXED).design(5, "phi"), "'maxpro'"),
        (lambda: Region(MIXED).nested([5, 9]), "largest down"),
        (lambda: Region(MIXED).nested(5), "a list"),
        (lambda: Region(MIXED).score([{"x": 0.5}]), "Run 0"),
        (lambda: Region(MIXED).runs([[0.5]]), "shape"),
        (lambda: Region([emo.Integer(1, 3)]).pareto(3), "only 3 points"),
        (lambda: design.augment(np.zeros((4999, 1)), 2, latin=True), "without latin"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()
