"""What a real plant asks of a layout, beyond that it be observable.

Meters that exist and streams that can have none only narrow the layouts, and the operators keep to
them. A budget and wanted precisions cannot be kept by construction, so a layout has a violation.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from emo._checks import as_count, as_number, listed, shown
from emo._types import Floats, Mask
from emo.errors import InputError
from emo.networks._graph import components, layouts_from, path, rooted
from emo.networks._network import Network
from emo.networks._operators import Operators

_ROUNDING = 1 + 1e-10


class Conditions:
    """The checked conditions, and the `least` and `most` sensors that a layout may have.

    In this `network`, installed meters cost nothing, and forbidden streams need no data.
    """

    def __init__(
        self,
        network: Network,
        sensors: Any = None,
        installed: Any = None,
        forbidden: Any = None,
        budget: Any = None,
        precision: Any = None,
    ) -> None:
        self.installed = network._mask(() if installed is None else installed)
        self.forbidden = network._mask(() if forbidden is None else forbidden)
        if both := network._names(self.installed & self.forbidden):
            raise InputError(f"{listed(both)} cannot be both installed and forbidden. Choose one.")
        self.network = network._given(self.installed, self.forbidden)
        self._check_forbidden()
        self.budget = np.inf if budget is None else as_number("budget", budget)
        self._set_precision({} if precision is None else precision)
        # The unmeasured streams are a forest among those without an installed meter.
        parts = len(set(components(network._ends, network._nodes, ~self.installed).tolist()))
        self.least, self.most = network.fewest_sensors + parts - 1, int((~self.forbidden).sum())
        if sensors is not None:
            self.least = self.most = as_count("sensors", sensors, self.least, self.most)
        elif not self.binding:
            self.most = self.least
        if budget is not None:
            self._fit_budget()

    @property
    def binding(self) -> bool:
        """Whether an observable layout can have a violation."""
        return self.budget < np.inf or len(self.wanted) > 0

    def operators(self) -> Operators:
        """Changes that keep to the meters, and to the number of sensors."""
        rules: dict[str, Any] = {"installed": self.installed, "forbidden": self.forbidden}
        graph = self.network._ends, self.network._nodes
        return Operators(*graph, self.least, most=self.most, **rules)

    def violation(self, layouts: Mask) -> Floats:
        """0 if all is met, below 1 if only the budget is broken, and above 1 for a precision."""
        found = np.zeros(len(layouts))
        if self.budget < np.inf:
            cost = layouts @ self.network._data["cost"]
            over = cost > self.budget * _ROUNDING
            found[over] = cost[over] / (1 + self.network._data["cost"].sum())
        if len(self.wanted) > 0:
            missed = self._imprecision(layouts)
            found[missed > 0] = 1 + missed[missed > 0]
        return found

    def made_precise(self, layout: Mask) -> Mask:
        """The layout with further meters, each the one that gains most for its price."""
        if len(self.wanted) == 0:
            return layout
        cost = self.network._data["cost"] if self.network._has("cost") else np.ones(len(layout))
        while (missed := self._imprecision(layout[np.newaxis])[0]) > 0 and layout.sum() < self.most:
            free = np.flatnonzero(~layout & ~self.forbidden)
            grown = layout | (free[:, np.newaxis] == np.arange(len(layout)))
            gain = missed - self._imprecision(grown)
            layout = grown[np.argmax(gain / (cost[free] + 1e-9 * (cost.max() or 1.0)))]
        return layout

    def unmet(self, nearest: Mask) -> InputError:
        """Why the search has no answer, from the layout of least violation."""
        if self._imprecision(nearest[np.newaxis])[0] == 0:
            precise = " with that precision" * (len(self.wanted) > 0)
            return InputError(
                f"No layout{precise} was found within the budget of {self.budget:.12g}. "
                f"The cheapest one found costs {nearest @ self.network._data['cost']:.12g}."
            )
        count = f"{'up to ' * (self.least < self.most)}{self.most} sensors"
        return InputError(
            f"No layout of {count} was found with that precision. The nearest "
            f"{self._missed(nearest)}. Ask for less, or allow more sensors."
        )

    def _imprecision(self, layouts: Mask) -> Floats:
        """The sum of the logarithms of the factors by which standard deviations are too large."""
        factors = self.network._deviations(layouts, self.wanted) / (self._limits * _ROUNDING)
        return np.log(factors.clip(min=1)).sum(axis=1)

    def _missed(self, layout: Mask) -> str:
        reached = self.network._deviations(layout[np.newaxis], self.wanted)[0]
        j = np.argmax(reached / self._limits)
        return (
            f"gives stream {shown(self.network.streams[self.wanted[j]])} a standard deviation of "
            f"{reached[j]:.6g}, where {self._limits[j]:.6g} is wanted"
        )

    def _set_precision(self, precision: Any) -> None:
        if not isinstance(precision, Mapping):
            raise InputError(
                f"precision must be a dict of streams' largest standard deviations; got "
                f"{shown(precision)}."
            )
        self.wanted = np.array([self.network._mask([s]).argmax() for s in precision], dtype=int)
        self._limits = np.array(
            [as_number(f"The precision of stream {shown(s)}", v) for s, v in precision.items()]
        )
        if (self._limits <= 0).any():
            raise InputError("A precision is a standard deviation. Give positive numbers.")
        if precision:
            self.network._require("variance", "A precision")
            if self._imprecision(~self.forbidden[np.newaxis])[0] > 0:
                raise InputError(
                    f"Even a meter on every allowed stream {self._missed(~self.forbidden)}. "
                    "Ask for less, or use better meters."
                )

    def _fit_budget(self) -> None:
        """No more sensors than the cheapest layout with so many allows."""
        self.network._require("cost", "A budget")
        cost, operators = self.network._data["cost"], self.operators()
        counts = range(self.least, self.most + 1)
        cheapest = np.array([operators.greedy(cost[np.newaxis], k)[0] @ cost for k in counts])
        if not (affordable := int((cheapest <= self.budget * _ROUNDING).sum())):
            raise InputError(
                f"No layout fits the budget of {self.budget:.12g}. "
                f"The cheapest costs {cheapest[0]:.12g}."
            )
        if len(self.wanted) == 0:  # or else dearer layouts tell what the precision would cost
            self.most = counts[affordable - 1]

    def _check_forbidden(self) -> None:
        """A flow round a cycle of unmeasured streams changes no balance, and so is never known."""
        network, graph = self.network, (self.network._ends, self.network._nodes)
        if network._observable(~self.forbidden):
            return
        order = np.argsort(~self.forbidden, kind="stable")[np.newaxis]
        layout = layouts_from(*graph, order, network._nodes - 1)[0]
        closing = np.argmax(layout & self.forbidden)
        cycle = np.empty(network._nodes, dtype=np.int64)
        a, b = network._ends[closing]
        length = path(rooted(*graph, layout), a, b, cycle)
        names = [network.streams[i] for i in sorted([closing, *cycle[:length]])]
        raise InputError(
            f"The forbidden streams {listed(names)} form a cycle, so no meters elsewhere give "
            "their flows. Allow a meter on one of them."
        )
