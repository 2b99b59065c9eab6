"""The leading modes of snapshots, and what cross-validation says of them.

Modes fit their own snapshots better than new ones. So what they miss, and how many of them are
worth having, is judged on snapshots left out. These are left out in unbroken blocks, because
neighbours in time are alike.
"""

from typing import NamedTuple

import numpy as np

from emo._types import Floats
from emo.sensors._posterior import FieldPosterior, FieldPrior
from emo.sensors._spectrum import RANK_TOLERANCE

MOST_MODES = 200  # that validation chooses among
_EXACT_UP_TO = 600  # snapshots or cells, whichever are fewer; beyond, the SVD is randomised
_BLOCKS, _MOST_FACTORISED = 5, 2_000
_LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
_TRIAL_SENSORS, _MOST_TRIAL_SNAPSHOTS = (4, 16, 64, 256), 100
_NO_BETTER = 0.01  # an error this much lower is not worth more modes


class Modes(NamedTuple):
    """Orthonormal (r, n) vectors, and the variances of their amplitudes."""

    vectors: Floats
    variances: Floats

    @classmethod
    def of(cls, anomalies: Floats, count: int, rounding: float) -> "Modes":
        """Up to `count`, without those whose singular value is mere `rounding`."""
        if min(anomalies.shape) <= max(_EXACT_UP_TO, 4 * count):
            _, singular, vectors = np.linalg.svd(anomalies, full_matrices=False)
        else:
            from sklearn.utils.extmath import randomized_svd

            _, singular, vectors = randomized_svd(
                anomalies, count, n_oversamples=20, random_state=0
            )
        real = singular > min(max(RANK_TOLERANCE * singular[0], rounding), singular[0] / 2)
        return cls(vectors[real], singular[real] ** 2 / max(len(anomalies) - 1, 1)).leading(count)

    def leading(self, count: int) -> "Modes":
        """The first few."""
        return Modes(self.vectors[:count].copy(), self.variances[:count])


class BlockCrossValidation:
    """Each block of the snapshots, with up to `most` modes of all the other blocks."""

    def __init__(self, anomalies: Floats, most: int, rounding: float) -> None:
        self._count, self._sites = anomalies.shape
        self._folds = []
        # Snapshots of many sites are factorised once, and the blocks work in their coordinates.
        wide = self._count < min(self._sites / 4, _MOST_FACTORISED)
        Q, R = np.linalg.qr(anomalies.T) if wide else (None, anomalies.T)
        for block in np.array_split(np.arange(self._count), min(_BLOCKS, self._count)):
            others = np.delete(R.T, block, axis=0)
            mean = others.mean(axis=0)
            modes = Modes.of(others - mean, most, rounding)
            if Q is not None:
                modes, mean = modes._replace(vectors=modes.vectors @ Q.T), Q @ mean
            self._folds.append((modes, anomalies[block] - mean))

    def residual(self, count: int) -> Floats:
        """The variance that so many modes miss at each site, in snapshots new to them."""
        squares = np.zeros(self._sites)
        for modes, unseen in self._folds:
            vectors = modes.vectors[:count]
            squares += ((unseen - unseen @ vectors.T @ vectors) ** 2).sum(axis=0)
        return squares / self._count

    def best_count(self, most: int, noise: float) -> int:
        """The fewest modes that reconstruct about as well as any number."""
        counts = [*(count for count in _LADDER if count < most), most]
        errors = np.array([self._error(count, noise) for count in counts])
        return counts[int(np.argmax(errors <= (1 + _NO_BETTER) * errors.min()))]

    def _error(self, count: int, noise: float) -> float:
        """The geometric mean over few and many random sensors, the same for each count."""
        rng, residual = np.random.default_rng(0), self.residual(count)
        sizes = sorted({min(size, (self._sites + 1) // 2) for size in _TRIAL_SENSORS})
        squares = np.zeros(len(sizes))
        for modes, block in self._folds:
            vectors, variances = modes.leading(count)
            prior = FieldPrior(vectors.T * np.sqrt(variances), variances, residual, noise**2)
            unseen = block[:: 1 + len(block) // _MOST_TRIAL_SNAPSHOTS]
            for j, size in enumerate(sizes):
                sites = rng.choice(self._sites, size, replace=False)
                readings = unseen[:, sites] + rng.normal(0, noise, (len(unseen), size))
                squares[j] += ((FieldPosterior(prior, sites).mean(readings) - unseen) ** 2).sum()
        return float(np.prod(squares ** (0.5 / len(sizes))))
