"""Sequential Monte Carlo in the unit cube (Del Moral, Doucet and Jasra 2006).

The particles start from a mixture of the whole cube and of guesses at the modes, and are tempered
towards the target. They move by differential evolution (ter Braak 2006), which follows a ridge at
any angle. All particles go through the density in one call, which is what a surrogate is quick at.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import optimize, stats
from scipy.special import logsumexp, softmax

from emo._types import Floats, Ints

_TAILS = 4  # degrees of freedom of a guess
_KEPT = 0.6  # of the effective sample size, at each stage
_MOST_STAGES, _MOVES, _LAST_MOVES = 60, 5, 30


def sample(
    log_density: Callable[[Floats], Floats],
    guesses: Sequence[tuple[Floats, Floats]],
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """(count, d), from a density of any scale. A guess is a mean and a covariance."""
    parts = [stats.multivariate_t(*guess, df=_TAILS, allow_singular=True) for guess in guesses]
    d, each = len(guesses[0][0]), -(-count // (1 + len(parts)))

    def logs(Z: Floats) -> Floats:
        """(2, c): of the starting mixture and of the target."""
        found, inside = np.full((2, len(Z)), -np.inf), ((Z >= 0) & (Z <= 1)).all(axis=1)
        if inside.any():
            densities = (np.atleast_1d(part.logpdf(Z[inside])) for part in parts)
            found[0, inside] = logsumexp([np.zeros(inside.sum()), *densities], axis=0)
            found[1, inside] = log_density(Z[inside])
        return np.where(np.isfinite(found).all(axis=0), found, -np.inf)

    drawn = (part.rvs(each, random_state=rng).reshape(each, d) for part in parts)
    Z = np.vstack([rng.random((each, d)), *drawn])
    possible = np.isfinite((both := logs(Z))[1])
    if not possible.any():
        return Z[:0]
    Z, both, beta = Z[possible], both[:, possible], 0.0
    for stage in range(1, _MOST_STAGES + 1):
        ratios = both[1] - both[0]
        step = 1 - beta if stage == _MOST_STAGES else _longest_step(ratios, 1 - beta)
        rows = _resampled(softmax(step * ratios), count, rng)
        Z, both, beta = Z[rows], both[:, rows], beta + step
        is_last = beta > 1 - 1e-12
        for _ in range(_LAST_MOVES if is_last else _MOVES):
            moved = _proposed(Z, rng)
            with np.errstate(invalid="ignore"):
                gain = np.array([1 - beta, beta]) @ ((new := logs(moved)) - both)
            taken = gain > -rng.exponential(size=count)
            Z[taken], both[:, taken] = moved[taken], new[:, taken]
        if is_last:
            break
    return Z


def _longest_step(ratios: Floats, most: float) -> float:
    def surplus(log_step: float) -> float:
        return float(1 / np.sum(softmax(np.exp(log_step) * ratios) ** 2) - _KEPT * len(ratios))

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(optimize.bisect(surplus, -700, np.log(most), xtol=0.01)))


def _resampled(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """Systematically."""
    places = (rng.random() + np.arange(count)) / count
    return np.cumsum(weights).searchsorted(places).clip(max=len(weights) - 1)


def _proposed(Z: Floats, rng: np.random.Generator) -> Floats:
    """Along the difference of two others, by a share that spans two decades."""
    (n, d), (first, second) = Z.shape, rng.integers(len(Z), size=(2, len(Z)))
    share = 2.38 / (2 * d) ** 0.5 * 10 ** -np.maximum(rng.uniform(-2, 2, (n, 1)), 0)
    return Z + share * (Z[first] - Z[second]) + 1e-4 * Z.std(axis=0) * rng.standard_normal((n, d))
