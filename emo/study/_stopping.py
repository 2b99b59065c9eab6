"""When a run starts no more trials."""

import time
from typing import Any

from emo._checks import as_count, as_number, as_seconds
from emo.errors import InputError
from emo.study._analysis import Analysis
from emo.study._history import recent_gain
from emo.study._ledger import MAX_TRIALS

MAX_FIRST_FAILURES = 6

EXPLANATIONS = {
    "budget": "the budget is spent",
    "time": "the time limit was reached",
    "plateau": "the hypervolume has stopped rising",
    "exhausted": "every allowed point has been tried",
    "failures": f"the first {MAX_FIRST_FAILURES} trials all failed",
    "interrupted": "it was interrupted",
}


class Limits:
    """When a run should stop. Its clock starts now."""

    def __init__(self, budget: Any, time_limit: Any, plateau: Any, tolerance: Any) -> None:
        self.budget = None if budget is None else as_count("budget", budget, 0, MAX_TRIALS)
        seconds = float("inf") if time_limit is None else as_seconds("time_limit", time_limit)
        self.deadline = time.monotonic() + seconds
        self._plateau = None if plateau is None else as_count("plateau", plateau, 1)
        self._tolerance = as_number("tolerance", tolerance)
        if self._tolerance < 0:
            raise InputError(f"tolerance is a share of the hypervolume, so >= 0; got {tolerance}.")

    def reached(self, analysis: Analysis, running: int) -> str | None:
        """Why no further trial should start, or None."""
        finished = len(analysis.ledger.having("done", "failed"))
        if finished + running >= (MAX_TRIALS if self.budget is None else self.budget):
            return "budget"
        if time.monotonic() >= self.deadline:
            return "time"
        gain = None if self._plateau is None else recent_gain(analysis, self._plateau)
        return "plateau" if gain is not None and gain <= self._tolerance else None
