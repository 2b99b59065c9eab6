"""The sections in which a design is chosen, and compared with others."""

import shlex
from html import escape
from typing import Any

from emo.errors import InputError
from emo.pareto import ROUNDING, TIE_BREAK, desirability
from emo.plot import parallel_axes, parallel_trials, trials_drawing
from emo.report._designs import Designs
from emo.report._findings import LEAST_RESULTS
from emo.report._parts import Context, Section, paragraph, place, plain
from emo.space import Params
from emo.study import Snapshot, Trial

_FITTING = 7  # objectives, whose matrix fits beside the sliders
_NO_TRUE_ZERO = ("°c", "°f", "degc", "degf", "db", "dbm", "dba", "db(a)", "ph")  # so no percentages
_VIEWS = """<div class="tools" id="views">
<label><input type="radio" name="view" value="pairs" checked> in pairs</label>
<label><input type="radio" name="view" value="space"> in space</label></div>"""
_CHOSEN = """<h3 id="chosen" role="status" data-scripted></h3><div id="verdict" data-scripted></div>
<dl id="design" data-scripted></dl><div class="tools" id="actions" data-scripted></div>"""
_KEYS = (
    "On an axis, the arrows along it move the selection's lower end, and with Shift its upper end. "
    "Escape clears it, and the other arrows move the axis. In the table, the arrows go from row to "
    "row, and Enter chooses."
)
_TOOLS = """<div class="tools" id="selection" data-scripted>
<label><input id="everything" type="checkbox"> all results, not only the front</label>
<span id="count" role="status"></span>
<button id="clear" type="button">Clear selection</button>
<button id="download" type="button">Download as CSV</button></div>"""
_TABLE = """<div id="trials" data-scripted>
<div class="scroll"><table id="table"><thead></thead><tbody></tbody></table></div>
<button id="more" type="button">Show more</button></div>"""


def choose(snapshot: Snapshot, context: Context) -> Section | None:
    """Sliders, the results among the objectives, parallel axes and a table."""
    if not snapshot.results.defined.any():
        return None
    m = len(snapshot.question.objectives)
    html = f"""<div class="choice {"matrix" * (m > 3)}">
<div>{_VIEWS * (m == 3)}{place("results")}<p id="outlook" class="note" data-scripted></p></div>
<aside>{_sliders(snapshot)}{_CHOSEN}</aside></div>"""
    html += paragraph(
        "Drag along an axis below to select designs, and click it to undo that. Click a point or a "
        "row to choose it, and a heading to sort by it.",
        "note",
    )
    html += _TOOLS + place("parallel") + paragraph(_KEYS, "note keys") + _TABLE
    results = trials_drawing(snapshot, pairs=True)
    if 3 < m <= _FITTING:
        results.frame.update_layout(width=None, height=800)
    views = {"pairs": plain(results)}
    if m == 3:
        views["space"] = plain(trials_drawing(snapshot, pairs=False))
    data = {
        "views": views,
        "table": Designs.of(snapshot).table(),
        "choice": _weighing(snapshot) | {"file": context.file and shlex.quote(context.file)},
        "parallel": [_parallel(snapshot, everything) for everything in (False, True)],
    }
    title = "Results" if snapshot.question.learns else "Choose a design"
    return Section("choose", title, html, data=data)


def compare(snapshot: Snapshot, context: Context) -> Section | None:
    """The script fills the table: the baseline, the chosen design, and those that are kept."""
    question = snapshot.question
    if not snapshot.results.defined.any() or question.learns:
        return None
    html, baseline = "", None
    try:
        baseline = snapshot.baseline_design()
    except InputError as error:
        html += paragraph(str(error), "warning named")
    if baseline is not None and not isinstance(baseline, Trial):
        html += paragraph(_without_result(snapshot, baseline), "warning named")
    html += '<p id="gains" data-scripted></p><div id="comparison" class="wide" data-scripted></div>'
    html += paragraph("To add a design, choose it above and press Keep.", "note")
    aims = [
        {
            "sign": sign,
            "title": question.objective_title(name),
            "unit": question.unit(name),
            "isTarget": question.directions[name] not in ("min", "max"),
            "isRatio": question.unit(name).casefold() not in _NO_TRUE_ZERO,
        }
        for name, sign in zip(question.objectives, question.signs.tolist(), strict=True)
    ]
    data = {
        "aims": aims,
        "baseline": baseline.id if isinstance(baseline, Trial) else None,
        "extremes": [trial.id for trial in snapshot.extremes().values()],
    }
    return Section("compare", "Compare designs", html, data={"compare": data})


def _without_result(snapshot: Snapshot, baseline: Params) -> str:
    """What stands in for the baseline's result, and how to get one."""
    ids = {trial.state: trial.id for trial in snapshot.trials_at(baseline)}
    if "pending" in ids:
        state = f"The baseline waits for its result, as trial {ids['pending']}."
    elif "stopped" in ids:
        state = f"The baseline was stopped early, as trial {ids['stopped']}. Use emo finish."
    elif "failed" in ids:
        state = f"The baseline has failed in trial {ids['failed']}, so it may not work at all."
    else:
        state = "The baseline has no result. To get one, queue it with emo enqueue."
    if len(snapshot.done) < LEAST_RESULTS:
        return f"{state} The models will predict it from {LEAST_RESULTS} results on."
    return f"{state} The models predict it, so the gains are estimates."


def _parallel(snapshot: Snapshot, everything: bool) -> dict[str, Any]:
    trials = parallel_trials(snapshot, everything)
    return {"axes": parallel_axes(snapshot, trials), "ids": [trial.id for trial in trials]}


def _sliders(snapshot: Snapshot) -> str:
    question = snapshot.question
    if len(question.objectives) == 1 or not snapshot.front:
        return ""
    sliders = "".join(
        f"<label><span>{escape(question.label(name))} ({question.aim(name)})</span>"
        '<output></output><input class="weight" type="range" min="0" max="100" value="50"></label>'
        for name in question.objectives
    )
    return (
        f'<div id="weights" data-scripted><h3>Weights</h3>{sliders}<code id="command"></code></div>'
    )


def _weighing(snapshot: Snapshot) -> dict[str, Any]:
    """All that `Study.best` goes by, so that the sliders choose as it does."""
    records, values = snapshot.front_records
    plottable = parallel_trials(snapshot, everything=True)
    return {
        "front": [record.id for record in records],
        "desirability": desirability(values).tolist() if records else [],
        "tieBreak": TIE_BREAK,
        "rounding": ROUNDING,
        "first": snapshot.trial().id if records else plottable[-1].id,
        "next": snapshot.done[-1].id + 1,  # where one objective's predictions are drawn
    }
