"""The border to the strategy: trials go in as arrays, and points come back as trials."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from emo._types import Floats
from emo.errors import Exhausted
from emo.space._space import Space
from emo.strategy._data import Memory, Results
from emo.strategy._threads import one_blas_thread
from emo.study._definition import Definition
from emo.study._ledger import Ledger
from emo.study._trial import PENDING, Record, Source

if TYPE_CHECKING:
    from emo.strategy._models import Models
    from emo.strategy._proposer import Proposer


class Navigator:
    """Asks the strategy for points and for models."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._built: tuple[Definition, Proposer] | None = None
        self._modelled: tuple[Any, Models] | None = None
        self._encoded: tuple[list[Record], Space, Floats] | None = None

    def propose(self, count: int, source: Source, budget: int | None = None) -> list[Record]:
        """Store `count` pending trials, or as many as the space still has."""
        ledger = self._ledger
        with ledger.session():
            ledger.check_room(count)
            self._proposer()  # slow imports, before other processes are kept waiting
        with ledger.session(write=True) as transaction:
            memory, records = transaction.get("memory"), []
            try:
                for params in itertools.islice(self._next_points(memory, budget), count):
                    records.append(ledger.add(params, source, PENDING))
            except Exhausted:
                if not records:
                    raise
            transaction.put("memory", memory)
        return records

    def models(self) -> "Models":
        """The models of the results so far. Looking at them has no effect on later points."""
        ledger = self._ledger
        with ledger.session() as transaction:
            if self._modelled is None or self._modelled[0] != ledger.state:
                models = self._proposer().models(self.results(), transaction.get("memory"))
                self._modelled = ledger.state, models
            return self._modelled[1]

    @one_blas_thread()
    def log_criterion(self, X: Floats) -> Floats:
        """What the next `propose` maximises, at rows of the unit cube; NaN where not allowed."""
        ledger = self._ledger
        with ledger.session():
            pending = self._points(ledger.having("pending"))
            score = self._proposer().score(self.models(), pending, len(ledger.records))
            return np.where(ledger.definition.space.domain.allowed(X), score(X), np.nan)

    def results(self) -> Results:
        """The finished trials as arrays."""
        definition, done = self._ledger.definition, self._ledger.having("done")
        slacks, holds = definition.slacks(definition.modelled, done)
        _, allowed = definition.slacks(definition.space.constraints, done)
        return Results(
            points=self._points(done),
            objectives=definition.outputs.minimised([record.outcome.values for record in done]),
            slacks=slacks,
            allowed=allowed,
            feasible=allowed & holds,
            failed=self._points(self._ledger.having("failed")),
        )

    def _next_points(self, memory: Memory, budget: int | None) -> Iterator[dict[str, Any]]:
        """Points without end. Each must be stored before the next is drawn."""
        yield from self._given_points()
        ledger, proposer, results = self._ledger, self._proposer(), self.results()
        space, pending = ledger.definition.space, self._points(ledger.having("pending"))
        while True:
            point = proposer.propose(results, pending, memory, len(ledger.records), budget)
            yield (params := space.decode(point)[0])
            pending = np.vstack([pending, space.encode([params])])

    def _points(self, records: Sequence[Record]) -> Floats:
        """The records' rows of the unit cube. Each is encoded once, since a point never changes."""
        every, space = self._ledger.records, self._ledger.definition.space
        if self._encoded is None or self._encoded[0] is not every or self._encoded[1] is not space:
            self._encoded = every, space, np.empty((0, space.domain.width))
        rows = self._encoded[2]
        if new := every[len(rows) :]:
            rows = np.vstack([rows, space.encode([record.params for record in new])])
            self._encoded = every, space, rows
        return rows[[record.id for record in records]]

    def _given_points(self) -> list[dict[str, Any]]:
        """The user's initial points that are not yet trials."""
        strategy = self._ledger.definition.strategy
        if not isinstance(strategy.initial, list):
            return []
        have = Counter(frozenset(record.params.items()) for record in self._ledger.records)
        wanted: Counter[Any] = Counter()
        missing = []
        for params in strategy.initial:
            key = frozenset(params.items())
            wanted[key] += 1
            if wanted[key] > have[key] and (strategy.noisy or wanted[key] == 1):
                missing.append(params)
        return missing

    def _proposer(self) -> "Proposer":
        from emo.strategy._proposer import Proposer

        definition = self._ledger.definition
        if self._built is None or self._built[0] is not definition:
            strategy, outputs = definition.strategy, definition.outputs
            weights = strategy.weights
            assert weights is None or isinstance(weights, dict)
            self._built = (
                definition,
                Proposer(
                    strategy,
                    definition.space.domain,
                    reference=outputs.minimised([definition.reference])[0],
                    weights=np.array([weights.get(n, 1.0) for n in outputs.objectives])
                    if weights
                    else None,
                    seed=definition.seed,
                ),
            )
        return self._built[1]
