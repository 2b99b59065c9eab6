"""Subsets and layouts as variables of a study."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy.stats import mannwhitneyu

import emo
from emo import networks, problems
from emo.space._space import Space
from tests.networks.test_networks import AMMONIA, STEAM, STEAM_FILE
from tests.support import rows

pytestmark = pytest.mark.slow

PLACES = np.random.default_rng(0).random((2000, 2))
KINDS = {
    "subset": emo.Subset(12, 4),
    "subset with features": emo.Subset(2000, 3, PLACES),
    "all but one": emo.Subset(5, 4, np.ones(5)),
    "with rules": emo.Subset(12, 4, forbidden=[0, 7], required=[3]),
    "layout": networks.Observable(STEAM),
    "redundant layout": networks.Observable(AMMONIA, sensors=5),
}


@pytest.mark.parametrize("kind", KINDS)
@given(seed=st.integers(0, 999))
def test_samples_and_neighbours_are_valid_and_survive_a_round_trip(kind, seed):
    space, rng = Space({"v": KINDS[kind]}), np.random.default_rng(seed)
    sample = space.domain.sample(4, rng)
    neighbours = space.domain.neighbours(sample, np.zeros(4), rng)
    decoded = space.decode(np.vstack([sample, neighbours]))
    assert [space.check(params) for params in decoded] == decoded
    np.testing.assert_array_equal(space.encode(decoded[4:]), neighbours)
    assert all(
        len(set(a["v"]) ^ set(b["v"])) == 2 for a, b in zip(decoded, decoded[4:], strict=False)
    )


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "with rules"])
def test_a_stored_study_goes_on_as_if_it_had_never_stopped(kind, tmp_path):
    def simulate(params):
        return [
            np.sin(params["v"]).sum() + params["x"],
            np.cos(params["v"]).sum() - params["x"] ** 2,
        ]

    arguments = {"v": KINDS[kind], "x": (0, 1)}, 2, None, None, emo.EMO(initial=5)
    steady = emo.Study(*arguments)
    steady.run(simulate, 11)
    emo.Study(*arguments, tmp_path / "s.emo").run(simulate, 7)
    emo.Study.open(tmp_path / "s.emo").run(simulate, 9)
    reopened = emo.Study(*arguments, tmp_path / "s.emo")
    reopened.run(simulate, 11)
    assert reopened.trials == steady.trials
    assert {trial.state for trial in steady.trials} == {"done"}
    assert isinstance(reopened.trials[0].x[0], tuple)


def test_small_spaces_are_proposed_whole_and_end():
    subsets = emo.Study({"s": emo.Subset(6, 2)}, 1)
    assert subsets.run(lambda p: sum(p["s"]), 99) == "exhausted"
    assert sorted(t.params["s"] for t in subsets.trials) == list(
        itertools.combinations(range(6), 2)
    )
    layouts = [t.params["m"] for t in emo.Study({"m": networks.Observable(AMMONIA)}, 1).ask(99)]
    assert sorted(layouts) == [
        m for m in itertools.combinations(range(1, 9), 3) if AMMONIA.observable(m)
    ]


def test_the_best_subset_is_found_among_thousands():
    worth = np.random.default_rng(0).random(20)
    study = emo.minimize(lambda x: worth[list(x[0])].sum(), [emo.Subset(20, 4)], budget=35)
    assert study.front()[0].params["x1"] == tuple(sorted(np.argsort(worth)[:4]))


def test_features_let_the_models_learn_about_sites_never_tried():
    def distance(x):
        return np.linalg.norm(PLACES[list(x[0])] - [0.7, 0.3], axis=1).mean()

    found = emo.minimize(distance, [KINDS["subset with features"]], budget=40).front()[0].y[0]
    chance = np.random.default_rng(0).integers(2000, size=(400, 1, 3))
    assert found < min(map(distance, chance))


def test_a_study_starts_from_the_solvers_answers():
    layouts, problem = networks.design(STEAM, method="greedy"), problems.sensor_network()
    study = problem.study(strategy=emo.EMO(initial=layouts))
    assert [t.params["measured"] for t in study.ask(2)] == [layout.measured for layout in layouts]
    U = np.random.default_rng(0).normal(size=(30, 3))
    sets, problem = emo.sensors.select(U, 5), problems.sensor_selection(U, 5)
    study = problem.study(strategy=emo.EMO(initial=sets))
    study.run(problem, len(sets) + 2)
    assert study.trials[0].values["log_det"] == pytest.approx(sets[0].log_det)


@pytest.mark.parametrize("make", [problems.sensor_network, problems.sensor_selection])
def test_each_problem_has_baselines_and_a_study_beats_the_random_one(make):
    """One run's hypervolume rests on its luckiest set, so all the search's sets are judged."""
    problem = make()
    assert "ga" in problem.baselines
    assert all(problem.baseline(name, 45).hypervolume() > 0 for name in problem.baselines)
    study = problem.study(strategy=emo.EMO(effort="quick"))
    study.run(problem, 36)
    signs = [1 if goal == "min" else -1 for goal in problem.objectives.values()]
    chance = [trial.y * signs for trial in problem.baseline("random", 200).trials]
    found = [trial.y * signs for trial in study.trials[16:]]
    assert mannwhitneyu(found, chance, alternative="less").pvalue.min() < 0.01


EVERY_KIND = {
    "real": (0, 1),
    "logarithmic": emo.Real(1, 100, log=True),
    "stepped": emo.Real(0, 5, step=0.25),
    "integer": emo.Integer(1, 30),
    "choice": emo.Choice([*"abcdef"]),
    "ordered": emo.Choice([1, 2, 5, 10, 20, 50], ordered=True),
    "catalogue": emo.Catalogue(pd.DataFrame(PLACES[:30])),
} | {name: kind for name, kind in KINDS.items() if name != "redundant layout"}


@pytest.mark.parametrize("kind", EVERY_KIND)
@pytest.mark.parametrize("strategy", [emo.EMO(initial=12), emo.GA()], ids=["emo", "ga"])
def test_seeds_differ_and_twins_are_independent(kind, strategy):
    twins = {"u": EVERY_KIND[kind], "v": EVERY_KIND[kind], "x": (0, 1)}
    starts = [
        [(t.params["u"], t.params["v"]) for t in emo.Study(twins, 1, **options).ask(12)]
        for options in ({"strategy": strategy, "seed": seed} for seed in (0, 1, 77))
    ]
    for twin in (0, 1):
        assert len({tuple(pair[twin] for pair in start) for start in starts}) == 3
    assert sum(u == v for start in starts for u, v in start) < 24  # of 36; chance gives 7 or fewer


@pytest.mark.parametrize("strategy", [emo.SpaceFilling(), emo.GA(4)], ids=["filling", "ga"])
def test_forbidden_and_required_sites_leave_just_the_sets_that_brute_force_does(strategy):
    sites = emo.Subset(8, 4, forbidden=[6, 1], required=[4])
    study = emo.Study({"s": sites}, 1, strategy=strategy)
    assert study.run(lambda p: sum(p["s"]), 99) == "exhausted"
    assert sorted(t.params["s"] for t in study.trials) == [
        s for s in itertools.combinations(range(8), 4) if 4 in s and not {1, 6} & {*s}
    ]
    only = emo.Study({"s": emo.Subset(8, 2, required=[5, 2]), "x": (0, 1)}, 1).ask()
    assert only.params["s"] == (2, 5)


def test_a_site_that_is_forbidden_later_leaves_the_front_and_loses_no_result(cli, tmp_path):
    text = '[variables]\ns = { sites = 9, choose = 2%s }\n[objectives]\nf = "min"\n'
    text += '[strategy]\nkind = "ga"\npopulation = 2'
    (file := tmp_path / "s.toml").write_text(text % "")
    (tmp_path / "t.csv").write_text("s,f\n0 1,1\n2 3,5\n3 4,7\n3 5,8\n")
    cli("tell", file, tmp_path / "t.csv")
    file.write_text(text % ", forbidden = [0], required = [3]")
    asked = [json.loads(row["s"]) for row in rows(cli("ask", file, "-n", 4).out)]
    assert sorted(asked) == [[1, 3], [3, 6], [3, 7], [3, 8]]
    assert [row["s"] for row in rows(cli("front", file).out)] == ["[2, 3]"]
    study = emo.Study.open(tmp_path / "s.emo")
    assert study.trials[0].values == {"f": 1}
    with pytest.raises(emo.Exhausted):
        study.ask()


@pytest.mark.parametrize("kind", ["with rules", "layout"])
def test_crossed_sets_are_valid_and_take_from_both_parents(kind):
    space, rng = Space({"v": KINDS[kind]}), np.random.default_rng(0)
    first, second = space.domain.sample(20, rng), space.domain.sample(20, rng)
    blocks = first, second, space.domain.axes[0].crossed(first, second, rng)
    sets = [[{*space.check(p)["v"]} for p in space.decode(block)] for block in blocks]
    assert all(a & b <= child <= a | b for a, b, child in zip(*sets, strict=True))
    assert sum(child not in (a, b) for a, b, child in zip(*sets, strict=True)) >= 8


def test_the_ga_gets_into_a_rare_feasible_region_and_beats_chance_there():
    worth, load = np.random.default_rng(0).random((2, 30))
    chance = np.random.default_rng(1).random((2000, 30)).argsort()[:, :5]
    limit = np.quantile(load[chance].sum(axis=1), 0.01)
    arguments = {"s": emo.Subset(30, 5)}, {"worth": "max"}, [f"load <= {limit}"]
    study = emo.Study(*arguments, strategy=emo.GA())
    study.run(lambda p: [worth[[*p["s"]]].sum(), load[[*p["s"]]].sum()], 150)
    feasible = chance[load[chance].sum(axis=1) <= limit]
    assert study.front()[0].y[0] > np.quantile(worth[feasible].sum(axis=1), 0.8)


def test_sets_by_hand_through_a_study_file(cli, tmp_path):
    (file := tmp_path / "s.toml").write_text(
        f"[variables]\ns = {{ sites = 9, choose = 2 }}\nm = {{ network = '{STEAM_FILE}' }}\n"
        '[objectives]\nf = "min"'
    )
    header, line = cli("ask", file).out.splitlines()
    measured = json.loads(rows(cli("pending", file).out)[0]["m"])
    assert STEAM.observable(measured)
    (tmp_path / "t.csv").write_text(f"{header},f\n{line},1\n,7 3,{' '.join(map(str, measured))},0")
    assert "1 told, 1 added" in cli("tell", file, tmp_path / "t.csv").err
    assert rows(cli("front", file).out)[0]["s"] == "[3, 7]"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: emo.Subset(3, 10), "number chosen"),
        (lambda: emo.Subset(5, 2, forbidden=[1], required=[1]), "forbidden and required"),
        (lambda: emo.Subset(5, 2, required=[0, 1, 2]), "from 3 to 5"),
        (lambda: emo.Subset(5, 2, forbidden=[5]), "forbidden site"),
        (lambda: emo.Subset(5, 2, forbidden=np.arange(5) > 3), "sites' numbers"),
        (lambda: emo.Study([emo.Subset(5, 2, required=[0])], 1).add([[1, 2]], 0), "missing"),
        (lambda: emo.GA(1), "population"),
        (lambda: emo.Subset(5000, 3), "Give features"),
        (lambda: emo.Subset(5, 2, PLACES), "5 sites"),
        (lambda: emo.Study({"s": emo.Subset(5, 2)}, 1).add({"s": [1, 1]}, 0), "2 different"),
        (lambda: emo.Study({"s": emo.Subset(5, 2)}, 1, ["s <= 1"]), "not numbers"),
        (
            lambda: problems.sensor_network().study().add({"measured": range(1, 18)}, [1, 1, 1]),
            "unknown",
        ),
        (lambda: problems.sensor_network().baseline("nmg", 5), "'ga'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(emo.InputError, match=message):
        call()
