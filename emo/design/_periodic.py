"""Periodic Latin hypercubes (van Dam and others 2007; Husslage and others 2011).

The first factor counts the runs, and every other one steps through its ranks with a period:

    rank_i = (start + i · period + block · shift) mod n,   or the same modulo n + 1

Such designs are nearly lattices, which annealing rarely finds. In few dimensions they are the best
known. The search here picks, for one factor at a time, the best column of a large pool.
"""

import math

import numpy as np

from emo._compile import compiled
from emo._types import Ints

MOST_FACTORS = 7
_POOL_ENTRIES = 4_000_000


def best_periodic(n: int, d: int, work: float, rng: np.random.Generator) -> Ints:
    """The (d, n) ranks of the best periodic design found with about this much work."""
    pool = _pool(n, int(min(_POOL_ENTRIES, work / 20) // n), rng)
    cost = d * (20 * len(pool) + 4 * n * n)
    starts = rng.integers(len(pool), size=(1 if d == 2 else int(work / cost) + 1, d - 1))
    return np.vstack([np.arange(n, dtype=np.int16), pool[_best_choice(pool, starts)]])


def _pool(n: int, limit: int, rng: np.random.Generator) -> Ints:
    """Periodic columns for n runs, and for one or two fewer with the rest in the corners."""
    families = [_columns(n, limit, rng)]
    for fewer in range(1, min(3, n - 2)):
        inner = _columns(n - fewer, limit // 4, rng)
        extra = np.tile(np.arange(fewer, dtype=np.int16), (len(inner), 1))
        families.append(np.hstack([inner, extra + n - fewer]))
        families.append(np.hstack([inner + fewer, extra]))
    return np.vstack(families)


def _columns(n: int, limit: int, rng: np.random.Generator) -> Ints:
    run = np.arange(n)
    coprime = [p for p in range(1, n + 1) if math.gcd(p, n + 1) == 1]
    wrapped = np.outer(coprime, run + 1) % (n + 1) - 1
    # A period that shares a divisor with n closes early. Each further block is then shifted.
    steps = [
        (p, q)
        for p in range(1, n // 2 + 1)
        for q in ([0] if math.gcd(p, n) == 1 else sorted({1, -1, 1 - p, p - 1, -1 - p}))
    ]
    period, shift = np.transpose(steps)[:, :, np.newaxis]
    bases = run * period + run // (n // np.gcd(period, n)) * shift
    usual = (bases + period - 1) % n  # the start that van Dam and others use
    chosen = rng.choice(len(bases) * n, min(len(bases) * n, max(limit, 1)), replace=False)
    started = (bases[chosen // n] + chosen[:, np.newaxis]) % n
    return np.vstack([wrapped, usual, started]).astype(np.int16)


@compiled
def _best_choice(pool: Ints, starts: Ints) -> Ints:
    """The best rows of the pool that a climb from one of the starts reaches."""
    n, factors = pool.shape[1], starts.shape[1]
    best, best_separation = 0, -1
    pairs = np.empty((n * (n - 1) // 2, 3), dtype=np.int64)
    for attempt in range(len(starts)):
        choice, separation, settled, factor = starts[attempt], 0, 0, 0
        while settled < factors:
            count = _close_pairs(pool, choice, factor, pairs)
            row, found = _best_column(pool, pairs[:count], separation)
            if row >= 0:
                choice[factor], separation, settled = row, found, 0
            settled, factor = settled + 1, (factor + 1) % factors
        if separation > best_separation:
            best, best_separation = attempt, separation
    return starts[best]


@compiled
def _close_pairs(pool: Ints, choice: Ints, factor: int, pairs: Ints) -> int:
    """List (i, k, squared distance without this factor) for the pairs that could be the closest."""
    n, d = pool.shape[1], len(choice) + 1
    bound = (0.8 + 0.2 * d) * (n + 3) ** (2 - 2 / d)  # above any design's separation
    count = 0
    for gap in range(1, min(n, int(bound**0.5) + 1)):
        for i in range(n - gap):
            squared = gap * gap
            for j in range(len(choice)):
                if j != factor:
                    squared += (np.int64(pool[choice[j], i]) - pool[choice[j], i + gap]) ** 2
            if squared < bound:
                pairs[count, 0], pairs[count, 1], pairs[count, 2] = i, i + gap, squared
                count += 1
    return count


@compiled
def _best_column(pool: Ints, pairs: Ints, to_beat: int) -> tuple[int, int]:
    """The row of the pool that parts the pairs most, or −1 if none beats the given separation."""
    best = -1
    for row in range(len(pool)):
        least = 1 << 62
        for p in range(len(pairs)):
            step = np.int64(pool[row, pairs[p, 0]]) - pool[row, pairs[p, 1]]
            least = min(least, pairs[p, 2] + step * step)
            if least <= to_beat:
                # This pair will probably rule out the next row too, so it moves forward.
                for j in range(3):
                    pairs[p, j], pairs[p // 4, j] = pairs[p // 4, j], pairs[p, j]
                break
        if least > to_beat:
            best, to_beat = row, least
    return best, to_beat
