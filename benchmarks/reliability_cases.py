"""Limit states from the literature on structural reliability. Each fails where it is negative.

Those named RP are from the TNO black-box reliability challenge (Rozsas and Slobbe 2019).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

N = stats.norm


def lognormal(mean: float, std: float) -> Any:
    s = np.log1p((std / mean) ** 2) ** 0.5
    return stats.lognorm(s, scale=mean * np.exp(-s * s / 2))


def gumbel(mean: float, std: float) -> Any:
    return stats.gumbel_r(mean - np.euler_gamma * (b := std * 6**0.5 / np.pi), b)


class Case(NamedTuple):
    inputs: list[Any]
    g: Callable[..., Any]
    budget: int = 60

    def failure(self, millions: int = 8) -> float:
        """By plain draws, widened where there are few inputs, and without any model."""
        rng, k, total = np.random.default_rng(0), len(self.inputs), 0.0
        width = 1 + min(2.5 / k, 1)
        for _ in range(millions):
            U = width * rng.standard_normal((k, 10**6))
            z = np.linspace(-12, 12, 24_001)
            tables = [np.where(z < 0, d.ppf(N.cdf(z)), d.isf(N.sf(z))) for d in self.inputs]
            with np.errstate(all="ignore"):
                fails = self.g(*(np.interp(u, z, t) for u, t in zip(U, tables, strict=True))) < 0
            squares = (U[:, fails] ** 2).sum(axis=0)
            total += np.exp(-squares / 2 * (1 - width**-2)).sum() * width**k
        return total / (millions * 10**6)


def four_branch(k: float) -> Callable[..., Any]:
    """Waarts (2000), as Echard et al. (2011) have it."""
    return lambda a, b: np.minimum(
        3 + 0.1 * (a - b) ** 2 - np.abs(a + b) / 2**0.5, k / 2**0.5 - np.abs(a - b)
    )


def oscillator(m: Any, c1: Any, c2: Any, r: Any, t: Any, force: Any) -> Any:
    """Bucher and Bourgund (1990)."""
    omega = np.sqrt((c1 + c2) / m)
    return 3 * r - np.abs(2 * force / (m * omega**2) * np.sin(omega * t / 2))


def shaft(x1: Any, x2: Any, x3: Any, x4: Any, x5: Any) -> Any:
    return x1 - 32 / (np.pi * x2**3) * np.sqrt(x3**2 * x4**2 / 16 + x5**2)


def pressure_vessel(x1: Any, x2: Any, x3: Any, x4: Any, x5: Any, x6: Any, x7: Any) -> Any:
    above = x4**2 - 4 * x5 * x6 * x7**2 + x4 * (x6 + 4 * x5 + 2 * x6 * x7)
    return 15.59e4 - x1 * x2**3 / (2 * x3**3) * above / (x4 * x5 * (x4 + x6 + 2 * x6 * x7))


def roof_truss(q: Any, length: Any, steel: Any, concrete: Any, e_s: Any, e_c: Any) -> Any:
    """Song et al. (2009)."""
    return 0.03 - q * length**2 / 2 * (3.81 / (concrete * e_c) + 1.13 / (steel * e_s))


def short_column(load: Any, moment: Any, strength: Any) -> Any:
    """Kuschel and Rackwitz (1997), with a section of 8.7 by 25 and no correlation."""
    return 1 - 4 * moment / (8.7 * 25**2 * strength) - (load / (8.7 * 25 * strength)) ** 2


TWO = [N(), N()]
TUNED = {
    "four-branch": Case(TWO, four_branch(6)),
    "oscillator": Case(
        [N(1, 0.05), N(1, 0.1), N(0.1, 0.01), N(0.5, 0.05), N(1, 0.2), N(1, 0.2)], oscillator
    ),
    "RP14": Case(
        [stats.uniform(70, 10), N(39, 0.1), gumbel(1500, 350), N(400, 0.1), N(250e3, 35e3)], shaft
    ),
    "RP28": Case([N(78064, 11710), N(0.0104, 0.00156)], lambda a, b: a * b - 146.14, 30),
    "RP53": Case(
        [N(1.5), N(2.5)], lambda a, b: np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20, 40
    ),
}
CHECKED = {
    "RP8": Case(
        [*[lognormal(120, 12)] * 4, lognormal(50, 10), lognormal(40, 8)],
        lambda a, b, c, d, e, f: a + 2 * b + 2 * c + d - 5 * e - 5 * f,
        40,
    ),
    "RP22": Case(TWO, lambda a, b: 2.5 - (a + b) / 2**0.5 + 0.1 * (a - b) ** 2, 25),
    "RP24": Case(
        [N(10, 3), N(10, 3)], lambda a, b: 2.5 - 0.2357 * (a - b) + 0.00463 * (a + b - 20) ** 4, 40
    ),
    "RP33": Case([N()] * 3, lambda a, b, c: np.minimum(3 * 3**0.5 - a - b - c, 3 - c), 50),
    "RP38": Case(
        [N(m, m / 10) for m in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)], pressure_vessel, 70
    ),
    "RP75": Case(TWO, lambda a, b: 3 - a * b, 25),
    "RP89": Case(TWO, lambda a, b: np.minimum(8 - a**2 - b, 6 - a / 5 - b), 40),
    "roof truss": Case(
        [
            *(N(2e4, 1400), N(12, 0.12), N(9.82e-4, 5.9852e-5)),
            *(N(0.04, 0.0048), N(1e11, 6e9), N(2e10, 1.2e9)),
        ],
        roof_truss,
    ),
    "short column": Case([N(500, 100), N(2000, 400), lognormal(5, 0.5)], short_column, 30),
}
