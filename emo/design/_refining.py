"""Local exchange on a front: compiled annealing of weighted criteria, from the front's own designs.

A swap is judged incrementally here, so this tries hundreds of moves in the time in which either
algorithm of the paper scores one design.
"""

import numpy as np

from emo._progress import Report
from emo._types import Floats
from emo.design._annealing import Annealer, Schedule
from emo.design._cesa import weightings
from emo.design._covering import affordable_radii
from emo.design._criteria import CubeCriteria
from emo.design._energies import powers
from emo.design._single import EFFORTS, PLANS, AnnealingPlan, swap_budget
from emo.pareto import Population, best

_STAGES, _SCORED = 24, 12
_LENGTH = 0.3  # of a single-criterion search, for each weighting
_LEAST_RANGE = 0.02  # of a criterion's logarithm across the front


def refined(
    front: Population, criteria: CubeCriteria, effort: str, rng: np.random.Generator, report: Report
) -> Population:
    """A front at least as good, by final values. The user's own criteria only judge the results."""
    frame = criteria.frame
    plans = {j: PLANS[c.plan].at(frame.d) for j, c in enumerate(criteria.each) if c.plan}
    if not plans:
        return front
    grid = rng.permutation(weightings(len(plans)))
    scored = min(_SCORED, affordable_radii(frame.n, frame.d, 4 * EFFORTS[effort].radii / len(grid)))
    for done, weights in enumerate(grid, 1):
        values = front.values[:, list(plans)]
        by_energy, schedule = scalarised(list(plans.values()), weights, values, frame.d)
        used = [plan for plan, weight in zip(plans.values(), weights, strict=True) if weight]
        swaps = int(_LENGTH * min(swap_budget(plan, frame, effort) for plan in used))
        annealer = Annealer(frame, by_energy, rng)
        stages = list(annealer.cool(front.members[best(values, weights)], swaps, schedule))
        front = front.joined(criteria.final(np.array(stages[-scored:]))).front()
        report(done / len(grid))
    return front


def scalarised(
    plans: list[AnnealingPlan], weights: Floats, values: Floats, d: int
) -> tuple[Floats, Schedule]:
    """The sums' weights and the schedule, for criteria that are scaled by a front's values.

    It starts at half the heat, to keep something of the design that it starts from.
    """
    ranges = np.maximum(np.ptp(np.log(np.maximum(values, 1e-3)), axis=0), _LEAST_RANGE)
    shares = weights / ranges / powers(d)[[plan.energy for plan in plans]]
    shares /= shares.sum()
    by_energy = np.bincount([plan.energy for plan in plans], shares, minlength=4)
    hot, cold, reach, _ = shares @ np.array([plan.schedule for plan in plans])
    return by_energy.astype(float), Schedule(hot / 2, cold, reach, _STAGES)
