"""The border to the strategy: trials go in as arrays, and points come back as trials."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from emo._types import Floats
from emo.errors import Exhausted
from emo.strategy._data import Results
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

    def propose(self, count: int, source: Source, budget: int | None = None) -> list[Record]:
        """Store `count` pending trials, or as many as the space still has."""
        ledger = self._ledger
        with ledger.session():
            ledger.check_room(count)
            proposer = self._proposer()  # slow imports, before other processes are kept waiting
        with ledger.session(write=True) as transaction:
            proposer, space = self._proposer(), ledger.definition.space
            memory, results = transaction.get("memory"), self.results()
            pending = self._points(ledger.having("pending"))
            given, records = self._given_points(), []
            for _ in range(count):
                try:
                    params = (
                        given.pop(0)
                        if given
                        else space.decode(
                            proposer.propose(results, pending, memory, len(ledger.records), budget)
                        )[0]
                    )
                except Exhausted:
                    if records:
                        break
                    raise
                records.append(ledger.add(params, source, PENDING))
                pending = np.vstack([pending, space.encode([params])])
            transaction.put("memory", memory)
        return records

    def models(self) -> "Models":
        """The models of the results so far. Looking at them has no effect on later points."""
        with self._ledger.session() as transaction:
            return self._proposer().models(self.results(), transaction.get("memory"))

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

    def _points(self, records: Sequence[Record]) -> Floats:
        return self._ledger.definition.space.encode([record.params for record in records])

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
