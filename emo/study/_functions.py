"""The values of Python functions, which each trial stores so that it reads without code."""

import json
from collections.abc import Sequence
from contextlib import suppress

from emo._checks import listed
from emo.errors import InputError
from emo.question import Question, Record
from emo.space import Params


def computed_at(question: Question, params: Params) -> dict[str, float]:
    """Those of the functions at hand. Off the ranges a function may well raise, and has none."""
    space, found = question.space, dict[str, float]()
    for name, call in question.calls.items():
        try:
            found |= {} if call.code is None else {name: call.at(space.own(params))}
        except InputError:
            if space.locate([params], {}).inside[0]:
                raise
    return found


def after_measuring(question: Question, before: Record, now: Record) -> dict[str, float] | None:
    """The values anew, if a result has moved its point. No fault here may cost that result."""
    if not question.calls or before.params == now.params:
        return None
    with suppress(InputError):
        return computed_at(question, now.params)
    return {}


def recomputed(question: Question, records: Sequence[Record]) -> dict[int, dict[str, float]]:
    """By id, for the trials whose stored values the functions at hand do not give."""
    at_hand, found = {n for n, call in question.calls.items() if call.code is not None}, {}
    for record in records if at_hand else ():
        kept = {name: value for name, value in record.computed.items() if name not in at_hand}
        if record.outcome.state != "withdrawn" or record.computed:
            values = kept | computed_at(question, record.params)
            if json.dumps(values, sort_keys=True) != json.dumps(record.computed, sort_keys=True):
                found[record.id] = values
    return found


def change_notice(records: Sequence[Record], values: dict[int, dict[str, float]]) -> str | None:
    """If a function gives other values than it did, by more than rounding."""
    changed: dict[str, int] = {}
    for id_, now in values.items():
        for name in now.keys() & records[id_].computed.keys():
            differs = f"{now[name]:.10g}" != f"{records[id_].computed[name]:.10g}"
            changed |= {name: changed.get(name, 0) + 1} if differs else {}
    if not changed:
        return None
    return (
        f"The question has changed: the function of {listed(sorted(changed))} gives other values "
        f"than before, at {max(changed.values()):,} of the trials. These now hold the new ones."
    )
