"""The criteria of a Pareto search: a quick form to search with, and the form that is reported."""

import math
from collections.abc import Callable, Sized
from typing import Any, NamedTuple, Protocol

import numpy as np

from emo._types import Floats, Ints
from emo.design import _scores
from emo.design._annealing import probe_count
from emo.design._covering import columns, nearest_squared, probes
from emo.design._hypercube import LatinGrid
from emo.design._single import PLANS
from emo.pareto import Population, named_objectives

BUILT_IN = (*PLANS, "phi")

Loss = Callable[[Floats], float]


class Scorer(Protocol):
    """What the paper's two algorithms need: `CubeCriteria`, or those of a region."""

    @property
    def frame(self) -> Any:
        """Makes stacks of designs, by `random`, `crossover`, `mutation` and `exchange`."""

    @property
    def each(self) -> Sized:
        """The criteria."""

    def quick(self, stack: Any) -> Population:
        """The designs with their values for searching."""


class DesignCriterion(NamedTuple):
    """`plan` names the compiled search that serves it; the user's own criteria have none."""

    name: str
    quick: Loss
    final: Loss
    plan: str | None


class CubeCriteria:
    """Scores stacks of ranks."""

    def __init__(self, given: Any, frame: LatinGrid, rng: np.random.Generator) -> None:
        self.frame = frame
        self._probes = columns(probes(probe_count(frame.n), frame.d, rng))
        named = named_objectives("criterion", given, BUILT_IN)
        self.each = [self._criterion(name, item) for name, item in named.items()]

    def quick(self, stack: Ints) -> Population:
        """The designs with their values for searching."""
        return self._scored(stack, [criterion.quick for criterion in self.each])

    def final(self, stack: Ints) -> Population:
        """The designs with their values for reporting."""
        return self._scored(stack, [criterion.final for criterion in self.each])

    def _scored(self, stack: Ints, losses: list[Loss]) -> Population:
        values = [[loss(design) for loss in losses] for design in self.frame.unit(stack)]
        return Population(stack, np.reshape(values, (len(stack), len(losses))))

    def _criterion(self, name: str, item: Any) -> DesignCriterion:
        if callable(item):
            return DesignCriterion(name, lambda X: item(X.copy()), lambda X: item(X.copy()), None)
        if item == "phi":
            return DesignCriterion(name, _scores.phi, _scores.phi, "maximin")
        # The smallest distance alone is flat under most moves, and the exact radius is slow.
        quick: dict[str, Loss] = {"maximin": _scores.phi, "minimax": self._probed_radius}
        return DesignCriterion(name, quick.get(item, PLANS[item].loss), PLANS[item].loss, item)

    def _probed_radius(self, design: Floats) -> float:
        return math.sqrt(nearest_squared(self._probes, design).max())
