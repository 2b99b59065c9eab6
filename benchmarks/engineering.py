"""Engineering models. Each maps rows of variables to objectives, and then limits that hold at 0.

The speed reducer is Golinski's, the disc brake Osyczka and Kundu's, the crash model that of Liao et
al. (2008), the I-beam Osyczka's, the four-bar truss that of Stadler and Dauer, and the spring
Arora's. The others are the examples' solvers, and textbook physics.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parent.parent / "examples"
Array = np.ndarray


def truss(X: Array) -> Array:
    sys.path.insert(0, str(EXAMPLES / "truss"))
    from truss import analyse

    sys.path.pop(0)
    return np.array([list(analyse(x).values()) for x in X]) - [0, 0, 25]


def amplifier(X: Array) -> Array:
    """The circuit example, by ngspice. The resistances are given by their logarithms."""
    netlist, rows = (EXAMPLES / "circuit" / "amplifier.cir").read_text(), []
    for supply, *resistances in X:
        text = netlist.replace("{{supply}}", str((5, 9, 12)[int(supply)]))
        for name, value in zip(("r2", "rc", "re"), resistances, strict=True):
            text = text.replace(f"{{{{{name}}}}}", f"{10**value:.8g}")
        with tempfile.NamedTemporaryFile("w", suffix=".cir") as file:
            print(text, file=file, flush=True)
            log = subprocess.run(["ngspice", "-b", "-n", file.name], capture_output=True, text=True)
        found = dict(re.findall(r"^(\w+) *= *(\S+)", log.stdout, re.MULTILINE))
        rows.append([found.get(name, "nan") for name in ("gain", "bandwidth", "power", "swing")])
    return np.array(rows, dtype=float) * [-1, -1, 1, -1] + [0, 0, 0, 1]


def speed_reducer(X: Array) -> Array:
    b, m, z, l1, l2, d1, d2 = X.T
    gears = 0.7854 * b * m**2 * (10 * z**2 / 3 + 14.933 * z - 43.0934)
    shafts = 7.477 * (d1**3 + d2**3) + 0.7854 * (l1 * d1**2 + l2 * d2**2)
    first = np.sqrt((745 * l1 / (m * z)) ** 2 + 1.69e7) / (0.1 * d1**3)
    second = np.sqrt((745 * l2 / (m * z)) ** 2 + 1.575e8) / (0.1 * d2**3)
    loads = [27 / (b * m**2 * z), 397.5 / (b * m**2 * z**2), 5 * m / b, first / 1300, second / 1100]
    loads += [1.93 * l1**3 / (m * z * d1**4), (1.5 * d1 + 1.9) / l1, (1.1 * d2 + 1.9) / l2]
    return np.c_[gears + shafts - 1.508 * b * (d1**2 + d2**2), first, np.transpose(loads) - 1]


def disc_brake(X: Array) -> Array:
    inner, outer, force, surfaces = X.T
    area, cubes = outer**2 - inner**2 + 1e-9, outer**3 - inner**3 + 1e-9
    mass, time = 4.9e-5 * area * (surfaces - 1), 9.82e6 * area / (force * surfaces * cubes)
    pressure, heat = force / (3.14 * area) - 0.4, 2.22e-3 * force * cubes / area**2 - 1
    torque = 900 - 2.66e-2 * force * surfaces * cubes / area
    return np.c_[mass, time, 20 - outer + inner, pressure, heat, torque]


def crash(X: Array) -> Array:
    a, b, c, d, e = X.T
    mass = 1640.2823 + X @ [2.3573285, 2.3220035, 4.5688768, 7.7213633, 4.4559504]
    shock = 6.5856 + X[:, :4] @ [1.15, -1.0427, 0.9738, 0.8364] - 0.3695 * a * d + 0.0861 * a * e
    shock += 0.3628 * b * d - 0.1106 * a**2 - 0.3437 * c**2 + 0.1764 * d**2
    dent = -0.0551 + X[:, :3] @ [0.0181, 0.1024, 0.0421] - 0.0073 * a * b + 0.024 * b * c
    dent += -0.0118 * b * d - 0.0204 * c * d - 0.008 * c * e - 0.0241 * b**2 + 0.0109 * d**2
    return np.c_[mass, shock, dent]


def vessel(X: Array) -> Array:
    """Its walls come in sixteenths of an inch."""
    (shell, head), (r, length) = X[:, :2].T / 16, X[:, 2:].T
    cost = 0.6224 * shell * r * length + 1.7781 * head * r**2
    cost += shell**2 * (3.1661 * length + 19.84 * r)
    volume = np.pi * r**2 * (length + 4 / 3 * r)
    return np.c_[cost, 0.0193 * r - shell, 0.00954 * r - head, 1 - volume / 1_296_000]


def tube(X: Array) -> Array:
    """A stiffened cantilever of one of four materials: its cost, deflection and stress."""
    material, ribs, diameter, wall, taper = X.T
    table = [[210, 7.8, 1, 300], [70, 2.7, 3.5, 200], [110, 4.5, 9, 800], [130, 1.6, 20, 500]]
    modulus, density, price, strength = np.array(table)[material.astype(int)].T
    inertia = np.pi / 8 * diameter**3 * wall * (1 + 0.3 * np.log1p(ribs))
    cost = price * density * np.pi * diameter * wall * (1 - taper / 2) / 1000 + 0.3 * ribs
    deflection = 4e8 / (modulus * inertia) * (1 + 2 * taper**2)
    return np.c_[cost, deflection, 6e5 * diameter / inertia - strength]


def stepped_beam(X: Array) -> Array:
    """A cantilever of square segments: volume, tip deflection and the largest stress."""
    ends = np.linspace(1, 0, X.shape[1] + 1)
    deflection = X**-4 @ -np.diff(ends**3)
    return np.c_[(X**2).mean(axis=1), deflection, (ends[:-1] / X**3).max(axis=1) - 0.6]


def girder(X: Array) -> Array:
    """A cantilever truss of square bays, five bars each: mass, tip deflection, largest stress."""
    bays = X.shape[1] // 5
    nodes = np.array([[i, j] for i in range(bays + 1) for j in (0, 1)], dtype=float)
    bars = np.vstack([np.add([[0, 2], [1, 3], [2, 3], [0, 3], [1, 2]], 2 * i) for i in range(bays)])
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths, ends = np.linalg.norm(spans, axis=1), np.eye(len(nodes))[bars]
    strain = np.einsum("bn,bk->bnk", ends[:, 1] - ends[:, 0], spans / lengths[:, np.newaxis] ** 2)
    strain = strain.reshape(len(bars), -1)[:, 4:]  # the first two nodes are pinned
    stiffness = np.einsum("bi,cb,bj->cij", strain, X * lengths, strain)
    moves = np.linalg.solve(stiffness, np.eye(4 * bays)[-3])
    return np.c_[X @ lengths, moves[:, -3], np.abs(moves @ strain.T).max(axis=1) - 1.2]


def bracket(X: Array) -> Array:
    """The bracket example, by CalculiX: mass, deflection, first frequency and stress."""
    from emo.cli._study_file import StudyFile

    with tempfile.TemporaryDirectory() as folder:
        program = StudyFile(EXAMPLES / "bracket" / "simple.toml").program(Path(folder))
        found = [program(dict(zip(("root", "middle", "tip"), x, strict=True))) for x in X.tolist()]
    return np.array(
        [[y["mass"], y["deflection"], -y["frequency"], y["stress"] - 120] for y in found]
    )


def four_bar(X: Array) -> Array:
    a, b, c, d = X.T
    root = 2**0.5
    return np.c_[
        200 * (2 * a + root * b + c**0.5 + d), 0.02 * (1 / a + root / b - root / c + 1 / d)
    ]


def i_beam(X: Array) -> Array:
    height, width, web, flange = X.T
    inner = height - 2 * flange
    strong = web * inner**3 + 2 * width * flange * (4 * flange**2 + 3 * height * inner)
    weak = inner * web**3 + 2 * flange * width**3
    stress = 180_000 * height / strong + 15_000 * width / weak
    return np.c_[2 * width * flange + web * inner, 60_000 / strong, stress - 16]


def spring(X: Array) -> Array:
    wire, coil, turns = X.T
    shear = (4 * coil**2 - wire * coil) / (12566 * wire**3 * (coil - wire)) + 1 / (5108 * wire**2)
    deflection, surge = coil**3 * turns / (71785 * wire**4), 140.45 * wire / (coil**2 * turns)
    return np.c_[(turns + 2) * coil * wire**2, 1 - deflection, shear - 1, 1 - surge]


def dampers(X: Array) -> Array:
    """Tuned mass dampers on one mode, each by its mass, tuning and damping: peak and mass."""
    mass, tuning, damping = (X[:, k::3, np.newaxis] for k in range(3))
    w = np.linspace(0.6, 1.4, 161)
    link = tuning**2 + 2j * damping * tuning * w
    stiffness = 1 - w**2 + 0.02j * w - (mass * w**2 * link / (link - w**2)).sum(axis=1)
    return np.c_[np.abs(1 / stiffness).max(axis=1), mass.sum(axis=1)]


def controller(X: Array) -> Array:
    """A filtered PID loop around three lags and a delay: its error and its peak sensitivity.

    The gains are given by their logarithms. A loop that is unstable fails.
    """
    (p, i, d, lag), s = 10 ** X.T[:, :, np.newaxis], 1j * (w := np.geomspace(1e-3, 60, 500))
    loop = 1 + (p + i / s + d * s / (1 + lag * s)) * np.exp(-0.4 * s) / (1 + s) ** 3
    is_stable = np.abs(np.unwrap(np.angle(loop))[:, -1]) < 2
    found = np.c_[
        np.trapezoid(np.abs(1 / (s * loop)) ** 2, w) / np.pi, np.abs(1 / loop).max(axis=1)
    ]
    return np.where(is_stable[:, np.newaxis], found, np.nan)


def coating(X: Array) -> Array:
    """The mean reflectance of glass under alternating layers, from 400 to 700 nm."""
    waves, admittance = np.linspace(400, 700, 31), 1.52 + 0j
    for j, thickness in enumerate(X.T[::-1, :, np.newaxis]):
        index = 1.38 if (X.shape[1] - j) % 2 else 2.1
        cos, sin = (f(2 * np.pi * index * thickness / waves) for f in (np.cos, np.sin))
        admittance = (admittance * cos + 1j * index * sin) / (cos + 1j * admittance * sin / index)
    return (np.abs((1 - admittance) / (1 + admittance)) ** 2).mean(axis=1)


def antenna(X: Array) -> Array:
    """A symmetric array by its weights: the power in its side lobes, and its loss of gain."""
    pairs = X.shape[1]
    sines = np.linspace(1.4 / pairs, 1, 150)
    field = X @ np.cos(np.pi * np.outer(np.arange(pairs) + 0.5, sines)) / X.sum(axis=1)[:, None]
    loss = pairs * (X**2).sum(axis=1) / X.sum(axis=1) ** 2
    return 10 * np.log10(np.c_[(field**2).mean(axis=1), loss])


def ladder(X: Array) -> Array:
    """An LC ladder's squared distance in dB from the response of Butterworth's values."""
    n, s = X.shape[1], 1j * np.geomspace(0.2, 3, 30)
    parts = np.vstack([X, 2 * np.sin(np.pi * (np.arange(n) + 0.5) / n)])
    volts = amps = np.ones((len(parts), len(s)), dtype=complex)
    for j, part in enumerate(parts.T[:, :, np.newaxis]):
        volts, amps = (volts + amps * s * part, amps) if j % 2 else (volts, amps + volts * s * part)
    gains = 20 * np.log10(np.abs(volts + amps))
    return ((gains[:-1] - gains[-1]) ** 2).mean(axis=1)


def kinetics(X: Array) -> Array:
    """The misfit of A → B → C at three temperatures, by two rates, their energies and a purity."""
    first, second, hot, hotter, purity = np.vstack([X, [-0.3, -0.8, 4.0, 6.5, 0.93]]).T[..., None]
    time, warmth = np.tile([0.5, 1, 2, 4, 8], 3), np.repeat([-0.12, 0, 0.12], 5)
    a, b = 10**first * np.exp(hot * warmth), 10**second * np.exp(hotter * warmth) + 1e-9
    left, made = np.exp(-a * time), a * (np.exp(-a * time) - np.exp(-b * time)) / (b - a)
    curves = purity * np.hstack([left, made])
    return ((curves[:-1] - curves[-1]) ** 2).sum(axis=1)


def keane(X: Array) -> Array:
    """Keane's bump, whose first limit spans dozens of decades."""
    cosines, places = np.cos(X) ** 2, np.arange(1, X.shape[1] + 1)
    height = np.abs((cosines**2).sum(axis=1) - 2 * cosines.prod(axis=1)) / np.sqrt(
        X**2 @ places + 1e-9
    )
    return np.c_[-height, 0.75 - X.prod(axis=1), X.sum(axis=1) - 7.5 * X.shape[1]]
