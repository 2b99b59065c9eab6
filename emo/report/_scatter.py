"""The section on how a design scatters, and how often it fails."""

import warnings

from emo.analysis import Diagnostics
from emo.errors import InputError
from emo.question import lack_of_functions
from emo.report._designs import Designs, number
from emo.report._findings import LEAST_RESULTS, likeliest_choices
from emo.report._parts import Context, Section, paragraph, wide
from emo.study import Snapshot, Trial, html_table, limit_table, scatter_table, scatter_verdict

_SCATTER_WORK = 4_000_000  # of all designs; that of one is its predictions' samples squared
_MOST_SCATTERS = 8


def tolerances(snapshot: Snapshot, context: Context) -> Section | None:
    """The chosen design's scatter. A large study has it for the likeliest choices only."""
    question = snapshot.question
    has_design = bool(snapshot.front or (question.learns and question.random and snapshot.done))
    if not has_design or not question.scatters or snapshot.models.fewest < LEAST_RESULTS:
        return None
    title = "Reliability" if question.random else "Tolerances"
    if question.absent:
        note = paragraph(lack_of_functions("The scatter", question.absent), "note")
        return Section("tolerances", title, note)
    note = paragraph(
        "These figures come from the models, whose own deviation is listed apart. A share is the "
        "part of the variance that goes if that variable does not scatter.",
        "note",
    )
    if question.learns:
        try:
            snapshot.only_design()
        except InputError as error:
            return Section("tolerances", title, paragraph(str(error), "note"))
        return Section("tolerances", title, _scatter(snapshot, None) + note)
    inputs = len(question.tolerances) + len(question.random)
    predictions = (1 + inputs) * max(len(question.outputs), 1)
    room = _SCATTER_WORK // (predictions * max(Diagnostics.of(snapshot).samples, 100) ** 2)
    trials = [t for t in likeliest_choices(snapshot) if snapshot.question.space.holds(t.params)]
    found = {t.id: _scatter(snapshot, t) for t in trials[: min(max(room, 1), _MOST_SCATTERS)]}
    html = f'<div id="scatter" data-scripted>{found[snapshot.trial().id]}</div>'
    return Section("tolerances", title, html + note, data={"scatter": found})


def _scatter(snapshot: Snapshot, trial: Trial | None) -> str:
    with warnings.catch_warnings(action="ignore"):  # the page says it
        question, found, designs = snapshot.question, snapshot.scatter(trial), Designs.of(snapshot)
    headings, rows = scatter_table(question, trial, found)
    stds = 3 if trial else 2  # the first of their columns
    for name, row in zip(found.mean, rows, strict=True):
        row[1:stds] = (designs.text(name, value) for value in row[1:stds])
        row[stds : stds + 2] = (number(std, 2) for std in row[stds : stds + 2])
        row[stds + 2 :] = (f"{share:.0%}" for share in row[stds + 2 :])
    subject = "over its random inputs" if question.random else "as it would be built"
    html = paragraph(
        (f"Trial {trial.id}, {subject}. " if trial else "") + scatter_verdict(question, found)
    )
    html += "".join(paragraph(note, "warning") for note in found.notes)
    html += wide(html_table(*limit_table(question, found))) if found.limits else ""
    return html + wide(html_table(headings, rows))
