"""What holds a front back: its constraints, and its variables' bounds. No model is asked."""

import math
from collections import ChainMap, defaultdict
from collections.abc import Mapping
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from emo._types import Floats, Mask
from emo.formulas import Constraint, Expression, all_of, any_of, apply
from emo.pareto import non_dominated
from emo.question import Question
from emo.space import Choice, Integer, Real, across
from emo.study import Analysis, Snapshot

_AT_LIMIT = 0.02  # of the limit, or of the margin's spread if that is less
_AT_BOUND = 2e-3  # of the range
_MOST_STEPS = 200  # of a variable, past which one step is within _AT_LIMIT


class Requirement(NamedTuple):
    """One constraint as the user wrote it, which may have several parts."""

    text: str
    parts: list[Constraint]
    truth: Expression
    margin: Expression  # infinite where it is waived, or holds by no measure
    unit: str
    limit: float  # the size of a constant that it compares with, or else infinity

    @property
    def is_sloped(self) -> bool:
        """Whether it holds by more or by less, unlike an equality."""
        return any(part.condition.sloped for part in self.parts)


def requirements(question: Question) -> list[Requirement]:
    """In the user's order."""
    parts = defaultdict(list)
    for part in (*question.space.constraints, *question.modelled):
        parts[part.text].append(part)
    numbers = [name for name, variable in question.space.variables.items() if variable._numeric()]
    names = [*numbers, *question.outputs, *question.formulas]
    units = {question.expression(name).key: question.unit(name) for name in names}
    return [
        _joined(text, parts[text], units)
        for text in dict.fromkeys(question.constraints)
        if parts[text]
    ]


class Bound(NamedTuple):
    """An end of a variable's range, and the designs of the front that lie there."""

    name: str
    side: str  # "lower" or "upper"
    value: Any
    ids: list[int]


class Margins(Analysis):
    """Arrays have a row for each of the snapshot's results, and a column for each requirement."""

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        results = snapshot.results
        self.requirements = requirements(snapshot.question)
        self.row = {record.id: row for row, record in enumerate(results.records)}
        shape = len(results.records), len(self.requirements)
        self.values, truths = np.empty((2, *shape))
        for j, each in enumerate(self.requirements):
            self.values[:, j] = each.margin.value(results.columns)
            truths[:, j] = each.truth.value(results.columns)
        self.broken: Mask = (truths == 0) & results.done[:, np.newaxis]
        self._front = [self.row[record.id] for record in snapshot.front_records[0]]

    @cached_property
    def at_limit(self) -> Mask:
        """Where a requirement holds, but barely.

        One that no result meets with room to spare, such as a flag, has no margin to go by.
        """
        reach = [
            _AT_LIMIT * min(each.limit, _spread(margins))
            for each, margins in zip(self.requirements, self.values.T, strict=True)
        ]
        near = (self.values <= reach) & np.isfinite(self.values) & (self.values > 0).any(axis=0)
        for j, each in enumerate(self.requirements):
            near[:, j] |= self._one_step_breaks(each)
        return near & ~self.broken

    def _one_step_breaks(self, requirement: Requirement) -> Mask:
        """Where the next value of a discrete variable would break an inequality among variables."""
        question, columns = self._snapshot.question, self._snapshot.results.columns
        space, breaks = question.space, np.zeros(len(self.values), dtype=bool)
        if not requirement.is_sloped or requirement.truth.among(question.outputs):
            return breaks
        for name, axis in zip(space.free, space.domain.axes, strict=True):
            is_stepped = axis.size <= _MOST_STEPS and space.variables[name]._numeric()
            if not is_stepped or not requirement.truth.among([name]):
                continue
            steps = np.sort(across(space, name, _MOST_STEPS))
            places = np.abs(columns[name][:, np.newaxis] - steps).argmin(axis=1)
            for way in (-1, 1):
                moved = steps[np.clip(places + way, 0, len(steps) - 1)]
                truth = requirement.truth.value(ChainMap({name: moved}, columns))
                breaks |= (truth == 0) & ~np.isnan(columns[name])
        return breaks

    @property
    def doubted(self) -> Mask:
        """The results that meet every requirement as told, but not by the models."""
        return self._snapshot.results.feasible & ~self._snapshot.performance[1]

    def binding(self) -> list[int]:
        """For each requirement, how many designs of the front lie at its limit."""
        return self.at_limit[self._front].sum(axis=0).tolist()

    def least_margins(self) -> Floats:
        """On the front."""
        return np.fmin.reduce(self.values[self._front], axis=0, initial=np.inf)

    def kept_off(self, j: int) -> list[int]:
        """The ids of the results that would be on the front, but for this requirement."""
        results = self._snapshot.results
        alone = self.broken[:, j] & (self.broken.sum(axis=1) == 1)
        rows = np.flatnonzero(alone & results.defined & results.inside & results.true)
        values = results.objectives
        if self._snapshot.question.judges_statistics:
            values = self._snapshot.performance.objectives
            rows = rows[np.isfinite(values[rows]).all(axis=1)]
        best = non_dominated(values[[*rows, *self._front]])[: len(rows)]
        return sorted(results.records[row].id for row in rows[best])

    @cached_property
    def bounds(self) -> list[Bound]:
        """Those that could be widened, and that some design of the front touches."""
        space, front, found = self._snapshot.question.space, self._snapshot.front_records[0], []
        tied = {name for c in space.constraints if c.condition.equalities for name in c.names}
        for name, axis, block in zip(
            space.free, space.domain.axes, space.domain.blocks, strict=True
        ):
            variable = space.variables[name]
            is_ranked = isinstance(variable, Choice) and variable.ordered
            if name in space.random:  # whose range is not the user's to widen
                continue
            if axis.size <= 2 or not (is_ranked or isinstance(variable, Real | Integer)):
                continue
            places = self._snapshot.results.points[self._front, block.start]
            ends = axis.snap(np.array([[0.0], [1.0]]))
            reach = _AT_BOUND if axis.size == math.inf else 1e-12
            for side, end, value in zip(
                ("lower", "upper"), ends[:, 0], axis.decode(ends), strict=True
            ):
                near = np.abs(places - end) <= reach
                ids = [r.id for r, at in zip(front, near, strict=True) if at and name in r.params]
                if ids and not (name in tied and value == 0):  # no share is less than none
                    found.append(Bound(name, side, value, ids))
        return found


def _joined(text: str, parts: list[Constraint], units: Mapping[int, str]) -> Requirement:
    # A margin has a quantity's unit only if that quantity is one whole side of each comparison.
    sides = [p.condition.margin.operands * (p.condition.margin.operation == "-") for p in parts]
    found = {next(filter(None, (units.get(side.key) for side in pair)), "") for pair in sides}
    limits = [abs(side.leaf) for pair in sides for side in pair if side.operation == "number"]
    return Requirement(
        text,
        parts,
        all_of(*(any_of(part.unless, part.condition.truth) for part in parts)),
        reduce(partial(apply, "min"), (part.margin for part in parts)),
        found.pop() if len(found) == 1 else "",
        min(filter(None, limits), default=math.inf),
    )


def _spread(margins: Floats) -> float:
    """Of the central 80%, since a poor design may miss a limit by any amount."""
    finite = margins[np.isfinite(margins)]
    return float(np.ptp(np.quantile(finite, [0.1, 0.9]))) if len(finite) else 0.0
