"""The border between named values in users' units and points of the unit cube."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emo._checks import about, as_name, as_record, listed, shown, suggestion
from emo._types import Floats, Ints, Mask
from emo.errors import InputError
from emo.formulas import Condition, Constraint, CurveSymbol, Scope
from emo.space._axes import Axis, Held, Located
from emo.space._choices import Options, as_choice
from emo.space._domain import Domain, Neighbourhood, Restrictions
from emo.space._random import Random
from emo.space._subspace import Subspace
from emo.space._variables import Fidelity, Fixed, Variable, as_variable

MAX_VARIABLES = 1_000
_ROUNDINGS = (1e-2, 1e-4, 1e-7)  # of the distance within which points count as the same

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
    """The values in the variables' order, with NaN for an inactive one.

    They are floats, or objects when some values are not numbers.
    """
    values = [params.get(name, math.nan) for name in variables]
    numeric = all(v._numeric() for v in variables.values())
    numeric &= all(isinstance(value, int | float) for value in values)
    return np.fromiter(values, float if numeric else object)


def scope_of(
    variables: Mapping[str, Variable],
    formulas: Any = None,
    series: Mapping[str, CurveSymbol] = {},
    cases: Mapping[str, tuple[str, ...]] = {},
) -> Scope:
    """What a text may name."""
    symbols = {name: variable._symbol() for name, variable in variables.items()}
    return Scope(symbols, formulas, series, cases)


class Space:
    """Named variables, and those of the constraints that name nothing else.

    Fixed variables get no column. Those that are `held` keep theirs, and stay at the given values.
    """

    def __init__(
        self,
        variables: Mapping[str, Variable],
        constraints: Sequence[Constraint] = (),
        scope: Scope | None = None,
        held: Params | None = None,
    ) -> None:
        self.variables, self.held = dict(variables), held or {}
        self.constraints = [c for c in constraints if set(c.names) <= set(variables)]
        self.random = {n: v for n, v in variables.items() if isinstance(v, Random)}
        self._at_levels: dict[Any, Space] = {}
        self._scope = scope or scope_of(variables)
        self.conditions = self._scope.conditions
        self.parents_first = [*(n for n in variables if n not in self.conditions), *self.conditions]
        self._axes = {name: variable._axis() for name, variable in variables.items()}
        free = [name for name, axis in self._axes.items() if axis.size > 1]
        levelled = [name for name, variable in variables.items() if isinstance(variable, Fidelity)]
        if len(levelled) > 1 or (levelled and free == levelled):
            raise InputError("Give one Fidelity at most, beside at least one variable that varies.")
        self.fidelity = levelled[0] if levelled else None  # its name
        self.levels = variables[levelled[0]]._listed() if levelled else (None,)
        self.free = free = free or list(variables)[:1]  # a domain needs one axis
        self._axes |= {name: Held(self._axes[name], value) for name, value in self.held.items()}
        axes = [self._axes[name] for name in free]
        self._blocks = dict(zip(free, Domain(axes).blocks, strict=True))
        tied = [c for c in self.constraints if c.condition.equalities or c.condition.at_most]
        self._refuse_random_in(tied)
        self._subspace = Subspace(tied, self._axes, self._blocks, self.numbers) if tied else None
        self._tied = set(self._subspace.movable if self._subspace else ())
        # Where a function is not at hand, its constraints judge the stored trials alone.
        calls = self._scope.calls
        self._testable = [c for c in self.constraints if all(calls[n].code for n in c.calls)]
        walls = [c for c in self._testable if c.condition.sloped]
        slacks = partial(self._slacks, self._testable) if self._testable else None
        at_walls = partial(self._slacks, walls) if walls else None
        active = partial(self._active, free) if self.conditions else None
        self.domain = Domain(axes, Restrictions(slacks, at_walls, active, self._subspace))

    @classmethod
    def within(
        cls,
        variables: Any,
        constraints: Iterable[str],
        formulas: Any = None,
        series: Mapping[str, CurveSymbol] = {},
        cases: Mapping[str, tuple[str, ...]] = {},
    ) -> "Space":
        """From the user's own arguments."""
        scope = scope_of(named := as_variables(variables), formulas, series, cases)
        texts = [constraints] if isinstance(constraints, str) else constraints
        return cls(named, [part for text in texts for part in scope.constraints(text)], scope)

    def holding(self, given: Any) -> "Space":
        """The part of it in which some variables have these values, and so are active."""
        if not isinstance(given, Mapping):
            raise InputError(f"expected a dict, such as {{'span': 12.5}}; got {shown(given)}.")
        self._check_names(given := as_record("The values", given, []))
        held, constraints = {}, list(self.constraints)
        for name, value in given.items():
            with about(f"Variable {shown(name)}"):
                held[name] = self.check_value(name, value)
            if (truth := self.conditions.get(name)) is not None:
                text = str(self.variables[name].when)
                constraints.append(Constraint(text, truth.names, Condition.flat(truth)))
        space = Space(self.variables, constraints, self._scope, self.held | held)
        self.domain.check()
        try:
            space.domain.check()
        except InputError:
            raise InputError(
                f"no point with {shown(held)} meets the constraints and conditions on the "
                "variables. Give other values."
            ) from None
        return space

    def around(self, centre: Floats, radius: float) -> "Space":
        """With the `Neighbourhood` of one row as its domain."""
        space = copy(self)
        space.domain = Neighbourhood(self.domain, centre, radius)
        return space

    def at_level(self, level: int) -> "Space":
        """The part with one level of fidelity, counted as in a list."""
        if self.fidelity is None:
            return self
        if (value := self.levels[level]) not in self._at_levels:
            held = self.held | {self.fidelity: value}
            self._at_levels[value] = Space(self.variables, self.constraints, self._scope, held)
        return self._at_levels[value]

    def without_levels(self) -> "Space":
        """With the level fixed at the truth, so that it has no column."""
        if self.fidelity is None:
            return self
        variables = self.variables | {self.fidelity: Fixed(self.levels[-1])}
        return Space(variables, self.constraints, self._scope, self.held)

    def level_of(self, params: Mapping[str, Any]) -> int:
        """Its place among the `levels`."""
        return 0 if self.fidelity is None else self.levels.index(params[self.fidelity])

    def levels_at(self, points: Floats) -> Ints:
        """The same for rows of the unit cube."""
        if self.fidelity is None:
            return np.zeros(len(points), dtype=int)
        return points[:, self._blocks[self.fidelity]].argmax(axis=1)

    def as_truth(self, params: Any) -> Any:
        """A user's point with the last level and the random inputs' medians, if it names none."""
        if not (self.fidelity or self.random) or not hasattr(params, "items"):
            return params
        level = {self.fidelity: self.levels[-1]} if self.fidelity else {}
        return level | self.medians | dict(params.items())

    @property
    def medians(self) -> Params:
        """Of the random inputs."""
        return {name: variable.median for name, variable in self.random.items()}

    def columns_of(self, names: Iterable[str]) -> Mask:
        """Those of the domain that these variables have."""
        found = np.zeros(self.domain.width, dtype=bool)
        for name in self._blocks.keys() & {*names}:
            found[self._blocks[name]] = True
        return found

    def with_random_inputs_held(self) -> "Space":
        """The part in which they are at their medians, so that only the design varies."""
        return Space(self.variables, self.constraints, self._scope, self.medians | self.held)

    def check(self, params: Any, outside: bool = False) -> Params:
        """A mapping, or a sequence in the variables' order, as a whole and valid mapping.

        An inactive variable is left out, whatever is given for it. With `outside`, a value may lie
        off its range, its steps or its choices.
        """
        if len(self.free) == 1 and self.domain.axes[0].is_solution(params):
            params = {self.free[0]: params}
        self._check_names(given := as_record("The point", params, list(self._axes)))
        checked: Params = {}
        missing = []
        for name in self.parents_first:
            if not self._is_active(name, checked):
                continue
            if name not in given and self._axes[name].size > 1:
                missing.append(name)
                continue
            with about(f"Variable {shown(name)}"):
                axis = self._axes[name]
                value = given[name] if name in given else axis.decode(axis.everything())[0]
                checked[name] = self.check_value(name, value, outside)
        if missing:
            raise InputError(f"The point lacks {listed(missing)}. Give every variable a value.")
        return self.own(checked)

    def allowed(self, params: Any) -> Params:
        """`check`, for a point that must also meet the constraints."""
        if broken := self.broken(params := self.check(params)):
            raise InputError(f"the point breaks {shown(broken.text)}. Correct it or leave it out.")
        return params

    def holds(self, params: Params) -> bool:
        """Whether a stored point is allowed today."""
        with suppress(InputError):
            return bool(self.allowed(self.own(params)))
        return False

    def agrees(self, params: Params) -> bool:
        """Whether a point has the values that are held."""
        return all(name in params and params[name] == value for name, value in self.held.items())

    def broken(self, params: Params) -> Constraint | None:
        """The first constraint that a point breaks."""
        values = self.filled(params)
        return next((c for c in self._testable if not c.holds(values)), None)

    def check_value(self, name: str, value: Any, outside: bool = False) -> Any:
        """One variable's value in its standard form."""
        try:
            return self._axes[name].check(value)
        except InputError:
            if outside and value is not None and self.places(name, choice := as_choice(value)):
                return choice
            raise

    def places(self, name: str, value: Any) -> bool:
        """Whether the models can learn from a trial with this value, allowed or not."""
        return self.variables[name]._places(value)

    def stand_in(self, name: str) -> Any:
        """What a template gets for an inactive variable: by default its lowest or first value."""
        if (fallback := self.variables[name].fallback) is not None:
            return fallback
        return self._axes[name].decode(self._axes[name].sample(np.zeros(1)))[0]

    def own(self, params: Mapping[str, Any]) -> Params:
        """A stored point's values of today's variables, in their order."""
        return {name: params[name] for name in self._axes if name in params}

    def filled(self, params: Mapping[str, Any]) -> Params:
        """For an expression, with NaN for what is inactive, or should be a number and is not."""
        values = dict(params)
        for name, variable in self.variables.items():
            value = values.setdefault(name, math.nan)
            if not isinstance(value, int | float) and variable._numeric():
                values[name] = math.nan
        return values

    def is_inactive(self, name: str, params: Params) -> bool:
        """Whether these values, which may be too few to tell, make the variable inactive."""
        truth = self.conditions.get(name)
        known = (n in params or self.is_inactive(n, params) for n in (truth.names if truth else ()))
        return all(known) and not self._is_active(name, params)

    def without_inactive(self, params: Params) -> Params:
        """A stored point under today's conditions."""
        if not self.conditions:
            return params
        values = self.filled(params)
        inactive = {name for name, truth in self.conditions.items() if truth.value(values) != 1}
        return {name: value for name, value in params.items() if name not in inactive}

    def locate(self, points: Sequence[Params], held: Mapping[str, Any]) -> Located:
        """Stored points, which need not be allowed. `held` has the values of former variables."""
        found = self._located(points, held)
        return Located(
            np.hstack([found[name].block for name in self._blocks]),
            np.hstack([each.beyond for each in found.values()]),
            np.all([each.inside for each in found.values()], axis=0),
        )

    def first_outside(self, params: Params, held: Mapping[str, Any]) -> str:
        """The variable that keeps a stored point from being inside."""
        return next(name for name, at in self._located([params], held).items() if not at.inside[0])

    def nearest(self, params: Params) -> Params:
        """A stored point, moved inside if it is not."""
        found = self.locate([params], {})
        return params if found.inside[0] else self.decode(found.block.clip(0, 1))[0]

    def numbers(self, names: Iterable[str], points: Floats) -> dict[str, NDArray[Any]]:
        """Some variables' values at rows of the unit cube: floats, or else objects to look up."""
        found = {}
        for name in names:
            axis, block = self._axes[name], self._block(name, points)
            numeric = self._scope.variables[name].numeric
            found[name] = (
                axis.numbers(block) if numeric else np.fromiter(axis.decode(block), object)
            )
        return found

    def number_with_gradient(self, name: str, points: Floats) -> Floats:
        """(c, 1 + width): the value at each row, as if integers were real, then its gradient."""
        found = np.zeros((len(points), 1 + self.domain.width))
        found[:, 0], slope = self._axes[name].relaxed(self._block(name, points))
        if name in self._blocks:
            found[:, 1:][:, self._blocks[name]] = slope
        return found

    def encode(self, points: Sequence[Params]) -> Floats:
        """Checked points as rows of the unit cube."""
        blocks = []
        for name in self._blocks:
            axis, (having, values) = self._axes[name], _column(points, name)
            blocks.append(_among_idle(axis, axis.encode(values), having))
        return np.hstack(blocks)

    def decode(self, points: Floats) -> list[Params]:
        """Rows of the unit cube as named values."""
        columns = [axis.decode(self._block(name, points)) for name, axis in self._axes.items()]
        decoded = [dict(zip(self._axes, row, strict=True)) for row in zip(*columns, strict=True)]
        for row, j in np.argwhere(~self._active(list(self.conditions), points)).tolist():
            del decoded[row][list(self.conditions)[j]]
        return decoded

    def proposed(self, points: Floats, seen: Floats | None = None) -> list[Params]:
        """`decode`, with no more digits than matter, so that a solver's fields hold them whole.

        A point keeps more where rounding would break a constraint, or make it one already seen.
        """
        return [self._shortened(params, seen) for params in self.decode(points)]

    def central(self) -> Params:
        """An allowed point at or near the middle."""
        return self.proposed(self.domain.central())[0]

    def _refuse_random_in(self, tied: Sequence[Constraint]) -> None:
        rules = [(c.text, c.names) for c in tied]
        rules += [(self.variables[n].when or "", t.names) for n, t in self.conditions.items()]
        for text, names in rules:
            if random := [name for name in names if name in self.random]:
                raise InputError(
                    f"{shown(text)} names the random input {shown(random[0])}. An equality or a "
                    "`when` can only rest on what is chosen. Use an inequality or a formula."
                )

    def _check_names(self, given: Mapping[Any, Any]) -> None:
        if unknown := [name for name in given if name not in self._axes]:
            raise InputError(
                f"{shown(unknown[0])} is not a variable. {suggestion(unknown[0], self._axes)}"
            )

    def _is_active(self, name: str, params: Params) -> bool:
        truth = self.conditions.get(name)
        return truth is None or bool(truth.value(self.filled(params)) == 1)

    def _active(self, names: list[str], points: Floats) -> Mask:
        truths = {j: self.conditions[n] for j, n in enumerate(names) if n in self.conditions}
        values = self.numbers({name for truth in truths.values() for name in truth.names}, points)
        active = np.ones((len(points), len(names)), dtype=bool)
        for j, truth in truths.items():
            active[:, j] = truth.value(values) == 1
        return active

    def _shortened(self, params: Params, seen: Floats | None) -> Params:
        for share in _ROUNDINGS:
            short = dict(params)
            for name in self._blocks.keys() & params.keys():
                precision = share * self.domain.resolution[self._blocks[name].start]
                short[name] = self._axes[name].shortened(params[name], precision)
            if self._subspace is not None:
                balance = self._subspace.balanced(self.encode([params]), self.encode([short]))
                if balance is None:
                    continue
                short |= balance
            repeated = seen is not None and (seen == self.encode([short])).all(axis=1).any()
            alike = all(self._is_active(n, short) == (n in params) for n in self.conditions)
            if alike and not repeated and not self.broken(short):
                return short
        return params

    def _located(self, points: Sequence[Params], held: Mapping[str, Any]) -> dict[str, Located]:
        found = {}
        for name, axis in (self._axes | {n: Options([v]) for n, v in held.items()}).items():
            having, values = _column(points, name)
            found[name] = block, beyond, inside = axis.locate(values)
            if not having.all():
                wide, whole = np.zeros((len(points), beyond.shape[1])), ~having
                wide[having], whole[having] = beyond, inside
                found[name] = Located(_among_idle(axis, block, having), wide, whole)
        return found

    def _block(self, name: str, points: Floats) -> Floats:
        if name in self._blocks:
            return points[:, self._blocks[name]]
        return self._axes[name].sample(np.zeros(len(points)))

    def _slacks(self, constraints: list[Constraint], points: Floats) -> tuple[Floats, Mask]:
        values = self.numbers({name for c in constraints for name in c.names}, points)
        found = np.empty((2, len(points), len(constraints)))
        for j, constraint in enumerate(constraints):
            found[0, :, j], found[1, :, j] = constraint.slack(values), constraint.holds(values)
        return found[0], found[1] == 1


def _column(points: Sequence[Params], name: str) -> tuple[Mask, list[Any]]:
    """Which points have the variable, and their values."""
    values = [point[name] for point in points if name in point]
    if len(values) == len(points):
        return np.ones(len(points), dtype=bool), values
    return np.array([name in point for point in points], dtype=bool), values


def _among_idle(axis: Axis, block: Floats, having: Mask) -> Floats:
    if having.all():
        return block
    whole = np.repeat(axis.idle(), len(having), axis=0)
    whole[having] = block
    return whole
