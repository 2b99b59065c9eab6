"""How one design's results scatter, and how it fails, as users are told."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from emo._checks import shown
from emo._threads import one_blas_thread
from emo._types import Floats
from emo.formulas import Constraint
from emo.models._models import Models
from emo.models._perturbations import Perturbations, with_std
from emo.models._reliability import FULL, LEAST_STATED, Failures, LimitState, failure_sample
from emo.surrogates import centre_and_scale

_DRAWS = 8192
_COMMON = 0.03  # a chance of failure that so many draws give to a tenth or better
_VAGUE = 10.0  # the ratio of a range's ends, from which the figure between them says little


@dataclass(frozen=True)
class Scatter:
    """How a design's quantities spread under its tolerances and random inputs, by the models.

    Attributes
    ----------
    mean : dict
        The mean of each objective, output and formula.
    std : dict
        The standard deviation of each.
    chance : float
        The chance that all constraints hold together, with the models' own uncertainty.
    shares : dict of dicts
        For each quantity, the share of its variance that goes if one input does not scatter.
    chance_without : dict
        For each variable, the chance if it is built exactly, or if random, stays at its median.
    most_important : str
        The variable whose scatter costs most of the chance, or else causes most of the variance.
    model_std : dict
        The models' own uncertainty about each quantity, which is no part of `std`.
    chance_range : tuple
        The 95% interval of the chance, given that uncertainty and the error of sampling.
    undefined : dict
        The share of the built designs for which a formula has no value, if there are any. They are
        no part of its `mean` and `std`, and they break any constraint on it.
    failure : float
        1 − `chance`, with all its digits. `failures_per_million` and `reliability_index` follow.
    failure_range : tuple
        Its 95% interval. The upper end is never below 1e-9.
    limits : dict
        By the text of each constraint that the scatter can break, its own `failure`,
        `failure_range` and `reliability_index`, its most likely `point` of failure, and each
        input's share in its failures as `shares`.
    objectives : dict
        Each objective's risk measure, by which the front is judged.
    notes : list of str
        Where the evidence does not support the chance.
    """

    mean: dict[str, float]
    std: dict[str, float]
    chance: float
    shares: dict[str, dict[str, float]]
    chance_without: dict[str, float]
    most_important: str
    model_std: dict[str, float]
    chance_range: tuple[float, float]
    undefined: dict[str, float] = field(default_factory=dict)
    failure: float = 0.0
    failure_range: tuple[float, float] = (0.0, 1.0)
    limits: dict[str, LimitState] = field(default_factory=dict)
    objectives: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def failures_per_million(self) -> float:
        """A million times `failure`."""
        return 1e6 * self.failure

    @property
    def reliability_index(self) -> float:
        """β = −Φ⁻¹(failure)."""
        return float(-ndtri(self.failure))


class DesignFailures:
    """Of one row: plain draws where failures are common, and importance sampling elsewhere."""

    def __init__(self, inputs: Perturbations, x: Floats) -> None:
        weights = np.full(_DRAWS, 1 / _DRAWS)
        self.plain = Failures(inputs, x, inputs.draws(_DRAWS), weights, FULL.fantasies)
        self._rare: Failures | None = None

    def of(self, parts: list[Constraint] | None = None) -> Failures:
        """The draws for these constraints, or for all."""
        if self.plain.chance(parts) >= _COMMON:
            return self.plain
        self._rare = self._rare or failure_sample(self.plain.inputs, self.plain.x, FULL)
        return self._rare


@one_blas_thread()
def scatter(models: Models, x: Floats) -> Scatter:
    """Of one row."""
    question, names, inputs = models.question, models.question.predictable, Perturbations(models)
    failures, expressions = DesignFailures(inputs, x), [question.expression(n) for n in names]
    perturbed, joint = failures.plain.perturbed, failures.of()
    values, stds = with_std(perturbed, expressions, _DRAWS)[:, :, 0]
    (mean, std), failure, (low, high) = _mean_and_std(values), joint.chance(), joint.range()
    shares, without = {}, {}
    for variable in inputs.names:
        others = Perturbations(models, exact=variable)
        exact = others.at(x, others.draws(_DRAWS))
        left = _mean_and_std([e.value(exact.medians) + np.zeros(_DRAWS) for e in expressions])[1]
        shares[variable] = np.zeros(len(names))
        shares[variable][std > 0] = np.fmax(1 - (left[std > 0] / std[std > 0]) ** 2, 0)
        without[variable] = float(np.mean(~others.hold(exact, others.normals(_DRAWS))))
        if without[variable] < _COMMON / 3 and failure > LEAST_STATED:
            without[variable] = failure_sample(others, x, start=joint.mixture).chance()
    parts: dict[str, list[Constraint]] = {}
    for constraint in inputs.constraints:
        parts.setdefault(constraint.text, []).append(constraint)
    limits = {text: failures.of(own).limit_state(own) for text, own in parts.items()}
    m, undefined = len(question.objectives), 1 - np.isfinite(values).mean(axis=1)
    with np.errstate(all="ignore"):
        risks = inputs.risk_measures(with_std(perturbed, question.losses, _DRAWS)[0])[:, 0]

    def importance(name: str) -> tuple[float, float]:
        drives = sum(limit.failure * limit.shares.get(name, 0.0) for limit in limits.values())
        saves = failure - without[name] if failure >= _COMMON else drives
        return round(max(saves, 0) / max(failure, LEAST_STATED), 2), shares[name][:m].sum()

    return Scatter(
        mean=dict(zip(names, mean.tolist(), strict=True)),
        std=dict(zip(names, std.tolist(), strict=True)),
        chance=1 - failure,
        shares={n: {v: float(shares[v][j]) for v in shares} for j, n in enumerate(names)},
        chance_without={name: 1 - each for name, each in without.items()},
        most_important=max(shares, key=importance),
        model_std=dict(zip(names, np.hypot(*_mean_and_std(stds)).tolist(), strict=True)),
        chance_range=(1 - high, 1 - low),
        undefined={n: u for n, u in zip(names, undefined.tolist(), strict=True) if u > 0},
        failure=failure,
        failure_range=(low, high),
        limits=limits,
        objectives=dict(zip(question.objectives, (risks * question.signs).tolist(), strict=True)),
        notes=list(dict.fromkeys(_notes(models, limits, low, high))),
    )


def _notes(models: Models, limits: dict[str, LimitState], low: float, high: float) -> Iterator[str]:
    question = models.question
    if question.random and high > max(_VAGUE * low, _VAGUE * LEAST_STATED):
        yield (
            "The results so far do not support a figure for the chance of failure, which may be "
            f"anything from {low:.2g} to {high:.2g}. Go by the upper end, or make more runs."
        )
    if question.random and limits and models.results.unusable.any():
        yield (
            "Some runs failed or gave no whole result. The chance of failure counts only broken "
            "limits, so check whether such a run means that the design fails too."
        )
    for text, limit in limits.items():
        for name, variable in question.random.items() if limit.failure > LEAST_STATED else ():
            distribution, value = variable.distribution, limit.point.get(name)
            if value is not None and not distribution.has_seen(value):
                yield (
                    f"{shown(text)} fails where {shown(name)} is {value:.4g}, beyond all of its "
                    f"{distribution.count:,} samples. So the evidence does not support this "
                    "chance: it rests on a guessed tail, which its range leaves out. Name a "
                    "distribution."
                )


def _mean_and_std(rows: Any) -> Floats:
    """(2, k): of each row's finite values, without overflow. NaN if it has none."""
    found = np.full((2, len(rows)), np.nan)
    for j, row in enumerate(rows):
        if len(row := row[np.isfinite(row)]):
            found[:, j] = centre_and_scale(row) if row.min() < row.max() else (row[0], 0.0)
    return found
