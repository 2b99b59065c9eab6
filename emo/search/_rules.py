"""The points that need no goal: the user's own, the initial design, and the like."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from emo.errors import Exhausted
from emo.models import Marginals
from emo.search._feasibility import Feasibility
from emo.search._space_filling import default_size, fill_gap
from emo.search._stages import scarce_outputs
from emo.search._step import Step
from emo.space import Params

LEAST_PER_LEVEL = 3  # results of a dearer level, which show whether a cheap one is of use
_VALUES = 16  # of a variable, of which the farthest is tried
_CANDIDATES, _PARENTS, _ROUNDS = 512, 16, 4


@dataclass(frozen=True)
class GivenPoints:
    """The user's initial points, until each is a trial."""

    given: Sequence[Params]

    def points(self, step: Step) -> list[Params]:
        space, missing = step.request.space, []
        trials = [*(record.params for record in step.request.dataset.records), *step.proposed]
        have, wanted = Counter(tuple(space.own(p).items()) for p in trials), Counter[Any]()
        for params in filter(space.agrees, self.given):
            wanted[key := tuple(space.own(params).items())] += 1
            if wanted[key] > have[key] and (step.may_repeat or wanted[key] == 1):
                missing.append(params)
        return missing


@dataclass(frozen=True)
class InitialDesign:
    """Points that fill the space, while the design lasts or the results give no hint."""

    given_size: int | None

    def size(self, step: Step) -> int:
        """As it was at the first step, since a later run may have another budget."""
        state, request = step.state("initial design"), step.request
        if "size" not in state:
            default = default_size(request.dataset.question.space.domain, request.budget)
            state["size"] = default if self.given_size is None else self.given_size
        return state["size"]

    def points(self, step: Step) -> list[Params]:
        size, seen = self.size(step), step.seen
        if _is_complete(step, size) and not _is_uninformed(step):
            return []
        try:
            point = fill_gap(
                step.request, step.space, size, seen, step.rng, self.given_size is None
            )
        except Exhausted:
            if not step.may_repeat:
                raise
            point = step.space.domain.sample(1, step.rng)
        return step.space.proposed(point, seen)


@dataclass(frozen=True)
class SeekFeasibility:
    """While early stages stop nearly every trial, the later ones' outputs have no models.

    So this takes points that are likely to pass the limits which have, far from those that did.
    """

    design: InitialDesign

    def points(self, step: Step) -> list[Params]:
        results, domain, rng = step.models.results, step.space.domain, step.rng
        few = scarce_outputs(results)
        if not few or not results.stopped.any() or not _is_complete(step, self.design.size(step)):
            return []
        bands = [band for band in results.question.bands if not band.quantity.among(few)]
        if not (limits := [Feasibility(band, step.models) for band in bands]):
            return []
        X, logs = domain.sample_unseen(_CANDIDATES, step.seen, rng), np.empty(0)
        for _ in range(_ROUNDS):
            parents = X[np.argsort(-logs, kind="stable")[:_PARENTS]].repeat(_PARENTS, axis=0)
            moved = domain.neighbours(parents, 10 ** rng.uniform(-2, -0.5, len(parents)), rng)
            X = np.vstack([X, domain.admissible(moved, step.seen)])
            marginals = Marginals(step.models, X)
            logs = np.sum([limit.log(marginals, False)[..., 0].mean(axis=1) for limit in limits], 0)
        X, through = X[logs >= logs.max() - 0.2], results.points[~results.stopped]
        room = cdist(X, np.vstack([through, step.pending])).min(axis=1, initial=np.inf)
        return step.space.proposed(X[[room.argmax()]], step.seen)


class UnvariedVariable:
    """No model knows what a variable does that has had one value. So the best trial changes it."""

    def points(self, step: Step) -> list[Params]:
        domain, seen = step.space.domain, step.seen
        for axis, block in zip(domain.axes, domain.blocks, strict=True) if len(seen) > 1 else ():
            if axis.size > 1 and not np.ptp(seen[:, block], axis=0).any():
                best = step.models.results.points[step.models.estimates.on_front]
                X = np.repeat(np.vstack([best, seen])[:1], _VALUES, axis=0)
                X[:, block] = domain.sample(_VALUES, step.rng)[:, block]
                X = domain.admissible(domain.snap(X), seen)
                moves = np.abs(X[:, block] - seen[0, block]).sum(axis=1)
                if moves.max(initial=0) > 1e-3:
                    return step.space.proposed(X[[moves.argmax()]], seen)
        return []


class Replicate:
    """An outlier that would join the front is luck, or a narrow peak. One repeat tells."""

    def points(self, step: Step) -> list[Params]:
        results = step.models.results
        for row in step.models.to_replicate if step.may_repeat else ():
            params = step.space.own(results.records[row].params)
            runs = (step.seen == results.points[row]).all(axis=1).sum()
            if runs == 1 and step.space.agrees(params):
                return [params]
        return []


def _is_complete(step: Step, size: int) -> bool:
    """Whether the design has its size, or cheaper levels can take the place of the rest."""
    models = step.models
    count = len(models.results.points) + len(step.pending)
    if (step.trial_levels.count(step.level) if step.space.fidelity else count) >= size:
        return True
    return (
        step.at_target_fidelity
        and len(models.sources) > 1
        and models.fewest >= LEAST_PER_LEVEL
        and models.are_linked
    )


def _is_uninformed(step: Step) -> bool:
    """Whether the results are too few to give a hint, or all miss a limit by the same."""
    results = step.models.results
    of_level = results.complete & (results.levels == step.level)
    if (step.models.fewest if step.at_target_fidelity else of_level.sum()) < 2:
        return True
    flat = {name for name, y in results.outputs.items() if np.nanmin(y) == np.nanmax(y)}
    limits = (limit for limit in results.question.modelled if set(limit.names) <= flat)
    return any(not limit.holds(results.columns).any() for limit in limits)
