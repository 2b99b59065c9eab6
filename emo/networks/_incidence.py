"""A network from its incidence matrix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from emo._checks import as_floats, shown
from emo.errors import InputError
from emo.networks._network import ENVIRONMENT, Network, Stream


def from_incidence(
    matrix: ArrayLike,
    cost: ArrayLike | None = None,
    failure_probability: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    streams: Sequence[Stream] | None = None,
) -> Network:
    """The network of a (units, streams) matrix: +1 where a stream enters, −1 where it leaves.

    A stream with one entry has the environment at its other end. Streams are numbered from 1 unless
    named. `sigma` is each sensor's standard deviation.

    Examples
    --------
    >>> splitter = from_incidence([[1, -1, -1]], cost=[5, 2, 3])
    >>> splitter.observable([1]), splitter.score([2, 3]).cost
    (False, 5.0)
    """
    D = as_floats("matrix", matrix)
    if D.ndim != 2 or D.size == 0:
        raise InputError(f"The matrix must have shape (units, streams); got {D.shape}.")
    given = range(1, D.shape[1] + 1) if streams is None else streams
    names = np.array(given, dtype=object).ravel().tolist()
    if len(names) != D.shape[1]:
        raise InputError(f"streams must hold {D.shape[1]} names; got {len(names)}.")
    if len(idle := np.flatnonzero(~D.any(axis=1))):
        raise InputError(f"No stream reaches unit {idle[0] + 1}, which is cut off. Remove its row.")
    pairs = []
    for name, column in zip(names, D.T, strict=True):
        if sorted(column[column != 0]) not in ([-1], [1], [-1, 1]):
            raise InputError(
                f"The column of stream {shown(name)} must hold one −1, one +1, or one of each."
            )
        rows = [np.flatnonzero(column == sign) for sign in (-1, 1)]
        pairs.append([f"unit {row[0] + 1}" if len(row) else ENVIRONMENT for row in rows])
    names = [name.item() if isinstance(name, np.generic) else name for name in names]
    data = {"cost": cost, "failure_probability": failure_probability, "sigma": sigma}
    return Network(names, pairs, data)
