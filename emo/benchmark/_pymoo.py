"""pymoo's evolutionary algorithms, with their own default operators, on any of our problems."""

from typing import Any

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.algorithms.moo.spea2 import SPEA2, SPEA2Survival
from pymoo.config import Config
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.termination import NoTermination

from emo._types import Floats
from emo.pareto import non_dominated
from emo.problems import Evaluate, Problem

_BAD = 1e30  # for a point without a result
_IDLE_GENERATIONS = 200  # without an allowed point, after which a run gives up


class _InUnitCube(ElementwiseProblem):  # type: ignore[misc]
    """One number for each variable, and one constraint: the sum of all violations.

    A point that breaks a constraint on the variables costs no evaluation, as in a study.
    """

    def __init__(self, problem: Problem, evaluate: Evaluate) -> None:
        self._question, self._evaluate_params = problem._question, evaluate
        d, m = len(self._question.space.domain.axes), len(problem.objectives)
        super().__init__(n_var=d, n_obj=m, n_ieq_constr=1, xl=0.0, xu=1.0)
        self.evaluations = 0

    def _evaluate(self, x: Floats, out: dict[str, Any], *_: Any, **__: Any) -> None:
        question, space = self._question, self._question.space
        params = space.decode(space.domain.from_uniform(x[np.newaxis]))[0]
        out["F"] = [_BAD] * self.n_obj
        out["G"] = [_violation(space.constraints, space.filled(params))]
        if out["G"] == [0.0]:
            self.evaluations += 1
            values = self._evaluate_params(params)
            out["G"] = [_BAD]
            if values and all(values[name] is not None for name in question.needed):
                losses = question.evaluate(values := space.filled(values | params), 1)[0][0]
                if not np.isnan(losses).any():
                    out["F"], out["G"] = losses, [_violation(question.modelled, values)]


class _Survival(SPEA2Survival):  # type: ignore[misc]
    """On objectives scaled to the front. pymoo's own scaling divides a flat one by 0."""

    def _do(self, problem: Any, pop: Any, *arguments: Any, **options: Any) -> Any:
        F = pop.get("F")
        extent, whole = np.ptp(F[non_dominated(F)], axis=0), np.ptp(F, axis=0)
        scale = np.select([extent > 0, whole > 0], [extent, whole], 1.0)
        pop.set("F", (F - F.min(axis=0)) / scale)
        survivors = super()._do(problem, pop, *arguments, **options)
        pop.set("F", F)
        return survivors


def evolve(
    name: str, population: int | None, problem: Problem, evaluate: Evaluate, budget: int, seed: int
) -> None:
    """By default the population is a tenth of the budget, from 10 to 50, as in the EMO paper."""
    Config.warnings["not_compiled"] = False
    size = population or int(np.clip(budget // 10, 10, 50))
    if name == "spea2":
        algorithm = SPEA2(pop_size=size, survival=_Survival())
    else:
        algorithm = (NSGA2 if name == "nsga2" else SMSEMOA)(pop_size=size)
    wrapped, idle = _InUnitCube(problem, evaluate), 0
    algorithm.setup(wrapped, termination=NoTermination(), seed=seed)
    with np.errstate(all="ignore"):
        while wrapped.evaluations < budget and idle < _IDLE_GENERATIONS and algorithm.has_next():
            before = wrapped.evaluations
            algorithm.next()
            idle = idle + 1 if wrapped.evaluations == before else 0


def _violation(constraints: Any, values: dict[str, Any]) -> float:
    slacks = [c.slack(values) for c in constraints if not c.holds(values)]
    excess = [1.0 if slack == -np.inf else 1e-12 - slack for slack in slacks]
    return float(np.nan_to_num(np.sum(excess), nan=_BAD).clip(0, _BAD))
