"""The search under real conditions: batches, crashes, constraints, and the truss example."""

import argparse
import runpy
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from common import BUDGET, INITIAL, PAPER_PROBLEMS, PaperProblem, advance, over_seeds, spread, table

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import emo
from emo.cli._study_file import StudyFile

TRUSS = Path(__file__).parent.parent / "examples" / "truss"
LIGHTEST = 5060.85  # lb

# A third of the unit cube each, and each cuts through the problem's Pareto set or touches it.
CRASHES: dict[str, tuple[str, int, int, Callable[[np.ndarray], bool]]] = {
    "DTLZ2, x1 > 2/3": ("dtlz2", 6, 3, lambda x: x[0] > 2 / 3),
    "DTLZ2, x1 + x2/2 > 11/12": ("dtlz2", 6, 3, lambda x: x[0] + x[1] / 2 > 11 / 12),
    "DTLZ2, x3 > 1/2 and x4 > 1/3": ("dtlz2", 6, 3, lambda x: x[2] > 1 / 2 and x[3] > 1 / 3),
    "ZDT1, 1/3 < x1 < 2/3": ("zdt1", 4, 2, lambda x: 1 / 3 < x[0] < 2 / 3),
}
REFERENCES = {"osy": [0.0, 80.0], "welded_beam": [40.0, 0.015]}


def share_of_gain(problem: PaperProblem, seed: int) -> float:
    f, gains = problem.function(), []
    for batch in (8, 1):
        study = problem.study(seed)
        start = problem.hypervolume(advance(study, f, INITIAL))
        gains.append(problem.hypervolume(advance(study, f, BUDGET, batch)) - start)
    return gains[0] / gains[1]


def cost_of_batch(problem: PaperProblem, seed: int) -> float:
    """The time of ask(100) over that of 100 steps, both from the initial design."""
    f, seconds = problem.function(), []
    for work in (lambda study: study.ask(100), lambda study: advance(study, f, INITIAL + 100)):
        study = problem.study(seed)
        advance(study, f, INITIAL)
        start = time.perf_counter()
        work(study)
        seconds.append(time.perf_counter() - start)
    return seconds[0] / seconds[1]


def batches(seeds: int) -> Iterator[list[str]]:
    for problem in PAPER_PROBLEMS:
        shares = over_seeds(share_of_gain, seeds, problem)
        advance(problem.study(0), problem.function(), INITIAL + 2)  # loads the compiled code
        costs = [cost_of_batch(problem, seed) for seed in range(seeds)]
        yield [problem.name, spread(shares, ".2%"), spread(costs, ".2f")]


def late_failures(case: str, seed: int) -> float:
    name, d, m, crashes = CRASHES[case]
    f = get_problem(name, n_var=d, **({"n_obj": m} if m > 2 else {})).evaluate
    study = emo.minimize(
        lambda x: [np.nan] * m if crashes(x) else f(x), [(0, 1)] * d, m, 100, seed=seed
    )
    return float(np.mean([trial.state == "failed" for trial in study.trials[50:]]))


def feasible_volume(name: str, values: np.ndarray) -> float:
    """For rows of two objectives and then the constraints, which hold at 0 or below."""
    return moocore.hypervolume(values[(values[:, 2:] <= 0).all(axis=1), :2], ref=REFERENCES[name])


def ours(name: str, given: bool, seed: int) -> float:
    problem = get_problem(name)
    study = emo.minimize(
        lambda x: np.concatenate(problem.evaluate(x)),
        np.transpose(problem.bounds()),
        objectives=2,
        budget=100,
        constraints=[f"g{i} <= 0" for i in range(problem.n_ieq_constr)],
        reference=REFERENCES[name] if given else None,
        seed=seed,
    )
    return feasible_volume(name, np.array([list(t.values.values()) for t in study.trials]))


def nsga2(name: str, population: int, seed: int) -> float:
    """Scored on everything that it evaluated."""
    seen: list[np.ndarray] = []
    problem = get_problem(name)
    problem.callback = lambda x, out: seen.append(np.hstack([out["F"], out["G"]]))
    minimize(problem, NSGA2(pop_size=population), ("n_eval", 1000), seed=seed)
    return feasible_volume(name, np.vstack(seen)[:1000])


def constrained(seeds: int) -> Iterator[list[str]]:
    for name in REFERENCES:
        results = [over_seeds(ours, seeds, name, given) for given in (True, False)]
        peers = [over_seeds(nsga2, seeds, name, population) for population in (20, 50, 100)]
        yield [name, *(spread(volumes, ".5g") for volumes in (*results, max(peers, key=np.median)))]


def lightest_truss(given: bool, seed: int) -> float:
    analyse = runpy.run_path(str(TRUSS / "truss.py"))["analyse"]
    changes = {"seed": seed} | ({} if given else {"reference": None})
    study = emo.Study(**StudyFile(TRUSS / "truss.toml").arguments | changes)
    advance(study, analyse, 200)
    return min((t.y[0] for t in study.front() if t.y[1] <= 2), default=np.inf)


def truss(seeds: int) -> Iterator[list[str]]:
    for given in (True, False):
        masses = np.array(over_seeds(lightest_truss, seeds, given))
        yield [
            "given" if given else "none",
            spread(masses, ".0f"),
            f"{np.median(masses) / LIGHTEST - 1:.1%}",
        ]


def crashes(seeds: int) -> Iterator[list[str]]:
    return ([case, spread(over_seeds(late_failures, seeds, case), ".0%")] for case in CRASHES)


PARTS = {
    batches: ["Problem", "Gain in batches of 8 / sequential", "Time of ask(100) / 100 steps"],
    crashes: ["Where it crashes", "Failed among trials 51 to 100"],
    constrained: ["Problem", "emo, 100", "emo, 100, no reference given", "NSGA-II, 1,000"],
    truss: ["Reference point", "Lightest at 2 in or less, lb", f"Above {LIGHTEST}"],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[part.__name__ for part in PARTS])
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    for part, headings in PARTS.items():
        if options.only in (None, part.__name__):
            table(headings, part(options.seeds))
