"""The sections that only the dashboard has: what runs now, the workers, and a design to queue."""

import time
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from html import escape

from emo._checks import listed
from emo.dashboard._folders import logs, tail
from emo.dashboard._source import StudySource
from emo.plot import timeline
from emo.report import Designs, Section, duration, paragraph, place, plain, trial_link
from emo.space import Integer, Real
from emo.study import EXPLANATIONS, Activity, Pending, Snapshot, as_trials, cells_of
from emo.tables import counted

_MOST_PENDING, _MOST_LOGS, _MOST_OPEN, _LOG_LINES = 50, 16, 4, 5
_MOST_LATEST, _MOST_WITHDRAWN, _MOST_SUGGESTED = 8, 8, 200
_BUTTONS = {"withdraw": "Withdraw", "restore": "Restore", "finish": "Run the other stages"}
_QUEUE = """<form id="design-form" data-scripted><div class="fields">{fields}</div>
<div class="tools"><button data-action="enqueue">Queue this design</button>
<button id="fill" type="button">Fill in the chosen design</button>
</div><p class="answer" role="status"></p></form>"""


def now(
    snapshot: Snapshot,
    activity: Activity,
    source: StudySource,
    pending: list[Pending],
    notice: str,
    query: str,
) -> Section:
    """The run, its time left, the pending trials with their logs, and the latest results."""
    html = paragraph(_state(snapshot, activity, source, pending), "outlook")
    html += paragraph(source.difference, "warning")
    queued = [each.record.id for each in pending if each.record.source == "queue"]
    html += paragraph(prospect(snapshot, activity, source, queued[-1]) if queued else "", "hint")
    stages = Counter(each.stage for each in pending)
    html += paragraph(", ".join(f"{count:,} {stage}" for stage, count in stages.items()), "note")
    shown = sorted(pending, key=lambda each: each.stage != "running")[:_MOST_PENDING]
    rows = [
        _row(snapshot, each, query) + _log(each, i, stages["running"])
        for i, each in enumerate(shown)
    ]
    html += _table("pending-trials", ("trial", "state", "for", "design", ""), rows)
    latest = [
        trial_link(trial.id, query) + f" ({trial.state})" * (trial.state != "done")
        for trial in as_trials(
            snapshot.question, snapshot.results.records[: -_MOST_LATEST - 1 : -1]
        )
    ]
    html += f'<p id="latest">{"The latest to finish: " * bool(latest)}{", ".join(latest)}</p>'
    html += paragraph(notice, "note") + _withdrawn(snapshot, activity, query)
    return Section("now", "Now", html)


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
    html = paragraph("A queued design is evaluated before any that emo would propose.", "note")
    if question.absent:
        html += paragraph(
            f"A new design needs the Python function of {listed(question.absent)}. To queue one, "
            "start the dashboard on the study file with --functions, or use emo enqueue.",
            "warning",
        )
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


def trial_button(action: str, id_: int, state: str) -> str:
    """The server withdraws a trial only if it is still in the state that the user saw."""
    data = f'data-action="{action}" data-trial="{id_}" data-state="{state}"'
    return f'<button type="button" {data}>{_BUTTONS[action]}</button>'


def budget(activity: Activity, source: StudySource) -> int | None:
    """That of the run, or else of the next one, as far as it is known."""
    if activity.plan and (activity.is_running or source.budget is None):
        return activity.plan.budget
    return source.budget


def prospect(snapshot: Snapshot, activity: Activity, source: StudySource, id_: int) -> str:
    """What keeps a queued trial waiting, and the remedy. Empty if the run will take it."""
    pending = [record for record in snapshot.records if record.outcome.state == "pending"]
    if not any(record.id == id_ and record.source == "queue" for record in pending):
        return ""
    if _is_by_hand(snapshot, activity, source):
        return "The next emo ask hands out the queued trials first."
    ahead = [r for r in pending if r.source == "run" or (r.source == "queue" and r.id <= id_)]
    needed, limit = len(snapshot.results.records) + len(ahead), budget(activity, source)
    if limit is not None and needed > limit:
        when = "After this run, start another" if activity.is_running else "Start a run"
        return (
            f"Trial {id_} will not run, since the budget of {limit:,} is used up. {when} with a "
            f"budget of at least {needed:,}, as by emo run --budget {needed}."
        )
    return "" if activity.is_running else "No run is going, so the queue waits for the next one."


def _is_by_hand(snapshot: Snapshot, activity: Activity, source: StudySource) -> bool:
    """Whether the results come by ask and tell alone."""
    is_asked = any(record.source == "ask" for record in snapshot.records)
    return not (activity.plan or activity.stop_reason) and (is_asked or not source.has_simulator)


def _state(
    snapshot: Snapshot, activity: Activity, source: StudySource, pending: list[Pending]
) -> str:
    if _is_by_hand(snapshot, activity, source):
        if not (count := sum(each.record.source == "ask" for each in pending)):
            return "No trial waits for a result. To get new ones, use emo ask."
        waiting = (
            "1 trial waits for its result" if count == 1 else f"{count:,} trials wait for results"
        )
        return f"{waiting}. To store results, use emo tell."
    if (plan := activity.plan) is None and activity.stop_reason is None:
        return "No run has started."
    if activity.stop_reason is not None:
        state = f"The last run stopped because {EXPLANATIONS[activity.stop_reason]}."
        if plan and activity.stop_reason == "budget" and plan.budget != budget(activity, source):
            state += f" Its budget was {plan.budget}."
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


def _table(id_: str, headings: Sequence[str], rows: list[str]) -> str:
    head = "".join(f"<th>{word}</th>" for word in headings)
    table = f'<table class="pending"><thead><tr>{head}</tr></thead><tbody>{"".join(rows)}</tbody>'
    return f'<div id="{id_}" class="wide">{table}</table></div>' if rows else ""


def _withdrawn(snapshot: Snapshot, activity: Activity, query: str) -> str:
    """The latest, each with the way back."""
    latest = activity.withdrawn(snapshot, _MOST_WITHDRAWN)
    rows = [_row(snapshot, each, query) for each in latest]
    table = _table("withdrawn-trials", ("trial", "state", "", "design", ""), rows)
    return table and f'<h3 id="withdrawn">The latest to be withdrawn</h3>{table}'


def _row(snapshot: Snapshot, each: Pending, query: str) -> str:
    id_, state = each.record.id, each.record.outcome.state
    where = [f"job {each.job}"] * bool(each.job) + [f"on {each.host}"] * bool(each.host)
    if (stages := each.record.outcome.stages) and state == "pending":
        where.append(f"after {', '.join(stage['name'] for stage in stages[-3:])}")
    design = Designs.of(snapshot).settings(snapshot.question.space.own(each.record.params))
    cells = [
        trial_link(id_, query),
        f"{each.stage}<small>{escape(' '.join(where))}</small>",
        duration(time.time() - each.since) if each.since else "",
        escape(design),
        trial_button("withdraw" if state == "pending" else "restore", id_, state),
    ]
    return f'<tr id="{state}-{id_}">{"".join(f"<td>{cell}</td>" for cell in cells)}</tr>'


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
