"""The conditions and the table of ``emo network``."""

import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from emo._checks import about, listed, shown
from emo.cli._arguments import items
from emo.cli._output import say, show, typed
from emo.errors import InputError
from emo.networks import CRITERIA, Layout, Network, read_meters
from emo.study import cell


def conditions(
    plant: Network,
    meters: Path | None,
    installed: str | None,
    forbidden: str | None,
    precision: str | None,
    reading: dict[str, Any],
) -> dict[str, Any]:
    """Those of the table of meters, with those of the flags added."""
    found: dict[str, Any] = {"installed": [], "forbidden": [], "precision": {}}
    if meters is not None:
        found = read_meters(meters, **reading)
        with about(str(meters)):
            plant.observable([name for names in found.values() for name in names])  # checks them
    return {
        "installed": [*found["installed"], *items(installed or "")],
        "forbidden": [*found["forbidden"], *items(forbidden or "")],
        "precision": dict(found["precision"]) | _parse_precision(precision or ""),
    }


def mention_unused(table: Path, reading: dict[str, Any]) -> None:
    """Conditions in the flowsheet's own columns count only when asked for."""
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        if any(read_meters(table, **reading).values()):
            say(f"Note: the table's meters and precisions count only with --meters {typed(table)}.")


def scored(plant: Network, names: list[str], given: dict[str, Any], budget: float | None) -> Layout:
    """The layout of these meters and the installed ones. Says which conditions it breaks."""
    layout = plant.score(names, installed=given["installed"])
    plant.observable([*given["forbidden"], *given["precision"]])  # checks the names
    if barred := [name for name in layout.measured if str(name) in given["forbidden"]]:
        say(f"Warning: {listed(barred)} cannot be metered.")
    if budget is not None and np.isnan(layout.cost):
        raise InputError("A budget needs the cost of each new meter. Add it to the table.")
    if budget is not None and layout.cost > budget and not np.isclose(layout.cost, budget, 1e-10):
        say(f"Warning: this layout exceeds the budget of {budget:.12g}.")
    wanted = zip(given["precision"].items(), _deviations(plant, layout, given), strict=True)
    if missed := [name for (name, limit), reached in wanted if reached > limit * (1 + 1e-10)]:
        say(f"Warning: this layout misses the precision wanted for {listed(missed)}.")
    return layout


def show_layouts(
    plant: Network, layouts: dict[int, Layout], given: dict[str, Any], output: Path | None
) -> None:
    """A row for each layout: its scores, the precisions that were asked about, and its meters."""
    known = [
        name
        for name in CRITERIA
        if plant._has(name) or any(np.isfinite(getattr(one, name)) for one in layouts.values())
    ]
    headings = ["layout", *known, "measured", *["new"] * bool(given["installed"])]
    rows = []
    for number, layout in layouts.items():
        new = tuple(name for name in layout.measured if str(name) not in given["installed"])
        row = [number, *(getattr(layout, name) for name in known), cell(layout.measured), cell(new)]
        rows.append([*row[: len(headings)], *_deviations(plant, layout, given)])
    show([*headings, *(f"sigma of {name}" for name in given["precision"])], rows, output)


def _deviations(plant: Network, layout: Layout, given: dict[str, Any]) -> list[float]:
    if not given["precision"]:
        return []
    reached = {str(name): value for name, value in plant.precision(layout.measured).items()}
    return [reached[name] for name in given["precision"]]


def _parse_precision(text: str) -> dict[str, float]:
    parts = [item.rpartition("=") for item in items(text)]
    try:
        wanted = {name.strip(): float(number) for name, _, number in parts}
        if "" not in wanted and len(wanted) == len(parts):
            return wanted
    except ValueError:
        pass
    raise InputError(f"--precision must look like feed=0.5,top=0.2; got {shown(text)}.")
