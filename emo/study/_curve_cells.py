"""A curve in a table's cell: as JSON, which is how emo exports it, or as the name of a file."""

import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from emo._checks import about, listed, shown
from emo.errors import InputError
from emo.question import Question
from emo.tables import read_bytes, read_columns, same_unit


class CurveCells(NamedTuple):
    """Where the files lie, and how they are read."""

    folder: Path
    decimal: str | None = None
    encoding: str | None = None

    def read(self, question: Question, name: str, cell: Any) -> Any:
        """As `Study.tell` takes it."""
        if (text := str(cell)).startswith(("[", "{")):
            try:
                return json.loads(text)
            except (ValueError, RecursionError):
                raise InputError(
                    "its list is broken, or was cut short by a spreadsheet. Put the curve in a "
                    "file of its own, and that file's name in the cell."
                ) from None
        if not os.path.isfile(path := self.folder / text):  # noqa: PTH113 (which never raises)
            raise InputError(
                f"there is no file {shown(text)} in {self.folder}. A curve's cell holds the name "
                "of a file with the columns x and y, or a list such as [1.5, 2.5]."
            )
        with about(text):
            return self._in_file(question, name, path)

    def _in_file(self, question: Question, name: str, path: Path) -> Any:
        """The first column is x. Of several others, that with the curve's name is taken."""
        table = read_columns(read_bytes(path), decimal=self.decimal, encoding=self.encoding)
        curve, names = question.curves[name], table.names
        if len(names) > 2 and table.find(name) in (None, names[0]):
            raise InputError(f"it has the columns {listed(names)}. Head the values {shown(name)}.")
        wanted = [names[0], name] if len(names) > 2 else names
        for column, ours in zip(wanted[::-1], (curve.unit, curve.x_unit), strict=False):
            if ours and (theirs := table.unit(column)) and not same_unit(theirs, ours):
                raise InputError(
                    f"{shown(column)} is in {shown(theirs)}, and the study has {shown(ours)}. emo "
                    "converts nothing. Convert the column."
                )
        columns = table.numbers(wanted)
        return columns if len(columns) == 2 else columns.ravel()
