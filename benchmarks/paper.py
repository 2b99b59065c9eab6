"""Hypervolume in the paper's set-up: 6 inputs, 65 + 185 evaluations, Table I's reference points."""

import argparse
from collections.abc import Iterator

from common import BUDGET, INITIAL, PAPER_PROBLEMS, PaperProblem, advance, over_seeds, spread, table

import moocore
import numpy as np

import emo

SETTINGS = ("default", "default, no reference given", "paper's, ξ = 0", "paper's, ξ = 1e-5")


def outcome(problem: PaperProblem, setting: str, seed: int) -> tuple[float, float]:
    """The hypervolume, and the share of steps spent on a dominated point at an objective's best."""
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
    values = np.array(advance(study, problem.function(), BUDGET))
    at_best = (values - values.min(axis=0) < 1e-3 * np.ptp(values, axis=0)).any(axis=1)
    return problem.hypervolume(values), np.mean(
        (at_best & ~moocore.is_nondominated(values))[INITIAL:]
    )


def rows(seeds: int) -> Iterator[list[str]]:
    for setting in SETTINGS:
        results = [np.transpose(over_seeds(outcome, seeds, p, setting)) for p in PAPER_PROBLEMS]
        wasted = ", ".join(f"{np.median(shares):.0%}" for _, shares in results)
        yield [setting, *(spread(volumes, ".3f") for volumes, _ in results), wasted]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    headings = ["Settings", *(problem.name for problem in PAPER_PROBLEMS), "Spent at an edge"]
    table(headings, rows(parser.parse_args().seeds))
