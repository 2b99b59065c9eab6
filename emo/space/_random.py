"""Random inputs, which nobody chooses, and their correlations."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emo._checks import about, as_number, listed, shown, suggestion
from emo._types import Floats
from emo.errors import InputError
from emo.space._axes import Axis, Interval
from emo.space._distributions import InputDistribution, normal_correlation
from emo.space._variables import Real, Variable

_REACH = 6.0  # standard normal deviations each way, within which a simulation may lie
_BULK = 3.5  # and within which a starting design lies
_HEAVIEST = 200.0  # the range, over that of the central 68%


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Random(Real):
    """An input that scatters, such as a load. A design is judged over its distribution.

    emo chooses its value in each simulation. A design that names none stands at the median.

    Parameters
    ----------
    distribution : frozen SciPy distribution, samples or str
        Such as ``scipy.stats.lognorm(0.2, scale=1000)``, or at least ten measured values. The names
        "normal", "lognormal", "uniform", "weibull" and "gumbel" go with `mean`, and `std` or `cov`.
    mean : float, optional
        Of a distribution that is given by its name.
    std : float, optional
        Its standard deviation.
    cov : float, optional
        Its coefficient of variation, std / mean.
    correlation : dict, optional
        The linear correlation of its values with those of other random inputs, by their names.
    unit : str
        Text for tables and figures.
    label : str
        Likewise.
    when : str, optional
        The condition under which it is active.
    fallback : float, optional
        What a template gets where it is not.
    """

    distribution: InputDistribution = None  # type: ignore[assignment]
    correlation: Mapping[str, float] = None  # type: ignore[assignment]

    _kind = "random"

    def __init__(
        self,
        distribution: Any,
        *,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        correlation: Mapping[str, float] | None = None,
        unit: str = "",
        label: str = "",
        when: str | None = None,
        fallback: Any = None,
    ) -> None:
        moments = {k: v for k, v in {"mean": mean, "std": std, "cov": cov}.items() if v is not None}
        if moments and not isinstance(distribution, str):
            raise InputError(f"{listed(moments)} goes with a name, such as 'lognormal'.")
        if correlation is not None and not isinstance(correlation, Mapping):
            raise InputError(
                f"correlation must be a dict, such as {{'wind': 0.4}}; got {shown(correlation)}."
            )
        named = {"distribution": distribution, **moments}
        found = InputDistribution(named if isinstance(distribution, str) else distribution)
        self._set_common(unit, label, when, fallback)
        ends = found.at([-_REACH, -1, 0, 1, _REACH])
        log = bool(ends[0] > 0 and _off_centre(np.log(ends)) < min(_off_centre(ends) - 0.01, 0.2))
        if np.ptp(scaled := np.log(ends) if log else ends) > _HEAVIEST * (scaled[3] - scaled[1]):
            raise InputError(
                f"{found} has tails too heavy to model, which is not supported. Use a distribution "
                "with bounds, such as a truncated one."
            )
        vars(self).update(low=float(ends[0]), high=float(ends[-1]), log=log, distribution=found)
        given = (correlation or {}).items()
        vars(self).update(correlation={n: as_number("A correlation", rho) for n, rho in given})

    @property
    def median(self) -> float:
        """With no more digits than matter."""
        return self._axis().shortened(float(self.distribution.at(0.0)), 1e-9)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Random) and self._fields() == other._fields()

    def __hash__(self) -> int:
        return hash(self.distribution)

    def __repr__(self) -> str:
        return f"Random({self.distribution})"

    def _in_words(self) -> str:
        return f"random as {self.distribution}" + "".join(
            f", correlated by {rho:g} with {shown(name)}" for name, rho in self.correlation.items()
        )

    def _fields(self) -> dict[str, Any]:
        own = {"distribution": self.distribution.description, "correlation": dict(self.correlation)}
        return {n: v for n, v in super()._fields().items() if n not in ("low", "high", "log")} | own

    def _axis(self) -> Axis:
        return _Scattering(self)


def _off_centre(ends: Floats) -> float:
    """How far the median lies from the middle of the range, as a share of that."""
    return abs((ends[2] - ends[0]) / (ends[-1] - ends[0]) - 0.5)


class _Scattering(Interval):
    """The whole range is there for the search, and designs fill only its likelier part."""

    def __init__(self, variable: Random) -> None:
        super().__init__(variable.low, variable.high, variable.log)
        shares = self.shares(variable.distribution.at([-_BULK, 0.0, _BULK])).tolist()
        self._from, self.middle, self._to = shares

    def sample(self, uniform: Floats) -> Floats:
        return np.interp(uniform, [0, 0.5, 1], [self._from, self.middle, self._to])[:, np.newaxis]


def correlation_factor(variables: Mapping[str, Variable], renamed: Mapping[str, str]) -> Floats:
    """L, for which L u has the correlations of the random inputs' normal scores."""
    inputs = {name: v for name, v in variables.items() if isinstance(v, Random)}
    names, stated, matrix = list(inputs), dict[frozenset[str], float](), np.eye(len(inputs))
    for name, variable in inputs.items():
        for key, rho in variable.correlation.items():
            with about(f"The correlation of {shown(name)} with {shown(key)}"):
                if (other := renamed.get(key, key)) not in (others := inputs.keys() - {name}):
                    remedy = suggestion(key, sorted(others)) if others else "Leave it out."
                    raise InputError(f"{shown(key)} is no other random input. {remedy}")
                if stated.setdefault(frozenset([name, other]), rho) != rho:
                    raise InputError("the two state different values. Keep one.")
                i, j = names.index(name), names.index(other)
                distributions = variable.distribution, inputs[other].distribution
                matrix[i, j] = matrix[j, i] = normal_correlation(*distributions, rho)
    if stated and np.linalg.eigvalsh(matrix)[0] < 1e-6:
        raise InputError(
            f"The correlations among {listed(n for n in names if any(n in s for s in stated))} are "
            "impossible together: their matrix is not positive definite. A pair that is not stated "
            "counts as uncorrelated. Weaken some, or state the missing ones."
        )
    return np.linalg.cholesky(matrix).astype(float)
