"""Python functions as formulas, for what is cheap and exact but does not fit the language."""

import math
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from emo._checks import shown
from emo._types import Floats
from emo.errors import InputError
from emo.formulas._expression import Expression
from emo.formulas._symbols import Symbol

_DIFFERENCE = 1e-7  # of a variable's range
_REMEMBERED = 500_000  # values of variables, over all the points whose results are kept
# Seconds of a call: a step then takes several seconds, and a first step many minutes.
_SLOW, _TOO_SLOW = 5e-4, 1e-2
_EVIDENCE = 1.0  # seconds in such calls, of which there must be several


class Function(NamedTuple):
    """A function of a point's params. A stored study knows its `label`, and has no `code`."""

    label: str
    code: Callable[[dict[str, Any]], Any] | None = None

    @classmethod
    def of(cls, given: Any) -> "Function":
        if isinstance(given, Function):
            return given
        return cls(getattr(given, "__name__", type(given).__name__).strip("<>"), given)

    def __repr__(self) -> str:
        return f"the Python function {self.label}"


class Call:
    """The leaf of an expression that calls a function. It rests on every variable.

    Values that hold its `key` give its results themselves, as the columns of stored trials do.
    Without these and without code it is NaN.
    """

    def __init__(
        self,
        name: str,
        function: Function,
        variables: Mapping[str, Symbol],
        conditions: Mapping[str, Expression],
    ) -> None:
        self.name, self.key, self.names = name, f"{name}()", tuple(variables)
        self.code, self._variables, self._conditions = function.code, variables, conditions
        self._results: dict[tuple[Any, ...], float] = {}
        self._calls, self._slow = 0, {_SLOW: (0, 0.0), _TOO_SLOW: (0, 0.0)}
        self._has_warned = False

    def __repr__(self) -> str:
        return self.key

    def __call__(self, values: Mapping[str, Any]) -> Floats:
        if self.key in values:
            return np.asarray(values[self.key], dtype=float)
        arrays = [_as_array(values[name]) for name in self.names]
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        if self.code is None:
            return np.full(shape, np.nan)
        columns = []
        for name, array in zip(self.names, arrays, strict=True):
            column = _as_given(self._variables[name], np.broadcast_to(array, shape).ravel())
            if name in self._conditions:
                active = np.broadcast_to(self._conditions[name].value(values) == 1, shape).flat
                column = [v if flag else ... for v, flag in zip(column, active, strict=True)]
            columns.append(column)
        return np.reshape([self._remembered(row) for row in zip(*columns, strict=True)], shape)

    def slopes(self, value: Floats, values: Mapping[str, Any]) -> dict[str, Floats]:
        """By each real variable, from a step towards the middle of its range."""
        found = {}
        for name, symbol in self._variables.items():
            if symbol.span is not None and not symbol.is_whole:
                (low, high), at = symbol.span, values[name]
                step = _DIFFERENCE * np.minimum(high - low, at if low > 0 else np.inf)
                step = np.where(at > (low + high) / 2, -step, step)
                found[name] = (self({**values, name: at + step}) - value) / step
        return found

    def at(self, params: Mapping[str, Any]) -> float:
        """At one point, as the simulator gets it."""
        assert self.code is not None
        try:
            result = self.code(dict(params))
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"The function of the formula {shown(self.name)} raised {type(error).__name__}: "
                f"{error}, at {_in_words(params)}. Mend it, or have it return NaN where it has no "
                "value."
            ) from error
        try:
            if not isinstance(result, str | bytes | complex):
                return float(result)
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(
            f"The function of the formula {shown(self.name)} must return one number; got "
            f"{shown(result)} at {_in_words(params)}."
        )

    def _remembered(self, row: tuple[Any, ...]) -> float:
        if (result := self._results.get(row)) is None:
            if len(self._results) * len(row) > _REMEMBERED:
                self._results.clear()
            params = {n: v for n, v in zip(self.names, row, strict=True) if v is not ...}
            start = time.perf_counter()
            result = self._results[row] = self.at(params)
            self._calls += 1
            if (seconds := time.perf_counter() - start) > _SLOW:
                self._note_slow_call(seconds)
        return result

    def _note_slow_call(self, seconds: float) -> None:
        """Most calls must be slow, so that an import or a busy machine does not count."""
        for limit in (_TOO_SLOW, _SLOW):
            count, total = self._slow[limit]
            if seconds > limit:
                self._slow[limit] = count, total = count + 1, total + seconds
            if total < _EVIDENCE or count < max(self._calls / 2, 3):
                continue
            message = (
                f"The function of the formula {shown(self.name)} is slow: a call takes "
                f"{1e3 * total / count:.3g} ms, and the search makes thousands for each trial. "
                "Make it quicker, or have the simulator's first stage give it as an output."
            )
            if limit == _TOO_SLOW:
                raise InputError(message)
            if not self._has_warned:
                self._has_warned = True
                warnings.warn(message, stacklevel=1)


def _as_array(value: Any) -> Any:
    """A tuple is one value, such as a set of sensors."""
    return value if isinstance(value, np.ndarray) else np.fromiter([value], object).reshape(())


def _as_given(symbol: Symbol, column: Any) -> list[Any]:
    """The values in the types that a simulator gets. The search holds every number as a float."""
    values = column.tolist()
    if symbol.is_whole:
        return [round(value) if math.isfinite(value) else value for value in values]
    if symbol.numeric and symbol.choices:
        places = np.abs(np.subtract.outer(column.astype(float), symbol.choices)).argmin(axis=1)
        return [symbol.choices[place] for place in places]
    return values


def _in_words(params: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {shown(value)}" for name, value in params.items())
