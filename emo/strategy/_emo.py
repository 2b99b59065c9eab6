"""The default strategy: its options, and the parts of the search that they stand for."""

import inspect
import json
import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from emo import models, search
from emo._checks import (
    about,
    as_count,
    as_flag,
    as_number,
    check_option,
    is_number,
    one_or_several,
    shown,
)
from emo.errors import InputError
from emo.models import DEFAULT_CHANCE, EFFORTS, ModelOptions
from emo.pareto import as_xi
from emo.question import Question
from emo.search import MAX_INITIAL, Request, Step
from emo.space import Params, Real, Space
from emo.strategy._protocol import Observations, Strategy, request_of
from emo.surrogates import as_surrogate, describe_surrogate, is_kriging, is_noisy

if TYPE_CHECKING:
    from emo.search import Acquisition

CRITERIA = ("ehvi", "ei", "poi")
PARTS = (*models.PARTS, "hard_bounds", "own_search", "trust_region")
_MOST_CHANCE = 1 - 1e-7  # the ranges of random inputs end not far beyond
_OF_A_FRONT = ("robust", "criterion", "level", "xi")  # the options that "learn" has no use for


@dataclass(frozen=True, eq=False)
class EMO:
    """The default strategy: a model of each output, and the point of most expected improvement.

    Parameters
    ----------
    criterion : one of "ehvi", "ei" or "poi"
        Expected hypervolume improvement, the paper's Euclidean expected improvement, or the
        probability of improvement.
    level : int
        The number of front points that a new point should dominate. At 0 it may also extend the
        front. A front with fewer points than this is treated as at 0. Above 1 the search can
        stall, because no point may exist that dominates so many.
    xi : float
        Leave out boxes below this share of the front's enclosing volume.
    weights : sequence or mapping, optional
        For "ei": each objective's weight in the squared distance. By default every objective gets
        the same range across the front.
    initial : int or points, optional
        The size of the starting Latin hypercube, or the starting points in the variables' units.
        A Latin hypercube from `emo.design` is stretched from the unit cube onto the variables.
    surrogate : Kriging, GPyTorch or a scikit-learn regressor, optional
        Each output gets a copy of it. A regressor's ``predict`` must take ``return_std``; it sees
        points in the unit cube and standardised values.
    noisy : bool
        Repeated evaluations of a design differ. The models then estimate that noise, a design may
        be repeated, and the front is judged by the models' means. A noisy `Kriging` as the
        surrogate means the same.
    without : list of str
        Parts to switch off: "outlier_removal", "warps", "priors", "main_effects", "quadratics",
        "rotations", "few_inputs", "log_inputs", "calibration", "hard_bounds", "own_search" and
        "trust_region".
    effort : either "normal" or "quick"
        A quick step tries fewer models and points, and takes a fraction of the time. It suits
        a simulator that takes less than a second.
    robust : bool
        Optimise the objectives' expected values under the tolerances and the random inputs. The
        front is then judged by the models. A `Random` variable or a `Risk` implies it.
    chance : float
        With `robust`, the least chance that all constraints hold together, up to 1 - 1e-7.
    """

    criterion: str = "ehvi"
    level: int = 0
    xi: float = 0.0
    weights: Sequence[float] | Mapping[str, float] | None = None
    initial: Any = None
    surrogate: Any = None
    noisy: bool = False
    _: KW_ONLY
    without: Sequence[str] = ()
    effort: str = "normal"
    robust: bool = False
    chance: float = DEFAULT_CHANCE

    _checked_for: ClassVar[Question | None] = None

    def __post_init__(self) -> None:
        check_option("criterion", self.criterion, CRITERIA)
        check_option("effort", self.effort, EFFORTS)
        if self.weights is not None and self.criterion != "ei":
            raise InputError("weights belong to the Euclidean criterion. Add criterion='ei'.")
        checked = {
            "level": as_count("level", self.level),
            "xi": as_xi(self.xi),
            "weights": _as_weights(self.weights),
            "initial": _as_initial(self.initial),
            "surrogate": as_surrogate(self.surrogate),
            "noisy": as_flag("noisy", self.noisy) or is_noisy(self.surrogate),
            "without": _as_parts(self.without),
            "robust": as_flag("robust", self.robust),
            "chance": as_number("chance", self.chance),
        }
        vars(self).update(checked)
        if not 0.5 <= self.chance <= _MOST_CHANCE:
            raise InputError(f"chance must be from 0.5 to 1 - 1e-7; got {self.chance:.12g}.")
        if self.chance != DEFAULT_CHANCE and not self.robust:
            raise InputError("chance belongs to the robust search. Set robust to true.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EMO) and self._description() == other._description()

    def propose(
        self, observations: Observations, count: int, state: Any
    ) -> tuple[list[Params], Any]:
        """Propose points as `Strategy` describes, each with the earlier ones pending."""
        from emo._compile import compiling_ahead  # which loads numba

        request = request_of(observations)
        question = request.dataset.question
        parts = self._for(question)._parts(request.space, question)
        request.model_state = request.model_state.under(self._model_options)
        request.cache["surrogate"] = self.surrogate  # which the store cannot hold if it is code
        step = _first_step(request, state)
        is_first = len(request.dataset.seen) == 0
        with compiling_ahead("emo.strategy._jit_warmup") if is_first else nullcontext():
            return parts.propose(step, count), step.states

    def _parts(self, space: Space, question: Question) -> "search.Search":
        """The one place where options are read."""
        effort, without = search.EFFORTS[self.effort], self.without
        weights = self.weights if isinstance(self.weights, Mapping) else None
        criteria: dict[str, search.CriterionBuilder] = {
            "ehvi": search.HypervolumeCriterion(hard_bounds="hard_bounds" not in without),
            "ei": search.EuclideanCriterion(weights),
            "poi": search.ProbabilityCriterion(),
        }
        improvement = search.Improvement(
            criteria[self.criterion],
            scenarios := search.scenarios_of(self._model_options, question),
            search.RandomStart(effort) if "own_search" in without else search.MultiStart(effort),
            effort,
            min_dominated=self.level,
            xi=self.xi,
        )
        has_points = isinstance(self.initial, list)
        chooses_level = space.fidelity is not None and space.fidelity not in space.held
        design = search.InitialDesign(0 if has_points else self.initial)
        rules: list[search.Rule] = [
            *([search.GivenPoints(self.initial)] if has_points else []),
            *([search.NestedDesign(design)] if chooses_level else []),
            search.SeekFeasibility(design),
            design,
            search.UnvariedVariable(),
            *([] if question.learns else [search.Replicate()]),
        ]
        is_global = question.learns or "trust_region" in without or "own_search" in without
        region = search.WholeSpace() if is_global else search.TrustRegion(scenarios, improvement)
        learning = search.LimitStateLearning() if question.seeks_reliability else search.Learning()
        return search.Search(
            rules,
            region=search.MedianInputs(region)
            if question.random and not question.learns
            else region,
            goal=learning if question.learns else improvement,
            allocator=search.FidelityAllocator() if chooses_level else search.FullEvaluation(),
            stages=search.ModelStopping(),
        )

    @property
    def _model_options(self) -> ModelOptions:
        without = tuple(part for part in self.without if part in models.PARTS)
        chance = self.chance if self.robust else None
        return ModelOptions(self.noisy, self.surrogate, without, self.effort, chance)

    def _description(self) -> dict[str, Any]:
        """The options as plain data."""
        options = {field.name: getattr(self, field.name) for field in fields(self)}
        if without := list(options.pop("without")):
            options["without"] = without
        if self.effort == "normal":
            del options["effort"]
        if not self.robust:
            del options["robust"], options["chance"]
        return options | {"surrogate": describe_surrogate(self.surrogate)}

    def _for(self, question: Question, inherited: bool = False) -> "EMO":
        """With its weights and initial points by name, so that their order cannot matter.

        An `inherited` strategy keeps the options for a front while the study learns.
        """
        if self._checked_for is question:
            return self
        for name in _OF_A_FRONT if question.learns and not inherited else ():
            if (value := getattr(self, name)) != getattr(EMO, name):
                message = (
                    f"The option {name} = {shown(value)} belongs to the search for a front, and "
                    "the goal 'learn' seeks none. Leave the option out, or change the goal."
                )
                if name == "robust":  # which would promise what it does not do
                    raise InputError(message)
                warnings.warn(message, stacklevel=1)
        if self.robust and not question.scatters:
            raise InputError(
                "A robust search needs a variable with a tolerance, or a random one. Give it one."
            )
        for name, variable in question.random.items() if self.robust and not inherited else ():
            if (count := variable.distribution.count) and count * (1 - self.chance) < 1:
                warnings.warn(
                    f"The {count:,} samples of {shown(name)} cannot support a chance of "
                    f"{self.chance:.12g}, so its tails are guessed. Name a distribution instead.",
                    stacklevel=1,
                )
        if question.measured and isinstance(self.initial, list) and self.initial:
            raise InputError(
                f"The initial points cannot set {shown(question.measured[0])}, which is measured. "
                "Queue them with enqueue instead."
            )
        changes: dict[str, Any] = {}
        if self.weights is not None:
            changes["weights"] = question.by_objective("weights", self.weights)
        if isinstance(self.initial, list):
            changes["initial"] = []
            for index, point in enumerate(_stretched(self.initial, question)):
                with about(f"Initial point {index}"):
                    changes["initial"].append(
                        question.space.allowed(
                            question.space.as_truth(point) if question.random else point
                        )
                    )
        if is_kriging(self.surrogate) and self.surrogate.length_scale is not None:
            self.surrogate._fit_options(np.ones(question.space.domain.modelled.sum()))
        checked = replace(self, **changes)
        vars(checked).update(_checked_for=question)
        return checked


def emo_of(strategy: Strategy) -> EMO | None:
    """The strategy if it is an `EMO`, or else the only one that it holds as an attribute."""
    if isinstance(strategy, EMO):
        return strategy
    held = [value for _, value in inspect.getmembers_static(strategy) if isinstance(value, EMO)]
    return held[0] if len(held) == 1 else None


def acquisition_of(strategy: Strategy, request: Request) -> "Acquisition":
    """What the next step maximises."""
    if (emo := emo_of(strategy)) is None:
        raise InputError(
            f"Only emo.EMO has a criterion; this study's strategy is {shown(strategy)}."
        )
    (question := request.dataset.question).require_functions("The criterion")
    goal = emo._for(question)._parts(request.space, question).goal
    if not isinstance(goal, search.HasAcquisition):
        raise InputError("A study that learns has no criterion of improvement to draw.")
    return goal.acquisition(_first_step(request, None))


def stage_allocator_of(strategy: Strategy, question: Question) -> "search.StageAllocator":
    """A strategy without models has none fitted for this either."""
    if (emo := emo_of(strategy)) is None:
        return search.LimitStopping()
    return emo._for(question, inherited=True)._parts(question.space, question).stages


def _first_step(request: Request, state: Any) -> Step:
    states = json.loads(json.dumps(state or {}))
    if "design_size" in states:  # as it was stored before each part had its slice
        states = {
            "initial design": {"size": states["design_size"]},
            "optimiser": {"runners_up": states.get("runners_up", [])},
        }
    return Step.first(
        request, models.Models(request.dataset, request.model_state, request.cache), states
    )


def _stretched(points: list[Any], question: Question) -> list[Any]:
    """A design of the unit cube in the variables' units; other points as they are."""
    if any(isinstance(point, Mapping) for point in points):  # so are all stored ones
        return points
    from emo.design import as_unit_design, is_latin, placed

    space = question.space
    if (unit := as_unit_design(points)) is None:
        return points
    if is_latin(unit):
        return space.decode(placed(unit, space, distinct=True))
    if all(isinstance(v, Real) and v.high - v.low >= 3 for v in space.variables.values()):
        warnings.warn(
            "The initial points all lie in [0, 1], and are taken in the variables' units. "
            "To stretch them as a design, pass emo.design.in_units(points, variables).",
            stacklevel=1,
        )
    return points


def _as_parts(given: Any) -> tuple[str, ...]:
    parts = one_or_several(given)
    for part in parts:
        check_option("A part to go without", part, PARTS)
    return tuple(part for part in PARTS if part in parts)


def _as_weights(weights: Any) -> list[float] | dict[str, float] | None:
    if weights is None or (isinstance(weights, str) and weights == "auto"):
        return None
    named = isinstance(weights, Mapping)
    listing = weights.values() if named else np.ravel(np.array(weights, dtype=object))
    values = [as_number("A weight", weight) for weight in listing]
    if not any(values) or min(values) < 0:
        raise InputError(f"weights must be >= 0 and not all 0; got {shown(weights)}.")
    return dict(zip(weights, values, strict=True)) if named else values


def _as_initial(initial: Any) -> int | list[Any] | None:
    if initial is None:
        return None
    if is_number(initial):
        return as_count("initial", initial, 0, MAX_INITIAL)
    if hasattr(initial, "columns"):
        initial = initial.to_dict("records")
    points = initial.tolist() if isinstance(initial, np.ndarray) else initial
    if isinstance(points, str) or not isinstance(points, Sequence):
        raise InputError(f"initial must be a count or a list of points; got {shown(initial)}.")
    as_count("The number of initial points", len(points), 0, MAX_INITIAL)
    return [point.tolist() if isinstance(point, np.ndarray) else point for point in points]
