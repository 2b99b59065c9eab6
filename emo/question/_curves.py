"""A curve as it is declared, and as one run has given it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from emo._checks import as_caption, as_flag, shown
from emo._types import Floats
from emo.errors import InputError
from emo.formulas import interpolate

MAX_POINTS = 100_000
_PRINTED = 5e-6  # of a position: what a solver loses when it prints six digits


def digest_of(array: Floats) -> str:
    """The name under which the store keeps an array."""
    return "array " + hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()[:24]


class Curve:
    """An output that has a value at each of some positions, such as a gain at each frequency.

    Parameters
    ----------
    x : array
        From 2 to 100,000 rising positions. Formulas and models see the curve at these, and take it
        for straight between them.
    unit, label : str
        Those of the values, for tables and figures.
    log_x : bool
        Interpolate and draw over the logarithm of x.
    x_unit, x_label : str
        Those of the positions.
    new : bool
        As for `Output`.
    """

    def __init__(
        self,
        x: Any,
        unit: str = "",
        label: str = "",
        *,
        log_x: bool = False,
        x_unit: str = "",
        x_label: str = "",
        new: bool = False,
    ) -> None:
        self.x = as_abscissae(as_vector("x", x))
        self.unit, self.label = as_caption("unit", unit), as_caption("label", label)
        self.x_unit, self.x_label = as_caption("x_unit", x_unit), as_caption("x_label", x_label)
        self.log_x, self.new = as_flag("log_x", log_x), as_flag("new", new)
        if self.log_x and self.x[0] <= 0:
            raise InputError(f"log_x needs positions above 0; x starts at {self.x[0]:g}.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self._description() == other._description()

    def __hash__(self) -> int:
        return hash(digest_of(self.x))

    def __repr__(self) -> str:
        return f"<Curve of {self._in_words()}>"

    def _in_words(self) -> str:
        return f"{len(self.x):,} points from {self.x[0]:g} to {self.x[-1]:g}"

    def _description(self) -> dict[str, Any]:
        return vars(self) | {"x": digest_of(self.x)}


@dataclass(frozen=True, eq=False)
class ToldCurve:
    """What one run gave for a curve. It is `paired` if it came with its own positions."""

    x: Floats
    y: Floats
    paired: bool = True

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ToldCurve)
            and np.array_equal(self.x, other.x)
            and np.array_equal(self.y, other.y, equal_nan=True)
        )

    def __repr__(self) -> str:
        return f"<{len(self.x):,} points from {self.x[0]:g} to {self.x[-1]:g}>"

    @property
    def flaw(self) -> str | None:
        """Why it is no result. NaN at either end only shortens it."""
        known = np.flatnonzero(~np.isnan(self.y))
        if len(known) < 2:
            return "has fewer than two numbers"
        inside = np.arange(known[0], known[-1] + 1)
        if len(bad := inside[~np.isfinite(self.y[inside])]):
            return f"= {self.y[bad[0]]} at x = {self.x[bad[0]]:.10g}, inside the curve"
        return None

    def on(self, curve: Curve) -> Floats:
        """At the curve's own positions, with NaN at those that the run did not reach."""
        if self.flaw:
            return np.full(len(curve.x), np.nan)
        if np.array_equal(self.x, curve.x):
            return self.y
        known = ~np.isnan(self.y) & ((self.x > 0) | (not curve.log_x))
        x, found = self.x[known], np.full(len(curve.x), np.nan)
        if len(x) > 1:
            steps = np.diff(curve.x)[[0, -1]]
            slack = np.minimum(_PRINTED * np.abs(x[[0, -1]]) + 1e-9 * steps, 0.1 * steps)
            reached = (curve.x >= x[0] - slack[0]) & (curve.x <= x[-1] + slack[1])
            found[reached] = interpolate(self.y[known], x, curve.x[reached], curve.log_x)
        return found

    def as_lists(self) -> list[list[float]]:
        """As JSON data."""
        return [self.x.tolist(), self.y.tolist()]

    def as_told(self, curve: Curve | None) -> Floats | tuple[Floats, Floats]:
        """A copy for the user: the values, or the pair of positions and values."""
        if not self.paired and curve is not None and np.array_equal(self.x, curve.x):
            return self.y.copy()
        return self.x.copy(), self.y.copy()


def as_trace(curve: Curve, given: Any) -> ToldCurve:
    """From values on the curve's own x, or from a pair or a mapping of x and y."""
    if isinstance(given, ToldCurve):
        return given
    if isinstance(given, Mapping) and set(given) == {"x", "y"}:
        given = given["x"], given["y"]
    is_listed = isinstance(given, tuple | list) or (isinstance(given, np.ndarray) and given.ndim)
    if is_listed and len(given) == 2 and np.iterable(given[0]):
        x, y = as_vector("x", given[0]), as_vector("the values", given[1])
        if len(x) != len(y):
            raise InputError(
                f"it has {len(x):,} positions and {len(y):,} values. Give one for each."
            )
        return ToldCurve(as_abscissae(x), y)
    if len(y := as_vector("the values", given)) != len(curve.x):
        raise InputError(
            f"it has {len(y):,} values, and its x has {len(curve.x):,}. Give one for each, or the "
            "pair (x, values) if the solver has positions of its own."
        )
    return ToldCurve(curve.x, y, paired=False)


def as_vector(what: str, given: Any) -> Floats:
    """A read-only copy of a row of real numbers, in which None and a masked value are NaN."""
    try:
        array = given if np.ma.isMaskedArray(given) else np.asarray(given)
        if array.dtype.kind == "c":
            raise InputError(
                f"{what} must be real. Give the magnitude and the phase as two curves."
            )
        if array.ndim != 1 or array.dtype.kind not in "fiubO":
            raise TypeError
        vector = np.array(np.ma.filled(array.astype(float), np.nan))
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be one row of numbers; got {shown(given)}.") from None
    if len(vector) > MAX_POINTS:
        raise InputError(f"{what}: {len(vector):,} points are more than {MAX_POINTS:,}. Thin them.")
    vector.flags.writeable = False
    return vector


def as_abscissae(x: Floats) -> Floats:
    """Checked to be finite and to rise."""
    if len(x) < 2:
        raise InputError(f"a curve needs two or more positions; x has {len(x)}.")
    if not np.isfinite(x).all():
        raise InputError(f"x holds {x[~np.isfinite(x)][0]}. Give finite positions.")
    if len(wrong := np.flatnonzero(np.diff(x) <= 0)):
        before, after = x[wrong[0] : wrong[0] + 2]
        if before == after:
            raise InputError(f"x has the repeated position {after:.10g}. Keep one value for each.")
        raise InputError(
            f"x is not sorted: {after:.10g} follows {before:.10g}. Sort the points by rising x."
        )
    return x
