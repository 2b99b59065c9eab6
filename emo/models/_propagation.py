"""From the models of the outputs to the distribution of a formula over them.

The search, `predict`, the tolerances and the stated accuracy all take it from here.

    one output          its model's normal distribution, on the scale of its warp
    linear in outputs   normal too, with variance Σ (a_k s_k)²; of variables alone, certain
    anything else       fixed quasi-random samples of the outputs, pushed through the formula
                        (Astudillo and Frazier 2019)

A functional of a curve is always sampled, by draws of the whole curve.

Each sample counts as a narrow normal distribution. So all three are a mean and a standard
deviation, and the criteria's closed forms, logarithms and gradients serve the samples as well.

An array here is (c, s, 1 + d): for c candidates and s samples a value, and then its gradient by the
d columns of a point. An exact form has s = 1, and without gradients d = 0.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from emo._types import Floats, Mask
from emo.formulas import Expression
from emo.models._curves import distance_from
from emo.models._models import Models
from emo.models._normals import BaseSamples
from emo.surrogates import MOST_DRAWS, Classifier, OutputModel

# A sample's deviation is this over √s of the formula's own: enough to smooth over the gaps between
# samples, and for 128 of them only 0.1% of the variance.
_BANDWIDTH = 0.5
_LEVER = 1e3  # deviations; a long step measures a linear formula's slope to more digits
_CENTRAL = (0.158655, 0.841345)  # a deviation each way from the mean of a normal distribution
_BLOCK = 32_768  # points
_SEARCH_DRAWS = 32  # of a curve, which the samples take in turn


class Moments(NamedTuple):
    """A normal distribution for each candidate and sample, and where the formula is defined."""

    mean: Floats
    std: Floats
    defined: Mask | bool = True


class Marginals:
    """What the models say at each of some rows of the domain. Each model predicts once.

    `variables` holds the variables' values where a row cannot, as outside their ranges.
    """

    def __init__(
        self,
        models: Models,
        X: Floats,
        gradients: bool = False,
        base_samples: BaseSamples | None = None,
        variables: Mapping[str, Floats] | None = None,
    ) -> None:
        self.models, self.X, self.gradients = models, X, gradients
        self.base_samples, self._given = base_samples, variables or {}
        self.inputs = models.inputs.of(X)
        self._predicted: dict[str, Moments] = {}
        self.memo: dict[Any, Any] = {}  # for what several factors of a criterion share

    def output(self, name: str) -> Moments:
        """On the scale of its warp."""
        if name not in self._predicted:
            predictor, inputs = self.models.of(name).predictor, self.inputs
            if self.gradients:
                found = self.models.inputs.to_domain(predictor.predict_with_gradients(inputs))
            else:
                blocks = (inputs[i : i + _BLOCK] for i in range(0, len(inputs), _BLOCK))
                found = np.hstack([predictor.predict(block) for block in blocks])[..., np.newaxis]
            self._predicted[name] = Moments(*found[:, :, np.newaxis])
        return self._predicted[name]

    def resolve(self, name: str, share: float, normals: Floats) -> None:
        """Take a share of an output's variance as resolved, so many deviations from each mean."""
        mean, std, _ = self.output(name)
        shift = share**0.5 * normals[:, np.newaxis, np.newaxis] * std
        self._predicted[name] = Moments(mean + shift, std * max(1 - share, 1e-6) ** 0.5)

    def outcomes(self, normals: Mapping[str, Any] = {}) -> dict[str, Floats]:
        """(c,): the variables, and each output so many deviations from its median, or at it."""
        outputs = self.models.question.predicted
        return self.variables | {name: self.outcome(name, normals.get(name, 0)) for name in outputs}

    def effects(self, expression: Expression) -> dict[str, Floats]:
        """(c,): how far a deviation of each output moves a formula, as the RMS of both ways."""
        found, medians = {}, self.medians_for(expression)
        centre = expression.value(medians)
        for name in expression.among(self.models.question.predicted):
            ends = (expression.value(medians | {name: self.outcome(name, z)}) for z in (-1, 1))
            with np.errstate(all="ignore"):
                found[name] = np.nan_to_num(np.hypot(*(end - centre for end in ends)) / 2**0.5)
        return found

    def epistemic_std(self, expression: Expression) -> Floats:
        """(c,): the `effects` together, which is cheap enough for thousands of rows."""
        return np.hypot.reduce([np.zeros(len(self.X)), *self.effects(expression).values()])

    def chance_of_passing(self, name: str) -> Floats:
        """(c,), for an output that is a pass or a fail."""
        test = self.models.of(name).binary
        assert test is not None
        return (self.output(name).mean[:, 0, 0] - test.no) / (test.yes - test.no)

    @cached_property
    def medians(self) -> dict[str, Floats]:
        """The middle `outcomes`."""
        return self.outcomes()

    def medians_for(self, expression: Expression) -> dict[str, Floats]:
        """Those that it needs, so that no other model has to predict."""
        outputs = expression.among(self.models.question.predicted)
        return self.variables | {name: self.outcome(name, 0) for name in outputs}

    @cached_property
    def variables(self) -> dict[str, Floats]:
        """(c,): their values."""
        space = self.models.question.space
        return space.numbers(space.variables.keys() - self._given, self.X) | dict(self._given)

    def margins(self, classifier: Classifier) -> Floats:
        """Its `margin` and its `nearness`, stacked."""
        nearness = classifier.nearness(self.inputs, self.gradients)
        if not self.gradients:
            return np.array([classifier.margin(self.inputs)[:, np.newaxis], nearness])[
                :, :, np.newaxis
            ]
        found = np.array([classifier.margin_with_gradient(self.inputs), nearness])
        return self.models.inputs.to_domain(found)[:, :, np.newaxis]

    def formula(self, expression: Expression, normals: Mapping[str, Floats]) -> Floats:
        """Its values when each output lies so many deviations, (s,), from its mean."""
        leaves = {
            name: self.quantiles(name, normals[name]) if name in normals else self._variable(name)
            for name in expression.names
        }
        values = {name: leaf[..., 0] for name, leaf in leaves.items()}
        if not self.gradients:
            return expression.value(values)[..., np.newaxis] + np.zeros((len(self.X), 1, 1))
        value, partials = expression.value_and_partials(values)
        sloped = [name for name, leaf in leaves.items() if leaf.dtype != object]
        nothing = np.zeros((len(self.X), 1, 1 + self.X.shape[1]))
        return chain_rule(value, (0.0, nothing), *((partials[n], leaves[n]) for n in sloped))

    def outcome(self, name: str, normals: Floats | float) -> Floats:
        """(c,): one output so many deviations from its median."""
        model, (mean, std, _) = self.models.of(name), self.output(name)
        if (test := model.binary) is not None:
            return np.where(self.chance_of_passing(name) > ndtr(-normals), test.yes, test.no)
        return model.warp.backward(mean[:, 0, 0] + normals * std[:, 0, 0])

    def quantiles(self, name: str, normals: Floats) -> Floats:
        """An output in its own units, so many deviations, (s,), from its median.

        A functional gives as many of its draws.
        """
        if (predictor := self.models.through_curves(name)) is not None:
            count = MOST_DRAWS
            if self.base_samples is not None:  # which only a search brings
                if (rough := ("for search", name)) not in self.models.memo:
                    self.models.memo[rough] = predictor.for_search()
                count, predictor = _SEARCH_DRAWS, self.models.memo[rough]
            if (key := ("draws", name)) not in self.memo and self.gradients:
                found = predictor.draws_with_gradients(self.inputs, count)
                self.memo[key] = self.models.inputs.to_domain(found)
            elif key not in self.memo:
                self.memo[key] = predictor.draws(self.inputs, count)[..., np.newaxis]
            return self.memo[key][:, np.arange(len(normals)) % count]
        (mean, std, _), warp = self.output(name), self.models.of(name).warp
        warped = mean + normals[:, np.newaxis] * std
        if not warp.shape.side:
            return warped
        y = warp.backward(warped[..., 0])
        return chain_rule(y, (1 / warp.slope(y), warped))

    def _variable(self, name: str) -> Floats:
        space = self.models.question.space
        if self.gradients and space.variables[name]._numeric():
            return space.number_with_gradient(name, self.X)[:, np.newaxis]
        values = self._given if name in self._given else space.numbers([name], self.X)
        return values[name].reshape(-1, 1, 1)


class Distribution(Protocol):
    """Of one quantity, as a criterion takes it."""

    def at(self, marginals: Marginals) -> Moments: ...


class Propagated(Distribution, Protocol):
    """Of a formula, which a prediction can state too."""

    def deviation(self, marginals: Marginals) -> Floats:
        """(c,), in the formula's own units. What is not normal gives half its central 68%."""

    def describe(self) -> dict[str, Any]:
        """How `deviation` is found, as JSON data for the report's page to do the same."""


class OneOutput(NamedTuple):
    """scale · y + offset. Of a warped y the moments are on the scale that `forward` leads to."""

    name: str
    model: OutputModel
    scale: float = 1.0
    offset: float = 0.0

    @property
    def warped(self) -> bool:
        return bool(self.model.warp.shape.side)

    def at(self, marginals: Marginals) -> Moments:
        moments = marginals.output(self.name)
        if (self.scale, self.offset) == (1, 0):
            return moments
        if self.warped:
            return Moments(np.sign(self.scale) * moments.mean, moments.std)
        mean = self.scale * moments.mean
        mean[..., 0] += self.offset
        return Moments(mean, abs(self.scale) * moments.std)

    def deviation(self, marginals: Marginals) -> Floats:
        mean, std, _ = marginals.output(self.name)
        return abs(self.scale) * self.model.unwarped(mean[:, 0, 0], std[:, 0, 0])[1]

    def describe(self) -> dict[str, Any]:
        return {"kind": "one", "outputs": [self.name], "scale": self.scale}

    def forward(self, y: Floats) -> Floats:
        """Values of the formula on the warped scale, in the same order."""
        return np.sign(self.scale) * self.model.warp.forward((y - self.offset) / self.scale)

    def slope(self, y: Floats) -> Floats:
        """The derivative of `forward`."""
        return self.model.warp.slope((y - self.offset) / self.scale) / abs(self.scale)


class Linear:
    """b(x) + Σ a_k(x) y_k for any number of outputs that are not warped, or for none.

    It is evaluated at the means, and with each output moved in turn, which gives a_k s_k.
    """

    def __init__(self, expression: Expression, outputs: Sequence[str]) -> None:
        steps = _LEVER * np.eye(len(outputs), 1 + len(outputs), 1)
        self._expression, self._steps = expression, dict(zip(outputs, steps, strict=True))

    def at(self, marginals: Marginals) -> Moments:
        values = marginals.formula(self._expression, self._steps)
        defined = np.asarray(np.isfinite(values[..., 0]).all(axis=1, keepdims=True))
        values = np.where(defined[..., np.newaxis], values, 0.0)
        mean, parts = values[:, :1], (values[:, 1:] - values[:, :1]) / _LEVER
        std = np.hypot.reduce(parts[..., 0], axis=1, keepdims=True, initial=0.0)
        shares = parts[..., :1] / np.where(std > 0, std, 1.0)[..., np.newaxis]
        return Moments(mean, (shares * parts).sum(axis=1, keepdims=True), defined)

    def deviation(self, marginals: Marginals) -> Floats:
        return self.at(marginals).std[:, 0, 0]

    def describe(self) -> dict[str, Any]:
        return {"kind": "linear", "outputs": list(self._steps)}


class Tempering(NamedTuple):
    """Below `floor`, a value counts only by its logarithm, in units of `scale`.

    A normal denominator may come as close to 0 as it likes, so a ratio's expected improvement is
    infinite, and a search would chase the places where the denominator is least sure.
    """

    floor: float
    scale: float

    def applied(self, values: Floats) -> Floats:
        depth = np.maximum(self.floor - values[..., 0], 0.0) / self.scale
        tempered = np.where(depth > 0, self.floor - self.scale * np.log1p(depth), values[..., 0])
        return chain_rule(tempered, (1 / (1 + depth), values))


class Sampled(NamedTuple):
    """Any formula. Those that share their base samples are dependent as the outputs make them."""

    expression: Expression
    outputs: Sequence[str]
    tempering: Tempering | None = None

    def at(self, marginals: Marginals) -> Moments:
        values = self._samples(marginals)
        defined = np.isfinite(values[..., 0])
        if not defined.all():
            highest = values[..., 0].max(axis=1, where=defined, initial=-np.inf)
            filler = np.zeros((len(values), 1, values.shape[2]))
            filler[:, 0, 0] = np.where(defined.any(axis=1), highest, 0.0)
            values = np.where(defined[..., np.newaxis], values, filler)
        if self.tempering is not None:
            values = self.tempering.applied(values)
        # The spread of the lower half, which is the one that improves. Unlike the standard
        # deviation it is not thrown off by the poles of a ratio.
        weights = np.empty(values.shape[:2])
        order = values[..., 0].argsort(axis=1)
        np.put_along_axis(weights, order, _lower_spread(values.shape[1])[np.newaxis], axis=1)
        spread = np.einsum("cs,csd->cd", weights, values - values[:, :1])[:, np.newaxis]
        spread[..., 0] = np.maximum(spread[..., 0], 0.0)
        if self._is_misfit(marginals.models):  # whose samples span decades, and stay above 0
            size = values * np.sign(values[..., :1])
            spread = np.where(size[..., :1] < spread[..., :1], size, spread)
        return Moments(values, _BANDWIDTH / values.shape[1] ** 0.5 * spread, defined)

    def deviation(self, marginals: Marginals) -> Floats:
        samples = self._samples(marginals)[..., 0]
        if any(map(marginals.models.through_curves, self.outputs)):
            medians = {n: marginals.models.of(n).median(marginals.inputs) for n in self.outputs}
            return distance_from(self.expression.value(marginals.variables | medians), samples)
        defined = np.isfinite(samples)
        samples = np.sort(np.where(defined, samples, np.nan), axis=1)  # the undefined go last
        places = (defined.sum(axis=1, keepdims=True) * _CENTRAL).astype(int)
        low, high = np.take_along_axis(samples, places, axis=1).T
        return (high - low) / 2

    def describe(self) -> dict[str, Any]:
        return {"kind": "sampled", "outputs": list(self.outputs)}

    def _is_misfit(self, models: Models) -> bool:
        functionals = map(models.question.functionals.get, self.outputs)
        return bool(self.outputs) and all(
            each is not None and each.kind in ("misfit", "rms") for each in functionals
        )

    def _samples(self, marginals: Marginals) -> Floats:
        base = marginals.base_samples or BaseSamples(self.outputs)
        return marginals.formula(self.expression, base.normals)


def distribution_of(expression: Expression, models: Models) -> Propagated:
    """The first of the three kinds that suits the formula."""
    outputs = expression.among(models.question.predicted)
    return closed_form(expression, models) or Sampled(expression, outputs)


def closed_form(expression: Expression, models: Models) -> Propagated | None:
    """The formula's distribution, if it needs no samples."""
    outputs = expression.among(models.question.predicted)
    if (output := one_output(expression, models)) is not None:
        return output
    are_normal = not any(models.of(n).warp.shape.side or models.through_curves(n) for n in outputs)
    if are_normal and expression.is_linear_in(outputs):
        return Linear(expression, outputs)
    return None


def one_output(expression: Expression, models: Models) -> OneOutput | None:
    """The formula's distribution, if it only scales and shifts an output."""
    outputs = expression.among(models.question.predicted)
    scale, core, offset = expression.peeled(outputs)
    if any(map(models.through_curves, outputs)):
        return None
    if core.leaf in outputs and not offset.names and np.isfinite(offset.leaf):
        return OneOutput(core.leaf, models.of(core.leaf), scale, offset.leaf)
    return None


def chain_rule(value: Floats, *terms: tuple[Floats | float, Floats]) -> Floats:
    """A value with its gradient, from its partial derivatives and the arrays that they are by."""
    with np.errstate(all="ignore"):
        first, *others = (np.asarray(partial)[..., np.newaxis] * array for partial, array in terms)
        found = sum(others, first)
    found[~np.isfinite(found)] = 0.0  # as at the tip of a root, which has no slope
    found[..., 0] = value
    return found


def _lower_spread(count: int) -> Floats:
    """Weights of sorted samples: those from 30 to 50%, less those from 5 to 25%."""
    shares = (np.arange(count) + 0.5) / count
    upper, lower = np.abs(shares - 0.4) < 0.1, np.abs(shares - 0.15) < 0.1
    return upper / upper.sum() - lower / lower.sum()
