"""A whole default run against egobox's Belfegor: one thread each, from the same 65 points."""

import time
from collections.abc import Iterator

from common import BUDGET, INITIAL, INPUTS, PAPER_PROBLEMS, PaperProblem, advance, alone, table


def ours(problem: PaperProblem) -> tuple[float, float]:
    f = problem.function()
    advance(problem.study(seed=1), f, INITIAL + 2)  # loads the compiled code
    start = time.perf_counter()
    values = advance(problem.study(seed=0), f, BUDGET)
    return time.perf_counter() - start, problem.hypervolume(values)


def theirs(problem: PaperProblem) -> tuple[float, float, int]:
    import egobox
    import numpy as np

    f = problem.function()
    design = np.array([trial.x for trial in problem.study(seed=0).ask(INITIAL)])
    start = time.perf_counter()
    optimiser = egobox.Belfegor([[0.0, 1.0]] * INPUTS, n_obj=len(problem.reference), x_doe=design)
    values = optimiser.minimize(f, max_iters=BUDGET - INITIAL, seed=0).result.y_doe
    return time.perf_counter() - start, problem.hypervolume(values), len(values)


def rows() -> Iterator[list[str]]:
    for problem in PAPER_PROBLEMS:
        (seconds, volume), memory = alone(ours, problem)
        (peer_seconds, peer_volume, evaluations), _ = alone(theirs, problem)
        yield [
            problem.name,
            f"{seconds:.1f} s, {memory:.0f} MB, {volume:.2f}",
            f"{peer_seconds:.0f} s, {evaluations} evaluations, {peer_volume:.2f}",
            f"{peer_seconds / seconds:.0f}",
        ]


if __name__ == "__main__":
    table(["Problem", "emo: time, memory, hypervolume", "egobox", "Ratio of times"], rows())
