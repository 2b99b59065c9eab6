"""Every solver on every problem with every seed, in parallel."""

import os
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from pathlib import Path
from typing import Any

from emo._checks import as_count, as_flag, is_number, listed, one_or_several, shown
from emo._progress import progress_bar
from emo.benchmark._experiment import Experiment
from emo.benchmark._journal import Trace
from emo.benchmark._results import Results
from emo.benchmark._solvers import as_solvers
from emo.errors import InputError, SimulatorError
from emo.problems import Problem, named
from emo.running import MAX_WORKERS
from emo.study import MAX_TRIALS, as_path

_MOST_SEEDS = 10_000


def run(
    problems: Problem | str | Iterable[Problem | str],
    solvers: Any = ("emo", "lhs", "random"),
    budget: int = 100,
    seeds: int | Iterable[int] = 10,
    *,
    initial: int | None = None,
    workers: int | None = None,
    path: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Results:
    """Compare solvers. Each is scored on everything that it evaluated.

    Parameters
    ----------
    problems : Problem or name, or a list of them
        Names are those of `emo.problems.named`. A `Problem` also wraps your own simulator.
    solvers : list of names, or dict by label
        "emo", or its criteria "ehvi", "ei" and "poi"; pymoo's "nsga2", "spea2" and "sms-emoa",
        with a population as in "nsga2:50"; "random" and "lhs"; "ga" for subsets and layouts; and
        on their own problems "nmg", "greedy" and "group-greedy". Also an `EMO`, or a function
        ``solve(problem, evaluate, budget, seed)``, where ``evaluate(params)`` gives the outputs, or
        none for a failure.
    budget : int
        Evaluations for each run.
    seeds : int or list of int
        A count stands for 0, 1, ...
    initial : int, optional
        The size of EMO's start design.
    workers : int, optional
        How many runs are made at once, in processes. By default one for each core.
    path : str or path, optional
        A folder that keeps every evaluation. The same call again resumes.
    progress : bool
        Show a bar on standard error.

    Examples
    --------
    >>> table = run("branin-currin", ["emo", "random"], budget=25, seeds=2, workers=1).table()
    >>> bool(table["hypervolume"][0] > table["hypervolume"][1])
    True
    """
    chosen, compared = _as_problems(problems), as_solvers(solvers, initial)
    budget, numbers = as_count("budget", budget, 1, MAX_TRIALS), as_seeds(seeds)
    if idle := [s.label for s in compared if not any(map(s.suits, chosen))]:
        raise InputError(
            f"{listed(idle)} suits none of these problems. NMG needs sensor-selection, greedy "
            "that or sensor-network, and the GA a subset or a layout, which pymoo cannot take."
        )
    if idle := [p.name for p in chosen if not any(solver.suits(p) for solver in compared)]:
        raise InputError(f"None of these solvers suits {listed(idle)}. Add 'emo' or 'random'.")
    experiments = [
        Experiment(problem, solver, budget, seed)
        for problem in chosen
        for solver in compared
        if solver.suits(problem)
        for seed in numbers
    ]
    return Results(experiments, run_experiments(experiments, workers, path, progress))


def run_experiments(
    experiments: Sequence[Experiment], workers: Any, path: Any, progress: Any
) -> list[Trace]:
    """The trace of each experiment, from the folder or from a run."""
    folder = None if path is None else as_path(path)
    if workers is not None:
        workers = as_count("workers", workers, 1, MAX_WORKERS)
    kept = (experiment.journal(folder).ended(experiment.budget) for experiment in experiments)
    traces = {index: trace for index, trace in enumerate(kept) if trace is not None}
    to_do = {i: each for i, each in enumerate(experiments) if i not in traces}
    with progress_bar("Benchmarking", as_flag("progress", progress)) as report:
        for index, trace in _as_completed(to_do, folder, workers):
            traces[index] = trace
            report(len(traces) / len(experiments))
    return [traces[index] for index in range(len(experiments))]


def as_seeds(seeds: Any) -> list[int]:
    """Distinct seeds, from a list or a count."""
    if is_number(seeds) or isinstance(seeds, str) or not isinstance(seeds, Iterable):
        return list(range(as_count("seeds", seeds, 1, _MOST_SEEDS)))
    numbers = list(dict.fromkeys(as_count("A seed", seed) for seed in seeds))
    as_count("The number of seeds", len(numbers), 1, _MOST_SEEDS)
    return numbers


def _as_completed(
    experiments: dict[int, Experiment], folder: Path | None, workers: int | None
) -> Iterator[tuple[int, Trace]]:
    import loky

    count = min(workers or loky.cpu_count(), len(experiments))
    if count <= 1 or not _are_picklable(experiments):
        yield from ((index, experiment.run(folder)) for index, experiment in experiments.items())
        return
    one_thread = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    pool = loky.ProcessPoolExecutor(count, env=one_thread, timeout=60)
    try:
        futures = {pool.submit(each.run, folder): i for i, each in experiments.items()}
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    except BrokenExecutor as error:
        raise SimulatorError(f"A run's process died. Try one worker to see why. {error}") from None
    finally:
        pool.shutdown(kill_workers=True)


def _are_picklable(experiments: dict[int, Experiment]) -> bool:
    """Whether they can be sent to other processes; a simulator that holds a lock cannot."""
    import cloudpickle

    try:
        cloudpickle.dumps(experiments)
    except Exception:
        return False
    return True


def _as_problems(given: Any) -> list[Problem]:
    listing = one_or_several(given)
    problems = [named(problem) if isinstance(problem, str) else problem for problem in listing]
    if others := [problem for problem in problems if not isinstance(problem, Problem)]:
        raise InputError(
            f"A problem is a name or an emo.problems.Problem; got {shown(others[0])}. Wrap a "
            "function as Problem(name, variables, objectives, reference, function)."
        )
    if not problems or len({problem.name for problem in problems}) < len(problems):
        raise InputError("Give at least one problem, and each under a name of its own.")
    return problems
