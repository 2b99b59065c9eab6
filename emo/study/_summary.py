"""A study at a glance: for `emo status`, for a notebook, and for the top of the report."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any, NamedTuple

from emo.study._analysis import Analysis
from emo.study._history import outlook
from emo.study._rows import trial_table
from emo.study._trial import Trial
from emo.tables._writer import readable

_MOST_ROWS = 10


class Summary(NamedTuple):
    """The counts, and the best that has been found."""

    counts: dict[str, int]
    front: list[Trial]
    best: dict[str, Trial]  # of the front, in each objective
    hypervolume: float
    reference: dict[str, float]


def summary(analysis: Analysis) -> Summary:
    """Needs an open session of the ledger."""
    ledger, front = analysis.ledger, analysis.trials(analysis.front())
    counts = {state: len(ledger.having(state)) for state in ("done", "failed", "pending")}
    counts |= {"feasible": int(ledger.definition.feasible(ledger.having("done")).sum())}
    counts |= {"front": len(front)}
    if not front:
        return Summary(counts, [], {}, 0.0, {})
    outputs = ledger.definition.outputs
    winners = outputs.minimised([trial.values for trial in front]).argmin(axis=0)
    best = {name: front[row] for name, row in zip(outputs.objectives, winners, strict=True)}
    return Summary(counts, front, best, analysis.hypervolume(), analysis.reference())


def as_html(analysis: Analysis) -> str:
    """The counts, the outlook and the most telling trials of the front, for a notebook."""
    found, definition = summary(analysis), analysis.ledger.definition
    goals = ", ".join(f"{name} ({goal})" for name, goal in definition.outputs.goals.items())
    counts = " · ".join(f"{count:,} {name}" for name, count in found.counts.items())
    head = f"<p><b>Study of {escape(goals)}</b><br>{counts}"
    if not found.front:
        return f"{head}<br>No trial has a feasible result yet.</p>"
    (compromise,) = analysis.trials([analysis.best(None)])
    chosen = {"compromise": compromise} | {f"best {n}": trial for n, trial in found.best.items()}
    headings, rows = trial_table(definition, list(chosen.values())[:_MOST_ROWS], states=False)
    table = html_table(["", *headings], ([n, *row] for n, row in zip(chosen, rows, strict=False)))
    return f"{head} · hypervolume {found.hypervolume:.6g}<br>{outlook(analysis)}</p>{table}"


def html_table(headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table in which text stays text."""

    def line(tag: str, cells: Sequence[Any]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(readable(c))}</{tag}>' for c in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table><thead>{line('th', headings)}</thead><tbody>{body}</tbody></table>"
