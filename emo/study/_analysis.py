"""What the trials say so far: the front, its hypervolume and predictions.

Every method expects an open session of the ledger.
"""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from emo._checks import about, is_number
from emo._types import Floats, Mask
from emo.errors import InputError
from emo.pareto._choosing import as_weights, best
from emo.pareto._dominance import hypervolume, non_dominated
from emo.space._space import as_array
from emo.study._ledger import Ledger
from emo.study._navigator import Navigator
from emo.study._trial import Record, Trial

_REFERENCE_MARGIN = 0.1


class Prediction(NamedTuple):
    """Arrays with a row for each point and a column for each output."""

    mean: Floats
    std: Floats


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
        return self._front()[0]

    def best(self, weights: Any) -> Record:
        """The front's trial nearest to the utopia point."""
        row = as_weights(weights, self.ledger.definition.outputs.objectives)
        records, values = self._front()
        if not records:
            raise InputError("The front is empty: no trial has a feasible result yet.")
        return records[best(values, row)]

    def hypervolume(self, reference: Any = None) -> float:
        """The volume that the front dominates."""
        _, values, feasible = self._judged()
        return hypervolume(values[feasible], self._corner(values[feasible], reference))

    def reference(self) -> dict[str, float]:
        """The point that `hypervolume` uses by default, in the user's directions."""
        _, values, feasible = self._judged()
        outputs = self.ledger.definition.outputs
        corner = self._corner(values[feasible], None) * outputs.signs
        return dict(zip(outputs.objectives, corner.tolist(), strict=True))

    def stalled(self, count: int, tolerance: float) -> bool:
        """Whether the last `count` trials raised the hypervolume by no more than this share."""
        with self.ledger.session() as transaction:
            design = transaction.get("memory").get("design_size", 0)
        revisions = sorted(record.revision for record in self.ledger.having("done", "failed"))
        done, values, feasible = self._judged()
        if len(revisions) < max(design, 1) + count or not feasible.any():
            return False
        earlier = np.array([record.revision < revisions[-count] for record in done])[feasible]
        shares = self._relative(values[feasible])
        now, before = (
            hypervolume(part, np.ones(part.shape[1])) for part in (shares, shares[earlier])
        )
        return now - before <= tolerance * now

    def predict(self, points: Any) -> Prediction:
        """The objectives and the constrained outputs at the points."""
        definition, done = self.ledger.definition, self.ledger.having("done")
        space, outputs = definition.space, definition.outputs
        checked = []
        for index, point in enumerate(_as_points(points, len(space.variables))):
            with about(f"Point {index}"):
                checked.append(space.check(point))
        if not done:
            raise InputError("There is no result to predict from yet. Tell or add some first.")
        models, others = self.navigator.models(), outputs.names[len(outputs.objectives) :]
        columns = [np.array([r.outcome.values[n] for r in done], dtype=float) for n in others]
        every = [*models.objectives, *map(models.of, columns)]
        mean, std = np.stack(
            [model.in_own_units(space.encode(checked)) for model in every], axis=-1
        )
        mean[:, : len(outputs.signs)] *= outputs.signs
        return Prediction(mean, std)

    def _front(self) -> tuple[list[Record], Floats]:
        done, values, feasible = self._judged()
        index = np.flatnonzero(feasible)
        index = index[non_dominated(values[index])]
        index = index[np.lexsort(values[index].T[::-1])]
        return [done[i] for i in index], values[index]

    def _judged(self) -> tuple[list[Record], Floats, Mask]:
        """The trials with a result, their minimised objectives and their feasibility."""
        definition, done = self.ledger.definition, self.ledger.having("done")
        if definition.strategy.noisy and done:
            return done, *self.navigator.models().judged
        values = definition.outputs.minimised([record.outcome.values for record in done])
        return done, values, definition.feasible(done)

    def _relative(self, values: Floats) -> Floats:
        """The values from 0 at the best to 1 at a reference point that measures progress.

        That is the user's if the front reaches it. Otherwise it lies just past the front, since
        a wild value would make every gain look small.
        """
        front = values[non_dominated(values)]
        ideal, nadir = front.min(axis=0), front.max(axis=0)
        near = np.maximum(nadir + _REFERENCE_MARGIN * (nadir - ideal), np.median(values, axis=0))
        given = self.ledger.definition.outputs.minimised([self.ledger.definition.reference])[0]
        reached = not (front >= given).any(axis=1).all()
        span = np.where(np.isfinite(given) & reached, given, near) - ideal
        return (values - ideal) / np.where(span > 0, span, np.inf)

    def _corner(self, values: Floats, reference: Any) -> Floats:
        """The reference point, minimised. Where none is given it lies past the worst value.

        That can only move outwards as results come in, so the hypervolume never falls.
        """
        definition = self.ledger.definition
        given = {} if reference is None else definition.outputs.by_objective("reference", reference)
        corner = definition.outputs.minimised([definition.reference | given])[0]
        if len(values) == 0:
            return corner
        worst = values.max(axis=0) + _REFERENCE_MARGIN * np.ptp(values, axis=0)
        return np.where(np.isnan(corner), worst, corner)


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
