"""Designs that are best within a region: by one criterion, as an extension, or nested."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emo._progress import Report, part
from emo._types import Floats
from emo.design._annealing import Schedule, probe_count
from emo.design._augment import candidate_count
from emo.design._energies import MINIMAX
from emo.design._families import DesignFamily, FreePoints, Members, SlicedLatin
from emo.design._geometry import Geometry
from emo.design._hypercube import LatinGrid
from emo.design._single import PLANS, search

CRITERIA = ("maximin", "minimax", "maxpro")


class ChainBudget(NamedTuple):
    """How long a search is, in steps."""

    chains: int
    stages: int
    moves: int  # for each run, in one chain
    work: float  # a cap on a chain's moves times their cost
    radii: int  # how many of a chain's last stages compete by minimax; by the others, half do


LENGTHS = {
    "quick": ChainBudget(1, 40, 1_000, 3e8, 1),
    "normal": ChainBudget(2, 120, 5_000, 3e9, 2),
    "best": ChainBudget(6, 400, 25_000, 8e9, 3),
}
_SWAPS_FOR_MOVE = 4  # a swap needs no constraint checked, and most between slices are refused
_FEW_RUNS, _RESTARTS = 40, 4  # MaxPro bars a free run from passing another, so chains get stuck
_LEAST_RUNS = 16  # a smaller design is searched as long as one of this size


class DesignOptions(NamedTuple):
    """The options of a search by one criterion."""

    criterion: str
    placing: str
    effort: str
    rng: np.random.Generator


def places(n: int, placing: str) -> Floats:
    """Where in [0, 1] the n ranks of a real variable lie."""
    return LatinGrid.of(n, 1, placing).unit(np.arange(n)[np.newaxis])[:, 0]


def family_of(
    geometry: Geometry, fixed: Floats, positions: Floats, latin: bool = True
) -> DesignFamily:
    """The designs that bring the fixed runs up to as many as there are positions."""
    if latin and geometry.is_grid and not _is_crowded(geometry, len(positions)):
        return SlicedLatin(geometry, fixed, positions)
    return FreePoints(geometry, fixed, len(positions) - len(fixed), latin)


def exhausts_region(family: DesignFamily) -> bool:
    """Whether the new runs would take every point that is left."""
    domain = family.geometry.domain
    if domain.listing is None or len(domain.listing) > len(family.fixed) + family.n:
        return False
    return bool(domain.unseen(domain.listing, family.fixed).sum() <= family.n)


def best_design(geometry: Geometry, n: int, how: DesignOptions, report: Report) -> Floats:
    """n points, or all that a smaller region has."""
    if geometry.is_cube:
        frame = LatinGrid.of(n, geometry.factors, how.placing)
        return frame.unit(search(how.criterion, frame, how.effort, how.rng, report))
    family = family_of(geometry, np.empty((0, geometry.domain.width)), places(n, how.placing))
    return best_runs(family, how, report)


def nested_design(
    geometry: Geometry, sizes: Sequence[int], how: DesignOptions, report: Report
) -> Floats:
    """The design of the first size, whose first rows are those of the falling sizes after it.

    The smallest is made first, since its runs are the dearest. Each takes its positions from those
    of the next larger, so that the largest is a Latin hypercube whatever the sizes.
    """
    each = [places(sizes[0], how.placing)]
    for size in sizes[1:]:
        each.append(_nearest_distinct(each[-1], places(size, how.placing)))
    points = np.empty((0, geometry.domain.width))
    for own in reversed(each):
        step = part(report, len(points) / sizes[0], len(own) / sizes[0])
        if len(own) > len(points):
            new = best_runs(family_of(geometry, points, own), how, step)
            points = np.vstack([points, new])
    return points


def best_runs(family: DesignFamily, how: DesignOptions, report: Report) -> Floats:
    """The new runs. They repeat none, so there are fewer than wanted when the region runs out."""
    geometry, fixed = family.geometry, family.fixed
    new = fixed[:0]
    if not exhausts_region(family):
        new = family.points(best_member(family, how.criterion, how.effort, how.rng, report))
        new = new[np.sort(np.unique(new.round(11), axis=0, return_index=True)[1])]
        new = new[geometry.domain.unseen(new, fixed)]
    if len(new) < family.n:
        rest = FreePoints(geometry, np.vstack([fixed, new]), family.n - len(new), even=False)
        new = np.vstack([new, rest.in_gaps(how.rng, candidate_count(len(fixed) + family.n))])
    return new


def best_member(
    family: DesignFamily, criterion: str, effort: str, rng: np.random.Generator, report: Report
) -> Members:
    """The best that some chains of annealing end with."""
    plan, length = PLANS[criterion].at(family.geometry.factors), LENGTHS[effort]
    weights = np.eye(4)[plan.energy]
    moves, schedule = cooling(family, weights, plan.schedule, effort)
    rugged = criterion == "maxpro" and isinstance(family, FreePoints) and family.n <= _FEW_RUNS
    chains = length.chains * (_RESTARTS if rugged else 1)
    starts, found = list(family.random(chains, rng)), []
    if isinstance(family, FreePoints):
        # A large design gets too few moves to do without a good start.
        gaps = family.in_gaps(rng, candidate_count(len(family.fixed) + family.n))
        if len(gaps) == family.n:
            starts[0] = gaps
            found += [] if family.even else [gaps]
    scored = length.radii if criterion == "minimax" else schedule.stages // 2
    for chain, start in enumerate(starts):
        for stage, member in enumerate(family.cool(start, weights, moves, schedule, rng), 1):
            report((chain + stage / schedule.stages) / chains)
            if stage > schedule.stages - scored:
                found.append(member)
    if len(found) == 1:
        return found[0]
    return min(found, key=lambda member: _loss(family, criterion, member))


def cooling(
    family: DesignFamily, weights: Floats, schedule: Schedule, effort: str, share: float = 1.0
) -> tuple[int, Schedule]:
    """The moves and the schedule of one chain, or of a share of one."""
    length, total = LENGTHS[effort], len(family.fixed) + family.n
    width = int(family.geometry.edges[-1])
    cost = (width + 2) * (4 * total + 100 + (probe_count(total) if weights[MINIMAX] else 0))
    per_run = length.moves * (_SWAPS_FOR_MOVE if isinstance(family, SlicedLatin) else 1)
    moves = share * min(per_run * max(family.n, _LEAST_RUNS), length.work / cost)
    # A stage starts by computing its sums afresh, which costs about as much as n moves.
    stages = min(share * length.stages, moves / family.n / 4)
    if moves < 100 * family.n:  # no time to recover from the heat
        schedule = schedule._replace(hot=schedule.cold)
    return int(moves), schedule._replace(stages=max(int(stages), 2))


def _loss(family: DesignFamily, criterion: str, member: Members) -> float:
    """Of the whole design, but for the pairs of fixed runs, which may hide all differences."""
    if criterion == "minimax" or len(family.fixed) == 0:
        return family.geometry.loss(criterion, np.vstack([family.fixed, family.points(member)]))
    return family.pair_loss(criterion, member)


def _is_crowded(geometry: Geometry, n: int) -> bool:
    """Whether the runs take so many of a finite grid's points that swaps would leave repeats."""
    return 2 * n > geometry.domain.size


def _nearest_distinct(positions: Floats, wanted: Floats) -> Floats:
    """For each of the wanted places, a position of its own nearby. Both rise."""
    spare, order = len(positions) - len(wanted), np.arange(len(wanted))
    nearest = ((positions[1:] + positions[:-1]) / 2).searchsorted(wanted)
    return positions[np.maximum.accumulate((nearest - order).clip(0, spare)) + order]
