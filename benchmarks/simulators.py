"""The search under real conditions: batches, crashes, and the truss example."""

import argparse
import runpy
from collections.abc import Callable, Iterator
from pathlib import Path

from common import BUDGET, INITIAL, PAPER_PROBLEMS, advance, over_seeds, spread, table, timed

import numpy as np

import emo
from emo.cli._study_file import StudyFile

TRUSS = Path(__file__).parent.parent / "examples" / "truss"
LIGHTEST = 5060.85  # lb

# A third of the unit cube each, and each cuts through the problem's Pareto set or touches it.
CRASHES: dict[str, tuple[str, Callable[[np.ndarray], bool]]] = {
    "DTLZ2, x1 > 2/3": ("dtlz2", lambda x: x[0] > 2 / 3),
    "DTLZ2, x1 + x2/2 > 11/12": ("dtlz2", lambda x: x[0] + x[1] / 2 > 11 / 12),
    "DTLZ2, x3 > 1/2 and x4 > 1/3": ("dtlz2", lambda x: x[2] > 1 / 2 and x[3] > 1 / 3),
    "ZDT1, 1/3 < x1 < 2/3": ("zdt1:4", lambda x: 1 / 3 < x[0] < 2 / 3),
}


def started(name: str, seed: int) -> tuple[emo.problems.Problem, emo.Study]:
    problem = emo.problems.named(name)
    study = problem.study(strategy=emo.EMO(initial=INITIAL), seed=seed)
    return problem, advance(study, problem, INITIAL)


def share_of_gain(name: str, seed: int) -> float:
    gains = []
    for batch in (8, 1):
        problem, study = started(name, seed)
        start = study.hypervolume()
        gains.append(advance(study, problem, BUDGET, batch).hypervolume() - start)
    return gains[0] / gains[1]


def cost_of_batch(name: str, seed: int) -> float:
    """The time of ask(100) over that of 100 steps, both from the initial design."""
    (problem, first), (_, second) = started(name, seed), started(name, seed)
    return timed(first.ask, 100)[1] / timed(advance, second, problem, INITIAL + 100)[1]


def batches(seeds: int) -> Iterator[list[str]]:
    for name in PAPER_PROBLEMS:
        shares = over_seeds(share_of_gain, seeds, name)
        started(name, 0)[1].ask(2)  # loads the compiled code
        costs = [cost_of_batch(name, seed) for seed in range(seeds)]
        yield [name, spread(shares, ".2%"), spread(costs, ".2f")]


def late_failures(case: str, seed: int) -> float:
    name, crashes = CRASHES[case]
    problem = emo.problems.named(name)
    nothing = [np.nan] * len(problem.objectives)
    study = problem.study(reference=None, seed=seed)
    advance(study, lambda x: nothing if crashes(x) else problem(x), 100)
    return float(np.mean([trial.state == "failed" for trial in study.trials[50:]]))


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
    truss: ["Reference point", "Lightest at 2 in or less, lb", f"Above {LIGHTEST}"],
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[part.__name__ for part in PARTS])
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    for part, headings in PARTS.items():
        if options.only in (None, part.__name__):
            table(headings, part(options.seeds))
