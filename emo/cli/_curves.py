"""A study file's curves and data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from emo._checks import about, as_count, shown
from emo.cli._schema import DataKeys, GridKeys, validated
from emo.errors import InputError
from emo.question import MAX_POINTS, Curve, Data


def as_data(name: str, entry: Any, here: Path) -> Data:
    """From a file's name, or from a table with a file or with the numbers."""
    where = f"data.{name}"
    keys = validated(DataKeys, {"file": entry} if isinstance(entry, str) else entry, where)
    options = keys.model_dump(exclude={"file", "x", "y"})
    with about(shown(where)):
        if keys.file is not None and keys.x is None and keys.y is None:
            return Data(here / keys.file, **options)
        if keys.file is None and keys.x is not None and keys.y is not None:
            return Data(keys.x, keys.y, **options)
        raise InputError("give a file, with columns if it has several, or the lists x and y.")


def as_curve(name: str, keys: dict[str, Any], data: Mapping[str, Data]) -> Curve:
    """Its x is a list, an even grid, or the name of the data whose positions it takes."""
    where, x = f"outputs.{name}", keys.pop("x", None)
    grid = validated(GridKeys, x, f"{where}.x") if isinstance(x, dict) else None
    with about(shown(where)):
        if grid is not None:
            is_log = keys.get("log_x") and min(grid.range) > 0
            count = as_count("points", grid.points, 2, MAX_POINTS)
            x = (np.geomspace if is_log else np.linspace)(grid.range[0], grid.range[1], count)
        elif isinstance(x, str) and x in data:
            x = np.unique(data[x].x)
        elif not isinstance(x, list):
            raise InputError(
                "a curve needs x: a list, { range = [low, high], points = 200 }, or the name of "
                "data whose positions it takes."
            )
        return Curve(x, **keys)
