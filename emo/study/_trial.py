"""A trial as users see it, and as the store keeps it."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from numpy.typing import NDArray

from emo._types import Floats

State = Literal["pending", "done", "failed"]


@dataclass(frozen=True)
class Trial:
    """One point of a study, as it stood when it was read.

    Attributes
    ----------
    id : int
        Counts from 0, in the order in which points entered the study.
    params : dict
        The variables' values by name.
    x : array
        The same in the variables' order; of dtype object when some value is text.
    state : {"pending", "done", "failed"}
    values : dict
        Every output that was told, by name.
    y : array
        The objectives as told, in their order; NaN unless the trial is done.
    feasible : bool
        Done, and within every constraint.
    reason : str or None
        Why it failed. The first line says what happened, and further lines give details.
    """

    id: int
    params: dict[str, Any] = field(hash=False)
    x: NDArray[Any] = field(compare=False, repr=False)
    state: State
    values: dict[str, Any] = field(compare=False)
    y: Floats = field(compare=False, repr=False)
    feasible: bool = field(compare=False, repr=False)
    reason: str | None = field(repr=False)


class Outcome(NamedTuple):
    """What became of a trial. A withdrawn trial keeps its id and values, and is ignored."""

    state: State | Literal["withdrawn"]
    values: dict[str, Any]
    reason: str | None = None

    def before_withdrawal(self) -> "Outcome":
        """What a withdrawn trial had been; any other as it is."""
        return self._replace(
            state="failed" if self.reason else "done" if self.values else "pending"
        )


PENDING = Outcome("pending", {})

Source = Literal["ask", "run", "add"]


class Record(NamedTuple):
    """A row of the store."""

    id: int
    params: dict[str, Any]
    source: Source  # `run` takes up its own pending trials again, and leaves those of `ask` alone
    outcome: Outcome
    revision: int  # rises with every change to any trial, so it also orders the results
