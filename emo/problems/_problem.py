"""A black box, with what a study needs to know of it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from emo._checks import about, as_count, as_function, check_option, shown
from emo._types import Floats
from emo.errors import Exhausted, InputError
from emo.question import (
    PENDING,
    Curve,
    Data,
    Output,
    Question,
    Record,
    ToldCurve,
    as_outcome,
    nested,
)
from emo.running import all_stages
from emo.space import Params, SetAxis
from emo.strategy import GA
from emo.study import Study, ask_within, job_for

Evaluate = Callable[[Params], dict[str, float]]
Baseline = Callable[[Evaluate, int, int], object]  # (evaluate, budget, seed)


@dataclass(frozen=True, eq=False)
class Problem:
    """A simulator and its study's definition. Call it with a trial's params for the outputs.

    `variables`, `objectives`, `reference`, `constraints`, `formulas`, `outputs` and `data` are as
    `Study` takes them.

    Parameters
    ----------
    name : str
        What the benchmark's tables call it.
    simulate : callable or Program
        ``simulate(params) -> values``, as for `Study.run`.

    Examples
    --------
    >>> def plate(params):
    ...     return params["t"], 1 / params["t"]
    >>> problem = Problem("plate", {"t": (1, 4)}, ["mass", "sag"], [5, 2], plate)
    >>> problem.reference, problem({"t": 2})
    ({'mass': 5.0, 'sag': 2.0}, {'mass': 2.0, 'sag': 0.5})
    """

    name: str
    variables: Any
    objectives: Any
    reference: Any
    simulate: Callable[[Params], Any] = field(repr=False)
    constraints: Sequence[str] = ()
    formulas: Mapping[str, Any] = field(default_factory=dict, repr=False, kw_only=True)
    outputs: Mapping[str, Output | Curve] = field(default_factory=dict, repr=False, kw_only=True)
    data: Mapping[str, Data] = field(default_factory=dict, repr=False, kw_only=True)
    _front: Callable[[], Floats] | None = field(default=None, repr=False, kw_only=True)
    _baselines: Mapping[str, Baseline] = field(default_factory=dict, repr=False, kw_only=True)
    _question: Question = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"A problem's name must be text; got {shown(self.name)}.")
        with about(f"Problem {shown(self.name)}"):
            as_function("simulate", self.simulate)
            known = Question(
                self.variables,
                self.objectives,
                self.constraints,
                self.reference,
                self.formulas,
                self.outputs,
                data=self.data,
            )
        vars(self).update(
            variables=known.space.variables,
            objectives=known.directions,
            reference=known.reference,
            constraints=tuple(known.constraints),
            _question=known,
        )

    def __call__(self, params: Any) -> dict[str, float]:
        record = Record(0, self._question.space.check(params), "run", PENDING, 0)
        values = all_stages(self.simulate, job_for(self._question, "", record))
        told = as_outcome(self._question, values, lenient=True).values
        for name, curve in self._question.curves.items():
            if isinstance(value := told.get(name), ToldCurve):
                told[name] = value.as_told(curve)
        return nested(self._question.cases, told)

    def front(self) -> Floats | None:
        """Points all over the true Pareto front, one a row, or None where that is not known."""
        return None if self._front is None else self._front()

    @property
    def baselines(self) -> tuple[str, ...]:
        """The names that `baseline` takes."""
        sets = any(isinstance(axis, SetAxis) for axis in self._question.space.domain.axes)
        return tuple(dict.fromkeys([*self._baselines, *["ga"] * sets, "random"]))

    def study(self, **options: Any) -> Study:
        """A new study of this problem. The options are those of `Study`."""
        own = {
            n: getattr(self, n) for n in ("reference", "constraints", "formulas", "outputs", "data")
        }
        return Study(self.variables, self.objectives, **own | options)

    def baseline(self, name: str, budget: int, seed: int = 0) -> Study:
        """A study that holds all that another solver evaluated, to compare hypervolumes with."""
        check_option("name", name, self.baselines)
        study = self.study()

        def evaluate(params: Params) -> dict[str, float]:
            return study.add(params, self(params)).values

        self._solve(name, evaluate, as_count("budget", budget, 1), as_count("seed", seed))
        return study

    def _solve(self, name: str, evaluate: Evaluate, budget: int, seed: int) -> None:
        if name in self._baselines:
            self._baselines[name](evaluate, budget, seed)
        elif name == "ga":
            self._solve_by_study(evaluate, budget, strategy=GA(), seed=seed)
        else:
            space = self._question.space
            for params in space.decode(space.domain.sample(budget, np.random.default_rng(seed))):
                evaluate(params)

    def _solve_by_study(self, evaluate: Evaluate, budget: int, **options: Any) -> None:
        """A study with these options as a solver."""
        study = self.study(**options)
        with suppress(Exhausted):
            for _ in range(budget):
                trial = ask_within(study, budget)
                if values := evaluate(trial.params):
                    study.tell(trial, values)
                else:
                    study.fail(trial)
