"""The sections on governing cases, and on the stages that trials ran or were spared."""

from collections import Counter
from html import escape

from emo.question import Record
from emo.report._parts import Context, Section, duration, paragraph, trial_link, wide
from emo.study import Snapshot, StageHistory, Trial, html_table
from emo.tables import counted

_MOST_TRIALS = 300


def cases(snapshot: Snapshot, context: Context) -> Section | None:
    """How often each case decides each constraint and formula."""
    question, rows = snapshot.question, []
    for key, own in question.governors.items():
        front, every = (
            Counter(trial.governing.get(key) for trial in trials)
            for trials in (snapshot.front, snapshot.done)
        )
        rows += [[question.label(key), case, front[case], every[case]] for case in own]
    if not any(row[3] for row in rows):
        return None
    html = paragraph(
        "A case governs where it leaves the least margin, or gives the max or the min. The table "
        "of designs names it for each.",
        "note",
    )
    headings = ["of", "the case", "governs designs of the front", "governs results"]
    return Section("cases", "Which case governs", html + wide(html_table(headings, rows)))


def stages(snapshot: Snapshot, context: Context) -> Section | None:
    """What each stage takes, what stopping has saved, and each trial's stages."""
    records = [r for r in snapshot.records if r.outcome.stages and r.outcome.state != "withdrawn"]
    if not records:
        return None
    history, trials = StageHistory.of(snapshot), {trial.id: trial for trial in snapshot.trials}
    stopped = [record for record in records if trials[record.id].state == "stopped"]
    verdict = f"{len(stopped):,} of {counted(len(records), 'trial')} stopped early."
    if stopped and (totals := history.totals()):
        spent, saved = totals
        verdict += (
            f" That saved about {duration(saved)} of the solver's time, which is "
            f"{saved / (spent + saved):.0%} of what every stage of every trial would have taken. "
            f"The stages that ran took {duration(spent)}."
        )
    html = paragraph(verdict if stopped else "No trial was stopped early.", "outlook")
    every = [stage for record in records for stage in record.outcome.stages]
    runs, failures = (Counter(s["name"] for s in every if key in s) for key in ("name", "failure"))
    last = Counter(record.outcome.stages[-1]["name"] for record in stopped)
    usual = {name: duration(seconds) for name, seconds in history.seconds.items()}
    rows = [[n, count, usual.get(n, ""), last[n], failures[n]] for n, count in runs.items()]
    headings = ["stage", "runs", "usual time", "trials stopped after it", "failures"]
    html += wide(html_table(headings, rows))
    lines = "".join(_line(history, r, trials[r.id], context) for r in records[-_MOST_TRIALS:])
    head = "".join(f"<th>{word}</th>" for word in ("trial", "stages", "ending", "saved"))
    which = f"the latest {_MOST_TRIALS} trials" if records[_MOST_TRIALS:] else "each trial"
    table = f'<table class="prose"><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>'
    html += f"<details><summary>The stages of {which}</summary>{wide(table)}</details>"
    return Section("stages", "Stages", html)


def stage_table(snapshot: Snapshot, record: Record) -> str:
    """One trial's stages, and those that it has not run. Empty if it has none."""
    rows = [
        [
            stage["name"],
            duration(stage["seconds"]) if "seconds" in stage else "",
            stage.get("failure") or ", ".join(stage["outputs"]),
        ]
        for stage in record.outcome.stages
    ]
    usual, run = StageHistory.of(snapshot).seconds, {row[0] for row in rows}
    rest = [
        [n, "", f"not run; it usually takes {duration(s)}"]
        for n, s in usual.items()
        if n not in run
    ]
    return wide(html_table(["stage", "took", "gave"], rows + rest)) if rows else ""


def _line(history: StageHistory, record: Record, trial: Trial, context: Context) -> str:
    names = (s["name"] + " (failed)" * ("failure" in s) for s in record.outcome.stages)
    saved = history.saved(record) if trial.state == "stopped" else None
    ending = (trial.reason or "").partition("\n")[0] if trial.state != "done" else ""
    cells = [
        str(trial.id) if context.query is None else trial_link(trial.id, context.query),
        escape(" → ".join(names)),
        escape(ending or trial.state),
        duration(saved) if saved else "",
    ]
    return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
