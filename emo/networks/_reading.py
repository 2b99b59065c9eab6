"""A flowsheet, and the conditions on its meters, from tables of streams."""

import math
import os
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from emo._checks import about, listed, near, shown
from emo.errors import InputError
from emo.networks._network import CRITERIA, ENVIRONMENT, Network, Stream
from emo.tables import Row, Table, folded, read_bytes, read_table

_ENDS = ("from", "to")
_DATA = tuple(dict.fromkeys(CRITERIA.values()))
_OUTSIDE = (ENVIRONMENT, "environment")
# What the column "meter" may say, and the condition that each word means.
_STATES = {
    **dict.fromkeys(("installed", "existing", "exists"), "installed"),
    **dict.fromkeys(("forbidden", "impossible"), "forbidden"),
    **dict.fromkeys(("optional", "possible", "-"), ""),
}


def read(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Network:
    """The network in a CSV, TSV or xlsx table with a row for each stream.

    The columns are stream, from and to, and any of cost, failure_probability and sigma. "env" is
    the environment. The options settle what a file leaves ambiguous.
    """
    data = read_bytes(Path(path))
    with about(str(path)):
        headings = ["stream", *_ENDS, *_DATA]
        table = read_table(
            data,
            headings,
            units={"failure_probability": "1"},  # 0.5 % is not 0.5
            labels=headings[:3],
            encoding=encoding,
            decimal=decimal,
            sheet=sheet,
        )
        _check_headings(table, headings, 3)
        spelling = dict.fromkeys(_OUTSIDE, ENVIRONMENT)  # U1 and u1 are one unit
        pairs = [[_text(row, end) for end in _ENDS] for row in table.rows]
        pairs = [[spelling.setdefault(folded(name), name) for name in pair] for pair in pairs]
        columns = {name: [_number(table, row, name) for row in table.rows] for name in _DATA}
        network = Network(_names([_text(row, "stream") for row in table.rows]), pairs, columns)
    degrees = Counter(unit for pair in pairs for unit in pair)
    if dead_ends := [unit for unit, n in degrees.items() if n == 1 and unit != ENVIRONMENT]:
        warnings.warn(
            f"Only one stream reaches {listed(dead_ends)}, so its flow must be 0. If that is a "
            f"typo, or a source or a sink, correct it or write {ENVIRONMENT!r}.",
            stacklevel=2,
        )
    return network


def read_meters(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> dict[str, Any]:
    """`installed`, `forbidden` and `precision` for `design`, from a table of streams.

    The columns are stream, and meter or precision or both. A meter is "installed", "forbidden" or
    empty. The table may be the flowsheet itself, or list only some streams.
    """
    data, headings = read_bytes(Path(path)), ["stream", "meter", "precision"]
    found: dict[str, Any] = {"installed": [], "forbidden": [], "precision": {}}
    with about(str(path)):
        options: dict[str, Any] = {"encoding": encoding, "decimal": decimal, "sheet": sheet}
        table = read_table(data, headings, words=_STATES, labels=headings[:2], **options)
        _check_headings(table, headings, 1)
        if not set(headings[1:]) & set(table.headings):
            raise InputError("it has no column 'meter' or 'precision'. Add one.")
        names = [_text(row, "stream") for row in table.rows]
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"the stream {shown(twice[0])} is listed twice. Keep one row.")
        for name, row in zip(names, table.rows, strict=True):
            if state := _state(row):
                found[state].append(name)
            if not math.isnan(limit := _precision(table, row)):
                found["precision"][name] = limit
    return found


def _state(row: Row) -> str:
    word = str(row.cells.get("meter", "optional"))
    with row.about("meter"):
        if word.lower() not in _STATES:
            raise InputError(
                f"{shown(word)} is not a meter's state. Write installed or forbidden, or nothing."
            )
    return _STATES[word.lower()]


def _precision(table: Table, row: Row) -> float:
    with row.about("precision"):
        if "%" in (text := str(row.cells.get("precision", ""))) or text.startswith("#"):
            raise InputError(f"give a standard deviation in the flows' unit; got {shown(text)}.")
    return _number(table, row, "precision")


def _check_headings(table: Table, headings: list[str], needed: int) -> None:
    others = [heading for heading in table.headings if heading not in headings]
    for name in headings:
        if name not in table.headings and (alike := near(name, others)) is not None:
            raise InputError(f"it has no column {shown(name)}. Rename {shown(alike)}.")
    if missing := [name for name in headings[:needed] if name not in table.headings]:
        raise InputError(f"it has no column {listed(missing)}. Add it.")
    for name in ("sigma", "precision"):
        if name in headings and "%" in table.units.get(name, ""):
            raise InputError(f"{shown(name)} is in percent. Give it in the unit of the flows.")


def _text(row: Row, column: str) -> str:
    with row.about(column):
        if column not in row.cells:
            raise InputError(f"it is empty. Give a name; the outside is {ENVIRONMENT!r}.")
    return re.sub(r"^(\d+)[.,]0$", r"\1", str(row.cells[column]))  # as a spreadsheet may write 7


def _number(table: Table, row: Row, column: str) -> float:
    with row.about(column):
        return table.number(row.cells.get(column, "nan"))


def _names(texts: list[str]) -> list[Stream]:
    """Numbers if they all are."""
    plain = all(text.isdecimal() and str(int(text)) == text for text in texts)
    return [int(text) if plain else text for text in texts]
