"""A study as it stood at one moment, to be looked at for as long as it takes, with no lock held."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from emo._checks import about, is_number, listed
from emo._threads import one_blas_thread
from emo._types import Floats
from emo.errors import InputError
from emo.models import ModelOptions, ModelState
from emo.pareto import (
    as_weights,
    best,
    hypervolume,
    past_the_worst,
)
from emo.question import Costs, Dataset, Performance, Record, ResultTable, lack_of_functions
from emo.search import PartialTrial, Request
from emo.space import Params, Space
from emo.strategy import acquisition_of, stage_allocator_of, stored_models
from emo.study._definition import Definition
from emo.study._points import as_baseline, as_names, as_points, extrapolated
from emo.study._trial import Trial, as_trials, find

if TYPE_CHECKING:
    from emo.models import Calibration, Models, Prediction, Scatter
    from emo.search import Acquisition


class Snapshot:
    """The facts and the question, with the stored states of the strategy and the `models`.

    `baseline` is as it was named: a trial's id, a design's values, or None.
    """

    def __init__(
        self,
        definition: Definition,
        records: list[Record],
        state: Any,
        models: Any,
        baseline: Any = None,
    ) -> None:
        self.definition, self.question = definition, definition.question
        self.records, self.state, self.baseline = records, state, baseline
        self.dataset, self._stored_models = Dataset(self.question, records), models
        self.cache: dict[Any, Any] = {}  # for analyses of this moment

    def __reduce__(self) -> tuple[Any, ...]:
        """It travels to another process as the data that the store holds, and its functions."""
        tables: dict[str, Any] = {rows.digest: rows for rows in self.question.catalogues.values()}
        facts = self.records, self.state, self.model_state().describe(), self.baseline
        functions = {name: call.code for name, call in self.question.calls.items()}
        tables |= self.question.arrays
        return _arrived, (self.definition.describe(), tables, functions, *facts)

    def against(self, baseline: Any) -> "Snapshot":
        """The same moment with another baseline."""
        return Snapshot(self.definition, self.records, self.state, self._stored_models, baseline)

    @property
    def results(self) -> ResultTable:
        """The finished trials, in the order in which they finished."""
        return self.dataset.results

    @property
    def costs(self) -> Costs:
        """Of the levels of fidelity."""
        return self.dataset.costs

    def model_state(self) -> ModelState:
        """A copy, so that looking has no effect on later points."""
        strategy, surrogate = self.definition.strategy, self.definition.cache.get("surrogate")
        return stored_models(strategy, self._stored_models, self.state, surrogate)

    def request(
        self, budget: int | None = None, space: Space | None = None, cost_limit: float | None = None
    ) -> Request:
        """What a strategy is given, to propose in the whole space or in a part."""
        seed, cache = self.definition.seed, self.definition.cache
        given = self.dataset, space or self.question.space, seed, self.model_state(), cache
        return Request(*given, budget, cost_limit, self._start())

    def _start(self) -> Params | None:
        """The baseline's design, if today's question allows it."""
        if (named := self.baseline) is not None:
            with suppress(InputError):
                question = self.question
                is_id = is_number(named)
                params = self._as_told(named).params if is_id else as_baseline(question, named)
                return question.space.allowed(_true(question.space, params))
        return None

    @cached_property
    def model_options(self) -> ModelOptions:
        """How the outputs are modelled."""
        return self.model_state().options.for_question(self.question)

    @cached_property
    def models(self) -> "Models":
        """One for each output."""
        from emo.models import Models  # which loads SciPy and numba

        if not self.results.done.any():
            raise InputError("There is no result to predict from yet. Tell or add some first.")
        return Models(self.dataset, self.model_state(), self.definition.cache)

    def acquisition(self) -> "Acquisition":
        """What the next `ask` maximises."""
        return acquisition_of(self.definition.strategy, self.request())

    def reason_to_stop(self, record: Record) -> str | None:
        """Why the rest of a pending trial cannot matter, if so."""
        allocator = stage_allocator_of(self.definition.strategy, self.question)
        with one_blas_thread():
            return allocator.reason_to_stop(self._partial(record))

    def cases_to_run(self, record: Record) -> list[str]:
        """Those that a trial lacks, the likeliest to rule it out for its cost first."""
        allocator = stage_allocator_of(self.definition.strategy, self.question)
        with one_blas_thread():
            return allocator.order(self._partial(record))

    def _partial(self, record: Record) -> PartialTrial:
        return PartialTrial.of(record, self.dataset, lambda: self.models)

    @property
    def front_needs_functions(self) -> bool:
        """A robust front rests on their values about each trial, which are not stored."""
        return bool(self.question.absent) and self.model_options.chance is not None

    @cached_property
    def is_estimated(self) -> bool:
        """Whether the front and feasibility go by the models, and not by the values as told."""
        return bool(self.results.done.any()) and self.model_options.estimates_front(self.results)

    @cached_property
    def performance(self) -> Performance:
        """Of the `results`."""
        results = self.results
        if self.question.learns or self.front_needs_functions:  # so that it has no front
            return Performance(results.objectives, np.zeros(len(results.done), dtype=bool))
        if not self.is_estimated:
            return Performance(results.objectives, results.feasible)
        from emo.search import scenarios_of

        with one_blas_thread():
            return scenarios_of(self.model_options, self.question).performance(self.models)

    @cached_property
    def trials(self) -> list[Trial]:
        """All that are not withdrawn, by id. Those who look share them, and change none."""
        return as_trials(self.question, [r for r in self.records if r.outcome.state != "withdrawn"])

    @cached_property
    def done(self) -> list[Trial]:
        """Those with a result, which may be partial, as that of a stopped trial is."""
        return self.judged([trial for trial in self.trials if trial.state in ("done", "stopped")])

    def judged(self, trials: list[Trial]) -> list[Trial]:
        """With any risk measures by which they are judged as their `y`, and among their values."""
        question = self.question
        if not question.judges_statistics or not trials or not self.is_estimated:
            return trials
        if self.front_needs_functions:
            return trials
        names = [question.statistic(name, name) for name in question.objectives]
        ids = (record.id for record in self.results.records)
        estimates = dict(zip(ids, self.performance.objectives * question.signs, strict=True))

        def with_estimates(trial: Trial, y: Floats) -> Trial:
            pairs = zip(names, y.tolist(), strict=True)
            added = {n: v if v == v else None for n, v in pairs if n not in question.objectives}
            return replace(trial, y=y.copy(), values=trial.values | added)

        return [with_estimates(t, estimates[t.id]) if t.id in estimates else t for t in trials]

    @cached_property
    def failed(self) -> list[Trial]:
        """Those without one."""
        return [trial for trial in self.trials if trial.state == "failed"]

    def with_results(self) -> list[Trial]:
        """`done`, of which there must be one."""
        if not self.done:
            raise InputError("No trial has a result yet. Tell or add some first.")
        return self.done

    def trial(self, given: Trial | int | None = None) -> Trial:
        """A trial by its id. By default the compromise, or while there is none the last result."""
        return self._default if given is None else self.judged([self._as_told(given)])[0]

    def _as_told(self, given: Trial | int) -> Trial:
        """Without its risk measures, for which the models would have to be fitted."""
        if (record := find(self.records, given)).outcome.state == "withdrawn":
            raise InputError(f"Trial {record.id} was withdrawn. Give another.")
        return as_trials(self.question, [record])[0]

    def baseline_design(self) -> Trial | Params | None:
        """The baseline's latest true result, or its values while it has none."""
        if self.baseline is None:
            return None
        space = self.question.space
        with about("The baseline"):
            if is_number(self.baseline):
                if (trial := self.trial(self.baseline)).state == "failed":
                    raise InputError(f"trial {trial.id} has failed. Name another.")
                params = _true(space, trial.params)
                if trial.state == "done" and trial.params == params:
                    return trial
            else:
                params = _true(space, as_baseline(self.question, self.baseline))
        runs = self.judged([t for t in self.trials_at(params) if t.state == "done"])
        return next((t for t in runs[::-1] if self.standing(t) != "incomplete"), params)

    def trials_at(self, params: Params) -> list[Trial]:
        """Those of this very design."""
        return self._by_design.get(frozenset(params.items()), [])

    def repeats_notice(self, trials: Sequence[Trial]) -> str:
        """Which of these new trials repeat an earlier one, as sentences that follow another."""
        firsts = ((trial.id, self.trials_at(trial.params)[:1]) for trial in trials)
        pairs = [(id_, first.id) for id_, found in firsts for first in found if first.id < id_]
        if len(pairs) > 1:
            return f" The trials {listed([id_ for id_, _ in pairs])} repeat earlier ones."
        return "".join(f" Trial {id_} repeats trial {first}." for id_, first in pairs)

    def standing(self, trial: Trial) -> str:
        """Where a result stands: "front", "dominated", "infeasible", "outside" or "incomplete".

        It is "cheap" below the last level of fidelity, and "sample" in a study that learns. That
        of a stopped trial is "incomplete".
        """
        return self._standings[trial.id]

    @cached_property
    def front_records(self) -> tuple[list[Record], Floats]:
        """The front, the best in the first objective first, and its minimised objectives."""
        values, records = self.performance.objectives, self.results.records
        rows = np.flatnonzero(self.performance.on_front)
        rows = rows[np.lexsort([[records[i].id for i in rows], *values[rows].T[::-1]])]
        return [records[i] for i in rows], values[rows]

    @cached_property
    def front(self) -> list[Trial]:
        """As trials."""
        return self.judged(as_trials(self.question, self.front_records[0]))

    def best(self, weights: Any = None) -> Trial:
        """The front's trial nearest to the utopia point."""
        row, (records, values) = as_weights(weights, self.question.objectives), self.front_records
        if not records:
            raise InputError(self.why_no_front())
        return self.judged(as_trials(self.question, [records[best(values, row)]]))[0]

    def why_no_front(self) -> str:
        """In a sentence or two."""
        if self.question.learns:
            return "The study learns, so it has no front. Give its objectives other goals for one."
        if self.front_needs_functions:
            return lack_of_functions("A robust front", self.question.absent)
        if self.results.done.any() and not (self.results.done & self.results.true).any():
            return "The front is empty: no trial of the last level of fidelity has a result yet."
        if self.results.feasible.any() and self.robust_notice():
            return "The front is empty: no trial meets the constraints at the wanted chance yet."
        return "The front is empty: no trial has a feasible result yet."

    def robust_notice(self) -> str | None:
        """What a user must know of a robust study's front."""
        if (wanted := self.model_options.chance) is None or self.question.learns:
            return None
        chance = ""
        if self.question.constraints:
            chance = f", and meet the constraints at a chance of {wanted:.12g}"
        if self.question.judges_statistics:
            return (
                "This front comes from the models: its designs are the best as they scatter"
                f"{chance}. A trial's outputs and random inputs are those of its one run, and its "
                "risk measures are estimates. `scatter` tells more."
            )
        return (
            "This front comes from the models: its trials are the best in their expected "
            f"objectives under the tolerances{chance}. The values shown are those of the exact "
            "designs; `scatter` gives the expected ones."
        )

    def scatter(self, design: Any = None) -> "Scatter":
        """As `Study.scatter`."""
        from emo.models import scatter, warn_of_caveats

        space = self.question.space
        self.question.require_functions("The scatter")
        if design is None and self.question.learns and self.question.random:
            design = self.only_design()
        elif design is None or isinstance(design, Trial) or is_number(design):
            design = (self._default if design is None else self._as_told(design)).params
        params = _true(space, space.check(space.as_truth(design)))
        found = scatter(self.models, x := space.encode([params]))
        warn_of_caveats(self.models, self.question.outputs, x)
        for note in found.notes:
            warnings.warn(note, stacklevel=3)
        return found

    def only_design(self) -> Params:
        """Of a study in which nothing is chosen, or else its baseline."""
        space = self.question.space
        if not (chosen := [n for n in space.free if n not in (*space.random, space.fidelity)]):
            return space.check(space.as_truth({}))
        if (baseline := self._start()) is None:
            raise InputError(
                f"The chance depends on {listed(chosen)}. Name a design, or give the study a "
                "baseline."
            )
        return baseline

    def failure_range(self) -> tuple[float, float, float]:
        """Of the `only_design`: the chance of failure, and the ends of its range."""
        from emo.models import DesignFailures, Perturbations

        if "failure range" not in self.cache:  # a run asks again whenever a worker is free
            with one_blas_thread():
                x = self.question.space.encode([self.only_design()])
                sample = DesignFailures(Perturbations(self.models), x).of()
                self.cache["failure range"] = sample.chance(), *sample.range()
        return self.cache["failure range"]

    def calibration(self) -> "Calibration":
        """As `Study.calibration`, without its warnings."""
        if "calibration" not in self.cache:
            from emo.models import calibrate, misfits_of

            self.question.require_functions("A calibration")
            misfits_of(self.question)  # whose refusal comes before that of a study without results
            self.cache["calibration"] = calibrate(self.models, self.definition.seed)
        return self.cache["calibration"]

    def accuracy(self) -> dict[str, float]:
        """As `Study.accuracy`."""
        if not self.question.learns or not (self.results.done & self.results.true).any():
            return {}
        if self.question.absent:  # which may bound the space
            return {}
        if "accuracy" not in self.cache:
            from emo.models import ErrorModel

            with one_blas_thread():
                domain = self.question.space.at_level(-1).domain
                errors = ErrorModel(self.models, domain, self.definition.seed)
                self.cache["accuracy"] = errors.accuracy()
        return dict(self.cache["accuracy"])

    def ranges(self) -> dict[str, float]:
        """Of each objective's true results."""
        values = self.results.objectives[self.results.defined & self.results.true]
        spans = np.ptp(values, axis=0) if len(values) else np.zeros(values.shape[1])
        return dict(zip(self.question.objectives, spans.tolist(), strict=True))

    def extremes(self) -> dict[str, Trial]:
        """For each objective, the front's trial that is best in it."""
        rows = self.front_records[1].argmin(axis=0) if self.front else ()
        return {
            name: self.front[i] for name, i in zip(self.question.objectives, rows, strict=False)
        }

    def counts(self) -> dict[str, int]:
        """How many trials are done, stopped if any, failed, pending, feasible and on the front."""
        states = [record.outcome.state for record in self.records]
        counts = {state: states.count(state) for state in ("done", "failed", "pending")}
        if stopped := int(self.results.stopped.sum()):
            counts = {"done": counts.pop("done") - stopped, "stopped": stopped, **counts}
        if self.question.learns or self.front_needs_functions:
            return counts
        return counts | {
            "feasible": int(self.performance.feasible.sum()),
            "front": len(self.front_records[0]),
        }

    def corner(self, reference: Any = None) -> Floats:
        """The reference point, minimised. Where none is given it lies past the worst value.

        That can only move outwards as results come in, so the hypervolume never falls.
        """
        values, feasible = self.performance
        return past_the_worst(self.question.corner(reference), values[feasible])

    def reference(self) -> dict[str, float]:
        """The `corner` by name and in the user's directions."""
        corner = (self.corner() * self.question.signs).tolist()
        return dict(zip(self.question.objectives, corner, strict=True))

    def hypervolume(self, reference: Any = None) -> float:
        """The volume that the front dominates."""
        return hypervolume(self.front_records[1], self.corner(reference))

    def predict(self, points: Any, names: Any = None, outside: bool = False) -> "Prediction":
        """As `Study.predict`. With `outside`, a number may lie off its range, with a warning."""
        from emo.models import predict, warn_of_caveats

        question, space, checked = self.question, self.question.space, []
        for index, point in enumerate(as_points(points, len(space.variables))):
            with about(f"Point {index}"):
                checked.append(space.check(space.as_truth(point), outside))
        names = question.quantities if names is None else as_names(names, question)
        if absent := question.absent_in(
            *(question.expression(n) for n in names if n not in question.curves)
        ):
            warnings.warn(
                f"{lack_of_functions('This prediction', absent)} It holds NaN.", stacklevel=3
            )
        X, given = extrapolated(space, checked) if outside else (space.encode(checked), None)
        prediction = predict(self.models, X, names, given)
        outputs = {n for key in names for n in question.expression(key).among(question.outputs)}
        outputs |= {n for n in question.outputs if {*question.sources_of([n])} & {*names}}
        warn_of_caveats(self.models, sorted(outputs), X)
        return prediction

    @cached_property
    def _by_design(self) -> dict[Any, list[Trial]]:
        found: dict[Any, list[Trial]] = {}
        for trial in self.trials:
            found.setdefault(frozenset(trial.params.items()), []).append(trial)
        return found

    @cached_property
    def _default(self) -> Trial:
        return self.best() if self.front else self.with_results()[-1]

    @cached_property
    def _standings(self) -> dict[int, str]:
        results = self.results
        unknown = ~np.isfinite(self.performance.objectives).all(axis=1)
        cases = {
            "incomplete": ~results.defined | (unknown & self.question.judges_statistics),
            "outside": ~results.inside,
            "cheap": ~results.true,
            "sample": results.feasible & self.question.learns,
            "infeasible": ~self.performance.feasible,
        }
        words = np.select(list(cases.values()), list(cases), "dominated").tolist()
        standings = {record.id: word for record, word in zip(results.records, words, strict=True)}
        return standings | {record.id: "front" for record in self.front_records[0]}


class Analysis:
    """Something that is worked out from a snapshot alone, and kept with it."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    @classmethod
    def of(cls, snapshot: Snapshot) -> Self:
        """The same object for as long as the snapshot lives."""
        if cls not in snapshot.cache:
            snapshot.cache[cls] = cls(snapshot)
        return snapshot.cache[cls]


def _arrived(description: Any, tables: dict[str, Any], functions: Any, *facts: Any) -> Snapshot:
    definition = Definition.from_description(description, tables.__getitem__, None, functions)
    return Snapshot(definition, *facts)


def _true(space: Space, params: Params) -> Params:
    """The design at the last level of fidelity, whichever it names."""
    return params if space.fidelity is None else params | {space.fidelity: space.levels[-1]}
