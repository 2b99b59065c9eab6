"""Over what a design is judged: here the design itself, and in `_robust` its tolerances."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from emo._types import Floats
from emo.models import (
    Distribution,
    Marginals,
    Models,
    Moments,
    OneOutput,
    Sampled,
    Tempering,
    closed_form,
    one_output,
)
from emo.pareto import distinct_front
from emo.question import Performance
from emo.search._acquisition import Acquisition
from emo.search._feasibility import Feasibility, Weight
from emo.search._step import Candidate, Step

_TEMPERING = 0.02  # of a ratio's range: the gain that counts in full; 0.01 to 0.05 did alike
_CERTAIN = 1e-12  # of an objective's size: the deviation of one that is known, just above rounding


class ObjectiveModels(NamedTuple):
    """A design's objectives as a criterion takes them, and the front that they are to improve.

    The last three hold some objectives by their places, for the criteria that can do better.
    """

    front: Floats
    observed: Sequence[Floats]  # each one's values at the trials
    distributions: Sequence[Distribution]
    outputs: Mapping[int, OneOutput] = {}  # those that are one output, on the scale of its warp
    unfolded: Mapping[int, Distribution] = {}  # normal ones, of which they are the absolute value
    sampled: frozenset[int] = frozenset()


class Scenarios(Protocol):
    """They expand a design to `count` points, and reduce the models' values there to one."""

    @property
    def count(self) -> int: ...

    def performance(self, models: Models) -> Performance:
        """Of the trials."""

    def objectives(self, models: Models, pending: Floats) -> ObjectiveModels | None:
        """Pending points join the front at their predictions. None while there is no front."""

    def constraints(self, models: Models) -> list[Weight]:
        """Those on outputs, except for an output that is a pass or a fail."""

    def debiased(self, step: Step, x: Floats) -> "Scenarios | None":
        """Others to search with again, if a closer look at the chosen design shows a bias."""

    def point_to_evaluate(self, step: Step, x: Floats, acquisition: Acquisition) -> Candidate:
        """The run that tells most about the chosen design."""


class Nominal:
    """The one scenario in which a design is built and run exactly."""

    count = 1

    def performance(self, models: Models) -> Performance:
        return models.estimates

    def objectives(self, models: Models, pending: Floats) -> ObjectiveModels | None:
        losses, names = models.question.losses, models.question.outputs
        if len(front := _front(models, pending)) == 0:
            return None
        uses = Counter(name for loss in losses for name in loss.among(names))
        observed, distributions, outputs, sampled = [], [], {}, set()
        unfolded: dict[int, Distribution] = {}
        for j, loss in enumerate(losses):
            values = models.observed(models.results.objectives[:, j], loss.among(names))
            observed.append(values if len(values) else front[:, j])
            least = least_std(front[:, j], observed[j])
            # Objectives that share an output are dependent, which only samples can show.
            alone = all(uses[name] == 1 for name in loss.among(names))
            found: Distribution
            if alone and (output := one_output(loss, models)) is not None:
                found = outputs[j] = output
            elif alone and (exact := closed_form(loss, models)) is not None:
                found = Jittered(exact, least)
            else:
                scale = _TEMPERING * np.ptp(observed[j]) * loss.divides_by(names)
                tempering = Tempering(front[:, j].min() - scale, scale) if scale > 0 else None
                found = Jittered(Sampled(loss, loss.among(names), tempering), least)
                sampled.add(j)
            distributions.append(found)
            if alone and loss.operation == "abs":  # as a target is
                if (output := one_output(loss.operands[0], models)) is None:
                    if (exact := closed_form(loss.operands[0], models)) is not None:
                        unfolded[j] = Jittered(exact, least)
                elif not output.warped:
                    unfolded[j] = output
        return ObjectiveModels(
            front, observed, distributions, outputs, unfolded, frozenset(sampled)
        )

    def constraints(self, models: Models) -> list[Weight]:
        tests = [name for name in models.question.outputs if models.of(name).binary]
        bands = (band for band in models.question.bands if not band.quantity.among(tests))
        return [Feasibility(band, models) for band in bands]

    def debiased(self, step: Step, x: Floats) -> None:
        return None

    def point_to_evaluate(self, step: Step, x: Floats, acquisition: Acquisition) -> Candidate:
        return Candidate(x, acquisition.value_of_information)


class Jittered(NamedTuple):
    """A value that may be certain gets a deviation, and a nudge so that a tie is no improvement."""

    distribution: Distribution
    std: float

    def at(self, marginals: Marginals) -> Moments:
        mean, std, defined = self.distribution.at(marginals)
        jitter = self.std * (np.arange(mean.shape[2]) == 0)
        return Moments(mean + 10 * jitter, std + jitter, defined)


def least_std(front: Floats, observed: Floats) -> float:
    """The jitter for an objective with these values."""
    return float(_CERTAIN * (np.abs(front).max() + _CERTAIN * (np.abs(observed).max() or 1)))


def _front(models: Models, pending: Floats) -> Floats:
    question, results = models.question, models.results
    found = models.estimates.objectives[models.estimates.on_front]
    if len(pending):
        believed, feasible = question.evaluate(models.medians(pending), len(pending))
        found = np.vstack([found, believed[feasible]])
    if len(found) == 0:
        # Results that are partial or lie outside the ranges show where to look all the same.
        points = question.space.domain.snap(results.points[results.done].clip(0, 1))
        believed, feasible = question.evaluate(models.medians(points), len(points))
        if (feasible & ~results.eligible[results.done]).any():
            return believed[feasible].max(axis=0, keepdims=True)
    return distinct_front(found)
