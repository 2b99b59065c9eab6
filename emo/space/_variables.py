"""The kinds of variable, as users declare them."""

import math
from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, ClassVar, Self

import numpy as np

from emo._checks import (
    about,
    as_caption,
    as_count,
    as_flag,
    as_floats,
    as_number,
    is_number,
    listed,
    shown,
)
from emo.errors import InputError
from emo.formulas import Symbol
from emo.space._axes import Axis, Interval, Ladder
from emo.space._choices import Levels, Options, Ranks, as_choice
from emo.space._distributions import InputDistribution

MAX_OPTIONS, MAX_LEVELS = 1_000, 10
MAX_STEPS = 2**50  # floats still tell the levels apart

_OPTIONAL = (
    "unit",
    "label",
    "when",
    "ordered",
    "tolerance",
    "measured",
)  # stored only if they are set


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Variable:
    """Base of the kinds of variable.

    `unit` and `label` are text for tables, figures and the report. Nothing is converted. With a
    condition as `when`, such as ``"build == 'ribbed'"``, the variable is active only where that
    holds. Elsewhere a point lacks it, and a template gets its `fallback`.
    """

    unit: str = field(default="", repr=False)
    label: str = field(default="", repr=False)
    when: str | None = field(default=None, repr=False)
    fallback: Any = field(default=None, repr=False)

    _kind: ClassVar[str] = ""  # its name in the store

    def __new__(cls, *args: Any, **options: Any) -> Self:
        for name in () if cls._kind == "real" else options.keys() & {"tolerance", "measured"}:
            raise InputError(f"{cls.__name__} takes no {name}=. Use a Real.")
        return super().__new__(cls)

    def _set_common(self, unit: object, label: object, when: object, fallback: object) -> None:
        if when is not None and not (isinstance(when, str) and when.strip()):
            raise InputError(f"when must be text, such as \"kind == 'tube'\"; got {shown(when)}.")
        if when is None and fallback is not None:
            raise InputError("a fallback serves where a variable is inactive. Add a `when`.")
        vars(self).update(unit=as_caption("unit", unit), label=as_caption("label", label))
        vars(self).update(when=when, fallback=as_choice(fallback))

    def _in_words(self) -> str:
        """For a message, which may be about Python or about a study file."""
        return repr(self)

    def _description(self) -> dict[str, Any]:
        return {"kind": self._kind, **self._fields()}

    def _fields(self) -> dict[str, Any]:
        """The variable as JSON data."""
        fields = {n: v for n, v in vars(self).items() if v or n not in _OPTIONAL}
        return {n: v for n, v in fields.items() if n != "fallback" or v is not None}

    def _with_when(self, when: str) -> "Variable":
        variable = copy(self)
        vars(variable).update(when=when)
        return variable

    @classmethod
    def _from_fields(cls, fields: Mapping[str, Any]) -> "Variable":
        return cls(**fields)

    def _axis(self) -> Axis:
        """How the search sees this variable."""
        raise NotImplementedError

    def _places(self, value: Any) -> bool:
        """Whether the models can learn from a trial with this value, allowed or not."""
        return True

    def _follows(self, earlier: "Variable") -> bool:
        """Whether the earlier variable's values mean the same under this one."""
        return True

    def _numeric(self) -> bool:
        """Whether all its values are numbers."""
        return all(isinstance(value, int | float) for value in self._listed())

    def _listed(self) -> tuple[Any, ...]:
        """Its values, if they are given as a list."""
        return ()

    def _symbol(self) -> Symbol:
        """What the expression language may do with it."""
        return Symbol(self._numeric(), self._listed() or None, when=self.when)


@dataclass(frozen=True)
class Real(Variable):
    """A real number from `low` to `high`.

    With `log` the search works on its logarithm. With `step` it takes only the values low,
    low + step, ... up to high. `tolerance` is the standard deviation with which it is built, in its
    own unit, or the distribution of that error as `Random` takes it. A `measured` one, such as the
    day's humidity, is not chosen: `ask` is given its value, and a result may hold the true one.
    """

    low: float
    high: float
    log: bool = False
    step: float | None = None
    tolerance: Any = field(default=0.0, kw_only=True, repr=False)
    measured: bool = field(default=False, kw_only=True, repr=False)

    _kind = "real"

    def __post_init__(self) -> None:
        vars(self).update(low=as_number("low", self.low), high=as_number("high", self.high))
        _check_range(self)
        vars(self).update(tolerance=_as_tolerance(self.tolerance))
        if (is_number(self.tolerance) and self.tolerance < 0) or (
            self.tolerance and self.low == self.high
        ):
            raise InputError(
                "a tolerance is a standard deviation, so it is positive, and it needs a range over "
                f"which the models learn its effect; got {shown(self.tolerance)}."
            )
        vars(self).update(measured=as_flag("measured", self.measured))
        if self.measured and (self.step is not None or self.when is not None):
            raise InputError("a measured variable may have any value. Leave out step and when.")
        if self.step is not None:
            step, span = as_number("step", self.step), self.high - self.low
            if step <= 0 or span / step > MAX_STEPS or 0 < span < step * (1 - 1e-9):
                raise InputError(f"step must be positive and fit the range {span:g}; got {step:g}.")
            vars(self).update(step=step)

    def _fields(self) -> dict[str, Any]:
        shaped = isinstance(self.tolerance, InputDistribution)
        return super()._fields() | ({"tolerance": self.tolerance.description} if shaped else {})

    def _in_words(self) -> str:
        steps = "" if self.step is None else f" in steps of {self.step:.15g}"
        return f"from {self.low:.15g} to {self.high:.15g}{steps}{' on a log scale' * self.log}"

    def _axis(self) -> Axis:
        if self.step is None and self.low < self.high:
            return Interval(self.low, self.high, self.log)
        return Ladder(self.low, self.high, self.step or 1.0, self.log)

    def _symbol(self) -> Symbol:
        span = (self.low, self.high) if self.low < self.high else None
        return super()._symbol()._replace(span=span)

    def _places(self, value: Any) -> bool:
        return isinstance(value, int | float)


@dataclass(frozen=True)
class Integer(Variable):
    """A whole number from `low` to `high`, both included. With `log`, searched by its logarithm."""

    low: int
    high: int
    log: bool = False

    _kind = "integer"

    def __post_init__(self) -> None:
        low = as_count("low", self.low, -MAX_STEPS, MAX_STEPS)
        vars(self).update(low=low, high=as_count("high", self.high, -MAX_STEPS, MAX_STEPS))
        _check_range(self)

    def _in_words(self) -> str:
        return f"a whole number from {self.low} to {self.high}{' on a log scale' * self.log}"

    def _axis(self) -> Axis:
        return Ladder(self.low, self.high, 1, self.log)

    def _symbol(self) -> Symbol:
        return super()._symbol()._replace(is_whole=True)

    def _places(self, value: Any) -> bool:
        return isinstance(value, int | float)


@dataclass(frozen=True, init=False)
class Choice(Variable):
    """One of several values: strings, numbers, booleans, None or tuples of these.

    With `ordered`, the models know that neighbours are alike. Numbers then keep their spacing, on a
    linear or a logarithmic scale, and other values lie evenly in the order given.
    """

    choices: tuple[Any, ...]
    ordered: bool | None = field(default=None, repr=False, compare=False)

    _kind = "choice"

    def __init__(
        self,
        choices: Iterable[Any],
        *,
        ordered: bool | None = None,
        unit: str = "",
        label: str = "",
        when: str | None = None,
        fallback: Any = None,
    ) -> None:
        self._set_common(unit, label, when, fallback)
        if isinstance(choices, str | set | frozenset) or not isinstance(choices, Iterable):
            raise InputError(f"choices must be a list, such as ['a', 'b']; got {shown(choices)}.")
        values = tuple(map(as_choice, islice(choices, MAX_OPTIONS + 1)))  # it may be endless
        if not 1 <= len(values) <= MAX_OPTIONS:
            remedy = "more. Use an Integer or a Catalogue" if values else "none"
            raise InputError(f"A choice takes 1 to {MAX_OPTIONS:,} values; got {remedy}.")
        if len(set(values)) < len(values) or len(set(map(str, values))) < len(values):
            raise InputError(f"The choices {shown(values)} repeat a value. List each one once.")
        ordered = None if ordered is None else as_flag("ordered", ordered)
        vars(self).update(choices=values, ordered=ordered)

    def _in_words(self) -> str:
        return f"one of {listed(self.choices)}{', in order' * bool(self.ordered)}"

    def _axis(self) -> Axis:
        return Ranks(self.choices) if self.ordered and self.choices[1:] else Options(self.choices)

    def _listed(self) -> tuple[Any, ...]:
        return self.choices

    def _symbol(self) -> Symbol:
        return super()._symbol()._replace(ordered=bool(self.ordered))

    def _seems_ordered(self) -> bool:
        """Whether the user may have overlooked `ordered`. Two values have no spacing to lose."""
        return self.ordered is None and len(self.choices) > 2 and all(map(is_number, self.choices))


@dataclass(frozen=True, init=False)
class Fidelity(Variable):
    """How exactly the simulator works, as by the size of its mesh. The last level is the truth.

    Only results of that level reach the front. `costs` rise from level to level, in any unit.
    Without them, a level costs the seconds that its trials take.
    """

    levels: tuple[Any, ...]
    costs: tuple[float, ...] | None

    _kind = "fidelity"

    def __init__(
        self,
        levels: Iterable[Any],
        costs: Iterable[float] | None = None,
        *,
        unit: str = "",
        label: str = "",
    ) -> None:
        self._set_common(unit, label, None, None)
        vars(self).update(levels=Choice(levels).choices, costs=None)
        as_count("The number of levels", len(self.levels), 2, MAX_LEVELS)
        if costs is not None:
            given = as_floats("costs", list(costs) if np.iterable(costs) else costs)
            if given.shape != (len(self.levels),) or given[0] <= 0 or (np.diff(given) < 0).any():
                raise InputError(
                    f"costs must be {len(self.levels)} positive numbers that rise towards the last "
                    f"level, which is the truth; got {shown(given)}."
                )
            vars(self).update(costs=tuple(given.tolist()))

    def _in_words(self) -> str:
        costs = "" if self.costs is None else f" at the costs {listed(self.costs)}"
        return f"the levels {listed(self.levels)}{costs}"

    def _axis(self) -> Axis:
        return Levels(self.levels)

    def _places(self, value: Any) -> bool:
        return value in self.levels

    def _listed(self) -> tuple[Any, ...]:
        return self.levels


@dataclass(frozen=True)
class Fixed(Variable):
    """A value that the simulator receives with every point."""

    value: Any

    _kind = "fixed"

    def __post_init__(self) -> None:
        vars(self).update(value=as_choice(self.value))
        self._set_common(self.unit, self.label, self.when, self.fallback)

    def _in_words(self) -> str:
        return f"fixed at {shown(self.value)}"

    def _axis(self) -> Axis:
        return Options((self.value,))

    def _listed(self) -> tuple[Any, ...]:
        return (self.value,)

    def _symbol(self) -> Symbol:
        """It may be compared with any value, as when a choice is held still for a while."""
        return super()._symbol()._replace(is_open=True)


def as_variable(declared: Any) -> Variable:
    """A variable as it is, a pair as a real range, and a single number as fixed."""
    if isinstance(declared, Variable):
        return declared
    if is_number(declared):
        return Fixed(declared)
    if isinstance(declared, tuple | list | np.ndarray):
        ends = list(np.atleast_1d(declared) if isinstance(declared, np.ndarray) else declared)
        if len(ends) == 2 and all(map(is_number, ends)):
            return Real(*ends)
    raise InputError(
        "Expected a pair (low, high) or emo.Real, Integer, Choice, Catalogue, Random or Fixed; "
        f"got {shown(declared)}."
    )


def _as_tolerance(given: Any) -> float | InputDistribution:
    if given is None or isinstance(given, str | bool | int | float | np.generic):
        return as_number("tolerance", given or 0.0)
    with about("tolerance"):
        return InputDistribution(given, is_offset=True)


def _check_range(variable: Real | Integer) -> None:
    low, high = variable.low, variable.high
    variable._set_common(variable.unit, variable.label, variable.when, variable.fallback)
    vars(variable).update(log=as_flag("log", variable.log))
    if low > high:
        raise InputError(f"The range runs from {low:g} down to {high:g}. Put the lower end first.")
    if math.isinf(high - low):
        raise InputError("The range is wider than a float can hold. Use larger units.")
    if variable.log and low <= 0:
        raise InputError(f"A logarithmic range must start above 0; got {low:g}.")
