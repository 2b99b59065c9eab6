"""The models of one step: each objective, each constraint's slack, and the simulator's success."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emo._types import Floats, Ints, Mask
from emo.pareto._dominance import non_dominated
from emo.pareto._sorting import ranks
from emo.strategy._data import Memory, Results
from emo.strategy._outliers import ordinary
from emo.strategy._output_model import OutputModel
from emo.strategy._refit import Fit
from emo.surrogates._factor import Factor
from emo.surrogates._likelihood import Recipe
from emo.surrogates._prior import Prior
from emo.surrogates._regression import Regression

MOST_SAMPLES = 1_000  # a step costs the cube of this

# Success is a step function, and a failure may strike at random: a rough kernel, and noise.
# A close pair across the step would shrink the length scales until nothing is predicted, so they
# get a floor and a firm prior.
_SUCCESS = Recipe(
    kernels=("matern32",),
    noisy=True,
    shortest=0.16,
    prior=Prior(5.0),
    evaluations=25,
    tolerance=1e-4,
)


class Modelling(NamedTuple):
    """How a study's outputs are modelled."""

    recipe: Recipe
    warps: bool
    columns: Mask  # of a point, that the models see
    regressor: Any  # predicts in the place of Kriging, unless it is None
    factors: dict[str, Factor]  # of the last models, by key; a cache


class Models:
    """Fitted on first use. Their hyperparameters start from the memory, and go back into it."""

    def __init__(self, results: Results, memory: Memory, modelling: Modelling) -> None:
        self.results = results
        self._fits = memory.setdefault("fits", {})
        self._modelling = modelling
        self._rows = _most_useful(results)
        self.points = results.points[self._rows]

    @cached_property
    def objectives(self) -> list[OutputModel]:
        """A model of each objective."""
        return [self.of(y, f"objective {j}") for j, y in enumerate(self.results.objectives.T)]

    @cached_property
    def slacks(self) -> list[OutputModel]:
        """A model of each constraint's slack."""
        return [self.of(_finite(y), f"slack {j}") for j, y in enumerate(self.results.slacks.T)]

    @cached_property
    def success(self) -> OutputModel | None:
        """Regression on +1 for a useful result and −1 for a failure; None while all went well.

        A wild value off the front, such as a solver's own penalty, counts as a failure here.
        """
        useful = ~self._wild | self.on_front[self._rows]
        failed = self.results.failed[-MOST_SAMPLES // 2 :]
        labels = np.concatenate([np.where(useful, 1.0, -1.0), -np.ones(len(failed))])
        if labels.min() > 0:
            return None
        count = len(self.results.points) + len(self.results.failed)
        return self._fitted(
            "success", np.vstack([self.points, failed]), labels, count, _SUCCESS, False
        )

    @cached_property
    def judged(self) -> tuple[Floats, Mask]:
        """Each result's objectives and feasibility: as told, or by the models under noise."""
        if not self._modelling.recipe.noisy:
            return self.results.objectives, self.results.feasible
        means, feasible = self.expected(self.results.points)
        return means, feasible & self.results.allowed

    @cached_property
    def on_front(self) -> Mask:
        """Which results are feasible and non-dominated."""
        values, feasible = self.judged
        front = feasible.copy()
        front[feasible] = non_dominated(values[feasible])
        return front

    @property
    def uninformative(self) -> Floats:
        """Points that were tried, and that some model has no value for."""
        return np.vstack([self.points[self._wild], self.results.failed])

    def expected(self, X: Floats) -> tuple[Floats, Mask]:
        """The predicted objectives at X, and whether the constraints are predicted to hold."""
        feasible = np.ones(len(X), dtype=bool)
        if len(X) == 0:
            return self.results.objectives[:0], feasible
        for model in self.slacks:
            feasible &= model.median(X) >= 0
        return np.transpose([model.median(X) for model in self.objectives]), feasible

    def of(self, y: Floats, key: str = "") -> OutputModel:
        """A model of any output, given its value for each result."""
        how = self._modelling
        model = self._fitted(key, self.points, y[self._rows], len(y), how.recipe, how.warps)
        if how.regressor is None:
            return model
        # Kriging stays for what needs leave-one-out at every step: the evidence of a hard bound.
        kept, slot = ordinary(y), f"regressor of {key}"
        X = model.seen(self.results.points[kept])
        regression = Regression(how.regressor, X, y[kept], self._fits.get(slot))
        if key:
            self._fits[slot] = regression.state
        return model.using(regression, y[kept])

    @cached_property
    def _wild(self) -> Mask:
        return ~np.all([model.kept for model in (*self.objectives, *self.slacks)], axis=0)

    def _fitted(
        self, key: str, X: Floats, y: Floats, count: int, recipe: Recipe, warps: bool
    ) -> OutputModel:
        earlier = Fit.from_json(self._fits[key]) if key in self._fits else None
        columns, factors = self._modelling.columns, self._modelling.factors
        model = OutputModel(X, y, count, earlier, recipe, warps, columns, factors.get(key))
        if key:
            self._fits[key], factors[key] = model.fit, model.factor
        return model


def _most_useful(results: Results) -> Ints:
    """The rows to model. Of too many: the best, the latest, and a sample of the rest."""
    n = len(results.points)
    if n <= MOST_SAMPLES:
        return np.arange(n)
    priority = np.random.default_rng(0).random(n)  # a row keeps its number as n grows
    best = np.lexsort((priority, ranks(results.objectives, MOST_SAMPLES), ~results.feasible))
    priority[best[: MOST_SAMPLES // 2]] = priority[-MOST_SAMPLES // 5 :] = -1
    return np.sort(np.argsort(priority, kind="stable")[:MOST_SAMPLES])


def _finite(slacks: Floats) -> Floats:
    """Undefined arithmetic counts as the worst violation seen."""
    finite = slacks[np.isfinite(slacks)]
    size = np.abs(finite).max(initial=0.0) or 1.0
    worst = finite.min() if (finite < 0).any() else -size
    return np.nan_to_num(slacks, nan=worst, neginf=worst, posinf=size)
