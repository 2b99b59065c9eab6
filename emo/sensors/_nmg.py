"""The nondominated-solution-based multiobjective greedy method (Nakai and others 2022).

Each step adds every open site to every kept set, and keeps the best by non-dominated sorting. With
one objective that is the group-greedy method, and with one kept set as well the pure greedy one.
"""

from collections.abc import Sequence

import numpy as np

from emo._progress import Report
from emo._types import Floats, Ints, Mask
from emo.pareto import Own
from emo.sensors._posterior import FieldPosterior
from emo.sensors._sieve import Sieve
from emo.sensors._sites import CandidateSites
from emo.sensors._spectrum import Spectrum
from emo.sensors._truncation import truncate

BUILT_IN = ("D", "A", "E", "cost", "error")
_E, _COST, _ERROR = map(BUILT_IN.index, ("E", "cost", "error"))
_BLOCK = 4_096  # candidates whose scores stay in the processor's cache
_EXCHANGE_PASSES = 5
# Of the field's variance. Were readings exact, all sets that see every mode would tie, however
# badly conditioned.
_LEAST_NOISE = 1e-6


def uses_least_squares(objectives: Sequence[str | Own]) -> bool:
    """Whether least squares judges the sets, to which a site that repeats others is worthless."""
    return "error" not in objectives or any(name in objectives for name in ("D", "A", "E"))


class GreedySearch:
    """A set is a row of site numbers in the order of their choice."""

    def __init__(
        self,
        sites: CandidateSites,
        objectives: Sequence[str | Own],
        keep: int,
        truncation: str,
        rng: np.random.Generator,
    ) -> None:
        self._sites, self._keep, self._truncation, self._rng = sites, keep, truncation, rng
        self._own = [item for item in objectives if callable(item)]
        every = [*BUILT_IN, *self._own]
        self._rows = np.array([every.index(item) for item in objectives])
        self._needs_e, self._needs_cost = "E" in objectives, "cost" in objectives
        self._needs_spectrum, self._prior = uses_least_squares(objectives), None
        if sites.pod is not None and "error" in objectives:
            self._prior = sites.pod._prior.with_least_noise(_LEAST_NOISE)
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

    def exchanged(self, sets: Ints, report: Report) -> Ints:
        """The sets, and better ones that replacing one sensor at a time leads to."""
        fixed, count = len(self._sites.required), self._sites.count
        found, current = [sets], sets
        for done in range(_EXCHANGE_PASSES if fixed < count else 0):
            # Every set is among the candidates again, as its own parent with the sensor put back.
            parents = np.vstack([np.delete(current, j, axis=1) for j in range(fixed, count)])
            before, current = set(self._key(current)), self.step(parents)
            found.append(current)
            report((done + 1) / _EXCHANGE_PASSES)
            if set(self._key(current)) == before:
                break
        return np.vstack([self._best_first(members) for members in np.vstack(found)])

    def _best_first(self, members: Ints) -> Ints:
        """Exchanges leave no order of choice. So put next the site that lowers the error most."""
        if self._prior is None:
            return members
        members, rows = members.copy(), self._sites.rows
        for k in range(len(self._sites.required), len(members) - 1):
            totals = FieldPosterior(self._prior, rows[members[:k]]).totals_with(rows[members[k:]])
            best = k + int(totals.argmin())
            members[[k, best]] = members[[best, k]]
        return members

    def step(self, parents: Ints) -> Ints:
        """The best sets with one more site than the parents."""
        sieve = Sieve(self._keep, self._key(parents), self._keys, self._rows)
        for number, parent in enumerate(parents):
            open_ = self._sites.open_to(parent)
            spectrum = Spectrum(self._sites.U[parent]) if self._needs_spectrum else None
            for start in range(0, len(open_), _BLOCK):
                block = slice(start, start + _BLOCK)
                losses = self._losses(parent, block, open_[block])
                if spectrum is None:
                    passed = sieve.passing(losses, open_[block], 0)
                    sieve.add(number, start + passed, np.zeros_like(passed), losses[:, passed])
                    continue
                z = spectrum.project(self._sites.columns[:, block])
                grows = spectrum.losses(z, out=losses[:3])
                rank = spectrum.rank + bool(np.count_nonzero(grows))
                passed = sieve.passing(losses, open_[block], rank)
                losses = losses.take(passed, axis=1)
                if self._needs_e:  # its bound has done for the sieve
                    losses[_E] = spectrum.exact_e(z, grows, passed)
                sieve.add(number, start + passed, spectrum.rank + grows[passed], losses)
        pool = sieve.pool()
        best = truncate(pool.losses, self._keep, self._truncation, self._rng)
        return np.column_stack([parents[pool.parent[best]], pool.site[best]])

    def _losses(self, parent: Ints, block: slice, open_: Mask) -> Floats:
        """A row for each of BUILT_IN and the user's own. D, A and E are left to the spectrum."""
        sites, losses = self._sites, np.empty((len(BUILT_IN) + len(self._own), len(open_)))
        if self._needs_cost:
            np.add(sites.cost[block], sites.cost[parent].sum(), out=losses[_COST])
        if self._prior is not None:
            posterior = FieldPosterior(self._prior, sites.rows[parent])
            losses[_ERROR, open_] = np.sqrt(posterior.totals_with(sites.rows[block][open_]))
        for row, function in enumerate(self._own, len(BUILT_IN)):
            sets = (sites.rows[[*parent, site]] for site in block.start + np.flatnonzero(open_))
            losses[row, open_] = [function(indices) for indices in sets]
        return losses

    def _key(self, sets: Ints) -> Ints:
        return np.bitwise_xor.reduce(self._keys[sets], axis=1)
