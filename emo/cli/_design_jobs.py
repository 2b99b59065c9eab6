"""The jobs of ``emo design``."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from emo._checks import about, as_count, listed, with_unit
from emo._types import Floats
from emo.cli._arguments import items, parse_weights
from emo.cli._classical import classical
from emo.cli._output import check_outputs, draw, say, show
from emo.cli._study_file import read_space
from emo.design import MAX_FACTORS, MAX_POINTS, MAX_RUNS, DesignFront, Region, is_latin
from emo.errors import InputError
from emo.pareto import as_weights, best
from emo.space import Params, Space, as_variables
from emo.study import cells_of, points_in
from emo.tables import counted, read_bytes, read_matrix


class Designer:
    """The variables of a design, and where its table and its figures go."""

    def __init__(
        self,
        file: Path | None,
        d: int | None,
        output: Path | None,
        figures: Path | None,
        header: bool | None,
    ) -> None:
        if file is not None and d is not None:
            raise InputError("The study file gives the number of factors. Leave out -d.")
        check_outputs(figures, output)
        self._given = None if file is None else read_space(file)
        if d is not None:
            self._given = Space(as_variables([(0, 1)] * as_count("-d", d, 1, MAX_FACTORS)))
        self._output, self._figures, self._header = output, figures, header

    def search(self, n: int | None, nested: str | None, criterion: str, **options: Any) -> None:
        """The best design by one criterion. Its first runs may be smaller designs."""
        region, sizes = self._region, [_runs(n)]
        sizes += sorted(_sizes(nested or "", sizes[0]), reverse=True)
        self._note_placing(options["levels"])
        if len(sizes) == 1:
            designs = [region.design(sizes[0], criterion, **options)]
        else:
            designs = region.nested(sizes, criterion, **options)
        if len(runs := designs[0]) < sizes[0]:
            say(f"The space has only {counted(len(runs), 'point')}.")
        # With levels of fidelity, a smaller design is run again at its own level.
        self._show(runs if self._space.fidelity is None else [*chain(*designs)])
        self._describe(runs)
        for smaller in designs[1:]:
            self._describe(smaller, "The first ")
        ends = pairwise([0, *map(len, reversed(designs))])
        groups = [f"runs {start + 1}–{end}" for start, end in ends for _ in range(start, end)]
        self._draw(runs, groups if designs[1:] else None)

    def classical(self, method: str, counts: str | None, **options: Any) -> None:
        """A factorial design, or one of its kin."""
        factors = self._region.space
        runs = factors.decode(classical(factors, method, counts, **options))
        self._show(runs)
        distinct = list({repr(run): run for run in runs}.values())
        self._describe(distinct, "" if len(distinct) == len(runs) else "Without replicates, ")
        self._draw(runs)

    def pareto(
        self,
        n: int | None,
        criteria: str | None,
        weights: str | None,
        table: Path | None,
        **options: Any,
    ) -> None:
        """The design of a front that suits the weights. `table` takes the whole front."""
        names = items(criteria or "maximin,minimax,maxpro")
        row = as_weights(parse_weights(weights), names)
        self._note_placing(options["levels"])
        front = self._region.pareto(_runs(n), names, **options)
        chosen = best(front.values, row)
        say(
            f"The front has {counted(len(front), 'design')}. These weights choose design {chosen}, "
            f"as do {front.shares[chosen]:.0%} of all weightings."
        )
        self._show(runs := self._region.runs(front.designs[chosen]))
        if table is not None:
            self._export(front, table)
        self._describe(runs)
        self._draw(runs, front=front, chosen=chosen)

    def augment(
        self, table: Path, reading: dict[str, Any], n: int | None, criterion: str, **options: Any
    ) -> None:
        """The new runs only."""
        existing, count = self._read(table, reading), _runs(n)
        self._note_placing(options["levels"])
        new = self._region.augment(existing, count, criterion, **options)
        if len(new) < count:
            say(f"The space had only {counted(len(new), 'point')} left.")
        self._show(new)
        if options["latin"]:
            self._note_latin(self._space.encode(existing + new))
        self._describe(existing + new, "Together, ")
        self._draw(existing + new, ["existing"] * len(existing) + ["new"] * len(new))

    def score(self, table: Path, reading: dict[str, Any]) -> None:
        """The criteria as a table."""
        runs = self._read(table, reading)
        show(["criterion", "value"], list((scores := self._scores(runs)).items()), self._output)
        if scores["separation"] == 0:
            say("Some runs are the same, so the separation is 0.")
        elif scores["maxpro"] == math.inf:
            say("Some runs share a value of a real variable, so MaxPro is infinite.")
        self._draw(runs)

    @property
    def _space(self) -> Space:
        if self._given is None:
            raise InputError("Give a study file, or the number of factors with -d.")
        return self._given

    @cached_property
    def _region(self) -> Region:
        return Region(self._space)

    def _read(self, path: Path, reading: dict[str, Any]) -> list[Params]:
        """The table's points. Without a study file its columns become the variables."""
        data, reading = read_bytes(path), reading | {"most": MAX_POINTS}
        with about(str(path)):
            if self._given is None:
                return self._read_numbers(*read_matrix(data, header=self._header, **reading))
            runs = list(points_in(data, self._given, **reading).values())
        if runs and (broken := (~self._given.domain.allowed(self._given.encode(runs))).sum()):
            say(f"A constraint is broken by {counted(int(broken), 'run')} of {path}. All count.")
        return runs

    def _read_numbers(self, names: list[str], values: Floats) -> list[Params]:
        say(f"Taking as factors the columns {listed(names)}.")
        low, high = np.zeros(len(names)), np.ones(len(names))
        if values.size and (values.min() < 0 or values.max() > 1):
            low, high = values.min(axis=0), values.max(axis=0)
            say("Each column is scaled by its own range. For other ranges, give a study file.")
        ranges = dict(zip(names, zip(low, high, strict=True), strict=True))
        self._given = Space(as_variables(ranges))
        return [dict(zip(names, row, strict=True)) for row in values.tolist()]

    def _note_placing(self, placing: str) -> None:
        if placing == "ends" and not self._region.geometry.is_grid:
            say("Runs move freely in this region, so --levels has no effect.")

    def _note_latin(self, points: Floats) -> None:
        if not self._region.geometry.is_grid:
            say("This region has no Latin hypercube. The new runs even out each variable's values.")
        elif not is_latin(points[:, self._space.domain.continuous]):
            say(
                f"The whole is no Latin hypercube, since existing runs share some of its "
                f"{len(points)} cells. One stays so when its runs are doubled or tripled."
            )

    @property
    def _headings(self) -> list[str]:
        return [with_unit(name, variable.unit) for name, variable in self._space.variables.items()]

    def _show(self, runs: list[Params]) -> None:
        show(self._headings, [cells_of(self._space, run) for run in runs], self._output)

    def _export(self, front: DesignFront, table: Path) -> None:
        """A row for each run of each design, with that design's values."""
        names = ["1 / separation" if name == "maximin" else name for name in front.criteria]
        own = ["design", *names, "share of weightings"]
        if not front.minimax_exact:
            own = ["minimax (estimate)" if name == "minimax" else name for name in own]
        while {*own} & {*self._space.variables}:
            own = [f"_{name}" if name in self._space.variables else name for name in own]
        about_each = np.column_stack([front.values, front.shares]).tolist()
        rows = [
            [number, *cells_of(self._space, run), *about_each[number]]
            for number, design in enumerate(front.designs)
            for run in self._region.runs(design)
        ]
        show([own[0], *self._headings, *own[1:]], rows, table)

    def _describe(self, runs: list[Params], opening: str = "") -> None:
        if not 0 < len(runs) <= MAX_RUNS:
            return
        scores, note = self._scores(runs), ""
        if scores["maxpro"] == math.inf:
            del scores["maxpro"]
            note = " MaxPro does not apply, since runs share a value of a real variable."
        values = ", ".join(f"{name} {value:.4g}" for name, value in scores.items())
        say(f"{opening}{counted(len(runs), 'run')}: {values}.{note}")

    def _scores(self, runs: list[Params]) -> dict[str, float]:
        scores = self._region.score(runs)._asdict()
        if not scores.pop("minimax_exact"):
            scores["minimax (estimate)"] = scores.pop("minimax")
        return scores

    def _draw(
        self,
        runs: list[Params],
        groups: Sequence[str] | None = None,
        front: DesignFront | None = None,
        chosen: int = 0,
    ) -> None:
        if self._figures is None:
            return
        from emo import plot

        figures = [plot.projections(runs, region=self._region, groups=groups)]
        if front is not None:
            designs = {**plot.designs_by_name(front), f"design {chosen}": front.designs[chosen]}
            names = {f"design {chosen}": f"design {chosen}, delivered"}
            curves = {names.get(n, n): self._region.runs(X) for n, X in designs.items()}
            figures += plot.overview(front, chosen)
            figures.append(plot.design_space(curves, region=self._region))
        elif len(runs) <= MAX_RUNS:
            figures.append(plot.design_space(runs, region=self._region))
        draw(self._figures, f"A design of {counted(len(runs), 'run')}", figures)


def _runs(n: int | None) -> int:
    if n is None:
        raise InputError("Say how many runs, with -n.")
    return as_count("-n", n, 1, MAX_RUNS)


def _sizes(text: str, n: int) -> set[int]:
    """Those of the smaller designs."""
    words = (int(word) if word.isdecimal() else word for word in items(text))
    return {as_count("A size of --nested", word, 1, n) for word in words} - {n}
