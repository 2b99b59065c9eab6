"""Latin hypercubes that are best by one criterion."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from emo._checks import as_generator, check_option
from emo._progress import Report, progress_bar
from emo._types import Floats, Ints
from emo.design import _scores
from emo.design._annealing import Annealer, Schedule, probe_count
from emo.design._covering import affordable_radii, covering_radius
from emo.design._energies import CORRELATION, MAXIMIN, MAXPRO, MINIMAX
from emo.design._hypercube import LatinGrid
from emo.design._periodic import MOST_FACTORS, best_periodic


class SwapBudget(NamedTuple):
    """How long a search is. It counts steps and never seconds, so that a seed repeats."""

    swaps: float  # for each entry of the design
    for_factor: float  # a cap on the swaps for each factor
    work: float  # a cap on swaps times their cost
    radii: float  # for computing covering radii, in units of the costliest exact one


EFFORTS = {
    "quick": SwapBudget(300, 3e4, 5e7, 0.3),
    "normal": SwapBudget(3_000, 1.5e5, 1e9, 3),
    "best": SwapBudget(400_000, 4e7, 8e9, 15),
}
_LEAST_ENTRIES = 50  # a smaller design is searched as long as one of this size


class AnnealingPlan(NamedTuple):
    """How one criterion is searched."""

    energy: int
    loss: Callable[[Floats], float]  # of a design in the unit cube
    schedule: Schedule
    length: float  # against a search for maximin
    chain: float  # swaps for each entry and run, after which starting anew is the better use
    scored: int  # how many of a chain's last stages compete

    def at(self, d: int) -> "AnnealingPlan":
        """The plan for d factors. With more of them a swap changes the holes less."""
        if self.energy != MINIMAX:
            return self
        hot, cold, reach, stages = self.schedule
        return self._replace(schedule=Schedule(hot / d**2, cold / d**2, reach, stages))


PLANS = {
    "maximin": AnnealingPlan(
        MAXIMIN, _scores.inverse_separation, Schedule(2.5, 0.05, 0.2, 40), 1, 400, 40
    ),
    "maxpro": AnnealingPlan(MAXPRO, _scores.maxpro, Schedule(0.4, 0.02, 0.3, 40), 8, 600, 10),
    "correlation": AnnealingPlan(
        CORRELATION, _scores.correlation, Schedule(30.0, 0.3, 0.1, 20), 0.1, 50, 20
    ),
    "minimax": AnnealingPlan(MINIMAX, covering_radius, Schedule(8.0, 1.0, 0.3, 100), 3, 100, 60),
}
_SHORTEST_CHAIN = 50_000  # swaps
_PERIODIC_WINS = 45  # runs, past which annealing rarely keeps up in two or three factors
_PERIODIC_WORK = 100  # for each swap; a step of that search is far cheaper


def maximin(
    n: int,
    d: int,
    seed: int | None = 0,
    effort: str = "normal",
    *,
    levels: str = "centres",
    progress: bool = False,
) -> Floats:
    """A Latin hypercube whose closest two points are far apart.

    Parameters
    ----------
    n : int
        The number of runs.
    d : int
        The number of factors.
    seed : int or None
        The same seed gives the same design.
    effort : one of "quick", "normal" or "best"
        How long to search: a moment, a few seconds at most, or up to a minute.
    levels : either "centres" or "ends"
        Each column holds the centres of n equal cells of [0, 1], or n even steps from 0 to 1.
    progress : bool
        Show a bar on standard error.

    Returns
    -------
    array of shape (n, d)
        A row for each run, in the unit cube.

    Examples
    --------
    >>> sorted(maximin(4, 2)[:, 0].tolist())
    [0.125, 0.375, 0.625, 0.875]
    """
    return _design("maximin", LatinGrid.of(n, d, levels), seed, effort, progress)


def minimax(
    n: int,
    d: int,
    seed: int | None = 0,
    effort: str = "normal",
    *,
    levels: str = "centres",
    progress: bool = False,
) -> Floats:
    """A Latin hypercube that leaves no point of the cube far away. Options as for `maximin`."""
    return _design("minimax", LatinGrid.of(n, d, levels), seed, effort, progress)


def maxpro(
    n: int,
    d: int,
    seed: int | None = 0,
    effort: str = "normal",
    *,
    levels: str = "centres",
    progress: bool = False,
) -> Floats:
    """A Latin hypercube that fills every subset of the factors. See `maximin` for the options."""
    return _design("maxpro", LatinGrid.of(n, d, levels), seed, effort, progress)


def search(
    criterion: str, frame: LatinGrid, effort: str, rng: np.random.Generator, report: Report
) -> Ints:
    """The (d, n) ranks of the best design found."""
    if not frame.has_choice:
        return frame.random(1, rng)[0]
    found = _contenders(PLANS[criterion].at(frame.d), frame, effort, rng, report)
    return min(found, key=lambda ranks: PLANS[criterion].loss(frame.unit(ranks)))


def swap_budget(plan: AnnealingPlan, frame: LatinGrid, effort: str) -> float:
    """How many swaps a search tries."""
    per_entry, for_factor, work, _ = EFFORTS[effort]
    n, d, _ = frame
    # Large tables fall out of the cache, which makes their entries dearer.
    cost = 40 + (probe_count(n) * (0.5 + n / 150) if plan.energy == MINIMAX else n)  # of one swap
    swaps = plan.length * min(per_entry * max(n * d, _LEAST_ENTRIES), for_factor * d)
    return min(swaps, work / cost)


def _design(
    criterion: str, frame: LatinGrid, seed: int | None, effort: str, progress: bool
) -> Floats:
    check_option("effort", effort, EFFORTS)
    with progress_bar("Searching designs", progress) as report:
        return frame.unit(search(criterion, frame, effort, as_generator(seed), report))


def _contenders(
    plan: AnnealingPlan, frame: LatinGrid, effort: str, rng: np.random.Generator, report: Report
) -> Iterator[Ints]:
    n, d, _ = frame
    swaps = swap_budget(plan, frame, effort)
    annealer, scored = Annealer(frame, np.eye(4)[plan.energy], rng), plan.scored
    if plan.energy == MAXIMIN and d <= MOST_FACTORS and effort != "quick":
        yield (start := best_periodic(n, d, _PERIODIC_WORK * swaps / max(d - 2, 1), rng))
        yield from annealer.cool(start, int(swaps / 10), plan.schedule._replace(hot=0.3, stages=10))
        if d <= 3 and n > _PERIODIC_WINS:
            swaps /= 8
    chains = round(np.clip(swaps / (plan.chain * n * n * d), 1, swaps / _SHORTEST_CHAIN + 1))
    # A stage starts by computing its tables afresh, which costs about as much as n swaps.
    schedule = plan.schedule._replace(stages=min(plan.schedule.stages, int(swaps / n / 4) + 4))
    if plan.energy == MINIMAX:
        scored = min(scored, affordable_radii(n, d, EFFORTS[effort].radii / chains))
    for chain, start in enumerate(frame.random(chains, rng)):
        for stage, ranks in enumerate(annealer.cool(start, int(swaps / chains), schedule), 1):
            report((chain + stage / schedule.stages) / chains)
            if stage > schedule.stages - scored:
                yield ranks
