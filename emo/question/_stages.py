"""A result that comes in stages: joining them, and what they have cost."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any

from emo.formulas import Cases, parts_of
from emo.question._facts import STAGES, Outcome, Record, completed

_LONGEST_NAME = 3  # outputs


def stage_entry(cases: Cases, outputs: Sequence[str], **details: Any) -> dict[str, Any]:
    """For a stage without a name of its own: that of its one case, or else of what it gave."""
    parts = parts_of(cases)
    own = list(dict.fromkeys(parts[name][1] for name in outputs if name in parts))
    names = list(dict.fromkeys(parts[name][0] if name in parts else name for name in outputs))
    text = ", ".join(names[:_LONGEST_NAME]) + ", …" * (len(names) > _LONGEST_NAME)
    named = {"name": own[0], "case": own[0]} if len(own) == 1 else {"name": text or "no output"}
    return named | {"outputs": list(outputs)} | details


def with_stage(before: Outcome, told: Outcome, cases: Cases) -> Outcome:
    """What a user has told, listed as a further stage if it brings anything new."""
    news = [n for n, v in told.values.items() if v is not None and before.values.get(n) is None]
    if not news or told.state == "failed":
        return told
    return told._replace(origin={STAGES: [*before.stages, stage_entry(cases, news)]})


def after_stages(before: Outcome, later: Outcome, replace: bool) -> Outcome | None:
    """The later outcome with all that a pending trial had. None if they contradict each other."""
    values, errors = {**before.values, **later.values}, {**before.errors, **later.errors}
    if not replace:
        if (whole := completed(*(o._replace(state="done") for o in (before, later)))) is None:
            return None
        values, errors = whole.values, dict(whole.errors)
    origin = {**before.origin, **later.origin}
    if (seconds := sum(s.get("seconds", 0) for s in origin.get(STAGES, []))) > 0:
        origin["seconds"] = max(origin.get("seconds") or 0, seconds)  # those of earlier runs too
    return later._replace(values=values, errors=errors, origin=origin)


def stage_seconds(records: Iterable[Record], by: str = "name") -> dict[str, float]:
    """The median seconds that a trial spends in each stage, or in each case."""
    found: dict[str, list[float]] = defaultdict(list)
    for record in records:
        spent: dict[str, float] = defaultdict(float)
        for stage in record.outcome.stages:
            if by in stage and "failure" not in stage:
                spent[stage[by]] += stage.get("seconds", math.nan)
        for name, seconds in spent.items():
            found[name] += [] if math.isnan(seconds) else [seconds]
    return {name: median(each) for name, each in found.items() if each}
