"""A benchmark's solvers against the number of evaluations."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from emo._checks import check_option, shown
from emo.errors import InputError
from emo.plot._style import NUMBERS, colour, styled, text

_LOG = {"type": "log", "dtick": "D2", "tickformat": "~g"}


def convergence(
    results: Any, problem: str | None = None, measure: str = "hypervolume"
) -> go.Figure:
    """Each solver's median "hypervolume" or "igd+" on one problem, between its quartiles.

    `results` come from `emo.benchmark`. `problem` is a name in their table, by default the first.
    """
    if not hasattr(results, "curves"):
        raise InputError(f"Give the results of emo.benchmark.run; got {shown(results)}.")
    curves = results.curves().replace(np.inf, np.nan)
    problem = curves["problem"][0] if problem is None else problem
    check_option("problem", problem, curves["problem"].unique().tolist())
    check_option("measure", measure, ("hypervolume", "igd+"))
    figure, solvers = go.Figure(), curves["solver"].unique().tolist()
    curves = curves[curves["problem"] == problem]
    for solver, rows in curves.groupby("solver", sort=False):
        shade, whole = colour(solvers.index(solver)), rows.dropna(subset=f"{measure} q3")
        figure.add_scatter(
            x=[*whole["evaluations"], *whole["evaluations"][::-1]],
            y=[*whole[f"{measure} q1"], *whole[f"{measure} q3"][::-1]],
            mode="none",
            fill="toself",
            fillcolor=shade,
            opacity=0.18,
            hoverinfo="skip",
            legendgroup=solver,
            showlegend=False,
        )
        line = {"mode": "lines" if len(rows) > 1 else "markers", "line_color": shade}
        figure.add_scatter(
            x=rows["evaluations"], y=rows[measure], name=text(solver), legendgroup=solver, **line
        )
    budgets = curves.groupby("solver")["evaluations"].max()
    x = _LOG if budgets.max() > 5 * budgets.min() else {}
    y = {"title": "IGD+", **_LOG} if measure == "igd+" else _past_the_start(curves)
    return styled(
        figure,
        text(problem),
        xaxis=x | {"title": "evaluations"},
        yaxis=y,
        height=460,
        showlegend=True,
    )


def _past_the_start(curves: Any) -> dict[str, Any]:
    """The hypervolume's axis. Its first steep rise would hide the differences at the end."""
    late = curves["evaluations"] >= curves.groupby("solver")["evaluations"].transform("max") / 5
    low, high = curves["hypervolume"][late].min(), curves["hypervolume q3"].max()
    span = {"range": [low - 0.05 * (high - low), high + 0.05 * (high - low)]} if high > low else {}
    return {"title": "hypervolume", **NUMBERS} | span
