"""Modes from snapshots, and a whole field from a few readings."""

import warnings
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import as_count, as_flag, as_number, as_reals, as_sites, shown
from emo._types import Floats, Ints, Mask
from emo.errors import ApproximationWarning, InputError
from emo.sensors._modes import MOST_MODES, BlockCrossValidation, Modes
from emo.sensors._posterior import FieldPosterior, FieldPrior

USELESS = 0.9  # an error from which sensors recover less than a fifth of the variance
_OUTLIER = 10  # standard deviations between a reading and its site's mean


@dataclass(frozen=True, eq=False)
class POD:
    """A proper orthogonal decomposition. A site is a cell's index in the flattened grid.

    Attributes
    ----------
    modes : array of shape (sites, r)
        Orthonormal, with NaN in the rows of masked cells. This is the `U` of `select`.
    mean : array of the grid's shape
        The mean of the snapshots.
    explained : float
        The modes' share of the snapshots' variance.
    variances : array of shape (r,)
        The variances of the modes' amplitudes. Without them, reconstruction is by least squares.
    residual : array of the grid's shape
        The variance that the modes miss, in snapshots that they have not seen.
    noise : float
        The standard deviation of a sensor's own error.
    """

    modes: Floats = field(repr=False)
    mean: Floats = field(repr=False)
    explained: float
    _: KW_ONLY
    variances: Floats | None = field(default=None, repr=False)
    residual: Floats | None = field(default=None, repr=False)
    noise: float = 0.0

    @overload
    def reconstruct(
        self,
        indices: Any,
        readings: ArrayLike,
        *,
        return_std: Literal[False] = ...,
        regularise: bool = ...,
    ) -> Floats: ...

    @overload
    def reconstruct(
        self, indices: Any, readings: ArrayLike, *, return_std: Literal[True]
    ) -> tuple[Floats, Floats]: ...

    def reconstruct(
        self,
        indices: Any,
        readings: ArrayLike,
        *,
        return_std: bool = False,
        regularise: bool = True,
    ) -> Floats | tuple[Floats, Floats]:
        """The likeliest field given (p,) readings at these sites, or one for each row of (t, p).

        A reading that is NaN is left out of its fit. `return_std` adds each value's standard
        deviation. `regularise=False` gives the papers' least squares, which has none.
        """
        sites, given = self._sites(indices), as_reals("readings", readings)
        if given.ndim not in (1, 2) or given.shape[-1] != len(sites):
            raise InputError(f"readings must hold {len(sites)} values in a row; got {given.shape}.")
        if as_flag("return_std", return_std) and not regularise:
            raise InputError("Least squares gives no standard deviation. Leave out regularise.")
        anomalies = np.atleast_2d(given) - self.mean.ravel()[sites]
        if self.variances is not None:
            self._check_readings(sites, anomalies)
        fields = np.empty((len(anomalies), len(self.modes)))
        variances = np.empty_like(fields) if return_std else None
        for rows, working in _missing_patterns(anomalies):
            fields[rows] = self._fit(sites[working], anomalies[rows][:, working], regularise)
            if variances is not None:
                variances[rows] = FieldPosterior(self._prior, np.unique(sites[working])).variance()
        shape = (*given.shape[:-1], *self.mean.shape)
        rebuilt = self.mean + fields.reshape(shape)
        if variances is None:
            return rebuilt
        return rebuilt, np.where(np.isnan(rebuilt), np.nan, np.sqrt(variances).reshape(shape))

    def error(self, indices: Any, snapshots: ArrayLike, *, regularise: bool = True) -> float:
        """The error of reconstructing the snapshots from these sites, relative to their anomaly.

        0 is perfect, and 1 is no better than the mean. Use snapshots that the modes have not seen.
        NaN if they hold nothing to compare. What the sensors' `noise` would add is included.
        """
        sites, fields = self._sites(indices), as_reals("snapshots", snapshots)
        if fields.shape[1:] != self.mean.shape:
            raise InputError(
                f"Each snapshot must have shape {self.mean.shape}; got {fields.shape[1:]}."
            )
        anomalies, missed = (fields - self.mean).reshape(len(fields), self.mean.size), 0.0
        for rows, working in _missing_patterns(anomalies[:, sites]):
            read, true = sites[working], anomalies[rows]
            missed += np.nansum((self._fit(read, true[:, read], regularise) - true) ** 2)
            if self.noise > 0:  # the fit is linear, so each sensor's noise adds its own share
                echo = self._fit(read, self.noise * np.eye(len(read)), regularise)
                missed += np.nansum(echo**2 * np.isfinite(true).sum(axis=0))
        whole = np.nansum(anomalies**2)
        return float(np.sqrt(missed / whole)) if whole > 0 else np.nan

    def expected_error(self, indices: Any) -> float:
        """The `error` that the model expects. For sites chosen by it, this is somewhat hopeful."""
        variance = FieldPosterior(self._prior, np.unique(self._sites(indices))).variance()
        return float(np.sqrt(variance.sum() / self._prior.total()))

    @cached_property
    def _prior(self) -> FieldPrior:
        if self.variances is None or self.residual is None:
            raise InputError("These modes have no variances. Make them with emo.sensors.pod.")
        loadings = np.nan_to_num(self.modes) * np.sqrt(self.variances)
        residual = np.nan_to_num(self.residual).ravel()
        return FieldPrior(loadings, self.variances, residual, self.noise**2)

    def _fit(self, sites: Ints, readings: Floats, regularise: bool) -> Floats:
        """The (t, n) fields for (t, p) readings without gaps, both less the mean."""
        if not as_flag("regularise", regularise) or self.variances is None:
            return readings @ np.linalg.pinv(self.modes[sites]).T @ self.modes.T
        distinct = np.unique(sites)
        same = sites[:, np.newaxis] == distinct  # readings of one site are averaged
        return FieldPosterior(self._prior, distinct).mean(readings @ (same / same.sum(axis=0)))

    def _check_readings(self, sites: Ints, anomalies: Floats) -> None:
        loadings, _, residual, noise = self._prior
        spread = np.sqrt((loadings[sites] ** 2).sum(axis=1) + residual[sites] + noise)
        if len(outliers := np.argwhere((np.abs(anomalies) > _OUTLIER * spread) & (spread > 0))):
            row, j = outliers[0]
            mean = self.mean.ravel()[sites[j]]
            warnings.warn(
                f"Site {sites[j]} reads {mean + anomalies[row, j]:.6g}, but its snapshots have "
                f"{mean:.6g} ± {spread[j]:.2g}, so the field and its uncertainty may be far off. "
                "Check the readings' units and order, and leave out those that are faulty.",
                stacklevel=3,
            )

    def _sites(self, indices: Any) -> Ints:
        sites = as_sites(indices, len(self.modes))
        if len(masked := sites[np.isnan(self.modes[sites, 0])]):
            raise InputError(f"Site {masked[0]} is masked. Choose sites with emo.sensors.select.")
        return sites


def _missing_patterns(readings: Floats) -> Iterator[tuple[Mask, Mask]]:
    """The rows in which the same sensors work, and those sensors."""
    patterns, pattern_of = np.unique(np.isfinite(readings), axis=0, return_inverse=True)
    for number, working in enumerate(patterns):
        yield pattern_of.ravel() == number, working


def pod(snapshots: ArrayLike, modes: int | str = 10, *, noise: float = 0.0) -> POD:
    """The leading modes of snapshots about their mean. The first axis counts the snapshots.

    `modes="auto"` chooses their number by cross-validation. `noise` is the standard deviation of a
    sensor's error, beyond any that the snapshots hold already.

    A cell that is NaN or masked in any snapshot is masked, unless no cell would be left. A snapshot
    without any value is skipped. There are fewer modes than asked for if the snapshots hold no
    more.

    Examples
    --------
    >>> basis = pod([[0, 0, np.nan], [1, 2, np.nan], [2, 4, np.nan]], modes=5)
    >>> basis.modes.shape, basis.reconstruct([0], [3]).round(9).tolist()
    ((3, 1), [3.0, 6.0, nan])
    """
    fields, automatic = as_reals("snapshots", snapshots), isinstance(modes, str)
    if automatic and modes != "auto":
        raise InputError(f"modes must be a whole number or 'auto'; got {shown(modes)}.")
    most = MOST_MODES if automatic else as_count("modes", modes, 1)
    if (noise := as_number("noise", noise)) < 0:
        raise InputError(f"noise is a standard deviation, at least 0; got {noise:g}.")
    if fields.ndim < 2 or fields.size == 0:
        raise InputError(f"snapshots must have shape (snapshots, cells, ...); got {fields.shape}.")
    data, valid = _unmasked(fields.reshape(len(fields), -1))
    if len(data) < 2 or not np.ptp(data, axis=0).any():
        raise InputError(
            "The snapshots do not vary, so they have no modes. Give two or more that differ."
        )
    mean, residual = np.full((2, len(valid)), np.nan)
    mean[valid] = data.mean(axis=0)
    rounding = 1e-14 * np.abs(data).max() * data.size**0.5  # what taking the mean off leaves
    data -= mean[valid]
    found = Modes.of(data, most, rounding)
    validation = BlockCrossValidation(data, len(found.vectors), rounding)
    if automatic:
        found = found.leading(validation.best_count(len(found.vectors), noise))
    residual[valid] = validation.residual(len(found.vectors))
    basis = np.full((len(valid), len(found.vectors)), np.nan)
    basis[valid] = (found.vectors * np.ptp(data, axis=0).astype(bool)).T
    return POD(
        basis,
        mean.reshape(fields.shape[1:]),
        min(float(found.variances.sum() / data.var(axis=0, ddof=1).sum()), 1.0),
        variances=found.variances,
        residual=residual.reshape(fields.shape[1:]),
        noise=noise,
    )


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
