"""Improving a front of layouts by moving one sensor at a time."""

import numpy as np

from emo._progress import Report
from emo._types import Mask
from emo.networks._objectives import Archive, Objectives
from emo.networks._operators import Operators
from emo.pareto import Population, crowding

_WORK = 1.5e9  # in streams of layouts scored
_KICKS, _HARDEST_KICK = 600, 8


class LocalSearch:
    """Half of the work goes to each objective's best layout, and the rest to the whole front."""

    def __init__(
        self, archive: Archive, objectives: Objectives, operators: Operators, report: Report
    ) -> None:
        self._archive = archive
        self._objectives = objectives
        self._operators = operators
        self._report = report
        self._work = 0.0

    def run(self, rng: np.random.Generator) -> None:
        """Whatever it finds goes to the archive."""
        solved = self._objectives.solved()  # by the greedy method
        columns = [j for j, name in enumerate(self._objectives.named) if name not in solved]
        for done, column in enumerate(columns, 1):
            self._iterated_search(column, done / len(columns) / 2, rng)
        self._pareto_search()

    def _iterated_search(self, column: int, until: float, rng: np.random.Generator) -> None:
        """Iterated local search: descend, kick the best layout, and descend again."""
        front = self._archive.front
        current = best = front.take([front.values[:, column].argmin()])
        onward: dict[bytes, Population | None] = {}  # kicks often land where a descent has been
        for _ in range(_KICKS):
            while self._work < until * _WORK:
                if (key := current.members.tobytes()) not in onward:
                    onward[key] = self._better(current, column)
                if (better := onward[key]) is None:
                    break
                current = better
            if self._work >= until * _WORK:
                return
            if current.values[0, column] <= best.values[0, column]:  # equal, to cross a plateau
                best = current
            layout = best.members[0]
            for _ in range(rng.integers(2, _HARDEST_KICK, endpoint=True)):
                layout = self._operators.mutation(layout, None, rng)
            current = self._archive.score_uncached(layout[np.newaxis])

    def _better(self, current: Population, column: int) -> Population | None:
        """The layout's best neighbour, if that is better."""
        near = self._around(current.members[0])
        if near.values[:, column].min(initial=np.inf) >= current.values[0, column]:
            return None
        return near.take([near.values[:, column].argmin()])

    def _pareto_search(self) -> None:
        """Pareto local search: try the neighbours of each layout on the front, loneliest first."""
        tried: set[bytes] = set()
        while self._work < _WORK:
            members, values = self._archive.front
            order = np.argsort(-crowding(values), kind="stable")
            layout = next((members[i] for i in order if members[i].tobytes() not in tried), None)
            if layout is None:
                return
            tried.add(layout.tobytes())
            self._around(layout)

    def _around(self, layout: Mask) -> Population:
        cost = self._objectives.work(layout.sum())
        neighbours = self._operators.neighbours(layout)[: int(_WORK / cost / 4) + 1]
        self._work += len(neighbours) * cost + 300 * len(self._archive.front.values)
        self._report(min(self._work / _WORK, 1))
        return self._archive.score_uncached(neighbours)
