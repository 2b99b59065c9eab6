"""Results from elsewhere: telling those that a study already has, and taking another study's."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from emo._checks import about, listed, shown
from emo.errors import InputError
from emo.question import (
    Outcome,
    Question,
    Record,
    ResultTable,
    ToldCurve,
    completed,
    digest_of,
    in_names,
    is_measured,
    is_result,
    present_name,
)
from emo.study._ledger import Ledger
from emo.tables import same_unit


class Additions:
    """Adds results, so that the same ones given twice add nothing the second time.

    With `similar` they join that free level, and teach the models without being taken for true.
    """

    def __init__(self, ledger: Ledger, replace: bool = False, similar: str | None = None) -> None:
        self._ledger, self._similar = ledger, similar
        earlier = ledger.having("done", "failed", *([] if replace else ["withdrawn"]))
        earlier = [r for r in earlier if not r.outcome.similar]
        if similar is not None:
            earlier = [r for r in ledger.records if r.outcome.similar == similar]
        # The earlier trials that no row has been matched with yet, by point and by outputs.
        self._earlier: dict[str, dict[tuple[str | None, ...], list[Record]]] = {}
        for record in reversed(earlier):
            point, outputs = self._keys(record.params, record.outcome.before_withdrawal())
            self._earlier.setdefault(point, {}).setdefault(outputs, []).append(record)

    def add(self, params: dict[str, Any], outcome: Outcome) -> tuple[str, Record]:
        """The trial, and whether it was "added", "failed", "known", or "told" further outputs."""
        point, outputs = self._keys(params, outcome)
        earlier = self._earlier.get(point, {})
        standing = ((k, rs) for k, rs in earlier.items() if rs and rs[-1].outcome.state == "done")
        alike = earlier.get(outputs) or next((rs for k, rs in standing if _agree(k, outputs)), None)
        if self._similar is not None and not alike:
            return "similar", self._ledger.add(params, "add", outcome.as_similar(self._similar))
        if not alike:
            kind = "added" if outcome.state == "done" else "failed"
            return kind, self._ledger.add(params, "add", outcome)
        record = alike.pop()
        if (whole := with_gains(record.outcome, outcome)) is record.outcome:
            return "known", record
        return "told", self._ledger.settle(record.id, whole, replace=False)

    def _keys(self, params: dict[str, Any], outcome: Outcome) -> tuple[str, tuple[str | None, ...]]:
        """To 13 digits, which survive a spreadsheet."""
        question = self._ledger.question
        cells = [params.get(name, ...) for name in question.space.variables]
        point = repr([outcome.state, *(f"{c:.13g}" if is_measured(c) else c for c in cells)])
        values = map(outcome.values.get, question.needed if outcome.state == "done" else ())
        return point, tuple(map(_key, values))


def _key(value: Any) -> str | None:
    if isinstance(value, ToldCurve):
        return digest_of(value.x) + digest_of(value.y)
    return f"{value:.13g}" if is_measured(value) else None


def with_gains(stored: Outcome, read: Outcome) -> Outcome:
    """The stored result with the numbers that only its repeat has; itself if there are none."""
    values = {
        name: value
        for name, value in read.values.items()
        if is_result(value) and stored.values.get(name) is None
    }
    errors = {name: error for name, error in read.errors.items() if name not in stored.errors}
    return completed(stored, Outcome("done", values, None, errors)) or stored


def _agree(first: Sequence[str | None], second: Sequence[str | None]) -> bool:
    """Whether two partial results have outputs in common, and the same values for them all."""
    shared = [a == b for a, b in zip(first, second, strict=True) if a and b]
    return bool(shared) and all(shared)


def merge(
    ledger: Ledger, other: Ledger, replace: bool = False, similar: bool = False
) -> Counter[str]:
    """Store another study's finished trials, all or none, and count them as `Additions` does."""
    results, path = other.snapshot().results, other.store.path
    level = (
        f"{path.stem if path else 'a similar study'} ({str(other.uid)[:6]})" if similar else None
    )
    with ledger.session(write=True):
        question, additions = ledger.question, Additions(ledger, replace, level)
        _check_fit(question, results, similar)
        ours = ledger.having("done", "failed") if not similar else []
        theirs = [
            r for r, true in zip(results.records, results.true, strict=True) if true or not similar
        ]
        _check_unnamed(question, [*ours, *theirs])
        counts: Counter[str] = Counter()
        for row, record in enumerate(results.records):
            if similar and not (results.done[row] and results.true[row]):
                continue
            with about(f"Trial {record.id} of the other study"):
                params = _point(
                    question,
                    record.params if not similar else question.space.as_truth(record.params),
                )
            outcome = record.outcome
            # What it works out by a formula may be an output here.
            formulas = results.formulas_at(row) if results.done[row] else {}
            wanted = {
                n: v
                for n, v in in_names(formulas, question.renamed).items()
                if n in question.needed
            }
            values = in_names(outcome.values, question.renamed) | wanted
            origin = {key: value for key, value in outcome.origin.items() if key != "setup"}
            errors = in_names(outcome.errors, question.renamed)
            outcome = outcome._replace(values=values, errors=errors, origin=origin)
            counts[additions.add(params, outcome)[0]] += 1
        return counts


def _check_fit(question: Question, results: ResultTable, some_will_do: bool) -> None:
    theirs, renamed = results.question, question.renamed
    names = [*theirs.space.variables, *theirs.needed, *theirs.formulas]
    for name in names:
        ours = question.unit(renamed.get(name, name))
        if ours and theirs.unit(name) and not same_unit(theirs.unit(name), ours):
            raise InputError(
                f"The other study has {shown(name)} in {shown(theirs.unit(name))}, and this one "
                f"in {shown(ours)}. emo converts nothing: export its results, convert them, and "
                "tell the table."
            )
    done = [r.outcome.values for r in results.records if r.outcome.state == "done"]
    held = {name for values in done for name, value in values.items() if is_result(value)}
    held = {present_name(name, renamed) for name in (*held, *theirs.formulas)}
    missing = [name for name in question.needed if name not in held and not question.is_new(name)]
    if done and missing and not (some_will_do and missing != question.needed):
        raise InputError(
            f"No result of the other study holds {listed(missing)}. List a change of name under "
            "`renamed`, or mark the output as `new` under `outputs`."
        )


def _check_unnamed(question: Question, records: Sequence[Record]) -> None:
    """What this study has no variable for must be the same in all trials, or they would mix."""
    named, values = {*question.space.variables, *question.so_far}, dict[str, Any]()
    for record in records:
        for name, value in in_names(record.params, question.renamed).items():
            if name not in named and values.setdefault(name, value) != value:
                raise InputError(
                    f"The other study varies {shown(name)}, which this one lacks: it is "
                    f"{shown(values[name])} in one trial and {shown(value)} in another. Add that "
                    "variable, fixed if you like, or list a change of name under `renamed`."
                )


def _point(question: Question, params: Mapping[str, Any]) -> dict[str, Any]:
    """With the variables that only the other study has, which are facts too."""
    given, space = question.so_far | in_names(params, question.renamed), question.space
    active = space.without_inactive(space.filled(given))
    if missing := [name for name in space.variables if name in active and name not in given]:
        raise InputError(
            f"it lacks the variable {listed(missing)}. Give the value that it had under `so_far`, "
            "or list a change of name under `renamed`."
        )
    return given | space.check(space.own(given), outside=True)
