"""Results and points from a table. Results are stored all or none."""

import dataclasses
import json
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from emo._checks import about, as_count, is_number, listed, near, shown
from emo.errors import InputError
from emo.question import (
    ERROR_SUFFIX,
    STOPPED,
    Outcome,
    Question,
    Record,
    as_outcome,
    completed,
    failure,
    in_names,
    is_measured,
    is_result,
    spellings,
    with_stage,
    without_formulas,
)
from emo.space import Catalogue, Params, Real, Space, Variable, as_choice
from emo.study._curve_cells import CurveCells
from emo.study._ledger import MAX_TRIALS, Ledger
from emo.study._merging import Additions, with_gains
from emo.study._rows import governing_columns, own_columns
from emo.tables import FAIL_WORDS, Row, Table, folded, read_table

_ROUNDING = 5e-3  # of a value or its range: how far a spreadsheet's rounding may move it

# The headings, or their starts, that the report's download adds to an export. They are no outputs.
ON_FRONT, ESTIMATE, MARGIN = "on the front", "estimate of ", "margin of "


def import_results(
    ledger: Ledger,
    data: bytes,
    replace: bool,
    outside: bool,
    similar: str | None = None,
    folder: Path | None = None,
    final: bool = True,
    **reading: Any,
) -> Counter[str]:
    """Store the table's results. Counts the rows told, added, failed, known and left empty.

    A curve's cell may name a file, which is looked for in the `folder`. Unless they are `final`,
    the rows are stages, and their trials stay pending.
    """
    ledger.refresh()
    table = _read(ledger.question, data, reading)
    files = CurveCells(folder or Path(), reading.get("decimal"), reading.get("encoding"))
    with ledger.session(write=True):
        importer = _Importer(
            ledger, table, replace, outside or similar is not None, similar, files, final
        )
        counts = Counter(importer.store(row) for row in table.rows)
    for note in importer.notes():
        warnings.warn(note, stacklevel=1)
    return counts


def _read(question: Question, data: bytes, reading: dict[str, Any]) -> Table:
    """With a former name's column under the present name."""
    own, spelt = own_columns(question), spellings(question.cases)
    taken = {*question.space.variables, *question.needed, *question.formulas}
    renamed = {key: name for key, name in spelt.items() if key not in taken} | question.renamed
    names = [
        *question.space.variables,
        *question.needed,
        *question.formulas,
        *(name for name in question.declared if name not in question.cases),
        *governing_columns(question),
        *question.columns,
    ]
    stands_for = {name + ERROR_SUFFIX: name for name in question.needed}
    stands_for |= {name: name for name in names} | renamed
    table = read_table(
        data,
        list(dict.fromkeys([*names, *stands_for, *own.values()])),
        units={key: question.unit(name) for key, name in stands_for.items() if question.unit(name)},
        words=words(question.space),
        labels=own.values(),
        objectives=question.objectives,
        most=MAX_TRIALS,
        **reading,
    )
    if not renamed:
        return table
    present = dict(
        zip(table.headings, in_names(dict.fromkeys(table.headings), renamed), strict=True)
    )
    return dataclasses.replace(
        table,
        headings=list(present.values()),
        rows=[
            Row(
                row.number,
                {present[name]: cell for name, cell in row.cells.items()},
                [present[name] for name in row.unreached],
            )
            for row in table.rows
        ],
        expected=[present[name] for name in table.expected],
    )


class _Importer:
    def __init__(
        self,
        ledger: Ledger,
        table: Table,
        replace: bool,
        outside: bool,
        similar: str | None,
        curves: CurveCells,
        final: bool,
    ) -> None:
        self._curves, self._final = curves, final
        self._ledger, self._table, self._replace, self._outside = ledger, table, replace, outside
        self._question = question = ledger.question
        self._space, self._own = question.space, own_columns(question)
        self._outputs = [name for name in question.needed if name in table.headings]
        pairs = ((name, name + ERROR_SUFFIX) for name in self._outputs)
        taken = [*question.space.variables, *question.needed, *self._own.values()]
        taken += governing_columns(question)
        if ON_FRONT in table.headings:
            taken += [h for h in table.headings if h.startswith((ON_FRONT, ESTIMATE, MARGIN))]
        self._errors = {n: key for n, key in pairs if key in table.headings and key not in taken}
        self._extras = [h for h in table.headings if h not in (*taken, *self._errors.values())]
        self._states = table.states(self._own["state"])
        self._told: dict[int, tuple[Row, Outcome]] = {}
        self._additions = Additions(ledger, replace, similar)
        self._is_similar = similar is not None
        self._unfinished: list[int] = []  # the rows whose state sets their results aside
        self._stored: dict[int, int] = {}  # for each row that brought a result, its trial
        self._check_columns()
        new = sum(self._own["id"] not in row.cells and self._has_outcome(row) for row in table.rows)
        ledger.check_room(new - len(ledger.records))  # at once, and not after storing all that fit

    def store(self, row: Row) -> str:
        """Store one row, and say what kind it was."""
        outcome, params = self._outcome(row), values_in(self._table, row, self._space)
        if self._own["id"] in row.cells and not self._is_similar:  # whose ids are not ours
            measured = {
                name: params.pop(name) for name in self._question.measured if name in params
            }
            record, variables = self._record(row, params), self._space.variables
            news = {
                n: v for n, v in measured.items() if not _agrees(variables[n], record.params[n], v)
            }
            outcome = outcome and outcome._replace(values=outcome.values | news)
            if outcome is None:
                return "empty"
            outcome = without_formulas(self._question, record.params, outcome)
            if self._is_stage(row, record, outcome):
                return self._tell_stage(row, record, outcome)
            kind = self._tell(row, record, outcome)
        elif outcome is None or (self._is_similar and outcome.state != "done"):
            return "empty"
        else:
            with row.about():
                if not self._final:
                    raise InputError("a stage's results need their trial's id. Add it.")
                if not params:
                    raise InputError("it has results, but neither an id nor variables. Add the id.")
            params = self._point(row)
            with row.about():
                outcome = without_formulas(self._question, params, outcome)
                kind, record = self._additions.add(params, outcome)
        if kind in ("told", "added"):
            self._stored[row.number] = record.id
        return kind

    def notes(self) -> Iterator[str]:
        """What the user should know about the rows, once they are stored."""
        table, records = self._table, self._ledger.records
        stored = {n: records[id_].outcome.values for n, id_ in self._stored.items()}
        if self._unfinished:
            yield (
                f"Results whose state is not done are skipped, in row {listed(self._unfinished)}. "
                "To store one, clear its state."
            )
        whole = (n for n, id_ in self._stored.items() if STOPPED not in records[id_].outcome.origin)
        if rows := [n for n in whole if None in map(stored[n].get, self._outputs)]:
            yield (
                f"An output is empty in row {listed(rows)}. Such a result teaches the "
                "models, and stays off the front until you tell the rest."
            )
        numeric = {name for values in stored.values() for name in values if is_number(values[name])}
        short = [row.number for row in table.rows if numeric.intersection(row.unreached)]
        if rows := [n for n in short if n in stored]:
            yield (
                f"There are fewer cells than headings in row {listed(rows)}. If a cell is missing "
                "before the end, the values are shifted: withdraw that trial."
            )
        for heading, denied in table.denials().items():
            if rows := [n for n in denied if n in stored]:
                yield (
                    f"The column {shown(heading)} says no in row {listed(rows)}, and is only an "
                    "extra output. If such a result is not to be trusted, withdraw trial "
                    f"{listed(self._stored[n] for n in rows)}."
                )

    def _point(self, row: Row) -> Params:
        space = self._space
        if self._is_similar and space.fidelity not in row.cells:
            space = space.at_level(-1)
        try:
            return point_in(self._table, row, space, self._outside)
        except InputError as error:
            refusal = str(error)
        with suppress(InputError):
            point_in(self._table, row, self._space, outside=True)
            refusal += " With --outside, such a row teaches the models only."
        raise InputError(refusal)

    def _check_columns(self) -> None:
        """A column that is missing is more likely misnamed than not measured."""
        question, rows = self._question, self._table.rows
        missing = [n for n in question.needed if n not in self._outputs and not question.is_new(n)]
        completes = self._outputs and (
            not self._final or (rows and all(self._holds(row, missing) for row in rows))
        )
        if missing and not (completes or (self._states and all(map(self._needs_no_results, rows)))):
            other = near(missing[0], self._extras)
            remedy = "Add the results under that heading, and leave empty what was not measured."
            remedy = f"Rename {shown(other)}." if other else remedy
            raise InputError(f"it has no column {listed(missing)}. {remedy}")

    def _holds(self, row: Row, names: list[str]) -> bool:
        """Whether the row's trial has these outputs already."""
        id_, records = self._table.value(row.cells.get(self._own["id"], "")), self._ledger.records
        if self._replace or not is_number(id_) or id_ not in range(len(records)):
            return False
        return all(is_result(records[int(id_)].outcome.values.get(name)) for name in names)

    def _is_stage(self, row: Row, record: Record, outcome: Outcome) -> bool:
        """So is a row of an export that shows a trial halfway, until it has every output."""
        if record.outcome.state != "pending" or outcome.state != "done":
            return False
        is_halfway = bool(record.outcome.stages) and self._states.get(row.number) is not None
        is_halfway &= None in outcome.values.values() and not self._is_stopped(row)
        return not self._final or (is_halfway and self._states[row.number][0] == "pending")

    def _tell_stage(self, row: Row, record: Record, outcome: Outcome) -> str:
        given = {name: value for name, value in outcome.values.items() if value is not None}
        outcome = _with_stored_digits(outcome._replace(values=given), record.outcome)
        if all(record.outcome.values.get(name) == v for name, v in outcome.values.items()):
            return "known"
        with row.about():
            stage = with_stage(record.outcome, outcome, self._question.cases)
            self._ledger.settle(record.id, stage._replace(state="pending"), self._replace)
        return "stage"

    def _is_stopped(self, row: Row) -> bool:
        """In other programs' tables that word marks a run that was given up."""
        is_ours = self._own["id"] in row.cells or self._own["feasible"] in self._table.headings
        return is_ours and self._states.get(row.number, (None, ""))[1].lower() == STOPPED

    def _tell(self, row: Row, record: Record, outcome: Outcome) -> str:
        with row.about():
            first, earlier = self._told.setdefault(record.id, (row, outcome))
            if completed(earlier, outcome) is None:
                raise InputError(
                    f"trial {record.id} has another result in row {first.number}. Keep one."
                )
            stored = record.outcome.before_withdrawal()
            outcome = _with_stored_digits(outcome, stored)
            if self._repeats(stored, outcome):
                withdrawn = record.outcome.state == "withdrawn"
                stands = not self._replace or not (withdrawn or self._differs(stored, outcome))
                if stands and (withdrawn or (outcome := with_gains(stored, outcome)) is stored):
                    return "withdrawn" if withdrawn else "known"
            self._ledger.settle(record.id, outcome, self._replace and first is row)
        return "told" if outcome.state == "done" else "failed"

    def _repeats(self, stored: Outcome, read: Outcome) -> bool:
        """Whether the row holds no output and no error that the trial lacks."""
        if stored.state != read.state or stored.state == "failed":
            return stored.state == read.state
        values = all(read.values.get(n) in (None, stored.values.get(n)) for n in self._outputs)
        return values and all(stored.errors.get(n) == error for n, error in read.errors.items())

    def _differs(self, stored: Outcome, read: Outcome) -> bool:
        """Whether the row has another reason, other extra outputs, or an output cleared."""
        if stored.state == "failed":
            return read.reason != stored.reason
        return any(value != stored.values.get(name) for name, value in read.values.items())

    def _record(self, row: Row, params: dict[str, Any]) -> Record:
        with row.about(self._own["id"]):
            id_ = as_count("the id", self._table.number(row.cells[self._own["id"]]))
            if id_ >= len(self._ledger.records):
                raise InputError(
                    f"there is no trial {id_}. To add earlier data, leave the id empty."
                )
        record = self._ledger.find(id_)
        for name, value in params.items():
            if name in record.params and not _agrees(
                self._space.variables[name], record.params[name], value
            ):
                with row.about(name):
                    raise InputError(
                        f"trial {id_} has {shown(record.params[name])} here, not {shown(value)}. "
                        "Check the id. If another point was evaluated, leave the id empty."
                    )
        return record

    def _outcome(self, row: Row) -> Outcome | None:
        """None for a row whose results are not in yet."""
        cells = {name: row.cells[name] for name in self._outputs if name in row.cells}
        state, word = self._state(row)
        if not self._has_outcome(row):
            self._unfinished += [row.number] * bool(cells)
            return None
        if word in FAIL_WORDS and self._all_finite(cells):
            with row.about(self._own["state"] if self._own["state"] in row.cells else None):
                raise InputError("it says failed, but the row has results. Clear one or the other.")
        if state == "failed" or any(str(cell).lower() in FAIL_WORDS for cell in cells.values()):
            said = word if state == "failed" and word not in FAIL_WORDS else "failed"
            return failure(row.cells.get(self._own["reason"], f"reported as {said}"))
        if lacking := [name for name in self._outputs if name in row.unreached]:
            with row.about():
                raise InputError(
                    f"it ends before {shown(lacking[0])}, so it may be cut off, or lack an earlier "
                    "cell. For what was not measured, leave an empty cell between delimiters."
                )
        values: dict[str, Any] = dict.fromkeys(self._outputs)
        errors = {}
        for name in (*cells, *(n for n in self._extras if n in row.cells)):
            with row.about(name):
                read = self._table.number if name in cells else self._table.value
                if name in self._question.curves:
                    values[name] = self._curves.read(self._question, name, row.cells[name])
                else:
                    values[name] = read(row.cells[name])
        for name, heading in self._errors.items():
            if heading in row.cells:
                with row.about(heading):
                    error = self._table.number(row.cells[heading])
                errors[name] = None if math.isnan(error) else error
        with row.about():
            outcome = as_outcome(self._question, values, errors, expected=self._outputs)
        if outcome.state != "done" or not self._is_stopped(row):
            return outcome
        reason = str(row.cells.get(self._own["reason"], "by hand")).removeprefix(f"{STOPPED}: ")
        given = {name: value for name, value in outcome.values.items() if value is not None}
        return outcome._replace(values=given, origin={STOPPED: reason})

    def _state(self, row: Row) -> tuple[str | None, str]:
        """The row's state and its word for it. Results typed into emo's export end its pending."""
        state, word = self._states.get(row.number, (None, ""))
        state = "done" if self._is_stopped(row) else state
        exported = self._own["id"] in row.cells and self._own["feasible"] in self._table.headings
        return (None, "") if exported and word == "pending" else (state, word.lower())

    def _has_outcome(self, row: Row) -> bool:
        state = self._state(row)[0]
        results = any(name in row.cells for name in self._outputs)
        return state == "failed" or (results and state in ("done", None))

    def _needs_no_results(self, row: Row) -> bool:
        """Whether the row is whole without a column of results."""
        state = self._state(row)[0]
        others = any(name in row.cells for name in (*self._outputs, *self._extras))
        return state == "failed" or (state != "done" and not others)

    def _all_finite(self, cells: dict[str, Any]) -> bool:
        values = [self._table.value(c) for n, c in cells.items() if n not in self._question.curves]
        whole = len(cells) == len(self._question.needed)
        return whole and all(is_number(value) and math.isfinite(value) for value in values)


def _with_stored_digits(read: Outcome, stored: Outcome) -> Outcome:
    """A spreadsheet keeps 15 digits, and a number that agrees in those is the stored one."""

    def restored(numbers: Any, earlier: Any) -> dict[str, Any]:
        alike = {
            name: earlier[name]
            for name, value in numbers.items()
            if is_measured(value)
            and is_measured(earlier.get(name))
            and math.isclose(value, earlier[name], rel_tol=1e-14)
        }
        return {**numbers, **alike}

    values, errors = restored(read.values, stored.values), restored(read.errors, stored.errors)
    return read._replace(values=values, errors=errors)


def _agrees(variable: Variable, asked: Any, read: Any) -> bool:
    if isinstance(read, list) and isinstance(asked, tuple):
        return sorted(map(str, read)) == sorted(map(str, asked))
    if isinstance(variable, Catalogue):
        return str(read) == str(asked)
    if isinstance(variable, Real) and variable.step is None and is_number(asked):
        span = 0.0 if variable.log else variable.high - variable.low
        return abs(read - asked) <= _ROUNDING * (span or asked) + 1e-14 * abs(asked)
    return read == asked or (is_number(read) and is_number(asked) and math.isclose(read, asked))


def values_in(table: Table, row: Row, space: Space) -> Params:
    """The variables that the row has, read but not checked. Inactive ones are passed over."""
    params: Params = {}
    for name in space.parents_first:
        if name in row.cells and not space.is_inactive(name, params):
            with row.about(name):
                params[name] = _value(table, row.cells[name], space.variables[name])
    return params


def point_in(table: Table, row: Row, space: Space, outside: bool = False) -> Params:
    """The row as a whole and valid point."""
    params = values_in(table, row, space)
    for name, value in params.items():
        with row.about(name):
            space.check_value(name, value, outside)
    with row.about():
        return space.check(params, outside)


def points_in(
    data: bytes, space: Space, outside: bool = False, **reading: Any
) -> dict[str, Params]:
    """The points of a table, by their rows. Without a column for it, the fidelity is the truth."""
    units = {name: variable.unit for name, variable in space.variables.items() if variable.unit}
    table = read_table(data, list(space.variables), units=units, words=words(space), **reading)
    space = space if space.fidelity in table.headings else space.at_level(-1)
    return {f"row {row.number}": point_in(table, row, space, outside) for row in table.rows}


def typed_values(texts: Mapping[str, str], space: Space) -> Params:
    """Values as they are typed on a command line. An unknown name is left for the check."""
    table, values = Table([], [], (), None, ".", {}), dict[str, Any](texts)
    for name in texts.keys() & space.variables.keys():
        with about(f"Variable {shown(name)}"):
            values[name] = _value(table, texts[name], space.variables[name])
    return values


def words(space: Space) -> list[str]:
    """The texts that the variables' cells may hold."""
    values = (value for variable in space.variables.values() for value in variable._listed())
    return [str(value) for value in values if isinstance(value, str | None)]


def _value(table: Table, cell: Any, variable: Variable) -> Any:
    """A spreadsheet turns the choice "6061" into a number, and True into TRUE."""
    if not (choices := variable._listed()):
        return table.number(cell) if variable._numeric() else _members(str(cell))
    if isinstance(variable, Catalogue) and (row := variable._rows.find(cell)) is not None:
        return choices[row]
    if str(cell).startswith("[") and isinstance(members := _members(str(cell)), list):
        with suppress(InputError):
            if (choice := as_choice(members)) in choices:
                return choice
    for same in (str, folded):
        alike = [choice for choice in choices if same(str(choice)) == same(str(cell))]
        if len(alike) == 1:
            return alike[0]
    value = table.value(cell)
    alike = [choice for choice in choices if is_number(value) and _as_float(choice) == value]
    return alike[0] if len(alike) == 1 else value


def _members(text: str) -> Any:
    """A set as emo writes it, or its members between commas or spaces."""
    with suppress(ValueError, RecursionError):
        if isinstance(members := json.loads(text), list):
            return members
    members = text.replace(",", " ").split()
    return [int(word) if word.isdecimal() and len(word) < 99 else word for word in members]


def _as_float(choice: Any) -> float | None:
    try:
        return float(choice)
    except (TypeError, ValueError):
        return None
