"""The user's data behind ``emo sensors``, and its sites in the user's own terms."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from emo._checks import about, as_count, shown
from emo._types import Floats, Mask
from emo.cli._arguments import items
from emo.cli._output import say
from emo.errors import InputError
from emo.sensors import POD, pod
from emo.tables import (
    ARRAY_ENDINGS,
    Table,
    counted,
    folded,
    read_array,
    read_bytes,
    read_table,
    without_unit,
)

_SITE_HEADINGS = ("site", "id", "column", "name")


class SensorData:
    """Call `decompose` or `as_modes` first. `tests` are the snapshots held out from `pod`."""

    def __init__(self, path: Path, variable: str | None, table_options: dict[str, Any]) -> None:
        self._options = {"decimal": table_options["decimal"], "encoding": table_options["encoding"]}
        self._values, self._labels = read_array(path, variable, **table_options)
        if self._values.ndim < 2:
            raise InputError(
                f"{path} needs an axis of snapshots and one of sites; got {self._values.shape}."
            )
        self.pod: POD | None = None
        self.tests = self._values[:0]

    def decompose(self, time_axis: int, modes: int | None, holdout: float, noise: float) -> POD:
        """The modes of all snapshots but the last ones. Validation gives their default number."""
        ndim = self._values.ndim
        axis = as_count("--time-axis", time_axis, -ndim, ndim - 1) % ndim
        if not 0 <= holdout < 1:
            raise InputError(f"--holdout is a share, at least 0 and below 1; got {holdout:g}.")
        snapshots = np.moveaxis(self._values, axis, 0)
        training = len(snapshots) - math.floor(holdout * len(snapshots))
        self.pod = pod(snapshots[:training], "auto" if modes is None else modes, noise=noise)
        self.tests = snapshots[training:]
        self._shape = snapshots.shape[1:]
        self._labels = self._labels[:axis] + self._labels[axis + 1 :]
        self._background = "standard deviation", snapshots[:training]
        U = self.pod.modes
        say(
            f"{counted(U.shape[1], 'mode')} of {counted(training, 'snapshot')} at "
            f"{counted(int(np.isfinite(U[:, 0]).sum()), 'site')} "
            f"hold {self.pod.explained:.1%} of the variance."
        )
        return self.pod

    def as_modes(self) -> Floats:
        """The data itself, whose last axis counts the modes."""
        self._shape, self._labels = self._values.shape[:-1], self._labels[:-1]
        self._background = "size of the modes", np.moveaxis(self._values, -1, 0)
        return self._values.reshape(-1, self._values.shape[-1])

    def on_grid(self, path: Path, unlisted: float | None) -> Floats:
        """A number for each site: from an array of the grid's shape, or by the sites' names."""
        if (by_site := self._by_site(path)) is not None:
            values = np.full(math.prod(self._shape), np.nan if unlisted is None else unlisted)
            values[list(by_site)] = list(by_site.values())
            if unlisted is None and len(by_site) < len(values):
                say(
                    f"{path} lists {len(by_site)} of {len(values)} sites. The others are forbidden."
                )
            return values
        array = read_array(path, **self._options)
        values, headings = np.squeeze(array.values), array.axes[-1] if array.axes else None
        if headings and sorted(map(str, headings[1])) == sorted(self._names) and values.ndim == 1:
            values = values[np.argsort([self._site(str(name)) for name in headings[1]])]
        if values.shape not in (tuple(n for n in self._shape if n > 1), (math.prod(self._shape),)):
            raise InputError(
                f"{path} must have the grid's shape {self._shape}; got {values.shape}."
            )
        return values.ravel()

    def sites(self, given: str | None) -> list[int] | None:
        """From a list of sites, or from a file with such a list or with a mask."""
        if given is None:
            return None
        if not os.access(given, os.F_OK):
            return self._named(items(given))
        if (sites := self._listed(Path(given))) is not None:
            return sites
        return np.flatnonzero(np.nan_to_num(self.on_grid(Path(given), 0.0))).tolist()

    def mask(self, sites: list[int] | None) -> Mask:
        """True at these sites."""
        return np.isin(np.arange(math.prod(self._shape)), sites or [])

    def readings(self, path: Path) -> tuple[list[int], Floats]:
        """The sensors' sites, and their (snapshots, sensors) readings."""
        if path.suffix.lower() in ARRAY_ENDINGS:
            values = read_array(path).values
            if self._shape not in (values.shape, values.shape[1:]):
                raise InputError(
                    f"{path} must hold fields of the grid's shape {self._shape}, with NaN where "
                    f"there is no sensor; got {values.shape}."
                )
            values = values.reshape(-1, math.prod(self._shape))
            sites = list(range(values.shape[1]))
        elif (table := self._table(path)) is not None and self._site_and_value(table):
            by_site = self._by_site(path, blank="nan") or {}
            sites, values = list(by_site), np.array([list(by_site.values())])
        else:
            values, axes = read_array(path, header=True, **self._options)
            with about(f"{path}, whose first row must name the sensors' sites"):
                sites = self._named([str(name) for name in axes[-1][1]] if axes[-1] else [])
        if not (read := np.isfinite(values).any(axis=0)).any():
            raise InputError(f"{path} holds no readings. Give a number for at least one site.")
        return np.array(sites)[read].tolist(), values[:, read]

    def place_headings(self) -> list[str]:
        """Those of `places`."""
        taken = ("set", "site", "snapshot", "value", "std")
        return ["site", *(f"{n} label" if n in taken else n for n, _ in self._coordinates())]

    def places(self, sites: Sequence[int]) -> list[list[Any]]:
        """Each site's number and coordinates."""
        cells, axes = np.transpose(np.unravel_index(sites, self._shape)), self._coordinates()
        return [
            [site, *(along[i] for (_, along), i in zip(axes, cell, strict=False))]
            for site, cell in zip(sites, cells, strict=True)
        ]

    def axes(self) -> list[tuple[str, list[Any]]]:
        """Each axis of the grid, with its name and coordinates."""
        labelled = enumerate(zip(self._labels, self._shape, strict=True))
        return [label or (f"index {j}", list(range(length))) for j, (label, length) in labelled]

    def background(self) -> tuple[str, Any]:
        """How much there is to see at each site, and the name of that measure."""
        name, layers = self._background
        masked = np.ma.masked_invalid(layers)
        return name, masked.std(axis=0) if self.pod else np.sqrt((masked**2).sum(axis=0))

    def _coordinates(self) -> list[tuple[str, list[Any]]]:
        return self.axes() if len(self._shape) > 1 or self._labels[0] else []

    @cached_property
    def _names(self) -> list[str]:
        """The sites' own names, if they lie along one labelled axis."""
        label = self._labels[0] if len(self._labels) == 1 else None
        return [str(name) for name in label[1]] if label else []

    def _site(self, word: str) -> int:
        """By its name, and failing that by its number."""
        for name in (word, without_unit(word)):
            if name in self._names:
                return self._names.index(name)
        alike = [i for i, name in enumerate(self._names) if folded(name) == folded(word)]
        if len(alike) == 1 and not word.isdecimal():
            return alike[0]
        if not word.isdecimal() or int(word) >= math.prod(self._shape):
            raise InputError(f"{shown(word)} is not a site's name or number, nor a file. Check it.")
        return int(word)

    def _named(self, words: list[str]) -> list[int]:
        sites = [self._site(word) for word in words]
        for word, site in zip(words, sites, strict=True):
            if self._names and word.isdecimal() and self._names[site] != word:
                say(f"Site {word} is {self.axes()[0][0]} {self._names[site]}.")
        return sites

    def _table(self, path: Path) -> Table | None:
        """The file, if it is a table with a heading for sites, or with some of their names."""
        if path.suffix.lower() in ARRAY_ENDINGS:
            return None
        data, value = read_bytes(path), ["value"] * ("value" not in map(folded, self._names))
        try:
            return read_table(data, [*_SITE_HEADINGS, *self._names, *value], **self._options)
        except InputError:  # no such headings; the reader of arrays has the last word
            return None

    def _site_and_value(self, table: Table) -> tuple[str, str] | None:
        """The headings of these two columns, if the table has a row for each site."""
        site = next((name for name in _SITE_HEADINGS if name in table.headings), None)
        others = [name for name in table.headings if name != site]
        value = "value" if "value" in others else others[0] if len(others) == 1 else None
        if site is None or value is None or value in self._names:
            return None
        return site, value

    def _site_in(self, table: Table, cell: Any) -> int:
        """The command's own tables hold the sites' numbers, whatever their names are."""
        if table.headings[:2] == ["set", "site"]:
            return as_count("A site", table.value(cell), 0, math.prod(self._shape) - 1)
        return self._site(str(cell))

    def _listed(self, path: Path) -> list[int] | None:
        """From a single column of sites, or from a table that the command wrote."""
        if (table := self._table(path)) is None:
            return None
        with about(str(path)):
            if len(table.headings) == 1 and table.headings[0] in _SITE_HEADINGS:
                return self._named([str(row.cells[table.headings[0]]) for row in table.rows])
            if table.headings[:2] != ["set", "site"]:
                return None
            if len({row.cells.get("set") for row in table.rows}) > 1:
                raise InputError("it lists several sets. Keep the rows of one.")
            return [self._site_in(table, row.cells.get("site", "")) for row in table.rows]

    def _by_site(self, path: Path, blank: str = "") -> dict[int, float] | None:
        """From a table with a row for each site, or with the sites' names above one row."""
        if (table := self._table(path)) is None:
            return None
        with about(str(path)):
            if columns := self._site_and_value(table):
                site, value = columns
                pairs = [(r.cells.get(site, ""), r.cells.get(value, blank)) for r in table.rows]
            elif len(table.rows) == 1 and len(table.expected) > 1:
                pairs = list(table.rows[0].cells.items())
            else:
                return None
            numbers, found = replace(table, expected=table.headings), dict[int, float]()
            for name, cell in pairs:
                number = numbers.number(cell)
                if (index := self._site_in(table, name)) in found and found[index] != number:
                    raise InputError(f"the site {shown(name)} has two values. Keep one row.")
                found[index] = number
            return found
