"""The values that pass between the parts of the search."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from emo._types import Floats
from emo.models import ModelState
from emo.question import Dataset
from emo.space import Params, Space

if TYPE_CHECKING:
    from emo.models import Models


@dataclass
class Request:
    """One `ask`. A strategy that fits models leaves their new state here for the study."""

    dataset: Dataset
    space: Space  # the part in which to propose
    seed: int
    model_state: ModelState
    cache: dict[str, Any]  # for what only saves time; it lasts as long as the question
    budget: int | None = None
    cost_limit: float | None = None
    baseline: Params | None = None  # the user's own design, if it has been named


@dataclass(frozen=True)
class Step:
    """All that one proposal depends on, so that a reopened study goes on as it would have."""

    request: Request
    models: "Models"
    space: Space  # in which to look: at the last level of fidelity, unless the user holds another
    index: int  # of the trial to come
    pending: Floats  # with the earlier points of this `ask`
    proposed: tuple[Params, ...]  # those earlier points
    trial_levels: tuple[int, ...]  # empty without levels of fidelity
    rng: np.random.Generator
    states: dict[str, Any]

    @classmethod
    def first(cls, request: Request, models: "Models", states: dict[str, Any]) -> "Step":
        """Of an `ask`."""
        space, records = request.space, request.dataset.records
        counted = (r for r in records if space.fidelity and r.outcome.state != "withdrawn")
        return cls(
            request,
            models,
            space if space.fidelity in space.held else space.at_level(-1),
            index=len(records),
            pending=request.dataset.pending,
            proposed=(),
            trial_levels=tuple(space.level_of(record.params) for record in counted),
            rng=np.random.default_rng([request.seed, len(records)]),
            states=states,
        )

    def after(self, points: list[Params]) -> "Step":
        """The next step, with these points pending."""
        space, index = self.request.space, self.index + len(points)
        return replace(
            self,
            index=index,
            pending=np.vstack([self.pending, space.encode(points)]),
            proposed=(*self.proposed, *points),
            trial_levels=(
                *self.trial_levels,
                *(space.level_of(p) for p in points if space.fidelity),
            ),
            rng=np.random.default_rng([self.request.seed, index]),
        )

    def without_pending(self) -> "Step":
        """As if no trial were under way."""
        return replace(self, pending=self.pending[:0])

    def state(self, part: str) -> dict[str, Any]:
        """A part's own slice of the stored state, which holds JSON data."""
        return self.states.setdefault(part, {})

    @property
    def seed(self) -> list[int]:
        """For numbers that must not depend on what `rng` has given so far."""
        return [self.request.seed, self.index]

    @property
    def seen(self) -> Floats:
        """The points that have a result or wait for one."""
        results = self.request.dataset.results
        return np.vstack([results.points[results.settled], self.pending])

    @property
    def may_repeat(self) -> bool:
        """Whether a second run at a point tells something new."""
        return self.models.options.noisy

    @property
    def excluded(self) -> Floats:
        """The points that must not be proposed."""
        return self.pending[:0] if self.may_repeat else self.seen

    @property
    def level(self) -> int:
        """Of fidelity, at which the search looks."""
        return self.space.level_of(self.space.held)

    @property
    def at_target_fidelity(self) -> bool:
        """Whether that is the last."""
        return self.level == len(self.space.levels) - 1


def variance_removed(x: Floats, shares: Mapping[str, float]) -> float:
    """The default value of information: half the mean share of the variance that goes.

    It is half, because a true evaluation also tells of the levels' discrepancy far away.
    """
    return float(np.mean(list(shares.values()))) / 2


class Candidate(NamedTuple):
    """A goal's choice, as one row.

    `value_of_information(x, shares)` is what it gains to resolve these shares of the outputs'
    variances there, where a whole evaluation gains 1.
    """

    x: Floats
    value_of_information: Callable[[Floats, Mapping[str, float]], float] = variance_removed
