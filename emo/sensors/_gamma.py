"""Greedy D-optimality with a price on cost (Eq. 7 of Saito and others 2023, after Clark).

The paper sweeps γ over powers of ten, most of which give the same two sets. But a run also shows
over which range of γ none of its steps would change, so a sweep can aim at the ranges still unseen.
"""

from typing import NamedTuple

import numpy as np

from emo._progress import Report
from emo._types import Floats, Ints, Mask
from emo.sensors._sites import CandidateSites
from emo.sensors._spectrum import Spectrum

_MOST_RUNS = 64
_TOUCHING = 1 + 1e-9  # the ratio of two prices that only rounding sets apart


class GammaInterval(NamedTuple):
    """The sites that every γ from `low` to `high` chooses."""

    low: float
    high: float
    members: Ints


def fitted_sweep(sites: CandidateSites, report: Report) -> list[Ints]:
    """The sets from γ = 0 to ∞. They are all that any γ gives, unless those are too many."""
    runs = [gamma_greedy(sites, 0.0), gamma_greedy(sites, np.inf)]
    while len(runs) < _MOST_RUNS:
        starts = np.array([run.high for run in runs[:-1]])
        ends = np.array([run.low for run in runs[1:]])
        if len(gaps := np.flatnonzero(ends > _TOUCHING * starts)) == 0:
            break
        # Split the gap across which the cost falls most, and of equal ones the widest.
        starts = np.maximum(starts, 1e-12 * ends)  # a tie at γ = 0 leaves a range without width
        falls = np.abs(np.diff([sites.cost[run.members].sum() for run in runs]))
        gap = gaps[np.lexsort((ends[gaps] / starts[gaps], falls[gaps]))[-1]]
        runs.insert(gap + 1, gamma_greedy(sites, np.sqrt(starts[gap]) * np.sqrt(ends[gap])))
        report(len(runs) / _MOST_RUNS)
    return [run.members for run in runs]


def gamma_greedy(sites: CandidateSites, gamma: float) -> GammaInterval:
    """Each step takes the site with the largest ratio of determinants less γ times its cost."""
    chosen, low, high = sites.required, 0.0, np.inf
    while len(chosen) < sites.count:
        spectrum, open_ = Spectrum(sites.U[chosen]), sites.open_to(chosen)
        ratio, grows = _ratios(spectrum, sites)
        rivals = np.flatnonzero(open_ & grows if (open_ & grows).any() else open_)
        ratio, cost = ratio[rivals], sites.cost[rivals]
        if gamma < np.inf:  # from the least cost, or a high price would drown the ratios
            best = (ratio - gamma * (cost - cost.min())).argmax()
        else:
            best = np.where(cost == cost.min(), ratio, -np.inf).argmax()
        # A dearer rival wins below the γ at which the two tie, and a cheaper one above it.
        dearer = cost - cost[best]
        tie = (ratio - ratio[best]) / np.where(dearer == 0, 1, dearer)
        low, high = tie[dearer > 0].max(initial=low), tie[dearer < 0].min(initial=high)
        chosen = np.append(chosen, rivals[best])
    return GammaInterval(low, high, chosen)


def _ratios(spectrum: Spectrum, sites: CandidateSites) -> tuple[Floats, Mask]:
    """In the user's units, which a new direction carries squared."""
    losses = np.empty((3, len(sites.U)))
    grows = spectrum.losses(spectrum.project(sites.columns), out=losses)
    log_ratio = -losses[0] - np.log(spectrum.eigenvalues).sum() + 2 * np.log(sites.unit) * grows
    return np.exp(log_ratio.clip(max=700)), grows
