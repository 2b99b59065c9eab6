"""The study's contents, kept in step with the store, and the rules for changing them."""

import itertools
import json
import threading
import uuid
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from emo._checks import about, shown
from emo.errors import Exhausted, InputError, StorageError
from emo.formulas import Function
from emo.models import ModelState
from emo.question import (
    PENDING,
    STOPPED,
    Outcome,
    Question,
    Record,
    Source,
    after_stages,
    completed,
)
from emo.search import Request
from emo.space import Params, Rows, Space
from emo.strategy import declared_options, inherited_options, proposal
from emo.study._changes import announcement, hints, revised
from emo.study._definition import Definition
from emo.study._functions import after_measuring, change_notice, computed_at, recomputed
from emo.study._snapshot import Snapshot
from emo.study._store import Store, Transaction
from emo.study._trial import Trial, as_trials, find

MAX_TRIALS = 100_000
_STRICT_ATTEMPTS = 3  # or a long ask would never end beside a quick run


class Ledger:
    """A copy of the store in memory, which is current inside a `session`."""

    definition: Definition

    def __init__(self, store: Store, functions: Mapping[str, Any] = {}) -> None:
        self.store = store
        self.records: list[Record] = []  # by id, in the names of today's question
        self.revision = 0
        self.uid: str | None = None
        self._stored: list[Record] = []  # the same as they were told
        self._description: Any = None
        self._tables: dict[str, Any] = {}  # by digest; too large to read with each transaction
        self._strategy: Any = None  # as given here, since a user's own code cannot be stored
        self._functions = dict(functions)  # likewise, by their formulas
        self._recomputed: str | None = None  # changes when the functions' stored values do
        self._snapshot: Snapshot | None = None
        self._lock, self._asking = threading.RLock(), threading.RLock()
        self._open: Transaction | None = None

    @property
    def question(self) -> Question:
        return self.definition.question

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
                    self._forget()
                raise
            finally:
                self._open = None

    def refresh(self) -> None:
        """Catch up with other processes."""
        with self.session():
            pass

    def snapshot(self) -> Snapshot:
        """The study now. It stays the same object, with its models, until something changes."""
        with self.session() as transaction:
            baseline = transaction.get("baseline")
            if self._snapshot is None or self._snapshot.baseline != baseline:
                states = transaction.get("memory") or None, transaction.get("models")
                self._snapshot = Snapshot(self.definition, list(self.records), *states, baseline)
            return self._snapshot

    def name_baseline(self, baseline: Any) -> None:
        """Store it apart from the question, since it has no bearing on the search."""
        if json.loads(json.dumps(baseline)) != self.snapshot().baseline:
            with self.session(write=True) as transaction:
                transaction.put("baseline", baseline)

    def define(self, **arguments: Any) -> None:
        """Start the study, or change it as far as its trials allow. None keeps a stored option."""
        given: dict[str, Any] = {
            name: list(value) if isinstance(value, Iterator) else value
            for name, value in arguments.items()
            if value is not None or name in ("variables", "objectives")
        }
        self._strategy = given.get("strategy")
        if not self.store.exists():
            Definition(**given)  # bad input leaves no file behind
        if isinstance(formulas := given.get("formulas"), Mapping):
            functions = (
                pair
                for pair in formulas.items()
                if isinstance(pair[1], Function) or callable(pair[1])
            )
            self._functions = {name: Function.of(each).code for name, each in functions}
        self.store.create()
        with self.session() as transaction:
            is_current = self._is_current(self._wanted(transaction, given))
            if is_current and not recomputed(self.question, self.records):
                return  # without writing, so that a read-only study opens
        with self.session(write=True) as transaction:
            wanted = self._wanted(transaction, given)
            notes = [self._recompute(transaction, wanted.question)]
            if not self._is_current(wanted):
                notes += self._redefine(transaction, wanted)
        for note in filter(None, notes):
            warnings.warn(note, stacklevel=3)

    def _recompute(self, transaction: Transaction, question: Question) -> str | None:
        """Bring the functions' stored values up to date."""
        records = [record.under(question) for record in self._stored if question.calls]
        if not (values := recomputed(question, records)):
            return None
        for id_, own in values.items():
            transaction.put_computed(id_, own)
        transaction.put("recomputed", uuid.uuid4().hex)
        self._catch_up(transaction)
        return change_notice(records, values)

    def _redefine(self, transaction: Transaction, wanted: Definition) -> list[str | None]:
        """Returns what the user should be told."""
        before = self.question if self._description else None
        notes: list[str | None] = [*hints(before, wanted.question)]
        if before and self._stored:
            notes.append(announcement(before, wanted.question, self._table, self._stored))
        for rows in wanted.question.catalogues.values():
            self._tables[rows.digest] = rows
            if not transaction.has(f"catalogue {rows.digest}"):
                transaction.put(f"catalogue {rows.digest}", rows.data())
        for array in wanted.question.arrays.values():
            transaction.put_array(array)
        transaction.put("uid", self.uid or uuid.uuid4().hex)
        transaction.put("earlier", self._history(transaction) if self._stored else [])
        transaction.put("models", self._models_for(wanted))
        transaction.put("definition", wanted.describe())
        if self._description is None or wanted.describe() != self.definition.describe():
            transaction.put("memory", None)  # it speaks of the earlier question
        self._snapshot = None
        self._catch_up(transaction)
        return notes

    def propose(
        self,
        count: int,
        source: Source,
        budget: int | None = None,
        fixed: Any = None,
        cost_limit: float | None = None,
    ) -> list[Record]:
        """Hand out `count` pending trials: the queued ones, and then as many as the strategy has.

        The strategy thinks without a lock. If another process has proposed meanwhile, it thinks
        again with those points pending.
        """
        with self._asking:
            for attempt in itertools.count():
                snapshot = self.snapshot()
                space = snapshot.question.space
                with about("fixed"):
                    space = space if fixed is None else space.holding(fixed)
                queued = _queued(snapshot.records, space)[:count]
                self.check_room(count - len(queued))
                if count > len(queued):
                    snapshot.question.require_functions("A new point")
                if others := snapshot.dataset.conditions.keys() - space.held:
                    space = space.holding({n: snapshot.dataset.conditions[n] for n in others})
                if count == 0:
                    break
                request = snapshot.request(budget, space, cost_limit)
                points, state = _proposal(snapshot, request, count - len(queued), queued)
                with self.session(write=True) as transaction:
                    newcomers = self.records[len(snapshot.records) :]
                    rivals = any(record.source != "add" for record in newcomers)
                    if (
                        self.definition is not snapshot.definition
                        or any(self.records[r.id].revision != r.revision for r in queued)
                        or (rivals and attempt < _STRICT_ATTEMPTS)
                        or self._overlap(points, newcomers)
                    ):
                        continue
                    if not rivals:
                        transaction.put("memory", state)
                        transaction.put("models", request.model_state.describe())
                    for record in queued:
                        transaction.hand_out(record.id, source)
                    self._read_changes(transaction)
                    taken = [self.records[record.id] for record in queued]
                    return taken + [self.add(params, source, PENDING) for params in points]
        return []

    def propose_sharing(self, count: int, shared: list[str], fixed: Any) -> list[Record]:
        """A batch in which the first trial that has a `shared` variable sets it for the rest."""
        with self._asking:
            records: list[Record] = []
            try:
                while len(records) < count and _lacks(fixed, shared):
                    records += self.propose(1, "ask", fixed=fixed)
                    params = records[-1].params
                    fixed = {n: params[n] for n in shared if n in params} | dict(fixed or {})
                return records + self.propose(count - len(records), "ask", fixed=fixed)
            except Exhausted:
                if not records:
                    raise
                return records

    def has_queued(self) -> bool:
        """Whether a user's own design waits to be handed out."""
        return bool(_queued(self.records, self.question.space))

    def add(self, params: dict[str, Any], source: Source, outcome: Outcome) -> Record:
        """Store a new trial."""
        with self.session(write=True) as transaction:
            self.check_room(1)
            record = Record(len(self.records), params, source, outcome, 0).under(self.question)
            transaction.insert(record.id, params, source, outcome)
            if computed := computed_at(self.question, record.params):
                transaction.put_computed(record.id, computed)
            self._read_changes(transaction)
            return self.records[-1]

    def settle(self, trial: Any, outcome: Outcome, replace: bool) -> Record:
        """Store a trial's outcome. It may repeat or complete an earlier one, or `replace` it."""
        with self.session(write=True) as transaction:
            record = self.find(trial)
            if (before := record.outcome).state in ("done", "failed") and not replace:
                if (whole := completed(before, outcome)) is None:
                    had = shown(before.values if before.state == "done" else before.reason)
                    raise InputError(
                        f"Trial {record.id} is already {before.state}, with {had}. To overwrite "
                        "that, pass replace=True, or --replace on the command line."
                    )
                if (outcome := whole) is before:
                    return record
            overwrites = False
            if (before := before.before_withdrawal()).state == "pending" and before.origin:
                joined = after_stages(before, outcome, replace=False)
                if (overwrites := joined is None) and not replace:
                    raise InputError(
                        f"Trial {record.id} already has {shown(before.values)}. To overwrite that, "
                        "pass replace=True, or --replace on the command line."
                    )
                outcome = after_stages(before, outcome, replace) or outcome
            transaction.update(record.id, outcome, overwrites)
            moved = self._stored[record.id]._replace(outcome=outcome).under(self.question)
            if (computed := after_measuring(self.question, record, moved)) is not None:
                transaction.put_computed(record.id, computed)
            self._read_changes(transaction)
            return self.records[record.id]

    def requeue(self, id_: int, outcome: Outcome) -> Record:
        """Make a trial pending again, for the next `ask` or `run` to take first."""
        with self.session(write=True) as transaction:
            transaction.update(id_, outcome._replace(state="pending"))
            transaction.hand_out(id_, "queue")
            self._read_changes(transaction)
            return self.records[id_]

    def withdraw(self, trial: Any, similar: str | None = None) -> None:
        """Set a trial aside, with all that it holds. As the level `similar` it still teaches."""
        with self.session(write=True):
            stored = self._stored[self.find(trial).id]
            self.settle(stored.id, stored.outcome.as_similar(similar), replace=True)

    def restore(self, trial: Any) -> Record:
        """Undo `withdraw`."""
        with self.session(write=True):
            stored = self._stored[self.find(trial).id]
            if stored.outcome.state != "withdrawn":
                raise InputError(f"Trial {stored.id} is not withdrawn, so it needs no restoring.")
            return self.settle(stored.id, stored.outcome.as_similar(None).before_withdrawal(), True)

    def deliver(self, id_: int, outcome: Outcome) -> None:
        """Store a result of `run`. If the trial was settled by hand meanwhile, that stands.

        One that was withdrawn as it ran stays so, and has its result for `restore`.
        """
        with self.session(write=True):
            record = self.find(id_)
            if record.outcome.state == "pending":
                self.settle(id_, outcome, replace=True)
            elif record.outcome.before_withdrawal().state == "pending":
                self.settle(id_, outcome, replace=True)
                self.withdraw(id_)
            elif STOPPED in record.outcome.origin and completed(record.outcome, outcome):
                self.settle(id_, outcome, replace=False)
            elif completed(record.outcome, outcome) is not record.outcome:
                # By way of the store's history.
                self.settle(id_, outcome, replace=True)
                self.settle(id_, record.outcome, replace=True)

    def find(self, trial: Any) -> Record:
        """The record of a trial or an id."""
        return find(self.records, trial)

    def trials(self, records: list[Record]) -> list[Trial]:
        """The records as users see them."""
        return as_trials(self.question, records)

    def having(self, *states: str) -> list[Record]:
        """The records in any of these states."""
        return [record for record in self.records if record.outcome.state in states]

    def check_room(self, count: int) -> None:
        """Refuse trials past the limit."""
        if len(self.records) + count > MAX_TRIALS:
            raise InputError(f"A study holds at most {MAX_TRIALS:,} trials. Start another.")

    def _wanted(self, transaction: Transaction, given: dict[str, Any]) -> Definition:
        if self._description is None:
            return Definition(**given)
        return revised(self._history(transaction), self._table, self._stored, given, self._strategy)

    def _models_for(self, wanted: Definition) -> dict[str, Any]:
        """The models' options outlive a change of strategy, and so does their data."""
        before = self.snapshot().model_state() if self._stored else ModelState()
        if self._stored and wanted.question.describe() != self.question.describe():
            before = ModelState(inherited_options(before.options, wanted.question))
        return before.under(declared_options(wanted.strategy) or before.options).describe()

    def _history(self, transaction: Transaction) -> list[Any]:
        """Every definition that the trials have had, each once, and the present one last."""
        earlier = transaction.get("earlier") or []
        return [*(each for each in earlier if each != self._description), self._description]

    def _table(self, digest: str) -> Any:
        if digest not in self._tables and digest.startswith("array "):
            assert self._open is not None
            self._tables[digest] = self._open.array(digest)
        if digest not in self._tables:
            assert self._open is not None
            if (data := self._open.get(f"catalogue {digest}")) is None:
                raise StorageError(f"{self.store.path} has lost a catalogue. Restore a copy.")
            self._tables[digest] = Rows(**data)
        return self._tables[digest]

    def _is_current(self, wanted: Definition) -> bool:
        if self._description is None or wanted.describe() != self.definition.describe():
            return False
        options = declared_options(wanted.strategy)  # which a user's strategy does not describe
        return options is None or options.describe() == self.snapshot().model_options.describe()

    def _overlap(self, points: list[Params], records: list[Record]) -> bool:
        if not records or not points:
            return False
        space = self.question.space
        taken = space.locate([record.params for record in records], {}).block
        return not space.domain.unseen(space.encode(points), taken).all()

    def _catch_up(self, transaction: Transaction) -> None:
        uid, description = transaction.get("uid"), transaction.get("definition")
        replaced = uid != self.uid or transaction.revision() < self.revision
        stamp = transaction.get("recomputed")
        if replaced or (description, stamp) != (self._description, self._recomputed):
            self._forget()
            if description is not None:
                self.definition = Definition.from_description(
                    description, self._table, self._strategy, self._functions
                )
            self.uid, self._description, self._recomputed = uid, description, stamp
        self._read_changes(transaction)

    def _read_changes(self, transaction: Transaction) -> None:
        for record in transaction.records_since(self.revision):
            place = slice(record.id, record.id + 1)
            self._stored[place], self.records[place] = [record], [record.under(self.question)]
            self.revision, self._snapshot = max(self.revision, record.revision), None

    def _forget(self) -> None:
        self._stored, self.records, self.revision, self._snapshot = [], [], 0, None


def _lacks(fixed: Any, names: list[str]) -> bool:
    return any(not isinstance(fixed, Mapping) or name not in fixed for name in names)


def _queued(records: list[Record], space: Space) -> list[Record]:
    """In their order, without those that the space does not hold."""
    waiting = [r for r in records if r.source == "queue" and r.outcome.state == "pending"]
    return [r for r in waiting if space.agrees(r.params) and space.holds(r.params)]


def _proposal(
    snapshot: Snapshot, request: Request, count: int, queued: list[Record]
) -> tuple[list[Params], Any]:
    try:
        if count > 0:
            return proposal(snapshot.definition.strategy, request, count, snapshot.state)
    except Exhausted:
        if not queued:
            raise
    return [], snapshot.state
