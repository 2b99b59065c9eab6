"""When a run should stop."""

import math
import time
from collections.abc import Mapping
from typing import Any

from emo._checks import as_count, as_number, as_seconds
from emo.errors import InputError
from emo.models import ModelOptions
from emo.question import Question
from emo.study._ledger import MAX_TRIALS, Ledger
from emo.study._progress import Gain, Gains, refusal
from emo.study._snapshot import Snapshot

_MARGIN = 1.7  # on a stated error, since a run would stop at the first lucky one
_QUIET = 5  # trials that must bear the models out, by gaining little or keeping a range narrow
_NEGLIGIBLE = 1e-8  # a chance of failure below all that can be asked for


class Limits:
    """`Study.run` describes the arguments. The clock starts now."""

    def __init__(
        self,
        question: Question,
        options: ModelOptions,
        budget: Any,
        time_limit: Any,
        plateau: Any,
        tolerance: Any,
        cost_limit: Any = None,
        accuracy: Any = None,
        expected_gain: Any = None,
    ) -> None:
        self.budget = None if budget is None else as_count("budget", budget, 0, MAX_TRIALS)
        seconds = float("inf") if time_limit is None else as_seconds("time_limit", time_limit)
        self.deadline = time.monotonic() + seconds
        self._plateau = None if plateau is None else as_count("plateau", plateau, 1)
        self._tolerance = as_number("tolerance", tolerance)
        if self._tolerance < 0:
            raise InputError(f"tolerance is a share of the hypervolume, so >= 0; got {tolerance}.")
        self.cost_limit = None if cost_limit is None else _positive("cost_limit", cost_limit)
        if accuracy is not None and not question.learns:
            raise InputError("accuracy ends a study that learns. Give the objectives that goal.")
        if plateau is not None and question.learns:
            raise InputError("A study that learns has no plateau. Give an accuracy instead.")
        self._errors: dict[str, float] = {}  # in the quantities' own units
        self._share, self._settles_chance = None, question.seeks_reliability
        self._narrow_since: int | None = None  # the number of results
        if isinstance(accuracy, Mapping):
            errors = question.by_objective("accuracy", accuracy)
            self._errors = {name: _positive("accuracy", error) for name, error in errors.items()}
        elif accuracy is not None:
            self._share = _positive("accuracy", accuracy)
        self._gain = None if expected_gain is None else _as_gain(expected_gain, question, options)

    def reached(self, ledger: Ledger, running: int) -> str | None:
        """Why no further trial should start, or None."""
        finished = len(ledger.having("done", "failed"))
        if finished + running >= (MAX_TRIALS if self.budget is None else self.budget):
            return "budget"
        if time.monotonic() >= self.deadline:
            return "time"
        if self.cost_limit is not None and not ledger.snapshot().costs.allow(self.cost_limit):
            return "cost"
        if self._share and self._settles_chance:
            if self._is_narrow(ledger.snapshot(), self._share):
                return "accuracy"
        elif (self._errors or self._share) and self._is_accurate(ledger.snapshot()):
            return "accuracy"
        if self._plateau is None and self._gain is None:
            return None
        gains = Gains.of(ledger.snapshot())
        if self._plateau and _is_within(
            gains.recent(self._plateau), Gain(self._tolerance, math.inf)
        ):
            return "plateau"
        if self._gain and _is_within(gains.recent(_QUIET), self._gain):
            return "gain" if _is_within(gains.expected, self._gain) else None
        return None

    def _is_narrow(self, snapshot: Snapshot, share: float) -> bool:
        """Whether the range of the chance of failure has stayed within the share of it a while."""
        snapshot.only_design()  # which says at once if there is none
        count = int((snapshot.results.done & snapshot.results.true).sum())
        if count < 2 * snapshot.question.space.domain.freedom + 2:
            return False
        chance, low, high = snapshot.failure_range()
        if max(high - chance, chance - low) > share * chance and high > _NEGLIGIBLE:
            self._narrow_since = None
        elif self._narrow_since is None:
            self._narrow_since = count
        return self._narrow_since is not None and count - self._narrow_since >= _QUIET

    def _is_accurate(self, snapshot: Snapshot) -> bool:
        """A constant so far is no proof that nothing happens in between."""
        ranges, found = snapshot.ranges(), snapshot.accuracy()
        wanted = self._errors or {name: (self._share or 0) * span for name, span in ranges.items()}
        met = all(
            name in found and _MARGIN * found[name] <= error for name, error in wanted.items()
        )
        return met and any(ranges[name] > 0 for name in wanted)


def _as_gain(given: Any, question: Question, options: ModelOptions) -> Gain:
    if reason := refusal(question, options):
        raise InputError(reason)
    if not isinstance(given, Mapping):
        return Gain(_positive("expected_gain", given), math.inf)
    if len(amounts := question.by_objective("expected_gain", given)) != 1 or question.losses[1:]:
        raise InputError("expected_gain takes a dict for a single objective only. Give a share.")
    return Gain(math.inf, _positive("expected_gain", *amounts.values()))


def _is_within(gain: Gain | None, limit: Gain) -> bool:
    return gain is not None and gain.share <= limit.share and gain.amount <= limit.amount


def _positive(name: str, value: Any) -> float:
    if (number := as_number(name, value)) <= 0:
        raise InputError(f"{name} must be above 0; got {number:g}.")
    return number
