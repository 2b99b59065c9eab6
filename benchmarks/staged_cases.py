"""Designs that take several solver calls: textbook physics, with load cases and costs by stage."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

import emo

Params = Mapping[str, float]


class Stage(NamedTuple):
    """One solver call, or one for each case."""

    cost: float
    solve: Callable[..., dict[str, float]]  # of the params, and the case if there are any
    cases: Sequence[str] = ()


class Staged(NamedTuple):
    """An objective with cases is minimised in the worst. Every limit on one is an upper one."""

    variables: dict[str, Any]
    reference: dict[str, float]  # all objectives are minimised
    constraints: list[str]
    functions: dict[str, Callable[[Params], float]]
    stages: list[Stage]
    budget: int = 30


_NODES = 360 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)], dtype=float)
_BARS = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
_LOADS = {"tip": {3: -100}, "middle": {7: -150, 5: 50}, "pull": {0: 150, 2: 150}}


def _truss(p: Params) -> tuple[Any, Any, Any]:
    """The ten-bar truss: each bar's strain by the free nodes' moves, its area and its length."""
    strain, lengths = np.zeros((10, 12)), np.zeros(10)
    for bar, (i, j) in enumerate(_BARS):
        lengths[bar] = np.linalg.norm(along := _NODES[j] - _NODES[i])
        strain[bar, 2 * j : 2 * j + 2], strain[bar, 2 * i : 2 * i + 2] = along, -along
    return strain[:, :8] / lengths[:, None] ** 2, np.array(list(p.values())), lengths


def _truss_static(p: Params, case: str) -> dict[str, float]:
    strain, areas, lengths = _truss(p)
    forces = np.array([_LOADS[case].get(k, 0.0) for k in range(8)])
    moves = np.linalg.solve(1e4 * strain.T * areas * lengths @ strain, forces)
    return {"stress": 1e4 * np.abs(strain @ moves).max(), "move": np.abs(moves).max()}


def _truss_modal(p: Params) -> dict[str, float]:
    strain, areas, lengths = _truss(p)
    masses = 2.6e-3 + 1.3e-7 * (areas * lengths) @ (np.abs(strain).reshape(10, 4, 2).sum(2) > 0)
    scaled = strain / np.repeat(masses, 2) ** 0.5
    lowest = np.linalg.eigvalsh(1e4 * scaled.T * areas * lengths @ scaled)[0]
    return {"frequency": lowest**0.5 / (2 * np.pi)}


def _weld(p: Params, case: str) -> dict[str, float]:
    """Ragsdell and Phillips's welded beam, under a load from above and one from the side."""
    h, length, t, b = p.values()
    down, side = {"down": (6000, 0), "side": (1500, 500), "both": (4500, 250)}[case]
    radius, direct = np.hypot(length, h + t) / 2, np.hypot(down, side) / (2**0.5 * h * length)
    inertia = 2**0.5 * h * length * (length**2 / 12 + (h + t) ** 2 / 4)
    torsion = down * (14 + length / 2) * radius / inertia
    return {
        "shear": (direct**2 + torsion**2 + direct * torsion * length / radius) ** 0.5,
        "bending": 84 * (down / (b * t**2) + side / (t * b**2)),
        "sag": 3.66e-4 * np.hypot(down / (b * t**3), side / (t * b**3)),
    }


def _girder(p: Params, case: str) -> dict[str, float]:
    height, width, web, flange = p.values()
    inner = height - 2 * flange
    strong = (web * inner**3 + 2 * width * flange * (4 * flange**2 + 3 * height * inner)) / 12
    weak = (inner * web**3 + 2 * flange * width**3) / 12
    down, side = {"crane": (600, 10), "braking": (400, 50), "wind": (100, 70)}[case]
    return {
        "stress": 25 * (down * height / strong + side * width / weak),
        "sag": 8.33 * np.hypot(down / strong, side / weak),
    }


def _girder_buckling(p: Params) -> dict[str, float]:
    height, width, web, flange = p.values()
    return {"buckling": min(9e3 * (web / height) ** 2, 6e2 * (flange / width) ** 2)}


def _fin_flow(p: Params) -> float:
    """The air's speed between the fins, where a fan's line meets the channels' laminar loss."""
    gap = (80 - p["fins"] * p["thickness"]) / (p["fins"] - 1) / 1e3
    area = gap * p["height"] / 1e3 * (p["fins"] - 1)
    return 60 / (12 * 1.8e-5 * 0.1 / max(gap, 1e-4) ** 2 + 60 * abs(area) / 0.008 + 2)


def _heat_sink(p: Params, case: str) -> dict[str, float]:
    power, air, share, source = {
        "nominal": (90, 30, 1, 30), "hot day": (70, 45, 1, 30),
        "worn fan": (75, 30, 0.5, 30), "hot spot": (60, 30, 1, 8),
    }[case]  # fmt: skip
    speed = share * _fin_flow(p)
    film = 12 * speed**0.5 + 5
    m = (2 * film / (0.2 * p["thickness"])) ** 0.5 * p["height"] / 1e3
    fins = film * 2e-4 * p["height"] * p["fins"] * np.tanh(m) / m
    stream = 1.2e-3 * speed * p["height"] * max(80 - p["fins"] * p["thickness"], 1)
    spreading = np.log(45 / source * 2) / (1.26 * p["base"]) + p["base"] / (0.2 * source**2) / 4
    return {"temperature": air + power * (1 / (stream * -np.expm1(-fins / stream)) + spreading)}


_CORNERS = {"low": (0.8, 0.8, 40), "high": (1.2, 1.2, 40), "idle": (1.2, 0.8, 400)}


def _filter_poles(p: Params, case: str) -> tuple[float, float, float]:
    """The denominator's coefficients, of an RLC low-pass with a load."""
    by_l, by_c, load = _CORNERS[case]
    inductance, capacitance = 1e-3 * p["l"] * by_l, 1e-6 * p["c"] * by_c
    return inductance * capacitance, inductance / load + p["r"] * capacitance, 1 + p["r"] / load


def _filter_sweep(p: Params, case: str) -> dict[str, float]:
    s = 2j * np.pi * np.array([1e3, 1e5])
    loss, stop = 20 * np.log10(np.abs(np.polyval(_filter_poles(p, case), s)))
    return {"loss": abs(loss), "leak": -stop}


def _filter_step(p: Params) -> dict[str, float]:
    a, b, c = _filter_poles(p, "idle")
    damping = min(b / (2 * (a * c) ** 0.5), 0.999)
    return {"overshoot": np.exp(-np.pi * damping / (1 - damping**2) ** 0.5)}


def _shaft(p: Params, case: str) -> dict[str, float]:
    """A hollow shaft in three equal lengths on two bearings, with a gear at its middle."""
    moment, torque = {"start": (300, 900), "cruise": (650, 350), "jam": (150, 1150)}[case]
    outer = np.array([p["left"], p["middle"], p["right"]])
    moduli = np.pi * np.maximum(outer**4 - p["bore"] ** 4, 1e3) / (32 * outer)
    notches = 1 + 1.5 * np.abs(p["middle"] - outer) / outer
    loads = np.hypot(moment * np.array([2 / 3, 1, 2 / 3]), 0.87 * torque * np.array([1, 1, 0.3]))
    return {"stress": (1e3 * notches * loads / moduli).max()}


def _shaft_whirl(p: Params) -> dict[str, float]:
    inertias = np.maximum(
        np.array([p[n] for n in ("left", "middle", "right")]) ** 4 - p["bore"] ** 4, 1e3
    )
    give = (np.array([4, 19, 4]) / 27 / inertias).sum() * 600**3 / (48 * 2.1e5 * np.pi / 64)
    return {"period": 2e3 * np.pi * (give * (0.02 + _shaft_mass(p) / 2e3)) ** 0.5}


def _shaft_mass(p: Params) -> float:
    return 1.233e-3 * sum(p[n] ** 2 - p["bore"] ** 2 for n in ("left", "middle", "right"))


def _shoulder(p: Params) -> float:
    return max(
        max(pair) / min(pair) for pair in pairwise(p[n] for n in ("left", "middle", "right"))
    )


CASES = {
    "ten-bar truss": Staged(
        {f"a{i}": emo.Real(0.5, 30) for i in range(1, 11)},
        {"mass": 7000, "move": 4},
        ["stress <= 25", "frequency >= 7"],
        {"mass": lambda p: 0.1 * float(_truss(p)[1] @ _truss(p)[2])},
        [Stage(1, _truss_static, list(_LOADS)), Stage(2, _truss_modal)],
        budget=40,
    ),
    "welded beam": Staged(
        {"h": (0.125, 2), "l": (1, 10), "t": (2, 10), "b": (0.125, 3)},
        {"price": 20, "sag": 0.06},
        ["shear <= 13600", "bending <= 30000", "buckling >= 6000", "ledge >= 0"],
        {
            "price": lambda p: (
                1.105 * p["h"] ** 2 * p["l"] + 0.0481 * p["t"] * p["b"] * (14 + p["l"])
            ),
            "ledge": lambda p: p["b"] - p["h"],
        },
        [
            Stage(1, _weld, ["down", "side", "both"]),
            Stage(2, lambda p: {"buckling": 64746 * (1 - 0.0282 * p["t"]) * p["t"] * p["b"] ** 3}),
        ],
    ),
    "crane girder": Staged(
        {"height": (20, 80), "width": (10, 50), "web": (0.5, 4), "flange": (0.9, 5)},
        {"area": 500},
        ["stress <= 16", "sag <= 0.08", "buckling >= 2"],
        {
            "area": lambda p: (
                2 * p["width"] * p["flange"] + p["web"] * (p["height"] - 2 * p["flange"])
            )
        },
        [Stage(1, _girder, ["crane", "braking", "wind"]), Stage(3, _girder_buckling)],
    ),
    "heat sink": Staged(
        {"fins": emo.Integer(8, 40), "thickness": (0.5, 3), "height": (15, 60), "base": (2, 12)},
        {"mass": 600},
        ["temperature <= 75", "gap >= 1.2"],
        {
            "mass": lambda p: 0.27 * (80 * p["base"] + p["fins"] * p["thickness"] * p["height"]),
            "gap": lambda p: (80 - p["fins"] * p["thickness"]) / (p["fins"] - 1),
        },
        [Stage(1, _heat_sink, ["nominal", "hot day", "worn fan", "hot spot"])],
    ),
    "filter": Staged(
        {
            "r": emo.Real(0.5, 30, log=True),
            "l": emo.Real(0.05, 5, log=True),
            "c": emo.Real(0.2, 20, log=True),
        },
        {"loss": 4, "leak": -20},
        ["overshoot <= 0.3", "size <= 5"],
        {"size": lambda p: 2 * p["l"] ** 0.75 + 0.3 * p["c"]},
        [Stage(1, _filter_sweep, list(_CORNERS)), Stage(5, _filter_step)],
    ),
    "gear shaft": Staged(
        {"left": (25, 70), "middle": (25, 70), "right": (25, 70), "bore": (0, 45)},
        {"mass": 12, "period": 16},
        ["stress <= 150", "wall >= 5", "shoulder <= 1.5"],
        {
            "mass": _shaft_mass,
            "wall": lambda p: (min(p["left"], p["middle"], p["right"]) - p["bore"]) / 2,
            "shoulder": _shoulder,
        },
        [Stage(1, _shaft, ["start", "cruise", "jam"]), Stage(2, _shaft_whirl)],
    ),
}
