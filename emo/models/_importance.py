"""Importance sampling of rare failures, in the space of independent standard normal numbers.

The sampling density is a mixture of normal ones. The cross-entropy method (Rubinstein and Kroese
2004; Kurtz and Song 2013) moves their centres, level by level, to where each margin falls below 0.
The standard density stays among them, which bounds every weight (Hesterberg 1995), and wider ones
keep looking for modes of failure that the rest have missed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, softmax

from emo._types import Floats
from emo.models._normals import BaseSamples

RAREST = 1e-11  # a margin that is still positive at this chance is followed no further
_WIDTHS, _DEFENSIVE = np.array([1.0, 1.7, 3.0]), 0.24  # about the origin, and their share together
_ELITE, _LEAST_ELITE = 0.08, 24
_MOST_LEVELS, _MOST_MODES = 9, 8
_MODE_RADIUS = 1.8  # farther from every centre, a sample starts a mode of its own
_LEAST_EFFECTIVE = 20.0  # samples, down to which uneven weights are believed


class Mixture(NamedTuple):
    """Normal densities of unit variance about the `centres`, beside those about the origin."""

    centres: Floats  # (j, k)
    shares: Floats  # (j,)

    @classmethod
    def about_origin(cls, k: int) -> "Mixture":
        return cls(np.empty((0, k)), np.empty(0))

    def sample(self, count: int, seed: int) -> tuple[Floats, Floats]:
        """Quasi-random draws, and weights with which they stand for the standard density."""
        k, rest = self.centres.shape[1], _DEFENSIVE if len(self.shares) else 1.0
        centres = np.vstack([np.zeros((len(_WIDTHS), k)), self.centres])
        # In many dimensions a wide density has no sample near anything that matters.
        widths = np.append(1 + (_WIDTHS - 1) * min(3 / k, 1) ** 0.5, np.ones(len(self.shares)))
        shares = np.append(np.full(len(_WIDTHS), rest / len(_WIDTHS)), (1 - rest) * self.shares)
        own = (
            np.cumsum(shares)
            .searchsorted((np.arange(count) + 0.5) / count)
            .clip(max=len(shares) - 1)
        )
        normals = BaseSamples([*map(str, range(k))], count, (seed,)).normals
        U = centres[own] + widths[own, np.newaxis] * np.column_stack([*normals.values()])
        logs = -cdist(U, centres, "sqeuclidean") / (2 * widths**2) - k * np.log(widths)
        density = logsumexp(logs, axis=1, b=np.bincount(own, minlength=len(shares)))
        return U, np.exp(-np.vecdot(U, U) / 2 - density)


def adapted(
    margins: Callable[[Floats], Floats], start: Mixture, count: int
) -> tuple[Mixture, Floats]:
    """A density for the failures of each of p margins, which come as (p, s) for s draws.

    Also returns for each the chance down to which it was followed without reaching 0, or else 0.
    """
    mixture, reached = start, np.empty(0)
    for level in range(_MOST_LEVELS):
        U, weights = mixture.sample(count, level)
        values, modes, chances, unreached = margins(U), [], [], []
        size = max(round(_ELITE * count / len(values) ** 0.5), _LEAST_ELITE)
        for j, margin in enumerate(values):
            threshold = max(np.partition(margin, size)[size], 0.0)
            elite = margin < threshold
            if not elite.any():  # it is flat, so no draw can be told from another
                unreached.append(0.0 if np.isinf(threshold) or np.ptp(margin) == 0 else 3 / count)
                continue
            chance = float(weights[elite].sum())
            is_stuck = level > 1 and chance > reached[j] / 2 > 0  # against a bound of the inputs
            unreached.append(chance if threshold > 0 else 0.0)
            if threshold == 0 or (chance > RAREST and not is_stuck):
                modes.append(_modes(U[elite], weights[elite]))
                chances.append(chance if threshold == 0 else -1.0)
        reached = np.array(unreached)
        mixture = _joined(modes, np.array(chances), U.shape[1])
        if min(chances, default=0.0) >= 0 and (level > 0 or len(start.shares) or not modes):
            break
    return mixture, reached


def _joined(modes: list[Mixture], chances: Floats, k: int) -> Mixture:
    """Half of the draws serve each margin alike, and half go by its chance, where that is known."""
    if not modes:
        return Mixture.about_origin(k)
    known = np.maximum(chances, 0) + 1e-300
    shares = (1 / len(modes) + known / known.sum()) / 2
    own = (share * each.shares for share, each in zip(shares, modes, strict=True))
    return Mixture(np.vstack([each.centres for each in modes]), np.concatenate([*own]))


def _modes(U: Floats, weights: Floats) -> Mixture:
    """Weighted k-means, along the directions in which the draws are not standard normal."""
    for power in 0.7 ** np.arange(12):
        tempered = softmax(power * np.log(weights + 1e-300))
        if (effective := 1 / (tempered @ tempered)) >= min(_LEAST_EFFECTIVE, len(U) / 2):
            break
    moments, axes = np.linalg.eigh(U.T * tempered @ U)
    by_chance = (1 + (U.shape[1] / effective) ** 0.5) ** 2  # Marchenko and Pastur's edge
    axes = axes[:, moments >= min(by_chance, moments[-1])]
    points = U @ axes
    centres = points[[tempered.argmax()]]
    while len(centres) < _MOST_MODES:
        distances = cdist(points, centres).min(axis=1)
        if not (far := distances > _MODE_RADIUS).any():
            break
        centres = np.vstack([centres, points[(far * tempered).argmax()]])
    for _ in range(2):
        members = (
            cdist(centres, points).argmin(axis=0) == np.arange(len(centres))[:, None]
        ) * tempered
        members = members[members.sum(axis=1) > 0]
        centres = members @ points / members.sum(axis=1, keepdims=True)
    shares = members.sum(axis=1) ** 0.5  # so that a lesser mode is not lost
    return Mixture(centres @ axes.T, shares / shares.sum())
