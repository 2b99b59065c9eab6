"""Situations that break searches, each against what it should beat. They served in tuning."""

from functools import cache

from common import over_seeds, table

import numpy as np

from suite import played

SEEDS = 7


def one(solver: str, name: str, noisy: bool | None, seed: int) -> dict[str, float]:
    run = played(solver, name, seed, **({} if noisy is None else {"noisy": noisy}))
    told, true = np.array(run.told), np.array(run.true)[:, 0]
    failed, m = np.isnan(told[:, 0]), run.objectives
    feasible = ~failed & (told[:, m:] <= 0).all(axis=1)
    return {
        "gap": run.rows[-1][1],
        "true value of the pick": true[
            run.chosen()[0] if run.chosen else np.argmin(np.where(feasible, told[:, 0], np.inf))
        ],
        "first feasible trial": np.append(feasible, True).argmax() + 1,
        "share of trials 16 to 50 that fail": failed[15:].mean(),
        "failed trials": failed.sum(),
        "feasible trials": feasible.sum(),
    }


@cache
def runs(solver: str, name: str, noisy: bool | None) -> list[dict[str, float]]:
    return over_seeds(one, SEEDS, solver, name, noisy)


def figure(name: str, measure: str, solver: str, noisy: bool | None = None) -> str:
    values = [run[measure] for run in runs(solver, name, noisy)]
    return f"{np.median(values):.2g} ({min(values):.2g} to {max(values):.2g})"


RIVALS = {
    "emo without `noisy`": ("emo", False),
    "Optuna's TPE": ("tpe", None),
    "lq-CMA-ES": ("cma", None),
    "COBYQA": ("cobyqa", None),
    "random points": ("random", None),
}
ROWS = [
    ("steep bowl", "true value of the pick", "emo without `noisy`"),
    ("bad runs", "true value of the pick", "Optuna's TPE"),
    ("behind an edge", "share of trials 16 to 50 that fail", "random points"),
    ("behind an edge", "gap", "random points"),
    ("erratic solver", "failed trials", "random points"),
    ("erratic solver", "gap", "random points"),
    ("6 of 60", "gap", "random points"),
    ("20 of 20", "gap", "random points"),
    ("10 of 120, constrained", "first feasible trial", "random points"),
    ("keane's bump", "true value of the pick", "random points"),
    ("rosenbrock", "gap", "COBYQA"),
    ("cone", "gap", "COBYQA"),
    ("narrow valley", "true value of the pick", "lq-CMA-ES"),
    ("pass or fail", "feasible trials", "random points"),
]

if __name__ == "__main__":
    rows = (
        [name, measure, figure(name, measure, "emo"), rival, figure(name, measure, *RIVALS[rival])]
        for name, measure, rival in ROWS
    )
    table(["Problem", "Measure", "emo", "Against", "Its figure"], rows)
