"""The yardstick of the search: the gap on each problem of `suite_cases`, by solver and seed.

    python suite.py run emo --part check       runs what suite/emo.csv does not hold yet
    python suite.py compare emo 8095caa        the first one's gaps over those of the others
    python suite.py draw emo 8095caa optuna    the same as a picture, for the README

The gap is the share of the best known front's hypervolume that a run misses. With one objective it
is the distance from the best known value, as a share of that of a typical random design. It counts
what the solver reports as its front, at the true values, so a lucky draw of noise gains nothing.

Any name but a peer's runs the emo that Python finds, so an earlier commit can be put on PYTHONPATH.
"""

import argparse
import csv
import json
import time
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import chain
from pathlib import Path
from typing import Any

from common import table

import moocore
import numpy as np

import emo
from peer_solvers import PEERS, BlackBox, Spent
from suite_cases import MADE, Array, Case, cases

KEPT = Path(__file__).parent / "suite"
FRONTS = KEPT / "fronts.json"
PICTURE = Path(__file__).parent.parent / "docs/pictures/suite.png"
NAMES = {
    "8095caa": "emo at 8095caa",
    "cobyqa": "COBYQA",
    "cma": "lq-CMA-ES",
    "botorch": "BoTorch",
    "optuna": "Optuna",
}
GROUPS = cases()
CASES = {name: case for group in GROUPS.values() for name, case in group.items()}
# Problems from the top of each family's checking part, for what is too slow to run on all.
SUBSETS = {"peers": 1, "ablation": 2}
LEAST_GAP = 1e-6  # closer than this is of no use to anyone, and would rule a geometric mean
TOLERANCE = 1e-4  # on a constraint, as a share of its typical size, for every solver
CHECKPOINTS = 5


def from_cube(case: Case, U: Array) -> Array:
    """Rows of the unit cube as values, each of a discrete variable with an equal share."""
    columns = []
    for variable, u in zip(case.variables, U.T.clip(0, 1), strict=True):
        low, high, kind = BlackBox.described(variable)
        whole = np.minimum(low + np.floor(u * (high - low + 1)), high)
        columns.append(low + u * (high - low) if kind == "real" else whole)
    return np.transpose(columns)


def outputs(case: Case, X: Array) -> Array:
    with np.errstate(all="ignore"):
        Y = case.simulate(X).reshape(len(X), -1)
    return np.where(np.isfinite(Y).all(axis=1, keepdims=True), Y, np.nan)


def best_known(case: Case) -> dict[str, Any]:
    """From all that pymoo's GDE3 and SciPy's SLSQP evaluate, at far more than a run's budget."""
    from pymoo.algorithms.moo.gde3 import GDE3
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize
    from scipy import optimize

    m, d, rng = case.objectives, len(case.variables), np.random.default_rng(0)
    active, found = range(d) if case.active is None else case.active, []
    random = outputs(case, from_cube(case, rng.random((1000, d))))
    sizes = np.nanmedian(np.abs(random), axis=0)

    def simulate(U: Array) -> Array:
        whole = np.zeros((len(U), d))
        whole[:, active] = U
        Y = np.nan_to_num(outputs(case, from_cube(case, whole)), nan=1e20)
        found.append(Y[(Y[:, m:] <= 1e-8 * sizes[m:]).all(axis=1) & (Y[:, 0] < 1e20), :m])
        return Y

    class Core(Problem):
        def _evaluate(self, U: Array, out: dict[str, Any], *_: Any, **__: Any) -> None:
            Y = simulate(U)
            out["F"], out["G"] = Y[:, :m], Y[:, m:].clip(0).sum(axis=1) + (Y[:, 0] == 1e20)

    def slacks(z: Array, ideal: Array, direction: Array) -> Array:
        """Of the constraints, and of the objectives below ideal + z[0] · direction."""
        y = simulate(z[np.newaxis, 1:])[0]
        return np.append(z[0] - (y[:m] - ideal) / direction, -y[m:] / sizes[m:])

    core = Core(n_var=len(active), n_obj=m, n_ieq_constr=1, xl=0.0, xu=1.0)
    size = min(case.slow // 10, 100) or 100
    generations = case.slow // size or min(200 + 25 * len(active), 700)
    minimize(core, GDE3(pop_size=size, CR=0.9, F=(0.3, 0.8)), ("n_gen", generations), seed=0)
    for seed in range(6 * (m == 1)):  # one large population may settle in the wrong basin
        minimize(core, GDE3(pop_size=20, CR=0.9, F=(0.3, 0.8)), ("n_gen", 120), seed=seed)
    front = moocore.filter_dominated(np.vstack(found))
    extent = np.ptp(front, axis=0) if m > 1 else sizes[:1]
    if (
        (m == 1 or len(sizes) > m)
        and not case.slow
        and all(isinstance(v, emo.Real) for v in case.variables)
    ):
        for _ in range(10 if m == 1 else 100):  # evolution is slow to follow constraints
            ray = front.min(axis=0) - 0.1 * extent, extent * rng.dirichlet([1] * m)
            optimize.minimize(
                lambda z: z[0],
                np.append(1, rng.random(len(active))),
                bounds=[(None, None)] + [(0, 1)] * len(active),
                constraints={"type": "ineq", "fun": slacks, "args": ray},
                options={"ftol": 1e-9, "maxiter": 50 if m > 1 else 150},
            )
    front = np.vstack(found)
    if m == 1:
        known = {"least": front.min(), "typical": np.nanmedian(np.abs(random[:, 0] - front.min()))}
    else:
        # A tenth of its extent past the front, and no nearer than the best tenth of random designs.
        front = moocore.filter_dominated(front)
        nadir = front.max(axis=0) + 0.1 * np.ptp(front, axis=0)
        reference = np.maximum(nadir, np.nanquantile(random[:, :m], 0.1, axis=0))
        volume = moocore.hypervolume(front, ref=reference)
        known = {"reference": reference.tolist(), "volume": volume}
    return known | {"tolerances": (TOLERANCE * sizes[m:]).tolist()}


def gap(known: dict[str, Any], m: int, told: Array, true: Array) -> float:
    """Of the front that the `told` values show."""
    rows = np.flatnonzero(
        np.isfinite(told[:, 0]) & (told[:, m:] <= known["tolerances"]).all(axis=1)
    )
    if len(rows) == 0:
        return 1.0
    if m == 1:
        found = (true[rows[told[rows, 0].argmin()], 0] - known["least"]) / known["typical"]
    else:
        front = true[rows[moocore.is_nondominated(told[rows, :m])], :m]
        found = 1 - moocore.hypervolume(front, ref=known["reference"]) / known["volume"]
    return float(np.clip(found, LEAST_GAP, 1))


def ours(box: BlackBox, budget: int, seed: int, reference: bool = True, **options: Any) -> None:
    """By ask and tell, so that emo does not know the budget."""
    names = [f"f{j + 1}" for j in range(box.objectives)]
    limits = [f"g{j} <= 0" for j in range(box.constraints)]
    strategy = emo.EMO(**{"noisy": box.noisy} | options)
    corner = box.reference if reference else None
    study = emo.Study(box.variables, names, limits, corner, strategy, seed=seed)
    if strategy.noisy:
        box.chosen = lambda: [trial.id for trial in study.front()]
    for _ in range(budget):
        trial = study.ask()
        study.tell(trial, box(np.array(trial.x, dtype=float)))


class Run(BlackBox):
    """One solver on one problem. `rows` holds the gap and the thinking time at each checkpoint."""

    def __init__(self, name: str, seed: int, cap: float = np.inf) -> None:
        self._case = case = CASES[name]
        self._known = json.loads(FRONTS.read_text())[name]
        constraints, noisy = len(self._known["tolerances"]), case.noise is not None
        reference = self._known.get("reference")
        super().__init__(case.variables, case.objectives, constraints, reference, noisy)
        self._rng, self._cap = np.random.default_rng([seed, 1]), cap
        self.told: list[Array] = []
        self.true: list[Array] = []
        self.rows: list[tuple[int, float, float]] = []
        self._thought, self._left = 0.0, time.process_time()

    def __call__(self, x: Array) -> Array:
        self.note()
        if len(self.told) == self._case.budget or self._thought > self._cap:
            raise Spent
        self.true.append(y := outputs(self._case, x[np.newaxis])[0])
        self.told.append(self._case.noise(y, self._rng) if self._case.noise else y)
        self._left = time.process_time()
        return self.told[-1]

    def note(self) -> None:
        """Called once the solver has taken in the last result."""
        self._thought += time.process_time() - self._left
        count, done = len(self.told), [row[0] for row in self.rows]
        if count and count % (self._case.budget // CHECKPOINTS) == 0 and count not in done:
            told, true = np.array(self.told), np.array(self.true)
            if self.chosen is not None:
                told = np.where(np.isin(range(count), self.chosen())[:, np.newaxis], true, np.nan)
            self.rows.append((count, gap(self._known, self.objectives, told, true), self._thought))
        self._left = time.process_time()


def played(solver: str, name: str, seed: int, cap: float = np.inf, **options: Any) -> Run:
    warnings.simplefilter("ignore")
    run = Run(name, seed, cap)
    try:
        PEERS.get(solver, ours)(run, CASES[name].budget, seed, **options)
    except Spent:
        pass
    except BaseException as error:  # a peer that gives up counts as far as it came
        if solver not in PEERS or isinstance(error, KeyboardInterrupt):
            raise
        print(f"{solver} on {name}, seed {seed}: {error!r}"[:300])
    run.note()
    return run


def lines(solver: str, name: str, seed: int, cap: float, options: dict[str, Any]) -> list[Any]:
    rows = played(solver, name, seed, cap, **options).rows or [(0, 1.0, 0.0)]
    return [[name, seed, count, f"{gap:.4g}", f"{seconds:.2f}"] for count, gap, seconds in rows]


def kept(path: Path) -> dict[str, dict[int, dict[int, tuple[float, float]]]]:
    """The gap and the seconds, by problem, seed and number of evaluations."""
    found: Any = defaultdict(lambda: defaultdict(dict))
    for name, seed, count, *values in csv.reader(path.read_text().splitlines()):
        found[name][int(seed)][int(count)] = tuple(map(float, values))
    return found


def run(arguments: argparse.Namespace) -> None:
    solver, (path,) = arguments.solvers[0], files(arguments)
    known = json.loads(FRONTS.read_text()) if FRONTS.exists() else {}
    names = [name for group in chosen(arguments).values() for name in group]
    for name in (name for name in names if name not in known):
        known[name] = best_known(CASES[name])
        FRONTS.write_text(
            "{\n" + ",\n".join(json.dumps({n: k})[1:-1] for n, k in known.items()) + "\n}\n"
        )
    names = [
        name for name in names if solver not in ("cma", "cobyqa") or CASES[name].objectives == 1
    ]
    path.touch()
    have, options = kept(path), json.loads(arguments.options)
    cap = arguments.cap if solver in PEERS else np.inf
    with ProcessPoolExecutor(arguments.workers) as pool:
        jobs = [
            pool.submit(lines, solver, name, seed, cap, options)
            for seed in range(arguments.seeds)
            for name in names
            if seed not in have[name]
        ]
        for job in jobs:
            rows = job.result()
            with path.open("a", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)


def paired(first: Any, second: Any, name: str) -> Array:
    """The geometric means, (2, 2), of both solvers' gap and time, where both finished."""
    budget, runs = CASES[name].budget, (first[name], second[name])
    seeds = [seed for seed in runs[0] if all(budget in each.get(seed, ()) for each in runs)]
    found = [[each[seed][budget] for each in runs] for seed in seeds]
    return (
        np.exp(np.log(np.maximum(found, 1e-9)).mean(axis=0)) if found else np.full((2, 2), np.nan)
    )


def ratio(first: Any, second: Any, names: Iterable[str], times: bool = False) -> str:
    """The geometric mean, the median problem, and the problems won and lost by over a tenth."""
    pairs = [pair for name in names if np.isfinite(pair := paired(first, second, name)).all()]
    if not pairs:
        return ""
    ratios = np.array([pair[0] / pair[1] for pair in pairs])[:, int(times)]
    mean, score = np.exp(np.log(ratios).mean()), f"{sum(ratios < 1 / 1.1)}:{sum(ratios > 1.1)}"
    return f"{mean:.2g}" + f" ({np.median(ratios):.2g}; {score} of {len(ratios)})" * (
        len(ratios) > 1 and not times
    )


def compare(arguments: argparse.Namespace) -> None:
    first, *others = map(kept, files(arguments))
    groups = chosen(arguments)
    every = list(chain(*groups.values()))

    def rows() -> Iterator[list[str]]:
        for family, names in groups.items():
            yield [family.capitalize(), "", *(ratio(first, other, names) for other in others)]
            for name in names if arguments.each else ():
                own = f"{paired(first, first, name)[0, 0]:.2g}"
                yield [f"  {name}", own, *(ratio(first, other, [name]) for other in others)]
        for label, names in {
            "Real problems": [n for n in every if n not in MADE],
            "All": every,
        }.items():
            yield [label, "", *(ratio(first, other, names) for other in others)]
        yield ["Thinking time", "", *(ratio(first, other, every, times=True) for other in others)]

    table(["emo's gap over that of", "Gap", *arguments.solvers[1:]], rows())


def draw(arguments: argparse.Namespace) -> None:
    """Each problem's gap by the first solver, against its gap by each of the others."""
    from matplotlib import pyplot as plt

    (first, *others), groups = map(kept, files(arguments)), chosen(arguments)
    figure, axes = plt.subplots(figsize=(8, 4.2), layout="constrained")
    offsets = np.linspace(-0.3, 0.3, len(others))
    for label, other, offset, marker in zip(
        arguments.solvers[1:], others, offsets, "osD^v", strict=False
    ):
        pairs = [
            (row, paired(first, other, n))
            for row, names in enumerate(groups.values())
            for n in names
        ]
        ratios, rows = np.transpose([(gaps[1, 0] / gaps[0, 0], row) for row, gaps in pairs])
        axes.plot(ratios, rows + offset, marker, label=NAMES.get(label, label), alpha=0.8)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", yticks=range(len(groups)), yticklabels=[f.capitalize() for f in groups])
    axes.set_xlabel("Its gap over emo's, on one problem. Right of the line, emo is ahead")
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.3)
    axes.legend()
    figure.savefig(PICTURE, dpi=100)


def files(arguments: argparse.Namespace) -> list[Path]:
    return [arguments.folder / f"{solver}.csv" for solver in arguments.solvers]


def chosen(arguments: argparse.Namespace) -> dict[str, list[str]]:
    """The problems by family."""
    most = SUBSETS.get(arguments.part)
    part = "check" if most else arguments.part
    return {
        family: [
            name for name in list(group)[:most] if {family, name} & set(arguments.only or [name])
        ]
        for (family, its_part), group in GROUPS.items()
        if its_part == part
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("action", choices=["run", "compare", "draw"])
    parser.add_argument(
        "solvers", nargs="+", help=f"a name for emo's results, or {', '.join(PEERS)}"
    )
    parser.add_argument("--part", choices=["tune", "check", "hard", *SUBSETS], default="check")
    parser.add_argument("--only", nargs="+", help="families or problems")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--options", default="{}", help="of emo.EMO, and reference, as JSON")
    parser.add_argument(
        "--cap", type=float, default=np.inf, help="seconds, after which a peer's run is void"
    )
    parser.add_argument("--workers", type=int)
    parser.add_argument("--folder", type=Path, default=KEPT)
    parser.add_argument("--each", action="store_true", help="show every problem")
    given = parser.parse_args()
    {"run": run, "compare": compare, "draw": draw}[given.action](given)
