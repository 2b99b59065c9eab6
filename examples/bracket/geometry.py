"""What follows from the bracket's drawing. Lengths are in mm."""

from itertools import pairwise

DEPTHS = {"root": 54, "middle": 42, "tip": 30}  # the mean of each zone, which is 40 long
DENSITY = 7.85e-3  # g/mm³


def mass(params):
    """In g."""
    return DENSITY * 40 * sum(depth * params[zone] for zone, depth in DEPTHS.items())


def weld_step(params):
    """The largest ratio of two thicknesses that are welded together."""
    return max(max(pair) / min(pair) for pair in pairwise(params[zone] for zone in DEPTHS))
