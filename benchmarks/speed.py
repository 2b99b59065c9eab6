"""A whole default run against egobox's Belfegor: one thread each, from the same 65 points.

Belfegor's default is EHVI for up to three objectives and ParEGO beyond. Both are run.
"""

import argparse
import time
from collections.abc import Iterator

from common import BUDGET, INITIAL, INPUTS, PAPER_PROBLEMS, PaperProblem, advance, alone, table

import numpy as np


def ours(problem: PaperProblem) -> tuple[float, float]:
    f = problem.function()
    advance(problem.study(seed=1), f, INITIAL + 2)  # loads the compiled code
    start = time.perf_counter()
    values = advance(problem.study(seed=0), f, BUDGET)
    return time.perf_counter() - start, problem.hypervolume(values)


def theirs(problem: PaperProblem, strategy: str, cap: float) -> tuple[float, float, int]:
    import egobox

    f = problem.function()
    design = np.array([trial.x for trial in problem.study(seed=0).ask(INITIAL)])
    start = time.perf_counter()
    optimiser = egobox.Belfegor(
        [[0.0, 1.0]] * INPUTS,
        n_obj=len(problem.reference),
        moo_config=egobox.MooConfig(strategy=getattr(egobox.MooStrategy, strategy.upper())),
        x_doe=design,
    )
    values = optimiser.minimize(f, max_iters=BUDGET - INITIAL, seed=0, timeout=cap).result.y_doe
    return time.perf_counter() - start, problem.hypervolume(values), len(values)


def rows(cap: float) -> Iterator[list[str]]:
    for problem in PAPER_PROBLEMS:
        (seconds, volume), memory = alone(ours, problem)
        yield [problem.name, f"emo, {memory:.0f} MB", f"{seconds:.1f}", BUDGET, f"{volume:.2f}", 1]
        for strategy in ["EHVI"] if len(problem.reference) <= 3 else ["EHVI", "ParEGO"]:
            (peer_seconds, volume, count), _ = alone(theirs, problem, strategy, cap)
            ratio = f"{'> ' if count < BUDGET else ''}{peer_seconds / seconds:.1f}"
            yield ["", f"egobox, {strategy}", f"{peer_seconds:.1f}", count, f"{volume:.2f}", ratio]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cap", type=float, default=300, help="seconds for one run of egobox")
    headings = ["Problem", "Solver", "Seconds", "Evaluations", "Hypervolume", "Time / emo's"]
    table(headings, rows(parser.parse_args().cap))
