"""emo as a sampler for Optuna."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from statistics import median
from typing import Any

from emo._checks import as_function, needs_extra

with needs_extra("optuna", "emo.adapters.optuna"):
    from optuna import Study
    from optuna.distributions import BaseDistribution, CategoricalDistribution
    from optuna.samplers import BaseSampler, RandomSampler
    from optuna.study import StudyDirection
    from optuna.trial import FrozenTrial, TrialState

    if not hasattr(FrozenTrial, "constraints"):
        raise ImportError("This Optuna is too old.")

from emo.adapters._optuna_space import SearchSpace, Stored, is_same, nearest_in
from emo.adapters._proposer import Fact, Proposer
from emo.errors import Exhausted, InputError
from emo.question import PENDING, Outcome, Question, as_outcome, failure
from emo.strategy import Strategy

__all__ = ["Sampler"]

_PROPOSAL = "emo:proposal"  # a trial's attribute, by which other workers know of it at once
_MOST_AWAITED = 8  # other workers, whose points are foreseen
_MOST_PROPOSALS, _MOST_DRAWS = 4, 200  # for one trial, while each would repeat an earlier one


class Sampler(BaseSampler):
    """Proposes an Optuna study's trials by emo's search.

    It learns the parameters from the trials so far, so the first trial is random. Constraints are
    those of ``trial.set_constraint``. The search keeps away from failed and pruned trials, and from
    running ones. All that it needs is in Optuna's storage, so a study can be resumed or shared.

    Parameters
    ----------
    seed : int, optional
        By default each sampler draws its own.
    strategy : Strategy, optional
        By default `EMO()`. Give ``emo.EMO(noisy=True)`` if repeated evaluations differ.
    reference : sequence, optional
        The worst value of each objective that is still of interest.
    constraints_func : callable, optional
        As for Optuna's own samplers: it takes a finished trial, and returns values that must be 0
        or less.

    Examples
    --------
    >>> import optuna
    >>> study = optuna.create_study(sampler=emo.adapters.optuna.Sampler(seed=0))
    >>> study.optimize(lambda trial: (trial.suggest_float("x", 0, 5) - 2) ** 2, n_trials=10)
    >>> round(study.best_params["x"], 2)
    2.0
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        strategy: Strategy | None = None,
        reference: Sequence[float] | None = None,
        constraints_func: Callable[[FrozenTrial], Sequence[float]] | None = None,
    ) -> None:
        self._proposer = Proposer(strategy, seed)
        self._reference = None if reference is None else list(reference)
        self._constraints_func = constraints_func and as_function(
            "constraints_func", constraints_func
        )
        self._random, self._lock = RandomSampler(self._proposer.seed % 2**32), threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Optuna calls this for the parameters that are proposed together."""
        return SearchSpace(_trials(study)).distributions

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        """Optuna calls this for their values."""
        if not search_space:
            return {}
        with self._lock:
            others = [t for t in _trials(study) if t.number != trial.number]
            space = SearchSpace(others)
            # A sampler around this one, such as PartialFixedSampler, keeps some for itself.
            given = {
                name: study.sampler.sample_independent(study, trial, name, distribution)
                for name, distribution in space.distributions.items()
                if name not in search_space
            }
            given = space.stored(given | trial.system_attrs.get("fixed_params", {}))
            try:
                values = (
                    self._proposed(study, trial, space, others, given) if space.variables else {}
                )
            except Exhausted:  # Optuna goes on all the same, and repeats points at random
                return {}
            study._storage.set_trial_system_attr(trial._trial_id, _PROPOSAL, values)
        return {
            n: search_space[n].to_external_repr(v) for n, v in values.items() if n in search_space
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Optuna calls this for a new parameter, and for one whose range has just changed."""
        proposed = trial.system_attrs.get(_PROPOSAL, {}).get(param_name)
        if proposed is None or isinstance(param_distribution, CategoricalDistribution):
            return self._random.sample_independent(study, trial, param_name, param_distribution)
        return nearest_in(param_distribution, proposed)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Optuna calls this as a trial ends."""
        if self._constraints_func is not None and state == TrialState.COMPLETE:
            found = [float(value) for value in self._constraints_func(trial)]
            study._storage.set_trial_system_attr(trial._trial_id, "constraints", found)

    def reseed_rng(self) -> None:
        """Optuna calls this for each of several jobs."""
        self._random.reseed_rng()

    def _proposed(
        self,
        study: Study,
        trial: FrozenTrial,
        space: SearchSpace,
        others: list[FrozenTrial],
        given: Stored,
    ) -> Stored:
        """In the form in which Optuna stores values."""
        goals = ["max" if way == StudyDirection.MAXIMIZE else "min" for way in study.directions]
        unset = _when_unset([t.constraints for t in others if t.state == TrialState.COMPLETE])
        question = self._proposer.question(
            variables=space.variables,
            objectives={f"objective_{j}": goal for j, goal in enumerate(goals)},
            constraints=[f"constraint_{j} <= 0" for j in range(len(unset))],
            reference=self._reference,
        )
        in_order = sorted(
            others, key=lambda t: (not t.datetime_complete, t.datetime_complete, t.number)
        )
        facts = [fact for t in in_order for fact in _facts(t, space, question, unset)]
        # Another process may be thinking about an earlier trial. It will find the first points.
        awaited = sum(_awaits_proposal(t) for t in others if t.number < trial.number)
        fixed = space.held
        with suppress(InputError):  # Optuna takes a queued value even from outside its range
            fixed = question.space.holding(fixed | space.encoded(given)).held if given else fixed
        ended = [t for t in others if t.state in (TrialState.COMPLETE, TrialState.PRUNED)]
        for _ in range(_MOST_PROPOSALS):
            point = self._proposer.propose(facts, 1 + min(awaited, _MOST_AWAITED), fixed)[-1]
            values = space.decoded(point)
            twin = next((t for t in ended if space.leads_to(values, t)), None)
            if twin is None:
                return values
            facts.append((point, _outcome(twin, question, unset)))
        for _ in range(_MOST_DRAWS):
            draw = self._random.sample_independent
            drawn = {n: draw(study, trial, n, each) for n, each in space.distributions.items()}
            values = space.stored(drawn) | given
            if not any(
                space.leads_to(values, t) or is_same(values, space.stored(t.params)) for t in ended
            ):
                break
        return values


def _trials(study: Study) -> list[FrozenTrial]:
    """All of them. Under HyperbandPruner the study itself shows only those of one bracket."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def _when_unset(constraints: list[dict[str, float]]) -> dict[str, float | None]:
    """For each constraint, the value of a trial that has not set it.

    Optuna counts it as met, so it gets a typical margin. But it is unknown for the trials before a
    constraint that has been set ever since.
    """
    found = {}
    for key in sorted({key for each in constraints for key in each}):
        has = [key in each for each in constraints]
        sizes = [abs(each[key]) for each in constraints if 0 < abs(each.get(key, 0)) < math.inf]
        found[key] = None if has == sorted(has) else -median(sizes or [1.0])
    return found


def _facts(
    trial: FrozenTrial, space: SearchSpace, question: Question, unset: dict[str, float | None]
) -> Iterator[Fact]:
    """None for a trial that has not come far enough to have a place.

    A proposal that was moved into the trial's own ranges, or of which the objective asked for only
    a part, gets its result too, or it would come again.
    """
    told, attributes = space.stored(trial.params), trial.system_attrs
    proposed = attributes.get(_PROPOSAL, {}) | space.stored(attributes.get("fixed_params", {}))
    moved = {n: v for n, v in proposed.items() if n not in told or not math.isclose(v, told[n])}
    places = [told, told | moved] if trial.state == TrialState.COMPLETE else [proposed | told]
    outcome, last = _outcome(trial, question, unset), None
    for values in places:
        params = question.space.without_inactive(space.encoded(values) | space.flags(values))
        is_whole = all(
            n in params or question.space.is_inactive(n, params) for n in space.variables
        )
        if is_whole and params != last:
            yield (last := params), outcome


def _outcome(trial: FrozenTrial, question: Question, unset: dict[str, float | None]) -> Outcome:
    if trial.state == TrialState.COMPLETE:
        return as_outcome(question, [*trial.values, *(unset | trial.constraints).values()])
    return failure(trial.state.name) if trial.state.is_finished() else PENDING


def _awaits_proposal(trial: FrozenTrial) -> bool:
    is_blank = not trial.params and _PROPOSAL not in trial.system_attrs
    return trial.state == TrialState.RUNNING and is_blank
