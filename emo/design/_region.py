"""Designs in the user's own variables and constraints, and their fronts and extensions."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import about, as_count, as_flag, as_floats, as_generator, check_option, shown
from emo._progress import progress_bar
from emo._types import Floats
from emo.design._covering import is_exact
from emo.design._front import ParetoOptions, front_in_cube
from emo.design._geometry import Geometry
from emo.design._hypercube import MAX_RUNS, PLACINGS, LatinGrid
from emo.design._region_front import front_within
from emo.design._scores import MAX_POINTS, Scores, in_unit_cube
from emo.design._within import (
    CRITERIA,
    LENGTHS,
    DesignOptions,
    best_design,
    best_runs,
    family_of,
    nested_design,
    places,
)
from emo.errors import InputError
from emo.pareto import as_weights, best, shares
from emo.space import Params, Space


@dataclass(frozen=True, eq=False)
class DesignFront:
    """Designs of which none is worse than another in every criterion, sorted by the first.

    Attributes
    ----------
    designs : array of shape (k, n, d)
        The k designs, in the unit cube.
    values : array of shape (k, criteria)
        All minimised: "maximin" is 1 over the smallest distance, and the others are as in `Scores`.
    criteria : tuple of str
        The names of the columns of `values`.
    minimax_exact : bool
        False when the covering radius of designs of this size is an estimate.
    region : Region or None
        Where the designs lie, if that is not the whole cube.
    """

    designs: Floats = field(repr=False)
    values: Floats
    criteria: tuple[str, ...]
    minimax_exact: bool
    region: "Region | None" = field(default=None, repr=False)

    @property
    def shares(self) -> Floats:
        """For each design, the share of all weightings for which it is `best`."""
        return shares(self.values)

    def best(self, weights: Any = None) -> Floats:
        """The design nearest to the utopia point, for weights in order or by name, or equal."""
        return self.designs[best(self.values, as_weights(weights, self.criteria))].copy()

    def __len__(self) -> int:
        return len(self.designs)


class Region:
    """The allowed values of some variables, within which designs are searched and scored.

    The arguments are as `Study` takes them, and a constraint that names an output is left out. Runs
    are dicts of the variables' values. The methods' options are as for `maximin` and `pareto`;
    `levels` has no effect where runs move freely. A `Fidelity` is no factor: runs get its last
    level, except in `nested`.

    Examples
    --------
    >>> triangle = Region({"x": (0, 1), "y": (0, 1)}, ["x + y <= 1"])
    >>> runs = triangle.design(10, "minimax", effort="quick")
    >>> max(run["x"] + run["y"] for run in runs) <= 1, triangle.score(runs).minimax < 0.25
    (True, True)
    """

    def __init__(
        self,
        variables: Any,
        constraints: Iterable[str] = (),
        *,
        formulas: Mapping[str, str | float] | None = None,
    ) -> None:
        given = isinstance(variables, Space)  # by emo's other packages
        self._whole: Space = variables if given else Space.within(variables, constraints, formulas)
        self.space = self._whole.without_levels()
        self.geometry = Geometry(self.space.domain)

    def design(
        self,
        n: int,
        criterion: str = "maximin",
        *,
        seed: int | None = 0,
        effort: str = "normal",
        levels: str = "centres",
        progress: bool = False,
    ) -> list[Params]:
        """n different runs that are best by "maximin", "minimax" or "maxpro".

        A region with fewer points gives them all.
        """
        n, options = as_count("n", n, 1, MAX_RUNS), _options(criterion, levels, effort, seed)
        with progress_bar("Searching designs", progress) as report:
            return self.space.decode(best_design(self.geometry, n, options, report))

    def augment(
        self,
        runs: Iterable[Any],
        n: int,
        criterion: str = "maximin",
        *,
        latin: bool = False,
        seed: int | None = 0,
        effort: str = "normal",
        levels: str = "centres",
        progress: bool = False,
    ) -> list[Params]:
        """n new runs that make the best design together with these, which need not be allowed.

        With `latin`, they take the cells of each variable that the others leave empty.
        """
        fixed, n = self.points(runs), as_count("n", n, 0, MAX_RUNS)
        options = _options(criterion, levels, effort, seed)
        return self.space.decode(_extension(self.geometry, fixed, n, latin, options, progress))

    def nested(
        self,
        sizes: Sequence[int],
        criterion: str = "maximin",
        *,
        seed: int | None = 0,
        effort: str = "normal",
        levels: str = "centres",
        progress: bool = False,
    ) -> list[list[Params]]:
        """A design for each of the falling sizes. Each is the first runs of the one before.

        The smallest gets the last level of a `Fidelity`, and each larger one the next cheaper.
        """
        if not np.iterable(sizes) or isinstance(sizes, str) or not (sizes := list(sizes)):
            raise InputError(f"sizes must be a list, such as [40, 10]; got {shown(sizes)}.")
        sizes = [as_count("A size", size, 1, MAX_RUNS) for size in sizes]
        if any(before < after for before, after in itertools.pairwise(sizes)):
            raise InputError(f"Give the sizes from the largest down; got {shown(sizes)}.")
        name, fidelities = self._whole.fidelity, self._whole.levels
        if name is not None and len(sizes) > len(fidelities):
            raise InputError(
                f"Give at most one size for each of the {len(fidelities)} levels of {shown(name)}; "
                f"got {shown(sizes)}."
            )
        options = _options(criterion, levels, effort, seed)
        with progress_bar("Searching designs", progress) as report:
            points = nested_design(self.geometry, sizes, options, report)
        designs = [self.space.decode(points[:size]) for size in sizes]
        if name is None:
            return designs
        levelled = zip(designs, fidelities[-len(sizes) :], strict=True)
        return [[run | {name: level} for run in runs] for runs, level in levelled]

    def pareto(
        self,
        n: int,
        criteria: Any = CRITERIA,
        method: str = "nsga2",
        *,
        seed: int | None = 0,
        effort: str = "normal",
        levels: str = "centres",
        refine: bool = True,
        generations: int | None = None,
        progress: bool = False,
    ) -> DesignFront:
        """Designs that trade several criteria off. `runs` turns one into the variables' values.

        They, and what a criterion of your own gets, are rows of the unit cube as in `Observations`.
        """
        geometry = self.geometry
        if geometry.is_cube:
            options: Any = {"effort": effort, "levels": levels, "refine": refine}
            options |= {"generations": generations, "progress": progress}
            return pareto(n, geometry.factors, criteria, method, seed, **options)
        family = family_of(geometry, self.points([]), places(n, levels))
        how = ParetoOptions.of(
            family.n, geometry.factors, method, seed, effort, refine, generations
        )
        with progress_bar("Searching designs", progress) as report:
            designs, values, names = front_within(family, criteria, how, report)
        return DesignFront(designs, values, names, geometry.is_exact(family.n), self)

    def runs(self, design: ArrayLike) -> list[Params]:
        """One of the designs of this region's front, as the variables' values."""
        points, width = as_floats("design", design), self.space.domain.width
        if points.shape[1:] != (width,):
            raise InputError(
                f"Give one design of its front, of shape (n, {width}); got {points.shape}."
            )
        return self.space.decode(in_unit_cube(points, None)[0])

    def score(self, runs: Iterable[Any]) -> Scores:
        """The criteria of some runs. The covering radius is over the allowed points only."""
        if len(points := self.points(runs)) == 0:
            raise InputError("The design has no points.")
        return self.geometry.scores(points)

    def points(self, runs: Any) -> Floats:
        """Some runs as rows of the unit cube; the inverse of `runs`."""
        if isinstance(runs, str | Mapping) or not np.iterable(runs):
            raise InputError(f"runs must be a list of dicts of values; got {shown(runs)}.")
        given = runs.to_dict("records") if hasattr(runs, "to_dict") else list(runs)
        as_count("The number of runs", len(given), 0, MAX_POINTS)
        checked = []
        for number, run in enumerate(given):
            with about(f"Run {number}"):
                checked.append(self._whole.check(self._whole.as_truth(run)))
        return self.space.encode(checked) if checked else np.empty((0, self.space.domain.width))


def pareto(
    n: int,
    d: int,
    criteria: Iterable[str | Callable[[Floats], float]] | Mapping[str, Any] = CRITERIA,
    method: str = "nsga2",
    seed: int | None = 0,
    *,
    effort: str = "normal",
    levels: str = "centres",
    refine: bool = True,
    generations: int | None = None,
    progress: bool = False,
) -> DesignFront:
    """Latin hypercubes that trade several criteria off against each other (Akinlana and Lu).

    `n`, `d`, `seed`, `effort`, `levels` and `progress` are as for `maximin`.

    Parameters
    ----------
    criteria : list, or dict by name
        Each is "maximin", "phi", "minimax", "maxpro", "correlation", or a function that maps an
        (n, d) design to a number to minimise.
    method : either "nsga2" or "cesa"
        The genetic algorithm, or column-wise exchange annealing over a grid of weights.
    refine : bool
        Start from each criterion's own best design, and end with local exchange. False gives the
        paper's algorithm alone.
    generations : int, optional
        The length of the search, by default set by `effort`. "cesa" scores 100 designs for each.

    Examples
    --------
    >>> front = pareto(8, 2, ["maximin", "minimax"], effort="quick")
    >>> front.best({"minimax": 3, "maximin": 1}).shape
    (8, 2)
    """
    frame = LatinGrid.of(n, d, levels)
    how = ParetoOptions.of(frame.n, frame.d, method, seed, effort, refine, generations)
    return DesignFront(*front_in_cube(frame, criteria, how, progress), is_exact(frame.n, frame.d))


def augment(
    X: ArrayLike,
    n: int,
    bounds: ArrayLike | None = None,
    seed: int | None = 0,
    *,
    criterion: str = "maximin",
    latin: bool = False,
    effort: str = "normal",
    levels: str = "centres",
) -> Floats:
    """`n` new points that make the best design together with the rows of X.

    X and the result lie within `bounds`, of shape (d, 2), or else in the unit cube. The criterion
    is "maximin", "minimax" or "maxpro". With `latin`, the new points take the cells of each factor
    that X leaves empty, so a Latin hypercube stays one if its runs fall into different cells.

    Examples
    --------
    >>> augment([[0.0], [4.0], [10.0]], 1, bounds=[(0, 10)]).round(1)
    array([[7.]])
    """
    existing, box = in_unit_cube(X, bounds)
    geometry, n = Region([(0, 1)] * len(box)).geometry, as_count("n", n, 0, MAX_RUNS)
    new = _extension(geometry, existing, n, latin, _options(criterion, levels, effort, seed), False)
    return box[:, 0] + np.ptp(box, axis=1) * new


def _extension(
    geometry: Geometry, fixed: Floats, n: int, latin: bool, how: DesignOptions, progress: bool
) -> Floats:
    total = len(fixed) + n
    if (latin := as_flag("latin", latin)) and total > MAX_RUNS:
        raise InputError(
            f"A Latin hypercube has at most {MAX_RUNS:,} runs; this would have {total:,}. "
            "Extend it without latin."
        )
    if n == 0:
        return fixed[:0]
    positions = places(total, how.placing) if latin else np.zeros(total)
    family = family_of(geometry, fixed, positions, latin)
    with progress_bar("Searching designs", progress) as report:
        return best_runs(family, how, report)


def _options(criterion: str, placing: str, effort: str, seed: int | None) -> DesignOptions:
    check_option("criterion", criterion, CRITERIA)
    check_option("levels", placing, PLACINGS)
    check_option("effort", effort, LENGTHS)
    return DesignOptions(criterion, placing, effort, as_generator(seed))
