"""Calibrations and a filter, as formulas that run in no time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import wrightomega

import emo


class Fit(NamedTuple):
    """A simulator of one curve, the true values of its variables, and the error of the data."""

    variables: dict[str, tuple[float, float, float]]  # low, high and the truth
    x: np.ndarray
    curve: Callable[..., np.ndarray]
    error: Callable[[np.ndarray], np.ndarray]
    log_x: bool = False

    @property
    def ranges(self):
        """A range of more than a decade is searched on its logarithm."""
        return {
            name: emo.Real(low, high, log=low > 0 and high >= 10 * low)
            for name, (low, high, _) in self.variables.items()
        }

    @property
    def truth(self):
        return {name: values[2] for name, values in self.variables.items()}

    def simulate(self, params):
        return self.curve(self.x, **params)

    def at(self, unit):
        """The variables at a point of the unit cube."""
        return {
            name: v.low * (v.high / v.low) ** u if v.log else v.low + u * (v.high - v.low)
            for (name, v), u in zip(self.ranges.items(), unit, strict=True)
        }

    def unit(self, params):
        return np.array(
            [
                np.log(params[n] / v.low) / np.log(v.high / v.low)
                if v.log
                else (params[n] - v.low) / (v.high - v.low)
                for n, v in self.ranges.items()
            ]
        )

    def measured(self, seed):
        """Values and their errors."""
        error = self.error(true := self.simulate(self.truth)) + 0 * true
        return true + error * np.random.default_rng(seed).standard_normal(len(true)), error

    def study(self, seed, **options):
        return emo.Study(
            self.ranges,
            {"chi2": "min"},
            outputs={"y": emo.Curve(self.x, log_x=self.log_x)},
            data={"measured": emo.Data(self.x, *self.measured(seed))},
            formulas={"chi2": "misfit(y, measured)"},
            seed=seed,
            **options,
        )


def diode(v, isat, n, rs, isr, nr, ikf):
    """SPICE's diode, with recombination and high injection, solved by bisection."""

    def current(junction):
        normal = isat * np.expm1(junction / (n * 0.025865))
        return normal / np.sqrt(1 + normal / ikf) + isr * np.expm1(junction / (nr * 0.025865))

    low, high = 0 * v, v
    for _ in range(50):
        middle = (low + high) / 2
        above = middle + rs * current(middle) > v
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return current(low)


def ringing(t, r, inductance, c, load):
    """The current in mA after a step of 1 V on a series RLC circuit with a loaded capacitor."""
    a, b = r / inductance + 1 / (load * c), (1 + r / load) / (inductance * c)
    p, q = (-a + np.array([1, -1]) * np.sqrt(a * a - 4 * b + 0j)) / 2
    final, (first, second) = 1 / (r + load), np.exp(np.outer([p, q], t))
    swing = (final * (q * first - p * second) + (first - second) / inductance) / (p - q)
    return 1e3 * (final + swing.real)


def resonance(f, mass, stiffness, damping):
    return 1 / np.abs(stiffness - mass * f**2 + 1j * damping * f)


def two_modes(f, f1, zeta1, f2, zeta2, share):
    modes = (1 / (1 - (f / at) ** 2 + 2j * z * f / at) for at, z in ((f1, zeta1), (f2, zeta2)))
    return 20 * np.log10(np.abs(next(modes) + share * next(modes)))


def reaction(t, k1, k2, start):
    """The intermediate of two reactions of first order."""
    return start * k1 * (np.exp(-k1 * t) - np.exp(-k2 * t)) / (k2 - k1)


def hardening(strain, modulus, strength, saturation, rate):
    """Voce's law, joined smoothly to the elastic line."""
    plastic = strength + saturation * -np.expm1(-rate * strain)
    return ((modulus * strain) ** -6 + plastic**-6) ** (-1 / 6)


def solar_cell(v, light, isat, n, rs, shunt):
    a, share = n * 0.025865, shunt / (rs + shunt)
    w = wrightomega(np.log(rs * isat * share / a) + share * (rs * (light + isat) + v) / a)
    return share * (light + isat - v / shunt) - a / rs * w


def cooling(t, r1, tau1, r2, tau2):
    """The thermal impedance of a Foster network."""
    return -r1 * np.expm1(-t / tau1) - r2 * np.expm1(-t / tau2)


def impedance(f, series, transfer, capacitance, exponent):
    """The magnitude for a Randles cell with a constant phase element."""
    return np.abs(series + transfer / (1 + transfer * capacitance * (2j * np.pi * f) ** exponent))


def tracer(t, speed, dispersion, mass):
    """A pulse that has travelled a unit of length."""
    spread = 4 * dispersion * t
    return mass / np.sqrt(np.pi * spread) * np.exp(-((1 - speed * t) ** 2) / spread)


def in_series(t, r1, r2, volts):
    """A capacitor that charges through two resistors, of which only the sum shows."""
    return -volts * np.expm1(-t / ((r1 + r2) * 1e-6))


FITS = {
    "diode": Fit(
        {"isat": (1e-15, 1e-11, 2.5e-13), "n": (1, 1.6, 1.15), "rs": (0.05, 5, 0.6)}
        | {"isr": (1e-11, 1e-8, 8e-10), "nr": (1.7, 2.5, 2.05), "ikf": (1e-3, 1, 0.04)},
        np.linspace(0.1, 1.1, 60),
        diode,
        lambda y: 0.02 * y,
    ),
    "ringing": Fit(
        {"r": (2, 60, 11), "inductance": (3e-4, 3e-3, 1.3e-3), "c": (3e-7, 3e-6, 6.8e-7)}
        | {"load": (100, 5000, 900)},
        np.linspace(0, 1e-3, 200),
        ringing,
        lambda y: 0.2,
    ),
    "resonance": Fit(
        {"mass": (0.5, 2, 1.3), "stiffness": (50, 200, 90), "damping": (0.3, 3, 0.7)},
        np.linspace(2, 25, 200),
        resonance,
        lambda y: 0.03 * y,
    ),
    "two modes": Fit(
        {"f1": (8, 14, 9.7), "zeta1": (0.02, 0.1, 0.04), "f2": (25, 40, 35.5)}
        | {"zeta2": (0.02, 0.1, 0.07), "share": (0.1, 0.6, 0.25)},
        np.geomspace(3, 80, 150),
        two_modes,
        lambda y: 0.3,
        log_x=True,
    ),
    "reaction": Fit(
        {"k1": (0.5, 10, 3.1), "k2": (0.02, 0.45, 0.21), "start": (0.5, 2, 0.8)},
        np.linspace(0.1, 12, 40),
        reaction,
        lambda y: 0.005,
    ),
    "hardening": Fit(
        {"modulus": (5e4, 2.5e5, 1.9e5), "strength": (150, 600, 280)}
        | {"saturation": (50, 500, 210), "rate": (5, 80, 32)},
        np.geomspace(2e-4, 0.1, 80),
        hardening,
        lambda y: 2.0,
        log_x=True,
    ),
    "solar cell": Fit(
        {"light": (0.6, 0.9, 0.76), "isat": (3e-8, 1e-6, 3.2e-7), "n": (1.3, 1.7, 1.44)}
        | {"rs": (0.01, 0.1, 0.036), "shunt": (10, 200, 54)},
        np.linspace(-0.2, 0.59, 40),
        solar_cell,
        lambda y: 0.002,
    ),
    "cooling": Fit(
        {"r1": (0.1, 2, 0.35), "tau1": (1e-3, 3e-2, 8e-3), "r2": (0.1, 2, 1.2)}
        | {"tau2": (0.05, 3, 0.9)},
        np.geomspace(1e-4, 10, 60),
        cooling,
        lambda y: 0.01 * y,
        log_x=True,
    ),
    "impedance": Fit(
        {"series": (2, 50, 18), "transfer": (50, 2000, 240), "capacitance": (1e-6, 1e-4, 3e-5)}
        | {"exponent": (0.6, 1, 0.88)},
        np.geomspace(0.1, 1e5, 60),
        impedance,
        lambda y: 0.01 * y,
        log_x=True,
    ),
    "tracer": Fit(
        {"speed": (0.5, 2, 0.8), "dispersion": (1e-3, 3e-2, 4e-3), "mass": (0.5, 2, 1.5)},
        np.linspace(0.2, 3, 150),
        tracer,
        lambda y: 0.05,
    ),
}
IN_SERIES = Fit(
    {"r1": (200, 1500, 470), "r2": (200, 1500, 1000), "volts": (3, 7, 4.6)},
    np.linspace(1e-4, 8e-3, 50),
    in_series,
    lambda y: 0.02,
)

CHEBYSHEV = {"c1": 1.7058, "l2": 1.2296, "c3": 2.5408, "l4": 1.2296, "c5": 1.7058}  # 0.5 dB
OMEGA = np.r_[np.linspace(0.01, 1, 100), np.linspace(1.02, 4, 150)]


def ladder(params):
    """The gain in dB of a low-pass ladder between resistors of 1 Ω."""
    volts, amps = np.ones((2, len(OMEGA)), dtype=complex)
    for name in reversed(CHEBYSHEV):
        if name[0] == "c":
            amps = amps + 1j * OMEGA * params[name] * volts
        else:
            volts = volts + 1j * OMEGA * params[name] * amps
    return 20 * np.log10(2 / np.abs(volts + amps))
