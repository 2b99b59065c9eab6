"""Whether the models expect a gain beyond a bound on which designs of the front lie."""

import numpy as np

from emo._threads import one_blas_thread
from emo._types import Floats
from emo.analysis._margins import Bound, Margins
from emo.formulas import Expression
from emo.space import across, varied
from emo.study import Snapshot

_STEPS = 21  # values across a range; the last three give the trend at its end
_MOST_DESIGNS = 12  # on one bound
_LEAST_GAIN = 1e-3  # of a quantity's range among the results
_LEAST_OWN = 0.02  # the share of a variable's variance that the others must leave unexplained


@one_blas_thread()
def gains_beyond(snapshot: Snapshot, bound: Bound) -> list[str]:
    """The objectives that would improve, and the binding constraints that would be eased.

    The models are asked only inside the range. Their trend there is carried one step on.
    """
    from emo.models import moments  # which loads SciPy and numba

    question, space, margins = snapshot.question, snapshot.question.space, Margins.of(snapshot)
    if not _has_varied_alone(snapshot, bound.name):
        return []
    values = across(space, bound.name, _STEPS)
    inwards = (values if bound.side == "lower" else values[::-1])[:3]
    m, sloped = len(question.losses), [r for r in margins.requirements if r.is_sloped]
    columns = [j for j, each in enumerate(margins.requirements) if each.is_sloped]
    names = [*question.objectives, *(each.text for each in sloped)]
    expressions: list[Expression] = [*question.losses, *(each.margin for each in sloped)]
    signs = np.where(np.arange(len(names)) < m, 1, -1)  # so that less is better in all
    told = np.hstack([snapshot.results.objectives, margins.values[:, columns]])
    least = _LEAST_GAIN * np.array([_range(column) for column in told.T])
    found = np.zeros(len(names), dtype=bool)
    for id_ in bound.ids[:: -(-len(bound.ids) // _MOST_DESIGNS)]:
        X, exist = varied(space, snapshot.trial(id_).params, {bound.name: inwards})
        if len(X) < 3 or not exist.all():
            continue
        with np.errstate(all="ignore"):  # a margin may be infinite
            mean, std = moments(snapshot.models, X, expressions)
            edge, near, far = mean * signs
            step = 2 * edge - 3 * near + far  # by the parabola through the three
            is_sure = far - edge > np.maximum(2 * np.hypot(std[0], std[2]), least)
            gains = is_sure & (step < -least / 4)
            breaks = (edge + step)[m:] > np.maximum(edge[m:], 0)
        gains[m:] &= margins.at_limit[margins.row[id_], columns]
        beyond = snapshot.performance.objectives[margins.row[id_]] + step[:m]
        gains[:m] &= not (snapshot.front_records[1] <= beyond).all(axis=1).any()
        found |= gains & ~breaks.any()
    return [name for name, gains in zip(names, found, strict=True) if gains]


def _range(values: Floats) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if len(finite) else np.inf


def _has_varied_alone(snapshot: Snapshot, name: str) -> bool:
    """If it has only moved with others, the models may credit it with their effect.

    The parts of an equality must move together, so they do not count.
    """
    space, points = snapshot.question.space, snapshot.results.points[snapshot.results.done]
    equalities = (c.names for c in space.constraints if c.condition.equalities)
    tied = {name, *(other for names in equalities if name in names for other in names)}
    blocks = dict(zip(space.free, space.domain.blocks, strict=True))
    own = points[:, blocks[name].start]
    others = np.column_stack(
        [np.ones(len(own)), *(points[:, blocks[n]] for n in blocks if n not in tied)]
    )
    rest = own - others @ np.linalg.lstsq(others, own)[0]
    return bool(np.ptp(own) > 0 and rest.var() > _LEAST_OWN * own.var())
