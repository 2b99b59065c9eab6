"""Trials as the rows of a table."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from emo.study._definition import Definition
from emo.study._trial import Trial

Table = tuple[list[str], list[list[Any]]]


def own_columns(definition: Definition) -> dict[str, str]:
    """The headings of emo's own columns. One gives way to a user's name, as _id does to id."""
    taken = [*definition.space.variables, *definition.outputs.names]
    return {name: _free(name, taken) for name in ("id", "state", "feasible", "reason")}


def trial_table(definition: Definition, trials: Sequence[Trial], states: bool = True) -> Table:
    """The headings and rows: id, variables, outputs, and with `states` how each trial ended."""
    variables = list(definition.space.variables)
    own = own_columns(definition)
    told = dict.fromkeys([*definition.outputs.names, *(n for t in trials for n in t.values)])
    outputs = [name for name in told if name not in variables]
    ending = ["state", "feasible", "reason"] if states else []
    headings = [own["id"], *variables]
    headings += [_free(n, [*own.values(), *told]) if n in own.values() else n for n in outputs]
    rows = [
        [
            trial.id,
            *map(cell, trial.params.values()),
            *(cell(trial.values.get(name)) for name in outputs),
            *(getattr(trial, name) for name in ending),
        ]
        for trial in trials
    ]
    return [*headings, *(own[name] for name in ending)], rows


def point_table(definition: Definition, trials: Sequence[Trial], destination: Path | None) -> Table:
    """Pending trials' ids and variables. A workbook also gets empty columns to fill in."""
    headings, rows = trial_table(definition, trials, states=False)
    if destination is not None and destination.suffix.lower() == ".xlsx":
        return headings, rows
    width = 1 + len(definition.space.variables)
    return headings[:width], [row[:width] for row in rows]


def _free(heading: str, taken: Iterable[str]) -> str:
    folded = {name.casefold() for name in taken}
    while heading in folded:
        heading = f"_{heading}"
    return heading


def cell(value: Any) -> Any:
    """A value as a table holds it: a set or a nested output as JSON."""
    return (
        json.dumps(value, ensure_ascii=False) if isinstance(value, tuple | list | dict) else value
    )
