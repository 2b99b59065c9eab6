"""A strategy as a study stores it: as plain data, and never as code."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple, NoReturn

from emo._checks import shown
from emo.errors import InputError
from emo.models import ModelOptions, ModelState
from emo.question import Question, in_names
from emo.search import default_size
from emo.strategy._emo import EMO, emo_of
from emo.strategy._ga import GA
from emo.strategy._protocol import Observations, Strategy
from emo.strategy._space_filling import SpaceFilling
from emo.surrogates import stored_surrogate


class Absent(NamedTuple):
    """A user's own strategy, of which a reopened study knows only the name."""

    name: str

    def propose(self, observations: Observations, count: int, state: Any) -> NoReturn:
        raise InputError(
            f"The study's strategy, {shown(self.name)}, is code and was not stored. To get points, "
            "open the study with emo.Study(..., strategy=...), and give it that or another."
        )


def as_strategy(given: Any, question: Question, inherited: bool) -> Strategy:
    """The strategy, checked against the question. An `inherited` one comes from the store."""
    given = EMO() if given is None else given
    if isinstance(given, type) or not callable(getattr(given, "propose", None)):
        raise InputError(
            "strategy must be an emo.EMO(...), an emo.SpaceFilling() or an object with the method "
            f"propose; got {shown(given)}."
        )
    if isinstance(given, GA) and (question.random or question.risks):
        raise InputError(
            "The GA goes by single runs, so it takes neither random inputs nor risk measures. Use "
            "the default strategy."
        )
    return given._for(question, inherited) if type(given) is EMO else given


def describe_strategy(strategy: Strategy) -> dict[str, Any]:
    """As JSON data. `EMO` is the kind that goes without saying."""
    if type(strategy) is EMO:
        return strategy._description()
    if type(strategy) is SpaceFilling:
        return {"kind": "space-filling", "size": strategy.size}
    if type(strategy) is GA:
        return {"kind": "ga", "population": strategy.population}
    name = strategy.name if isinstance(strategy, Absent) else type(strategy).__name__
    return {"kind": "own", "name": name}


def stored_strategy(description: Mapping[str, Any], at_hand: Any = None) -> Strategy:
    """The inverse of `describe_strategy`. What is code must come from the strategy at hand."""
    options = dict(description)
    kind = options.pop("kind", "emo")
    if kind == "emo":
        surrogate = stored_surrogate(options.get("surrogate"), getattr(at_hand, "surrogate", None))
        return EMO(**options | {"surrogate": surrogate})
    if kind == "space-filling":
        return SpaceFilling(**options)
    if kind == "ga":
        return GA(**options)
    same = at_hand is not None and describe_strategy(at_hand) == description
    return at_hand if same else Absent(options.get("name", kind))


def carried_over(description: Mapping[str, Any], question: Question) -> dict[str, Any]:
    """A stored strategy without the options and initial points that a new question rules out."""
    options = dict(description)
    if weights := options.get("weights"):
        named = in_names(weights, question.renamed)
        weights = {name: named[name] for name in question.objectives if name in named}
        options["weights"] = weights if any(weights.values()) else None
    if not question.scatters:
        options = {key: value for key, value in options.items() if key not in ("robust", "chance")}
    if question.measured and isinstance(options.get("initial"), list):
        options["initial"] = None
    if isinstance(points := options.get("initial"), list):
        options["initial"] = []
        for point in points:
            named = question.so_far | in_names(point, question.renamed)
            with suppress(InputError):
                kept = {name: v for name, v in named.items() if name in question.space.variables}
                options["initial"].append(question.space.allowed(kept))
    return options


def stored_models(strategy: Strategy, stored: Any, state: Any, surrogate: Any) -> ModelState:
    """The inverse of `ModelState.describe`. A `surrogate` that is code must be at hand.

    A study that has stored none holds the models' data in the `state` of its `EMO`.
    """
    options = declared_options(strategy) or ModelOptions()
    if stored is None:
        kept = state if isinstance(strategy, EMO) and isinstance(state, dict) else {}
        legacy = {key: kept[key] for key in ("fits", "noise_check", "forecasts") if key in kept}
        return ModelState(options, legacy).under(options)
    at_hand = options.surrogate if surrogate is None else surrogate
    found = ModelState(ModelOptions.from_description(stored["options"], at_hand), stored["state"])
    return found.under(options if isinstance(strategy, EMO) else found.options)


def declared_options(strategy: Strategy) -> ModelOptions | None:
    """Those for the models, if the strategy shows any before it is asked."""
    return None if (emo := emo_of(strategy)) is None else emo._model_options


def inherited_options(options: ModelOptions, question: Question) -> ModelOptions:
    """The models' options without those that a new question rules out."""
    description = options.describe()
    scales = (description["surrogate"] or {}).get("length_scale")
    if isinstance(scales, list) and len(scales) != question.space.domain.modelled.sum():
        description["surrogate"] = description["surrogate"] | {"length_scale": None}
    description["chance"] = options.chance if question.scatters else None
    return ModelOptions.from_description(description, options.surrogate)


def start_size(strategy: Strategy, question: Question) -> int:
    """How many of the first trials explore, and so show nothing of the search's progress."""
    initial = (emo_of(strategy) or EMO()).initial
    if initial is None:
        return default_size(question.space.domain, None)
    return initial if isinstance(initial, int) else len(initial)
