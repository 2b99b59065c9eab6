"""The distribution of a random input or of a tolerance, as a map from a standard normal number."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from emo._checks import as_floats, as_number, check_option, listed, shown, suggestion
from emo._types import Floats
from emo.errors import InputError

USUAL = ("normal", "lognormal", "uniform", "weibull", "gumbel")
LEAST_SAMPLES = 10
_SCORES = np.linspace(-9, 9, 1801)  # at which a distribution is tabulated
_MOST_KNOTS = 200  # of the samples, which stand for them all
_TAIL = 0.15  # of the samples on each side, whose slope carries on beyond them


class InputDistribution:
    """From a frozen SciPy distribution, measured samples, or a dict as a study file has it.

    Without a mean of its own, one that `is_offset` is centred on 0.
    """

    description: dict[str, Any]

    def __init__(self, given: Any, is_offset: bool = False) -> None:
        if isinstance(given, InputDistribution):
            given = given.description
        if isinstance(given, Mapping) and "knots" in given:
            self.description = dict(given)
        elif isinstance(given, Mapping):
            self.description = _described(_named(given, is_offset))
        elif isinstance(given, list | tuple) or hasattr(given, "__array__"):
            self.description = _knots(given)
        else:
            self.description = _described(given)
        self.count: int | None = self.description.get("count")  # of the samples
        table = _between_knots(self.description) if self.count else _quantiles(self.description)
        self._is_log = bool(table[0] > 0 and not self._is_straight(table))
        self._table = np.log(table) if self._is_log else table

    def at(self, scores: Any) -> Floats:
        """The values with the same chance below them as these standard normal numbers."""
        found = np.interp(scores, _SCORES, self._table)
        return np.exp(found) if self._is_log else found

    def has_seen(self, value: float) -> bool:
        """Whether the value lies among the samples, if it was made from any."""
        return (
            not self.count or self.description["knots"][0] <= value <= self.description["knots"][-1]
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, InputDistribution) and self.description == other.description

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        if self.count:
            return f"{self.count:,} samples with a median of {self.at(0):.6g}"
        parameters = ", ".join(f"{k}={v:.6g}" for k, v in self.description["parameters"].items())
        return f"{self.description['distribution']}({parameters})"

    @staticmethod
    def _is_straight(table: Floats) -> bool:
        return bool(
            np.allclose(np.diff(table), np.ptp(table) / (len(table) - 1), rtol=1e-3, atol=0)
        )


def normal_correlation(first: InputDistribution, second: InputDistribution, wanted: float) -> float:
    """That of two standard normal numbers which gives these values the wanted one (Nataf)."""
    from scipy.optimize import brentq

    z, w = np.polynomial.hermite_e.hermegauss(64)
    w = w / w.sum()

    def standardised(distribution: InputDistribution, scores: Floats) -> Floats:
        mean = w @ (values := distribution.at(z))
        return (distribution.at(scores) - mean) / np.sqrt(w @ (values - mean) ** 2)

    def pearson(rho: float) -> float:
        others = rho * z[:, np.newaxis] + math.sqrt(1 - rho**2) * z
        return float(w * standardised(first, z) @ standardised(second, others) @ w)

    least, most = pearson(-1), pearson(1)
    if not least + 1e-6 < wanted < most - 1e-6:
        raise InputError(
            f"{wanted:g} is impossible, since these two distributions allow only a correlation "
            f"between {least:.3g} and {most:.3g}. Correct it."
        )
    return float(brentq(lambda rho: pearson(rho) - wanted, -1, 1))


def _named(keys: Mapping[str, Any], is_offset: bool) -> Any:
    """A frozen distribution by its SciPy name and `parameters`, or a usual one by its moments."""
    from scipy import stats

    known = ("distribution", "mean", "std", "cov", "parameters")
    if odd := [key for key in keys if key not in known]:
        raise InputError(f"{shown(odd[0])} is not a known key. {suggestion(odd[0], known)}")
    name = keys.get("distribution")
    if (parameters := keys.get("parameters")) is None:
        check_option("distribution", name := str(name).lower() if name else name, USUAL)
        return _usual(str(name), keys.get("mean"), keys.get("std"), keys.get("cov"), is_offset)
    if not isinstance(family := getattr(stats, str(name), None), stats.rv_continuous):
        raise InputError(
            f"SciPy has no continuous distribution {shown(name)}. Give its name in scipy.stats, or "
            "leave out parameters, and give mean and std."
        )
    if keys.keys() & {"mean", "std", "cov"}:
        raise InputError("give either SciPy's parameters, or the mean with std or cov.")
    try:
        return family(**parameters)
    except TypeError:
        raise InputError(
            f"{name} takes the parameters {listed(_parameter_names(family))}; got "
            f"{shown(parameters)}."
        ) from None


def _usual(name: str, mean: Any, std: Any, cov: Any, is_offset: bool) -> Any:
    from scipy import optimize, special, stats

    given = {"mean": mean, "std": std, "cov": cov}
    mean, std, cov = (None if v is None else as_number(key, v) for key, v in given.items())
    is_positive, shift = name in ("lognormal", "weibull"), 0.0
    if is_offset and mean is None:
        if not std or (cov is None) == is_positive or (cov is not None and cov <= 0):
            wanted = "std, and cov for its skew" if is_positive else "std alone"
            raise InputError(f"a {name} tolerance takes {wanted}.")
        mean = std / cov if cov else 0.0
        cov, shift = None, -mean
    if mean is None or (std is None) == (cov is None):
        raise InputError("give the mean, and either the deviation as std or std / mean as cov.")
    if not (std := abs(mean) * cov if std is None else std) > 0 or (is_positive and mean <= 0):
        raise InputError(f"the deviation{' and the mean' * is_positive} must be above 0.")
    if name == "lognormal":
        s = math.log1p((std / mean) ** 2) ** 0.5
        return stats.lognorm(s, shift, mean * math.exp(-s * s / 2))
    if name == "weibull":
        if not 1e-4 <= std / mean <= 10:
            raise InputError("the cov of a Weibull distribution must be from 0.0001 to 10.")

        def excess(k: float) -> float:  # log(1 + cov²), less the wanted one
            log_ratio = special.gammaln(1 + 2 / k) - 2 * special.gammaln(1 + 1 / k)
            return log_ratio - math.log1p((std / mean) ** 2)

        k = optimize.brentq(excess, 0.1, 1e5)
        return stats.weibull_min(k, shift, mean / special.gamma(1 + 1 / k))
    if name == "gumbel":  # of largest values
        return stats.gumbel_r(mean - np.euler_gamma * (b := std * 6**0.5 / math.pi), b)
    if name == "uniform":
        return stats.uniform(mean - 3**0.5 * std, 12**0.5 * std)
    return stats.norm(mean, std)


def _parameter_names(family: Any) -> list[str]:
    return [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


def _described(frozen: Any) -> dict[str, Any]:
    """By its name in SciPy and its parameters."""
    from scipy import stats

    if isinstance(frozen, stats.rv_continuous | stats.rv_discrete):
        raise InputError(
            f"scipy.stats.{frozen.name} is not frozen. Call it with its parameters, as in "
            "scipy.stats.norm(10, 2)."
        )
    family: Any = getattr(frozen, "dist", None)
    if isinstance(family, stats.rv_discrete):
        raise InputError(
            f"{family.name} is discrete, which is not supported. Use a continuous distribution, "
            "and round its value in the simulator."
        )
    own = getattr(stats, str(getattr(family, "name", None)), None)
    if not isinstance(own, stats.rv_continuous) or type(family) is not type(own):
        raise InputError(
            f"{shown(frozen)} is not supported. Give one of SciPy's frozen distributions of one "
            "variable, such as scipy.stats.norm(10, 2), or samples."
        )
    given = dict(zip(_parameter_names(family), frozen.args, strict=False)) | frozen.kwds
    parameters = {name: as_number(f"The parameter {name}", value) for name, value in given.items()}
    return {"distribution": family.name, "parameters": parameters}


def _quantiles(description: Mapping[str, Any]) -> Floats:
    """Each tail from its own side, where a chance near 1 would have no digits left."""
    from scipy import special, stats

    frozen = getattr(stats, description["distribution"])(**description["parameters"])
    tails, middle = special.ndtr(-np.abs(_SCORES)), len(_SCORES) // 2
    with np.errstate(all="ignore"):
        table = np.append(frozen.ppf(tails[:middle]), frozen.isf(tails[middle:]))
    if not table[middle - 100] < table[middle] < table[middle + 100]:
        raise InputError(
            f"{description['distribution']} with {shown(description['parameters'])} is no "
            "distribution. Check its parameters."
        )
    known = np.isfinite(table)
    return np.maximum.accumulate(np.interp(_SCORES, _SCORES[known], table[known]))


def _knots(samples: Any) -> dict[str, Any]:
    """Some of the sorted samples with their normal scores, evenly in those."""
    from scipy.special import ndtri

    values = np.sort((given := as_floats("samples", samples)).ravel())
    if given.squeeze().ndim != 1 or len(values) < LEAST_SAMPLES or values[0] == values[-1]:
        raise InputError(
            f"samples must be a list of at least {LEAST_SAMPLES} measured values that are not all "
            "the same. For fewer, name a distribution."
        )
    scores = ndtri((np.arange(len(values)) + 0.625) / (len(values) + 0.25))  # Blom (1958)
    even = np.linspace(scores[0], scores[-1], _MOST_KNOTS)
    rows = np.unique(scores.searchsorted(even)) if len(values) > _MOST_KNOTS else slice(None)
    return {
        "count": len(values),
        "knots": [*map(float, values[rows])],
        "scores": scores[rows].tolist(),
    }


def _between_knots(description: Mapping[str, Any]) -> Floats:
    """Straight on normal or on lognormal paper, whichever suits the samples, and so beyond them."""
    from scipy.special import ndtri

    values, scores = np.array(description["knots"]), np.array(description["scores"])
    is_log = values[0] > 0 and np.corrcoef(scores, [values, np.log(values)])[0, 1:].argmax() == 1
    values = np.log(values) if is_log else values
    table, overall = np.interp(_SCORES, scores, values), np.polyfit(scores, values, 1)[0]
    for side, end in ((-1, 0), (1, -1)):
        outer = side * scores >= min(-ndtri(_TAIL), np.sort(side * scores)[-4])
        slope = max(np.polyfit(scores[outer], values[outer], 1)[0], overall / 4)
        table += slope * side * np.maximum(side * (_SCORES - scores[end]), 0)
    return np.exp(table) if is_log else table
