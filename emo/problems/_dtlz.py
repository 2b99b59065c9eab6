"""The scalable problems of Deb, Thiele, Laumanns and Zitzler (2002).

With m objectives, the first m − 1 inputs give a position along the front. The other k give the
distance g from it, which is least at the front.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from emo._checks import as_count
from emo._types import Floats
from emo.pareto import weight_grid
from emo.problems._formulas import FRONT_POINTS, from_formula
from emo.problems._problem import Problem
from emo.question import MAX_OBJECTIVES
from emo.space import MAX_VARIABLES

Shape = Callable[[Floats, Floats], Floats]  # (positions, the other inputs) -> objectives

_BIAS = 100  # DTLZ4's α
_DTLZ7_PIECES = [(0.0, 0.251412), (0.631627, 0.859401)]  # of each position, on the front


def dtlz1(inputs: int = 6, objectives: int = 3) -> Problem:
    """A flat front behind 11^k − 1 local ones."""
    return _problem(1, _dtlz1, inputs, objectives, 400.0, _on_simplex)


def dtlz2(inputs: int = 6, objectives: int = 3) -> Problem:
    """A spherical front. The reference point is that of the EMO paper."""
    return _problem(2, _dtlz2, inputs, objectives, 2.5, _on_sphere)


def dtlz3(inputs: int = 6, objectives: int = 3) -> Problem:
    """DTLZ2's front behind DTLZ1's local ones."""
    return _problem(3, _dtlz3, inputs, objectives, 1000.0, _on_sphere)


def dtlz4(inputs: int = 6, objectives: int = 3) -> Problem:
    """DTLZ2 with most of the space mapped to one corner of the front."""
    return _problem(4, _dtlz4, inputs, objectives, 2.5, lambda m: _on_sphere(m) ** (1 / _BIAS))


def dtlz5(inputs: int = 6, objectives: int = 3) -> Problem:
    """A curve. With four or more objectives the front has further points, and is not known."""
    return _problem(5, _dtlz5, inputs, objectives, 2.5, _on_curve if objectives in (2, 3) else None)


def dtlz6(inputs: int = 6, objectives: int = 3) -> Problem:
    """DTLZ5 with a distance that falls only very near the front."""
    positions = _on_curve if objectives in (2, 3) else None
    return _problem(6, _dtlz6, inputs, objectives, 10.0, positions, best=0.0)


def dtlz7(inputs: int = 6, objectives: int = 3) -> Problem:
    """A front in 2^(m − 1) patches. The reference point (1, ..., 1, 50) is the EMO paper's."""
    return _problem(7, _dtlz7, inputs, objectives, 1.0, _on_patches, best=0.0, last=50.0)


def _problem(
    number: int,
    shape: Shape,
    inputs: int,
    objectives: int,
    reference: float,
    positions: Callable[[int], Floats] | None,
    best: float = 0.5,
    last: float | None = None,
) -> Problem:
    m = as_count("objectives", objectives, 2, MAX_OBJECTIVES)
    d = as_count("inputs", inputs, m, MAX_VARIABLES)

    def optima(positions: Callable[[int], Floats]) -> Floats:
        return np.pad(positions(m), ((0, 0), (0, d - m + 1)), constant_values=best)

    return from_formula(
        f"DTLZ{number} {d}x{m}",
        lambda x: shape(x[:, : m - 1], x[:, m - 1 :]),
        [(0.0, 1.0)] * d,
        [reference] * (m - 1) + [last or reference],
        optima=None if positions is None else partial(optima, positions),
    )


def _dtlz1(position: Floats, rest: Floats) -> Floats:
    return 0.5 * (1 + _g_rastrigin(rest)) * _products(position, 1 - position)


def _dtlz2(position: Floats, rest: Floats) -> Floats:
    return _sphere(position, _g_sphere(rest))


def _dtlz3(position: Floats, rest: Floats) -> Floats:
    return _sphere(position, _g_rastrigin(rest))


def _dtlz4(position: Floats, rest: Floats) -> Floats:
    return _sphere(position**_BIAS, _g_sphere(rest))


def _dtlz5(position: Floats, rest: Floats) -> Floats:
    return _pinched(position, _g_sphere(rest))


def _dtlz6(position: Floats, rest: Floats) -> Floats:
    return _pinched(position, (rest**0.1).sum(axis=1, keepdims=True))


def _dtlz7(position: Floats, rest: Floats) -> Floats:
    g = 1 + 9 * rest.mean(axis=1)
    waves = (position * (1 + np.sin(3 * np.pi * position))).sum(axis=1)
    return np.column_stack([position, (1 + g) * (position.shape[1] + 1) - waves])


def _g_sphere(rest: Floats) -> Floats:
    return ((rest - 0.5) ** 2).sum(axis=1, keepdims=True)


def _g_rastrigin(rest: Floats) -> Floats:
    ripples = (1 - np.cos(20 * np.pi * (rest - 0.5))).sum(axis=1, keepdims=True)
    return 100 * (_g_sphere(rest) + ripples)


def _sphere(position: Floats, g: Floats) -> Floats:
    return (1 + g) * _products(np.cos(position * np.pi / 2), np.sin(position * np.pi / 2))


def _pinched(position: Floats, g: Floats) -> Floats:
    """As g falls, every angle but the first closes in on 45°."""
    return _sphere(np.hstack([position[:, :1], (0.5 + g * position[:, 1:]) / (1 + g)]), g)


def _products(a: Floats, b: Floats) -> Floats:
    """f_1 = a_1 ⋯ a_(m−1),  f_2 = a_1 ⋯ a_(m−2) b_(m−1),  ...,  f_m = b_1."""
    ones = np.ones((len(a), 1))
    return (np.cumprod(np.hstack([ones, a]), axis=1) * np.hstack([b, ones]))[:, ::-1]


def _on_simplex(m: int) -> Floats:
    """The positions of an even lattice of directions."""
    sums = np.cumsum(weight_grid(m), axis=1)[:, ::-1]
    return sums[:, 1:] / np.maximum(sums[:, :-1], 1e-300)


def _on_sphere(m: int) -> Floats:
    lattice = weight_grid(m)
    radii = np.sqrt(np.cumsum(lattice**2, axis=1))
    return np.arctan2(lattice[:, :0:-1], radii[:, -2::-1]) * 2 / np.pi


def _on_curve(m: int) -> Floats:
    return np.tile(np.linspace(0, 1, FRONT_POINTS)[:, np.newaxis], m - 1)


def _on_patches(m: int) -> Floats:
    count = max(round(FRONT_POINTS ** (1 / (m - 1)) / 2), 2)
    values = np.concatenate([np.linspace(*piece, count) for piece in _DTLZ7_PIECES])
    if len(values) ** (m - 1) > 10 * FRONT_POINTS:
        return np.random.default_rng(0).choice(values, (10 * FRONT_POINTS, m - 1))
    return values[np.indices([len(values)] * (m - 1)).reshape(m - 1, -1).T]
