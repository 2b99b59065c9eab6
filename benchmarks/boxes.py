"""Decomposition times for points on a sphere, as in the paper's Fig. 3, and against BoTorch."""

import time
from collections.abc import Callable, Iterator
from statistics import median
from typing import Any

from common import table

import numpy as np

from emo.pareto import decompose

SIZES = (10, 25, 50, 100, 200)


def sphere(v: int, m: int) -> np.ndarray:
    points = np.abs(np.random.default_rng(0).normal(size=(v, m)))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    """The median time of the calls that fit into a second, and the result."""
    times: list[float] = []
    while sum(times) < 1 and len(times) < 50:
        start = time.perf_counter()
        result = call(*arguments, **options)
        times.append(time.perf_counter() - start)
    return median(times), result


def figure_3() -> Iterator[list[str]]:
    for xi, counts in {0.0: range(2, 7), 1e-5: (2, 3, 4, 5, 6, 8)}.items():
        for m in counts:
            runs = (timed(decompose, sphere(v, m), xi=xi, method="branch-and-bound") for v in SIZES)
            yield [f"{xi:g}", str(m), *(f"{1e3 * t:,.1f} ({len(boxes):,})" for t, boxes in runs)]


def against_botorch() -> Iterator[list[str]]:
    import torch
    from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning

    def partition(front: np.ndarray) -> Any:  # BoTorch maximises
        return FastNondominatedPartitioning(-torch.tensor(reference), -torch.tensor(front))

    front, reference = sphere(100, 5), np.full(5, 1.1)
    partition(front[:5])
    peer_seconds, peer = timed(partition, front)
    seconds, boxes = timed(decompose, front, reference)
    count, volume = peer.get_hypercell_bounds().shape[1], peer.compute_hypervolume().item()
    yield ["BoTorch", f"{1e3 * peer_seconds:,.1f}", f"{count:,}", f"{volume:.9f}", "1"]
    ratio = f"{peer_seconds / seconds:,.0f}"
    yield ["emo", f"{1e3 * seconds:,.1f}", f"{len(boxes):,}", f"{boxes.hypervolume():.9f}", ratio]


if __name__ == "__main__":
    for method in ("branch-and-bound", "upper-bounds"):
        decompose(sphere(5, 3), method=method)  # loads the compiled code
    table(["ξ", "Objectives", *(f"{v} points" for v in SIZES)], figure_3())
    table(["100 points, 5 objectives", "ms", "Boxes", "Hypervolume", "Speed"], against_botorch())
