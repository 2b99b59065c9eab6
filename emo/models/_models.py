"""One model for each output and one of the simulator's success, and what they say of the results.

The search, `Study.predict` and the report all use these. Objectives and constraints have no models
of their own: they are formulas over these.
"""

from collections.abc import Mapping
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from emo._checks import shown
from emo._types import Floats, Ints, Mask
from emo.models._curves import FittedCurve, FunctionalPredictor, fit_curve, fit_functional
from emo.models._fitting import MOST_SAMPLES, Fitted, Fitter
from emo.models._levels import Hierarchy, sources_of
from emo.models._local import localised
from emo.models._options import EFFORTS, ModelState
from emo.question import Dataset, Performance
from emo.space import Domain
from emo.surrogates import Classifier, OutputModel

_FIRST_NOISE_CHECK, _NOISE_CHECK_GROWTH = 20, 1.5  # results; a check costs a fresh fit


class Models:
    """Each is fitted on first use.

    Their hyperparameters start from the `state`, and go back into it. `cache` lasts as
    long as the question, and `memo` as long as these models. Both only save time.
    """

    def __init__(self, dataset: Dataset, state: ModelState, cache: dict[str, Any]) -> None:
        self.dataset, self.results, self.question = dataset, dataset.results, dataset.question
        self.options, self.state = state.options.for_question(self.question), state.data
        self.memo: dict[Any, Any] = {}
        self._original: Models | None = None
        self._fitter = Fitter(dataset, self.options, self.state.setdefault("fits", {}), cache)
        self.inputs, self.say_once = self._fitter.inputs, self._fitter.say_once
        self.unvaried = self._fitter.unvaried
        self._fitted: dict[str, Fitted] = {}
        self._curves: dict[tuple[str, int], FittedCurve] = {}
        self.sources = sources_of(dataset)
        self._hierarchies = {
            name: Hierarchy(name, self._fitter, self.sources)
            for name in (self.question.outputs if self.sources[1:] else ())
        }

    @property
    def original(self) -> "Models":
        """The models as they were fitted, of which these may be a tempered or fantasized copy."""
        return self._original or self

    @property
    def fewest(self) -> int:
        """The number of true results of the output that has fewest."""
        true = self.results.true
        counts = [np.isfinite(values[true]).sum() for values in self.results.outputs.values()]
        return int(min(counts, default=self.results.done[true].sum()))

    def of(self, name: str) -> OutputModel:
        """The model of an output."""
        return self.fitted(name).model

    def fitted(self, name: str) -> Fitted:
        """The same, with what it was fitted to."""
        functional = self.question.functionals.get(name)
        # Levels are linked number by number, so with levels a functional is modelled as an output.
        if name not in self._fitted and functional and name not in self._hierarchies:
            curves = {curve: self.curve(curve) for curve in functional.rests_on}
            self._fitted[name] = fit_functional(name, self.results, self.inputs, curves)
        if name not in self._fitted:
            hierarchy = self.hierarchy(name)
            self._fitted[name] = hierarchy.at(-1).fitted if hierarchy else self._fitter.output(name)
        return self._fitted[name]

    def curve(self, name: str, level: int = -1) -> FittedCurve:
        """The model of a curve, from the results of one level of fidelity."""
        level %= len(self.question.space.levels)
        if (name, level) not in self._curves:
            rows = self.results.levels == level
            self._curves[name, level] = fit_curve(
                name, self.results, self.inputs, self.options, rows
            )
        return self._curves[name, level]

    def through_curves(self, name: str) -> FunctionalPredictor | None:
        """The predictor of a functional, if the models of its curves make it."""
        if name not in self.question.functionals:
            return None
        predictor = self.of(name).predictor
        return predictor if isinstance(predictor, FunctionalPredictor) else None

    def hierarchy(self, name: str) -> Hierarchy | None:
        """An output's models across the levels, if there are several. A test has one for all."""
        return None if self._fitter.fail_and_pass(name) else self._hierarchies.get(name)

    def at_level(self, level: int) -> "Models":
        """The models of one level of fidelity, counted as in a list."""
        count = len(self.question.space.levels)
        if level % count == count - 1:
            return self
        place, fitted = level % count - count, {}
        for name in self.question.outputs:
            hierarchy = self.hierarchy(name)
            fitted[name] = hierarchy.at(place).fitted if hierarchy else self.fitted(name)
        return self._with(fitted)

    def near(self, centre: Floats, box: Floats, rivals: Mask) -> "Models":
        """For a trust region about one row, between two others. Only the `rivals` make its front.

        An output keeps its model where that has noise, levels or a form of the user's choice, and
        under tolerances, which reach beyond the region.
        """
        fitted, states = {}, self.state.setdefault("local fits", {})
        is_plain = len(self.sources) == 1 and self.options.chance is None
        for name in self.question.outputs if is_plain else ():
            if self.of(name).calibrated and not self._noisy(name).any():
                options, state = self._fitter.fit_options(name), states.setdefault(name, {})
                if options.length_scale is None:
                    where = self.inputs.of(box), self.inputs.of(centre)
                    fitted[name] = localised(self.fitted(name), *where, options, state)
        models = self._using({})._with(fitted)
        if rivals.all():
            return models
        return models._judged(self.estimates._replace(feasible=self.estimates.feasible & rivals))

    def tempered(self, share: float) -> "Models":
        """With this share of their deviations."""
        return self._using({name: self.of(name).tempered(share) for name in self.question.outputs})

    def under_conditions(self, domain: Domain) -> "Models":
        """With each design judged at the domain's values of the measured variables."""
        if not self.question.measured:
            return self
        X = domain.snap(self.results.points.clip(0, 1))
        objectives, holds = self.question.evaluate(self.modes(X), len(X))
        return self._judged(Performance(objectives, holds & self.results.eligible))

    def believing(self, pending: Floats) -> "Models":
        """The Kriging believer: nothing is to be learnt where a trial runs, or was unusable."""
        taken = np.vstack([self.uninformative, self.inputs.of(pending)])[-MOST_SAMPLES:]
        return self._using({name: self.of(name).believing(taken) for name in self.question.outputs})

    def fantasize(self, count: int, rng: np.random.Generator) -> list["Models"]:
        """The models as they might be if no result held noise, in antithetic pairs.

        There are none if no result holds any, or if no such output has a Gaussian process.
        """
        drawn = {}
        for name in self.question.outputs if count > 1 else ():
            if self._noisy(name).any() and self.of(name).calibrated is not None:
                normals = rng.standard_normal((count // 2, len(self.fitted(name).rows)))
                drawn[name] = self.of(name).fantasize(np.vstack([normals, -normals]))
        fantasies = zip(*drawn.values(), strict=True)
        return [self._using(dict(zip(drawn, each, strict=True))) for each in fantasies]

    @property
    def are_linked(self) -> bool:
        """Whether every output's model rests on a cheaper level."""
        hierarchies = list(filter(None, map(self.hierarchy, self.question.outputs)))
        return bool(hierarchies) and all(hierarchy.at(-1).cheaper for hierarchy in hierarchies)

    def leave_one_out(self, name: str) -> tuple[Floats, Floats, Floats, Mask]:
        """An output's results, each one's mean and deviation by the others, and the outliers."""
        fitted = self.fitted(name)
        model, rows, outliers = fitted.model, fitted.rows, fitted.outliers
        found = np.array(model.predictor.leave_one_out())
        if len(outliers):
            found = np.hstack([found, model.predictor.predict(self.inputs.results[outliers])])
        actual = self.results.outputs[name][np.append(rows, outliers)]
        return actual, *model.unwarped(*found), np.arange(len(actual)) >= len(rows)

    @cached_property
    def success(self) -> Classifier | None:
        """Of whether a trial is of use; None while all or none were.

        An outlier off the front, such as a solver's own penalty, is of no more use than a failure.
        """
        useless, rows = (
            self.results.unusable | (self._extreme & ~self.estimates.on_front),
            self._shows_failures,
        )
        if useless[rows].all() or not useless[rows].any():
            return None
        return self._fitter.classifier("success", np.flatnonzero(rows), ~useless)[0]

    @cached_property
    def smoothed(self) -> dict[str, Floats]:
        """The outputs, with the model's estimate in the place of each value that holds noise."""
        outputs = {name: values.copy() for name, values in self.results.outputs.items()}
        for name, values in outputs.items():
            if (noisy := self._noisy(name)).any():
                values[noisy] = self.of(name).median(self.inputs.results[noisy])
        return outputs

    @cached_property
    def estimates(self) -> Performance:
        """Of each trial's exact design, by the `smoothed` outputs.

        Where a told value contradicts its estimate, the worse of the two counts, and a limit must
        hold for both. Under noise an outlier ranks last, since its told value is wrong.
        """
        if not self.options.estimates_front(self.results):
            return Performance(self.results.objectives, self.results.feasible)
        doubted = {
            name: np.where(self._contradicted(name), told, self.smoothed[name])
            for name, told in self.results.outputs.items()
        }
        first, second = (
            self.results.evaluated_with(outputs) for outputs in (self.smoothed, doubted)
        )
        objectives = np.maximum(first.objectives, second.objectives)
        for name in self.question.outputs if self.options.noisy else ():
            if self._noisy(name).any():
                rows = self.fitted(name).outliers
                objectives[rows] = np.maximum(objectives[rows], np.fmax.reduce(objectives))
        return Performance(objectives, first.feasible & self.results.feasible)

    @cached_property
    def to_replicate(self) -> Ints:
        """The outliers under noise that would dominate a point of the front, if they were true."""
        results, front = self.results, self.estimates.objectives[self.estimates.on_front]
        rows = {row for name in self.question.outputs for row in self.fitted(name).noise_outliers}
        better = (r for r in rows if (results.objectives[r] <= front).all(axis=1).any())
        return np.array(sorted(r for r in better if results.feasible[r]), dtype=int)

    @property
    def uninformative(self) -> Floats:
        """The inputs of trials that taught some model nothing, and would not if run again."""
        return self.inputs.results[(self._extreme | self.results.unusable) & self._shows_failures]

    def observed(self, values: Floats, outputs: list[str]) -> Floats:
        """The true trials' values that are finite and rest on no outlier of these outputs."""
        kept = np.isfinite(values) & self.results.true
        for name in outputs:
            kept[self.fitted(name).outliers] = False
        return values[kept]

    def medians(self, X: Floats) -> dict[str, Floats]:
        """The predicted outputs at rows of the domain, and the variables."""
        space, inputs = self.question.space, self.inputs.of(X)
        medians = {name: self.of(name).median(inputs) for name in self.question.outputs}
        return space.numbers(space.variables, X) | medians

    def modes(self, X: Floats) -> dict[str, Floats]:
        """The `medians`, where an output that is a pass or a fail has one of its two values."""
        values = self.medians(X)
        for name in self.question.outputs:
            if (test := self.of(name).binary) is not None:
                passes = np.abs(values[name] - test.yes) < np.abs(values[name] - test.no)
                values[name] = np.where(passes, test.yes, test.no)
        return values

    def noise_notice(self, name: str) -> str | None:
        """What to tell the user, if an output that is taken for exact plainly holds noise."""
        if self.sources[1:] or self.through_curves(name):
            return None
        if not self._fitter.is_plainly_noisy(name, self.fitted(name)):
            return None
        return (
            f"The results of {shown(name)} scatter as if they held noise, and the search takes "
            "them for exact. If they do, or are rough on a fine scale, set the strategy's option "
            "noisy to true."
        )

    def check_for_noise(self) -> None:
        """Give each `noise_notice`, whenever the results have grown by a set share."""
        due = self.fewest >= self.state.get("noise_check", _FIRST_NOISE_CHECK)
        if due and EFFORTS[self.options.effort].checks_for_noise:
            self.state["noise_check"] = self.fewest * _NOISE_CHECK_GROWTH
            for notice in filter(None, map(self.noise_notice, self.question.outputs)):
                self.say_once(notice, UserWarning)

    def _using(self, models: Mapping[str, OutputModel]) -> "Models":
        """With other models of the same samples, and the same model of success."""
        found = self._with({n: self.fitted(n)._replace(model=m) for n, m in models.items()})
        vars(found).update(success=self.success)
        return found

    def _judged(self, estimates: Performance) -> "Models":
        """The same models, with these as their `estimates`."""
        models = self._using({})
        vars(models).update(estimates=estimates)
        return models

    def _with(self, fitted: dict[str, Fitted]) -> "Models":
        models = copy(self)
        for derived in ("smoothed", "estimates"):
            vars(models).pop(derived, None)
        models._fitted, models.memo, models._original = self._fitted | fitted, {}, self.original
        return models

    def _noisy(self, name: str) -> Mask:
        values, errors = self.results.outputs[name], self.results.errors[name]
        noisy = np.isfinite(values) & self.results.true & (self.options.noisy | (errors > 0))
        return noisy & (noisy.any() and self.of(name).binary is None)

    def _contradicted(self, name: str) -> Mask:
        """The outliers, and the values whose rank is half the results off their estimate's."""
        told, estimates = self.results.outputs[name], self.smoothed[name]
        ranked = np.sort(told[np.isfinite(told) & self.results.true])
        low, high = np.minimum(told, estimates), np.maximum(told, estimates)
        doubted = ranked.searchsorted(high) - ranked.searchsorted(low, "right") > len(ranked) / 2
        if self._noisy(name).any():
            doubted[self.fitted(name).outliers] = True
        return doubted & (self.results.errors[name] == 0)

    @cached_property
    def _shows_failures(self) -> Mask:
        """The rows for the model of success, without a level that failed where the truth ran."""
        results, X = self.results, self.inputs.results
        cheap_failures = np.flatnonzero(results.unusable & ~results.true)
        successes = (
            {row.tobytes() for row in X[results.true & ~results.unusable]}
            if len(cheap_failures)
            else set()
        )
        alone = [results.levels[row] for row in cheap_failures if X[row].tobytes() in successes]
        return ~np.isin(results.levels, alone)

    @cached_property
    def _extreme(self) -> Mask:
        extreme = np.zeros(len(self.results.points), dtype=bool)
        for name in self.question.outputs:
            extreme[self.fitted(name).extreme_outliers] = True
        return extreme
