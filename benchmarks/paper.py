"""Hypervolume in the paper's set-up: 6 inputs, 65 + 185 evaluations, Table I's reference points."""

import argparse
from collections.abc import Iterator

from common import BUDGET, PAPER_PROBLEMS, PaperProblem, advance, over_seeds, spread, table

import emo

SETTINGS = ("default", "default, no reference given", "paper's, ξ = 0", "paper's, ξ = 1e-5")


def hypervolume(problem: PaperProblem, setting: str, seed: int) -> float:
    if setting.startswith("default"):
        study = problem.study(seed, bounded=setting == "default")
    else:
        study = problem.study(
            seed,
            bounded=False,
            criterion="ei",
            xi=float(setting.rpartition("= ")[2]),
            weights=problem.weights,
            surrogate=emo.Kriging("matern32"),
        )
    return problem.hypervolume(advance(study, problem.function(), BUDGET))


def rows(seeds: int) -> Iterator[list[str]]:
    for setting in SETTINGS:
        results = (over_seeds(hypervolume, seeds, problem, setting) for problem in PAPER_PROBLEMS)
        yield [setting, *(spread(volumes, ".3f") for volumes in results)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    table(["Settings", *(p.name for p in PAPER_PROBLEMS)], rows(parser.parse_args().seeds))
