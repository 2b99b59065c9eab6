"""How the hypervolume has grown. Every function expects an open session of the ledger."""

from typing import NamedTuple

import numpy as np

from emo._types import Floats, Ints
from emo.pareto._dominance import REFERENCE_MARGIN, hypervolume, non_dominated
from emo.study._analysis import Analysis

_RISING = 2e-3  # the share gained by the last trials
_LEAST_WINDOW, _WINDOW_SHARE = 10, 0.2


class History(NamedTuple):
    """The hypervolume after some numbers of finished trials."""

    counts: Ints
    volumes: Floats


def history(analysis: Analysis) -> History:
    """Up to the present reference point, and with fewer steps where a hypervolume is costly."""
    values = in_order(analysis)
    feasible = ~np.isnan(values[:, 0])
    corner, m = analysis.corner(values[feasible]), values.shape[1]
    steps = min(len(values), 300 if m <= 3 else 100 if m == 4 else 30 if m <= 6 else 10)
    counts = np.ceil(np.arange(1, steps + 1) * len(values) / max(steps, 1)).astype(int)
    volumes = [hypervolume(values[:n][feasible[:n]], corner) for n in counts]
    return History(counts, np.maximum.accumulate(volumes))  # an estimate could fall


def recent_gain(analysis: Analysis, count: int) -> float | None:
    """The share of the hypervolume that the last `count` trials brought.

    None while there is no feasible trial, or those trials reach back into the start design.
    """
    with analysis.ledger.session() as transaction:
        design = transaction.get("memory").get("design_size", 0)
    values = in_order(analysis)
    feasible = ~np.isnan(values[:, 0])
    if len(values) < max(design, 1) + count or not feasible.any():
        return None
    shares = _relative(analysis, values[feasible])
    earlier = shares[: feasible[:-count].sum()]
    now, before = (hypervolume(part, np.ones(part.shape[1])) for part in (shares, earlier))
    return max(now - before, 0.0) / now if now > 0 else 0.0


def outlook(analysis: Analysis) -> str:
    """Whether more trials are likely to pay, in a sentence or two."""
    count = max(_LEAST_WINDOW, round(_WINDOW_SHARE * len(analysis.ledger.having("done", "failed"))))
    single = len(analysis.ledger.definition.outputs.objectives) == 1
    subject, verb = ("best value", "improving") if single else ("hypervolume", "rising")
    if (gain := recent_gain(analysis, count)) is None:
        return f"It is too early to say whether the {subject} is still {verb}."
    share = f"{gain:.1%}" if gain >= 1e-3 else "under 0.1%"
    brought = f"the last {count:,} trials brought {share} of {'the gain' if single else 'it'}"
    if gain > _RISING:
        return f"The {subject} is still {verb}: {brought}. More trials are likely to pay."
    return f"The {subject} has levelled off: {brought}."


def in_order(analysis: Analysis) -> Floats:
    """The minimised objectives in the order of finishing; NaN if failed or infeasible."""
    done, values, feasible = analysis.judged()
    revisions = sorted(record.revision for record in analysis.ledger.having("done", "failed"))
    ordered = np.full((len(revisions), values.shape[1]), np.nan)
    places = np.searchsorted(revisions, [record.revision for record in done])
    ordered[places[feasible]] = values[feasible]
    return ordered


def _relative(analysis: Analysis, values: Floats) -> Floats:
    """The values from 0 at the best to 1 at a reference point that measures progress.

    That is the user's if the front reaches it. Otherwise it lies just past the front, since
    a wild value would make every gain look small.
    """
    definition, front = analysis.ledger.definition, values[non_dominated(values)]
    ideal, nadir = front.min(axis=0), front.max(axis=0)
    near = np.maximum(nadir + REFERENCE_MARGIN * (nadir - ideal), np.median(values, axis=0))
    given = definition.outputs.minimised([definition.reference])[0]
    reached = not (front >= given).any(axis=1).all()
    span = np.where(np.isfinite(given) & reached, given, near) - ideal
    return (values - ideal) / np.where(span > 0, span, np.inf)
