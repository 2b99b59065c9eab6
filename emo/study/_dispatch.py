"""The study's side of a run: which trial starts next, when to stop, and storing what comes back."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from emo._checks import check_option, shown
from emo._jobs import Answer, Job, Resumable
from emo.errors import Exhausted, InputError, SimulatorError, StorageError
from emo.question import (
    PENDING,
    STAGES,
    Outcome,
    Question,
    Record,
    cases_of,
    completed,
    shadow_notice,
)
from emo.running import Loop, Workers
from emo.study._activity import Plan
from emo.study._ledger import Ledger
from emo.study._limits import Limits
from emo.study._provenance import (
    Setup,
    SetupChange,
    changed_parts,
    example_point,
    fallback_notice,
    formula_digests,
    made_by_program,
)
from emo.study._stages import StageHistory, job_for, outcome_of, returned_early
from emo.study._trial import Trial

MAX_FIRST_FAILURES = 6
KEEP = ("all", "failed", "front", "none")  # whose folders a program keeps
_CONVERGED = ("plateau", "accuracy", "gain")

EXPLANATIONS = {
    "budget": "the budget is spent",
    "cost": "the cost limit has no room for another true evaluation",
    "accuracy": "the models are as accurate as wanted",
    "gain": "further trials are expected to gain less than was asked for",
    "time": "the time limit was reached",
    "plateau": "the hypervolume has stopped rising",
    "exhausted": "every allowed point has been tried",
    "failures": f"the first {MAX_FIRST_FAILURES} trials all failed",
    "changed": "another process gave the study other variables or outputs",
    "round": "this round is over, and jobs are still out",
    "lost": "the workers or the queue could not run a trial",
    "interrupted": "it was interrupted",
}


class Run:
    """One call of `Study.run`.

    `unsaved` belongs to the study. It holds the results that the store could not take, so that the
    next run can store them. `question` is the one that the simulator was written for.
    """

    def __init__(
        self, ledger: Ledger, question: Question, limits: Limits, unsaved: dict[int, Outcome]
    ) -> None:
        self._ledger, self._question, self._limits, self._unsaved = (
            ledger,
            question,
            limits,
            unsaved,
        )
        self.budget, self.deadline = limits.budget, limits.deadline
        self.study = ""  # its uid, once the run has begun
        self.watchers: list[Callable[[Trial], object]] = []
        self._unfinished: deque[Record] = deque()  # left pending by an earlier run
        self._failures: list[Outcome] = []
        self._reason: str | None = None
        self._program: Resumable | None = None
        self._setups: list[Setup] = []  # those that the user knows of
        self._formulas: dict[str, str] = {}
        self._keep = "all"
        self._discarded: set[int] = set()
        self._may_stop = self._is_watching = True
        self._hears_stages = False
        self._began_with: dict[int, Outcome] = {}  # by trial, what earlier runs' stages gave

    def go(self, workers: Workers, keep: str, stop_early: bool) -> str:
        """Work until a limit is reached, and say which."""
        check_option("keep", keep, KEEP)
        self._program, self._keep, self._may_stop = workers.program, keep, stop_early
        self._is_watching = not workers.once
        try:
            self._prepare(workers.once)
            if Loop(self, workers).run() and self._reason != "failures":
                self._reason = "time" if time.monotonic() >= self.deadline else "round"
        except StorageError:
            raise
        except BaseException as error:
            with suppress(StorageError, InputError):
                self._save()
                self._set_reason("lost" if isinstance(error, SimulatorError) else "interrupted")
            raise
        assert self._reason is not None
        self._set_reason(self._reason)
        if self._reason == "failures":
            raise SimulatorError(
                f"The first {len(self._failures)} trials all failed, so the run stopped. Mend the "
                "simulator, withdraw these trials so that they do not mislead the search, and run "
                "again. If only a pattern was wrong, `emo reread` recovers them instead. "
                f"The last one failed with:\n\n{self._failures[-1].reason}"
            )
        return self._reason

    def under_way(self) -> list[Job]:
        """See `Dispatcher`. No limit keeps these from being collected."""
        jobs = []
        for record in list(self._unfinished) if self._program else ():
            job = job_for(self._question, self.study, record)
            if self._program and self._program._is_under_way(job):
                self._unfinished.remove(record)
                jobs.append(self._job(record))
        return jobs

    def next_job(self, running: int) -> Job | None:
        """See `Dispatcher`."""
        if (record := self._next_trial(running)) is None:
            return None
        return self._job(record)

    def after_stage(self, job: Job, answer: Answer) -> str | None:
        """See `Dispatcher`. Whatever goes wrong here, the trial goes on and brings its result."""
        self._hears_stages = True
        try:
            with self._ledger.session(write=True):
                if self._ledger.find(job.trial).outcome.state != "pending":
                    return "by hand" if job.may_stop else None
                history = StageHistory.of(self._ledger.snapshot())
                outcome = self._outcome(job, history.without_provisional(answer), is_last=False)
                if outcome.state == "failed":  # which its answer will say
                    return None if answer.is_tentative else "it has failed"
                record = self._ledger.settle(job.trial, outcome, replace=True)
            if job.may_stop and history.vouches_for(answer):
                return self._reason_to_stop(record)
        except StorageError:
            pass  # storing the result will say it
        except InputError as error:
            warnings.warn(f"Trial {job.trial} goes on unjudged: {error}", stacklevel=1)
        return None

    def judge(self, job: Job, answer: Answer) -> Outcome:
        """See `Dispatcher`."""
        if STAGES in answer.origin:
            if not self._hears_stages and not self._program and answer.origin[STAGES][1:]:
                self._hears_stages = True
                warnings.warn(
                    "This executor's workers cannot reach the run, so a trial's stages are stored "
                    "only at its end, and none is stopped early. Use workers=... or Dask.",
                    stacklevel=1,
                )
            answer = returned_early(self._question, self._ledger.records[job.trial], answer)
            with suppress(StorageError):
                history = StageHistory.of(self._ledger.snapshot())
                is_whole = not answer.failed and answer.stopped is None
                answer = history.without_provisional(answer, is_whole)
        return self._outcome(job, answer)

    def _job(self, record: Record) -> Job:
        job = job_for(self._question, self.study, record)._replace(is_watched=self._is_watching)
        self._began_with[record.id] = record.outcome
        if self._question.cases and self._may_stop:
            job = job._replace(order=tuple(self._ledger.snapshot().cases_to_run(record)))
        elif record.outcome.values:
            lacking = self._ledger.snapshot().cases_to_run(record)
            job = job._replace(order=tuple(case for case in job.order if case in lacking))
        return job._replace(may_stop=self._may_stop and not job.is_resumed)

    def _reason_to_stop(self, record: Record) -> str | None:
        """With all its outputs in, a trial's last stages may still tidy up."""
        if all(name in record.outcome.values for name in self._question.needed):
            return None
        return self._ledger.snapshot().reason_to_stop(record)

    def _outcome(self, job: Job, answer: Answer, is_last: bool = True) -> Outcome:
        if setup := answer.origin.get("setup"):
            answer = answer._replace(origin=answer.origin | {"setup": setup | self._formulas})
        return outcome_of(self._question, answer, self._began_with.get(job.trial, PENDING), is_last)

    def keep(self, trial: int, outcome: Outcome) -> None:
        """See `Dispatcher`."""
        self._unsaved[trial] = outcome

    def finish(self, trial: int) -> None:
        """See `Dispatcher`."""
        if (outcome := self._unsaved[trial]).reason:  # it failed, or an output was unreadable
            self._failures.append(outcome)
        self._save()
        self._notice(outcome.origin.get("setup", {}), trial)
        if notice := shadow_notice(self._ledger.question, [self._ledger.records[trial]]):
            warnings.warn(notice, stacklevel=1)
        self._discard_folders()
        if (record := self._ledger.records[trial]).outcome.state != "withdrawn":
            for watch in self.watchers:
                watch(self._ledger.trials([record])[0])

    def tally(self) -> tuple[int, int]:
        """See `ProgressSource`."""
        return len(self._ledger.having("done")), len(self._ledger.having("failed"))

    def score(self) -> str:
        """See `ProgressSource`."""
        snapshot = self._ledger.snapshot()
        spent = f"cost {snapshot.costs.spent():.4g} · " * (
            snapshot.question.space.fidelity is not None
        )
        if snapshot.question.seeks_reliability:
            results = snapshot.results
            return f"{spent}{(results.defined & ~results.feasible).sum()} beyond a limit"
        if snapshot.question.learns:
            errors = ", ".join(f"{name} {e:.2g}" for name, e in snapshot.accuracy().items())
            return f"{spent}error {errors or 'not yet known'}"
        size, volume = len(snapshot.front_records[0]), snapshot.hypervolume()
        return f"{spent}front {size} · hypervolume {volume:.6g}"

    def _prepare(self, once: bool) -> None:
        with self._ledger.session(write=True) as transaction:
            if once and transaction.get("stop_reason") == "round":  # rounds add up to one run
                self._failures = [record.outcome for record in self._ledger.having("failed")]
            transaction.put("stop_reason", None)
            transaction.put("run", Plan.of(self._limits, self._ledger.snapshot())._asdict())
            if self._program is not None and (path := self._ledger.store.path):
                root = self._program._root
                is_beside = root.is_relative_to(path.parent)  # and so moves with the study
                transaction.put("runs", str(root.relative_to(path.parent) if is_beside else root))
        self.study = str(self._ledger.uid)
        self._save()
        self._unfinished.extend(r for r in self._ledger.having("pending") if r.source == "run")
        if self._program is not None:
            self._program._check_cases(cases_of(self._question.declared))
            self._program._begin(self.study, example_point(self._question))
            self._setups = [
                r.outcome.origin["setup"] for r in made_by_program(self._ledger.records)[-1:]
            ]
            first = self._unfinished[0].id if self._unfinished else len(self._ledger.records)
            if notice := fallback_notice(self._program, self._question):
                warnings.warn(notice, stacklevel=1)
            self._formulas = formula_digests(self._program, self._question)
            self._notice(self._program._setup() | self._formulas, first)
            self._discard_folders()

    def _notice(self, setup: Setup, trial: int) -> None:
        """Say so if results of another set-up are about to join the study's."""
        if not setup or setup in self._setups:
            return
        parts = changed_parts(self._setups[-1], setup) if self._setups else []
        self._setups.append(setup)
        if parts:
            warnings.warn(
                f"The solver's set-up differs: {SetupChange(parts, trial)}. If that alters the "
                "results, set the older ones aside with `emo withdraw FILE --outdated`, or in "
                "Python withdraw those that study.outdated() lists.",
                stacklevel=1,
            )

    def _discard_folders(self) -> None:
        """Only once a result is stored. A partial one counts as a failure here."""
        if self._program is None or self._keep == "all":
            return
        snapshot = self._ledger.snapshot()
        results, front = (
            snapshot.results,
            snapshot.front_records[0] if self._keep == "front" else [],
        )
        kept = {record.id for record in front}
        if self._keep == "failed":
            kept = {
                r.id
                for r, whole in zip(results.records, results.complete, strict=True)
                if not whole
            }
        for id_ in {r.id for r in results.records if r.source == "run"} - kept - self._discarded:
            self._program._discard(self.study, id_)
            self._discarded.add(id_)

    def _next_trial(self, running: int) -> Record | None:
        ledger = self._ledger
        ledger.refresh()
        whole = (record for record in ledger.having("done") if not record.outcome.reason)
        if len(self._failures) >= MAX_FIRST_FAILURES and not any(whole):
            self._reason = "failures"
        elif not _serves(self._question, ledger.question):
            self._reason = "changed"
        else:
            self._reason = self._limits.reached(ledger, running)
        # What was started is seen through, unless the budget has no room for it.
        while self._unfinished and self._reason in (None, "cost", *_CONVERGED):
            record = ledger.find(self._unfinished.popleft().id)
            if record.outcome.state == "pending":
                return record
        if self._reason is None or (self._reason in _CONVERGED and ledger.has_queued()):
            try:
                return ledger.propose(1, "run", self.budget, cost_limit=self._limits.cost_limit)[0]
            except Exhausted:
                self._reason = "exhausted"
        return None

    def _save(self) -> None:
        for trial, outcome in list(self._unsaved.items()):
            try:
                self._ledger.deliver(trial, outcome)
            except StorageError as error:
                raise StorageError(
                    f"{error} Trial {trial} gave {shown(outcome.values or outcome.reason)}, which "
                    "the next run will store."
                ) from None
            del self._unsaved[trial]

    def _set_reason(self, reason: str | None) -> None:
        with self._ledger.session(write=True) as transaction:
            transaction.put("stop_reason", reason)


def reread(ledger: Ledger, program: Resumable) -> dict[str, list[int]]:
    """Read the kept folders by today's patterns. Returns the trials' ids by what became of them."""
    with ledger.session() as transaction:
        question, replaced = ledger.question, transaction.replaced()
        records = [record for record in ledger.having("done", "failed") if record.source == "run"]
    kinds: dict[str, list[int]] = {}
    for record in records:
        answer = program._reread(job_for(question, str(ledger.uid), record))
        kind, before = "no folder", record.outcome
        if answer is not None:
            by_hand = before.origin.get("edited") if before.origin else record.id in replaced
            kind, outcome = _reconciled(before, outcome_of(question, answer), bool(by_hand))
            with ledger.session(write=True):
                if kind == "changed" and ledger.find(record.id).revision == record.revision:
                    ledger.settle(record.id, outcome, replace=True)
        kinds.setdefault(kind, []).append(record.id)
    return kinds


def _reconciled(before: Outcome, read: Outcome, by_hand: bool) -> tuple[str, Outcome]:
    """What a user has told stands, as does a result whose files have gone."""
    if before.state == "done" and (read.reason or "").startswith("unreadable result"):
        return "unreadable", before
    lost = [name for name, value in read.values.items() if value is None and read.reason]
    if before.state == "done" and any(before.values.get(name) is not None for name in lost):
        kept = completed(before, read) or before
        return "unreadable" if kept is before else "changed", kept
    if by_hand:
        if (whole := completed(before, read)) is None:
            return "by hand", before
        return "same" if whole is before else "changed", whole
    same = completed(before, read) is before and completed(read, before) is read
    if before.state == "failed":  # which any other failure completes
        same &= len({(outcome.reason or "").partition("\n")[0] for outcome in (before, read)}) == 1
    return "same" if same else "changed", read._replace(origin=_renewed(before, read))


def _renewed(before: Outcome, read: Outcome) -> Mapping[str, Any]:
    """The origin as it was, with what each stage gives now."""
    return {**(before.origin or read.origin), **({STAGES: read.stages} if read.stages else {})}


def _serves(ours: Question, now: Question) -> bool:
    """Whether a simulator written for one question can work on the other's trials."""
    same = set(now.space.variables) == set(ours.space.variables)
    return same and set(now.needed) <= set(ours.needed)
