"""The likelihood of measurements, by the models of their curves (Kennedy and O'Hagan 2001).

An experiment's residuals r, in units of their errors, are normal with the covariance

    C(x) = σ² I + s(x)² U diag(λ) U'

The second term is the surrogate's error: its draws near the best run give U and λ, and s(x) is its
scale elsewhere. σ is 1 for known errors. An unknown σ is integrated out under the prior 1 / σ.
"""

import numpy as np

from emo._checks import shown
from emo._types import Floats
from emo.errors import InputError
from emo.formulas import Functional
from emo.models._models import Models
from emo.question import Question

_BLOCK = 400_000  # residuals at a time


def misfits_of(question: Question) -> dict[str, Functional]:
    """Those that the objectives name, or else any. Each measurement must count once."""
    every = [
        n for n in question.predicted if n in question.functionals and question.functionals[n].data
    ]
    names = [n for n in every if any(n in loss.names for loss in question.losses)] or every
    if not names:
        raise InputError(
            "The study has no misfit to calibrate by. Give it `data`, and an objective whose "
            "formula is like 'misfit(current, measured)'."
        )
    found = {name: question.functionals[name] for name in names}
    for i, (name, one) in enumerate(found.items()):
        for other in names[:i]:
            if (
                one.data == found[other].data
                and np.isin(one.positions, found[other].positions).any()
            ):
                raise InputError(
                    f"{other} and {name} share points of {shown(one.data)}, which would count "
                    "twice. Keep one of them, or let their stretches end apart."
                )
    return found


class DataLikelihood:
    """Of one misfit, at rows of the domain. The surrogate's error is drawn at the row `near`."""

    def __init__(self, models: Models, functional: Functional, near: Floats) -> None:
        self.functional, self._inputs = functional, models.inputs
        self.curves = {name: models.curve(name).model for name in functional.rests_on}
        self.count = len(functional.positions)
        self.has_errors = models.question.data[str(functional.data)].error is not None
        self.variance = 1.0  # σ²
        X = self._inputs.of(near)
        drawn = functional.pointwise(
            lambda n, at: self.curves[n].mean(X, at) + self.curves[n].errors(X, at)[0]
        )
        errors = np.nan_to_num(drawn - self.residuals(near), posinf=0, neginf=0)
        _, singular, self._axes = np.linalg.svd(errors / len(errors) ** 0.5, full_matrices=False)
        self._spreads = singular / self._scale(near)

    def residuals(self, X: Floats) -> Floats:
        """(c, N), of the mean curves."""
        inputs = self._inputs.of(X)
        return self.functional.pointwise(lambda name, at: self.curves[name].mean(inputs, at))

    def log(self, X: Floats) -> Floats:
        """(c,), up to a constant."""
        found = []
        for block in np.array_split(X, min(1 + len(X) * self.count // _BLOCK, len(X))):
            squares = np.sum(self.whitened(self.residuals(block), block) ** 2, axis=1)
            fit = squares if self.has_errors else self.count * np.log(squares + 1e-300)
            found.append(-fit / 2 - np.log(self._widening(block)).sum(axis=1))
        return np.concatenate(found)

    def whitened(self, residuals: Floats, X: Floats) -> Floats:
        """Rows times C⁻¹ᐟ², for as many rows of the domain or for one."""
        shrinking = (residuals @ self._axes.T) * (1 / self._widening(X) - 1)
        return (residuals + shrinking @ self._axes) / self.variance**0.5

    def drawn_errors(self, X: Floats, onto: Floats, rng: np.random.Generator) -> Floats:
        """(c, k): for each row a draw of the surrogate's error over σ, times the (N, k) matrix."""
        normals = rng.standard_normal((len(X), len(self._axes)))
        sizes = np.outer(self._scale(X), self._spreads) / self.variance**0.5
        return normals * sizes @ (self._axes @ onto)

    def _widening(self, X: Floats) -> Floats:
        return np.hypot(1, np.outer(self._scale(X), self._spreads) / self.variance**0.5)

    def _scale(self, X: Floats) -> Floats:
        """The geometric mean of the curves' own."""
        inputs = self._inputs.of(X)
        return np.exp(np.mean([np.log(model.scale(inputs)) for model in self.curves.values()], 0))
