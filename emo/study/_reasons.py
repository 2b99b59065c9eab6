"""Failed trials, grouped by what went wrong."""

import re
from collections import defaultdict
from collections.abc import Sequence

from emo.study._trial import Trial

_MOST_GROUPS = 6
_MEASURED = re.compile(r"[-+]?(\d+\.\d+|\d{4,})(e[-+]?\d+)?")  # unlike an exit code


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
