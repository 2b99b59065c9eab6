"""The candidate sites with their costs and rules, checked."""

from typing import Any

import numpy as np

from emo._checks import as_count, as_floats, as_number, as_reals, shown
from emo._types import Floats, Ints, Mask
from emo.errors import InputError
from emo.sensors._pod import POD
from emo.sensors._spectrum import RANK_TOLERANCE

MAX_SENSORS = 5_000
_ROUNDING = 1e-12  # of the budget


class CandidateSites:
    """The usable sites, numbered from 0. `rows` maps those numbers to the user's.

    `U` is scaled by `unit` to entries of at most 1, and lacks the modes that no site sees. `pod` is
    the decomposition that it came from, if that was given.
    """

    def __init__(
        self, U: Any, count: Any, cost: Any, budget: Any, forbidden: Any, required: Any
    ) -> None:
        self.pod = U if isinstance(U, POD) else None
        matrix = as_reals("U", U.modes if isinstance(U, POD) else U)
        if matrix.ndim != 2 or matrix.size == 0:
            raise InputError(f"U must have shape (sites, modes); got {matrix.shape}.")
        n = len(matrix)
        self.count = as_count("count", count, 1, MAX_SENSORS)
        barred, needed = _marked("forbidden", forbidden, n), _marked("required", required, n)
        prices = _as_prices(cost, budget, n)
        usable = np.isfinite(matrix).all(axis=1) & np.isfinite(prices) & ~barred
        if len(clash := np.flatnonzero(needed & ~usable)):
            raise InputError(
                f"The required site {clash[0]} is forbidden, or has NaN as a value or cost."
            )
        self.rows = np.flatnonzero(usable & (matrix.any(axis=1) | needed))
        if not needed.sum() <= self.count <= len(self.rows):
            raise InputError(
                f"count must lie from the {needed.sum()} required sites to the {len(self.rows)} "
                f"that are allowed and neither NaN nor 0 throughout; got {self.count}."
            )
        self.unit = float(np.abs(matrix[self.rows]).max())
        if self.unit == 0:
            raise InputError("U is 0 at every allowed site, so no sensor would see anything.")
        self.U = _visible(matrix[self.rows] / self.unit)
        self.columns = np.ascontiguousarray(self.U.T)
        self.cost, self.required = prices[self.rows], np.flatnonzero(needed[self.rows])
        self._by_price = np.argsort(self.cost, kind="stable")
        self._budget = np.inf if budget is None else as_number("budget", budget)
        least = self.cost[self.required].sum() + self._cheapest(self.required).sum()
        if least > self._budget * (1 + _ROUNDING):
            raise InputError(
                f"No {self.count} sensors fit the budget of {self._budget:.12g}. "
                f"The cheapest set costs {least:.12g}."
            )

    def open_to(self, chosen: Ints) -> Mask:
        """The sites that can join these, and still leave the money to complete the set."""
        dearest = self._budget * (1 + _ROUNDING)
        if dearest < np.inf:
            rest = self._cheapest(chosen)
            dearest = max(dearest - self.cost[chosen].sum() - rest[:-1].sum(), rest[-1])
        mask = self.cost <= dearest
        mask[chosen] = False
        return mask

    def _cheapest(self, chosen: Ints) -> Floats:
        """The prices of the cheapest way to complete the set, rising."""
        taken = set(chosen.tolist())
        others = [site for site in self._by_price[: self.count].tolist() if site not in taken]
        return self.cost[others[: self.count - len(chosen)]]


def _visible(U: Floats) -> Floats:
    _, singular, vectors = np.linalg.svd(np.linalg.qr(U, mode="r"), full_matrices=False)
    seen = singular > RANK_TOLERANCE * singular[0]
    return np.ascontiguousarray(U if seen.sum() == U.shape[1] else U @ vectors[seen].T)


def _as_prices(cost: Any, budget: Any, n: int) -> Floats:
    if cost is None:
        if budget is not None:
            raise InputError("A budget needs a cost for each site. Give cost too.")
        return np.zeros(n)
    prices = as_reals("cost", cost).ravel()
    if len(prices) != n or (prices < 0).any():
        raise InputError(f"cost must hold {n} numbers >= 0, one a site; got {shown(cost)}.")
    return prices


def _marked(name: str, given: Any, n: int) -> Mask:
    """From site numbers, or from a mask with an entry for each site."""
    mask = np.zeros(n, dtype=bool)
    if given is None:
        return mask
    items = as_floats(name, sorted(given) if isinstance(given, set | frozenset) else given)
    boolean = np.asarray(given).dtype == bool
    if items.size == n and (boolean or (n > 2 and np.isin(items, (0, 1)).all())):
        return items.ravel() == 1
    from_where = isinstance(given, tuple) and len(given) == 1  # np.where of a flat mask
    if boolean or (items.ndim > 1 and not from_where):
        raise InputError(
            f"{name} must be a flat list of sites' numbers, or a mask of {n} entries; got shape "
            f"{items.shape}. np.ravel_multi_index turns grid coordinates into sites."
        )
    mask[[as_count(f"A {name} site", item, 0, n - 1) for item in items.ravel().tolist()]] = True
    return mask
