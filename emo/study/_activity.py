"""What a study's run is doing now, as another process sees it in the store and the folders."""

import math
import os
import platform
import time
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

from emo.question import Record
from emo.study._limits import Limits
from emo.study._snapshot import Snapshot
from emo.study._store import Store

if TYPE_CHECKING:
    from emo.simulators import Attempt

_RECENT = 50  # trials, whose durations stand for those to come
_OVERDUE = 2.0  # times the longest of those; if all running trials are older, they are no guide
_ROUNDS = 3  # results for each worker, after which the run's own pace is the better guide


class Plan(NamedTuple):
    """What a run stores as it starts: its process, its limits, and how far the study had come."""

    host: str
    pid: int
    born: float
    started: float
    finished: int
    spent: float
    budget: int | None
    cost_limit: float | None
    deadline: float | None

    @classmethod
    def of(cls, limits: Limits, snapshot: Snapshot) -> "Plan":
        """For this process. Times are Unix times."""
        now, seconds = time.time(), limits.deadline - time.monotonic()
        finished = sum(r.outcome.state in ("done", "failed") for r in snapshot.records)
        process = platform.node(), os.getpid(), _born(os.getpid())
        ends = limits.budget, limits.cost_limit, now + seconds if seconds < math.inf else None
        return cls(*process, now, finished, snapshot.costs.spent(), *ends)

    @property
    def is_here(self) -> bool:
        """Whether the run started on this host."""
        return self.host == platform.node()

    @property
    def has_died(self) -> bool:
        """Of a run on another host, nobody here can tell."""
        return self.is_here and abs(_born(self.pid) - self.born) > 1


class Pending(NamedTuple):
    """A trial without a result."""

    record: Record
    stage: str
    since: float  # Unix time
    host: str | None = None
    job: str | None = None
    folder: Path | None = None


class Activity:
    """Read in one short transaction. A study without a file yet has none."""

    def __init__(self, path: Path) -> None:
        self.plan: Plan | None = None
        self.stop_reason: str | None = None
        self.root, self._uid, self._since = path.with_suffix(".runs"), "", dict[int, float]()
        if path.exists():
            with Store(path).transaction(write=False) as transaction:
                plan, runs = transaction.get("run"), transaction.get("runs")
                self.stop_reason, self._uid = transaction.get("stop_reason"), transaction.get("uid")
                self._since = transaction.pending_since()
            self.plan = plan and Plan(**plan)
            self.root = self.root if runs is None else path.parent / runs
        self.is_running = bool(self.plan and not self.stop_reason and not self.plan.has_died)

    def attempts(self, trial: int) -> list["Attempt"]:
        """The trial's folders, the oldest first."""
        from emo.simulators import Attempt

        return Attempt.of_trial(self.root, self._uid, trial)

    def pending(self, snapshot: Snapshot) -> list[Pending]:
        """By id."""
        from emo.simulators import Attempt, stage_of

        records = [r for r in snapshot.records if r.outcome.state == "pending"]
        attempts, found = Attempt.of_trials(self.root, self._uid, [r.id for r in records]), []
        for record in records:
            since = self._since.get(record.id, time.time())
            if record.source != "run":
                stage = "queued by hand" if record.source == "queue" else "awaits its result"
                found.append(Pending(record, stage, since))
            elif record.id in attempts:
                attempt = attempts[record.id][-1]
                (stage, job), origin = stage_of(attempt), attempt.origin()
                since = origin["started"] or since
                found.append(Pending(record, stage, since, origin["host"], job, attempt.folder))
            elif self.is_running and self.plan:
                found.append(Pending(record, "running", max(since, self.plan.started)))
            else:
                found.append(Pending(record, "interrupted", since))
        return found

    def withdrawn(self, snapshot: Snapshot, most: int) -> list[Pending]:
        """The latest first. Only one whose solver is still out has a time."""
        from emo.simulators import Attempt, stage_of

        records = [r for r in snapshot.records if r.outcome.state == "withdrawn"]
        records = sorted(records, key=lambda record: -record.revision)[:most]
        attempts, found = Attempt.of_trials(self.root, self._uid, [r.id for r in records]), []
        for record in records:
            attempt = attempts.get(record.id, [None])[-1]
            stage, job = stage_of(attempt) if attempt else ("", None)
            if attempt and stage in ("running", "in the batch queue"):
                since, host = (attempt.origin()[key] for key in ("started", "host"))
                found.append(Pending(record, f"withdrawn, still {stage}", since or 0, host, job))
            else:
                found.append(Pending(record, "withdrawn", 0))
        return found

    def seconds_left(self, snapshot: Snapshot, pending: list[Pending]) -> float | None:
        """Until the run reaches its first limit, if it goes on as it has. None while unknown."""
        if (plan := self.plan) is None or not (self.is_running or self.stop_reason == "round"):
            return None
        now, finished = time.time(), snapshot.results.records
        ages = [now - each.since for each in pending if each.stage == "running"]
        # After a resume, the solver or its machine may be another.
        own = [r for r in finished if (r.outcome.origin.get("started") or 0) >= plan.started]
        timed = [s for record in own or finished if (s := record.outcome.origin.get("seconds"))]
        if timed and ages and min(ages) > _OVERDUE * max(timed[-_RECENT:]):
            return None
        workers, gained = max(len(ages), 1), len(finished) - plan.finished
        usual = median(timed[-_RECENT:]) if timed else 0.0
        rests = [max(usual - age, 0.0) for age in ages]
        ends = [] if plan.deadline is None else [max([plan.deadline - now, *rests, 0.0])]
        if plan.budget is not None and timed:
            to_do = max(plan.budget - len(finished), 0)
            seconds = (sum(rests) + max(to_do - len(rests), 0) * usual) / workers
            if len(own) >= _ROUNDS * workers:  # which includes thinking and waiting in a queue
                seconds = max(to_do - len(rests) / 2, 0) * (now - plan.started) / len(own)
            ends.append(max([seconds, *rests]))
        if plan.cost_limit is not None and gained > 0:
            spent = sum(map(snapshot.costs.of, finished))
            if spent > plan.spent:
                share = max(plan.cost_limit - spent, 0) / (spent - plan.spent)
                ends.append(share * (now - plan.started))
        # A deadline alone says nothing, if the budget may end the run long before it.
        has_only_time = plan.budget is None and plan.cost_limit is None
        is_known = has_only_time or len(ends) > (plan.deadline is not None)
        return min(ends) if ends and is_known else None


def _born(pid: int) -> float:
    """The seconds from boot to a process's start, which no clock step moves; infinite for none."""
    import psutil

    try:
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return float(process.create_time() - psutil.boot_time())
    except psutil.Error:
        pass
    return math.inf
