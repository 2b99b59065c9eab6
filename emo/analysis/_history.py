"""How a study got here: the hypervolume's growth, and the failures by what went wrong."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emo._types import Floats, Ints
from emo.pareto import hypervolume
from emo.study import Snapshot, Trial

_MOST_GROUPS = 6
_MEASURED = re.compile(r"[-+]?(\d+\.\d+|\d{4,})(e[-+]?\d+)?")  # unlike an exit code


class History(NamedTuple):
    """The hypervolume after some numbers of finished trials."""

    counts: Ints
    volumes: Floats


def hypervolume_history(snapshot: Snapshot) -> History:
    """Up to the present reference point, and with fewer steps where a hypervolume is costly."""
    (values, feasible), corner = snapshot.performance, snapshot.corner()
    m = values.shape[1]
    steps = min(len(values), 300 if m <= 3 else 100 if m == 4 else 30 if m <= 6 else 10)
    counts = np.ceil(np.arange(1, steps + 1) * len(values) / max(steps, 1)).astype(int)
    volumes = [hypervolume(values[:n][feasible[:n]], corner) for n in counts]
    return History(counts, np.maximum.accumulate(volumes))  # an estimate could fall


def best_so_far(snapshot: Snapshot) -> Floats:
    """The first objective's best value after each finished trial; NaN until one is feasible."""
    values, feasible = snapshot.performance
    return np.fmin.accumulate(np.where(feasible, values[:, 0], np.nan)) * snapshot.question.signs[0]


def by_reason(failed: Sequence[Trial]) -> dict[str, list[Trial]]:
    """By the first line of the reason, the commonest first. Numbers that vary become …"""
    groups = defaultdict(list)
    for trial in failed:
        groups[_MEASURED.sub("…", _headline(trial))].append(trial)
    ranked = sorted(groups.items(), key=lambda group: -len(group[1]))
    named = {
        _headline(trials[0]) if len({*map(_headline, trials)}) == 1 else pattern: trials
        for pattern, trials in ranked[:_MOST_GROUPS]
    }
    rest = [trial for _, trials in ranked[_MOST_GROUPS:] for trial in trials]
    return named | ({f"{len(ranked) - _MOST_GROUPS} other kinds": rest} if rest else {})


def _headline(trial: Trial) -> str:
    return (trial.reason or "").partition("\n")[0]
