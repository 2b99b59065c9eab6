"""The options of the search."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from emo._checks import as_count, as_flag, as_number, check_option, is_number, shown
from emo.errors import InputError
from emo.pareto._decompose import as_xi
from emo.strategy import _surrogate

CRITERIA = ("ehvi", "ei", "poi")
MAX_INITIAL = 5_000


@dataclass(frozen=True, eq=False)
class EMO:
    """How a study chooses its points.

    Parameters
    ----------
    criterion : {"ehvi", "ei", "poi"}
        Expected hypervolume improvement, the paper's Euclidean expected improvement, or the
        probability of improvement.
    level : int
        The number of front points that a new point should dominate. At 0 it may also extend the
        front. A front with fewer points than this is treated as at 0. Above 1 the search can
        stall, because no point may exist that dominates so many.
    xi : float
        Leave out boxes below this share of the front's enclosing volume.
    weights : sequence or mapping, optional
        For "ei": each objective's weight in the squared distance. By default every objective gets
        the same range across the front.
    initial : int or points, optional
        The size of the starting Latin hypercube, or the starting points in the variables' units.
        A Latin hypercube from `emo.design` is stretched from the unit cube onto the variables.
    surrogate : Kriging, GPyTorch or a scikit-learn regressor, optional
        Each output gets a copy of it. A regressor's ``predict`` must take ``return_std``; it sees
        points in the unit cube and standardised values.
    noisy : bool
        The simulator's results vary between runs. The models then estimate that noise, a point may
        be repeated, and the front is judged by the models' means.
    """

    criterion: str = "ehvi"
    level: int = 0
    xi: float = 0.0
    weights: Sequence[float] | Mapping[str, float] | None = None
    initial: Any = None
    surrogate: Any = None
    noisy: bool = False

    def __post_init__(self) -> None:
        check_option("criterion", self.criterion, CRITERIA)
        if self.weights is not None and self.criterion != "ei":
            raise InputError("weights belong to the Euclidean criterion. Add criterion='ei'.")
        checked = {
            "level": as_count("level", self.level),
            "xi": as_xi(self.xi),
            "weights": _as_weights(self.weights),
            "initial": _as_initial(self.initial),
            "surrogate": _surrogate.checked(self.surrogate),
            "noisy": as_flag("noisy", self.noisy),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EMO) and describe(self) == describe(other)


def describe(strategy: EMO) -> dict[str, Any]:
    """The options as plain data."""
    description = {field.name: getattr(strategy, field.name) for field in fields(strategy)}
    return description | {"surrogate": _surrogate.describe(strategy.surrogate)}


def from_description(description: Mapping[str, Any], at_hand: Any = None) -> EMO:
    """The inverse of `describe`. A surrogate that cannot be stored must be `at_hand`."""
    surrogate = _surrogate.from_description(description.get("surrogate"), at_hand)
    return EMO(**{**description, "surrogate": surrogate})


def _as_weights(weights: Any) -> list[float] | dict[str, float] | None:
    if weights is None or (isinstance(weights, str) and weights == "auto"):
        return None
    named = isinstance(weights, Mapping)
    listing = weights.values() if named else np.ravel(np.array(weights, dtype=object))
    values = [as_number("A weight", weight) for weight in listing]
    if not any(values) or min(values) < 0:
        raise InputError(f"weights must be >= 0 and not all 0; got {shown(weights)}.")
    return dict(zip(weights, values, strict=True)) if named else values


def _as_initial(initial: Any) -> int | list[Any] | None:
    if initial is None:
        return None
    if is_number(initial):
        return as_count("initial", initial, 0, MAX_INITIAL)
    if hasattr(initial, "columns"):
        initial = initial.to_dict("records")
    points = initial.tolist() if isinstance(initial, np.ndarray) else initial
    if isinstance(points, str) or not isinstance(points, Sequence):
        raise InputError(f"initial must be a count or a list of points; got {shown(initial)}.")
    as_count("The number of initial points", len(points), 0, MAX_INITIAL)
    return [point.tolist() if isinstance(point, np.ndarray) else point for point in points]
