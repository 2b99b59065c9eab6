"""What each level of fidelity costs, and what a study has spent."""

from collections.abc import Sequence

import numpy as np

from emo._types import Floats
from emo.question._facts import STOPPED, Record
from emo.space import Space

_UNKNOWN_RATIO = 10.0  # of one level's cost to the next cheaper one's, until durations tell


class Costs:
    """In the unit of the given costs, or else in seconds. No `Fidelity` means one level."""

    def __init__(self, space: Space, records: Sequence[Record]) -> None:
        self._space, self._records = space, [r for r in records if r.outcome.state != "withdrawn"]
        given = space.fidelity and getattr(space.variables[space.fidelity], "costs", None)
        self.are_given = bool(given)
        timed = [(record, s) for record in self._records if (s := _seconds(record))]
        self._timed = [record for record, _ in timed]
        self.are_known = self.are_given or bool(timed)
        self.by_level: Floats = np.array(given) if given else self._learnt(timed)

    def of(self, record: Record) -> float:
        """What a trial has cost, or is expected to."""
        seconds = None if self.are_given else _seconds(record)
        return seconds or float(self.by_level[self._space.level_of(record.params)])

    def spent(self) -> float:
        """With the trials that are out, and without those that only wait in the queue."""
        waits = ("queue", "pending")
        spent = sum(self.of(r) for r in self._records if (r.source, r.outcome.state) != waits)
        return spent if self.are_known else 0.0

    def allow(self, limit: float) -> bool:
        """Whether a true evaluation still fits. A mere guess at its cost ends nothing."""
        top = len(self.by_level) - 1
        is_sure = self.are_given or any(self._space.level_of(r.params) == top for r in self._timed)
        return bool(self.spent() + self.by_level[top] * is_sure <= limit * (1 + 1e-9))

    def _learnt(self, timed: list[tuple[Record, float]]) -> Floats:
        """The medians. A run that has failed or was stopped counts only where no other does."""
        levels = np.arange(len(self._space.levels))
        known = {}
        for level in levels.tolist():
            own = [(r.outcome, s) for r, s in timed if self._space.level_of(r.params) == level]
            if own:
                done = [s for o, s in own if o.state == "done" and STOPPED not in o.origin]
                known[level] = np.log(np.median(done or [seconds for _, seconds in own]))
        known = known or {0: 0.0}
        beyond = levels - levels.clip(min(known), max(known))
        return np.exp(np.interp(levels, list(known), list(known.values()))) * _UNKNOWN_RATIO**beyond


def _seconds(record: Record) -> float | None:
    """Those of a pending trial's stages so far do not tell what it will take."""
    return None if record.outcome.state == "pending" else record.outcome.origin.get("seconds")
