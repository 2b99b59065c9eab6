"""NMG: Nakai's study, its speed, and its fronts of cost against the γ sweep and PySensors."""

from collections.abc import Iterator

from common import alone, over_seeds, run_parts, spread, table, timed

import moocore
import numpy as np

from emo.pareto._sorting import ranks
from emo.sensors import select

KEEPS, MATRICES = (5, 10, 20, 50), 100


def matrix(seed: int, n: int = 1000) -> np.ndarray:
    return np.random.default_rng(seed).normal(size=(n, 10))


def best_of(U: np.ndarray, p: int, method: str, keep: int, **options: str) -> np.ndarray:
    """The best D, A and E. A greedy method is judged on each by its run for that criterion."""
    runs = (
        [select(U, p, keep=keep, **options)] * 3
        if method == "nmg"
        else [select(U, p, method, c, keep) for c in "DAE"]
    )
    return np.array(
        [
            np.exp(max(found.log_det for found in runs[0])),
            min(found.trace_inverse for found in runs[1]),
            max(found.min_eigenvalue for found in runs[2]),
        ]
    )


def one_matrix(p: int, seed: int) -> np.ndarray:
    U = matrix(seed)
    rows = [best_of(U, p, method, keep) for keep in KEEPS for method in ("nmg", "group-greedy")]
    return np.array([*rows, best_of(U, p, "nmg", 50, truncation="random")]) / best_of(
        U, p, "greedy", 1
    )


def nakai() -> None:
    results = [np.mean(over_seeds(one_matrix, MATRICES, p), axis=0) for p in (10, 20)]
    labels = [f"{method}, keep {keep}" for keep in KEEPS for method in ("NMG", "Group greedy")]
    rows = zip([*labels, "NMG, keep 50, random truncation"], np.hstack(results), strict=True)
    headings = [f"p = {p}: {name}" for p in (10, 20) for name in ("D ↑", "A ↓", "E ↑")]
    table(
        ["Over pure greedy", *headings],
        ([label, *(f"{v:.3f}" for v in row)] for label, row in rows),
    )


def direct(U: np.ndarray, p: int, keep: int) -> None:
    """NMG with a factorisation for every candidate. It sorts with emo's compiled ENS-SS."""
    sets, keys = np.zeros((1, 0), dtype=int), np.random.default_rng(0).integers(2**55, size=len(U))
    for k in range(1, p + 1):
        new = np.concatenate([np.delete(np.arange(len(U)), old) for old in sets])
        grown = np.column_stack([np.repeat(sets, len(U) - k + 1, axis=0), new])
        C = U[grown]
        eigenvalues = np.linalg.eigvalsh(C @ C.mT if k <= U.shape[1] else C.mT @ C)
        losses = np.column_stack(
            [-np.log(eigenvalues).sum(1), (1 / eigenvalues).sum(1), -eigenvalues[:, 0]]
        )
        distinct = np.unique(keys[grown].sum(axis=1), return_index=True)[1]
        sets = grown[distinct[np.argsort(ranks(losses[distinct], keep), kind="stable")[:keep]]]


def seconds_for(n: int) -> float:
    select(matrix(0, 50), 12)
    return timed(select, matrix(0, n), 20)[1]


def speed() -> None:
    select(matrix(0, 50), 12), direct(matrix(0, 50), 3, 5)
    runs = [
        (timed(select, matrix(s), 20, keep=50)[1], timed(direct, matrix(s), 20, 50)[1])
        for s in range(3)
    ]
    ours, theirs = np.median(runs, axis=0)
    table(
        ["n = 1000, p = 20, keep = 50", "Direct", "Ratio"],
        [[f"{ours:.2f} s", f"{theirs:.1f} s", f"{theirs / ours:.0f}"]],
    )
    large = ((n, *alone(seconds_for, n)) for n in (4_422, 44_219, 442_190))
    table(
        ["n, with p = 20, keep = 20", "Seconds", "MB"],
        ([f"{n:,}", f"{t:.2f}", f"{mb:.0f}"] for n, t, mb in large),
    )


def volumes(kind: str, p: int, seed: int) -> np.ndarray:
    """Each method's hypervolume in log det and cost, over that of all their sets together."""
    from pysensors.optimizers import CCQR

    U, rng = matrix(seed), np.random.default_rng(1000 + seed)
    cost = 1.0 * (rng.random(len(U)) > 0.1) if kind == "binary" else rng.random(len(U))
    prices = np.concatenate(
        [[0], np.geomspace(1e-2, 1e3, 60)]
    )  # tailored, unlike the paper's steps
    found = [
        select(U, p, criteria="D", cost=cost),
        select(U, p, criteria="D", cost=cost, truncation="random"),
        select(U, p, "gamma", cost=cost),
        select(U, p, "gamma", cost=cost, gamma=prices),
    ]
    fronts = [[list(s.indices) for s in sets] for sets in found]
    fronts.append([CCQR(sensor_costs=price * cost).fit(U).get_sensors()[:p] for price in prices])
    points = [
        np.array([[-np.linalg.slogdet(U[s].T @ U[s])[1], cost[s].sum()] for s in f]) for f in fronts
    ]
    best = moocore.filter_dominated(np.vstack(points))
    corner = best.max(axis=0) + 0.1 * np.ptp(best, axis=0)
    return np.array([moocore.hypervolume(f, ref=corner) for f in points]) / moocore.hypervolume(
        best, ref=corner
    )


def costs() -> None:
    def rows() -> Iterator[list[str]]:
        for kind in ("binary", "continuous"):
            for p in (10, 20):
                shares = np.transpose(over_seeds(volumes, 10, kind, p))
                yield [f"{kind}, p = {p}", *(spread(column, ".3f") for column in shares)]

    table(
        ["Costs", "NMG", "NMG, random truncation", "γ, 20 steps", "γ, 61 tailored", "CCQR, 61"],
        rows(),
    )


if __name__ == "__main__":
    run_parts(__doc__, speed, costs, nakai)
