"""What a section of the report is made of. Text is escaped here, and nowhere later."""

import json
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any, NamedTuple

import plotly.graph_objects as go

from emo.plot import Drawing

_MOST_IDS = 12


class Section(NamedTuple):
    """Its markup, and what the page's scripts need for it."""

    anchor: str
    title: str
    html: str
    figures: Mapping[str, Any] = {}  # by the id of their element
    data: Mapping[str, Any] = {}


class Context(NamedTuple):
    """What the page says beside the study's own content."""

    file: str | None = None  # the study's name on the command line
    budget: int | None = None
    query: str | None = None  # of a served page, whose links must carry it


def paragraph(text: str, kind: str = "") -> str:
    """Plain text. `kind` is a class of the style sheet."""
    return f'<p class="{kind}">{escape(text)}</p>'


def wide(html: str) -> str:
    """Markup that scrolls sideways if it does not fit."""
    return f'<div class="wide">{html}</div>'


def place(name: str) -> str:
    """Where the script draws this figure. An update of the page leaves `data-scripted` alone."""
    figure = f'<div id="{name}" class="figure" data-scripted></div>'
    return f'<div id="{name}-frame" class="wide">{figure}</div>'


def trial_link(id_: int, query: str) -> str:
    """To its page on the dashboard, in a tab of its own so that this one keeps its state."""
    return f'<a href="trial/{id_}{query}" target="_blank">trial {id_}</a>'


def which_trials(ids: Sequence[int]) -> str:
    """The first few, as in "trials 3, 8"."""
    first = ", ".join(map(str, ids[:_MOST_IDS])) + (", …" if len(ids) > _MOST_IDS else "")
    return f"{'trials' if len(ids) > 1 else 'trial'} {first}" if ids else "none"


def duration(seconds: float) -> str:
    """In the two largest units."""
    minutes, hours = int(seconds // 60), int(seconds // 3600)
    if hours >= 24:
        return f"{hours // 24} d {hours % 24} h"
    if minutes >= 1:
        return f"{hours} h {minutes % 60} min" if hours else f"{minutes} min {int(seconds % 60)} s"
    return f"{seconds:.1f} s" if 0 < seconds < 1 else f"{max(seconds, 0):.0f} s"


def plain(figure: go.Figure | Drawing) -> Any:
    """The figure as JSON data. The page has headings of its own, so the title goes."""
    if isinstance(figure, Drawing):
        return plain(figure.frame) | {"data": figure.traces}
    data = json.loads(figure.to_json())
    data["layout"].pop("title", None)
    margin = data["layout"].setdefault("margin", {})
    margin.update(t=margin.get("t", 80) - 40, r=margin.get("r") or 40)
    return data
