"""Choosing sensors from a candidate matrix."""

import itertools

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, strategies as st

import emo
from emo.pareto._dominance import non_dominated
from emo.sensors import _nmg, _sieve, select
from emo.sensors._spectrum import Spectrum
from emo.sensors._truncation import truncate


def matrix(n, r, seed=0):
    return np.random.default_rng(seed).normal(size=(n, r))


def direct(rows):
    """The three losses from the rows' singular values that are not 0."""
    values = scipy.linalg.svdvals(rows)
    values = values[values > 1e-13 * values[0]] ** 2
    return [-np.log(values).sum(), np.log((1 / values).sum()), -np.log(values.min())]


def chosen(sets):
    return {frozenset(found.indices) for found in sets}


def brute_force(U, count, cost=None, allowed=lambda sites: True):
    every = [
        list(sites) for sites in itertools.combinations(range(len(U)), count) if allowed(sites)
    ]
    losses = [direct(U[sites]) + ([] if cost is None else [cost[sites].sum()]) for sites in every]
    return {frozenset(every[i]) for i in np.flatnonzero(non_dominated(np.array(losses)))}


KINDS = {
    "normal": lambda U: U,
    "ill-conditioned": lambda U: U * np.geomspace(1, 1e-7, U.shape[1]),
    "rows of all sizes": lambda U: U * np.geomspace(1, 1e-5, len(U))[:, None],
    "rank-deficient": lambda U: U[:, :2] @ U[:2],
    "repeated rows": lambda U: U[np.arange(len(U)) // 2],
    "equal eigenvalues": lambda U: np.vstack(
        [np.eye(U.shape[1]), U, np.eye(U.shape[1]), 0 * U[:1]]
    ),
}


@pytest.mark.parametrize("kind", KINDS)
@given(st.integers(0, 999), st.integers(2, 6), st.integers(1, 9))
def test_the_fast_scores_equal_direct_linear_algebra(kind, seed, r, p):
    U = KINDS[kind](matrix(16, r, seed))
    spectrum = Spectrum(U[:p])
    z, losses = spectrum.project(U.T), np.empty((3, len(U)))
    grows = spectrum.losses(z, out=losses)
    exact = np.column_stack([*losses[:2], spectrum.exact_e(z, grows, np.arange(len(U)))])
    np.testing.assert_allclose(exact, [direct(np.vstack([U[:p], row])) for row in U], atol=1e-6)
    assert (losses[2] <= exact[:, 2] + 1e-12).all()


@pytest.mark.parametrize("count", [1, 2, 3, 5])
@pytest.mark.parametrize("priced", [False, True])
def test_nmg_with_room_for_every_set_equals_brute_force(count, priced):
    U, cost = matrix(10, 3), np.random.default_rng(1).random(10) if priced else None
    assert chosen(select(U, count, keep=300, cost=cost)) == brute_force(U, count, cost)


def test_budget_forbidden_and_required_sites_equal_brute_force():
    U, cost = matrix(11, 3), np.arange(11.0)
    sets = select(U, 4, keep=300, cost=cost, budget=17, forbidden=[1], required={8})
    expected = brute_force(U, 4, cost, lambda s: sum(s) <= 17 and 1 not in s and 8 in s)
    assert chosen(sets) == expected


@pytest.mark.parametrize("method", ["nmg", "greedy", "group-greedy", "gamma"])
def test_the_tightest_budget_is_met_and_a_tighter_one_says_what_it_takes(method):
    U, cost = matrix(30, 3), np.arange(30) / 10
    assert chosen(select(U, 4, method, keep=2, cost=cost, budget=0.6, exchange=True)) == {
        frozenset(range(4))
    }
    with pytest.raises(emo.InputError, match=r"cheapest set costs 0\.6"):
        select(U, 4, method, cost=cost, budget=0.59)


@given(st.integers(0, 999))
def test_d_greedy_equals_pivoted_qr(seed):
    U = matrix(60, 7, seed)
    assert select(U, 7, "greedy", "D")[0].indices == tuple(
        scipy.linalg.qr(U.T, pivoting=True)[2][:7]
    )


@pytest.mark.parametrize(("column", "criterion"), list(enumerate("DAE")))
@pytest.mark.parametrize("keep", [1, 4])
def test_group_greedy_equals_a_plain_version_past_the_number_of_modes(column, criterion, keep):
    U, beam = matrix(25, 3), [frozenset()]
    for _ in range(7):
        grown = {sites | {i} for sites in beam for i in range(25) if i not in sites}
        beam = sorted(grown, key=lambda sites: direct(U[list(sites)])[column])[:keep]
    sets = select(U, 7, "greedy" if keep == 1 else "group-greedy", [criterion], keep)
    assert [frozenset(found.indices) for found in sets] == beam


@pytest.mark.parametrize("priced", [False, True])
def test_the_sieve_does_not_change_the_result(monkeypatch, priced):
    U, cost = matrix(400, 5), np.random.default_rng(1).random(400) if priced else None
    monkeypatch.setattr(_nmg, "_BLOCK", 64)
    sifted = select(U, 9, keep=7, cost=cost)
    monkeypatch.setattr(_sieve, "corners", lambda losses, keep: losses[:0])
    assert chosen(sifted) == chosen(select(U, 9, keep=7, cost=cost))


@pytest.mark.parametrize("gamma", [0.0, 0.5, 20.0])
def test_gamma_greedy_follows_equation_7(gamma):
    U, cost, sites = 3 * matrix(30, 3), np.random.default_rng(1).random(30), []
    for _ in range(6):
        before = direct(U[sites])[0] if sites else 0
        gain = {
            i: np.exp(before - direct(U[[*sites, i]])[0]) - gamma * cost[i]
            for i in range(30)
            if i not in sites
        }
        sites.append(max(gain, key=gain.get))
    assert select(U, 6, "gamma", cost=cost, gamma=gamma)[0].indices == tuple(sites)


@pytest.mark.parametrize("count", [3, 9])
@pytest.mark.parametrize("unit", [1.0, 1e-100, 1e100])
def test_the_reported_criteria_in_any_units(count, unit):
    U = matrix(40, 5)
    found = select(U * unit, count, cost=np.arange(40))[0]
    C = U[list(found.indices)]
    fisher = C @ C.T if count <= 5 else C.T @ C
    assert found.indices == select(U, count, cost=np.arange(40))[0].indices
    assert found.log_det == pytest.approx(
        np.linalg.slogdet(fisher)[1] + 2 * len(fisher) * np.log(unit)
    )
    assert found.trace_inverse * unit**2 == pytest.approx(np.trace(np.linalg.inv(fisher)))
    assert found.min_eigenvalue / unit**2 == pytest.approx(np.linalg.eigvalsh(fisher)[0])
    assert found.cost == sum(found.indices)


@pytest.mark.parametrize("method", ["nmg", "greedy", "group-greedy", "gamma"])
def test_useless_rows_are_not_chosen_and_indices_are_the_users(method):
    good = matrix(4, 4)
    U = np.ma.masked_array(np.vstack([np.zeros(4), np.full(4, np.nan), 99 * good[0], good, good]))
    U[2] = np.ma.masked
    for found in select(U, 4, method, cost=[0, 0, 0, 0, 5, 5, 5, 0, 5, 5, 5]):
        assert sorted((i - 3) % 4 for i in found.indices if i >= 3) == [0, 1, 2, 3]


def test_modes_that_no_site_sees_are_left_out():
    U = matrix(20, 2)
    wide, narrow = select(U @ np.linalg.qr(matrix(5, 2))[0].T, 6), select(U, 6)
    assert chosen(wide) == chosen(narrow)
    assert wide[0].log_det == pytest.approx(narrow[0].log_det)


def test_required_sites_that_repeat_each_other_leave_the_rest_well_chosen():
    U = np.array([[1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 3, 0], [2, 0, 0], [0, 0, 1.0]])
    with pytest.warns(UserWarning, match="only repeat"):
        found = select(U, 3, required=[0, 1])[0]
    assert (found.indices, found.log_det, found.min_eigenvalue) == ((0, 1, 3), -np.inf, 0)


def test_the_users_own_objective_sees_the_users_indices():
    U = np.vstack([np.full(3, np.nan), matrix(12, 3)])
    sets = select(U, 3, criteria={"D": "D", "sum": lambda sites: sites.sum()})
    assert sets.objectives == ("D", "sum")
    assert sorted(sets.best({"sum": 1}).indices) == [1, 2, 3]
    assert sets.values[:, 1].tolist() == [sum(found.indices) for found in sets]


def test_truncation_keeps_the_ends_and_by_default_the_spread():
    x = np.concatenate([np.linspace(0, 0.1, 90), np.linspace(0.2, 1, 9)])
    front, rng = np.column_stack([x, 1 - x]), np.random.default_rng(0)
    spread, random = (np.sort(x[truncate(front, 6, rule, rng)]) for rule in ("spread", "random"))
    assert (spread[0], spread[-1], random[0], random[-1]) == (0, 1, 0, 1)
    assert np.diff(spread).max() < 0.35 < np.diff(random).max()


def test_exchange_loses_nothing_and_gains_something():
    U = matrix(80, 6, seed=1)
    before, after = (
        select(U, 9, keep=4, exchange=exchange).values * [-1, 1, -1] for exchange in (False, True)
    )
    assert all((after <= row + 1e-9).all(axis=1).any() for row in before)
    assert (after.min(axis=0) < before.min(axis=0)).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"U": [1, 2]}, "shape"),
        ({"U": matrix(9, 3) * 1j}, "array of numbers"),
        ({"count": 10}, "to the 9"),
        ({"required": [0, 1, 2, 3]}, "4 required"),
        ({"required": [1], "forbidden": [1]}, "forbidden"),
        ({"forbidden": [9]}, "0 to 8"),
        ({"required": [(2, 3)]}, "ravel_multi_index"),
        ({"forbidden": [[1], [2, 3]]}, "array of numbers"),
        ({"method": "gamma", "criteria": "E", "cost": [1] * 9}, "Leave out"),
        ({"criteria": ["G"]}, "'D', 'A', 'E'"),
        ({"criteria": ["D", "cost"]}, "Give cost"),
        ({"budget": 3}, "Give cost"),
        ({"cost": [1, 2]}, "9 numbers"),
        ({"method": "qr"}, "'greedy'"),
        ({"gamma": 1}, "method='gamma'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(emo.InputError, match=message):
        select(**{"U": matrix(9, 3), "count": 3} | options)


@pytest.mark.parametrize("form", [bool, int, float, "where"])
def test_a_mask_of_any_type_is_a_mask(form):
    U = matrix(12, 3)
    mask = np.isin(range(12), select(U, 3)[0].indices)
    forbidden = np.where(mask) if form == "where" else mask.astype(form).reshape(3, 4)
    assert select(U, 3, forbidden=forbidden) == select(U, 3, forbidden=np.flatnonzero(mask))
    assert not mask[list(select(U, 3, forbidden=forbidden)[0].indices)].any()


def test_the_sweep_never_prefers_a_singular_set():
    U = [[10, 0], [1, 0], [0, 1], [0.5, 0.5]]
    assert chosen(select(U, 2, "gamma", cost=[2, 0, 1, 1], budget=2)) == {frozenset({1, 2})}


@pytest.mark.parametrize("unit", [1e-12, 1.0, 3e11])
def test_the_default_sweep_finds_all_that_a_dense_one_does_in_any_unit_of_cost(unit):
    U, cost = matrix(20, 3), np.random.default_rng(1).random(20)
    dense = select(U, 4, "gamma", cost=cost, gamma=[0, *np.geomspace(1e-2, 1e4, 300)])
    assert len(dense) > 3
    assert chosen(select(U, 4, "gamma", cost=cost * unit)) == chosen(dense)
