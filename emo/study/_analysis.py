"""What the trials say so far: the front, its hypervolume and predictions.

Every method expects an open session of the ledger.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from emo._checks import about, is_number
from emo._types import Floats, Mask
from emo.errors import InputError
from emo.pareto._choosing import as_weights, best
from emo.pareto._dominance import hypervolume, non_dominated, past_the_worst
from emo.space._space import as_array
from emo.strategy._threads import one_blas_thread
from emo.study._insight import Insight, Prediction
from emo.study._ledger import Ledger
from emo.study._navigator import Navigator
from emo.study._trial import Record, Trial


class Analysis:
    """Read-only views of a ledger."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.navigator = Navigator(ledger)

    def trials(self, records: Sequence[Record]) -> list[Trial]:
        """The records as users see them, in copies that they may change."""
        definition = self.ledger.definition
        variables, outputs = definition.space.variables, definition.outputs
        done = [record for record in records if record.outcome.state == "done"]
        feasible = dict(zip((r.id for r in done), definition.feasible(done).tolist(), strict=True))
        trials = []
        for id_, params, _, (state, values, reason), _ in records:
            assert state != "withdrawn"
            params = {name: params[name] for name in variables}
            x = as_array(variables, params)
            y = np.array([values[n] if state == "done" else np.nan for n in outputs.objectives])
            ok = feasible.get(id_, False)
            trials.append(Trial(id_, params, x, state, deepcopy(values), y, ok, reason))
        return trials

    def front(self) -> list[Record]:
        """The feasible trials that no other dominates, the best in the first objective first."""
        return self.front_values()[0]

    def best(self, weights: Any) -> Record:
        """The front's trial nearest to the utopia point."""
        row = as_weights(weights, self.ledger.definition.outputs.objectives)
        records, values = self.front_values()
        if not records:
            raise InputError("The front is empty: no trial has a feasible result yet.")
        return records[best(values, row)]

    def hypervolume(self, reference: Any = None) -> float:
        """The volume that the front dominates."""
        _, values, feasible = self.judged()
        return hypervolume(values[feasible], self.corner(values[feasible], reference))

    def reference(self) -> dict[str, float]:
        """The point that `hypervolume` uses by default, in the user's directions."""
        _, values, feasible = self.judged()
        outputs = self.ledger.definition.outputs
        corner = self.corner(values[feasible]) * outputs.signs
        return dict(zip(outputs.objectives, corner.tolist(), strict=True))

    def predict(self, points: Any) -> Prediction:
        """The objectives and the constrained outputs at the points."""
        space, checked = self.ledger.definition.space, []
        for index, point in enumerate(_as_points(points, len(space.variables))):
            with about(f"Point {index}"):
                checked.append(space.check(point))
        return Insight(self.navigator, self.ledger).predict(space.encode(checked))

    def front_values(self) -> tuple[list[Record], Floats]:
        """`front`, and the minimised objectives by which it is judged."""
        done, values, feasible = self.judged()
        index = np.flatnonzero(feasible)
        index = index[non_dominated(values[index])]
        index = index[np.lexsort(values[index].T[::-1])]
        return [done[i] for i in index], values[index]

    def judged(self) -> tuple[list[Record], Floats, Mask]:
        """The trials with a result, their minimised objectives and their feasibility."""
        definition, done = self.ledger.definition, self.ledger.having("done")
        if definition.strategy.noisy and done:
            with one_blas_thread():
                return done, *self.navigator.models().judged
        values = definition.outputs.minimised([record.outcome.values for record in done])
        return done, values, definition.feasible(done)

    def corner(self, values: Floats, reference: Any = None) -> Floats:
        """The reference point, minimised. Where none is given it lies past the worst value.

        That can only move outwards as results come in, so the hypervolume never falls.
        """
        definition = self.ledger.definition
        given = {} if reference is None else definition.outputs.by_objective("reference", reference)
        return past_the_worst(
            definition.outputs.minimised([definition.reference | given])[0], values
        )


def _as_points(points: Any, d: int) -> list[Any]:
    """One point or several, in any of their forms, as a list of points."""
    if hasattr(points, "columns"):
        return points.to_dict("records")
    if (
        isinstance(points, Mapping | Trial | str)
        or hasattr(points, "items")
        or not np.iterable(points)
    ):
        points = [points]
    points = [point.params if isinstance(point, Trial) else point for point in points]
    if points and all(is_number(point) or isinstance(point, str) for point in points):
        return [[value] for value in points] if d == 1 else [points]
    return points
