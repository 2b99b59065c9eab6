"""A table whose columns are the positions and the values of curves, with any headings or none."""

from collections.abc import Sequence

import numpy as np

from emo._checks import shown, suggestion
from emo._types import Floats
from emo.errors import InputError
from emo.tables._headings import is_unit, with_units
from emo.tables._matrix import free_table, without_unit
from emo.tables._reader import Table
from emo.tables._text import folded


class SeriesTable:
    """Columns without a heading are called x1, x2, ... A column of ids is left out."""

    def __init__(self, table: Table, headings: list[str]) -> None:
        self._table = table
        bare = [without_unit(heading) for heading in headings]
        self.names = bare if len(set(bare)) == len(bare) else headings
        self._headings = dict(zip(self.names, headings, strict=True))

    def find(self, wanted: object) -> str | None:
        """The name of the one column that has this heading, with or without its unit."""
        for spelt in (str, lambda text: folded(str(text))):
            alike = [n for n, h in self._headings.items() if spelt(wanted) in (spelt(n), spelt(h))]
            if len(alike) == 1:
                return alike[0]
        return None

    def require(self, wanted: str) -> None:
        """Refuse a heading that no column has."""
        if self.find(wanted) is None:
            raise InputError(f"it has no column {shown(wanted)}. {suggestion(wanted, self.names)}")

    def unit(self, wanted: str) -> str:
        """That in or under a column's heading, or none."""
        heading = self._heading(wanted)
        units = (unit for _, unit in with_units(heading) if unit and is_unit(unit))
        return self._table.units.get(heading) or next(units, "")

    def numbers(self, wanted: Sequence[str]) -> Floats:
        """A row for each of these columns. Rows of the table that hold none of them are skipped."""
        headings, found = [self._heading(name) for name in wanted], []
        for row in (row for row in self._table.rows if not row.cells.keys().isdisjoint(headings)):
            for heading in headings:
                with row.about(heading):
                    found.append(self._table.number(row.cells.get(heading, np.nan)))
                    if not np.isfinite(found[-1]):
                        raise InputError("a number is missing. Fill it in or remove the row.")
        return np.reshape(found, (-1, len(headings))).T

    def _heading(self, wanted: str) -> str:
        return self._headings[str(self.find(wanted))]


def read_columns(
    data: bytes,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> SeriesTable:
    """The table of a text file or a workbook."""
    return SeriesTable(*free_table(data, encoding=encoding, decimal=decimal, sheet=sheet))
