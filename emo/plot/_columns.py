"""A study's variables and outputs as numbers along an axis, and as its title."""

import math
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from emo._checks import shown, suggestion
from emo.errors import InputError
from emo.plot._style import NUMBERS, text
from emo.space._sets import SetAxis
from emo.space._variables import Choice, Integer, Real
from emo.study._definition import Definition

MOST_OUTPUTS = 12  # in a figure with a panel for each
_LONGEST_TICK = 18


class Scale(NamedTuple):
    """How one variable or output lies along an axis."""

    name: str
    goal: str = ""
    log: bool = False
    choices: tuple[Any, ...] = ()
    ends: tuple[float, float] | None = None  # a variable's range

    @classmethod
    def of(cls, definition: Definition, name: str) -> "Scale":
        variable = definition.space.variables.get(name)
        if isinstance(variable, Choice):
            return cls(name, choices=variable.choices, ends=(0, len(variable.choices) - 1))
        if isinstance(variable, Real | Integer):
            return cls(name, log=variable.log, ends=(variable.low, variable.high))
        return cls(name, definition.outputs.goals.get(name, ""))

    def title(self, width: int = 40, lines: int = 2) -> str:
        """The name and the direction, broken to fit."""
        goal = f" ({self.goal})" if self.goal else ""
        name = (
            self.name
            if len(self.name) <= width * lines - 6
            else self.name[: width * lines - 7] + "…"
        )
        return "<br>".join(map(text, textwrap.wrap(name + goal, width, break_on_hyphens=False)))

    def numbers(self, values: Sequence[Any]) -> list[float]:
        """The values, with each choice as its place in the list."""
        return [self.choices.index(value) for value in values] if self.choices else list(values)

    def ticks(self) -> dict[str, Any]:
        """The choices' places and names."""
        names = [str(choice) for choice in self.choices]
        short = [n if len(n) <= _LONGEST_TICK else n[: _LONGEST_TICK - 1] + "…" for n in names]
        step = math.ceil(len(names) / 16)
        return {"tickvals": list(range(len(names)))[::step], "ticktext": short[::step]}

    def axis(self, width: int = 40) -> dict[str, Any]:
        """The layout of a Cartesian axis."""
        axis: dict[str, Any] = {"title": {"text": self.title(width)}, **NUMBERS}
        if self.choices:
            ticks = self.ticks()
            ticks["ticktext"] = [text(tick) for tick in ticks["ticktext"]]
            return axis | ticks | {"range": [-0.5, len(self.choices) - 0.5]}
        if self.log and self.ends:
            wide = np.log10(self.ends[1]) - np.log10(self.ends[0]) >= 2
            return axis | {"type": "log"} | ({"nticks": 4} if wide else {"dtick": "D2"})
        return axis


def drawable(definition: Definition) -> list[str]:
    """The variables that vary and have an axis to lie on; a set has none."""
    space = definition.space
    pairs = zip(space.free, space.domain.axes, strict=True)
    return [name for name, axis in pairs if axis.size > 1 and not isinstance(axis, SetAxis)]


def as_drawable(definition: Definition, given: Any) -> list[str]:
    """The user's choice of variables."""
    known = drawable(definition)
    if not known:
        raise InputError(
            "This figure needs a variable that is a number or a choice; there is none."
        )
    names = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    for name in names:
        if name not in known:
            raise InputError(f"{shown(name)} is no variable to draw. {suggestion(name, known)}")
    if not names:
        raise InputError("Name at least one variable.")
    return names
