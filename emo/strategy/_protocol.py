"""What a study and a strategy say to each other."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import about, as_count, as_floats, shown
from emo._types import Floats
from emo.errors import Exhausted, InputError
from emo.search import Request
from emo.space import Params


class Strategy(Protocol):
    """Chooses a study's points. Any object with this method will do."""

    def propose(
        self, observations: "Observations", count: int, state: Any
    ) -> tuple[Sequence[Mapping[str, Any]], Any]:
        """Up to `count` points as dicts of the variables' values, and the next `state`.

        `state` is JSON data that the study stores and hands back. It is None at first, and after
        the question has changed. No point at all means that there is none left. If another
        process asks at the same time, the answer may be dropped and the call made again.
        """


class Observations:
    """What a study knows, for a strategy to choose from.

    A point is a row of the unit cube. It has a column for each number, each ordered choice and each
    value of any other choice, and several for a catalogue. The finished trials come in the order in
    which they finished.

    Attributes
    ----------
    points : array of shape (n, d)
        The finished trials. One from a wider range lies outside the cube.
    outputs : dict of arrays of shape (n,)
        Each output as it was told, with NaN where it is missing.
    errors : dict of arrays of shape (n,)
        Each output's standard error, or 0 where none was told.
    failed : array of shape (n,)
        Which trials failed.
    objectives : array of shape (n, m)
        All to be minimised, with NaN where a trial does not give one.
    feasible : array of shape (n,)
        Which results are complete, inside the ranges and within every constraint.
    pending : array of shape (p, d)
        The points that wait for a result.
    fixed : dict
        The values that `Study.ask` was told to hold. `sample` and `params` keep to them.
    budget : int or None
        The total of trials at which a run will end, if that is known.
    cost_limit : float or None
        The total cost at which a run will end, in the units of a `Fidelity`.
    rng : numpy.random.Generator
        Seeded by the study's seed and its number of trials, so that a reopened study agrees.
    """

    def __init__(self, request: Request) -> None:
        self._request, dataset, results = request, request.dataset, request.dataset.results
        self.fixed = dict(request.space.held)
        self.points, self.pending = _frozen(results.points), _frozen(dataset.pending)
        self.outputs = {name: _frozen(values) for name, values in results.outputs.items()}
        self.errors = {name: _frozen(np.nan_to_num(e)) for name, e in results.told_errors.items()}
        self.failed = _frozen(~results.done)
        self.objectives, self.feasible = _frozen(results.objectives), _frozen(results.feasible)
        self.budget, self.cost_limit = request.budget, request.cost_limit
        self.rng = np.random.default_rng([request.seed, len(dataset.records)])

    def sample(self, count: int) -> Floats:
        """Up to `count` random points that meet the constraints on variables and are not tried."""
        domain, seen = self._request.space.domain, self._request.dataset.seen
        points = domain.sample_unseen(as_count("count", count, 1), seen, self.rng)
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]

    def params(self, points: ArrayLike) -> list[dict[str, Any]]:
        """Rows of the unit cube as the variables' values, each rounded to the nearest.

        A row is also moved onto the equalities among the variables.
        """
        space, rows = self._request.space, np.atleast_2d(as_floats("points", points))
        if rows.shape[1:] != (space.domain.width,):
            raise InputError(f"A point has {space.domain.width} columns; got shape {rows.shape}.")
        return space.proposed(space.domain.snap(rows.clip(0, 1)))


def request_of(observations: Observations) -> Request:
    """All that stands behind them, for emo's own strategies."""
    return observations._request


def proposal(
    strategy: Strategy, request: Request, count: int, state: Any
) -> tuple[list[Params], Any]:
    """A strategy's answer, checked, so that a fault in it stores nothing."""
    answer = strategy.propose(Observations(request), count, json.loads(json.dumps(state)))
    with about(f"The strategy {type(strategy).__name__}"):
        if not isinstance(answer, tuple) or len(answer) != 2 or not np.iterable(answer[0]):
            raise InputError(f"propose must return (points, state); got {shown(answer)}.")
        if len(given := list(answer[0])) > count:
            raise InputError(f"it gave {len(given)} points where {count} were wanted.")
        if not all(isinstance(point, Mapping) for point in given):
            raise InputError("each point must be a dict. observations.params(rows) makes them.")
        points = [request.space.allowed(point) for point in given]
        try:
            state = json.loads(json.dumps(answer[1], default=lambda array: array.tolist()))
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f"its state must be numbers, text, lists and dicts; got {shown(answer[1])}."
            ) from None
    if not points:
        raise Exhausted("The strategy has no point left to propose.")
    return points, state


def _frozen(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view
