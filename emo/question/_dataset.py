"""All the trials of a study, as the values that models and strategies read."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from emo._types import Floats
from emo.question._costs import Costs
from emo.question._facts import Record
from emo.question._question import Question
from emo.question._results import ResultTable


class Dataset:
    """The records under a question. Points are rows of the unit cube."""

    def __init__(self, question: Question, records: Sequence[Record]) -> None:
        self.question, self.records = question, records

    @cached_property
    def results(self) -> ResultTable:
        """The finished trials, in the order in which they finished."""
        finished = [r for r in self.records if r.outcome.state in ("done", "failed")]
        return ResultTable(self.question, sorted(finished, key=lambda record: record.revision))

    @cached_property
    def pending(self) -> Floats:
        """The points inside the ranges that wait for a result."""
        if not (waiting := [r.params for r in self.records if r.outcome.state == "pending"]):
            return self.results.points[:0]
        rows, _, inside = self.question.space.locate(waiting, self.question.held)
        return rows[inside]

    @cached_property
    def seen(self) -> Floats:
        """The points that a deterministic study must not propose again."""
        return np.vstack([self.results.points[self.results.settled], self.pending])

    @cached_property
    def conditions(self) -> dict[str, float]:
        """Each measured variable as in the latest result, or else in the middle of its range."""
        space, names = self.question.space, self.question.measured
        if not names:
            return {}
        rows = np.flatnonzero(self.results.done)
        latest = (
            space.nearest(self.results.records[rows[-1]].params) if len(rows) else space.central()
        )
        return {name: latest[name] for name in names}

    @cached_property
    def similar(self) -> dict[str, ResultTable]:
        """The results of each similar study, at its last level of fidelity."""
        space, groups = self.question.space, dict[str, list[Record]]()
        for record in self.records:
            name = record.outcome.similar
            if name and space.level_of(record.params) == len(space.levels) - 1:
                restored = record._replace(outcome=record.outcome.before_withdrawal())
                groups.setdefault(name, []).append(restored)
        return {name: ResultTable(self.question, group) for name, group in groups.items()}

    @cached_property
    def costs(self) -> Costs:
        """Of the levels of fidelity."""
        return Costs(self.question.space, self.records)
