"""emo as a generator of the gest-api standard, for Xopt, libEnsemble and Optimas."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from itertools import starmap
from typing import Any

import numpy as np

from emo._checks import about, as_count, is_number, needs_extra, shown

with needs_extra("gest", "emo.adapters.gest"):
    from gest_api import generator, vocs as kinds

from emo.adapters._proposer import Fact, Proposer
from emo.errors import Exhausted, InputError
from emo.question import PENDING, Question, as_outcome, failure
from emo.space import Choice, Integer, Params, Real, Variable
from emo.strategy import Strategy

__all__ = ["Generator"]

_GOALS = {"MinimizeObjective": "min", "MaximizeObjective": "max", "ExploreObjective": "learn"}


class Generator(generator.Generator):  # type: ignore[misc]
    """Suggests points by emo's search, with the points that are still out in mind.

    Parameters
    ----------
    vocs : gest_api.vocs.VOCS
        Variables may be continuous or discrete, and one with an integer ``dtype`` takes whole
        numbers. If the objectives are all "EXPLORE", the search seeks accurate models of them.
    seed : int, optional
        By default each generator draws its own.
    strategy : Strategy, optional
        By default `EMO()`. Give ``emo.EMO(noisy=True)`` if repeated evaluations differ.
    reference : dict, optional
        The worst value of each objective that is still of interest.

    Examples
    --------
    >>> from gest_api.vocs import VOCS
    >>> vocs = VOCS(variables={"x": [0, 5]}, objectives={"f": "MINIMIZE"})
    >>> generator = emo.adapters.gest.Generator(vocs, seed=0)
    >>> for _ in range(3):
    ...     points = generator.suggest(3)
    ...     generator.ingest([point | {"f": (point["x"] - 2) ** 2} for point in points])
    >>> min(round(abs(point["x"] - 2), 2) for point in points)
    0.0
    """

    _data: tuple[dict[str, Any], ...] = ()  # which a generator pickled by an earlier release lacks

    def __init__(
        self,
        vocs: Any,
        *,
        seed: int | None = None,
        strategy: Strategy | None = None,
        reference: Mapping[str, float] | None = None,
    ) -> None:
        self.vocs, self._reference, self._proposer = vocs, reference, Proposer(strategy, seed)
        self._finished: list[Fact] = []
        self._pending: list[Params] = []
        super().__init__(vocs)

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """So many points, or else one. Each holds the variables and the constants."""
        count = 1 if num_points is None else as_count("num_points", num_points)
        self._question(self.vocs)
        facts = [*self._finished, *((params, PENDING) for params in self._pending)]
        try:
            points = self._proposer.propose(facts, count) if count else []
        except Exhausted:
            points = []
        if len(points) < count:
            raise InputError(f"Only {len(points)} untried points are left. Widen the variables.")
        self._pending += points
        constants = {name: constant.value for name, constant in self.vocs.constants.items()}
        return [params | constants for params in points]

    def ingest(self, results: Sequence[Mapping[str, Any]]) -> None:
        """Take in results, also of points from elsewhere. NaN in an output marks a failure."""
        question, facts = self._question(self.vocs), []
        if isinstance(results, Mapping):
            raise InputError("ingest takes a list of results. Put a single one in a list.")
        for index, result in enumerate(results := list(results)):
            with about(f"Result {index}"):
                facts.append(_fact(question, result))
        self._finished += facts
        names = [*question.space.variables, *question.needed, "xopt_error"]
        self._data += tuple({n: result[n] for n in names if n in result} for result in results)
        if facts and self._pending:  # a framework may have kept a point in single precision
            space = question.space
            back, out = (space.locate(p, {}).block for p in ([p for p, _ in facts], self._pending))
            waiting = space.domain.unseen(out, back)
            self._pending = [p for p, waits in zip(self._pending, waiting, strict=True) if waits]

    def add_data(self, table: Any) -> None:
        """Take in the rows of a DataFrame. Xopt calls this for the data that it starts with."""
        self.ingest(table.to_dict(orient="records"))

    @property
    def data(self) -> Any:
        """The results so far, as a DataFrame. Xopt sets this when it resets or removes data."""
        import pandas as pd

        return pd.DataFrame(list(self._data))

    @data.setter
    def data(self, table: Any) -> None:
        fresh = copy(self)  # so that a bad row changes nothing
        fresh._finished, fresh._data = [], ()
        if table is not None:
            fresh.add_data(table)
        self._finished, self._data, self._pending = fresh._finished, fresh._data, fresh._pending
        self._proposer.forget()

    def _validate_vocs(self, vocs: Any) -> None:
        self._question(vocs)

    def _question(self, vocs: Any) -> Question:
        if not isinstance(vocs, kinds.VOCS) or not vocs.objectives:
            raise InputError(f"Give a gest_api.vocs.VOCS that has an objective; got {shown(vocs)}.")
        variables = {}
        for name, variable in vocs.variables.items():
            with about(f"Variable {shown(name)}"):
                variables[name] = _variable(variable)
        goals = {name: _GOALS.get(type(goal).__name__) for name, goal in vocs.objectives.items()}
        return self._proposer.question(
            variables=variables,
            objectives=goals,
            constraints=[*filter(None, starmap(_constraint, vocs.constraints.items()))],
            reference=self._reference,
        )


def _variable(variable: Any) -> Variable:
    if isinstance(variable, kinds.DiscreteVariable):  # a set, whose own order varies between runs
        ordered = all(map(is_number, variable.values))
        return Choice(sorted(variable.values, key=float if ordered else str), ordered=ordered)
    if isinstance(variable, kinds.ContextualVariable) or np.dtype(variable.dtype).shape:
        raise InputError("emo takes no contextual variable and no array. Give a range or a set.")
    low, high = variable.domain
    if np.issubdtype(np.dtype(variable.dtype), np.integer):
        return Integer(math.ceil(low), math.floor(high))
    return Real(low, high)


def _constraint(name: str, limit: Any) -> str:
    """Empty if it rules nothing out, as an infinite limit on its open side."""
    if isinstance(limit, kinds.BoundsConstraint):
        (low, high), sign = limit.range, "<="
    elif isinstance(limit, kinds.LessThanConstraint):
        low, high, sign = -math.inf, limit.value, "<"
    else:
        low, high, sign = limit.value, math.inf, "<"
    if not (low < math.inf and high > -math.inf):
        raise InputError(f"No value meets the constraint on {shown(name)}. Give a finite limit.")
    terms = [repr(low)] * (low > -math.inf) + [f"`{name}`"] + [repr(high)] * (high < math.inf)
    return f" {sign} ".join(terms) if len(terms) > 1 else ""


def _fact(question: Question, result: Mapping[str, Any]) -> Fact:
    given = {name: result[name] for name in question.space.variables if name in result}
    params = question.space.check(given, outside=True)
    if result.get("xopt_error") in (True,):  # such a result has no outputs
        return params, failure("the evaluator raised an error")
    outputs = {name: result[name] for name in question.needed if name in result}
    return params, as_outcome(question, outputs)
