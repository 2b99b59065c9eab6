"""Designs as the page shows them: with units, margins, and no more digits than tell them apart."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from emo._checks import with_unit
from emo.analysis import Margins
from emo.question import is_measured
from emo.space import Params
from emo.study import (
    ESTIMATE,
    MARGIN,
    ON_FRONT,
    Analysis,
    Snapshot,
    Trial,
    TrialTable,
    cells_of,
    trial_table,
    value_of,
)
from emo.tables import csv_line, readable

_LEAST_DIGITS, _MOST_DIGITS = 4, 12
_MOST_MARGINS = 40  # that get a column
_LONGEST_PLACE = 64  # columns, by which the page finds the nearest design that has slices


class Designs(Analysis):
    """The results' table. Its columns are the trials' own, any estimates, and the margins."""

    def __init__(self, snapshot: Snapshot) -> None:
        super().__init__(snapshot)
        self._question, self._margins = snapshot.question, Margins.of(snapshot)
        self._digits: dict[str, int] = {}
        is_ranked = snapshot.is_estimated and not self._question.learns
        has_own = self._question.judges_statistics  # whose risk measures are among the values
        self._estimated = self._question.objectives if is_ranked and not has_own else ()

    def text(self, name: str, value: Any) -> str:
        """A variable's, an output's or a formula's value."""
        if not isinstance(value, float):
            return readable(value)
        return number(value, self.digits(name))

    def digits(self, name: str) -> int:
        """So many that the front's extent in it has three, as from 1000.12 to 1003.45."""
        if name not in self._digits:
            trials = self._snapshot.front[1:] and self._snapshot.front
            values = (value_of(t, name) for t in trials or self._snapshot.done)
            numbers = np.array([value for value in values if is_measured(value)], dtype=float)
            span = numbers.max() - numbers.min() if len(numbers) else 0.0
            lost = math.log10(np.abs(numbers).max() / span) if 0 < span < math.inf else 0
            self._digits[name] = min(max(3 + math.ceil(lost), _LEAST_DIGITS), _MOST_DIGITS)
        return self._digits[name]

    def settings(self, params: Params) -> str:
        """A design's variables in one line."""
        label, unit = self._question.label, self._question.unit
        return ", ".join(
            f"{label(n)} = {self.text(n, v)} {unit(n)}".strip() for n, v in params.items()
        )

    def margin(self, row: int, j: int) -> str:
        """That of one of the snapshot's results under one requirement."""
        return margin_text(self._margins.values[row, j], not self._margins.broken[row, j])

    def standing(self, trial: Trial) -> str:
        """As `Snapshot.standing`, but a trial that was stopped early is called so."""
        return "stopped" if trial.state == "stopped" else self._snapshot.standing(trial)

    def ranked(self, objective: str) -> str:
        """The name of the value that counts for an objective: its risk measure, if it has one."""
        name = self._question.statistic(objective, objective)
        return name if self._question.judges_statistics and name in self._table.names else objective

    def estimates(self, trial: Trial) -> dict[str, float]:
        """The objectives as in `Trial.y`, if the models' estimates rank the results."""
        if not self._estimated:
            return {}
        losses = self._snapshot.performance.objectives[self._margins.row[trial.id]]
        pairs = zip(self._estimated, (losses * self._question.signs).tolist(), strict=True)
        return {name: value for name, value in pairs if math.isfinite(value)}

    def table(self) -> dict[str, Any]:
        """Each row as the eye, the sorting, a spreadsheet and the what-if sliders need it."""
        question, table = self._question, self._table
        margins = {f"{MARGIN}{each.text}": each.unit for each in self._margins.requirements}
        titles, shown = [*map(with_unit, margins, margins.values())], [*margins][:_MOST_MARGINS]
        estimates = [f"{ESTIMATE}{question.objective_title(name)}" for name in self._estimated]
        aims = [f" ({question.aim(name)})" if question.aim(name) else "" for name in table.names]
        first = len(table.names) + len(estimates)  # of the margins
        return {
            "names": [*table.names, *estimates, *shown],
            "headings": [*map(str.__add__, table.titles, aims), *estimates, *titles[: len(shown)]],
            "objectives": [table.names.index(self.ranked(name)) for name in question.objectives],
            "variables": list(range(1, 1 + len(question.space.variables))),
            "estimates": list(range(len(table.names), first)),
            "margins": list(range(first, first + len(shown))),
            "csv": csv_line([*self._download.headings, ON_FRONT, *estimates, *titles]),
            "rows": self._rows(),
        }

    def predicted(self, params: Params) -> dict[str, Any]:
        """A design that was never run, by the models. Its cells come by their columns' names."""
        snapshot, question, space = self._snapshot, self._question, self._question.space
        names = [name for name in question.predictable if name not in space.variables]
        mean, std = snapshot.predict(params, names, outside=True)
        values = snapshot.models.modes(space.locate([params], {}).block) | space.filled(params)
        settings = zip(space.variables, cells_of(space, params), strict=True)
        cells = {name: self.text(name, cell) for name, cell in settings}
        for name, m, s in zip(names, mean[0].tolist(), std[0].tolist(), strict=True):
            shows = s > abs(m) * 10.0 ** -(self.digits(name) + 1)
            cells[name] = self.text(name, m) + (f" ± {number(s, 2)}" if shows else "")
        broken = []
        for each in (r for r in self._margins.requirements if not question.absent_in(r.truth)):
            margin, truth = (part.value(values).item() for part in (each.margin, each.truth))
            cells[f"{MARGIN}{each.text}"] = margin_text(margin, truth != 0)
            broken += [each.text] * (truth == 0)
        y = question.evaluate(values, 1)[0][0] * question.signs
        return {"named": list(cells.items()), "y": [*map(_finite, y.tolist())], "broken": broken}

    @cached_property
    def _table(self) -> TrialTable:
        return trial_table(self._question, self._snapshot.done, states=False)

    @cached_property
    def _download(self) -> TrialTable:
        """As an export, but feasible by the page's own account."""
        verdicts = {"front": True, "dominated": True, "infeasible": False}
        trials = [
            replace(trial, feasible=verdicts.get(self.standing(trial), trial.feasible))
            for trial in self._snapshot.done
        ]
        return trial_table(self._question, trials)

    def _rows(self) -> list[dict[str, Any]]:
        snapshot, margins, names = self._snapshot, self._margins, self._table.names
        columns = range(min(len(margins.requirements), _MOST_MARGINS))
        places = snapshot.results.points[:, :_LONGEST_PLACE].round(3).tolist()
        bounds: dict[int, list[int]] = {}
        for bound in margins.bounds:
            for id_ in bound.ids:
                bounds.setdefault(id_, []).append(names.index(bound.name))
        slacks, broken, tight, doubted = (
            a.tolist() for a in (margins.values, margins.broken, margins.at_limit, margins.doubted)
        )
        rows = []
        for trial, own, whole in zip(
            snapshot.done, self._table.rows, self._download.rows, strict=True
        ):
            row, kind = margins.row[trial.id], self.standing(trial)
            estimates = [*map(self.estimates(trial).get, self._estimated)]
            cells = [*own, *estimates]
            texts = [*map(self.text, [*names, *self._estimated], cells)]
            rows.append(
                {
                    "id": trial.id,
                    "kind": kind,
                    "isDoubted": doubted[row],
                    "cells": texts
                    + [margin_text(slacks[row][j], not broken[row][j]) for j in columns],
                    "keys": [*map(_finite, cells), *(_finite(slacks[row][j]) for j in columns)],
                    "y": [*map(_finite, trial.y.tolist())],
                    "values": values_of(snapshot, trial),
                    "broken": [
                        e.text for e, b in zip(margins.requirements, broken[row], strict=True) if b
                    ],
                    "edges": bounds.get(trial.id, [])
                    + [len(cells) + j for j in columns if tight[row][j]],
                    "csv": csv_line(
                        [*whole, kind == "front", *estimates, *map(_finite, slacks[row])]
                    ),
                    "place": places[row],
                }
            )
        return rows


def values_of(snapshot: Snapshot, design: Trial | Params) -> list[Any]:
    """In the variables' order, with an empty dict for an inactive one. None may be a choice."""
    params = design.params if isinstance(design, Trial) else design
    return [params.get(name, {}) for name in snapshot.question.space.variables]


def number(value: float, digits: int) -> str:
    """With so many digits, but with all of those before the point of a number under a million."""
    return f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e6 else f"{value:.{digits}g}"


def margin_text(margin: float, holds: bool) -> str:
    """A word where there is no measure, as for an equality."""
    if math.isnan(margin):
        return "" if holds else "broken"
    if math.isinf(margin):
        return "holds" if holds else "broken"
    return number(max(margin, 0.0) if holds else margin, 3)


def _finite(cell: Any) -> float | None:
    """A number as itself; anything else sorts by its text."""
    return cell if is_measured(cell) else None
