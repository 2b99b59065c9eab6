"""What made each result: the solver's set-up, and when it changed."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from emo._checks import listed, shown
from emo._jobs import Resumable
from emo.formulas import TRUE
from emo.question import Question, Record

Setup = Mapping[str, str]  # a digest of the command, and of each file by its path


class SetupChange(NamedTuple):
    """What changed, and the first trial that was made after that."""

    parts: list[str]
    trial: int

    def __str__(self) -> str:
        what = listed(part for part in self.parts if part != "command")
        what = " and ".join(filter(None, ["the command" * ("command" in self.parts), what]))
        return f"{what} changed before trial {self.trial}"


def example_point(question: Question) -> dict[str, Any]:
    """An allowed point and its known formulas, to check a program's placeholders with."""
    params = question.space.central()
    return params | question.known_at(params)


def formula_digests(program: Resumable, question: Question) -> dict[str, str]:
    """Of the formulas that reach the solver, and so are as much its set-up as a template is."""
    digests = {}
    used = program._check(example_point(question))
    placed = (question.known[name] for name in used & set(question.known))
    question.require_functions("A template", question.absent_in(*placed))
    for name in _standing_in(used, question):
        digests[f"fallback {name}"] = repr(question.space.stand_in(name))
    for name in sorted(used & set(question.known)):
        steps = [(step.operation, step.leaf) for step in question.known[name].steps]
        digests[f"formula {name}"] = hashlib.sha256(repr(steps).encode()).hexdigest()[:16]
    return digests


def fallback_notice(program: Resumable, question: Question) -> str | None:
    """What the solver gets for inactive variables, where the user has not said."""
    space, used = question.space, program._check(example_point(question))
    names = [n for n in _standing_in(used, question) if space.variables[n].fallback is None]
    values = ", ".join(f"{name} = {shown(space.stand_in(name))}" for name in names)
    notice = (
        f"Where a variable is inactive, the solver gets {values}. Set `fallback` to choose that."
    )
    return notice if names else None


def _standing_in(used: set[str], question: Question) -> list[str]:
    """The variables whose fallbacks reach the solver by these placeholders."""
    absent = [n for n in used & set(question.known) if question.presence(n) is not TRUE]
    names = {*used, *(n.partition(".")[0] for n in used)}
    names.update(*(question.known[name].names for name in absent))
    return [name for name in question.space.conditions if name in names]


def changed_parts(before: Setup, now: Setup) -> list[str]:
    """Empty if either is not known."""
    return [
        name for name in {**before, **now} if before and now and before.get(name) != now.get(name)
    ]


def made_by_program(records: Sequence[Record]) -> list[Record]:
    """The finished trials whose set-up is known, in the order in which they started."""
    finished = [r for r in records if r.outcome.state in ("done", "failed")]
    known = [record for record in finished if record.outcome.origin.get("setup")]
    return sorted(known, key=lambda record: (record.outcome.origin.get("started") or 0, record.id))


def setup_changes(records: Sequence[Record]) -> list[SetupChange]:
    """Every change from one trial to the next."""
    changes = []
    before: Setup = {}
    for record in made_by_program(records):
        if parts := changed_parts(before, record.outcome.origin["setup"]):
            changes.append(SetupChange(parts, record.id))
        before = record.outcome.origin["setup"]
    return changes


def outdated(records: Sequence[Record], setup: Setup | None) -> list[Record]:
    """Those that another set-up made than this one, which is by default that of the latest."""
    made = made_by_program(records)
    setup = setup or (made[-1].outcome.origin["setup"] if made else {})
    return sorted(r for r in made if changed_parts(r.outcome.origin["setup"], setup))
