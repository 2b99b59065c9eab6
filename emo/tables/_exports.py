"""What other programs' tables mean: their names for columns, and their words for a run's state."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, Literal

from emo._checks import listed, shown
from emo.errors import InputError
from emo.tables._grids import Grid
from emo.tables._numbers import is_numeric
from emo.tables._text import folded

State = Literal["done", "failed", "pending", "withdrawn"]

FAIL_WORDS = ("fail", "failed")  # these may also stand in place of a result
STATUS_HEADINGS = ("status", "trial status", "run status", "job status")
FLAGS = ("converged", "success", "successful", "succeeded", "valid", "ok")  # headings of yes or no

_WORDS: dict[State, str] = {
    "done": "done, complete, completed, finished, ok, success, successful, succeeded, converged, "
    "solved, up to date",
    "failed": "fail, failed, failure, error, errored, crash, crashed, diverged, not converged, "
    "unconverged, nonconverged, non converged, no convergence, did not converge, invalid, timeout, "
    "timed out, aborted, killed, out of memory",
    "pending": "pending, running, waiting, queued, submitted, started, in progress, incomplete, "
    "out of date",
    "withdrawn": "withdrawn, pruned, cancelled, canceled, abandoned, skipped, stopped, "
    "early stopped",
}
_STATES = {word: state for state, words in _WORDS.items() for word in words.split(", ")}

_ORDERING = ("stdorder", "runorder", "centerpt", "pttype", "spacetype", "buildtype", "wholeplots")
_GROUPING = ("std", "block", "blocks", "randomblock", "wp", "subplots")
_PATTERN = re.compile(r"[-+−\daA]+")  # JMP's, with a sign for each factor

_ANSYS_PARAMETER = re.compile(r"(P\d+) - (.+)")
_ANSYS_LEGEND = re.compile(r"\b(P\d+) - (.+?)(?=[,;\s]+P\d+ - |$)")
_OPTUNA_COLUMN = re.compile(r"(?i)(params|values?|user_attrs)_(.+)")
_NUMBERED_OBJECTIVE = re.compile(r"(?i)value|obj_fn|(?:values|obj_fn|response_fn)_(\d+)")


def plain_words(cell: Any) -> str:
    """TIMED_OUT and Timed-out as "timed out"."""
    return folded(re.sub("[_-]", " ", str(cell)))


def state_named(cell: Any) -> State | None:
    """The state that a word stands for, if it is a known one."""
    return _STATES.get(plain_words(cell).removeprefix("trialstate."))


def bookkeeping(columns: Mapping[str, Sequence[Any]]) -> list[str]:
    """The headings with which Minitab, JMP or Design-Expert order a design's runs.

    A factor may be called Blocks or Pattern too, so these count only by the columns beside them,
    or by their cells.
    """
    words = {heading: plain_words(heading).replace(" ", "") for heading in columns}
    sure = [heading for heading, word in words.items() if word in _ORDERING]
    for heading, cells in columns.items():
        codes = [str(cell) for cell in cells]
        is_coded = all(map(_PATTERN.fullmatch, codes)) and len({*map(len, codes)}) == 1
        sure += [heading] * (words[heading] == "pattern" and is_coded and len(codes[0]) > 1)
    is_design = sure or {"std", "run"} <= {*words.values()}
    return sure + [heading for heading, word in words.items() if is_design and word in _GROUPING]


def is_no(cell: Any) -> bool:
    """Whether a cell denies its heading."""
    return plain_words(cell) in ("false", "f", "no", "n", "0", "0.0")


def aliases(heading: str) -> Iterator[tuple[int, str]]:
    """The user's own name inside a program's heading, after its rank among such names, from 1."""
    if parameter := _ANSYS_PARAMETER.fullmatch(heading):
        yield 1, parameter[2]
        unit = re.search(r" (\[.*\]|\(.*\))$", parameter[2])
        yield 2, parameter[1] + (unit[0] if unit else "")
    elif column := _OPTUNA_COLUMN.fullmatch(heading):
        yield 1 + (column[1].lower() == "user_attrs"), column[2]


def with_legend(grid: Grid) -> Grid:
    """ANSYS Workbench heads its columns P1, P2, ..., and names them in a comment above."""
    legend: dict[str, str] = {}
    comments, headers = set(), {}
    for number, cells in grid.rows.items():
        if isinstance(cells[0], str) and cells[0].startswith("#"):
            text = ",".join(str(cell) for cell in cells if cell is not None)
            if entries := _ANSYS_LEGEND.findall(text):
                legend |= {code: f"{code} - {name}" for code, name in entries}
                comments.add(number)
        elif legend.keys() & cells and not any(map(is_numeric, cells)):
            headers[number] = [legend.get(cell, cell) for cell in cells]
    if not headers:  # any such comment is itself the header
        return grid
    return grid._replace(rows={n: c for n, c in (grid.rows | headers).items() if n not in comments})


def unnamed_objectives(
    headings: Sequence[str], objectives: Sequence[str], expected: Collection[str]
) -> dict[str, str]:
    """The objective that each of Optuna's or Dakota's numbered columns holds, by their order."""
    plain = {heading.lstrip("%").lower() for heading in headings}
    optuna = "datetime_start" in plain or {"number", "state"} <= plain
    numbered = {
        heading: int(found[1] or 0)
        for heading in headings
        if (found := _NUMBERED_OBJECTIVE.fullmatch(heading)) and heading not in expected
        if heading.lower() != "value" or optuna
        if heading.lower().startswith("value") or "eval_id" in plain
    }
    if not numbered or all(name in headings for name in objectives):
        return {}
    if len(numbered) != len(objectives) or any(name in headings for name in objectives):
        raise InputError(
            f"the columns {listed(numbered)} have no names, and cannot be paired in order with the "
            f"objectives {listed(objectives)}. Head each result with its name."
        )
    names = dict(zip(sorted(numbered, key=numbered.__getitem__), objectives, strict=True))
    pairs = ", ".join(f"{heading} as {shown(name)}" for heading, name in names.items())
    warnings.warn(
        f"The table's results have no names, and are matched to the objectives in order: {pairs}. "
        "If that is wrong, withdraw these trials and head each result with its name.",
        stacklevel=1,
    )
    return names
