"""Table II of Couckuyt, Deschrijver and Dhaene (2012), made again."""

import math
import os
from collections.abc import Iterable, Iterator

from emo.benchmark._experiment import Experiment
from emo.benchmark._results import Results
from emo.benchmark._run import as_seeds, run_experiments
from emo.benchmark._solvers import Solver, as_solvers, strategy_solver
from emo.problems import named
from emo.strategy import EMO, PARTS

INITIAL, BUDGET = 65, 250
_EVOLUTIONARY = {"NSGA-II": "nsga2", "SPEA2": "spea2"}

# Table I's weights of the Euclidean distance, and Table II's final hypervolumes: EMO with ξ = 0 and
# ξ = 1e-5, then NSGA-II and SPEA2 after 250 evaluations, and after 2,500.
_PUBLISHED: dict[str, tuple[list[float], list[float | None]]] = {
    "dtlz2:6x3": ([1] * 3, [14.9225, 14.9439, 13.6284, 14.4873, 14.6953, 14.8503]),
    "dtlz7:6x4": ([1, 1, 1, 0.02], [42.7030, 42.9865, 18.0841, 37.4830, 28.1785, 42.1191]),
    "dtlz5:6x6": ([1] * 6, [None, 196.8646, 192.0376, 192.6617, 193.9606, 194.3750]),
}


def paper(
    seeds: int | Iterable[int] = 10,
    *,
    workers: int | None = None,
    path: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Results:
    """The EMO paper's benchmark, with emo's defaults beside it. The options are those of `run`.

    The paper's EMO runs as published, without any part that emo adds. That takes a minute or two
    for each run.

    The table has two more columns: the hypervolume of the start design or first population, and
    the final one that the paper printed. The evolutionary algorithms are pymoo's, which are
    stronger than the paper's.
    """
    numbers, experiments, notes = as_seeds(seeds), [], []
    for name, (weights, published) in _PUBLISHED.items():
        problem = named(name)
        rows = zip(_solvers(weights), [math.nan, math.nan, *published], strict=True)
        for (solver, budget, start), volume in rows:
            if volume is not None:  # the paper has no such row
                experiments += [Experiment(problem, solver, budget, seed) for seed in numbers]
                notes.append((problem.name, solver.label, start, volume))
    results = Results(experiments, run_experiments(experiments, workers, path, progress))
    for note in notes:
        results._annotate(*note)
    return results


def _solvers(weights: list[float]) -> Iterator[tuple[Solver, int, int]]:
    """Each with its budget and the size of its start."""
    from emo.surrogates import Kriging

    default = EMO(initial=INITIAL)
    yield strategy_solver("emo", default), BUDGET, INITIAL
    yield strategy_solver("emo, no reference", default, reference=None), BUDGET, INITIAL
    for xi in ("0", "1e-5"):
        theirs = EMO("ei", 0, float(xi), weights, INITIAL, Kriging("matern32"), without=PARTS)
        yield strategy_solver(f"paper's EMO, xi = {xi}", theirs, reference=None), BUDGET, INITIAL
    for size, budget in ((25, BUDGET), (50, 10 * BUDGET)):
        names = {f"{label}, {size}": f"{name}:{size}" for label, name in _EVOLUTIONARY.items()}
        yield from ((solver, budget, size) for solver in as_solvers(names, None))
