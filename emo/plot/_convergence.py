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
    A solver that ends before the others has a dot there, and goes on as a dotted flat line.
    """
    if not hasattr(results, "curves"):
        raise InputError(f"Give the results of emo.benchmark.run; got {shown(results)}.")
    curves = results.curves().replace(np.inf, np.nan)
    problem = curves["problem"][0] if problem is None else problem
    check_option("problem", problem, curves["problem"].unique().tolist())
    check_option("measure", measure, ("hypervolume", "igd+"))
    figure, solvers = go.Figure(), curves["solver"].unique().tolist()
    curves = curves[curves["problem"] == problem]
    end = curves["evaluations"].max()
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
        line = {"name": text(solver), "legendgroup": solver, "line_color": shade}
        mode = "lines" if end > curves["evaluations"].min() else "markers"
        figure.add_scatter(x=rows["evaluations"], y=rows[measure], mode=mode, **line)
        if (last := rows.iloc[-1])["evaluations"] < end:
            flat = {"x": [last["evaluations"], end], "y": [last[measure]] * 2, "line_dash": "dot"}
            dot = {"size": [9, 0], "opacity": 1}
            figure.add_scatter(mode="lines+markers", marker=dot, showlegend=False, **flat, **line)
    budgets = curves.groupby("solver")["evaluations"].max()
    x = _LOG if budgets.max() > 5 * budgets.min() else {}
    if measure == "igd+":  # a logarithmic axis would hide a solver that reaches the whole front
        y = {"title": "IGD+", **(_LOG if curves["igd+ q1"].min() > 0 else {"rangemode": "tozero"})}
    else:
        y = _past_the_start(curves)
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
