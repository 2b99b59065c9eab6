"""The sections that only the dashboard has: what runs now, the workers, and a design to queue."""

import time
from collections import Counter
from datetime import datetime
from html import escape

from emo.dashboard._folders import logs, tail
from emo.plot import timeline
from emo.report import Designs, Section, duration, paragraph, place, plain, trial_link, wide
from emo.space import Integer, Real
from emo.study import EXPLANATIONS, Activity, Pending, Snapshot, as_trials, cells_of
from emo.tables import counted

_MOST_PENDING, _MOST_LOGS, _MOST_OPEN, _LOG_LINES = 50, 16, 4, 5
_MOST_LATEST, _MOST_SUGGESTED = 8, 200
_QUEUE = """<form id="design-form" data-scripted><div class="fields">{fields}</div>
<div class="tools"><button>Queue this design</button>
<button id="fill" type="button">Fill in the chosen design</button>
</div><p class="answer" role="status"></p></form>"""


def now(
    snapshot: Snapshot, activity: Activity, pending: list[Pending], notice: str, query: str
) -> Section:
    """The run, its time left, the pending trials with their logs, and the latest results."""
    html = paragraph(_state(snapshot, activity, pending), "outlook")
    stages = Counter(each.stage for each in pending)
    html += paragraph(", ".join(f"{count:,} {stage}" for stage, count in stages.items()), "note")
    shown = sorted(pending, key=lambda each: each.stage != "running")[:_MOST_PENDING]
    rows = [
        _row(snapshot, each, query) + _log(each, i, stages["running"])
        for i, each in enumerate(shown)
    ]
    headings = "".join(f"<th>{word}</th>" for word in ("trial", "state", "for", "design", ""))
    table = f"<thead><tr>{headings}</tr></thead><tbody>{''.join(rows)}</tbody>"
    html += wide(f'<table class="pending">{table}</table>' if rows else "")
    latest = [
        trial_link(trial.id, query) + f" ({trial.state})" * (trial.state != "done")
        for trial in as_trials(
            snapshot.question, snapshot.results.records[: -_MOST_LATEST - 1 : -1]
        )
    ]
    html += f"<p>{'The latest to finish: ' * bool(latest)}{', '.join(latest)}</p>"
    return Section("now", "Now", html + paragraph(notice, "note"))


def workers(snapshot: Snapshot, pending: list[Pending]) -> Section | None:
    """When each trial ran."""
    if (figure := timeline(snapshot, pending)) is None:
        return None
    return Section("workers", "Workers", place("timeline"), {"timeline": plain(figure)})


def queue(snapshot: Snapshot) -> Section:
    """A field for each variable that varies."""
    question, fields = snapshot.question, []
    for number, name in enumerate(question.space.free):
        variable = question.space.variables[name]
        hint = (
            f"{variable.low:g} to {variable.high:g}" if isinstance(variable, Real | Integer) else ""
        )
        values = (cells_of(question.space, {name: v}) for v in variable._listed()[:_MOST_SUGGESTED])
        texts = (str(cell) for cells in values for cell in cells if cell is not None)
        options = "".join(f'<option value="{escape(text)}"></option>' for text in texts)
        when = f"<small>if {escape(variable.when)}</small>" if variable.when else ""
        fields.append(
            f'<label>{escape(question.title(name))}{when}<input type="text" autocomplete="off" '
            f'data-name="{escape(name)}" placeholder="{hint}" list="values-{number}">'
            f'<datalist id="values-{number}">{options}</datalist></label>'
        )
    html = paragraph("The run takes a queued design before any of its own.", "note")
    data = {"variables": list(question.space.variables)}
    html += _QUEUE.format(fields="".join(fields))
    return Section("queue", "Queue a design", html, data=data)


def models_notice(snapshot: Snapshot, modelled: Snapshot | None) -> str:
    """Whether the sections that rest on the models lag behind the results."""
    if modelled is None and not snapshot.done:
        return ""
    if modelled is None:
        return "The models are being fitted. Their sections will follow."
    if modelled.results.records == snapshot.results.records:
        return ""
    results = counted(len(modelled.done), "result")
    return f"The models rest on {results}, and are being brought up to date."


def withdrawal(id_: int, state: str) -> str:
    """The button. The server withdraws the trial only if it is still in this state."""
    return f'<button type="button" data-withdraw="{id_}" data-state="{state}">Withdraw</button>'


def _state(snapshot: Snapshot, activity: Activity, pending: list[Pending]) -> str:
    if (plan := activity.plan) is None and activity.stop_reason is None:
        return "No run has started."
    if activity.stop_reason is not None:
        state = f"The last run stopped because {EXPLANATIONS[activity.stop_reason]}."
    elif plan is not None and activity.is_running:
        age = duration(time.time() - plan.started)
        state = f"The run has been going for {age}."
        if not plan.is_here:
            state = f"A run started on {plan.host} {age} ago, and has not reported an end."
    else:
        return "The last run was killed. Start it again to go on."
    if (left := activity.seconds_left(snapshot, pending)) is None:
        return state + (" The time left is not known." if activity.is_running else "")
    end = datetime.fromtimestamp(time.time() + left)
    return f"{state} About {duration(left)} left, until {end:%a %H:%M}."


def _row(snapshot: Snapshot, each: Pending, query: str) -> str:
    where = [f"job {each.job}"] * bool(each.job) + [f"on {each.host}"] * bool(each.host)
    if stages := each.record.outcome.stages:
        where.append(f"after {', '.join(stage['name'] for stage in stages[-3:])}")
    design = Designs.of(snapshot).settings(snapshot.question.space.own(each.record.params))
    cells = [
        trial_link(each.record.id, query),
        f"{each.stage}<small>{escape(' '.join(where))}</small>",
        duration(time.time() - each.since),
        escape(design),
        withdrawal(each.record.id, "pending"),
    ]
    return f'<tr id="pending-{each.record.id}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'


def _log(each: Pending, place: int, running: int) -> str:
    if each.stage != "running" or each.folder is None or place >= _MOST_LOGS:
        return ""
    if not (names := logs(each.folder)):
        return ""
    return (
        f'<tr id="log-{each.record.id}"><td colspan="5">'
        f"<details{' open' * (running <= _MOST_OPEN)}>"
        f"<summary>The end of {escape(names[0])}</summary>"
        f"<pre>{escape(tail(each.folder, names[0], _LOG_LINES))}</pre></details></td></tr>"
    )
