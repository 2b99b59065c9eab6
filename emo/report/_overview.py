"""The sections that say how far a study has come: the summary, its progress and its failures."""

from html import escape

from emo import plot
from emo.pareto._choosing import desirability
from emo.plot._columns import drawable
from emo.report._parts import Section, paragraph, place, plain, wide
from emo.study import _summary
from emo.study._history import outlook
from emo.study._moment import Moment
from emo.study._reasons import by_reason
from emo.study._summary import html_table
from emo.study._trial import Trial
from emo.tables._writer import counted, readable

_MOST_IDS = 12
_UNEVEN = 0.2  # in desirability


def summary(moment: Moment, budget: int | None) -> Section:
    """The counts, the outlook, each objective's best value and a compromise."""
    found, definition = _summary.summary(moment.analysis), moment.definition
    counts = found.counts | ({} if budget is None else {"budget": budget})
    if not definition.constraints:
        del counts["feasible"]
    labels = {"front": "on the front"}
    cards = (f"<div><b>{n:,}</b>{labels.get(name, name)}</div>" for name, n in counts.items())
    html = f'<div class="cards">{"".join(cards)}</div>'
    if found.front:
        html += paragraph(outlook(moment.analysis), "outlook") + _best(moment, found)
    else:
        html += paragraph(_no_front(moment), "warning")
        html += html_table(["objective", "goal"], definition.outputs.goals.items())
    if definition.constraints:
        html += paragraph(f"Constraints: {'; '.join(definition.constraints)}", "note")
    return Section("summary", "Summary", html)


def progress(moment: Moment) -> Section | None:
    """The hypervolume against the evaluations."""
    if not moment.front:
        return None
    corner = ", ".join(
        f"{name} = {value:.6g}" for name, value in moment.analysis.reference().items()
    )
    note = f"The hypervolume is the space between the front and the reference point {corner}."
    html = paragraph(note, "note") if len(moment.definition.outputs.objectives) > 1 else ""
    figures = {"history": plain(plot.history(moment))}
    return Section("progress", "Progress", html + place("history"), figures)


def failures(moment: Moment) -> Section | None:
    """The failed trials by reason, and where they lie."""
    if not moment.failed:
        return None
    finished = counted(len(moment.failed) + len(moment.done), "finished trial")
    html = paragraph(f"{len(moment.failed):,} of {finished} failed.")
    html += "".join(_reason(*group) for group in by_reason(moment.failed).items())
    if not drawable(moment.definition):
        return Section("failures", "Failures", html)
    html += paragraph(
        "Where they lie, in the variables that best tell them from the others.", "note"
    )
    figures = {"failed": plain(plot.failures(moment))}
    return Section("failures", "Failures", html + place("failed"), figures)


def _no_front(moment: Moment) -> str:
    if moment.done:
        return "No result meets the constraints yet. The search seeks such a point first."
    if moment.failed:
        return "Every finished trial has failed. The reasons are below."
    return "No trial has a result yet. Write this report again when some have come in."


def _best(moment: Moment, found: _summary.Summary) -> str:
    compromise, goals = moment.trial(None), moment.definition.outputs.goals
    settings = ", ".join(f"{name} = {readable(value)}" for name, value in compromise.params.items())
    headings = ["objective", "goal", "best value", "in trial", f"compromise: trial {compromise.id}"]
    rows = [
        [name, goals[name], trial.values[name], trial.id, compromise.values[name]]
        for name, trial in found.best.items()
    ]
    if len(goals) == 1:
        return html_table(headings[:-1], [rows[0][:-1]]) + paragraph(
            f"The best design: {settings}."
        )
    advice = f"The suggested compromise, with all objectives weighted equally: {settings}."
    if (even := _more_even(moment, compromise)) is not None:
        headings.append(f"most even: trial {even.id}")
        rows = [[*row, even.values[name]] for name, row in zip(goals, rows, strict=True)]
        advice += (
            " It lies near an end of the front, as weights favour the ends of a straight or "
            f"hollow one. Trial {even.id} gives up least in its weakest objective."
        )
    return wide(html_table(headings, rows)) + paragraph(advice)


def _more_even(moment: Moment, compromise: Trial) -> Trial | None:
    """A design far better than the compromise in its weakest objective.

    Weights only ever choose the ends of a front that is straight or hollow.
    """
    weakest = desirability(moment.analysis.front_values()[1]).min(axis=1)
    lead = weakest.max() - weakest[moment.front.index(compromise)]
    return moment.front[weakest.argmax()] if lead > _UNEVEN else None


def _reason(reason: str, trials: list[Trial]) -> str:
    """One kind of failure, which opens to the whole text of its latest case."""
    ids = ", ".join(str(trial.id) for trial in trials[:_MOST_IDS])
    which = f"Trial{'s' * (len(trials) > 1)} {ids}{', …' * (len(trials) > _MOST_IDS)}"
    return (
        f"<details><summary><b>{len(trials):,} ×</b> {escape(reason)}</summary>"
        f"{paragraph(f'{which}. Trial {trials[-1].id} ended with:', 'note')}"
        f"<pre>{escape(trials[-1].reason or '')}</pre></details>"
    )
