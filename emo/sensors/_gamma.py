"""Greedy D-optimality with a price on cost (Eq. 7 of Saito and others 2023, after Clark)."""

import numpy as np

from emo._types import Floats, Ints, Mask
from emo.sensors._sites import Sites
from emo.sensors._spectrum import Spectrum

PAPER_SWEEP = (0.0, *(10.0**power for power in range(-9, 10)))


def gamma_greedy(sites: Sites, gamma: float) -> Ints:
    """Each step takes the site with the largest ratio of determinants less γ times its cost."""
    chosen = sites.required
    while len(chosen) < sites.count:
        spectrum, open_ = Spectrum(sites.U[chosen]), sites.open_to(chosen)
        ratio, grows = _ratios(spectrum, sites)
        if (open_ & grows).any():
            open_ &= grows
        chosen = np.append(chosen, np.where(open_, ratio - gamma * sites.cost, -np.inf).argmax())
    return chosen


def _ratios(spectrum: Spectrum, sites: Sites) -> tuple[Floats, Mask]:
    """In the user's units, which a new direction carries squared."""
    losses = np.empty((3, len(sites.U)))
    grows = spectrum.losses(spectrum.project(sites.columns), out=losses)
    log_ratio = -losses[0] - np.log(spectrum.eigenvalues).sum() + 2 * np.log(sites.unit) * grows
    return np.exp(log_ratio.clip(max=700)), grows
