"""Conditional variables, the user's hand on the search, and all kinds of variable together."""

import tempfile
import threading
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings, strategies as st

import emo
from emo.study import snapshot_of, tell_table, trial_table
from emo.tables import write_table
from tests.support import rows, step
from tests.test_examples import example

pytestmark = pytest.mark.slow

QUICK = emo.EMO(initial=4, effort="quick")
TREE = {
    "w": (0, 1),
    "build": emo.Choice(["plain", "ribbed", "sandwich"]),
    "ribs": emo.Integer(2, 12, when="build == 'ribbed'"),
    "brace": emo.Real(0, 1, when="ribs != 2 and ribs >= 11"),
    "core": emo.Choice(["foam", "honeycomb", None], when="build == 'sandwich'"),
    "cell": emo.Choice([3, 6, 12], ordered=True, when="core == 'honeycomb'"),
}


def loss(params):
    numbers = [value for value in params.values() if isinstance(value, int | float)]
    return float(np.sin(numbers).sum() + len(str(params)) % 3)


@pytest.mark.parametrize("seed", range(3))
def test_the_start_covers_every_branch_and_balances_choices(seed):
    start = [trial.params for trial in emo.Study(TREE, 1, seed=seed).ask(9)]
    branches = [(), ("ribs",), ("ribs", "brace"), ("core",), ("core", "cell")]
    assert {tuple(params)[2:] for params in start[:5]} == set(branches)
    assert Counter(params["build"] for params in start) == dict.fromkeys(TREE["build"].choices, 3)


def test_equal_designs_are_one_point():
    variables = {name: TREE[name] for name in ("build", "core", "cell")}
    study = emo.Study(variables, 1, strategy=QUICK)
    assert study.run(loss, 50) == "exhausted"
    assert len({str(trial.params) for trial in study.trials}) == len(study.trials) == 7
    with_junk = study.predict([["plain", "foam", 3], {"build": "plain", "cell": "n/a"}]).mean
    assert with_junk[0] == with_junk[1] == pytest.approx(loss({"build": "plain"}), abs=1e-3)


def test_formulas_of_inactive_variables():
    formulas = {"pitch": "w / ribs", "mass": "w + 0.1 * ribs + pitch"}
    study = emo.Study(TREE, {"mass": "min", "y": "min"}, formulas=formulas)
    plain = study.add({"w": 0.5, "build": "plain"}, 1)
    assert (plain.values, plain.feasible) == ({"y": 1, "pitch": None, "mass": 0.5}, True)
    assert study.add({"w": 0.5, "build": "ribbed", "ribs": 5}, 1).values["mass"] == 1.1
    with pytest.raises(emo.InputError, match="lacks 'ribs'"):
        study.add({"w": 0.5, "build": "ribbed"}, 1)
    with pytest.raises(emo.InputError, match="no value where 'ribs' is inactive"):
        emo.Study(TREE, {"pitch": "min"}, formulas=formulas)


@pytest.mark.parametrize(
    ("whens", "message"),
    [
        (["b > 0", "c > 0", "a > 0"], "cycle: 'a' → 'b' → 'c' → 'a'"),
        (["a > 0", None, None], "cycle: 'a' → 'a'"),
        (["bb > 0", None, None], "'bb' is no variable. Did you mean 'b'"),
        (["1 > 0", None, None], "names no variable"),
    ],
)
def test_a_bad_condition_is_refused(whens, message):
    with pytest.raises(emo.InputError, match=message):
        emo.Study({n: emo.Real(0, 1, when=w) for n, w in zip("abc", whens, strict=True)}, 1)


@pytest.mark.filterwarnings("ignore:The question has changed")
def test_a_condition_may_come_go_and_be_renamed(tmp_path):
    def opened(when, parent="on", **options):
        variables = {parent: emo.Choice([False, True]), "x": emo.Real(0, 1, when=when)}
        return emo.Study(variables, 1, path=tmp_path / "a.emo", **options)

    opened(None).add([False, 0.25], 1.0)
    assert opened("on").trials[0].params == {"on": False}
    assert opened(None).trials[0].params == {"on": False, "x": 0.25}
    opened("on").add({"on": False}, 2.0)
    with pytest.raises(emo.InputError, match="'x' is new to some trials"):
        opened(None)
    assert opened("lit", "lit", renamed={"on": "lit"}).trials[1].params == {"lit": False}
    assert opened(None, so_far={"x": 0.5}).trials[1].params == {"on": False, "x": 0.5}


def test_the_best_for_a_context_is_found():
    study = emo.Study({"x": (0, 1), "heat": (0, 1)}, 1)
    step(study, lambda x: (x[0] - x[1]) ** 2 + 0.01 * x[1], 14)
    (trial,) = study.ask(1, fixed={"heat": 0.7123456789})
    assert trial.params == {"x": pytest.approx(0.71, abs=0.05), "heat": 0.7123456789}


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"rbs": 3}, "Did you mean 'ribs'"),
        ({"ribs": 30}, "outside the range"),
        ({"ribs": 3, "build": "plain"}, "no point with"),
        ([0.5], "expected a dict"),
    ],
)
def test_a_context_that_cannot_be_is_refused(fixed, message):
    with pytest.raises(emo.InputError, match=message):
        emo.Study(TREE, 1).ask(fixed=fixed)


def test_queued_designs_come_first_and_once(tmp_path):
    study = emo.Study({"x": (0, 1), "y": (0, 1)}, 1, ["x <= y"], path=tmp_path / "a.emo")
    queued = [study.enqueue([x, 0.5]) for x in (0.1, 0.2, 0.3, 0.4)]
    with pytest.raises(emo.InputError, match="breaks 'x <= y'"):
        study.enqueue([0.9, 0.5])
    study.withdraw(queued[1])
    assert study.ask(fixed={"x": 0.3}) == queued[2]
    *first, new = emo.Study.open(study.path).ask(3)
    assert (first, new.id, study.ask().id) == ([queued[0], queued[3]], 4, 5)


def test_a_run_takes_a_design_that_is_queued_meanwhile(tmp_path):
    study, seen = emo.Study({"x": (0, 1)}, 1, path=tmp_path / "a.emo", strategy=QUICK), []

    def simulate(params):
        if len(seen) == 2:
            other = threading.Thread(target=emo.Study.open(study.path).enqueue, args=[[0.123]])
            other.start()
            other.join()
        seen.append(params["x"])
        return params["x"]

    study.run(simulate, 5)
    assert (seen[3], len(study.trials)) == (0.123, 5)


def test_the_formulation_example_is_steered_and_designed_by_commands(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(example("formulation", tmp_path))
    recipe = "resin=AC-120 binder=55 solvent=40 silica=5 wax=0 plasticiser=0 cure=air"
    assert cli("enqueue", "coating.toml", *recipe.split()).code == 0
    assert cli("ask", "coating.toml", "-n", 3).code == 0
    assert cli("enqueue", "coating.toml", "--like", 0, "cure=oven", "oven=80").code == 0
    Path("mine.csv").write_text(cli("pending", "coating.toml").out)
    assert "Queued 4 designs" in cli("enqueue", "coating.toml", "mine.csv").err
    assert "breaks" in cli("enqueue", "coating.toml", "--like", 0, "wax=1").err
    assert {"item": "queued by hand", "value": "5"} in rows(cli("status", "coating.toml").out)
    options = "-n", 12, "--effort", "quick", "--figures", "design.html"
    design = rows(cli("design", "coating.toml", *options).out)
    assert len({tuple(row.values()) for row in design}) == 12
    for row in design:
        assert sum(float(value) for name, value in row.items() if name.endswith("[%]")) == 100
        assert (row["oven [°C]"] == "") == (row["cure"] == "air")


TABLE = pd.DataFrame({"solids": [0.4, 0.5, 0.9], "kind": [*"uuv"]}, index=["007", "=A1", "r 3"])
SHARES = [(0, 1), (0.05, 0.8), emo.Real(0, 1, step=0.1), emo.Real(0.01, 1, log=True)]
OTHERS = {
    "size": lambda when: emo.Choice([0.5, 1, 2, 5], ordered=True, when=when),
    "grade": lambda when: emo.Choice(["low", "mid", "high"], ordered=True, when=when),
    "shape": lambda when: emo.Choice([None, (1, (2, "a")), "none", 2.5], when=when),
    "resin": lambda when: emo.Catalogue(TABLE, when=when),
    "count": lambda when: emo.Integer(0, 9, when=when),
    "sites": lambda when: emo.Subset(6, 2, when=when),
    "d": lambda when: emo.Real(0, 0.5, when=when),
}
# What each needs, its text, and the same in Python for a point that has all it names.
RULES = [
    ("", "a <= 2 * b", None),
    ("", "nonzero(a, b, c) <= 2", "a * b * c == 0"),
    ("size", "mode == 'y' or size >= 1", None),
    ("grade", "not (grade > 'low' and a > 0.5)", "grade == 'low' or a <= 0.5"),
    ("shape", "shape not in [None, 2.5] or mode != 'z'", None),
    (
        "resin",
        "resin.solids * c <= 0.4",
        "{'007': 0.4, '=A1': 0.5, 'r 3': 0.9}[resin] * c <= 0.4001",
    ),
    ("count", "count % 2 == 0", None),
]
WHENS = {None: "True", "mode != 'x'": "mode != 'x'", "a > 0.3": "a > 0.3"}


@st.composite
def spaces(draw):
    variables = {"mode": emo.Choice([*"xyz"]), "a": (0, 1), "b": draw(st.sampled_from(SHARES))}
    variables["c"] = draw(st.sampled_from([SHARES[0], SHARES[2]]))
    whens = {}
    for name in draw(st.lists(st.sampled_from(list(OTHERS)), max_size=4, unique=True)):
        nested = {"count >= 4": "count >= 4"} if "count" in variables else {}
        when = draw(st.sampled_from([*WHENS, *nested]))
        variables[name], whens[name] = OTHERS[name](when), (WHENS | nested)[when]
    rules = [rule for rule in RULES if rule[0] in ("", *variables)]
    return variables, whens, draw(st.lists(st.sampled_from(rules), max_size=3, unique=True))


@settings(max_examples=14, phases=[Phase.generate])  # shrinking would take many minutes
@given(spaces(), st.integers(0, 9), st.sampled_from([".csv", ".xlsx"]))
def test_every_point_of_a_mixed_space_is_valid_new_and_survives(drawn, seed, ending):
    variables, whens, rules = drawn
    shares = [name for name in "abcd" if name in variables]
    constraints = [f"{' + '.join(shares)} == 1", *(text for _, text, _ in rules)]
    with tempfile.TemporaryDirectory() as folder:
        path, table = Path(folder, "a.emo"), Path(folder, "a" + ending)
        study = emo.Study(variables, 1, constraints, strategy=QUICK, seed=seed, path=path)
        asked = []
        for fixed in (None, None, {"mode": "y"}):
            asked += (batch := study.ask(4 if not asked else 1, fixed=fixed))
            for trial in batch:
                study.tell(trial, loss(trial.params))
        points = [trial.params for trial in asked]
        assert points[-1]["mode"] == "y"
        assert len({*map(str, points)}) == 6
        for params in points:
            assert sum(params.get(name, 0) for name in shares) == pytest.approx(1, abs=1e-14)
            for name, when in whens.items():
                assert (name in params) == eval(when, {}, {"count": -1} | params)
            assert all(
                eval(own or text, {}, params) for n, text, own in rules if n in ("", *params)
            )

        snapshot = snapshot_of(emo.Study.open(path))
        assert [trial.params for trial in snapshot.trials] == points
        assert all(trial.feasible for trial in snapshot.trials)
        exported = trial_table(snapshot.question, snapshot.trials)
        write_table(table, exported.headings, exported.rows)
        assert tell_table(study, table.read_bytes(), replace=False, outside=False) == {"known": 6}
        write_table(table.with_stem("b"), exported.headings[1:], [r[1:] for r in exported.rows])
        other = emo.Study(variables, 1, constraints)
        tell_table(other, table.with_stem("b").read_bytes(), replace=False, outside=False)
        for trial, params in zip(other.trials, points, strict=True):
            digits = {n: pytest.approx(v, rel=1e-14) for n, v in params.items() if type(v) is float}
            assert (trial.params, trial.feasible) == (params | digits, True)
