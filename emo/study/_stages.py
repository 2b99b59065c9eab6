"""Trials that come in stages: their jobs and answers, stopping them, and the time that it saved."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from emo._jobs import Answer, Job
from emo.errors import InputError
from emo.question import (
    FINISHED,
    PARTIAL,
    PENDING,
    STAGES,
    STOPPED,
    Outcome,
    Question,
    Record,
    ResultTable,
    as_outcome,
    as_reason,
    cases_of,
    failure,
    is_result,
    nested,
    stage_seconds,
)
from emo.search import broken_limit
from emo.study._ledger import Ledger
from emo.study._snapshot import Analysis
from emo.study._trial import as_told

_RECENT = 50  # complete trials, which show what each stage gives and takes


def job_for(question: Question, study: str, record: Record) -> Job:
    """A trial's first try, with its cases in their declared order."""
    params, names = question.space.own(record.params), tuple(question.needed)
    cases = cases_of(question.declared)
    used = {question.case_of[name][1] for name in names if name in question.case_of}
    order = tuple(case for case in dict.fromkeys(sum(cases.values(), ())) if case in used)
    told = nested(cases, as_told(question, record.outcome.values))
    known, curves = question.known_at(params), tuple(question.curves)
    job = Job(study, record.id, 0, params, names, known, curves, cases, order, told)
    return job._replace(is_resumed=FINISHED in record.outcome.origin)


def outcome_of(
    question: Question, answer: Answer, before: Outcome = PENDING, is_last: bool = True
) -> Outcome:
    """A simulator's answer as an outcome. Nobody is there to correct it, so nothing is refused.

    `before` is what the trial had when the job began.
    """
    names = {stage["name"] for stage in answer.origin.get(STAGES, [])}
    stages = [stage for stage in before.stages if stage["name"] not in names]
    stages += answer.origin.get(STAGES, [])
    origin = answer.origin | ({STAGES: stages} if stages else {})
    is_whole = is_last and not answer.failed and answer.stopped is None
    try:
        optional = list(before.values) if is_whole else question.needed
        outcome = as_outcome(question, answer.values, optional=optional, lenient=True)
    except InputError as error:
        reason = f"unreadable result: {error}\nThe simulator returned {answer.values!r}"
        kept = Answer(answer.values if names and is_whole else {}, True, reason, answer.origin)
        if not answer.failed:
            return outcome_of(question, kept, before)
        outcome = PENDING
    if answer.failed:
        return failure(answer.reason or "")._replace(values=outcome.values, origin=origin)
    if outcome.state == "failed" and stages:
        origin[STAGES] = [_judged(question, stage, outcome) for stage in stages]
    elif not is_last:
        outcome = outcome._replace(state="pending")
    elif answer.stopped is not None:
        origin[STOPPED] = answer.stopped
    if outcome.state == "done" and answer.reason and None in outcome.values.values():
        outcome = outcome._replace(reason=as_reason(f"{PARTIAL}: {answer.reason}"))
    return outcome._replace(origin=origin)


def _judged(question: Question, stage: dict[str, Any], failed: Outcome) -> dict[str, Any]:
    """The other outputs of a stage that gave NaN are not to be trusted either."""
    values = (failed.values.get(name) for name in stage["outputs"] if name in question.needed)
    if all(is_result(value) and not getattr(value, "flaw", None) for value in values):
        return stage
    return stage | {"outputs": [], "failure": (failed.reason or "").partition("\n")[0]}


def returned_early(question: Question, record: Record, answer: Answer) -> Answer:
    """A generator that ends after it has broken a limit has stopped its trial, and not failed."""
    if answer.failed or answer.stopped is not None or STAGES not in answer.origin:
        return answer
    so_far = outcome_of(question, answer, is_last=False)
    if so_far.state != "pending" or {*question.needed} <= {*so_far.values, *record.outcome.values}:
        return answer
    row = ResultTable(question, [record._replace(outcome=so_far._replace(state="done"))])
    return answer._replace(stopped=broken_limit(row))


def stop(ledger: Ledger, trial: Any, reason: object) -> Record:
    """As `Study.stop`."""
    with ledger.session(write=True):
        record = ledger.find(trial)
        if (outcome := record.outcome).state == "done" and STOPPED in outcome.origin:
            return record
        if outcome.state != "pending":
            raise InputError(f"Trial {record.id} is already {outcome.state}, so it was left.")
        if all(value is None for value in outcome.values.values()):
            raise InputError(
                f"Trial {record.id} has given nothing yet. Tell what it has with final=False, or "
                "withdraw it."
            )
        why = as_reason(reason) or ledger.snapshot().reason_to_stop(record) or "by hand"
        return ledger.settle(record.id, Outcome("done", {}, origin={STOPPED: why}), replace=False)


def finish(ledger: Ledger, trial: Any) -> Record:
    """As `Study.finish`."""
    with ledger.session(write=True):
        record = ledger.find(trial)
        if (outcome := record.outcome).state == "pending" and FINISHED in outcome.origin:
            return record
        if not ResultTable(ledger.question, [record]).stopped[0]:
            raise InputError(f"Trial {record.id} was not stopped early, so it was left.")
        if not ledger.question.space.holds(record.params):
            raise InputError(f"Trial {record.id} is not allowed by today's ranges and constraints.")
        origin = {key: value for key, value in outcome.origin.items() if key != STOPPED}
        return ledger.requeue(record.id, outcome._replace(origin=origin | {FINISHED: True}))


class StageHistory(Analysis):
    """What the latest complete trials show of the simulator's stages."""

    @cached_property
    def _complete(self) -> Sequence[Record]:
        results = self._snapshot.results
        pairs = zip(results.records, results.complete & results.true, strict=True)
        return [record for record, whole in pairs if whole and record.outcome.stages][-_RECENT:]

    def without_provisional(self, answer: Answer, is_whole: bool = False) -> Answer:
        """Without the outputs that a later stage has given again in other trials."""
        counts, provisional = _mentions(answer.origin.get(STAGES, [])), set[str]()
        for record in self._complete:
            earlier = _mentions(record.outcome.stages)
            provisional |= {name for name, count in counts.items() if count < earlier[name]}
        if is_whole:
            lost = dict.fromkeys(provisional.intersection(answer.overwritten))
            return answer._replace(values=answer.values | lost)
        return answer._replace(
            values={n: v for n, v in answer.values.items() if n not in provisional}
        )

    def vouches_for(self, answer: Answer) -> bool:
        """Whether tentative values can be acted on: each stage has given all that it always did."""
        if not answer.is_tentative:
            return True
        for stage in answer.origin[STAGES]:
            alike = (
                s for r in self._complete for s in r.outcome.stages if s["name"] == stage["name"]
            )
            usual = [set(each["outputs"]) for each in alike]
            if not usual or not set.intersection(*usual) <= {*_mentions(answer.origin[STAGES])}:
                return False
        return True

    @cached_property
    def seconds(self) -> dict[str, float]:
        """The median of each stage that a complete trial has."""
        usual = stage_seconds(self._snapshot.results.records)
        own = (stage["name"] for record in self._complete for stage in record.outcome.stages)
        return {name: usual[name] for name in dict.fromkeys(own) if name in usual}

    def saved(self, record: Record) -> float | None:
        """The usual seconds of the stages that a stopped trial did not run. None while unknown."""
        if not self.seconds:
            return None
        run = {stage["name"] for stage in record.outcome.stages}
        return sum(seconds for name, seconds in self.seconds.items() if name not in run)

    def totals(self) -> tuple[float, float] | None:
        """The simulator's seconds that were spent and that were saved, if stages were timed."""
        results = self._snapshot.results
        if not self.seconds:
            return None
        spent = sum(s.get("seconds", 0.0) for r in results.records for s in r.outcome.stages)
        stopped = (r for r, flag in zip(results.records, results.stopped, strict=True) if flag)
        return spent, sum(self.saved(record) or 0.0 for record in stopped)


def _mentions(stages: Sequence[dict[str, Any]]) -> Counter[str]:
    return Counter(name for stage in stages for name in stage["outputs"])
