"""The user's data behind ``emo sensors``, and its sites in the user's own terms."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from emo._checks import as_count, shown
from emo._types import Floats
from emo.cli._arguments import items
from emo.cli._output import counted, say
from emo.errors import InputError
from emo.pareto._solutions import Solutions
from emo.sensors import POD, SensorSet, pod
from emo.tables._arrays import read_array


class Field:
    """Call `decompose` or `as_modes` first."""

    def __init__(self, path: Path, variable: str | None, table_options: dict[str, Any]) -> None:
        self._options = {"decimal": table_options["decimal"], "encoding": table_options["encoding"]}
        self._values, self._labels = read_array(path, variable, **table_options)
        if self._values.ndim < 2:
            raise InputError(
                f"{path} needs an axis of snapshots and one of sites; got {self._values.shape}."
            )
        self._pod: POD | None = None
        self._tests = self._values[:0]

    def decompose(self, time_axis: int, modes: int, holdout: float) -> Floats:
        """The modes of all snapshots but the last ones."""
        ndim = self._values.ndim
        axis = as_count("--time-axis", time_axis, -ndim, ndim - 1) % ndim
        if not 0 <= holdout < 1:
            raise InputError(f"--holdout is a share, at least 0 and below 1; got {holdout:g}.")
        snapshots = np.moveaxis(self._values, axis, 0)
        training = len(snapshots) - math.floor(holdout * len(snapshots))
        self._pod, self._tests = pod(snapshots[:training], modes), snapshots[training:]
        self._shape, self._labels = (
            snapshots.shape[1:],
            self._labels[:axis] + self._labels[axis + 1 :],
        )
        self._background = "standard deviation", snapshots[:training]
        U = self._pod.modes
        say(
            f"{counted(U.shape[1], 'mode')} of {counted(training, 'snapshot')} at "
            f"{counted(int(np.isfinite(U[:, 0]).sum()), 'site')} "
            f"hold {self._pod.explained:.1%} of the variance."
        )
        return U

    def as_modes(self) -> Floats:
        """The data itself, whose last axis counts the modes."""
        self._shape, self._labels = self._values.shape[:-1], self._labels[:-1]
        self._background = "size of the modes", np.moveaxis(self._values, -1, 0)
        return self._values.reshape(-1, self._values.shape[-1])

    def on_grid(self, path: Path) -> Floats:
        """A number for each site."""
        values = np.squeeze(read_array(path, **self._options).values)
        if values.shape not in (np.squeeze(np.empty(self._shape)).shape, (math.prod(self._shape),)):
            raise InputError(
                f"{path} must have the grid's shape {self._shape}; got {values.shape}."
            )
        return values.ravel()

    def sites(self, given: str | None) -> Any:
        """From numbers, from the names of a table's columns, or from a file with a mask."""
        if given is None:
            return None
        if Path(given[:200]).is_file():
            return np.nan_to_num(self.on_grid(Path(given))) != 0
        names = self._labels[0][1] if len(self._labels) == 1 and self._labels[0] else []
        for word in items(given):
            if word not in names and not word.isdecimal():
                raise InputError(
                    f"{shown(word)} is not a site's number, a column or a file. Check it."
                )
        return [names.index(word) if word in names else int(word) for word in items(given)]

    def table(
        self, sets: Solutions[SensorSet], numbers: Iterable[int], priced: bool
    ) -> tuple[list[str], list[list[Any]]]:
        """A row for each sensor: where it is, and its set's scores."""
        axes = self._axes() if len(self._shape) > 1 or self._labels[0] else []
        scores = ["log_det", "trace_inverse", "min_eigenvalue", *["cost"] * priced]
        rows = []
        for number in numbers:
            values = [getattr(sets[number], name) for name in scores]
            if self._pod is not None and len(self._tests) > 0:
                values.append(self._pod.error(sets[number], self._tests))
            for site in sets[number].indices:
                place = zip(axes, np.unravel_index(site, self._shape), strict=False)
                rows.append([number, site, *(along[i] for (_, along), i in place), *values])
        return [
            "set",
            "site",
            *(n for n, _ in axes),
            *scores,
            *["error"] * (len(self._tests) > 0),
        ], rows

    def figures(self, sets: Solutions[SensorSet], chosen: int) -> list[Any]:
        """The chosen sensors on the field, and the front."""
        from emo import plot
        from emo.plot._fronts import overview

        name, layers = self._background
        masked = np.ma.masked_invalid(layers)
        size = masked.std(axis=0) if self._pod else np.sqrt((masked**2).sum(axis=0))
        return [plot.sensors(size, sets[chosen], self._axes(), name), *overview(sets)]

    def _axes(self) -> list[tuple[str, list[Any]]]:
        labelled = enumerate(zip(self._labels, self._shape, strict=True))
        return [label or (f"index {j}", list(range(length))) for j, (label, length) in labelled]
