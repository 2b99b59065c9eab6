"""What the commands and the figures need of a study, and its users do not."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from emo._checks import about, shown
from emo.errors import InputError
from emo.question import Question
from emo.study._dispatch import reread
from emo.study._functions import recomputed
from emo.study._import import import_results
from emo.study._ledger import Ledger
from emo.study._merging import merge
from emo.study._snapshot import Snapshot
from emo.study._store import Store
from emo.study._study import Study, as_program
from emo.study._trial import Trial


def snapshot_of(study: Study | Snapshot) -> Snapshot:
    """A study as it is now, for those who only look."""
    if isinstance(study, Snapshot):
        return study
    if not isinstance(study, Study):
        raise InputError(f"Give a Study, as from emo.Study.open(path); got {shown(study)}.")
    return study._ledger.snapshot()


def preview(path: Path, arguments: Mapping[str, Any]) -> Study:
    """What ``Study(**arguments, path=path)`` would be, in memory, so that looking never writes."""
    ledger = Ledger(Store(path).copy_in_memory() if path.exists() else Store(None))
    ledger.define(**arguments)
    return Study.__new__(Study)._attach(ledger)


def open_with_functions(path: Path, question: Question) -> Study:
    """`Study.open`, with this question's Python functions if they give the stored values."""
    ledger = Ledger(Store(path), {name: call.code for name, call in question.calls.items()})
    ledger.refresh()
    if ledger.uid is None or recomputed(ledger.question, ledger.records):
        return Study.open(path)
    return Study.__new__(Study)._attach(ledger)


def with_baseline(study: Study, baseline: Any) -> Study:
    """The study with a study file's baseline, whose trial may be still to come."""
    study._ledger.name_baseline(baseline)
    return study


def withdraw_as_seen(study: Study, id_: int, state: str) -> None:
    """Withdraw a trial, unless it has left the state in which the user saw it."""
    with study._ledger.session(write=True):
        if (now := study._ledger.find(id_).outcome.state) != state:
            raise InputError(f"Trial {id_} is {now} by now, so it was left. Look at it again.")
        study.withdraw(id_)


def ask_within(study: Study, budget: int) -> Trial:
    """`Study.ask`, by one who knows how many trials there will be."""
    return study._trial(study._ledger.propose(1, "ask", budget)[0])


def enqueue_once(study: Study, params: Any) -> tuple[Trial, bool]:
    """The pending trial of this design, and whether it had to be queued."""
    with study._ledger.session(write=True):
        (snapshot := study._ledger.snapshot()).question.require_functions("A new point")
        space = snapshot.question.space
        for trial in snapshot.trials_at(space.allowed(space.as_truth(params))):
            if trial.state == "pending":
                return trial, False
        return study.enqueue(params), True


def enqueue_all(study: Study, points: Mapping[str, Any]) -> list[Trial]:
    """Queue all of the points or none. Each has a phrase that names it in a refusal."""
    trials = []
    with study._ledger.session(write=True):
        for subject, point in points.items():
            with about(subject):
                trials.append(study.enqueue(point))
    return trials


def for_each(study: Study, change: Callable[[int], Trial], ids: Iterable[int]) -> list[Trial]:
    """Make one of the study's changes to all of these trials, or to none."""
    with study._ledger.session(write=True):
        return [change(id_) for id_ in dict.fromkeys(ids)]


def tell_table(study: Study, data: bytes, **options: Any) -> Counter[str]:
    """Store the results in a table, and count its rows by what they were."""
    return import_results(study._ledger, data, **options)


def tell_study(
    study: Study, other: Study, replace: bool = False, similar: bool = False
) -> Counter[str]:
    """The same for another study's trials."""
    return merge(study._ledger, other._ledger, replace, similar)


def reread_folders(study: Study, program: Any) -> dict[str, list[int]]:
    """`Study.reread`, with every trial's id by what became of it."""
    return reread(study._ledger, as_program(program))


def batch_jobs(study: Study, beside: Path) -> list[tuple[int, str]]:
    """For each pending trial that has one, a phrase on its batch job."""
    with study._ledger.session() as transaction:
        runs, pending = transaction.get("runs"), study._ledger.having("pending")
    if runs is None or not pending:
        return []
    from emo.simulators import jobs_out

    return list(jobs_out(beside / runs, str(study._ledger.uid), [r.id for r in pending]))


def withdraw_all(
    study: Study, ids: Iterable[int], states: Iterable[str], similar: bool = False
) -> int:
    """Withdraw these trials and those in these states, all or none. Returns how many."""
    with study._ledger.session(write=True):
        chosen = {*ids, *(record.id for record in study._ledger.having(*states))}
        for id_ in sorted(chosen):
            study.withdraw(id_, similar=similar)
    return len(chosen)
