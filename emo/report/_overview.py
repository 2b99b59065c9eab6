"""The sections that say how far a study has come, what holds it back, and what has failed."""

from html import escape

from emo import plot
from emo._checks import with_unit
from emo.analysis import Margins, by_reason
from emo.pareto import desirability
from emo.plot import drawable
from emo.question import Target, lack_of_functions, shadow_notice
from emo.report._designs import Designs, margin_text
from emo.report._parts import (
    Context,
    Section,
    paragraph,
    place,
    plain,
    trial_link,
    which_trials,
    wide,
)
from emo.study import Gains, Snapshot, Trial, html_table, setup_changes, value_of
from emo.tables import counted

_MOST_NOTES, _MOST_LINKS = 8, 100
_UNEVEN = 0.2  # in desirability
_NOISE = (
    "The results hold noise, so the models' estimates decide which are feasible and on the front, "
    "and which is best. A value is marked as estimated where it comes from the models. All others, "
    "the margins and the trials' points in the figures are as measured."
)
_ROBUST = " A value that is marked as estimated is such an expected one."


def summary(snapshot: Snapshot, context: Context) -> Section:
    """The counts, the outlook, each objective's best value and a compromise."""
    question, budget = snapshot.question, context.budget
    counts = snapshot.counts() | ({} if budget is None else {"budget": budget})
    if not question.constraints:
        counts.pop("feasible", None)
    labels = {"front": "on the front"}
    cards = (f"<div><b>{n:,}</b>{labels.get(name, name)}</div>" for name, n in counts.items())
    html = f'<div class="cards">{"".join(cards)}</div>'
    if snapshot.front:
        html += paragraph(Gains.of(snapshot).history(), "outlook") + _best(snapshot)
        if snapshot.is_estimated:
            robust = snapshot.robust_notice()
            html += paragraph(
                robust + _ROBUST * (not question.judges_statistics) if robust else _NOISE, "warning"
            )
    elif question.learns and snapshot.done:
        html += _accuracy(snapshot)
    else:
        html += paragraph(_no_front(snapshot), "warning")
        aims = [(question.title(name), question.aim(name)) for name in question.objectives]
        html += html_table(["objective", "goal"], aims)
    if formulas := [f"{name} = {text}" for name, text in question.formula_texts.items()]:
        html += paragraph(f"Formulas: {'; '.join(formulas)}", "note")
    if question.constraints:
        html += paragraph(f"Constraints: {'; '.join(question.constraints)}", "note")
    if shadowed := shadow_notice(question, snapshot.results.records):
        html += paragraph(shadowed, "warning")
    for change in setup_changes(snapshot.records):
        html += paragraph(f"The results mix different set-ups of the solver: {change}.", "warning")
    if question.absent and not snapshot.front_needs_functions:
        parts = "The outlook, the expected front and some figures"
        html += paragraph(lack_of_functions(f"{parts} are missing. Each", question.absent), "note")
    barred = [trial for trial in snapshot.done if trial.reason and trial.state != "stopped"]
    if barred := [trial for trial in barred if snapshot.standing(trial) != "cheap"]:
        kept_off = f"{counted(len(barred), 'result')} cannot reach the front, but the models learn"
        html += paragraph(f"{kept_off} from {'them' if len(barred) > 1 else 'it'}:", "note")
        html += "".join(_reason(*group, context) for group in by_reason(barred).items())
    return Section("summary", "Summary", html)


def limits(snapshot: Snapshot, context: Context) -> Section | None:
    """The constraints and the bounds that the front presses against."""
    question, margins, size = snapshot.question, Margins.of(snapshot), len(snapshot.front)
    if question.learns or not snapshot.done:
        return None
    # One run's margins say nothing of a design under random inputs.
    html = "" if question.random else _binding(snapshot)
    bounds = sorted(margins.bounds, key=lambda bound: -len(bound.ids))
    for name, side, value, ids in bounds[:_MOST_NOTES]:
        setting = Designs.of(snapshot).settings({name: value})
        html += paragraph(
            f"{_of_front(len(ids), size).capitalize()} on the {side} bound {setting}."
        )
    if len(bounds) > _MOST_NOTES:
        html += paragraph(f"The front touches {counted(len(bounds) - _MOST_NOTES, 'more bound')}.")
    return Section("limits", "What holds the front back", html) if html else None


def _binding(snapshot: Snapshot) -> str:
    """Which constraints hold the front back, in words and as a table."""
    margins, size, notes, rows = Margins.of(snapshot), len(snapshot.front), [], []
    columns = (
        margins.binding(),
        margins.least_margins().tolist(),
        margins.broken.sum(axis=0).tolist(),
    )
    for j, (each, binding, least, broken) in enumerate(
        zip(margins.requirements, *columns, strict=True)
    ):
        kept_off = margins.kept_off(j)
        least = margin_text(least, holds=least >= 0 or not snapshot.is_estimated) if size else ""
        rows.append(
            [with_unit(each.text, each.unit), least, binding, broken, which_trials(kept_off)]
        )
        signs = [f"{_of_front(binding, size)} at its limit"] if binding else []
        if kept_off:
            signs.append(f"{counted(len(kept_off), 'result')} would reach the front without it")
        if signs:
            notes.append(
                f"The constraint {each.text} holds the front back: {', and '.join(signs)}."
            )
    if doubted := int(margins.doubted.sum()):
        notes.append(
            f"The models count {counted(doubted, 'result')} as infeasible, though the measured "
            "values meet the constraints."
        )
    if excused := sum(bool(margins.broken[margins.row[t.id]].any()) for t in snapshot.front):
        notes.append(
            f"The models count {counted(excused, 'design')} of the front as feasible, though the "
            "measured values break a constraint."
        )
    if size and rows and not notes:
        basis = "By the measured values, no" if snapshot.is_estimated else "No"
        notes.append(f"{basis} constraint holds the front back so far.")
    html = "".join(map(paragraph, notes[:_MOST_NOTES]))
    if rows:
        least = f"least {'measured ' * snapshot.is_estimated}margin on the front"
        headings = ["constraint", least, "designs at its limit"]
        html += wide(html_table([*headings, "results that break it", "kept off by it alone"], rows))
    return html


def progress(snapshot: Snapshot, context: Context) -> Section | None:
    """Whether more trials are likely to pay, and the hypervolume against the evaluations."""
    if not snapshot.front:
        return None
    corner = ", ".join(
        f"{snapshot.question.objective_title(name)} = {value:.4g}"
        for name, value in snapshot.reference().items()
    )
    note = f"The hypervolume is the space between the front and the reference point {corner}."
    html = paragraph(note, "note") if len(snapshot.question.objectives) > 1 else ""
    if outlook := Gains.of(snapshot).outlook():
        html = paragraph(outlook, "outlook") + html
    figures = {"history": plain(plot.history(snapshot))}
    return Section("progress", "Progress", html + place("history"), figures)


def failures(snapshot: Snapshot, context: Context) -> Section | None:
    """The failed trials by reason, and where they lie."""
    if not snapshot.failed:
        return None
    finished = counted(len(snapshot.failed) + len(snapshot.done), "finished trial")
    html = paragraph(f"{len(snapshot.failed):,} of {finished} failed.")
    html += "".join(_reason(*group, context) for group in by_reason(snapshot.failed).items())
    if not drawable(snapshot.question):
        return Section("failures", "Failures", html)
    html += paragraph(
        "Where they lie, in the variables that best tell them from the others.", "note"
    )
    figures = {"failed": plain(plot.failures(snapshot))}
    return Section("failures", "Failures", html + place("failed"), figures)


def _of_front(count: int, size: int) -> str:
    """The subject and verb of a sentence on where some of the front's designs lie."""
    if size == 1:
        return "the best design lies"
    return f"{count:,} of the front's {size:,} designs {'lies' if count == 1 else 'lie'}"


def _no_front(snapshot: Snapshot) -> str:
    if snapshot.front_needs_functions:
        return snapshot.why_no_front()
    if snapshot.results.stopped.any() and not snapshot.results.complete.any():
        return (
            "Every result so far was stopped early. The search seeks one within the limits first."
        )
    if snapshot.done and not (snapshot.results.defined & snapshot.results.inside).any():
        return "No result is complete and inside the ranges yet."
    if snapshot.done and (snapshot.results.feasible.any() or not snapshot.results.true.any()):
        return snapshot.why_no_front()
    if snapshot.done:
        which = "" if snapshot.results.inside.all() else " inside the ranges"
        return f"No result{which} meets the constraints yet. The search seeks such a point first."
    if snapshot.failed:
        return "Every finished trial has failed. The reasons are below."
    return "No trial has a result yet."


def _accuracy(snapshot: Snapshot) -> str:
    if snapshot.question.seeks_reliability:
        return paragraph("The runs settle the chance of failure. Reliability has it.", "outlook")
    if not (errors := snapshot.accuracy()):
        return paragraph("It is too early to say how accurate the models are.", "outlook")
    ranges = snapshot.ranges()
    rows = [
        [
            snapshot.question.title(name),
            float(f"{error:.2g}"),
            f"{error / ranges[name]:.2%}" if ranges[name] else "",
        ]
        for name, error in errors.items()
    ]
    return html_table(["quantity", "error", "of its range"], rows) + paragraph(
        "The root mean square error of the models over the allowed space, judged by the "
        "predictions that were made before each result came in.",
        "note",
    )


def _best(snapshot: Snapshot) -> str:
    compromise, question = snapshot.trial(), snapshot.question
    goals = question.objectives
    designs = Designs.of(snapshot)
    settings = designs.settings(
        {n: v for n, v in compromise.params.items() if n not in question.random}
    )

    def cell(trial: Trial, name: str) -> str:
        told = designs.text(name, value_of(trial, designs.ranked(name)))
        if (estimate := designs.estimates(trial).get(name)) is None:
            return told
        if isinstance(question.directions[name], Target):  # whose estimate is of the distance
            return f"{designs.text(name, estimate)} off, estimated ({told} measured)"
        return f"{designs.text(name, estimate)} estimated ({told} measured)"

    headings = ["objective", "goal", "best value", "in trial", f"compromise: trial {compromise.id}"]
    rows = [
        [
            question.title(designs.ranked(name)),
            question.aim(name),
            cell(trial, name),
            trial.id,
            cell(compromise, name),
        ]
        for name, trial in snapshot.extremes().items()
    ]
    if len(goals) == 1:
        return wide(html_table(headings[:-1], [rows[0][:-1]])) + paragraph(
            f"The best design: {settings}."
        )
    advice = f"The suggested compromise, with all objectives weighted equally: {settings}."
    if (even := _more_even(snapshot, compromise)) is not None:
        headings.append(f"most even: trial {even.id}")
        rows = [[*row, cell(even, name)] for name, row in zip(goals, rows, strict=True)]
        advice += (
            " It lies near an end of the front, as weights favour the ends of a straight or "
            f"hollow one. Trial {even.id} gives up least in its weakest objective."
        )
    return wide(html_table(headings, rows)) + paragraph(advice)


def _more_even(snapshot: Snapshot, compromise: Trial) -> Trial | None:
    """A design far better than the compromise in its weakest objective.

    Weights only ever choose the ends of a front that is straight or hollow.
    """
    weakest = desirability(snapshot.front_records[1]).min(axis=1)
    lead = weakest.max() - weakest[snapshot.front.index(compromise)]
    return snapshot.front[weakest.argmax()] if lead > _UNEVEN else None


def _reason(reason: str, trials: list[Trial], context: Context) -> str:
    """One kind of failure, which opens to the whole text of its latest case."""
    which = which_trials([trial.id for trial in trials]).capitalize()
    if context.query is not None:
        links = (trial_link(trial.id, context.query) for trial in trials[-_MOST_LINKS:])
        which = f"The latest: {', '.join(links)}"
    return (
        f"<details><summary><b>{len(trials):,} ×</b> {escape(reason)}</summary>"
        f'<p class="note">{which}. Trial {trials[-1].id} says:</p>'
        f"<pre>{escape(trials[-1].reason or '')}</pre></details>"
    )
