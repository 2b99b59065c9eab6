"""Runs that settle a chance of failure, of a given design or of one that a search has chosen.

A run at x removes the share ρ²(x, z) of a model's variance at z. The criterion sums that over the
draws z, each weighted by its probability and by the chance that the models put it on the wrong side
of a limit. This is the integrated criterion of Picheny et al. (2010), on importance samples.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr, logsumexp, softmax

from emo._types import Floats, Ints
from emo.models import Failures, Marginals, Perturbations, failure_sample
from emo.search._step import Candidate, Step

_POINTS = 256  # that stand for all draws, and as many candidates
_CAUTION = 1.5  # times the deviations: a limit state is sought in the models' tails
_EXPLORE_EVERY = 4  # steps
_DESIGNS = 4  # that are compared, where a study that learns has variables to choose too
_REACH = 0.3  # of the unit cube, over which a regressor's errors are taken to be alike


class Doubts(NamedTuple):
    """For each output, the log of each draw's weight in what is unsure."""

    perturbed: Marginals
    logs: dict[str, Floats]

    @property
    def total(self) -> float:
        return float(np.exp(logsumexp([-np.inf, *map(logsumexp, self.logs.values())])))

    def likeliest(self, rng: np.random.Generator) -> Ints:
        """Draws, in proportion to their weights."""
        every = np.logaddexp.reduce([np.full(len(self.perturbed.X), -1e300), *self.logs.values()])
        return rng.choice(len(every), _POINTS, p=softmax(every))

    def gains(self, rows: Ints, X: Floats) -> Floats:
        """The share of the total that a run at each candidate would remove, by these draws."""
        models, gains = self.perturbed.models, np.zeros(len(X))
        Z, inputs = self.perturbed.inputs[rows], models.inputs.of(X)
        every = np.logaddexp.reduce(
            [np.full(len(rows), -1e300), *(v[rows] for v in self.logs.values())]
        )
        for name, logs in self.logs.items():
            if (model := models.of(name).calibrated) is None:
                removed = np.exp(-cdist(Z, inputs, "sqeuclidean") / _REACH**2)
                removed *= -np.expm1(-cdist(inputs, models.inputs.results).min(axis=1) / _REACH)
            else:
                at_run = np.hypot(model.predict(inputs)[1], model.process.noise_variance**0.5)
                removed = (model.covariance(Z, inputs) / at_run / model.predict(Z)[1][:, None]) ** 2
            gains += np.exp(logs[rows] - every) @ np.nan_to_num(removed).clip(0, 1) / len(rows)
        return gains


def doubts_about_limits(sample: Failures) -> Doubts:
    """A draw counts only as far as no other limit is surely broken there."""
    inputs, perturbed, logs = sample.inputs, sample.perturbed, dict[str, Floats]()
    with np.errstate(all="ignore"):
        margins = [inputs.margin(perturbed, constraint) for constraint in inputs.constraints]
        scores = np.nan_to_num([value / (_CAUTION * std) for value, std in margins]).clip(-1e4, 1e4)
        holds = log_ndtr(scores)
        for constraint, z, own in zip(inputs.constraints, scores, holds, strict=True):
            weight = np.log(sample.weights) + log_ndtr(-np.abs(z)) + holds.sum(axis=0) - own
            _share_out(logs, weight, perturbed.effects(constraint.condition.margin))
    return Doubts(perturbed, logs)


def doubts_about_objectives(inputs: Perturbations, x: Floats) -> Doubts:
    """Each objective's variance, as a share of its whole."""
    perturbed, logs = inputs.at(x, inputs.draws(2 * _POINTS)), dict[str, Floats]()
    with np.errstate(all="ignore"):
        for loss in inputs.models.question.losses:
            weight = 2 * np.log(perturbed.epistemic_std(loss) + 1e-300)
            _share_out(logs, weight - logsumexp(weight), perturbed.effects(loss))
    return Doubts(perturbed, logs)


class LimitStateLearning:
    """The goal "learn", where random inputs may break a limit."""

    def best(self, step: Step) -> Candidate:
        inputs, domain = Perturbations(step.models.believing(step.pending)), step.space.domain
        random = step.space.columns_of(step.space.random)
        designs = np.unique(np.where(random, 0.5, domain.sample(_DESIGNS, step.rng)), axis=0)
        samples = [failure_sample(inputs, x[np.newaxis]) for x in designs]
        sample, doubts = max(
            ((s, doubts_about_limits(s)) for s in samples), key=lambda p: p[1].total
        )
        rows = doubts.likeliest(step.rng)
        if step.index % _EXPLORE_EVERY == 0:
            return Candidate(_unexplored(step, sample))
        X = admissible(step, sample.perturbed.X[np.unique(rows)])
        return Candidate(X[[doubts.gains(rows, X).argmax()]])


def admissible(step: Step, rows: Floats) -> Floats:
    """Those that can be run, moved into the ranges. If there is none, any other points."""
    domain = step.space.domain
    X = domain.admissible(domain.snap(rows.clip(0, 1)), step.excluded)
    return X if len(X) else domain.sample_unseen(_POINTS, step.excluded, step.rng)


def _unexplored(step: Step, sample: Failures) -> Floats:
    """A model may be sure that all is well where it has seen nothing. Failures there would matter
    as far out as those that are known, so this is the emptiest safe place at that distance.
    """
    inputs, k = sample.inputs, sample.U.shape[1]
    weights = sample.weights * sample.fails().mean(axis=0)
    reach = np.sqrt(max(-2 * np.log(max(weights.sum(), 1e-7) * 5), 4.0))  # about β + 0.3
    U = step.rng.standard_normal((4 * _POINTS, k))
    perturbed = inputs.at(sample.x, reach * U / np.linalg.norm(U, axis=1, keepdims=True))
    safe = inputs.hold(perturbed, {})
    X = admissible(step, perturbed.X[safe | ~safe.any()])
    return X[[cdist(X, step.seen).min(axis=1).argmax()]]


def _share_out(logs: dict[str, Floats], weight: Floats, effects: dict[str, Floats]) -> None:
    """Among the outputs, by their shares of the variance."""
    whole = np.hypot.reduce([np.full(len(weight), 1e-300), *effects.values()])
    for name, effect in effects.items():
        share = 2 * np.log(np.nan_to_num(effect / whole) + 1e-12)
        logs[name] = np.logaddexp(
            logs.get(name, -np.inf), np.nan_to_num(weight + share, nan=-1e300)
        )
