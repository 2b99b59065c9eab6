"""What the models say, in the user's names and units, and how far to believe it."""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from emo._types import Floats
from emo.errors import InputError
from emo.space._space import Params
from emo.strategy._threads import one_blas_thread
from emo.study._ledger import Ledger
from emo.study._navigator import Navigator

if TYPE_CHECKING:
    from emo.strategy._output_model import OutputModel

_SOBOL_POINTS = 30_000  # predictions, for a model of 1,000 results
_LEVELS = 1_024  # of each variable, for the Sobol indices
_SLICE_POINTS = 25


class Prediction(NamedTuple):
    """Arrays with a row for each point and a column for each output."""

    mean: Floats
    std: Floats


class Validation(NamedTuple):
    """An output's results, each with its prediction from the others."""

    actual: Floats
    mean: Floats
    std: Floats

    @property
    def explained(self) -> float:
        """Q², the share of the variance that the predictions explain; NaN for a constant."""
        if (span := np.ptp(self.actual)) == 0:
            return np.nan
        return float(
            1 - np.mean(((self.actual - self.mean) / span) ** 2) / np.var(self.actual / span)
        )

    @property
    def covered(self) -> float:
        """The share of the results within two deviations, or a millionth of the range."""
        reach = 2 * self.std + 1e-6 * np.ptp(self.actual)
        return float(np.mean(np.abs(self.actual - self.mean) <= reach))


class Sobol(NamedTuple):
    """Shares of each output's variance, (outputs, free variables)."""

    first: Floats  # due to a variable alone
    total: Floats  # with all its interactions


class Slice(NamedTuple):
    """The prediction as one variable runs through its range."""

    values: list[Any]
    mean: Floats
    std: Floats


class Insight:
    """The models of a ledger that does not change meanwhile."""

    @one_blas_thread()
    def __init__(self, navigator: Navigator, ledger: Ledger) -> None:
        definition, done = ledger.definition, ledger.having("done")
        if not done:
            raise InputError("There is no result to predict from yet. Tell or add some first.")
        self._space, self.names = definition.space, definition.outputs.names
        models, signs = navigator.models(), definition.outputs.signs
        others = self.names[len(signs) :]
        columns = (np.array([r.outcome.values[n] for r in done], dtype=float) for n in others)
        self._models: list[OutputModel] = [*models.objectives, *map(models.of, columns)]
        self._signs = np.append(signs, np.ones(len(others)))
        self.samples = len(models.points)

    @one_blas_thread()
    def predict(self, X: Floats) -> Prediction:
        """The objectives and the constrained outputs at rows of the unit cube."""
        mean, std = np.stack([model.in_own_units(X) for model in self._models], axis=-1)
        return Prediction(mean * self._signs, std)

    @cached_property
    @one_blas_thread()
    def validations(self) -> dict[str, Validation]:
        """By output. It needs three results."""
        if self.samples < 3:
            raise InputError("Checking the models takes at least 3 results. Tell or add more.")
        found = (model.left_out() for model in self._models)
        return {
            name: Validation(sign * actual, sign * mean, std)
            for name, sign, (actual, mean, std) in zip(self.names, self._signs, found, strict=True)
        }

    @cached_property
    @one_blas_thread()
    def sobol(self) -> Sobol:
        """Of the models' means, with independent variables over their whole ranges."""
        from scipy.stats import qmc, sobol_indices

        axes = self._space.domain.axes
        d, k = len(axes), len(self.names)
        points = _SOBOL_POINTS * min(1_000 / self.samples, 4) * min(3 / k, 1)
        n = 2 ** int(np.log2(np.clip(points / (d + 2), 128, 4_096)))
        # By table, so that the same number always stands for the same value, even of a set.
        tables = [axis.sample((np.arange(_LEVELS) + 0.5) / _LEVELS) for axis in axes]

        def f(levels: Any) -> Floats:
            X = np.hstack([table[i] for table, i in zip(tables, levels.T, strict=True)])
            return np.array([model.median(X) for model in self._models])

        A, B = np.hsplit(qmc.Sobol(2 * d, rng=0).integers(_LEVELS, n=n), 2)
        f_A, f_B = f(A), f(B)
        f_AB = np.array([f(np.where(np.arange(d) == j, B, A)) for j in range(d)])
        low, span = f_A.min(axis=1, keepdims=True), np.ptp(f_A, axis=1, keepdims=True)
        span[span <= 1e-12 * np.abs(low)] = np.inf  # a constant
        # Each output twice, as SciPy fails on one output of one variable.
        samples = {"f_A": f_A, "f_B": f_B, "f_AB": f_AB}
        scaled = {key: np.tile((values - low) / span, (2, 1)) for key, values in samples.items()}
        with np.errstate(invalid="ignore"):
            found = sobol_indices(func=scaled, n=n)
        indices = np.reshape([found.first_order, found.total_order], (2, 2 * k, d))[:, :k].clip(
            0, 1
        )
        return Sobol(np.minimum(*indices), indices[1])

    def by_influence(self) -> list[str]:
        """The free variables, the one that matters most to some output first."""
        order = np.argsort(-self.sobol.total.max(axis=0), kind="stable")
        return [self._space.free[j] for j in order]

    def slice(self, params: Params, name: str) -> Slice:
        """Along one free variable, with the others as in `params`."""
        values, X = self._space.along(params, name, _SLICE_POINTS)
        return Slice(values, *self.predict(X))
