"""Measurements, against which a curve is fitted or limited."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from emo._checks import about, as_caption, as_number, is_number, listed, shown
from emo._types import Floats
from emo.errors import InputError
from emo.formulas import Functional
from emo.question._curves import Curve, as_vector, digest_of

_ERROR = re.compile(r"err(or)?s?|std(err|ev|dev)?|sd|sigma|σ|uncertainty|±|\+/-", re.IGNORECASE)


class Data:
    """Measured values at some positions, for `misfit` or as a limit on a curve.

    Parameters
    ----------
    x : array or path
        The positions, in any order. Or a text file or a workbook with a row for each point.
    y : array
        The values, unless they are in the file.
    error : float, array or str, optional
        The standard error of all values or of each, or the heading of its column. Without one,
        `Study.calibration` estimates a common error from the residuals.
    columns : pair of str, optional
        The headings of x and y in a file that has further columns.
    unit, x_unit : str
        Those of the values and the positions, by default from a file's headings. Nothing is
        converted, and a unit that differs from the curve's is refused.
    sheet, decimal, encoding : str, optional
        How to read a file that leaves these open.
    """

    def __init__(
        self,
        x: Any,
        y: Any = None,
        error: Any = None,
        *,
        columns: Sequence[str] | None = None,
        unit: str = "",
        x_unit: str = "",
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        reading = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
        self.unit, self.x_unit = as_caption("unit", unit), as_caption("x_unit", x_unit)
        if isinstance(x, str | os.PathLike):
            if y is not None:
                raise InputError("The file holds the values. Name its columns with `columns`.")
            (x, y, error), units = _read(Path(x).expanduser(), columns, error, reading)
            self.x_unit, self.unit = self.x_unit or units[0], self.unit or units[1]
        elif columns is not None or any(reading.values()) or isinstance(error, str):
            raise InputError("Headings, sheet, decimal and encoding belong to a file. Give one.")
        x, y = as_vector("x", x), as_vector("y", y)
        if is_number(error):
            error = np.full(len(x), as_number("error", error))
        errors = None if error is None else as_vector("error", error)
        _check(x, y, errors)
        order = np.argsort(x, kind="stable")
        self.x, self.y = as_vector("x", x[order]), as_vector("y", y[order])
        self.error = None if errors is None else as_vector("error", errors[order])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Data) and self._description() == other._description()

    def __hash__(self) -> int:
        return hash(digest_of(self.y))

    def __repr__(self) -> str:
        return f"<Data of {len(self.x):,} points from {self.x[0]:g} to {self.x[-1]:g}>"

    def _description(self) -> dict[str, Any]:
        return {k: digest_of(v) if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}


def check_units(
    functionals: Mapping[str, Functional], curves: Mapping[str, Curve], data: Mapping[str, Data]
) -> None:
    """Refuse data in mA against a curve in A. Arithmetic on the curve may be a conversion."""
    for text, functional in functionals.items():
        steps = functional.body.steps if functional.fitted is None else functional.fitted.steps
        is_plain = all(step.operation in ("name", "+", "-") for step in steps)
        for key in functional.body.among(data):
            for name in functional.curves:
                for part in ("x_unit", "unit")[: 1 + is_plain]:
                    _check_same(
                        text, key, getattr(data[key], part), name, getattr(curves[name], part)
                    )


def _check_same(text: str, key: str, theirs: str, name: str, ours: str) -> None:
    if theirs and ours and theirs != ours:
        from emo.tables import same_unit

        if not same_unit(theirs, ours):
            raise InputError(
                f"In {text}, {shown(key)} is in {shown(theirs)} and {shown(name)} in "
                f"{shown(ours)}. emo converts nothing. Convert the data, or correct its unit."
            )


def _check(x: Floats, y: Floats, errors: Floats | None) -> None:
    if len(x) == 0:
        raise InputError("The data has no points.")
    for name, values in {"x": x, "y": y, "error": x if errors is None else errors}.items():
        if len(values) != len(x):
            raise InputError(
                f"x has {len(x):,} values and {name} has {len(values):,}. Give as many."
            )
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise InputError(
                f"{name} is {values[bad[0]]} at point {bad[0] + 1}. Leave that point out."
            )
    if errors is not None and errors.min() <= 0:
        raise InputError(
            f"The error at x = {x[errors.argmin()]:.10g} is {errors.min():g}. Give a standard "
            "error above 0, such as the instrument's resolution."
        )


def _read(
    path: Path, columns: Any, error: Any, reading: dict[str, Any]
) -> tuple[tuple[Any, Any, Any], list[str]]:
    """x, y and the error, and the units of the first two."""
    from emo.tables import read_bytes, read_columns, same_unit

    content = read_bytes(path)
    with about(str(path)):
        table = read_columns(content, **reading)
        names = table.names
        if columns is None:
            others = [n for n in names if not (isinstance(error, str) and n == table.find(error))]
            if (
                error is None
                and len(others) == 3
                and any(map(_ERROR.fullmatch, re.split(r"[ _]", others[2])))
            ):
                error = others.pop()
            if len(columns := others) != 2:
                raise InputError(
                    f"it has the columns {listed(names)}. Name those of x and y with `columns`, "
                    "and any of errors with `error`."
                )
        if isinstance(columns, str) or not isinstance(columns, Sequence) or len(columns) != 2:
            raise InputError(f"columns names the headings of x and y; got {shown(columns)}.")
        wanted = [*columns, *[error] * isinstance(error, str)]
        for heading in wanted:
            table.require(heading)
        (x, y, *errors), units = table.numbers(wanted), [table.unit(name) for name in wanted]
        if errors and units[2] and (units[2] == "%" != units[1] or not same_unit(*units[1:])):
            raise InputError(
                f"its errors are in {shown(units[2])}. Give them in the unit of the values."
            )
    return (x, y, errors[0] if errors else error), units
