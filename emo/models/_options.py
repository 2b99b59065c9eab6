"""How a study's outputs are modelled, whichever strategy chooses its points."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from emo.question import Question, ResultTable
from emo.surrogates import describe_surrogate, stored_surrogate

PARTS = (
    *("outlier_removal", "warps", "priors", "main_effects", "quadratics", "rotations"),
    *("few_inputs", "log_inputs", "calibration"),
)

DEFAULT_CHANCE = 0.95


class FitEffort(NamedTuple):
    """How hard a fit tries. `FitOptions` explains the last three."""

    without: tuple[str, ...] = ()
    many_inputs: int = 0  # from which the part "few_inputs" is tried
    checks_for_noise: bool = True
    screening: int = 8
    refit: tuple[float, float] = 1.02, 1.05
    reselect: tuple[float, float] = 1.15, 1.3


EFFORTS = {
    "normal": FitEffort(),
    # About the least that keeps the hypervolumes of the paper's problems.
    "quick": FitEffort(
        without=("quadratics", "rotations", "log_inputs"),
        many_inputs=13,
        checks_for_noise=False,
        screening=5,
        refit=(1.08, 1.25),
        reselect=(1.5, 2.2),
    ),
}


@dataclass(frozen=True, eq=False)
class ModelOptions:
    """`EMO` explains them. `chance` is None unless designs are judged as they scatter."""

    noisy: bool = False
    surrogate: Any = None
    without: tuple[str, ...] = ()
    effort: str = "normal"
    chance: float | None = None

    @classmethod
    def from_description(cls, description: Mapping[str, Any], at_hand: Any) -> "ModelOptions":
        """The inverse of `describe`. A surrogate that is code must be the one at hand."""
        surrogate = stored_surrogate(description["surrogate"], at_hand)
        return cls(**{**description, "surrogate": surrogate, "without": (*description["without"],)})

    def describe(self) -> dict[str, Any]:
        """As JSON data."""
        return vars(self) | {
            "surrogate": describe_surrogate(self.surrogate),
            "without": list(self.without),
        }

    def for_question(self, question: Question) -> "ModelOptions":
        """Random inputs and risk measures leave no other way to judge a design."""
        is_implied = question.judges_statistics and self.chance is None
        return replace(self, chance=DEFAULT_CHANCE) if is_implied else self

    def estimates_front(self, results: ResultTable) -> bool:
        """Whether the front goes by the models, because of noise, known errors or tolerances."""
        uncertain = any(errors.any() for errors in results.errors.values())
        return self.noisy or self.chance is not None or uncertain


@dataclass(frozen=True)
class ModelState:
    """What a study stores of its models: their options, and the `data` that `Models` keeps."""

    options: ModelOptions = field(default_factory=ModelOptions)
    data: dict[str, Any] = field(default_factory=dict)

    def under(self, options: ModelOptions) -> "ModelState":
        """A copy with these options. The data stays if they make the same models."""
        before, now = (replace(each, chance=None).describe() for each in (self.options, options))
        return ModelState(options, _plain(self.data) if before == now else {})

    def describe(self) -> dict[str, Any]:
        """As JSON data."""
        return {"options": self.options.describe(), "state": _plain(self.data)}


def _plain(state: dict[str, Any]) -> dict[str, Any]:
    return json.loads(json.dumps(state, default=lambda array: array.tolist()))
