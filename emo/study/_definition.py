"""What a study is about: everything given to `Study` but the path."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from emo._checks import about, as_count, listed, shown
from emo._types import Floats, Mask
from emo.errors import InputError
from emo.space._expressions import Inequality, parse
from emo.space._sets import Subset
from emo.space._space import Space, as_variables
from emo.space._variables import Choice, Fixed, Integer, Real, Variable
from emo.strategy import _settings
from emo.strategy._settings import EMO
from emo.strategy._surrogate import is_kriging
from emo.study._outputs import Outputs, as_goals
from emo.study._trial import Record

MAX_CONSTRAINTS = 1_000


class Definition:
    """Variables, outputs, constraints and the search's options, checked against each other."""

    def __init__(
        self,
        variables: Any,
        objectives: Any,
        constraints: Any = (),
        reference: Any = None,
        strategy: Any = None,
        seed: Any = 0,
    ) -> None:
        variables, goals = as_variables(variables), as_goals(objectives)
        if shared := [name for name in goals if name in variables]:
            raise InputError(
                f"{listed(shared)} names both a variable and an objective. Rename one."
            )
        self.constraints = _as_texts(constraints)
        inequalities = [inequality for text in self.constraints for inequality in parse(text)]
        self.space = Space.within(variables, self.constraints)
        self.modelled = [i for i in inequalities if i not in self.space.constraints]
        self.outputs = Outputs(
            goals, (n for i in self.modelled for n in i.names if n not in variables)
        )
        self.reference = (
            {} if reference is None else self.outputs.by_objective("reference", reference)
        )
        self.strategy = self._resolved(EMO() if strategy is None else strategy)
        self.seed = as_count("seed", seed)

    @classmethod
    def from_description(
        cls, description: Mapping[str, Any], surrogate: Any = None
    ) -> "Definition":
        """The inverse of `describe`, given the surrogate if that cannot be stored."""
        variables = {name: _variable(**fields) for name, fields in description["variables"]}
        return cls(
            variables,
            dict(description["objectives"]),
            description["constraints"],
            description["reference"],
            _settings.from_description(description["strategy"], surrogate),
            description["seed"],
        )

    def describe(self) -> dict[str, Any]:
        """The definition as JSON data. Where order matters it is a list of pairs."""
        return {
            "variables": [
                [n, {"kind": v._kind, **v._fields()}] for n, v in self.space.variables.items()
            ],
            "objectives": [list(pair) for pair in self.outputs.goals.items()],
            "constraints": self.constraints,
            "reference": self.reference,
            "strategy": _settings.describe(self.strategy),
            "seed": self.seed,
        }

    def conflicts(self, stored: "Definition", records: Sequence[Record]) -> Iterator[str]:
        """Each difference from the stored definition that its trials cannot follow."""
        variables, goals = self.space.variables, self.outputs.goals
        yield from _renamed("variable", stored.space.variables, variables)
        yield from _renamed("objective", stored.outputs.goals, goals)
        for name, before in stored.space.variables.items():
            if name in variables and not variables[name]._covers(before):
                yield f"variable {shown(name)} was {before} and is now {variables[name]}"
        for name, goal in stored.outputs.goals.items():
            if goals.get(name, goal) != goal:
                yield f"objective {shown(name)} was {goal!r} and is now {goals[name]!r}"
        done = [record for record in records if record.outcome.state == "done"]
        for name in self.outputs.names[len(goals) :]:
            if lacking := [r.id for r in done if not _is_numeric(r.outcome.values.get(name))]:
                yield f"a constraint needs the output {shown(name)}, which trial {lacking[0]} lacks"

    def slacks(
        self, inequalities: Sequence[Inequality], done: Sequence[Record]
    ) -> tuple[Floats, Mask]:
        """The (n, k) slacks of trials with a result, and which trials meet all k inequalities."""
        slacks, holds = np.empty((len(done), len(inequalities))), np.ones(len(done), dtype=bool)
        for j, inequality in enumerate(inequalities):
            columns = {
                name: [(r.params if name in r.params else r.outcome.values)[name] for r in done]
                for name in inequality.names
            }
            slacks[:, j] = inequality.slack(columns)
            holds &= inequality.holds(slacks[:, j])
        return slacks, holds

    def feasible(self, done: Sequence[Record]) -> Mask:
        """Which trials with a result meet every constraint."""
        return self.slacks([*self.space.constraints, *self.modelled], done)[1]

    def _resolved(self, strategy: Any) -> EMO:
        """The strategy with its weights and initial points by name, so that order cannot matter."""
        if not isinstance(strategy, EMO):
            raise InputError(f"strategy must be an emo.EMO(...); got {shown(strategy)}.")
        options = dict(vars(strategy))
        if strategy.weights is not None:
            options["weights"] = self.outputs.by_objective("weights", strategy.weights)
        if isinstance(strategy.initial, list):
            options["initial"] = self._stretched(strategy.initial)
            options["initial"] = [self._initial(*pair) for pair in enumerate(options["initial"])]
        if is_kriging(strategy.surrogate) and strategy.surrogate.length_scale is not None:
            strategy.surrogate._recipe(np.ones(self.space.domain.modelled.sum()))
        return EMO(**options)

    def _stretched(self, points: list[Any]) -> list[Any]:
        """A design of the unit cube in the variables' units; other points as they are."""
        if any(isinstance(point, Mapping) for point in points):  # so are all stored ones
            return points
        from emo.design._units import as_unit_design, is_latin, placed

        if (unit := as_unit_design(points)) is None:
            return points
        if is_latin(unit):
            return self.space.decode(placed(unit, self.space, distinct=True))
        if all(isinstance(v, Real) and v.high - v.low >= 3 for v in self.space.variables.values()):
            warnings.warn(
                "The initial points all lie in [0, 1], and are taken in the variables' units. "
                "To stretch them as a design, pass emo.design.in_units(points, variables).",
                stacklevel=1,
            )
        return points

    def _initial(self, index: int, point: Any) -> dict[str, Any]:
        with about(f"Initial point {index}"):
            params = self.space.check(point)
            for constraint in self.space.constraints:
                if not constraint.holds(constraint.slack(params)):
                    raise InputError(f"it breaks {shown(constraint.text)}. Leave it out.")
        return params


def _variable(kind: str, **fields: Any) -> Variable:
    known = {variable._kind: variable for variable in (Real, Integer, Choice, Fixed, Subset)}
    if kind in known:
        return known[kind]._from_fields(fields)
    from emo.networks._variable import Observable  # which loads numba

    if kind != Observable._kind:
        raise InputError(
            f"The study has a variable of the kind {shown(kind)}. Upgrade emo to open it."
        )
    return Observable._from_fields(fields)


def _as_texts(constraints: Any) -> list[str]:
    if isinstance(constraints, str):
        return [constraints]
    if isinstance(constraints, Mapping) or not isinstance(constraints, Iterable):
        raise InputError(
            f"constraints must be a list, such as ['stress <= 250e6']; got {shown(constraints)}."
        )
    texts = list(constraints)
    as_count("The number of constraints", len(texts), 0, MAX_CONSTRAINTS)
    return texts


def _renamed(kind: str, before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    yield from (f"{kind} {shown(name)} is missing" for name in before if name not in now)
    yield from (f"{kind} {shown(name)} is new" for name in now if name not in before)


def _is_numeric(value: object) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)
