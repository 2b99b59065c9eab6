"""The benchmark tool: its counting, its scores against other libraries, and its resuming."""

import threading

import moocore
import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from scipy.stats import mannwhitneyu

import emo
from emo import benchmark
from emo.benchmark import _paper, _solvers
from emo.benchmark._scores import quartiles, rank_tests
from emo.problems import Problem
from tests.support import bowls_of, rows

pytestmark = pytest.mark.slow

EVERY_GENERAL = ["emo", "ei", "poi", "nsga2", "spea2", "sms-emoa", "random", "lhs"]


def run(*arguments, **options):
    return benchmark.run(*arguments, **{"workers": 1} | options)


def recording(f=bowls_of, variables=((0, 1), (0, 1)), objectives=2, reference=(1, 1), **options):
    calls = []

    def simulate(params):
        calls.append(dict(params))
        return f(params)

    return Problem("mine", variables, objectives, reference, simulate, **options), calls


@pytest.mark.parametrize("solver", EVERY_GENERAL)
def test_a_solver_gets_its_budget_and_is_scored_on_all_that_it_evaluated(solver):
    problem, calls = recording()
    scores = run(problem, solver, budget=23, seeds=1).runs(at=[7, 23])
    values = np.array([bowls_of(params) for params in calls])
    assert len(calls) == 23
    expected = [moocore.hypervolume(values[:n], ref=[1, 1]) for n in (7, 23)]
    assert scores["hypervolume"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("solver", EVERY_GENERAL[:1] + EVERY_GENERAL[3:])
def test_mixed_variables_constraints_and_failures(solver):
    def f(params):
        if params["kind"] == "bad":
            raise RuntimeError("no mesh")
        return {
            "cost": params["n"] + params["x"],
            "gain": params["n"] * params["x"],
            "heat": params["x"],
        }

    variables = {"x": (0, 1), "n": emo.Integer(1, 9), "kind": emo.Choice(["a", "b", "bad"])}
    goals, constraints = {"cost": "min", "gain": "max"}, ["n + x <= 6", "heat <= 0.8"]
    problem, calls = recording(f, variables, goals, [7, 0], constraints=constraints)
    table = run(problem, solver, budget=30, seeds=1).table()
    assert len(calls) == 30
    assert all(p["n"] + p["x"] <= 6 for p in calls)
    good = [f(p) for p in calls if p["kind"] != "bad" and p["x"] <= 0.8]
    expected = moocore.hypervolume([[v["cost"], -v["gain"]] for v in good], ref=[7, 0])
    assert table["hypervolume"][0] == pytest.approx(expected)


def test_nsga2_is_pymoos_and_igd_plus_equals_pymoos():
    seen, theirs = [], get_problem("zdt1", n_var=6)
    theirs.callback = lambda x, out: seen.append(out["F"])
    minimize(theirs, NSGA2(pop_size=20), ("n_eval", 200), seed=3)
    (row,) = run("zdt1", "nsga2:20", budget=200, seeds=[3]).table().to_dict("records")
    assert row["hypervolume"] == pytest.approx(moocore.hypervolume(np.vstack(seen), ref=[11, 11]))
    assert row["igd+"] == pytest.approx(IGDPlus(emo.problems.zdt1().front())(np.vstack(seen)))


def test_the_table_holds_the_quartiles_of_the_runs_and_their_rank_test():
    results = run("branin-currin", ["emo", "random"], budget=20, seeds=5)
    table, runs = results.table(), results.runs()
    ours, blind = (runs[runs["solver"] == name]["hypervolume"] for name in ("emo", "random"))
    columns = ["hypervolume q1", "hypervolume", "hypervolume q3"]
    assert table.loc[0, columns].tolist() == pytest.approx(np.percentile(ours, [25, 50, 75]))
    assert table["p"][1] == pytest.approx(mannwhitneyu(ours, blind).pvalue)
    assert table["p"][1] < 0.05
    curve = results.curves().query("solver == 'emo'")
    assert (np.diff(curve["hypervolume"]) >= 0).all()
    assert curve["hypervolume"].iloc[-1] == table["hypervolume"][0]
    line = next(t for t in emo.plot.convergence(results).data if t.name == "emo")
    assert list(line.y) == curve["hypervolume"].tolist()


def test_holms_correction_and_quartiles_with_infinity():
    first = np.arange(6.0)
    raw = [mannwhitneyu(first, first + shift).pvalue for shift in (3.5, 10, 0)]
    assert rank_tests(first, [first + 3.5, first + 10, first]) == pytest.approx(
        [2 * raw[0], 3 * raw[1], 1]
    )
    assert quartiles(np.array([1, 2, 3, np.inf, np.inf])).tolist() == [3, 2, np.inf]


def test_thinking_leaves_out_the_evaluations(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("emo.benchmark._experiment.time.perf_counter", lambda: clock[0])

    def slow(params):
        clock[0] += 100
        return bowls_of(params)

    def thinker(problem, evaluate, budget, seed):
        while True:
            clock[0] += 1
            evaluate([0.5, 0.5])

    assert run(recording(slow)[0], thinker, budget=4, seeds=1).table()["seconds"][0] == 4


@pytest.mark.parametrize("solver", ["emo", "spea2"])
def test_an_interrupted_benchmark_resumes_and_evaluates_nothing_twice(solver, tmp_path):
    def interrupting(params):
        if len(calls) == 27:
            raise KeyboardInterrupt
        return bowls_of(params)

    (problem, calls), options = (
        recording(interrupting),
        {"budget": 15, "seeds": 2, "path": tmp_path},
    )
    with pytest.raises(KeyboardInterrupt):
        run(problem, solver, **options)
    for journal in tmp_path.iterdir():
        journal.write_text(journal.read_text() + '\n{"params": {"x1": 0.')  # cut off by a crash
    resumed = run(problem, solver, **options).runs()
    assert len(calls) == 31
    assert run(problem, solver, **options).runs().equals(resumed)
    assert len(calls) == 31
    unbroken = run(recording()[0], solver, budget=15, seeds=2).runs()
    assert resumed["hypervolume"].tolist() == unbroken["hypervolume"].tolist()


def test_other_settings_do_not_take_up_kept_runs(tmp_path):
    problem, calls = recording()
    for solver in (emo.EMO(), emo.EMO(initial=4)):
        run(problem, {"mine": solver}, budget=6, seeds=1, path=tmp_path)
    assert len(calls) == 12


def test_parallel_runs_give_the_same_scores_and_a_locked_simulator_stays_here():
    lock = threading.Lock()
    options = {"solvers": ["lhs", "nsga2"], "budget": 30, "seeds": 2}
    alone = run(recording()[0], **options).runs()["hypervolume"].tolist()
    for f in (bowls_of, lambda params: lock and bowls_of(params)):
        assert run(recording(f)[0], **options, workers=2).runs()["hypervolume"].tolist() == alone


def test_nmg_runs_on_its_own_problem_and_the_ga_on_any_sets():
    names = ["sensor-selection", "sensor-network"]
    table = run(names, ["nmg", "ga", "random"], budget=60, seeds=1).table()
    assert table["solver"].tolist() == ["nmg", "ga", "random", "ga", "random"]
    assert table["hypervolume"][0] > table["hypervolume"][2]
    assert table["evaluations"][1] == table["evaluations"][3] == 60


def test_a_missing_reference_and_front_come_from_the_runs():
    problem, calls = recording(reference=None)
    (row,) = run(problem, "lhs", budget=20, seeds=1).table().to_dict("records")
    front = moocore.filter_dominated(np.array([bowls_of(params) for params in calls]))
    corner = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
    assert row["hypervolume"] == pytest.approx(moocore.hypervolume(front, ref=corner))
    assert (row["igd+"], row["front"]) == (0, "best found")


def test_the_papers_table_has_each_row_beside_its_published_value(monkeypatch):
    monkeypatch.setattr(_paper, "BUDGET", 12)
    monkeypatch.setattr(_paper, "INITIAL", 10)
    table = benchmark.paper(seeds=1, workers=1).table().set_index(["problem", "solver"])
    assert len(table) == 23
    assert table.loc[("DTLZ7 6x4", "paper's EMO, xi = 1e-5"), "published"] == 42.9865
    assert table.loc[("DTLZ5 6x6", "SPEA2, 50"), ["evaluations", "published"]].tolist() == [
        120,
        194.375,
    ]
    assert (table["initial"] <= table["hypervolume"]).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("zdt1", "nsag2"), "Did you mean 'nsga2'"),
        (("zdt1", "nsga2:two"), "population must be a whole number"),
        (("zdt1", "lhs:5"), "has no population"),
        (("zdt1", ["lhs", "lhs"]), "each once"),
        (("zdt1", "nmg"), "suits none"),
        (("sensor-network", "nsga2"), "suits none"),
        ((["zdt1", "zdt1:6"], "lhs"), "name of its own"),
        ((print, "lhs"), "Wrap a function"),
        (("zdt1", "lhs", 0), "budget"),
        (("zdt1", "lhs", 5, []), "number of seeds"),
        (("zdt1", lambda *_: None), "evaluated no point"),
        ((recording(lambda params: [1])[0], "lhs"), "'lhs' on 'mine': The result needs 2 values"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(emo.InputError, match=message):
        run(*arguments)


def test_a_broken_simulator_and_a_missing_extra_are_named(monkeypatch, tmp_path):
    with pytest.raises(emo.SimulatorError, match=r"(?s)Every evaluation failed.*ZeroDivision"):
        run(recording(lambda params: 1 / 0)[0], "lhs", budget=5, seeds=1, path=tmp_path)
    mended = run(recording()[0], "lhs", budget=5, seeds=1, path=tmp_path)
    assert mended.table()["hypervolume"][0] > 0
    monkeypatch.setattr(_solvers, "find_spec", lambda name: None)
    with pytest.raises(emo.InputError, match="pip install pymoo"):
        run("zdt1", "spea2")


def test_the_command_compares_on_a_study_file_and_resumes(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("init")
    words = [
        "benchmark",
        "study.toml",
        "zdt1:3",
        "--budget",
        7,
        "--seeds",
        1,
        "--solvers",
        "emo,lhs",
    ]
    first = cli(*words, "--at", "4,7", "--figures", "curves.html")
    table = rows(first.out)
    assert [(r["problem"], r["evaluations"]) for r in table[::2]] == [
        (name, count) for name in ("study.toml", "ZDT1 3x2") for count in ("4", "7")
    ]
    assert "Plotly.newPlot" in (tmp_path / "curves.html").read_text()
    assert len(list(tmp_path.glob("benchmark.runs/study/0*"))) == 14
    assert cli(*words, "--at", "4,7").out == first.out
    assert not (tmp_path / "study.emo").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "Name a problem"),
        (["zdt1", "--paper"], "Leave those out"),
        (["zdt1", "--at", "half"], "--at must be"),
        (["missing.toml"], "Cannot read missing.toml"),
        (["zdt9"], "Did you mean"),
    ],
)
def test_the_command_refuses_bad_input(cli, words, message):
    result = cli("benchmark", *words)
    assert (result.code, message in result.err) == (2, True)


def test_spea2_ranks_its_population_beside_a_flat_objective():
    from pymoo.core.population import Population
    from pymoo.core.problem import Problem

    from emo.benchmark._pymoo import _Survival

    F = np.array([[3.0, 5], [1, 5], [4, 5], [2, 5], [9, 5]])
    survivors = _Survival().do(Problem(n_obj=2), Population.new(F=F), n_survive=3)
    assert np.isfinite(survivors.get("SPEA_F")).all()
    assert survivors.get("F").tolist() == [[1, 5], [2, 5], [3, 5]]
