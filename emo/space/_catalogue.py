"""A variable whose values are the rows of a table: materials, sections, or whole designs."""

import hashlib
import math
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from emo._checks import about, as_count, as_name, is_number, listed, shown, suggestion
from emo._types import Floats, Ints, Mask
from emo.errors import InputError
from emo.formulas import Symbol
from emo.space._axes import Axis, Located
from emo.space._choices import as_choice
from emo.space._variables import Variable

MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 100_000, 16_000, 10_000_000
_DECADE = 10.0  # a positive column that spans less is not tried on a logarithmic scale
_MOST_FEATURES, _MOST_COMPONENTS, _EXPLAINED = 24, 12, 0.95
_MOST_TWINS = 16  # rows with equal features that still get a column each
_LOOKED_AT = 96  # random rows, among which a neighbour is the nearest


class Rows:
    """A catalogue's content, as JSON data. An empty cell is None."""

    def __init__(
        self, labels: Sequence[Any], columns: Mapping[str, list[Any]], units: Mapping[str, str]
    ) -> None:
        self.labels, self.columns, self.units = tuple(map(as_choice, labels)), columns, dict(units)
        # By text, since the label 6061 may come back from a table as a number or as a word.
        self._index = {str(label): row for row, label in enumerate(self.labels)}
        if len(self._index) < len(self.labels):
            twice = [label for label, n in Counter(map(str, self.labels)).items() if n > 1]
            raise InputError(
                f"several rows have the label {listed(twice)}. Give each its own, or name "
                "another column of labels as `index`."
            )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"<{len(self.labels):,} rows of {listed(self.columns)}>"

    def data(self) -> dict[str, Any]:
        """The arguments that make it again."""
        return {"labels": self.labels, "columns": self.columns, "units": self.units}

    def find(self, label: Any) -> int | None:
        """The row with this label."""
        whole = isinstance(label, float) and label.is_integer() and str(label) not in self._index
        return self._index.get(str(int(label) if whole else label))

    def cells(self, label: Any) -> dict[str, Any]:
        """A row by its columns' names; empty for an unknown label."""
        row = self.find(label)
        return {} if row is None else {name: cells[row] for name, cells in self.columns.items()}

    @cached_property
    def numbers(self) -> dict[str, Floats]:
        """The numeric columns, with NaN in their gaps."""
        kinds = {name: set(map(type, cells)) for name, cells in self.columns.items()}
        numeric = [name for name, kind in kinds.items() if kind <= {int, float, bool, type(None)}]
        return {name: np.array(self.columns[name], dtype=float) for name in numeric}

    @cached_property
    def digest(self) -> str:
        """Of all that it holds."""
        digest = hashlib.sha256(repr([self.labels, [*self.columns], self.units]).encode())
        for name, cells in self.columns.items():
            numbers = self.numbers.get(name)
            digest.update(repr(cells).encode() if numbers is None else numbers.tobytes())
        return digest.hexdigest()[:24]

    @cached_property
    def features(self) -> Floats:
        """What the models see of each row, in [0, 1]."""
        features = _independent([_scaled(column) for column in self.numbers.values()])
        features = _principal(features) if len(features) > _MOST_FEATURES else features
        columns = [*features, *self._telling_apart(features)]
        return np.column_stack(columns).reshape(len(self.labels), -1)

    def _telling_apart(self, features: list[Floats]) -> list[Floats]:
        """Further columns for rows with equal features, whose results may differ all the same.

        Text that has few values comes first, since it may explain the difference.
        """
        texts = (cells for name, cells in self.columns.items() if name not in self.numbers)
        groups, found = _groups(features, len(self.labels)), list[Floats]()
        for cells in texts if groups.max() + 1 < len(groups) else ():
            codes = np.unique([str(cell) for cell in cells], return_inverse=True)[1]
            finer = _groups([groups, codes], len(groups))
            if codes.max() < _MOST_TWINS and finer.max() > groups.max():
                groups, found = finer, found + _indicators(codes)
        order = groups.argsort(kind="stable")
        ranks = np.empty(len(groups), dtype=int)  # each row's place among its twins
        ranks[order] = np.arange(len(groups)) - groups[order].searchsorted(groups[order])
        found += _indicators(ranks) if ranks.max() < _MOST_TWINS else [ranks / ranks.max()]
        return found if features or found else [np.zeros(len(groups))]


@dataclass(frozen=True, init=False)
class Catalogue(Variable):
    """One row of a table. Its value is the row's label, and the models see the numeric columns.

    `table` is a data frame, whose index holds the labels, or the path of a CSV, TSV or xlsx file,
    whose first column does. Formulas, constraints and templates may name any column, as in
    ``alloy.density``.

    `index` names another column for the labels. Where a file repeats its headings, as in two
    systems of units, `block` chooses the first or a later one of each, counting from 1. `sheet`,
    `decimal` and `encoding` say how to read a file.

    Examples
    --------
    >>> import pandas as pd
    >>> Catalogue(pd.DataFrame({"density": [7.85, 2.7]}, index=["steel", "aluminium"])).labels
    ('steel', 'aluminium')
    """

    _rows: Rows

    _kind = "catalogue"

    def __init__(
        self,
        table: Any,
        *,
        label: str = "",
        when: str | None = None,
        fallback: Any = None,
        sheet: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
        index: str | None = None,
        block: int | None = None,
    ) -> None:
        self._set_common("", label, when, fallback)
        if isinstance(table, str | os.PathLike):
            from emo.tables import read_bytes, read_catalogue

            data = read_bytes(Path(table))
            block = None if block is None else as_count("block", block, 1)
            reading = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
            with about(str(table)):
                found = read_catalogue(data, MAX_ROWS, index=index, block=block, **reading)
                table = _checked(*found)
        elif block is not None:
            raise InputError("block chooses among a file's columns. Drop a frame's own instead.")
        elif not isinstance(table, Rows):
            table = _checked(*_of_frame(table, index), {})
        if fallback is not None and table.find(self.fallback) is None:
            raise InputError(
                f"the fallback {shown(fallback)} is no row. {suggestion(fallback, table.labels)}"
            )
        vars(self).update(_rows=table)

    @property
    def labels(self) -> tuple[Any, ...]:
        """The labels of the table's rows."""
        return self._rows.labels

    def row(self, label: Any) -> dict[str, Any]:
        """The cells of the row with this label, by column. An empty one is None."""
        return self._rows.cells(self._axis().check(label))

    def _in_words(self) -> str:
        return f"a catalogue of {len(self.labels):,} rows with {listed(self._rows.columns)}"

    def _fields(self) -> dict[str, Any]:
        """The content is stored apart, under its digest."""
        fields = super()._fields()
        return {"table": fields.pop("_rows").digest} | fields

    def _axis(self) -> Axis:
        return _RowAxis(self._rows)

    def _numeric(self) -> bool:
        return False

    def _listed(self) -> tuple[Any, ...]:
        return self.labels

    def _symbol(self) -> Symbol:
        rows = self._rows

        def read(cells: Sequence[Any], gap: Any, label: Any) -> Any:
            return gap if (row := rows.find(label)) is None or cells[row] is None else cells[row]

        columns = {
            name: Symbol(read=partial(read, cells, math.nan))
            if name in rows.numbers
            else Symbol(False, tuple(dict.fromkeys(cells)), read=partial(read, cells, None))
            for name, cells in rows.columns.items()
        }
        return super()._symbol()._replace(columns=columns, read=partial(read, rows.labels, None))


class _RowAxis(Axis):
    """The features, and then the row's number, which only tells rows apart."""

    ordered, swept = False, True

    def __init__(self, rows: Rows) -> None:
        self._rows, self._count = rows, len(rows.labels)
        self.size, self.resolution = self._count, 0.5 / self._count

    @cached_property
    def width(self) -> int:  # type: ignore[override]
        return self._rows.features.shape[1] + 1

    @cached_property
    def freedom(self) -> int:  # type: ignore[override]
        return min(self.width - 1, max(self._count // 4, 1))

    def modelled(self) -> Mask:
        return np.arange(self.width) < self.width - 1

    def sample(self, uniform: Floats) -> Floats:
        return self._at(np.minimum(uniform * self._count, self._count - 1).astype(int))

    def neighbours(self, block: Floats, scale: Floats, rng: np.random.Generator) -> Floats:
        """The nearest of some random rows, of which a small scale looks at more."""
        others = rng.integers(self._count, size=(_LOOKED_AT, len(block)))
        nearest, least = others[0], np.full(len(block), np.inf)
        for tried, rows in enumerate(others):
            distance = np.square(self._rows.features[rows] - block[:, :-1]).sum(axis=1)
            nearer = (distance < least) & (distance > 0) & (tried * scale <= 2)
            nearest, least = np.where(nearer, rows, nearest), np.where(nearer, distance, least)
        return self._at(nearest)

    def check(self, value: Any) -> Any:
        if (row := self._rows.find(as_choice(value))) is None:
            raise InputError(f"{shown(value)} is no row. {suggestion(value, self._rows.labels)}")
        return self._rows.labels[row]

    def encode(self, values: Sequence[Any]) -> Floats:
        return self.locate(values).block

    def decode(self, block: Floats) -> list[Any]:
        return [self._rows.labels[row] for row in self._numbers(block).tolist()]

    def locate(self, values: Sequence[Any]) -> Located:
        """A row that the table has lost gets a column of its own."""
        rows = np.array([-1 if (r := self._rows.find(v)) is None else r for v in values], dtype=int)
        lost = dict.fromkeys(str(value) for value, row in zip(values, rows, strict=True) if row < 0)
        beyond = np.array([[str(v) == label for v in values] for label in lost], dtype=float)
        block = np.where(rows[:, np.newaxis] < 0, self.idle(), self._at(rows))
        return Located(block, beyond.reshape(len(lost), len(values)).T, rows >= 0)

    def snap(self, block: Floats) -> Floats:
        return self._at(self._numbers(block))

    def idle(self) -> Floats:
        return np.append(np.full(self.width - 1, 0.5), 0.0)[np.newaxis]

    def _numbers(self, block: Floats) -> Ints:
        return np.rint(block[:, -1] * self._count).astype(int).clip(0, self._count - 1)

    def _at(self, rows: Ints) -> Floats:
        return np.column_stack([self._rows.features[rows], rows / self._count])


def _of_frame(frame: Any, index: str | None) -> tuple[list[Any], dict[str, list[Any]]]:
    if not (hasattr(frame, "index") and hasattr(frame, "columns")):
        raise InputError(f"A catalogue takes a data frame or a table's path; got {shown(frame)}.")
    if len({*map(str, frame.columns)}) < len(frame.columns):
        raise InputError(f"the columns {listed(frame.columns)} repeat a name. Rename one.")
    columns = {}
    for name, column in frame.items():
        cells = column.astype(object).where(column.notna(), None).tolist()
        columns[str(name)] = cells if column.dtype.kind in "biuf" else [*map(_plain, cells)]
    if index is None:
        return [*map(_plain, frame.index.tolist())], columns
    if index not in list(columns):
        raise InputError(f"there is no column {shown(index)}. {suggestion(index, columns)}")
    return columns.pop(index), columns


def _plain(cell: Any) -> Any:
    """A date, or whatever else JSON cannot hold, as text."""
    if isinstance(cell, tuple | np.generic):
        return as_choice(cell)
    return cell if cell is None or isinstance(cell, str | int | float) else str(cell)


def _checked(labels: list[Any], columns: dict[str, list[Any]], units: Mapping[str, str]) -> Rows:
    n, d = len(labels), len(columns)
    if not (1 <= n <= MAX_ROWS and d <= MAX_COLUMNS and n * d <= MAX_CELLS):
        raise InputError(
            f"A catalogue takes 1 to {MAX_ROWS:,} rows, and up to {MAX_COLUMNS:,} columns and "
            f"{MAX_CELLS:,} cells; got {n:,} rows of {d:,} columns."
        )
    if any(x is None or x == "" or (is_number(x) and x != x) for x in labels):
        raise InputError("a row has no label. Give each one.")
    with about("A column"):
        named = {as_name(name): cells for name, cells in columns.items()}
    rows = Rows(labels, named, units)
    for name, numbers in rows.numbers.items():
        if np.isinf(numbers).any():
            label = labels[np.isinf(numbers).argmax()]
            raise InputError(f"{shown(name)} is infinite in row {shown(label)}. Leave it empty.")
    return rows


def _scaled(column: Floats) -> Floats:
    """In [0, 1], on a logarithmic scale if that spreads it more evenly. A gap takes the median."""
    if len(known := column[~np.isnan(column)]) == 0 or np.ptp(known / 2) == 0:
        return np.zeros(len(column))
    column = np.where(np.isnan(column), np.median(known), column)
    ways = [column / 2, *([np.log(column)] if 0 < _DECADE * known.min() < known.max() else [])]
    ways = [(way - way.min()) / np.ptp(way) for way in ways]
    return min(ways, key=lambda way: abs(np.median(way) - 0.5))


def _principal(columns: list[Floats]) -> list[Floats]:
    """The leading principal components, on one scale, so that distances keep their proportions."""
    table = np.transpose(columns)
    table = (table - table.mean(axis=0)) / table.std(axis=0)
    is_wide = table.shape[1] > len(table)
    variances, axes = np.linalg.eigh(table @ table.T if is_wide else table.T @ table)
    variances, axes = variances[::-1].clip(0), axes[:, ::-1]
    count = min(variances.cumsum().searchsorted(_EXPLAINED * variances.sum()) + 1, _MOST_COMPONENTS)
    scores = axes[:, :count] * variances[:count] ** 0.5 if is_wide else table @ axes[:, :count]
    scores *= np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(count)])  # on any machine
    return list(((scores - scores.min(axis=0)) / np.ptp(scores, axis=0).max()).round(9).T)


def _independent(columns: list[Floats]) -> list[Floats]:
    """Without constants, and without those that repeat an earlier one in other units."""
    kept: dict[bytes, Floats] = {}
    for column in columns:
        marks = [np.rint(way * 1e6 + 0.123).astype(int).tobytes() for way in (column, 1 - column)]
        if column.any() and marks[1] not in kept:
            kept.setdefault(marks[0], column)
    return list(kept.values())


def _groups(columns: Sequence[Any], count: int) -> Ints:
    """A number for each row, which equal rows share."""
    groups = np.zeros(count, dtype=int)
    for column in columns:
        if groups.max() + 1 < count:
            codes = np.unique(column, return_inverse=True)[1]
            groups = np.unique(groups * count + codes, return_inverse=True)[1]
    return groups


def _indicators(codes: Ints) -> list[Floats]:
    """A column for each code. Two codes need only one, and a single code none."""
    return [(codes == code).astype(float) for code in range(int(codes.max() < 2), codes.max() + 1)]
