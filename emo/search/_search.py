"""One step of the search, and the protocols of its parts.

Dataset ──> models ──> rules ──> region ──> goal ──> allocator ──> proposal
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from emo._threads import one_blas_thread
from emo.errors import Exhausted
from emo.search._acquisition import Acquisition
from emo.search._stages import StageAllocator
from emo.search._step import Candidate, Step
from emo.space import Params


class Rule(Protocol):
    """Is the next point settled without the goal?"""

    def points(self, step: Step) -> list[Params]:
        """Those that it settles now, in their order; mostly none."""


class SearchRegion(Protocol):
    """Where may the next point lie, and which results do its models see? A trust region is one."""

    def restrict(self, step: Step) -> Step:
        """The step with the `space` and the `models` that the goal is to use."""


class Goal(Protocol):
    """Which point of the region is worth most?"""

    def best(self, step: Step) -> Candidate:
        """Raises Exhausted when no point is left."""


@runtime_checkable
class HasAcquisition(Protocol):
    """A goal that maximises a function of the point, which can be drawn."""

    def acquisition(self, step: Step) -> Acquisition: ...


class Allocator(Protocol):
    """How much of the simulator does the point get?"""

    def allocate(self, step: Step, candidate: Candidate) -> Params:
        """The point as it is handed out."""


@dataclass(frozen=True)
class Search:
    """Parts that know nothing of each other."""

    rules: Sequence[Rule]
    region: SearchRegion
    goal: Goal
    allocator: Allocator
    stages: StageAllocator  # which is asked while a trial runs

    @one_blas_thread()
    def propose(self, step: Step, count: int) -> list[Params]:
        """Up to `count` points, each with the earlier ones pending. Raises Exhausted for none."""
        try:
            while (wanted := count - len(step.proposed)) > 0:
                step = step.after(self._next(step)[:wanted])
        except Exhausted:
            if not step.proposed:
                raise
        return list(step.proposed)

    def _next(self, step: Step) -> list[Params]:
        for rule in self.rules:
            if points := rule.points(step):
                return points
        candidate = self.goal.best(self.region.restrict(step))
        step.models.check_for_noise()
        return [self.allocator.allocate(step, candidate)]


class WholeSpace:
    """The region that leaves nothing out."""

    def restrict(self, step: Step) -> Step:
        return step


class FullEvaluation:
    """The allocator for a simulator that has one way to run."""

    def allocate(self, step: Step, candidate: Candidate) -> Params:
        return step.space.proposed(candidate.x, step.excluded)[0]
