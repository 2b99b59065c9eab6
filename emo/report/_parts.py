"""What a section of the report is made of. Text is escaped here, and nowhere later."""

import json
from collections.abc import Mapping
from html import escape
from types import MappingProxyType
from typing import Any, NamedTuple

import plotly.graph_objects as go


class Section(NamedTuple):
    """Its markup, and what the page's script needs for it."""

    anchor: str
    title: str
    html: str
    figures: Mapping[str, Any] = MappingProxyType({})  # by the id of their element
    data: Mapping[str, Any] = MappingProxyType({})


def paragraph(text: str, kind: str = "") -> str:
    """Plain text. `kind` is a class of the style sheet."""
    return f'<p class="{kind}">{escape(text)}</p>'


def wide(html: str) -> str:
    """Markup that scrolls sideways if it does not fit."""
    return f'<div class="wide">{html}</div>'


def place(name: str) -> str:
    """Where the script draws the figure of this name."""
    return wide(f'<div id="{name}" class="figure"></div>')


def plain(figure: go.Figure) -> Any:
    """The figure as JSON data. The page has headings of its own, so the title goes."""
    top = (figure.layout.margin.t or 80) - 40
    return json.loads(
        figure.update_layout(
            title=None, margin_t=top, margin_r=figure.layout.margin.r or 30
        ).to_json()
    )
