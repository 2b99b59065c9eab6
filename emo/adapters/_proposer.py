"""A strategy for a framework that keeps the trials itself."""

import secrets
from collections.abc import Sequence
from typing import Any

from emo._checks import as_count
from emo.question import Outcome, Question, Record
from emo.space import Params
from emo.strategy import Strategy, proposal
from emo.study import Definition, Snapshot

Fact = tuple[Params, Outcome]


class Proposer:
    """It holds the strategy's state for as long as the question stays the same."""

    _models: Any = None  # their state, which a sampler pickled by an earlier release lacks

    def __init__(self, strategy: Strategy | None, seed: int | None) -> None:
        self.seed = secrets.randbits(32) if seed is None else as_count("seed", seed)
        self._strategy, self._state = strategy, None
        self._definition: Definition | None = None
        self._arguments: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Frameworks copy and pickle their samplers. The definition is made again when needed."""
        return vars(self) | {"_definition": None}

    def question(self, **arguments: Any) -> Question:
        """From the arguments of `Study`. The later proposals answer it."""
        if arguments != self._arguments:
            self._arguments, self._definition = arguments, None
            self.forget()
        if self._definition is None:
            self._definition = Definition(**arguments, strategy=self._strategy, seed=self.seed)
        return self._definition.question

    def forget(self) -> None:
        """Drop what the strategy and the models have learnt from the facts so far."""
        self._state = self._models = None

    def propose(
        self, facts: Sequence[Fact], count: int, fixed: Params | None = None
    ) -> list[Params]:
        """Finished trials must come in the order in which they finished. Raises Exhausted."""
        space = self.question(**self._arguments).space
        assert self._definition is not None
        records = [
            Record(i, params, "add", outcome, i) for i, (params, outcome) in enumerate(facts)
        ]
        snapshot = Snapshot(self._definition, records, self._state, self._models)
        request = snapshot.request(space=space.holding(fixed) if fixed else None)
        points, self._state = proposal(self._definition.strategy, request, count, self._state)
        self._models = request.model_state.describe()
        return points
