"""The figures' common look, and a page that holds several."""

import html
from collections.abc import Sequence
from typing import Any

import plotly.graph_objects as go
from plotly.colors import qualitative

GREY = "#9aa3ad"
_PALETTE = (*qualitative.D3[:7], *qualitative.D3[8:], *qualitative.Dark24[9:])  # without grey


def colour(index: int) -> str:
    """The colour of the index-th of several things."""
    return str(_PALETTE[index % len(_PALETTE)])


def text(name: object) -> str:
    """A name as Plotly shows it unchanged; it would read tags, dollars and %{...}."""
    return html.escape(str(name), quote=False).replace("$", "&#36;").replace("%", "&#37;")


def styled(figure: go.Figure, title: str, **layout: Any) -> go.Figure:
    """The figure with its title and the common look."""
    figure.update_layout(template="plotly_white", title=title, height=520, font_size=13)
    return figure.update_layout(**layout)


def scatter_matrix(columns: Any, names: Sequence[str], title: str, **trace: Any) -> go.Figure:
    """Each pair of columns, below the diagonal."""
    dimensions = [{"label": text(n), "values": c} for n, c in zip(names, columns, strict=True)]
    options = {"showupperhalf": False, "diagonal_visible": False, "showlegend": False}
    side = min(max(190 * (len(names) - 1), 480), 1400)
    figure = go.Figure(go.Splom(dimensions=dimensions, **options, **trace))
    frame = {"showline": True, "mirror": True, "linecolor": GREY, "zeroline": False}
    for number in range(1, len(names) + 1):
        figure.update_layout({f"xaxis{number}": frame, f"yaxis{number}": frame})
    return styled(figure, title, width=side + 120, height=side + 120)


def page(title: str, figures: Sequence[go.Figure]) -> str:
    """One HTML file that needs no network."""
    parts = [
        figure.to_html(full_html=False, include_plotlyjs=index == 0, config={"displaylogo": False})
        for index, figure in enumerate(figures)
    ]
    return (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{html.escape(title)}</title>'
        '<link rel="icon" href="data:,">'
        '<body style="font-family: sans-serif; max-width: 1000px; margin: 2em auto">'
        f"<h1>{html.escape(title)}</h1>{''.join(parts)}</body></html>"
    )
