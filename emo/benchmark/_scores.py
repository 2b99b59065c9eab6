"""How good the points of a run are: hypervolume, IGD+, and a rank test between solvers."""

from collections.abc import Sequence

import moocore
import numpy as np

from emo._types import Floats
from emo.benchmark._journal import Trace
from emo.pareto import distinct_front, hypervolume, past_the_worst
from emo.problems import Problem

_MOST_FRONT_POINTS = 6_000  # to measure IGD+ from


class Indicators:
    """One problem's reference point and front. What it lacks is taken from all its runs."""

    def __init__(self, problem: Problem, traces: Sequence[Trace]) -> None:
        question, true = problem._question, problem.front()
        found = np.vstack([_front_after(trace, len(trace.values)) for trace in traces])
        self.front_is_true = true is not None
        front = distinct_front(found) if true is None else true * question.signs
        self._front = front[:: 1 + len(front) // _MOST_FRONT_POINTS]
        self._corner = past_the_worst(question.corner(), found)
        extent = np.ptp(self._front, axis=0) if len(self._front) else np.zeros(found.shape[1])
        self._extent = np.where(extent > 0, extent, 1.0)

    def scores(self, trace: Trace, count: int) -> tuple[float, float, float]:
        """The hypervolume, IGD+ and seconds after `count` evaluations, or after the last.

        IGD+ (Ishibuchi et al. 2015) is in units of the front's extent in each objective.
        """
        front, seconds = _front_after(trace, count), float(trace.seconds[:count][-1])
        if len(front) == 0:
            return 0.0, np.inf, seconds
        distance = moocore.igd_plus(front / self._extent, ref=self._front / self._extent)
        return hypervolume(front, self._corner), float(distance), seconds


def quartiles(values: Floats) -> Floats:
    """The median and the lower and upper quartile, where infinity is a value like any other."""
    largest = np.finfo(float).max / 4
    found = np.quantile(np.minimum(values, largest), [0.5, 0.25, 0.75])
    return np.where(found > values[np.isfinite(values)].max(initial=0.0), np.inf, found)


def rank_tests(first: Floats, others: Sequence[Floats]) -> Floats:
    """Two-sided Mann-Whitney p-values of each against the first, with Holm's correction."""
    from scipy.stats import mannwhitneyu

    p = np.nan_to_num([mannwhitneyu(first, other).pvalue for other in others], nan=1.0)
    order = np.argsort(p)
    p[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(p, 1.0)


def _front_after(trace: Trace, count: int) -> Floats:
    values = trace.values[:count]
    return distinct_front(values[~np.isnan(values[:, 0])])
