"""A flow network, and the scores of its layouts."""

import copy
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from emo._checks import as_count, as_reals, listed, shown, suggestion
from emo._types import Floats, Ints, Mask
from emo.errors import InputError
from emo.networks import _redundant
from emo.networks._graph import components, layouts_from
from emo.networks._minimal import estimate_scores
from emo.networks._precision import flow_variances

MAX_STREAMS = 5_000
ENVIRONMENT = "env"
# Each criterion, and the column of the flowsheet that it needs.
CRITERIA = {
    "cost": "cost",
    "reliability": "failure_probability",
    "variance": "sigma",
    "least_reliability": "failure_probability",
}
_VALID: dict[str, tuple[Callable[[Floats], Mask], str]] = {
    "cost": (lambda v: (v >= 0) & (v < np.inf), "a number >= 0"),
    "failure_probability": (lambda v: (v >= 0) & (v < 1), "at least 0 and below 1"),
    "sigma": (lambda v: (v > 0) & (v < 1e150), "a positive number"),
}

Stream = int | str


@dataclass(frozen=True)
class Layout:
    """An observable set of sensors.

    A score is NaN when the network lacks the data for it. So are the reliabilities of a layout with
    more than 12 spare sensors.

    Attributes
    ----------
    measured : tuple
        The measured streams' names, in the network's order.
    cost : float
        The total cost of its new meters.
    reliability : float
        The probability that every flow can still be estimated, given that sensors fail.
    variance : float
        The sum of the variances of all flows' estimates.
    least_reliability : float
        The least, over the flows, of the probability that it can still be estimated.
    """

    measured: tuple[Stream, ...]
    cost: float
    reliability: float
    variance: float
    least_reliability: float


class Network:
    """Streams between units that balance their flows. Made by `read` or `from_incidence`.

    Attributes
    ----------
    streams : tuple
        The streams' names.
    fewest_sensors : int
        The least number of sensors that makes the network observable.
    """

    def __init__(
        self, streams: Sequence[Stream], pairs: Sequence[Sequence[str]], data: dict[str, Any]
    ) -> None:
        as_count("The number of streams", len(streams), 1, MAX_STREAMS)
        if twice := [name for name, count in Counter(map(str, streams)).items() if count > 1]:
            raise InputError(
                f"The stream {shown(twice[0])} is listed twice. Give each its own name."
            )
        self.streams, self._pairs = tuple(streams), [list(pair) for pair in pairs]
        units = {name: i for i, name in enumerate(dict.fromkeys(np.ravel(pairs).tolist()))}
        self._ends, self._nodes = np.array([[units[a], units[b]] for a, b in pairs]), len(units)
        self._check_shape(list(units))
        self._data = {name: self._column(name, data.get(name)) for name in _VALID}
        self._index = {str(name): i for i, name in enumerate(streams)}
        self.fewest_sensors = len(streams) - self._nodes + 1

    def observable(self, measured: Iterable[Stream]) -> bool:
        """Whether sensors on these streams, with the balances, give every flow."""
        return self._observable(self._mask(measured))

    def score(self, measured: Iterable[Stream], *, installed: Iterable[Stream] = ()) -> Layout:
        """The layout with sensors on these streams, which must be observable.

        The `installed` meters belong to it too, and cost nothing.
        """
        mask = self._checked(self._mask(measured) | (paid := self._mask(installed)))
        return self._given(paid, ~mask)._layouts(mask[np.newaxis])[0]

    def precision(self, measured: Iterable[Stream]) -> dict[Stream, float]:
        """The standard deviation of each flow's estimate, with sensors on these streams."""
        mask = self._checked(self._mask(measured))
        self._given(mask, ~mask)._require("variance", "A precision")
        found = self._deviations(mask[np.newaxis], np.arange(len(mask)))[0]
        return dict(zip(self.streams, found.tolist(), strict=True))

    def __repr__(self) -> str:
        return (
            f"<Network of {len(self.streams)} streams, of which {self.fewest_sensors} need sensors>"
        )

    def _given(self, installed: Mask, unmeasured: Mask) -> "Network":
        """A copy in which installed meters are free, and streams without one need no data."""
        if not installed.any() and all(map(self._has, CRITERIA)):
            return self
        network = copy.copy(self)
        network._data = {}
        for name, values in self._data.items():
            stand_in = np.nanmax(values) if np.isfinite(values).any() else math.nan
            network._data[name] = np.where(unmeasured & np.isnan(values), stand_in, values)
        if np.isfinite(self._data["cost"]).any():
            network._data["cost"][installed] = 0.0
        return network

    def _scores(self, layouts: Mask, criteria: Sequence[str]) -> Floats:
        """A column for each criterion."""
        scores, counts = np.full((len(layouts), len(criteria)), np.nan), layouts.sum(axis=1)
        for count in np.unique(counts):
            alike = layouts[counts == count]
            for j, name in enumerate(criteria):
                if self._has(name):
                    scores[counts == count, j] = self._criterion(name, alike)
        return scores

    def _deviations(self, layouts: Mask, streams: Ints) -> Floats:
        """For each layout, the standard deviations of these streams' estimates."""
        variance = self._data["sigma"] ** 2
        return np.sqrt(flow_variances(self._ends, self._nodes, layouts, streams, variance))

    def _criterion(self, name: str, layouts: Mask) -> Any:
        cost, failure, sigma = self._data.values()
        graph, spare = (self._ends, self._nodes), layouts[0].sum() - self.fewest_sensors
        if name == "cost":
            return np.where(layouts, cost, 0.0).sum(axis=1)
        if spare == 0 and name == "reliability":
            return np.where(layouts, 1 - failure, 1.0).prod(axis=1)
        if spare == 0:
            variance, least = estimate_scores(*graph, layouts, sigma**2, 1 - failure).T
            return variance if name == "variance" else least
        if name == "variance":
            return [_redundant.reconciled_variance(self._flows, row, sigma**2) for row in layouts]
        if spare > _redundant.MAX_SPARE:
            return np.nan
        if name == "reliability":
            return [_redundant.system_reliability(*graph, row, 1 - failure) for row in layouts]
        return [_redundant.least_reliability(*graph, row, 1 - failure) for row in layouts]

    def _layouts(self, layouts: Mask) -> list[Layout]:
        scores = self._scores(layouts, list(CRITERIA)).tolist()
        return [Layout(self._names(mask), *row) for mask, row in zip(layouts, scores, strict=True)]

    def _has(self, criterion: str) -> bool:
        return bool(np.isfinite(self._data[CRITERIA[criterion]]).all())

    def _require(self, criterion: str, subject: str) -> None:
        if not self._has(criterion):
            column = CRITERIA[criterion]
            stream = self.streams[np.isnan(self._data[column]).argmax()]
            raise InputError(
                f"{subject} needs every stream's {column}; stream {shown(stream)} has none."
            )

    def _names(self, mask: Mask) -> tuple[Stream, ...]:
        return tuple(self.streams[i] for i in np.flatnonzero(mask))

    def _mask(self, measured: Any) -> Mask:
        names = getattr(measured, "measured", measured)
        if isinstance(names, str) or not isinstance(names, Iterable):
            raise InputError(f"Give a list of streams' names; got {shown(measured)}.")
        mask = np.zeros(len(self.streams), dtype=bool)
        for name in names:
            if str(name) not in self._index:
                raise InputError(
                    f"There is no stream {shown(name)}. {suggestion(name, self.streams)}"
                )
            mask[self._index[str(name)]] = True
        return mask

    def _checked(self, mask: Mask) -> Mask:
        """The layout, if it is observable."""
        if not self._observable(mask):
            order = np.argsort(mask)[np.newaxis]
            whole = layouts_from(self._ends, self._nodes, order, self._nodes - 1)[0]
            raise InputError(
                "These sensors leave some flows unknown. "
                f"Add sensors on {listed(self._names(whole & ~mask))}."
            )
        return mask

    def _observable(self, mask: Mask) -> bool:
        parts = len(set(components(self._ends, self._nodes, ~mask).tolist()))
        return parts == self._nodes - int((~mask).sum())

    @cached_property
    def _incidence(self) -> Floats:
        """+1 where a stream enters a node and −1 where it leaves; the environment has a row too."""
        nodes = np.arange(self._nodes)[:, np.newaxis]
        return 1.0 * (self._ends[:, 1] == nodes) - (self._ends[:, 0] == nodes)

    @cached_property
    def _flows(self) -> Floats:
        return np.linalg.svd(self._incidence)[2][self._nodes - 1 :].T

    def _sensor_count(self, sensors: Any) -> int:
        fewest, n = self.fewest_sensors, len(self.streams)
        return fewest if sensors is None else as_count("sensors", sensors, fewest, n)

    def _check_shape(self, units: list[str]) -> None:
        for stream, (start, end) in zip(self.streams, self._pairs, strict=True):
            if start == end:
                raise InputError(
                    f"The stream {shown(stream)} starts and ends at {shown(start)}. Remove it."
                )
        part = components(self._ends, self._nodes, np.ones(len(self.streams), dtype=bool))
        main = (
            part[units.index(ENVIRONMENT)] if ENVIRONMENT in units else np.bincount(part).argmax()
        )
        if apart := [unit for unit, label in zip(units, part, strict=True) if label != main]:
            raise InputError(
                f"The units {listed(apart)} are cut off from the rest. Add the streams that "
                "connect them, or design them as a network of their own."
            )

    def _column(self, name: str, given: Any) -> Floats:
        n = len(self.streams)
        values = np.full(n, math.nan) if given is None else as_reals(name, given)
        if values.shape != (n,):
            raise InputError(f"{name} must hold {n} values, one a stream; got {values.shape}.")
        valid, wanted = _VALID[name]
        if len(wrong := np.flatnonzero(~valid(values) & ~np.isnan(values))):
            stream, value = self.streams[wrong[0]], values[wrong[0]]
            raise InputError(
                f"The {name} of stream {shown(stream)} must be {wanted}; got {value:g}."
            )
        return values
