"""Putting another question to the same facts.

A change rewrites no trial. Names and the values of later variables are applied as trials are read,
so giving the earlier question again undoes it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from emo._checks import listed, near, shown
from emo.errors import InputError
from emo.formulas import names_in, with_names
from emo.question import (
    Question,
    Record,
    ResultTable,
    ToldCurve,
    as_direction,
    as_directions,
    as_renamed,
    as_so_far,
    as_texts,
    flattened,
    in_names,
    is_measured,
)
from emo.space import Choice, Fixed, Space, as_variables
from emo.strategy import carried_over, stored_strategy
from emo.study._definition import Definition, Tables, question_arguments

_MOST_SAID = 12  # differences in one message


def revised(
    history: Sequence[Mapping[str, Any]],
    tables: Tables,
    records: Sequence[Record],
    given: dict[str, Any],
    at_hand: Any,
) -> Definition:
    """The stored definition, the last of the `history`, with the given arguments in its place.

    Raises InputError if the trials cannot answer it.
    """
    stored = question_arguments(history[-1], tables)
    variables, objectives = as_variables(given["variables"]), as_directions(given["objectives"])
    given = given | {"variables": variables, "objectives": objectives}
    alike = set(variables) == set(stored["variables"]) and set(objectives) == set(
        stored["objectives"]
    )
    if not records and not alike:
        return Definition(**given)  # nothing is left of the earlier study

    renamed = _synonyms(stored, given)
    joined = {*stored["renamed"], *stored["renamed"].values()}
    _check_apart({old: new for old, new in renamed.items() if {old, new} - joined}, records)
    before = Question(**_in_names(stored, renamed))
    facts = [record.under(before) for record in records]
    # A value that `before` leaves out as inactive may be active now.
    told = [r._replace(params=in_names(r.params, renamed)) for r in records]
    so_far = _held(before, variables, facts) | before.so_far | as_so_far(given.get("so_far"))
    if conflicts := list(_of_variables(before, variables, so_far, told)):
        raise _refusal(conflicts)

    kept = {
        "constraints": before.constraints,
        "formulas": before.formula_texts,
        "outputs": {name: o for name, o in before.declared.items() if name not in variables},
        "data": before.data,
        "reference": _references(history, objectives, renamed),
    }
    arguments = kept | given | {"so_far": so_far, "renamed": renamed}
    arguments.setdefault("seed", history[-1]["seed"])
    if "strategy" not in arguments:
        question = Question(**{name: arguments[name] for name in stored})
        arguments["strategy"] = stored_strategy(
            carried_over(history[-1]["strategy"], question), at_hand
        )
    wanted = Definition(**arguments, inherited="strategy" not in given)
    if conflicts := list(_of_outputs(before, wanted.question, facts)):
        raise _refusal(conflicts)
    return wanted


def announcement(
    stored: Question, now: Question, tables: Tables, records: Sequence[Record]
) -> str | None:
    """What has changed, and what that means for the results."""
    before = Question(**_in_names(question_arguments(stored.describe(), tables), now.renamed))
    changes = [
        f"{shown(old)} is now called {shown(new)}"
        for old, new in now.renamed.items()
        if stored.renamed.get(old) != new and old in _names(stored)
    ]
    changes += [*_differences(before, now), *_edited_rows(before, now, records)]
    if not changes:
        return None
    results = ResultTable(now, [r.under(now) for r in records if r.outcome.state == "done"])
    effects = {
        "lie outside the ranges": ~results.inside,
        "lack an output": ~results.complete & ~results.stopped,
        "make a formula undefined": results.complete & ~results.defined,
    }
    notice = f"The question has changed: {_joined(changes)}." + "".join(
        f" {rows.sum():,} of {len(rows):,} results {effect}; they teach the models, and stay off "
        "the front."
        for effect, rows in effects.items()
        if rows.any()
    )
    if stopped := results.stopped.sum():
        notice += (
            f" {stopped:,} of the trials were stopped early under an earlier question; `finish` "
            "runs the rest of any that may matter now."
        )
    return notice


def hints(before: Question | None, now: Question) -> Iterator[str]:
    """What a variable that is new may be missing."""
    earlier = before.space.variables if before else {}
    variables = (pair for pair in now.space.variables.items() if pair[0] not in earlier)
    if names := [name for name, v in variables if isinstance(v, Choice) and v._seems_ordered()]:
        yield (
            f"The choices of {listed(names)} are numbers, and are searched without an order. "
            "If they are sizes or the like, set `ordered` to true, which saves many trials. "
            "Otherwise set it to false."
        )


def _synonyms(stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, str]:
    """For each former name, the one that the given question uses.

    A name belongs to one quantity for good, or earlier trials would be read as another.
    """
    asked = as_renamed(given.get("renamed"))
    apart = {old for old, new in asked.items() if old == new}
    present: dict[str, str] = {}  # by any name, that of its group
    for old, new in (*stored["renamed"].items(), *asked.items()):
        if not {old, new} & apart:
            group = present.get(old, old), present.get(new, new)
            present = {n: new if p in group else p for n, p in present.items()}
            present |= {old: new, new: new}
    used, earlier = _mentioned(given), _mentioned(stored)
    renamed: dict[str, str] = {}
    for latest in dict.fromkeys(present.values()):
        names = [name for name, p in present.items() if p == latest]
        for question, when in ((earlier, "The stored study"), (used, "The question")):
            if len(both := [name for name in names if name in question]) > 1:
                raise InputError(
                    f"{when} has {listed(both)} as different things, but they are renamed into "
                    "each other. Choose a name that the study has never used. To part them "
                    f"again, rename {shown(both[0])} to itself. The stored study was not changed."
                )
        current = next((name for name in names if name in used), latest)
        renamed |= {name: current for name in names if name != current}
    return renamed


def _check_apart(renamed: Mapping[str, str], records: Sequence[Record]) -> None:
    """An extra output that has the new name already would be read in place of the renamed one."""
    for old, new in renamed.items():
        for record in records:
            values = record.outcome.values
            both = record.outcome.state == "done" and old in values and new in values
            if both and values[old] != values[new]:
                raise InputError(
                    f"Trial {record.id} holds {shown(old)} and {shown(new)} with different "
                    "values. Rename to a name that the study has never used. The stored study "
                    "was not changed."
                )


def _mentioned(arguments: Mapping[str, Any]) -> set[str]:
    formulas = arguments.get("formulas")
    formulas = formulas if isinstance(formulas, Mapping) else {}
    texts = [*as_texts(arguments.get("constraints", ())), *formulas.values()]
    names = {name for text in texts for name in names_in(text)}
    return {*arguments["variables"], *arguments["objectives"], *formulas, *names}


def _names(question: Question) -> set[str]:
    return {*question.space.variables, *question.formulas, *question.needed, *question.cases}


def _in_names(arguments: Mapping[str, Any], renamed: Mapping[str, str]) -> dict[str, Any]:
    """A question's arguments with other names."""
    keyed = ("variables", "objectives", "reference", "formulas", "outputs", "so_far", "data")
    named: dict[str, Any] = {key: in_names(arguments[key], renamed) for key in keyed}
    for name, text in named["formulas"].items():
        named["formulas"][name] = with_names(text, renamed) if isinstance(text, str) else text
    for name, variable in named["variables"].items():
        if variable.when:
            named["variables"][name] = variable._with_when(with_names(variable.when, renamed))
    constraints = [with_names(text, renamed) for text in arguments["constraints"]]
    return named | {"constraints": constraints, "renamed": renamed}


def _references(
    history: Sequence[Mapping[str, Any]], objectives: Mapping[str, Any], renamed: Mapping[str, str]
) -> dict[str, float]:
    """Each objective's reference when it last had this direction."""
    found: dict[str, Any] = {}
    for description in history:
        reference = in_names(description["reference"], renamed)
        for name, direction in in_names(dict(description["objectives"]), renamed).items():
            aim = (
                direction.get("value", as_direction(direction))
                if isinstance(direction, dict)
                else direction
            )
            if name in objectives and aim == getattr(objectives[name], "value", objectives[name]):
                found[name] = reference.get(name)
    return {name: value for name, value in found.items() if value is not None}


def _held(
    before: Question, variables: Mapping[str, Any], facts: Sequence[Record]
) -> dict[str, Any]:
    """The value of each variable that is dropped and has only ever had one."""
    held = {}
    for name, variable in before.space.variables.items():
        values = {record.params[name] for record in facts if name in record.params}
        if name not in variables and (isinstance(variable, Fixed) or len(values) == 1):
            held[name] = variable.value if isinstance(variable, Fixed) else values.pop()
    return held


def _of_variables(
    before: Question,
    variables: Mapping[str, Any],
    so_far: Mapping[str, Any],
    facts: Sequence[Record],
) -> Iterator[str]:
    if not facts:
        return
    missing = [name for name in before.space.variables if name not in {*variables, *so_far}]
    space = Space(variables)
    unstated = dict.fromkeys(variables, math.nan)
    points = {r.id: space.without_inactive({**unstated, **so_far, **r.params}) for r in facts}
    new = [n for n in variables if any(point.get(n) is math.nan for point in points.values())]
    yield from (f"variable {shown(name)} is missing" for name in missing)
    yield from (
        f"variable {shown(name)} is new" + " to some trials" * (name in before.space.variables)
        for name in new
    )
    for name, variable in variables.items():
        earlier = before.space.variables.get(name)
        values = {} if name in new else {p[name]: id_ for id_, p in points.items() if name in p}
        now = variable._in_words()
        if earlier is not None and not variable._follows(earlier):
            yield f"variable {shown(name)} was {earlier._in_words()} and is now {now}"
        elif odd := [value for value in values if not variable._places(value)]:
            yield f"variable {shown(name)} is {now}, but trial {values[odd[0]]} has {shown(odd[0])}"


def _of_outputs(before: Question, now: Question, facts: Sequence[Record]) -> Iterator[str]:
    """An output that no result holds is a slip of the pen or another study's, unless it is new."""
    done = [record.outcome.values for record in facts if record.outcome.state == "done"]
    done = [flattened(now.cases, values, lenient=True) for values in done]
    for name in now.needed if done else ():
        is_curve, told = name in now.curves, [values.get(name) for values in done]
        if name in before.needed and is_curve != (name in before.curves):
            yield f"the output {shown(name)} was {'a number' if is_curve else 'a curve'}"
        known = name in before.needed or now.is_new(name)
        if not known and not any(
            isinstance(v, ToldCurve | list) if is_curve else is_measured(v) for v in told
        ):
            other = near(name, {key for values in done for key in values})
            hint = f" (they hold {shown(other)})" if other and other != name else ""
            yield f"no result holds the output {shown(name)}{hint}"


def _refusal(conflicts: list[str]) -> InputError:
    text = _joined(conflicts)
    remedies = {
        "is missing": "To hold a variable still, make it fixed.",
        "is new": "Give a new variable's earlier value under `so_far`.",
        "no result holds": (
            "If the solver's folders hold that output, read them with `emo reread`. If only later "
            "trials will, mark it as `new` under `outputs`."
        ),
    }
    advice = [remedy for sign, remedy in remedies.items() if sign in text]
    if advice:
        advice.append("List a change of name under `renamed`.")
    return InputError(
        f"The stored study differs: {text}. {' '.join(advice)} If this is another study, give it "
        "another file. The stored study was not changed.".replace("  ", " ")
    )


def _differences(before: Question, now: Question) -> Iterator[str]:
    def parts(question: Question) -> dict[str, dict[str, Any]]:
        return {
            "variable": {name: v._in_words() for name, v in question.space.variables.items()},
            "the condition of": {
                n: shown(v.when) for n, v in question.space.variables.items() if v.when
            },
            "formula": {name: shown(text) for name, text in question.formula_texts.items()},
            "objective": {name: question.aim(name) for name in question.objectives},
            "constraint": dict.fromkeys(question.constraints, ""),
            "the reference of": question.reference,
            "the earlier value of": {name: shown(v) for name, v in question.so_far.items()},
        }

    for (kind, old), new in zip(parts(before).items(), parts(now).values(), strict=True):
        for name in {**old, **new}:
            if name not in new:
                yield f"{kind} {shown(name)} is dropped"
            elif name not in old:
                yield f"{kind} {shown(name)} is new" + (f" ({new[name]})" * (new[name] != ""))
            elif old[name] != new[name]:
                yield f"{kind} {shown(name)} was {old[name]} and is now {new[name]}"
    for name in sorted(_names(before) & _names(now)):
        if before.unit(name) not in ("", now.unit(name)) and now.unit(name):
            units = f"was {shown(before.unit(name))} and is now {shown(now.unit(name))}"
            yield f"the unit of {shown(name)} {units}, and no stored value is converted"
    if now.needed != before.needed and len(now.needed) > 1:
        yield f"values without names now stand for {listed(now.needed)}"
    for name in (
        name for name in now.data if before.data.get(name, now.data[name]) != now.data[name]
    ):
        yield f"the data {shown(name)} differs"
    for name, curve in now.curves.items():
        if not np.array_equal(before.curves.get(name, curve).x, curve.x):
            yield f"the curve {shown(name)} now has other positions, {curve._in_words()}"


def _edited_rows(before: Question, now: Question, records: Sequence[Record]) -> Iterator[str]:
    """A result is taken for that of its row as the row is now."""
    for name in before.catalogues.keys() & now.catalogues.keys():
        old, new = before.catalogues[name], now.catalogues[name]
        points = (r.under(now).params for r in records if r.outcome.state != "withdrawn")
        labels = dict.fromkeys(point[name] for point in points if name in point and old != new)
        edited = [
            label
            for label in labels
            if any(
                new.cells(label).get(key, cell) != cell for key, cell in old.cells(label).items()
            )
        ]
        if edited:
            yield (
                f"the cells of {listed(edited)} in {shown(name)} differ from those that their "
                "trials were run with, so withdraw these trials if that alters their results"
            )


def _joined(items: list[str]) -> str:
    more = f"; and {len(items) - _MOST_SAID:,} more" if len(items) > _MOST_SAID else ""
    return "; ".join(items[:_MOST_SAID]) + more
