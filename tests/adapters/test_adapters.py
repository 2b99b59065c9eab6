"""emo under Optuna, Xopt, libEnsemble and Optimas, and pymoo's problems under emo."""

import copy
import math
import pickle
import subprocess
import sys

import numpy as np
import optuna
import pandas as pd
import pytest
from gest_api.vocs import VOCS, ContinuousVariable
from pymoo.core import variable
from pymoo.core.problem import ElementwiseProblem, Problem
from pymoo.problems import get_problem
from pymoo.problems.single.flowshop_scheduling import create_random_flowshop_problem
from pymoo.problems.single.traveling_salesman import create_random_tsp_problem

import emo
from emo.adapters._optuna_space import SearchSpace
from emo.adapters.gest import Generator
from emo.adapters.optuna import Sampler
from tests.support import rows

pytestmark = pytest.mark.slow

optuna.logging.set_verbosity(optuna.logging.ERROR)
QUICK = emo.EMO(effort="quick")


class Spy:
    """A strategy that keeps what it was last given."""

    def propose(self, observations, count, state):
        self.seen = observations
        return observations.params(observations.sample(count)), None


def new_study(strategy=QUICK, constraints_func=None, **options):
    sampler = Sampler(seed=0, strategy=strategy, constraints_func=constraints_func)
    return optuna.create_study(sampler=sampler, **options)


def bowl(trial):
    return (trial.suggest_float("x", 0, 1) - 0.3) ** 2 + (trial.suggest_float("y", 0, 1) - 0.6) ** 2


def test_every_kind_of_parameter_is_searched():
    def objective(trial):
        parts = [
            math.log10(trial.suggest_float("rate `x`", 1e-5, 1, log=True)) + 3,
            trial.suggest_float("sheet", 0.1, 1.1, step=0.1) - 0.3,
            (trial.suggest_int("even", 0, 20, step=2) - 14) / 9,
            math.log(trial.suggest_int("width", 1, 64, log=True) / 8),
            trial.suggest_categorical("kind", [None, "a", 2.5]) is not None,
            trial.suggest_int("one", 5, 5) - 5,
        ]
        return -sum(part**2 for part in parts)

    study = new_study(direction="maximize")
    study.optimize(objective, n_trials=32)
    expected = {"rate `x`": 1e-3, "sheet": 0.3, "even": 14, "width": 8, "one": 5}
    found = study.best_params
    assert found.pop("kind") is None
    assert found == pytest.approx(expected, rel=0.15)
    assert all(trial.system_attrs["emo:proposal"] for trial in study.trials[1:])


@pytest.mark.parametrize("by_function", [False, True])
def test_several_objectives_and_a_constraint(by_function):
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        if not by_function:
            trial.set_constraint("circle", x * x + y * y - 1)
        return -x, y

    circle = (lambda t: [t.params["x"] ** 2 + t.params["y"] ** 2 - 1]) if by_function else None
    study = new_study(constraints_func=circle, directions=["minimize", "maximize"])
    study.optimize(objective, n_trials=20)
    radii = [math.hypot(*trial.values) for trial in study.best_trials]
    assert max(radii) <= 1
    assert sum(radius > 0.99 for radius in radii) >= 8


def test_failed_pruned_running_and_queued_trials_reach_the_strategy():
    study = new_study(spy := Spy())
    study.optimize(bowl, n_trials=2)
    for state in (optuna.trial.TrialState.FAIL, optuna.trial.TrialState.PRUNED):
        (trial := study.ask()).suggest_float("x", 0, 1)  # and it ends before its second parameter
        study.tell(trial, state=state)
    bowl(trial := study.ask())
    study.tell(trial, math.inf)
    (running := study.ask()).suggest_float("x", 0, 1)
    study.enqueue_trial({"y": 0.25})
    bowl(last := study.ask())
    assert spy.seen.failed.tolist() == [False, False, True, True, True]
    assert spy.seen.pending.tolist() == [[running.params["x"], running.suggest_float("y", 0, 1)]]
    assert (list(spy.seen.fixed.values()), last.params["y"]) == ([0.25], 0.25)


def test_a_tree_of_parameters_becomes_conditions():
    def objective(trial):
        if trial.suggest_categorical("a kind", ["plain", "ribbed"]) == "plain":
            return 1 + trial.suggest_float("b sheet", 0, 1)
        ribs = trial.suggest_int("c ribs", 1, 4)
        return (trial.suggest_float("d gap", 0, 1) - 0.3) ** 2 if ribs > 2 else 0.5

    study = new_study()
    for ribs in (2, 3):
        study.enqueue_trial({"a kind": "ribbed", "c ribs": ribs})
    study.optimize(objective, n_trials=22)
    whens = [each.when for each in SearchSpace(study.trials).variables.values()]
    assert whens == [None, "x0 not in [1]", "x0 not in [0]", "x2 > 2.0"]
    assert study.best_value < 1e-4


def test_ranges_and_parameters_may_change_on_the_way():
    def later(trial):
        x = trial.suggest_float("x", 0.5, 2)
        return (x - 1.5) ** 2 + (trial.suggest_float("z", 0, x) - 0.4) ** 2

    study = new_study()
    study.optimize(bowl, n_trials=6)
    study.optimize(later, n_trials=20)
    assert all(t.params["z"] <= t.params["x"] >= 0.5 for t in study.trials[6:])
    assert min(trial.value for trial in study.trials[6:]) < 1e-3


def test_a_proposal_outside_a_moving_range_does_not_come_again():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return (x - 0.3) ** 2 + (trial.suggest_float("z", 0, x) - 0.6) ** 2

    (study := new_study()).optimize(objective, n_trials=25)
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 25
    assert study.best_value == pytest.approx(0.045, abs=1e-3)  # at x = z = 0.45


def returns_early(trial):
    x = trial.suggest_float("x", 0, 1)
    return 1 - x if x > 0.5 else 0.6 + (trial.suggest_float("y", 0, 1) - x) ** 2


def returns_early_at_times(trial):
    x = trial.suggest_float("x", 0, 1)
    return 1 if x > 0.6 else (x - 0.5) ** 2 + (trial.suggest_float("y", 0, 1) - 0.3) ** 2


def best_at_a_moving_end(trial):
    x = trial.suggest_float("x", 0.1, 1)
    return trial.suggest_float("z", 1 - x, 1) - x


def moving_integers(trial):
    n = trial.suggest_int("n", 1, 12)
    return (n - 4) ** 2 - trial.suggest_int("k", 0, n)


@pytest.mark.parametrize(
    ("objective", "best"),
    [
        (returns_early, 0),
        (returns_early_at_times, 0),
        (best_at_a_moving_end, -1),
        (moving_integers, -4),
    ],
)
def test_no_trial_repeats_an_earlier_one(objective, best):
    (study := new_study()).optimize(objective, n_trials=25)
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 25
    assert study.best_value == pytest.approx(best, abs=0.02)


def test_all_of_hyperbands_brackets_reach_the_strategy():
    def objective(trial):
        value = bowl(trial)
        for step in range(9):
            trial.report(value + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    for strategy, count in ((spy := Spy(), 12), (QUICK, 25)):
        pruner = optuna.pruners.HyperbandPruner(1, 9)
        (study := new_study(strategy, pruner=pruner, study_name="a")).optimize(objective, count)
    assert len(spy.seen.failed) == 11
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 25


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_the_search_suits_the_values_of_a_partial_fixed_sampler():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
        return (x - y) ** 2 + (y - 0.2) ** 2

    (study := new_study()).optimize(objective, n_trials=10)
    study.sampler = optuna.samplers.PartialFixedSampler({"y": 0.9}, study.sampler)
    study.optimize(objective, n_trials=6)
    later = study.trials[10:]
    assert {trial.system_attrs["emo:proposal"]["y"] for trial in later} == {0.9}
    assert min(trial.value for trial in later) == pytest.approx(0.49, abs=0.005)  # at x = 0.9


def test_a_range_that_was_edited_twice_is_soon_searched_alone():
    study = new_study()
    for ends in [(-100, 100), (-50, 50), (10, 20), (10, 20), (10, 20)]:
        study.optimize(lambda trial, ends=ends: trial.suggest_float("x", *ends), n_trials=1)
    assert SearchSpace(study.trials).distributions == study.trials[-1].distributions


@pytest.mark.parametrize(
    ("set_in", "feasible"), [((0, 2), [False, True, False, True]), ((2, 3), [False] * 4)]
)
def test_an_unset_constraint_is_met_unless_it_came_later(set_in, feasible):
    def objective(trial):
        if trial.number in set_in:
            trial.set_constraint("g", 1)
        return bowl(trial)

    new_study(spy := Spy()).optimize(objective, n_trials=5)
    assert spy.seen.feasible.tolist() == feasible


def test_a_storage_resumes_and_jobs_get_distinct_points(tmp_path):
    options = {
        "storage": f"sqlite:///{tmp_path / 'a.db'}",
        "study_name": "a",
        "load_if_exists": True,
    }
    (study := new_study(**options)).optimize(bowl, n_trials=6)
    assert pickle.loads(pickle.dumps(study.sampler))._proposer.seed == 0
    (study := new_study(**options)).optimize(bowl, n_trials=9, n_jobs=3)
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 15
    assert study.best_value < 1e-3


def test_a_small_space_is_tried_whole_and_optuna_goes_on():
    study = new_study()
    study.optimize(lambda trial: trial.suggest_int("n", 1, 4), n_trials=6)
    assert sorted(trial.value for trial in study.trials[:4]) == [1, 2, 3, 4]


def test_the_generator_takes_every_kind_of_field():
    vocs = VOCS(
        variables={
            "QUAD:1.k": [0, 1],
            "n": ContinuousVariable(domain=[1, 5], dtype=int),
            "size": {4, 1, 2},
            "kind": {"a", "b"},
        },
        objectives={"f": "MAXIMIZE"},
        constraints={"g 1": ["LESS_THAN", 0.5], "n": ["GREATER_THAN", 1], "h": ["BOUNDS", 2, 9]},
        constants={"alpha": [1, 2]},
        observables={"note"},
    )
    generator, results = copy.deepcopy(Generator(vocs, seed=0, strategy=QUICK)), []
    for _ in range(8):
        batch = generator.suggest(3)
        for p in batch:
            p |= {"f": p["QUAD:1.k"] - p["n"] - p["size"] + (p["kind"] == "b"), "note": object()}
            p |= {"g 1": p["QUAD:1.k"], "h": p["size"]}
        generator.ingest(batch)
        generator = pickle.loads(pickle.dumps(generator))
        results += batch
    assert all(p["alpha"] == [1, 2] and type(p["n"]) is int and p["n"] > 1 for p in results)
    assert max(p["f"] for p in results if p["g 1"] < 0.5 and p["h"] >= 2) == pytest.approx(
        -2.5, abs=0.01
    )


def test_the_generator_takes_infinite_limits():
    limits = {"g": ["BOUNDS", 0.5, math.inf], "h": ["GREATER_THAN", -math.inf]}
    vocs = VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"}, constraints=limits)
    generator = Generator(vocs, seed=0, strategy=(spy := Spy()))
    with pytest.raises(ValueError, match="takes a list of results"):
        generator.ingest({"x": 0, "f": 0, "g": 0})
    generator.ingest([{"x": g, "f": 0, "g": g} for g in (0.4, 0.5, 1)])
    generator.suggest()
    assert spy.seen.feasible.tolist() == [False, True, True]


def test_the_generator_knows_what_is_out_and_what_has_failed():
    vocs = VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"})
    generator = Generator(vocs, seed=0, strategy=(spy := Spy()))
    first, second, third, fourth = generator.suggest(4)
    with pytest.raises(ValueError, match="Result 1: The result lacks 'f'"):
        generator.ingest([first | {"f": 1}, second])
    rounded = {"x": np.float32(first["x"]), "f": 1}
    generator.ingest(
        [rounded, second | {"f": np.nan}, third | {"xopt_error": True}, {"x": 2, "f": 0}]
    )
    assert len(generator.suggest()) == 1
    assert spy.seen.failed.tolist() == [False, True, True, False]
    assert spy.seen.pending.tolist() == [[fourth["x"]]]


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"variables": {"x": "CONTEXTUAL"}}, "no contextual variable"),
        ({"variables": {"x": ContinuousVariable(domain=[0, 1], dtype=(float, 3))}}, "no array"),
        ({"objectives": {}}, "has an objective"),
        ({"constraints": {"g": ["GREATER_THAN", math.inf]}}, "No value meets"),
        ({"objectives": {"f": "EXPLORE", "g": "MINIMIZE"}}, "either learns or seeks"),
        ({"variables": {"x": {1, 2}}}, "Only 2 untried points"),
    ],
)
def test_the_generator_refuses_what_it_cannot_do(fields, said):
    vocs = VOCS(**{"variables": {"x": [0, 1]}, "objectives": {"f": "MINIMIZE"}} | fields)
    with pytest.raises(ValueError, match=said):
        Generator(vocs).suggest(3)


def test_xopt_starts_from_data_and_may_remove_or_reset_it():
    from xopt import Evaluator, Xopt

    vocs = VOCS(variables={"x": [0, 1]}, objectives={"f": "MINIMIZE"})
    run = Xopt(
        generator=Generator(vocs, seed=0, strategy=Spy()),
        evaluator=Evaluator(function=lambda point: {"f": point["x"]}),
        data=pd.DataFrame({"x": [0.1, 0.5, 0.9], "f": [0.1, np.nan, 0.9]}),
    )

    def seen_in_a_step():
        run.step()
        return run.generator._proposer._strategy.seen.failed.tolist()

    assert seen_in_a_step() == [False, True, False]
    run.remove_data([0])
    assert seen_in_a_step() == [True, False, False]
    with pytest.raises(ValueError, match="lacks 'f'"):
        run.generator.data = pd.DataFrame({"x": [0.3]})
    assert run.generator.data["x"].tolist() == run.data["x"].tolist()
    run.reset_data()
    assert [seen_in_a_step(), seen_in_a_step()] == [[], [False]]


ENSEMBLE = """
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

import emo

def simulate(point):
    return {"f": (point["x"] - 0.3) ** 2 + (point["y"] - 0.6) ** 2}

if __name__ == "__main__":
    vocs = VOCS(variables={"x": [0, 1], "y": [0, 1]}, objectives={"f": "MINIMIZE"})
    generator = emo.adapters.gest.Generator(vocs, seed=0)
    ensemble = Ensemble(
        sim_specs=SimSpecs(simulator=simulate, vocs=vocs),
        gen_specs=GenSpecs(generator=generator, batch_size=2, vocs=vocs),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=14),
        libE_specs=LibeSpecs(nworkers=3, comms="local"),
    )
    history = ensemble.run()[0]
    print(history["f"][history["sim_ended"]].min())
"""


EXPLORATION = """
from gest_api.vocs import VOCS
from optimas.evaluators import FunctionEvaluator
from optimas.explorations import Exploration
from optimas.generators import ExternalGenerator

import emo

def simulate(point, outputs):
    outputs["f"] = (point["x"] - 0.3) ** 2 + (point["y"] - 0.6) ** 2

if __name__ == "__main__":
    vocs = VOCS(variables={"x": [0, 1], "y": [0, 1]}, objectives={"f": "MINIMIZE"})
    generator = ExternalGenerator(ext_gen=emo.adapters.gest.Generator(vocs, seed=0), vocs=vocs)
    evaluator = FunctionEvaluator(function=simulate)
    exploration = Exploration(generator, evaluator, max_evals=14, sim_workers=1)
    exploration.run()
    print(exploration.history["f"].min())
"""


@pytest.mark.parametrize("script", [ENSEMBLE, EXPLORATION], ids=["libEnsemble", "Optimas"])
def test_an_ensemble_runs_the_generator(tmp_path, script):
    (tmp_path / "run.py").write_text(script)
    ran = subprocess.run(
        [sys.executable, "run.py"], cwd=tmp_path, capture_output=True, text=True, timeout=240
    )
    assert ran.returncode == 0, ran.stderr
    assert float(ran.stdout.split()[-1]) < 1e-3


def test_a_missing_extra_is_named():
    code = "import sys, emo; sys.modules.update(optuna=None); emo.adapters.optuna"
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "needs emo's extra 'optuna': pip install" in ran.stderr


@pytest.mark.parametrize("name", ["zdt4", "osy", "g5", "wfg4:6x3", "ackley:3"])
def test_a_problem_of_pymoo_gives_pymoos_values_and_verdicts(name):
    key, _, size = name.partition(":")
    sizes = dict(zip(("n_var", "n_obj"), map(int, filter(None, size.split("x"))), strict=False))
    theirs, ours = get_problem(key, **sizes), emo.problems.named(f"pymoo:{name}")
    X = np.random.default_rng(0).uniform(theirs.xl, theirs.xu, (40, theirs.n_var))
    if key == "g5":  # its equalities hold at the published optimum
        X[0] = [679.9451482970287, 1026.066976000047, 0.11887636909441043, -0.39623348521517826]
    study = ours.study()
    trials = [study.add(x, ours(x)) for x in X]
    F, G, H = theirs.evaluate(X, return_values_of=["F", "G", "H"])
    np.testing.assert_allclose([trial.y for trial in trials], F, rtol=1e-12)
    feasible = (G <= 0).all(axis=1) & (np.abs(H) <= 1e-4).all(axis=1)
    assert [trial.feasible for trial in trials] == feasible.tolist()


class Mixed(ElementwiseProblem):
    def __init__(self):
        kinds = {"h1": variable.Real(bounds=(0, 2)), "n": variable.Integer(bounds=(0, 5))}
        kinds |= {"on": variable.Binary(), "f": variable.Choice(options=[math.sin, math.cos])}
        super().__init__(vars=kinds | {"s": variable.Choice(options=["a", "bb"])}, n_eq_constr=1)

    def _evaluate(self, x, out):
        out.update(F=x["f"](x["h1"]) + x["on"] + len(x["s"]), H=x["n"] - 2)


class Whole(Problem):
    def _evaluate(self, X, out):
        out["F"] = np.array([5, 7, 9])[X].sum(axis=1)


def test_mixed_and_whole_variables_keep_their_kinds():
    problem = emo.problems.from_pymoo(Mixed())
    assert problem({"h1": 0, "n": 3, "on": True, "f": 1, "s": "bb"}) == {"f1": 4, "h_1": 1}
    assert problem.constraints == ("abs(h_1) <= 0.0001",)
    assert emo.problems.from_pymoo(Whole(n_var=2, xl=0, xu=2, vtype=int))([2, 1]) == {"f1": 16}
    with pytest.raises(emo.InputError, match="no bounds"):
        emo.problems.from_pymoo(Whole(n_var=2))


def test_a_problem_of_permutations_is_refused():
    for problem in (create_random_tsp_problem(5), create_random_flowshop_problem(2, 4)):
        with pytest.raises(emo.InputError, match="are permutations"):
            emo.problems.from_pymoo(problem)
    with pytest.warns(UserWarning, match="may stand for a permutation"):
        emo.problems.from_pymoo(Whole(n_var=3, xl=0, xu=2, vtype=int))


def test_the_benchmark_command_takes_a_problem_of_pymoo(cli, tmp_path):
    flags = ["--budget", 14, "--seeds", 1, "--workers", 1, "--folder", tmp_path]
    ours, blind = rows(cli("benchmark", "pymoo:bnh", "--solvers", "emo,random", *flags).out)
    assert float(ours["hypervolume"]) > float(blind["hypervolume"])
    assert "pymoo cannot make it" in cli("benchmark", "pymoo:none", *flags).err
