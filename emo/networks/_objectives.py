"""The objectives of a search, and the best layouts that it has scored."""

from typing import Any

import numpy as np

from emo._checks import shown
from emo._types import Floats, Mask
from emo.errors import InputError
from emo.networks._conditions import Conditions
from emo.networks._network import CRITERIA, Network
from emo.networks._redundant import MAX_SPARE
from emo.pareto import Population, named_objectives

MAXIMISED = ("reliability", "least_reliability")
_OWN_COST = 30  # of the user's own objective, against a compiled one
# A layout that breaks a condition has this times 1 + its violation in every objective. So all
# others dominate it, and of two such layouts the lesser violation wins (Deb 2000).
INFEASIBLE = 1e100


class Objectives:
    """Scores layouts, all minimised. They have at least `sensors` sensors."""

    def __init__(
        self, network: Network, given: Any, sensors: int | None, **conditions: Any
    ) -> None:
        self.named = named_objectives("objective", given, CRITERIA)
        self.conditions = Conditions(network, sensors, **conditions)
        self.network, self.sensors = self.conditions.network, self.conditions.least
        self.signs = np.array([-1.0 if item in MAXIMISED else 1.0 for item in self.named.values()])
        self._built_in = [item for item in self.named.values() if isinstance(item, str)]
        for name in self._built_in:
            self.network._require(name, shown(name))
            if name in MAXIMISED:
                self._limit_spares(name)
        self.cost = float(np.mean([*map(self.work, range(self.sensors, self.conditions.most + 1))]))

    def __call__(self, layouts: Mask) -> Population:
        """The layouts with their values."""
        if not self.conditions.binding:
            return Population(layouts, self._values(layouts))
        violation = self.conditions.violation(layouts)
        values = np.outer(INFEASIBLE * (1 + violation), np.ones(len(self.signs)))
        values[violation == 0] = self._values(layouts[violation == 0])
        return Population(layouts, values)

    def work(self, sensors: int) -> float:
        """Of scoring one layout, in units of what each stream of a minimal one takes."""
        n, spare = len(self.network.streams), int(sensors) - self.network.fewest_sensors
        work = n * (1.0 + _OWN_COST * (len(self.named) - len(self._built_in)))
        work += len(self.conditions.wanted) * (2 * n + spare**2)
        if spare > 0 and "variance" in self._built_in:
            work += 4_000 + n**3 / 100
        if spare > 0 and set(MAXIMISED) & set(self._built_in):
            work += 4_000 + 3**spare * n / 5
        return work

    def burdens(self) -> dict[str, Floats]:
        """For each objective that is a sum over the sensors, or its logarithm is, their terms."""
        data, found = self.network._data, {}
        for name, item in self.named.items():
            if item == "cost":
                found[name] = data["cost"]
            elif item == "reliability" and self.sensors == self.network.fewest_sensors:
                found[name] = -np.log1p(-data["failure_probability"])
        return found

    def solved(self) -> list[str]:
        """The objectives whose greedy layout is sure to meet the conditions, and so is optimal."""
        if len(self.conditions.wanted) > 0:
            return []
        return [n for n in self.burdens() if self.named[n] == "cost" or not self.conditions.binding]

    def _values(self, layouts: Mask) -> Floats:
        built_in = iter(self.network._scores(layouts, self._built_in).T)
        columns = [
            [item(self.network._names(mask)) for mask in layouts]
            if callable(item)
            else next(built_in)
            for item in self.named.values()
        ]
        return np.reshape(columns, (len(columns), -1)).T * self.signs

    def _limit_spares(self, name: str) -> None:
        if self.sensors > (most := self.network.fewest_sensors + MAX_SPARE):
            raise InputError(
                f"{shown(name)} is exact, and affordable up to {MAX_SPARE} spare sensors. "
                f"Use at most {most} sensors, installed ones included, or other objectives."
            )
        self.conditions.most = min(self.conditions.most, most)


class EvaluationLimit(Exception):
    """The search has scored as many layouts as it may."""


class Archive:
    """Scores layouts, counts them, and keeps the front of all that it has seen."""

    def __init__(self, objectives: Objectives, limit: float) -> None:
        self._objectives, self._limit = objectives, limit
        self._known: dict[bytes, Floats] = {}
        self.front = objectives(np.zeros((0, len(objectives.network.streams)), dtype=bool))

    def __call__(self, layouts: Mask) -> Population:
        """The layouts with their values. Each is scored once. May raise EvaluationLimit."""
        keys = [row.tobytes() for row in np.packbits(layouts, axis=1)]
        new = {key: i for i, key in enumerate(keys) if key not in self._known}
        rows = list(new.values())[: int(min(self._limit - len(self._known), len(new)))]
        scored = self._objectives(layouts[rows])
        self._known.update(zip(new, scored.values, strict=False))
        self._offer(scored)
        if len(rows) < len(new):
            raise EvaluationLimit
        values = [self._known[key] for key in keys]
        return Population(layouts, np.reshape(values, (len(keys), len(self._objectives.signs))))

    def score_uncached(self, layouts: Mask) -> Population:
        """As a call, but layouts that are cheap and count towards no limit are not remembered."""
        if self._limit < np.inf or self._objectives.cost > layouts.shape[1]:
            return self(layouts)
        self._offer(scored := self._objectives(layouts))
        return scored

    def _offer(self, scored: Population) -> None:
        """Let scored layouts compete for the front."""
        self.front = Population.stacked(self.front, scored).front()
