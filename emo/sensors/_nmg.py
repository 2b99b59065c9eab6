"""The nondominated-solution-based multiobjective greedy method (Nakai and others 2022).

Each step adds every open site to every kept set, and keeps the best by non-dominated sorting. With
one objective that is the group-greedy method, and with one kept set as well the pure greedy one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emo._progress import Report
from emo._types import Floats, Ints, Mask
from emo.pareto._objectives import Own
from emo.sensors import _sieve
from emo.sensors._sites import Sites
from emo.sensors._spectrum import Spectrum
from emo.sensors._truncation import kept

BUILT_IN = ("D", "A", "E", "cost")
_E = BUILT_IN.index("E")
_BLOCK = 4_096  # candidates whose scores stay in the processor's cache
_REGROWTH = 6  # of the pool, after which the sieve is renewed
_EXCHANGE_PASSES = 5


class _Pool(NamedTuple):
    """Candidate sets, each a parent with one more site."""

    parent: Ints
    site: Ints
    rank: Ints  # of the set's matrix
    losses: Floats

    def take(self, rows: Ints) -> "_Pool":
        return _Pool._make(column.take(rows, axis=0) for column in self)


class Search:
    """A set is a row of site numbers in the order of their choice."""

    def __init__(
        self,
        sites: Sites,
        objectives: Sequence[str | Own],
        keep: int,
        truncation: str,
        rng: np.random.Generator,
    ) -> None:
        self._sites, self._keep, self._truncation, self._rng = sites, keep, truncation, rng
        self._own = [item for item in objectives if callable(item)]
        every = [*BUILT_IN, *self._own]
        self._rows = np.array([every.index(item) for item in objectives])
        self._needs_e = "E" in objectives
        # A set's key is the exclusive or of its sites' keys, whatever their order.
        self._keys = np.random.default_rng(0).integers(2**63, size=len(sites.U))

    def run(self, report: Report) -> Ints:
        """The sets kept after the last step."""
        sets: Ints = self._sites.required[np.newaxis]
        count = self._sites.count
        while sets.shape[1] < count:
            sets = self.step(sets)
            report(sets.shape[1] / count)
        return sets

    def exchanged(self, sets: Ints) -> Ints:
        """The sets, and better ones that replacing one sensor at a time leads to."""
        fixed, count = len(self._sites.required), self._sites.count
        found, current = [sets], sets
        for _ in range(_EXCHANGE_PASSES if fixed < count else 0):
            # Every set is among the candidates again, as its own parent with the sensor put back.
            parents = np.vstack([np.delete(current, j, axis=1) for j in range(fixed, count)])
            before, current = set(self._key(current)), self.step(parents)
            found.append(current)
            if set(self._key(current)) == before:
                break
        return np.vstack(found)

    def step(self, parents: Ints) -> Ints:
        """The best sets with one more site than the parents."""
        keys, parts, size, due = self._key(parents), [], 0, 4 * self._keep
        corners, rank = np.zeros((0, len(self._rows))), 0
        for number, parent in enumerate(parents):
            spectrum, open_ = Spectrum(self._sites.U[parent]), self._sites.open_to(parent)
            for start in range(0, len(open_), _BLOCK):
                block = slice(start, start + _BLOCK)
                parts.append(self._scored(number, parent, spectrum, block, open_, corners, rank))
                if (size := size + len(parts[-1].site)) >= due:
                    pool = self._merged(parts, keys)
                    corners, rank = _sieve.corners(pool.losses, self._keep), int(pool.rank[0])
                    parts = [pool.take(self._sifted(pool.losses, corners))]
                    size = len(parts[0].site)
                    due = _REGROWTH * (size + self._keep)
        pool = self._merged(parts, keys)
        pool = pool.take(kept(pool.losses, self._keep, self._truncation, self._rng))
        return np.column_stack([parents[pool.parent], pool.site])

    def _scored(
        self,
        number: int,
        parent: Ints,
        spectrum: Spectrum,
        block: slice,
        open_: Mask,
        corners: Floats,
        rank: int,
    ) -> _Pool:
        """The block's candidates that pass the sieve, whose corners stand for sets of this rank."""
        sites, open_ = self._sites, open_[block]
        z = spectrum.project(sites.columns[:, block])
        losses = np.empty((len(BUILT_IN) + len(self._own), len(open_)))
        grows = spectrum.losses(z, out=losses[:3])
        np.add(sites.cost[block], sites.cost[parent].sum(), out=losses[3])
        for row, function in enumerate(self._own, len(BUILT_IN)):
            sets = (sites.rows[[*parent, site]] for site in block.start + np.flatnonzero(open_))
            losses[row, open_] = [function(indices) for indices in sets]
        usable = corners if spectrum.rank + grows.any() <= rank else corners[:0]
        passed = _sieve.survivors(losses, self._rows, open_, usable)
        losses = losses.take(passed, axis=1)
        if self._needs_e:  # its bound has done for the sieve
            losses[_E] = spectrum.exact_e(z, grows, passed)
        ranks = spectrum.rank + grows[passed]
        return _Pool(
            np.full(len(passed), number), block.start + passed, ranks, losses[self._rows].T
        )

    def _merged(self, parts: list[_Pool], keys: Ints) -> _Pool:
        """Each set once. One that wastes a sensor is dropped as long as some other does not."""
        pool = _Pool(*map(np.concatenate, zip(*parts, strict=True)))
        first = np.unique(keys[pool.parent] ^ self._keys[pool.site], return_index=True)[1]
        return pool.take(np.sort(first[pool.rank[first] == pool.rank[first].max()]))

    @staticmethod
    def _sifted(losses: Floats, corners: Floats) -> Ints:
        n, m = losses.shape
        return _sieve.survivors(losses.T.copy(), np.arange(m), np.ones(n, dtype=bool), corners)

    def _key(self, sets: Ints) -> Ints:
        return np.bitwise_xor.reduce(self._keys[sets], axis=1)
