"""All that is given to `Study` but the path: the question, the strategy and the seed."""

from collections.abc import Callable, Mapping
from typing import Any

from emo._checks import as_count, shown
from emo.errors import InputError
from emo.formulas import Function
from emo.question import Curve, Data, Output, Question, as_direction
from emo.space import Catalogue, Choice, Fidelity, Fixed, Integer, Random, Real, Subset, Variable
from emo.strategy import as_strategy, declared_options, describe_strategy, stored_strategy

Tables = Callable[[str], Any]  # a catalogue's content or an array, by its digest


class Definition:
    """The arguments of `Study`, checked against each other."""

    def __init__(
        self, *, strategy: Any = None, seed: Any = 0, inherited: bool = False, **question: Any
    ) -> None:
        self.question = Question(**question)
        self.strategy = as_strategy(strategy, self.question, inherited)
        options = declared_options(self.strategy)
        if self.question.curves and options and options.surrogate is not None:
            raise InputError(
                "The option surrogate does not combine with the curve "
                f"{shown(next(iter(self.question.curves)))}, which has a model of its own. Leave "
                "the option out."
            )
        self.seed = as_count("seed", seed)
        self.cache: dict[str, Any] = {}  # the strategy's, for what only saves time

    @classmethod
    def from_description(
        cls,
        description: Mapping[str, Any],
        tables: Tables,
        at_hand: Any = None,
        functions: Mapping[str, Any] = {},
    ) -> "Definition":
        """The inverse of `describe`. Code must come from the strategy and the functions at hand."""
        strategy = stored_strategy(description["strategy"], at_hand)
        question = question_arguments(description, tables, functions)
        return cls(**question, strategy=strategy, seed=description["seed"], inherited=True)

    def describe(self) -> dict[str, Any]:
        """As JSON data."""
        strategy = describe_strategy(self.strategy)
        return self.question.describe() | {"strategy": strategy, "seed": self.seed}


def question_arguments(
    description: Mapping[str, Any], tables: Tables, functions: Mapping[str, Any] = {}
) -> dict[str, Any]:
    """The arguments of the `Question` that was so described."""
    objectives, outputs = description["objectives"], description.get("outputs", {})
    return {
        "variables": {
            name: _variable(tables, **fields) for name, fields in description["variables"]
        },
        "objectives": {name: as_direction(d) for name, d in objectives},
        "constraints": description["constraints"],
        "reference": description["reference"],
        "formulas": {
            name: Function(text["function"], functions.get(name))
            if isinstance(text, dict)
            else text
            for name, text in description.get("formulas", [])
        },
        "outputs": {
            name: Curve(**_with_arrays(tables, fields)) if "x" in fields else Output(**fields)
            for name, fields in outputs.items()
        },
        "data": {
            n: Data(**_with_arrays(tables, f)) for n, f in description.get("data", {}).items()
        },
        "so_far": description.get("so_far", {}),
        "renamed": description.get("renamed", {}),
    }


def _with_arrays(tables: Tables, fields: Mapping[str, Any]) -> dict[str, Any]:
    return {**fields} | {key: tables(fields[key]) for key in ("x", "y", "error") if fields.get(key)}


def _variable(tables: Tables, kind: str, **fields: Any) -> Variable:
    if kind == Catalogue._kind:
        return Catalogue(tables(fields.pop("table")), **fields)
    known = {
        variable._kind: variable
        for variable in (Real, Random, Integer, Choice, Fidelity, Fixed, Subset)
    }
    if kind in known:
        return known[kind]._from_fields(fields)
    from emo.networks import Observable  # which loads numba

    if kind != Observable._kind:
        raise InputError(
            f"The study has a variable of the kind {shown(kind)}. Upgrade emo to open it."
        )
    return Observable._from_fields(fields)
