"""A black box, with what a study needs to know of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emo._checks import as_count, check_option
from emo.study._study import Study

Params = dict[str, Any]
Baseline = Callable[[int, int], list[Params]]  # (budget, seed) -> the points that it ends with


@dataclass(frozen=True, eq=False)
class Problem:
    """Call it with a trial's params for the objectives' values.

    Attributes
    ----------
    name, variables, objectives, reference
        The last three as `Study` takes them.
    """

    name: str
    variables: dict[str, Any]
    objectives: dict[str, str]
    reference: dict[str, float]
    _evaluate: Callable[[Params], dict[str, float]] = field(repr=False)
    _baselines: Mapping[str, Baseline] = field(repr=False)

    def __call__(self, params: Params) -> dict[str, float]:
        return self._evaluate(params)

    @property
    def baselines(self) -> tuple[str, ...]:
        """The names that `baseline` takes."""
        return (*self._baselines, "random")

    def study(self, **options: Any) -> Study:
        """A new study of this problem. The options are those of `Study`."""
        options.setdefault("reference", self.reference)
        return Study(self.variables, self.objectives, **options)

    def baseline(self, name: str, budget: int, seed: int = 0) -> Study:
        """A study that holds another solver's answers, to compare hypervolumes with."""
        check_option("name", name, self.baselines)
        study, budget, seed = self.study(), as_count("budget", budget, 1), as_count("seed", seed)
        if name == "random":
            space = study._ledger.definition.space
            points = space.decode(space.domain.sample(budget, np.random.default_rng(seed)))
        else:
            points = self._baselines[name](budget, seed)
        for params in points:
            study.add(params, self(params))
        return study
