"""Numbers that are taken from curves, such as ``max(gain[2:])``.

To the rest of a formula a functional is one more output, whose name is its own text. So only this
file and the curves' models know of positions.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from emo._types import Floats, Ints
from emo.formulas._expression import Expression
from emo.formulas._reductions import REDUCTIONS

CurveValues = Callable[[str, Floats], Floats]  # of a curve at some positions, along the last axis
ERRORS = "`errors`"  # the constant that a misfit divides by; no text can name it


class CurveSymbol(NamedTuple):
    """What the language knows of a curve, or with `y` of data."""

    x: Floats
    log: bool = False
    y: Floats | None = None
    error: Floats | None = None


@dataclass(frozen=True, eq=False)
class Functional:
    """One of the `REDUCTIONS` of an expression that is evaluated at each of some positions.

    The expression names `curves`, `constants` with a value for each position, and `inner`
    functionals. That of a misfit is the residual in units of the error.
    """

    kind: str
    body: Expression
    positions: Floats
    log: bool
    curves: tuple[str, ...]
    constants: Mapping[str, Floats] = field(default_factory=dict)
    inner: Mapping[str, "Functional"] = field(default_factory=dict)
    data: str | None = None  # of a misfit, with the expression that is compared with it
    fitted: Expression | None = None

    @cached_property
    def rests_on(self) -> tuple[str, ...]:
        """Its curves, and those of the inner functionals."""
        inner = (name for each in self.inner.values() for name in each.rests_on)
        return tuple(dict.fromkeys([*self.curves, *inner]))

    @property
    def errors(self) -> Floats:
        """Those of a misfit's data, or ones."""
        return self.constants[ERRORS]

    def value(self, curves: CurveValues) -> Floats:
        """NaN where a curve lacks a part that it needs, or the arithmetic is undefined."""
        return self.reduced(self.pointwise(curves))

    def pointwise(self, curves: CurveValues, expression: Expression | None = None) -> Floats:
        """The body at each position, or another expression of the same names."""
        values = {name: curves(name, self.positions) for name in self.curves}
        values |= {name: each.value(curves)[..., np.newaxis] for name, each in self.inner.items()}
        return (expression or self.body).value({**self.constants, **values})

    def reduced(self, pointwise: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return REDUCTIONS[self.kind](pointwise, self.positions, self.log)

    def thinned(self, most: int) -> tuple["Functional", Ints]:
        """At no more than so many positions, and where the bin about each of these starts."""
        count = len(self.positions)
        places = np.linspace(0, count - 1, min(count, most)).round().astype(int)
        constants = {name: values[places] for name, values in self.constants.items()}
        thin = replace(self, positions=self.positions[places], constants=constants)
        return thin, np.append(0, (places[1:] + places[:-1] + 1) // 2)

    def coarse(self, most: int, reference: CurveValues) -> tuple["Functional", float]:
        """A thinned one and an offset, which together are right for curves near the `reference`.

        Each point of a misfit takes the mean residual of its bin, and the weight of all its points.
        """
        thin, starts = self.thinned(most)
        if self.data is not None:
            residuals = self.pointwise(reference).ravel()
            sizes = np.diff(starts, append=len(residuals))
            means = np.add.reduceat(residuals, starts) / sizes
            values = thin.pointwise(reference, self.fitted).ravel() - thin.errors * means
            binned = {self.data: values, ERRORS: thin.errors / np.sqrt(sizes)}
            thin = replace(thin, constants={**thin.constants, **binned})
        return thin, (self.value(reference) - thin.value(reference)).item()
