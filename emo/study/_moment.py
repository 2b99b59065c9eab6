"""A study as it stood at one moment, to be looked at for as long as it takes."""

from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

from emo._checks import shown
from emo.errors import InputError
from emo.study._analysis import Analysis
from emo.study._insight import Insight
from emo.study._ledger import Ledger
from emo.study._study import Study
from emo.study._trial import Trial

_LATEST: WeakKeyDictionary[Study, tuple[Any, "Moment"]] = WeakKeyDictionary()


class Moment:
    """A copy in memory, so that no lock is held and all that is said of it agrees."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.definition = ledger.definition
        self.analysis = Analysis(ledger)
        self.done = self.analysis.trials(ledger.having("done"))
        self.failed = self.analysis.trials(ledger.having("failed"))

    @classmethod
    def of(cls, study: Any) -> "Moment":
        """The study now. While it does not change, its models are fitted only once."""
        if isinstance(study, cls):
            return study
        if not isinstance(study, Study):
            raise InputError(f"Give a Study, as from emo.Study.open(path); got {shown(study)}.")
        ledger = study._ledger
        ledger.refresh()
        state = ledger.state
        if study not in _LATEST or _LATEST[study][0] != state:
            _LATEST[study] = state, cls(ledger.copy_in_memory())
        return _LATEST[study][1]

    @cached_property
    def front(self) -> list[Trial]:
        """As `Study.front`."""
        return self.analysis.trials(self.analysis.front())

    @cached_property
    def insight(self) -> Insight:
        """What the models say."""
        return Insight(self.analysis.navigator, self._ledger)

    def trial(self, given: Trial | int | None) -> Trial:
        """A trial by its id. By default the compromise, or while there is none the last result."""
        if given is None:
            return self._default
        record = self._ledger.find(given)
        if record.outcome.state == "withdrawn":
            raise InputError(f"Trial {record.id} was withdrawn. Give another.")
        return self.analysis.trials([record])[0]

    def with_results(self) -> list[Trial]:
        """The trials that are done, of which there must be one."""
        if not self.done:
            raise InputError("No trial has a result yet. Tell or add some first.")
        return self.done

    @cached_property
    def _default(self) -> Trial:
        if self.front:
            return self.analysis.trials([self.analysis.best(None)])[0]
        return self.with_results()[-1]
