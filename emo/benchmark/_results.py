"""A benchmark's runs, as tables."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from emo._checks import as_count
from emo._types import Floats
from emo.benchmark._experiment import Experiment
from emo.benchmark._journal import Trace
from emo.benchmark._scores import Indicators, quartiles, rank_tests

if TYPE_CHECKING:
    import pandas as pd

_MEASURES = ("hypervolume", "igd+")
_CURVE_POINTS, _COSTLY_CURVE_POINTS = 50, 15  # a hypervolume is costly past four objectives

Runs = list[tuple[Experiment, Trace]]  # of one solver on one problem


class Results:
    """What `run` returns. Print it for its table, and draw it with `emo.plot.convergence`."""

    def __init__(self, experiments: Sequence[Experiment], traces: Sequence[Trace]) -> None:
        self._runs: dict[str, dict[str, Runs]] = defaultdict(lambda: defaultdict(list))
        for experiment, trace in zip(experiments, traces, strict=True):
            self._runs[experiment.problem.name][experiment.solver.label].append((experiment, trace))
        self._runs = {problem: dict(solvers) for problem, solvers in self._runs.items()}
        self._problems = {experiment.problem.name: experiment.problem for experiment in experiments}
        # More columns, by problem and solver.
        self._notes: dict[tuple[str, str], dict[str, float]] = {}

    def table(self, at: int | Iterable[int] | None = None) -> "pd.DataFrame":
        """A row for each problem and solver, at the budget or after `at` evaluations.

        Hypervolume and IGD+ are medians over the seeds, with their quartiles q1 and q3. IGD+ is to
        the true front, or else to the best points that any run found. `p` is the chance of so
        large a difference in hypervolume from the first solver if there were none, by a rank test.
        `seconds` is the median time spent thinking.
        """
        return _frame(
            r for name in self._runs for count in _counts(at) for r in self._compared(name, count)
        )

    def runs(self, at: int | Iterable[int] | None = None) -> "pd.DataFrame":
        """The same scores for each seed."""
        return _frame(
            _heading(runs, count)
            | {"seed": experiment.seed}
            | dict(zip((*_MEASURES, "seconds"), row, strict=True))
            for solvers in self._runs.values()
            for runs in solvers.values()
            for count in _counts(at)
            for (experiment, _), row in zip(runs, self._scores(runs, count), strict=True)
        )

    def curves(self) -> "pd.DataFrame":
        """The table's medians and quartiles after up to 50 numbers of evaluations."""
        return self._curves.copy()

    def __str__(self) -> str:
        return self.table().to_string(index=False, na_rep="", float_format="{:.6g}".format)

    def __repr__(self) -> str:
        count = sum(len(runs) for solvers in self._runs.values() for runs in solvers.values())
        return f"<Results of {count} runs on {', '.join(self._runs)}>"

    def _repr_html_(self) -> str:
        return self.table().to_html(index=False, na_rep="")

    def _annotate(self, problem: str, solver: str, start: int, published: float) -> None:
        """Give a row the hypervolume after its start, and the final one that a paper printed."""
        initial = np.median(self._scores(self._runs[problem][solver], start)[:, 0])
        self._notes[problem, solver] = {"initial": float(initial), "published": published}

    @cached_property
    def _curves(self) -> "pd.DataFrame":
        return _frame(
            _heading(runs, count) | _summary(self._scores(runs, count))
            for solvers in self._runs.values()
            for runs in solvers.values()
            for count in _steps(runs[0][0])
        )

    @cached_property
    def _indicators(self) -> dict[str, Indicators]:
        return {
            name: Indicators(self._problems[name], [t for runs in each.values() for _, t in runs])
            for name, each in self._runs.items()
        }

    def _compared(self, problem: str, count: int | None) -> Iterator[dict[str, Any]]:
        solvers = self._runs[problem]
        scores = [self._scores(runs, count) for runs in solvers.values()]
        p = [np.nan, *rank_tests(scores[0][:, 0], [found[:, 0] for found in scores[1:]])]
        front = "true" if self._indicators[problem].front_is_true else "best found"
        for (label, runs), found, chance in zip(solvers.items(), scores, p, strict=True):
            notes = self._notes.get((problem, label), {})
            yield _heading(runs, count) | _summary(found) | {"p": chance, "front": front, **notes}

    def _scores(self, runs: Runs, count: int | None) -> Floats:
        """(seeds, 3): the measures and the seconds."""
        experiment = runs[0][0]
        indicators = self._indicators[experiment.problem.name]
        return np.array([indicators.scores(trace, count or experiment.budget) for _, trace in runs])


def _heading(runs: Runs, count: int | None) -> dict[str, Any]:
    problem, solver, budget, _ = runs[0][0]
    evaluations = min(count or budget, max(len(trace.seconds) for _, trace in runs))
    return {"problem": problem.name, "solver": solver.label, "evaluations": evaluations}


def _summary(scores: Floats) -> dict[str, float]:
    row: dict[str, float] = {}
    for name, values in zip(_MEASURES, scores.T, strict=False):
        row.update(zip((name, f"{name} q1", f"{name} q3"), quartiles(values), strict=True))
    return row | {"seconds": float(np.median(scores[:, -1]))}


def _counts(at: Any) -> Sequence[int | None]:
    if at is None:
        return [None]
    several = isinstance(at, Iterable) and not isinstance(at, str)
    return [as_count("at", count, 1) for count in (at if several else [at])]


def _steps(experiment: Experiment) -> list[int]:
    count = _CURVE_POINTS if len(experiment.problem.objectives) <= 4 else _COSTLY_CURVE_POINTS
    return sorted({math.ceil(i * experiment.budget / count) for i in range(1, count + 1)})


def _frame(rows: Iterable[dict[str, Any]]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(list(rows))
