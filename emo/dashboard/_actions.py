"""What the page's buttons do. Each takes the JSON of its request, and returns what to say."""

from collections.abc import Callable
from functools import partial
from typing import Any

from emo._checks import about
from emo.dashboard._board import Board
from emo.dashboard._live import prospect
from emo.errors import InputError
from emo.question import Question
from emo.study import Study, enqueue_once, snapshot_of, typed_values, withdraw_as_seen


class FieldError(InputError):
    """A refusal of one variable's value, which the page shows at its field."""

    def __init__(self, message: str, name: str) -> None:
        super().__init__(message)
        self.name = name


def enqueue(board: Board, texts: Any) -> str:
    """A design as it was typed."""
    if not isinstance(texts, dict) or not all(isinstance(text, str) for text in texts.values()):
        raise InputError("Send each variable's value as text.")
    given = {name: text.strip() for name, text in texts.items() if text.strip()}
    _check_fields(board.look()[0].question, given)

    def queue(study: Study) -> tuple[int, str]:
        trial, is_new = enqueue_once(study, typed_values(given, snapshot_of(study).question.space))
        if not is_new:
            return trial.id, f"This design already waits as trial {trial.id}."
        return trial.id, f"Queued as trial {trial.id}.{snapshot_of(study).repeats_notice([trial])}"

    id_, said = board.change(queue)
    return f"{said} {prospect(*board.look(), board.source, id_)}".strip()


def withdraw(board: Board, seen: Any) -> str:
    """A trial, unless it has changed since the user saw it."""
    id_, state = _trial(seen)
    board.change(partial(withdraw_as_seen, id_=id_, state=state))
    return f"Withdrew trial {id_}."


def restore(board: Board, seen: Any) -> str:
    """A withdrawn trial."""
    return f"Restored trial {board.change(lambda study: study.restore(_trial(seen)[0])).id}."


def finish(board: Board, seen: Any) -> str:
    """A stopped trial's other stages."""
    id_ = board.change(lambda study: study.finish(_trial(seen)[0])).id
    return f"Queued the rest of trial {id_}. {prospect(*board.look(), board.source, id_)}".strip()


ACTIONS: dict[str, Callable[[Board, Any], str]] = {
    action.__name__: action for action in (enqueue, withdraw, restore, finish)
}


def _trial(seen: Any) -> tuple[int, str]:
    if not isinstance(seen, dict) or seen.keys() != {"id", "state"}:
        raise InputError("Send the trial's id, and the state in which you saw it.")
    return seen["id"], seen["state"]


def _check_fields(question: Question, texts: dict[str, str]) -> None:
    """One by one, so that a refusal can name its field as the page does."""
    space, values = question.space, dict[str, Any]()
    for name in space.parents_first:
        is_needed = name in space.free and name not in (space.fidelity, *space.random)
        if (name in texts or is_needed) and not space.is_inactive(name, values):
            try:
                if name not in texts:
                    raise InputError(f"it is empty, so the design lacks {name!r}. Fill it in.")
                values |= typed_values({name: texts[name]}, space)
                with about(f"Variable {name!r}"):
                    space.check_value(name, values[name])
            except InputError as error:
                cause = str(error).removeprefix(f"Variable {name!r}: ")
                raise FieldError(f"Check the field {question.title(name)}: {cause}", name) from None
