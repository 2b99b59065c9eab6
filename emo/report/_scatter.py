"""The section on how a design scatters as it is built."""

import warnings

from emo.analysis import Diagnostics
from emo.question import lack_of_functions
from emo.report._designs import Designs, number
from emo.report._findings import LEAST_RESULTS, likeliest_choices
from emo.report._parts import Context, Section, paragraph, wide
from emo.study import Snapshot, Trial, html_table, scatter_table, scatter_verdict

_SCATTER_WORK = 4_000_000  # of all designs; that of one is its predictions' samples squared
_MOST_SCATTERS = 30


def tolerances(snapshot: Snapshot, context: Context) -> Section | None:
    """The chosen design's scatter. A large study has it for the likeliest choices only."""
    question = snapshot.question
    if not snapshot.front or not question.tolerances or snapshot.models.fewest < LEAST_RESULTS:
        return None
    if question.absent:
        note = paragraph(lack_of_functions("The scatter", question.absent), "note")
        return Section("tolerances", "Tolerances", note)
    predictions = (1 + len(question.tolerances)) * max(len(question.outputs), 1)
    room = _SCATTER_WORK // (predictions * max(Diagnostics.of(snapshot).samples, 100) ** 2)
    trials = [t for t in likeliest_choices(snapshot) if snapshot.question.space.holds(t.params)]
    trials = trials[: min(max(room, 1), _MOST_SCATTERS)]
    with warnings.catch_warnings(action="ignore"):  # the page says it
        found = {t.id: _scatter(snapshot, t) for t in trials}
    html = f'<div id="scatter" data-scripted>{found[snapshot.trial().id]}</div>'
    html += paragraph(
        "These figures come from the models, whose own deviation is listed apart. A share is the "
        "part of the variance that goes if that variable is built exactly.",
        "note",
    )
    return Section("tolerances", "Tolerances", html, data={"scatter": found})


def _scatter(snapshot: Snapshot, trial: Trial) -> str:
    question, found, designs = snapshot.question, snapshot.scatter(trial), Designs.of(snapshot)
    headings, rows = scatter_table(question, trial, found)
    for name, row in zip(found.mean, rows, strict=True):
        row[1:3] = (designs.text(name, value) for value in row[1:3])
        row[3:] = *(number(std, 2) for std in row[3:5]), *(f"{share:.0%}" for share in row[5:])
    verdict = f"Trial {trial.id}, as it would be built. {scatter_verdict(question, found)}"
    return paragraph(verdict) + wide(html_table(headings, rows))
