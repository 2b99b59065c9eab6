"""How often a stated range of a chance, a reached accuracy and an expected gain are true."""

import warnings
from itertools import product
from typing import Any

from common import over_seeds, run_parts, table

import numpy as np

import emo
from learning import LOCAL, SMOOTH, tube, wavy_limit
from suite_cases import hartmann, powers, rosenbrock, turned


def bar(x: np.ndarray) -> dict[str, np.ndarray]:
    """A bent bar's area from its width, height, taper and length, with a stress and a sag."""
    width, height, taper, length = 1 + 2 * x[0], 1 + 3 * x[1], x[2], 1.2 - 0.3 * x[3]
    stress = 9 * length * (1 + taper**2) / (width * height**2)
    sag = 14 * length**3 * (1 + taper) / (width * height**3)
    return {"f1": width * height * (1 - taper / 3) + 2 * x[3] ** 2, "g": stress - 1, "h": sag - 1}


ROBUST: dict[str, tuple[Any, list[float]]] = {
    "A wavy limit": (wavy_limit, [0.02, 0.02]),
    "A tube": (tube, [0.02, 0.04, 0.02]),
    "A bar": (bar, [0.03, 0.02, 0.05, 0.03]),
}


def chance_run(name: str, noise: float, seed: int) -> tuple[float, ...]:
    """Of the best design after 26 runs: the true chance, the stated one, and its range."""
    (f, tolerances), rng = ROBUST[name], np.random.default_rng(seed)
    typical = {
        k: np.subtract(*np.quantile(y, [0.75, 0.25]))
        for k, y in f(rng.random((len(tolerances), 500))).items()
    }
    study = emo.Study(
        [emo.Real(0, 1, tolerance=tolerance) for tolerance in tolerances],
        [key for key in typical if key.startswith("f")],
        ["g <= 0", "h <= 0"],
        strategy=emo.EMO(robust=True, noisy=noise > 0, effort="quick"),
        seed=seed,
    )

    def simulate(params: dict[str, float]) -> dict[str, Any]:
        exact = f(np.array([*params.values()]))
        return {key: y + noise * typical[key] * rng.normal() for key, y in exact.items()}

    with warnings.catch_warnings(action="ignore"):
        study.run(simulate, 26)
        best = study.best() if study.front() else study.trials[-1]
        stated = study.scatter(best)
    built = f((best.x + rng.normal(0, tolerances, (200_000, len(tolerances)))).T)
    return np.mean((built["g"] <= 0) & (built["h"] <= 0)), stated.chance, *stated.chance_range


def chances() -> None:
    def row(name: str, noise: float) -> list[Any]:
        true, stated, low, high = np.transpose(over_seeds(chance_run, 4, name, noise))
        held = f"{((low <= true) & (true <= high)).sum()} of {len(true)}"
        return [
            name,
            f"{noise:.0%}",
            held,
            *(f"{np.median(v):.3f}" for v in (true, stated, low, high)),
        ]

    headings = ["Problem", "Noise", "The range holds", "True", "Stated", "From", "To"]
    table(headings, (row(*pair) for pair in product(ROBUST, (0, 0.05))))


def accuracy_run(name: str, share: float, seed: int) -> tuple[int, float]:
    """The runs, and the true error over the wanted one; NaN if 120 runs were too few."""
    f, d, _ = (LOCAL | SMOOTH)[name]
    fresh = np.random.default_rng(seed).random((3000, d))
    study, wanted = emo.Study([(0, 1)] * d, {"y": "learn"}, seed=seed), share * np.ptp(f(fresh.T))
    with warnings.catch_warnings(action="ignore"):
        reason = study.run(lambda p: f(np.array([[*p.values()]]).T), 120, accuracy={"y": wanted})
        error = np.sqrt(np.mean((study.predict(fresh)["y"] - f(fresh.T)) ** 2))
    return len(study.trials), error / wanted if reason == "accuracy" else np.nan


def stops(label: str, runs: Any) -> list[Any]:
    counts, ratios = np.transpose(runs)
    stopped = np.isfinite(ratios)
    if not stopped.any():
        return [label, "0 of 0", "", "", ""]
    held, ratios = f"{(ratios <= 1).sum()} of {stopped.sum()}", ratios[stopped]
    return [
        label,
        held,
        f"{np.median(counts[stopped]):.0f}",
        f"{np.median(ratios):.2f}",
        f"{ratios.max():.2f}",
    ]


def accuracy() -> None:
    def row(name: str) -> list[Any]:
        runs = [run for share in (0.03, 0.01) for run in over_seeds(accuracy_run, 2, name, share)]
        return stops(name, runs)

    headings = ["True stops", "Runs", "True over wanted error", "At worst"]
    table(["Response", *headings], map(row, LOCAL | SMOOTH))


MINIMA: dict[str, tuple[Any, int, float]] = {
    "Rosenbrock's valley": (turned(rosenbrock, 2, 201, 3), 2, 0.0),
    "Different powers": (turned(powers, 3, 202, 4), 3, 0.0),
    "Hartmann's function": (hartmann, 6, -3.32237),
    "Friedman's function": (lambda X: SMOOTH["Friedman's function"][0](X.T), 5, 0.0),
}


def gain_run(name: str, seed: int) -> tuple[int, float]:
    """The runs, and what was left to gain over what was named."""
    f, d, least = MINIMA[name]
    named = 0.01 * (np.median(f(np.random.default_rng(0).random((500, d)))) - least)
    study = emo.Study([(0, 1)] * d, 1, seed=seed)
    with warnings.catch_warnings(action="ignore"):
        reason = study.run(lambda p: f(np.array([[*p.values()]])), 100, expected_gain={"f1": named})
    return len(study.trials), (study.best().y[0] - least) / named if reason == "gain" else np.nan


def gain() -> None:
    headings = ["Function", "True stops", "Runs", "Gain left over that named", "At worst"]
    table(headings, (stops(name, over_seeds(gain_run, 4, name)) for name in MINIMA))


if __name__ == "__main__":
    run_parts(__doc__, chances, accuracy, gain)
