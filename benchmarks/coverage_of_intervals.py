"""How often two stated deviations hold the truth, and what the intervals' width costs.

    python coverage_of_intervals.py data                   makes the results to learn from
    python coverage_of_intervals.py run emo                and likewise botorch
    python coverage_of_intervals.py compare emo 8095caa botorch
    python coverage_of_intervals.py draw emo 8095caa botorch

A problem is a function, a number of results, a way to place them, and noise or none. Every model
gets the same results, and predicts the function without its noise at 400 random points. After a
search it also predicts the ten points that the search took next.

The interval score (Gneiting and Raftery 2007) is the width, plus 2 / α times any miss.
Any name but botorch runs the emo that Python finds, so an earlier commit can be put on PYTHONPATH.
"""

import argparse
import csv
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

from common import table

import numpy as np
from scipy.stats import norm

import emo
from coverage_cases import functions
from suite import KEPT, NAMES, from_cube
from suite_cases import Array

GROUPS = functions()
CASES = {name: case for group in GROUPS.values() for name, case in group.items()}
SIZES = {"space-filling": (15, 30, 60, 100), "search": (20, 50)}
TESTS, NEXT = 400, 10
NOISE, MORE_NOISE = 0.05, {30: 0.2, 100: 0.2}  # of the function's deviation; the latter by size
DEVIATIONS = (0.5, 1.0, 1.5, 2.0, 2.5, 3.0)
ALPHA = 2 * norm.sf(2)
PICTURE = Path(__file__).parent.parent / "docs/pictures/coverage.png"


def defined(rows: Array) -> Array:
    """Without the runs that failed."""
    return rows[np.isfinite(rows).all(axis=1)]


def make(folder: Path, name: str) -> None:
    """One function's results and test points."""
    warnings.simplefilter("ignore")
    case, rng = CASES[name], np.random.default_rng(list(name.encode()))
    tests = from_cube(case, rng.random((TESTS, d := len(case.variables))))
    data = {"tests": defined(np.c_[tests, case.simulate(tests)])}
    truth = data["tests"][:, -1]

    def evaluated(X: Array, noisy: bool, share: float = NOISE) -> Array:
        """The inputs, the value as it is told, and the true one."""
        y = case.simulate(X)
        return np.c_[X, y + noisy * share * truth.std() * rng.standard_normal(len(y)), y]

    for noisy in (False, True):
        for n in SIZES["space-filling"]:
            design = emo.design.maximin(n, d, int(rng.integers(1000)), "quick")
            X = from_cube(case, design)
            data[f"space-filling {noisy} {n}"] = evaluated(X, noisy, MORE_NOISE.get(n, NOISE))
        study, rows = emo.Study(case.variables, 1, strategy=emo.EMO(noisy=noisy)), []
        for _ in range(max(SIZES["search"]) + NEXT):
            rows.append(evaluated(np.array([(trial := study.ask()).x], dtype=float), noisy)[0])
            study.tell(trial, rows[-1][-2])
        for n in SIZES["search"]:
            data[f"search {noisy} {n}"] = np.array(rows[: n + NEXT])
    np.savez(folder / f"{name}.npz", **data)


def by_emo(name: str, X: Array, y: Array, noisy: bool, Z: Array) -> tuple[Array, Array]:
    study = emo.Study(CASES[name].variables, 1, strategy=emo.EMO(noisy=noisy))
    for x, value in zip(X, y, strict=True):
        study.add(x.tolist(), value)
    mean, std = study.predict(Z.tolist())
    return mean[:, 0], std[:, 0]


def by_botorch(name: str, X: Array, y: Array, noisy: bool, Z: Array) -> tuple[Array, Array]:
    """`SingleTaskGP` with its defaults, which always infer noise. A choice is one-hot."""
    import torch
    from botorch import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    def unit(rows: Array) -> torch.Tensor:
        columns = [
            np.eye(len(v.choices))[x.astype(int)]
            if isinstance(v, emo.Choice)
            else (x - v.low) / (v.high - v.low)
            for v, x in zip(CASES[name].variables, rows.T, strict=True)
        ]
        return torch.tensor(np.column_stack(columns))

    torch.manual_seed(0)
    model = SingleTaskGP(unit(X), torch.tensor(y[:, np.newaxis]))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    with torch.no_grad():
        posterior = model.posterior(unit(Z))
        return posterior.mean.numpy()[:, 0], posterior.variance.sqrt().numpy()[:, 0]


def interval_score(errors: Array, std: Array) -> float:
    return float(np.mean(4 * std + 2 / ALPHA * np.maximum(errors - 2 * std, 0)))


def judged(folder: Path, model: str, name: str) -> list[list[object]]:
    """For each problem: the score, the error, the share of the next points held, and the shares."""
    warnings.simplefilter("ignore")
    data, predict = np.load(folder / f"{name}.npz"), by_botorch if model == "botorch" else by_emo
    tests, found = data["tests"], []
    for (design, sizes), noisy in product(SIZES.items(), (False, True)):
        for n in sizes:
            rows = data[f"{design} {noisy} {n}"]
            told, later, k = defined(rows[:n]), defined(rows[n:]), len(tests)
            Z = np.vstack([tests[:, :-1], later[:, :-2]])
            mean, std = predict(name, told[:, :-2], told[:, -2], noisy, Z)
            errors = np.abs(mean - np.append(tests[:, -1], later[:, -1]))
            held = errors <= np.multiply.outer(DEVIATIONS, std)
            sums = interval_score(errors[:k], std[:k]), np.mean(errors[:k] ** 2) ** 0.5
            later = held[DEVIATIONS.index(2), k:].mean() if design == "search" else np.nan
            figures = *(sums / tests[:, -1].std()), later, *held[:, :k].mean(axis=1)
            found.append([name, design, noisy, n, *(f"{figure:.4g}" for figure in figures)])
    return found


def kept(given: argparse.Namespace, model: str) -> tuple[Array, Array]:
    """Each problem's description as text, and its figures."""
    text = (given.folder / f"coverage-{given.part}-{model}.csv").read_text()
    rows = np.array(list(csv.reader(text.splitlines())))
    return rows[:, :4], rows[:, 4:].astype(float)


def for_each(given: argparse.Namespace, job: Callable[[str], object]) -> list[object]:
    names = [name for (_, part), group in GROUPS.items() if part == given.part for name in group]
    with ProcessPoolExecutor(given.workers) as pool:
        return list(pool.map(job, names))


def data(given: argparse.Namespace) -> None:
    given.data.mkdir(exist_ok=True)
    for_each(given, partial(make, given.data))


def run(given: argparse.Namespace) -> None:
    found = for_each(given, partial(judged, given.data, model := given.models[0]))
    with (given.folder / f"coverage-{given.part}-{model}.csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(row for rows in found for row in rows)


def compare(given: argparse.Namespace) -> None:
    problems, ours = kept(given, given.models[0])
    real = np.isin(problems[:, 0], list(GROUPS["real", given.part]))
    subsets = {"All": real | ~real, "Real functions": real, "Made functions": ~real}
    subsets |= {"Exact": problems[:, 2] == "False", "Noisy": problems[:, 2] == "True"}
    subsets |= {
        f"{n} results, {d}": problems[:, 3] == str(n) for d, ns in SIZES.items() for n in ns
    }

    def rows() -> Iterator[list[str]]:
        for (label, chosen), model in product(subsets.items(), given.models):
            figures = kept(given, model)[1][chosen]
            held = np.sort(figures[:, 3 + DEVIATIONS.index(2)])
            later = figures[np.isfinite(figures[:, 2]), 2]
            score, error = (ours[chosen, :2] / figures[:, :2]).T
            shares = held.mean(), held[: len(held) // 10].mean()
            yield [
                *(label, model, *(f"{share:.1%}" for share in shares)),
                f"{later.mean():.1%}" if len(later) else "",
                f"{np.exp(np.log(score).mean()):.2f} ({np.median(score):.2f})",
                f"{np.exp(np.log(error).mean()):.2f}",
            ]

    held = ["Held", "On the worst tenth", "At the search's next points"]
    table(["Problems", "Model", *held, "The first's score over its (median)", "And error"], rows())


def draw(given: argparse.Namespace) -> None:
    from matplotlib import pyplot as plt

    figure, panels = plt.subplots(1, 2, figsize=(8, 3.9), layout="constrained", sharey=True)
    stated = 100 * (1 - 2 * norm.sf(DEVIATIONS))
    for model, marker in zip(given.models, "os^", strict=False):
        held = 100 * np.sort(kept(given, model)[1][:, 3:], axis=0)
        for axes, part in zip(panels, (held, held[: len(held) // 10]), strict=True):
            axes.plot(stated, part.mean(axis=0), marker=marker, label=NAMES.get(model, model))
    for axes, title in zip(panels, ("All problems", "The worst tenth"), strict=True):
        axes.axline((50, 50), slope=1, color="black", linewidth=1, label="A true promise")
        axes.set(title=title, xlabel="Stated coverage (%)", xlim=(35, 102), ylim=(0, 102))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("Observed coverage (%)")
    panels[0].legend(loc="lower right")
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("action", choices=["data", "run", "compare", "draw"])
    parser.add_argument("models", nargs="*")
    parser.add_argument("--part", choices=["tune", "check"], default="check")
    parser.add_argument("--data", type=Path, default=Path(__file__).parent / "coverage-data")
    parser.add_argument("--folder", type=Path, default=KEPT)
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    {"data": data, "run": run, "compare": compare, "draw": draw}[given.action](given)
