"""Quasi-random normal numbers, with which every sampled expectation is taken."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import ndtri

from emo._types import Floats


@dataclass(frozen=True)
class BaseSamples:
    """Fixed standard normal numbers for each name. The default count is that of a prediction."""

    names: Sequence[str]
    count: int = 512  # quantiles to about a hundredth of a deviation
    seed: Sequence[int] = (0,)

    @cached_property
    def normals(self) -> dict[str, Floats]:
        """From a scrambled Sobol sequence, which is slow to import and often not needed."""
        from scipy.stats import qmc

        sobol = qmc.Sobol(len(self.names), rng=np.random.default_rng(self.seed))
        uniform = sobol.random(self.count).clip(1e-9, 1 - 1e-9)
        return dict(zip(self.names, ndtri(uniform).T, strict=True))


@lru_cache(maxsize=8)
def matched_normals(names: tuple[str, ...], count: int) -> Mapping[str, Floats]:
    """In antithetic pairs and with a variance of exactly 1, so that a parabola's mean is exact."""
    halves = BaseSamples(names, count // 2).normals if names else {}
    return {name: np.append(z, -z) / np.sqrt(np.mean(z * z)) for name, z in halves.items()}
