"""Installed meters, forbidden streams, budgets and precisions, against trying every subset."""

import itertools
import json

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.linalg import null_space

import emo
from emo import networks
from emo.networks._conditions import Conditions
from tests.networks.test_networks import (
    STEAM,
    STEAM_FILE,
    all_masks,
    full_rank,
    names,
    small_networks,
)
from tests.support import rows

PLANT = """stream,from,to,cost,failure_probability,sigma,meter,precision
feed,env,mixer,,0.1,2.0,installed,
mixed,mixer,flash,,,,forbidden,0.6
vapour,flash,splitter,150,0.2,0.5,,
<b>liquid,flash,env,70,0.2,0.3,,
recycle,splitter,mixer,90,0.2,1.0,,
purge,splitter,env,50,0.2,0.1,,
"""


def deviations(D, sigma, mask):
    """Of the weighted least-squares estimates."""
    flows = null_space(D)
    information = flows[mask].T / sigma[mask] ** 2 @ flows[mask]
    return np.sqrt(np.abs(np.diag(flows @ np.linalg.inv(information) @ flows.T)))


def random_conditions(D, data, rng):
    """Some of each kind, which need not be possible."""
    n, state = D.shape[1], rng.choice(3, D.shape[1], p=[0.65, 0.2, 0.15])
    found = {"installed": names(state == 1), "forbidden": names(state == 2)}
    if rng.random() < 0.6:
        found["budget"] = data[0].sum() * rng.uniform(0.2, 0.8)
    if rng.random() < 0.6:
        best = deviations(D, data[2], np.ones(n, dtype=bool)) + 1e-3
        found["precision"] = {i + 1: best[i] * rng.uniform(1, 2) for i in rng.choice(n, 2)}
    return found, state == 1, state == 2


def exhaustive_front(D, data, conditions, installed, forbidden):
    """Cost and variance, from every subset of the streams."""
    masks = [m for m in all_masks(D.shape[1]) if m[installed].all() and not m[forbidden].any()]
    masks = [mask for mask in masks if full_rank(D, mask)]
    if masks and not conditions.keys() & {"budget", "precision"}:
        fewest = min(map(sum, masks))
        masks = [mask for mask in masks if mask.sum() == fewest]
    values = []
    for mask in masks:
        cost, std = data[0][mask & ~installed].sum(), deviations(D, data[2], mask)
        precise = all(std[s - 1] <= limit for s, limit in conditions.get("precision", {}).items())
        if precise and cost <= conditions.get("budget", np.inf):
            values.append([cost, (std**2).sum()])
    values = np.unique(np.round(values, 9).reshape(-1, 2), axis=0)
    return values[[(values <= row).all(axis=1).sum() == 1 for row in values]]


def check_against_exhaustive_search(D, data, network, seed, method):
    conditions, *fixed = random_conditions(D, data, np.random.default_rng(seed))
    expected = exhaustive_front(D, data, conditions, *fixed)
    options = conditions | {"method": method, "population": 10, "generations": 5}
    if len(expected) == 0:
        with pytest.raises(emo.InputError, match=r"cycle|budget|Even a meter"):
            networks.design(network, ["cost", "variance"], **options)
        return
    found = networks.design(network, ["cost", "variance"], **options)
    np.testing.assert_allclose(np.unique(found.values.round(9), axis=0), expected, atol=1e-8)
    assert found.values.tolist() == [[layout.cost, layout.variance] for layout in found]
    if "precision" not in conditions:
        cheapest = networks.design(network, "cost", "greedy", **conditions)[0]
        assert cheapest.cost == pytest.approx(expected[0, 0])


@given(small_networks(), st.integers(0, 9999))
def test_the_exact_method_equals_exhaustive_search(case, seed):
    check_against_exhaustive_search(*case, seed, "exact")


@pytest.mark.parametrize("seed", range(10))
def test_the_ga_equals_exhaustive_search(seed, monkeypatch):
    monkeypatch.setattr("emo.networks._local_search._KICKS", 20)
    pairs = itertools.combinations(np.eye(5), 2)
    D = np.transpose([a - b for a, b in pairs])[1:, 1:]
    data = np.random.default_rng(seed).uniform(0.05, 0.6, (3, 9))
    check_against_exhaustive_search(D, data, networks.from_incidence(D, *data), seed, "ga")


@settings(max_examples=30)
@given(small_networks(), st.integers(0, 9999))
def test_the_operators_keep_to_the_meters_and_miss_no_neighbour(case, seed):
    (D, data, network), rng = case, np.random.default_rng(seed)
    _, installed, forbidden = random_conditions(D, data, rng)
    masks = [m for m in all_masks(D.shape[1]) if m[installed].all() and not m[forbidden].any()]
    if not (valid := [mask.tolist() for mask in masks if full_rank(D, mask)]):
        return
    operators = Conditions(network, None, names(installed), names(forbidden), 99).operators()
    first, second = operators.random(2, rng)
    made = [*operators.start(6, rng), *operators.crossover(first, second, rng)]
    assert all(mask.tolist() in valid for mask in made)
    near = [m for m in valid if max((m & ~first).sum(), (first & ~np.array(m)).sum()) == 1]
    assert sorted(operators.neighbours(first).tolist()) == near
    for mask in made:
        found = list(network.precision(names(mask)).values())
        np.testing.assert_allclose(found, deviations(D, data[2], mask), atol=1e-7)


def test_precision_stands_any_spread_of_sigmas():
    chain = networks.from_incidence([[1, -1, 0], [0, 1, -1]], sigma=[1e9, 1e-9, 1e-9])
    assert list(chain.precision([1, 2, 3]).values()) == pytest.approx(
        [0.5**0.5 * 1e-9] * 3, 1e-12, 0
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"forbidden": [1, 2, 5, 6, 20]}, "streams 1, 2, 5, 6 form a cycle"),
        ({"installed": [3], "forbidden": [3]}, "both installed and forbidden"),
        ({"installed": range(1, 21), "sensors": 17}, "sensors must be"),
        ({"budget": 500}, r"The cheapest costs 555\.46"),
        ({"precision": {3: 0.1}}, "Even a meter on every allowed stream"),
        ({"precision": {3: 0}}, "positive"),
        ({"precision": {29: 1}}, "no stream 29"),
        ({"precision": [1]}, "dict"),
        ({"precision": {3: 3}, "method": "greedy"}, "cannot keep to a precision"),
        ({"precision": {3: 1.6}, "sensors": 17, "evaluations": 99}, "allow more sensors"),
        ({"precision": {3: 1.6}, "budget": 600, "evaluations": 99}, "cheapest one found costs"),
    ],
)
def test_an_impossible_condition_is_named(options, message):
    with pytest.raises(emo.InputError, match=message):
        networks.design(STEAM, "cost", **options)


@pytest.fixture
def plant(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (path := tmp_path / "plant.csv").write_text(PLANT)
    return path


def test_the_command_takes_the_conditions_from_a_table_or_from_flags(cli, plant):
    options = ["network", plant, "--objectives", "cost", "--method", "exact"]
    (row,) = rows(cli(*options, "--meters", plant, "--figures", "f.html").out)
    flags = ["--installed", "feed", "--forbidden", "mixed", "--precision", "mixed=0.6"]
    assert rows(cli(*options, *flags).out) == [row]
    assert (json.loads(row["new"]), float(row["cost"])) == (["vapour", "<b>liquid"], 220)
    assert float(row["sigma of mixed"]) == pytest.approx((0.5**2 + 0.3**2) ** 0.5)
    assert "<b>liquid" not in plant.with_name("f.html").read_text("utf-8")
    assert rows(cli("network", plant, "--score", row["new"], *flags).out) == [row]
    said = cli("network", plant, "--score", "purge,recycle", "--budget", 100, *flags).err
    assert "count only with --meters" in said
    assert "exceeds the budget" in said
    assert "misses the precision wanted for 'mixed'" in said


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stream,meter\nfeed,yes", "row 2, column 'meter'"),
        ("stream,meter\nfed,installed", "Did you mean 'feed'"),
        ("stream,meter\nfeed,installed\nfeed,forbidden", "listed twice"),
        ("stream,precision [%]\nfeed,2", "percent"),
        ("stream,precision\nfeed,2%", "flows' unit"),
        ("stream,meters\nfeed,installed", "Rename 'meters'"),
        ("stream,cost\nfeed,3", "no column 'meter' or 'precision'"),
    ],
)
def test_a_faulty_table_of_meters_is_named(cli, plant, text, message):
    plant.with_name("m.csv").write_text(text)
    result = cli("network", plant, "--meters", "m.csv")
    assert result.code == 2
    assert message in result.err


def test_the_command_runs_the_papers_ga(cli):
    (row,) = rows(cli("network", STEAM_FILE, "--objectives", "reliability", "--no-refine").out)
    paper = networks.design(STEAM, "reliability", refine=False)[0]
    assert tuple(json.loads(row["measured"])) == paper.measured
    assert paper != networks.design(STEAM, "reliability", "greedy")[0]


def test_the_flowsheet_joins_each_streams_units_and_nothing_overlaps():
    figure = emo.plot.flowsheet(STEAM, [1, 2, 3], installed=[3], forbidden=[4])
    units = {(box.x, box.y): box.text for box in figure.layout.annotations}
    marks = {trace.name: trace for trace in figure.data if trace.name}
    assert [marks[k].text for k in ("meter", "installed meter")] == [("1", "2"), ("3",)]
    drawn, places = {}, [*units]
    for lines, mark in zip(figure.data[::3], figure.data[2::3], strict=True):
        points = np.column_stack([lines.x, lines.y])
        ends = np.flatnonzero(np.isnan(points[:, 0]))
        for name, first, last in zip(mark.text, [0, *ends[:-1] + 1], ends - 1, strict=True):
            drawn[int(name)] = [units.get(tuple(points[i]), "env") for i in (first, last)]
        places += zip(mark.x, mark.y, strict=True)
    assert drawn == dict(zip(STEAM.streams, STEAM._pairs, strict=True))
    assert min(np.hypot(*np.subtract(a, b)) for a, b in itertools.combinations(places, 2)) > 0.99
