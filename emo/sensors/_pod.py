"""Modes from snapshots, and a whole field from a few readings."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import as_count, as_reals, as_sites
from emo._types import Floats, Ints, Mask
from emo.errors import ApproximationWarning, InputError
from emo.sensors._spectrum import RANK_TOLERANCE

_EXACT_UP_TO = 600  # snapshots or cells, whichever are fewer; beyond, the SVD is randomised


@dataclass(frozen=True, eq=False)
class POD:
    """A proper orthogonal decomposition. A site is a cell's index in the flattened grid.

    Attributes
    ----------
    modes : array of shape (sites, r)
        Orthonormal, with NaN in the rows of masked cells. This is the `U` of `select`.
    mean : array of the grid's shape
    explained : float
        The modes' share of the snapshots' variance.
    """

    modes: Floats = field(repr=False)
    mean: Floats = field(repr=False)
    explained: float

    def reconstruct(self, indices: Any, readings: ArrayLike) -> Floats:
        """The field that best fits (p,) readings at these sites, or one for each row of (t, p).

        A reading that is NaN is left out of its fit.
        """
        sites, given = self._sites(indices), as_reals("readings", readings)
        if given.ndim not in (1, 2) or given.shape[-1] != len(sites):
            raise InputError(f"readings must hold {len(sites)} values in a row; got {given.shape}.")
        anomalies = np.atleast_2d(given) - self.mean.ravel()[sites]
        amplitudes = np.zeros((len(anomalies), self.modes.shape[1]))
        patterns, pattern_of = np.unique(np.isfinite(anomalies), axis=0, return_inverse=True)
        for number, working in enumerate(patterns):
            rows = pattern_of.ravel() == number
            amplitudes[rows] = (
                anomalies[rows][:, working] @ np.linalg.pinv(self.modes[sites[working]]).T
            )
        return self.mean + (amplitudes @ self.modes.T).reshape(*given.shape[:-1], *self.mean.shape)

    def error(self, indices: Any, snapshots: ArrayLike) -> float:
        """The error of reconstructing the snapshots from these sites, relative to their anomaly.

        0 is perfect, and 1 is no better than the mean. Use snapshots that the modes have not seen.
        NaN if they hold nothing to compare.
        """
        fields = as_reals("snapshots", snapshots)
        if fields.shape[1:] != self.mean.shape:
            raise InputError(
                f"Each snapshot must have shape {self.mean.shape}; got {fields.shape[1:]}."
            )
        rebuilt = self.reconstruct(
            indices, fields.reshape(len(fields), -1)[:, self._sites(indices)]
        )
        missed, whole = np.nansum((rebuilt - fields) ** 2), np.nansum((fields - self.mean) ** 2)
        return float(np.sqrt(missed / whole)) if whole > 0 else np.nan

    def _sites(self, indices: Any) -> Ints:
        sites = as_sites(indices, len(self.modes))
        if len(masked := sites[np.isnan(self.modes[sites, 0])]):
            raise InputError(f"Site {masked[0]} is masked. Choose sites with emo.sensors.select.")
        return sites


def pod(snapshots: ArrayLike, modes: int = 10) -> POD:
    """The leading modes of snapshots about their mean. The first axis counts the snapshots.

    A cell that is NaN or masked in any snapshot is masked, unless no cell would be left. A snapshot
    without any value is skipped. There are fewer modes than asked for if the snapshots hold no
    more.

    Examples
    --------
    >>> basis = pod([[0, 0, np.nan], [1, 2, np.nan], [2, 4, np.nan]], modes=5)
    >>> basis.modes.shape, basis.reconstruct([0], [3]).round(9).tolist()
    ((3, 1), [3.0, 6.0, nan])
    """
    fields, modes = as_reals("snapshots", snapshots), as_count("modes", modes, 1)
    if fields.ndim < 2 or fields.size == 0:
        raise InputError(f"snapshots must have shape (snapshots, cells, ...); got {fields.shape}.")
    data, valid = _unmasked(fields.reshape(len(fields), -1))
    if len(data) < 2 or not np.ptp(data, axis=0).any():
        raise InputError(
            "The snapshots do not vary, so they have no modes. Give two or more that differ."
        )
    mean = np.full(len(valid), np.nan)
    mean[valid] = data.mean(axis=0)
    rounding = 1e-14 * np.abs(data).max() * data.size**0.5  # what taking the mean off leaves
    data -= mean[valid]
    singular, vectors = _leading(data, modes)
    real = singular > min(max(RANK_TOLERANCE * singular[0], rounding), singular[0] / 2)
    basis = np.full((len(valid), real.sum()), np.nan)
    basis[valid] = (vectors[real] * np.ptp(data, axis=0).astype(bool)).T
    explained = np.sum((singular[real] / np.linalg.norm(data)) ** 2)
    return POD(basis, mean.reshape(fields.shape[1:]), min(float(explained), 1.0))


def _unmasked(data: Floats) -> tuple[Floats, Mask]:
    """The columns to use, without gaps, and which they are."""
    numbers = np.flatnonzero(np.isfinite(data).any(axis=1))
    data = data[numbers]
    present = np.isfinite(data)
    if (complete := np.asarray(present.all(axis=0))).any():
        if patchy := int((present.any(axis=0) & ~complete).sum()):
            worst = numbers[present.sum(axis=1).argmin()]
            warnings.warn(
                f"{patchy:,} cells are masked, as some snapshots lack them; snapshot {worst} lacks "
                "the most. To use those cells, fill the gaps or drop such snapshots.",
                stacklevel=3,
            )
        return data[:, complete], complete
    warnings.warn(
        "Every cell has gaps, so they are filled with its mean.", ApproximationWarning, stacklevel=3
    )
    used = np.asarray(present.any(axis=0))
    means = np.mean(data[:, used], axis=0, where=present[:, used])
    return np.where(present[:, used], data[:, used], means), used


def _leading(data: Floats, count: int) -> tuple[Floats, Floats]:
    if min(data.shape) <= max(_EXACT_UP_TO, 4 * count):
        _, singular, vectors = np.linalg.svd(data, full_matrices=False)
    else:
        from sklearn.utils.extmath import randomized_svd

        _, singular, vectors = randomized_svd(data, count, n_oversamples=20, random_state=0)
    return singular[:count], vectors[:count]
