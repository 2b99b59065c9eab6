import itertools

import moocore
import numpy as np
import pytest
from hypothesis import given, strategies as st
from hypothesis.extra.numpy import arrays

import emo
from emo.pareto import decompose
from emo.pareto._decompose import decompose_within
from emo.pareto._dominance import hypervolume, non_dominated
from emo.pareto._sorting import ranks

METHODS = ["branch-and-bound", "upper-bounds"]

# Small whole numbers: ties, repeats, dominated rows and points beyond the reference 5 abound.
fronts = arrays(
    int,
    st.tuples(st.integers(0, 12), st.integers(1, 4)),
    elements=st.integers(0, 6),
    fill=st.nothing(),
)


def sphere(v, m, seed=0):
    points = np.abs(np.random.default_rng(seed).normal(size=(v, m)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def dominates(a, b):
    return (a <= b).all() and (a < b).any()


def cell_centres(m, top):
    return np.array(list(itertools.product(np.arange(-0.5, top), repeat=m)))


def times_covered(boxes, centres):
    inside = (boxes.lower <= centres[:, None]) & (centres[:, None] < boxes.upper)
    return inside.all(axis=2).sum(axis=1)


def improves(centres, front, level):
    best = {tuple(p) for p in front if not any(dominates(q, p) for q in front)}
    best = np.reshape(list(best), (-1, front.shape[1]))
    beaten = (best <= centres[:, None]).all(axis=2).any(axis=1)
    return ~beaten & ((centres[:, None] < best).all(axis=2).sum(axis=1) >= level)


@pytest.mark.parametrize(
    ("method", "level"), [(METHODS[1], 0), *((METHODS[0], n) for n in range(4))]
)
@given(front=fronts, bounded=st.booleans())
def test_boxes_cover_each_improving_cell_exactly_once(method, level, front, bounded):
    m = front.shape[1]
    boxes = decompose(front, [5] * m if bounded else None, level=level, method=method)
    centres = cell_centres(m, 7)
    expected = improves(centres, front, level) & ((centres < 5).all(axis=1) | (not bounded))
    np.testing.assert_array_equal(times_covered(boxes, centres), expected)


@pytest.mark.parametrize("method", METHODS)
@given(front=fronts, random=st.randoms(use_true_random=False))
def test_volume_and_boxes_are_the_same_in_every_row_order(method, front, random):
    m = front.shape[1]
    boxes = decompose(front, [5] * m, method=method)
    dominated_cells = (~improves(cell_centres(m, 5), front, 0)).sum()
    assert boxes.hypervolume() == dominated_cells == hypervolume(front * 1.0, np.full(m, 5.0))
    shuffled = decompose(
        front[random.sample(range(len(front)), len(front))], [5] * m, method=method
    )
    np.testing.assert_array_equal(shuffled.lower, boxes.lower)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("v", "m"), [(3000, 2), (200, 3), (100, 5), (25, 7)])
@pytest.mark.parametrize("digits", [1, 15])
def test_hypervolume_agrees_with_moocore(method, v, m, digits):
    front, reference = sphere(v, m).round(digits), np.linspace(0.9, 1.4, m)
    expected = moocore.hypervolume(front, ref=reference)
    assert decompose(front, reference, method=method).hypervolume() == pytest.approx(
        expected, 1e-10
    )


def test_upper_bounds_need_one_box_for_each_bound():
    # In general position v points have v + 1 bounds in two objectives, and 2v + 1 in three.
    assert len(decompose(sphere(40, 2), [2, 2])) == 41
    assert len(decompose(sphere(40, 3), [2, 2, 2])) == 81


def test_xi_trades_boxes_for_an_overestimate_whatever_the_units():
    front, reference = sphere(60, 4), np.full(4, 1.1)
    boxes = [decompose(front, reference, xi=xi, method=METHODS[0]) for xi in (0, 1e-5, 1e-3)]
    assert len(boxes[0]) > len(boxes[1]) > len(boxes[2]) > 0
    assert boxes[0].hypervolume() < boxes[1].hypervolume() < boxes[2].hypervolume()
    units = np.array([2.0**-30, 1, 2**10, 2**40])
    assert len(decompose(front * units, reference * units, xi=1e-3)) == len(boxes[2])


@given(front=fronts, xi=st.sampled_from([1e-3, 0.1, 1.0]))
def test_xi_keeps_some_box_and_only_improving_ones(front, xi):
    boxes, centres = decompose(front, xi=xi), cell_centres(front.shape[1], 7)
    assert len(boxes) > 0
    assert (times_covered(boxes, centres) <= improves(centres, front, 0)).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_leaves_disjoint_improving_boxes(method):
    front = np.unique(sphere(60, 6), axis=0)
    boxes = decompose_within(500, front, np.full(6, 1.2), 0, 0.0, method)
    assert not boxes._complete
    assert 0 < len(boxes) <= 500
    samples = np.random.default_rng(0).uniform(0, 1.2, (3000, 6))
    covered, free = times_covered(boxes, samples), improves(samples, front, 0)
    assert (covered <= free).all()
    assert covered.sum() > 0.3 * free.sum()


@given(fronts.filter(len))
def test_dominance_and_ranks_equal_brute_force(front):
    left, expected = set(range(len(front))), np.zeros(len(front), int)
    while left:
        left = {i for i in left if any(dominates(front[k], front[i]) for k in left)}
        expected[list(left)] += 1
    np.testing.assert_array_equal(ranks(front * 1.0), expected)
    np.testing.assert_array_equal(non_dominated(front * 1.0), expected == 0)


def test_a_large_front_in_many_objectives_gets_an_estimate_and_says_so():
    front, reference = sphere(55, 10), np.full(10, 1.1)
    with pytest.warns(emo.ApproximationWarning, match="estimate"):
        estimate = hypervolume(front, reference)
    assert estimate == pytest.approx(moocore.hypervolume(front, ref=reference), rel=0.01)


def test_an_empty_list_is_an_empty_front():
    boxes = decompose([], [1, 2])
    assert boxes.upper.tolist() == [[1, 2]]
    assert boxes.hypervolume() == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: decompose([[1, np.nan]]), "NaN"),
        (lambda: decompose([1, 2]), "shape"),
        (lambda: decompose([[1, 2], [3]]), "array of numbers"),
        (lambda: decompose([[1, 2]], [3]), "2 values"),
        (lambda: decompose([[1, 2]], level=-1), "level"),
        (lambda: decompose([[1, 2]], xi=2), "xi"),
        (lambda: decompose([[1, 2]], method="fast"), "upper-bounds"),
        (lambda: decompose([[1, 2]], level=1, method="upper-bounds"), "branch-and-bound"),
        (lambda: decompose([[1, 2]]).hypervolume(), "reference"),
        (lambda: decompose([[1, 2]], [3, 3], level=1).hypervolume(), "level 0"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()
