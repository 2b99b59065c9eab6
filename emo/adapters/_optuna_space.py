"""The parameters of an Optuna study as variables, as far as its trials reveal them.

Optuna's spaces are defined by running code. A parameter that only some trials have becomes a
conditional variable. Its condition is on a category or an integer if one explains those trials, and
otherwise on a flag of its own, as for a parameter that was added or dropped on the way.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from emo.space import Choice, Integer, Params, Real, Variable

_RECENT, _MOST_EDITS = 10, 2  # a range that changes more often depends on other parameters
_SETTLED = 3  # trials with the same range, after which it counts as fixed again

Stored = dict[str, float]  # by Optuna's names, with a category as its index


class SearchSpace:
    """Variables are called x0, x1, ..., since Optuna allows any text as a name."""

    def __init__(self, trials: Sequence[FrozenTrial]) -> None:
        telling = [trial for trial in trials if trial.state == TrialState.COMPLETE]
        if not telling:  # the others may have stopped before their last parameter
            most = max((len(trial.params) for trial in trials), default=0)
            telling = [trial for trial in trials if len(trial.params) == most]
        names = sorted({name for trial in telling for name in trial.params})
        self._aliases = {name: f"x{i}" for i, name in enumerate(names)}
        recent = {
            name: [t.distributions[name] for t in telling if name in t.params][-_RECENT:]
            for name in names
        }
        self.distributions = {name: _present(each) for name, each in recent.items()}
        self._moving = {name for name, each in recent.items() if len(set(each)) > 1}
        self._first = {n: min(t.number for t in telling if n in t.params) for n in names}
        self.variables: dict[str, Variable] = {}
        self.held: Params = {}  # the flags, as the next trial will have them
        self._flags: dict[str, str] = {}  # by a parameter that has it
        rows = [self.stored(trial.params) for trial in telling]
        patterns: dict[tuple[bool, ...], str | None] = {(True,) * len(rows): None}
        for name, alias in self._aliases.items():
            has = tuple(name in row for row in rows)
            if has not in patterns:
                patterns[has] = self._condition(name, rows) or self._flag(name, has)
            self.variables[alias] = _variable(self.distributions[name], patterns[has])

    def stored(self, params: Mapping[str, Any]) -> Stored:
        """Those of a trial's values that belong to this space."""
        found = {}
        for name in params.keys() & self.distributions.keys():
            with suppress(ValueError):
                found[name] = self.distributions[name].to_internal_repr(params[name])
        return found

    def encoded(self, values: Stored) -> Params:
        """As the variables' values."""
        return {
            self._aliases[name]: round(value) if _is_whole(self.distributions[name]) else value
            for name, value in values.items()
            if name in self._aliases
        }

    def flags(self, values: Stored) -> Params:
        """Whether a trial has the parameters that no other explains."""
        return {flag: int(name in values) for name, flag in self._flags.items()}

    def decoded(self, params: Params) -> Stored:
        """The inverse of `encoded`."""
        return {name: params[alias] for name, alias in self._aliases.items() if alias in params}

    def leads_to(self, values: Stored, trial: FrozenTrial) -> bool:
        """Whether these other values would become that trial again.

        The objective would ask for the same parameters in the same ranges, and for no others.
        """
        told = self.stored(trial.params)
        if not told or told.keys() != trial.params.keys() or not told.keys() <= values.keys():
            return False
        if any(self._first[name] > trial.number for name in values.keys() - told.keys()):
            return False  # that parameter may have been added since
        for i, (name, distribution) in enumerate(trial.distributions.items()):
            value = values[name]
            # The first parameter's range depends on no other, so it was edited.
            if i and name in self._moving and not isinstance(distribution, CategoricalDistribution):
                value = nearest_in(distribution, value)
            if not math.isclose(value, told[name]):
                return False
        return not is_same(values, told)

    def _condition(self, name: str, rows: list[Stored]) -> str | None:
        """Categories come first. One that was never tried counts as having the parameter."""
        parents = [parent for parent, each in self.distributions.items() if _is_whole(each)]
        parents.sort(key=lambda parent: isinstance(self.distributions[parent], IntDistribution))
        for parent in parents:
            having = {row.get(parent) for row in rows if name in row}
            lacking = {row[parent] for row in rows if name not in row and parent in row}
            if None in having or not lacking or having & lacking:
                continue
            alias, values = self._aliases[parent], [v for v in having if v is not None]
            if isinstance(self.distributions[parent], CategoricalDistribution):
                return f"{alias} not in {sorted(map(round, lacking))}"
            if max(lacking) < min(values):
                return f"{alias} > {max(lacking)}"
            if min(lacking) > max(values):
                return f"{alias} < {min(lacking)}"
        return None

    def _flag(self, name: str, has: tuple[bool, ...]) -> str:
        flag = self._flags[name] = f"has_{self._aliases[name]}"
        was_dropped = list(has) == sorted(has, reverse=True)
        self.variables[flag], self.held[flag] = Choice([0, 1]), int(not was_dropped)
        return f"{flag} == 1"


def is_same(first: Stored, second: Stored) -> bool:
    """But for rounding."""
    return first.keys() == second.keys() and all(math.isclose(first[n], second[n]) for n in first)


def nearest_in(distribution: Any, value: float) -> float:
    """The nearest value that a numeric distribution holds."""
    low, high, step = distribution.low, distribution.high, distribution.step
    value = low + round((value - low) / step) * step if step else value
    return distribution.to_external_repr(min(max(value, low), high))


def _present(recent: list[Any]) -> BaseDistribution:
    """The latest, or one that spans them all if the range moves from trial to trial."""
    latest = recent[-1]
    is_settled = len(set(recent)) <= _MOST_EDITS or len(set(recent[-_SETTLED:])) == 1
    if isinstance(latest, CategoricalDistribution) or is_settled:
        return latest
    hull = copy(latest)
    hull.low, hull.high = min(each.low for each in recent), max(each.high for each in recent)
    return hull


def _is_whole(distribution: BaseDistribution) -> bool:
    return isinstance(distribution, IntDistribution | CategoricalDistribution)


def _variable(distribution: Any, when: str | None) -> Variable:
    if isinstance(distribution, CategoricalDistribution):
        return Choice(range(len(distribution.choices)), ordered=False, when=when)
    low, high, log = distribution.low, distribution.high, distribution.log
    if isinstance(distribution, IntDistribution) and distribution.step == 1:
        return Integer(low, high, log, when=when)
    return Real(low, high, log, distribution.step, when=when)
