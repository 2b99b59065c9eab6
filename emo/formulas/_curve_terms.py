"""The part of the language that deals with curves: stretches, and their functionals.

Arithmetic on curves is an ordinary expression, which is evaluated at each position. A stretch adds
to it a window: a leaf that is 0, and says between which positions the expression counts.
"""

import math
from collections.abc import Mapping

import numpy as np

from emo._checks import listed, shown
from emo._types import Floats
from emo.errors import InputError
from emo.formulas._expression import Expression, apply, name
from emo.formulas._functionals import ERRORS, CurveSymbol, Functional
from emo.formulas._reductions import REDUCTIONS, interpolate

CURVE_FUNCTIONS = tuple(kind for kind in REDUCTIONS if kind != "value")
_ROUNDING = 1e-9  # of a position, as between 0.3 and 3 · 0.1


class CurveTable:
    """The curves and the data that a text may name, and the functionals that texts have named."""

    def __init__(self, series: Mapping[str, CurveSymbol]) -> None:
        self.series = series
        self.functionals: dict[str, Functional] = {}
        self._windows: dict[str, tuple[float, float]] = {}

    def is_curve(self, expression: Expression) -> bool:
        """Whether it has a value at each position, and not a single one."""
        return bool(expression.among(self.series))

    def stretch(self, body: Expression, low: float | None, high: float | None) -> Expression:
        """The part between two positions. None leaves an end open."""
        ends = -math.inf if low is None else low, math.inf if high is None else high
        if not ends[0] < ends[1]:
            raise InputError(
                f"the stretch from {low:g} to {high:g} is empty. Give the low end first."
            )
        self._check_inside(body, [end for end in (low, high) if end is not None])
        self._windows[key := f"[{ends[0]!r}:{ends[1]!r}]"] = ends
        return apply("+", body, name(key))

    def value_at(self, text: str, body: Expression, position: float) -> Expression:
        """The leaf for ``body[position]``. That of data is a constant."""
        self._check_inside(body, [position])
        return self._defined(text, "value", body, np.array([position]))

    def reduction(self, text: str, kind: str, body: Expression) -> Expression:
        """The leaf for a function of a whole stretch: of its ends, and of every point between."""
        low, high = self._span(body)
        x = np.concatenate([self.series[key].x for key in body.among(self.series)])
        between = (x > low + _ROUNDING * abs(low)) & (x < high - _ROUNDING * abs(high))
        return self._defined(text, kind, body, np.unique([low, *x[between], high]))

    def misfit(self, text: str, body: Expression, measured: Expression) -> Expression:
        """The leaf for Σ ((body − measured) / error)², over the data within any stretch."""
        names = [key for key in measured.names if key not in self._windows]
        is_plain = all(
            step.operation == "name"
            or (step.operation == "+" and step.operands[1].leaf in self._windows)
            for step in measured.steps
        )
        if len(names) != 1 or not is_plain or not self._is_data(key := names[0]):
            known = [key for key in self.series if self._is_data(key)]
            remedy = f"such as {listed(known)}" if known else "which you give under `data`"
            raise InputError(f"the second argument of misfit names measurements, {remedy}.")
        if key in body.names:
            raise InputError(f"misfit compares a curve with {shown(key)}. Name that only once.")
        x, _, y, error = self.series[key]
        assert y is not None
        for window in (*body.among(self._windows), *measured.among(self._windows)):
            low, high = self._windows[window]
            kept = (x >= low - _ROUNDING * np.abs(x)) & (x <= high + _ROUNDING * np.abs(x))
            x, y, error = x[kept], y[kept], None if error is None else error[kept]
        if len(x) == 0:
            raise InputError(f"no point of {shown(key)} lies in the stretch. Widen it.")
        remedy = f"Widen that curve's x, or fit a stretch of the data, as in {key}[low:high]."
        self._check_inside(body, x[[0, -1]].tolist(), f"the data {shown(key)} at", remedy)
        residual = apply("/", apply("-", body, name(key)), name(ERRORS))
        constants = {key: y, ERRORS: np.ones(len(x)) if error is None else error}
        return self._defined(text, "misfit", residual, x, constants, data=key, fitted=body)

    def _defined(
        self,
        text: str,
        kind: str,
        body: Expression,
        positions: Floats,
        given: Mapping[str, Floats] = {},
        data: str | None = None,
        fitted: Expression | None = None,
    ) -> Expression:
        known = {*self.series, *self._windows, *self.functionals, *given}
        if others := [key for key in body.names if key not in known]:
            raise InputError(
                f"{shown(others[0])} is no curve, and only curves, data and constants take part in "
                "arithmetic along a curve. Use it outside, as in 'max(gain) * width'."
            )
        curves = [key for key in body.among(self.series) if not self._is_data(key)]
        log = any(self.series[key].log for key in curves)
        constants = {key: np.zeros(len(positions)) for key in body.among(self._windows)}
        for key in (key for key in body.among(self.series) if key not in {*curves, *given}):
            constants[key] = self._data_at(key, positions, log)
        inner = {key: self.functionals[key] for key in body.among(self.functionals)}
        found = Functional(
            kind, body, positions, log, tuple(curves), {**constants, **given}, inner, data, fitted
        )
        if not found.rests_on:
            return Expression("number", leaf=float(found.value(lambda _, x: x)))
        self.functionals.setdefault(text, found)
        return name(text)

    def _data_at(self, key: str, positions: Floats, log: bool) -> Floats:
        x, _, y, _ = self.series[key]
        if len(x) < 2 or (np.diff(x) == 0).any():
            raise InputError(
                f"{shown(key)} needs two or more points, each at its own x, to serve as a curve. "
                "Write a step in a limit as two constraints."
            )
        return interpolate(y, x, positions, log and x[0] > 0)

    def _is_data(self, key: str) -> bool:
        return key in self.series and self.series[key].y is not None

    def _span(self, body: Expression) -> tuple[float, float]:
        """Where it has values. Data narrows that as a stretch does, and must lie on the curves."""
        names = body.among(self.series)
        windows = [self._windows[key] for key in body.among(self._windows)]
        ends = np.array([*(self.series[key].x[[0, -1]] for key in names), *windows])
        low, high = float(ends[:, 0].max()), float(ends[:, 1].min())
        if not low < high:
            raise InputError("its curves and stretches have no part in common. Check their x.")
        for key in filter(self._is_data, names):
            both = np.array([self.series[key].x[[0, -1]], *windows])
            curves = [name(each) for each in names if not self._is_data(each)]
            remedy = f"Widen that curve's x, or take a stretch, as in {key}[low:high]."
            for curve in curves:
                reach = [both[:, 0].max(), both[:, 1].min()]
                self._check_inside(curve, reach, f"the data {shown(key)} at", remedy)
        return low, high

    def _check_inside(
        self,
        body: Expression,
        positions: list[float],
        subject: str = "the position",
        remedy: str = "Brackets take positions on x, not indices, and nothing is extrapolated.",
    ) -> None:
        for key in body.among(self.series):
            low, high = self.series[key].x[[0, -1]]
            for at in positions:
                if not low - _ROUNDING * abs(low) <= at <= high + _ROUNDING * abs(high):
                    raise InputError(
                        f"{subject} {at:.10g} lies outside {shown(key)}, whose x runs from "
                        f"{low:.10g} to {high:.10g}. {remedy}"
                    )
