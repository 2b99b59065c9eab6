"""Sensor selection and sensor networks as black boxes."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from importlib.resources import as_file, files
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emo import networks, sensors
from emo._checks import as_reals, check_option
from emo.errors import InputError
from emo.networks import CRITERIA, MAXIMISED, Objectives, Operators
from emo.problems._problem import Evaluate, Problem
from emo.space import Params, Subset

_SAMPLE = 500  # random solutions, which set the reference point
_SMALL_POPULATION = 8  # evaluations for each member, when the budget is too small for the usual 50


def steam_network() -> networks.Network:
    """The steam metering network of a methanol plant: 11 units and 28 streams.

    Topology from Serth and Heenan (1986), sensor data from Sen, Narasimhan and Deb (1998).
    """
    with as_file(files("emo.problems") / "steam_network.csv") as path:
        return networks.read(path)


def sensor_network(
    network: networks.Network | None = None,
    objectives: Sequence[str] = ("cost", "reliability", "variance"),
) -> Problem:
    """A network's layouts, by default the steam network's, in the variable "measured".

    The baseline "ga" sees only the objectives' values, and no more of them than the budget.
    "greedy" reads the sensors' data. The reference point is the worst of some random layouts.
    """
    plant = steam_network() if network is None else network
    objectives = [objectives] if isinstance(objectives, str) else objectives
    for name in objectives:
        check_option("An objective", name, CRITERIA)
    scorer = Objectives(plant, objectives, plant.fewest_sensors)
    operators = Operators(plant._ends, plant._nodes, scorer.sensors)
    sample = operators.random(_SAMPLE, np.random.default_rng(0))
    worst = scorer(sample).values.max(axis=0) * scorer.signs

    def evaluate(params: Params) -> dict[str, float]:
        layout = plant.score(params["measured"])
        return {name: getattr(layout, name) for name in objectives}

    def ga(evaluate: Evaluate, budget: int, seed: int) -> None:
        values = cache(lambda measured: evaluate({"measured": measured}))
        losses = {name: partial(_loss, values, name) for name in objectives}
        blind = networks.Network(plant.streams, plant._pairs, {})
        size = int(np.clip(budget // _SMALL_POPULATION, 4, 50))
        networks.design(
            blind, losses, seed=seed, population=size, generations=budget, evaluations=budget
        )

    def greedy(evaluate: Evaluate, budget: int, seed: int) -> None:
        for layout in networks.design(plant, list(scorer.burdens()), "greedy"):
            evaluate({"measured": layout.measured})

    return Problem(
        "sensor network",
        {"measured": networks.Observable(plant)},
        {name: "max" if name in MAXIMISED else "min" for name in objectives},
        dict(zip(objectives, worst.tolist(), strict=True)),
        evaluate,
        _baselines={"ga": ga} | ({"greedy": greedy} if scorer.burdens() else {}),
    )


def sensor_selection(U: ArrayLike | None = None, count: int = 8) -> Problem:
    """`count` rows of U in the variable "sensors", for D-, A- and E-optimality.

    By default U is a seeded normal matrix of 40 sites and 4 modes. The baselines "nmg", "greedy"
    and "group-greedy" read U itself, so no budget binds them. The reference point is the median of
    some random sets.
    """
    matrix = np.random.default_rng(0).normal(size=(40, 4)) if U is None else as_reals("U", U)
    sensors.select(matrix, count, "greedy", "D")  # checks both
    if not (np.isfinite(matrix).all() and matrix.any(axis=1).all()):
        raise InputError("Some rows of U are NaN or 0, and a study would try them. Leave them out.")
    n = len(matrix)
    objectives = {"log_det": "max", "trace_inverse": "min", "min_eigenvalue": "max"}

    def evaluate(params: Params) -> dict[str, float]:
        eigenvalues = np.linalg.svd(matrix[list(params["sensors"])], compute_uv=False) ** 2
        with np.errstate(divide="ignore"):
            values = np.log(eigenvalues).sum(), (1 / eigenvalues).sum(), eigenvalues.min()
        return dict(zip(objectives, map(float, values), strict=True))

    def solve(method: str, evaluate: Evaluate, budget: int, seed: int) -> None:
        for found in sensors.select(matrix, count, method, seed=seed):
            evaluate({"sensors": found.indices})

    rng = np.random.default_rng(0)
    sample = [evaluate({"sensors": rng.choice(n, count, replace=False)}) for _ in range(_SAMPLE)]
    return Problem(
        "sensor selection",
        {"sensors": Subset(n, count, None if n <= 200 else matrix)},
        objectives,
        {name: float(np.median([values[name] for values in sample])) for name in objectives},
        evaluate,
        _baselines={method: partial(solve, method) for method in ("nmg", "greedy", "group-greedy")},
    )


def _loss(values: Callable[[Any], dict[str, float]], name: str, measured: Any) -> float:
    return values(measured)[name] * (-1 if name in MAXIMISED else 1)
