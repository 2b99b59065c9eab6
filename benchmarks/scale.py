"""Large studies, many inputs, and the time that passes before anything happens."""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from common import advance, alone, run_parts, spread, table, timed

import numpy as np

import emo

STEPS = 20


def filled(name: str, count: int, **options) -> tuple[emo.problems.Problem, emo.Study]:
    """A study of random points, half of them near the front, as a long search leaves them."""
    problem = emo.problems.named(name)
    study, rng = problem.study(**options), np.random.default_rng(0)
    X = rng.random((count, len(problem.variables)))
    X[::2, len(problem.objectives) - 1 :] = 0.5 + (X[::2, len(problem.objectives) - 1 :] - 0.5) / 5
    for x in X:
        study.add(x, problem(x))
    return problem, study


def mean_ask(name: str, count: int, torch: bool) -> tuple[float, float]:
    """Seconds for an ask, with the first fit among the steps, and the hypervolume gained."""
    warnings.simplefilter("ignore", emo.ApproximationWarning)
    strategy = emo.EMO(surrogate=emo.GPyTorch() if torch else None)
    filled("dtlz2", 70, strategy=strategy)[1].ask()  # loads the compiled code
    problem, study = filled(name, count, strategy=strategy)
    before = study.hypervolume()
    _, seconds = timed(advance, study, problem, count + STEPS)
    return seconds / STEPS, study.hypervolume() - before


def ask_rows(*cases: tuple[str, int, bool]) -> None:
    def row(name: str, count: int, torch: bool) -> list[str]:
        (seconds, gain), memory = alone(mean_ask, name, count, torch)
        figures = f"{seconds:.2f}", f"{memory:.0f}", f"{gain:.3g}"
        return [name, f"{count:,}", "GPyTorch" if torch else "Kriging", *figures]

    headings = ["Problem", "Trials", "Surrogate", "Seconds for an ask", "MB", "Hypervolume gained"]
    table(headings, (row(*case) for case in cases))


def asks() -> None:
    sizes = [
        ("dtlz2:10x3", 1_000),
        ("dtlz2:10x3", 10_000),
        ("dtlz2:12x8", 200),
        ("dtlz2:14x10", 200),
    ]
    ask_rows(*((*size, False) for size in sizes))


def gpytorch() -> None:
    ask_rows(("dtlz2:10x3", 1_000, True), ("dtlz2:10x3", 10_000, True))


def many_inputs() -> None:
    names, rivals = ["zdt1:30", "dtlz2:30x3"], ["nsga2:20", "nsga2:50", "nsga2:100"]
    for solvers, budget in ((["emo"], 200), (rivals, 2_000)):
        print(f"\n{budget} evaluations\n{emo.benchmark.run(names, solvers, budget, seeds=5)}")


def report() -> None:
    warnings.simplefilter("ignore", emo.ApproximationWarning)
    with tempfile.TemporaryDirectory() as folder:
        filled("dtlz2:10x3", 2_000, path=f"{folder}/s.emo")
        command = [sys.executable, "-m", "emo", "report", f"{folder}/s.emo"]
        times = [
            timed(subprocess.run, command, check=True, capture_output=True)[1] for _ in range(3)
        ]
        size = Path(folder, "s.html").stat().st_size / 1e6
    table(["Report", "Seconds", "MB"], [["2,000 trials", spread(times, ".1f"), f"{size:.1f}"]])


def start_up() -> None:
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": folder, "env": os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}}

        def seconds(*words: str) -> float:
            command = [sys.executable, "-m", "emo", *words]
            return timed(subprocess.run, command, check=True, capture_output=True, **options)[1]

        seconds("init")
        rows = [["emo run of the starter study, compiling", f"{seconds('run', 'study.toml'):.1f}"]]
        Path(folder, "study.emo").unlink()
        rows += [["the same, compiled", f"{seconds('run', 'study.toml'):.1f}"]]
        for words in (["--help"], ["status", "study.toml"], ["status", "study.emo"]):
            rows += [[f"emo {' '.join(words)}", spread([seconds(*words) for _ in range(7)], ".2f")]]
    table(["Command", "Seconds"], rows)


if __name__ == "__main__":
    run_parts(__doc__, asks, gpytorch, many_inputs, report, start_up)
