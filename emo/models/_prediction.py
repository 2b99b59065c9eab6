"""What the models say of any variable, output or formula, in the user's units."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from emo._checks import suggestion
from emo._threads import one_blas_thread
from emo._types import Floats
from emo.formulas import Expression, in_case
from emo.models._models import Models
from emo.models._propagation import Marginals, distribution_of
from emo.question import spellings

_BLOCK = 2_048  # points, whose samples take 8 MB for each operation

Given = Mapping[str, Floats]


class _MeanAndStd(NamedTuple):
    mean: Floats
    std: Floats


class Prediction(_MeanAndStd):
    """Arrays with a row for each point and a column for each of the `names`.

    ``prediction["lift"]`` is that name's column of means. A curve among the names has a column for
    each of its positions. One that is not among them is predicted when it is asked for.
    An output with cases has a column for each, named as in ``"stress.down"``. Its own name
    gives them all.
    """

    names: Sequence[str] = ()
    _columns: Mapping[str, Any] = {}
    _curves: Mapping[str, Callable[[], Floats]] = {}

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if key not in self._columns and key in self._curves:
            return self._curves[key]()[0]
        if key not in self._columns:
            raise KeyError(f"{key!r} was not predicted. {suggestion(key, self.names)}")
        return self.mean[:, self._columns[key]]

    def __getstate__(self) -> dict[str, Any]:
        """A copy goes without the models."""
        return {name: value for name, value in vars(self).items() if name != "_curves"}


def predict(
    models: Models, X: Floats, names: Sequence[str], given: Given | None = None
) -> Prediction:
    """The `moments` of named quantities."""
    question, columns = models.question, dict[str, Any]()
    numbers = [name for name in names if name not in question.curves]
    found = moments(models, X, [*map(question.expression, numbers)], given)
    parts = [found[..., :0]]
    for name in names:
        start, is_curve = sum(part.shape[2] for part in parts), name in question.curves
        parts.append(
            curve_moments(models, X, name) if is_curve else found[..., [numbers.index(name)]]
        )
        columns.setdefault(name, slice(start, start + parts[-1].shape[2]) if is_curve else start)
    spelt = spellings(question.cases).items()
    columns = {other: columns[key] for other, key in spelt if key in columns} | columns
    for name, cases in question.cases.items():
        if all(in_case(name, case) in columns for case in cases):
            columns[name] = [columns[in_case(name, case)] for case in cases]
    prediction = Prediction(*np.concatenate(parts, axis=2))
    curves = {name: partial(curve_moments, models, X, name) for name in question.curves}
    vars(prediction).update(names=list(names), _columns=columns, _curves=curves)
    return prediction


@one_blas_thread()
def curve_moments(models: Models, X: Floats, name: str) -> Floats:
    """(2, c, m): a curve's means and deviations on its own x. NaN where no run has reached."""
    levels, x = models.question.space.levels_at(X), models.question.curves[name].x
    found = np.empty((2, len(X), len(x)))
    for level in np.unique(levels).tolist():
        model, inputs = models.curve(name, level).model, models.inputs.of(X[levels == level])
        found[:, levels == level] = model.mean(inputs, x), model.std(inputs)
    return found


@one_blas_thread()
def moments(
    models: Models, X: Floats, expressions: Sequence[Expression], given: Given | None = None
) -> Floats:
    """(2, c, k): means and deviations at rows of the domain. A formula is taken at the medians.

    What is not normal gives half its central 68% as its deviation. `given` holds the variables'
    values, if some lie outside their ranges.
    """
    levels, found = models.question.space.levels_at(X), np.empty((2, len(X), len(expressions)))
    for level in np.unique(levels).tolist():
        own = given and {name: values[levels == level] for name, values in given.items()}
        found[:, levels == level] = _at_level(
            models.at_level(level), X[levels == level], expressions, own
        )
    return found


def _at_level(
    models: Models, X: Floats, expressions: Sequence[Expression], given: Given | None
) -> Floats:
    outputs = {name for e in expressions for name in e.among(models.question.predicted)}
    found = np.empty((2, len(X), len(expressions)))
    for start in range(0, len(X), _BLOCK):
        block = slice(start, start + _BLOCK)
        variables = {name: column[block] for name, column in (given or {}).items()}
        marginals = Marginals(models, X[block], variables=variables)
        inputs = models.inputs.of(X[block])
        medians = {name: models.of(name).median_by_expansion(inputs) for name in outputs}
        for j, expression in enumerate(expressions):
            found[0, block, j] = expression.value(marginals.variables | medians)
            found[1, block, j] = distribution_of(expression, models).deviation(marginals)
    found[:, ~np.isfinite(found[0])] = np.nan
    return found
