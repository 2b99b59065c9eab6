"""Which samples each model learns from, and with which options.

The hyperparameters start from `fits`, a part of the models' state, and go back into it.
"""

import warnings
from collections.abc import Iterable
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from emo._types import Floats, Ints, Mask
from emo.errors import ApproximationWarning, InputError
from emo.models._options import EFFORTS, PARTS, ModelOptions
from emo.pareto import ranks
from emo.question import Dataset, ResultTable
from emo.surrogates import (
    TIE,
    BinaryOutput,
    Classifier,
    Fit,
    FitOptions,
    Hyperparameters,
    OutputModel,
    Prior,
    Regression,
    Samples,
    centre_and_scale,
    extreme_outliers,
    is_kriging,
    is_surprise,
    make_surrogate,
    noise_outliers,
    outlier_price,
)

MOST_SAMPLES = 1_000  # a step costs the cube of this
_MOST_ANSWERS = 200  # of each kind; a classifier costs dozens of factorisations
_CLASSIFIER_GROWTH = 1.05  # of the answers, at which its hyperparameters are sought again
# Weak enough that a dozen results outweigh it, and firm enough to keep a search off the corners.
_PRIOR = Prior(typical=1.0, alike=0.6)
# The next step goes on from this one's result, so a search of the likelihood may be short.
_EVALUATIONS, _TOLERANCE = 25, 1e-4
_LEAST_RATIO = 1.0  # over a narrower range than 1 to 2, a logarithm is as good as straight
_LEAST_TESTS = 4  # results, before two values mean a pass and a fail
# Noise is plain if it gains so much log likelihood, and is this share of the results' deviation.
# Exact outputs that no model suits well have come to 21, with 0.048.
_PLAIN_GAIN, _PLAIN_SHARE = 22.0, 0.05
_SMOOTH = 0.2  # times √d: the shortest length scale of the exact model that it must beat
_NONE: Ints = np.empty(0, dtype=int)


class InputTransform:
    """From points of the domain to the models' inputs, which hold every result in the unit cube.

    The two differ where trials lie outside today's ranges: the cube is then wider, and has a column
    for each choice that was dropped and each variable that no longer varies.
    """

    def __init__(self, results: ResultTable, similar: Iterable[ResultTable]) -> None:
        domain = results.question.space.domain
        self._columns, self._extra = domain.modelled, results.beyond.shape[1]
        rows = np.hstack([results.points[:, self._columns], results.beyond])
        every = np.vstack([rows, *(self._padded(each.points) for each in similar)])
        self._low = every.min(axis=0, initial=0.0)
        self._span = every.max(axis=0, initial=1.0) - self._low
        self._same = self._columns.all() and not self._extra and (self._span == 1).all()
        self.results = (rows - self._low) / self._span
        self.one_hot = np.append(domain.one_hot[self._columns], np.ones(self._extra, dtype=bool))

    def of(self, X: Floats) -> Floats:
        """The inputs for rows of the domain."""
        if self._same:
            return X
        return (self._padded(X) - self._low) / self._span

    def scaling(self) -> tuple[Floats, Floats]:
        """What `of` subtracts from the modelled columns and the further zeros, and divides by."""
        return self._low, self._span

    def _padded(self, X: Floats) -> Floats:
        return np.pad(X[:, self._columns], ((0, 0), (0, self._extra)))

    def to_domain(self, found: Floats) -> Floats:
        """Values followed by their gradients, with those by the domain's columns."""
        if self._same:
            return found
        d = self._columns.sum()
        moved = np.zeros((*found.shape[:-1], 1 + len(self._columns)))
        moved[..., np.append(True, self._columns)] = found[..., : 1 + d] / [1, *self._span[:d]]
        return moved


class Fitted(NamedTuple):
    """An output's model, the rows of the results that it predicts from, and those left out."""

    model: OutputModel
    rows: Ints
    extreme_outliers: Ints = _NONE  # far from all others, as they would be again
    noise_outliers: Ints = _NONE  # spoilt by chance

    @property
    def outliers(self) -> Ints:
        """All that are left out."""
        return np.append(self.extreme_outliers, self.noise_outliers)


class Fitter:
    """Makes the models of one moment, from the results of one level."""

    def __init__(
        self, dataset: Dataset, options: ModelOptions, fits: dict[str, Any], cache: dict[str, Any]
    ) -> None:
        self._results, self._question = dataset.results, dataset.question
        self._options, self._fits, self._cache = options, fits, cache
        self.inputs = InputTransform(self._results, dataset.similar.values())
        self.X, self.outputs, self._prefix = self.inputs.results, self._results.outputs, ""
        self._warps = True

    def of_level(self, results: ResultTable, rows: Mask, level: str, warps: bool) -> "Fitter":
        """For some rows of the study's results, or of a similar study's."""
        fitter = copy(self)
        vars(fitter).pop("_priority", None)
        fitter._results, fitter._warps = results, warps
        fitter._prefix = f"{level}{'' if warps else ', unwarped'}: "
        fitter.X = self.X if results is self._results else self.inputs.of(results.points)
        fitter.outputs = {name: np.where(rows, y, np.nan) for name, y in results.outputs.items()}
        return fitter

    def samples(self, name: str, rows: Ints) -> Samples:
        """Some rows of an output."""
        errors = self._results.errors[name][rows]
        return Samples(self.X[rows], self.outputs[name][rows], errors if errors.any() else None)

    @property
    def is_kriging(self) -> bool:
        """Whether Kriging predicts the outputs, and no other regressor."""
        return self._surrogate is None or is_kriging(self._surrogate)

    def output(self, name: str) -> Fitted:
        """The model of an output."""
        y, errors = self.outputs[name], self._results.errors[name]
        if len(having := np.flatnonzero(np.isfinite(y))) == 0:
            raise InputError(f"No result holds {name!r} yet. Tell or add some first.")
        options, key = self.fit_options(name), f"{self._prefix}output {name}"
        extreme = np.zeros(len(having), dtype=bool)
        if "outlier_removal" in options.parts:
            sign, X = self._direction(name), self.X[having]
            extreme = extreme_outliers(
                X, y[having] * (sign or 1), errors[having], sign != 0, self.inputs.one_hot
            )
        rows = self._most_useful(kept := having[~extreme])
        fitted = Fitted(self._kriging(key, name, rows, options), rows, having[extreme])
        if values := self.fail_and_pass(name):
            classifier, rows = self.classifier(f"test {name}", having, y == values[1])
            return Fitted(fitted.model.classified(BinaryOutput(classifier, *values)), rows)
        if options.noisy and "outlier_removal" in options.parts and not errors.any():
            fitted = self._without_noise_outliers(name, fitted, options)
        if not self.is_kriging:
            return self._regressed(name, fitted, np.setdiff1d(kept, fitted.noise_outliers))
        if len(kept) > MOST_SAMPLES:
            self.say_once(
                f"The models use the {MOST_SAMPLES:,} most useful of the results. "
                "The surrogate emo.GPyTorch, of the extra 'torch', takes them all."
            )
        return fitted

    def classifier(self, key: str, having: Ints, answers: Mask) -> tuple[Classifier, Ints]:
        """Of the latest answers of both kinds among the results `having` one, and their rows."""
        yes, no = having[answers[having]], having[~answers[having]]
        rows, X = np.union1d(yes[-_MOST_ANSWERS:], no[-_MOST_ANSWERS:]), self.X
        theta, count = None, len(having)
        if (kept := self._fits.get(key)) and len(kept) == 2:  # format 1 holds a regression here
            earlier = Hyperparameters(*kept[0])
            if (
                1 <= count / kept[1] < _CLASSIFIER_GROWTH
                and len(earlier.length_scale) == X.shape[1]
            ):
                theta, count = earlier, kept[1]
        classifier = Classifier(X[rows], answers[rows], theta)
        self._fits[key] = classifier.theta, count
        return classifier, rows

    def is_plainly_noisy(self, name: str, fitted: Fitted) -> bool:
        """Whether an output that is taken for exact plainly holds noise."""
        model, options, y = fitted.model, self.fit_options(name), np.sort(fitted.model.values / 2)
        if options.noisy or self._results.errors[name].any() or len(y) < 3:
            return False
        # Noise gives no ties, and an output that vanishes on a face is hard for any smooth model.
        if min(y[1] - y[0], y[-1] - y[-2]) <= TIE * np.ptp(y):
            return False
        if np.median(np.abs(model.leave_one_out_residuals())) < _PLAIN_SHARE / 4:
            return False  # the usual case, quickly
        samples, n = Samples(model.points, model.values), len(model.values)
        # A kernel of very short reach would imitate the noise.
        smooth = OutputModel(
            samples, n, options._replace(shortest=_SMOOTH, parts=options.parts - {"rotations"})
        )
        noisy = OutputModel(samples, n, options._replace(noisy=True))
        share = noisy.noise / centre_and_scale(noisy.warp.forward(model.values))[1]
        gain = noisy.log_likelihood - smooth.log_likelihood
        return gain > _PLAIN_GAIN and share > _PLAIN_SHARE

    def say_once(self, message: str, category: type[Warning] = ApproximationWarning) -> None:
        """Warn, unless this study has done so."""
        if message not in (said := self._cache.setdefault("said", set())):
            said.add(message)
            warnings.warn(message, category, stacklevel=1)

    def _kriging(self, key: str, name: str, rows: Ints, options: FitOptions) -> OutputModel:
        """From some rows of an output."""
        X, y, samples = self.X, self.outputs[name], self.samples(name, rows)
        having, factors = np.isfinite(y), self._cache.setdefault("factors", {})
        model = OutputModel(
            samples, int(having.sum()), options, self._recalled(key, name), factors.get(key)
        )
        self._fits[key], factors[key] = model.fit.signed(X[having], y[having]), model.factor
        return model

    def _recalled(self, key: str, name: str) -> Fit | None:
        having = np.isfinite(y := self.outputs[name])
        return Fit.recalled(self._fits.get(key), self.X[having], y[having])

    def _without_noise_outliers(self, name: str, whole: Fitted, options: FitOptions) -> Fitted:
        """The likeliest of the model of all its rows, and those of all but the outliers.

        These are sought by the model as it was, and by one that cannot have bent itself to them.
        A suspect stays if the model without it knows too little of its place.
        """
        X, y, key = whole.model.points, whole.model.values, f"{self._prefix}good runs of {name}"
        best, score, tried = whole, whole.model.log_likelihood, {()}
        last = self._recalled(key, name) or whole.model.fit
        for fit, its_key in ((last, key), (None, f"{self._prefix}smooth runs of {name}")):
            bad = whole.rows[noise_outliers(X, y, fit)]
            while tuple(bad) not in tried:
                tried.add(tuple(bad))
                model = self._kriging(its_key, name, rows := np.setdiff1d(whole.rows, bad), options)
                if not (sure := is_surprise(model, self.X[bad], self.outputs[name][bad])).all():
                    bad = bad[sure]
                elif (its_score := model.log_likelihood - outlier_price(y) * len(bad)) > score:
                    best, score = Fitted(model, rows, whole.extreme_outliers, bad), its_score
                    self._fits[key] = self._fits[its_key]
        if best is whole:
            self._fits.pop(key, None)
        return best

    def _regressed(self, name: str, fitted: Fitted, rows: Ints) -> Fitted:
        """Kriging stays for what a regressor cannot do: known errors, and evidence of a bound."""
        y, errors = self._results.outputs[name][rows], self._results.errors[name][rows]
        X, key = self.X[rows], f"{self._prefix}regressor of {name}"
        values = np.where(errors > 0, fitted.model.median(X), y) if errors.any() else y
        regression = Regression(self._surrogate, X, values, self._fits.get(key))
        self._fits[key] = regression.state
        return fitted._replace(model=fitted.model.using(regression), rows=rows)

    def fail_and_pass(self, name: str) -> tuple[float, ...]:
        """The two values of an output that is no more than a test, or none."""
        question, y = self._question, self.outputs[name]
        values = np.unique(y[np.isfinite(y)])
        tests = [constraint for constraint in question.modelled if name in constraint.names]
        if (
            len(values) != 2
            or np.isfinite(y).sum() < _LEAST_TESTS
            or any(name in loss.names for loss in question.losses)
            or any(len(test.names) > 1 for test in tests)
        ):
            return ()
        passes = np.all([test.holds({name: values}) for test in tests], axis=0)
        return tuple(values[passes.argsort()].tolist()) if passes.sum() == 1 else ()

    @cached_property
    def _surrogate(self) -> Any:
        surrogate, stand_in = make_surrogate(self._options.surrogate)
        if stand_in is not None:
            self.say_once(stand_in)
        return surrogate

    def fit_options(self, name: str) -> FitOptions:
        """For one output."""
        chosen, given, domain = self._options, self._surrogate, self._question.space.domain
        effort, ratios = EFFORTS[chosen.effort], domain.ratios[domain.modelled].tolist()
        options = given._fit_options(np.ones(len(ratios))) if is_kriging(given) else FitOptions()
        extra = self.inputs.results.shape[1] - len(ratios)
        parts = set(PARTS) - {*chosen.without, *effort.without}
        if len(ratios) < effort.many_inputs:
            parts -= {"few_inputs"}
        if len(options.kernels) == 1 or options.length_scale is not None:  # the user has chosen
            parts &= {"warps", "outlier_removal", "calibration"}
        if "priors" in chosen.without:  # which alone keep these from fitting anything
            parts -= {"few_inputs", "rotations"}
        return options._replace(
            length_scale=options.length_scale and options.length_scale + [1.0] * extra,
            noisy=chosen.noisy,
            prior=Prior() if "priors" in chosen.without else _PRIOR,
            parts=frozenset(parts if self._may_warp(name) else parts - {"warps"}),
            ratios=ratios + [0.0] * extra if max(ratios, default=0) >= _LEAST_RATIO else None,
            groups=self._groups,
            unvaried=tuple(j for columns in self.unvaried(name).values() for j in columns),
            evaluations=_EVALUATIONS,
            tolerance=_TOLERANCE,
            screening=effort.screening,
            refit=effort.refit,
            reselect=effort.reselect,
        )

    @cached_property
    def _groups(self) -> tuple[int, ...]:
        """A number for each input, which those of one choice share. Empty without a choice."""
        domain = self._question.space.domain
        starts = ~domain.one_hot | np.isin(range(domain.width), [b.start for b in domain.blocks])
        starts = np.append(starts[domain.modelled], [True] * self._results.beyond.shape[1])
        return () if starts.all() else tuple((starts.astype(int).cumsum() - 1).tolist())

    def unvaried(self, name: str) -> dict[str, list[int]]:
        """The variables that have one value in all of an output's results, and their inputs."""
        space, X = self._question.space, self.X[np.isfinite(self.outputs[name])]
        if len(X) < 2:
            return {}
        same, domain = np.ptp(X, axis=0) == 0, space.domain
        inputs = np.cumsum(domain.modelled) - 1
        own = (inputs[block][domain.modelled[block]] for block in domain.blocks)
        pairs = zip(space.free, own, strict=True) if same.any() else ()
        return {key: js.tolist() for key, js in pairs if len(js) and same[js].all()}

    def _may_warp(self, name: str) -> bool:
        """A sum of outputs is normal, and its criteria exact, only if none of them is warped."""
        outputs = self._question.outputs
        parts = [*self._question.losses, *(band.quantity for band in self._question.bands)]
        cores = (part.peeled(outputs).core for part in parts if name in part.names)
        summed = any(len(core.among(outputs)) > 1 and core.is_linear_in(outputs) for core in cores)
        return self._warps and self.is_kriging and not summed

    def _direction(self, name: str) -> int:
        """1 if an objective is this output and wants it low, −1 if high, and otherwise 0."""
        for loss in self._question.losses:
            scale, core, _ = loss.peeled([name])
            if core.leaf == name:
                return 1 if scale > 0 else -1
        return 0

    def _most_useful(self, rows: Ints) -> Ints:
        """Of too many rows: the best, the latest, and a sample of the rest."""
        if len(rows) <= MOST_SAMPLES:
            return rows
        return np.sort(rows[np.argsort(self._priority[rows], kind="stable")[:MOST_SAMPLES]])

    @cached_property
    def _priority(self) -> Floats:
        objectives, feasible = self._results.objectives, self._results.feasible
        priority = np.random.default_rng(0).random(len(feasible))  # each row keeps its number
        whole = np.flatnonzero(~np.isnan(objectives).any(axis=1))
        rank = ranks(objectives[whole], MOST_SAMPLES) if len(whole) else whole
        best = whole[np.lexsort((priority[whole], rank, ~feasible[whole]))]
        priority[best[: MOST_SAMPLES // 2]] = priority[-MOST_SAMPLES // 5 :] = -1
        return priority
