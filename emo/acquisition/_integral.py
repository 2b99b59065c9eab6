"""The probability of improvement and the expected hypervolume improvement, in log form.

With independent Y_j ~ N(μ_j, s_j²) and z = (edge − μ) / s, both are sums over the boxes:

    PoI  = Σ_b Π_j      (Φ(z_upper) − Φ(z_lower))        Eqs. 10 and 11
    EHVI = Σ_b Π_j  s_j (h(z_upper) − h(z_lower))

The second holds because a point y of a box is gained when Y <= y, with probability Π_j Φ(z_j), and
h is the antiderivative of Φ.

    mean, std   (c, m)     predictions for c candidates
    z           (m, e, c)  the e edges of each objective, standardised for each candidate
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from emo._compile import compiled
from emo._types import Floats, Mask
from emo.acquisition._box_sums import box_sum, box_sum_gradient, log_box_sum
from emo.acquisition._normal import Antiderivative
from emo.pareto import Boxes

BLOCK = 64  # candidates whose tables fit the processor's cache together
UNDERFLOW = 1e-250  # a smaller sum of scaled tables has lost terms
_NEGLIGIBLE = 1e-16
_FAR = 1e30  # stands in for an infinite z, and keeps 0 · z finite


class Slopes(NamedTuple):
    """The log of a criterion, (c,), and its derivatives by the means and deviations, (c, m)."""

    value: Floats
    by_mean: Floats
    by_std: Floats


class Criterion(Protocol):
    """What the search needs of a criterion. Every `std` is positive.

    With ``tails=False`` a value that underflows is −∞, which is cheaper and loses nothing as long
    as some candidate has an ordinary value.
    """

    def log(self, mean: Floats, std: Floats, tails: bool = True) -> Floats: ...

    def log_with_slopes(self, mean: Floats, std: Floats, tails: bool = True) -> Slopes: ...


class Monotone(Protocol):
    """An increasing change of scale."""

    def forward(self, y: Floats) -> Floats: ...

    def slope(self, y: Floats) -> Floats: ...


class BoxIntegral:
    """PoI or EHVI, as the antiderivative decides. Three refinements change only its tables.

    `bounded[j]` is the probability that objective j cannot fall below the front's best value b.
    In that event the outcome is max(Y, b), whose table is h(z) − h(z_b). So in the mixture the
    table's value at −∞ is bounded · h(z_b) instead of 0.

    `warps[j]` says that objective j is normal on another scale, where its mean and std are given.
    The warp is taken as straight between neighbouring edges, so each step of the table is stretched
    back to the objective's own scale by one factor.

    `folded` lists the objectives that are the absolute value of a normal one, as is the distance
    from a target. Their mean and std are those before folding.
    """

    def __init__(
        self,
        boxes: Boxes,
        f: Antiderivative,
        bounded: Floats | None = None,
        warps: Mapping[int, Monotone] | None = None,
        folded: Collection[int] = (),
    ) -> None:
        self._f, self._folded = f, folded
        self._corners = boxes._lower_index, boxes._upper_index
        self._edges = boxes._edges.copy()
        self._edges[:, 0] = self._edges[:, 1]
        self._factors = np.ones((*self._edges.shape, 1))
        self._factors[:, 0, 0] = 0.0 if bounded is None else bounded
        self._stretches: dict[int, Floats] = {}
        self._log_unit = 0.0
        for j, warp in (warps or {}).items():
            if f.power:  # a probability is the same on any scale
                stretch = _stretch(warp, self._edges[j])
                self._stretches[j] = stretch[:, np.newaxis] / stretch.max()  # to stay below 1
                self._log_unit += np.log(stretch.max())
            self._edges[j] = warp.forward(self._edges[j])

    def log(self, mean: Floats, std: Floats, tails: bool = True) -> Floats:
        """The log of the criterion for each candidate."""
        values = np.empty(len(mean))
        for start in range(0, len(mean), BLOCK):
            block = slice(start, start + BLOCK)
            values[block] = self._log_block(mean[block], std[block], tails)
        return values + self._log_units(std)

    def log_with_slopes(self, mean: Floats, std: Floats, tails: bool = True) -> Slopes:
        """The log of the criterion and its derivatives."""
        z, folds = standardise(self._edges, mean, std), self._folds(mean, std)
        table, scale = self._table(z, folds)
        total, by_table = box_sum_gradient(table, *self._corners, _NEGLIGIBLE)
        for j, stretch in self._stretches.items():
            by_step = stretch * by_table[j, ::-1].cumsum(axis=0)[::-1]
            by_table[j] = by_step
            by_table[j, :-1] -= by_step[1:]
        lost = total < UNDERFLOW
        total[lost] = np.inf
        values = np.log(total) + np.log(scale).sum(axis=(0, 1))
        by_z = by_table * self._f.slope(z) * self._factors / (scale * total)
        by_log_table = {j: by_table[j] * table[j] / total for j in folds}
        values[lost] = -np.inf
        if tails and lost.any():
            values[lost], by_log, log_slope = self._in_logs(z, folds, lost)
            by_z[..., lost] = by_log * log_slope
            for j in folds:
                by_log_table[j][:, lost] = by_log[j]
        by_mean, by_std = unstandardise(by_z, z, std)
        for j, (_, of_mean, of_std) in folds.items():
            by_mean[:, j] = (by_log_table[j] * of_mean).sum(axis=0)
            by_std[:, j] = (by_log_table[j] * of_std).sum(axis=0)
        return Slopes(values + self._log_units(std), by_mean, by_std + self._f.power / std)

    def _log_units(self, std: Floats) -> Floats:
        return self._f.power * np.log(std).sum(axis=1) + self._log_unit

    def _log_block(self, mean: Floats, std: Floats, tails: bool) -> Floats:
        z, folds = standardise(self._edges, mean, std), self._folds(mean, std)
        table, scale = self._table(z, folds)
        total = box_sum(table, *self._corners)
        lost = total < UNDERFLOW
        values = np.log(np.maximum(total, UNDERFLOW)) + np.log(scale).sum(axis=(0, 1))
        if lost.any():
            values[lost] = self._in_logs(z, folds, lost)[0] if tails else -np.inf
        return values

    def _folds(self, mean: Floats, std: Floats) -> dict[int, Floats]:
        """For each folded objective, (3, e, c): its log table, and that by the mean and the std."""
        folds = {}
        for j in self._folded:
            w = np.minimum(np.maximum(self._edges[j], 0.0)[:, np.newaxis] / std[:, j], _FAR)
            w[0] = 0.0
            a = np.minimum(np.abs(mean[:, j]) / std[:, j], _FAR)
            log_table, by_log_w, by_a = self._f.log_folded(w, a)
            by_mean, by_std = by_a * np.sign(mean[:, j]), -(by_log_w + by_a * a)
            folds[j] = np.array([log_table, by_mean / std[:, j], by_std / std[:, j]])
        return folds

    def _table(self, z: Floats, folds: Mapping[int, Floats]) -> tuple[Floats, Floats]:
        """f(z) scaled to at most 1, so that no product overflows, and the (m, 1, c) scale."""
        table = self._f.value(z)
        for j, fold in folds.items():
            table[j] = np.exp(fold[0])
        scale = np.maximum(table[:, -1:], 1.0)
        table *= 1 / scale
        table[:, 0] *= self._factors[:, 0]
        for j, stretch in self._stretches.items():
            table[j, 1:] -= table[j, :-1]
            np.cumsum(stretch * table[j], axis=0, out=table[j])
        return table, scale

    def _in_logs(
        self, z: Floats, folds: Mapping[int, Floats], chosen: Mask
    ) -> tuple[Floats, Floats, Floats]:
        """For the chosen candidates log S, ∂log S/∂log T and ∂log T/∂z, all in logarithms.

        Warps are not undone here: this far out only the ranking matters, and z decides that.
        """
        log_table, log_slope = self._f.log(z.compress(chosen, axis=2))
        with np.errstate(divide="ignore"):
            log_table += np.log(self._factors)
        for j, fold in folds.items():
            log_table[j] = fold[0][:, chosen]
        return *log_box_sum(log_table, *self._corners), log_slope


def _stretch(warp: Monotone, edges: Floats) -> Floats:
    """For each edge, the length of the step up to it on its own scale over that on the warped."""
    tangent = 1 / warp.slope(edges)
    warped = warp.forward(edges)
    own, step = np.diff(edges, prepend=edges[0]), np.diff(warped, prepend=warped[0])
    return np.divide(own, step, out=tangent, where=step > 1e-9)


def standardise(edges: Floats, mean: Floats, std: Floats) -> Floats:
    """z = (edge − μ) / s, of shape (m, e, c)."""
    return _standardise(edges, np.ascontiguousarray(mean.T), np.ascontiguousarray(std.T))


def unstandardise(by_z: Floats, z: Floats, std: Floats) -> tuple[Floats, Floats]:
    """Derivatives by μ and by s from those by z."""
    return -np.einsum("mec->cm", by_z) / std, -np.einsum("mec,mec->cm", by_z, z) / std


@compiled
def _standardise(edges: Floats, mean: Floats, std: Floats) -> Floats:
    (m, e), c = edges.shape, mean.shape[1]
    z = np.empty((m, e, c))
    for j in range(m):
        for k in range(e):
            for i in range(c):
                z[j, k, i] = min(max((edges[j, k] - mean[j, i]) / std[j, i], -_FAR), _FAR)
    return z
