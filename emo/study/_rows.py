"""Trials as the rows of a table: for a file, a terminal, a notebook or the report."""

import json
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from emo._checks import with_unit
from emo.question import ERROR_SUFFIX, Question, flattened
from emo.space import Params, Space
from emo.study._progress import Gains
from emo.study._snapshot import Snapshot
from emo.study._trial import Trial
from emo.tables import readable

if TYPE_CHECKING:
    from emo.models import Calibration

_MOST_ROWS = 10  # in a notebook


class TrialTable(NamedTuple):
    """Rows, and three ways to head their columns."""

    names: list[str]
    headings: list[str]  # with units, for a file that may be read again
    titles: list[str]  # with labels too, for the eye
    rows: list[list[Any]]

    def columns(self, names: Iterable[str]) -> "TrialTable":
        """Only these, in this order."""
        index = [self.names.index(name) for name in dict.fromkeys(names)]
        lines: list[list[Any]] = [self.names, self.headings, self.titles, *self.rows]
        names, headings, titles, *rows = ([line[j] for j in index] for line in lines)
        return TrialTable(names, headings, titles, rows)


def own_columns(question: Question) -> dict[str, str]:
    """The headings of emo's own columns. One gives way to a user's name, as _id does to id."""
    taken = [*question.space.variables, *question.quantities, *question.formulas, *question.curves]
    return {name: _free(name, taken) for name in ("id", "state", "feasible", "reason")}


def governing_columns(question: Question) -> list[str]:
    """The headings of the columns that name the governing cases."""
    return [f"governing case of {key}" for key in question.governors]


def trial_table(
    question: Question, trials: Sequence[Trial], states: bool = True, curves: bool = False
) -> TrialTable:
    """The id, variables, outputs, formulas and errors, and with `states` how each trial ended.

    With `curves`, each is in its cell as JSON. Otherwise a cell tells only its number of points.
    """
    own = own_columns(question)
    flat = [
        [flattened(question.cases, part, lenient=True) for part in (trial.values, trial.errors)]
        for trial in trials
    ]
    uncertain = {n + ERROR_SUFFIX: n for _, errors in flat for n in errors}
    told = (name for given, _ in flat for name in given if name not in uncertain)
    values = list(
        dict.fromkeys([*question.space.variables, *question.quantities, *question.needed, *told])
    )
    ending = ["state", "feasible", "reason"] if states else []
    rows = [
        [
            trial.id,
            *cells_of(question.space, trial.params),
            *(cell(given.get(name), curves) for name in values[len(question.space.variables) :]),
            *(errors.get(name, given.get(key)) for key, name in uncertain.items()),
            *map(trial.governing.get, question.governors),
            *(getattr(trial, name) for name in ending),
        ]
        for trial, (given, errors) in zip(trials, flat, strict=True)
    ]
    free = [_free(n, [*own.values(), *values]) if n in own.values() else n for n in values]
    names = [
        own["id"],
        *free,
        *uncertain,
        *governing_columns(question),
        *(own[name] for name in ending),
    ]
    units = [question.unit(uncertain.get(name, name)) for name in names]
    headings = list(map(with_unit, names, units))
    titles = list(map(with_unit, map(question.label, names), units))
    return TrialTable(names, headings, titles, rows)


def point_table(
    question: Question, trials: Sequence[Trial], destination: Path | None
) -> TrialTable:
    """Pending trials' ids and variables. A workbook also gets empty columns to fill in."""
    table = trial_table(question, trials, states=False)
    workbook = destination is not None and destination.suffix.lower() == ".xlsx"
    outputs = question.needed if workbook else []
    return table.columns([table.names[0], *question.space.variables, *outputs])


def calibration_table(
    question: Question, found: "Calibration"
) -> tuple[list[str], list[list[Any]]]:
    """Headings, and a row for each parameter."""
    headings = ["parameter", "best", "low", "high", "fixed by the data"]
    headings += [f"correlation with {question.label(name)}" for name in found.intervals]
    rows = [
        [
            question.title(name),
            found.best[name],
            *ends,
            "no" if name in found.unidentified else "yes",
        ]
        + [round(value, 3) + 0.0 for value in found.correlations[name].values()]
        for name, ends in found.intervals.items()
    ]
    return headings, rows


def calibration_verdict(found: "Calibration") -> str:
    """How good the fit is."""
    subject = "The best run" if found.trial is None else f"Trial {found.trial}"
    verdict = f"{subject} has a misfit of {found.chi2:.5g}, "
    verdict += f"for {found.degrees_of_freedom:,} degrees of freedom."
    verdict += " It explains the data within its errors." * bool(found.explains_data)
    return verdict + "".join(
        f" The residuals suggest an error of {error:.3g} for {name}."
        for name, error in found.estimated_errors.items()
    )


def as_html(snapshot: Snapshot) -> str:
    """The counts, the outlook and the most telling trials of the front, for a notebook."""
    question = snapshot.question
    aims = ", ".join(f"{question.label(n)} ({question.aim(n)})" for n in question.objectives)
    counts = " · ".join(f"{count:,} {name}" for name, count in snapshot.counts().items())
    head = f"<p><b>Study of {escape(aims)}</b><br>{counts}"
    if not snapshot.front:
        return f"{head}<br>{escape(snapshot.why_no_front())}</p>"
    extremes = {f"best {name}": trial for name, trial in snapshot.extremes().items()}
    chosen = {"compromise": snapshot.best()} | extremes
    table = trial_table(question, list(chosen.values())[:_MOST_ROWS], states=False)
    rows = ([name, *row] for name, row in zip(chosen, table.rows, strict=False))
    head += (
        f" · hypervolume {snapshot.hypervolume():.6g}<br>{escape(Gains.of(snapshot).history())}</p>"
    )
    return head + html_table(["", *table.titles], rows)


def html_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table in which text stays text."""

    def line(tag: str, cells: Sequence[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(readable(c))}</{tag}>' for c in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>"


def cells_of(space: Space, params: Params) -> list[Any]:
    """A point's cells. That of an inactive variable is empty, so the choice None is spelt out."""
    spelt = {name: "None" if value is None else cell(value) for name, value in params.items()}
    return [spelt.get(name) for name in space.variables]


def cell(value: Any, curves: bool = False) -> Any:
    """A value as a table holds it: a set or a nested output as JSON, and if wanted a curve too."""
    first = value[0] if isinstance(value, tuple) and value else value
    if isinstance(first, np.ndarray):
        return (
            json.dumps(np.array(value).tolist(), separators=(",", ":"))
            if curves
            else f"{len(first):,} points"
        )
    return (
        json.dumps(value, ensure_ascii=False) if isinstance(value, tuple | list | dict) else value
    )


def _free(heading: str, taken: Iterable[str]) -> str:
    folded = {name.casefold() for name in taken}
    while heading in folded:
        heading = f"_{heading}"
    return heading
