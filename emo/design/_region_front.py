"""The Pareto search of `_front`, among the designs of a region."""

from functools import partial
from typing import Any

import numpy as np

from emo._checks import as_generator
from emo._progress import Report, part
from emo._types import Floats
from emo.design._annealing import probe_count
from emo.design._cesa import weightings
from emo.design._criteria import BUILT_IN, Loss
from emo.design._families import DesignFamily, Members
from emo.design._front import ParetoOptions
from emo.design._refining import scalarised
from emo.design._single import PLANS
from emo.design._within import CRITERIA, best_member, cooling, exhausts_region
from emo.errors import InputError
from emo.pareto import Population, best, named_objectives

_LENGTH = 0.3  # of a single-criterion chain, for each weighting
_WORST = 1e30  # stands for infinity in a search


class RegionCriteria:
    """Scores stacks of a family's members."""

    def __init__(self, given: Any, family: DesignFamily) -> None:
        self.frame, self.each = family, named_objectives("criterion", given, BUILT_IN)
        served = ("maximin" if item == "phi" else item for item in self.each.values())
        self.plans = {j: name for j, name in enumerate(served) if name in CRITERIA}

    def quick(self, stack: Members) -> Population:
        """The designs with their values for searching, where φ guides maximin."""
        items = ["phi" if item == "maximin" else item for item in self.each.values()]
        probed = partial(self.frame.geometry.rough_radius, probes=probe_count(self.frame.n))
        return Population(stack, self._values(stack, items, probed).clip(max=_WORST))

    def improved(self, front: Population, stack: Members) -> Population:
        """The front with those of the designs that belong on it, by their values for reporting."""
        items, geometry = list(self.each.values()), self.frame.geometry
        # A rough radius flatters a design, so most are turned away before their holes are searched.
        bounds = self._values(stack, items, geometry.rough_radius)
        for member, bound in zip(stack, bounds, strict=True):
            if not (front.values <= bound).all(axis=1).any():
                values = self._values(member[np.newaxis], items, geometry.radius)
                if np.isfinite(values).all():
                    front = front.joined(Population(member[np.newaxis], values)).front()
        return front

    def _values(self, stack: Members, items: list[Any], radius: Loss) -> Floats:
        designs = map(self.frame.points, stack)
        values = [[self._value(item, points, radius) for item in items] for points in designs]
        return np.reshape(values, (len(stack), len(items)))

    def _value(self, item: Any, points: Floats, radius: Loss) -> float:
        if callable(item):
            return float(item(points.copy()))
        return radius(points) if item == "minimax" else self.frame.geometry.loss(item, points)


def front_within(
    family: DesignFamily, given: Any, search: ParetoOptions, report: Report
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """The designs, their values, and the criteria's names."""
    if exhausts_region(family):
        raise InputError(
            f"The region has only {len(family.geometry.pool):,} points, which leaves "
            f"{family.n:,} runs no choice. Ask for fewer runs, or for one criterion."
        )
    criteria, rng = RegionCriteria(given, family), as_generator(search.seed)
    seeds = family.random(0, rng)
    plans = list(dict.fromkeys(criteria.plans.values())) if search.refine else []
    for i, plan in enumerate(plans):  # the very designs that one criterion gives for this seed
        step = part(report, 0.4 * i / len(plans), 0.4 * (i + 1) / len(plans))
        member = best_member(family, plan, search.effort, as_generator(search.seed), step)
        seeds = np.concatenate([seeds, member[np.newaxis]])
    found = search.evolved(criteria, seeds, rng, part(report, *((0.4, 0.5) if plans else (0, 1))))
    front = criteria.improved(Population(seeds[:0], found.values[:0]), seeds)
    if plans and len(front.values):
        front = _refined(front, criteria, search.effort, rng, part(report, 0.5, 1))
    front = criteria.improved(front, found.members)
    if len(front.values) == 0:
        raise InputError(
            "Every design that was found repeats a run or a real value, which makes a criterion "
            "infinite. Ask for fewer runs, or leave out maxpro."
        )
    return np.array([*map(family.points, front.members)]), front.values, tuple(criteria.each)


def _refined(
    front: Population,
    criteria: RegionCriteria,
    effort: str,
    rng: np.random.Generator,
    report: Report,
) -> Population:
    """Weighted criteria annealed from the front's own designs, as in `_refining`."""
    family, factors = criteria.frame, criteria.frame.geometry.factors
    plans = [PLANS[name].at(factors) for name in criteria.plans.values()]
    grid = rng.permutation(weightings(len(plans)))
    for done, weights in enumerate(grid, 1):
        values = front.values[:, list(criteria.plans)]
        by_energy, schedule = scalarised(plans, weights, values, factors)
        moves, schedule = cooling(family, by_energy, schedule, effort, _LENGTH)
        *_, end = family.cool(front.members[best(values, weights)], by_energy, moves, schedule, rng)
        front = criteria.improved(front, end[np.newaxis])
        report(done / len(grid))
    return front
