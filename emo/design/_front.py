"""Latin hypercubes that are Pareto-optimal in several criteria."""

from typing import Any, NamedTuple

import numpy as np

from emo._checks import as_count, as_flag, as_generator, check_option
from emo._progress import Report, part, progress_bar
from emo._types import Floats, Ints
from emo.design._annealing import probe_count
from emo.design._cesa import cesa
from emo.design._criteria import CubeCriteria, Scorer
from emo.design._hypercube import LatinGrid
from emo.design._nsga2 import MAX_OFFSPRING, nsga2
from emo.design._refining import refined
from emo.design._single import EFFORTS, search
from emo.pareto import Population

METHODS = ("nsga2", "cesa")
_GENERATIONS = {"quick": 20, "normal": 100, "best": 500}
_GENERATION_WORK = 1e6  # for one design; past this size there are fewer generations


class ParetoOptions(NamedTuple):
    """The options of a Pareto search."""

    method: str
    seed: int | None
    effort: str
    refine: bool
    generations: int

    @classmethod
    def of(
        cls, n: int, d: int, method: str, seed: Any, effort: str, refine: Any, generations: Any
    ) -> "ParetoOptions":
        """From the user's arguments."""
        check_option("method", method, METHODS)
        check_option("effort", effort, EFFORTS)
        if generations is None:
            share = min(_GENERATION_WORK / (n * d * (n + probe_count(n))), 1)
            generations = max(round(_GENERATIONS[effort] * share), 1)
        count = as_count("generations", generations)
        return cls(method, seed, effort, as_flag("refine", refine), count)

    def evolved(
        self, scorer: Scorer, seeds: Ints, rng: np.random.Generator, report: Report
    ) -> Population:
        """The method's result, by the values for searching."""
        if self.method == "nsga2":
            return nsga2(scorer, seeds, self.generations, rng, report)
        return cesa(scorer, seeds, self.generations * MAX_OFFSPRING, rng, report)


def front_in_cube(
    frame: LatinGrid, given: Any, how: ParetoOptions, progress: bool
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """The designs, their values, and the criteria's names."""
    scorer = CubeCriteria(given, frame, rng := as_generator(how.seed))
    with progress_bar("Searching designs", progress) as report:
        if not frame.has_choice:
            front = scorer.final(frame.random(1, rng))
        elif how.refine:
            seeds = _seeds(scorer, how.seed, how.effort, part(report, 0, 0.2))
            front = _searched(how, scorer, seeds, rng, part(report, 0.2, 0.3))
            front = refined(front, scorer, how.effort, rng, part(report, 0.3, 1))
        else:
            front = _searched(how, scorer, frame.random(0, rng), rng, report)
    names = tuple(criterion.name for criterion in scorer.each)
    return frame.unit(front.members), front.values, names


def _seeds(scorer: CubeCriteria, seed: int | None, effort: str, report: Report) -> Ints:
    """The very designs that the single-criterion functions give for this seed."""
    plans = list(dict.fromkeys(criterion.plan for criterion in scorer.each if criterion.plan))
    found = []
    for i, plan in enumerate(plans):
        step = part(report, i / len(plans), (i + 1) / len(plans))
        found.append(search(plan, scorer.frame, effort, as_generator(seed), step))
    return np.array(found, dtype=np.int16).reshape(-1, scorer.frame.d, scorer.frame.n)


def _searched(
    how: ParetoOptions, scorer: CubeCriteria, seeds: Ints, rng: np.random.Generator, report: Report
) -> Population:
    """The front of the method's result and the seeds, by their final values."""
    found = how.evolved(scorer, seeds, rng, report)
    return scorer.final(np.concatenate([seeds, found.members])).front()
