"""What the benchmark scripts share. Import it first: it limits every library to one thread."""

import os

for _library in ("OMP", "OPENBLAS", "MKL", "RAYON"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"

import argparse
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import emo

INITIAL, BUDGET = 65, 250
PAPER_PROBLEMS = ("dtlz2:6x3", "dtlz7:6x4", "dtlz5:6x6")  # Table I of Couckuyt et al. (2012)


def advance(
    study: emo.Study, f: Callable[[np.ndarray], Any], total: int, batch: int = 1
) -> emo.Study:
    """Ask and tell in batches up to this total of trials."""
    for done in range(len(study.trials), total, batch):
        for trial in study.ask(min(batch, total - done)):
            study.tell(trial, f(trial.x))
    return study


def over_seeds(job: Callable[..., Any], seeds: int, *arguments: Any) -> list[Any]:
    """job(*arguments, seed) for each seed, on all cores. For results that are not timed."""
    with ProcessPoolExecutor() as pool:
        futures = [pool.submit(job, *arguments, seed) for seed in range(seeds)]
        return [future.result() for future in futures]


def alone(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The job's result from a fresh process, and that process's peak memory in MB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_with_memory, job, *arguments).result()


def _with_memory(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = job(*arguments)
    # Linux only. getrusage would report the parent's peak, which a new process inherits.
    return result, int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return call(*arguments, **options), time.perf_counter() - start


def run_parts(description: str, *parts: Callable[[], None]) -> None:
    """Run all parts of a script, or those named after --only."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--only", choices=by_name, nargs="+", default=list(by_name))
    for name in parser.parse_args().only:
        by_name[name]()


def table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, each row as soon as it is ready."""
    print(f"\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def spread(values: Sequence[float], form: str) -> str:
    """The median, then the range."""
    return f"{np.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"
