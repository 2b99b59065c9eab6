"""A study's variables and outputs as numbers along an axis, and as its title."""

import math
import textwrap
from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from emo._checks import is_number, shown, suggestion
from emo.errors import InputError
from emo.plot._style import NUMBERS, text
from emo.question import Question, Target
from emo.space import Catalogue, Choice, Integer, Real, SetAxis
from emo.study import Snapshot, Trial, value_of

MOST_OUTPUTS = 12  # in a figure with a panel for each
_LONGEST_TICK = 18
_MOST_ROWS = 25  # of a catalogue; of a larger one only the rows tried are shown


class Scale(NamedTuple):
    """How one variable or output lies along an axis."""

    name: str
    label: str
    note: str = ""  # the unit and the direction, which are never cut off
    log: bool = False
    choices: tuple[Any, ...] = ()
    ends: tuple[float, float] | None = None  # a variable's range

    @classmethod
    def of(cls, snapshot: Snapshot, name: str) -> "Scale":
        """A variable's scale also holds the trials from outside its range."""
        question = snapshot.question
        unit, aim = question.unit(name), question.aim(name)
        scale = cls(name, question.label(name), f" [{unit}]" * bool(unit) + f" ({aim})" * bool(aim))
        variable, results = question.space.variables.get(name), snapshot.results
        if variable is None:
            return scale
        points = [record.params for record in results.records]
        outside = [p[name] for p in compress(points, ~results.inside) if name in p]
        if isinstance(variable, Catalogue):
            rows, tried = question.catalogues[name], (p[name] for p in points if name in p)
            numbers = sorted({row for label in tried if (row := rows.find(label)) is not None})
            labels = [rows.labels[row] for row in numbers or [0]]
            choices = (*(rows.labels if len(rows.labels) <= _MOST_ROWS else labels), *outside)
            return scale._replace(choices=(*dict.fromkeys(choices),))
        if isinstance(variable, Choice):
            choices = tuple(dict.fromkeys([*variable.choices, *outside]))
            by_size = variable.ordered and all(map(is_number, choices))
            return scale._replace(choices=tuple(sorted(choices)) if by_size else choices)
        if isinstance(variable, Real | Integer):
            low, high = min([variable.low, *outside]), max([variable.high, *outside])
            return scale._replace(log=variable.log and low > 0, ends=(low, high))
        return scale

    @classmethod
    def of_objective(cls, snapshot: Snapshot, name: str) -> "Scale":
        """That of `Trial.y`, which holds a target's distance."""
        question, scale = snapshot.question, cls.of(snapshot, name)
        if isinstance(question.directions[name], Target):
            return cls(name, question.objective_title(name))
        return cls(name, scale.label, scale.note)

    def title(self, width: int = 40, count: int = 2) -> str:
        """The `lines` as Plotly takes them."""
        return "<br>".join(map(text, self.lines(width, count)))

    def lines(self, width: int, count: int) -> list[str]:
        """The label, the unit and the direction, broken to fit."""
        room = width * count - 6
        label = self.label if len(self.label) <= room else self.label[: room - 1] + "…"
        return textwrap.wrap(label + self.note, width, break_on_hyphens=False)

    def numbers(self, values: Sequence[Any]) -> list[float]:
        """The values, with each choice as its place in the list."""
        if not self.choices:
            return list(values)
        return [self.choices.index(v) if v in self.choices else math.nan for v in values]

    def of_trials(self, trials: Sequence[Trial]) -> list[float]:
        """Their `numbers`, with NaN where the variable is inactive."""
        return self.numbers([value_of(trial, self.name, math.nan) for trial in trials])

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


def drawable(question: Question) -> list[str]:
    """The variables that vary and have an axis to lie on; a set has none."""
    space = question.space
    pairs = zip(space.free, space.domain.axes, strict=True)
    return [
        name
        for name, axis in pairs
        if axis.size > 1 and not isinstance(axis, SetAxis) and name != space.fidelity
    ]


def as_drawable(question: Question, given: Any) -> list[str]:
    """The user's choice of variables."""
    known = drawable(question)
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


def plottable(snapshot: Snapshot) -> list[Trial]:
    """The results that have every value, of which there must be one."""
    if whole := [t for t in snapshot.with_results() if snapshot.standing(t) != "incomplete"]:
        return whole
    raise InputError("No result is complete yet. Tell the missing outputs first.")
