"""What the latest trials have gained, and what further ones can be expected to gain."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from emo._threads import one_blas_thread
from emo._types import Floats, Mask
from emo.errors import Exhausted
from emo.models import ModelOptions
from emo.pareto import REFERENCE_MARGIN, hypervolume, non_dominated
from emo.question import Question, lack_of_functions
from emo.search import Step
from emo.strategy import start_size
from emo.study._snapshot import Analysis

_RISING = 2e-3  # of the hypervolume; less is lost in a figure
_LEAST_WINDOW, _WINDOW_SHARE = 10, 0.2  # the latest trials: enough that a dry spell is no plateau
_MOST_OBJECTIVES = 6  # past which dozens of hypervolumes take too long


class Gain(NamedTuple):
    """As a share of the hypervolume, and for a single objective also in its own unit."""

    share: float
    amount: float = 0.0


class Gains(Analysis):
    """With one objective, a share is of the gain since the starting design."""

    def recent(self, count: int) -> Gain | None:
        """That of the last `count` trials.

        None while there is no feasible trial, or those trials reach back into the start design.
        """
        values, feasible = self._performance
        if len(values) < self._start + count or not feasible.any():
            return None
        return self._between(values[:-count][feasible[:-count]], values[feasible])

    @cached_property
    @one_blas_thread()
    def expected(self) -> Gain | None:
        """That of any number of further trials, by the models. None where they cannot tell."""
        from emo.search import drawn_fronts  # which loads SciPy and numba

        snapshot = self._snapshot
        if self.recent(1) is None or refusal(snapshot.question, snapshot.model_options):
            return None
        step = Step.first(snapshot.request(), snapshot.models, {}).without_pending()
        try:
            gains = [self._between(now, best) for now, best in drawn_fronts(step)]
        except Exhausted:
            return Gain(0.0)
        return Gain(*np.mean(gains, axis=0).tolist())

    def history(self) -> str:
        """Whether the latest trials have paid, in a sentence."""
        count = max(_LEAST_WINDOW, round(_WINDOW_SHARE * len(self._performance[1])))
        subject, verb = ("best value", "improving") if self._single else ("hypervolume", "rising")
        if (gain := self.recent(count)) is None:
            return f"It is too early to say whether the {subject} is still {verb}."
        brought = f"the last {count:,} trials brought {self._in_words(gain, 'it')}"
        if gain.share > _RISING:
            return f"The {subject} was still {verb}: {brought}."
        return f"The {subject} has levelled off: {brought}."

    def outlook(self) -> str | None:
        """Whether more trials are likely to pay, in two sentences."""
        if (gain := self.expected) is None:
            return None
        verdict = (
            "More trials are likely to pay." if gain.share > _RISING else "The search is done."
        )
        more = self._in_words(gain, "the hypervolume")
        return f"{verdict} The models expect all further trials together to add {more}."

    def _in_words(self, gain: Gain, whole: str) -> str:
        share = f"{gain.share:.1%}" if gain.share >= 1e-3 else "under 0.1%"
        if not self._single:
            return f"{share} of {whole}"
        unit = self._snapshot.question.unit(*self._snapshot.question.objectives)
        amount = f", namely {gain.amount:.2g} {unit}".rstrip()  # the whole gain may be tiny
        return f"{share} of the gain{amount * (gain.amount > 0)}"

    def _between(self, earlier: Floats, later: Floats) -> Gain:
        """From one set of feasible objectives to another that holds it."""
        ideal, span = self._scale
        before, now = (
            hypervolume((y - ideal) / span, np.ones(len(span))) for y in (earlier, later)
        )
        amount = float(earlier.min() - later.min()) if self._single and len(earlier) else 0.0
        if np.isinf(span).all():  # nothing has been gained so far
            return Gain(float(amount > 0), amount)
        return Gain(max(now - before, 0.0) / now if now > 0 else 0.0, amount)

    @cached_property
    def _scale(self) -> tuple[Floats, Floats]:
        """The ideal point, and the way from it to a reference point that measures progress.

        That is the user's if the front reaches it. Otherwise it lies just past the front, since a
        wild value would make every gain look small. A single best value has no such extent, and is
        measured from the best of the starting design.
        """
        (values, feasible), given = self._performance, self._snapshot.question.corner()
        front = (values := values[feasible])[non_dominated(values)]
        ideal, nadir = front.min(axis=0), front.max(axis=0)
        near = np.maximum(nadir + REFERENCE_MARGIN * (nadir - ideal), np.median(values, axis=0))
        if self._single:
            near = values[: max(feasible[: self._start].sum(), 1)].min(axis=0)
        reached = not (front >= given).any(axis=1).all()
        span = np.where(np.isfinite(given) & reached, given, near) - ideal
        return ideal, np.where(span > 0, span, np.inf)

    @cached_property
    def _performance(self) -> tuple[Floats, Mask]:
        values, feasible = self._snapshot.performance
        return values[self._snapshot.results.true], feasible[self._snapshot.results.true]

    @property
    def _start(self) -> int:
        return max(start_size(self._snapshot.definition.strategy, self._snapshot.question), 1)

    @property
    def _single(self) -> bool:
        return len(self._snapshot.question.objectives) == 1


def refusal(question: Question, options: ModelOptions) -> str | None:
    """Why the models cannot say what further trials would gain."""
    if question.learns:
        return "A study that learns has no expected_gain. Give an accuracy instead."
    if options.chance is not None:
        return "expected_gain does not work with the option robust. Give a plateau instead."
    if question.absent:
        return lack_of_functions("expected_gain", question.absent)
    if question.measured:
        return "expected_gain does not work with a measured variable. Give a plateau instead."
    if len(question.objectives) > _MOST_OBJECTIVES:
        return f"expected_gain takes up to {_MOST_OBJECTIVES} objectives. Give a plateau instead."
    return None
