"""The section in which a design is chosen: sliders, the front, parallel axes and a table."""

import math
import shlex
from html import escape
from typing import Any

from emo import plot
from emo.pareto._choosing import ROUNDING, TIE_BREAK, desirability
from emo.plot._trials import parallel_trials
from emo.report._parts import Section, paragraph, place, plain
from emo.study._moment import Moment
from emo.study._rows import trial_table
from emo.tables._writer import csv_line, readable

_FITTING = 7  # objectives, whose matrix fits beside the sliders
_TOOLS = """<div class="tools">
<label><input id="everything" type="checkbox"> all results, not only the front</label>
<span id="count" role="status"></span>
<button id="clear" type="button">Clear selection</button>
<button id="download" type="button">Download as CSV</button></div>"""
_TABLE = """<div class="scroll"><table id="table"><thead></thead><tbody></tbody></table></div>
<button id="more" type="button">Show more</button>"""


def section(moment: Moment, file: str | None) -> Section | None:
    """`file` is the study's name on the command line, if it has one."""
    if not moment.done:
        return None
    html = f"""<div class="choice {"matrix" * (len(moment.definition.outputs.objectives) > 3)}">
{place("results")}<aside>{_sliders(moment)}<h3 id="chosen" role="status"></h3>
<dl id="design"></dl></aside></div>"""
    html += paragraph(
        "Drag along an axis below to select designs. Click a point or a row to choose it, and a "
        "heading to sort by it.",
        "note",
    )
    html += _TOOLS + place("parallel") + _TABLE
    data = {
        "table": _table(moment),
        "choice": _weighing(moment) | {"file": file and shlex.quote(file)},
        "parallel": [
            {
                "figure": plain(plot.parallel(moment, everything)),
                "ids": [trial.id for trial in parallel_trials(moment, everything)],
            }
            for everything in (False, True)
        ],
    }
    results = plot.trials(moment)
    if 3 < len(moment.definition.outputs.objectives) <= _FITTING:
        results.update_layout(width=None, height=800)
    return Section("choose", "Choose a design", html, {"results": plain(results)}, data)


def _sliders(moment: Moment) -> str:
    goals = moment.definition.outputs.goals
    if len(goals) == 1 or not moment.front:
        return ""
    sliders = "".join(
        f"<label><span>{escape(name)} ({goal})</span><output></output>"
        '<input class="weight" type="range" min="0" max="100" value="50"></label>'
        for name, goal in goals.items()
    )
    return f'<h3>Weights</h3>{sliders}<code id="command"></code>'


def _weighing(moment: Moment) -> dict[str, Any]:
    """All that `Study.best` goes by, so that the sliders choose as it does."""
    records, values = moment.analysis.front_values()
    return {
        "front": [record.id for record in records],
        "desirability": desirability(values).tolist() if records else [],
        "tieBreak": TIE_BREAK,
        "rounding": ROUNDING,
        "first": moment.trial(None).id,
    }


def _table(moment: Moment) -> dict[str, Any]:
    """Each row as the eye, the sorting and a spreadsheet need it."""
    definition, on_front = moment.definition, {trial.id for trial in moment.front}
    headings, rows = trial_table(definition, moment.done, states=False)
    goals = definition.outputs.goals
    kinds = [
        "front" if t.id in on_front else "dominated" if t.feasible else "infeasible"
        for t in moment.done
    ]
    places = definition.space.encode([trial.params for trial in moment.done]).round(3).tolist()
    return {
        "headings": [f"{name} ({goals[name]})" if name in goals else name for name in headings],
        "objectives": [headings.index(name) for name in goals],
        "csv": csv_line(headings),
        "rows": [
            {
                "id": row[0],
                "kind": kind,
                "cells": [readable(cell) for cell in row],
                "keys": [_sort_key(cell) for cell in row],
                "csv": csv_line(row),
                "place": where[:64],
            }
            for row, kind, where in zip(rows, kinds, places, strict=True)
        ],
    }


def _sort_key(cell: Any) -> float | None:
    """A number as itself; anything else sorts by its text."""
    return (
        cell if isinstance(cell, int) or (isinstance(cell, float) and math.isfinite(cell)) else None
    )
