"""Classical designs from pyDOE3, scaled to the unit cube. No other module imports that package."""

import math
from collections.abc import Sequence
from string import ascii_uppercase

import numpy as np

from emo._checks import as_count, check_option, is_number
from emo._types import Floats
from emo.errors import InputError

MAX_FACTORIAL_RUNS = 100_000
# The factors that vary together, where Box and Behnken take more than pairs.
_BOX_BEHNKEN = {
    6: "ABD BCE CDF ADE BEF ACF",
    7: "DEF AFG BEG ABD CDG ACE BCF",
    9: "ADG BEH CFI ABC DEF GHI AEI CDH BFG AFH BDI CEG ADG BEH CFI",
    10: "BFGJ ABEJ BCGH BDFI AHIJ CDEJ ADGH CEGI ACFI DEFH",
}


def factorial(d: int, levels: int | Sequence[int] = 2, *, centre_runs: int = 0) -> Floats:
    """Every combination of evenly spaced levels: one number of them for all factors, or one each.

    Examples
    --------
    >>> factorial(2).tolist()
    [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]]
    """
    import pyDOE3

    d = as_count("d", d, 1, 32)
    given = [levels] * d if is_number(levels) or not np.iterable(levels) else np.ravel(levels)
    counts = [as_count("levels", count, 2, MAX_FACTORIAL_RUNS) for count in given]
    if len(counts) != d:
        raise InputError(f"levels needs one number, or {d}; got {len(counts)}.")
    if (runs := math.prod(counts)) > MAX_FACTORIAL_RUNS:
        raise InputError(
            f"That is {runs:,} runs, over {MAX_FACTORIAL_RUNS:,}. Use a Latin hypercube."
        )
    return _with_centre(pyDOE3.fullfact(counts) / (np.array(counts) - 1), centre_runs)


def fractional_factorial(d: int, resolution: int = 4, *, centre_runs: int = 0) -> Floats:
    """A regular fraction of the two-level factorial design, of at least this resolution.

    At 3 no two main effects are confounded; at 4 none with an interaction of two factors either;
    and at 5 no two such interactions. Of equally small fractions, it takes the highest resolution.

    Examples
    --------
    >>> fractional_factorial(7, 3).shape, fractional_factorial(8, 5).shape
    ((8, 7), (64, 8))
    """
    d, resolution = as_count("d", d, 1, 1_000), as_count("resolution", resolution, 3, 1_000)
    if (words := _generators(d, resolution, MAX_FACTORIAL_RUNS)) is None:
        raise InputError(
            f"That takes over {MAX_FACTORIAL_RUNS:,} runs. Lower the resolution, or use a Latin "
            "hypercube."
        )
    runs = 2 ** words[-1].bit_length()
    while resolution <= d and (better := _generators(d, resolution := resolution + 1, runs)):
        words = better
    unit = np.bitwise_count(np.arange(runs)[:, np.newaxis] & words) % 2
    return _with_centre(unit.astype(float), centre_runs)


def plackett_burman(d: int, *, centre_runs: int = 0) -> Floats:
    """A two-level design for screening d factors' main effects, in a little over d runs."""
    import pyDOE3

    d = as_count("d", d, 1, 1_000)
    # pyDOE3 builds the sizes 4, 12 and 20 times a power of 2. Spare columns are dropped.
    runs = min(size for k in range(10) for base in (4, 12, 20) if (size := base * 2**k) > d)
    return _with_centre((pyDOE3.pbdesign(runs - 1)[:, :d] + 1) / 2, centre_runs)


def box_behnken(d: int, centre_runs: int = 1) -> Floats:
    """A three-level design for a quadratic model that visits no corner. It needs three factors.

    For 3 to 7, 9 and 10 factors it is that of Box and Behnken (1960), which for 9 repeats 24 runs.
    For any other number it varies every pair of factors.
    """
    import pyDOE3

    d, centre_runs = as_count("d", d, 3, 100), as_count("centre_runs", centre_runs, 0, 1_000)
    if d not in _BOX_BEHNKEN:
        return (pyDOE3.bbdesign(d, center=centre_runs) + 1) / 2
    groups = _BOX_BEHNKEN[d].split()
    corners = factorial(len(groups[0]))
    unit = np.full((len(groups), len(corners), d), 0.5)
    for runs, group in zip(unit, groups, strict=True):
        runs[:, [ascii_uppercase.index(letter) for letter in group]] = corners
    return _with_centre(unit.reshape(-1, d), centre_runs)


def central_composite(
    d: int, centre_runs: int = 1, kind: str = "inscribed", *, resolution: int | None = None
) -> Floats:
    """Corners, star points and the centre, for a quadratic model.

    "inscribed" is rotatable, with its star points on the cube's faces and its corners inside.
    "faced" has both on the cube. With a `resolution`, the corners are those of that
    `fractional_factorial`. It takes 5 to tell all terms of the model apart, and to be rotatable.

    Examples
    --------
    >>> len(central_composite(8, 0)), len(central_composite(8, 0, resolution=5))
    (272, 80)
    """
    import pyDOE3

    d = as_count("d", d, 2, 16 if resolution is None else 100)
    centre_runs = as_count("centre_runs", centre_runs, 0, 1_000)
    check_option("kind", kind, ("inscribed", "faced"))
    if resolution is None:
        coded = pyDOE3.ccdesign(d, center=(0, centre_runs), alpha="rotatable", face=kind)
        return (coded / np.abs(coded).max() + 1) / 2
    corners = 2 * fractional_factorial(d, resolution) - 1
    reach = len(corners) ** 0.25 if kind == "inscribed" else 1.0  # of the star, over the corners'
    star = np.kron(np.eye(d), [[-1], [1]])
    return _with_centre((np.vstack([corners / reach, star]) + 1) / 2, centre_runs)


def _generators(d: int, resolution: int, runs: int) -> list[int] | None:
    """For each factor, the base factors whose product it is, as bits. None if the runs are too few.

    Each is the first word that is no product of fewer than resolution − 1 earlier ones. pyDOE3's
    `fracfact_by_res` does not check that, and can fall short of the resolution.
    """
    every, words = np.arange(2 ** (runs.bit_length() - 1)), list[int]()
    fewest = np.where(every == 0, 0, resolution)  # earlier words that multiply to each
    while len(words) < d:
        if len(free := np.flatnonzero(fewest >= resolution - 1)) == 0:
            return None
        words.append(int(free[0]))
        fewest = np.minimum(fewest, fewest[every ^ words[-1]] + 1)
    return words


def _with_centre(unit: Floats, centre_runs: int) -> Floats:
    count = as_count("centre_runs", centre_runs, 0, 1_000)
    return np.vstack([unit, np.full((count, unit.shape[1]), 0.5)])
