"""A trial's own page: its values and margins, why it failed, its logs, its files and pictures."""

import time
from contextlib import suppress
from datetime import datetime
from html import escape
from itertools import islice
from pathlib import Path
from typing import Any
from urllib.parse import quote

from emo._checks import with_unit
from emo.analysis import Margins
from emo.dashboard._folders import PICTURES, contents, logs, tail
from emo.dashboard._live import prospect, trial_button
from emo.dashboard._source import StudySource
from emo.report import Designs, asset, document, duration, paragraph, stage_table, wide
from emo.study import Activity, Snapshot, Trial, as_trials, html_table, trial_table

_MOST_FILES, _MOST_PICTURES, _MOST_LOGS, _LOG_LINES = 300, 24, 6, 100


def trial_page(
    snapshot: Snapshot, activity: Activity, source: StudySource, id_: int, query: str
) -> bytes:
    """Also of a withdrawn trial, as it was."""
    record, study = snapshot.records[id_], source.file.stem
    state = record.outcome.state
    as_it_was = record._replace(outcome=record.outcome.before_withdrawal())
    (trial,) = as_trials(snapshot.question, [as_it_was])
    standing: str = state
    if state == "done":
        word = Designs.of(snapshot).standing(trial)
        standing = {"front": "on the front", "stopped": "stopped early"}.get(word, word)
    for each in activity.pending(snapshot) if state == "pending" else ():
        if each.record.id == id_:
            standing = f"{each.stage}, for {duration(time.time() - each.since)}"
    html = paragraph(f"This trial's state: {standing}.", "outlook")
    html += paragraph(_origin(trial.origin), "note")
    html += paragraph(prospect(snapshot, activity, source, id_), "hint")
    actions = ["finish"] * (trial.state == "stopped") + ["withdraw"]
    buttons = (
        trial_button(a, id_, state) for a in (["restore"] if state == "withdrawn" else actions)
    )
    html += f'<div id="actions" class="tools">{"".join(buttons)}</div>'
    if trial.reason:
        html += f'<h2>Reason</h2><pre id="reason">{escape(trial.reason)}</pre>'
    if stages := stage_table(snapshot, as_it_was):
        html += f"<h2>Stages</h2>{stages}"
    html += _values(snapshot, trial) + (_margins(snapshot, trial) if state == "done" else "")
    for attempt in reversed(attempts := activity.attempts(id_)):
        name, content = escape(attempt.folder.name), _folder(attempt.folder, f"{id_}/", query)
        if attempt is attempts[-1]:
            html += f'<section id="folder-{name}"><h2>Folder {name}</h2>{content}</section>'
        else:
            summary = f"<summary>An earlier attempt, in the folder {name}</summary>"
            html += f'<details id="earlier-{name}">{summary}{content}</details>'
    if trial.origin.get("folder") and not attempts:
        html += paragraph("Its folder is no longer there.", "note")
    body = f"""<p id="alert" class="warning"></p><header><h1>Trial {id_}</h1>
<nav><a href="../{query}">{escape(study)}</a></nav></header>
<main data-state="{state}">{html}</main>"""
    own = [asset(name, "emo.dashboard") for name in ("server.js", "trial.js")]
    return document(f"Trial {id_} · {study}", body, [asset("dom.js"), *own], is_served=True)


def _origin(origin: dict[str, Any]) -> str:
    if not origin.get("started") or origin.get("seconds") is None:
        return ""
    job = f", as job {origin['job']}" if "job" in origin else ""
    start = f"{datetime.fromtimestamp(origin['started']):%Y-%m-%d at %H:%M:%S}"
    took = duration(origin["seconds"])
    return f"It started on {start} on {origin.get('host')}{job}, and took {took}."


def _values(snapshot: Snapshot, trial: Trial) -> str:
    """With all their digits."""
    table = trial_table(snapshot.question, [trial], states=False)
    cells = zip(table.titles, table.rows[0], strict=True)
    rows = [[title, str(cell)] for title, cell in cells if cell is not None]
    return "<h2>Values</h2>" + wide(html_table(["name", "value"], rows[1:]))


def _margins(snapshot: Snapshot, trial: Trial) -> str:
    margins, designs = Margins.of(snapshot), Designs.of(snapshot)
    row, html, rows = margins.row[trial.id], "", []
    for j, each in enumerate(margins.requirements):
        case = f", in the case {trial.governing[each.text]}" if each.text in trial.governing else ""
        rows.append([with_unit(each.text, each.unit), designs.margin(row, j) + case])
        html += paragraph(f"It breaks {each.text}.", "warning") if margins.broken[row, j] else ""
    if margins.doubted[row] and snapshot.standing(trial) == "infeasible":
        html += paragraph("Its values meet the constraints, but the models doubt that.", "warning")
    if not rows:
        return ""
    return f"<h2>Constraints</h2>{html}{wide(html_table(['constraint', 'margin'], rows))}"


def _version(picture: Path) -> int:
    """A browser loads a picture again only under another address."""
    with suppress(OSError):
        return picture.lstat().st_mtime_ns
    return 0


def _folder(folder: Path, base: str, query: str) -> str:
    def address(name: str) -> str:
        return f"{base}{quote(f'{folder.name}/{name}', errors='surrogateescape')}{query}"

    html = ""
    for name in logs(folder)[:_MOST_LOGS]:
        html += f'<h3>The end of <a href="{address(name)}">{escape(name)}</a></h3>'
        html += f'<pre class="log">{escape(tail(folder, name, _LOG_LINES))}</pre>'
    files = list(islice(contents(folder), _MOST_FILES + 1))
    pictures = [name for name, size in files if size and Path(name).suffix.lower() in PICTURES]
    tags = (
        f'<img src="{address(n)}&amp;v={_version(folder / n)}" '
        f'alt="{escape(n)}" title="{escape(n)}">'
        for n in pictures[:_MOST_PICTURES]
    )
    html += f'<div class="pictures">{"".join(tags)}</div>'
    rows = (
        f"<td>{escape(name)}</td><td>a link, not shown</td>"
        if size is None
        else f'<td><a href="{address(name)}">{escape(name)}</a></td><td>{size:,} bytes</td>'
        for name, size in files[:_MOST_FILES]
    )
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    html += "<h3>Files</h3>" + wide(f"<table>{table}</table>")
    if files[_MOST_FILES:]:
        html += paragraph(f"These are its first {_MOST_FILES} files.", "note")
    return html
