"""The problems of the suite, in seven families. Each has a part to tune on and a part to check.

A simulator maps rows of variables, (n, d), to rows of outputs: the objectives to minimise, and then
constraints that hold at 0 or below. A row of NaN is a failed run. A choice is its index.

The real problems are SBArchOpt's (Bussemaker 2023), MODAct's (Picard and Schiffmann 2021), pymoo's
and those of `engineering`. The part "hard" serves `hard_cases`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pymoo.problems import get_problem
from sb_arch_opt.problems import constrained, gnc, hidden_constraints
from scipy.stats import special_ortho_group

import emo
import engineering as real

Array = np.ndarray
Function = Callable[[Array], Array]
Noise = Callable[[Array, np.random.Generator], Array]


class Case(NamedTuple):
    variables: Sequence[Any]
    objectives: int
    simulate: Function
    budget: int = 50
    noise: Noise | None = None
    active: Sequence[int] | None = None  # the inputs that matter, if only some do
    slow: int = 0  # of a slow simulator, the evaluations that its best known front may take


def cube(d: int) -> list[Any]:
    return [emo.Real(0, 1)] * d


def box(*bounds: tuple[float, float]) -> list[Any]:
    return [emo.Real(*pair) for pair in bounds]


def joined(*parts: Function) -> Function:
    return lambda X: np.column_stack([part(X) for part in parts])


# Functions of z, each least at z = 0. `turned` puts that point inside the cube, and rotates them.


def turned(f: Function, d: int, seed: int, scale: float = 1.0) -> Function:
    rng = np.random.default_rng(seed)
    centre, rotation = rng.uniform(0.2, 0.8, d), special_ortho_group.rvs(d, random_state=rng)
    return lambda X: f(scale * (X - centre) @ rotation)


def ellipsoid(z: Array, condition: float = 1.0) -> Array:
    return z**2 @ condition ** np.linspace(0, 1, z.shape[1])


def bowl(d: int, seed: int, condition: float = 1.0) -> Function:
    return turned(partial(ellipsoid, condition=condition), d, seed)


def cigar(z: Array) -> Array:
    return z[:, 0] ** 2 + 300 * (z[:, 1:] ** 2).sum(axis=1)


def discus(z: Array) -> Array:
    return 1000 * z[:, 0] ** 2 + (z[:, 1:] ** 2).sum(axis=1)


def rosenbrock(z: Array) -> Array:
    x = z + 1
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + z[:, :-1] ** 2).sum(axis=1)


def powers(z: Array) -> Array:
    return np.sqrt((np.abs(z) ** np.linspace(2, 6, z.shape[1])).sum(axis=1))


def ridge(z: Array) -> Array:
    return z[:, 0] ** 2 + 5 * np.linalg.norm(z[:, 1:], axis=1)


def sector(z: Array) -> Array:
    return ((z * np.where(z > 0, 4, 1)) ** 2).sum(axis=1) ** 0.9


def ripples(z: Array) -> Array:
    return (z**2 + 0.02 * (1 - np.cos(18 * z))).sum(axis=1)


def ackley(z: Array) -> Array:
    radius, waves = np.sqrt((z**2).mean(axis=1)), np.cos(2 * np.pi * z).mean(axis=1)
    return 20 + np.e - 20 * np.exp(-0.2 * radius) - np.exp(waves)


def levy(z: Array) -> Array:
    w = 1 + z / 4
    inner = (w[:, :-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:, :-1] + 1) ** 2)
    last = (w[:, -1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[:, -1]) ** 2)
    return np.sin(np.pi * w[:, 0]) ** 2 + inner.sum(axis=1) + last


def styblinski(z: Array) -> Array:
    x = z - 2.9
    return (x**4 - 16 * x**2 + 5 * x).sum(axis=1) / 2


def hartmann(X: Array) -> Array:
    steepness = [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14]]
    steepness += [[3, 3.5, 1.7, 10, 17, 8], [17, 8, 0.05, 10, 0.1, 14]]
    centres = [[1312, 1696, 5569, 124, 8283, 5886], [2329, 4135, 8307, 3736, 1004, 9991]]
    centres += [[2348, 1451, 3522, 2883, 3047, 6650], [4047, 8828, 8732, 5743, 1091, 381]]
    exponents = (steepness * (X[:, np.newaxis] - 1e-4 * np.array(centres)) ** 2).sum(axis=2)
    return -np.exp(-exponents) @ [1, 1.2, 3, 3.2]


def arc(d: int, seed: int) -> Function:
    """A hollow front, at a distance that a rotated bowl in all inputs but the first sets."""
    distance = bowl(d - 1, seed, 5)

    def simulate(X: Array) -> Array:
        angle = np.pi / 2 * X[:, 0]
        return (1 + distance(X[:, 1:]))[:, np.newaxis] * np.c_[np.cos(angle), np.sin(angle)]

    return simulate


# Engineering


def of_pymoo(problem: Any, budget: int = 50, **options: Any) -> Case:
    """One of pymoo's or SBArchOpt's."""
    none = np.zeros(problem.n_var, dtype=bool)
    choice, whole = (getattr(problem, f"is_{kind}_mask", none) for kind in ("cat", "int"))
    variables = [
        emo.Choice(range(int(high) + 1)) if c else (emo.Integer if w else emo.Real)(low, high)
        for low, high, c, w in zip(problem.xl, problem.xu, choice, whole, strict=True)
    ]

    def simulate(X: Array) -> Array:
        return np.hstack(problem.evaluate(X, return_values_of=["F", "G"]))

    return Case(variables, problem.n_obj, simulate, budget, **options)


def of_emo(name: str, budget: int = 50, **options: Any) -> Case:
    problem = emo.problems.named(name)

    def simulate(X: Array) -> Array:
        return np.array([list(problem(x).values()) for x in X])

    variables = list(problem.variables.values())
    return Case(variables, len(problem.objectives), simulate, budget, **options)


def layouts(X: Array) -> Array:
    """Two bowls in four reals, which two choices and an integer move and raise."""
    moves = np.random.default_rng(5).normal(0, 0.07, (2, 5, 4))
    first, second, count = X[:, 4:].T.astype(int)
    moved = X[:, :4] + moves[0, first] + moves[1, second]
    penalty = np.array([0.2, 0, 0.3, 0.1, 0.05])[first] + np.array([0.1, 0.25, 0])[second]
    pair = bowl(4, 51, 4)(moved) + 0.01 * (count - 3) ** 2, bowl(4, 52, 4)(moved) + 0.5 / count
    return np.transpose(pair) + penalty[:, np.newaxis]


def among(d: int, active: int, m: int, f: Function, budget: int) -> Case:
    """A function of a few inputs, hidden among idle ones."""
    columns = np.random.default_rng(d).choice(d, active, replace=False)
    return Case(cube(d), m, lambda X: f(X[:, columns]), budget, active=columns)


def within(f: Function, limit: float) -> Function:
    return lambda X: f(X) - limit


# Noise and failures


def relative(share: float) -> Noise:
    return lambda y, rng: y * (1 + share * rng.standard_normal(len(y)))


def added(*deviations: float) -> Noise:
    return lambda y, rng: y + deviations * rng.standard_normal(len(y))


def heavy_tailed(scale: float) -> Noise:
    return lambda y, rng: y + scale * rng.standard_t(2, len(y))


def one_in_seven(y: Array, rng: np.random.Generator) -> Array:
    return y + 10 * (rng.random() < 1 / 7) + 0.01 * rng.standard_normal(len(y))


def failing(f: Function, fails: Function) -> Function:
    return lambda X: np.where(fails(X)[:, np.newaxis], np.nan, f(X).reshape(len(X), -1))


def now_and_then(chance: Function) -> Function:
    """As erratic as chance, and yet the same whenever a point is run."""
    return lambda X: (np.sin(X @ np.sqrt(np.arange(2, 2 + X.shape[1])) * 1e4) * 1e4) % 1 < chance(X)


def centred(X: Array) -> Array:
    return ((X - 0.35) ** 2).sum(axis=1)


def column(f: Function, *columns: int) -> Function:
    return lambda X: f(X)[:, columns]


def one(f: Function, d: int, seed: int, scale: float, budget: int) -> Case:
    return Case(cube(d), 1, turned(f, d, seed, scale), budget)


def front(d: int, seed: int, budget: int, *parts: tuple[Function, float]) -> Case:
    functions = (turned(f, d, seed + j, scale) for j, (f, scale) in enumerate(parts))
    return Case(cube(d), len(parts), joined(*functions), budget)


def limited_girder(bars: int, budget: int) -> Case:
    """The lightest one that is a fifth stiffer than the middle design."""
    sag = 0.8 * real.girder(np.full((1, bars), 3.15))[0, 1]
    return Case([emo.Real(0.3, 6)] * bars, 1, lambda X: real.girder(X)[:, :2] - [0, sag], budget)


def actuator(budget: int) -> Case:
    """MODAct's first problem: a motor and three stages of gears."""
    from modact.interfaces.pymoo import PymopProblem

    return of_pymoo(PymopProblem("cs1"), budget, slow=6_000)


# The problems of the checking part that model nothing real.
MADE = {"levy, powers", "ackley, ridge", "three ellipsoids", "powers, sector of 20", "noisy levy"}
MADE |= {"8 of 200, constrained", "tfaily 4", "powers of 5", "levy of 5", "sector of 20"}
MADE |= {"rosenbrock of 20"}


def cases() -> dict[tuple[str, str], dict[str, Case]]:
    """By family and part, and then by name."""
    pair, other_pair = joined(bowl(4, 1, 3), bowl(4, 2, 3)), joined(bowl(5, 61, 8), bowl(5, 62))
    reducer = box((2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5))
    choices = [emo.Choice(range(5)), emo.Choice(range(3)), emo.Integer(1, 9)]
    erratic = now_and_then(lambda X: 0.08 + 0.3 * np.exp(-3 * pair(X).sum(axis=1)))
    brake = box((55, 80), (75, 110), (1e3, 3e3), (2, 20))
    tube = [emo.Choice(range(4)), emo.Integer(0, 8), *box((30, 90), (1, 5), (0, 0.8))]
    amplifier = [emo.Choice(range(3)), *box((3.7, 4.7), (2.7, 4.3), (1.3, 3.3))]
    four_bar, damper = (
        box((1, 3), (2**0.5, 3), (2**0.5, 3), (1, 3)),
        box((0.005, 0.05), (0.7, 1.2), (0.02, 0.4)),
    )
    beam, gains = (
        box((10, 80), (10, 50), (0.9, 5), (0.9, 5)),
        box((-1, 1), (-1.5, 0.5), (-1, 1), (-2, 0)),
    )
    rates = box((-1.5, 0.5), (-1.5, 0.5), (1, 10), (1, 10), (0.7, 1))
    return {
        ("engineering", "tune"): {
            "welded beam": of_emo("welded-beam"),
            "ten-bar truss": Case([emo.Real(0.1, 35)] * 10, 2, real.truss, 60),
            "speed reducer": Case(reducer, 2, real.speed_reducer, 40),
            "disc brake": Case(brake, 2, real.disc_brake, 40),
            "spring": Case(box((0.05, 0.2), (0.25, 1.3), (2, 15)), 1, real.spring),
        },
        ("engineering", "check"): {
            "I-beam": Case(beam, 2, real.i_beam, 40),
            "two dampers": Case(damper * 2, 2, real.dampers),
            "bracket": Case([emo.Real(1.5, 8)] * 3, 3, real.bracket, 30, slow=400),
            "heat exchangers": of_pymoo(get_problem("g10")),
        },
        ("mixed", "tune"): {
            "tube": Case(tube, 2, real.tube),
            "amplifier": Case(amplifier, 3, real.amplifier, slow=4_000),
            "layouts": Case([*cube(4), *choices], 2, layouts),
            "pressure vessel": Case(
                [emo.Integer(5, 32)] * 2 + box((25, 100), (20, 200)), 1, real.vessel, 40
            ),
        },
        ("mixed", "check"): {
            "guidance system": of_pymoo(gnc.MDGNCNoActNr(), slow=15_000),
            "mixed cantilever": of_pymoo(constrained.MDCantileveredBeam(), 40),
            "stepped I-beam": Case([*beam[:2], *[emo.Integer(1, 5)] * 2], 2, real.i_beam, 40),
        },
        ("rotated", "tune"): {
            "sphere, ellipsoid": Case(cube(5), 2, joined(bowl(5, 3), bowl(5, 4, 1000))),
            "rosenbrock, powers": front(4, 5, 50, (rosenbrock, 3), (powers, 4)),
            "sector, ripples": front(4, 10, 50, (sector, 1), (ripples, 1)),
        },
        ("rotated", "check"): {
            "levy, powers": front(6, 301, 60, (levy, 6), (powers, 4)),
            "ackley, ridge": front(4, 303, 50, (ackley, 3), (ridge, 1)),
            "three ellipsoids": front(5, 305, 40, *[(partial(ellipsoid, condition=50), 1)] * 3),
        },
        ("many inputs", "tune"): {
            "20 of 20": Case(cube(20), 2, joined(bowl(20, 19, 4), bowl(20, 20, 4)), 120),
            "girder of 20": Case([emo.Real(0.3, 6)] * 20, 2, real.girder, 80),
            "6 of 100, hartmann": among(100, 6, 1, hartmann, 100),
            "10 of 120, constrained": among(
                120, 10, 1, joined(bowl(10, 21), within(bowl(10, 22, 3), 0.35)), 100
            ),
        },
        ("many inputs", "check"): {
            "antenna of 24": Case([emo.Real(0.05, 1)] * 24, 2, real.antenna, 80),
            "actuator": actuator(60),
            "girder of 100": limited_girder(100, 100),
            "powers, sector of 20": front(20, 311, 100, (powers, 4), (sector, 1)),
            "8 of 200, constrained": among(
                200, 8, 1, joined(turned(levy, 8, 313, 6), within(turned(sector, 8, 314), 1.2)), 100
            ),
        },
        ("noise", "tune"): {
            "noisy crash": Case([emo.Real(1, 3)] * 5, 3, real.crash, 40, added(1.0, 0.15, 0.008)),
            "noisy hartmann": Case(cube(6), 1, hartmann, 60, added(0.1)),
            "heavy tails": Case(cube(5), 2, other_pair, 50, heavy_tailed(0.04)),
            "noisy ladder": Case([emo.Real(0.3, 3)] * 4, 1, real.ladder, 50, relative(0.1)),
        },
        ("noise", "check"): {
            "noisy four-bar truss": Case(four_bar, 2, real.four_bar, 30, relative(0.02)),
            "noisy damper": Case(damper, 1, column(real.dampers, 0), 40, relative(0.05)),
            "noisy kinetics": Case(rates, 1, real.kinetics, 40, added(0.01)),
            "noisy levy": one(levy, 4, 321, 6, 40)._replace(noise=added(0.05)),
        },
        ("failures", "tune"): {
            "erratic solver": Case(cube(4), 2, failing(pair, erratic)),
            "hidden beam limit": of_pymoo(hidden_constraints.CantileveredBeamHC()),
            "mueller 2": of_pymoo(hidden_constraints.Mueller02()),
        },
        ("failures", "check"): {
            "controller": Case(gains, 2, real.controller),
            "hidden I-beam limit": Case(
                beam, 2, failing(column(real.i_beam, 0, 1), lambda X: real.i_beam(X)[:, 2] > 0), 40
            ),
            "tfaily 4": of_pymoo(hidden_constraints.Tfaily04()),
        },
        ("one objective", "tune"): {
            "rosenbrock": one(rosenbrock, 5, 33, 4, 100),
            "cone": one(lambda z: np.abs(z) @ [1, 2, 4, 8, 3], 5, 38, 1, 100),
            "attractive sector": one(sector, 5, 37, 1, 100),
            "styblinski of 5": one(styblinski, 5, 39, 8, 100),
            "coating of 6": Case([emo.Real(5, 150)] * 6, 1, real.coating, 100),
            "powers of 20": one(powers, 20, 36, 5, 120),
            "ellipsoid of 20": one(partial(ellipsoid, condition=100), 20, 40, 1, 120),
        },
        ("one objective", "check"): {
            "kinetics of 5": Case(rates, 1, real.kinetics, 100),
            "ladder of 5": Case([emo.Real(0.3, 3)] * 5, 1, real.ladder, 100),
            "powers of 5": one(powers, 5, 331, 5, 100),
            "levy of 5": one(levy, 5, 332, 10, 100),
            "coating of 20": Case([emo.Real(5, 150)] * 20, 1, real.coating, 120),
            "sector of 20": one(sector, 20, 334, 1, 120),
            "rosenbrock of 20": one(rosenbrock, 20, 335, 4, 120),
        },
        ("all", "hard"): {
            "steep bowl": Case(cube(4), 1, lambda X: np.expm1(6 * centred(X)), 45, relative(0.05)),
            "bad runs": Case(cube(4), 1, bowl(4, 27, 3), 50, one_in_seven),
            "behind an edge": Case(cube(3), 1, failing(centred, lambda X: X.sum(axis=1) < 1.3)),
            "pass or fail": Case(
                cube(3),
                2,
                joined(bowl(3, 30), bowl(3, 31), lambda X: (X @ [1, 1, 0.5] < 1.55) - 0.5),
                40,
            ),
            "6 of 60": among(60, 6, 2, joined(bowl(6, 17, 4), bowl(6, 18, 4)), 120),
            "narrow valley": Case(cube(5), 1, bowl(5, 32, 1e6), 100),
            "keane's bump": Case([emo.Real(0, 10)] * 30, 1, real.keane, 100),
        },
    }
