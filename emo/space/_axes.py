"""How the search sees a variable: as a few columns in [0, 1].

A "block" is those columns for c points, shape (c, width). The strategy knows variables only through
this protocol, so a new kind of variable needs no change there.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from emo._checks import as_number, shown
from emo._types import Floats, Ints, Mask
from emo.errors import InputError

RESOLUTION = 1e-4  # points closer than this in every column count as the same point
_MOST_RATIO = 1e3  # a lower bound still nearer to 0 is only there to avoid it
_ON_STEP = 1e-6  # of a step: rounding, and no other value
_FEW = 16  # values, which a start can balance


class Located(NamedTuple):
    """Where stored values lie, as the models need it."""

    block: Floats  # past 0 or 1 for a number outside the range
    beyond: Floats  # further columns, for what the block cannot hold; 0 for every allowed value
    inside: Mask


class Axis(ABC):
    """One variable's columns."""

    width: int
    size: float  # the number of values, or infinity
    ordered = True  # whether a gradient along the columns means anything
    resolution = RESOLUTION
    freedom = 1  # how many independent choices a value amounts to
    ratio = 0.0  # (high − low) / low, of a positive range on a linear scale
    line: "Interval | None" = None  # of a number that an equality may move
    step: float = 0.0  # between the values on that line
    middle = 0.5  # where a design starts
    swept = False  # whether the search should try all its values at the best point

    @abstractmethod
    def sample(self, uniform: Floats) -> Floats:
        """The block that (c,) uniform numbers stand for. Equal strata give the values in turn."""

    @abstractmethod
    def neighbours(self, block: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
        """A random value near each row, about `scale` (c,) away where distance has a meaning."""

    @abstractmethod
    def check(self, value: Any) -> Any:
        """The user's value in its standard form, or an InputError."""

    @abstractmethod
    def encode(self, values: Sequence[Any]) -> Floats:
        """The block of checked values."""

    @abstractmethod
    def decode(self, block: Floats) -> list[Any]:
        """The value nearest to each row."""

    def is_solution(self, value: Any) -> bool:
        """Whether this is a solver's own object for one value, such as a sensor set."""
        return False

    def modelled(self) -> Mask:
        """The columns that the models see."""
        return np.ones(self.width, dtype=bool)

    def numbers(self, block: Floats) -> Floats:
        """The rows' values as floats, for arithmetic."""
        return np.array(self.decode(block), dtype=float)

    def relaxed(self, block: Floats) -> tuple[Floats, Floats]:
        """`numbers`, continued smoothly between the values, and their (c, width) gradient."""
        return self.numbers(block), np.zeros(block.shape)

    def shortened(self, value: Any, precision: float) -> Any:
        """The value with no digit that moves it by less than this share of the axis."""
        return value

    def locate(self, values: Sequence[Any]) -> "Located":
        """Stored values, which an earlier range may have allowed and this one does not."""
        return Located(self.encode(values), np.empty((len(values), 0)), np.ones(len(values), bool))

    def snap(self, block: Floats) -> Floats:
        """Each row moved to the nearest value."""
        return block

    def everything(self) -> Floats:
        """The block of all values of a finite axis."""
        return self.sample((np.arange(self.size) + 0.5) / self.size)

    def idle(self) -> Floats:
        """The one row that stands for an inactive variable. It lies amid the values."""
        return self.sample(np.array([0.5]))

    def is_categorical(self) -> bool:
        """Whether a start should give each of its values equally often."""
        return self.size <= _FEW


class Interval(Axis):
    """A real range, on a linear or a logarithmic scale."""

    width, size = 1, math.inf

    def __init__(self, low: float, high: float, log: bool) -> None:
        self.low, self.high, self.log, self.line = low, high, log, self
        self._start, end = (math.log(low), math.log(high)) if log else (low, high)
        self._span = (end - self._start) or 1.0
        self.ratio = min((high - low) / low, _MOST_RATIO) if low > 0 and not log else 0.0

    def sample(self, uniform: Floats) -> Floats:
        return uniform[:, np.newaxis]

    def neighbours(self, block: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
        return (block + scale[:, np.newaxis] * rng.standard_normal(block.shape)).clip(0, 1)

    def check(self, value: Any) -> Any:
        number = as_number("the value", value)
        nearest = min(max(number, self.low), self.high)
        # A spreadsheet keeps 15 digits of a bound.
        if abs(number - nearest) > 1e-12 * abs(number) and not is_single(number, nearest):
            raise InputError(
                f"{shown(value)} lies outside the range {self.low!r} to {self.high!r}. "
                "Correct the value or widen the range."
            )
        return nearest

    def encode(self, values: Sequence[Any] | Floats) -> Floats:
        numbers = np.asarray(values, dtype=float).reshape(-1, 1)
        return self.shares(numbers).clip(0, 1)

    def locate(self, values: Sequence[Any]) -> Located:
        numbers = np.asarray(values, dtype=float)
        nearest = numbers.clip(self.low, self.high)
        if self.low < self.high and (inside := numbers == nearest).all():
            return Located(self.shares(numbers)[:, np.newaxis], np.empty((len(numbers), 0)), inside)
        # A single value has no scale, and a logarithm no place for 0.
        lost = (self.low == self.high) | (self.log & (numbers <= 0))
        block = self.shares(np.where(lost, nearest, numbers))[:, np.newaxis]
        beyond = offsets_column(np.where(lost, numbers - nearest, 0.0))
        return Located(block, beyond, numbers == nearest)

    def decode(self, block: Floats) -> list[Any]:
        return self.numbers(block).tolist()

    def numbers(self, block: Floats) -> Floats:
        share = block[:, 0]
        scaled = self._start + share * self._span
        numbers = (np.exp(scaled) if self.log else scaled).clip(self.low, self.high)
        numbers[share <= 0], numbers[share >= 1] = self.low, self.high  # the ends, exactly
        if self.low < 0 < self.high:  # and zero
            numbers[np.abs(numbers) < 1e-14 * self._span] = 0.0
        return numbers

    def relaxed(self, block: Floats) -> tuple[Floats, Floats]:
        numbers = self.numbers(block)
        return numbers, self._span * (numbers[:, np.newaxis] if self.log else np.ones(block.shape))

    def shortened(self, value: Any, precision: float) -> Any:
        step = precision * self._span * (value if self.log else 1.0)
        if value in (self.low, self.high) or step == 0:
            return value
        rounded = round(value, -math.floor(math.log10(step) + 1e-9)) + 0.0  # never −0
        return min(max(rounded, self.low), self.high)

    def shares(self, numbers: Floats) -> Floats:
        """Of the range, and past 0 or 1 outside it."""
        return ((np.log(numbers) if self.log else numbers) - self._start) / self._span


class Ladder(Axis):
    """The values low, low + step, ... up to high: integers when `low` and `step` are."""

    line: Interval

    def __init__(self, low: float, high: float, step: float, log: bool) -> None:
        self._low, self.step, self._log = low, step, log
        self._last = math.floor((high - low) / step + 1e-9)
        # Rounding to the digits that the user typed gives 0.3, not 0.30000000000000004.
        self._digits = max(-int(Decimal(repr(x)).as_tuple().exponent) for x in (low, step))
        self._high = high
        self.line = Interval(low, self._values(np.array([self._last])).item(), log)
        self.width, self.size, self.ratio = 1, self._last + 1, self.line.ratio
        top_step = np.ptp(self._at(np.array([max(self._last - 1, 0), self._last])))
        self.resolution = min(RESOLUTION, float(top_step) / 2) or RESOLUTION

    def sample(self, uniform: Floats) -> Floats:
        if self._log:
            return self.snap(uniform[:, np.newaxis])
        return self._at(np.minimum(np.floor(uniform * self.size), self._last))

    def neighbours(self, block: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
        start = self._indices(block)
        moved = self._indices(self.line.neighbours(block, scale, rng))
        nudge = rng.integers(-1, 2, len(block))  # a small scale would never leave its step
        return self._at(np.where(moved == start, start + nudge, moved).clip(0, self._last))

    def check(self, value: Any) -> Any:
        number = self.line.check(value)
        nearest = self.decode(self.encode([number]))[0]
        if abs(nearest - number) > _ON_STEP * self.step and not is_single(number, nearest):
            raise InputError(
                f"{shown(value)} is not {self._low!r} plus a multiple of {self.step!r}. "
                f"The nearest such value is {nearest!r}."
            )
        return nearest

    def encode(self, values: Sequence[Any]) -> Floats:
        return self.line.encode(values)

    def decode(self, block: Floats) -> list[Any]:
        return self.numbers(block).astype(type(self._low)).tolist()

    def numbers(self, block: Floats) -> Floats:
        return self._values(self._indices(block))

    def relaxed(self, block: Floats) -> tuple[Floats, Floats]:
        (between, slope), nearest = self.line.relaxed(block), self.numbers(block)
        return np.where(self._on_step(between, nearest), nearest, between), slope

    def locate(self, values: Sequence[Any]) -> Located:
        found = self.line.locate(values)
        nearest = self.numbers(found.block.clip(0, 1))
        on_step = self._on_step(np.asarray(values, dtype=float), nearest)
        return found._replace(inside=found.inside & on_step)

    def snap(self, block: Floats) -> Floats:
        return self._at(self._indices(block))

    def everything(self) -> Floats:
        return self._at(np.arange(self.size))

    def _on_step(self, numbers: Floats, nearest: Floats) -> Mask:
        return np.abs(numbers - nearest) <= _ON_STEP * self.step

    def _indices(self, block: Floats) -> Floats:
        return np.rint((self.line.numbers(block) - self._low) / self.step)

    def _values(self, indices: Floats | Ints) -> Floats:
        values = self._low + indices * float(self.step)
        if 0 < self._digits < 300:
            values = values.round(self._digits)
        return values.clip(self._low, self._high)

    def _at(self, indices: Floats | Ints) -> Floats:
        return self.line.encode(self._values(indices))


class Held(Axis):
    """An axis that stays at one value for a while, and keeps its columns."""

    size, ordered, freedom = 1, False, 0

    def __init__(self, axis: Axis, value: Any) -> None:
        self._axis, self._value, self._row = axis, value, axis.encode([value])
        self.width, self.resolution = axis.width, axis.resolution

    def sample(self, uniform: Floats) -> Floats:
        return np.repeat(self._row, len(uniform), axis=0)

    def neighbours(self, block: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
        return self.sample(block)

    def snap(self, block: Floats) -> Floats:
        return self.sample(block)

    def check(self, value: Any) -> Any:
        if self._axis.check(value) != self._value:
            raise InputError(f"it is held at {shown(self._value)}; got {shown(value)}.")
        return self._value

    def encode(self, values: Sequence[Any]) -> Floats:
        return self._axis.encode(values)

    def decode(self, block: Floats) -> list[Any]:
        return [self._value] * len(block)

    def modelled(self) -> Mask:
        return self._axis.modelled()


def is_single(number: float, exact: float) -> bool:
    """Whether the number is the exact one in single precision, as float32 makes of 0.3."""
    return abs(exact) < 1e38 and number == float(np.float32(exact))


def offsets_column(offsets: Floats) -> Floats:
    """As one column, or as none if they all are 0."""
    size = np.abs(offsets).max(initial=0.0)
    return (offsets / size)[:, np.newaxis] if size else np.empty((len(offsets), 0))
