"""Sensor networks, against the paper's tables and against plain linear algebra."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.linalg import null_space

import emo
from emo import networks
from emo.networks._enumeration import every_layout, layout_count
from emo.networks._ga import shared_fitness
from emo.networks._graph import exchanges
from emo.networks._operators import Operators
from emo.pareto._evolution import Population
from emo.problems import steam_network
from tests.support import ROOT, rows

STEAM_FILE = ROOT / "emo" / "problems" / "steam_network.csv"
STEAM = steam_network()
CHEAPEST = (1, 2, 7, 9, 10, 11, *range(16, 25), 27, 28)

# The paper's figure is lost. This topology is a reconstruction that gives its two greedy results.
AMMONIA = networks.from_incidence(
    [
        [-1, 0, 0, 0, 0, 1, 1, 0],
        [1, -1, 0, 0, 0, 0, 0, 0],
        [0, 1, -1, 0, 0, 0, 0, 0],
        [0, 0, 1, -1, -1, 0, 0, 0],
        [0, 0, 0, 0, 1, 0, -1, -1],
    ],
    cost=[300, 350, 400, 330, 270, 310, 280, 370],
    failure_probability=[0.141, 0.104, 0.07, 0.165, 0.052, 0.17, 0.128, 0.154],
)


@st.composite
def small_networks(draw):
    """An incidence matrix and its network, with parallel streams and dead ends."""
    rng = np.random.default_rng(draw(st.integers(0, 9999)))
    m, extra = draw(st.integers(1, 4)), draw(st.integers(0, 4))
    pairs = [(i, rng.integers(i)) for i in range(1, m + 1)]
    pairs += [rng.choice(m + 1, 2, replace=False) for _ in range(extra)]
    D = np.transpose([np.eye(m + 1)[a] - np.eye(m + 1)[b] for a, b in rng.permutation(pairs)])[1:]
    data = rng.uniform(0.05, 0.6, (3, m + extra))
    return D, data, networks.from_incidence(D, *data)


def all_masks(n):
    return np.array(list(itertools.product([False, True], repeat=n)), dtype=bool)


def full_rank(D, mask):
    return mask.all() or np.linalg.matrix_rank(D[:, ~mask]) == (~mask).sum()


def names(mask):
    return np.flatnonzero(mask) + 1


def test_the_ammonia_results():
    cheapest, safest = (
        networks.design(AMMONIA, name, "greedy")[0] for name in ("cost", "reliability")
    )
    assert (cheapest.measured, cheapest.cost) == ((1, 5, 7), 850)
    assert (safest.measured, round(safest.reliability, 3)) == ((3, 5, 7), 0.769)
    assert np.isnan(safest.variance)


def test_the_worked_crossover_and_mutation():
    network = networks.from_incidence(
        [[1, -1, 0, -1, 0, 0], [0, 1, -1, 0, 0, 1], [0, 0, 0, 1, -1, 0]]
    )
    operators, rng = Operators(network._ends, network._nodes, 3), np.random.default_rng(0)
    first, second = np.array([[1, 1, 1, 0, 0, 0], [1, 0, 0, 0, 1, 1]], dtype=bool)
    moves = np.argwhere(exchanges(network._ends, network._nodes, first)) + 1
    assert moves.tolist() == [[1, 4], [1, 5], [2, 4], [2, 5], [2, 6], [3, 6]]
    children = [np.array(operators.crossover(first, second, rng), int).tolist() for _ in range(30)]
    assert [[1, 0, 1, 0, 1, 0], [1, 1, 0, 0, 0, 1]] in children
    mutants = {tuple(names(operators.mutation(first, np.arange(6.0), rng))) for _ in range(30)}
    assert mutants == {(2, 3, 4), (1, 3, 4), (1, 2, 6)}


def test_table_3_corrected():
    cheapest, most_precise, safest = (
        networks.design(STEAM, n, "exact") for n in ("cost", "variance", "reliability")
    )
    assert cheapest[0].measured == most_precise[0].measured == CHEAPEST
    assert (cheapest[0].cost, cheapest[0].variance) == pytest.approx((555.46, 84.995501))
    assert safest[0] == networks.design(STEAM, "reliability", "greedy")[0]
    assert safest[0].reliability == pytest.approx(0.2347531)
    tied = networks.design(STEAM, "least_reliability", "exact")
    assert [layout.least_reliability for layout in tied] == pytest.approx([0.5282195] * 12)


@pytest.mark.parametrize(
    ("measured", "variance", "least", "cost", "reliability"),
    [
        (CHEAPEST, 85.0, 0.265, 555.5, 0.141),
        ((3, 4, 5, 8, 9, 10, 13, 15, 16, 17, *range(22, 29)), 245.9, 0.528, 1291.3, 0.151),
        ((3, 4, 6, 8, 9, 10, 11, 13, 15, 17, *range(22, 29)), 278.8, 0.528, 1349.0, 0.1591),
        ((3, 4, 6, 8, 9, 10, 12, 13, 15, 17, *range(22, 29)), 285.2, 0.528, 1408.8, 0.1705),
        ((3, 4, 6, 8, 9, 10, 13, 15, 16, 17, *range(22, 29)), 282.3, 0.528, 1358.5, 0.1660),
        ((1, 3, 4, 8, 9, 10, 11, 13, 15, 17, *range(22, 29)), 231.8, 0.528, 1220.3, 0.1511),
        ((3, 4, 6, 9, 10, 12, 13, 15, *range(17, 23), 24, 25, 28), 268, 0.376, 1178.2, 0.235),
    ],
)
def test_table_4_corrected(measured, variance, least, cost, reliability):
    layout = STEAM.score(measured)  # the paper cuts some values instead of rounding them
    assert (layout.variance, layout.cost) == pytest.approx((variance, cost), rel=4e-3)
    assert (layout.least_reliability, layout.reliability) == pytest.approx(
        (least, reliability), abs=1e-3
    )


def test_the_steam_front_and_its_count():
    assert layout_count(STEAM, 17, 0) == (1_243_845, True)
    exact = networks.design(STEAM, method="exact")
    assert len(exact) == 42
    assert networks.design(STEAM) == exact


@given(small_networks())
def test_observability_and_enumeration_equal_the_rank_test(case):
    D, _, network = case
    masks = all_masks(D.shape[1])
    observable = np.array([full_rank(D, mask) for mask in masks])
    assert [network.observable(names(mask)) for mask in masks] == observable.tolist()
    for sensors in range(network.fewest_sensors, D.shape[1] + 1):
        expected = masks[observable & (masks.sum(axis=1) == sensors)].tolist()
        assert sorted(np.vstack(list(every_layout(network, sensors))).tolist()) == expected
        assert layout_count(network, sensors, 999)[0] == len(expected)


@given(small_networks(), st.integers(0, 4), st.integers(0, 99))
def test_scores_equal_reconciliation_and_a_sum_over_all_failures(case, spare, seed):
    D, (cost, failure, sigma), network = case
    n = D.shape[1]
    sensors = min(network.fewest_sensors + spare, n)
    mask = Operators(network._ends, network._nodes, sensors).random(1, np.random.default_rng(seed))[
        0
    ]
    flows, estimable, whole = null_space(D), np.zeros(n), 0.0
    for works in all_masks(sensors):
        chance = np.where(works, 1 - failure[mask], failure[mask]).prod()
        free = null_space(np.vstack([D, np.eye(n)[mask][works]]))
        known = np.abs(free).sum(axis=1) < 1e-9
        estimable, whole = estimable + chance * known, whole + chance * known.all()
    covariance = flows @ np.linalg.inv(flows[mask].T / sigma[mask] ** 2 @ flows[mask]) @ flows.T
    layout = network.score(names(mask))
    found = layout.cost, layout.reliability, layout.variance, layout.least_reliability
    assert found == pytest.approx((cost[mask].sum(), whole, covariance.trace(), estimable.min()))


@given(small_networks(), st.integers(0, 3), st.integers(0, 99))
def test_every_operator_keeps_observability_and_no_exchange_is_missed(case, spare, seed):
    D, (cost, _, _), network = case
    sensors, rng = min(network.fewest_sensors + spare, D.shape[1]), np.random.default_rng(seed)
    operators = Operators(network._ends, network._nodes, sensors)
    first, second = operators.random(2, rng)
    made = [
        *operators.start(4, rng),
        *operators.crossover(first, second, rng),
        operators.mutation(first, cost, rng),
    ]
    assert all(full_rank(D, mask) and mask.sum() == sensors for mask in made)
    near = [
        m.tolist()
        for m in all_masks(len(first))
        if m.sum() == sensors and (m != first).sum() == 2 and full_rank(D, m)
    ]
    assert sorted(operators.neighbours(first).tolist()) == near


def test_sharing_favours_the_lone_layout_and_never_a_later_front():
    members = np.array([[1] * 10, [1] * 9 + [0], [0] * 10, [0, 1] * 5], dtype=bool)
    fitness = shared_fitness(Population(members, np.array([[0, 2], [1, 1], [2, 0], [3, 3.0]])))
    assert fitness[:3] == pytest.approx([1 / (2 - (0.1 / 0.4) ** 2)] * 2 + [1])
    assert 0 < fitness[3] < fitness[0]


@pytest.mark.parametrize("sensors", [3, 4, 6, 8])
@pytest.mark.parametrize("refine", [False, True])
def test_the_ga_finds_a_small_front_with_the_users_own_objective(sensors, refine):
    objectives = ["cost", "least_reliability", sum]
    settings = {} if refine else {"mutation": 0.5, "generations": 40}
    found = networks.design(AMMONIA, objectives, sensors=sensors, refine=refine, **settings)
    exact = networks.design(AMMONIA, objectives, "exact", sensors=sensors)
    assert found.objectives == ("cost", "least_reliability", "sum")
    shared = {tuple(row) for row in found.values.round(9)} & {
        tuple(row) for row in exact.values.round(9)
    }
    assert len(shared) >= len(np.unique(exact.values.round(9), axis=0)) * (1 if refine else 0.5)


def test_a_limit_on_evaluations_counts_each_layout_once():
    seen = []
    found = networks.design(
        STEAM, lambda measured: seen.append(measured) or sum(measured), evaluations=77
    )
    assert len(seen) == len(set(seen)) == 77
    assert sum(found[0].measured) == min(map(sum, seen))


def test_a_flowsheet_as_a_spreadsheet_saves_it(tmp_path):
    text = STEAM_FILE.read_text().replace(",", ";").replace(".", ",").replace("U1;", "u1;", 1)
    (tmp_path / "s.csv").write_text(
        text.replace("env", "ENV").replace("failure_p", "Failure P").replace("\n7;", "\n7,0;"),
        encoding="utf-16",
    )
    assert networks.read(tmp_path / "s.csv").score(CHEAPEST) == STEAM.score(CHEAPEST)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("28,env,U11", "28,A,B", "'A', 'B' are cut off"),
        ("28,env,U11", "27,env,U11", "'27' is listed twice"),
        ("28,env,U11", "28,U11,U11", "starts and ends"),
        ("28,env,U11", "28,,U11", "row 30, column 'from'"),
        ("85.4,0.075", "85.4,7.5", "stream 28 must be at least 0 and below 1"),
        ("85.4", "high", "row 30, column 'cost'"),
        ("85.4", "", "stream 28 has none"),
        (",cost,", ",costs,", "Rename 'costs'"),
    ],
)
def test_a_faulty_flowsheet_is_named(cli, tmp_path, old, new, message):
    (tmp_path / "s.csv").write_text(STEAM_FILE.read_text().replace(old, new))
    result = cli("network", tmp_path / "s.csv")
    assert result.code == 2
    assert message in result.err


def test_a_misspelt_unit_is_pointed_out(cli, tmp_path):
    (tmp_path / "s.csv").write_text(STEAM_FILE.read_text().replace("28,env,U11", "28,env,Ull"))
    assert (
        "Only one stream reaches 'Ull'"
        in cli("network", tmp_path / "s.csv", "--method", "greedy").err
    )


def test_the_command(cli, tmp_path):
    front = rows(cli("network", STEAM_FILE, "--figures", tmp_path / "f.html").out)
    assert (len(front), tuple(json.loads(front[0]["measured"]))) == (42, CHEAPEST)
    assert rows(cli("network", STEAM_FILE, "--weights", "reliability=1").out) == front[-1:]
    assert rows(cli("network", STEAM_FILE, "--score", front[0]["measured"]).out) == front[:1]
    assert "layout 0" in (tmp_path / "f.html").read_text(encoding="utf-8")


def complete_graph(nodes):
    pairs = itertools.combinations(np.eye(nodes), 2)
    D = np.transpose([a - b for a, b in pairs])[1:]
    return networks.from_incidence(D, *np.full((3, D.shape[1]), 0.1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: networks.design(complete_graph(11), "cost", "exact"), "2,357,947,691"),  # 11⁹
        (lambda: networks.design(STEAM, "cost", "exact", sensors=19), "at least"),
        (lambda: networks.design(complete_graph(15), sensors=105), "at most 103"),
        (lambda: networks.design(STEAM, "variance", "greedy"), "method='ga'"),
        (lambda: networks.design(STEAM, sensors=16), "from 17"),
        (lambda: networks.design(STEAM, mutation=2), "probability"),
        (lambda: networks.design(AMMONIA, "variance"), "sigma"),
        (lambda: STEAM.score(CHEAPEST[1:]), "Add sensors on"),
        (lambda: STEAM.score([29]), "no stream 29"),
        (lambda: networks.from_incidence([[1, 2]]), "stream 2"),
        (lambda: networks.from_incidence([[1, -1], [0, 0]]), "unit 2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()


def test_ties_are_bounded():
    assert len(networks.design(complete_graph(7), "cost", "exact")) == 100  # of 7⁵
