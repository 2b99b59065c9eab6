"""A calibration's curves, at the positions of the data."""

from typing import NamedTuple

import numpy as np

from emo._threads import one_blas_thread
from emo._types import Floats
from emo.formulas import Functional
from emo.study import Snapshot

_CURVES, _DRAWS = 400, 2  # samples of the posterior, and draws of the surrogate's error at each


class CurveFit(NamedTuple):
    """One misfit's data, its best fit, and the band of 95% of the posterior's curves."""

    title: str
    curve: str
    x: Floats
    measured: Floats
    error: Floats
    best: Floats
    low: Floats
    high: Floats


@one_blas_thread()
def fitted_curves(snapshot: Snapshot) -> list[CurveFit]:
    """One for each misfit."""
    from emo.models import misfits_of  # which loads SciPy and numba

    return [_fitted(snapshot, each) for each in misfits_of(snapshot.question).values()]


def _fitted(snapshot: Snapshot, misfit: Functional) -> CurveFit:
    question, models, found = snapshot.question, snapshot.models, snapshot.calibration()
    rows = np.linspace(0, len(next(iter(found.samples.values()))) - 1, _CURVES).astype(int)
    points = [found.best | {n: float(v[row]) for n, v in found.samples.items()} for row in rows]
    X = models.inputs.of(question.space.encode([found.best, *points]))

    def best(name: str, positions: Floats) -> Floats:
        if found.trial is None:
            return models.curve(name).model.mean(X[:1], positions)[0]
        row = [record.id for record in models.results.records].index(found.trial)
        return models.results.curves.at(name, positions)[row]

    def drawn(name: str, positions: Floats) -> Floats:
        model = models.curve(name).model
        parts = enumerate(np.split(X[1:], 8), 1)  # each with draws of its own
        errors = [model.errors(x, positions, k * _DRAWS)[:, -_DRAWS:] for k, x in parts]
        return model.mean(X[1:], positions)[:, np.newaxis] + np.vstack(errors)

    curves = misfit.pointwise(drawn, misfit.fitted).reshape(-1, len(misfit.positions))
    key, curve = str(misfit.data), misfit.rests_on[0]
    is_plain = misfit.fitted is not None and misfit.fitted.operation == "name"
    return CurveFit(
        question.title(curve) if is_plain else key,
        curve,
        misfit.positions,
        misfit.constants[key],
        misfit.errors * found.estimated_errors.get(key, 1.0),
        misfit.pointwise(best, misfit.fitted),
        *np.quantile(curves, [0.025, 0.975], axis=0),
    )
