"""The functions on which stated uncertainty is judged: a part to tune on, and a part to check.

Each is one output of a simulator. The borehole, the transformerless circuit, the piston, the wing,
the robot arm and the spill are the usual test models of computer experiments, as Surjanovic and
Bingham list them. The other real ones are outputs of the suite's engineering problems.
"""

import numpy as np
from pymoo.problems import get_problem
from sb_arch_opt.problems import constrained

import emo
import engineering
import suite_cases as suite
from learning import LOCAL, SMOOTH
from suite_cases import Array, Case, box, cube, of_emo, of_pymoo, turned


def circuit(X: Array) -> Array:
    b1, b2, f, c1, c2, beta = X.T
    gain, base = beta * (c2 + 9), 12 * b2 / (b1 + b2)
    return ((base + 0.74) * gain + 11.35 * f + 0.74 * f * gain / c1) / (gain + f)


def piston(X: Array) -> Array:
    mass, area, start, spring, pressure, ambient, gas = X.T
    force, heat = pressure * area + 19.62 * mass - spring * start / area, pressure * start / gas
    volume = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * heat * ambient) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * heat * ambient / volume**2))


def wing(X: Array) -> Array:
    area, fuel, aspect, sweep, q, taper, thickness, load, gross, paint = X.T
    cosine = np.cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    loads = fuel**0.0035 * q**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loads + area * paint


def robot_arm(X: Array) -> Array:
    return np.abs((X[:, 4:] * np.exp(1j * X[:, :4].cumsum(axis=1))).sum(axis=1))


def spill(X: Array) -> Array:
    """The concentration at the place 1.5 and the time 32, after two spills into a channel."""
    mass, diffusion, place, time = X.T
    pairs = (1.5, 32.0), (1.5 - place, 32 - time)
    return sum(
        mass / np.sqrt(diffusion * t) * np.exp(-(s**2) / (4 * diffusion * t)) for s, t in pairs
    )


def ishigami(X: Array) -> Array:
    return np.sin(X[:, 0]) * (1 + 0.1 * X[:, 2] ** 4) + 7 * np.sin(X[:, 1]) ** 2


def sobol_g(X: Array) -> Array:
    a = np.array([0, 1, 4.5, 9, 99, 99])
    return ((np.abs(4 * X - 2) + a) / (1 + a)).prod(axis=1)


def output(case: Case, j: int) -> Case:
    return Case(case.variables, 1, lambda X: case.simulate(X).reshape(len(X), -1)[:, j])


def rotated(f: suite.Function, d: int, seed: int, scale: float = 1.0) -> Case:
    return Case(cube(d), 1, turned(f, d, seed, scale))


def to_learn(name: str) -> Case:
    f, d, _ = (LOCAL | SMOOTH)[name]
    return Case(cube(d), 1, lambda X: f(X.T))


def functions() -> dict[tuple[str, str], dict[str, Case]]:
    """By kind and part, and then by name."""
    beam, car, two = (
        of_emo("welded-beam"),
        of_pymoo(constrained.ArchCarside()),
        of_emo("branin-currin"),
    )
    truss = Case([emo.Real(1, 35)] * 10, 2, engineering.truss)
    tube = Case(
        [emo.Choice(range(4)), emo.Integer(0, 8), *box((30, 90), (1, 5), (0, 0.8))],
        2,
        engineering.tube,
    )
    brake = Case(box((55, 74), (75, 110), (1e3, 3e3), (2, 20)), 2, engineering.disc_brake)
    reducer = box((2.6, 3.6), (0.7, 0.8), (17, 28), (7.3, 8.3), (7.3, 8.3), (2.9, 3.9), (5, 5.5))
    amplifier = Case(
        [emo.Choice(range(3)), *box((3.7, 4.7), (2.7, 4.3), (1.3, 3.3))], 3, engineering.amplifier
    )
    resistors = box((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
    cylinder = box(
        (30, 60), (0.005, 0.02), (0.002, 0.01), (1e3, 5e3), (9e4, 11e4), (290, 296), (340, 360)
    )
    aircraft = box((150, 200), (220, 300), (6, 10), (-10, 10), (16, 45), (0.5, 1), (0.08, 0.18))
    aircraft += box((2.5, 6), (1700, 2500), (0.025, 0.08))
    return {
        ("real", "tune"): {
            "beam's cost": output(beam, 0),
            "beam's deflection": output(beam, 1),
            "beam's shear": output(beam, 2),
            "ten-bar truss's deflection": output(truss, 1),
            "ten-bar truss's stress": output(truss, 2),
            "tube's deflection": output(tube, 1),
            "circuit": Case(resistors, 1, circuit),
            "wing": Case(aircraft, 1, wing),
            "robot arm": Case(box(*[(0, 2 * np.pi)] * 4, *[(0, 1)] * 4), 1, robot_arm),
            "borehole": to_learn("The borehole"),
            "crash": output(Case([emo.Real(1, 3)] * 5, 3, engineering.crash), 2),
            "resonance": to_learn("A resonance"),
        },
        ("made", "tune"): {
            "rosenbrock": rotated(suite.rosenbrock, 4, 101, 4),
            "powers": rotated(suite.powers, 5, 102, 4),
            "styblinski": rotated(suite.styblinski, 3, 103, 8),
            "cone": rotated(lambda z: np.abs(z) @ [1, 2, 4, 8], 4, 104),
            "waves": rotated(lambda z: np.sin(z[:, 0]) * np.cos(z[:, 1]) + z[:, 2] / 4, 7, 105, 4),
            "ellipsoid": Case(cube(6), 1, suite.bowl(6, 106, 30)),
            "hartmann": Case(cube(6), 1, suite.hartmann),
            "branin": output(two, 0),
            "franke": to_learn("Franke's function*"),
            "steep front": to_learn("A steep, curved front*"),
            "ishigami": Case(box(*[(-np.pi, np.pi)] * 3), 1, ishigami),
            "g9": output(of_pymoo(get_problem("g9")), 0),
        },
        ("real", "check"): {
            "piston": Case(cylinder, 1, piston),
            "spill": Case(box((7, 13), (0.02, 0.12), (0.01, 3), (30.01, 30.295)), 1, spill),
            "reducer's weight": output(Case(reducer, 2, engineering.speed_reducer), 0),
            "reducer's stress": output(Case(reducer, 2, engineering.speed_reducer), 1),
            "brake's time": output(brake, 1),
            "brake's heat": output(brake, 4),
            "car's force": output(car, 1),
            "car's velocity": output(car, 2),
            "amplifier's gain": output(amplifier, 0),
            "amplifier's bandwidth": output(amplifier, 1),
            "girder's stress": output(Case([emo.Real(0.3, 6)] * 10, 2, engineering.girder), 2),
            "stepped beam's deflection": output(
                Case([emo.Real(0.5, 2)] * 5, 2, engineering.stepped_beam), 1
            ),
        },
        ("made", "check"): {
            "ackley": rotated(suite.ackley, 4, 111, 10),
            "levy": rotated(suite.levy, 6, 112, 6),
            "sector": rotated(suite.sector, 5, 113),
            "ripples": rotated(suite.ripples, 2, 114),
            "ridge": rotated(suite.ridge, 8, 115),
            "currin": output(two, 1),
            "friedman": to_learn("Friedman's function"),
            "kink": to_learn("A kink"),
            "bump": to_learn("A bump on a slope"),
            "sobol's g": Case(cube(6), 1, sobol_g),
        },
    }
