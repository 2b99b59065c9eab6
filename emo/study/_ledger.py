"""The study's contents, kept in step with the store, and the rules for changing a result."""

import json
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from emo._checks import is_number, shown
from emo.errors import InputError
from emo.space._space import as_variables
from emo.study._definition import Definition
from emo.study._outputs import as_goals
from emo.study._store import Store, Transaction
from emo.study._trial import Outcome, Record, Source, Trial

MAX_TRIALS = 100_000


class Ledger:
    """A copy of the store in memory, which is current inside a `session`."""

    definition: Definition

    def __init__(self, store: Store) -> None:
        self.store = store
        self.records: list[Record] = []  # by id
        self.revision = 0
        self.uid: str | None = None
        self._description: Any = None
        self._surrogate: Any = None  # as given here, since a user's own cannot be stored
        self._lock = threading.RLock()
        self._open: Transaction | None = None

    @contextmanager
    def session(self, write: bool = False) -> Iterator[Transaction]:
        """A transaction that starts by catching up with other processes. Inner ones join it."""
        with self._lock:
            if self._open is not None:
                yield self._open
                return
            before = self.revision
            try:
                with self.store.transaction(write) as self._open:
                    self._catch_up(self._open)
                    before = self.revision
                    yield self._open
            except BaseException:
                if self.revision != before:  # the copy holds changes that were rolled back
                    self.records, self.revision = [], 0
                raise
            finally:
                self._open = None

    @property
    def state(self) -> tuple[str | None, int, Definition]:
        """Equal for as long as the study's trials and definition stay the same."""
        return self.uid, self.revision, self.definition

    def refresh(self) -> None:
        """Catch up with other processes."""
        with self.session():
            pass

    def copy_in_memory(self) -> "Ledger":
        """A current copy, which later changes do not reach."""
        copy = Ledger(self.store.copy_in_memory())
        copy._surrogate = self._surrogate
        copy.refresh()
        return copy

    def define(self, variables: Any, objectives: Any, **options: Any) -> None:
        """Start the study, or change it as far as its trials allow. None keeps a stored option."""
        variables, goals = as_variables(variables), as_goals(objectives)
        given = {name: value for name, value in options.items() if value is not None}
        if isinstance(given.get("constraints"), Iterator):
            given["constraints"] = list(given["constraints"])
        self._surrogate = getattr(given.get("strategy"), "surrogate", None)
        if not self.store.exists():
            Definition(variables, goals, **given)  # bad input leaves no file behind
        self.store.create()
        with self.session():
            if self._is_current(self._changed(variables, goals, given)):
                return  # without writing, so that a read-only study opens
        with self.session(write=True) as transaction:
            if not self._is_current(wanted := self._changed(variables, goals, given)):
                transaction.put("uid", self.uid or uuid.uuid4().hex)
                transaction.put("definition", wanted.describe())
                transaction.put("memory", {})  # it speaks of the earlier unit cube and models
                self._catch_up(transaction)

    def add(self, params: dict[str, Any], source: Source, outcome: Outcome) -> Record:
        """Store a new trial."""
        with self.session(write=True) as transaction:
            self.check_room(1)
            transaction.insert(len(self.records), params, source, outcome)
            self._read_changes(transaction)
            return self.records[-1]

    def settle(self, trial: Any, outcome: Outcome, replace: bool) -> Record:
        """Store a trial's outcome. The same one again is harmless; another needs `replace`."""
        with self.session(write=True) as transaction:
            record = self.find(trial)
            before = record.outcome
            if repeats(before, outcome) and not replace:
                return record
            if before.state in ("done", "failed") and not replace:
                had = shown(before.values if before.state == "done" else before.reason)
                raise InputError(
                    f"Trial {record.id} is already {before.state}, with {had}. To overwrite that, "
                    "pass replace=True, or --replace on the command line."
                )
            if before.state in ("done", "failed"):  # the models were fitted to a wrong result
                transaction.put("memory", (transaction.get("memory") or {}) | {"fits": {}})
            transaction.update(record.id, outcome)
            self._read_changes(transaction)
            return self.records[record.id]

    def deliver(self, id_: int, outcome: Outcome) -> None:
        """Store a result of `run`. If the trial was settled by hand meanwhile, that stands."""
        with self.session(write=True):
            record = self.find(id_)
            if record.outcome.state == "pending":
                self.settle(id_, outcome, replace=False)
            elif not repeats(record.outcome, outcome):  # by way of the store's history
                self.settle(id_, outcome, replace=True)
                self.settle(id_, record.outcome, replace=True)

    def find(self, trial: Any) -> Record:
        """The record of a trial or an id."""
        id_ = trial.id if isinstance(trial, Trial) else trial
        if not is_number(id_) or id_ % 1 != 0 or not 0 <= id_ < len(self.records):
            known = (
                f"The ids run from 0 to {len(self.records) - 1}" if self.records else "Ask first"
            )
            raise InputError(f"There is no trial {shown(id_)}. {known}.")
        record = self.records[int(id_)]
        if isinstance(trial, Trial) and not _same_point(trial, record):
            raise InputError(f"This trial {id_} is from another study. Use add(params, values).")
        return record

    def having(self, *states: str) -> list[Record]:
        """The records in any of these states."""
        return [record for record in self.records if record.outcome.state in states]

    def check_room(self, count: int) -> None:
        """Refuse trials past the limit."""
        if len(self.records) + count > MAX_TRIALS:
            raise InputError(f"A study holds at most {MAX_TRIALS:,} trials. Start another.")

    def _changed(self, variables: Any, objectives: Any, given: dict[str, Any]) -> Definition:
        if self._description is None:
            return Definition(variables, objectives, **given)
        stored = self.definition
        if conflicts := list(Definition(variables, objectives).conflicts(stored, [])):
            if self.records:
                raise self._refusal(conflicts)
            return Definition(variables, objectives, **given)
        kept = {
            name: getattr(stored, name) for name in ("constraints", "reference", "strategy", "seed")
        }
        wanted = Definition(variables, objectives, **(kept | given))
        if conflicts := list(wanted.conflicts(stored, self.records)):
            raise self._refusal(conflicts)
        return wanted

    def _is_current(self, wanted: Definition) -> bool:
        return self._description is not None and wanted.describe() == self.definition.describe()

    def _refusal(self, conflicts: list[str]) -> InputError:
        return InputError(
            f"The stored study differs: {'; '.join(conflicts)}. Undo that, or start a study under "
            "another name and add the results to it. The stored study was not changed."
        )

    def _catch_up(self, transaction: Transaction) -> None:
        uid, description = transaction.get("uid"), transaction.get("definition")
        if uid != self.uid or transaction.revision() < self.revision:  # the file was replaced
            self.uid, self.records, self.revision = uid, [], 0
        if description != self._description:
            self.definition = Definition.from_description(description, self._surrogate)
            self._description = description
        self._read_changes(transaction)

    def _read_changes(self, transaction: Transaction) -> None:
        for record in transaction.records_since(self.revision):
            self.records[record.id : record.id + 1] = [record]
            self.revision = max(self.revision, record.revision)


def _same_point(trial: Trial, record: Record) -> bool:
    """Simulators often change the dict or the array that they are given, so either may vouch."""
    return trial.params == record.params or set(trial.x.tolist()) == set(record.params.values())


def repeats(before: Outcome, outcome: Outcome) -> bool:
    """Whether an outcome says nothing new. Values are compared as JSON, in which NaN equals NaN."""
    if before.state == outcome.state == "failed":
        return True
    return before.state == outcome.state and all(
        json.dumps(before.values.get(name)) == json.dumps(value)
        for name, value in outcome.values.items()
    )
