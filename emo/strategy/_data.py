"""What the strategy is given, and what it remembers."""

from typing import Any, NamedTuple

from emo._types import Floats, Mask


class Results(NamedTuple):
    """The finished trials. Points lie in the unit cube, and objectives are minimised."""

    points: Floats  # (n, d) with a result
    objectives: Floats  # (n, m)
    slacks: Floats  # (n, k) of the constraints on outputs; negative where violated
    allowed: Mask  # (n,) meets the constraints on variables
    feasible: Mask  # (n,) meets every constraint
    failed: Floats  # (f, d) without a result


# JSON data that one step leaves for the next. With the trials it decides the next point, so a
# study that stores it goes on as if it had never stopped.
Memory = dict[str, Any]
