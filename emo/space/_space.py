"""The border between named values in users' units and points of the unit cube."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emo._checks import about, as_name, as_record, listed, shown, suggestion
from emo._types import Floats, Mask
from emo.errors import InputError
from emo.space._domain import Domain
from emo.space._expressions import Inequality, parse
from emo.space._variables import Variable, as_variable

MAX_VARIABLES = 1_000

Params = dict[str, Any]


def as_variables(declared: Any) -> dict[str, Variable]:
    """Variables by name. Those of a list are called x1, x2, ..."""
    if isinstance(declared, str) or not isinstance(declared, Iterable):
        raise InputError(f"variables must be a dict or a list of ranges; got {shown(declared)}.")
    if not isinstance(declared, Mapping):
        ranges = list(declared)
        if any(np.isscalar(pair) for pair in ranges):
            raise InputError(f"Give a pair for each variable, as in [(0, 1)]; got {shown(ranges)}.")
        declared = {f"x{i}": pair for i, pair in enumerate(ranges, 1)}
    if not 1 <= len(declared) <= MAX_VARIABLES:
        raise InputError(f"A study takes 1 to {MAX_VARIABLES:,} variables; got {len(declared):,}.")
    variables = {}
    for name, variable in declared.items():
        with about(f"Variable {shown(name)}"):
            variables[as_name(name)] = as_variable(variable)
    return variables


def as_array(variables: Mapping[str, Variable], params: Params) -> NDArray[Any]:
    """The values in the variables' order: floats, or objects when some values are not numbers."""
    numeric = all(variable._numeric() for variable in variables.values())
    return np.fromiter((params[name] for name in variables), float if numeric else object)


def _check_numeric(inequalities: Iterable[Inequality], variables: Mapping[str, Variable]) -> None:
    """Refuse arithmetic on text."""
    for inequality in inequalities:
        for name in inequality.names:
            if name in variables and not variables[name]._numeric():
                raise InputError(
                    f"Constraint {shown(inequality.text)}: {shown(name)} has values that are "
                    "not numbers. Leave it out of the arithmetic."
                )


class Space:
    """Named variables and the inequalities among them. Fixed variables get no column."""

    def __init__(
        self, variables: Mapping[str, Variable], constraints: Sequence[Inequality] = ()
    ) -> None:
        self.variables = dict(variables)
        self.constraints = constraints
        self._axes = {name: variable._axis() for name, variable in variables.items()}
        # A domain needs one axis, even if that has a single value.
        self.free = free = [name for name, axis in self._axes.items() if axis.size > 1] or list(
            variables
        )[:1]
        self.domain = Domain(
            [self._axes[name] for name in free], self._slacks if constraints else None
        )
        self._blocks = dict(zip(free, self.domain.blocks, strict=True))

    @classmethod
    def within(cls, variables: Any, constraints: Iterable[str]) -> "Space":
        """The space of the user's variables, under those constraints that name nothing else."""
        named = as_variables(variables)
        texts = [constraints] if isinstance(constraints, str) else constraints
        inequalities = [inequality for text in texts for inequality in parse(text)]
        _check_numeric(inequalities, named)
        return cls(named, [i for i in inequalities if set(i.names) <= set(named)])

    def check(self, params: Any) -> Params:
        """A mapping, or a sequence in the variables' order, as a whole and valid mapping."""
        if len(self.free) == 1 and self.domain.axes[0].is_solution(params):
            params = {self.free[0]: params}
        given = as_record("The point", params, list(self._axes))
        if unknown := [name for name in given if name not in self._axes]:
            raise InputError(
                f"{shown(unknown[0])} is not a variable. {suggestion(unknown[0], self._axes)}"
            )
        if missing := [n for n, axis in self._axes.items() if n not in given and axis.size > 1]:
            raise InputError(f"The point lacks {listed(missing)}. Give every variable a value.")
        checked = {}
        for name, axis in self._axes.items():
            with about(f"Variable {shown(name)}"):
                value = given[name] if name in given else axis.decode(axis.everything())[0]
                checked[name] = axis.check(value)
        return checked

    def check_value(self, name: str, value: Any) -> None:
        """Refuse a value that the variable cannot take."""
        self._axes[name].check(value)

    def encode(self, points: Sequence[Params]) -> Floats:
        """Checked points as rows of the unit cube."""
        return np.hstack([self._axes[n].encode([p[n] for p in points]) for n in self._blocks])

    def decode(self, points: Floats) -> list[Params]:
        """Rows of the unit cube as named values."""
        columns = [axis.decode(self._block(name, points)) for name, axis in self._axes.items()]
        return [dict(zip(self._axes, row, strict=True)) for row in zip(*columns, strict=True)]

    def along(self, params: Params, name: str, count: int) -> tuple[list[Any], Floats]:
        """Up to `count` values across one variable, and their rows with the rest as in `params`."""
        axis = self._axes[name]
        if axis.size <= count or not axis.ordered:
            block = axis.everything()[:count]
        else:
            block = np.unique(axis.snap(np.linspace(0, 1, count)[:, np.newaxis]), axis=0)
        rows = np.repeat(self.encode([params]), len(block), axis=0)
        rows[:, self._blocks[name]] = block
        return axis.decode(block), rows

    def central(self) -> Params:
        """An allowed point at or near the middle."""
        return self.decode(self.domain.central())[0]

    def _block(self, name: str, points: Floats) -> Floats:
        if name in self._blocks:
            return points[:, self._blocks[name]]
        return self._axes[name].sample(np.zeros(len(points)))

    def _slacks(self, points: Floats) -> tuple[Floats, Mask]:
        names = {name for constraint in self.constraints for name in constraint.names}
        values = {name: self._axes[name].numbers(self._block(name, points)) for name in names}
        slacks = [constraint.slack(values) for constraint in self.constraints]
        holds = [c.holds(slack) for c, slack in zip(self.constraints, slacks, strict=True)]
        return np.transpose(slacks), np.transpose(holds)
