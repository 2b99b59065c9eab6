"""One solver on one problem with one seed: counting, timing and keeping its evaluations."""

import time
import warnings
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from emo._checks import about, shown
from emo.benchmark._journal import Journal, Trace
from emo.benchmark._solvers import Solver
from emo.errors import ApproximationWarning, InputError, SimulatorError, StorageError
from emo.problems import Problem
from emo.question import PENDING, Outcome, Record, ResultTable, ToldCurve, as_outcome, failure
from emo.running import all_stages
from emo.simulators import Program
from emo.space import Params
from emo.strategy import EMO, describe_strategy
from emo.study import job_for, minimize, outcome_of

_HOPELESS = 50  # failures from the start, after which the simulator is taken to be broken
# Part of the name under which runs are kept.
_AS_A_STUDY = {"strategy": describe_strategy(EMO()), "seed": 0}
_COSTLY = 0.1  # seconds


class Experiment(NamedTuple):
    """A run to be made."""

    problem: Problem
    solver: Solver
    budget: int
    seed: int

    def journal(self, folder: Path | None) -> Journal:
        """Where it is kept."""
        problem, solver = self.problem, self.solver
        question = problem._question.describe() | _AS_A_STUDY
        identity = [problem.name, question, solver.label, solver.identity, self.seed]
        return Journal(folder, f"{problem.name} {solver.label} {self.seed}", identity)

    def run(self, folder: Path | None) -> Trace:
        """Make the run, or the rest of it."""
        _warm_up()
        journal = self.journal(folder)
        evaluate = _Evaluator(self.problem, self.budget, journal)
        subject = f"{shown(self.solver.label)} on {shown(self.problem.name)}"
        with about(subject), suppress(_BudgetExhausted), warnings.catch_warnings():
            warnings.simplefilter("ignore", ApproximationWarning)
            self.solver.solve(self.problem, evaluate, self.budget, self.seed)
            if not evaluate.seconds:
                raise InputError("it evaluated no point. A solver must call evaluate(params).")
        journal.end(self.budget, trace := evaluate.trace())
        return trace


class _BudgetExhausted(BaseException):
    """Ends a solver at its budget, past any handler of its own."""


class _Evaluator:
    """The `evaluate` that a solver gets. It gives the outputs, or none for a failure."""

    def __init__(self, problem: Problem, budget: int, journal: Journal) -> None:
        self._problem, self._budget, self._journal = problem, budget, journal
        self._done: list[Record] = []
        self.seconds: list[float] = []
        self._returned = time.perf_counter()

    def __call__(self, given: Any) -> dict[str, Any]:
        called, number = time.perf_counter(), len(self.seconds)
        if number >= self._budget:
            raise _BudgetExhausted
        self.seconds.append(called - self._returned)
        params = self._problem._question.space.check(given)
        if (values := self._journal.recall(params)) is None:
            outcome = self._simulated(params, number)
            values = outcome.values if outcome.state == "done" else {}
            values = {n: v.as_lists() if isinstance(v, ToldCurve) else v for n, v in values.items()}
            if not values and not self._done and number + 1 >= min(_HOPELESS, self._budget):
                raise SimulatorError(f"Every evaluation failed. The last with:\n\n{outcome.reason}")
            if values or self._done:  # the first failures may come from a simulator to be mended
                self._journal.note(params, values, time.perf_counter() - called > _COSTLY)
        if values:
            self._done.append(Record(number, params, "add", Outcome("done", values), 0))
        answer = self._with_formulas(params, values)
        self._returned = time.perf_counter()
        return answer

    def trace(self) -> Trace:
        results = ResultTable(self._problem._question, self._done)
        values = np.full((len(self.seconds), len(self._problem.objectives)), np.nan)
        ids = np.array([record.id for record in self._done], dtype=int)
        values[ids[results.feasible]] = results.objectives[results.feasible]
        return Trace(values, np.cumsum(self.seconds))

    def _with_formulas(self, params: Params, values: dict[str, Any]) -> dict[str, Any]:
        question = self._problem._question
        if not values or not (question.formulas or question.functionals):
            return dict(values)
        return values | ResultTable(question, self._done[-1:]).formulas_at(0)

    def _simulated(self, params: Params, number: int) -> Outcome:
        simulate, question = self._problem.simulate, self._problem._question
        job = job_for(question, "", Record(number, params, "run", PENDING, 0))
        try:
            if isinstance(simulate, Program):
                return outcome_of(question, simulate._once(job))
            answer = all_stages(simulate, job)
        except StorageError:
            raise
        except (Exception, SystemExit) as error:
            return failure(f"{type(error).__name__}: {error}")
        return as_outcome(question, answer, lenient=True)


@cache
def _warm_up() -> None:
    """Load the compiled code, so that no run's time holds that."""
    minimize(lambda x: [x[0], np.sin(5 * x).sum()], [(0, 1)] * 2, objectives=2, budget=14)
