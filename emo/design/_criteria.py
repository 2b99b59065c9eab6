"""The criteria of a Pareto search: a quick form to search with, and the form that is reported."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from emo._checks import as_count, check_option, is_number, shown
from emo._types import Floats, Ints
from emo.design import _scores
from emo.design._annealing import probe_count
from emo.design._covering import columns, nearest_squared, probes
from emo.design._levels import Frame
from emo.design._single import PLANS
from emo.errors import InputError
from emo.pareto._evolution import Population

MAX_CRITERIA = 10
BUILT_IN = (*PLANS, "phi")

Loss = Callable[[Floats], float]


class Criterion(NamedTuple):
    """`plan` names the compiled search that serves it; the user's own criteria have none."""

    name: str
    quick: Loss
    final: Loss
    plan: str | None


class Criteria:
    """Scores stacks of levels."""

    def __init__(self, given: Any, frame: Frame, rng: np.random.Generator) -> None:
        self.frame = frame
        self._probes = columns(probes(probe_count(frame.n), frame.d, rng))
        self.each = [self._criterion(name, item) for name, item in _named(given).items()]

    def quick(self, stack: Ints) -> Population:
        """The designs with their values for searching."""
        return self._scored(stack, [criterion.quick for criterion in self.each])

    def final(self, stack: Ints) -> Population:
        """The designs with their values for reporting."""
        return self._scored(stack, [criterion.final for criterion in self.each])

    def _scored(self, stack: Ints, losses: list[Loss]) -> Population:
        values = [[loss(design) for loss in losses] for design in self.frame.unit(stack)]
        return Population(stack, np.reshape(values, (len(stack), len(losses))))

    def _criterion(self, name: str, item: Any) -> Criterion:
        if callable(item):
            return Criterion(name, _checked(name, item), _checked(name, item), None)
        check_option("A criterion that is not a function", item, BUILT_IN)
        if item == "phi":
            return Criterion(name, _scores.phi, _scores.phi, "maximin")
        # The smallest distance alone is flat under most moves, and the exact radius is slow.
        quick: dict[str, Loss] = {"maximin": _scores.phi, "minimax": self._probed_radius}
        return Criterion(name, quick.get(item, PLANS[item].loss), PLANS[item].loss, item)

    def _probed_radius(self, design: Floats) -> float:
        return math.sqrt(nearest_squared(self._probes, design).max())


def _named(given: Any) -> dict[str, Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        given = [given]
    if not isinstance(given, Mapping):
        items, given = list(given), {}
        for number, item in enumerate(items, 1):
            name = item if isinstance(item, str) else getattr(item, "__name__", "")
            if isinstance(item, str) and name in given:
                raise InputError(f"The criterion {shown(name)} is listed twice. Remove one.")
            usable = isinstance(item, str) or (name.isidentifier() and name not in given)
            given[name if usable else f"criterion {number}"] = item
    as_count("The number of criteria", len(given), 1, MAX_CRITERIA)
    return {str(name): item for name, item in given.items()}


def _checked(name: str, function: Callable[[Floats], Any]) -> Loss:
    def loss(design: Floats) -> float:
        value = function(design.copy())
        if not is_number(value) or not math.isfinite(value):
            raise InputError(
                f"The criterion {shown(name)} must return one finite number; got {shown(value)}."
            )
        return float(value)

    return loss
